"""Sect. 4.3.1 asks how well each method approximates the first outer loop's Hessian and increment (Figs. 4.1-4.6)."""

from itertools import product

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.linalg.operators import LinearOperator
from chemda.methods.accuracy import bayes_risk, range_error
from chemda.methods.hessian import Hessian
from chemda.methods.lanczos import Lanczos
from chemda.methods.problem import Problem
from chemda.methods.sketches import Form, Sketch, Variant, increment, sketch
from chemda.report.drawing import OBSERVED, log_axis, panels
from chemda.studies.findings import Findings
from chemda.tables import Json

_COUNTS = (4, 8, 12, 16, 24, 32, 40, 48, 64, 80)
_FORMS: tuple[Form, ...] = ("update", "approximation")
_DRAWS = 5
# The variant, its subspace iterations q, and whether its basis is hybrid.
_RIOTS: dict[str, tuple[Variant, int, bool]] = {
    "RIOT-56": ("56", 0, False),
    **{f"RIOT-51, q = {q}": ("51", q, False) for q in (0, 1, 3)},
    **{f"hybrid RIOT-51, q = {q}": ("51", q, True) for q in (1, 3)},
    **{f"hybrid RIOT-51ᵀ, q = {q}": ("51T", q, True) for q in (0, 1, 3)},
}
_METHODS = ("truncated SVD", "Lanczos", *_RIOTS)
_FAMILIES = {
    "RIOT-51": [name for name in _RIOTS if name.startswith("RIOT-51")],
    "Hybrid RIOT-51": [name for name in _RIOTS if name.startswith("hybrid RIOT-51,")],
    "Hybrid RIOT-51ᵀ": [name for name in _RIOTS if "ᵀ" in name],
}


def reduced(problem: Problem, control: Floats) -> tuple[Hessian, LinearOperator, Floats]:
    """Return the exact Hessian, and the Jacobian and the negative gradient in the coordinates of its modes.

    Gaussian vectors look the same in any coordinates, so every method gives there what it would at full size.
    """
    misfit, jacobian = problem.linearize(control)
    rows = jacobian.dense()
    exact = Hessian.of_rows(rows)
    small = rows @ exact.modes.T
    operator = LinearOperator((len(small), small.shape[1]), lambda block: block @ small.T, lambda block: block @ small)
    return exact, operator, -exact.modes @ control - misfit @ small


def approximate(
    method: str, exact: Hessian, jacobian: LinearOperator, right: Floats, count: int, seed: int
) -> tuple[Sketch, list[Floats]]:
    """Return what a method finds from `count` vectors, and its increment in each form."""
    if method == "Lanczos":
        solved = Lanczos(count).solve(jacobian, right, 0.0)
        return Sketch(solved.hessian, solved.hessian.modes), [solved.direction] * len(_FORMS)
    if method in _RIOTS:
        variant, iterations, hybrid = _RIOTS[method]
        found = sketch(jacobian, variant, count, np.random.default_rng(seed), iterations, right if hybrid else None)
    else:
        found = Sketch(Hessian(exact.eigenvalues[:count], exact.modes[:count]), exact.modes[:count])
    return found, [increment(found, right, form) for form in _FORMS]


def _measure(problem: Problem) -> xr.Dataset:
    whole, jacobian, right = reduced(problem, np.zeros(problem.shape[1]))
    exact = Hessian(whole.eigenvalues, np.eye(len(whole.eigenvalues)))
    best, shape = exact.power(-1, right), (len(_METHODS), len(_COUNTS), _DRAWS)
    heading = best / np.linalg.norm(best)
    ranges, values = np.empty(shape), np.full((*shape, max(_COUNTS)), np.nan)
    risks, directions = np.empty((2, *shape, len(_FORMS)))
    for index in np.ndindex(shape):
        method, count, draw = _METHODS[index[0]], _COUNTS[index[1]], index[2]
        if method in _RIOTS or not draw:  # the others are the same in every draw
            found, increments = approximate(method, exact, jacobian, right, count, draw)
        ranges[index] = range_error(exact, found.basis)
        values[index][: len(found.hessian.eigenvalues)] = found.hessian.eigenvalues
        risks[index] = [bayes_risk(exact, right, one) for one in increments]
        directions[index] = [np.linalg.norm(one / np.linalg.norm(one) - heading) for one in increments]
    axes = ("method_name", "vectors", "draw")
    variables = {
        "eigenvalue": ((*axes, "mode"), values),
        "exact": ("mode", exact.eigenvalues[: max(_COUNTS)]),
        "range_error": (axes, ranges),
        "rank": (axes, np.interp(-np.log(ranges), -np.log(exact.eigenvalues), np.arange(len(exact.eigenvalues)))),
        "risk": ((*axes, "form"), risks),
        "direction_error": ((*axes, "form"), directions),
    }
    labels = {"method_name": list(_METHODS), "vectors": list(_COUNTS), "form": list(_FORMS)}
    return xr.Dataset(variables, labels | {"mode": np.arange(max(_COUNTS)) + 1})


