"""Sect. 4.3.2 compares the hourly emissions and variances of a few areas, from Lanczos and RIOT (Figs. 4.7-4.10)."""

from itertools import product

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.case.preparation import Prepared
from chemda.methods.gauss_newton import Minimum, minimize
from chemda.methods.hessian import Hessian, InnerSolver
from chemda.methods.lanczos import Lanczos
from chemda.methods.posterior import Distribution
from chemda.methods.problem import Problem
from chemda.methods.riot import FixedRank, Riot
from chemda.report.drawing import OBSERVED, PRIOR, panels
from chemda.studies.findings import Findings
from chemda.studies.guerrette.approximations import approximate, reduced

AREAS = {"northern_fires": "fires", "coastal_fires": "fires", "los_angeles": "cities"}
_OUTER_LOOPS = 6
_SIZES = {"Lanczos": (10, 30), "RIOT-56": (20, 30, 60), "RIOT-51": (20, 30, 60)}
_MODES = (20, 40, 60)


def hourly_weights(prepared: Prepared) -> Floats:
    """Return the kg that each unknown stands for, as (area, hour, unknown)."""
    layout = prepared.inversion.layout
    weights = np.zeros((len(AREAS), 24, len(layout.given)))
    for rows, (area, name) in zip(weights, AREAS.items(), strict=True):
        source = next(source for source in layout.sources if source.estimate.name == name)
        unknown, masses = source.estimate.unknown, source.weights * prepared.cycling.regions[area][name]
        rows[unknown // masses[0].size, layout.columns[name].start + np.arange(len(unknown))] = masses.ravel()[unknown]
    return weights


def _emissions(problem: Problem, weights: Floats) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    for method, count in ((method, count) for method, counts in _SIZES.items() for count in counts):
        riot, variant = Riot(count, count, np.inf, np.random.default_rng(0)), method[-2:]
        solver: InnerSolver = (
            Lanczos(count, np.inf) if method == "Lanczos" else FixedRank(riot, "56" if variant == "56" else "51")
        )
        found[f"{method}, {count}"] = weights @ problem.prior.values(minimize(problem, solver, _OUTER_LOOPS).control)
    return found


def _reductions(problem: Problem, control: Floats, weights: Floats) -> dict[str, Floats]:
    """Return the share of each hour's variance that is removed, with every method at the same minimum."""
    whole, jacobian, _ = reduced(problem, control)
    exact = Hessian(whole.eigenvalues, np.eye(len(whole.eigenvalues)))
    start = jacobian.transpose(problem.linearize(np.zeros(len(control)))[0])  # the gradient itself is zero here

    def reduction(hessian: Hessian) -> Floats:
        posterior = Distribution(problem.prior, control, hessian, 0)
        return posterior.error_reduction_of(weights.reshape(-1, weights.shape[2])).reshape(weights.shape[:2])

    found = {"exact": reduction(whole)}
    for (label, method), count in product({"Lanczos": "Lanczos", "RIOT": "RIOT-51, q = 0"}.items(), _MODES):
        small = approximate(method, exact, jacobian, start, count, 0)[0].hessian
        found[f"{label}, {count}"] = reduction(Hessian(small.eigenvalues, small.modes @ whole.modes))
    return found


def _draw(findings: Findings, number: str, data: xr.DataArray, source: str, label: str, caption: str) -> None:
    areas, key = [area for area, name in AREAS.items() if name == source], str(data.dims[0])
    riots = sorted({name.split(",")[0] for name in data[key].values if name.startswith("RIOT")})
    figure, axes = panels(len(areas) * len(riots), 3.2, len(areas) if len(areas) > 1 else len(riots), sharex=True)
    fixed = {"exact": (OBSERVED, "-"), "prior": (PRIOR, ":"), "truth": ("0.6", "-")}
    for panel, (riot, area) in zip(axes, product(riots, areas), strict=True):
        lines = [name for name in data[key].values if name in fixed or name.startswith(("Lanczos", riot))]
        for name in lines:
            method, _, count = name.partition(", ")
            place = [other for other in lines if other.startswith(method)].index(name)
            colour, line = fixed.get(name) or ("C3" if method == "Lanczos" else "C0", (":", "--", "-")[place])
            shown = name if name in fixed else f"{method.split('-')[0]}, {count}"
            panel.plot(data["hour"], data.sel({key: name, "area": area}), line, color=colour, lw=1.2, label=shown)
        panel.set(title=f"{area.replace('_', ' ').title()}: {riot}", xlabel="Hour (UTC)", ylabel=label)
    findings.figure(number, figure, caption, legend=True)


def converged_states(findings: Findings, problem: Problem, minimum: Minimum, weights: Floats, truth: Floats) -> None:
    known = {"prior": problem.prior.median, "truth": truth, "exact": problem.prior.values(minimum.control)}
    emitted = {name: weights @ values for name, values in known.items()} | _emissions(problem, weights)
    reductions = _reductions(problem, minimum.control, weights)
    findings.data["areas"] = data = xr.Dataset(
        {
            "emitted": (("solution", "area", "hour"), list(emitted.values()), {"units": "kg"}),
            "reduction": (("hessian", "area", "hour"), 100 * np.array(list(reductions.values())), {"units": "%"}),
        },
        {"solution": list(emitted), "hessian": list(reductions), "area": list(AREAS), "hour": np.arange(24) + 0.5},
    )
    for source, (first, second) in {"fires": ("4.7", "4.8"), "cities": ("4.9", "4.10")}.items():
        caption = f"Synthetic emissions after {_OUTER_LOOPS} outer loops of so many vectors, and at the exact minimum."
        _draw(findings, first, data["emitted"], source, "kg in the hour", caption)
        caption = "The variance of those emissions that so many modes remove."
        _draw(findings, second, data["reduction"], source, "Variance removed (%)", caption)

    totals = data["emitted"].sum("hour")
    apart = abs(totals.sel(solution=["RIOT-56, 60", "RIOT-51, 60"]) / totals.sel(solution="Lanczos, 30") - 1)
    findings.claim(
        f"After {_OUTER_LOOPS} outer loops, RIOT with 60 vectors gives each area's total within 10% of Lanczos with "
        f"30 iterations.",
        "The same emissions, in a tenth of the time (Sect. 4.3.2).",
        f"They differ by at most {apart.max():.2%}. An inner loop takes 2 sequential runs with RIOT, and up to 60 "
        f"with Lanczos.",
        (apart < 0.1).all(),
    )
    missed = (data["reduction"].sel(hessian="exact") - data["reduction"]).max(("area", "hour"))
    shortfalls = "; ".join(f"{one['hessian'].item()}: {one:.1f}" for one in missed[1:])
    findings.claim(
        "With 60 modes, RIOT removes each hour's variance to within 5 percentage points of Lanczos.",
        "An equivalent covariance from a similar number of modes (Sect. 4.3.1).",
        f"The largest shortfall from the exact Hessian, in points: {shortfalls}.",
        (abs(data["reduction"].sel(hessian="RIOT, 60") - data["reduction"].sel(hessian="Lanczos, 60")) < 5).all(),
    )
