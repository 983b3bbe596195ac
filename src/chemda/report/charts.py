"""Draw the figures of an inversion that are not maps."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtri

from chemda.report import drawing
from chemda.report.drawing import COLOURS, OBSERVED, POSTERIOR, PRIOR, Picture, panels, picture, units_of

_MOST_SERIES = 12
_MOST_LISTED = 100
_MOST_SITES = 25


def _interval(dataset: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the 90% interval of each value, around its median."""
    best, std = dataset[f"{name}_posterior"], dataset[f"{name}_std"]
    if f"{name}_mean" not in dataset:
        return best - ndtri(0.95) * std, best + ndtri(0.95) * std
    spread = np.sqrt(2 * np.log(np.maximum((dataset[f"{name}_mean"] / best.where(best != 0)).fillna(1.0), 1.0)))
    return best * np.exp(-ndtri(0.95) * spread), best * np.exp(ndtri(0.95) * spread)


def source_chart(dataset: xr.Dataset, name: str) -> Picture | None:
    """Draw a source as a few series in time with their intervals, or else their mean, or else a list of values."""
    prior, best = drawing.prior_median(dataset, name), dataset[f"{name}_posterior"]
    time = drawing.coordinate(prior, "time")
    if f"{name}_error_reduction" not in dataset or prior.size == 1:
        return None
    if time is None or time.ndim != 1 or len(np.unique(time)) < max(time.size, 2):
        return _listed(dataset, name) if prior.size <= _MOST_LISTED else None
    order, count = np.argsort(time.values), prior.size // time.size

    def by_time(values: xr.DataArray) -> np.ndarray:
        """Return the values as (time, place), with the last time repeated to close its step."""
        return values.transpose(*time.dims, ...).values.reshape(time.size, count)[np.append(order, order[-1])]

    series = [by_time(values) for values in (prior, best, *_interval(dataset, name))]
    titles = dataset.get(f"{name}_label", [f"{name} {index}" for index in range(count)])
    caption = f"{name} in time: the prior median, and the posterior one with its 90% interval (Gaussian approximation)."
    if count > _MOST_SERIES:
        weight = by_time(dataset[f"{name}_weight"])
        series = [np.average(values, axis=1, weights=weight)[:, None] for values in series[:2]]
        count, caption = 1, f"{name} in time: the mean over all places of the prior and of the best fit."
    times = time.values[order]
    times = np.append(times, times[-1] + (times[-1] - times[-2]))
    figure, axes = panels(count, 2.5, min(count, 3))
    for panel, title, own in zip(axes, np.asarray(titles), np.transpose(series, (2, 0, 1)), strict=False):
        panel.step(times, own[0], where="post", color=PRIOR, label="prior")
        panel.step(times, own[1], where="post", color=POSTERIOR, label="posterior")
        if len(own) > 2:
            panel.fill_between(times, own[2], own[3], step="post", color=POSTERIOR, alpha=0.18, lw=0)
        panel.set(title=name if count == 1 else str(title), ylabel=units_of(prior))
        drawing.label_times(panel, times)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return picture(figure, caption)


def _listed(dataset: xr.Dataset, name: str) -> Picture:
    prior, best = drawing.prior_median(dataset, name).values.ravel(), dataset[f"{name}_posterior"].values.ravel()
    figure, (axes,) = panels(1, 2.4)
    index = np.arange(len(best))
    low, high = (bound.values.ravel() for bound in _interval(dataset, name))
    axes.vlines(index, low, high, color=POSTERIOR)
    axes.plot(index, prior, "_", color=PRIOR, markersize=14, markeredgewidth=2, label="prior")
    axes.plot(index, best, "o", color=POSTERIOR, markersize=4, label="posterior")
    axes.set(title=name, ylabel=units_of(dataset[f"{name}_prior"]), xlim=(-0.5, len(best) - 0.5))
    if len(best) <= 20:
        axes.set_xticks(index, dataset[f"{name}_label"].values if f"{name}_label" in dataset else index.astype(str))
    figure.legend(loc="outside upper right", ncols=2)
    return picture(figure, f"{name}: each value's posterior median and 90% interval (Gaussian approximation).")


def fit_chart(dataset: xr.Dataset, name: str) -> Picture:
    observed, error = dataset[f"{name}_observed"], dataset[f"{name}_error"].values
    simulated = {stage: dataset[f"{name}_simulated_{stage}"].values for stage in COLOURS}
    figure, (scatter, histogram, course) = panels(3, 3.2, width_ratios=[1, 1, 1.8])
    size, units = float(np.clip(60 / np.sqrt(observed.size), 1.5, 4)), units_of(observed)
    for stage, colour in COLOURS.items():
        scatter.plot(observed, simulated[stage], "o", ms=size, color=colour, alpha=0.6, mew=0, label=stage)
    start = float(observed.min())
    scatter.axline((start, start), slope=1, color=OBSERVED, linewidth=0.7)
    scatter.set(title=name, xlabel=f"observed {units}", ylabel=f"model {units}")
    scatter.legend(markerscale=5 / size)

    scaled = bool((error > 0).all())
    misfits = [(values - observed.values) / (error if scaled else 1.0) for values in simulated.values()]
    limit = max(4.0 * scaled, *(np.quantile(np.abs(misfit), 0.9) for misfit in misfits)) or 1.0
    bins = np.linspace(-limit, limit, int(np.clip(2 * np.sqrt(observed.size), 10, 50)))
    for misfit, colour in zip(misfits, (PRIOR, POSTERIOR), strict=True):
        histogram.stairs(np.histogram(np.clip(misfit, -limit, limit), bins)[0], bins, color=colour, linewidth=1.4)
    histogram.set(xlabel="(model − observed) / error" if scaled else f"model − observed {units}", ylabel="count")

    remark = ""
    if f"{name}_observed_level" in dataset:
        _draw_profile(course, dataset, name)
        remark = " The profiles are means over all soundings, and the band is the typical error of one."
    elif f"{name}_observed_dofs" in dataset:
        _draw_modes(course, dataset, name)
        remark = (
            " These are what is assimilated: independent combinations of a profile's levels, as departures from the"
            " retrieval's prior in units of their error."
        )
    else:
        _draw_course(course, dataset, name, size)
    caption = f"{name}: model against observations.{remark} The histogram's end bins hold all that lies beyond."
    return picture(figure, caption)


