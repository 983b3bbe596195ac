"""The sweeps of `advection` and their transposes, compiled for the CPU.

A sweep walks along its axis, reads each cell once, and finishes the cell two behind it. What it
must remember travels with it as a `window`. Lanes lie across the walk, except eastward, where
they lie along it and "the previous cell" is a shift by one lane.
"""

import numpy as np

from chemda.arrays import Floats
from chemda.linalg.kernels import argument, inlined
from chemda.linalg.lanes import WIDTH, Lanes, full, load, load_within, prefetch, shifted, store, where

AHEAD = 3 * WIDTH  # how far ahead a walk up the columns fetches

Records = tuple[Floats, Floats, float, float]
Window = tuple[Lanes, ...]


@inlined
def records(series: Floats, settings: Floats) -> Records:
    """Return the two records around the step, flat, and their weights. They come first in `settings`."""
    record = int(settings[0])
    return series[record].ravel(), series[record + 1].ravel(), settings[1], settings[2]


@inlined
def blend(both: Records, cell: int) -> Lanes:
    """Load the weighted records, on a walk up the columns."""
    first, second, early, late = both
    prefetch(first, cell + AHEAD)
    prefetch(second, cell + AHEAD)
    return early * load(first, cell, 0.0) + late * load(second, cell, 0.0)


@inlined
def advance(
    window: Window,
    value: Lanes,
    new_mass: Lanes,
    flux: Lanes,
    per_face_mass: Lanes,
    exchange: Lanes,
    along: bool,
    transpose: bool,
) -> tuple[Window, Lanes]:
    """Take in a cell and the face before it. Return the new window and the new value two cells back.

    `previous(slot, current)` is the last cell's value of `current`, which the window keeps at `slot`.
    A face changes its two cells and, through the slopes, one more on each side, so a cell's gain is
    built up over three calls.
    """

    def previous(slot: int, current: Lanes) -> Lanes:
        return shifted(window[slot], current) if along else window[slot]

    forward, inside, left = flux > 0.0, per_face_mass > 0.0, previous(0, value)
    inward = where(forward, flux, 0.0)
    outward = flux - inward
    speed = inward - outward
    courant, sixth = speed * per_face_mass, where(inside, speed * (1 / 6), 0.0)
    # What the face carries per unit of slope across itself, the face before it, and the face after.
    across, far = sixth * (2.0 + courant * (courant - 3.0)) - exchange, sixth * (1.0 - courant * courant)
    before, after = where(forward, far, 0.0), where(forward, 0.0, far)

    if transpose:  # the forward sweep works through slopes, so their adjoints come first
        per_mass = value / new_mass
        left_per_mass = previous(2, per_mass)
        carried = per_mass - left_per_mass
        onward = after * carried
        slope = across * carried - inward * per_mass - outward * left_per_mass + where(inside, previous(3, onward), 0.0)
        left_slope = previous(4, slope) + where(previous(6, per_face_mass) > 0.0, before * carried, 0.0)
        result = previous(1, left) + (previous(5, left_slope) - left_slope)
        return (value, left, per_mass, onward, slope, left_slope, per_face_mass, per_face_mass), result

    step, per_mass = value - left, 1.0 / new_mass
    slope = where(inside, step, 0.0)
    carried, late = before * previous(2, slope) + across * slope, previous(3, after) * slope
    gain, left_per_mass = carried - inward * step, previous(6, per_mass)
    left_gain = previous(4, gain) + (late - outward * step) - carried
    result = previous(1, left) + (previous(5, left_gain) - late) * previous(7, left_per_mass)
    return (value, left, slope, after, gain, left_gain, per_mass, left_per_mass), result


@inlined
def empty_window() -> Window:
    zero = full(0.0)
    return zero, zero, zero, zero, zero, zero, zero, zero


@inlined
def sweep_layer(
    layer: Floats,
    new_mass: Floats,
    flux: Floats,
    faces: Floats,
    stride: int,
    along: bool,
    transpose: bool,
    series: Records,
    upcoming: int,
) -> None:
    """Sweep a flat layer whose neighbours lie `stride` apart. The other arrays run on past its end.

    Meanwhile fetch the next layer, and its records from `upcoming` on, so that memory and arithmetic overlap.
    """
    per_face_mass, exchange, fetched = faces[0], faces[1], 0
    for first in range(0, stride, WIDTH):
        window = empty_window()
        for cell in range(first, len(layer) + 2 * stride, WIDTH if along else stride):
            prefetch(series[0], upcoming + fetched)
            prefetch(series[1], upcoming + fetched)
            if along:
                prefetch(layer, len(layer) + fetched)
            fetched += WIDTH
            window, result = advance(
                window,
                load(layer, cell, 0.0),
                load_within(new_mass, cell),
                load_within(flux, cell),
                load_within(per_face_mass, cell),
                load_within(exchange, cell),
                along,
                transpose,
            )
            store(layer, cell - 2 * stride, result, WIDTH if along else stride - first)


