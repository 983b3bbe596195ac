"""Maps and sections of analysed fields."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from chemda.report.analyses import pressure_axis
from chemda.report.drawing import Picture, coordinate, panels, picture, units_of
from chemda.report.maps import colour_bar, frames, paint
from chemda.tables import Json


def pictures(dataset: xr.Dataset, summary: Json) -> Iterator[Picture]:
    for name in summary.get("species", ()):
        if "layer" in getattr(dataset.get(f"{name}_posterior"), "dims", ()):
            yield _maps(dataset, name)
            yield _sections(dataset, name)


def signed(values: xr.DataArray) -> Json:
    """A colour scale about zero."""
    limit = float(np.nan_to_num(abs(values).max())) or 1.0
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def _changes(dataset: xr.Dataset, name: str) -> dict[str, xr.DataArray]:
    changes = {"Analysis minus background": dataset[f"{name}_posterior"] - dataset[f"{name}_prior"]}
    if dataset.sizes["cycle"] > 1:
        final = dataset.get(f"{name}_final", dataset[f"{name}_posterior"])
        changes["Minus the free run, at the end"] = final - dataset[f"{name}_free"]
    return changes


def _maps(dataset: xr.Dataset, name: str) -> Picture:
    analysis, changes = dataset[f"{name}_posterior"], _changes(dataset, name)
    horizontal = analysis.dims[1:]
    typical = abs(analysis).mean(horizontal)
    layer = int((abs(list(changes.values())[-1]).mean(horizontal) / typical.where(typical > 0, np.inf)).values.argmax())
    figure, axes = frames(1 + len(changes), dataset, *(dataset[axis].values for axis in horizontal))
    for panel, (title, values) in zip(axes, ({"Analysis": analysis} | changes).items(), strict=True):
        style = signed(values[layer]) if title in changes else {"cmap": "viridis"}
        colour_bar(
            paint(panel, dataset, dataset["lat"], dataset["lon"], values[layer], **style), [panel], units_of(analysis)
        )
        panel.set_title(title)
    where = f"near {float(dataset['layer_pressure'][layer]) / 100:.3g} hPa, the layer that changed most for its size"
    return picture(figure, f"{name} in the last cycle, {where}.")


def _sections(dataset: xr.Dataset, name: str) -> Picture:
    analysis = dataset[f"{name}_posterior"]
    shown = _changes(dataset, name)
    if f"{name}_std" in dataset:
        shown["Analysis error over background error"] = dataset[f"{name}_std"] / dataset[f"{name}_prior_std"]
    figure, axes = panels(len(shown), 3.2, sharey=True)
    for panel, (title, values) in zip(axes, shown.items(), strict=True):
        mean, ratio = values.mean(analysis.dims[2:]), title.startswith("Analysis error")
        section(
            panel,
            mean.assign_coords(layer=dataset["layer_pressure"]),
            title,
            "" if ratio else units_of(analysis),
            {"cmap": "Blues_r", "vmax": 1} if ratio else signed(mean),
        )
    pressure_axis(axes[0])
    return picture(figure, f"{name}: means along each row of the grid.")


def section(panel: Axes, values: xr.DataArray, title: str, units: str, style: Json) -> None:
    """`values` is (layer, row)."""
    rows = values[values.dims[1]]
    mesh = panel.pcolormesh(rows, values["layer"] / 100, values, shading="gouraud", rasterized=True, **style)
    panel.figure.colorbar(mesh, ax=panel, pad=0.02, label=units)
    panel.set(title=title, xlabel="Latitude" if rows.name == "lat" else "y")


def source_maps(dataset: xr.Dataset, name: str) -> Picture | None:
    prior, weight = dataset[f"{name}_prior"], dataset[f"{name}_weight"]
    lat, lon = coordinate(prior, "latitude"), coordinate(prior, "longitude")
    if lat is None or lon is None or lat.size * lon.size < 9:
        return None
    others = [dimension for dimension in prior.dims if dimension not in (*lat.dims, *lon.dims)]
    before, after = ((one * weight).sum(others) / weight.sum(others) for one in (prior, dataset[f"{name}_posterior"]))
    figure, axes = frames(2, dataset, lat.values, lon.values)
    shown = {"Prior": (before, {"cmap": "YlOrRd"}), "Change": (after - before, signed(after - before))}
    for panel, (title, (values, style)) in zip(axes, shown.items(), strict=True):
        colour_bar(paint(panel, dataset, lat, lon, values, **style), [panel], units_of(prior))
        panel.set_title(title)
    return picture(figure, f"{name}: where it emits, and how all the cycles changed that.")
