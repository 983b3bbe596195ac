"""The tables of a coupled case. `docs/coupled.md` describes each key."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from chemda.assimilation.method import MethodKind
from chemda.case import schema
from chemda.case.limits import require_at_most, require_long_enough, require_period
from chemda.case.schema.states import Distance
from chemda.case.values import Duration, File, Files, Name, Number, Table, Time, in_units
from chemda.constants import DAY, HOUR
from chemda.errors import InputError
from chemda.observations.sigma import PEAKS

_Pressure = Annotated[float, in_units("Pa", "10 hPa"), Field(gt=0, le=115_000)]
_Span = Annotated[float, in_units("s", "30 d"), Field(ge=0, le=3660 * DAY)]
_Seed = Annotated[int, Field(ge=0, lt=2**31)]
OzoneHeating = Literal["interactive", "climatological"]
_NETWORK_KEYS = {
    None: (),
    "limb": ("every", "local_time", "pressures"),
    "nadir": ("every", "local_time", "channels", "spots"),
    "sondes": ("every", "stations", "pressures"),
}


class CoupledModelTable(Table):
    kind: Literal["coupled"]
    truncation: int = Field(default=21, ge=5, le=340)
    layers: int = Field(default=12, ge=4, le=200)
    top: Annotated[float, in_units("Pa", "1 hPa"), Field(ge=1, le=5000)] = 100.0
    time_step: Duration | None = None
    precision: Literal["double", "single"] = "double"
    spin_up: _Span = 40 * DAY
    vortex: Annotated[float, in_units("K m-1", "3 K km-1"), Field(ge=0, le=0.007)] = 0.003
    waves: Annotated[float, in_units("K s-1", "1.5 K d-1"), Field(ge=0, le=20 / DAY)] = 1.5 / DAY
    ozone_heating: OzoneHeating = "interactive"


class CoupledChemistryTable(schema.ChemistryTable):
    short_lived: list[str] | None = None

    @model_validator(mode="after")
    def _keys_suit_the_mechanism(self) -> "CoupledChemistryTable":
        """Refuse the keys of a mechanism without one. A LINOZ table may stand beside one, for the spin-up."""
        if self.mechanism == "linoz" and (
            keys := self.given("definitions", "values", "functions", "rtol", "atol", "short_lived")
        ):
            raise InputError(f"{keys[0]} does not apply to linearised ozone; remove it")
        return self

    @model_validator(mode="after")
    def _nothing_to_estimate(self) -> "CoupledChemistryTable":
        for name, value in self.values.items():
            if isinstance(value, schema.ParameterTable) and value.uncertainty:
                raise InputError(f"values.{name}: the coupled model estimates no rates; remove the uncertainty")
        return self


class CoupledTwinTable(schema.DrawTable):
    member: _Seed = 0
    burn_in: int = Field(default=0, ge=0)
    wind_error: Annotated[float, in_units("m s-1", "3 m s-1"), Field(ge=0, le=20)] = 3.0
    lead: _Span = 3 * DAY
    model_bias: Annotated[float, in_units("K", "-5 K"), Field(ge=-30, le=30)] = 0.0
    chemistry: CoupledChemistryTable | None = None
    ozone_heating: OzoneHeating = "interactive"


class Spread(Table):
    std: Number | None = None
    relative: Annotated[float, Field(gt=0)] | None = None
    length: Distance = 2e6
    depth: Distance = 7e3
    statistics: File | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "Spread":
        self.require_one("std", "relative", "statistics")
        if self.statistics and (keys := self.given("length", "depth")):
            raise InputError(f"statistics take the place of {keys[0]}; remove one")
        return self


class CoupledObservationsTable(schema.RetrievalKeys):
    quantity: str
    file: Files = ()
    network: Literal["limb", "nadir", "sondes"] | None = None
    every: Annotated[float, in_units("s", "80 s"), Field(ge=1)] | None = None
    local_time: float = Field(default=22.0, ge=0, le=24)
    pressures: Annotated[list[_Pressure], Field(min_length=1)] | None = None
    channels: list[int] = Field(default_factory=lambda: list(PEAKS), min_length=1)
    spots: int = Field(default=5, ge=1, le=100)
    stations: int = Field(default=150, ge=1, le=100_000)
    noise: schema.Error | None = None
    true_bias: dict[str, Number | list[Number]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> "CoupledObservationsTable":
        self.require_one("file", "network")
        others = {key for keys in _NETWORK_KEYS.values() for key in keys} - set(_NETWORK_KEYS[self.network])
        others |= {"variable", "units", "time_format", "names", "flags"} if self.network else set()
        others |= {"time_zone", "decimal", "below_limit", "missing"} if self.network else set()
        others |= {"pressures"} if self.quantity == "surface_pressure" else set()
        if keys := self.given(*sorted(others)):
            raise InputError(f"{keys[0]} does not apply to {self.network or 'a file'} of {self.quantity}; remove it")
        if self.network and (self.network == "nadir") != (self.quantity == "radiance"):
            raise InputError('network = "nadir" and quantity = "radiance" go together; change one')
        if set(self.channels) - set(PEAKS) or len(set(self.channels)) < len(self.channels):
            raise InputError(f"channels: give each once, from {min(PEAKS)} to {max(PEAKS)}")
        return self

    @property
    def extras(self) -> list[str]:
        return list(dict.fromkeys([*super().extras, *("channel", "scan_angle") * (self.quantity == "radiance")]))


class CoupledMethodTable(schema.MethodTable):
    kind: MethodKind = "fgat"
    window: Duration = 6 * HOUR
    coupling: Literal["weak", "strong"] = "weak"
    passive: bool = True
    splitting: bool = True
    ozone_balance: Literal["statistics", "linoz", "linoz-column"] = "statistics"


class Forecasts(Table):
    length: Duration
    every: Duration = DAY
    output: Duration = DAY


class CoupledCase(schema.Case):
    start: Time
    end: Time
    model: CoupledModelTable
    chemistry: CoupledChemistryTable = CoupledChemistryTable.model_validate({"mechanism": "linoz"})
    twin: CoupledTwinTable | None = None
    uncertainty: dict[str, Spread] = Field(default_factory=dict)
    observations: dict[Name, CoupledObservationsTable] = Field(default_factory=dict)
    method: CoupledMethodTable = CoupledMethodTable()
    forecasts: Forecasts | None = None

    @property
    def twin_seed(self) -> None:
        """The engine draws no truth, since this model grows its own."""

    @property
    def duration(self) -> float:
        return float((self.end - self.start) / np.timedelta64(1, "s"))

    @property
    def epoch(self) -> float:
        """The start, in s since 1970."""
        return float((self.start - np.datetime64("1970-01-01")) / np.timedelta64(1, "s"))

    @property
    def time_step(self) -> float:
        """The time step, by default the longest that divides half a window, and that winds of 100 m s-1 allow."""
        half, longest = self.method.window / 2, HOUR * min(21 / self.model.truncation, 1.5)
        return self.model.time_step or half / float(np.ceil(half / longest - 1e-9))

    @property
    def steps(self) -> int:
        """The number of steps in a window."""
        return round(self.method.window / self.time_step)

    @property
    def cycles(self) -> int:
        return round(self.duration / self.method.window)

    @model_validator(mode="after")
    def _consistent(self) -> "CoupledCase":
        window = self.method.window
        require_period(self.start, self.end)
        require_long_enough("window", window)
        require_long_enough("time_step", self.model.time_step)
        require_at_most(self.cycles, "cycles", "lengthen method.window, or shorten the run")
        require_at_most(self.duration / self.time_step, "steps", "lengthen model.time_step, or shorten the run")
        _require_multiple("the time from start to end", self.duration, "method.window", window)
        _require_multiple("half of method.window", window / 2, "model.time_step", self.time_step)
        if forecasts := self.forecasts:
            _require_multiple("forecasts.every", forecasts.every, "method.window", window)
            _require_multiple("forecasts.output", forecasts.output, "method.window", window)
            _require_multiple("forecasts.length", forecasts.length, "forecasts.output", forecasts.output)
            if forecasts.every > self.duration:
                raise InputError("forecasts.every is longer than the run, so none would start; shorten it")
        if self.twin and self.twin.burn_in >= self.cycles:
            raise InputError(f"twin.burn_in leaves none of the {self.cycles} cycles to score; lower it")
        for name, table in self.observations.items():
            if table.superobservations.on:
                _require_multiple(
                    "method.window", window, f"observations.{name}.superobservations.time", table.superobservations.time
                )
            if not self.twin and (keys := table.given("network", "noise", "true_bias")):
                raise InputError(f"observations.{name}.{keys[0]} makes synthetic values; add a [twin] table")
        return self


def _require_multiple(name: str, value: float, of: str, unit: float) -> None:
    if abs(value / unit - round(value / unit)) > 1e-6 or value < unit * (1 - 1e-6):
        raise InputError(f"{name}, {value / HOUR:g} h, must be a multiple of {of}, {unit / HOUR:g} h; change one")
