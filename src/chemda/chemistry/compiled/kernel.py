"""The kernel that integrates from time 0 to 1 under error control. Each cell has its own steps."""

import numba
import numpy as np

from chemda.arrays import Floats, Integers
from chemda.chemistry.compiled import steps
from chemda.chemistry.compiled.pointers import Pointer, after, as_lanes, as_numbers, first
from chemda.chemistry.compiled.tables import ERROR, SOLUTION
from chemda.chemistry.compiled.work import Sparse, Work, apart, copy, fill, vector
from chemda.linalg.kernels import argument, inlined
from chemda.linalg.lanes import WIDTH, Lanes, full, where

FORWARD, TANGENT, ADJOINT = range(3)
_TIME, _LENGTH, _ACCEPTED, _EXCESS, _CLOCK_ROWS = range(5)
_FIRST_CAPACITY = 64  # steps that the adjoint can remember


@inlined
def _larger(left: Lanes, right: Lanes) -> Lanes:
    return where(left > right, left, right)


@inlined
def _excess(work: Work, record: Pointer, relative: float, absolute: float) -> Lanes:
    """Return the mean square of the errors over their tolerances. It leaves the step's increment in `point`."""
    steps.combine(work, work.point, record, SOLUTION)
    steps.combine(work, work.point_change, record, ERROR)
    total = full(0.0)
    for index in range(work.species):
        old, new = record[index], record[index] + work.point[index]
        size = _larger(_larger(old, 0.0 - old), _larger(new, 0.0 - new))
        ratio = work.point_change[index] / (absolute + relative * size)
        total = total + ratio * ratio
    return total / work.species


@apart
def _control(clock: Pointer, settings: Floats) -> tuple[bool, bool]:
    """Accept or reject each cell's step, and choose its next. Says whether any moved, and whether any goes on."""
    order, safety, least_growth, most_growth, least_step = settings[4:9]
    numbers, moved, unfinished = as_numbers(clock), False, False
    for lane in range(WIDTH):
        time, length = numbers[_TIME * WIDTH + lane], numbers[_LENGTH * WIDTH + lane]
        excess = numbers[_EXCESS * WIDTH + lane]
        good = length > 0 and excess <= 1
        if good:
            time = 1.0 if length >= 1 - time else time + length
        growth = safety * excess ** (-0.5 / order)
        length *= min(growth, most_growth) if growth > least_growth else least_growth
        length = min(length, 1 - time) if length > least_step and time + length > time else 0.0
        numbers[_TIME * WIDTH + lane], numbers[_LENGTH * WIDTH + lane] = time, length
        numbers[_ACCEPTED * WIDTH + lane] = 1.0 if good else 0.0
        moved, unfinished = moved or good, unfinished or length > 0
    return moved, unfinished


@numba.njit(inline="always")  # each level of calls costs seconds to compile
def _integrate(work: Work, clock: Pointer, tape: Pointer, capacity: int, settings: Floats) -> bool:
    """Integrate a block of cells into the first rows of `direction`; return False if the tape is too short."""
    mode, relative, absolute = settings[:3]
    count, size = work.species, (work.stages + 1) * (work.species + 1) + _CLOCK_ROWS
    record, recorded = tape, 0
    copy(record, work.inputs, count)
    copy(work.step_change, work.direction, count)
    record[count], work.step_change[count] = full(1.0), full(0.0)
    clock[_TIME], clock[_LENGTH] = full(0.0), full(settings[9])
    for _ in range(int(settings[10])):
        time, length = clock[_TIME], clock[_LENGTH]
        steps.forward(work, record, time, length)
        clock[_EXCESS] = _excess(work, record, relative, absolute)
        moved, unfinished = _control(clock, settings)
        if moved:
            accepted, start = clock[_ACCEPTED], record
            if mode == TANGENT:
                steps.tangent(work, record, time, length, accepted)
                steps.combine(work, work.point, record, SOLUTION)
            elif mode == ADJOINT:
                record, recorded = after(record, size), recorded + 1
                if recorded == capacity:
                    return False
                # A rejected step may have overflowed, and zero times that would not be zero.
                for row in range(count + 1, size - _CLOCK_ROWS):
                    start[row] = where(accepted > 0.0, start[row], 0.0)
                stamp = vector(work, start, work.stages + 1)
                stamp[_TIME], stamp[_ACCEPTED] = time, accepted
                stamp[_LENGTH] = where(accepted > 0.0, length, settings[8])
                record[count] = full(1.0)
            for index in range(count):
                record[index] = start[index] + where(accepted > 0.0, work.point[index], 0.0)
        if not unfinished:
            break
    rows, result = work.terms[work.reactions], work.step_change
    fill(work.direction, rows, 0.0)
    for index in range(recorded - 1, -1, -1):
        start = after(tape, index * size)
        stamp = vector(work, start, work.stages + 1)
        steps.adjoint(work, start, stamp[_TIME], stamp[_LENGTH], stamp[_ACCEPTED])
    copy(work.direction, record if mode == FORWARD else result, count)
    for row in range(rows if mode == ADJOINT else count):
        work.direction[row] = where(clock[_TIME] < 1.0, np.nan, work.direction[row])
    return True


