"""First-order loss inside the domain, and fresh air in the cells outside it.

The product of the tracer and its surviving share is the one term whose derivative needs the
trajectory. Left to XLA, its adjoint takes four passes over the field; here it takes one.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from chemda.linalg import kernels
from chemda.linalg.kernels import argument
from chemda.linalg.lanes import WIDTH, full, load, store, where
from chemda.linalg.linear_map import LinearMap

# The linear map takes a tracer, and two numbers for each layer, shaped (layer, 1, 2): the value outside,
# and a multiple of a second tracer to add inside. Its coefficients are the surviving share and that tracer.
Pair = tuple[Array, Any]


def renew(tracer: Array, surviving: Array, outside: Array | float) -> Array:
    """Apply the loss inside the domain, and refill the cells outside it.

    `outside` is one value, or a field whose outside cells are taken.
    """
    if jnp.ndim(outside):
        return jnp.where(_inside(tracer), tracer * surviving, outside)
    return _renew(tracer, surviving, jnp.asarray(outside, float))


@jax.custom_jvp
def _renew(tracer: Array, surviving: Array, outside: Array) -> Array:
    return _apply(tracer, outside, 0.0, surviving, None)


@partial(_renew.defjvp, symbolic_zeros=True)
def _tangent(primals: tuple[Array, ...], tangents: tuple[Array | SymbolicZero, ...]) -> tuple[Array, Array]:
    tracer, surviving, _ = primals
    change, multiple, outside = (jnp.zeros(one.shape) if isinstance(one, SymbolicZero) else one for one in tangents)
    second = None if isinstance(tangents[1], SymbolicZero) else tracer
    return _renew(*primals), _apply(change, outside, multiple, surviving, second)


def _apply(tracer: Array, outside: Array, multiple: Array | float, surviving: Array, second: Array | None) -> Array:
    numbers = jnp.broadcast_to(jnp.array([outside, multiple]), (len(tracer), 1, 2))
    return linear_renewal((tracer, numbers), (surviving, second))[0]


def _inside(tracer: Array) -> np.ndarray:
    inside = np.zeros(tracer.shape, bool)
    inside[:-1, 1:-1, 1:-1] = True
    return inside


def _reference(values: Pair, coefficients: Pair) -> Pair:
    (tracer, numbers), (surviving, second) = values, coefficients
    added = 0.0 if second is None else numbers[..., 1:] * second
    return jnp.where(_inside(tracer), surviving * tracer + added, numbers[..., :1]), numbers


def _layers(frame: int, start: int, stop: int) -> None:
    tracer, numbers, inside = argument(frame, 0)[0], argument(frame, 1)[0], argument(frame, 2)[0]
    second, settings = argument(frame, 3)[0], argument(frame, 4)[0, 0]
    surviving, adds, transpose = settings[0], settings[1] > 0, settings[2] > 0
    sums = np.empty(2 * WIDTH)
    for layer in range(start, stop):
        values, flags, other = tracer[layer], inside[int(layer == len(tracer) - 1)], second[layer * adds]
        outside, multiple, sum_outside, product = numbers[layer, 0], numbers[layer, 1], full(0.0), full(0.0)
        for cell in range(0, len(values), WIDTH):
            value, within = load(values, cell, 0.0), load(flags, cell, 0.0) > 0.0
            added = load(other, cell, 0.0) if adds else full(0.0)
            if transpose:
                sum_outside = sum_outside + where(within, 0.0, value)
                product = product + where(within, value * added, 0.0)
                store(values, cell, where(within, surviving * value, 0.0), WIDTH)
            else:
                store(values, cell, where(within, surviving * value + multiple * added, outside), WIDTH)
        store(sums, 0, sum_outside, WIDTH)
        store(sums, WIDTH, product, WIDTH)
        for lane in range(2 * WIDTH):
            numbers[layer, lane // WIDTH] += sums[lane]


def _kernel(values: Pair, coefficients: Pair, transpose: bool) -> tuple[Array, ...]:
    (tracer, numbers), (surviving, second) = values, coefficients
    settings = jnp.array([surviving, second is not None, transpose])
    others = _inside(tracer)[-2:], np.zeros(1) if second is None else second, settings
    return kernels.call(_layers, len(tracer), tracer, numbers, *others, written=2)


linear_renewal: LinearMap = LinearMap.of_kernel(_kernel, _reference)
