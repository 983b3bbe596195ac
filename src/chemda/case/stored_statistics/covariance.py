"""The background's covariance from a file of statistics, on a case's own variables, levels and grid."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from chemda.arrays import Floats
from chemda.case.stored_statistics.rebalancing import rebalanced
from chemda.constants import STANDARD_PRESSURE
from chemda.covariance.balance import Balance, Multivariate
from chemda.covariance.balance_regional import Regional
from chemda.covariance.spectral import Spectral
from chemda.covariance.spectral_transform import finest_truncation, is_global
from chemda.errors import InputError, located, suggest
from chemda.io.amounts import units_factor
from chemda.io.statistics import read_statistics
from chemda.notes import Notes
from chemda.statistics.background import BackgroundStatistics, VariableErrors

_FURTHEST = 1.5  # the ratio of pressures beyond the file's levels that passes without a warning
Levels = Mapping[str, Floats | None]


def read_covariance(
    path: Path, pressures: Levels, lat: Floats, lon: Floats, notes: Notes, **options: Any
) -> Multivariate:
    """Read a file's background errors, and pass them to `covariance_of` with its options."""
    background = read_statistics(path).background
    with located(path):
        if background is None:
            raise InputError("it holds no background errors; `chemda stats nmc`, `quick` and `ensemble` make them")
        return covariance_of(background, pressures, lat, lon, notes, **options)


def covariance_of(
    background: BackgroundStatistics,
    pressures: Levels,
    lat: Floats,
    lon: Floats,
    notes: Notes,
    *,
    units: Mapping[str, str] | None = None,
    groups: Sequence[Collection[str]] | None = None,
    truncation: int | None = None,
    ground: float = STANDARD_PRESSURE,
) -> Multivariate:
    """Make B for the variables of `pressures`, in order: Pa from the ground up, or None for a field without levels.

    Fields are in `units`, or else in the statistics' own. Variables are balanced only within each of the `groups`, so
    an empty list gives no balance, and None all. Each variable keeps its whole variance either way.
    `lat` and `lon` are the axes, or the `centres` of any grid. `pressures` hold over `ground`, in Pa.
    """
    for name in pressures:
        if name not in background.variables:
            raise InputError(
                f"there are no statistics of '{name}'. {suggest(name, background.variables)} "
                f"Name them when they are made, with --variable {name}=NAME_IN_THE_FILES."
            )
    lat = lat.ravel() if lon.ndim == 1 else lat
    across = _across(background.lat, lat)  # (row, column or 1, the statistics' latitude)
    if truncation is None and is_global(lat, lon):
        truncation = finest_truncation(lat, lon)
    upward, scales = {}, {}
    for name, pressure in pressures.items():
        variable = background.variables[name]
        with located(f"'{name}'"):
            upward[name] = _upward(name, variable, pressure, ground, notes)
            scales[name] = units_factor(variable.units, (units or {}).get(name, variable.units), notes, name)

    moments, blocks = rebalanced(background, upward, groups)
    parts: dict[str, Spectral | Regional] = {}
    for name, own in moments.items():
        std = scales[name] * np.tensordot(own.std, across, (1, 2))
        if own.spectra is None or lat.ndim == 2:
            # A level that does not vary has no length of its own.
            length = float(np.median(own.lengths[varying] if (varying := own.std.any(axis=1)).any() else own.lengths))
            notes.assume(f"'{name}' takes the median of its levels' correlation lengths, {length / 1e3:,.0f} km.")
            parts[name] = Regional(lat, lon, own.vertical, length, std)
        else:
            parts[name] = Spectral(lat, lon, own.spectra[: None if truncation is None else truncation + 1], std[..., 0])
    if not (blocks and background.balance):
        return Multivariate(parts)
    levels = {name: len(upward[name]) for name in (*background.balance.levels, *parts) if name in parts}
    by_row = across.mean(axis=1)
    blocks = {pair: np.tensordot(by_row, each, 1) * scales[pair[0]] / scales[pair[1]] for pair, each in blocks.items()}
    return Multivariate(parts, Balance(levels, blocks))


def _interpolation(nodes: Floats, places: Floats) -> Floats:
    """Return the weights (place, node), linear between rising nodes and constant beyond them."""
    return np.column_stack([np.interp(places, nodes, unit) for unit in np.eye(len(nodes))])


def _across(own: Floats, lat: Floats) -> Floats:
    margin = 1.01 * np.diff(own).max(initial=0.0)
    if lat.min() < own[0] - margin or lat.max() > own[-1] + margin:
        raise InputError(
            f"the statistics span the latitudes {own[0]:g} to {own[-1]:g}, and the grid {lat.min():g} to "
            f"{lat.max():g}; estimate them on a domain that holds it"
        )
    return _interpolation(own, lat.ravel()).reshape(len(lat), -1, len(own))


def _upward(name: str, variable: VariableErrors, pressure: Floats | None, ground: float, notes: Notes) -> Floats:
    own = variable.pressure
    if own is not None and variable.ground_share is not None:
        own = own + variable.ground_share * (ground - STANDARD_PRESSURE)
    if own is None and (pressure is None or len(pressure) == 1):
        return np.ones((1, 1))
    if own is None or pressure is None:
        held, wanted = ("no levels", "several") if own is None else ("levels", "none")
        raise InputError(f"its statistics have {held}, and the case's field has {wanted}; estimate them from its like")
    span = f"{own[0] / 100:.4g} to {own[-1] / 100:.4g} hPa"
    beyond = (pressure > own[0] * _FURTHEST) | (pressure < own[-1] / _FURTHEST)
    if beyond.all():
        raise InputError(f"its statistics span {span}, far from every level of the case; estimate them on its levels")
    if beyond.any():
        notes.warn(f"The statistics of '{name}' span {span}; {beyond.sum()} levels beyond that take the nearest's.")
    if len(own) == len(pressure) and np.allclose(own, pressure, rtol=1e-4, atol=0):
        return np.eye(len(own))
    return _interpolation(-np.log(own), -np.log(pressure))
