"""Figs. 1 and 2 show the one-dimensional correlations."""

import numpy as np

from chemda.arrays import Floats
from chemda.covariance.correlations import Gaussian, squared_chords
from chemda.grids.latlon import LatLonGrid
from chemda.report.drawing import Picture, panels, picture
from chemda.studies.singh.world import RESOLUTION

_GRID = LatLonGrid.globe(RESOLUTION)


def _zonal(gaussian: Gaussian, lat: float) -> Floats:
    return gaussian.factor(np.cos(np.radians(lat)) ** 2 * squared_chords(_GRID.lon), gaussian.zonal_length)


def matrices() -> Picture:
    gaussian, (figure, axes) = Gaussian(1.5e6, 1.2e6, 0.2), panels(2, 4.4)
    shown = {
        "Along 20° N, 1,500 km": (_GRID.lon, _zonal(gaussian, 20), "Longitude"),
        "Along a meridian, 1,200 km": (_GRID.lat, gaussian.factor(squared_chords(_GRID.lat), 1.2e6), "Latitude"),
    }
    for panel, (title, (axis, matrix, label)) in zip(axes, shown.items(), strict=True):
        mesh = panel.pcolormesh(axis, axis, matrix, cmap="Blues", vmin=0, vmax=1, rasterized=True)
        panel.set(title=title, xlabel=label, ylabel=label, aspect=1)
    figure.colorbar(mesh, ax=axes, label="Correlation")
    return picture(figure, "Cx and Cy at 4° × 5°. The corners of Cx show that longitude wraps round.")


def contours() -> Picture:
    figure, axes = panels(3, 2.3, 1, sharex=True)
    for panel, length in zip(axes, (500, 1000, 1500), strict=True):
        gaussian = Gaussian(1e3 * length, 800 * length, 0.2)
        rows = [_zonal(gaussian, lat)[len(_GRID.lon) // 2] for lat in _GRID.lat]
        bands = panel.contourf(_GRID.lon, _GRID.lat, rows, [0.1, 0.3, 0.5, 0.7, 1.0], cmap="Blues")
        panel.set(title=f"{length:,} km", ylabel="Latitude")
    axes[-1].set_xlabel("Longitude")
    figure.colorbar(bands, ax=axes, label="Correlation")
    return picture(figure, "The zonal correlation with 0° E. One length takes in more cells toward the poles.")
