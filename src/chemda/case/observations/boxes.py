"""Thinning and super-observations, in boxes of space and time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from chemda.arrays import Booleans, Floats, Integers
from chemda.case.observations.screening import Screening, error_size, instrument_variance
from chemda.case.schema import Boxes, ObservationsTable
from chemda.constants import EARTH_RADIUS
from chemda.io.extras import EXTRA
from chemda.statistics.error_model import variance_of_means

_DEGREE = EARTH_RADIUS * np.pi / 180  # m
_ROUNDING = 1e-3  # degrees; it must take nothing beyond the corner, or round the globe
_LABELS = ("row", "site", "level")  # taken from the first member
CELL_COLUMNS = ("cell_row", "cell_column", "cell_layer")  # of a table that keeps `ModelPosition.cells` and `layer`


class ModelPosition(NamedTuple):
    """Where a model holds some observations. Cells and layers are counted from 0, with fractions."""

    seconds: Floats  # since the start; a box holds each whole multiple of its time, and what follows
    cells: list[Floats]  # along each horizontal axis
    corner: tuple[float, float]  # south and west, from which boxes of a given length are counted
    height: Floats | None = None  # m; None for what is not at one height
    layer: Floats | None = None


Locate = Callable[[xr.Dataset], ModelPosition]


def seconds_to_middle(data: xr.Dataset, start: np.datetime64) -> Floats:
    """Return the time of each observation, just early enough that a box holds its end and not its start."""
    first = (data["time"].values - start) / np.timedelta64(1, "s")
    last = np.fmax(first, (data["end"].values - start) / np.timedelta64(1, "s")) if "end" in data else first
    return (first + last) / 2 - 1e-4


def ranks(keys: np.ndarray) -> Integers:
    """Give equal keys, or rows of keys, one number, counting from 0 in the order of first appearance."""
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse.ravel()]


def _in_boxes(data: xr.Dataset, position: ModelPosition, boxes: Boxes) -> Floats:
    """Return the positions (observation, axis) in units of a box."""
    axes = [np.maximum(axis, 0.0) for axis in position.cells]
    if boxes.length:
        (south, west), side = position.corner, boxes.length / _DEGREE
        north, east = data["lat"].values - south, (data["lon"].values - west + _ROUNDING) % 360 - _ROUNDING
        north, east = (np.where(one < -_ROUNDING, one, np.maximum(one, 0.0)) for one in (north, east))
        middle = np.clip(south + (np.floor(north / side) + 0.5) * side, -90.0, 90.0)
        axes = [north / side, east * np.cos(np.radians(middle)) / side]
    if boxes.height and position.height is not None:
        axes.append(np.maximum(position.height, 0.0) / boxes.height)
    elif position.layer is not None:
        axes.append(np.maximum(position.layer, 0.0))
    return np.column_stack([*axes, position.seconds / boxes.time])


def box_of(data: xr.Dataset, position: ModelPosition, boxes: Boxes, apart: np.ndarray | None = None) -> Integers:
    """Number each observation's box. Sites and channels never share one, and nor does what differs in `apart`."""
    keys = [np.floor(_in_boxes(data, position, boxes))]
    if "site" in data:
        keys.append(ranks(data["site"].values.astype(str)))
    keys += [np.nan_to_num(data[name].values) for name in (EXTRA + "channel",) if name in data]
    return ranks(np.column_stack(keys if apart is None else [*keys, apart]))


def thinned(data: xr.Dataset, position: ModelPosition, boxes: Boxes) -> Booleans:
    """Keep the observation nearest to each box's centre. Choosing by value or by error would bias the set."""
    box = box_of(data, position, boxes)
    order = np.argsort(np.sum((_in_boxes(data, position, boxes) % 1 - 0.5) ** 2, axis=1), kind="stable")
    return np.isin(np.arange(len(box)), order[np.unique(box[order], return_index=True)[1]])


def means(values: Floats, box: Integers) -> Floats:
    """Average along the first axis in each box, over the members that are not NaN."""
    adding, flat = sparse.csr_array((np.ones(len(box)), (box, np.arange(len(box))))), values.reshape(len(box), -1)
    with np.errstate(invalid="ignore"):
        return ((adding @ np.nan_to_num(flat)) / (adding @ ~np.isnan(flat))).reshape(-1, *values.shape[1:])


def variance_share(members: Integers, correlation: float) -> Floats:
    """Return the variance of a mean, over the mean variance of its members, whose errors have this correlation."""
    return correlation + (1 - correlation) / members


def merge(screening: Screening, box: Integers) -> None:
    """Replace the observations by their means in each box. Averages over time together span all their members."""
    data = screening.data.drop_vars(["lat_corners", "lon_corners"], errors="ignore")
    merged = data.isel(observation=(firsts := np.unique(box, return_index=True)[1]))
    for name, variable in data.data_vars.items():
        if variable.dtype.kind == "f" and name not in _LABELS:
            merged[name] = variable.dims, means(variable.values, box)
    if "lon" in data:  # a box may lie across the seam
        lon = data["lon"].values
        merged["lon"] = "observation", means(lon + 360 * np.round((lon[firsts][box] - lon) / 360), box)
    if "end" in data:
        ends = data["end"].fillna(data["time"]).to_series()
        merged["end"] = "observation", ends.groupby(box).max().values
    merged["time"] = "observation", data["time"].to_series().groupby(box).agg("min" if "end" in data else "mean").values
    screening.rejected["merged into super-observations"] += len(box) - merged.sizes["observation"]
    screening.data = merged.assign(members=("observation", np.bincount(box)))


def merge_values(screening: Screening, box: Integers, table: ObservationsTable) -> None:
    """Merge single values, which have an `error` rather than a covariance."""
    data = screening.data
    screening.data = data.drop_dims({"layer", "face"} & set(data.dims))
    merge(screening, box)
    rule, values, units = table.superobservations, data["value"].values, data.attrs["units"]
    if rule.full:
        own = np.nan_to_num(data["error"].values) ** 2 if "error" in data else 0.0
        instrument, limit = own + instrument_variance(table, values, units), error_size(table, "detection_limit", units)
        screening.data["error"] = "observation", np.sqrt(variance_of_means(values, instrument, box, rule.full, limit))
        screening.data = screening.data.assign_attrs(has_instrument_error=1)
    elif "error" in data:
        variance = means(data["error"].values ** 2, box) * variance_share(screening["members"], rule.correlation)
        screening.data["error"] = "observation", np.sqrt(variance)