@inlined
def _move_air(
    series: Records, offset: int, size: int, stride: int, mass: Floats, flux: Floats, new_mass: Floats
) -> None:
    """Fill in the flux along one axis of the layer at `offset`, and the masses after it."""
    first, second, early, late = series
    for cell in range(0, size, WIDTH):
        # The last vector may read on into the next layer. There is always one: the air above the top.
        store(flux, cell, early * load_within(first, offset + cell) + late * load_within(second, offset + cell), WIDTH)
    for cell in range(0, size, WIDTH):
        gained = load_within(flux, cell) - load_within(flux, cell + stride)
        store(new_mass, cell, load(mass, cell, np.inf) + gained, WIDTH)


@inlined
def describe_faces(mass: Floats, diffusion: Floats, stride: int, faces: Floats) -> None:
    """Fill in one over the air at each face, and the air that diffusion exchanges. Both are zero on the boundary."""
    per_face_mass, exchange = faces[0], faces[1]
    for cell in range(0, len(per_face_mass), WIDTH):
        air = (load(mass, cell, np.inf) + load(mass, cell - stride, np.inf)) * 0.5
        store(per_face_mass, cell, 1.0 / air, WIDTH)
        store(exchange, cell, where(air < np.inf, load(diffusion, cell, 0.0) * air, 0.0), WIDTH)


def horizontal(frame: int, start: int, stop: int) -> None:
    """Make both horizontal sweeps of the layers from `start` to `stop`."""
    tracer, mass = argument(frame, 0)[0], argument(frame, 3)[0, 0]
    diffusion, settings = argument(frame, 4)[0], argument(frame, 5)[0, 0]
    series = records(argument(frame, 1), settings), records(argument(frame, 2), settings)
    first, width, transpose, size = int(settings[3]), int(settings[4]), settings[5] > 0, len(mass)
    second, strides, room = 1 - first, (1, width), size + 3 * width + 2 * WIDTH
    flux, new_mass, faces = np.empty((2, room)), np.empty((2, room)), np.empty((2, 2, room))
    for axis in range(2):
        describe_faces(mass, diffusion[axis], strides[axis], faces[axis])
    for cell in range(size, room):
        for axis in range(2):
            flux[axis, cell], new_mass[axis, cell] = 0.0, np.inf
    for layer in range(start, stop):
        _move_air(series[first], layer * size, size, strides[first], mass, flux[first], new_mass[first])
        _move_air(series[second], layer * size, size, strides[second], new_mass[first], flux[second], new_mass[second])
        values, upcoming = tracer[layer], (layer + 1) * size
        for axis in (second, first) if transpose else (first, second):
            if axis == 0:
                sweep_layer(values, new_mass[0], flux[0], faces[0], 1, True, transpose, series[0], upcoming)
            else:
                sweep_layer(values, new_mass[1], flux[1], faces[1], width, False, transpose, series[1], upcoming)


def vertical(frame: int, start: int, stop: int) -> None:
    """Make the vertical sweep of the blocks of columns from `start` to `stop`."""
    tracer, column_mass, column_gain = argument(frame, 0).ravel(), argument(frame, 2)[0, 0], argument(frame, 3)[0, 0]
    below, per_face_share, settings = argument(frame, 4)[0, 0], argument(frame, 5)[0, 0], argument(frame, 6)[0, 0]
    upward, transpose = records(argument(frame, 1), settings), settings[3] > 0
    layers, size, zero = len(below) - 1, len(column_mass), full(0.0)
    for column in range(start * WIDTH, stop * WIDTH, WIDTH):
        total, gain = load(column_mass, column, np.inf), load(column_gain, column, 0.0)
        window, flux, per_total = empty_window(), zero, 1.0 / total
        for layer in range(layers + 3):
            cell, flux_out, mass, per_face_mass = layer * size + column, zero, full(np.inf), zero
            if layer < layers:
                flux_out = blend(upward, cell + size) - below[layer + 1] * gain
                mass, per_face_mass = (below[layer + 1] - below[layer]) * total, per_face_share[layer] * per_total
            prefetch(tracer, cell + AHEAD)
            window, result = advance(window, load(tracer, cell, 0.0), mass, flux, per_face_mass, zero, False, transpose)
            if layer >= 2:
                store(tracer, cell - 2 * size, result, size - column)
            flux = flux_out
