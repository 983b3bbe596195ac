"""The kernel's working memory, and its sparse linear algebra. Every number is a vector of cells."""

from typing import NamedTuple

import numba

from chemda.chemistry.compiled.pointers import Pointer, after
from chemda.chemistry.compiled.tables import ARGUMENT
from chemda.linalg.kernels import inlined
from chemda.linalg.lanes import Lanes, full

# For the large parts of the kernel, which LLVM would otherwise optimise again within each caller.
apart = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


class Sparse(NamedTuple):
    size: int
    indices: Pointer  # each term's row and column, in threes
    weights: Pointer  # its value, as the third


class Work(NamedTuple):
    """The kernel's tables and working memory.

    A vector of species has one more element, for absent reactants: 1 in a state, and 0 in a change.
    """

    species: int
    reactions: int
    stages: int
    gamma: float
    tableau: Pointer
    terms: Pointer  # where each reaction's polynomial starts among the inputs
    reactants: Pointer
    changes: Sparse  # reactions to species
    slopes: Sparse  # the rates' derivatives by each reactant, to the entries of -J
    bounds: Pointer  # where each pivot stands in the matrix, followed by its column; and where its row starts
    partners: Pointer  # the species of each entry: its row in a column, and its column in a row
    targets: Pointer  # the entry that each product of the elimination changes
    inputs: Pointer
    direction: Pointer  # shaped like the inputs: their change, or the gradient by them
    matrix: Pointer
    rates: Pointer  # three for each reaction
    drifts: Pointer
    point: Pointer
    point_change: Pointer
    step_change: Pointer  # shaped like a step's record


@inlined
def vector(work: Work, record: Pointer, index: int) -> Pointer:
    """Return a pointer to one vector of a step's record.

    A step's record holds its first state, each stage's slope, and then its time, length and acceptance.
    """
    return after(record, index * (work.species + 1))


@inlined
def weight(work: Work, stage: int, kind: int, earlier: int) -> float:
    return work.tableau[(6 * stage + kind) * work.stages + earlier]


@inlined
def fill(values: Pointer, count: int, value: float) -> None:
    for index in range(count):
        values[index] = full(value)


@inlined
def copy(target: Pointer, source: Pointer, count: int) -> None:
    for index in range(count):
        target[index] = source[index]


@inlined
def add(target: Pointer, factor: Lanes, source: Pointer, count: int) -> None:
    for index in range(count):
        target[index] = target[index] + factor * source[index]


@inlined
def add_earlier(work: Work, target: Pointer, record: Pointer, stage: int, kind: int, scale: Lanes) -> None:
    for earlier in range(stage):
        factor = weight(work, stage, kind, earlier)
        if factor != 0:
            add(target, scale * factor, vector(work, record, earlier + 1), work.species)


@inlined
def stage_point(work: Work, point: Pointer, record: Pointer, stage: int) -> None:
    copy(point, record, work.species + 1)
    add_earlier(work, point, record, stage, ARGUMENT, full(1.0))


@inlined
def constant(work: Work, inputs: Pointer, reaction: int, time: Lanes) -> tuple[Lanes, Lanes]:
    """Return a rate constant, and its derivative in time."""
    last = work.terms[reaction + 1] - 1
    value, slope = inputs[last], full(0.0)
    for row in range(last - 1, work.terms[reaction] - 1, -1):
        value, slope = value * time + inputs[row], slope * time + value
    return value, slope


@inlined
def reactants(work: Work, values: Pointer, reaction: int) -> tuple[Lanes, Lanes, Lanes]:
    places = after(work.reactants, 3 * reaction)
    return values[places[0]], values[places[1]], values[places[2]]


@inlined
def add_product(target: Pointer, matrix: Sparse, source: Pointer, transposed: int) -> None:
    for term in range(0, 3 * matrix.size, 3):
        row, column = matrix.indices[term + transposed], matrix.indices[term + 1 - transposed]
        target[row] = target[row] + source[column] * matrix.weights[term + 2]


@apart
def factorise(work: Work, state: Pointer, time: Lanes, length: Lanes) -> None:
    """Factorise I / (h γ) - J into L D U, with D inverted, and store the rates' derivatives in time."""
    matrix, bounds, count = work.matrix, work.bounds, work.reactions
    for reaction in range(count):
        value, slope = constant(work, work.inputs, reaction, time)
        one, two, three = reactants(work, state, reaction)
        work.drifts[reaction] = slope * one * two * three
        work.rates[reaction], work.rates[count + reaction] = value * three * two, value * three * one
        if work.reactants[3 * reaction + 2] < work.species:
            work.rates[2 * count + reaction] = value * one * two
    fill(matrix, bounds[2 * work.species], 0.0)
    add_product(matrix, work.slopes, work.rates, 0)
    shift, targets = 1.0 / (length * work.gamma), work.targets
    for pivot in range(work.species):
        diagonal, row, end = bounds[2 * pivot], bounds[2 * pivot + 1], bounds[2 * pivot + 2]
        matrix[diagonal] = reciprocal = 1.0 / (matrix[diagonal] + shift)
        for below in range(diagonal + 1, row):
            matrix[below] = multiplier = matrix[below] * reciprocal
            for place in range(end - row):
                matrix[targets[place]] = matrix[targets[place]] - multiplier * matrix[row + place]
            targets = after(targets, end - row)
        for beside in range(row, end):
            matrix[beside] = matrix[beside] * reciprocal


@inlined
def _triangle(work: Work, pivot: int, upper: int) -> range:
    return range(work.bounds[2 * pivot + upper] + 1 - upper, work.bounds[2 * pivot + upper + 1])


@apart
def solve(work: Work, values: Pointer, transposed: int) -> None:
    matrix, partners = work.matrix, work.partners
    for pivot in range(work.species):
        value = values[partners[work.bounds[2 * pivot]]]
        for entry in _triangle(work, pivot, transposed):
            values[partners[entry]] = values[partners[entry]] - matrix[entry] * value
    for pivot in range(work.species - 1, -1, -1):
        diagonal = work.bounds[2 * pivot]
        value = values[partners[diagonal]] * matrix[diagonal]
        for entry in _triangle(work, pivot, 1 - transposed):
            value = value - matrix[entry] * values[partners[entry]]
        values[partners[diagonal]] = value