def _style(method: str) -> Json:
    colours = {"truncated SVD": OBSERVED, "Lanczos": "C3", "RIOT-56": "C4"}
    return {"color": colours.get(method) or {"0": "C0", "1": "C1", "3": "C2"}[method[-1]], "lw": 1.2}


def _label(method: str) -> str:
    return method.split(", ")[-1]


def _draw_spectra(findings: Findings, data: xr.Dataset) -> None:
    first = data.isel(draw=0)
    figure, axes = panels(2, 3.6, sharey=True)
    for panel, method in zip(axes, ("Lanczos", "RIOT-51, q = 0"), strict=True):
        panel.plot(first["mode"], first["eigenvalue"].sel(method_name=method).T, **_style(method))
        panel.plot(first["mode"], first["exact"], color=OBSERVED, label="exact")
        panel.set(title=method, xlabel="Mode", ylabel="Eigenvalue")
        log_axis(panel)
    caption = "Spectra of the observations' Hessian from 4 to 80 vectors, in the first outer loop."
    findings.figure("4.1", figure, caption, legend=True)

    figure, axes = panels(6, 2.8, 3, sharey=True, sharex=True)
    for panel, (family, count) in zip(axes, product(list(_FAMILIES)[:2], (16, 40, 80)), strict=True):
        for method in ("Lanczos", *_FAMILIES[family]):
            errors = abs(first["eigenvalue"].sel(method_name=method, vectors=count) - first["exact"])
            panel.plot(first["exact"], np.maximum(errors, 1e-15), ".", ms=4, label=_label(method), **_style(method))
        panel.set_title(f"{family}, {count} vectors")
        log_axis(panel, "xy")
    figure.supxlabel("Exact eigenvalue", fontsize="medium")
    figure.supylabel("Absolute error", fontsize="medium")
    findings.figure("4.2", figure, "The errors of the eigenvalues, with q subspace iterations.", legend=True)


def _draw_errors(findings: Findings, means: xr.Dataset) -> None:
    figure, axes = panels(3, 3.3)
    titles = {"range_error": "Range error", "rank": "Effective rank", "lag": "Lag behind Lanczos, in vectors"}
    for panel, (name, title) in zip(axes, titles.items(), strict=True):
        for method in ("truncated SVD", "Lanczos", *_FAMILIES["RIOT-51"])[name == "lag" :]:
            panel.plot(_COUNTS, means[name].sel(method_name=method), label=method, **_style(method))
        panel.set(title=title, xlabel="Vectors")
    log_axis(axes[0])
    findings.figure("4.3", figure, f"The quality of each basis, as means of {_DRAWS} draws.", legend=True)

    for number, name, title in (("4.4", "risk", "Bayes risk"), ("4.5", "direction_error", "Error of the direction")):
        figure, axes = panels(len(_FAMILIES), 3.6, sharey=True)
        for panel, (family, methods) in zip(axes, _FAMILIES.items(), strict=True):
            for method in ("truncated SVD", "Lanczos", *methods):
                update, approximation = (means[name].sel(method_name=method, form=form) for form in _FORMS)
                panel.plot(_COUNTS, update, label=_label(method), **_style(method))
                panel.plot(_COUNTS, approximation, "--", **_style(method))
            log_axis(panel)
            panel.set(title=family, xlabel="Vectors")
        axes[0].set(ylabel=title, ylim=(max(float(means[name].min()), 1e-6), 2 * float(means[name].max())))
        caption = f"{title} of the first increment: solid for the update, dashed for the approximation."
        findings.figure(number, figure, caption, legend=True)

    figure, axes = panels(2 * len(_FAMILIES), 2.9, len(_FAMILIES), sharex=True, sharey="row")
    for panel, (cost, (family, methods)) in zip(axes, product(("Sequential", "All"), _FAMILIES.items()), strict=True):
        for method in ("Lanczos", *methods):
            rounds = 2 * (1 + _RIOTS[method][1]) if method in _RIOTS else 2
            runs = rounds * (np.ones(len(_COUNTS)) if cost == "Sequential" and method in _RIOTS else np.array(_COUNTS))
            errors = means["direction_error"].sel(method_name=method, form="update")
            panel.plot(np.maximum(errors, 1e-6), runs, ".-", label=_label(method), **_style(method))
        panel.set(title=family, ylabel=f"{cost} runs")
        log_axis(panel, "xy")
    figure.supxlabel("Error of the direction", fontsize="medium")
    remark = "Sequential runs set the time if there is a worker for each vector."
    findings.figure("4.6", figure, f"Tangent and adjoint runs against accuracy. {remark}", legend=True)


