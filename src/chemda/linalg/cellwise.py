"""Applying a JAX function of scalars to every cell of some fields, as one compiled kernel."""

from collections.abc import Callable, Sequence
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.linalg import kernels
from chemda.linalg.accelerated import Accelerated
from chemda.linalg.kernels import argument, run_at
from chemda.linalg.vector_code import CELLS, VectorCode
from chemda.trees import Numeric

Function = Callable[..., Sequence[Numeric]]


def cellwise(function: Function, *fields: Numeric, compiled: bool = True) -> list[Array]:
    """Apply `function(*scalars)` in each cell of fields that broadcast together.

    It may return no more scalars than it takes. Its code is kept for as long as the process lives, under the function's
    hash.
    """
    rule, results = _rule(function, len(fields))
    stacked = jnp.stack(jnp.broadcast_arrays(*(jnp.asarray(field, dtype=float) for field in fields)))
    rows = (rule if compiled else rule.plain)(stacked.reshape(len(fields), -1))
    return [row.reshape(stacked.shape[1:]) for row in rows[:results]]


@cache
def _rule(function: Function, count: int) -> tuple[Accelerated, int]:
    """Build a function's plain and compiled forms, and count its results.

    Both forms map (..., field, cell) to the same shape, with the results in place of the first fields.
    """
    results = len(jax.eval_shape(function, *np.zeros(count)))
    code = cache(lambda: VectorCode(function, count))

    def plain(fields: Array) -> Array:
        rows = jnp.moveaxis(fields, -2, 0)
        updated = jnp.stack(jax.vmap(function)(*rows.reshape(count, -1))).reshape(results, *rows.shape[1:])
        return jnp.moveaxis(jnp.concatenate([updated, rows[results:]]), 0, -2)

    def fast(fields: Array) -> Array:
        rows = jnp.moveaxis(fields, -2, 0)
        cells = rows[0].size
        padded = jnp.pad(rows.reshape(count, 1, cells), ((0, 0), (0, 0), (0, -cells % CELLS)), mode="edge")
        (updated,) = kernels.call(_kernel, padded.shape[2] // CELLS, padded, np.array([code().address]))
        return jnp.moveaxis(updated[..., :cells].reshape(rows.shape), 0, -2)

    return Accelerated(plain, fast), results


def _kernel(frame: int, start: int, stop: int) -> None:
    fields, address = argument(frame, 0), int(argument(frame, 1)[0, 0, 0])
    for block in range(start, stop):
        run_at(address, np.int64(fields.ctypes.data) + 8 * CELLS * block, fields.shape[2], 0)