def _draw_profile(axes: Axes, dataset: xr.Dataset, name: str) -> None:
    """Draw mean profiles, by pressure where the soundings share their levels, and else by the number of the level."""
    pressure = dataset[f"{name}_observed_pressure"].values / 100
    shared = len(np.unique(pressure)) <= _MOST_LISTED
    _, level = np.unique(pressure if shared else dataset[f"{name}_observed_level"], return_inverse=True)

    def mean(key: str) -> np.ndarray:
        return np.bincount(level, dataset[f"{name}_{key}"]) / np.bincount(level)

    pressure, observed, error = mean("observed_pressure") / 100, mean("observed"), mean("error")
    axes.fill_betweenx(pressure, observed - error, observed + error, color=OBSERVED, alpha=0.12, lw=0)
    axes.plot(observed, pressure, "o", color=OBSERVED, markersize=3, label="observed", zorder=3)
    for stage, colour in COLOURS.items():
        axes.plot(mean(f"simulated_{stage}"), pressure, color=colour, marker="|" * (len(pressure) < 2), label=stage)
    if pressure.max() > 30 * pressure.min():
        drawing.log_axis(axes, "y")
    axes.invert_yaxis()
    axes.set(xlabel=units_of(dataset[f"{name}_observed"]), ylabel="hPa")
    axes.legend()


def _draw_modes(axes: Axes, dataset: xr.Dataset, name: str) -> None:
    for stage, colour in COLOURS.items():
        misfit = dataset[f"{name}_simulated_{stage}"] - dataset[f"{name}_observed"]
        axes.plot(dataset[f"{name}_observed_dofs"], misfit, ".", color=colour, markersize=3, alpha=0.6)
    axes.axhline(0, color=OBSERVED, linewidth=0.7)
    axes.set(xlabel="degrees of freedom of the mode", ylabel="(model − observed) / error")


def _draw_course(axes: Axes, dataset: xr.Dataset, name: str, size: float) -> None:
    """Draw the values against time for one site or track, or else site after site, or in the order of the file."""
    observed, time = dataset[f"{name}_observed"], dataset.get(f"{name}_observed_time")
    sites = dataset[f"{name}_observed_site"].values if f"{name}_observed_site" in dataset else np.zeros(observed.size)
    labels, first, site = np.unique(sites.astype(str), return_index=True, return_inverse=True)
    along, label = dataset[f"{name}_observed_row"].values, "position in the file"
    groups = [np.arange(observed.size)]
    if 1 < len(labels) <= _MOST_SITES:
        order = np.argsort(first)
        groups = [np.flatnonzero(site == index) for index in order]
        along, label = np.argsort(np.concatenate(groups)), "each site in the order of the file"
        axes.set_xticks([along[rows].mean() for rows in groups], labels[order], rotation=90 * (len(labels) > 6))
    elif time is not None and time.size > 1 and (np.diff(time.values) > np.timedelta64(0, "s")).all():
        along, label = time.values, "time (UTC)"
    axes.plot(along, observed, "o", ms=size * 0.7, color=OBSERVED, mew=0, label="observed", zorder=3)
    for rows in groups:
        for stage, colour in COLOURS.items():
            simulated = dataset[f"{name}_simulated_{stage}"].values[rows]
            axes.plot(along[rows], simulated, color=colour, linewidth=0.9, marker="_" * (len(rows) < 3))
    axes.set(xlabel=label, ylabel=units_of(observed))
    axes.legend(markerscale=5 / size)
    drawing.label_times(axes, along)


def convergence_chart(dataset: xr.Dataset) -> Picture | None:
    if "cost" not in dataset or not dataset["eigenvalue"].size:  # an ensemble takes no such steps
        return None
    eigenvalues, cost = dataset["eigenvalue"].values, dataset["cost"].values
    figure, (descent, spectrum) = panels(2, 2.8)
    descent.plot(cost, "o-", color=POSTERIOR, markersize=4)
    descent.set(title="Cost", xlabel="outer iteration", ylabel="J")
    shown = eigenvalues[eigenvalues >= min(1e-4, eigenvalues[0] / 100)]
    spectrum.plot(np.arange(1, len(shown) + 1), shown, "o", color=POSTERIOR, markersize=3)
    spectrum.axhline(1, color=OBSERVED, linewidth=0.7)
    spectrum.set(title="Information", xlabel="mode", ylabel="(signal / noise)²")
    for panel, values in ((descent, cost), (spectrum, np.append(shown, 1.0))):
        panel.locator_params(axis="x", integer=True)
        if values.min() > 0 and values.max() > 30 * values.min():
            drawing.log_axis(panel, "y")
    return picture(figure, "Modes above the line are known better from the observations than from the prior.")
