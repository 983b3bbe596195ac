"""Mass fluxes of air, in the layout of `advection`, and the time step that they allow."""

import math
from dataclasses import dataclass, field

import jax
import numpy as np
from jax import Array

from chemda.arrays import Floats, Integers
from chemda.constants import HOUR
from chemda.models.transport import turbulence
from chemda.models.transport.atmosphere import Atmosphere

_COURANT_LIMIT = 0.9
LONGEST_STEP = 600.0  # s; bounds the error of splitting and of sampling between steps


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Airflow:
    """Records on the grid with its outside cells. `advection` and `mixing` give shapes and units."""

    stable_step: float = field(metadata={"static": True})  # s
    times: Array
    eastward: Array
    northward: Array
    upward: Array
    exchange: Array
    column_mass: Array  # (time, lat + 2, lon + 2), kg; 1 outside
    surface_air: Array  # (time, lat + 2, lon + 2), kg m-1: the lowest layer's density times its area
    diffusion: Array  # (2, lat + 2, lon + 2), s-1: K / Δx²
    below: Array


def padded(values: Floats, outside: float = 0.0) -> Floats:
    """Add the ring of outside cells to the last two axes."""
    return np.pad(values, [(0, 0)] * (values.ndim - 2) + [(1, 1), (1, 1)], constant_values=outside)


def padded_cells(cells: Integers, columns: int) -> Integers:
    """Flat indices into a grid that is `columns` wide, as flat indices into the same with its ring."""
    return (cells // columns + 1) * (columns + 2) + cells % columns + 1


def airflow_of(
    atmosphere: Atmosphere, horizontal_diffusivity: float | None = None, vertical_diffusivity: float | None = None
) -> Airflow:
    """Diffusivities are in m2 s-1, and by default come from `turbulence`."""
    grid, shares = atmosphere.grid, atmosphere.layers.shares[:, None, None]
    density = atmosphere.column_density
    shape = (len(atmosphere.times), len(shares) + 1, grid.shape[0] + 2, grid.shape[1] + 2)
    eastward, northward, upward, exchange = (np.zeros(shape) for _ in range(4))

    east_length, north_length = grid.face_lengths
    eastward[:, :-1, 1:-1, 1:] = atmosphere.eastward_wind * (_on_faces(density, -1) * east_length)[:, None]
    northward[:, :-1, 1:, 1:-1] = atmosphere.northward_wind * (_on_faces(density, -2) * north_length)[:, None]
    # Continuity: air that converges in a layer leaves through its top.
    divergence = np.diff(eastward[:, :-1, 1:-1, 1:], axis=-1) + np.diff(northward[:, :-1, 1:, 1:-1], axis=-2)
    upward[:, 1:, 1:-1, 1:-1] = -np.cumsum(shares * divergence, axis=1)

    mass, thickness = density * grid.area, np.diff(atmosphere.face_heights, axis=1)
    vertical = turbulence.vertical_diffusivity(atmosphere) if vertical_diffusivity is None else vertical_diffusivity
    between_centres = (thickness[:, 1:] + thickness[:, :-1]) / 2
    exchange[:, 1:-1, 1:-1, 1:-1] = vertical * (shares[1:] + shares[:-1]) / 2 * mass[:, None] / between_centres**2

    if horizontal_diffusivity is None:
        horizontal_diffusivity = turbulence.horizontal_diffusivity(grid)
    diffusion = np.zeros((2, *shape[2:]))
    diffusion[0, 1:-1, 1:] = horizontal_diffusivity * (east_length / _on_faces(grid.area, -1)) ** 2
    diffusion[1, 1:, 1:-1] = horizontal_diffusivity * (north_length / _on_faces(grid.area, -2)) ** 2

    fastest = _fastest_rate(atmosphere, eastward, northward, upward, mass) + 2 * diffusion.max()
    arrays = (atmosphere.times, eastward, northward, upward, exchange, padded(mass, 1.0))
    more = (padded(shares[0] * mass / thickness[:, 0]), diffusion, atmosphere.layers.below)
    return Airflow(_COURANT_LIMIT / max(fastest, 1e-12), *jax.device_put(arrays + more))


def _on_faces(values: Floats, axis: int) -> Floats:
    count = values.shape[axis]
    faces = np.arange(count + 1)
    return (np.take(values, np.maximum(faces - 1, 0), axis) + np.take(values, np.minimum(faces, count - 1), axis)) / 2


def _fastest_rate(atmosphere: Atmosphere, eastward: Floats, northward: Floats, upward: Floats, mass: Floats) -> float:
    """s-1: the largest share of a cell's air that one sweep takes, on top of what earlier sweeps took.

    The fluxes are linear in time, so the largest falls on a record.
    """
    shares, below = atmosphere.layers.shares[:, None, None], atmosphere.layers.below[:, None, None]
    gains = np.diff(mass, axis=0) / np.diff(atmosphere.times)[:, None, None]
    fastest = 0.0
    for record in range(len(mass)):
        east_out, east_net = _leaving(eastward[record, :-1, 1:-1, 1:], 2)
        north_out, north_net = _leaving(northward[record, :-1, 1:, 1:-1], 1)
        leaving = [east_out + np.maximum(north_net, 0), north_out + np.maximum(east_net, 0)]
        for gain in gains[max(record - 1, 0) : record + 1]:
            up_out, _ = _leaving(upward[record, :, 1:-1, 1:-1] - below * gain, 0)
            leaving.append(up_out / shares + east_net + north_net)
        fastest = max(fastest, float((np.max(leaving, axis=0) / mass[record]).max()))
    return fastest


def _leaving(flux: Floats, axis: int) -> tuple[Floats, Floats]:
    """The gross and the net flux out of each cell along an axis."""
    before, after = np.delete(flux, -1, axis), np.delete(flux, 0, axis)
    return np.maximum(after, 0) - np.minimum(before, 0), after - before


def count_steps(duration: float, longest: float) -> int:
    """Equal steps of at most `longest`. They land on whole hours, where inputs tend to change."""
    period = HOUR if duration % HOUR == 0 else duration
    return round(duration / period) * math.ceil(period / longest - 1e-9)
