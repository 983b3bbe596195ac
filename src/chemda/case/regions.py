"""The named regions of a case."""

import numpy as np

from chemda.case.schema import RegionTable
from chemda.errors import InputError
from chemda.grids.latlon import LatLonGrid
from chemda.grids.regions import Mask, Polygon, Region
from chemda.io.gridded import read_gridded
from chemda.notes import Notes


def region_of(table: RegionTable, notes: Notes) -> Region:
    if table.lat and table.lon:
        if table.lat[0] == table.lat[1] or table.lon[0] == table.lon[1]:
            raise InputError("give lon = [west, east] and lat = [south, north], with room between them")
        return Mask(LatLonGrid(np.array(table.lat, float), np.array(table.lon, float)), np.ones((1, 1)))
    if table.polygon:
        lon, lat = np.array(table.polygon, float).T
        return Polygon(lat, lon)
    assert table.file and table.variable
    field = read_gridded(table.file, table.variable, None, None, notes)
    shares = field.values[0] if table.equals is None else (field.values[0] == table.equals).astype(float)
    if shares.min() < 0 or shares.max() > 1:
        raise InputError(
            f"'{table.variable}' must hold shares from 0 to 1. If it holds codes, pick one with equals = ..."
        )
    return Mask(field.grid, shares)
