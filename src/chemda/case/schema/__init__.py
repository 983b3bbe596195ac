"""The tables of a case file that are not one kind's own. `docs/case-file.md` describes each key."""

from chemda.case.schema.cases import Case, CaseHeading, Observing
from chemda.case.schema.common import ParameterTable, Switch, Uncertainty
from chemda.case.schema.observations import (
    BiasTable,
    Boxes,
    Error,
    MeasurementError,
    ObservationsTable,
    Offset,
    RetrievalKeys,
    SpeciesObservations,
    Superobservations,
    TransformTable,
)
from chemda.case.schema.places import Domain, RegionTable
from chemda.case.schema.solving import Diagnostics, DrawTable, MethodTable, ModelError, Sensitivity, Weights
from chemda.case.schema.species import AgeingTable, ChemistryTable, DepositionTable, SpeciesTable
from chemda.case.schema.states import SingleObservation, StateUncertainty
