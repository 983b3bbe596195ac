"""The named regions of a case."""

from collections.abc import Mapping, Sequence

import numpy as np

from chemda.assimilation import Source
from chemda.assimilation.totals import Regions
from chemda.case.schema import RegionTable
from chemda.errors import InputError, located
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


def shares_in_regions(tables: Mapping[str, RegionTable], sources: Sequence[Source], notes: Notes) -> Regions:
    regions = {}
    for name, table in tables.items():
        with located(f"regions.{name}"):
            region = region_of(table, notes)
            regions[name] = {source.estimate.name: source.share_in(region) for source in sources if source.share_in}
            if not regions[name]:
                raise InputError("no source has lat and lon coordinates, so no total can be taken by region")
            if not any(np.any(shares) for shares in regions[name].values()):
                notes.warn(f"The region '{name}' holds no part of any source. Check its longitudes and latitudes.")
    return regions
