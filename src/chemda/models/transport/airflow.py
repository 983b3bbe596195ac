"""Mass fluxes of air, in the layout of `advection`, and the time step that they allow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array

from chemda.arrays import Floats, Integers, namespace
from chemda.constants import HOUR
from chemda.grids.grid import Grid
from chemda.models.transport import pressure_fixer, turbulence
from chemda.models.transport.atmosphere import Atmosphere, parts_of
from chemda.models.transport.deposition import Depositing
from chemda.models.transport.globe import most_substeps
from chemda.models.transport.globe_kernel import COURANT_LIMIT
from chemda.trees import tree_of_fields

FLUXES = ("eastward", "northward", "upward", "exchange", "surface_air", "thermals", "deposition")
LONGEST_STEP = 600.0  # s; bounds the error of splitting and of sampling between steps
_STEP_PER_DEGREE = 450.0  # s


@tree_of_fields
@dataclass(frozen=True)
class Airflow:
    """Records of the air's mass and its fluxes, on the grid with its outside cells.

    `advection` and `mixing` give shapes and units.
    """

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
    thermals: Array | None = None  # (time, 2, lat + 2, lon + 2): the air lifted, in kg s-1, and its reach
    deposition: dict[str, Array] = field(default_factory=dict)  # (time, lat + 2, lon + 2), m s-1, by species
    # On the globe: the air that has crossed each face to make the columns' mass what it is, in kg per unit of σ.
    filled: Array | None = None  # (time, 2, lat + 2, lon + 2), eastward and northward
    most_substeps: tuple[int, ...] = field(default=(), metadata={"static": True})  # see `globe`; empty for a region


def padded(values: Floats, outside: float = 0.0) -> Floats:
    """Add the ring of outside cells to the last two axes."""
    return namespace(values).pad(values, [(0, 0)] * (values.ndim - 2) + [(1, 1), (1, 1)], constant_values=outside)


def padded_cells(cells: Integers, columns: int) -> Integers:
    """Turn flat indices into a grid that is `columns` wide into flat indices into the same grid with its ring."""
    return (cells // columns + 1) * (columns + 2) + cells % columns + 1


def airflow_of(
    atmosphere: Atmosphere,
    horizontal_diffusivity: float | None = None,
    vertical_diffusivity: float | None = None,
    thermals: bool = False,
    depositing: Mapping[str, Depositing] | None = None,
) -> Airflow:
    """Work out the airflow of an atmosphere. Diffusivities are in m2 s-1, and by default come from `turbulence`."""
    grid, fluxes = atmosphere.grid, fluxes_of(atmosphere, vertical_diffusivity, thermals, depositing)
    if horizontal_diffusivity is None:
        horizontal_diffusivity = turbulence.horizontal_diffusivity(grid)
    east_length, north_length = grid.face_lengths
    diffusion = np.zeros((2, grid.shape[0] + 2, grid.shape[1] + 2))
    diffusion[0, 1:-1, 1:] = horizontal_diffusivity * (east_length / _on_faces(grid.area, -1)) ** 2
    diffusion[1, 1:, 1:-1] = horizontal_diffusivity * (north_length / _on_faces(grid.area, -2)) ** 2

    mass, most = _column_density(atmosphere) * grid.area, most_substeps(grid) if grid.periodic else ()
    if most:
        diffusion[0, [1, -2]], diffusion[1, [1, -1]] = 0.0, 0.0  # within the caps, and through the poles
        east, north = pressure_fixer.diverging(mass[0] - mass, grid)
        fluxes["filled"] = np.stack([padded(east)[..., :-1], padded(north)[..., :-1, :]], axis=1)
        fastest = _fastest_global_rate(atmosphere, fluxes, mass, diffusion, most)
    else:
        fastest = _fastest_rate(atmosphere, fluxes["eastward"], fluxes["northward"], fluxes["upward"], mass)
        fastest += 2 * diffusion.max()
    steady = {"times": atmosphere.times, "below": atmosphere.layers.below, "diffusion": diffusion}
    arrays = jax.device_put(fluxes | steady | {"column_mass": padded(mass, 1.0)})
    return Airflow(COURANT_LIMIT / max(fastest, 1e-12), **arrays, most_substeps=most)


def fluxes_of(
    atmosphere: Atmosphere,
    vertical_diffusivity: float | None,
    thermals: bool,
    depositing: Mapping[str, Depositing] | None,
) -> dict[str, Any]:
    """Return the `FLUXES` of `Airflow`, which depend on the winds and the temperature.

    JAX may be tracing the records.
    """
    grid, shares = atmosphere.grid, atmosphere.layers.shares[:, None, None]
    arrays, density = namespace(atmosphere.temperature), _column_density(atmosphere)
    east_length, north_length = grid.face_lengths
    eastward: Floats = atmosphere.eastward_wind * (_on_faces(density, -1, grid.periodic) * east_length)[:, None]
    northward: Floats = atmosphere.northward_wind * (_on_faces(density, -2) * north_length)[:, None]
    # Continuity: air that converges in a layer leaves through its top.
    if grid.periodic:
        eastward, northward = pressure_fixer.closed((eastward, northward), atmosphere.layers.shares, grid)
        under_lid = np.arange(len(shares))[:, None, None] < len(shares) - 1
        upward = -(shares * pressure_fixer.divergence((eastward, northward))).cumsum(axis=1) * under_lid
    else:
        upward = -(shares * (arrays.diff(eastward, axis=-1) + arrays.diff(northward, axis=-2))).cumsum(axis=1)
    fluxes: dict[str, Any] = {
        "eastward": arrays.pad(eastward, ((0, 0), (0, 1), (1, 1), (1, 0))),
        "northward": arrays.pad(northward, ((0, 0), (0, 1), (1, 0), (1, 1))),
        "upward": arrays.pad(upward, ((0, 0), (1, 0), (1, 1), (1, 1))),
        "thermals": None,
        "deposition": {name: padded(one.velocity(atmosphere)) for name, one in (depositing or {}).items()},
    }
    del eastward, northward, upward  # before as many again are made

    mass, thickness = density * grid.area, arrays.diff(atmosphere.face_heights, axis=1)
    between_centres = (thickness[:, 1:] + thickness[:, :-1]) / 2

    def exchanged(diffusivity: Floats | float) -> Floats:
        return diffusivity * (shares[1:] + shares[:-1]) / 2 * mass[:, None] / between_centres**2

    vertical = turbulence.vertical_diffusivity(atmosphere) if vertical_diffusivity is None else vertical_diffusivity
    exchange = exchanged(vertical)
    if thermals and len(shares) > 1:
        # Thermals take over part of the exchange across the lowest face, and leave its sum as it is.
        whole, exchange = exchange[:, 0], exchanged(turbulence.local_diffusivity(atmosphere, arrays.asarray(vertical)))
        lifted, reach = padded(whole - exchange[:, 0]), padded(turbulence.reach_of_thermals(atmosphere), 1.0)
        fluxes["thermals"] = arrays.stack([lifted, reach], axis=1)
    fluxes["exchange"] = arrays.pad(exchange, ((0, 0), (1, 1), (1, 1), (1, 1)))
    return fluxes | {"surface_air": padded(shares[0] * mass / thickness[:, 0])}


def stable_step_of(atmosphere: Atmosphere, horizontal_diffusivity: float | None = None) -> float:
    """Return the stable step in s that `airflow_of` would give, for an atmosphere that need not fit in memory."""
    parts = parts_of(len(atmosphere.times), atmosphere.records_at_once)
    overlapping = (atmosphere.part(slice(max(part.start - 1, 0), part.stop)) for part in parts)
    return min(airflow_of(part, horizontal_diffusivity, 0.0).stable_step for part in overlapping)


def _column_density(atmosphere: Atmosphere) -> Floats:
    """Return the columns' air in kg m-2, balanced on the globe.

    A case's global atmosphere is balanced already, so that its parts agree; this is for any other.
    """
    grid, density = atmosphere.grid, atmosphere.column_density
    if not grid.periodic:
        return density
    return pressure_fixer.balanced(density, grid, pressure_fixer.global_mean(density[0], grid))


def _on_faces(values: Floats, axis: int, periodic: bool = False) -> Floats:
    count = values.shape[axis]
    cells = np.arange(-1, count + 1) % count if periodic else np.clip(np.arange(-1, count + 1), 0, count - 1)
    return (values.take(cells[:-1], axis) + values.take(cells[1:], axis)) / 2


def _fastest_rate(atmosphere: Atmosphere, eastward: Floats, northward: Floats, upward: Floats, mass: Floats) -> float:
    """Return the largest share of a cell's air that one sweep takes in a second, on top of what earlier sweeps took.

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


