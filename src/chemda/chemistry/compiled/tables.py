"""A mechanism, the plan of its sparse LU factors and a tableau, as arrays for the kernel."""

from functools import cache

import numpy as np

from chemda.arrays import Floats
from chemda.chemistry.elimination import factorise
from chemda.chemistry.mechanism import Mechanism
from chemda.chemistry.rosenbrock import Tableau

TIME, DRIFT, SOLUTION, ERROR, ARGUMENT, CORRECTION = range(6)


def stage_table(tableau: Tableau) -> Floats:
    """Lay out a tableau as an array shaped (stage, kind of weight, earlier stage).

    Kinds with one weight a stage have it first.
    """
    table = np.zeros((len(tableau.stages), 6, len(tableau.stages)))
    for index, stage in enumerate(tableau.stages):
        table[index, :ARGUMENT, 0] = stage.time, stage.drift, tableau.solution[index], tableau.error[index]
        table[index, ARGUMENT:, :index] = stage.argument, stage.correction
    return table


@cache
def mechanism_tables(mechanism: Mechanism) -> tuple[Floats, ...]:
    """Return the fields of `work.Work` from `reactants` to `targets`, as flat arrays.

    Each ends in a spare zero, so none is empty.
    """
    count, reactions = len(mechanism.species), mechanism.indexed
    pattern = [*mechanism.jacobian([1.0] * count, [1.0] * len(reactions)), *((row, row) for row in range(count))]
    pivots = factorise(dict.fromkeys(pattern, np.nan))
    places: dict[tuple[int, int], int] = {}
    bounds, partners = [], []
    for pivot in pivots:
        index = pivot.index
        bounds += [len(places), len(places) + 1 + len(pivot.below)]
        partners += [index, *pivot.below, *pivot.beside]
        for key in ((index, index), *((row, index) for row in pivot.below), *((index, at) for at in pivot.beside)):
            places[key] = len(places)
    targets = [places[row, column] for pivot in pivots for row in pivot.below for column in pivot.beside]
    changes = [(row, number, amount) for number, (_, change) in enumerate(reactions) for row, amount in change.items()]
    slopes = [
        (places[row, column], place * len(reactions) + number, -amount)
        for number, (reactants, change) in enumerate(reactions)
        for place, column in enumerate(reactants)
        for row, amount in change.items()
    ]
    tables = (mechanism.reactant_table, changes, slopes, [*bounds, len(places)], partners, targets)
    return tuple(np.append(np.asarray(table, dtype=float), 0.0) for table in tables)
