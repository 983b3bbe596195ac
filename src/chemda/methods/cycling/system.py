"""A cycled method sees only a model that moves vectors, and their departures from the observations."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats
from chemda.methods.cycling.layout import StateLayout
from chemda.models.interface import Model
from chemda.observations.instruments import CycledInstrument, Record, vertical_taper_of
from chemda.trees import Tensor, Tree, tree_of_fields

Count = int | Array  # a whole number, which may be traced


def static(**options: Any) -> Any:
    """Declare a field that shapes the compiled program. All others can change without compiling again."""
    return field(metadata={"static": True}, **options)


@tree_of_fields
@dataclass(frozen=True, kw_only=True)
class Dynamics:
    model: Model = static()
    layout: StateLayout = static()
    steps: int = static()  # of the model, in one interval
    parameters: Mapping[str, Tensor]  # those that are not estimated
    scales: Floats  # (state,), of the logarithmic variables
    ceilings: Floats  # (state,), the largest spread that inflation may bring about

    def advance(self, ensemble: Array, time: Count) -> Array:
        """Move an ensemble (member, state) from one time to the next."""
        values = jax.vmap(self._advance, (0, None))(self.physical(self.bounded(ensemble)), time)
        logarithmic, kept = self.layout.marks("logarithmic"), self.layout.marks("parameter")
        if (logarithmic & ~kept).any():
            values = jnp.where(logarithmic, jnp.log(jnp.where(logarithmic, values / self.scales, 1.0)), values)
        return jnp.where(kept, ensemble, values) if kept.any() else values

    def _advance(self, vector: Array, time: Count) -> Array:
        fields = self.layout.unpack(vector)
        estimated = {one.name: fields.pop(one.name) for one in self.layout.variables if one.parameter}

        def step(level: Count, state: dict[str, Array]) -> dict[str, Array]:
            now = jnp.asarray(time * self.steps + level) * self.model.time_step
            return self.model.step(state, {**self.parameters, **estimated}, now)

        moved = (step(0, fields) if self.steps == 1 else jax.lax.fori_loop(0, self.steps, step, fields)) | estimated
        return jnp.concatenate([moved[name].ravel() for name in self.layout.parts])

    def physical(self, vectors: Array) -> Array:
        logarithmic = self.layout.marks("logarithmic")
        if not logarithmic.any():
            return vectors
        return jnp.where(logarithmic, self.scales * jnp.exp(jnp.where(logarithmic, vectors, 0.0)), vectors)

    def bounded(self, vectors: Array) -> Array:
        non_negative = self.layout.marks("non_negative")
        return jnp.where(non_negative & (vectors < 0), 0.0, vectors) if non_negative.any() else vectors

    def described(self, moments: Tensor) -> tuple[Floats, Floats]:
        """Turn means and variances (..., 2, state) into best values and standard deviations in the model's units.

        The best value of a logarithmic variable is its median.
        """
        centre, variance = np.asarray(moments[..., 0, :]), np.asarray(moments[..., 1, :])
        best = np.where(self.layout.marks("non_negative"), np.maximum(centre, 0), centre)
        std, where = np.sqrt(variance), self.layout.marks("logarithmic")
        best[..., where] = np.asarray(self.scales)[where] * np.exp(centre[..., where])
        std[..., where] = abs(best[..., where]) * np.sqrt(np.expm1(variance[..., where]) * np.exp(variance[..., where]))
        return best, std

    def only(self, layout: StateLayout) -> "Dynamics":
        """Return the dynamics of a part of the state that the other variables do not act on."""
        places = self.layout.places(layout)
        return replace(self, layout=layout, scales=self.scales[places], ceilings=self.ceilings[places])


class System(Protocol):
    @property
    def dynamics(self) -> Dynamics: ...

    def advance(self, ensemble: Array, time: Count, /) -> Array: ...

    def departures(self, ensemble: Array, time: Count, /) -> Array: ...


@dataclass(frozen=True)
class Observed:
    """This is the system while one block of records is at hand."""

    dynamics: Dynamics
    instrument: CycledInstrument[Any]
    records: Record  # each array has a first axis of time
    first_time: Count

    def advance(self, ensemble: Array, time: Count) -> Array:
        return self.dynamics.advance(ensemble, time)

    def record(self, time: Count) -> Record:
        return jax.tree.map(lambda array: array[time - self.first_time], self.records)

    def departures(self, ensemble: Array, time: Count) -> Array:
        return self.instrument.departures(self.dynamics.physical(ensemble), self.record(time))

    def vertical_taper(self, ensemble: Array, time: Count) -> Array:
        """Return the weight of each observation in each layer, as (observation, layer)."""
        return vertical_taper_of(self.instrument, self.dynamics.physical(ensemble), self.record(time))


def run(system: System, ensemble: Array, first: Array, last: Array) -> Array:
    return jax.lax.fori_loop(first, last, lambda time, now: system.advance(now, time), ensemble)


class CycleWindow(NamedTuple):
    """A cycle's new observations are those after `previous_end`, up to `end`."""

    previous_end: Array
    end: Array

    def start(self, lag: int) -> Array:
        return jnp.maximum(self.end - lag, 0)

    def previous_start(self, lag: int) -> Array:
        return jnp.maximum(self.previous_end - lag, 0)


class Tally(NamedTuple):
    """A tally holds one cycle's counts. The first three give the size of the innovations, and the size expected."""

    observations: Tensor | float = 0.0
    squared_innovations: Tensor | float = 0.0
    forecast_variance: Tensor | float = 0.0
    iterations: Tensor | float = 1.0
    negatives: Tensor | float = 0.0  # values of the analysis that were set to zero


def innovation_sums(innovations: Array, variances: Array) -> Array:
    """Return a tally's first three sums as one array, since XLA pays as much for a scalar in a loop as for a matrix."""
    return jnp.sum(jnp.stack([(innovations != 0) | (variances != 0), innovations**2, variances]), axis=1)


class CycleAnalysis(NamedTuple):
    """A cycle gives the mean and variance, stacked as (2, state), at its window's end and at its start."""

    filter: Tensor
    smoother: Tensor
    tally: Tally


class CompiledMethod(Protocol[Tree]):
    """A method carries a tree of arrays, usually its ensemble, from each cycle to the next."""

    @property
    def lag(self) -> int: ...

    @property
    def shift(self) -> int: ...

    def begin(self, ensemble: Array) -> Tree: ...

    def cycle(self, system: System, carried: Tree, window: CycleWindow, key: Array) -> tuple[Tree, CycleAnalysis]: ...
