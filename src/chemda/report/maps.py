"""Draw maps. The model's own terrain gives the bearings, so they draw offline."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from chemda.grids.latlon import wrap
from chemda.grids.projected import MAPPING
from chemda.grids.projection import Projection
from chemda.report.drawing import WIDTH, Picture, coordinate, log_axis, panels, picture, prior_median, signed, units_of
from chemda.tables import Json


def _on_map(dataset: xr.Dataset, lat: ArrayLike, lon: ArrayLike) -> tuple[ArrayLike, ArrayLike]:
    """Return where places are drawn, across and up: in the model's own projection, if it has one."""
    if MAPPING not in dataset:
        return lon, lat
    y, x = Projection(dataset[MAPPING].attrs).forward(np.asarray(lat), np.asarray(lon))
    return x, y


def _degrees_east(value: float, position: float = 0) -> str:
    return f"{abs((value + 180) % 360 - 180):g}°{'EW'[int(value % 360 > 180)]}"


def _degrees_north(value: float, position: float = 0) -> str:
    return f"{abs(value):g}°{'NS'[int(value < 0)]}"


def _graticule(panel: Axes, dataset: xr.Dataset) -> None:
    """Draw meridians and parallels, labelled where they cross the lower and the left edge."""
    x, y, lat, lon = (dataset[name].values for name in ("x", "y", "lat", "lon"))
    style: Json = {"color": "#999999", "linewidth": 0.4, "linestyle": ":", "zorder": 2}
    lats, lons = (np.asarray(MaxNLocator(4).tick_values(axis.min(), axis.max())) for axis in (lat, lon))
    panel.plot(*_on_map(dataset, lats[np.abs(lats) < 90], np.linspace(lons[0], lons[-1], 200)[:, None]), **style)
    panel.plot(*_on_map(dataset, np.linspace(lats[0], lats[-1], 200).clip(-89, 89)[:, None], lons), **style)
    sides = (panel.xaxis, x, lon[0], lons, _degrees_east), (panel.yaxis, y, lat[:, 0], lats, _degrees_north)
    for axis, positions, degrees, values, label in sides:
        offsets, ticks = wrap(degrees - values[:, None], 0.0), {}
        for line, at in np.argwhere((np.diff(offsets > 0, axis=1)) & (np.abs(np.diff(offsets, axis=1)) < 180)):
            before, after = offsets[line, at : at + 2]
            ticks[positions[at] + np.diff(positions)[at] * before / (before - after)] = label(values[line])
        axis.set_ticks(list(ticks), list(ticks.values()))


def _limits(axis: np.ndarray) -> tuple[float, float]:
    """Return the outer edges of the cells that have these centres."""
    margin = np.ptp(axis) / max(2 * len(np.unique(axis)) - 2, 1) or 0.5
    return axis.min() - margin, axis.max() + margin


def _frames(count: int, dataset: xr.Dataset, lat: xr.DataArray, lon: xr.DataArray) -> tuple[Figure, list[Axes]]:
    """Make panels with true proportions, over the model's domain if there is one."""
    terrain, projected = dataset.get("surface_altitude"), MAPPING in dataset
    if projected:
        lat, lon = dataset["y"], dataset["x"]
    elif terrain is not None:
        lat, lon = (dataset[axis] for axis in terrain.dims)
    (south, north), (west, east) = _limits(lat.values), _limits(lon.values)
    stretch = 1.0 if projected else 1 / max(np.cos(np.radians((south + north) / 2)), 0.1)
    height = np.clip((WIDTH - 0.8) / max(count, 2) * stretch * (north - south) / (east - west), 1.0, 4.5)
    figure, axes = panels(count, height + 1.35, sharex=True, sharey=True)
    for panel in axes:
        if terrain is not None and min(terrain.shape) > 1 and np.ptp(terrain.values) > 100:
            panel.contour(lon, lat, terrain, 4, colors="#777777", linewidths=0.4, alpha=0.7, zorder=2)
        if projected:
            _graticule(panel, dataset)
        else:
            panel.locator_params(nbins=4)
            panel.xaxis.set_major_formatter(_degrees_east)
            panel.yaxis.set_major_formatter(_degrees_north)
        panel.set(xlim=(west, east), ylim=(south, north), aspect=stretch)
        panel.spines[:].set_visible(True)
    return figure, axes


