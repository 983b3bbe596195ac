"""Many soundings are transformed in chunks of bounded memory, which the cores share."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats, Integers
from chemda.linalg.kernels import CORES
from chemda.observations.retrievals.eofs import Eofs, transform_in_eofs
from chemda.observations.retrievals.pathways import Retrieval
from chemda.observations.retrievals.transform import USUAL, Modes, Truncation, transform

_CHUNK_VALUES = 60_000  # in a chunk's largest array, so that its work stays in the cache


class ModeRows(NamedTuple):
    """These rows are the modes that were kept, in the order of their soundings."""

    sounding: Integers  # (row,)
    values: Floats  # (row,)
    kernel: Floats  # (row, level), zero on the levels that a sounding lacks
    dofs: Floats  # (row,)


def transform_all(
    pathway: Callable[..., Retrieval],
    arrays: Sequence[Floats],
    truncation: Truncation = USUAL,
    eofs: Eofs | None = None,
    representativeness: bool = False,
) -> ModeRows:
    """Transform many soundings. `arrays` are the pathway's arguments, by sounding, with NaN on absent levels.

    There must be at least one sounding. EOFs need each level to have the same place in every sounding.
    """
    count = len(arrays[0])
    size = max(1, _CHUNK_VALUES // max(array[0].size for array in arrays))

    def rows_from(start: int) -> ModeRows:
        chunk = [array[start : start + size] for array in arrays]
        if (lacking := size - len(chunk[0])) > 0:  # one shape, so one compilation
            chunk = [np.concatenate([array, np.repeat(array[:1], lacking, axis=0)]) for array in chunk]
        modes = jax.device_get(_transform_chunk(chunk, eofs, pathway, truncation, representativeness))
        kept = np.nonzero(modes.kept[: count - start])
        return ModeRows(start + kept[0], modes.values[kept], modes.kernel[kept], modes.dofs[kept])

    first = rows_from(0)  # compiles, before the threads would each do so
    with ThreadPoolExecutor(CORES) as pool:
        others = list(pool.map(rows_from, range(size, count, size)))
    return ModeRows(*map(np.concatenate, zip(first, *others, strict=True)))


@partial(jax.jit, static_argnums=(2, 3, 4))
def _transform_chunk(
    chunk: Sequence[Array],
    eofs: Eofs | None,
    pathway: Callable[..., Retrieval],
    truncation: Truncation,
    representativeness: bool,
) -> Modes:
    def one(*arrays: Array) -> Modes:
        retrieval = pathway(*(jnp.where(jnp.isnan(array), 0.0, array).astype(float) for array in arrays))
        if eofs is None:
            return transform(retrieval, truncation)
        return transform_in_eofs(retrieval, eofs.on(~jnp.isnan(arrays[0])), truncation, representativeness)

    return jax.vmap(one)(*chunk)
