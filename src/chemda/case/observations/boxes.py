"""Thinning and super-observations, in boxes of space and time."""

import numpy as np
from scipy import sparse

from chemda.arrays import Booleans, Floats, Integers
from chemda.case.gridded.places import Places
from chemda.case.observations.screening import Screening, error_size, instrument_variance
from chemda.case.schema import Boxes, SpeciesObservations
from chemda.constants import EARTH_RADIUS
from chemda.io.extras import EXTRA
from chemda.statistics.error_model import variance_of_means

_DEGREE = EARTH_RADIUS * np.pi / 180  # m
_LABELS = ("row", "site", "level")  # taken from the first member


def ranks(keys: np.ndarray) -> Integers:
    """Equal keys, or rows of keys, get one number. Numbers count from 0 in the order of first appearance."""
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse.ravel()]


def _positions(places: Places, boxes: Boxes, vertical: bool) -> Floats:
    """(observation, axis), in units of a box, from the domain's south-west corner, the ground and the start."""
    grid, data = places.atmosphere.grid, places.data
    lat, lon = data["lat"].values, data["lon"].values
    if boxes.length:
        south, west = (corners.min() for corners in grid.geographic(*grid.edges))
        side = boxes.length / _DEGREE
        middle = np.minimum(south + (np.floor((lat - south) / side) + 0.5) * side, 90.0)
        axes = [(lat - south) / side, (lon - west) * np.cos(np.radians(middle)) / side]
    else:
        placed = zip(grid.position(lat, lon), grid.edges, strict=True)
        axes = [(values - edges[0]) / np.diff(edges).mean() for values, edges in placed]
    if vertical and boxes.height:
        axes.append(places.height / boxes.height)
    elif vertical:
        faces = places.at(places.atmosphere.face_heights)
        axes.append(np.clip((places.height[:, None] - faces[:, :-1]) / np.diff(faces), 0, 1).sum(axis=1))
    # Like the window, a box holds its end and not its start.
    return np.maximum(np.column_stack([*axes, (np.mean(places.span, axis=0) - 1e-4) / boxes.time]), 0.0)


def box_of(places: Places, boxes: Boxes, vertical: bool, apart: np.ndarray | None = None) -> Integers:
    """Sites and channels never share a box, and nor do observations that differ in `apart`."""
    keys = [np.floor(_positions(places, boxes, vertical))]
    if "site" in places.data:
        keys.append(ranks(places.data["site"].values.astype(str)))
    keys += [np.nan_to_num(places.data[name].values) for name in (EXTRA + "channel",) if name in places.data]
    return ranks(np.column_stack(keys if apart is None else [*keys, apart]))


def thinned(places: Places, boxes: Boxes, vertical: bool) -> Booleans:
    """Keep the observation nearest to each box's centre. Choosing by value or by error would bias the set."""
    box = box_of(places, boxes, vertical)
    order = np.argsort(np.sum((_positions(places, boxes, vertical) % 1 - 0.5) ** 2, axis=1), kind="stable")
    return np.isin(np.arange(len(box)), order[np.unique(box[order], return_index=True)[1]])


def means(values: Floats, box: Integers) -> Floats:
    """Along the first axis, of the members that are not NaN."""
    adding, flat = sparse.csr_array((np.ones(len(box)), (box, np.arange(len(box))))), values.reshape(len(box), -1)
    with np.errstate(invalid="ignore"):
        return ((adding @ np.nan_to_num(flat)) / (adding @ ~np.isnan(flat))).reshape(-1, *values.shape[1:])


def variance_share(members: Integers, correlation: float) -> Floats:
    """The variance of a mean, over the mean variance of its members, whose errors have this correlation."""
    return correlation + (1 - correlation) / members


def merge(screening: Screening, box: Integers) -> None:
    """Replace the observations by their means in each box. Averages over time together span all their members."""
    data = screening.data.drop_vars(["lat_corners", "lon_corners"], errors="ignore")
    merged = data.isel(observation=np.unique(box, return_index=True)[1])
    for name, variable in data.data_vars.items():
        if variable.dtype.kind == "f" and name not in _LABELS:
            merged[name] = variable.dims, means(variable.values, box)
    if "end" in data:
        ends = data["end"].fillna(data["time"]).to_series()
        merged["end"] = "observation", ends.groupby(box).max().values
    merged["time"] = "observation", data["time"].to_series().groupby(box).agg("min" if "end" in data else "mean").values
    screening.rejected["merged into super-observations"] += len(box) - merged.sizes["observation"]
    screening.data = merged.assign(members=("observation", np.bincount(box)))


def merge_values(screening: Screening, box: Integers, table: SpeciesObservations) -> None:
    """For single values, which have an `error` rather than a covariance."""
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
