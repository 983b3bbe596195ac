"""The pressure, height and temperature of another model's cells."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.constants import AIR_GAS_CONSTANT, GRAVITY
from chemda.errors import InputError
from chemda.grids import standard
from chemda.grids.weights import midpoints
from chemda.io import hybrid, netcdf, wrf
from chemda.io.fields import model_file
from chemda.io.fields.companions import Finder, nearest_in_time
from chemda.io.fields.model_file import ModelFile
from chemda.io.units import factor, fits, is_known
from chemda.notes import Notes

_THINNEST = 1e-6  # of the pressure, for a level under the ground
_NEAR_GROUND = 0.8  # of the surface pressure
_TEMPERATURES = ("Met_T", "Met_TMPU1", "T", "t", "ta", "temperature")
_TERRAINS = ("orog", "PHIS", "z")  # not Met_PHIS, which has held metres under the units of a geopotential


class ModelAir(NamedTuple):
    face_pressure: Floats  # (layer + 1, lat, lon), Pa
    face_heights: Floats  # the same, m above the ground
    centre_heights: Floats  # (layer, lat, lon): where the file's values stand
    temperature: Floats  # the same, K
    surface_altitude: Floats  # (lat, lon), m


def read_air(file: ModelFile, others: Sequence[Path], notes: Notes) -> ModelAir:
    """Read the pressure, height and temperature of a model's cells.

    What the file itself lacks is sought in the `others`.
    """
    if file.is_wrf:
        with netcdf.open_dataset(file.path) as dataset, netcdf.reading(file.path):
            return _of_wrf(file, dataset)

    def sought(find: Finder, units: str) -> Floats | None:
        own = nearest_in_time(file, [file.path], find, units, notes)
        return nearest_in_time(file, others, find, units, notes) if own is None else own

    name, dimension = next(iter(file.variables.values())), next(iter(file.orders))
    order, ground = file.orders[dimension], sought(hybrid.surface_pressure_of, "Pa")
    with netcdf.open_dataset(file.path) as dataset, netcdf.reading(file.path):
        if (field := model_file.pressure_field_of(dataset, dimension)) is not None:
            centres = model_file.arranged(field, file.record, file.orders, "Pa")
            faces = _faces_around(centres, ground)
        elif levels := hybrid.levels_of(dataset, name):
            if ground is None:
                raise InputError(
                    "its hybrid levels need the surface pressure; name a file with it as model.meteorology"
                )
            if levels.table:
                notes.assume(
                    f"{file.path.name} has no coefficients for its levels, which were taken as {levels.table}."
                )
            centres = levels.centre_pressure(ground)[order]
            faces = levels.face_pressure(ground)[:: 1 if levels.rising else -1]
            faces[0] = ground  # a file may be cut to the levels aloft
        else:
            centres = np.asarray(file.nominal)[:, None, None]
            faces = _faces_around(centres * np.ones(file.grid.shape), ground)
            if ground is None:
                notes.assume(f"{file.path.name} has no surface pressure; the ground was taken to be its lowest level.")
        faces[-1] = np.maximum(faces[-1], 0.01 * faces[-2])  # a top at no pressure has no height
        if not (np.all(np.diff(faces, axis=0) < 0) and faces[0].max() < 120_000):
            raise InputError("its pressures are missing somewhere, or do not fall with height; check their units")
    if (centres[0] < _NEAR_GROUND * faces[0]).all():
        notes.warn(f"{file.path.name} has no level near the ground, so its lowest stands for all the air beneath.")
    temperature = sought(lambda dataset: _temperature_of(dataset, dimension), "K")
    if temperature is None:
        notes.assume("The model's files have no temperature, so heights and densities are the standard atmosphere's.")
    usual = standard.temperature(midpoints(faces))
    temperature = usual if temperature is None else np.where(np.isnan(temperature), usual, temperature)
    if not (temperature > 0).all():
        raise InputError(f"{file.path}: its temperature is not above 0 K everywhere; check its units and fill value")
    thickness = -AIR_GAS_CONSTANT / GRAVITY * temperature * np.diff(np.log(faces), axis=0)
    heights = np.pad(thickness.cumsum(axis=0), ((1, 0), (0, 0), (0, 0)))
    shares = np.clip(np.log(centres / faces[:-1]) / np.diff(np.log(faces), axis=0), 0.0, 1.0)
    altitude, usual = sought(_terrain_of, "m"), standard.altitude(faces[0])
    if altitude is None or np.isnan(altitude).any():
        notes.assume("Where the model's files lack the ground's altitude, it is the standard atmosphere's.")
    altitude = usual if altitude is None else np.where(np.isnan(altitude), usual, altitude)
    return ModelAir(faces, heights, heights[:-1] + shares * thickness, temperature, altitude)


def _temperature_of(dataset: xr.Dataset, dimension: str) -> xr.DataArray | None:
    for name in netcdf.named(dataset, "air_temperature", _TEMPERATURES):
        variable = dataset[name]
        if variable.ndim > 2 and (dimension in variable.dims or _on_levels(dataset, name)):
            return variable
    return None


def _terrain_of(dataset: xr.Dataset) -> xr.DataArray | None:
    """Return the ground's altitude in m, from an altitude or a geopotential."""
    for name in netcdf.named(dataset, "surface_altitude", _TERRAINS):
        variable, units = dataset[name], str(dataset[name].attrs.get("units", ""))
        if hybrid.is_of_the_ground(dataset, name):
            variable = hybrid.at_first_level(dataset, name)
        elif _on_levels(dataset, name) or len(set(variable.dims) - set(model_file.times_of(dataset, name)[0])) != 2:
            continue
        for target, scale in (("m", 1.0), ("m2 s-2", 1 / GRAVITY)):
            if is_known(units) and fits(units, target):
                return variable.copy(data=variable.values * scale * factor(units, target)).assign_attrs(units="m")
    return None


