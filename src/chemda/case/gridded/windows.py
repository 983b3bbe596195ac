"""The observations of one window on a grid. All windows share their compiled programs."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats, Integers
from chemda.assimilation import Forecast, Simulator, State, WindowModel
from chemda.case.gridded.instrument import Observer, Samples
from chemda.errors import BreakdownError
from chemda.linalg.kernels import team
from chemda.methods.forward import Forward, FunctionForward
from chemda.methods.independent import allowed_threads
from chemda.methods.wrappers import Selected, Watched
from chemda.models import interface
from chemda.observations.operator import Operator

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Programs:
    """Calls JAX functions, each compiled once. A worker keeps its own from one window to the next."""

    forward: FunctionForward  # the function of the variational cost, which holds the programs and the effort
    key: uuid.UUID = field(default_factory=uuid.uuid4)

    def __reduce__(self) -> tuple[Callable[[uuid.UUID], "Programs"], tuple[uuid.UUID]]:
        return _on_worker, (self.key,)

    def __call__(self, function: Callable[..., _Result], *arguments: object) -> _Result:
        with team(allowed_threads(self.forward.threads)):
            results = self.forward.program(function.__name__, function, *arguments)(*arguments)
            return jax.tree.map(np.asarray, jax.block_until_ready(results))


@lru_cache(maxsize=2)
def _on_worker(key: uuid.UUID) -> Programs:
    return Programs(FunctionForward(lambda data, values: values), key)


@dataclass(frozen=True, eq=False)
class Incrementing:
    """Splits the values of a variational cost into the unknowns, and increments that it applies to a state."""

    count: int  # of the unknowns
    parts: Sequence[tuple[str, slice, tuple]]  # as `StateVariables.parts` gives them
    logarithmic: frozenset[str]

    def __call__(self, state: interface.State, values: Array) -> tuple[Array, interface.State]:
        state = dict(state)
        for name, rows, cells in self.parts:
            whole = jnp.asarray(state[name])
            own = values[self.count :].reshape(-1, whole.shape[1] - 2, whole.shape[2] - 2)[rows]
            state[name] = whole.at[cells].set(
                whole[cells] * jnp.exp(own) if name in self.logarithmic else whole[cells] + own
            )
        return values[: self.count], state


@dataclass(frozen=True, eq=False)
class AtOnce:
    """The function of 3D-Var's cost (Singh et al. 2011, Eq. 5).

    For FGAT, the samples in its data turn those of the state into those of its trajectory.
    """

    observer: Observer
    incrementing: Incrementing

    def __call__(self, data: tuple[Mapping[str, Operator], interface.State, Samples], values: Array) -> Array:
        operators, state, samples = data
        unknowns, state = self.incrementing(state, values)
        samples = jax.tree.map(jnp.add, samples, self.observer.sampled(operators, state))
        return self.observer.simulated(operators, unknowns, samples)


@dataclass(frozen=True, eq=False)
class WindowOperators:
    """The operators of one window, padded to the shapes that all windows share."""

    programs: Programs
    observer: Observer
    operators: dict[str, Operator]
    slots: Integers  # of the window's observations among the padded values

    @cached_property
    def nothing(self) -> Samples:
        return {name: jax.device_put(np.zeros(len(operator.sampler))) for name, operator in self.operators.items()}

    def sampled(self, state: State) -> Samples:
        return self.programs(self.observer.sampled, self.operators, state)

    def simulated(self, samples: Samples, unknowns: Floats) -> Floats:
        return np.asarray(self.programs(self.observer.simulated, self.operators, unknowns, samples))[self.slots]

    def at_once(self, state: State, unknowns: Floats) -> Forecast:
        return Forecast(state, self.simulated(self.sampled(state), unknowns))

    def forward(self, data: object) -> Forward:
        """Return the function of the variational cost for these data, without the padding."""
        padded = sum(operator.means.count for operator in self.operators.values())
        return Watched(
            Selected(self.programs.forward.with_data(jax.device_put(data)), self.slots, padded), _require_finite
        )


def _require_finite(values: Floats, simulated: Floats) -> None:
    if not np.isfinite(simulated).all():
        raise BreakdownError("the model gave values that are not finite; check that the uncertainties are not too wide")


@dataclass(frozen=True, eq=False)
class GriddedWindow(WindowModel):
    """A window in which the state stays as it is. A model that runs overrides the three methods that say so."""

    observing: WindowOperators

    @property
    def simulator(self) -> Simulator:
        return self.observing.at_once

    def forward(self, state: State, unknowns: Floats) -> tuple[State, Forward]:
        return state, self.observing.forward((self.observing.operators, state, self.observing.nothing))

    def from_middle(self, state: State, unknowns: Floats) -> State:
        return state

    def sensed(self, state: State) -> Floats:
        layers, unknowns = len(self.model.variables.heights), self.model.layout.prior.median
        # A layer that is empty would seem not to be sensed.
        sizes = {name: np.where(values > 0, values, np.abs(values).mean() or 1e-9) for name, values in state.items()}

        def seen(layer: int | None) -> Floats:
            factors = np.where(np.arange(layers + 1) == layer, 1.001, 1.0)[:, None, None]
            return self.observing.at_once({name: sizes[name] * factors for name in sizes}, unknowns).simulated

        return np.abs(np.array([seen(layer) for layer in range(layers)]) - seen(None)).T
