"""The user's model is wrapped here as the methods need it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array

from chemda.api.functions import UserFunction
from chemda.arrays import Floats
from chemda.errors import InputError
from chemda.methods.cycling.layout import StateLayout
from chemda.models.interface import State
from chemda.trees import Tensor

UNNAMED = "state"

UserState = Tensor | Mapping[str, Tensor]  # like the prior
# The arguments are NumPy's or JAX's, whichever the function can take, and it annotates them as it likes.
ModelFunction = Callable[[Any, dict[str, Any], Any], object]
_Field = TypeVar("_Field", bound=Tensor)


@dataclass(frozen=True, eq=False)
class Caller:
    """A caller hands the user's functions the state and the parameters in the form that the user gave."""

    layout: StateLayout
    named: bool
    fixed: Mapping[str, object]
    last_time: int

    def separate(self, fields: dict[str, _Field]) -> tuple[UserState, dict[str, _Field]]:
        parameters = {one.name: fields[one.name] for one in self.layout.variables if one.parameter}
        state = {name: fields[name] for name in self.layout.parts if name not in parameters}
        return state if self.named else state[UNNAMED], parameters

    def wrap(self, function: ModelFunction, example: Floats, time: int, result: UserState) -> UserFunction:
        if not callable(function):
            raise InputError("give a function of the state, the parameters and the time")

        def call(fields: dict[str, Tensor], time: Tensor) -> object:
            state, estimated = self.separate(fields)
            return function(state, {**self.fixed, **estimated}, time)

        return UserFunction(call, (self.layout.unpack(example), time), result)


@dataclass(frozen=True, eq=False)
class UserModel:
    caller: Caller
    function: UserFunction
    time_step: float = 1.0

    def step(self, state: State, parameters: State, time: Array) -> State:
        # The last windows reach past the observations, where the user's own data may end.
        moved = self.function(state | parameters, jnp.minimum(jnp.int_(time), self.caller.last_time - 1))
        return moved if isinstance(moved, dict) else {UNNAMED: moved}
