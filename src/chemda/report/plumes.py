"""Draw the figures of `chemda stats plumes`."""

from collections.abc import Iterator

import xarray as xr

from chemda.report.drawing import OBSERVED, Picture, levels_axis, panels, picture
from chemda.report.maps import Maps

HEADINGS = {
    "plumes": "Plumes",
    "zonal_length_km": "Zonal length (km)",
    "meridional_length_km": "Meridional length (km)",
    "zonal_cells": "Cells, west to east",
    "meridional_cells": "Cells, south to north",
    "drift_km": "Drift (km)",
}


def plumes(dataset: xr.Dataset, name: str) -> Iterator[Picture]:
    yield plume_map(dataset)
    yield _profiles(dataset)


def plume_map(dataset: xr.Dataset) -> Picture:
    """Map the seeds and their plumes in the lowest layer, as in Fig. 8 of Singh et al. (2011)."""
    maps, field, style = Maps(2, dataset), dataset["plume_field"].isel(pressure=0), {"vmin": 0, "cmap": "Blues"}
    maps.paint(0, dataset["plume_seeds"], f"Seeds at {dataset.attrs['seeded']} UTC", style, "sensitivity")
    maps.paint(1, field, f"Their adjoint {dataset.attrs['hours']:g} h earlier", style, "sensitivity")
    where = f"{field['pressure'].item() / 100:.0f} hPa"
    return picture(maps.figure, f"The plumes in the layer at {where}. The rest of each has gone to other layers.")


def _profiles(dataset: xr.Dataset) -> Picture:
    figure, axes = panels(3, 3.6, sharey=True)
    levels, titles = dataset["pressure"].values / 100, ("Zonal length", "Meridional length", "Drift of the peak")
    for panel, name, title in zip(axes, ("zonal_length", "meridional_length", "drift"), titles, strict=True):
        for region, values in zip(dataset["region"].values, dataset[f"{name}_by_region"].values, strict=True):
            panel.plot(values / 1e3, levels, linewidth=1, label=region)
        panel.plot(dataset[name] / 1e3, levels, ".-", color=OBSERVED, label="Everywhere")
        panel.set(title=title, xlabel="km", xlim=(0, None))
        levels_axis(panel, [0.95 * levels.min(), 1.05 * levels.max()])
        panel.label_outer()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    return picture(figure, "Means over the plumes. A length is half of a plume's width at 1/e of its peak.")
