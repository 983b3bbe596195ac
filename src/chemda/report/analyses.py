"""The figures of cycled analyses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from chemda.report.drawing import (
    OBSERVED,
    POSTERIOR,
    PRIOR,
    Picture,
    label_powers,
    label_times,
    panels,
    picture,
    units_of,
)
from chemda.statistics.levels import by_level
from chemda.tables import Json

STAGES = {"free": ("free run", "0.55"), "prior": ("background", PRIOR), "posterior": ("analysis", POSTERIOR)}
_BANDS = 16


def stages_of(dataset: xr.Dataset, name: str) -> Iterator[tuple[np.ndarray, str, str]]:
    """A set's simulated values at each stage, with a label and a colour."""
    for stage, (label, colour) in STAGES.items():
        if f"{name}_simulated_{stage}" in dataset:
            yield dataset[f"{name}_simulated_{stage}"].values, label, colour


def fit_by_cycle(dataset: xr.Dataset, names: list[str]) -> Picture | None:
    if dataset.sizes["cycle"] < 2 or not names:
        return None
    figure, axes = panels(len(names), 2.8, min(len(names), 3 if len(names) > 4 else 2))
    times = dataset["cycle"].values
    for panel, name in zip(axes, names, strict=True):
        index, observed = dataset[f"{name}_observed_cycle"].values, dataset[f"{name}_observed"]
        counts = np.bincount(index, minlength=len(times))
        for values, label, colour in stages_of(dataset, name):
            squares = np.bincount(index, (values - observed.values) ** 2, len(times))
            rmse = np.sqrt(squares[counts > 0] / counts[counts > 0])
            panel.plot(times[counts > 0], rmse, ".-", color=colour, lw=1.1, ms=3, label=label)
        panel.set(title=name, ylabel=f"RMSE {units_of(observed)}", ylim=(0, None))
        label_times(panel, times)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return picture(figure, "The misfit in each window. The background has not yet seen that window's observations.")


def truth_chart(dataset: xr.Dataset, summary: Json) -> Picture | None:
    names = [name for name in summary.get("scores", ()) if f"{name}_rmse_posterior" in dataset]
    if not names or dataset.sizes["cycle"] < 2:
        return None
    figure, axes = panels(len(names), 2.8, min(len(names), 3))
    for panel, name in zip(axes, names, strict=True):
        for stage, (label, colour) in STAGES.items():
            if (errors := dataset.get(f"{name}_rmse_{stage}")) is not None:
                panel.plot(dataset["cycle"], errors, ".-", color=colour, lw=1.1, ms=3, label=label)
        panel.set(title=name, ylabel=f"RMSE {summary['scores'][name]['units']}", ylim=(0, None))
        label_times(panel, dataset["cycle"].values)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return picture(figure, "The error against the synthetic truth.")


def fit_by_level(dataset: xr.Dataset, name: str) -> Picture | None:
    """As Figs. 4 and 6 of Singh et al. (2011)."""
    pressure, observed = dataset.get(f"{name}_observed_pressure"), dataset[f"{name}_observed"]
    if pressure is None or len(np.unique(pressure.values[pressure.values > 0])) < 3:
        return None
    figure, axes = panels(3, 3.8, sharey=True)
    level_panels(axes, pressure.values, observed.values, list(stages_of(dataset, name)), units_of(observed))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return picture(figure, f"{name} by level. Errors are model minus observation.")


def level_panels(
    axes: list[Axes], pressure: np.ndarray, observed: np.ndarray, runs: list[tuple[np.ndarray, str, Any]], units: str
) -> None:
    """The mean profiles, and each run's mean error and its spread. A run is its values, a label and a colour."""
    for values, label, colour in runs:
        profile = by_level(pressure / 100, observed, values, _BANDS)
        for panel, curve in zip(axes, (profile.simulated, profile.relative_bias, profile.relative_std), strict=True):
            panel.plot(curve, profile.pressure, color=colour, lw=1.3, label=label)
    axes[0].plot(profile.observed, profile.pressure, "o", color=OBSERVED, ms=3, label="observed")
    if 0 < 20 * profile.observed.min() < profile.observed.max():
        axes[0].set_xscale("log")
        label_powers(axes[0].xaxis)
    axes[1].axvline(0, color="0.8", lw=0.8, zorder=0)
    for panel, label in zip(
        axes, (f"Mean {units}", "Mean error (%)", "Standard deviation of the error (%)"), strict=True
    ):
        panel.set_xlabel(label)
    pressure_axis(axes[0])


def pressure_axis(panel: Axes) -> None:
    """In hPa, falling upward."""
    panel.set(yscale="log", ylabel="Pressure (hPa)")
    panel.autoscale(axis="y")
    low, high = sorted(panel.get_ylim())
    steps = (1, 2, 3, 5, 7) if high < 30 * low else (1, 3)
    ticks = [step * 10.0**power for power in range(-3, 4) for step in steps]
    panel.set(yticks=[tick for tick in ticks if low <= tick <= high], ylim=(high, low))
    label_powers(panel.yaxis)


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
