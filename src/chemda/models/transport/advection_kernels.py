"""The sweeps of `advection` and their transposes, compiled for the CPU.

A sweep works on a flat piece of the field that fits in the cache, with neighbours `stride` apart.
Every inner loop counts from zero over slices made outside it; otherwise Numba guards against
negative indices and the loop is not vectorised.
"""

import numpy as np

from chemda.arrays import Floats
from chemda.linalg.kernels import argument, compiled, result

COLUMNS_PER_TILE = 128


@compiled
def _weights(flux: float, left_mass: float, right_mass: float, diffusion: float) -> tuple[float, float, float]:
    """What a face carries per unit of tracer difference across the face before, itself, and the next."""
    inside = left_mass + right_mass < np.inf
    courant = abs(flux) / (left_mass if flux > 0 else right_mass)
    scale = abs(flux) * (1 - courant) * (1 / 6) if inside else 0.0
    exchange = diffusion * (left_mass if left_mass < right_mass else right_mass) if inside else 0.0
    far = scale * (1 + courant)
    return (far if flux > 0 else 0.0), scale * (2 - courant) - exchange, (0.0 if flux > 0 else far)


@compiled
def _sweep(
    tracer: Floats, output: Floats, mass: Floats, flux: Floats, diffusion: Floats, stride: int, work: Floats
) -> None:
    size = len(tracer)
    carried = work[0]
    for face in (stride, size - stride):  # the first and last faces have no room for the full stencil
        left, right, air, into = tracer[face - stride :], tracer[face:], flux[face:], carried[face:]
        for i in range(stride):
            into[i] = max(air[i], 0.0) * left[i] + min(air[i], 0.0) * right[i]

    face = 2 * stride
    left, right, ahead = tracer[stride:], tracer[face:], tracer[face + stride :]
    left_mass, right_mass = mass[stride:], mass[face:]
    air, number, into = flux[face:], diffusion[face:], carried[face:]
    for i in range(size - 3 * stride):
        before, across, after = _weights(air[i], left_mass[i], right_mass[i], number[i])
        here, there = left[i], right[i]
        slopes = before * (here - tracer[i]) + across * (there - here) + after * (ahead[i] - there)
        into[i] = air[i] * (here if air[i] > 0 else there) + slopes

    air_in, air_out, carried_in, carried_out = flux[stride:], flux[face:], carried[stride:], carried[face:]
    new = output[stride:]
    for i in range(size - 2 * stride):
        gained = air_in[i] - air_out[i]
        new[i] = left[i] + (carried_in[i] - carried_out[i] - left[i] * gained) / (left_mass[i] + gained)
    copy(tracer[:stride], output)
    copy(tracer[size - stride :], output[size - stride :])


@compiled
def _sweep_transposed(
    adjoint: Floats, output: Floats, mass: Floats, flux: Floats, diffusion: Floats, stride: int, work: Floats
) -> None:
    """A sweep changes the tracer only through its differences across faces, so their adjoint comes first."""
    size = len(adjoint)
    per_mass, slope, far = work[0], work[1], work[2]
    for row in (per_mass, slope, far):
        row[: 2 * stride] = 0.0
        row[size - stride : size + stride] = 0.0

    face = 2 * stride
    old, left, left_mass = adjoint[stride:], per_mass[stride:], mass[stride:]
    air_in, air = flux[stride:], flux[face:]
    for i in range(size - 2 * stride):
        left[i] = old[i] / (left_mass[i] + (air_in[i] - air[i]))

    right, right_mass, number = per_mass[face:], mass[face:], diffusion[face:]
    own, neighbour = slope[face:], far[face:]
    for i in range(size - 3 * stride):
        before, across, after = _weights(air[i], left_mass[i], right_mass[i], number[i])
        here, there = left[i], right[i]
        own[i] = across * (there - here) - air[i] * (there if air[i] > 0 else here)
        neighbour[i] = (before + after) * (there - here)

    # The upwind side of a face decides which of its neighbours it drew on.
    own, from_next = slope[stride:], far[face:]
    for i in range(size - 2 * stride):
        own[i] += from_next[i] if air[i] > 0 else 0.0
    own, from_last = slope[face:], far[stride:]
    for i in range(size - 2 * stride):
        own[i] += 0.0 if air_in[i] > 0 else from_last[i]
    for face in (stride, size - stride):
        left, right, air, own = per_mass[face - stride :], per_mass[face:], flux[face:], slope[face:]
        for i in range(stride):
            own[i] -= max(air[i], 0.0) * right[i] + min(air[i], 0.0) * left[i]

    following = slope[stride:]
    for i in range(size):
        output[i] = adjoint[i] + (slope[i] - following[i])


