"""Draw the figures of errors, biases and comparisons of runs."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from chemda.report.drawing import OBSERVED, POSTERIOR, PRIOR, Picture, levels_axis, panels, picture, units_of

_RUNS = (("first", PRIOR), ("second", POSTERIOR))
_STAGES = (("before", PRIOR), ("after", POSTERIOR))
_TESTS = {"Student": "s", "Fisher": "o", "paired": "D"}  # with their markers
_MOST_LABELS = 24
_SIGNIFICANT = 0.05


def some_of(indices: np.ndarray, most: int) -> np.ndarray:
    return indices[np.unique(np.linspace(0, len(indices) - 1, min(most, len(indices))).round().astype(int))]


def _strata(dataset: xr.Dataset, name: str, axes: list[Axes]) -> tuple[np.ndarray, list[str]]:
    """Set up the panels' upright axis, and return each bin's place on it and its name."""
    if (pressure := dataset.get(f"{name}_bin_pressure")) is not None:
        places = pressure.values / 100
        for panel in axes:
            levels_axis(panel, [places.min() / 1.15, places.max() * 1.15])
        return places, [f"{each:.4g} hPa" for each in places]
    channels = dataset.get(f"{name}_bin_channel")
    names = ["all"] if channels is None else [f"{each:g}" for each in channels.values]
    for panel in axes:
        shown = some_of(np.arange(len(names)), _MOST_LABELS)
        panel.set(ylabel="" if channels is None else "Channel", ylim=(-0.5, len(names) - 0.5))
        panel.set_yticks(shown, [names[each] for each in shown])
    return np.arange(len(names)), [""] if channels is None else [f"Channel {each}" for each in names]


def errors(dataset: xr.Dataset, name: str) -> Iterator[Picture]:
    units, lengths = units_of(dataset[f"{name}_observation_std"]), dataset.get(f"{name}_length")
    figure, axes = panels(2, 3.8 if dataset.sizes[f"{name}_bin"] > 1 else 2.2, sharey=True)
    places, labels = _strata(dataset, name, axes)
    for key, label, style, colour in (
        ("departure", "departures", ".-", OBSERVED),
        ("observation", "observation error", "o-", POSTERIOR),
        ("background", "background error", "s-", PRIOR),
        ("stated", "observation error as stated", "x--", "0.5"),
    ):
        if f"{name}_{key}_std" in dataset:
            axes[0].plot(dataset[f"{name}_{key}_std"], places, style, color=colour, ms=4, label=label)
    axes[0].set(xlabel=f"Standard deviation {units}", xlim=(0, 1.05 * axes[0].get_xlim()[1]))
    if lengths is None:
        background, observation = (dataset[f"{name}_{key}_std"] ** 2 for key in ("background", "observation"))
        axes[1].plot(background / (background + observation), places, ".-", color=OBSERVED)
        axes[1].set(xlabel="Weight of a lone observation", xlim=(0, 1))
    else:
        axes[1].plot(lengths / 1e3, places, ".-", color=OBSERVED)
        axes[1].set(xlabel="Length of the background's correlation (km)", xlim=(0, 1.1 * axes[1].get_xlim()[1]))
    axes[1].set_ylabel("")
    yield picture(figure, f"The errors of {name}.", legend=True)
    if lengths is not None:
        yield _covariances(dataset, name, labels, units)


def _covariances(dataset: xr.Dataset, name: str, labels: list[str], units: str) -> Picture:
    shown, fit = some_of(np.flatnonzero(dataset[f"{name}_observation_std"] > 0), 6), dataset[f"{name}_fit"]
    figure, axes = panels(len(shown), 2.8, 2 if len(shown) == 4 else min(len(shown), 3))
    for panel, index in zip(axes, shown, strict=True):
        own = dataset.isel({f"{name}_bin": index})
        panel.axhline(0, color="0.8", lw=0.8)
        panel.plot(0, own[f"{name}_departure_std"] ** 2, "s", color=OBSERVED, label="variance of the departures")
        panel.plot(own[f"{name}_distance"] / 1e3, own[f"{name}_covariance"], ".", color=POSTERIOR, label="pairs")
        panel.plot(np.linspace(0, fit.attrs["reach"] / 1e3, fit.shape[1]), fit[index], color=PRIOR, label="fit")
        panel.set(title=labels[index], xlabel="Distance (km)", ylabel="Covariance" + f" ({units})²" * bool(units))
    caption = "The fit at no distance is the background's variance. The step above it is the observations'."
    return picture(figure, caption, legend=True)


def bias(dataset: xr.Dataset, name: str) -> Iterator[Picture]:
    groups, terms = dataset[f"{name}_group"].values, dataset[f"{name}_predictor"].values
    units, varied = units_of(dataset[f"{name}_coefficient"]), np.flatnonzero(terms != "constant")
    figure, axes = panels(2 + len(varied), 2.9, 2 if len(varied) in (0, 2) else 3)
    places = np.arange(len(groups))
    shown = some_of(places, _MOST_LABELS // 2)
    for (stage, colour), shift in zip(_STAGES, (-0.2, 0.2), strict=True):
        for panel, key, title in zip(axes, ("mean", "std"), ("Mean", "Standard deviation"), strict=False):
            panel.bar(places + shift, dataset[f"{name}_{key}_{stage}"], 0.4, color=colour, label=f"{stage} correction")
            panel.set_xticks(shown, groups[shown], rotation=45 if max(map(len, groups)) > 4 else 0)
            panel.set(title=title, ylabel=f"Departure {units}")
        for panel, index in zip(axes[2:], varied, strict=True):
            term, means = (dataset[f"{name}_binned_{key}"].values[index] for key in ("term", stage))
            panel.plot(term[np.isfinite(term)], means[np.isfinite(term)], ".-", color=colour)
            panel.set(xlabel=f"Term {terms[index]}", ylabel=f"Mean departure {units}")
    for panel in axes:
        panel.axhline(0, color="0.7", lw=0.8)
    caption = f"{name} minus the anchor run: in each group, and along each predictor over all groups."
    yield picture(figure, caption, legend=True)


def comparison(dataset: xr.Dataset, name: str) -> Iterator[Picture]:
    """Draw two runs' departures and the tests between them, as in Fig. 8 of Ménard et al. (2019)."""
    regions = np.flatnonzero(dataset[f"{name}_count"].values.any(axis=1))
    figure, axes = panels(len(regions), 4.2 if dataset.sizes[f"{name}_bin"] > 1 else 2.4, sharey=True)
    places, _ = _strata(dataset, name, axes)
    for panel, region in zip(axes, regions, strict=True):
        mean, std = (dataset[f"{name}_{key}"].values[:, region] for key in ("mean", "std"))
        panel.axvline(0, color="0.8", lw=0.8)
        for run, (_, colour) in enumerate(_RUNS):
            panel.plot(mean[run], places, ".--", std[run], places, "+-", color=colour)
            for column, (test, sizes) in enumerate(zip(_TESTS, (np.abs(mean), std, np.hypot(mean, std)), strict=True)):
                significant = dataset[f"{name}_p_{test.lower()}"].values[region] < _SIGNIFICANT
                won, marker = places[significant & (sizes[run] < sizes[1 - run])], _TESTS[test]
                beside = np.full(len(won), 0.86 + 0.055 * column)
                panel.plot(beside, won, marker, color=colour, ms=4, transform=panel.get_yaxis_transform(), scalex=False)
        low, high = min(np.nanmin(mean), 0.0), np.nanmax([*mean.ravel(), *std.ravel(), 0.0])
        panel.set_xlim(low - 0.05 * (high - low), high + (0.3 * (high - low) or 1.0))
        panel.set(title=_region(dataset, region), xlabel=f"Departure {units_of(dataset[f'{name}_mean'])}")
        panel.label_outer()
    keys = [Line2D([], [], color=colour, lw=3, label=f"{run} run") for run, colour in _RUNS]
    keys += [Line2D([], [], color=OBSERVED, ls="--", label="mean")]
    keys += [Line2D([], [], color=OBSERVED, label="standard deviation")]
    keys += [Line2D([], [], color=OBSERVED, ls="", marker=marker, ms=4, label=test) for test, marker in _TESTS.items()]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys))
    caption = f"The departures of {name}. A marker has the colour of the run that a test finds better at 95%."
    yield picture(figure, caption)


