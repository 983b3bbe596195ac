"""Sect. 3 tries the IEnKS on L95-T."""

from collections.abc import Sequence

import xarray as xr

from chemda.report.drawing import panels
from chemda.report.sweeps import curves
from chemda.studies.findings import Findings
from chemda.studies.haussaire_bocquet import twins
from chemda.studies.haussaire_bocquet.twins import BANDS, COUNTS, ERRORS, STAGES, case
from chemda.studies.sweeping import listed

_OFFLINE = ("offline-1a", "offline-1b", "offline-1c", "offline-2")
_SCORES = [f"scores_{name}_{stage}" for name in ERRORS["l95-t"] for stage in STAGES]


def _draw(findings: Findings, number: str, result: xr.Dataset, along: str, stages: Sequence[str], text: str) -> None:
    shown = [(name, stage) for stage in stages for name in ERRORS["l95-t"]]
    figure, axes = panels(len(shown), 3.3, 2)
    for panel, (name, stage) in zip(axes, shown, strict=True):
        curves(panel, result, f"scores_{name}_{stage}", along)
        panel.set(title=name.capitalize(), ylabel=f"{stage.capitalize()} RMSE")
    findings.figure(number, figure, f"{text} {BANDS}", legend=True)


def coupling(findings: Findings, full: bool) -> None:
    lags = (0, 1, 2, 5, 10, 15, 20, 25) if full else (0, 2, 5, 10)
    inflations = [1.0, 1.02, 1.04, 1.06, 1.1, 1.15, 1.2] if full else [1.0, 1.05, 1.1, 1.2]
    tables = case("l95-t", 2_000, full)
    online = twins.over_lags(tables, lags, {"method.coupling": ["online"]})
    offline = twins.over_lags(tables, lags, {"method.coupling": list(_OFFLINE), "method.offline_inflation": inflations})
    findings.data["offline"] = offline
    # As in the paper, each score is that of the inflation which suits it best.
    tuned = xr.Dataset()
    for stage in ("smoother", "filter"):
        best = offline.isel(offline[f"scores_tracer_{stage}"].argmin(["method_offline_inflation"]))
        tuned.update(best[[name for name in best if stage in str(name) or name == "converged"]].reset_coords(drop=True))
    both = xr.concat([online[list(tuned)], tuned], "method_coupling")
    both = twins.relabelled(both, "method_coupling", "form", ("online", *_OFFLINE), "Coupling")
    findings.data["coupling"] = both
    caption = "Online and offline assimilation against the window's length. The winds of 1a, 1c and 2 are the same."
    _draw(findings, "5", both, "lag", STAGES, caption)

    tracer, at = both["scores_tracer_filter"], f"at L = {listed(lags, 0)}"
    scores = both[_SCORES].to_array()
    ratio = scores.sel(form="online") / scores.drop_sel(form="online")
    findings.claim(
        "Online beats every offline form, for wind and tracer, as filter and smoother, at every lag.",
        "A very significant edge (Sect. 3.2).",
        f"The online RMSE is {ratio.min():.0%} to {ratio.max():.0%} of the offline ones.",
        (ratio < 1).all(),
    )
    first, second = tracer.sel(form="offline-1a"), tracer.sel(form="offline-2")
    findings.claim(
        "Offline 2 has a lower filter RMSE for the tracer than Offline 1a, at every lag.",
        "Much better performance (Sect. 3.2).",
        f"{listed(second, 4)} against {listed(first, 4)}, {at}.",
        (second < first).all(),
    )
    collapsed = offline.sel(method_coupling="offline-1a", method_offline_inflation=1.0)
    for kind, chosen in (("smoothed winds (every L above 0)", lags[1:]), ("filtered winds (L = 0)", lags[:1])):
        error, spread = (collapsed[f"scores_tracer_filter{end}"].sel(lag=list(chosen)) for end in ("", "_spread"))
        findings.claim(
            f"Without model error and with {kind}, the offline tracer ensemble collapses to a spread under a tenth "
            "of its error, and its filter RMSE is within 10% of 0.65.",
            "About 0.65, close to a free run (Sect. 3.2).",
            f"RMSE {listed(error)} at L = {listed(chosen, 0)}; the largest spread is {spread.max():.1g}.",
            (abs(error / 0.65 - 1) < 0.1).all() and (spread < error / 10).all(),
        )
    errors = scores.sel(form="online")
    findings.claim(
        "Longer windows help the online system: every lag beats L = 0, for wind and tracer, as filter and smoother.",
        "Its errors fall with L (Fig. 5).",
        f"Wind {listed(errors[0])} as filter and {listed(errors[1])} as smoother; tracer {listed(errors[2])} and "
        f"{listed(errors[3])}; {at}.",
        (errors.isel(lag=slice(1, None)) < errors.isel(lag=0, drop=True)).all(),
    )
    for form in ("1a", "1c"):
        errors, winds = (both[f"scores_{name}_filter"].sel(form=f"offline-{form}") for name in ("tracer", "wind"))
        findings.claim(
            f"In Offline {form} the tracer's filter RMSE is lower with the longest window than with none.",
            "It improves as the window lengthens, because the winds do (Sect. 3.2).",
            f"{listed(errors)} {at}, while the winds' own is {listed(winds)}.",
            errors[-1] < errors[0],
        )
    errors = tracer.sel(form="offline-1b")
    findings.claim(
        "In Offline 1b no window for the tracer lowers its filter RMSE by more than 2%.",
        "A long window is useless for the offline tracer (Sect. 3.2).",
        f"{listed(errors)} {at}.",
        (errors > 0.98 * errors[0]).all(),
    )