class Maps:
    """This is a row of maps whose values all lie at the same places, by default the model's cells."""

    def __init__(self, count: int, dataset: xr.Dataset, *places: xr.DataArray) -> None:
        self.dataset = dataset
        self.lat, self.lon = places or (dataset["lat"], dataset["lon"])
        self.figure, self.axes = _frames(count, dataset, self.lat, self.lon)

    def paint(self, index: int, values: xr.DataArray, title: str, style: Json, label: str | None = None) -> None:
        """Colour a panel's cells, or else a dot at each place. With a `label`, it gets its own colour bar."""
        panel, dataset, lat, lon = self.axes[index], self.dataset, self.lat, self.lon
        if MAPPING in dataset and lat.dims == ("y", "x"):
            lat, lon = dataset["y"], dataset["x"]
        elif MAPPING in dataset:
            lon, lat = (lat.copy(data=positions) for positions in _on_map(dataset, lat, lon))
        if lat.ndim == lon.ndim == 1 and lat.dims != lon.dims and min(lat.size, lon.size) > 1:
            values = values.transpose(*lat.dims, *lon.dims).sortby([lat.name, lon.name])
            panel.pcolormesh(np.sort(lon), np.sort(lat), values, shading="nearest", rasterized=True, **style)
        else:
            lat, lon, values = xr.broadcast(lat, lon, values)
            size, edge = np.clip(6000 / values.size, 6, 70), 0.4 if values.size < 500 else 0
            panel.scatter(lon, lat, c=values, s=size, edgecolors="#333333", linewidths=edge, zorder=3, **style)
        panel.set_title(title)
        if label is not None:
            colour_bar([panel], label)


def colour_bar(axes: list[Axes], label: str, extend: str = "neither") -> Colorbar:
    """Put one colour bar under some panels, with the scale of what was last painted in the last of them."""
    options: Json = {"orientation": "horizontal", "aspect": 16 * len(axes), "shrink": 0.85, "extend": extend}
    return axes[0].figure.colorbar(axes[-1].collections[-1], ax=axes, label=label, **options)


def places_of(field: xr.DataArray) -> list[xr.DataArray]:
    """Return a field's latitudes and longitudes, or nothing if it has too few places for a map."""
    lat, lon = coordinate(field, "latitude"), coordinate(field, "longitude")
    return [] if lat is None or lon is None or lat.size * lon.size < 9 else [lat, lon]


def _time_means(dataset: xr.Dataset, name: str, prior: xr.DataArray) -> list[xr.DataArray]:
    """Return a source's prior and posterior at each of its places."""
    (lat, lon), weight = places_of(prior), dataset[f"{name}_weight"]
    others = [dimension for dimension in prior.dims if dimension not in (*lat.dims, *lon.dims)]
    return [(one * weight).sum(others) / weight.sum(others) for one in (prior, dataset[f"{name}_posterior"])]


def source_map(dataset: xr.Dataset, name: str) -> Picture | None:
    prior = prior_median(dataset, name)
    if not places_of(prior) or f"{name}_error_reduction" not in dataset:
        return None
    before, after = _time_means(dataset, name, prior)
    maps = Maps(4, dataset, *places_of(prior))
    low, high = min(before.min().item(), after.min().item()), max(before.max().item(), after.max().item())
    emitting = (before != 0) | (after != 0)
    smallest = before.where(before > 0).min().item()
    logarithmic = low >= 0 and high > 30 * smallest
    norm = LogNorm(max(smallest, high / 1e3), high) if logarithmic else Normalize(min(low, 0), high)
    maps.paint(0, before.where(emitting), "Prior median", {"norm": norm, "cmap": "YlOrRd"})
    maps.paint(1, after.where(emitting), "Posterior median", {"norm": norm, "cmap": "YlOrRd"})
    bar = colour_bar(maps.axes[:2], units_of(prior))
    if logarithmic:
        log_axis(bar.ax, "x")
    maps.paint(2, (after - before).where(emitting), "Change", signed(after - before), units_of(prior))
    others = [dimension for dimension in prior.dims if dimension not in before.dims]
    reduction = dataset[f"{name}_error_reduction"].max(others)
    maps.paint(3, reduction, "Error reduction", {"vmin": 0, "vmax": 1, "cmap": "Blues"}, "share of the variance")
    sites = mark_sites(maps.axes[3], dataset)
    over_time = " Values are means over time, and the error reduction is the largest at any time." * bool(others)
    return picture(maps.figure, f"{name}: where it emits, and where the observations constrain it.{over_time}{sites}")


def cycled_source_map(dataset: xr.Dataset, name: str) -> Picture | None:
    prior = dataset[f"{name}_prior"]
    if not places_of(prior):
        return None
    before, after = _time_means(dataset, name, prior)
    maps = Maps(2, dataset, *places_of(prior))
    maps.paint(0, before, "Prior", {"cmap": "YlOrRd"}, units_of(prior))
    maps.paint(1, after - before, "Change", signed(after - before), units_of(prior))
    return picture(maps.figure, f"{name}: where it emits, and how all the cycles changed that.")


