"""The coupled model's states as labelled fields, and their errors against a truth."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.case.kinds.coupled.errors import units_of
from chemda.covariance.spectral_transform import area_weights
from chemda.models.coupled.core import SURFACE, Core
from chemda.models.coupled.programs import Fields, Runner
from chemda.models.interface import State

SCORED = ("u", "v", "temperature", "O3", "N2O", "CH4")


def shown(runner: Runner, state: State) -> Fields:
    fields = runner.potentials(state) | runner.fields(state)
    fields["surface_pressure"] = SURFACE * np.exp(fields.pop("log_surface_pressure")[0])
    return fields


def coordinates(core: Core) -> xr.Dataset:
    meaning = "over ground at 1000 hPa; it moves with that"
    pressure = {"standard_name": "air_pressure", "units": "Pa", "long_name": meaning}
    return xr.Dataset(
        coords={
            "layer_pressure": ("layer", core.pressure, pressure),
            "lat": ("lat", core.lat, {"standard_name": "latitude", "units": "degrees_north"}),
            "lon": ("lon", core.lon, {"standard_name": "longitude", "units": "degrees_east"}),
        }
    )


def variables(
    fields: Mapping[str, Floats], leading: tuple[str, ...] = (), ending: str = "", words: str = ""
) -> dict[str, tuple]:
    """Label fields (*leading, layer, lat, lon) as variables of a dataset. The surface pressure has no layer."""
    found = {}
    for name, values in fields.items():
        axes = *leading, *("layer",) * (name != "surface_pressure"), "lat", "lon"
        attributes = {"long_name": name.replace("_", " ") + f", {words}" * bool(words), "units": units_of(name)}
        found[name + f"_{ending}" * bool(ending)] = axes[: values.ndim], values, attributes
    return found


def differences(fields: Fields, truth: Fields) -> Floats:
    """Return the zonal mean and mean square of each scored variable's error, as (variable, 2, layer, lat)."""
    errors = np.stack([fields[name] - truth[name] for name in SCORED]).astype(float)
    return np.stack([errors.mean(axis=-1), (errors**2).mean(axis=-1)], axis=1)


def root_mean(squares: Floats, lat: Floats) -> Floats:
    """Take the root of the mean over the last axis, by area."""
    return np.sqrt(squares @ area_weights(lat))
