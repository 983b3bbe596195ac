"""Offline coupling analyses two parts of a state in turn (Haussaire and Bocquet 2015, Sect. 3.1).

One part of the state drives the other, as winds drive a tracer, and each is analysed with its own
observations. The driven part takes the driver's analysis as given, and so has a model error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.methods.cycling.ensemble import EnsembleMethod
from chemda.methods.cycling.layout import StateLayout
from chemda.methods.cycling.system import Count, CycleAnalysis, CycleWindow, Dynamics, System, Tally, run, static
from chemda.trees import Tensor, tree_of_fields


class _Subsystem(NamedTuple):
    dynamics: Dynamics
    advance: Callable[[Array, Count], Array]
    departures: Callable[[Array, Count], Array]


class OfflineState(NamedTuple):
    driver: Array
    driven: Array
    history: Array  # the best estimate of the driver at each time, in row (time modulo the rows)


@tree_of_fields
@dataclass(frozen=True, kw_only=True)
class Offline:
    layout: StateLayout = static()
    driving: tuple[str, ...] = static()  # the names of the driver's variables
    rows: int = static()  # of the history: more than either lag
    ensemble_forecast: bool = static()  # Offline 2: each driven member is forecast with a member of the driver
    driver: EnsembleMethod
    driven: EnsembleMethod
    sees_driver: Tensor  # (observation,), true or false
    shift: int = 1

    @property
    def lag(self) -> int:
        return max(self.driver.lag, self.driven.lag)

    @property
    def parts(self) -> tuple[StateLayout, StateLayout]:
        return self.layout.only(self.driving), self.layout.only(set(self.layout.parts) - set(self.driving))

    def split(self, vectors: Array) -> tuple[Array, Array]:
        return vectors[..., self.layout.places(self.parts[0])], vectors[..., self.layout.places(self.parts[1])]

    def joined(self, driver: Tensor, driven: Tensor) -> Array:
        order = np.argsort(np.concatenate([self.layout.places(part) for part in self.parts]))
        return jnp.concatenate([jnp.broadcast_to(driver, (len(driven), driver.shape[-1])), driven], axis=1)[:, order]

    def begin(self, ensemble: Array) -> OfflineState:
        driver, driven = self.split(ensemble)
        return OfflineState(driver, driven, jnp.tile(jnp.mean(driver, axis=0), (self.rows, 1)))

    def cycle(
        self, system: System, carried: OfflineState, window: CycleWindow, key: Array
    ) -> tuple[OfflineState, CycleAnalysis]:
        span = window.previous_start(self.driven.lag), window.start(self.driven.lag)
        if self.ensemble_forecast:
            forecast = self.split(run(system, self.joined(carried.driver, carried.driven), *span))[1]
        else:
            forecast = run(self._driven_in(system, carried.history), carried.driven, *span)
        keys, alone = jax.random.split(key), self._driver_in(system)
        driver, first = self.driver.cycle(alone, carried.driver, window, keys[0])

        # Where the windows coincide, the driver's whole smoothed trajectory is at hand. Otherwise its filter's is.
        def extend(time: Array, history: Array) -> Array:
            return history.at[(time + 1) % self.rows].set(alone.advance(history[time % self.rows][None], time)[0])

        smoothed = self.driver.lag == self.driven.lag
        start = jnp.where(smoothed, span[1], window.end)
        history = carried.history.at[start % self.rows].set(jnp.where(smoothed, first.smoother[0], first.filter[0]))
        history = jax.lax.fori_loop(start, window.end, extend, history)
        driven, second = self.driven.update(self._driven_in(system, history), forecast, window, keys[1])
        tally = Tally(*map(jnp.add, first.tally, second.tally))
        at_end, at_start = self.joined(first.filter, second.filter), self.joined(first.smoother, second.smoother)
        return OfflineState(driver, driven, history), CycleAnalysis(at_end, at_start, tally)

    def _driver_in(self, whole: System) -> System:
        """Return the system of the driver alone, which runs without the driven part."""
        dynamics = whole.dynamics.only(self.parts[0])

        def departures(ensemble: Array, time: Count) -> Array:
            joint = self.joined(ensemble, jnp.zeros((len(ensemble), self.parts[1].size)))
            return jnp.where(self.sees_driver, whole.departures(joint, time), 0.0)

        return _Subsystem(dynamics, dynamics.advance, departures)

    def _driven_in(self, whole: System, history: Array) -> System:
        """Return the system of the driven part, whose members all take the driver's state from its history."""

        def advance(ensemble: Array, time: Count) -> Array:
            return self.split(whole.advance(self.joined(history[time % self.rows], ensemble), time))[1]

        def departures(ensemble: Array, time: Count) -> Array:
            joint = self.joined(history[time % self.rows], ensemble)
            return jnp.where(self.sees_driver, 0.0, whole.departures(joint, time))

        return _Subsystem(whole.dynamics.only(self.parts[1]), advance, departures)