def observation_map(dataset: xr.Dataset, name: str) -> Picture | None:
    """Map the observed, prior and posterior values side by side, for pixels and tracks."""
    if f"{name}_observed_lat" not in dataset or f"{name}_observed_lon" not in dataset:
        return None
    if profiles := f"{name}_observed_level" in dataset:
        dataset = _by_sounding(dataset, name)
    lat, lon = dataset[f"{name}_observed_lat"], dataset[f"{name}_observed_lon"]
    if not np.isfinite(lat + lon).all() or len(set(zip(lat.values, lon.values, strict=True))) < max(lat.size / 3, 10):
        return None
    columns = {"Observed": "observed", "Prior": "simulated_prior", "Posterior": "simulated_posterior"}
    observed = dataset[f"{name}_observed"]
    norm = Normalize(*np.quantile(np.append(observed, dataset[f"{name}_simulated_posterior"]), [0.01, 0.995]))
    maps, pixels = Maps(3, dataset, lat, lon), f"{name}_observed_lat_corners" in dataset
    style: Json = {"norm": norm, "cmap": "magma_r"}
    for index, (title, key) in enumerate(columns.items()):
        panel, values = maps.axes[index], dataset[f"{name}_{key}"]
        if pixels:
            corners = _on_map(dataset, dataset[f"{name}_observed_lat_corners"], dataset[f"{name}_observed_lon_corners"])
            shapes = PolyCollection(list(np.stack(corners, -1)), array=values, edgecolors="face", lw=0.2, **style)
            panel.add_collection(shapes, autolim=False)
            panel.set(title=title, facecolor="#dddddd")
        else:
            maps.paint(index, values, title, style)
        _mark_points(panel, dataset)
    colour_bar(maps.axes, units_of(observed), "both")
    gaps = " Grey areas have no valid pixel." * pixels + " Each point is the mean over a profile's levels." * profiles
    return picture(maps.figure, f"{name}: the observations, and the model as the instrument would see it.{gaps}")


def _by_sounding(dataset: xr.Dataset, name: str) -> xr.Dataset:
    keys = np.column_stack([dataset[f"{name}_observed_{key}"] for key in ("row", "lat", "lon")])  # files repeat rows
    _, first, sounding = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    means = dataset.isel({f"{name}_observation": first})
    for key in (f"{name}_observed", f"{name}_simulated_prior", f"{name}_simulated_posterior"):
        means[key] = means[key].copy(data=np.bincount(sounding, dataset[key]) / np.bincount(sounding))
    return means


def _mark_points(axes: Axes, dataset: xr.Dataset) -> None:
    for name in (str(key).removesuffix("_label") for key in dataset.coords if str(key).endswith("_label")):
        if f"{name}_lon" in dataset and dataset[f"{name}_lon"].size <= 50:
            x, y = _on_map(dataset, dataset[f"{name}_lat"], dataset[f"{name}_lon"])
            axes.plot(x, y, "^", ms=5, mfc="#19c3d6", mec="black", mew=0.5, zorder=4)


def mark_sites(axes: Axes, dataset: xr.Dataset) -> str:
    """Mark the sets that have few places, and return what the caption should say of them."""
    marked = False
    for name in (str(key).removesuffix("_lon") for key in dataset.coords if str(key).endswith("_observed_lon")):
        if f"{name}_lat" in dataset:
            places = np.unique([dataset[f"{name}_lon"], dataset[f"{name}_lat"]], axis=1)
            if 0 < places.shape[1] <= 100:
                axes.plot(*_on_map(dataset, places[1], places[0]), "+", color="#d6452c", markersize=4, zorder=4)
                marked = True
    return " Crosses are sites." * marked


def column_map(dataset: xr.Dataset, species: str) -> Picture:
    column = dataset[f"{species}_column"]
    count = min(3, len(column))
    shown = column[(np.arange(1, count + 1) * len(column)) // count - 1]
    maps, norm = Maps(count, dataset), Normalize(*np.quantile(shown, [0.01, 0.998]))
    for index, field in enumerate(shown):
        title = str(field["snapshot"].values.astype("datetime64[m]")).replace("T", " ") + " UTC"
        maps.paint(index, field, title, {"norm": norm, "cmap": "magma_r"})
        _mark_points(maps.axes[index], dataset)
    colour_bar(maps.axes, units_of(column), "both")
    caption = f"{species}: the best-fit column in the model. Triangles are point sources, and grey lines terrain."
    return picture(maps.figure, caption)
