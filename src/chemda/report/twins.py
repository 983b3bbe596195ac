"""Draw the figures of a twin experiment."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from chemda.report.drawing import OBSERVED, POSTERIOR, PRIOR, Picture, log_axis, panels, picture, signed, units_of
from chemda.tables import Json

_MOST_POINTS = 200
_LAST_TIMES = 120


def labelled(name: str, variable: xr.DataArray) -> str:
    return f"{name} ({units})" if (units := units_of(variable)) else name


def error_chart(dataset: xr.Dataset, summary: Json) -> Picture | None:
    if not dataset.sizes["cycle"]:
        return None
    names = list(summary["scores"])
    coarse = dataset.drop_dims("time").coarsen(cycle=-(-dataset.sizes["cycle"] // _MOST_POINTS), boundary="pad").mean()
    figure, axes = panels(len(names), 2.8, min(len(names), 3 if len(names) > 4 else 2))
    for panel, name in zip(axes, names, strict=True):
        for stage, colour in (("filter", POSTERIOR), ("smoother", PRIOR))[: 1 + bool(summary["method"].get("lag"))]:
            panel.plot(coarse["cycle"], coarse[f"{name}_{stage}_rmse"], color=colour, lw=1.1, label=f"{stage} RMSE")
            panel.plot(coarse["cycle"], coarse[f"{name}_{stage}_spread"], ":", color=colour, label=f"{stage} spread")
        panel.axvspan(0, min(summary["cycles"]["burn_in"], summary["cycles"]["done"]), color="0.92", lw=0)
        panel.set(title=labelled(name, dataset[f"{name}_truth"]), xlabel="Cycle", xlim=(0, None))
        if summary["scores"][name]["diverged"]:
            log_axis(panel, "y")
        else:
            panel.set_ylim(0)
    caption = "The error against the truth, and the spread that should match it. The burn-in is shaded."
    return picture(figure, caption, legend=True)


def parameter_chart(dataset: xr.Dataset, summary: Json) -> Picture | None:
    if not summary["parameters"]:
        return None
    figure, axes = panels(len(summary["parameters"]), 2.8, min(len(summary["parameters"]), 3))
    for panel, (name, entry) in zip(axes, summary["parameters"].items(), strict=True):
        if isinstance(entry["estimate"], list):
            along, best, std = dataset["point"], np.array(entry["estimate"]), np.array(entry["std"])
            truth = entry["truth"]
        else:
            along, best, std = dataset["cycle"], dataset[f"{name}_estimate"].values, dataset[f"{name}_std"].values
            truth = np.mean(entry["truth"])
        panel.fill_between(along, best - std, best + std, color=POSTERIOR, alpha=0.2, lw=0)
        panel.plot(along, best, color=POSTERIOR, label="estimate ± σ")
        panel.plot(along, np.broadcast_to(truth, along.shape), "--", color=OBSERVED, lw=1, label="truth")
        panel.plot(along, np.broadcast_to(entry["prior"], along.shape), ":", color=PRIOR, label="prior")
        panel.set(title=labelled(name, dataset[f"{name}_estimate"]), xlabel=str(along.name).capitalize())
    caption = "The estimated parameters. One that varies in space is shown at the last cycle."
    return picture(figure, caption, legend=True)


def state_chart(dataset: xr.Dataset, name: str) -> Picture:
    last = dataset[[f"{name}_truth", f"{name}_filter"]].isel(time=slice(-_LAST_TIMES, None))
    layered = "layer" in last.dims
    truth, estimate = (values.mean("layer") if layered else values for values in last.values())
    figure, (left, right) = panels(2, 2.7, sharey=True)
    field(left, truth, labelled(f"True {name}", dataset[f"{name}_truth"]), both_signs=name == "wind")
    error = (estimate - truth).dropna("time")
    field(right, error if error.size else estimate, "Filter minus truth", both_signs=True)
    left.set_ylabel("Grid point")
    return picture(figure, f"{name} round the circle{', as the mean of its layers' * layered}.")


def field(panel: Axes, values: xr.DataArray, title: str, both_signs: bool, label: str = "Time (Lorenz units)") -> None:
    """Draw values (time, point), with colours about zero if they have `both_signs`."""
    options = signed(values) if both_signs else {}
    mesh = panel.pcolormesh(values["time"], values["point"], values.T, rasterized=True, **options)
    panel.figure.colorbar(mesh, ax=panel, pad=0.02)
    panel.set(title=title, xlabel=label)
