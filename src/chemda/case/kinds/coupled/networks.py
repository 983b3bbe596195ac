"""The observation sets of a coupled case, from files or from synthetic networks."""

import zlib
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Integers
from chemda.assimilation import ObservationSet
from chemda.case.kinds.coupled.errors import METEOROLOGY, units_of
from chemda.case.kinds.coupled.nature import NOISE, Truth
from chemda.case.kinds.coupled.points import SURFACE, Points
from chemda.case.kinds.coupled.retrievals import retrievals_of
from chemda.case.kinds.coupled.schema import CoupledCase, CoupledObservationsTable
from chemda.case.kinds.coupled.windows import Network
from chemda.case.memory import require_memory
from chemda.case.observations.boxes import ModelPosition, variance_share
from chemda.case.observations.pipeline import single_values
from chemda.case.observations.screening import Screening
from chemda.case.observations.true_bias import true_bias
from chemda.constants import HOUR, MOLAR_MASSES
from chemda.errors import InputError, located, suggest
from chemda.grids.latlon import LatLonGrid
from chemda.io.amounts import in_units
from chemda.io.extras import EXTRA, columns_of
from chemda.io.observations import read_observations
from chemda.io.units import convert
from chemda.models.coupled.core import SCALE_HEIGHT, Core
from chemda.models.coupled.core import SURFACE as GROUND
from chemda.notes import Notes
from chemda.observations import orbits
from chemda.observations.sigma import PEAKS, slanted
from chemda.tables import Json

_EVERY = {"limb": 80.0, "nadir": 200.0, "sondes": 12 * HOUR}
_SONDE_LEVELS = (8.5e4, 7e4, 5e4, 3e4, 2e4, 1e4, 5e3, 3e3)
_LIMB_LEVELS = (1e4, 6e3, 3e3, 1.5e3, 700.0, 300.0, 150.0, 70.0)
_WIDEST_SCAN, _LIMB_OF_EARTH = 48.0, 62.0  # degrees
_CHANNEL, _ANGLE = f"{EXTRA}channel", f"{EXTRA}scan_angle"
_FIELDS = {"radiance": "temperature", "surface_pressure": SURFACE}
_VALUES_PER_ROW = 40


class ObservedTable(NamedTuple):
    """The sets of one table, and the network that simulates them if they have any rows."""

    sets: list[ObservationSet]
    network: Network | None


_Screened = dict[str, Screening | ObservedTable]


def screened(case: CoupledCase, core: Core, species: Collection[str], notes: Notes) -> _Screened:
    """Read or lay out every table. Retrievals are then ready, while others wait for any truth to give them values."""
    known = ["temperature", "u", "v", "surface_pressure", "radiance", *species]
    found = _Screened()
    for name, table in case.observations.items():
        with located(f"observations.{name}"):
            if table.quantity not in known:
                raise InputError(f"quantity: the model has no '{table.quantity}'. {suggest(table.quantity, known)}")
            if table.network:
                own = _synthetic(case, table, core)
            else:
                keys: Json = table.reading | {
                    "planned": bool(case.twin),
                    "species": table.quantity if table.quantity in species else None,
                }
                data, rejected = read_observations(table.file, notes, **keys)
                if "retrieval" in data.attrs and table.quantity not in species:
                    raise InputError(f"a retrieval must be of a species, and not of {table.quantity}; give a table")
                if "retrieval" in data.attrs:
                    found[name] = ObservedTable(*retrievals_of(name, case, core, data, rejected, notes))
                    continue
                own = _of_table(table, data, rejected, bool(case.twin), notes)
            if misplaced := table.given("kernel", "transform", "above_top", "min_quality"):
                raise InputError(f"{misplaced[0]} applies only to retrievals; remove it")
            own.reject((own["time"] < case.start) | (own["time"] >= case.end), "outside the run's time")
            if table.quantity not in _FIELDS:
                own.reject(own["pressure"] < core.pressure[-1], "above the model's top")
            found[name] = own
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


def _of_table(
    table: CoupledObservationsTable, data: xr.Dataset, rejected: Counter[str], twin: bool, notes: Notes
) -> Screening:
    vertical = {"radiance": [_CHANNEL], "surface_pressure": []}.get(table.quantity, ["pressure"])
    for column in ("time", "lat", "lon", *vertical):
        if column not in data:
            raise InputError(f"the observations have no column '{column.removeprefix(EXTRA)}'; add it")
    if twin and not data.attrs["units"] and "error" not in data:
        data.attrs["units"] = units_of(table.quantity)
    if "end" in data:
        notes.assume("An average over time was taken for the value at its middle.")
        data["time"] = data["time"].where(data["end"].isnull(), data["time"] + (data["end"] - data["time"]) / 2)
        data = data.drop_vars("end") if table.superobservations.on else data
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
    sizes = [table.error.absolute, table.error.detection_limit, table.bias.std if table.bias else None]
    sizes += [table.noise.absolute if table.noise else None, *dict(table.offset or {}).values()]
    sizes += [one for given in table.true_bias.values() for one in (given if isinstance(given, list) else [given])]
    if own != wanted and any(size and not size.units for size in sizes):
        raise InputError(
            f"the values are turned from {own} into {wanted}, so give each error, offset and bias its units"
        )
    if wanted == "K":
        size = convert(1.0, own, wanted) - convert(0.0, own, wanted)
        data = data.assign(error=data["error"] * size) if "error" in data else data
        return data.assign(value=("observation", convert(data["value"].values, own, wanted))).assign_attrs(units=wanted)
    return in_units(data, wanted, MOLAR_MASSES.get(table.quantity))


