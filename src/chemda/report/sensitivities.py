"""Figures of adjoint sensitivities."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from chemda.report.drawing import POSTERIOR, PRIOR, Picture, coordinate, panels, picture, units_of
from chemda.report.maps import _mark_sites, colour_bar, frames, paint
from chemda.report.wording import receptor
from chemda.tables import Json

_MOST_DAYS = 3


def pictures(dataset: xr.Dataset, summary: Json) -> Iterator[Picture]:
    for name, entry in summary.get("sensitivities", {}).items():
        title = f"{name}: the sensitivity of {receptor(entry)}"
        for source in entry["sources"]:
            if dataset[f"{name}_to_{source}"][0].size >= 9:
                yield _source_maps(dataset, f"{name}_to_{source}", f"{title} to {source}", bool(entry["value"]))
        if entry["sources"] and entry["value"]:
            yield _hours(dataset, name, list(entry["sources"]), title)
        if entry["meteorology"]:
            yield _meteorology(dataset, name, title)


def _signed(axes: list[Axes], dataset: xr.Dataset, fields: list[xr.DataArray], label: str) -> None:
    limit = max(np.abs(field).max().item() for field in fields) or 1.0
    for panel, field in zip(axes, fields, strict=True):
        lat, lon = coordinate(field, "latitude"), coordinate(field, "longitude")
        assert lat is not None and lon is not None
        artist = paint(panel, dataset, lat, lon, field, vmin=-limit, vmax=limit, cmap="RdBu_r")
        _mark_sites(panel, dataset)
    colour_bar(artist, axes, label)


def _source_maps(dataset: xr.Dataset, key: str, title: str, normalised: bool) -> Picture:
    daily = dataset[f"{key}_by_day"]
    strength = np.abs(daily.values).reshape(len(daily), -1).sum(axis=1)
    days = list(daily[np.sort(np.argsort(-strength)[: _MOST_DAYS * normalised])])
    figure, axes = frames(1 + len(days), dataset, dataset["lat"].values, dataset["lon"].values)
    figure.set_figheight(figure.get_figheight() + 0.3)  # or wide panels push their titles out
    _signed(axes[:1], dataset, [dataset[key].mean("emission_hour")], units_of(dataset[key]))
    axes[0].set_title("Per kg, mean over the hours")
    if days:
        _signed(axes[1:], dataset, days, "∂ ln J / ∂ ln E")
    for panel, day in zip(axes[1:], days, strict=True):
        panel.set_title(f"Normalised, {day[daily.dims[0]].values.astype('datetime64[D]')}")
    chosen = f" The {_MOST_DAYS} strongest are shown." * (len(daily) > _MOST_DAYS)
    return picture(figure, f"{title}. More emission raises it where the map is red. Days are local.{chosen}")


def _hours(dataset: xr.Dataset, name: str, sources: list[str], title: str) -> Picture:
    figure, axes = panels(len(sources), 2.4, min(len(sources), 3))
    for panel, source in zip(axes, sources, strict=True):
        whole, weekend = (dataset[f"{name}_to_{source}_by_{key}"].values for key in ("hour", "weekend_hour"))
        for start, values, colour, label in (
            (0.1, whole - weekend, POSTERIOR, "weekdays"),
            (0.5, weekend, PRIOR, "weekends"),
        ):
            panel.bar(np.arange(24) + start, values, 0.4, align="edge", color=colour, label=label)
        panel.axhline(0, color="#777777", linewidth=0.6)
        panel.set(title=source, xlabel="local hour", ylabel="∂ ln J / ∂ ln E", xlim=(0, 24), xticks=range(0, 25, 6))
    axes[0].legend()
    return picture(figure, f"{title} to the emissions of each local hour, summed over all places and days.")


def _meteorology(dataset: xr.Dataset, name: str, title: str) -> Picture:
    figure, axes = frames(3, dataset, dataset["lat"].values, dataset["lon"].values)
    winds = (
        ("Wind along x", "Wind along y") if "x" in dataset["cell_area"].dims else ("Eastward wind", "Northward wind")
    )
    titles = {"eastward_wind": winds[0], "northward_wind": winds[1], "temperature": "Temperature"}
    for panel, field in zip(axes, titles, strict=True):
        values = (variable := dataset[f"{name}_to_{field}"]).values.sum(axis=(0, 1))
        for axis in np.flatnonzero(np.not_equal(values.shape, dataset["cell_area"].shape)):
            values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
        _signed([panel], dataset, [dataset["cell_area"].copy(data=values)], units_of(variable))
        panel.set_title(titles[field])
    return picture(figure, f"{title} to a change of the meteorology in one column, in all layers and at all times.")
