"""What observations would tell, before any value is measured."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from chemda import progress
from chemda.arrays import Floats
from chemda.case.observations.screening import added_variance
from chemda.case.setup import Setup
from chemda.errors import InputError
from chemda.methods.hessian import Hessian
from chemda.methods.variational import Solution, choose_solver

if TYPE_CHECKING:
    from chemda.case.preparation import Prepared


def with_expected_values(setup: Setup, tables: dict[str, Any]) -> Setup:
    """A planned set is expected to measure what the prior gives, and its relative error is of that."""
    simulated, sets = setup.forward(setup.problem.prior.median), []
    for group in setup.layout.sets:
        if group.planned and len(group):
            values, table, units = (
                simulated[setup.layout.rows[group.name]],
                tables[group.name],
                group.data.attrs["units"],
            )
            own = group.data["error"].values ** 2 - added_variance(table, group.data["value"].values, units)
            error = np.sqrt(np.maximum(own, 0.0) + added_variance(table, values, units))
            if not error.all():
                raise InputError(f"observations.{group.name}: planned values need errors; add error.absolute")
            data = group.data.assign(value=group.data["value"].copy(data=values), error=("observation", error))
            group = replace(group, data=data)
        sets.append(group)
    return replace(setup, layout=replace(setup.layout, sets=sets))


def plans(prepared: "Prepared", solution: Solution) -> dict[str, Any]:
    """For each planned set, what it would add to the assimilated ones, linearised at the best fit."""
    setup, posterior, found = prepared.setup, solution.posterior, {}
    if not (planned := [group for group in setup.layout.sets if group.planned]):
        return {}
    totals = dict(_totals(prepared))
    tangent = setup.problem.prior.tangent(posterior.best)

    def spreads(hessian: Hessian) -> dict[str, float]:
        return {
            name: float(np.linalg.norm(hessian.power(-0.5, tangent.transpose(row)))) for name, row in totals.items()
        }

    before = spreads(posterior.hessian)
    for group in planned:
        error, hessian = setup.problem.error.copy(), posterior.hessian
        error[setup.layout.rows[group.name]] = group.data["error"].values
        problem, settings = replace(setup.problem, error=error), prepared.file.case.method.settings
        if len(group) and problem.shape[1]:
            with progress.task(f"Weighing the plan '{group.name}'"):
                jacobian = problem.linearize(posterior.control)[1]
                start = jacobian.transpose(np.random.default_rng(settings.seed).normal(size=problem.shape[0]))
                hessian = choose_solver(problem, settings).solve(jacobian, start, 0.1).finish()
        if not hessian.complete:
            prepared.notes.warn(f"The plan '{group.name}' would give more than is shown; raise inner_iterations.")
        after = spreads(hessian)
        found[group.name] = {
            "dofs_gained": hessian.degrees_of_freedom - posterior.hessian.degrees_of_freedom,
            "totals": {name: {"std_without": before[name], "std_with": after[name]} for name in totals},
        }
    return found


def _totals(prepared: "Prepared") -> Iterator[tuple[str, Floats]]:
    """The weight of each unknown in each estimated total."""
    layout = prepared.setup.layout
    whole: dict[str, Floats] = {source.estimate.name: np.ones(()) for source in layout.sources}
    for region, shares in {"": whole, **prepared.regions}.items():
        for source in (one for one in layout.sources if one.estimate.block and one.estimate.name in shares):
            name, row = source.estimate.name, np.zeros(len(layout.given))
            row[layout.columns[name]] = (source.weights * shares[name]).ravel()[source.estimate.unknown]
            yield name + f" in {region}" * bool(region), row
