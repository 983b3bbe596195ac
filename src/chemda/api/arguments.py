"""Priors and arrays are checked here as users give them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from chemda.arrays import Floats
from chemda.covariance.operators import Covariance, Dense, Identity
from chemda.errors import InputError
from chemda.methods.prior import LARGEST_FACTOR, Block


@dataclass(frozen=True, eq=False)
class Normal:
    """This prior gives unknowns of any shape normal errors. `correlation` is a matrix over them in C order."""

    mean: ArrayLike
    std: ArrayLike
    correlation: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class LogNormal:
    """This prior keeps each unknown's sign, and puts it within `factor` of its median at one standard deviation.

    `correlation` is that of their logarithms.
    """

    median: ArrayLike
    factor: ArrayLike
    correlation: ArrayLike | None = None


def numbers(values: object, name: str, shape: tuple[int, ...] | None = None, gaps: bool = False) -> Floats:
    """Convert an argument to finite floats. With `gaps`, NaN and masked values may stand for missing ones."""
    try:
        array: Floats = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
        array = np.asarray(array if shape is None else np.broadcast_to(array, shape))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers{'' if shape is None else f' that fit the shape {shape}'}") from None
    if (faults := np.isinf(array) if gaps else ~np.isfinite(array)).any():
        index = tuple(map(int, np.argwhere(faults)[0]))
        raise InputError(f"{name} is not finite at index {index}; remove or replace that value")
    return array


def block_of(prior: object) -> tuple[Block, tuple[int, ...]]:
    if not isinstance(prior, Normal | LogNormal):
        raise InputError("give a chemda.Normal, a chemda.LogNormal, or a dictionary of them")
    lognormal = isinstance(prior, LogNormal)
    names = ("median", "factor") if lognormal else ("mean", "std")
    centre, width = (numbers(getattr(prior, name), name) for name in names)
    shape = centre.shape or width.shape
    centre, width = numbers(centre, names[0], shape).ravel(), numbers(width, names[1], shape).ravel()
    if lognormal and not np.all((width >= 1) & (width <= LARGEST_FACTOR)):
        raise InputError(f"factor must be at least 1, and at most {LARGEST_FACTOR:,.0f}")
    if (width < 0).any() or not width.size:
        raise InputError("there must be at least one unknown, and no negative std")
    spread = np.log(width) if lognormal else width
    return Block(centre, spread, _correlation(prior.correlation, centre.size), lognormal), shape


def _correlation(given: ArrayLike | None, size: int) -> Covariance:
    if given is None:
        return Identity(size)
    matrix = numbers(given, "correlation")
    if matrix.shape != (size, size) or not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        raise InputError(f"correlation must be a symmetric {size} × {size} matrix with ones on its diagonal")
    if np.linalg.eigvalsh(matrix)[0] < -1e-6 * size:
        raise InputError("correlation has a negative eigenvalue, so it is not a correlation matrix")
    return Dense(matrix)
