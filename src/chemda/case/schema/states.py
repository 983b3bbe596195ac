"""The errors of a field of concentrations, and a test of them with one observation."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from chemda.case.schema.common import Uncertainty, as_tuple
from chemda.case.values import File, Latitude, Lengths, Longitude, Number, Table, Time, in_units, one_file
from chemda.covariance.separable import Factorisation
from chemda.errors import InputError
from chemda.io import units

_Pressure = Annotated[float, in_units("Pa", "500 hPa"), Field(ge=0)]
Distance = Annotated[float, in_units("m", "500 km"), Field(gt=0)]


def _by_level(value: Any, info: ValidationInfo) -> Path | dict[float, tuple[float, float]]:
    if isinstance(value, str):
        return one_file(value, info)
    if not isinstance(value, dict) or not value:
        raise InputError(
            'name a file of lengths, or give a table such as { "900 hPa" = "500 km", "200 hPa" = "900 km" }'
        )
    try:
        lengths = {units.quantity(key, "Pa"): TypeAdapter(Lengths).validate_python(one) for key, one in value.items()}
    except ValueError:
        raise InputError('give each pressure a length or two, as in { "900 hPa" = ["500 km", "400 km"] }') from None
    if min(lengths) <= 0:
        raise InputError("a pressure must be above zero")
    return lengths


class StateUncertainty(Uncertainty):
    pressures: Annotated[tuple[_Pressure, _Pressure], BeforeValidator(as_tuple), AfterValidator(sorted)] | None = None
    depth: Distance | None = None
    length_by_level: Annotated[Path | dict[float, tuple[float, float]], PlainValidator(_by_level)] | None = None
    correlation: dict[str, Annotated[float, Field(ge=-1, le=1)]] = Field(default_factory=dict)
    factorisation: Factorisation | None = None
    statistics: File | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "StateUncertainty":
        self.require_one("factor", "relative", "std", "statistics")
        if keys := self.given("time", "prior_is", "non_negative"):
            raise InputError(f"{keys[0]} applies to sources, and not to concentrations; remove it")
        if self.statistics and (keys := sorted(self.model_fields_set - {"statistics", "pressures"})):
            raise InputError(f"statistics take the place of {keys[0]}; remove one")
        if self.factor and self.given("lognormal") and not self.lognormal:
            raise InputError("a factor is always log-normal; use relative for a normal uncertainty")
        if self.length and self.length_by_level:
            raise InputError("length and length_by_level are two ways to the same lengths; give one")
        return self


class SingleObservation(Table):
    species: str
    lat: Latitude
    lon: Longitude
    pressure: _Pressure
    time: Time | None = None
    departure: Number
    error: Number
