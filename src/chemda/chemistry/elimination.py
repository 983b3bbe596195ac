"""Sparse LU factors. The pattern is worked out while JAX traces, so only the arithmetic is compiled."""

from collections import Counter
from dataclasses import dataclass

from chemda.chemistry.mechanism import Scalars, Sparse, accumulate
from chemda.trees import Numeric


@dataclass(frozen=True)
class Pivot:
    index: int
    reciprocal: Numeric
    below: dict[int, Numeric]  # the multipliers of L, by row
    beside: dict[int, Numeric]  # the entries of U, by column


def factorise(matrix: Sparse) -> list[Pivot]:
    """Eliminate on the diagonal, which must be full, in the order of least fill (Markowitz 1957)."""
    entries, pivots = dict(matrix), []
    while entries:
        in_row, in_column = (Counter(key[axis] for key in entries) for axis in range(2))
        index = min(in_row, key=lambda index: ((in_row[index] - 1) * (in_column[index] - 1), index))
        reciprocal = 1 / entries.pop((index, index))
        below = {row: entries.pop((row, index)) * reciprocal for row in in_row if (row, index) in entries}
        beside = {column: entries.pop((index, column)) for column in in_column if (index, column) in entries}
        for row, multiplier in below.items():
            for column, entry in beside.items():
                accumulate(entries, (row, column), -multiplier * entry)
        pivots.append(Pivot(index, reciprocal, below, beside))
    return pivots


def solve(pivots: list[Pivot], right: Scalars) -> Scalars:
    values = list(right)
    for pivot in pivots:
        for row, multiplier in pivot.below.items():
            values[row] -= multiplier * values[pivot.index]
    for pivot in reversed(pivots):
        for column, entry in pivot.beside.items():
            values[pivot.index] -= entry * values[column]
        values[pivot.index] *= pivot.reciprocal
    return values