def _region(dataset: xr.Dataset, index: np.integer) -> str:
    return str(dataset["region"].values[index]).capitalize()


def anomaly_correlations(dataset: xr.Dataset, name: str) -> Iterator[Picture]:
    values, chances = dataset[f"{name}_anomaly_correlation"].values, dataset[f"{name}_p_paired"].values
    leads, pressure, known = dataset[f"{name}_lead"].values, dataset.get(f"{name}_pressure"), np.isfinite(values)
    regions = np.flatnonzero(known.any(axis=(0, 1, 3)))
    levels = some_of(np.flatnonzero(known.any(axis=(0, 1, 2))), 4)[::-1]
    if not len(levels):
        return
    figure, axes = panels(len(regions) * len(levels), 2.3, len(regions), sharex=True, sharey="row")
    for panel, (level, region) in zip(axes, product(levels, regions), strict=True):
        own = values[:, :, region, level]
        for run, (label, colour) in enumerate(_RUNS):
            won = (chances[:, region, level] < _SIGNIFICANT) & (own[run] > own[1 - run])
            panel.plot(leads, own[run], color=colour, label=f"{label} run")
            panel.plot(leads[won], own[run][won], "o", color=colour, ms=4)
        where = "" if pressure is None else f", {pressure.values[level] / 100:.4g} hPa"
        panel.set(title=_region(dataset, region) + where, xlabel="Lead (h)", ylabel="Anomaly correlation")
        panel.label_outer()
    caption = f"Forecasts of {name}. A dot marks the run that is better at 95%. All levels are in statistics.nc."
    yield picture(figure, caption, legend=True)
