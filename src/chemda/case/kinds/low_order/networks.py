"""A network observes the true run with noise and any bias, at grid points or through a sounder."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats, Integers
from chemda.case.kinds.low_order.biases import NetworkBias, bias_of
from chemda.case.kinds.low_order.schema import NetworkTable, SounderTable, TwinCase
from chemda.case.kinds.low_order.world import World, positions
from chemda.constants import DAY
from chemda.errors import InputError, located, suggest
from chemda.methods.cycling.layout import StateLayout
from chemda.models.low_order.lorenz import DAYS_PER_UNIT
from chemda.notes import Notes
from chemda.observations.instruments import BiasCorrected, CycledInstrument, Direct, Measured, Record
from chemda.observations.retrievals.eofs import Eofs
from chemda.observations.retrievals.instruments import (
    InEofs,
    Interactive,
    Kernel,
    Linear,
    Profiles,
    Radiances,
    SounderInstrument,
)
from chemda.observations.retrievals.sounder import Sounder

_Sounding = SounderInstrument[Array] | SounderInstrument[Linear]
_FORMS: dict[str, type[_Sounding]] = {
    "radiances": Radiances,
    "profiles": Profiles,
    "kernel": Kernel,
    "eofs": InEofs,
    "interactive": Interactive,
}


@dataclass(frozen=True, eq=False)
class SyntheticNetwork:
    table: NetworkTable
    sensor: Direct | _Sounding
    places: Integers  # for each observation that is assimilated, a value of the state that lies where it does
    shown_places: Integers  # the same for each value that is measured
    absolute_error: float
    bias: NetworkBias | None
    generator: np.random.Generator

    def instrument(self, layout: StateLayout) -> CycledInstrument[Any]:
        """Return the instrument for a state of this layout, which holds the coefficients of any bias."""
        if self.bias and self.bias.parameters:
            return BiasCorrected(self.sensor, self.bias.places(layout.parts))
        return self.sensor

    def draw(self, truth: Floats, times: Integers) -> tuple[Record, Floats]:
        """Observe true states (time, state). Return the instrument's records, and the values, with NaN for none."""
        sensor, bias, clean = self.sensor, self.bias, truth[:, np.asarray(self.sensor.places)]
        if not isinstance(sensor, Direct):
            clean = np.asarray(_radiances(sensor, clean)).reshape(len(times), -1)
        values = clean + self._error(clean) * self.generator.normal(size=clean.shape)
        values += bias.errors(times) if bias else 0.0
        values[times % self.table.period != 0] = np.nan
        corrected = values - bias.offset if bias else values
        measured = Measured.of(corrected, self._error(values))  # errors from the true values would give them away
        record: Record = measured
        if not isinstance(sensor, Direct):
            record = jax.device_get(_prepared(sensor, corrected.reshape(len(times), len(sensor.places), -1)))
        if bias and bias.parameters:
            record = record, bias.predictors(times) * measured.weights[..., None]
        return record, values

    def _error(self, values: Floats) -> Floats | float:
        relative = self.table.error.relative
        return np.hypot(self.absolute_error, relative * values) if relative else self.absolute_error


_radiances = jax.jit(SounderInstrument.radiances)


@jax.jit
def _prepared(sensor: _Sounding, radiances: Array) -> Record:
    return jax.lax.map(sensor.prepare, radiances)  # in one batch, every retrieval would wait for the slowest


def observer_of(
    name: str, case: TwinCase, world: World, generator: np.random.Generator, climate: Callable[[], Floats], notes: Notes
) -> SyntheticNetwork:
    """Build a network's observer. `climate` gives the states of a free run that is not the truth."""
    table, fields = case.observations[name], world.layout.unpack(np.arange(world.layout.size))
    variable = table.variable.replace("S(N)GN", "SGN")
    if variable not in fields:
        raise InputError(f"variable: the model has no '{variable}'. {suggest(variable, fields)}")
    grid, units = np.atleast_2d(fields[variable]), world.units[variable]
    layers, size = grid.shape
    if table.points and max(table.points) >= size:
        raise InputError(f"points: they count from 0 to {size - 1}, so {max(table.points)} is off the grid")
    if table.layer is not None and table.layer >= layers:
        raise InputError(f"layer: those of '{variable}' count from 0 to {layers - 1}")
    with located("error.absolute"):
        absolute = table.error.absolute.scalar(units, plain=True) if table.error.absolute else 0.0
        if absolute <= 0:
            raise InputError("it must be above zero, since a value may vanish")
    chosen = grid[:, table.points or slice(None, None, table.every)]
    sensor: Direct | _Sounding
    if table.sounder:
        profiles = np.moveaxis(climate()[:, grid], 1, 2).reshape(-1, layers)
        sensor = _sounder(table.sounder, chosen.T, absolute, profiles)
        places, shown = (np.repeat(chosen[0], count) for count in (sensor.count, table.sounder.channels))
        columns = {"channel": np.arange(len(shown)) % table.sounder.channels}
    else:
        places = shown = chosen.ravel() if table.layer is None else chosen[table.layer]
        sensor, columns = Direct(places), {"level": (places - grid[0, 0]) // size}
    columns |= {"site": (shown - grid[0, 0]) % size, "position": positions(world.layout)[shown]}
    bias = None
    if table.true_bias or table.bias or table.offset:
        bias = bias_of(name, table, columns, units, case.twin.cycles, world.interval * DAYS_PER_UNIT * DAY, notes)
    return SyntheticNetwork(table, sensor, places, shown, absolute, bias, generator)


def _sounder(table: SounderTable, places: Integers, noise: float, climate: Floats) -> _Sounding:
    """Put a sounder over `places` (sounding, layer), with the profiles (sample, layer) of a free run as its climate."""
    layers = places.shape[1]
    if layers < 2 or not (climate.mean(axis=0) > 0).all():
        raise InputError("sounder: it needs a tracer in several layers; set model.layers, an emission and mixing")
    if table.eofs > layers and table.given("eofs"):
        raise InputError(f"sounder.eofs: there are only {layers}, one for each layer")
    sounder, eofs = Sounder(layers, table.channels, table.optical_depth), Eofs.of(jnp.asarray(climate), table.eofs)
    return _FORMS[table.assimilate](sounder, places, noise, eofs, table.vertical_localisation)
