"""The test of the background's errors with a single observation."""

from collections import Counter
from dataclasses import replace

import xarray as xr

from chemda.case.gridded.geometry import Geometry
from chemda.case.gridded.instrument import Instrument
from chemda.case.gridded.instruments import instrument_of
from chemda.case.gridded.places import Air, Places
from chemda.case.schema import MeasurementError, SingleObservation, SpeciesObservations
from chemda.errors import InputError, located, suggest
from chemda.notes import Notes

SINGLE = "single"


@located("single_observation")
def single_instrument(table: SingleObservation, geometry: Geometry, air: Air, steps: int, notes: Notes) -> Instrument:
    """Make the instrument, whose value is the departure from the background."""
    window, units = geometry.period, table.departure.units
    if table.species not in geometry.species:
        raise InputError(f"species: '{table.species}' has no table. {suggest(table.species, geometry.species)}")
    if not units or table.departure.value is None:
        raise InputError('departure: give one value with its units, such as "10 ppb"')
    time = window.start + (window.end - window.start) / 2 if table.time is None else table.time
    row = {"time": time, "lat": table.lat, "lon": table.lon, "pressure": table.pressure, "value": table.departure.value}
    data = xr.Dataset(
        {key: ("observation", [value]) for key, value in (row | {"row": 0}).items()}, attrs={"units": units}
    )
    own = SpeciesObservations.model_construct(species=table.species, error=MeasurementError(absolute=table.error))
    instrument = instrument_of(
        SINGLE, own, geometry.species[table.species], Places(data, air, window), Counter(), steps, notes
    )
    if not instrument.operator:
        raise InputError(f"it is left out as '{next(iter(instrument.sets[0].rejected))}'; move it")
    return replace(instrument, sets=[replace(instrument.sets[0], departures=True)])
