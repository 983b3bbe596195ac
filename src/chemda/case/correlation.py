"""The correlation of a source's unknowns, from their time, lat and lon coordinates."""

import numpy as np
import pandas as pd
import xarray as xr

from chemda.arrays import Floats, Integers
from chemda.case.schema import Uncertainty
from chemda.covariance.correlations import Gaussian, OnGrid, OnMap, in_time
from chemda.covariance.operators import Covariance, Identity, Kronecker, Subset
from chemda.errors import InputError
from chemda.grids.projected import MAPPING
from chemda.io.matching import labels_of
from chemda.io.units import factor

_FEW_PLACES = 2000  # their correlation matrix is decomposed in about a second
_MOST_DENSE = 10_000


def correlation_of(given: xr.DataArray, unknown: Integers, uncertainty: Uncertainty) -> Covariance:
    """Make the correlation (whatever else) ⊗ time ⊗ space, cut down to the unknowns and in their order."""
    if uncertainty.time and "time" not in given.coords:
        raise InputError(
            "a correlation in time needs unknowns at several times. Give the source an interval, "
            "or its Jacobian a time coordinate; or remove time."
        )
    if uncertainty.length and not {"lat", "lon"} <= set(given.coords):
        raise InputError("a correlation length needs lat and lon coordinates, and these values have none")
    if not (uncertainty.time or uncertainty.length):
        return Identity(len(unknown))

    axes = [axis for axis in ("time", "lat", "lon") if axis in given.coords]
    table = pd.DataFrame({axis: labels_of(given, axis) for axis in axes})
    if table.isna().any(axis=None):
        raise InputError("a time, lat or lon coordinate has missing values; fill them in")
    # Values that share a time and place differ in something else, such as a sector, and are independent.
    table["repeat"] = table.groupby(axes).cumcount()
    table = table.iloc[unknown]

    def distinct(columns: list[str]) -> tuple[pd.DataFrame, Integers]:
        index = table.groupby(columns).ngroup().to_numpy()
        return table[columns].iloc[np.unique(index, return_index=True)[1]], index

    factors: list[tuple[Covariance, Integers]] = []
    if uncertainty.time:
        times, index = distinct(["time"])
        factors.append((in_time(_seconds(times["time"].to_numpy(), given["time"]), uncertainty.time), index))
    if uncertainty.length:
        places, index = distinct(["lat", "lon"])
        gaussian = Gaussian(*uncertainty.length, uncertainty.nugget)
        if (
            MAPPING in given.coords
            and len(places) > _FEW_PLACES
            and gaussian.zonal_length == gaussian.meridional_length
        ):
            on_map = OnMap(gaussian, given["lat"].values, given["lon"].values)
            factors.append((on_map, (places.index.to_numpy() % on_map.lat.size)[index]))
        else:
            factors.append((_in_space(gaussian, *places.to_numpy(float).T), index))
    correlated = ["time"] * bool(uncertainty.time) + ["lat", "lon"] * bool(uncertainty.length)
    others, position = distinct([column for column in table if column not in correlated])
    if len(others) > 1:
        factors.insert(0, (Identity(len(others)), position))

    whole, position = factors[0]
    for inner, index in factors[1:]:
        whole, position = Kronecker(whole, inner), position * len(inner.variances) + index
    return whole if np.array_equal(position, np.arange(len(whole.variances))) else Subset(whole, position)


def _seconds(times: np.ndarray, coordinate: xr.DataArray) -> Floats:
    if len(times) > _MOST_DENSE:
        raise InputError(f"{len(times)} times are too many to correlate; use a longer interval")
    if times.dtype.kind in "Mm":
        return (times - times[0]) / np.timedelta64(1, "s")
    if not coordinate.attrs.get("units"):
        raise InputError("the time coordinate has no units attribute; give it one in the file, such as 'hours'")
    return times * factor(coordinate.attrs["units"], "s")


def _in_space(gaussian: Gaussian, lat: Floats, lon: Floats) -> Covariance:
    if len(lat) > _FEW_PLACES:
        (rows, row), (columns, column) = np.unique(lat, return_inverse=True), np.unique(lon, return_inverse=True)
        if len(rows) * len(columns) ** 2 <= 3 * _MOST_DENSE**2:
            return Subset(OnGrid(gaussian, rows, columns), row * len(columns) + column)
        if len(lat) > _MOST_DENSE:
            raise InputError(
                f"{len(lat)} places are too many to correlate; use a coarser grid, and if it is projected, one length"
            )
    return gaussian.between_points(lat, lon)
