"""One step of the transport model: loss, ageing, emission, advection, mixing and deposition."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.models.interface import State
from chemda.models.transport.acm2 import Convection, convect
from chemda.models.transport.advection import Horizontal, Vertical, advect_horizontally, advect_vertically, between
from chemda.models.transport.airflow import Airflow
from chemda.models.transport.emissions import Emitter
from chemda.models.transport.globe import Global, advection_with
from chemda.models.transport.loss_and_inflow import renew
from chemda.models.transport.mixing import VerticalMixing, mix
from chemda.trees import tree_of_fields


class Ageing(NamedTuple):
    """The first-order change of an aerosol from its hydrophobic form to its hydrophilic one, as in GOCART."""

    rate: Array | float  # s-1
    emitted_share: float  # that is hydrophobic
    hydrophilic_loss_rate: Array | float | None = None  # s-1; by default, that of the hydrophobic form


def hydrophobic(species: str) -> str:
    """Name the field that holds the hydrophobic part of a species, whose own field holds the sum of both forms.

    If both are lost alike, the sum does not depend on it, and a state may leave it out.
    """
    return f"{species}_hydrophobic"


class Tracer(NamedTuple):
    """The properties of one species."""

    loss_rate: Array | float = 0.0  # s-1
    deposition_velocity: Array | float = 0.0  # m s-1, or the scale of the airflow's velocities for the species
    boundary: Array | float = 0.0  # kg kg-1 in the air that flows in, or the scale of its pattern
    ageing: Ageing | None = None


class Parameters(NamedTuple):
    tracers: dict[str, Tracer]  # a field of the state that is not named here stays as it is
    rates: dict[str, Array]  # kg s-1 for each source, (period, point) or (period, lat, lon)
    chemistry: dict[str, Array] | None = None  # named values in the rates of reaction


@tree_of_fields
@dataclass(frozen=True)
class Transport:
    """The transport model, whose state holds mass mixing ratios (kg kg-1) laid out as `advection` describes."""

    air: Airflow
    emitters: dict[str, Emitter]
    boundary_patterns: dict[str, Array]  # (time, layer + 1, lat + 2, lon + 2), for species that have one
    time_step: float = field(metadata={"static": True})

    @property
    def shape(self) -> tuple[int, ...]:
        return self.air.upward.shape[1:]

    def step(self, state: State, parameters: Parameters, time: Array) -> State:
        moved: State = {}
        for name, properties in parameters.tracers.items():
            if properties.ageing and hydrophobic(name) in state:
                moved |= self._step_forms(name, state, properties.ageing, parameters, time)
            else:
                loss = properties.loss_rate * self.time_step
                tracer = renew(state[name], jnp.exp(-loss), self._outside(name, properties, time))
                moved[name] = self._step(name, tracer, _surviving(loss), parameters, time)
        return state | moved

    def _step_forms(self, species: str, state: State, ageing: Ageing, parameters: Parameters, time: Array) -> State:
        """Advance an aerosol's two forms by one step.

        Ageing and both losses are integrated exactly, for emission that is steady within the step. The air outside
        holds only the hydrophilic form.
        """
        properties, part = parameters.tracers[species], state[hydrophobic(species)]
        own_rate = properties.loss_rate if ageing.hydrophilic_loss_rate is None else ageing.hydrophilic_loss_rate
        fresh_loss, aged_loss = (ageing.rate + properties.loss_rate) * self.time_step, own_rate * self.time_step
        # The hydrophobic form escapes a loss of `spared` that the hydrophilic one has; the sum is corrected for that.
        spared = (own_rate - properties.loss_rate) * self.time_step
        exposure = jnp.exp(-aged_loss) * _surviving(fresh_loss - aged_loss)
        emitted_exposure = (_surviving(aged_loss) - exposure) / fresh_loss
        whole = renew(state[species], jnp.exp(-aged_loss), self._outside(species, properties, time))
        whole_left = _surviving(aged_loss) + ageing.emitted_share * spared * emitted_exposure
        fresh, fresh_left = renew(part, jnp.exp(-fresh_loss), 0.0), ageing.emitted_share * _surviving(fresh_loss)
        return {
            species: self._step(species, whole + spared * exposure * part, whole_left, parameters, time),
            hydrophobic(species): self._step(species, fresh, fresh_left, parameters, time),
        }

    def _outside(self, species: str, properties: Tracer, time: Array) -> Array | float:
        if species not in self.boundary_patterns:
            return properties.boundary
        record, weights = self._interpolation(time + self.time_step / 2)
        return properties.boundary * between(self.boundary_patterns[species], record, weights)

    def _step(self, species: str, tracer: Array, left: Array, parameters: Parameters, time: Array) -> Array:
        """Emit, advect, mix and deposit one field: all of a step but the loss.

        `left` is the share of the step's emission that this field holds at its end.
        """
        air, stop = self.air, time + self.time_step
        # Half of the emission enters before the air moves and half after, which centres it in time.
        halves = [
            (emitter.release, emitter.emitted(parameters.rates[name], time, stop) * left / 2)
            for name, emitter in self.emitters.items()
            if emitter.species == species
        ]

        def emit(tracer: Array, time: Array) -> Array:
            for release, emitted in halves:
                tracer = release.add(tracer, emitted, self.column_mass(time))
            return tracer

        tracer = emit(self.advect(emit(tracer, time), time), stop)

        record, weights = self._interpolation(time + self.time_step / 2)
        durations, velocity = weights * self.time_step, parameters.tracers[species].deposition_velocity
        if species in air.deposition:
            velocity = velocity * between(air.deposition[species], record, weights)
        deposition = velocity * between(air.surface_air, record, durations)
        shares = jnp.append(jnp.diff(air.below), 1.0)
        local = VerticalMixing(air.exchange, record, durations, self.column_mass(stop), deposition, shares)
        if air.thermals is None:
            return mix(tracer, local)
        lifted, reach = between(air.thermals, record, weights)
        return convect(tracer, Convection(local, lifted * self.time_step, reach))

    def advect(self, tracer: Array, time: Array) -> Array:
        """Advect a tracer over one step, with horizontal diffusion and the winds of the step's middle."""
        air, after = self.air, self.column_mass(time + self.time_step)
        if air.most_substeps:  # on the globe, every layer gains its air from the side
            given = self._global_flow(time)
            flow, gain = given.flow, jnp.zeros(after.shape)
            tracer = advection_with(air.most_substeps)(tracer, given)
        else:
            flow, gain = self._horizontal_flow(time), after - self.column_mass(time)
            tracer = advect_horizontally(tracer, flow)
        vertical = Vertical(air.upward, flow.record, flow.weights, _endless_outside(after), gain, air.below)
        return advect_vertically(tracer, vertical)

    def _horizontal_flow(self, time: Array) -> Horizontal:
        air, step, mass = self.air, self.time_step, _endless_outside(self.column_mass(time))
        (record, weights), reverse = self._interpolation(time + step / 2), jnp.round(time / step) % 2
        return Horizontal(air.eastward, air.northward, record, weights * step, mass, air.diffusion * step, reverse)

    def _global_flow(self, time: Array) -> Global:
        assert self.air.filled is not None
        before, after = (between(self.air.filled, *self._interpolation(at)) for at in (time, time + self.time_step))
        return Global(self._horizontal_flow(time), after - before)

    def column_mass(self, time: Array | float) -> Array:
        """Return the kg of air in each column, (lat + 2, lon + 2)."""
        return between(self.air.column_mass, *self._interpolation(time))

    def _interpolation(self, time: Array | float) -> tuple[Array, Array]:
        times = self.air.times
        record = jnp.clip(jnp.sum(times <= time) - 1, 0, len(times) - 2)
        share = (time - times[record]) / (times[record + 1] - times[record])
        return record, jnp.array([1 - share, share])


def _endless_outside(mass: Array) -> Array:
    return mass + np.pad(np.zeros(np.subtract(mass.shape, 2)), 1, constant_values=np.inf)


def _surviving(loss: Array | float) -> Array:
    """Return the share of a steady emission over one step that is left at its end, (1 - e^-x) / x."""
    safe = jnp.where(jnp.abs(loss) > 1e-6, loss, 1.0)
    return jnp.where(jnp.abs(loss) > 1e-6, -jnp.expm1(-safe) / safe, 1 - loss / 2)
