"""Limits on what a netCDF or HDF file may unpack to.

Compression, and parts that were never written, let a tiny file claim more values than any memory holds.
"""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from chemda.errors import InputError
from chemda.io import machine

LONGEST_AXIS, ALWAYS_UNPACKED = 100_000_000, 100_000_000  # values
MOST_PACKING = 1100  # values for each byte of the file; zlib packs no more than 1032 bytes into one


def require_plausible(path: Path, shapes: Sequence[tuple[str, tuple[int, ...]]]) -> None:
    """Refuse a file whose variables, of these `shapes`, claim more values than it can hold."""
    for name, shape in shapes:
        if len(shape) == 1 and shape[0] > LONGEST_AXIS:  # such variables are always read whole
            raise InputError(f"'{name}' has {shape[0]:,} values, and the limit is {LONGEST_AXIS:,}; split the file")
    counts = {name: math.prod(shape) for name, shape in shapes}
    if (total := sum(counts.values())) > max(ALWAYS_UNPACKED, MOST_PACKING * path.stat().st_size):
        raise InputError(
            f"it claims {total:,} values, chiefly in '{max(counts, key=counts.__getitem__)}', and the limit is "
            f"{MOST_PACKING:,} for each of its bytes. Check that it was written to the end, or compress it less."
        )


def memory_values() -> float:
    """Return how many numbers of double precision this process may hold."""
    return machine.room().size / 8


def require_room(name: object, shape: tuple[int, ...], index: tuple[slice | int | np.ndarray, ...] = ()) -> None:
    """Refuse a read too large for memory, of the part of a variable that slices and arrays pick along their axes."""
    parts = (*index, *[slice(None)] * len(shape))
    sizes = (
        len(range(size)[at]) if isinstance(at, slice) else np.size(at) for size, at in zip(shape, parts, strict=False)
    )
    if (count := math.prod(sizes)) > memory_values():
        raise InputError(
            f"'{name}' unpacks to {8 * count / 1e9:,.0f} GB, which is more than this machine's memory; cut the file "
            "to the region and times that you need"
        )


def with_bounded_reads(dataset: xr.Dataset) -> xr.Dataset:
    """Check each read of a variable that is too large to hold, so that it may still be read in parts."""
    most = memory_values()
    for name, variable in dataset.variables.items():
        if variable.ndim > 1 and variable.size > most:
            variable.data = indexing.LazilyIndexedArray(_Bounded(name, variable.copy(deep=False)))
    return dataset


class _Bounded(BackendArray):
    def __init__(self, name: object, variable: xr.Variable) -> None:
        self.name, self.variable, self.shape, self.dtype = name, variable, variable.shape, variable.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, index: tuple[slice | int | np.ndarray, ...]) -> np.ndarray:
        require_room(self.name, self.shape, index)
        return self.variable[index].values
