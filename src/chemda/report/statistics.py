"""Gather the reports of `chemda stats`, and draw the figures of background errors and increments."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from chemda.arrays import Floats
from chemda.report import plumes
from chemda.report import statistics_departures as departures
from chemda.report.drawing import POSTERIOR, PRIOR, Picture, levels_axis, log_axis, panels, picture, signed, units_of
from chemda.report.statistics_departures import some_of
from chemda.tables import Json

_HEADINGS = {
    "pressure_hpa": "Pressure (hPa)",
    "length_km": "Length (km)",
    "lead_h": "Lead (h)",
    "std": "Standard deviation",
    "balanced_share": "Balanced share of the variance",
    "count": "Values",
    "departure_std": "Departures",
    "observation_std": "Observation error",
    "background_std": "Background error",
    "analysis_std": "Analysis error",
    "stated_std": "Error as stated",
    "std_before": "Scatter before",
    "std_after": "Scatter after",
    "mean_first": "Mean, first",
    "mean_second": "Mean, second",
    "std_first": "Scatter, first",
    "std_second": "Scatter, second",
    "p_student": "p, Student",
    "p_fisher": "p, Fisher",
    "p_paired": "p, paired",
    "rms": "Root mean square",
} | {key: key.capitalize() for key in ("region", "channel", "site", "level", "group", "constant", "first", "second")}
_HEADINGS |= {key: key.capitalize() for key in ("variable", "origin", "units", "largest")}
_HEADINGS |= plumes.HEADINGS


def contents(dataset: xr.Dataset, summary: Json) -> Json:
    """Return the page's contents. Each figure is drawn for the names that have the variable which it shows."""
    drawers = {
        "total_std": _background,
        "increment": _increment,
        "seeds": plumes.plumes,
        "observation_std": departures.errors,
        "coefficient": departures.bias,
        "p_student": departures.comparison,
        "anomaly_correlation": departures.anomaly_correlations,
    }
    sections = {
        name: [each for key, draw in drawers.items() if f"{name}_{key}" in dataset for each in draw(dataset, name)]
        for name in summary["names"]
    }
    leading = len(summary["answer"]) if len(summary["answer"]) < 3 else 0
    return {"sections": sections, "leading": leading, "headings": _HEADINGS}


def _hectopascals(dataset: xr.Dataset, name: str) -> np.ndarray | None:
    """Return the pressures of a variable's levels in hPa, or None for a single level."""
    pressure = dataset.get(f"{name}_pressure")
    return None if pressure is None or pressure.size < 2 else pressure.values / 100


def _section(panel: Axes, lat: Floats, levels: Floats | None, values: Floats, title: str, colours: Json) -> None:
    """Draw values (level, lat) as a section, or as a line if they vary along only one of those."""
    if levels is not None and len(lat) > 1 and np.allclose(values, values[:, :1], rtol=1e-9, atol=0):
        panel.plot(values[:, 0], levels, ".-", color=POSTERIOR)
        panel.set(title=title, xlabel="At every latitude", xlim=(colours.get("vmin"), colours.get("vmax")))
        levels_axis(panel, _edges(levels))
        return
    panel.set(title=title, xlabel="Latitude")
    panel.locator_params(axis="x", nbins=4)
    if levels is None:
        panel.plot(lat, values[0], color=POSTERIOR)
        return
    edges = _edges(levels)
    half = np.diff(lat).min(initial=180) / 2
    across = np.r_[max(lat[0] - half, -90), (lat[1:] + lat[:-1]) / 2, min(lat[-1] + half, 90)]
    panel.figure.colorbar(panel.pcolormesh(across, edges, values, **colours), ax=panel)
    levels_axis(panel, edges)


def _edges(levels: np.ndarray) -> np.ndarray:
    middles = np.sqrt(levels[1:] * levels[:-1])
    return np.r_[levels[0] ** 2 / middles[0], middles, levels[-1] ** 2 / middles[-1]]


