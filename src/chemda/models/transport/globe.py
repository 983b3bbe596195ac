"""The horizontal sweeps of `advection` on the globe, in its layout. The ring of outside cells takes no part.

Rows are periodic. Each takes as many eastward substeps as its wind needs, so the narrow cells near the poles do not
set the time step. Each polar row is one well-mixed cell, as in Lin and Rood (1996). Air that leaves it takes its
upwind slope from the far side of the pole.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.grids.grid import Grid
from chemda.linalg import kernels
from chemda.linalg.linear_map import LinearMap
from chemda.models.transport import globe_kernel
from chemda.models.transport.advection import Horizontal, between, convergence, sweep
from chemda.models.transport.globe_kernel import COURANT_LIMIT
from chemda.models.transport.pressure_fixer import capped

_SUBSTEPS_FROM = 60.0  # degrees of latitude


Swept = tuple[Array, Array]  # the tracer and the air's mass, each (layer, lat, lon)


class Global(NamedTuple):
    flow: Horizontal
    filling: Array  # (2, lat + 2, lon + 2), kg: the eastward and northward air that changes the columns' mass


def most_substeps(grid: Grid) -> tuple[int, ...]:
    """Return the most substeps of each row, with none in the caps.

    With so many, the narrowest row allows as long a step as the equator.
    """
    lat = np.abs(grid.centres[0].ravel()[1:-1])
    most = int(np.ceil(1 / np.cos(np.radians(lat.max()))))
    return 0, *np.where(lat > _SUBSTEPS_FROM, most, 1).tolist(), 0


def moved_air(given: Global, axis: int) -> Array:
    """Return the kg per unit of σ that cross the face before each cell, (layer, lat, lon).

    Axis 0 is eastward, and 1 northward.
    """
    flow = given.flow
    return (between(flow[axis], flow.record, flow.weights) + given.filling[axis])[:-1, 1:-1, 1:-1]


def substeps(flux: Array, mass: Array, diffusion: Array, most: np.ndarray) -> Array:
    """Count the fewest substeps, (layer, lat, 1), in which no cell of a row loses too much of its air at once."""
    leaving = jnp.maximum(jnp.roll(flux, -1, -1), 0) - jnp.minimum(flux, 0)
    share = leaving / jnp.minimum(mass, mass + convergence(flux, -1)) + 2 * diffusion
    needed = jnp.ceil(jax.lax.stop_gradient(share).max(axis=-1, keepdims=True) / COURANT_LIMIT)
    return jnp.clip(needed, 1, np.maximum(most, 1)[:, None])


def _eastward(given: Global, most: tuple[int, ...], now: Swept) -> Swept:
    flux, diffusion = moved_air(given, 0), given.flow.diffusion[0, 1:-1, 1:-1]
    counts = substeps(flux, now[1], diffusion, np.array(most))

    def substep(now: Swept, index: Array) -> tuple[Swept, None]:
        (tracer, mass), share = now, (index < counts) / counts
        faces, after = (mass + jnp.roll(mass, 1, -1)) / 2, mass + share * convergence(flux, -1)
        return (sweep(tracer, after, share * flux, 1 / faces, share * diffusion * faces, -1), after), None

    return jax.lax.scan(substep, now, jnp.arange(max(most)))[0]


def _northward(given: Global, now: Swept) -> Swept:
    (tracer, mass), ring = now, partial(jnp.pad, pad_width=((0, 0), (1, 1), (0, 0)))
    beyond = jnp.roll(tracer, tracer.shape[-1] // 2, -1)
    extended = jnp.concatenate([beyond[:, 1:2], tracer, beyond[:, -2:-1]], axis=1)
    flux, air = ring(moved_air(given, 1)), ring(mass, mode="edge")
    faces, after = (air + jnp.roll(air, 1, 1)) / 2, mass + capped(convergence(flux, 1)[:, 1:-1])
    exchange = given.flow.diffusion[1, :, 1:-1] * faces
    swept = sweep(extended, ring(after, constant_values=jnp.inf), flux, 1 / faces, exchange, 1)
    return capped(swept[:, 1:-1]), after


def in_turn(east: Callable[[Swept], Swept], north: Callable[[Swept], Swept], tracer: Array, given: Global) -> Swept:
    """Make both sweeps in the step's order; return the tracer in its layout, and the air of its inside cells."""
    inside = tracer[:-1, 1:-1, 1:-1]
    start = capped(inside), jnp.broadcast_to(given.flow.mass[1:-1, 1:-1], inside.shape)
    orders = (lambda now: east(north(now))), (lambda now: north(east(now)))
    swept, mass = jax.lax.cond(given.flow.reverse > 0, *orders, start)
    return tracer.at[:-1, 1:-1, 1:-1].set(swept), mass


def _reference(tracer: Array, given: Global, most: tuple[int, ...]) -> Array:
    return in_turn(partial(_eastward, given, most), partial(_northward, given), tracer, given)[0]


def _kernel(tracer: Array, given: Global, most: tuple[int, ...], transpose: bool) -> Array:
    (layers, _, stride), flow = tracer.shape, given.flow
    settings = jnp.array([flow.record, *flow.weights, flow.reverse, stride, transpose])
    fields = tracer, flow.eastward, flow.northward, flow.mass, flow.diffusion, given.filling, np.pad(most, 1)
    return kernels.call(globe_kernel.around_the_globe, layers - 1, *fields, settings)[0]


@cache
def advection_with(most: tuple[int, ...]) -> LinearMap:
    """Build the map that does both sweeps, called as `advection_with(most_substeps(grid))(tracer, given)`."""
    return LinearMap.of_kernel(partial(_kernel, most=most), partial(_reference, most=most))
