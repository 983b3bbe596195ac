"""The tables that cases of several kinds share."""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field, model_validator

from chemda.case.limits import require_period
from chemda.case.schema.observations import ObservationsTable, SpeciesObservations
from chemda.case.schema.places import RegionTable
from chemda.case.schema.solving import Diagnostics, DrawTable, MethodTable, ModelError
from chemda.case.schema.species import AnySpecies
from chemda.case.schema.states import SingleObservation
from chemda.case.values import Name, Table, Time


class CaseHeading(Table):
    """What any case may hold."""

    format: Literal[1] = 1
    title: str | None = None
    sweep: None = None  # `case.sweeps` takes this table out first

    @property
    def seed(self) -> int:
        """The seed that a result names: the method's, or else the twin's."""
        return next(filter(None, (getattr(getattr(self, key, None), "seed", 0) for key in ("method", "twin"))), 0)


class Case(CaseHeading):
    """A case that the engine of `chemda.assimilation` runs. Each kind adds its model and its observations."""

    twin: DrawTable | None = None
    model_error: ModelError | None = None
    diagnostics: Diagnostics = Diagnostics()
    regions: dict[Name, RegionTable] = Field(default_factory=dict)
    observations: Mapping[str, ObservationsTable] = Field(default_factory=dict)
    method: MethodTable = MethodTable()

    @property
    def twin_seed(self) -> int | None:
        """The seed with which the engine draws a truth from the prior, if it is to."""
        return self.twin.seed if self.twin else None


class Observing(Case):
    """A case whose observations are of the air at a time and place."""

    start: Time
    end: Time
    species: Mapping[str, AnySpecies]
    observations: dict[Name, SpeciesObservations] = Field(default_factory=dict)
    single_observation: SingleObservation | None = None

    @model_validator(mode="after")
    def _forward_in_time(self) -> "Observing":
        require_period(self.start, self.end)
        return self
