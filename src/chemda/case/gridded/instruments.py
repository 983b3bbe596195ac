"""Which observations a model on a grid can simulate, and the operator of each set."""

from collections import Counter
from dataclasses import replace

import numpy as np
import xarray as xr

from chemda.case.gridded import priors
from chemda.case.gridded.instrument import Instrument
from chemda.case.gridded.places import LEVELS, Air, Places, span_of
from chemda.case.gridded.species import Species
from chemda.case.memory import require_memory
from chemda.case.observations import profiles
from chemda.case.observations.boxes import ModelPosition
from chemda.case.observations.pipeline import single_values
from chemda.case.observations.screening import Screening
from chemda.case.schema import MeasurementError, Observing, SingleObservation, SpeciesObservations
from chemda.constants import MOLAR_MASSES
from chemda.errors import InputError, located, suggest
from chemda.grids.latlon import wrap
from chemda.io.amounts import in_units
from chemda.io.cropping import Window
from chemda.io.observations import read_observations
from chemda.io.units import Amount, is_amount
from chemda.notes import Notes
from chemda.observations import vertical
from chemda.observations.operator import Operator

_SINGLE = "single"
_TERRAIN_ERROR = 500.0  # m: how far under the model's smooth ground a real valley may lie


def instruments_of(case: Observing, species: dict[str, Species], places: Places, notes: Notes) -> dict[str, Instrument]:
    """Make the instrument of each of a case's sets, or else that of its single observation."""
    if single := case.single_observation:
        if case.observations or case.twin:
            raise InputError("single_observation takes the place of [observations] and [twin]; remove them")
        return {_SINGLE: _single_instrument(single, species, places, notes)}
    instruments = {}
    for name, table in case.observations.items():
        with located(f"observations.{name}"):
            data, rejected = read_observations(table.file, notes, time_bounds=not table.average, **table.reading)
            require_fitting(data, table)
            instruments[name] = instrument_of(name, table, species[table.species], places.of(data), rejected, notes)
    return instruments


@located("single_observation")
def _single_instrument(
    table: SingleObservation, species: dict[str, Species], places: Places, notes: Notes
) -> Instrument:
    """Make the instrument that tests the background's errors. Its value is the departure from the background."""
    window, units = places.window, table.departure.units
    if table.species not in species:
        raise InputError(f"species: '{table.species}' has no table. {suggest(table.species, species)}")
    if not units or table.departure.value is None:
        raise InputError('departure: give one value with its units, such as "10 ppb"')
    time = window.start + (window.end - window.start) / 2 if table.time is None else table.time
    row = {"time": time, "lat": table.lat, "lon": table.lon, "pressure": table.pressure, "value": table.departure.value}
    data = xr.Dataset({key: ("observation", [one]) for key, one in (row | {"row": 0}).items()}, attrs={"units": units})
    own = SpeciesObservations.model_construct(species=table.species, error=MeasurementError(absolute=table.error))
    instrument = instrument_of(_SINGLE, own, species[table.species], places.of(data), Counter(), notes)
    if not instrument.operator:
        raise InputError(f"it is left out as '{next(iter(instrument.sets[0].rejected))}'; move it")
    return replace(instrument, sets=[replace(instrument.sets[0], departures=True)])


