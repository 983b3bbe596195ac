"""A limited sweep, its tangent and its adjoint, compiled for the CPU. Flat neighbours lie `stride` apart."""

import numpy as np

from chemda.arrays import Floats
from chemda.linalg.kernels import argument, inlined
from chemda.linalg.lanes import WIDTH, Lanes, load, store, where

FORWARD, TANGENT, ADJOINT = range(3)
# Slopes of the size of rounding errors must not steer the limiter, or its derivative would be noise.
NOISE, TINY = 1e-9, 1e-100

Air = tuple[Floats, Floats, Floats]  # the flux, exchange and mass of a `SweepAir`


@inlined
def _size(value: Lanes) -> Lanes:
    return where(value > 0.0, value, 0.0 - value)


@inlined
def _slopes(field: Floats, face: int, stride: int, forward: Lanes) -> tuple[Lanes, Lanes]:
    """Return the slopes across the next face upwind, and across this one."""
    left, right = load(field, face - stride, 0.0), load(field, face, 0.0)
    behind = where(forward, left - load(field, face - 2 * stride, 0.0), load(field, face + stride, 0.0) - right)
    return behind, right - left


@inlined
def _weights(tracer: Floats, air: Air, face: int, stride: int, mode: int) -> tuple[Lanes, Lanes]:
    """Return what the face carries beyond the upwind value, per unit of each of `_slopes`."""
    fluxes, exchanges, masses = air
    flux, exchange = load(fluxes, face, 0.0), load(exchanges, face, 0.0)
    left, right = load(masses, face - stride, np.inf), load(masses, face, np.inf)
    forward = flux > 0.0
    leaving = where(forward, 0.0 - load(fluxes, face - stride, 0.0), load(fluxes, face + stride, 0.0))
    mixed = exchange + where(forward, load(exchanges, face - stride, 0.0), load(exchanges, face + stride, 0.0))
    courant = _size(flux) / (where(forward, left, right) - where(leaving > 0.0, leaving, 0.0) - mixed)
    far = where(forward, load(masses, face - 2 * stride, np.inf), load(masses, face + stride, np.inf))
    behind, across = _slopes(tracer, face, stride, forward)
    weight = where(left + right + far < np.inf, where(behind * across > 0.0, 1.5 * _size(flux), 0.0), 0.0)
    behind, across, floor = _size(behind), _size(across), NOISE * _size(load(tracer, face, 0.0)) + TINY
    first, second = (2.0 - courant) * behind + floor, (1.0 + courant) * across + floor
    inverse = 1.0 / (first + second - floor)
    weight = weight * (1.0 - courant) * inverse
    if mode == FORWARD:
        return 0.0 * weight, weight * behind - exchange
    return weight * across * (second * inverse), weight * behind * (first * inverse) - exchange


@inlined
def _per_new_mass(air: Air, cell: int, stride: int) -> Lanes:
    return 1.0 / (load(air[2], cell, np.inf) + load(air[0], cell, 0.0) - load(air[0], cell + stride, 0.0))


def limited_sweep(frame: int, start: int, stop: int) -> None:
    """Make a limited sweep, or its tangent or adjoint.

    The arguments are the values to replace, the tracer that sets the limiter, the air, and the stride and mode.
    """
    values, tracer = argument(frame, 0).ravel(), argument(frame, 1).ravel()
    air = argument(frame, 2).ravel(), argument(frame, 3).ravel(), argument(frame, 4).ravel()
    stride, mode = int(argument(frame, 5)[0, 0, 0]), int(argument(frame, 5)[0, 0, 1])
    # Forward, a face gives to its two cells. The adjoint gives to its slope and to those of the faces beside it.
    own, earlier, later = np.empty(len(values)), np.empty(len(values)), np.empty(len(values) * (mode == ADJOINT))
    for face in range(0, len(values), WIDTH):
        flux = load(air[0], face, 0.0)
        forward = flux > 0.0
        inward, outward = where(forward, flux, 0.0), where(forward, 0.0, flux)
        by_behind, by_across = _weights(tracer, air, face, stride, mode)
        if mode == ADJOINT:
            left = load(values, face - stride, 0.0) * _per_new_mass(air, face - stride, stride)
            right = load(values, face, 0.0) * _per_new_mass(air, face, stride)
            store(own, face, by_across * (right - left) - inward * right - outward * left, WIDTH)
            store(earlier, face, where(forward, by_behind * (right - left), 0.0), WIDTH)
            store(later, face, where(forward, 0.0, by_behind * (right - left)), WIDTH)
        else:
            behind, across = _slopes(values, face, stride, forward)
            carried = by_behind * behind + by_across * across
            store(own, face, carried - inward * across, WIDTH)
            store(earlier, face, 0.0 - carried - outward * across, WIDTH)
    for cell in range(0, len(values), WIDTH):
        gain = load(own, cell, 0.0) + load(earlier, cell + stride, 0.0)
        if mode == ADJOINT:
            onward = load(own, cell + stride, 0.0) + load(earlier, cell + 2 * stride, 0.0) + load(later, cell, 0.0)
            gain = gain + load(later, cell - stride, 0.0) - onward
        else:
            gain = gain * _per_new_mass(air, cell, stride)
        store(values, cell, load(values, cell, 0.0) + gain, WIDTH)
