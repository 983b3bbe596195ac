"""Vertical diffusion and dry deposition, implicit in time.

In each column it solves (m + L) q' = m q, where m is the layers' air mass and L exchanges air across
their faces and removes tracer at the ground. That is stable for any step, and conserves mass.
Fields are laid out as in `advection`.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.linalg import kernels
from chemda.linalg.kernels import argument, result
from chemda.linalg.linear_map import LinearMap
from chemda.models.transport.advection import between, planes

_COLUMNS_PER_TILE = 256


class Mixing(NamedTuple):
    exchange: Array  # (time, layer + 1, lat + 2, lon + 2), kg s-1 of air across the face below each layer
    record: Array
    weights: Array
    mass: Array  # (lat + 2, lon + 2), kg, finite everywhere
    deposition: Array  # (lat + 2, lon + 2), kg of air that the ground strips of tracer in the step
    shares: Array  # (layer + 1,): each layer's share of the column's mass, and 1 for the air above


def mix(tracer: Array, mixing: Mixing) -> Array:
    # Differentiating the equation in place of its solver stores no intermediate fields.
    return jax.lax.custom_linear_solve(
        partial(_unmix, mixing),
        tracer,
        solve=lambda _, values: solve(values, mixing),
        transpose_solve=lambda _, values: solve.transposed()(values, mixing),
    )


def _unmix(mixing: Mixing, tracer: Array) -> Array:
    """(m + L) q / m."""
    upward = between(mixing.exchange, mixing.record, mixing.weights) * (jnp.roll(tracer, 1, 0) - tracer)
    loss = (jnp.roll(upward, -1, 0) - upward) / (mixing.shares[:, None, None] * mixing.mass)
    return (tracer + loss).at[0].add(mixing.deposition * tracer[0] / (mixing.shares[0] * mixing.mass))


def _reference(tracer: Array, mixing: Mixing) -> Array:
    mass = mixing.shares[:, None, None] * mixing.mass
    below = between(mixing.exchange, mixing.record, mixing.weights)
    above = jnp.roll(below, -1, 0)
    diagonal = (mass + below + above).at[0].add(mixing.deposition)
    lower, middle, upper, right = (jnp.moveaxis(band, 0, -1) for band in (-below, diagonal, -above, mass * tracer))
    return jnp.moveaxis(jax.lax.linalg.tridiagonal_solve(lower, middle, upper, right[..., None])[..., 0], -1, 0)


def _thomas(frame: int, start: int, stop: int) -> None:
    """The Thomas algorithm, arranged so that it never subtracts. The transpose applies m last, not first."""
    tracer, output, series = argument(frame, 0)[0], result(frame)[0], argument(frame, 1)
    column_mass, deposition = argument(frame, 2)[0, 0], argument(frame, 3)[0, 0]
    shares, settings = argument(frame, 4)[0, 0], argument(frame, 5)[0, 0]
    record, early, late, transpose = int(settings[0]), settings[1], settings[2], settings[3] > 0
    layers = len(shares) - 1
    ratios, solution = np.empty((layers, _COLUMNS_PER_TILE)), np.zeros((layers + 1, _COLUMNS_PER_TILE))
    air_below, tracer_below = np.empty(_COLUMNS_PER_TILE), np.empty(_COLUMNS_PER_TILE)
    for column in range(start, stop, _COLUMNS_PER_TILE):
        width = min(_COLUMNS_PER_TILE, stop - column)
        total, ground, top, new_top = (
            column_mass[column:],
            deposition[column:],
            tracer[layers, column:],
            output[layers, column:],
        )
        for i in range(width):
            air_below[i], tracer_below[i], new_top[i] = ground[i], 0.0, top[i]
        for layer in range(layers):
            first, second = series[record, layer + 1, column:], series[record + 1, layer + 1, column:]
            old, ratio, own, share = tracer[layer, column:], ratios[layer], solution[layer], shares[layer]
            for i in range(width):
                air, exchange = share * total[i] + air_below[i], early * first[i] + late * second[i]
                inverse = 1 / (air + exchange)
                ratio[i], air_below[i] = exchange * inverse, exchange * inverse * air
                own[i] = inverse
            for i in range(width):
                amount = old[i] * (1.0 if transpose else share * total[i]) + tracer_below[i]
                own[i], tracer_below[i] = own[i] * amount, ratio[i] * amount
        for layer in range(layers - 1, -1, -1):
            new, ratio, own, above = output[layer, column:], ratios[layer], solution[layer], solution[layer + 1]
            share = shares[layer]
            for i in range(width):
                value = own[i] + ratio[i] * above[i]
                own[i], new[i] = value, value * (share * total[i] if transpose else 1.0)


def _kernel(tracer: Array, mixing: Mixing, transpose: bool) -> Array:
    settings = jnp.array([mixing.record, *mixing.weights, transpose])
    fields = map(planes, (tracer, mixing.exchange, mixing.mass, mixing.deposition))
    return kernels.call(_thomas, mixing.mass.size, *fields, mixing.shares, settings).reshape(tracer.shape)


solve = LinearMap(partial(_kernel, transpose=False), partial(_kernel, transpose=True), _reference)