def _fastest_global_rate(
    atmosphere: Atmosphere, fluxes: dict[str, Any], mass: Floats, diffusion: Floats, most: tuple[int, ...]
) -> float:
    """Return the rate of `_fastest_rate` on the globe, with diffusion.

    A cap counts as one cell, and substeps share an eastward sweep.
    """
    shares, per_substep = atmosphere.layers.shares[:, None, None], 1 / np.maximum(most, 1)[:, None]
    filling = np.diff(fluxes["filled"], axis=0) / np.diff(atmosphere.times)[:, None, None, None]
    east_mixing, north_mixing = 2 * diffusion[0, 1:-1, 1:-1], 2 * diffusion[1].max()
    fastest = 0.0
    for record, air in enumerate(mass):
        up_out, _ = _leaving(fluxes["upward"][record, :, 1:-1, 1:-1], 0)
        for east, north in filling[max(record - 1, 0) : record + 1]:
            east_out, east_net = _leaving((fluxes["eastward"][record] + east)[:-1, 1:-1, 1:], 2)
            northward = (fluxes["northward"][record] + north)[:-1, 1:, 1:-1]
            north_out, north_net = map(pressure_fixer.capped, _leaving(northward, 1))
            east_lost, north_lost = np.maximum(east_net, 0), np.maximum(north_net, 0)
            leaving = [
                per_substep * (east_out + east_mixing * air) + (1 - per_substep) * east_lost + north_lost,
                north_out + north_mixing * air + east_lost,
                up_out / shares + east_net + north_net,
            ]
            fastest = max(fastest, *(float((one / air).max()) for one in leaving))
    return fastest


def _leaving(flux: Floats, axis: int) -> tuple[Floats, Floats]:
    """Return the gross and the net flux out of each cell along an axis."""
    before, after = np.delete(flux, -1, axis), np.delete(flux, 0, axis)
    return np.maximum(after, 0) - np.minimum(before, 0), after - before


def longest_step(grid: Grid) -> float:
    """Return the longest default step in s. On the globe it grows with the cells, to 15 minutes at 2° and 30 at 4°."""
    if not grid.periodic:
        return LONGEST_STEP
    return float(np.clip(_STEP_PER_DEGREE * np.median(np.diff(grid.edges[0])).round(3), LONGEST_STEP, HOUR / 2))


def count_steps(duration: float, longest: float) -> int:
    """Count the equal steps of at most `longest` that fill a duration.

    They land on whole hours, where inputs tend to change.
    """
    period = HOUR if duration % HOUR == 0 else duration
    return round(duration / period) * math.ceil(period / longest - 1e-9)
