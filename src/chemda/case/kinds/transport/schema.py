"""The tables of a transport case. `docs/case-file.md` describes each key."""

from typing import Annotated, Literal

from pydantic import Field, PlainValidator, model_validator

from chemda.case.limits import require_long_enough
from chemda.case.schema import ChemistryTable, Domain, Observing, SpeciesTable, Uncertainty
from chemda.case.values import (
    Duration,
    Files,
    Heights,
    Latitude,
    Longitude,
    Name,
    Number,
    Table,
    Time,
    in_units,
    quantity,
)
from chemda.errors import InputError
from chemda.io.gridded import Stamp

_Diffusivity = Annotated[float, in_units("m2 s-1", "100 m2 s-1"), Field(ge=0)]


def _resolution(given: object) -> float | tuple[float, ...]:
    if isinstance(given, list) and len(given) != 2:
        raise InputError('give one spacing, or those of latitude and longitude, such as ["4 deg", "5 deg"]')
    degrees = tuple(quantity(one, "deg", "0.05 deg") for one in (given if isinstance(given, list) else [given]))
    if min(degrees) <= 0:
        raise InputError(f"it should be greater than 0, not {given!r}")
    return degrees if isinstance(given, list) else degrees[0]


class TransportModelTable(Table):
    kind: Literal["transport"]
    meteorology: Files
    resolution: Annotated[float | tuple[float, float], PlainValidator(_resolution)] | None = None
    domain: Domain | None = None
    layers: Annotated[int, Field(ge=1, le=500)] | None = None
    top: Annotated[float, in_units("Pa", "500 hPa"), Field(gt=0)] | None = None
    time_step: Duration | None = None
    boundary_layer_height: Annotated[float, in_units("m", "1000 m"), Field(gt=0)] | None = None
    horizontal_diffusivity: _Diffusivity | None = None
    vertical_diffusivity: _Diffusivity | None = None
    advection: Literal["linear", "monotone"] | None = None
    mixing: Literal["local", "acm2"] = "local"
    memory: Annotated[float, in_units("byte", "4 GB"), Field(ge=1e3)] = 1e9

    @property
    def spacing(self) -> tuple[float, float] | None:
        """The resolution, in degrees of latitude and of longitude."""
        return (self.resolution, self.resolution) if isinstance(self.resolution, float | int) else self.resolution

    @model_validator(mode="after")
    def _consistent(self) -> "TransportModelTable":
        require_long_enough("time_step", self.time_step)
        if self.mixing == "acm2" and self.vertical_diffusivity is not None:
            raise InputError('mixing = "acm2" makes its own vertical_diffusivity; remove one of them')
        return self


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


class TransportCase(Observing):
    model: TransportModelTable
    chemistry: ChemistryTable | None = None
    species: dict[Name, SpeciesTable] = Field(default_factory=dict)
    sources: dict[Name, SourceTable] = Field(default_factory=dict)
