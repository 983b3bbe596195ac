"""These tables describe a twin experiment with a low-order model. `docs/twins.md` explains each key."""

from typing import Annotated, Generic, Literal, TypeVar

from pydantic import Field, model_validator

from chemda.case.cycling import CycledMethod
from chemda.case.limits import require_at_most
from chemda.case.schema import CaseHeading, Error, Uncertainty
from chemda.case.schema.observations import BiasTable, Offset
from chemda.case.values import Name, Number, Table
from chemda.chemistry.grs import Hour
from chemda.errors import InputError
from chemda.tables import Json


class ModelParameterTable(Table):
    """A parameter of the model has one value, or one for each grid point."""

    value: list[float] = Field(min_length=1)
    units: str | None = None
    uncertainty: Uncertainty | None = None

    @classmethod
    def spelled_out(cls, data: object) -> Json:
        table = Number.spelled_out(data)
        return table if isinstance(table.get("value", []), list) else table | {"value": [table["value"]]}


def _default(value: float) -> ModelParameterTable:
    return ModelParameterTable.model_validate(value)


class WindModelTable(Table):
    kind: Literal["l95", "l95-t", "l95-grs"]
    size: int = Field(default=40, ge=4, le=10_000_000)
    forcing: ModelParameterTable = _default(8.0)
    alpha: ModelParameterTable = _default(1.0)
    beta: ModelParameterTable = _default(1.0)
    time_step: Number | None = None


class TracerModelTable(WindModelTable):
    emission: ModelParameterTable = _default(1.0)
    scavenging: ModelParameterTable = _default(0.1)
    layers: int = Field(default=1, ge=1, le=500)
    mixing: ModelParameterTable = _default(1.0)
    shear: ModelParameterTable = _default(0.0)


class ChemistryModelTable(WindModelTable):
    roc_emission: ModelParameterTable = _default(0.0235)
    nox_emission: ModelParameterTable = _default(0.27)
    scavenging: ModelParameterTable = _default(0.02)
    steady_radicals: bool = Hour.steady_radicals
    chemistry_steps: int = Field(default=Hour.steps, ge=4, le=3_600)
    chemistry_tolerance: Annotated[float, Field(ge=1e-12, le=0.1)] | None = None

    @model_validator(mode="after")
    def _one_control(self) -> "ChemistryModelTable":
        if len(self.given("chemistry_steps", "chemistry_tolerance")) > 1:
            raise InputError("give chemistry_steps or chemistry_tolerance, not both")
        return self


class TwinTable(Table):
    cycles: int = Field(ge=1)
    burn_in: Annotated[int, Field(ge=0)] | None = None
    interval: Number = Number(value=0.05)
    seed: int = Field(default=0, ge=0, lt=2**31)
    truth: dict[str, ModelParameterTable] = Field(default_factory=dict)
    initial_error: float = Field(default=0.01, gt=0, le=10)
    trajectory: bool = False

    @property
    def discarded(self) -> int:
        return min(self.cycles // 5, 500) if self.burn_in is None else self.burn_in

    @model_validator(mode="after")
    def _something_to_score(self) -> "TwinTable":
        require_at_most(self.cycles, "cycles of a low-order model", "lower cycles")
        if self.discarded >= self.cycles:
            raise InputError("cycles include the burn_in, so there must be more of them")
        return self


class SounderTable(Table):
    assimilate: Literal["radiances", "profiles", "kernel", "eofs", "interactive"] = "kernel"
    channels: int = Field(default=8, ge=1, le=10_000)
    optical_depth: float = Field(default=1.0, gt=0, le=100)
    eofs: int = Field(default=4, ge=1)
    vertical_localisation: bool = False


class NetworkTable(Table):
    variable: str
    every: int = Field(default=1, ge=1)
    points: Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1)] | None = None
    layer: Annotated[int, Field(ge=0)] | None = None
    period: int = Field(default=1, ge=1)
    error: Error
    sounder: SounderTable | None = None
    offset: Offset | None = None
    bias: BiasTable | None = None
    true_bias: dict[str, Number | list[Number]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_pattern(self) -> "NetworkTable":
        if len(self.given("every", "points")) > 1:
            raise InputError("give every or points, not both")
        if self.sounder and (self.layer is not None or self.error.relative):
            raise InputError("a sounder sees all layers, with an absolute error; remove layer and error.relative")
        if self.bias and (self.bias.statistics or self.bias.by == "time"):
            raise InputError('a low-order twin takes no bias.statistics and no by = "time"; give predictors and a std')
        estimated = any(table and table.std for table in (self.bias, self.offset))
        if estimated and self.sounder and self.sounder.assimilate != "radiances":
            raise InputError('the bias is that of the radiances; to estimate it, set sounder.assimilate = "radiances"')
        return self


class TwinMethod(CycledMethod):
    background: float = Field(default=0.02, gt=0)
    coupling: Literal["online", "offline-1a", "offline-1b", "offline-1c", "offline-2"] = "online"
    offline_inflation: float = Field(default=1.0, ge=1, le=100)


ModelTable = TypeVar("ModelTable", bound=WindModelTable, covariant=True)


class TwinCase(CaseHeading, Generic[ModelTable]):
    model: ModelTable
    twin: TwinTable
    observations: dict[Name, NetworkTable] = Field(default_factory=dict)
    method: TwinMethod = TwinMethod()


SCHEMAS: dict[str, type[CaseHeading]] = {
    "l95": TwinCase[WindModelTable],
    "l95-t": TwinCase[TracerModelTable],
    "l95-grs": TwinCase[ChemistryModelTable],
}