def scavenging(findings: Findings, full: bool) -> None:
    ratios = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100) if full else (0.01, 0.1, 0.3, 1, 3, 10, 30)
    models = [{"scavenging": ratio, "emission": 10 * ratio} for ratio in ratios]
    result = twins.over_lags(case("l95-t", 2_000, full), (0, 15), {"model": models})
    findings.data["scavenging"] = result = twins.relabelled(result, "model", "ratio", ratios, "Scavenging ratio λ")
    _draw(findings, "6", result, "ratio", ("filter",), "The effect of scavenging, with E / λ held at 10.")
    wind = result["scores_wind_filter"]
    relative = wind / wind.sel(ratio=0.1)
    findings.claim(
        "The wind's filter RMSE stays within 10% of the reference for λ < 1, "
        "and for λ > 1 it is larger and grows with λ.",
        "Constant for small λ; rising as soon as λ > 1 (Sect. 3.3).",
        f"At λ = {', '.join(map(str, ratios))}: {listed(wind.sel(lag=0))} for L = 0, "
        f"and {listed(wind.sel(lag=15))} for L = 15.",
        (abs(relative.sel(ratio=slice(0, 0.5)) - 1) < 0.1).all()
        and (relative.sel(ratio=3) > 1).all()
        and (wind.sel(ratio=slice(1, None)).diff("ratio") > 0).all(),
    )


def networks(findings: Findings, full: bool) -> None:
    counts, lags = (COUNTS, (0, 1, 2, 3, 4, 5, 10, 20)) if full else ((1, 2, 4, 8, 20, 40), (0, 2, 5, 10))
    findings.data["networks"] = result = twins.over_networks(case("l95-t", 3_000, full), counts, lags)
    _draw(findings, "7", result, "count", ("filter",), "The effect of observing the tracer at fewer points.")
    gains = 1 - result[_SCORES].isel(lag=-1) / result[_SCORES].isel(lag=0)
    # The finite-size scheme also inflates the tracer where nothing sees it. This run shows how much that matters.
    tempered = twins.over_networks(case("l95-t", 3_000, full, certainty=2.0), counts[:1], (0, lags[-1]))
    for name in ERRORS["l95-t"]:
        filtered, smoothed = gains[f"scores_{name}_filter"], gains[f"scores_{name}_smoother"]
        lone = (listed(runs[f"scores_{name}_filter"].isel(count=0, lag=[0, -1]), 2) for runs in (result, tempered))
        findings.claim(
            f"Longer windows help the {name} with every network: L = {lags[-1]} beats L = 0, as filter and smoother.",
            "The gain is undeniable (Sect. 3.4).",
            f"With {listed(counts, 0)} points the filter gains {listed(100 * filtered, 0)} percent, and the smoother "
            f"{listed(100 * smoothed, 0)}. With one point the two filter RMSEs are {next(lone)}; with less inflation "
            f"(certainty = 2) they are {next(lone)}.",
            (filtered > 0).all() and (smoothed > 0).all(),
        )
