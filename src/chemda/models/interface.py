"""What every model offers, and the time loop that drives any of them."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

State = dict[str, Array]
Record = TypeVar("Record")
Observe = Callable[[State, Record, Array], tuple[State, Record]]  # at a time level


class Model(Protocol):
    @property
    def time_step(self) -> float: ...

    def step(self, state: State, parameters: Any, time: Array) -> State:
        """Return the state one time step after `time`. A pure JAX function."""


def integrate(
    model: Model, state: State, parameters: object, steps: int, observe: Observe[Record], record: Record
) -> tuple[State, Record]:
    """Run from time zero, calling `observe(state, record, level)` at each of the steps + 1 time levels.

    `observe` hands the state back, so that its adjoint can add to the state's adjoint in place.
    """
    return resume(model, *observe(state, record, jnp.asarray(0)), parameters, jnp.arange(steps), observe)


def resume(
    model: Model, state: State, record: Record, parameters: object, levels: Array, observe: Observe[Record]
) -> tuple[State, Record]:
    """Take a step from each of the time levels in turn, and observe after it."""

    def advance(carry: tuple[State, Record], level: Array) -> tuple[tuple[State, Record], None]:
        state, record = carry
        return observe(model.step(state, parameters, level * model.time_step), record, level + 1), None

    return jax.lax.scan(advance, (state, record), levels)[0]
