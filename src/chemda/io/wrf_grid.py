"""The horizontal grid of a WRF file, from its attributes, checked against its own latitudes and longitudes."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from chemda.arrays import Floats
from chemda.errors import InputError
from chemda.grids.projected import ProjectedGrid
from chemda.grids.projection import Projection
from chemda.grids.weights import chord
from chemda.tables import Json

_RADIUS = 6.37e6  # m, of WRF's sphere
_SINGLE_PRECISION = 50.0  # m by which WRF's own arithmetic may misplace a point
_TOLERANCE = 0.1  # of a cell


def projection_of(attributes: Mapping[str, ArrayLike], lat: float, lon: float) -> Projection:
    """Build the projection that WRF's attributes describe, given a place near the grid's middle."""

    number = partial(_attribute, attributes)

    mapping: Json
    match number("MAP_PROJ"):
        case 1:
            first, second = number("TRUELAT1"), number("TRUELAT2")
            secant = abs(first - second) > 0.1 and abs(second) <= 90  # as WRF decides it
            mapping = {
                "grid_mapping_name": "lambert_conformal_conic",
                "standard_parallel": [first, second] if secant else first,
                "longitude_of_central_meridian": number("STAND_LON"),
                "latitude_of_projection_origin": round(lat, 2),
            }
        case 2:
            mapping = {
                "grid_mapping_name": "polar_stereographic",
                "standard_parallel": number("TRUELAT1"),
                "straight_vertical_longitude_from_pole": number("STAND_LON"),
                "latitude_of_projection_origin": float(np.copysign(90, number("TRUELAT1"))),
            }
        case 3:
            mapping = {
                "grid_mapping_name": "mercator",
                "standard_parallel": number("TRUELAT1"),
                "longitude_of_projection_origin": round(lon, 2),
            }
        case 6:
            pole = number("POLE_LAT") if "POLE_LAT" in attributes else 90.0
            mapping = {
                "grid_mapping_name": "rotated_latitude_longitude",
                "grid_north_pole_latitude": pole,
                "grid_north_pole_longitude": 180 - number("STAND_LON"),
                "north_pole_grid_longitude": 0.0,
                "earth_radius": _RADIUS,
            }
            # The seam of the rotated longitudes must lie away from the grid.
            mapping["north_pole_grid_longitude"] = 180.0 * float(abs(Projection(mapping).forward(lat, lon)[1]) > 90)
            return Projection(mapping)
        case other:
            raise InputError(
                f"MAP_PROJ = {other:g} has no place on the Earth. Use a run on real data, on a Lambert (1), "
                "polar stereographic (2), Mercator (3) or latitude-longitude (6) grid."
            )
    return Projection(mapping | {"false_easting": 0.0, "false_northing": 0.0, "earth_radius": _RADIUS})


def _attribute(attributes: Mapping[str, ArrayLike], name: str) -> float:
    try:
        return float(str(np.ravel(attributes[name])[0]))  # through text, so that a single-precision 33.1 stays so
    except (KeyError, ValueError, IndexError):
        raise InputError(f"the attribute {name} is missing or not a number; keep WRF's global attributes") from None


def _places(dataset: xr.Dataset, **selection: int | slice | list[int]) -> tuple[Floats, Floats]:
    lat, lon = (
        dataset[name].variable.isel(selection, missing_dims="ignore").load().transpose(..., "south_north", "west_east")
        for name in ("XLAT", "XLONG")
    )
    return lat.values.astype(float), lon.values.astype(float)


def grid_of(dataset: xr.Dataset) -> ProjectedGrid:
    """Build the grid of a file's first time.

    It is placed by XLAT and XLONG, since CEN_LAT and CEN_LON do not follow a file that is cut.
    """
    if not {"XLAT", "XLONG"} <= dataset.variables.keys():
        raise InputError("it has no XLAT and XLONG. Use WRF's history files (wrfout), and keep those two in them.")
    lat, lon = _places(dataset, Time=0)
    if not ((np.abs(lat) <= 90) & (np.abs(lon) <= 720)).all():
        raise InputError("XLAT or XLONG has missing values; write the file again")
    middle = lat.shape[0] // 2, lat.shape[1] // 2
    projection = projection_of(dataset.attrs, float(lat[middle]), float(lon[middle]))
    edges = []
    for axis, (name, centres) in enumerate(zip(("DY", "DX"), projection.forward(lat, lon), strict=True)):
        spacing = _attribute(dataset.attrs, name) * projection.degree / np.radians(_RADIUS)
        count = lat.shape[axis]
        edges.append(centres.mean() + spacing * (np.arange(count + 1) - count / 2))
    grid = ProjectedGrid(projection, *edges)
    if projection.rotated_pole and (np.ptp(grid.x_edges) > 300 or np.abs(grid.y_edges).max() > 89):
        raise InputError("its grid is global, and the model is regional; cut a region out of it")
    if not (error := chord(*grid.centres, lat, lon).max()) <= _allowed(grid):
        raise InputError(
            f"XLAT and XLONG lie up to {error / 1e3:.3g} km from where MAP_PROJ, TRUELAT1, TRUELAT2, STAND_LON, DX "
            "and DY put them. Use files that were not regridded or thinned, with their own attributes."
        )
    return grid


def _allowed(grid: ProjectedGrid) -> float:
    spacing = float(np.diff(grid.x_edges)[0] / grid.projection.degree * np.radians(_RADIUS))
    return max(_TOLERANCE * spacing, _SINGLE_PRECISION)


def require_fixed(dataset: xr.Dataset, grid: ProjectedGrid) -> None:
    """Refuse a file any of whose records does not lie on this grid."""
    for axis, size in zip(("south_north", "west_east"), grid.shape, strict=True):
        if dataset.sizes.get(axis, size) != size:
            raise InputError("its grid differs in size from that of the other files; use the files of one run")
        if dataset.sizes.get(f"{axis}_stag", size + 1) != size + 1:
            raise InputError(f"{axis}_stag must be one longer than {axis}; cut the two alike")
    if {"XLAT", "XLONG"} <= dataset.variables.keys():
        corners = _places(dataset, south_north=[0, -1], west_east=[0, -1])
        expected = grid.geographic(*((edges[[0, -2]] + edges[[1, -1]]) / 2 for edges in grid.edges))
        if not (shift := chord(*expected, *corners).max()) <= _allowed(grid):
            raise InputError(
                f"its grid lies up to {shift / 1e3:.3g} km from that of the first time. A moving nest cannot be "
                "used; name the files of a domain that stands still, such as its parent, from one run."
            )
