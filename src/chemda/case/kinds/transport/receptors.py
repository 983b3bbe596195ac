"""What a sensitivity is taken of: the cost, or the mean of some simulated values."""

from itertools import product

import numpy as np

from chemda.arrays import Floats, Integers
from chemda.assimilation import InverseProblem, Layout
from chemda.case.kinds.transport.gradients import METEOROLOGY
from chemda.case.memory import require_memory
from chemda.case.schema import Sensitivity
from chemda.errors import InputError, located, suggest

COST = "cost"
ENDINGS = ("", "_normalised", "_by_day", "_by_hour", "_by_weekend_hour")  # of a source's results


def require_receptors(inversion: InverseProblem, tables: dict[str, Sensitivity]) -> None:
    subjects = [source.estimate.name + ending for source, ending in product(inversion.layout.sources, ENDINGS)]
    for name, table in tables.items():
        with located(f"diagnostics.sensitivities.{name}"):
            _rows(inversion.layout, table)
            results = subjects + list(METEOROLOGY) * table.meteorology
            if twice := [result for result in results if results.count(result) > 1]:
                raise InputError(f"two results would be named '{name}_to_{twice[0]}'; rename the source")
            if table.meteorology:
                model = inversion.description
                hours = model["steps"] * model["time_step"] / 3600
                require_memory(3 * model["cells"] * hours, "a gradient to the meteorology", "Shorten the window.")


def _rows(layout: Layout, table: Sensitivity) -> Integers:
    """Return the rows of the simulated values that count."""
    sets = {group.name: group for group in layout.sets}
    if table.of == COST:
        if COST in sets or table.row is not None:
            raise InputError("the cost has no rows, and no observation set may have its name")
        chosen = [group for group in layout.sets if group.assimilated and len(group)]
        if not chosen:
            raise InputError("no observation is assimilated, so there is no cost; name an observation set instead")
        return np.r_[tuple(layout.rows[group.name] for group in chosen)]
    if table.of not in sets:
        raise InputError(f"there is no observation set '{table.of}'. {suggest(table.of, [COST, *sets])}")
    rows = np.r_[layout.rows[table.of]]
    if table.row is not None:
        rows = rows[np.asarray(sets[table.of].data.get("row", np.full(len(rows), -1))) == table.row]
    if not len(rows):
        which = "no observation" if table.row is None else f"no row {table.row}, counted from 0,"
        raise InputError(f"'{table.of}' has {which} after screening; choose another")
    return rows


def value_and_weights(inversion: InverseProblem, table: Sensitivity, simulated: Floats) -> tuple[float, Floats]:
    """Return J, and its derivative to each simulated value. The cost is that of the observations alone."""
    rows, weights = _rows(inversion.layout, table), np.zeros(len(simulated))
    if table.of != COST:
        weights[rows] = 1 / len(rows)
        return float(simulated[rows].mean()), weights
    misfit = inversion.problem.misfit(simulated)
    return float(misfit @ misfit) / 2, inversion.problem.errors.whitening.transpose(misfit)
