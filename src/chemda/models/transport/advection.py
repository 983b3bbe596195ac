"""Flux-form advection and horizontal diffusion, linear in the tracer.

One sweep along each axis moves air and tracer together, so tracer mass is conserved and a uniform
mixing ratio stays uniform. The value on a face is the third-order upwind one of Leonard (1979,
QUICKEST), with the Courant number c taken as the air that crosses, over the mean of its two cells:

    q_face = q_up + (1 - c)(2 - c)/6 (q_down - q_up) + (1 - c²)/6 (q_up - q_behind).

Fields are shaped (layer + 1, lat + 2, lon + 2), lowest layer first. The extra layer on top and the
ring around the sides hold the air outside. Those cells have infinite mass, so no sweep changes
them. Their faces carry the plain upwind value, and lend no slope to their neighbours. Entry i of a
flux is the face before cell i.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chemda.linalg import kernels
from chemda.linalg.lanes import blocks
from chemda.linalg.linear_map import LinearMap
from chemda.models.transport import advection_kernels


class Horizontal(NamedTuple):
    """What moves a tracer sideways in one step. Masses are per unit of σ, as if a layer were the column."""

    eastward: Array  # (time, layer + 1, lat + 2, lon + 2), kg s-1
    northward: Array  # the same
    record: Array  # index of the time before the step
    weights: Array  # (2,), s: the step's duration shared between that time and the next
    mass: Array  # (lat + 2, lon + 2), kg, before the step
    diffusion: Array  # (2, lat + 2, lon + 2): K Δt / Δx² on eastward faces, then on northward ones
    reverse: Array  # 1 to sweep northward first; alternating makes the splitting second order


class Vertical(NamedTuple):
    """What moves a tracer up and down in one step, after the horizontal sweeps."""

    upward: Array  # (time, layer + 1, lat + 2, lon + 2), kg s-1, were the column's mass steady
    record: Array
    weights: Array
    mass: Array  # (lat + 2, lon + 2), kg, after the step
    gain: Array  # (lat + 2, lon + 2), kg: what the column gains in the step
    below: Array  # (layer + 1,): share of the column's mass below each face


def between(series: Array, record: Array, weights: Array) -> Array:
    """Return a weighted sum of two successive records."""
    return weights[0] * series[record] + weights[1] * series[record + 1]


def sweep(
    tracer: Array, new_mass: Array, flux: Array, per_face_mass: Array, exchange: Array | float, axis: int
) -> Array:
    """Advect and diffuse a tracer along one axis.

    Faces that wrap around the array touch an outside cell, and carry nothing.
    """
    left, inside, forward = jnp.roll(tracer, 1, axis), per_face_mass > 0, flux > 0
    slope = inside * (tracer - left)
    upwind_slope = inside * jnp.where(forward, jnp.roll(slope, 1, axis), jnp.roll(slope, -1, axis))
    speed = jnp.where(forward, flux, -flux)  # in still air, abs would take its derivative from the other side
    courant = speed * per_face_mass
    correction = speed * (1 - courant) * ((2 - courant) * slope + (1 + courant) * upwind_slope) / 6
    carried = flux * jnp.where(forward, left, tracer) + correction - exchange * slope
    return tracer + (convergence(carried, axis) - tracer * convergence(flux, axis)) / new_mass


def convergence(flux: Array, axis: int) -> Array:
    return flux - jnp.roll(flux, -1, axis)


def _per_face_share(flow: Vertical) -> Array:
    """Return one over the share of the column's air at each face. Zero at the ground and the top."""
    return jnp.pad(2 / (flow.below[2:] - flow.below[:-2]), 1)


def _horizontal(tracer: Array, flow: Horizontal) -> Array:
    def sweeps(order: tuple[int, int], tracer: Array) -> Array:
        mass = flow.mass
        for index in order:
            flux, axis = between((flow.eastward, flow.northward)[index], flow.record, flow.weights), -1 - index
            mass = mass + convergence(flux, axis)
            face_mass = (flow.mass + jnp.roll(flow.mass, 1, axis)) / 2
            exchange = flow.diffusion[index] * jnp.where(jnp.isfinite(face_mass), face_mass, 0.0)
            tracer = sweep(tracer, mass, flux, 1 / face_mass, exchange, axis)
        return tracer

    swept = jax.lax.cond(flow.reverse > 0, partial(sweeps, (1, 0)), partial(sweeps, (0, 1)), tracer)
    return swept.at[-1].set(tracer[-1])


def _vertical(tracer: Array, flow: Vertical) -> Array:
    flux = between(flow.upward, flow.record, flow.weights) - flow.below[:, None, None] * flow.gain
    mass = jnp.pad(jnp.diff(flow.below)[:, None, None] * flow.mass, ((0, 1), (0, 0), (0, 0)), constant_values=jnp.inf)
    return sweep(tracer, mass, flux, _per_face_share(flow)[:, None, None] / flow.mass, 0.0, 0)


def _horizontal_kernel(tracer: Array, flow: Horizontal, transpose: bool) -> Array:
    layers, _, stride = tracer.shape
    settings = jnp.array([flow.record, *flow.weights, flow.reverse, stride, transpose])
    fields = tracer, flow.eastward, flow.northward, flow.mass, flow.diffusion
    return kernels.call(advection_kernels.horizontal, layers - 1, *fields, settings)[0]


def _vertical_kernel(tracer: Array, flow: Vertical, transpose: bool) -> Array:
    settings = jnp.array([flow.record, *flow.weights, transpose])
    fields = tracer, flow.upward, flow.mass, flow.gain, flow.below, _per_face_share(flow)
    return kernels.call(advection_kernels.vertical, blocks(flow.mass.size), *fields, settings)[0]


advect_horizontally = LinearMap.of_kernel(_horizontal_kernel, _horizontal)
advect_vertically = LinearMap.of_kernel(_vertical_kernel, _vertical)
