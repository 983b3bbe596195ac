"""Dataclasses as trees of arrays for JAX."""

from collections.abc import Iterable
from dataclasses import fields
from typing import TypeVar

import jax
import numpy as np

_Class = TypeVar("_Class", bound=type)

Tensor = np.ndarray | jax.Array
"""An array of either library, such as one that is made with NumPy and then passed to a compiled program."""

Numeric = Tensor | float
"""A number, or an array of either library, in a formula that broadcasts."""

Tree = TypeVar("Tree")
"""Any tree of arrays that a function hands back in the same shape."""


def tree_of_fields(kind: _Class) -> _Class:
    """Register a dataclass as a tree of arrays for JAX.

    Fields whose metadata say `static` shape the compiled program, and the others are its arguments. JAX's own
    `register_dataclass` takes two classes with the same fields for equal (seen in 0.10), so that `jax.jit` now and then
    runs the program of one for the other.
    """
    static = [one.name for one in fields(kind) if one.metadata.get("static")]
    traced = [one.name for one in fields(kind) if one.name not in static]

    def flatten(value: object) -> tuple[list[object], tuple[object, ...]]:
        return [getattr(value, name) for name in traced], tuple(getattr(value, name) for name in static)

    def unflatten(constants: tuple[object, ...], children: Iterable[object]) -> object:
        return kind(**dict(zip([*static, *traced], [*constants, *children], strict=True)))

    jax.tree_util.register_pytree_node(kind, flatten, unflatten)
    return kind
