"""What observations would tell, before any value is measured."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chemda import progress
from chemda.assimilation.inverse_problem import InverseProblem
from chemda.assimilation.totals import WeightedSum
from chemda.methods.hessian import Hessian
from chemda.methods.posterior import Distribution
from chemda.methods.variational import choose_solver
from chemda.notes import Notes
from chemda.tables import Json


def plans(inversion: InverseProblem, posterior: Distribution, totals: Sequence[WeightedSum], notes: Notes) -> Json:
    """Find what each planned set would add to the assimilated ones, linearised at the best fit."""
    layout, settings, found = inversion.layout, inversion.method.settings, {}
    tangent = layout.prior.tangent(posterior.best)
    chosen = [total for total in totals if total.group == "sources" and total.distribution != "fixed"]

    def spreads(hessian: Hessian) -> list[float]:
        return [float(np.linalg.norm(hessian.power(-0.5, tangent.transpose(total.weights)))) for total in chosen]

    for group in (group for group in layout.sets if group.planned):
        problem, hessian = inversion.problem, posterior.hessian
        fitted = problem.errors.fitted.copy()
        fitted[layout.rows[group.name]] = True
        problem = replace(problem, errors=problem.errors.fitting(fitted))
        if len(group) and problem.shape[1]:
            with progress.task(f"Weighing the plan '{group.name}'"):
                jacobian = problem.linearize(posterior.control)[1]
                start = jacobian.transpose(np.random.default_rng(settings.seed).normal(size=problem.shape[0]))
                hessian = choose_solver(problem, settings).solve(jacobian, start, 0.1).finish()
        if not hessian.complete:
            notes.warn(f"The plan '{group.name}' would give more than is shown; raise inner_iterations.")
        found[group.name] = {
            "dofs_gained": hessian.degrees_of_freedom - posterior.hessian.degrees_of_freedom,
            "totals": {
                total.name + f" in {total.region}" * bool(total.region): {"std_without": before, "std_with": after}
                for total, before, after in zip(chosen, spreads(posterior.hessian), spreads(hessian), strict=True)
            },
        }
    return found