def first_outer_loop(findings: Findings, problem: Problem) -> None:
    findings.data["approximations"] = data = _measure(problem)
    means = data.mean("draw")
    lanczos = np.maximum.accumulate(means["rank"].sel(method_name="Lanczos").values)
    needed = means["rank"].copy(data=np.interp(means["rank"], lanczos, _COUNTS, np.nan, np.nan))
    means["lag"] = means["vectors"] - needed
    _draw_spectra(findings, data)
    _draw_errors(findings, means)

    def of(name: str, method: str) -> xr.DataArray:
        return means[name].sel(method_name=method, drop=True)

    excess = float(((data["eigenvalue"] - data["exact"]) / data["exact"][0]).max())
    findings.claim(
        "No method's eigenvalue exceeds the exact one, beyond rounding.",
        "Each converges from below (Fig. 4.1).",
        f"The largest excess is {excess:.0e} of the first eigenvalue.",
        excess < 1e-9,
    )
    apart = float(abs(of("eigenvalue", "RIOT-56") / of("eigenvalue", "RIOT-51, q = 0") - 1).max())
    findings.claim(
        "RIOT-51 and RIOT-56 give the same eigenvalues from the same vectors, to six digits.",
        "They match to ten digits (Fig. 4.1).",
        f"They differ by at most {apart:.0e} of their size.",
        apart < 1e-6,
    )
    ratio = of("range_error", "RIOT-51, q = 1") / of("range_error", "Lanczos")
    findings.claim(
        "With one subspace iteration, RIOT's range error is below that of Lanczos for every number of vectors.",
        "Lower than Lanczos for any q > 0 (Fig. 4.3).",
        f"It is {ratio.min():.2f} to {ratio.max():.2f} times that of Lanczos.",
        (ratio < 1).all(),
    )
    lag = float(of("lag", "RIOT-56").max())
    findings.claim(
        "Without subspace iteration, RIOT needs at most 12 more vectors than Lanczos for the same effective rank.",
        "The lag never exceeds 12 (Fig. 4.3).",
        f"The largest lag is {lag:.1f}.",
        lag <= 12,
    )
    better = of("risk", "truncated SVD").idxmin("form")
    findings.claim(
        "With the exact modes, the approximation has the lower Bayes risk for the fewest, and the update for the most.",
        "They cross near 14 modes, where the eigenvalues fall to about 1 (Fig. 4.4).",
        f"The update is better at {(better == 'update').sum():d} of the {len(_COUNTS)} sizes; "
        f"{(data['exact'] > 1).sum():d} eigenvalues exceed 1.",
        better[0] == "approximation" and better[-1] == "update",
    )
    others = means["direction_error"].drop_sel(method_name="Lanczos").min(("method_name", "form"))
    wins = of("direction_error", "Lanczos").sel(form="update") <= np.maximum(others, 1e-12)
    findings.claim(
        "For the same number of vectors, Lanczos gives the most accurate direction.",
        "More accurate than any other approach from 4 vectors on (Fig. 4.5).",
        f"It does with {', '.join(map(str, means['vectors'][wins].values)) or 'none'} of {_COUNTS[0]} to "
        f"{_COUNTS[-1]} vectors.",
        wins.all(),
    )
