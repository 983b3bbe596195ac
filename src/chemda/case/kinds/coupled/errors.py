"""The covariance of the background's errors (Ménard et al. 2019, Eqs. 7-9)."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from chemda.arrays import Floats
from chemda.case.kinds.coupled.assembly import Physics
from chemda.case.kinds.coupled.schema import CoupledCase, Spread
from chemda.case.stored_statistics.covariance import read_covariance
from chemda.constants import AIR_GAS_CONSTANT
from chemda.covariance.balance import Balance, Multivariate, Pair, Univariate, linoz_operator
from chemda.covariance.spectral import Spectral
from chemda.errors import InputError, located, suggest
from chemda.models.coupled.core import ROTATION, SURFACE, Core
from chemda.models.coupled.programs import Fields
from chemda.notes import Notes

METEOROLOGY = {"streamfunction": "m2 s-1", "velocity_potential": "m2 s-1", "temperature": "K", "surface_pressure": "Pa"}
_WINDS = {"wind": "streamfunction", "divergent_wind": "velocity_potential"}
_SURFACE_DENSITY = 1.2  # kg m-3
_MOST_STRETCH = 1.3  # of a correlation length by the truncation, without a warning


def units_of(name: str) -> str:
    return {**METEOROLOGY, "u": "m s-1", "v": "m s-1", "radiance": "K"}.get(name, "ppb")


def in_model_units(increments: Mapping[str, Floats]) -> Fields:
    """Turn increments into those of the model, which carries the logarithm of the surface pressure."""
    return {
        f"log_{name}" if name == "surface_pressure" else name: one / SURFACE if name == "surface_pressure" else one
        for name, one in increments.items()
    }


def from_model_units(weights: Fields) -> Fields:
    """Apply the transpose of `in_model_units`."""
    return weights | {"surface_pressure": weights["log_surface_pressure"] / SURFACE}


def geostrophic(core: Core) -> dict[Pair, Floats]:
    """Balance temperature and surface pressure, so that the hydrostatic geopotential is f times the streamfunction."""
    coriolis, identity = 2 * ROTATION * np.sin(np.radians(core.lat))[:, None, None], np.eye(core.layers)
    temperature = coriolis * np.gradient(identity, -np.log(core.pressure), axis=0) / AIR_GAS_CONSTANT
    pressure = coriolis * _SURFACE_DENSITY * identity[:1]
    return {("temperature", "streamfunction"): temperature, ("surface_pressure", "streamfunction"): pressure}


def _from_lengths(name: str, core: Core, std: Floats | float, length: float = 2e6, depth: float = 7e3) -> Spectral:
    """Make one variable's covariance. The potentials' `std` is that of a component of their wind."""
    heights = core.heights[: 1 if name == "surface_pressure" else None]
    part = Spectral.from_lengths(core.lat, core.lon, heights, std, length, depth, core.truncation)
    return replace(part, std=std * part.lengths / np.sqrt(2)) if name in _WINDS.values() else part


def _joined(parts: Mapping[str, Univariate], blocks: Mapping[Pair, Floats]) -> Multivariate:
    sources = {name: [source for target, source in blocks if target == name] for name in parts}
    try:
        levels = {name: parts[name].shape[0] for name in TopologicalSorter(sources).static_order()}
    except CycleError:
        raise InputError("the statistics balance temperature on ozone, so ozone cannot be balanced on it too") from None
    return Multivariate(parts, Balance(levels, blocks) if blocks else None)


def balanced_wind_errors(core: Core, wind: float) -> Multivariate:
    sizes = {"streamfunction": wind, "temperature": 0.0, "surface_pressure": 0.0}
    return _joined({name: _from_lengths(name, core, size) for name, size in sizes.items()}, geostrophic(core))


def restricted(errors: Multivariate, names: Collection[str]) -> Multivariate:
    """Restrict a covariance to these variables, which must include their own sources."""
    blocks = {pair: one for pair, one in errors.balance.blocks.items() if pair[0] in names} if errors.balance else {}
    return _joined({name: part for name, part in errors.parts.items() if name in names}, blocks)


def with_sources(errors: Multivariate, names: Collection[str]) -> set[str]:
    wanted = set(names) & set(errors.parts)
    for target in reversed(list(errors.balance.levels)) if errors.balance else ():
        assert errors.balance
        wanted |= {source for each, source in errors.balance.blocks if each == target and target in wanted}
    return wanted


def background_errors(case: CoupledCase, physics: Physics, tracers: Fields, notes: Notes) -> Multivariate:
    """Make B. Relative errors are of the zonal means of `tracers`, the first background."""
    core, strong, tables = physics.core, case.method.coupling == "strong", _tables(case, tracers)
    parts: dict[str, Univariate] = {}
    blocks: dict[Pair, Floats] = {}
    for path in dict.fromkeys(table.statistics for table in tables.values() if table.statistics):
        names = [name for name, table in tables.items() if table.statistics == path]
        pressures = {name: None if name == "surface_pressure" else core.pressure for name in names}
        units, groups = {name: units_of(name) for name in names}, None if strong else [list(METEOROLOGY), list(tracers)]
        options = {"units": units, "groups": groups, "truncation": core.truncation, "ground": SURFACE}
        with located("uncertainty"):
            read = read_covariance(path, pressures, core.lat, core.lon, notes, **options)
        parts |= read.parts
        blocks |= read.balance.blocks if read.balance else {}
    for key, table in case.uncertainty.items():
        if not table.statistics:
            with located(f"uncertainty.{key}"):
                parts[_WINDS.get(key, key)] = part = _simple(key, table, core, tracers)
            if part.lengths[0] > _MOST_STRETCH * table.length:
                notes.warn(
                    f"uncertainty.{key}: T{core.truncation} cannot resolve a length of {table.length / 1e3:,.0f} km, "
                    f"which acts as {part.lengths[0] / 1e3:,.0f} km. Lengthen it, or raise model.truncation."
                )
    for (target, source), matrices in geostrophic(core).items():
        if {target, source} <= set(tables) and not tables[target].statistics:
            blocks[target, source] = matrices
    if strong and case.method.ozone_balance != "statistics":
        if not {"O3", "temperature"} <= set(tables):
            raise InputError("method.ozone_balance needs an uncertainty of both O3 and temperature; add them")
        if any(target == "O3" for target, _ in blocks):
            raise InputError("the statistics balance O3 already; remove method.ozone_balance, or make them without")
        rates = physics.coefficients
        column = (rates.by_column, core.thickness) if case.method.ozone_balance == "linoz-column" else ()
        blocks["O3", "temperature"] = 1e9 * linoz_operator(rates.by_ozone, rates.by_temperature, *column)
    tied = any((one in tracers) != (other in tracers) for one, other in blocks)
    if strong and case.method.kind in ("3dvar", "fgat") and not tied:
        notes.warn(
            "No balance ties a species to the meteorology, so outside 4D-Var strong coupling is the same as weak."
        )
    return _joined({name: parts[name] for name in tables}, blocks)


def _tables(case: CoupledCase, tracers: Collection[str]) -> dict[str, Spread]:
    known = [*_WINDS, "temperature", "surface_pressure", *tracers]
    for key in case.uncertainty:
        if key not in known:
            raise InputError(f"uncertainty: '{key}' is no variable that can be analysed. {suggest(key, known)}")
    return {_WINDS.get(key, key): case.uncertainty[key] for key in known if key in case.uncertainty}


def _simple(key: str, table: Spread, core: Core, tracers: Fields) -> Spectral:
    std: Floats | float
    if table.std:
        if (std := table.std.scalar("m s-1" if key in _WINDS else units_of(key))) < 0:
            raise InputError("std cannot be negative")
    elif key in tracers and table.relative:
        std = table.relative * np.abs(tracers[key]).mean(axis=-1, dtype=float)
    else:
        raise InputError("only a species takes a relative uncertainty; give std")
    return _from_lengths(_WINDS.get(key, key), core, std, table.length, table.depth)
