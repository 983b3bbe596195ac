"""How an inversion is solved and examined."""

from dataclasses import fields
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, model_validator

from chemda.case.limits import require_long_enough
from chemda.case.schema.common import Inflation, Switch
from chemda.case.schema.states import Distance
from chemda.case.values import (
    Duration,
    Name,
    Table,
)
from chemda.errors import InputError
from chemda.methods.variational import Intervals, RiotVariant, Settings, SolverName


class MethodTable(Table):
    kind: Literal["4dvar", "3dvar", "fgat", "letkf", "ienks"] = "4dvar"
    window: Duration | None = None
    tolerance: float = Field(default=1e-3, gt=0, lt=1)
    members: int = Field(default=20, ge=2, le=5_000)
    hybrid: float = Field(default=0.0, ge=0, le=1)
    localisation: Distance | None = None
    localisation_depth: Distance | None = None
    inflation: Inflation = 1.0
    additive_inflation: float = Field(default=0.0, ge=0, le=1)
    solver: SolverName = Settings.solver
    outer_iterations: int = Field(default=Settings.outer_iterations, ge=1)
    inner_iterations: int = Field(default=Settings.inner_iterations, ge=1, le=20_000)
    intervals: Intervals = Settings.intervals
    seed: int = Field(default=Settings.seed, ge=0, lt=2**31)
    variant: RiotVariant = Settings.variant
    block_size: int = Field(default=Settings.block_size, ge=4, le=20_000)
    subspace_iterations: int = Field(default=Settings.subspace_iterations, ge=0, le=100)
    variance_tolerance: float | None = Field(default=Settings.variance_tolerance, gt=0, le=1)

    @model_validator(mode="after")
    def _consistent(self) -> "MethodTable":
        require_long_enough("window", self.window)
        if self.variant != "adaptive" and self.solver != "riot":
            raise InputError('a variant needs solver = "riot"')
        if self.subspace_iterations and self.variant == "adaptive":
            raise InputError('subspace_iterations needs variant = "56", "51" or "51T"')
        return self

    @property
    def variational(self) -> bool:
        return self.kind not in ("letkf", "ienks")

    @property
    def has_ensemble(self) -> bool:
        return bool(self.hybrid) or not self.variational

    @property
    def settings(self) -> Settings:
        return Settings(**self.model_dump(include={one.name for one in fields(Settings)}))


class Weights(Switch):
    gamma: float = Field(default=0.5, ge=0, le=1)
    beta: float = Field(default=2.0, ge=0)


class ModelError(Table):
    configurations: list[dict[str, Any]] = Field(default_factory=list)
    weights: Weights = Weights(on=False)


def _folds(value: Any) -> str | int:
    if value not in ("sets", "sites") and (type(value) is not int or value < 2):
        raise InputError(f'give "sets", "sites" or a number of folds from 2, not {value!r:.40}')
    return value


class Sensitivity(Table):
    of: str
    row: Annotated[int, Field(ge=0)] | None = None
    at: Literal["prior", "posterior"] = "prior"
    meteorology: bool = False

    @classmethod
    def spelled_out(cls, data: Any) -> Any:
        return {"of": data} if isinstance(data, str) else data


class Diagnostics(Table):
    sensitivities: dict[Name, Sensitivity] = Field(default_factory=dict)
    cross_validation: Annotated[str | int, PlainValidator(_folds)] | None = None


class DrawTable(Table):
    """Makes an inversion a twin: its truth is drawn from the prior."""

    seed: int = Field(default=0, ge=0, lt=2**31)
