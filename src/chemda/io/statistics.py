"""statistics.nc: background errors by variable, and errors and biases by observation set. All is found by name."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.covariance.balance import Balance
from chemda.errors import InputError, suggest
from chemda.io import netcdf
from chemda.notes import Notes
from chemda.statistics.background import BackgroundStatistics, Moments, VariableErrors
from chemda.statistics.bias import Correction, Design
from chemda.tables import Json

FORMAT = 1
STATISTICS = "statistics.nc"
AIR_PRESSURE = {"standard_name": "air_pressure", "units": "Pa"}

_Entry = TypeVar("_Entry")


@dataclass(frozen=True, eq=False)
class DiagnosedErrors:
    """Standard deviations in one observation set, each (level,), and NaN where they could not be estimated."""

    units: str
    by: str | None  # "pressure" or "channel"; None for a single level
    levels: Floats  # Pa from the ground up, or the channels
    observation_std: Floats
    background_std: Floats


@dataclass(frozen=True, eq=False)
class Statistics:
    background: BackgroundStatistics | None = None
    errors: dict[str, DiagnosedErrors] = field(default_factory=dict)
    biases: dict[str, Correction] = field(default_factory=dict)


def of_set(entries: dict[str, _Entry], name: str, what: str, path: Path, notes: Notes) -> _Entry:
    """Return a set's own entry, or the only one. `what` names the kind, and the command that makes it."""
    if not entries:
        raise InputError(f"{path} holds no {what}")
    if name not in entries and len(entries) > 1:
        raise InputError(f"{path} holds nothing for a set '{name}'. {suggest(name, entries)}")
    if name not in entries:
        notes.assume(f"'{name}' takes the statistics of '{next(iter(entries))}', the only set in {path.name}.")
    return entries.get(name) or next(iter(entries.values()))


def described(what: str, units: str = "1") -> dict[str, str]:
    """Return a variable's attributes, without units if those are empty."""
    return {"long_name": what} | ({"units": units} if units else {})


def put_places(dataset: xr.Dataset, lat: Floats, lon: Floats) -> None:
    dataset.coords["lat"] = "lat", lat, {"standard_name": "latitude", "units": "degrees_north"}
    dataset.coords["lon"] = "lon", lon, {"standard_name": "longitude", "units": "degrees_east"}


def put_pressure(dataset: xr.Dataset, name: str, pressure: Floats | None) -> None:
    """Label a variable's levels with their pressures, if it has any."""
    if pressure is not None:
        dataset.coords[f"{name}_pressure"] = f"{name}_level", pressure, AIR_PRESSURE


def _put_moments(dataset: xr.Dataset, name: str, part: str, moments: Moments, units: str) -> None:
    level, other = f"{name}_level", f"{name}_other_level"
    dataset[f"{name}_{part}_std"] = (level, "lat"), moments.std, described(f"{part} standard deviation", units)
    dataset[f"{name}_{part}_vertical"] = (level, other), moments.vertical, described("correlation within a column")
    dataset[f"{name}_{part}_length"] = level, moments.lengths, described("L of the correlation exp(-d2 / L2)", "m")
    if moments.spectra is not None:
        attributes = described("covariance of the normalised errors") | {"captured": moments.captured}
        dataset[f"{name}_{part}_spectra"] = ("wavenumber", level, other), moments.spectra, attributes


def _array(dataset: xr.Dataset, name: str, shape: tuple[int, ...]) -> Floats:
    """Read an array and check its shape and sign, since people do edit these files to scale or cut them."""
    values = netcdf.variable_of(dataset, name).values.astype(float)
    if values.shape != shape or not values.size:
        raise InputError(f"'{name}' has the shape {values.shape}, where the rest needs {shape}; make the file again")
    if name.endswith(("_std", "_length")) and (values < 0).any():
        raise InputError(f"'{name}' cannot be negative; make the file again")
    return values


def _moments(dataset: xr.Dataset, prefix: str) -> Moments:
    levels = len(dataset[f"{prefix}_std"])
    shapes = {"std": (levels, dataset.sizes["lat"]), "vertical": (levels, levels), "length": (levels,)}
    std, vertical, lengths = (_array(dataset, f"{prefix}_{key}", shape) for key, shape in shapes.items())
    if (stored := dataset.get(f"{prefix}_spectra")) is None:
        return Moments(std, vertical, lengths, None)
    spectra = _array(dataset, f"{prefix}_spectra", (len(stored), levels, levels))
    return Moments(std, vertical, lengths, spectra, float(stored.attrs["captured"]))


def _put_background(dataset: xr.Dataset, background: BackgroundStatistics) -> Json:
    put_places(dataset, background.lat, background.lon)
    for name, variable in background.variables.items():
        put_pressure(dataset, name, variable.pressure)
        if variable.ground_share is not None:
            attributes = described("change of the level's pressure with the ground's, from 101325 Pa")
            dataset[f"{name}_ground_share"] = f"{name}_level", variable.ground_share, attributes
        for part, moments in (("total", variable.total), ("unbalanced", variable.unbalanced)):
            if moments:
                _put_moments(dataset, name, part, moments, variable.units)
    balance = background.balance or Balance({})
    for (target, source), matrices in balance.blocks.items():
        axes = "lat", f"{target}_level", f"{source}_other_level"
        values = np.broadcast_to(matrices, (len(background.lat), *matrices.shape[1:]))
        attributes = described(f"{target} for each unit of unbalanced {source}", "")
        dataset[f"{target}_balance_on_{source}"] = axes, values, attributes
    return {"variables": list(background.variables), "order": list(balance.levels), "pairs": list(balance.blocks)}


