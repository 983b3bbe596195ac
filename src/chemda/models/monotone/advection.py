"""The transport model with the limited sweeps of `sweeps`."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.models.interface import State
from chemda.models.monotone.globe import advect_globally
from chemda.models.monotone.sweeps import SweepAir, sweep
from chemda.models.transport.advection import between
from chemda.models.transport.model import Parameters, Transport
from chemda.trees import tree_of_fields


@tree_of_fields
@dataclass(frozen=True)
class Monotone(Transport):
    def step(self, state: State, parameters: Parameters, time: Array) -> State:
        """Advance the state by one time step.

        Derivatives keep only the state before each step, and work out the rest again.
        """
        return jax.checkpoint(partial(super().step, parameters=parameters, time=time), prevent_cse=False)(state)

    def advect(self, tracer: Array, time: Array) -> Array:
        if self.air.most_substeps:
            return self._advect_globally(tracer, time)
        for air in self._sweeps(time):
            tracer = sweep(tracer, air)
        return tracer

    @jax.jit  # traced once for all species
    def _advect_globally(self, tracer: Array, time: Array) -> Array:
        given = self._global_flow(time)
        tracer, mass = advect_globally(tracer, given, self.air.most_substeps)
        mass = jnp.pad(jnp.diff(self.air.below)[:, None, None] * mass, ((0, 1), (1, 1), (1, 1)), constant_values=np.inf)
        upward = between(self.air.upward, given.flow.record, given.flow.weights)
        return sweep(tracer, SweepAir(upward, jnp.zeros(self.shape), mass, jnp.asarray(mass[0].size)))

    @jax.jit
    def _sweeps(self, time: Array) -> list[SweepAir]:
        air, step, (_, rows, columns) = self.air, self.time_step, self.shape
        record, weights = self._interpolation(time + step / 2)
        before, after = self.column_mass(time), self.column_mass(time + step)
        shares = jnp.append(jnp.diff(air.below), 1.0)[:, None, None]
        outside = np.pad(np.zeros((rows - 2, columns - 2)), 1, constant_values=np.inf)
        mass = jnp.where(np.arange(len(shares))[:, None, None] < len(shares) - 1, shares * (before + outside), jnp.inf)

        def horizontal(index: int) -> SweepAir:
            faces = (before + outside + jnp.roll(before + outside, 1, -1 - index)) / 2
            exchange = air.diffusion[index] * step * jnp.where(jnp.isfinite(faces), faces, 0.0)
            flux = between((air.eastward, air.northward)[index], record, weights * step)
            return SweepAir(shares * flux, shares * exchange, mass, np.int64((1, columns)[index]))

        choose = partial(jnp.where, jnp.round(time / step) % 2 > 0)
        east, north = horizontal(0), horizontal(1)
        first = jax.tree.map(choose, north, east)._replace(mass=mass)
        second = jax.tree.map(choose, east, north)._replace(mass=choose(north.new_mass, east.new_mass))
        swept = east.new_mass + north.flux - jnp.roll(north.flux, -1, -2)
        upward = between(air.upward, record, weights * step) - air.below[:, None, None] * (after - before)
        return [first, second, SweepAir(upward, jnp.zeros(self.shape), swept, jnp.asarray(rows * columns))]
