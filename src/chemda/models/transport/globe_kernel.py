"""The sweeps of `globe` and their transposes, compiled for the CPU. Layers are flat, with rows `width` apart."""

import numpy as np

from chemda.arrays import Floats
from chemda.linalg.kernels import argument, inlined
from chemda.linalg.lanes import WIDTH, full, load, load_within, store, where
from chemda.models.transport.advection_kernels import (
    Records,
    advance,
    describe_faces,
    empty_window,
    records,
    sweep_layer,
)

COURANT_LIMIT = 0.9
_HALO = 3  # cells that a copy of a row repeats at each end


@inlined
def _even_caps(field: Floats, size: int, width: int) -> None:
    for first in (width + 1, size - 2 * width + 1):
        total = 0.0
        for cell in range(first, first + width - 2):
            total += field[cell]
        for cell in range(first, first + width - 2):
            field[cell] = total / (width - 2)


@inlined
def _move_air(
    series: Records, offset: int, filling: Floats, stride: int, mass: Floats, flux: Floats, new_mass: Floats
) -> None:
    """Fill in the flux along one axis of the layer at `offset`, and the masses after it."""
    first, second, early, late = series
    for cell in range(0, len(filling), WIDTH):
        wind = early * load_within(first, offset + cell) + late * load_within(second, offset + cell)
        store(flux, cell, wind + load(filling, cell, 0.0), len(filling) - cell)
    for cell in range(0, len(filling), WIDTH):
        gained = load_within(flux, cell) - load_within(flux, cell + stride)
        store(new_mass, cell, load_within(mass, cell) + gained, WIDTH)


@inlined
def _wrap(row: Floats, count: int, after: int) -> None:
    """Repeat the ends of a row's copy, which begins at WIDTH, beyond each other."""
    for cell in range(_HALO):
        row[WIDTH - _HALO + cell] = row[WIDTH + count - _HALO + cell]
    for cell in range(after):
        row[WIDTH + count + cell] = row[WIDTH + cell]


@inlined
def _copy(source: Floats, start: int, target: Floats, first: int, count: int) -> None:
    for cell in range(0, count, WIDTH):
        store(target, first + cell, load(source, start + cell, 0.0), count - cell)


@inlined
def _substeps(air: Floats, moved: Floats, count: int, diffusion: float, most: float, lanes: Floats) -> int:
    largest = full(0.0)
    for cell in range(WIDTH, WIDTH + count, WIDTH):
        west, east = load_within(moved, cell), load_within(moved, cell + 1)
        leaving = where(east > 0.0, east, 0.0) - where(west < 0.0, west, 0.0)
        share = leaving / (load_within(air, cell) + where(west < east, west - east, 0.0))
        largest = where(share > largest, share, largest)
    store(lanes, 0, largest, WIDTH)
    highest = 0.0
    for lane in range(WIDTH):
        highest = max(highest, lanes[lane])
    return int(min(max(np.ceil((highest + 2 * diffusion) / COURANT_LIMIT), 1.0), most))


@inlined
def _sweep_row(
    values: Floats, air: Floats, moved: Floats, count: int, diffusion: float, steps: int, transpose: bool
) -> None:
    share = 1.0 / steps
    for step in range(steps):
        done, window = share * (steps - 1 - step if transpose else step), empty_window()
        _wrap(values, count, _HALO)
        for cell in range(WIDTH - 2, WIDTH + count + 2, WIDTH):
            flux = load_within(moved, cell)
            gain, left_gain = flux - load_within(moved, cell + 1), load_within(moved, cell - 1) - flux
            mass = load_within(air, cell) + done * gain
            face = 0.5 * (mass + load_within(air, cell - 1) + done * left_gain)
            value, exchange = load_within(values, cell), (share * diffusion) * face
            window, result = advance(
                window, value, mass + share * gain, share * flux, 1.0 / face, exchange, True, transpose
            )
            store(values, cell - 2, result, WIDTH)


