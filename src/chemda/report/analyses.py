"""Draw the figures of cycled analyses."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from chemda.report import drawing
from chemda.report.drawing import OBSERVED, POSTERIOR, PRIOR, Picture, label_times, panels, picture, units_of
from chemda.statistics.levels import by_level
from chemda.tables import Json

STAGES = {"free": ("free run", "0.55"), "prior": ("background", PRIOR), "posterior": ("analysis", POSTERIOR)}
_BANDS = 16
Runs = Iterable[tuple[xr.DataArray, str, ColorType]]  # the values, label and colour of each


def stages_of(dataset: xr.Dataset, prefix: str) -> Iterator[tuple[xr.DataArray, str, str]]:
    """Yield the variable of each stage whose name has this prefix, with the stage's label and colour."""
    for stage, (label, colour) in STAGES.items():
        if f"{prefix}_{stage}" in dataset:
            yield dataset[f"{prefix}_{stage}"], label, colour


def fit_by_cycle(dataset: xr.Dataset, names: list[str]) -> Picture | None:
    if dataset.sizes["cycle"] < 2 or not names:
        return None
    figure, axes = panels(len(names), 2.8, min(len(names), 3 if len(names) > 4 else 2))
    times = dataset["cycle"].values
    for panel, name in zip(axes, names, strict=True):
        index, observed = dataset[f"{name}_observed_cycle"].values, dataset[f"{name}_observed"]
        counts = np.bincount(index, minlength=len(times))
        for values, label, colour in stages_of(dataset, f"{name}_simulated"):
            squares = np.bincount(index, (values - observed) ** 2, len(times))
            rmse = np.sqrt(squares[counts > 0] / counts[counts > 0])
            panel.plot(times[counts > 0], rmse, ".-", color=colour, lw=1.1, ms=3, label=label)
        panel.set(title=name, ylabel=f"RMSE {units_of(observed)}", ylim=(0, None))
        label_times(panel, times)
    caption = "The misfit in each window. The background has not yet seen that window's observations."
    return picture(figure, caption, legend=True)


def truth_chart(dataset: xr.Dataset, summary: Json) -> Picture | None:
    names = [name for name in summary.get("scores", ()) if f"{name}_rmse_posterior" in dataset]
    if not names or dataset.sizes["cycle"] < 2:
        return None
    figure, axes = panels(len(names), 2.8, min(len(names), 3))
    for panel, name in zip(axes, names, strict=True):
        for errors, label, colour in stages_of(dataset, f"{name}_rmse"):
            panel.plot(dataset["cycle"], errors, ".-", color=colour, lw=1.1, ms=3, label=label)
        panel.set(title=name, ylabel=f"RMSE {summary['scores'][name]['units']}", ylim=(0, None))
        label_times(panel, dataset["cycle"].values)
    return picture(figure, "The error against the synthetic truth.", legend=True)


def fit_by_level(dataset: xr.Dataset, name: str) -> Picture | None:
    """Draw a set's errors by pressure, as in Figs. 4 and 6 of Singh et al. (2011)."""
    pressure, observed = dataset.get(f"{name}_observed_pressure"), dataset[f"{name}_observed"]
    if pressure is None or len(np.unique(pressure.values[pressure.values > 0])) < 3:
        return None
    figure = level_figure(pressure, observed, stages_of(dataset, f"{name}_simulated"), units_of(observed), 3.8)
    return picture(figure, f"{name} by level. Errors are model minus observation.", legend=True)


def level_figure(pressure: xr.DataArray, observed: xr.DataArray, runs: Runs, units: str, height: float) -> Figure:
    """Draw the mean profiles, and each run's mean error and its spread."""
    figure, axes = panels(3, height, sharey=True)
    for values, label, colour in runs:
        profile = by_level(pressure.values / 100, observed.values, values.values, _BANDS)
        for panel, curve in zip(axes, (profile.simulated, profile.relative_bias, profile.relative_std), strict=True):
            panel.plot(curve, profile.pressure, color=colour, lw=1.3, label=label)
    axes[0].plot(profile.observed, profile.pressure, "o", color=OBSERVED, ms=3, label="observed")
    if 0 < 20 * profile.observed.min() < profile.observed.max():
        drawing.log_axis(axes[0], "x")
    axes[1].axvline(0, color="0.8", lw=0.8, zorder=0)
    axes[0].set_xlabel(f"Mean {units}")
    axes[1].set_xlabel("Mean error (%)")
    axes[2].set_xlabel("Standard deviation of the error (%)")
    drawing.pressure_axis(axes[0])
    return figure


def cost_chart(dataset: xr.Dataset) -> Picture | None:
    if dataset.sizes["cycle"] < 2:
        return None
    figure, (left, right) = panels(2, 2.6)
    for stage in ("prior", "posterior"):
        left.plot(dataset["cycle"], dataset[f"cost_{stage}"], ".-", color=STAGES[stage][1], label=STAGES[stage][0])
    right.plot(dataset["cycle"], dataset["iterations"], ".-", color=OBSERVED)
    left.set(title="Cost", ylim=(0, None))
    left.legend()
    right.set(title="Iterations", ylim=(0, None))
    for panel in (left, right):
        label_times(panel, dataset["cycle"].values)
    return picture(figure, "The cost J of each window, and the iterations that it took.")
