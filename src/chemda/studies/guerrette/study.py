"""A synthetic twin tests the thesis's claims. The model is linear, so one table of its Jacobian serves them all."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from chemda import progress
from chemda.arrays import Floats
from chemda.assimilation.inverse_problem import InverseProblem
from chemda.case.preparation import prepare
from chemda.linalg.operators import adjoint_error
from chemda.methods.exact import Exact
from chemda.methods.gauss_newton import Minimum, minimize
from chemda.methods.line_search import line_search
from chemda.methods.prior import Prior
from chemda.methods.problem import Problem
from chemda.studies.findings import Findings
from chemda.studies.guerrette.approximations import first_outer_loop
from chemda.studies.guerrette.areas import AREAS, converged_states, hourly_weights
from chemda.studies.guerrette.campaign import PRIOR_RATIO, write_campaign

_MOST_LOOPS = 100
_THESIS_LOOPS, _TRIAL_LOOPS = 6, 20


def reproduce(full: bool) -> Findings:
    findings = Findings("Guerrette (2016), reproduced on a synthetic California")
    with tempfile.TemporaryDirectory() as folder:
        case, truth = write_campaign(Path(folder), full)
        prepared = prepare(case)
        _derivatives(findings, prepared.inversion)
        problem = prepared.inversion.problem.tabulated()
    layers, rows, columns = prepared.inversion.description["shape"]
    findings.warnings.append(
        "The weather, the emissions and the observations are synthetic, and the truth comes from the same model: "
        f"{columns} × {rows} × {layers} cells for 24 hours, with {len(truth):,} unknowns and {problem.shape[0]} "
        "observations. Nothing here says anything about California in 2008."
    )
    minimum, weights = minimize(problem, Exact(), _MOST_LOOPS), hourly_weights(prepared)
    with progress.task("Changing the prior, the network and the damping"):
        _priors(findings, problem, minimum, weights.sum(axis=1), truth)
        _networks(findings, problem, minimum, prepared.inversion)
        _damping(findings, problem, minimum)
    with progress.task("Figs. 4.1-4.6: the first outer loop"):
        first_outer_loop(findings, problem)
    with progress.task("Figs. 4.7-4.10: the converged state"):
        converged_states(findings, problem, minimum, weights, truth)
    return findings


def _derivatives(findings: Findings, model: InverseProblem) -> None:
    problem, generator = model.problem, np.random.default_rng(1)
    origin, direction = np.zeros(problem.shape[1]), generator.normal(size=problem.shape[1])
    jacobian = problem.linearize(origin)[1]
    ahead, behind = (problem.misfit(problem.forward(problem.prior.values(sign * 1e-4 * direction))) for sign in (1, -1))
    tangent = jacobian.apply(direction)
    difference = float(np.linalg.norm((ahead - behind) / 2e-4 - tangent) / np.linalg.norm(tangent))
    adjoint = max(adjoint_error(jacobian, generator, part) for part in problem.prior.control_parts)
    findings.claim(
        "Adjoint and tangent agree to 1e-12 for each source, and the tangent and central differences to 1e-6.",
        "Adjoint, tangent and finite differences agree (Sect. 2.3.3).",
        f"The relative differences are {adjoint:.0e} and {difference:.0e}.",
        adjoint < 1e-12 and difference < 1e-6,
    )


def _priors(findings: Findings, problem: Problem, minimum: Minimum, weights: Floats, truth: Floats) -> None:
    fires, *others = problem.prior.blocks
    higher = replace(problem, prior=Prior([replace(fires, median=PRIOR_RATIO * fires.median), *others]))
    states = {
        "low prior": problem.prior.median,
        "high prior": higher.prior.median,
        "from low": problem.prior.values(minimum.control),
        "from high": higher.prior.values(minimize(higher, Exact(), _MOST_LOOPS).control),
        "truth": truth,
    }
    tonnes = [weights @ values / 1e3 for values in states.values()]
    totals = xr.DataArray(tonnes, {"state": list(states), "area": list(AREAS)}, attrs={"units": "t"})
    findings.data["priors"] = xr.Dataset({"total": totals})
    burning = totals.sel(area=[area for area, source in AREAS.items() if source == "fires"])
    ratios = burning.sel(state="from high") / burning.sel(state="from low")
    findings.claim(
        f"Priors of the fires that are {PRIOR_RATIO} times apart converge: in both areas that the aircraft passes, the "
        "best fits are less than half as far apart, as a logarithm.",
        "Two inventories converge where the observations see them (Sect. 3.3).",
        "; ".join(
            f"{area['area'].item().replace('_', ' ')}: from {area[0]:.0f} and {area[1]:.0f} t to {area[2]:.0f} and "
            f"{area[3]:.0f} t, {ratio:.2f} times apart, with a truth of {area[4]:.0f} t"
            for area, ratio in zip(burning.T, ratios, strict=True)
        )
        + ".",
        (abs(np.log(ratios)) < np.log(PRIOR_RATIO) / 2).all(),
    )


def _networks(findings: Findings, problem: Problem, minimum: Minimum, model: InverseProblem) -> None:
    alone = {}
    for name, rows in model.layout.rows.items():
        errors = problem.errors.fitting(problem.errors.fitted & np.isin(np.arange(len(problem.observed)), np.r_[rows]))
        alone[name] = minimize(replace(problem, errors=errors), Exact(), _MOST_LOOPS).hessian.degrees_of_freedom
    together = minimum.hessian.degrees_of_freedom
    findings.claim(
        "The surface sites and the aircraft together give more degrees of freedom than either.",
        "Each adds to the other (Sect. 3.3).",
        f"{together:.1f} together; {alone['aircraft']:.1f} from the aircraft, and {alone['sites']:.1f} from the sites.",
        together > max(alone.values()),
    )


def _damping(findings: Findings, problem: Problem, minimum: Minimum) -> None:
    goal = 1.01 * minimum.costs[-1]

    def costs_of(damped: bool) -> list[float]:
        control, costs = np.zeros(problem.shape[1]), minimum.costs[:1]
        while len(costs) <= _TRIAL_LOOPS and goal <= costs[-1] < 1e30:
            misfit, jacobian = problem.linearize(control)
            gradient = control + jacobian.transpose(misfit)
            step = Exact().solve(jacobian, -gradient, 0.0).direction
            length = line_search(problem.cost, control, step, costs[-1], float(gradient @ step))[0] if damped else 1.0
            control = control + length * step
            costs = [*costs, problem.cost(control)]
        return costs

    damped, undamped = costs_of(True), costs_of(False)
    for loops, which in ((_THESIS_LOOPS, "the thesis's "), (_TRIAL_LOOPS, "even ")):
        shown = [", ".join(f"{cost:.4g}" for cost in costs[: loops + 1]) for costs in (damped, undamped)]
        findings.claim(
            f"Undamped Gauss-Newton fails where damped succeeds: in {which}{loops} outer loops, the cost comes within "
            "1% of its minimum only with a line search.",
            "Log-normal scale factors need damping (Sect. 3.2.3.5).",
            f"The minimum is {minimum.costs[-1]:.4g}. Damped: {shown[0]}. Undamped: {shown[1]}.",
            damped[: loops + 1][-1] < goal and not undamped[: loops + 1][-1] < goal,
        )
