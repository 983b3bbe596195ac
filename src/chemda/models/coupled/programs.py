"""The model's compiled programs, each of a single step, so that windows of any length share them.

Fields go in and come out as NumPy's. A variable that is left out of a change is zero.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import jax
import numpy as np
from jax import Array

from chemda.arrays import Floats
from chemda.errors import BreakdownError
from chemda.models.coupled.core import DYNAMICS, Core
from chemda.models.coupled.model import Coupled, Switches
from chemda.models.interface import State
from chemda.trees import Tensor

Fields = dict[str, Floats]
ANALYSED = ("streamfunction", "velocity_potential", "temperature", "log_surface_pressure")


def _change(model: Coupled, increments: State) -> State:
    staying = {name: jax.numpy.zeros_like(model.forcing) for name in model.staying}
    return model.core.change(increments) | staying


def _transposed(function: Callable[[State], State], like: State, weights: State) -> State:
    return jax.linear_transpose(function, like)(weights)[0]


@jax.jit
def _linearize(model: Coupled, state: State, switches: Switches, time: Array) -> tuple[State, Callable[[State], State]]:
    return jax.linearize(lambda before: model.step(before, switches, time), state)


_step, _completed, _to_state = jax.jit(Coupled.step), jax.jit(Coupled.completed), jax.jit(_change)
_fields = jax.jit(Coupled.fields, static_argnums=2)
_of_winds = jax.jit(Core.change_of_winds, static_argnums=0)
_potentials = jax.jit(lambda model, state: model.core.potentials(state))
_tangent = jax.jit(lambda derivative, change: derivative(change))
_adjoint = jax.jit(lambda derivative, weights: _transposed(derivative, weights, weights))
_add = jax.jit(lambda first, second: jax.tree.map(jax.numpy.add, first, second))
_to_state_transposed = jax.jit(lambda model, like, weights: _transposed(lambda one: _change(model, one), like, weights))
_fields_transposed = jax.jit(
    lambda model, like, weights: _transposed(lambda one: model.fields(one, True), like, weights)
)


def _as_numpy(fields: State) -> Fields:
    return {name: np.asarray(values) for name, values in fields.items()}


@dataclass(frozen=True, eq=False)
class Runner:
    """The coupled model's compiled programs, with time counted in steps."""

    model: Coupled
    switches: Switches = field(default_factory=Switches)

    def _zeros(self, names: tuple[str, ...]) -> Fields:
        core = self.model.core
        shapes = {name: 1 if name == "log_surface_pressure" else core.layers for name in names}
        return {name: np.zeros((layers, len(core.lat), len(core.lon)), core.dtype) for name, layers in shapes.items()}

    @cached_property
    def _no_increments(self) -> State:
        return jax.device_put(self._zeros((*ANALYSED, *self.model.tracers)))

    @cached_property
    def _no_fields(self) -> State:
        return jax.device_put(self._zeros(("u", "v", *ANALYSED[2:], *self.model.tracers, *self.model.staying)))

    @cached_property
    def no_change(self) -> State:
        return self.change({})

    def _filled(self, zeros: State, fields: Mapping[str, Floats]) -> dict[str, Tensor]:
        return {**zeros, **{name: values.astype(self.model.core.dtype) for name, values in fields.items()}}

    def steps(
        self, state: State, first: int, count: int, derivatives: list[Callable[[State], State]] | None = None
    ) -> Iterator[State]:
        """Yield the state at each of the count + 1 times. Each step's derivative is appended to `derivatives`."""
        yield state
        for step in range(first, first + count):
            arguments = self.model, state, self.switches, np.float64(step * self.model.time_step)
            if derivatives is None:
                state = _step(*arguments)
            else:
                state, derivative = _linearize(*arguments)
                derivatives.append(derivative)
            if not all(np.isfinite(np.asarray(state[name])).all() for name in (DYNAMICS[0], "O3")):
                hours = (step + 1) * self.model.time_step / 3600
                raise BreakdownError(
                    f"the coupled model broke down at hour {hours:g} from the start. Shorten model.time_step, or "
                    "weaken the vortex, the waves or the uncertainties."
                )
            yield state

    def run(self, state: State, first: int, count: int) -> State:
        for state in self.steps(state, first, count):  # noqa: B020, B007
            pass
        return state

    def completed(self, state: State) -> State:
        return _completed(self.model, state)

    def fields(self, state: State, change: bool = False) -> Fields:
        return _as_numpy(_fields(self.model, state, change))

    def potentials(self, state: State) -> Fields:
        return _as_numpy(_potentials(self.model, state))

    def change(self, increments: Mapping[str, Floats]) -> State:
        """Build a change of state from fields of the `ANALYSED` variables and the tracers."""
        return _to_state(self.model, self._filled(self._no_increments, increments))

    def change_with_winds(self, increments: Mapping[str, Floats]) -> State:
        """Make a change from fields that have u and v in place of the potentials."""
        others = {name: one for name, one in increments.items() if name not in ("u", "v")}
        return self.change(others) | _of_winds(
            self.model.core, *(increments[name].astype(self.model.core.dtype) for name in "uv")
        )

    def change_transposed(self, weights: State) -> Fields:
        return _as_numpy(_to_state_transposed(self.model, self._no_increments, weights))

    def fields_transposed(self, weights: Mapping[str, Floats]) -> State:
        return _fields_transposed(self.model, self.no_change, self._filled(self._no_fields, weights))

    add, tangent, adjoint = staticmethod(_add), staticmethod(_tangent), staticmethod(_adjoint)