def _on_levels(dataset: xr.Dataset, name: str) -> bool:
    isobaric = any(netcdf.axis_of(one) == "pressure" for one in dataset[name].coords.values() if one.ndim)
    return isobaric or hybrid.level_dimension(dataset, name) is not None


def _faces_around(centres: Floats, ground: Floats | None) -> Floats:
    """Place faces halfway between levels in log pressure. Levels under the ground become layers of next to no air."""
    inner = np.sqrt(centres[1:] * centres[:-1])
    faces = np.concatenate([centres[:1] if ground is None else ground[None], inner, centres[-1:] ** 2 / inner[-1:]])
    return np.minimum(faces, faces[0] * (1 - _THINNEST * np.arange(len(faces))[:, None, None]))


def _of_wrf(file: ModelFile, dataset: xr.Dataset) -> ModelAir:
    """Read the air of a WRF file.

    A restart file has two time levels of some fields, of which the second is the present one.
    """
    orders = {"bottom_top_stag": np.arange(len(next(iter(file.orders.values()))) + 1)} | file.orders

    def values(*names: str) -> Floats:
        if not (present := [own for name in names for own in (name, f"{name}_2") if own in dataset]):
            raise InputError(f"it has no '{names[0]}'; use a whole wrfinput, wrfrst or wrfout file")
        if np.isnan(field := model_file.arranged(dataset[present[0]], file.record, orders)).any():
            raise InputError(f"'{present[0]}' has missing values; write the file again")
        return field

    pressure, altitudes = values("P") + values("PB"), (values("PH") + values("PHB")) / GRAVITY
    temperature = wrf.temperature_of(values("T", "THM"), pressure)
    half = np.exp(GRAVITY * np.diff(altitudes, axis=0) / (2 * AIR_GAS_CONSTANT * temperature))
    bottoms, tops = pressure * half, pressure / half
    faces = np.concatenate([bottoms[:1], np.sqrt(bottoms[1:] * tops[:-1]), tops[-1:]])
    return ModelAir(faces, altitudes - altitudes[0], midpoints(altitudes) - altitudes[0], temperature, altitudes[0])
