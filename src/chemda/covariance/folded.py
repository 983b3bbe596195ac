"""The root of a separable correlation on a large global grid that is symmetric about the equator, compiled.

A field is folded into its parts that are even and odd about the equator, which halves the work of Cy^½. Hartley's
transform, the real less the imaginary part of Fourier's, diagonalises each Cx, and one complex FFT gives it for both
parts. A level stays in the cache throughout, with the latitudes of each part in the lanes of vectors.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numba
import numpy as np

from chemda.arrays import Complexes, Floats, Integers
from chemda.covariance.stockham import fft, radices_of
from chemda.linalg.kernels import CORES, inlined
from chemda.linalg.lanes import WIDTH, Lanes, blocks, full, load, load_within, lower_halves, store, upper_halves

_LEVELS_PER_THREAD = 8


@dataclass(frozen=True, eq=False)
class Folded:
    """The square root (Cy^½ ⊗ Hartley) diag(weights), applied to fields folded about the equator.

    A control is shaped (wave, row), with the even parts' rows before the odd ones'.
    """

    matrices: Floats  # (part, control's row, field's row), padded with zeros
    weights: Floats  # (part, wave, row), likewise
    rows: int
    radices: Integers

    @classmethod
    def of(cls, meridional: Floats, zonal: Floats) -> "Folded":
        """Fold the meridional root (lat, lat) and the factors (lat, wave), whose waves are in an FFT's order."""
        rows, columns = zonal.shape
        even, odd, identity = (rows + 1) // 2, rows // 2, np.eye(rows)
        parts = (identity + identity[::-1])[:even], (identity - identity[::-1])[:odd]
        width = WIDTH * blocks(even)
        matrices, weights = np.zeros((2, width, width)), np.zeros((2, columns, width))
        for matrix, weight, part in zip(matrices, weights, parts, strict=True):
            own = slice(len(part))
            matrix[own, own] = part / np.linalg.norm(part, axis=1, keepdims=True) @ meridional[own].T
            weight[:, own] = zonal[own].T / np.sqrt(columns)
        return cls(matrices, weights, rows, radices_of(columns))

    def apply(self, controls: Floats) -> Floats:
        return self._run(controls, self.matrices, False)

    def transpose(self, fields: Floats) -> Floats:
        return self._run(fields, np.ascontiguousarray(self.matrices.swapaxes(1, 2)), True)

    def _run(self, block: Floats, matrices: Floats, transpose: bool) -> Floats:
        columns = self.weights.shape[1]
        given = np.require(block, float, ["C", "W"]).reshape(-1, self.rows * columns)
        turns = np.exp((2j if transpose else -2j) * np.pi * np.arange(columns) / columns)
        result, threads = np.empty_like(given), max(min(CORES, len(given) // _LEVELS_PER_THREAD), 1)
        settings = matrices.reshape(2, -1), self.weights.reshape(2, -1), self.radices, turns, transpose
        own, *others = zip(np.array_split(given, threads), np.array_split(result, threads), strict=True)
        helping = [_helpers(os.getpid()).submit(_compiled(), *part, *settings) for part in others]
        _compiled()(*own, *settings)
        for future in helping:
            future.result()
        return result.reshape(block.shape)


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Return the pool of threads that share the levels.

    It is kept, as a new thread takes about as long to reach a free core as its share of the work does. A forked
    `process` inherits no threads, and so needs a pool of its own.
    """
    return ThreadPoolExecutor(CORES - 1)


@cache
def _compiled() -> Callable[..., None]:
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(_levels)
    except RuntimeError:  # there is no folder to keep it in
        return numba.njit(nogil=True, error_model="numpy")(_levels)


def _levels(
    given: Floats,
    result: Floats,
    matrices: Floats,
    weights: Floats,
    radices: Integers,
    turns: Complexes,
    transpose: bool,
) -> None:
    columns = len(turns)
    rows, width = given.shape[1] // columns, weights.shape[1] // columns
    # Each holds the even and the odd part, which the FFT takes as real and imaginary, shaped (column, lane).
    first, second = _aligned(8 * -(-columns // 8) * width), _aligned(8 * -(-columns // 8) * width)
    near = _aligned(width * width)
    near[:] = matrices
    for level in range(len(given)):
        if transpose:
            _fold(given[level], second, rows, columns, width)
            _reflect(second, first, columns, width)
            spectrum, spare = fft(first, second, radices, turns, width)
            _mix(spectrum, spare, near, (rows + 1) // 2, width)
            _weigh(result[level], spare, weights, rows, width, True)
        else:
            _weigh(given[level], first, weights, rows, width, False)
            _mix(first, second, near, (rows + 1) // 2, width)
            spectrum, spare = fft(second, first, radices, turns, width)
            _reflect(spectrum, spare, columns, width)
            _unfold(spare, result[level], rows, columns, width)


@inlined
def _aligned(length: int) -> Floats:
    """Allocate zeros for two parts, placed so that no vector straddles two lines of the cache."""
    values = np.zeros(2 * length + WIDTH)
    skipped = -np.int64(values.ctypes.data // 8) % WIDTH
    return values[skipped : skipped + 2 * length].reshape(2, length)


@inlined
def _weigh(control: Floats, parts: Floats, weights: Floats, rows: int, width: int, transpose: bool) -> None:
    """Multiply a control by the weights into its even and odd parts; or, transposed, the parts into a control."""
    for part in range(2):
        first, count = part * ((rows + 1) // 2), (rows + 1 - part) // 2
        values, factors = parts[part], weights[part]
        for wave in range(len(factors) // width):
            for lane in range(0, width, WIDTH):
                own, at = wave * rows + first + lane, wave * width + lane
                if transpose:
                    store(control, own, load_within(values, at) * load_within(factors, at), count - lane)
                else:
                    store(values, at, load(control, own, 0.0) * load_within(factors, at), WIDTH)


@inlined
def _mix(source: Floats, target: Floats, matrices: Floats, used: int, width: int) -> None:
    """Multiply the even and the odd part by their meridional matrices, eight columns at a time."""
    for part in range(2):
        values, matrix, results = source[part], matrices[part], target[part]
        for start in range(0, len(values), 8 * width):
            v = values[start : start + 8 * width].reshape(8, width)
            for lane in range(0, width, WIDTH):
                a = b = c = d = e = f = g = h = full(0.0)
                for signed_row in range(used):
                    row = np.uint64(signed_row)  # which spares the check for an index from the end
                    m = load_within(matrix, signed_row * width + lane)
                    a, b, c, d = a + m * v[0, row], b + m * v[1, row], c + m * v[2, row], d + m * v[3, row]
                    e, f, g, h = e + m * v[4, row], f + m * v[5, row], g + m * v[6, row], h + m * v[7, row]
                for column, sums in enumerate((a, b, c, d, e, f, g, h)):
                    store(results, start + column * width + lane, sums, WIDTH)


@inlined
def _transposed(square: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    """Transpose a matrix whose rows are eight vectors, by three perfect shuffles."""
    for _ in range(3):
        a, b, c, d, e, f, g, h = square
        top = lower_halves(a, e), upper_halves(a, e), lower_halves(b, f), upper_halves(b, f)
        bottom = lower_halves(c, g), upper_halves(c, g), lower_halves(d, h), upper_halves(d, h)
        square = top + bottom
    return square


@inlined
def _square(values: Floats, first: int, stride: int) -> tuple[Lanes, ...]:
    """Load eight vectors that lie `stride` apart, and transpose them."""
    a, b = load(values, first, 0.0), load(values, first + stride, 0.0)
    c, d = load(values, first + 2 * stride, 0.0), load(values, first + 3 * stride, 0.0)
    e, f = load(values, first + 4 * stride, 0.0), load(values, first + 5 * stride, 0.0)
    return _transposed((a, b, c, d, e, f, load(values, first + 6 * stride, 0.0), load(values, first + 7 * stride, 0.0)))


@inlined
def _reflect(source: Floats, target: Floats, columns: int, width: int) -> None:
    """Turn the FFT of even + i odd into the Hartley transforms of their sum and difference.

    This map is its own transpose.
    """
    first, second, to_first, to_second = source[0], source[1], target[0], target[1]
    for column in range(columns):
        for lane in range(0, width, WIDTH):
            here, mirrored = column * width + lane, (columns - column if column else 0) * width + lane
            store(to_first, here, load_within(first, here) + load_within(second, mirrored), WIDTH)
            store(to_second, here, load_within(first, mirrored) - load_within(second, here), WIDTH)


@inlined
def _unfold(halves: Floats, field: Floats, rows: int, columns: int, width: int) -> None:
    """Join two hemispheres, each shaped (column, row from its pole), into one field.

    An equator belongs to the south.
    """
    for half in range(2):
        values, count, first, step = halves[half], (rows + 1 - half) // 2, half * (rows - 1), 1 - 2 * half
        for lane in range(0, count, WIDTH):
            for column in range(0, columns, WIDTH):
                for row, lanes in enumerate(_square(values, column * width + lane, width), lane):
                    if row < count:
                        store(field, (first + step * row) * columns + column, lanes, columns - column)


@inlined
def _fold(field: Floats, halves: Floats, rows: int, columns: int, width: int) -> None:
    """Split a field into its two hemispheres, as the transpose of `_unfold`.

    Each hemisphere is read as an array of its own, beyond which lie zeros.
    """
    equator = (rows + 1) // 2 * columns
    for half in range(2):
        values, own = halves[half], field[equator:] if half else field[:equator]
        first, step = half * (len(own) - columns), (1 - 2 * half) * columns
        for lane in range(0, width, WIDTH):
            for start in range(0, columns, WIDTH):
                for column, lanes in enumerate(_square(own, first + lane * step + start, step), start):
                    if column < columns:
                        store(values, column * width + lane, lanes, WIDTH)
