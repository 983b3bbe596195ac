"""A complex FFT of many sequences at once, in the lanes of vectors, for use inside the kernel of `folded`.

NumPy's and SciPy's take several times as long on such short sequences, and cannot be called from a kernel. Arrays are
shaped (2, entry × width): the real parts, then the imaginary ones. Numba's cache of `folded` does not notice edits
here, so delete it after one.
"""

import numpy as np

from chemda.arrays import Complexes, Floats, Integers
from chemda.linalg.kernels import inlined
from chemda.linalg.lanes import WIDTH, Lanes, full, load_within, store

_Parts = tuple[Floats, Floats, Floats, Floats]  # the real and imaginary parts of the source, and of the target


def radices_of(count: int) -> Integers:
    radices = []
    for radix in (4, *range(2, count + 1)):
        while count % radix == 0:
            radices.append(radix)
            count //= radix
    return np.array(radices)


@inlined
def fft(source: Floats, target: Floats, radices: Integers, turns: Complexes, width: int) -> tuple[Floats, Floats]:
    """Take a Stockham FFT between two arrays; return the one with the result, and then the other.

    `turns` are the powers of the root of unity, whose sign gives the direction.
    """
    stride = 1
    for radix in radices:
        arrays = source[0], source[1], target[0], target[1]
        if radix == 4:
            _fours(arrays, turns, stride, stride * width)
        elif radix == 3:
            _threes(arrays, turns, stride, stride * width)
        else:
            _any(arrays, turns, stride, stride * width, radix)
        source, target, stride = target, source, stride * radix
    return source, target


@inlined
def _turned(x: Lanes, y: Lanes, turn: complex) -> tuple[Lanes, Lanes]:
    return x * turn.real - y * turn.imag, x * turn.imag + y * turn.real


@inlined
def _fours(arrays: _Parts, turns: Complexes, stride: int, run: int) -> None:
    real, imaginary, to_real, to_imaginary = arrays
    groups, sign = len(turns) // (4 * stride), turns[len(turns) // 4].imag
    for group in range(groups):
        first, second, third = turns[group * stride], turns[2 * group * stride], turns[3 * group * stride]
        for at in range(group * run, (group + 1) * run, WIDTH):
            b, c, d = at + groups * run, at + 2 * groups * run, at + 3 * groups * run
            ax, bx, cx, dx = load_within(real, at), load_within(real, b), load_within(real, c), load_within(real, d)
            ay, by = load_within(imaginary, at), load_within(imaginary, b)
            cy, dy = load_within(imaginary, c), load_within(imaginary, d)
            px, py, qx, qy, rx, ry = ax + cx, ay + cy, bx + dx, by + dy, ax - cx, ay - cy
            sx, sy = (dy - by) * sign, (bx - dx) * sign
            results = (
                (px + qx, py + qy),
                _turned(rx + sx, ry + sy, first),
                _turned(px - qx, py - qy, second),
                _turned(rx - sx, ry - sy, third),
            )
            for output in range(4):
                store(to_real, at + (3 * group + output) * run, results[output][0], WIDTH)
                store(to_imaginary, at + (3 * group + output) * run, results[output][1], WIDTH)


@inlined
def _threes(arrays: _Parts, turns: Complexes, stride: int, run: int) -> None:
    real, imaginary, to_real, to_imaginary = arrays
    groups, sine = len(turns) // (3 * stride), turns[len(turns) // 3].imag
    for group in range(groups):
        first, second = turns[group * stride], turns[2 * group * stride]
        for at in range(group * run, (group + 1) * run, WIDTH):
            b, c = at + groups * run, at + 2 * groups * run
            ax, bx, cx = load_within(real, at), load_within(real, b), load_within(real, c)
            ay, by, cy = load_within(imaginary, at), load_within(imaginary, b), load_within(imaginary, c)
            px, py, sx, sy = bx + cx, by + cy, (cy - by) * sine, (bx - cx) * sine
            rx, ry = ax - px * 0.5, ay - py * 0.5
            results = (ax + px, ay + py), _turned(rx + sx, ry + sy, first), _turned(rx - sx, ry - sy, second)
            for output in range(3):
                store(to_real, at + (2 * group + output) * run, results[output][0], WIDTH)
                store(to_imaginary, at + (2 * group + output) * run, results[output][1], WIDTH)


@inlined
def _any(arrays: _Parts, turns: Complexes, stride: int, run: int, radix: int) -> None:
    real, imaginary, to_real, to_imaginary = arrays
    groups = len(turns) // (radix * stride)
    for result in range(groups * radix):
        group, output = divmod(result, radix)
        for place in range(group, groups * radix, groups):
            turn = turns[place * output * stride % len(turns)]
            for lane in range(0, run, WIDTH):
                at, first = result * run + lane, place == group
                x, y = _turned(load_within(real, place * run + lane), load_within(imaginary, place * run + lane), turn)
                store(to_real, at, x + (full(0.0) if first else load_within(to_real, at)), WIDTH)
                store(to_imaginary, at, y + (full(0.0) if first else load_within(to_imaginary, at)), WIDTH)
