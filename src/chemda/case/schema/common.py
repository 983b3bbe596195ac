"""What several tables share."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, model_validator

from chemda.case.values import Duration, Lengths, Number, Table
from chemda.errors import InputError

FINITE_SIZE = "finite-size"


def _inflation(value: Any) -> float | str:
    if value != FINITE_SIZE and (type(value) not in (int, float) or not 1 <= value <= 100):
        raise InputError(f'give "{FINITE_SIZE}", or a factor from 1 (none) to 100 such as 1.02, not {value!r:.40}')
    return value if value == FINITE_SIZE else float(value)


Inflation = Annotated[float | str, PlainValidator(_inflation)]


def as_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


class Uncertainty(Table):
    factor: Number | None = None
    relative: Number | None = None
    std: Number | None = None
    lognormal: bool = False
    prior_is: Literal["median", "mean"] = "median"
    length: Lengths | None = None
    time: Duration | None = None
    nugget: float = Field(default=0.0, ge=0, le=1)
    non_negative: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> "Uncertainty":
        self.require_one("factor", "relative", "std")
        if self.factor and self.given("lognormal") and not self.lognormal:
            raise InputError("a factor is always log-normal; use relative for a normal uncertainty")
        if self.nugget and not self.length:
            raise InputError("a nugget is part of a correlation in space; give a length too")
        return self


class ParameterTable(Number):
    uncertainty: Uncertainty | None = None


class Switch(Table):
    """A table that may be written as `true`, for all its defaults, or as `false`."""

    on: bool = True

    @classmethod
    def spelled_out(cls, data: Any) -> Any:
        return {"on": data} if isinstance(data, bool) else data