@apart
def _gather(rows: Pointer, field: Floats, count: int, block: int) -> None:
    """Copy a block of cells into lanes. Lanes beyond the last cell repeat it."""
    numbers = as_numbers(rows)
    for row in range(count):
        for lane in range(WIDTH):
            numbers[row * WIDTH + lane] = field[row, min(block * WIDTH + lane, field.shape[1] - 1)]


@apart
def _table(frame: int, index: int) -> Floats:
    return argument(frame, 4 + index)[0, 0]


@apart
def _blocks(frame: int, start: int, stop: int, capacity: int, indices: list[Integers], memory: Floats) -> int:
    """Integrate blocks of cells; return the first for which the tape was too short, or else `stop`."""
    values, inputs, settings = argument(frame, 0)[0], argument(frame, 1)[0], argument(frame, 2)[0, 0]
    tableau, rows, reactions = argument(frame, 3)[0], len(inputs), len(indices[0]) - 1
    count, stages = indices[0][0] // 2, len(tableau)
    free = as_lanes(after(first(memory), -(np.int64(memory.ctypes.data) // 8) % WIDTH))
    matrix = after(free, 2 * rows)
    rates = after(matrix, len(indices[5]))
    point = after(rates, 4 * reactions)
    clock = after(point, (stages + 3) * (count + 1))
    work = Work(
        count,
        reactions,
        stages,
        settings[3],
        first(tableau),
        first(indices[0]),
        first(indices[1]),
        Sparse(len(indices[2]) // 3, first(indices[2]), first(_table(frame, 2))),
        Sparse(len(indices[3]) // 3, first(indices[3]), first(_table(frame, 3))),
        first(indices[4]),
        first(indices[5]),
        first(indices[6]),
        free,
        after(free, rows),
        matrix,
        rates,
        after(rates, 3 * reactions),
        point,
        after(point, count + 1),
        after(point, 2 * (count + 1)),
    )
    for block in range(start, stop):
        _gather(work.inputs, inputs, rows, block)
        _gather(work.direction, values, rows if settings[0] == TANGENT else count, block)
        if not _integrate(work, clock, after(clock, _CLOCK_ROWS), capacity, settings):
            return block
        for row in range(len(values)):
            for lane in range(min(WIDTH, values.shape[1] - block * WIDTH)):
                values[row, block * WIDTH + lane] = as_numbers(work.direction)[row * WIDTH + lane]
    return stop


@apart
def _indices(frame: int, index: int) -> Integers:
    table = _table(frame, index)
    indices = np.empty(len(table), np.int32)
    for place in range(len(table)):
        indices[place] = table[place]
    return indices


def rosenbrock_kernel(frame: int, start: int, stop: int) -> None:
    """Integrate blocks of cells, or carry their tangent or adjoint.

    The arguments are the values to replace, the inputs, the settings, the tableau, `terms`, and the mechanism's tables.
    """
    indices = [_indices(frame, index) for index in range(7)]
    rows, stages = indices[0][-1], argument(frame, 3).shape[1]
    record = (stages + 3) * (indices[0][0] // 2 + 1) + _CLOCK_ROWS
    capacity = _FIRST_CAPACITY if argument(frame, 2)[0, 0, 0] == ADJOINT else 1
    while start < stop:
        vectors = 2 * rows + len(indices[5]) + 4 * len(indices[0]) + (capacity + 1) * record
        start = _blocks(frame, start, stop, capacity, indices, np.empty(WIDTH * (vectors + 1)))
        capacity *= 4
