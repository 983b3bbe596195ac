"""How a case is solved and examined."""

from dataclasses import fields, replace
from typing import Annotated, Literal

from pydantic import Field, PlainValidator, model_validator

from chemda.assimilation import Method
from chemda.assimilation.method import MethodKind
from chemda.case.limits import require_long_enough
from chemda.case.schema.common import FINITE_SIZE, Inflation, Switch
from chemda.case.schema.states import Distance
from chemda.case.values import Duration, Name, Table
from chemda.errors import InputError
from chemda.methods.variational import Intervals, RiotVariant, Settings, SolverName
from chemda.tables import Json

_OF_ENSEMBLES = ("members", "localisation", "localisation_depth", "inflation", "additive_inflation")
_OF_RIOT = ("variant", "block_size", "subspace_iterations")
_OF_SOLVERS = ("solver", "inner_iterations", "hybrid", *_OF_RIOT, "variance_tolerance")
_TRUNCATED: Json = {"outer_iterations": 4, "inner_iterations": 100}


class MethodTable(Table):
    kind: MethodKind = "4dvar"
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
    def settings(self) -> Settings:
        """The settings of an inversion, which is solved to its minimum."""
        return Settings(**self.model_dump(include={one.name for one in fields(Settings)} - {"tolerance"}))

    def method(self, inversion: bool = False) -> Method:
        """Return the method. Unless it is 4D-Var of an `inversion`, its default solvers stop short of the minimum."""
        keys = self.model_dump(include={one.name for one in fields(Method)} - {"inflation"})
        inflation = None if self.inflation == FINITE_SIZE else float(self.inflation)
        method = Method(settings=self.settings, inflation=inflation, **keys)
        if method.variational and (inversion or self.solver not in ("auto", "lbfgs")):
            return method
        limits = {key: _TRUNCATED[key] for key in _TRUNCATED if not self.given(key)}
        return replace(method, settings=replace(method.settings, tolerance=self.tolerance, **limits))

    def unused(self, method: Method, inverts: bool) -> list[str]:
        """Return the keys that were given, and that mean nothing to the method."""
        used = {"kind", "window", "seed", *_OF_SOLVERS * method.variational, *_OF_ENSEMBLES * method.has_ensemble}
        used |= set() if method.kind == "letkf" else {"outer_iterations", "intervals" if inverts else "tolerance"}
        return self.given(*(key for key in MethodTable.model_fields if key not in used))


class Weights(Switch):
    gamma: float = Field(default=0.5, ge=0, le=1)
    beta: float = Field(default=2.0, ge=0)


class ModelError(Table):
    configurations: list[Json] = Field(default_factory=list)
    weights: Weights = Weights(on=False)


def _folds(value: object) -> str | int:
    if value in ("sets", "sites") or (type(value) is int and value >= 2):
        return value if isinstance(value, int) else str(value)
    raise InputError(f'give "sets", "sites" or a number of folds from 2, not {value!r:.40}')


class Sensitivity(Table):
    of: str
    row: Annotated[int, Field(ge=0)] | None = None
    at: Literal["prior", "posterior"] = "prior"
    meteorology: bool = False

    @classmethod
    def spelled_out(cls, data: object) -> object:
        return {"of": data} if isinstance(data, str) else data


class Diagnostics(Table):
    sensitivities: dict[Name, Sensitivity] = Field(default_factory=dict)
    cross_validation: Annotated[str | int, PlainValidator(_folds)] | None = None


class DrawTable(Table):
    """This table makes a case a twin, whose truth is drawn from the prior."""

    seed: int = Field(default=0, ge=0, lt=2**31)
