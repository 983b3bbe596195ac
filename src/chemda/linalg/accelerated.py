"""A JAX primitive for any function that has a compiled kernel beside its plain form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from chemda.linalg import kernels
from chemda.trees import Numeric


@dataclass(frozen=True)
class Accelerated:
    """A function of arrays that all have the same leading axes, over which both forms must broadcast.

    It returns an array shaped like the first. `fast` runs on the CPU. `plain` is in JAX: it is the
    tested reference, runs on other devices, and gives the derivatives.
    """

    plain: Callable[..., Array]
    fast: Callable[..., Array]

    def __call__(self, *arrays: Numeric) -> Array:
        return _primitive.bind(*(jnp.asarray(array, dtype=float) for array in arrays), rule=self)


def _on_cpu(*arrays: Array, rule: Accelerated) -> Array:
    return (rule.fast if kernels.usable() else rule.plain)(*arrays)


def _tangent(
    primals: Sequence[Array], tangents: Sequence[Array | ad.Zero], *, rule: Accelerated
) -> tuple[Array, Array]:
    return jax.jvp(rule.plain, tuple(primals), tuple(map(ad.instantiate_zeros, tangents)))


def _batch(arrays: Sequence[Array], axes: Sequence[int | None], *, rule: Accelerated) -> tuple[Array, int]:
    size = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    stacks = [
        jnp.broadcast_to(array, (size, *array.shape)) if axis is None else jnp.moveaxis(array, axis, 0)
        for array, axis in zip(arrays, axes, strict=True)
    ]
    return _primitive.bind(*stacks, rule=rule), 0


_primitive = Primitive("chemda_accelerated")
_primitive.def_abstract_eval(lambda first, *others, rule: first)
_primitive.def_impl(jax.jit(_primitive.bind, static_argnames="rule"))
mlir.register_lowering(_primitive, mlir.lower_fun(lambda *arrays, rule: rule.plain(*arrays), multiple_results=False))
mlir.register_lowering(_primitive, mlir.lower_fun(_on_cpu, multiple_results=False), platform="cpu")
ad.primitive_jvps[_primitive] = _tangent
batching.primitive_batchers[_primitive] = _batch
