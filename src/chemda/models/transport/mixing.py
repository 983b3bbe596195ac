"""Vertical diffusion and dry deposition, implicit in time.

In each column it solves (m + L) q' = m q, where m is the layers' air mass and L exchanges air across
their faces and removes tracer at the ground. That is stable for any step, and conserves mass.
Fields are laid out as in `advection`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.linalg import kernels
from chemda.linalg.kernels import argument
from chemda.linalg.lanes import WIDTH, blocks, full, load, prefetch, store
from chemda.linalg.linear_map import LinearMap
from chemda.models.transport.advection import between
from chemda.models.transport.advection_kernels import AHEAD, blend, records


class VerticalMixing(NamedTuple):
    exchange: Array  # (time, layer + 1, lat + 2, lon + 2), kg s-1 of air across the face below each layer
    record: Array
    weights: Array
    mass: Array  # (lat + 2, lon + 2), kg, finite everywhere
    deposition: Array  # (lat + 2, lon + 2), kg of air that the ground strips of tracer in the step
    shares: Array  # (layer + 1,): each layer's share of the column's mass, and 1 for the air above


def solved(undo: Callable[[Array], Array], inverse: LinearMap, tracer: Array, air: object) -> Array:
    """Apply the inverse of `undo`. Differentiating the equation in place of its solver stores no fields."""
    return jax.lax.custom_linear_solve(
        undo, tracer, lambda _, values: inverse(values, air), lambda _, values: inverse.transposed()(values, air)
    )


def mix(tracer: Array, mixing: VerticalMixing) -> Array:
    return solved(partial(unmix, mixing), solve, tracer, mixing)


def unmix(mixing: VerticalMixing, tracer: Array) -> Array:
    """Undo a step of mixing, by applying (m + L) / m."""
    upward = between(mixing.exchange, mixing.record, mixing.weights) * (jnp.roll(tracer, 1, 0) - tracer)
    loss = (jnp.roll(upward, -1, 0) - upward) / (mixing.shares[:, None, None] * mixing.mass)
    return (tracer + loss).at[0].add(mixing.deposition * tracer[0] / (mixing.shares[0] * mixing.mass))


def _reference(tracer: Array, mixing: VerticalMixing) -> Array:
    mass = mixing.shares[:, None, None] * mixing.mass
    below = between(mixing.exchange, mixing.record, mixing.weights)
    above = jnp.roll(below, -1, 0)
    diagonal = (mass + below + above).at[0].add(mixing.deposition)
    lower, middle, upper, right = (jnp.moveaxis(band, 0, -1) for band in (-below, diagonal, -above, mass * tracer))
    return jnp.moveaxis(jax.lax.linalg.tridiagonal_solve(lower, middle, upper, right[..., None])[..., 0], -1, 0)


def _thomas(frame: int, start: int, stop: int) -> None:
    """Mix blocks of columns by the Thomas algorithm, arranged so that it never subtracts.

    The transpose applies m last, not first.
    """
    tracer, series = argument(frame, 0).ravel(), argument(frame, 1)
    column_mass, deposition = argument(frame, 2)[0, 0], argument(frame, 3)[0, 0]
    shares, settings = argument(frame, 4)[0, 0], argument(frame, 5)[0, 0]
    exchanges, transpose = records(series, settings), settings[3] > 0
    layers, size = len(shares) - 1, len(column_mass)
    ratios, partial_solution = np.empty(layers * WIDTH), np.empty(layers * WIDTH)
    for column in range(start * WIDTH, stop * WIDTH, WIDTH):
        total = load(column_mass, column, 1.0)
        air_below, tracer_below, value = load(deposition, column, 0.0), full(0.0), full(0.0)
        for layer in range(layers):
            cell, mass = layer * size + column, shares[layer] * total
            prefetch(tracer, cell + AHEAD)
            air, exchange = mass + air_below, blend(exchanges, cell + size)
            amount = load(tracer, cell, 0.0) * (full(1.0) if transpose else mass) + tracer_below
            inverse = 1.0 / (air + exchange)
            ratio = exchange * inverse
            air_below, tracer_below = ratio * air, ratio * amount
            store(ratios, layer * WIDTH, ratio, WIDTH)
            store(partial_solution, layer * WIDTH, amount * inverse, WIDTH)
        for layer in range(layers - 1, -1, -1):
            value = load(partial_solution, layer * WIDTH, 0.0) + load(ratios, layer * WIDTH, 0.0) * value
            result = value * (shares[layer] * total) if transpose else value
            store(tracer, layer * size + column, result, size - column)


def _kernel(tracer: Array, mixing: VerticalMixing, transpose: bool) -> Array:
    settings = jnp.array([mixing.record, *mixing.weights, transpose])
    fields = tracer, mixing.exchange, mixing.mass, mixing.deposition
    return kernels.call(_thomas, blocks(mixing.mass.size), *fields, mixing.shares, settings)[0]


solve = LinearMap.of_kernel(_kernel, _reference)
