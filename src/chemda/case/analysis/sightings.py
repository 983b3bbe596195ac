"""The observations of a run, shared out among its cycles."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from chemda.arrays import Booleans, Floats, Integers
from chemda.case.analysis.setting import Setting
from chemda.case.gridded.instrument import Instrument
from chemda.case.gridded.instruments import instrument_of
from chemda.case.gridded.places import Air, Places
from chemda.case.observations.screening import ObservationSet
from chemda.case.schema import MeasurementError, Observing, SingleObservation, SpeciesObservations
from chemda.errors import InputError, located, suggest
from chemda.notes import Notes
from chemda.observations.windows import Windows

SINGLE = "single"


def with_windows(setting: Setting, case: Observing, air: Air, notes: Notes) -> tuple[Setting, dict[str, Windows]]:
    """Each observation belongs to the one cycle that holds it whole."""
    instruments, species = dict(setting.instruments), setting.simulation.observed_species
    if single := case.single_observation:
        with located("single_observation"):
            instruments, species = {SINGLE: _single(single, setting, air, notes)}, {SINGLE: single.species}
    windows = {}
    for name, instrument in instruments.items():
        if instrument.operator:
            spanning = Windows(instrument.operator, max(setting.steps, 1), setting.cycles).of_result < 0
            instruments[name] = instrument = instrument.without_results(spanning, "spans two windows")
        if instrument.operator:
            windows[name] = Windows(instrument.operator, max(setting.steps, 1), setting.cycles)
        instrument.sets[0].announce(notes)
    layout = replace(setting.layout, sets=[group for one in instruments.values() for group in one.sets])
    simulation = replace(setting.simulation, layout=layout, observed_species=species)
    return replace(setting, instruments=instruments, simulation=simulation), windows


def _single(table: SingleObservation, setting: Setting, air: Air, notes: Notes) -> Instrument:
    """Its value is the departure, until the background is known."""
    window, units = setting.window, table.departure.units
    if table.species not in setting.species:
        raise InputError(f"species: '{table.species}' has no table. {suggest(table.species, setting.species)}")
    if not units or table.departure.value is None:
        raise InputError('departure: give one value with its units, such as "10 ppb"')
    time = window.start + (window.end - window.start) / 2 if table.time is None else table.time
    row = {"time": time, "lat": table.lat, "lon": table.lon, "pressure": table.pressure, "value": table.departure.value}
    data = xr.Dataset(
        {key: ("observation", [value]) for key, value in (row | {"row": 0}).items()}, attrs={"units": units}
    )
    own = SpeciesObservations.model_construct(species=table.species, error=MeasurementError(absolute=table.error))
    steps = max(setting.steps, 1) * setting.cycles
    instrument = instrument_of(
        SINGLE, own, setting.species[table.species], Places(data, air, window), Counter(), steps, notes
    )
    if not instrument.operator:
        raise InputError(f"it is left out as '{next(iter(instrument.sets[0].rejected))}'; move it")
    return instrument


@dataclass(frozen=True, eq=False)
class Sightings:
    """Arrays over the rows of all sets, end to end."""

    setting: Setting
    case: Observing

    def _each(self, function: Callable[..., np.ndarray | float]) -> Floats:
        sets = [(name, group) for name, one in self.setting.instruments.items() for group in one.sets]
        return np.concatenate([np.empty(0), *(np.broadcast_to(function(*pair), len(pair[1])) for pair in sets)])

    @cached_property
    def values(self) -> Floats:
        return self._each(lambda name, group: group.data["value"].values)

    @cached_property
    def errors(self) -> Floats:
        return self._each(lambda name, group: group.data["error"].values)

    @cached_property
    def assimilated(self) -> Booleans:
        return self._each(lambda name, group: group.assimilated) > 0

    @cached_property
    def _wholes(self) -> Integers:
        """Rows that stay or go together share a number: the first row of their profile."""

        def first_rows(name: str, group: ObservationSet) -> Integers:
            levels, rows = self.setting.instruments[name].sets[0], self.setting.layout.rows[name]
            if "sounding" not in levels.data or "level" not in levels.data:
                return np.arange(rows.start, rows.stop)
            return rows.start + np.searchsorted(levels.data["sounding"].values, group.data["sounding"].values)

        return self._each(first_rows).astype(int)

    @cached_property
    def places(self) -> Floats:
        """(row, 2): latitude and longitude. A mode lies where its profile does."""
        axes = (self._each(lambda name, group, axis=axis: group.data.get(axis, np.nan)) for axis in ("lat", "lon"))
        return np.column_stack(list(axes))[self._wholes]

    @cached_property
    def _limits(self) -> Floats:
        def limit(name: str, group: ObservationSet) -> float:
            checked = name in self.case.observations and group is self.setting.instruments[name].sets[-1]
            return (checked and self.case.observations[name].background_check) or np.inf

        return self._each(limit)

    def failed(self, rows: Integers, departures: Floats, variances: Callable[[], Floats]) -> Booleans:
        """The background check. `variances` gives those of the background, as these rows see it."""
        if not np.isfinite(self._limits[rows]).any():
            return np.zeros(len(rows), bool)
        beyond = np.abs(departures) / self._limits[rows] > np.sqrt(self.errors[rows] ** 2 + variances())
        return np.isin(self._wholes[rows], self._wholes[rows][beyond])
