"""The observation sets of a coupled case, from files or from synthetic networks."""

import zlib
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.case.kinds.coupled.errors import METEOROLOGY, units_of
from chemda.case.kinds.coupled.nature import NOISE, Truth
from chemda.case.kinds.coupled.schema import CoupledCase, CoupledObservationsTable
from chemda.case.kinds.coupled.windows import SURFACE, Network
from chemda.case.memory import require_memory
from chemda.case.observations.bias import columns_of
from chemda.case.observations.screening import ObservationSet, Screening
from chemda.case.observations.true_bias import true_bias
from chemda.constants import HOUR, MOLAR_MASSES
from chemda.errors import InputError, located, suggest
from chemda.io.amounts import in_units
from chemda.io.extras import EXTRA
from chemda.io.observations import read_observations
from chemda.io.units import convert
from chemda.models.coupled.core import Core
from chemda.notes import Notes
from chemda.observations import orbits
from chemda.observations.sigma import PEAKS, slanted

_EVERY = {"limb": 80.0, "nadir": 200.0, "sondes": 12 * HOUR}
_SONDE_LEVELS = (8.5e4, 7e4, 5e4, 3e4, 2e4, 1e4, 5e3, 3e3)
_LIMB_LEVELS = (1e4, 6e3, 3e3, 1.5e3, 700.0, 300.0, 150.0, 70.0)
_WIDEST_SCAN, _LIMB_OF_EARTH = 48.0, 62.0  # degrees
_CHANNEL, _ANGLE = f"{EXTRA}channel", f"{EXTRA}scan_angle"
_FIELDS = {"radiance": "temperature", "surface_pressure": SURFACE}
_VALUES_PER_ROW = 40


def screened(case: CoupledCase, core: Core, species: Collection[str], notes: Notes) -> dict[str, Screening]:
    """Every set, in the model's units. A synthetic one has no values yet."""
    known, found = ["temperature", "u", "v", "surface_pressure", "radiance", *species], {}
    for name, table in case.observations.items():
        with located(f"observations.{name}"):
            if table.quantity not in known:
                raise InputError(f"quantity: the model has no '{table.quantity}'. {suggest(table.quantity, known)}")
            found[name] = own = _synthetic(case, table, core) if table.network else _read(table, bool(case.twin), notes)
            own.reject((own["time"] < case.start) | (own["time"] >= case.end), "outside the run's time")
            if table.quantity not in _FIELDS:
                own.reject(own["pressure"] < core.pressure[-1], "above the model's top")
    return found


def _synthetic(case: CoupledCase, table: CoupledObservationsTable, core: Core) -> Screening:
    every = table.every or _EVERY[str(table.network)]
    first = np.ceil(case.epoch / every) * every
    places = {"limb": 1, "nadir": table.spots, "sondes": table.stations}[str(table.network)]
    require_memory(_VALUES_PER_ROW * core.layers * places * case.duration / every, "the network", "Raise `every`.")
    time, place = (
        one.ravel()
        for one in np.meshgrid(np.arange(first, case.epoch + case.duration, every), np.arange(places), indexing="ij")
    )
    if table.network == "sondes":
        lat, lon = (one[place] for one in orbits.scattered_stations(places))
        columns = {"site": np.array([f"station {number + 1}" for number in range(places)], object)[place]}
    else:
        angle = _WIDEST_SCAN * (2 * place + 1 - places) / max(places - 1, 1)
        lat, lon = orbits.ground_track(time, table.local_time, angle)
        columns = {_ANGLE: angle} if table.network == "nadir" else {}
    times = case.start + np.round((time - case.epoch) * 1e3).astype("timedelta64[ms]")
    columns |= {"time": times, "lat": lat, "lon": lon, "value": np.zeros(len(time))}
    if table.quantity != "surface_pressure":
        usual = [one for one in (_LIMB_LEVELS if table.network == "limb" else _SONDE_LEVELS) if one > core.pressure[-1]]
        key, levels = (_CHANNEL, table.channels) if table.network == "nadir" else ("pressure", table.pressures or usual)
        columns = {name: np.repeat(one, len(levels)) for name, one in columns.items()}
        columns[key] = np.tile(np.array(levels, float), len(time))
    data = xr.Dataset(
        {name: ("observation", one) for name, one in columns.items()}, attrs={"units": units_of(table.quantity)}
    )
    return Screening(data, Counter())


