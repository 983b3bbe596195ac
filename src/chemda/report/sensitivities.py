"""Draw the figures of adjoint sensitivities."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from chemda.report.drawing import POSTERIOR, PRIOR, Picture, panels, picture, signed, units_of
from chemda.report.maps import Maps, colour_bar, mark_sites, places_of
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


def _source_maps(dataset: xr.Dataset, key: str, title: str, normalised: bool) -> Picture:
    daily = dataset[f"{key}_by_day"]
    strength = np.abs(daily.values).reshape(len(daily), -1).sum(axis=1)
    days = list(daily[np.sort(np.argsort(-strength)[: _MOST_DAYS * normalised])])
    mean, maps = dataset[key].mean("emission_hour"), Maps(1 + len(days), dataset, *places_of(daily))
    maps.figure.set_figheight(maps.figure.get_figheight() + 0.3)  # or wide panels push their titles out
    maps.paint(0, mean, "Per kg, mean over the hours", signed(mean), units_of(dataset[key]))
    for index, day in enumerate(days, 1):
        maps.paint(index, day, f"Normalised, {day[daily.dims[0]].values.astype('datetime64[D]')}", signed(days))
    if days:
        colour_bar(maps.axes[1:], "∂ ln J / ∂ ln E")
    for panel in maps.axes:
        mark_sites(panel, dataset)
    chosen = f" The {_MOST_DAYS} strongest are shown." * (len(daily) > _MOST_DAYS)
    return picture(maps.figure, f"{title}. More emission raises it where the map is red. Days are local.{chosen}")


def _hours(dataset: xr.Dataset, name: str, sources: list[str], title: str) -> Picture:
    figure, axes = panels(len(sources), 2.4, min(len(sources), 3))
    for panel, source in zip(axes, sources, strict=True):
        whole, weekend = (dataset[f"{name}_to_{source}_by_{key}"].values for key in ("hour", "weekend_hour"))
        panel.bar(np.arange(24) + 0.1, whole - weekend, 0.4, align="edge", color=POSTERIOR, label="weekdays")
        panel.bar(np.arange(24) + 0.5, weekend, 0.4, align="edge", color=PRIOR, label="weekends")
        panel.axhline(0, color="#777777", linewidth=0.6)
        panel.set(title=source, xlabel="local hour", ylabel="∂ ln J / ∂ ln E", xlim=(0, 24), xticks=range(0, 25, 6))
    axes[0].legend()
    return picture(figure, f"{title} to the emissions of each local hour, summed over all places and days.")


def _meteorology(dataset: xr.Dataset, name: str, title: str) -> Picture:
    maps, cells = Maps(3, dataset), dataset["cell_area"]
    winds = ("Wind along x", "Wind along y") if "x" in cells.dims else ("Eastward wind", "Northward wind")
    titles = {"eastward_wind": winds[0], "northward_wind": winds[1], "temperature": "Temperature"}
    for index, field in enumerate(titles):
        variable = dataset[f"{name}_to_{field}"]
        values = variable.values.sum(axis=(0, 1))
        for axis in np.flatnonzero(np.not_equal(values.shape, cells.shape)):
            values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
        maps.paint(index, cells.copy(data=values), titles[field], signed(values), units_of(variable))
        mark_sites(maps.axes[index], dataset)
    caption = f"{title} to a change of the meteorology in one column, in all layers and at all times."
    return picture(maps.figure, caption)
