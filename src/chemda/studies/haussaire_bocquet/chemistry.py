"""Sect. 4 tries ensemble methods on L95-GRS."""

from functools import partial

import numpy as np
import xarray as xr

from chemda.linalg.kernels import CORES
from chemda.methods.independent import run_each
from chemda.report.drawing import OBSERVED, panels
from chemda.report.sweeps import curves
from chemda.studies.findings import Findings
from chemda.studies.haussaire_bocquet import twins
from chemda.studies.haussaire_bocquet.twins import BANDS, COUNTS, ERRORS, STAGES, case
from chemda.studies.sweeping import listed, run

_ERRORS = ERRORS["l95-grs"]
_SPARSE = 5  # grid points from one chemical observation to the next
_TITLES = {"forcing": "F", "roc_emission": "Emission of ROC", "nox_emission": "Emission of NOx"}
_TRUTH = {"forcing": 8.0, "roc_emission": 0.0235, "nox_emission": 0.27}


def _normalised(result: xr.Dataset, stage: str) -> xr.Dataset:
    """Divide each variable's RMSE and interval by its observation error, and name them after the variable."""
    scaled = xr.Dataset({"converged": result["converged"]})
    for name, error in _ERRORS.items():
        for ending in ("", "_interval_90_low", "_interval_90_high"):
            scaled[name + ending] = result[f"scores_{name}_{stage}{ending}"] / error
    return scaled


def _draw(findings: Findings, number: str, scores: xr.Dataset, along: str, caption: str) -> None:
    figure, axes = panels(len(_ERRORS), 2.9, 3)
    for panel, name in zip(axes, _ERRORS, strict=True):
        curves(panel, scores, name, along)
        panel.set_title(name)
    figure.supylabel("RMSE / observation error", fontsize="medium")
    findings.figure(number, figure, f"{caption} {BANDS}", legend=True)


def networks(findings: Findings, full: bool) -> None:
    counts, lags = (COUNTS, (0, 1, 5, 10)) if full else ((1, 2, 4, 8, 40), (0, 1, 3))
    result = twins.over_networks(case("l95-grs", 1_000, full), counts, lags)
    findings.data["chemical_networks"] = scores = _normalised(result, "filter")
    caption = "Filter errors of L95-GRS against the number of points where the species are observed."
    _draw(findings, "8", scores, "count", caption)
    lone = scores.sel(count=1)
    errors = ", ".join(f"{name} {lone[name].sel(lag=0):.2f}" for name in _ERRORS)
    converged = lone["converged"].sel(lag=0)
    findings.claim(
        "With the species observed at one point, the EnKF diverges.",
        "The EnKF diverges from the truth (Sect. 4.1).",
        f"It {'does not diverge' if converged else 'diverges'}. Its RMSEs over the observation errors: {errors}.",
        not converged,
    )
    findings.claim(
        "With the species observed at one point, the IEnKS with L = 1 knows S(N)GN worse than one observation does.",
        "It fails to do better than the observation's error (Sect. 4.1).",
        f"Its RMSE is {lone['SGN'].sel(lag=1):.2f} times that error.",
        lone["SGN"].sel(lag=1) > 1,
    )


def windows(findings: Findings, full: bool) -> None:
    lags = (0, 1, 2, 3, 5, 10, 15, 20, 25) if full else (0, 1, 2, 5, 10)
    result = twins.over_lags(case("l95-grs", 1_500, full, _SPARSE), lags, {})
    scores = xr.concat([_normalised(result, stage) for stage in STAGES], "stage")
    findings.data["windows"] = scores = scores.assign_coords(stage=("stage", list(STAGES), {"long_name": "Estimate"}))
    caption = "Errors of L95-GRS against the window's length, with the species observed at 8 points."
    _draw(findings, "9", scores, "lag", caption)
    errors = scores[list(_ERRORS)].to_array()
    gains = 1 - errors.isel(lag=-1) / errors.isel(lag=0)
    falls = (f"{gain.min():.0%} to {gain.max():.0%} ({gain['stage'].item()})" for gain in gains.transpose("stage", ...))
    findings.claim(
        f"Longer windows help L95-GRS: L = {lags[-1]} beats L = 0 for every variable, as filter and smoother.",
        "It improves with L for both (Sect. 4.1).",
        f"The RMSE falls by {'; '.join(falls)}.",
        (gains > 0).all(),
    )
    typical = errors.sel(stage="filter").mean("lag")
    findings.claim(
        "S(N)GN has the largest filter RMSE, relative to its observation error.",
        "The species with the worst results (Sect. 4.1).",
        ", ".join(f"{one['variable'].item()} {one:.2f}" for one in typical) + ", as means over the lags.",
        typical.idxmax() == "SGN",
    )


