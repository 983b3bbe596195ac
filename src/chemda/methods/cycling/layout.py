"""A layout says where each named field lies in the flat vector that the methods see."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from chemda.methods.prior import consecutive

_Values = TypeVar("_Values", np.ndarray, Array)


@dataclass(frozen=True)
class StateVariable:
    name: str
    shape: tuple[int, ...]
    parameter: bool = False  # carried along unchanged, and passed to the model as a parameter
    logarithmic: bool = False  # the vector holds ln(value / scale)
    non_negative: bool = False  # what an analysis pushes below zero is set to zero

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class StateLayout:
    variables: tuple[StateVariable, ...]

    @cached_property
    def parts(self) -> dict[str, slice]:
        parts = consecutive([variable.size for variable in self.variables])
        return {variable.name: part for variable, part in zip(self.variables, parts, strict=True)}

    @property
    def size(self) -> int:
        return sum(variable.size for variable in self.variables)

    def unpack(self, flat: _Values) -> dict[str, _Values]:
        """Split vectors into their named fields, keeping any leading axes."""
        leading: tuple[int, ...] = flat.shape[:-1]
        return {one.name: flat[..., self.parts[one.name]].reshape(leading + one.shape) for one in self.variables}

    def pack(self, fields: Mapping[str, ArrayLike]) -> np.ndarray:
        """Join fields, or single values that stand for them, into one vector."""
        return np.concatenate([np.broadcast_to(fields[one.name], one.shape).ravel() for one in self.variables])

    def marks(self, attribute: str) -> np.ndarray:
        """Return an attribute of the variables for each place in the vector."""
        return self.pack({one.name: getattr(one, attribute) for one in self.variables})

    def only(self, names: Iterable[str]) -> "StateLayout":
        chosen = set(names)
        return StateLayout(tuple(one for one in self.variables if one.name in chosen))

    def places(self, part: "StateLayout") -> np.ndarray:
        """Return where the vector of some of these variables lies in the whole."""
        return np.concatenate([np.arange(self.size)[self.parts[name]] for name in part.parts])
