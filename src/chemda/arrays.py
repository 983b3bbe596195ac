"""The array types that signatures use, and the library that an array belongs to."""

from types import ModuleType
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Integers = NDArray[np.integer]
Complexes = NDArray[np.complexfloating]
Booleans = NDArray[np.bool_]
Times = NDArray[np.datetime64]


class _Array(Protocol):
    def __array_namespace__(self) -> ModuleType: ...


def namespace(array: _Array) -> ModuleType:
    """Return the library that an array belongs to: NumPy or jax.numpy.

    A formula that prepares the model with the first can be differentiated with the second.
    """
    return array.__array_namespace__()