def instrument_of(
    name: str, table: SpeciesObservations, species: Species, places: Places, rejected: Counter[str], notes: Notes
) -> Instrument:
    data, atmosphere, window = places.data, places.atmosphere, places.window
    kind = data.attrs.get("retrieval")
    if kind == "profile" and "kernel" not in data:
        data = profiles.single_levels(data)
        rejected = Counter({f"{reason} (whole profiles)": count for reason, count in rejected.items()})
    screening = Screening(data, rejected)
    _match_units(screening, table, species, name, notes)
    _screen_times(screening, table, window)
    _screen_positions(screening, atmosphere)
    column = kind == "column" or table.operator == "column"
    points = not column and "kernel" not in data
    if kind == "column":
        _screen_kernels(screening)
    elif points:
        _screen_levels(screening, places.of(screening.data), name, notes)

    def locate(data: xr.Dataset) -> ModelPosition:
        return places.of(data).position(points)

    if not (column or points):
        found = profiles.smoothed(name, table, screening, locate, notes)
        operator = _of_profiles(table, species, found, places.of(found.data), notes) if len(screening) else None
        return Instrument(found.sets, operator, table.species)
    group, members, means = single_values(name, table, screening, locate, notes)
    if not len(group):
        return Instrument([group], None, table.species)
    amount, places = Amount.of(group.data.attrs["units"]), places.of(members)
    if amount.per == "area" and not column:
        raise InputError(f"'{group.data.attrs['units']}' is a column; set operator = \"column\"")
    if "prior" in members:
        weights, constant = priors.column_weights(name, table, species, places, notes)
        return Instrument([group], Operator(places.sampler(weights), means, constant), table.species, locate)
    weights = (places.column_weights if column else places.point_weights)(amount) * species.per_mass_fraction(amount)
    return Instrument([group], Operator(places.sampler(weights), means), table.species, locate)


def _of_profiles(
    table: SpeciesObservations, species: Species, found: profiles.SmoothedProfiles, places: Places, notes: Notes
) -> Operator:
    """Make the operator that gives the levels as the retrieval would have seen the model, and then any modes."""
    data, smoothing = found.data, found.smoothing
    require_memory(
        4 * data["value"].size * places.face_pressure.shape[1], "the profiles' weights", "Thin the observations."
    )
    faces = (
        data["kernel_pressure"].values if "kernel_pressure" in data else vertical.faces_around(data["pressure"].values)
    )
    shares = vertical.layer_shares(places.face_pressure, places.stretched(faces, faces[:, 0]))
    sensitivity = np.abs(np.diagonal(smoothing.kernel, axis1=1, axis2=2))
    priors.note_rules(found.sets[0].name, table, species, sensitivity, shares[..., -1], notes)
    if table.above_top == "prior":
        shares[..., -1] = 0.0
    modelled = shares.sum(axis=2)
    sampler = places.sampler(shares * species.per_mass_fraction(Amount.of(data.attrs["units"])))
    return Operator(sampler, found.means, ((1 - modelled) * smoothing.prior).ravel(), modelled.ravel(), smoothing)


def _screen_positions(screening: Screening, atmosphere: Air) -> None:
    screening.reject(np.isnan(screening["lat"] + screening["lon"]), "missing position")
    screening.reject(~atmosphere.grid.contains(screening["lat"], screening["lon"]), "outside the domain")
    screening.data["lon"] = "observation", atmosphere.grid.wrap(screening["lon"])
    if "lon_corners" in screening.data:
        screening.reject(np.isnan(screening["lat_corners"] + screening["lon_corners"]).any(axis=1), "missing position")
        corners = wrap(screening["lon_corners"], screening["lon"][:, None])  # so that none is torn at the seam
        screening.data["lon_corners"] = ("observation", "corner"), corners


def _screen_kernels(screening: Screening) -> None:
    """Drop the columns whose kernel has gaps. Unused layers, which are NaN, become layers of no thickness."""
    faces = screening["kernel_pressure"]
    for name in {"kernel", "prior", "weights"} & set(screening.data):
        screening.data[name] = screening.data[name].where(~np.isnan(faces[:, 1:]), 0.0)
    screening.data["kernel_pressure"] = ("observation", "face"), np.fmin.accumulate(faces, axis=1)
    usable = np.isfinite(screening["kernel"]).all(axis=1) & np.isfinite(screening["kernel_pressure"]).all(axis=1)
    screening.reject(~usable, "missing kernel")
    if "prior" in screening.data:
        whole = screening["prior_value"] + np.sum(screening["prior"] * screening["weights"], axis=1)
        screening.reject(~np.isfinite(whole), "missing prior")


