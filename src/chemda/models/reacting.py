"""Transport with chemistry: each step moves the species, and then lets them react in every cell."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.chemistry import linoz, sunlight
from chemda.chemistry.rosenbrock import not_negative
from chemda.chemistry.scheme import Conditions, Scheme, air_density
from chemda.chemistry.solver import Solver
from chemda.models.interface import State
from chemda.models.transport.advection import between
from chemda.models.transport.airflow import Airflow
from chemda.models.transport.model import Parameters, Transport
from chemda.trees import Numeric, Tensor, tree_of_fields

_INSIDE = slice(-1), slice(1, -1), slice(1, -1)


class Cells(NamedTuple):
    """The air in the model's cells. Each field is (layer, lat, lon), or has a time axis in front."""

    temperature: Numeric  # K
    pressure: Numeric  # Pa
    thickness: Numeric  # Pa


@tree_of_fields
@dataclass(frozen=True)
class Photochemistry:
    """A mechanism under a clear sky."""

    lat: Tensor  # degrees; both broadcast to (lat, lon)
    lon: Tensor
    scheme: Scheme = field(metadata={"static": True})
    solver: Solver = field(metadata={"static": True})
    epoch: float = field(metadata={"static": True})  # the model's time zero, in s since 1970

    def conditions(self, cells: Cells) -> Conditions:
        air = air_density(cells.pressure, cells.temperature)
        given = {"TEMP": cells.temperature, "PRESSURE": cells.pressure, "AIR_DENSITY": air}
        return given | sunlight.at_place(self.lat, self.lon)

    def advance(self, fractions: Array, cells: Cells, values: Conditions, time: Array, duration: float) -> Array:
        conditions = {**values, **self.conditions(cells)}
        air = conditions["AIR_DENSITY"]
        return self.scheme.advance(fractions * air, conditions, self.epoch + time, duration, self.solver) / air


class LinearOzone(NamedTuple):
    coefficients: linoz.Coefficients  # each (layer, lat, lon)

    def advance(self, fractions: Array, cells: Cells, values: Conditions, time: Array, duration: float) -> Array:
        return linoz.step(self.coefficients, fractions[0], cells.temperature, cells.thickness, duration)[None]


@tree_of_fields
@dataclass(frozen=True)
class Reacting:
    """The transport model with chemistry.

    The state is that of `Transport`. A species without a `Tracer` reacts, but stays where it is.
    """

    transport: Transport
    reactions: Photochemistry | LinearOzone  # they advance mole fractions, (species, layer, lat, lon)
    records: Cells  # at the airflow's times
    species: tuple[tuple[str, float], ...] = field(metadata={"static": True})  # with the mole fraction of a unit

    @property
    def air(self) -> Airflow:
        return self.transport.air

    @property
    def shape(self) -> tuple[int, ...]:
        return self.transport.shape

    @property
    def time_step(self) -> float:
        return self.transport.time_step

    def column_mass(self, time: Array | float) -> Array:
        return self.transport.column_mass(time)

    def step(self, state: State, parameters: Parameters, time: Array) -> State:
        """Advance the state by one time step.

        Derivatives keep only the state before each step, and work out the rest again.
        """
        return jax.checkpoint(partial(self._step, parameters=parameters, time=time), prevent_cse=False)(state)

    def _step(self, state: State, parameters: Parameters, time: Array) -> State:
        """Move the species and then let them react, so that what is observed has adjusted to the step's emissions."""
        state = Transport.step(self.transport, state, parameters, time)  # without a second checkpoint
        middle = self.transport._interpolation(time + self.time_step / 2)
        cells = Cells(*(between(jnp.asarray(series), *middle) for series in self.records))
        names, scales = zip(*self.species, strict=True)
        scale = np.reshape(scales, (-1, 1, 1, 1))
        before = jnp.stack([state[name][_INSIDE] for name in names]) * scale
        # Only a negative unknown makes a deficit. It would drive the rates unstable, so it is carried past them.
        present = not_negative(before)
        after = self.reactions.advance(present, cells, parameters.chemistry or {}, time, self.time_step)
        fields = (not_negative(after) + (before - present)) / scale
        return state | {name: state[name].at[_INSIDE].set(own) for name, own in zip(names, fields, strict=True)}