def _points(
    case: CoupledCase, core: Core, table: CoupledObservationsTable, data: xr.Dataset, targets: Integers
) -> Points:
    """Place a table's values in their windows, each of which holds its start and not its end."""
    cycle, seconds = np.divmod((data["time"].values - case.start) / np.timedelta64(1, "s"), case.method.window)
    step, radiance = np.floor(seconds / case.time_step + 0.5).astype(int), table.quantity == "radiance"
    pressure = None if table.quantity in _FIELDS else data["pressure"].values
    if radiance:
        peaks = np.interp(data[_CHANNEL].values, list(PEAKS), list(PEAKS.values()))
        pressure = slanted(peaks, orbits.zenith_angle(data[_ANGLE].values))
    field, lat, lon = _FIELDS.get(table.quantity, table.quantity), data["lat"].values, data["lon"].values
    return Points(core, case.steps, field, targets, cycle.astype(int), step, lat, lon, pressure, radiance)


def _position(case: CoupledCase, core: Core, table: CoupledObservationsTable, data: xr.Dataset) -> ModelPosition:
    grid = LatLonGrid.globe_around(core.lat, core.lon)
    places = zip((data["lat"].values, grid.wrap(data["lon"].values)), grid.edges, strict=True)
    cells = [np.interp(values, edges, np.arange(len(edges))) for values, edges in places]
    position = ModelPosition(
        (data["time"].values - case.start) / np.timedelta64(1, "s"), cells, (-90.0, grid.edges[1][0])
    )
    if table.quantity in _FIELDS:
        return position
    sigma = data["pressure"].values / GROUND
    return position._replace(
        height=-SCALE_HEIGHT * np.log(sigma), layer=np.interp(-sigma, -core.edges, np.arange(core.layers + 1))
    )


def of_species(field: str) -> bool:
    return field not in (*METEOROLOGY, "u", "v", SURFACE)


def closed(
    case: CoupledCase, core: Core, tables: _Screened, truth: Truth | None, notes: Notes, trial: bool
) -> dict[str, ObservedTable]:
    """Take each table through the pipeline. In a twin, the values are the truth's, with noise and any bias.

    For a `trial` the truth runs for one window only, which stands for all.
    """
    true: dict[str, Floats] = {}
    if truth:
        networks: dict[str, Network] = {}
        for name, own in tables.items():
            if isinstance(own, Screening):
                points = _points(case, core, case.observations[name], own.data, np.arange(len(own)))
                networks[name] = replace(points, cycle=0 * points.cycle) if trial else points
            elif own.network and not trial:
                networks[name] = own.network
        true = dict(zip(networks, truth.sample(list(networks.values()), 1 if trial else case.cycles), strict=True))
    found = {}
    for name, own in tables.items():
        table = case.observations[name]
        with located(f"observations.{name}"):
            if isinstance(own, Screening):
                own = _merged(name, case, core, own, true.get(name), notes)
            elif name in true:
                parts = np.split(true[name], [len(own.sets[0])])
                own = own._replace(
                    sets=[group.with_columns(value=part) for group, part in zip(own.sets, parts, strict=False)]
                )
            if case.twin:
                generator = np.random.default_rng([case.twin.seed, NOISE, case.twin.member, zlib.crc32(name.encode())])
                own = own._replace(sets=[_with_noise(table, group, generator) for group in own.sets])
        component = int(case.method.coupling == "weak" and of_species(_FIELDS.get(table.quantity, table.quantity)))
        found[name] = own._replace(sets=[replace(group, component=component) for group in own.sets])
    return found


def _merged(
    name: str, case: CoupledCase, core: Core, own: Screening, true: Floats | None, notes: Notes
) -> ObservedTable:
    table = case.observations[name]
    if true is not None:
        own.data["value"] = "observation", true
    if table.noise:
        own.data["error"] = "observation", _noise(table, own.data)
    group, members, means = single_values(name, table, own, partial(_position, case, core, table), notes)
    return ObservedTable([group], _points(case, core, table, members, np.asarray(means.targets)))


def _with_noise(
    table: CoupledObservationsTable, group: ObservationSet, generator: np.random.Generator
) -> ObservationSet:
    data, std = group.data, group.data["error"].values
    if table.noise:
        members = data["members"].values if "members" in data else np.ones(len(group), int)
        std = _noise(table, data) * np.sqrt(variance_share(members, table.superobservations.correlation))
    elif table.error.statistics or (len(group) and not std.any()):
        raise InputError("a twin needs the size of the synthetic errors; add noise = { absolute = ... }")
    return group.with_columns(
        value=data["value"].values + (std * generator.normal(size=len(group)) + _true_bias(table, data))
    )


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
