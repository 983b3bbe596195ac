"""The paper proposes methods and runs no experiment. This one compares them in a cycling LETKF."""

from collections.abc import Iterable
from itertools import product

import numpy as np
import xarray as xr

from chemda.observations.retrievals.sounder import Sounder
from chemda.report.drawing import POSTERIOR, Picture, panels, picture
from chemda.studies.findings import Findings
from chemda.studies.sweeping import run
from chemda.tables import Json

_LAYERS, _CHANNELS, _EOFS, _EVERY = 8, 16, 4, 4
_FORMS: dict[str, Json] = {
    "radiances": {"assimilate": "radiances"},
    "plain profiles": {"assimilate": "profiles"},
    "kernel": {"assimilate": "kernel"},
    "EOFs": {"assimilate": "eofs"},
    "interactive": {"assimilate": "interactive"},
    "interactive, localised": {"assimilate": "interactive", "vertical_localisation": True},
}
# The optical depth of a typical column, and the noise. The thin one has about the first one's signal for its noise.
_SOUNDERS = {"precise": (1.0, 0.3), "noisy": (1.0, 3.0), "nearly linear": (0.01, 0.006)}


def _results(full: bool) -> xr.Dataset:
    tables: Json = {
        "model": {"kind": "l95-t", "layers": _LAYERS, "shear": 0.15},
        "twin": {"cycles": 10_000 if full else 768, "burn_in": 100},
        "method": {"kind": "letkf", "members": 10, "localisation": 4},
        "observations": {"wind": {"variable": "wind", "error": {"absolute": 1.0}}},
    }
    seeds = {"twin.seed": [1, 2, 3, 4, 5] if full else [1, 2]}
    unaided = run(**tables, sweep=seeds)
    sounders = [
        {"error": {"absolute": noise}, "sounder": {"channels": _CHANNELS, "eofs": _EOFS, "optical_depth": depth}}
        for depth, noise in _SOUNDERS.values()
    ]
    tables["observations"]["infrared"] = {"variable": "tracer", "every": _EVERY}
    sweep = {"observations.infrared": sounders, "observations.infrared.sounder": list(_FORMS.values())}
    result = run(**tables, sweep=sweep | seeds)
    result = result.rename(observations_infrared="sounder", observations_infrared_sounder="form")
    scores = {
        "tracer": result["scores_tracer_filter"],
        "spread": result["scores_tracer_filter_spread"],
        "wind": result["scores_wind_filter"],
        "converged": result["converged"],
        "values": (result["method_mean_observations"] - unaided["method_mean_observations"]) / (40 // _EVERY),
        "unaided_tracer": unaided["scores_tracer_filter"],
        "unaided_wind": unaided["scores_wind_filter"],
    }
    return xr.Dataset(scores).assign_coords(sounder=list(_SOUNDERS), form=list(_FORMS))


def reproduce(full: bool) -> Findings:
    results = _results(full)
    findings = Findings("Hoffman's retrieval strategies in a cycling LETKF", data={"strategies": results})
    findings.figures = {"1": _sounder_figure(), "2": _score_figure(results)}
    findings.warnings.append(
        "The paper reports no experiment, so the twin and the claims' thresholds are this project's."
    )
    if lost := int((results["converged"] != 1).sum()):
        findings.warnings.append(f"{lost} of {results['converged'].size} runs diverged. Fig. 2 marks them.")
    means = results.mean("twin_seed", skipna=False)

    def compared(form: str, other: str, sounders: Iterable[str], limit: float) -> tuple[str, bool]:
        """Say what two forms' errors are, and whether the first is always below `limit` times the other."""
        pairs = {name: means["tracer"].sel(sounder=name, form=[form, other]).values for name in sounders}
        measured = "; ".join(f"{first:.3g} against {second:.3g} ({name})" for name, (first, second) in pairs.items())
        return f"Tracer RMSE {measured}.", all(first < limit * second for first, second in pairs.values())

    findings.claim(
        "The kernel method beats retrievals taken as plain profiles, with every sounder.",
        "It removes the prior and the smoothing as sources of error (Sect. 4).",
        *compared("kernel", "plain profiles", _SOUNDERS, 1.0),
    )
    findings.claim(
        "With a nearly linear sounder, the kernel method's error is at most 5% above that of the radiances.",
        "The two are equivalent as far as the linearisation of Eq. 1 holds (Sect. 4).",
        *compared("kernel", "radiances", ["nearly linear"], 1.05),
    )
    for sounder in ("precise", "noisy"):
        findings.claim(
            f"With the {sounder} nonlinear sounder, interactive retrievals beat those with the climate as their prior.",
            "The forecast is the best prior, and improves the linearisation (Sect. 5).",
            *compared("interactive", "kernel", [sounder], 1.0),
        )
    findings.claim(
        "The error with interactive retrievals is at most 5% above that with radiances, with every sounder.",
        "Retrievals can take the place of radiances (Sects. 1 and 5).",
        *compared("interactive", "radiances", _SOUNDERS, 1.05),
    )
    findings.claim(
        f"With {_EOFS} of the {_LAYERS} EOFs, the error is at most 10% above the kernel method's, with every sounder.",
        "EOFs drop only what holds little information (Sects. 1 and 8).",
        *compared("EOFs", "kernel", _SOUNDERS, 1.1),
    )
    counts = means["values"].sel(sounder="precise")
    findings.claim(
        "Each retrieved form needs at most half as many values as the radiances.",
        "Retrievals reduce the volume of data (Sect. 1).",
        "Values for each sounding: " + ", ".join(f"{count['form'].item()} {count:.1f}" for count in counts) + ".",
        (counts.drop_sel(form="radiances") <= counts.sel(form="radiances") / 2).all(),
    )
    return findings


def _sounder_figure() -> Picture:
    sounder = Sounder(_LAYERS, _CHANNELS)
    figure, (left, right) = panels(2, 3.4)
    typical, multiples = np.ones(_LAYERS), np.linspace(0, 5, 51)
    responses = (sounder(typical + 1e-6 * np.eye(_LAYERS)) - sounder(typical)) / 1e-6
    left.plot(responses, np.arange(_LAYERS), color=POSTERIOR, lw=0.9)
    left.set(xlabel="Change of radiance for a typical amount more", ylabel="Layer", title="Jacobian of each channel")
    right.plot(multiples, sounder(multiples[:, None] * typical), color=POSTERIOR, lw=0.9)
    right.set(xlabel="Column over the typical one", ylabel="Radiance (mW m-2 sr-1 cm)", title="Saturation")
    return picture(figure, "Fig. 1. The nonlinear sounder. The tracer ranges from near zero to several times its mean.")


def _score_figure(results: xr.Dataset) -> Picture:
    figure, axes = panels(2 * len(_SOUNDERS), 2.7, len(_SOUNDERS), sharey=True)
    rows = np.arange(len(_FORMS))
    for panel, (name, sounder) in zip(axes, product(("tracer", "wind"), _SOUNDERS), strict=True):
        runs = results.sel(sounder=sounder)
        panel.barh(rows, runs[name].mean("twin_seed"), 0.6, color=POSTERIOR, alpha=0.6)
        for sound, marker in ((1, "k."), (0, "kx")):
            panel.plot(runs[name].where(runs["converged"] == sound), rows, marker, ms=5)
        panel.set(title=f"{name.capitalize()}, {sounder} sounder", xlabel="Filter RMSE")
        panel.locator_params(axis="x", nbins=4)
    axes[0].set_yticks(rows, list(_FORMS))
    axes[0].invert_yaxis()
    return picture(
        figure,
        "Fig. 2. The same radiances, assimilated in each way. Dots are the seeds, and crosses runs that diverged. "
        "“Localised” adds the vertical weights of Sect. 11. Without a sounder the errors are "
        f"{results['unaided_tracer'].mean():.2f} for the tracer and {results['unaided_wind'].mean():.2f} for the wind.",
    )
