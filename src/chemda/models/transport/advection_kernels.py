"""The sweeps of `advection` and their transposes, compiled for the CPU.

A sweep walks along its axis, reads each cell once, and finishes the cell two behind it. What it
must remember travels with it as a `window`. Lanes lie across the walk, except eastward, where
they lie along it and "the previous cell" is a shift by one lane.
"""

from typing import Any

import numpy as np

from chemda.arrays import Floats
from chemda.linalg.kernels import argument, inlined
from chemda.linalg.lanes import WIDTH, Lanes, full, load, prefetch, shifted, store, where

AHEAD = 3 * WIDTH  # how far ahead a walk up the columns fetches

Records = tuple[Floats, Floats, float, float]
Window = tuple[Lanes, ...]


@inlined
def records(series: Floats, settings: Floats) -> Records:
    """The two records around the step, flat, and their weights. They come first in `settings`."""
    record = int(settings[0])
    return series[record].ravel(), series[record + 1].ravel(), settings[1], settings[2]


@inlined
def blend(both: Records, cell: int, ahead: int) -> Lanes:
    first, second, early, late = both
    if ahead:
        prefetch(first, cell + ahead)
        prefetch(second, cell + ahead)
    return early * load(first, cell, 0.0) + late * load(second, cell, 0.0)


@inlined
def _empty_window() -> Window:
    zero, outside = full(0.0), full(np.inf)
    return outside, zero, zero, zero, zero, zero, zero, outside, outside


@inlined
def _advance(
    window: Window, value: Lanes, mass: Lanes, flux: Lanes, flux_out: Lanes, diffusion: Lanes, along: bool, transpose: bool
) -> tuple[Window, Lanes]:
    """Take in a cell and the face before it. Return the new window and the new value two cells back."""

    def previous(slot: int, current: Lanes) -> Any:
        return shifted(window[slot], current) if along else window[slot]

    left_mass, left, new_mass = previous(0, mass), previous(1, value), mass + (flux - flux_out)
    forward, inside = flux > 0.0, left_mass + mass < np.inf
    inward = where(forward, flux, 0.0)
    outward, speed = flux - inward, where(forward, flux, 0.0 - flux)
    courant = speed / where(forward, left_mass, mass)
    scale = where(inside, speed * (1.0 - courant) * (1 / 6), 0.0)
    # What the face carries per unit of slope across itself, the face before it, and the face after.
    across = where(inside, scale * (2.0 - courant) - diffusion * where(left_mass < mass, left_mass, mass), 0.0)
    before = where(forward, scale * (1.0 + courant), 0.0)
    after = where(forward, 0.0, scale * (1.0 + courant))

    if transpose:  # the forward sweep works through slopes, so their adjoints come first
        per_mass, open_face = value / new_mass, where(inside, 1.0, 0.0)
        left_per_mass = previous(3, per_mass)
        carried = per_mass - left_per_mass
        onward = after * carried
        slope = across * carried - inward * per_mass - outward * left_per_mass + open_face * previous(4, onward)
        left_slope = previous(5, slope) + where(previous(7, open_face) > 0.0, before * carried, 0.0)
        result = previous(2, left) + (previous(6, left_slope) - left_slope)
        return (mass, value, left, per_mass, onward, slope, left_slope, open_face, mass), result

    step = value - left
    slope = where(inside, step, 0.0)
    carried, late = before * previous(3, slope) + across * slope, previous(4, after) * slope
    gain = carried - inward * step
    left_gain, left_new_mass = previous(5, gain) + late - carried - outward * step, previous(7, new_mass)
    result = previous(2, left) + (previous(6, left_gain) - late) / previous(8, left_new_mass)
    return (mass, value, left, slope, after, gain, left_gain, new_mass, left_new_mass), result


@inlined
def _sweep_layer(
    layer: Floats,
    offset: int,
    column_mass: Floats,
    diffusion: Floats,
    fluxes: Records,
    stride: int,
    other_fluxes: Records,
    other_stride: int,
    second: bool,
    along: bool,
    transpose: bool,
) -> None:
    """One sweep of a flat layer that starts at `offset`. The `second` sees the air that the other moved."""
    size = len(layer)
    for first in range(0, stride, WIDTH):
        window, flux_out = _empty_window(), full(0.0)
        for cell in range(first, size + 2 * stride, WIDTH if along else stride):
            prefetch(layer, cell + size)
            at, mass = offset + cell, load(column_mass, cell, np.inf)
            if second:
                mass = mass + (blend(other_fluxes, at, 0) - blend(other_fluxes, at + other_stride, 0))
            last, flux_out = flux_out, blend(fluxes, at + stride, size)
            flux = shifted(last, flux_out) if along else last
            value, number = load(layer, cell, 0.0), load(diffusion, cell, 0.0)
            if not along and cell + stride >= size:  # the next faces belong to the layer above
                flux_out = full(0.0)
            window, result = _advance(window, value, mass, flux, flux_out, number, along, transpose)
            store(layer, cell - 2 * stride, result, WIDTH if along else stride - first)


def horizontal(frame: int, start: int, stop: int) -> None:
    """Both horizontal sweeps of the layers from `start` to `stop`."""
    tracer, mass, diffusion = argument(frame, 0)[0], argument(frame, 3)[0, 0], argument(frame, 4)[0]
    settings = argument(frame, 5)[0, 0]
    eastward, northward = records(argument(frame, 1), settings), records(argument(frame, 2), settings)
    reverse, width, transpose = settings[3] > 0, int(settings[4]), settings[5] > 0
    for index in range(start, stop):
        layer, offset = tracer[index], index * len(mass)
        for second in (transpose, not transpose):
            if second == reverse:
                _sweep_layer(layer, offset, mass, diffusion[0], eastward, 1, northward, width, second, True, transpose)
            else:
                _sweep_layer(layer, offset, mass, diffusion[1], northward, width, eastward, 1, second, False, transpose)


def vertical(frame: int, start: int, stop: int) -> None:
    """The vertical sweep of the blocks of columns from `start` to `stop`."""
    tracer, column_mass, column_gain = argument(frame, 0).ravel(), argument(frame, 2)[0, 0], argument(frame, 3)[0, 0]
    below, settings = argument(frame, 4)[0, 0], argument(frame, 5)[0, 0]
    upward, transpose = records(argument(frame, 1), settings), settings[3] > 0
    layers, size, zero = len(below) - 1, len(column_mass), full(0.0)
    for column in range(start * WIDTH, stop * WIDTH, WIDTH):
        total, gain = load(column_mass, column, np.inf), load(column_gain, column, 0.0)
        window, flux = _empty_window(), zero
        for layer in range(layers + 3):
            cell, flux_out, mass = layer * size + column, zero, full(np.inf)
            if layer < layers:
                flux_out = blend(upward, cell + size, AHEAD) - below[layer + 1] * gain
                mass = (below[layer + 1] - below[layer]) * total + (flux_out - flux)
            prefetch(tracer, cell + AHEAD)
            window, result = _advance(window, load(tracer, cell, 0.0), mass, flux, flux_out, zero, False, transpose)
            if layer >= 2:
                store(tracer, cell - 2 * size, result, size - column)
            flux = flux_out
