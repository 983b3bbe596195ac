"""All that a cycled method sees: a model that moves vectors, and their departures from the observations."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.methods.cycling.layout import StateLayout
from chemda.models.interface import Model
from chemda.trees import tree_of_fields


def static(**options: Any) -> Any:
    """A field that shapes the compiled program. All others can change without compiling again."""
    return field(metadata={"static": True}, **options)


@tree_of_fields
@dataclass(frozen=True, kw_only=True)
class Dynamics:
    model: Model = static()
    layout: StateLayout = static()
    steps: int = static()  # of the model, in one interval
    parameters: dict[str, Any]  # those that are not estimated
    scales: Any  # (state,), of the logarithmic variables
    ceilings: Any  # (state,), the largest spread that inflation may bring about

    def advance(self, ensemble: Array, time: Any) -> Array:
        """From one time to the next."""
        values = jax.vmap(self._advance, (0, None))(self.physical(self.bounded(ensemble)), time)
        logarithmic, kept = self.layout.marks("logarithmic"), self.layout.marks("parameter")
        if (logarithmic & ~kept).any():
            values = jnp.where(logarithmic, jnp.log(jnp.where(logarithmic, values / self.scales, 1.0)), values)
        return jnp.where(kept, ensemble, values) if kept.any() else values

    def _advance(self, vector: Array, time: Any) -> Array:
        fields = self.layout.unpack(vector)
        estimated = {one.name: fields.pop(one.name) for one in self.layout.variables if one.parameter}

        def step(level: Any, state: dict[str, Array]) -> dict[str, Array]:
            return self.model.step(
                state, self.parameters | estimated, (time * self.steps + level) * self.model.time_step
            )

        moved = (step(0, fields) if self.steps == 1 else jax.lax.fori_loop(0, self.steps, step, fields)) | estimated
        return jnp.concatenate([moved[name].ravel() for name in self.layout.parts])

    def physical(self, vectors: Array) -> Array:
        logarithmic = self.layout.marks("logarithmic")
        if not logarithmic.any():
            return vectors
        return jnp.where(logarithmic, self.scales * jnp.exp(jnp.where(logarithmic, vectors, 0.0)), vectors)

    def bounded(self, vectors: Any) -> Array:
        non_negative = self.layout.marks("non_negative")
        return jnp.where(non_negative & (vectors < 0), 0.0, vectors) if non_negative.any() else vectors

    def described(self, centre: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean, or a logarithmic variable's median, and the standard deviation, in the model's units."""
        best = np.where(self.layout.marks("non_negative"), np.maximum(centre, 0), centre)
        std, where = np.sqrt(variance), self.layout.marks("logarithmic")
        best[..., where] = np.asarray(self.scales)[where] * np.exp(centre[..., where])
        std[..., where] = abs(best[..., where]) * np.sqrt(np.expm1(variance[..., where]) * np.exp(variance[..., where]))
        return best, std

    def only(self, layout: StateLayout) -> "Dynamics":
        """A part that the other variables do not act on."""
        places = self.layout.places(layout)
        return replace(self, layout=layout, scales=self.scales[places], ceilings=self.ceilings[places])


class Instrument(Protocol):
    def departures(self, values: Array, record: Any) -> Array:
        """(simulated - observed) / error, as (member, observation), and zero for an observation that is missing.

        `values` is an ensemble in the model's units. `record` is a tree of arrays: what was observed at one time.
        """


class System(Protocol):
    @property
    def dynamics(self) -> Dynamics: ...

    def advance(self, ensemble: Array, time: Any) -> Array: ...

    def departures(self, ensemble: Array, time: Any) -> Array: ...


@dataclass(frozen=True)
class Observed:
    """The system while one block of records is at hand."""

    dynamics: Dynamics
    instrument: Instrument
    records: Any  # each array has a first axis of time
    first_time: Any

    def advance(self, ensemble: Array, time: Any) -> Array:
        return self.dynamics.advance(ensemble, time)

    def record(self, time: Any) -> Any:
        return jax.tree.map(lambda array: array[time - self.first_time], self.records)

    def departures(self, ensemble: Array, time: Any) -> Array:
        return self.instrument.departures(self.dynamics.physical(ensemble), self.record(time))

    def reach(self, ensemble: Array, time: Any) -> Array:
        """(observation, layer), from an instrument that localises vertically."""
        return cast(Any, self.instrument).reach(self.dynamics.physical(ensemble), self.record(time))


def run(system: System, ensemble: Array, first: Array, last: Array) -> Array:
    return jax.lax.fori_loop(first, last, lambda time, now: system.advance(now, time), ensemble)


class Window(NamedTuple):
    """A cycle's new observations are those after `previous_end`, up to `end`."""

    previous_end: Array
    end: Array

    def start(self, lag: Any) -> Array:
        return jnp.maximum(self.end - lag, 0)

    def previous_start(self, lag: Any) -> Array:
        return jnp.maximum(self.previous_end - lag, 0)


class Tally(NamedTuple):
    """What one cycle counts. The first three give the size of the innovations, and the size expected."""

    observations: Any = 0.0
    squared_innovations: Any = 0.0
    forecast_variance: Any = 0.0
    iterations: Any = 1.0
    negatives: Any = 0.0  # values of the analysis that were set to zero


def innovation_sums(innovations: Array, variances: Array) -> Array:
    """The first three of a `Tally`. Each further scalar in a loop costs XLA about as much as a small matrix."""
    return jnp.sum(jnp.stack([(innovations != 0) | (variances != 0), innovations**2, variances]), axis=1)


class Analysis(NamedTuple):
    """The mean and variance, stacked as (2, state), at the window's end and at its start."""

    filter: Any
    smoother: Any
    tally: Tally


class Method(Protocol):
    @property
    def lag(self) -> Any: ...

    @property
    def shift(self) -> Any: ...

    def begin(self, ensemble: Array) -> Any:
        """What the method carries from cycle to cycle."""

    def cycle(self, system: System, carried: Any, window: Window, key: Array) -> tuple[Any, Analysis]: ...
