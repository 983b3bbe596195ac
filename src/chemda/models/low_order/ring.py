"""Lorenz's winds and the tracers that they carry, by the classical Runge-Kutta scheme.

Haussaire and Bocquet (2015), Eqs. 2-4 and 15. Wind m lies between tracer cells m - 1 and m.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats
from chemda.linalg import kernels
from chemda.linalg.accelerated import Accelerated
from chemda.linalg.kernels import argument, inlined
from chemda.linalg.lanes import WIDTH, load, store, where
from chemda.linalg.lanes import load_within as _at
from chemda.trees import Numeric

_VALUES_IN_CACHE = 2_000


class RingRates(NamedTuple):
    """The rates of the ring's equations, in Lorenz's units.

    The last two treat the tracers as layers, from the ground up.
    """

    alpha: Numeric = 1.0
    beta: Numeric = 1.0
    scavenging: Numeric = 0.0
    mixing: Numeric = 0.0  # exchange between neighbouring layers
    shear: Numeric = 0.0  # how much of the wind each layer adds to that of the layer below


def advance(fields: Array, sources: Array, rates: RingRates, time_step: float, steps: int = 1) -> Array:
    """Advance the wind and its tracers by some Runge-Kutta steps.

    `fields` is (1 + tracer, point), the wind first. `sources` holds its forcing F and their emissions.
    """
    fields = jnp.asarray(fields, dtype=float)
    settings = jnp.array([[*rates, time_step]], dtype=float)
    if steps == 1:
        return STEP(fields, sources, settings)
    return jax.lax.fori_loop(0, steps, lambda _, now: STEP(now, sources, settings), fields)


def _tendency(fields: Array, sources: Array, rates: RingRates) -> Array:
    wind, tracers = fields[..., :1, :], fields[..., 1:, :]
    advection = (jnp.roll(wind, -1, -1) - jnp.roll(wind, 2, -1)) * jnp.roll(wind, 1, -1)
    acceleration = rates.alpha * (rates.beta * advection - wind + sources[..., :1, :] / rates.beta)
    layers = np.arange(tracers.shape[-2])
    speed = wind * (1 + rates.shear * layers[:, None])
    flux = speed * jnp.where(speed >= 0, jnp.roll(tracers, 1, -1), tracers)
    below, above = (tracers[..., np.clip(layers + shift, 0, len(layers) - 1), :] for shift in (-1, 1))
    exchange = rates.mixing * (below + above - 2 * tracers)
    change = flux - jnp.roll(flux, -1, -1) - rates.scavenging * tracers + exchange + sources[..., 1:, :]
    return jnp.concatenate([acceleration, change], axis=-2)


def _plain(fields: Array, sources: Array, settings: Array) -> Array:
    *values, length = jnp.split(settings, settings.shape[-1], axis=-1)
    rates = RingRates(*values)
    first = _tendency(fields, sources, rates)
    second = _tendency(fields + length / 2 * first, sources, rates)
    third = _tendency(fields + length / 2 * second, sources, rates)
    fourth = _tendency(fields + length * third, sources, rates)
    return fields + length / 6 * (first + 2 * second + 2 * third + fourth)


def _fast(*arrays: Array) -> Array:
    rings = [array.reshape(-1, array.shape[-2], 1, array.shape[-1]) for array in arrays]
    return kernels.call(_kernel, len(rings[0]), *rings)[0].reshape(arrays[0].shape)


STEP = Accelerated(_plain, _fast)


def _kernel(frame: int, start: int, stop: int) -> None:
    shaped, settings = argument(frame, 0), argument(frame, 2)
    fields, sources, (_, rows, points) = shaped.ravel(), argument(frame, 1).ravel(), shaped.shape
    # Three padded copies of some rings: a stage reads one, writes the next stage's, and adds to the total.
    width = WIDTH * (-(-points // WIDTH) + 2)
    group = max(1, min(stop - start, _VALUES_IN_CACHE // (3 * rows * width)))
    copy = group * rows * width
    scratch = np.zeros(3 * copy)
    for first in range(start, stop, group):
        rings = min(group, stop - first)
        for row in range(rings * rows):
            for point in range(0, points, WIDTH):
                values = load(fields, (first * rows + row) * points + point, 0.0)
                store(scratch, row * width + WIDTH + point, values, WIDTH)
                store(scratch, 2 * copy + row * width + WIDTH + point, values, WIDTH)
        for stage in range(4):
            now, later = copy * (stage % 2) + WIDTH, copy * (1 - stage % 2) + WIDTH
            for row in range(now, now + rings * rows * width, width):
                scratch[row - 2], scratch[row - 1] = scratch[row + points - 2], scratch[row + points - 1]
                scratch[row + points] = scratch[row]
            for ring in range(rings):
                alpha, beta, scavenging, mixing, shear, length = _settings(settings, first + ring)
                reach, weight = length * (1.0 if stage == 2 else 0.5), length * (1 / 3 if 0 < stage < 3 else 1 / 6)
                for row in range(rows):
                    below, above = width * (row > 1), width * (row < rows - 1)
                    for point in range(0, points, WIDTH):
                        padded = (ring * rows + row) * width + point
                        at, stored = now + padded, ((first + ring) * rows + row) * points + point
                        west, here, east = _at(scratch, at - 1), _at(scratch, at), _at(scratch, at + 1)
                        source = load(sources, stored, 0.0)
                        if row == 0:
                            slope = alpha * (beta * (east - _at(scratch, at - 2)) * west - here + source * (1 / beta))
                        else:
                            entering, leaving = _at(scratch, at - row * width), _at(scratch, at - row * width + 1)
                            flow = entering * where(entering < 0, here, west) - leaving * where(leaving < 0, east, here)
                            exchange = mixing * (_at(scratch, at - below) + _at(scratch, at + above) - 2 * here)
                            slope = (1 + shear * (row - 1)) * flow - scavenging * here + exchange + source
                        total = _at(scratch, 2 * copy + WIDTH + padded) + weight * slope
                        if stage == 3:
                            store(fields, stored, total, points - point)
                        else:
                            store(scratch, 2 * copy + WIDTH + padded, total, WIDTH)
                            store(scratch, later + padded, load(fields, stored, 0.0) + reach * slope, WIDTH)


@inlined
def _settings(settings: Floats, ring: int) -> tuple[float, ...]:
    values = settings[ring, 0]
    return values[0], values[1], values[2], values[3], values[4], values[5]
