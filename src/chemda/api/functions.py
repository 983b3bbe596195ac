"""The user's own functions, in JAX or in plain NumPy, are made fit for a compiled cycle."""

from collections.abc import Callable
from contextvars import Context, copy_context
from functools import partial
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.errors import InputError
from chemda.methods.independent import run_each
from chemda.trees import Tensor

_Result = Array | dict[str, Array]


def _call(function: Callable[..., object], arguments: tuple[object, ...]) -> object:
    return function(*arguments)


class UserFunction:
    """This wraps `function(*arguments)`, whose arguments and result are trees of arrays shaped like the examples.

    One that JAX cannot trace, or that draws random numbers, is called back in Python for each member.
    """

    def __init__(self, function: Callable[..., object], arguments: tuple[object, ...], result: object) -> None:
        self._function, self._examples = function, arguments
        self._result = jax.tree.map(lambda array: jax.ShapeDtypeStruct(np.shape(array), float), result)
        self.error: Exception | None = None  # the first that a callback raised
        self._context = Context()  # the one in which the members run; this one knows no workers
        try:
            jax.eval_shape(function, *arguments)
        except Exception as error:  # whatever stops JAX, NumPy may get past
            self.obstacle = str(error).splitlines()[0] if str(error) else type(error).__name__
            self._checked(function(*jax.tree.map(np.array, arguments)), np)
        else:
            self.obstacle = "" if self._repeats(jnp.asarray) else "It gives a different result at each call."

    def _repeats(self, to_array: Callable[[Tensor], Tensor]) -> bool:
        first, second = (self._checked(self._function(*jax.tree.map(to_array, self._examples)), np) for _ in range(2))
        return jax.tree.all(jax.tree.map(partial(np.array_equal, equal_nan=True), first, second))

    def use_workers(self) -> bool:
        """Send the members to the present workers, unless they would all draw the same random numbers there."""
        if self.obstacle and not self._repeats(np.array):
            return False
        self._context = copy_context()  # XLA calls back from a thread of its own
        return True

    def __call__(self, *arguments: object) -> _Result:
        """Call the function for one member, under one `jax.vmap` over all of them."""
        if not self.obstacle:
            return self._checked(self._function(*arguments), jnp)
        return jax.pure_callback(self._for_each_member, self._result, *arguments, vmap_method="broadcast_all")

    def _for_each_member(self, *arguments: object) -> _Result:
        leaves, tree = jax.tree.flatten(arguments)
        members = list(zip(*map(np.array, leaves), strict=True))
        try:
            if not self.error:
                runs = [partial(_call, arguments=jax.tree.unflatten(tree, member)) for member in members]
                results = self._context.copy().run(run_each, runs, "", 1, self._function)
                return jax.tree.map(lambda *rows: np.stack(rows), *(self._checked(result, np) for result in results))
        except Exception as error:  # it cannot cross the compiled program, which a NaN will stop
            self.error = error
        return jax.tree.map(lambda like: np.full((len(members), *like.shape), np.nan), self._result)

    def _checked(self, result: object, module: ModuleType) -> _Result:
        def converted(values: Any, like: jax.ShapeDtypeStruct, what: str) -> Array:
            no_array = values is None or isinstance(values, dict)
            if no_array or np.shape(values := module.asarray(values, dtype=float)) != like.shape:
                found = f"the shape {np.shape(values)}" if hasattr(values, "shape") else f"{values!r:.40}"
                raise InputError(f"it must return the shape {like.shape}{what}, not {found}")
            return values

        if not isinstance(self._result, dict):
            return converted(result, self._result, "")
        if not isinstance(result, dict) or set(result) != set(self._result):
            raise InputError(f"it must return a dictionary of {', '.join(self._result)}, like the prior")
        return {name: converted(result[name], like, f" for '{name}'") for name, like in self._result.items()}