def _background(dataset: xr.Dataset, name: str) -> Iterator[Picture]:
    std, levels, lat = dataset[f"{name}_total_std"], _hectopascals(dataset, name), dataset["lat"].values
    spectra, varying = dataset.get(f"{name}_total_spectra"), std.values.any(axis=1)
    count = 1 + 2 * (levels is not None) + (spectra is not None)
    figure, axes = panels(count, 3.2, 2 if count == 4 else count)
    _section(axes[0], lat, levels, std.values, f"Standard deviation {units_of(std)}", {"vmin": 0})
    if levels is not None:
        edges, vertical = _edges(levels), dataset[f"{name}_total_vertical"].values
        figure.colorbar(axes[1].pcolormesh(edges, edges, vertical, **signed(vertical)), ax=axes[1])
        levels_axis(axes[1], edges)
        levels_axis(axes[1], edges, "x")
        axes[1].set_title("Vertical correlation")
        for part, colour in (("total", POSTERIOR), ("unbalanced", PRIOR)):
            if (lengths := dataset.get(f"{name}_{part}_length")) is not None:
                axes[2].plot(np.where(varying, lengths / 1e3, np.nan), levels, ".-", color=colour, label=part)
        axes[2].set(title="Correlation length", xlabel="km", xlim=(0, 1.1 * axes[2].get_xlim()[1]))
        if len(axes[2].lines) > 1:
            axes[2].legend()
        levels_axis(axes[2], edges)
    if spectra is not None and varying.any():
        power = np.einsum("nkk->kn", spectra.values)
        for level in some_of(np.flatnonzero(varying), 4):
            label = levels is not None and f"{levels[level]:.4g} hPa"
            axes[-1].plot(power[level] / power[level].sum(), ".-", ms=3, label=label)
        log_axis(axes[-1])
        axes[-1].set(title="Share of the variance", xlabel="Total wavenumber", ylim=(1e-5, 1))
        if levels is not None:
            axes[-1].legend()
    yield picture(figure, f"The errors of {name}. The length is L of a correlation exp(-d² / L²) that is as sharp.")
    if f"{name}_unbalanced_std" in dataset:
        yield _balance(dataset, name)


def _balance(dataset: xr.Dataset, name: str) -> Picture:
    levels, lat, prefix = _hectopascals(dataset, name), dataset["lat"].values, f"{name}_balance_on_"
    sources = [str(key).removeprefix(prefix) for key in dataset if str(key).startswith(prefix)]
    total, rest = (dataset[f"{name}_{part}_std"].values for part in ("total", "unbalanced"))
    scale = np.where(total > 0, total, np.inf)
    figure, axes = panels(1 + len(sources), 3.2, min(1 + len(sources), 3))
    share, own = (total > 0) - (rest / scale) ** 2, np.reshape(1e3 if levels is None else levels, (-1, 1))
    _section(axes[0], lat, levels, share, "Balanced share of the variance", {"vmin": 0, "vmax": 1})
    for panel, source in zip(axes[1:], sources, strict=True):
        part = f"{source}_unbalanced" if f"{source}_unbalanced_std" in dataset else f"{source}_total"
        scaled = dataset[prefix + source].values * dataset[f"{part}_std"].values.T[:, None, :]
        correlations = (scaled @ dataset[f"{part}_vertical"].values).transpose(1, 2, 0) / scale[:, None]
        theirs = _hectopascals(dataset, source)
        nearest = 0 if theirs is None else np.abs(np.log(theirs / own)).argmin(axis=1)
        values = correlations[np.arange(len(total)), nearest]
        _section(panel, lat, levels, values, f"Correlation with unbalanced {source}", signed(1))
    return picture(figure, f"The balance of {name}. Correlations are with each source's nearest level.")


def _increment(dataset: xr.Dataset, name: str) -> Iterator[Picture]:
    increment, levels, lat = dataset[f"{name}_increment"], _hectopascals(dataset, name), dataset["lat"].values
    values = increment.values[0]
    level, _, column = np.unravel_index(np.abs(values).argmax(), values.shape)
    figure, (left, right) = panels(2, 3.0, width_ratios=[3, 2])
    mesh = left.pcolormesh(dataset["lon"], lat, values[level], **signed(values))
    figure.colorbar(mesh, ax=left, label=units_of(increment))
    left.set(title="Map" if levels is None else f"At {levels[level]:.4g} hPa", xlabel="Longitude", ylabel="Latitude")
    _section(right, lat, levels, values[..., column], f"At longitude {dataset['lon'][column]:g}", signed(values))
    yield picture(figure, f"The {increment.attrs['long_name']} in the first record, through its largest value.")
