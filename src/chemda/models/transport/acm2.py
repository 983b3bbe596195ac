"""Local and non-local mixing together, after ACM2 (Pleim 2007), implicit in time.

Thermals carry air from the lowest layer straight to each layer of the boundary layer, in proportion to its
mass. As much air sinks back, one layer at a time. With D the air that sinks through a face and E the local
exchange, the tracer that rises through the face below layer k is

    D_k (q_0 - q_k) + E_k (q_{k-1} - q_k).

This is a flux, so mass is conserved, and it vanishes for a uniform mixing ratio. The matrix is that of `mixing`
with a full first column.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.linalg import kernels
from chemda.linalg.kernels import argument
from chemda.linalg.lanes import WIDTH, blocks, full, load, prefetch, store, where
from chemda.linalg.linear_map import LinearMap
from chemda.models.transport.advection import between
from chemda.models.transport.advection_kernels import AHEAD, blend, records
from chemda.models.transport.mixing import VerticalMixing, solved, unmix


class Convection(NamedTuple):
    local: VerticalMixing
    lifted: Array  # (lat + 2, lon + 2), kg of air that thermals take from the lowest layer in the step
    reach: Array  # (lat + 2, lon + 2): the share of the column's air under their top, which is above the lowest layer


def convect(tracer: Array, convection: Convection) -> Array:
    return solved(partial(_undo, convection), solve, tracer, convection)


def _below(convection: Convection) -> Array:
    return jnp.append(0.0, jnp.cumsum(convection.local.shares[:-1]))


def _per_share(convection: Convection) -> Array:
    """Return the kg of air that a layer receives, per share of the column that it holds."""
    return convection.lifted / (convection.reach - convection.local.shares[0])


def _sinking(convection: Convection) -> Array:
    """Return the sinking air D in kg, (layer + 1, lat + 2, lon + 2): all that the layers above each face receive."""
    above = jnp.maximum(convection.reach - _below(convection)[1:-1, None, None], 0.0)
    return jnp.pad(_per_share(convection) * above, ((1, 1), (0, 0), (0, 0)))


def _undo(convection: Convection, tracer: Array) -> Array:
    local, upward = convection.local, _sinking(convection) * (tracer[0] - tracer)
    return unmix(local, tracer) + (jnp.roll(upward, -1, 0) - upward) / (local.shares[:, None, None] * local.mass)


def _reference(tracer: Array, convection: Convection) -> Array:
    """Mix by a tridiagonal solve, with the formula of Sherman and Morrison for the first column."""
    local, sinking = convection.local, _sinking(convection)
    mass, below = local.shares[:, None, None] * local.mass, between(local.exchange, local.record, local.weights)
    above = jnp.roll(below + sinking, -1, 0)
    received = (sinking - jnp.roll(sinking, -1, 0)).at[0].set(0.0)
    diagonal = (mass + below + above + received).at[0].add(local.deposition)
    lower, middle, upper = (jnp.moveaxis(band, 0, -1) for band in (-below, diagonal, -above))
    right = jnp.moveaxis(jnp.stack([mass * tracer, received], axis=-1), 0, -2)
    plain, response = jnp.moveaxis(jax.lax.linalg.tridiagonal_solve(lower, middle, upper, right), (-1, -2), (0, 1))
    return plain + response * plain[0] / (1 - response[0])


def _eliminate(frame: int, start: int, stop: int) -> None:
    """Solve the mixing of blocks of columns by elimination.

    Going down, each layer is written as q_k = p_k + a_k q_{k-1} + c_k q_0; going up, it is solved. The transpose of the
    way up goes down, so it too can share a walk with the coefficients.
    """
    tracer, series = argument(frame, 0).ravel(), argument(frame, 1)
    column_mass, deposition = argument(frame, 2)[0, 0], argument(frame, 3)[0, 0]
    rates, reaches = argument(frame, 4)[0, 0], argument(frame, 5)[0, 0]
    shares, below, settings = argument(frame, 6)[0, 0], argument(frame, 7)[0, 0], argument(frame, 8)[0, 0]
    exchanges, transpose = records(series, settings), settings[3] > 0
    layers, size = len(shares) - 1, len(column_mass)
    own, from_below, from_lowest = np.empty(layers * WIDTH), np.empty(layers * WIDTH), np.empty(layers * WIDTH)
    for column in range(start * WIDTH, stop * WIDTH, WIDTH):
        total, rate, reach = load(column_mass, column, 1.0), load(rates, column, 0.0), load(reaches, column, 0.0)
        air_above, lifted_above, carried, returned = full(0.0), full(0.0), full(0.0), full(0.0)
        sinking_above = full(0.0)
        for layer in range(layers - 1, 0, -1):
            cell, mass, depth = layer * size + column, shares[layer] * total, reach - below[layer]
            prefetch(tracer, cell + AHEAD)
            sinking, exchange = where(depth > 0.0, rate * depth, 0.0), blend(exchanges, cell)
            air, lifted = mass + air_above, (sinking - sinking_above) + lifted_above
            inverse = 1.0 / (air + lifted + exchange)
            passed = (exchange + sinking) * inverse
            amount = load(tracer, cell, 0.0) * (full(1.0) if transpose else mass) + carried
            part = amount * inverse
            store(own, layer * WIDTH, part, WIDTH)
            if transpose:
                store(from_below, layer * WIDTH, passed, WIDTH)
                carried, returned = exchange * part, returned + lifted * part
            else:
                store(from_below, layer * WIDTH, exchange * inverse, WIDTH)
                store(from_lowest, layer * WIDTH, lifted * inverse, WIDTH)
                carried = passed * amount
            air_above, lifted_above, sinking_above = passed * air, passed * lifted, sinking
        mass = shares[0] * total
        amount = load(tracer, column, 0.0) * (full(1.0) if transpose else mass) + carried + returned
        value = lowest = amount / (mass + air_above + load(deposition, column, 0.0))
        store(tracer, column, value * mass if transpose else value, size - column)
        for layer in range(1, layers):
            part = load(own, layer * WIDTH, 0.0)
            if not transpose:
                part = part + load(from_lowest, layer * WIDTH, 0.0) * lowest
            value = part + load(from_below, layer * WIDTH, 0.0) * value
            store(tracer, layer * size + column, value * (shares[layer] * total) if transpose else value, size - column)


def _kernel(tracer: Array, convection: Convection, transpose: bool) -> Array:
    local = convection.local
    settings = jnp.array([local.record, *local.weights, transpose])
    fields = tracer, local.exchange, local.mass, local.deposition, _per_share(convection), convection.reach
    return kernels.call(_eliminate, blocks(local.mass.size), *fields, local.shares, _below(convection), settings)[0]


solve = LinearMap.of_kernel(_kernel, _reference)