def _background(dataset: xr.Dataset, contents: Json) -> BackgroundStatistics:
    def by_level(name: str, key: str) -> Floats | None:
        shape = dataset[f"{name}_total_std"].shape[:1]
        return _array(dataset, f"{name}_{key}", shape) if f"{name}_{key}" in dataset else None

    variables = {}
    for name in contents["variables"]:
        units, pressure = dataset[f"{name}_total_std"].attrs.get("units", ""), by_level(name, "pressure")
        total = _moments(dataset, f"{name}_total")
        unbalanced = _moments(dataset, f"{name}_unbalanced") if f"{name}_unbalanced_std" in dataset else None
        variables[name] = VariableErrors(units, pressure, total, unbalanced, by_level(name, "ground_share"))
    blocks = {(target, source): dataset[f"{target}_balance_on_{source}"].values for target, source in contents["pairs"]}
    balance = Balance({name: len(variables[name].total.std) for name in contents["order"]}, blocks)
    lat, lon = (_array(dataset, axis, (dataset.sizes[axis],)) for axis in ("lat", "lon"))
    return BackgroundStatistics(lat, lon, variables, balance if blocks else None)


def dataset_of(statistics: Statistics) -> xr.Dataset:
    """Lay out statistics as a dataset, whose attribute `contents` lists in JSON what it holds."""
    dataset = xr.Dataset()
    contents = _put_background(dataset, statistics.background) if statistics.background else {}
    for name, errors in statistics.errors.items():
        axis = f"{name}_bin"
        if errors.by:
            units = "Pa" if errors.by == "pressure" else ""
            dataset.coords[f"{axis}_{errors.by}"] = axis, errors.levels, described(errors.by, units)
        for key, values in (("observation", errors.observation_std), ("background", errors.background_std)):
            dataset[f"{name}_{key}_std"] = axis, values, described(f"standard deviation of {key} errors", errors.units)
    for name, bias in statistics.biases.items():
        axes, design = (f"{name}_group", f"{name}_predictor"), bias.design
        dataset.coords.update({axes[0]: np.array(design.groups, object), axes[1]: np.array(design.terms, object)})
        dataset[f"{name}_coefficient"] = axes, bias.coefficients, described("of observation minus truth", bias.units)
        dataset[f"{name}_coefficient_error"] = axes, bias.errors, described("standard error", bias.units)
        dataset[f"{name}_centre"] = axes[1], design.centres, described("taken from the predictor's column", "")
        dataset[f"{name}_scale"] = axes[1], design.scales, described("by which the column is then divided", "")
    contents["errors"] = {name: errors.by for name, errors in statistics.errors.items()}
    contents["biases"] = {name: bias.design.by for name, bias in statistics.biases.items()}
    return dataset.assign_attrs(statistics_format=FORMAT, contents=json.dumps(contents))


def _errors(dataset: xr.Dataset, name: str, by: str | None) -> DiagnosedErrors:
    shape = (dataset.sizes[f"{name}_bin"] if by else 1,)
    observation, background = (_array(dataset, f"{name}_{key}_std", shape) for key in ("observation", "background"))
    levels = _array(dataset, f"{name}_bin_{by}", shape) if by else np.zeros(1)
    units = dataset[f"{name}_observation_std"].attrs.get("units", "")
    return DiagnosedErrors(units, by, levels, observation, background)


def _correction(dataset: xr.Dataset, name: str, by: str | None) -> Correction:
    groups, terms = (tuple(map(str, dataset[f"{name}_{key}"].values)) for key in ("group", "predictor"))
    centres, scales = (_array(dataset, f"{name}_{key}", (len(terms),)) for key in ("centre", "scale"))
    key, shape = f"{name}_coefficient", (len(groups), len(terms))
    coefficients, errors = _array(dataset, key, shape), _array(dataset, f"{key}_error", shape)
    design = Design(terms, centres, scales, by, groups)
    return Correction(design, coefficients, errors, dataset[key].attrs.get("units", ""))


def statistics_in(dataset: xr.Dataset) -> Statistics:
    if "statistics_format" not in dataset.attrs:
        raise InputError(f"this is not a file of statistics; name the {STATISTICS} that `chemda stats` wrote")
    if dataset.attrs["statistics_format"] != FORMAT:
        raise InputError(f"its format is {dataset.attrs['statistics_format']}, not {FORMAT}; it needs a newer chemda")
    with netcdf.well_formed("Make the file again with `chemda stats`."):
        contents = json.loads(dataset.attrs["contents"])
        return Statistics(
            _background(dataset, contents) if "variables" in contents else None,
            {name: _errors(dataset, name, by) for name, by in contents["errors"].items()},
            {name: _correction(dataset, name, by) for name, by in contents["biases"].items()},
        )


def read_statistics(path: Path) -> Statistics:
    """Read a file of statistics, given its path or that of its folder."""
    path = path / STATISTICS if path.is_dir() else path
    with netcdf.open_dataset(path) as dataset, netcdf.reading(path):
        return statistics_in(dataset)
