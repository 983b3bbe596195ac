"""These two standard flows test advection on the sphere. In both, the tracer is back at its start after 12 days.

"rotation" is case 1 of Williamson et al. (1992), a cosine bell carried straight over both poles. "deformation" is
case 4 of Nair and Lauritzen (2010), in which two Gaussian hills are drawn into filaments as they circle the globe.
"""

from typing import NamedTuple

import jax
import numpy as np

from chemda.arrays import Floats
from chemda.constants import DAY, EARTH_RADIUS, HOUR
from chemda.grids.latlon import LatLonGrid
from chemda.grids.layers import Layers
from chemda.grids.weights import chord
from chemda.models.transport.airflow import airflow_of, count_steps, longest_step, padded
from chemda.models.transport.atmosphere import Atmosphere
from chemda.models.transport.model import Transport

PERIOD = 12 * DAY


class ErrorNorms(NamedTuple):
    """The norms are those of Williamson et al., relative to the tracer's own."""

    l1: float
    l2: float
    largest: float
    least: float  # the tracer's lowest value, over its first peak
    mass: float  # the relative change
    step: float  # s


def _stream_function(flow: str, times: Floats, lat: Floats, lon: Floats) -> Floats:
    """Return the flow's stream function in m2 s-1, with angles in radians."""
    turning = 2 * np.pi * EARTH_RADIUS**2 / PERIOD
    if flow == "rotation":
        return turning * np.cos(lat) * np.cos(lon) + 0 * times
    swirl = (np.sin(lon - 2 * np.pi * times / PERIOD) * np.cos(lat)) ** 2 * np.cos(np.pi * times / PERIOD)
    return 10 * EARTH_RADIUS**2 / PERIOD * swirl - turning * np.sin(lat)


def _start(flow: str, grid: LatLonGrid) -> Floats:
    def distance(lon: float) -> Floats:
        return chord(*grid.centres, np.asarray(0.0), np.asarray(lon)) / EARTH_RADIUS

    if flow == "rotation":
        return (1 + np.cos(np.pi * np.minimum(6 * np.arcsin(np.minimum(distance(270) / 2, 1)), 1))) / 2
    return 0.95 * (np.exp(-5 * distance(150) ** 2) + np.exp(-5 * distance(210) ** 2))


def atmosphere_of(flow: str, grid: LatLonGrid) -> Atmosphere:
    """Make one layer, whose winds are differences of the stream function and so have no divergence on the grid."""
    times = np.array([0.0, PERIOD]) if flow == "rotation" else np.arange(0, PERIOD + 1, HOUR)
    lat, lon = np.radians(grid.lat_edges), np.radians(grid.lon_edges)
    stream = _stream_function(flow, times[:, None, None], lat[:, None], lon)
    east_length, north_length = grid.face_lengths
    eastward, northward = -np.diff(stream, axis=1) / east_length, np.diff(stream, axis=2) / north_length
    northward[:, [0, -1]] = 0.0  # faces without length
    ones = np.ones((len(times), *grid.shape))
    winds, layers = (eastward[:, None], northward[:, None]), Layers(np.array([0.0, 1.0]), 1e4)
    return Atmosphere(grid, layers, times, *winds, 250 * ones[:, None], 1e5 * ones, 0 * ones, ones, ones, 0 * ones)


def model_of(flow: str, kind: type[Transport], grid: LatLonGrid, step: float | None = None) -> Transport:
    """Make a model without diffusion, and by default with the step that a case would take."""
    air = airflow_of(atmosphere_of(flow, grid), 0.0, 0.0)
    return kind(air, {}, {}, step or PERIOD / count_steps(PERIOD, min(air.stable_step, longest_step(grid))))


def carried(model: Transport, start: Floats, steps: int) -> Floats:
    """Advect a field (lat, lon) for so many steps."""
    return np.asarray(_run(model, padded(np.stack([start, 0 * start])), steps))[0, 1:-1, 1:-1]


@jax.jit
def _run(model: Transport, tracer: Floats, steps: int) -> Floats:
    return jax.lax.fori_loop(0, steps, lambda level, now: model.advect(now, level * model.time_step), tracer)


def errors_of(flow: str, kind: type[Transport], spacing: tuple[float, float]) -> ErrorNorms:
    grid = LatLonGrid.globe(spacing)
    model, start = model_of(flow, kind, grid), _start(flow, grid)
    end = carried(model, start, round(PERIOD / model.time_step))
    l1, l2 = ((np.sum(grid.area * abs(end - start) ** p) / np.sum(grid.area * start**p)) ** (1 / p) for p in (1, 2))
    gained = np.sum(grid.area * end) / np.sum(grid.area * start) - 1
    return ErrorNorms(l1, l2, abs(end - start).max() / start.max(), end.min() / start.max(), gained, model.time_step)
