"""Whole cases."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PlainValidator, model_validator

from chemda.case.limits import require_period
from chemda.case.schema.models import JacobianModelTable, RegionTable, TransportModelTable
from chemda.case.schema.observations import ObservationsTable, SpeciesObservations
from chemda.case.schema.solving import Diagnostics, DrawTable, MethodTable, ModelError
from chemda.case.schema.sources import JacobianSource, SourceTable
from chemda.case.schema.species import ChemistryTable, MolarMass, SpeciesTable
from chemda.case.schema.states import SingleObservation, StateUncertainty
from chemda.case.values import (
    Files,
    Name,
    Table,
    Time,
    one_file,
)
from chemda.errors import InputError


class CaseHeading(Table):
    """What any case may hold."""

    format: Literal[1] = 1
    title: str | None = None
    sweep: None = None  # `case.sweeps` takes this table out first


class Case(CaseHeading):
    twin: DrawTable | None = None
    model_error: ModelError | None = None
    diagnostics: Diagnostics = Diagnostics()
    regions: dict[Name, RegionTable] = Field(default_factory=dict)
    method: MethodTable = MethodTable()


class Observing(Case):
    """A case whose observations are of the air at a time and place."""

    start: Time
    end: Time
    observations: dict[Name, SpeciesObservations] = Field(default_factory=dict)
    single_observation: SingleObservation | None = None

    @model_validator(mode="after")
    def _forward_in_time(self) -> "Observing":
        require_period(self.start, self.end)
        return self


class TransportCase(Observing):
    model: TransportModelTable
    chemistry: ChemistryTable | None = None
    species: dict[Name, SpeciesTable] = Field(default_factory=dict)
    sources: dict[Name, SourceTable] = Field(default_factory=dict)

    @property
    def cycled(self) -> bool:
        """Whether it analyses concentrations window by window, and is no plain inversion."""
        method = self.method
        return bool(method.window or method.kind != "4dvar" or any(one.uncertainty for one in self.species.values()))


class FieldsModelTable(Table):
    kind: Literal["fields"]
    background: Annotated[Path, PlainValidator(one_file)] | None = None
    ensemble: Files | None = None
    meteorology: Files | None = None
    time: Time | None = None

    @model_validator(mode="after")
    def _has_fields(self) -> "FieldsModelTable":
        if not (self.background or self.ensemble):
            raise InputError("name your model's file as background, or its members' files as ensemble")
        return self


class FieldSpecies(Table):
    variable: str | None = None
    units: str | None = None
    molar_mass: MolarMass | None = None
    uncertainty: StateUncertainty | None = None


class FieldsCase(Observing):
    """One analysis of the fields of a user's own model."""

    model: FieldsModelTable
    species: dict[Name, FieldSpecies] = Field(min_length=1)


class JacobianCase(Case):
    start: Time | None = None
    end: Time | None = None
    model: JacobianModelTable
    sources: dict[Name, JacobianSource] = Field(min_length=1)
    observations: dict[Name, ObservationsTable] = Field(min_length=1)