def _read(table: CoupledObservationsTable, twin: bool, notes: Notes) -> Screening:
    keys: dict[str, Any] = table.reading | {"planned": twin}
    data, rejected = read_observations(table.file, notes, **keys)
    if "retrieval" in data.attrs:
        raise InputError("the coupled model applies no averaging kernels; give the profiles as a table")
    vertical = {"radiance": [_CHANNEL], "surface_pressure": []}.get(table.quantity, ["pressure"])
    for column in ("time", "lat", "lon", *vertical):
        if column not in data:
            raise InputError(f"the observations have no column '{column.removeprefix(EXTRA)}'; add it")
    if twin and not data.attrs["units"] and "error" not in data:
        data.attrs["units"] = units_of(table.quantity)
    if "end" in data:
        notes.assume("An average over time was taken for the value at its middle.")
        data["time"] = data["time"].where(data["end"].isnull(), data["time"] + (data["end"] - data["time"]) / 2)
    own = Screening(_in_model_units(data, table), rejected)
    for column in ("time", "lat", "lon", *vertical):
        own.reject(own.data[column].isnull().values, f"no {column.removeprefix(EXTRA)}")
    if table.quantity == "radiance":
        if _ANGLE not in own.data:
            notes.assume("Radiances without a column scan_angle were taken to be seen at the nadir.")
            own.data[_ANGLE] = "observation", np.zeros(len(own))
        own.reject(~np.isin(own[_CHANNEL], list(PEAKS)), "unknown channel")
        own.reject(~(np.abs(own[_ANGLE]) < _LIMB_OF_EARTH), "no scan angle that meets the ground")
    return own


def _in_model_units(data: xr.Dataset, table: CoupledObservationsTable) -> xr.Dataset:
    own, wanted = data.attrs["units"], units_of(table.quantity)
    if not own:
        raise InputError(f'the observations have no units; add a column of them, or the key units = "{wanted}"')
    sizes = [
        table.error.absolute,
        table.error.detection_limit,
        table.bias and table.bias.std,
        table.noise and table.noise.absolute,
    ]
    if own != wanted and any(size and not size.units for size in sizes):
        raise InputError(f"the values are turned from {own} into {wanted}, so give the errors and the bias their units")
    if wanted == "K":
        size = convert(1.0, own, wanted) - convert(0.0, own, wanted)
        data = data.assign(error=data["error"] * size) if "error" in data else data
        return data.assign(value=("observation", convert(data["value"].values, own, wanted))).assign_attrs(units=wanted)
    return in_units(data, wanted, MOLAR_MASSES.get(table.quantity))


def network_of(case: CoupledCase, table: CoupledObservationsTable, data: xr.Dataset) -> Network:
    """A window holds its start and not its end."""
    cycle, seconds = np.divmod((data["time"].values - case.start) / np.timedelta64(1, "s"), case.method.window)
    step, radiance = np.floor(seconds / case.time_step + 0.5).astype(int), table.quantity == "radiance"
    pressure = None if table.quantity in _FIELDS else data["pressure"].values
    if radiance:
        peaks = np.interp(data[_CHANNEL].values, list(PEAKS), list(PEAKS.values()))
        pressure = slanted(peaks, orbits.zenith_angle(data[_ANGLE].values))
    field = _FIELDS.get(table.quantity, table.quantity)
    return Network(field, cycle.astype(int), step, data["lat"].values, data["lon"].values, pressure, radiance)


def of_species(network: Network) -> bool:
    return network.field not in (*METEOROLOGY, "u", "v", SURFACE)


def closed(
    case: CoupledCase, screenings: dict[str, Screening], truth: Truth | None, notes: Notes, trial: bool = False
) -> list[ObservationSet]:
    """With their errors. In a twin, the values are the truth's, with noise and any bias.

    For a `trial` the truth runs for one window only, which stands for all.
    """
    if truth:
        networks = [network_of(case, case.observations[name], own.data) for name, own in screenings.items()]
        networks = [replace(one, cycle=0 * one.cycle) for one in networks] if trial else networks
        for own, values in zip(screenings.values(), truth.sample(networks, 1 if trial else case.cycles), strict=True):
            own.data["value"] = "observation", values
    sets = []
    for name, own in screenings.items():
        table = case.observations[name]
        with located(f"observations.{name}"):
            if table.noise:
                own.data["error"] = "observation", _noise(table, own.data)
            group = own.finish(name, table, notes)
            if truth and case.twin:
                if not table.noise and (table.error.statistics or (len(group) and not group.data["error"].any())):
                    raise InputError("a twin needs the size of the synthetic errors; add noise = { absolute = ... }")
                generator = np.random.default_rng([case.twin.seed, NOISE, case.twin.member, zlib.crc32(name.encode())])
                std = _noise(table, group.data) if table.noise else group.data["error"].values
                errors = std * generator.normal(size=len(group)) + _true_bias(table, group.data)
                group = replace(group, data=group.data.assign(value=group.data["value"] + errors))
            sets.append(group)
    return sets


@located("noise")
def _noise(table: CoupledObservationsTable, data: xr.Dataset) -> Floats:
    assert table.noise
    absolute = table.noise.absolute.scalar(data.attrs["units"], plain=True) if table.noise.absolute else 0.0
    if absolute < 0:
        raise InputError("it cannot be negative")
    return np.hypot(absolute, table.noise.relative * data["value"].values)


def _true_bias(table: CoupledObservationsTable, data: xr.Dataset) -> Floats | float:
    if not table.true_bias or not data.sizes["observation"]:
        return 0.0
    columns, channels = columns_of(data), table.channels if table.network == "nadir" else ()
    return true_bias(table.true_bias, columns, data.attrs["units"], "channel", channels)(columns)