@inlined
def _eastward(
    layer: Floats, mass: Floats, flux: Floats, diffusion: Floats, most: Floats, rows: Floats, transpose: bool
) -> None:
    width = len(layer) // len(most)
    values, air, moved, count = rows[0], rows[1], rows[2], width - 2
    for row in range(2, len(most) - 2):
        first = row * width + 1
        _copy(layer, first, values, WIDTH, count)
        _copy(mass, first, air, WIDTH, count)
        _copy(flux, first, moved, WIDTH, count)
        _wrap(air, count, _HALO)
        _wrap(moved, count, _HALO + 1)
        steps = _substeps(air, moved, count, diffusion[first], most[row], rows[3]) if most[row] > 1 else 1
        _sweep_row(values, air, moved, count, diffusion[first], steps, transpose)
        _copy(values, WIDTH, layer, first, count)


@inlined
def _northward(
    layer: Floats,
    new_mass: Floats,
    flux: Floats,
    faces: Floats,
    width: int,
    saved: Floats,
    transpose: bool,
    series: Records,
    upcoming: int,
) -> None:
    """Make the northward sweep, during which the outside rows stand for the far side of each pole."""
    size, count = len(layer), width - 2
    ends = (1, 2 * width + 1, width + 1), (size - width + 1, size - 3 * width + 1, size - width + 1)
    for side in range(2):
        outside, beside_cap, face = ends[side]
        for column in range(count):
            opposite = column - count // 2 + count * (column < count // 2)
            saved[side, column], faces[0, face + column] = layer[outside + column], 1.0
            layer[outside + column] = 0.0 if transpose else layer[beside_cap + opposite]
    sweep_layer(layer, new_mass, flux, faces, width, False, transpose, series, upcoming)
    for side in range(2):
        outside, beside_cap, _ = ends[side]
        for column in range(count):
            if transpose:
                layer[beside_cap + column - count // 2 + count * (column < count // 2)] += layer[outside + column]
            layer[outside + column] = saved[side, column]


def around_the_globe(frame: int, start: int, stop: int) -> None:
    """Make both horizontal sweeps of the layers from `start` to `stop`."""
    tracer, column_mass, diffusion = argument(frame, 0)[0], argument(frame, 3)[0, 0], argument(frame, 4)[0]
    filling, most, settings = argument(frame, 5)[0], argument(frame, 6)[0, 0], argument(frame, 7)[0, 0]
    series = records(argument(frame, 1), settings), records(argument(frame, 2), settings)
    first, width, transpose, size = int(settings[3]), int(settings[4]), settings[5] > 0, len(column_mass)
    strides, room = (1, width), size + 3 * width + 2 * WIDTH
    flux, faces, mass = np.empty((2, room)), np.empty((2, room)), np.empty((3, room))  # before, between and after
    rows, saved = np.empty((4, width + 4 * WIDTH)), np.empty((2, width))
    for cell in range(size, room):
        flux[0, cell], flux[1, cell], mass[0, cell], mass[1, cell], mass[2, cell] = 0.0, 0.0, np.inf, np.inf, np.inf
    for cell in range(rows.shape[1]):
        rows[0, cell], rows[1, cell], rows[2, cell] = 0.0, np.inf, 0.0
    _copy(column_mass, 0, mass[0], 0, size)
    for index in range(start, stop):
        layer = tracer[index]
        for turn in range(2):
            axis = turn ^ first
            _move_air(series[axis], index * size, filling[axis], strides[axis], mass[turn], flux[axis], mass[turn + 1])
            _even_caps(mass[turn + 1], size, width)
        _even_caps(layer, size, width)
        for turn in (1, 0) if transpose else (0, 1):
            if turn == first:
                _eastward(layer, mass[turn], flux[0], diffusion[0], most, rows, transpose)
            else:
                describe_faces(mass[turn], diffusion[1], width, faces)
                upcoming = (index + 1) * size
                _northward(layer, mass[turn + 1], flux[1], faces, width, saved, transpose, series[1], upcoming)
        _even_caps(layer, size, width)
