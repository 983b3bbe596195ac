"""Draw maps and sections of analysed fields."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from chemda.report.drawing import Picture, panels, picture, pressure_axis, signed, units_of
from chemda.report.maps import Maps
from chemda.tables import Json


def pictures(dataset: xr.Dataset, summary: Json) -> Iterator[Picture]:
    for name in summary.get("species", ()):
        if "layer" in getattr(dataset.get(f"{name}_posterior"), "dims", ()):
            yield _maps(dataset, name)
            yield _sections(dataset, name)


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
    maps = Maps(1 + len(changes), dataset)
    maps.paint(0, analysis[layer], "Analysis", {}, units_of(analysis))
    for index, (title, values) in enumerate(changes.items(), 1):
        maps.paint(index, values[layer], title, signed(values[layer]), units_of(analysis))
    where = f"near {float(dataset['layer_pressure'][layer]) / 100:.3g} hPa, the layer that changed most for its size"
    return picture(maps.figure, f"{name} in the last cycle, {where}.")


def _sections(dataset: xr.Dataset, name: str) -> Picture:
    analysis = dataset[f"{name}_posterior"]
    shown = _changes(dataset, name)
    if f"{name}_std" in dataset:
        shown["Analysis error over background error"] = dataset[f"{name}_std"] / dataset[f"{name}_prior_std"]
    figure, axes = panels(len(shown), 3.2, sharey=True)
    for panel, (title, values) in zip(axes, shown.items(), strict=True):
        mean, ratio = values.mean(analysis.dims[2:]), title.startswith("Analysis error")
        style = {"cmap": "Blues_r", "vmax": 1} if ratio else signed(mean)
        section(panel, dataset, mean, title, "" if ratio else units_of(analysis), style)
    pressure_axis(axes[0])
    return picture(figure, f"{name}: means along each row of the grid.")


def section(panel: Axes, dataset: xr.Dataset, values: xr.DataArray, title: str, units: str, style: Json) -> None:
    """Draw values (layer, row) against the pressures of the dataset's layers."""
    rows = values[values.dims[1]]
    mesh = panel.pcolormesh(rows, dataset["layer_pressure"] / 100, values, shading="gouraud", rasterized=True, **style)
    panel.figure.colorbar(mesh, ax=panel, pad=0.02, label=units)
    panel.set(title=title, xlabel="Latitude" if rows.name == "lat" else "y")
