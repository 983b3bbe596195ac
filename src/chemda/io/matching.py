"""Pairing the values of two arrays by their labels, however each is laid out."""

import numpy as np
import pandas as pd
import xarray as xr

from chemda.arrays import Integers
from chemda.errors import InputError

_AXES = ("time", "lat", "lon")
_ROUNDING = 1e-4  # coordinates are often stored in single precision


def labels_of(array: xr.DataArray, name: str) -> np.ndarray:
    """Return a coordinate, or the position along a dimension that has none, for each value in C order."""
    return array[name].variable.set_dims(dict(array.sizes)).transpose(*array.dims).values.ravel()


def positions_in(array: xr.DataArray, like: xr.DataArray, what: str) -> Integers:
    """Return, for each value of `like` in C order, the flat index of its partner in `array`.

    Partners share their time, lat and lon, as far as both arrays have them, and their place along
    other dimensions of the same name. Where that does not settle it, equal sizes pair in C order.
    """
    keys = [axis for axis in _AXES if axis in array.coords and axis in like.coords]
    spanned = {dimension for axis in keys for dimension in array[axis].dims}
    others = [str(name) for name, size in array.sizes.items() if name not in spanned and size > 1]
    keys += [name for name in others if name in like.dims]
    own, wanted = np.zeros(array.size, int), np.zeros(like.size, int)
    for key in keys:
        if key in array.coords and key in like.coords:
            codes = _codes(labels_of(array, key), labels_of(like, key), key == "lon")
        elif array.sizes[key] == like.sizes[key]:
            codes = np.concatenate([labels_of(one.drop_vars(key, errors="ignore"), key) for one in (array, like)])
        else:
            raise InputError(
                f"'{key}' has the length {array.sizes[key]} in {what}, but {like.sizes[key]} in the source"
            )
        joint = np.append(own, wanted) * (codes.max() + 1) + codes
        own, wanted = np.split(np.unique(joint, return_inverse=True)[1], [array.size])

    repeats = [pd.Series(codes).groupby(codes).cumcount().to_numpy() for codes in (own, wanted)]
    if repeats[0].any():
        if array.size != like.size or (not keys and min(array.ndim, like.ndim) > 1 and array.shape != like.shape):
            raise InputError(
                f"{what} is shaped {dict(array.sizes)}, but the source {dict(like.sizes)}; make them agree"
            )
        own, wanted = own * array.size + repeats[0], wanted * array.size + repeats[1]
    positions = pd.Index(own).get_indexer(wanted)
    if (positions < 0).any():
        place = ", ".join(f"{key} {labels_of(like, key)[positions.argmin()]}" for key in keys)
        raise InputError(f"{what} has no value for the source's {place}; put both on one grid")
    return positions


def _codes(first: np.ndarray, second: np.ndarray, longitude: bool) -> Integers:
    """Return integers that are equal where labels are, for both lists end to end."""
    if not (first.dtype.kind in "fiu" and second.dtype.kind in "fiu"):
        same_kind = first.dtype.kind == second.dtype.kind
        return pd.factorize(np.concatenate([one if same_kind else one.astype(str) for one in (first, second)]))[0]
    values = np.append(first, second).astype(float)
    distinct, index = np.unique((values + _ROUNDING) % 360 if longitude else values, return_inverse=True)
    return np.append(0, np.cumsum(np.diff(distinct) > _ROUNDING))[index]
