"""The tables of an inversion's case file. `docs/case-file.md` describes each key."""

from chemda.case.schema.cases import Case, CaseHeading, FieldsCase, FieldSpecies, JacobianCase, Observing, TransportCase
from chemda.case.schema.common import ParameterTable, Switch, Uncertainty
from chemda.case.schema.models import Domain, JacobianModelTable, RegionTable, TransportModelTable
from chemda.case.schema.observations import (
    BiasTable,
    Boxes,
    Error,
    MeasurementError,
    ObservationsTable,
    Offset,
    SpeciesObservations,
    Superobservations,
    TransformTable,
)
from chemda.case.schema.solving import Diagnostics, DrawTable, MethodTable, ModelError, Sensitivity, Weights
from chemda.case.schema.sources import Injection, JacobianSource, Matrix, Point, ProfileTable, SourceTable
from chemda.case.schema.species import AgeingTable, ChemistryTable, DepositionTable, SpeciesTable
from chemda.case.schema.states import SingleObservation, StateUncertainty

__all__ = [
    "AgeingTable",
    "BiasTable",
    "Boxes",
    "Case",
    "CaseHeading",
    "ChemistryTable",
    "DepositionTable",
    "Diagnostics",
    "Domain",
    "DrawTable",
    "Error",
    "FieldSpecies",
    "FieldsCase",
    "Injection",
    "JacobianCase",
    "JacobianModelTable",
    "JacobianSource",
    "Matrix",
    "MeasurementError",
    "MethodTable",
    "ModelError",
    "ObservationsTable",
    "Observing",
    "Offset",
    "ParameterTable",
    "Point",
    "ProfileTable",
    "RegionTable",
    "Sensitivity",
    "SingleObservation",
    "SourceTable",
    "SpeciesObservations",
    "SpeciesTable",
    "StateUncertainty",
    "Superobservations",
    "Switch",
    "TransformTable",
    "TransportCase",
    "TransportModelTable",
    "Uncertainty",
    "Weights",
]
