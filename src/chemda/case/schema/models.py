"""Models, and the places within them."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from chemda.case.limits import require_long_enough
from chemda.case.schema.common import as_tuple
from chemda.case.values import (
    Duration,
    Files,
    Latitude,
    Latitudes,
    Longitude,
    Longitudes,
    Table,
    in_units,
)
from chemda.errors import InputError

_Diffusivity = Annotated[float, in_units("m2 s-1", "100 m2 s-1"), Field(ge=0)]


def _resolution(given: Any) -> float | tuple[float, ...]:
    if isinstance(given, list) and len(given) != 2:
        raise InputError('give one spacing, or those of latitude and longitude, such as ["4 deg", "5 deg"]')
    convert: Any = in_units("deg", "0.05 deg").func
    degrees = tuple(map(convert, given if isinstance(given, list) else [given]))
    if min(degrees) <= 0:
        raise InputError(f"it should be greater than 0, not {given!r}")
    return degrees if isinstance(given, list) else degrees[0]


class Domain(Table):
    lon: Longitudes
    lat: Latitudes


class RegionTable(Table):
    lon: Longitudes | None = None
    lat: Latitudes | None = None
    polygon: (
        Annotated[list[Annotated[tuple[Longitude, Latitude], BeforeValidator(as_tuple)]], Field(min_length=3)] | None
    ) = None
    file: Files | None = None
    variable: str | None = None
    equals: float | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> "RegionTable":
        self.require_together("lon", "lat")
        self.require_together("file", "variable")
        self.require_one("lon", "polygon", "file")
        if self.equals is not None and not self.file:
            raise InputError("equals picks a value from a file; give file and variable, or remove it")
        return self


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


class JacobianModelTable(Table):
    kind: Literal["jacobian"]
