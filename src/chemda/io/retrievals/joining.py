"""Retrievals from several files as one set, in which no sounding counts twice."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from chemda.arrays import Booleans, Floats
from chemda.constants import EARTH_RADIUS
from chemda.errors import InputError, located
from chemda.io.formats import Reading
from chemda.io.retrievals.convention import COVARIANCES
from chemda.io.units import amount_factor, fits
from chemda.notes import Notes

_SAME_PIXEL = 1500.0  # m, under half of the narrowest pixel of a swath
_SAME_PLACE = 500.0  # m, under half of the smallest footprint of a sounder
_SAME_TIME = np.timedelta64(1, "s")
_ESSENTIAL = ("kernel", "kernel_pressure", "pressure", "prior", "weights")


def join(paths: Sequence[Path], parts: Sequence[xr.Dataset], notes: Notes) -> Reading:
    """Join retrievals in the first file's units; return them, and the count of duplicates.

    Shorter profiles are filled up with NaN.
    """
    if len(parts) == 1:
        return parts[0], Counter()
    first = parts[0]
    for path, part in zip(paths, parts, strict=True):
        for name in ("retrieval", "species", "space"):
            own, wanted = str(part.attrs.get(name)), str(first.attrs.get(name))
            if own.upper() != wanted.upper():
                raise InputError(f"{path} and {paths[0]} differ in their {name} ({own}, {wanted}); make a set for each")
    kept, rejected = _without_repeats(paths, parts, notes)
    kept = _with_shared_variables(paths, kept, notes)
    sizes = {name: max(part.sizes.get(name, 0) for part in kept) for part in kept for name in part.dims}
    for index, (path, part) in enumerate(zip(paths, kept, strict=True)):
        with located(path):
            extra = {name: (0, sizes[name] - size) for name, size in part.sizes.items() if name != "observation"}
            kept[index] = _in_units(part, first.attrs["units"]).pad({name: by for name, by in extra.items() if by[1]})
    joined = xr.concat(kept, "observation", data_vars="all", join="outer")
    joined.attrs = {name: value for name, value in first.attrs.items() if name not in ("orbit", "processing")}
    joined.attrs["product"] = ", ".join(dict.fromkeys(part.attrs["product"] for part in parts))
    return joined, rejected


def _in_units(part: xr.Dataset, units: str) -> xr.Dataset:
    scale = amount_factor(part.attrs["units"], units)
    powers = dict.fromkeys(("value", "error", "prior_value", "weights" if fits(units, "mol m-2") else "prior"), 1)
    if part.attrs.get("space") == "linear":
        powers |= dict.fromkeys(COVARIANCES, 2) | {"jacobian": -1}
    return part.assign({name: part[name] * scale**power for name, power in powers.items() if name in part})


def _with_shared_variables(paths: Sequence[Path], parts: list[xr.Dataset], notes: Notes) -> list[xr.Dataset]:
    """Drop the variables that only some of the files have.

    An error may be missing for some soundings. Anything else is there for all, or for none.
    """
    names = {str(name) for part in parts for name in part.data_vars} - {"error"}
    for name in sorted(names, key=lambda name: (name not in _ESSENTIAL, name)):
        if lacking := [path for path, part in zip(paths, parts, strict=True) if name not in part]:
            if name in _ESSENTIAL:
                raise InputError(f"{lacking[0]} has no {name}, though other files do; make a set for each kind")
            notes.assume(f"{lacking[0].name} has no {name}, so that of the other files was not used.")
            parts = [part.drop_vars(name, errors="ignore") for part in parts]
    return parts


def _without_repeats(
    paths: Sequence[Path], parts: Sequence[xr.Dataset], notes: Notes
) -> tuple[list[xr.Dataset], Counter[str]]:
    """Where files overlap, keep the latest processing. Separate cuts of an orbit all stay."""
    kept, rejected = list(parts), Counter[str]()
    filled = [index for index, part in enumerate(parts) if part.sizes["observation"]]
    order = sorted(filled, key=lambda index: parts[index].attrs.get("processing", ""), reverse=True)
    spans = {index: (parts[index]["time"].values.min(), parts[index]["time"].values.max()) for index in filled}
    for position, older in enumerate(order):
        swath = "orbit" in parts[older].attrs
        margin = np.timedelta64(30, "m") if swath else _SAME_TIME
        for newer in order[:position]:
            if spans[older][0] > spans[newer][1] + margin or spans[newer][0] > spans[older][1] + margin:
                continue
            repeated = _repeated(kept[older], kept[newer], swath)
            if count := int(repeated.sum()):
                kept[older] = kept[older].isel(observation=~repeated)
                rejected["duplicate orbit" if swath else "duplicate sounding"] += count
                notes.warn(
                    f"{paths[older].name} and {paths[newer].name} hold the same {'orbit' if swath else 'soundings'}. "
                    f"{count} duplicates of the former were left out, so that none counts twice."
                )
    return kept, rejected


def _repeated(older: xr.Dataset, newer: xr.Dataset, swath: bool) -> Booleans:
    """Mark the older file's soundings that the newer one repeats.

    Within an orbit the place decides, since a cut may give all its pixels one time.
    """
    orbits = {part.attrs.get("orbit") for part in (older, newer)} - {"", None}
    if len(orbits) > 1 or not newer.sizes["observation"]:
        return np.zeros(older.sizes["observation"], bool)

    def points(part: xr.Dataset) -> Floats:
        lat, lon = np.radians(part["lat"].values), np.radians(part["lon"].values)
        place = EARTH_RADIUS * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        if swath:
            return place / _SAME_PIXEL
        return np.column_stack([place / _SAME_PLACE, (part["time"].values - newer["time"].values[0]) / _SAME_TIME])

    return KDTree(points(newer)).query(points(older), distance_upper_bound=1)[0] < 1