def _match_units(screening: Screening, table: SpeciesObservations, species: Species, name: str, notes: Notes) -> None:
    """Convert observations to their error's kind of units, since ppb cannot be added to partial pressures."""
    own, wanted = screening.data.attrs["units"], table.error.absolute and table.error.absolute.units
    if not wanted or "pressure" not in screening.data or not (is_amount(own) and is_amount(wanted)):
        return
    if Amount.of(own).per != Amount.of(wanted).per and "retrieval" not in screening.data.attrs:
        with located("error.absolute"):
            screening.data = in_units(screening.data, wanted, species.molar_mass)
        screening.reject(np.isnan(screening["value"]), "missing pressure or temperature")
        notes.assume(f"'{name}' was converted from {own} to {wanted}, the units of its error.")


def require_fitting(data: xr.Dataset, table: SpeciesObservations) -> None:
    path, kind = table.file[0], data.attrs.get("retrieval")
    pixels, smoothed = kind is not None, kind == "profile" and "kernel" in data
    if absent := [column for column in ("time", "lat", "lon") if column not in data]:
        raise InputError(f"{path} has no '{absent[0]}' column; the transport model needs time, lat and lon")
    if not data.attrs["units"] and len(data["value"]):
        raise InputError(f'{path} gives no units. Add a units column, or a key such as units = "ppb".')
    held, wanted = data.attrs.get("species", table.species), table.species.upper()
    if held.upper() != wanted and (pixels or wanted in MOLAR_MASSES):  # a tracer of another name may stand for a gas
        raise InputError(f"{path} holds {held}, not {table.species}; change species")
    misplaced = table.given("average", "time_format") if pixels else table.given("min_quality")
    misplaced += ["operator"] * (pixels and table.operator not in (None, kind))
    misplaced += table.given("transform") * (not smoothed)
    misplaced += table.given("above_top") * ("kernel" not in data or "prior" not in data)
    if "kernel" in data or table.operator == "column":
        misplaced += [f"{key}.height" for key in ("thin", "superobservations") if getattr(table, key).height]
    misplaced += ["kernel"] * (not pixels and table.kernel and bool(table.given("kernel")))
    if misplaced:
        raise InputError(f"{misplaced[0]} does not apply to {path.name}; remove it")
    if table.average and "end" in data:
        raise InputError(f"{path.name} gives the end of each average already; remove average and stamp")
    if kind == "profile" or "prior" in data:
        amount = Amount.of(data.attrs["units"])
        if amount.per not in ("mole", "mass") and (kind, amount.per, amount.moles) != ("column", "area", True):
            also = ", or a column such as 'mol m-2'" * (kind == "column")
            raise InputError(
                f"{path.name} gives {table.species} in '{data.attrs['units']}', but such a retrieval must be a "
                f"mixing ratio, such as 'ppb'{also}; choose another variable"
            )


def _screen_times(screening: Screening, table: SpeciesObservations, window: Window) -> None:
    """Keep what lies in the window, which holds its end and not its start, so that no instant is used twice."""
    screening.reject(np.isnat(screening["time"]), "missing time")
    if table.average and table.stamp:
        length = np.timedelta64(round(table.average * 1e3), "ms")
        elapsed = length * {"start": 0, "middle": 1, "end": 2}[table.stamp] // 2
        screening.data["time"] = "observation", screening["time"] - elapsed
        screening.data["end"] = "observation", screening["time"] + length
    start, end = span_of(screening.data, window)
    screening.reject((start < 0) | (end <= 0) | (end > window.duration), "outside the window")


def _screen_levels(screening: Screening, places: Places, name: str, notes: Notes) -> None:
    if not any(level in screening.data for level in LEVELS):
        notes.assume(f"'{name}' gives no height, pressure or altitude; it was taken to be at the ground.")
    height, top = places.height, places.at(places.atmosphere.face_heights)[:, -1]
    if sunk := int(np.sum((height < -1) & (height >= -_TERRAIN_ERROR))):
        notes.assume(
            f"In '{name}', {sunk:,} observations lie just under the model's ground, and sample its lowest layer."
        )
    reasons = {
        "missing height": np.isnan(height),
        "above the model top": height > top,
        "under the ground": height < -_TERRAIN_ERROR,
    }
    kept = np.ones(len(height), bool)
    for reason, rows in reasons.items():
        screening.reject(rows[kept], reason)
        kept &= ~rows