@compiled
def copy(source: Floats, target: Floats) -> None:
    """Several times faster than assigning to a slice, which Numba does not vectorise."""
    for i in range(len(source)):
        target[i] = source[i]


@compiled
def blend(first: Floats, second: Floats, weights: Floats, target: Floats) -> None:
    early, late = weights[0], weights[1]
    for i in range(len(target)):
        target[i] = early * first[i] + late * second[i]


def horizontal(frame: int, start: int, stop: int) -> None:
    """Both horizontal sweeps of the layers from `start` to `stop`."""
    tracer, output = argument(frame, 0)[0], result(frame)[0]
    series = argument(frame, 1), argument(frame, 2)
    mass, diffusion, settings = argument(frame, 3)[0, 0], argument(frame, 4)[0], argument(frame, 5)[0, 0]
    record, weights, first, transpose = int(settings[0]), settings[1:3], int(settings[3]), settings[5]
    second, strides, size = 1 - first, (1, int(settings[4])), len(mass)
    flux, work = np.empty((2, size)), np.empty((3, size + strides[1]))
    halfway, halfway_mass = np.empty(size), mass.copy()
    for layer in range(start, stop):
        if layer == len(tracer) - 1:
            copy(tracer[layer], output[layer])
            continue
        for axis in range(2):
            blend(series[axis][record, layer], series[axis][record + 1, layer], weights, flux[axis])
        air_in, air_out = flux[first], flux[first, strides[first] :]
        for i in range(len(air_out)):
            halfway_mass[i] = mass[i] + (air_in[i] - air_out[i])
        early = (mass, flux[first], diffusion[first], strides[first], work)
        late = (halfway_mass, flux[second], diffusion[second], strides[second], work)
        if transpose:
            _sweep_transposed(tracer[layer], halfway, *late)
            _sweep_transposed(halfway, output[layer], *early)
        else:
            _sweep(tracer[layer], halfway, *early)
            _sweep(halfway, output[layer], *late)


def vertical(frame: int, start: int, stop: int) -> None:
    """The vertical sweep of the columns from `start` to `stop`, a tile at a time."""
    tracer, output, series = argument(frame, 0)[0], result(frame)[0], argument(frame, 1)
    column_mass, column_gain = argument(frame, 2)[0, 0], argument(frame, 3)[0, 0]
    below, settings = argument(frame, 4)[0, 0], argument(frame, 5)[0, 0]
    record, early, late, transpose = int(settings[0]), settings[1], settings[2], settings[3]
    faces = len(below)
    room = (faces + 1) * COLUMNS_PER_TILE
    old, new, mass, flux = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    work, no_diffusion = np.empty((3, room + COLUMNS_PER_TILE)), np.zeros(room)
    for column in range(start, stop, COLUMNS_PER_TILE):
        width = min(COLUMNS_PER_TILE, stop - column)
        end, size = column + width, (faces + 1) * width
        total, gain = column_mass[column:], column_gain[column:]
        # Row 0 of the tile lies under the ground, and row k + 1 is layer k.
        for face in range(faces):
            row = (face + 1) * width
            first, second = series[record, face, column:], series[record + 1, face, column:]
            source, values, air, share = tracer[face, column:], old[row:], flux[row:], below[face]
            for i in range(width):
                air[i] = early * first[i] + late * second[i] - share * gain[i]
                values[i] = source[i]
        for face in range(1, faces):
            air_in, air_out, into = flux[face * width :], flux[(face + 1) * width :], mass[face * width :]
            share = below[face] - below[face - 1]
            for i in range(width):
                into[i] = share * total[i] + (air_out[i] - air_in[i])
        mass[:width] = np.inf
        mass[size - width : size] = np.inf
        if transpose:
            old[:width] = 0.0
            _sweep_transposed(old[:size], new, mass, flux, no_diffusion, width, work)
            for i in range(width):
                new[width + i] += new[i]
        else:
            copy(old[width : 2 * width], old)
            _sweep(old[:size], new, mass, flux, no_diffusion, width, work)
        for face in range(faces):
            copy(new[(face + 1) * width : (face + 2) * width], output[face, column:end])
