"""Sources, of the transport model and of a Jacobian."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from chemda.case.schema.common import Uncertainty, as_tuple
from chemda.case.values import (
    Duration,
    Files,
    Heights,
    Latitude,
    Longitude,
    Number,
    Table,
    Time,
    in_units,
)
from chemda.errors import InputError
from chemda.io.gridded import Stamp


class Point(Table):
    name: str | None = None
    lon: Longitude
    lat: Latitude
    rate: Number
    height: Heights | None = None
    start: Time | None = None
    end: Time | None = None


_Hourly = Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=24, max_length=24)]


class ProfileTable(Table):
    hourly: _Hourly
    weekend: _Hourly | None = None
    utc_offset: Annotated[float, in_units("s", "2 h")] = 0.0
    clock: Literal["solar", "zones"] | None = None

    @model_validator(mode="after")
    def _one_clock(self) -> "ProfileTable":
        if len(self.given("utc_offset", "clock")) > 1:
            raise InputError("utc_offset and clock are two ways to tell the local time; give one")
        return self


class Injection(Table):
    height: Heights
    share: float = Field(gt=0, le=1)


class SourceTable(Table):
    species: str
    split: Annotated[dict[str, Annotated[float, Field(ge=0)]], Field(min_length=1)] | None = None
    points: Annotated[list[Point], Field(min_length=1)] | None = None
    file: Files | None = None
    variable: str | None = None
    units: str | None = None
    stamp: Stamp | None = None
    fires: Files | None = None
    height: Heights = (0.0, 0.0)
    injection: list[Injection] | None = None
    profile: ProfileTable | None = None
    interval: Duration | None = None
    repeat: Duration | None = None
    uncertainty: Uncertainty | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> "SourceTable":
        if not self.fires:
            self.require_together("file", "variable")
        self.require_one("points", "file", "fires")
        if self.fires and self.stamp:
            raise InputError("stamp does not apply to a list of fires; remove it")
        if self.fires and self.profile and self.profile.given("weekend", "utc_offset", "clock"):
            raise InputError("fires follow the sun on every day of the week; give their profile only hourly")
        if self.points and (keys := self.given("units", "stamp")):
            raise InputError(f"{keys[0]} describes a file, and does not apply to points; remove it")
        if self.profile and not any(self.profile.hourly + (self.profile.weekend or [])):
            raise InputError("the hourly profile is all zero")
        if self.injection is not None:
            if self.points or self.given("height"):
                raise InputError("injection takes the place of height, for a gridded flux or fires; remove one")
            if abs((total := sum(part.share for part in self.injection)) - 1) > 1e-6:
                raise InputError(f"the shares of injection must sum to 1, not {total:g}")
        if self.repeat:
            count = self.repeat / self.interval if self.interval else 0.0
            if count < 0.5 or abs(count - round(count)) > 1e-9:
                raise InputError('repeat needs an interval that divides it, such as interval = "1 h" for "24 h"')
        return self


class Matrix(Table):
    file: Files
    variable: str
    columns: Annotated[tuple[int, int], BeforeValidator(as_tuple)] | None = None


class JacobianSource(Table):
    jacobian: dict[str, Matrix]  # by observation set, or under "" for the only one
    prior: Number
    uncertainty: Uncertainty | None = None

    @classmethod
    def spelled_out(cls, data: Any) -> Any:
        matrices = data.get("jacobian") if isinstance(data, dict) else None
        if isinstance(matrices, dict) and not all(isinstance(matrix, dict) for matrix in matrices.values()):
            return data | {"jacobian": {"": matrices}}
        return data
