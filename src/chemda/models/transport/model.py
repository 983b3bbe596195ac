"""One step of the transport model: loss, emission, advection, mixing and deposition."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.models.interface import State
from chemda.models.transport.advection import Horizontal, Vertical, advect_horizontally, advect_vertically, between
from chemda.models.transport.airflow import Airflow
from chemda.models.transport.emissions import Emitter
from chemda.models.transport.mixing import Mixing, mix
from chemda.models.transport.renewal import renew


class Tracer(NamedTuple):
    """The properties of one species."""

    loss_rate: Array | float = 0.0  # s-1
    deposition_velocity: Array | float = 0.0  # m s-1
    boundary: Array | float = 0.0  # kg kg-1 in the air that flows in, or the scale of its pattern


class Parameters(NamedTuple):
    tracers: dict[str, Tracer]  # a field of the state that is not named here stays as it is
    rates: dict[str, Array]  # kg s-1 for each source, (period, point) or (period, lat, lon)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Transport:
    """The state holds mass mixing ratios (kg kg-1), laid out as `advection` describes."""

    air: Airflow
    emitters: dict[str, Emitter]
    boundary_patterns: dict[str, Array]  # (time, layer + 1, lat + 2, lon + 2), for species that have one
    time_step: float = field(metadata={"static": True})

    @property
    def shape(self) -> tuple[int, ...]:
        return self.air.upward.shape[1:]

    def step(self, state: State, parameters: Parameters, time: Array) -> State:
        moved = {name: self._step(name, state[name], parameters, time) for name in parameters.tracers}
        return state | moved

    def _step(self, species: str, tracer: Array, parameters: Parameters, time: Array) -> Array:
        properties, stop = parameters.tracers[species], time + self.time_step
        record, weights = self._interpolation(time + self.time_step / 2)
        loss = properties.loss_rate * self.time_step
        # Half of the emission enters before the air moves and half after, which centres it in time.
        halves = [
            (emitter.release, emitter.emitted(parameters.rates[name], time, stop) * _surviving(loss) / 2)
            for name, emitter in self.emitters.items()
            if emitter.species == species
        ]

        def emit(tracer: Array, time: Array) -> Array:
            for release, emitted in halves:
                tracer = release.add(tracer, emitted, self.column_mass(time))
            return tracer

        outside = properties.boundary
        if species in self.boundary_patterns:
            outside = outside * between(self.boundary_patterns[species], record, weights)
        tracer = renew(tracer, jnp.exp(-loss), outside)
        tracer = emit(self.advect(emit(tracer, time), time), stop)

        durations = weights * self.time_step
        deposition = properties.deposition_velocity * between(self.air.surface_air, record, durations)
        shares = jnp.append(jnp.diff(self.air.below), 1.0)
        return mix(tracer, Mixing(self.air.exchange, record, durations, self.column_mass(stop), deposition, shares))

    def advect(self, tracer: Array, time: Array) -> Array:
        """Advection and horizontal diffusion over one step, with the winds of its middle."""
        air, step = self.air, self.time_step
        record, weights = self._interpolation(time + step / 2)
        before, after = self.column_mass(time), self.column_mass(time + step)
        outside = np.pad(np.zeros(np.subtract(before.shape, 2)), 1, constant_values=np.inf)
        reverse = jnp.round(time / step) % 2
        horizontal = Horizontal(
            air.eastward, air.northward, record, weights * step, before + outside, air.diffusion * step, reverse
        )
        vertical = Vertical(air.upward, record, weights * step, after + outside, after - before, air.below)
        return advect_vertically(advect_horizontally(tracer, horizontal), vertical)

    def column_mass(self, time: Array | float) -> Array:
        """kg of air in each column, (lat + 2, lon + 2)."""
        return between(self.air.column_mass, *self._interpolation(time))

    def _interpolation(self, time: Array | float) -> tuple[Array, Array]:
        times = self.air.times
        record = jnp.clip(jnp.sum(times <= time) - 1, 0, len(times) - 2)
        share = (time - times[record]) / (times[record + 1] - times[record])
        return record, jnp.array([1 - share, share])


def _surviving(loss: Array | float) -> Array:
    """(1 - e^-x) / x: the share of a steady emission over one step that is left at its end."""
    safe = jnp.where(jnp.abs(loss) > 1e-6, loss, 1.0)
    return jnp.where(jnp.abs(loss) > 1e-6, -jnp.expm1(-safe) / safe, 1 - loss / 2)