def parameters(findings: Findings, full: bool) -> None:
    """Estimate the parameters. The emissions start one standard deviation from their truth; the paper's start at it."""
    lags = (1, 5, 10) if full else (1, 4)
    priors = {
        "forcing": {"value": 7.0, "uncertainty": {"std": 0.8}},
        "roc_emission": {"value": 1.1 * _TRUTH["roc_emission"], "uncertainty": {"factor": 1.1}},
        "nox_emission": {"value": _TRUTH["nox_emission"] / 1.1, "uncertainty": {"factor": 1.1}},
    }

    def estimates(lag: int, cycles: int | None) -> xr.Dataset:
        tables = case("l95-grs", 3_000, full, _SPARSE, lag=lag, assimilation="multiple")
        tables["model"] |= priors
        tables["twin"] |= {"truth": _TRUTH} | ({"cycles": cycles, "burn_in": 0} if cycles else {})
        result = run(**tables)
        course = xr.Dataset({name: result[f"{name}_estimate"] for name in _TRUTH})
        return course.assign_coords(cycle=result["cycle"] / 4).rename(cycle="day")

    # A long run keeps only the means of its bins, so the start is run again to show it in detail.
    spans = {"whole": None, "start": 240}
    twin_runs = [partial(estimates, lag, cycles) for cycles in spans.values() for lag in lags]
    runs = iter(run_each(twin_runs, "Running the twins", CORES))
    figure, axes = panels(6, 2.8, 3)
    for span, row in zip(spans, (axes[3:], axes[:3]), strict=True):
        course = xr.concat([next(runs) for _ in lags], "lag", join="outer").assign_coords(lag=list(lags))
        course["day"].attrs = {"long_name": "days"}
        findings.data[f"parameters_{span}"] = course
        for panel, (name, truth) in zip(row, _TRUTH.items(), strict=True):
            for lag in lags:
                panel.plot(course["day"], course[name].sel(lag=lag), lw=1.1, label=f"L = {lag}")
            panel.axhline(truth, color=OBSERVED, ls="--", lw=1, label="truth")
            panel.set(title=_TITLES[name], xlabel="Days")
            if span == "whole":
                panel.set_ylim(0.97 * truth, 1.03 * truth)
    caption = "The forcing and the emissions (ppb per day) from the MDA IEnKS: the start, and the whole run."
    findings.figure("10", figure, caption, legend=True)
    whole = findings.data["parameters_whole"]
    late = whole.isel(day=slice(whole.sizes["day"] // 2, None))
    errors = {name: ((late[name] / truth - 1) ** 2).mean("day") ** 0.5 for name, truth in _TRUTH.items()}
    percent = "; ".join(f"{name} {listed(100 * error, 2)}" for name, error in errors.items())
    findings.claim(
        "F and both emissions converge to within 1% of the truth, at every lag: that bounds their root-mean-square "
        "error over the second half of the run.",
        "A precision of less than a percent (Sect. 4.2).",
        f"Errors in percent at L = {listed(lags, 0)}: {percent}.",
        all((error < 0.01).all() for error in errors.values()),
    )


def localisation(findings: Findings, full: bool) -> None:
    members = [4, 5, 6, 8, 10, 12, 14, 16, 18, 20, 25, 30] if full else [5, 8, 12, 16, 20, 24]
    radii = [1, 2, 3, 4, 6, 8, 12] if full else [2, 4, 8]
    inflations = [1.0, 1.01, 1.02, 1.04, 1.06, 1.1] if full else [1.01, 1.03, 1.07]
    tables = case("l95-grs", 1_000, full, _SPARSE, kind="denkf")
    grid = {"method.members": members, "method.inflation": inflations}
    rows = []
    for sweep in (grid, grid | {"method.localisation": radii}):
        scores = _normalised(twins.swept(tables, sweep), "filter")
        scores = scores.stack(choice=[name for name in scores.dims if name != "method_members"])
        # The best setting is the one with the least mean error among those that do not diverge, if any.
        error = scores[list(_ERRORS)].to_array().mean("variable", skipna=False).fillna(np.inf)
        badness = error + 1e6 * (1 - scores["converged"])
        rows.append(scores.isel(choice=badness.argmin("choice")).reset_coords(drop=True))
    scores = twins.relabelled(xr.concat(rows, "localised"), "method_members", "members", members, "Members")
    scores = scores.assign_coords(localised=("localised", ["none", "tuned"], {"long_name": "Localisation"}))
    findings.data["localisation"] = scores
    caption = "Filter errors of the DEnKF on L95-GRS, with the best inflation and radius of those tried."
    _draw(findings, "11", scores, "members", caption)
    sound = {str(row["localised"].item()): row["members"][row == 1].values for row in scores["converged"]}
    fewest = {name: f"{counts.min()}" if len(counts) else "none of those tried" for name, counts in sound.items()}
    tuned, plain = (scores.sel(localised=name, drop=True) for name in ("tuned", "none"))
    faults = (tuned[list(_ERRORS)] >= plain).to_array().any("variable") | (tuned["converged"] == 0)
    findings.claim(
        "Localisation works below 18 members: from 8 to 16 the localised DEnKF never diverges, and beats the global "
        "one for every variable. The global one diverges with 12 or fewer.",
        "Localisation allows fewer than 18 members without divergence (Sect. 4.3).",
        f"Fewest members without divergence: {fewest['tuned']} with localisation, and {fewest['none']} without. "
        f"Wind RMSE at {listed(members, 0)} members: {listed(tuned['wind'], 2)} with, and "
        f"{listed(plain['wind'], 2)} without.",
        not faults.sel(members=slice(8, 17)).any() and not plain["converged"].sel(members=slice(0, 12)).any(),
    )
