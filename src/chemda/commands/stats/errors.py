"""`chemda stats hollingsworth` and `desroziers`: the errors of observations and background, from departures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from chemda.arrays import Floats
from chemda.commands.stats.outcome import StatsResult, rows_of, span
from chemda.commands.stats.strata import Bins, Sets, Strata, complete, strata_of
from chemda.covariance.spectral import Shape, correlation_at
from chemda.errors import InputError
from chemda.grids.weights import chord
from chemda.io.statistics import DiagnosedErrors, Statistics, dataset_of, described
from chemda.notes import Notes
from chemda.statistics.desroziers import Diagnosis, desroziers
from chemda.statistics.hollingsworth import FitOptions, Separation, along_track, between_stations

_FEWEST_VALUES, _FEW_VALUES = 10, 200  # on a level
_FEWEST_STATIONS = 3
_VISITS = 5  # to a place, on average, for it to be a station
_MOST_DRIFT = 0.2  # of a station's values, such as a sonde's, as a share of the network's size
_MOST_BACKGROUND = 1.1  # of the departures' standard deviation, which sampling may exceed a little
_CURVE_POINTS = 60

_Estimates = Mapping[str, tuple[Strata, Sequence[Diagnosis | Separation]]]


def desroziers_statistics(sets: Sets, bins: Bins, notes: Notes) -> StatsResult:
    columns, found = ["observed", "background", "analysis"], {}
    for name, departures in sets.items():
        if departures.assimilated is False:
            notes.warn(f"'{name}' was not assimilated, so this method does not apply to it; it is left out.")
            continue
        strata = strata_of(name, complete(name, departures, columns, notes), bins, notes)
        found[name] = strata, [desroziers(*(table[key].to_numpy() for key in columns)) for table in strata.tables]
    caution = (
        "The estimates are right if the analysis weighed background and observations rightly. Otherwise they are one "
        "step towards the truth: run again with them, and repeat."
    )
    return _outcome(found, sets, caution, notes)


def hollingsworth_statistics(
    sets: Sets, bins: Bins, pairs: str | None, options: FitOptions, notes: Notes
) -> StatsResult:
    found: dict[str, tuple[Strata, list[Separation]]] = {}
    for name, departures in sets.items():
        table = complete(name, departures, ["observed", "background", "time", "lat", "lon"], notes)
        table = table.assign(site=_stations(table))
        # The levels of one profile, and the channels of one spot, are a single visit.
        visits = table.groupby(["site", table["time"].dt.floor(pd.Timedelta(seconds=options.window))]).ngroups
        stations = pairs == "stations" if pairs else visits >= _VISITS * table["site"].nunique()
        if not pairs:
            notes.assume(f"'{name}' was paired {'between stations' if stations else 'along a track'}; --pairs chooses.")
        strata = strata_of(name, table, bins, notes)
        fits = [_separate(each, stations, options) for each in strata.tables]
        if unresolved := sum(np.isfinite(fit.length) and not fit.resolved for fit in fits):
            notes.warn(
                f"On {unresolved} levels of '{name}' the correlation ends before the nearest pairs, so it is a guess."
            )
        found[name] = strata, fits
    caution = (
        "Observation errors are taken to be uncorrelated in space; any part that is not counts as the background's. "
        "They include the error of representation."
    )
    outcome = _outcome(found, sets, caution, notes)
    for name in outcome.names:
        outcome.dataset.update(_curves(name, found[name][1], options.shape))
    return outcome


def _stations(table: pd.DataFrame) -> pd.Series:
    """Label each value with its `site`; or with its place if it has none, or if sites travel as ships do."""
    places = "at " + table.groupby(["lat", "lon"]).ngroup().astype(str)
    if "site" not in table or table["site"].nunique() < _FEWEST_STATIONS:
        return places
    sites = table["site"].fillna("").astype(str)
    sites = sites.where(sites != "", places)
    here = table[["lat", "lon"]]
    homes = here.groupby(sites).transform("first").to_numpy()
    drift, spread = (chord(*here.to_numpy().T, *each.T).mean() for each in (homes, homes[0]))
    return sites if drift <= _MOST_DRIFT * spread else places


def _separate(table: pd.DataFrame, stations: bool, options: FitOptions) -> Separation:
    departures = (table["observed"] - table["background"]).to_numpy()
    seconds = (table["time"].to_numpy() - np.datetime64("2000-01-01")) / np.timedelta64(1, "s")
    arrays = departures, seconds, table["lat"].to_numpy(), table["lon"].to_numpy()
    fit = between_stations(*arrays, table["site"].to_numpy(), options) if stations else along_track(*arrays, options)
    # A fit that exceeds the whole variance has followed the noise of its nearest bins.
    if fit.background_std > _MOST_BACKGROUND * fit.departure_std:
        return replace(fit, background_std=np.nan, length=np.nan)
    return fit


def _curves(name: str, fits: list[Separation], shape: Shape) -> dict[str, tuple[object, ...]]:
    """Return the binned covariances, and the fit as a curve from no distance to the furthest bin."""
    axes, most = (f"{name}_bin", f"{name}_separation"), max(1, *(len(fit.pairs) for fit in fits))

    def padded(key: str) -> Floats:
        return np.array([np.append(getattr(fit, key), np.full(most - len(fit.pairs), np.nan)) for fit in fits])

    along = np.linspace(0, max(fit.distances.max(initial=1.0) for fit in fits), _CURVE_POINTS)
    fitted = np.array([fit.background_std**2 * correlation_at(along, fit.length, shape) for fit in fits])
    of_fit = {"long_name": f"fitted {shape} covariance", "reach": along[-1]}
    return {
        f"{name}_distance": (axes, padded("distances"), described("mean chord between the pairs", "m")),
        f"{name}_covariance": (axes, padded("covariances"), described("covariance of the pairs' departures", "")),
        f"{name}_pairs": (axes, padded("pairs"), described("number of pairs")),
        f"{name}_fit": ((axes[0], f"{name}_along"), fitted, of_fit),
    }


def _columns(strata: Strata, fits: Sequence[Diagnosis | Separation]) -> dict[str, Floats]:
    counts = np.array([len(table) for table in strata.tables])
    keys = ["departure_std", "observation_std", "background_std"]
    keys.append("length" if isinstance(fits[0], Separation) else "analysis_std")
    columns = {key: np.where(counts >= _FEWEST_VALUES, [getattr(fit, key) for fit in fits], np.nan) for key in keys}
    if "error" in strata.tables[0]:
        columns["stated_std"] = np.sqrt([(table["error"] ** 2).mean() for table in strata.tables])
    return {"count": counts} | columns


def _outcome(found: _Estimates, sets: Sets, caution: str, notes: Notes) -> StatsResult:
    errors, extra, answer, tables = {}, {}, [], {}
    for name, (strata, fits) in found.items():
        columns, units = _columns(strata, fits), sets[name].units
        observation, background = columns["observation_std"], columns["background_std"]
        if failed := int(np.isnan(observation).sum()):
            where = f" on {failed} of its {len(fits)} levels" * (failed < len(fits))
            notes.warn(
                f"'{name}' gives no observation error{where}: too few values or pairs, or a variance below zero."
            )
        if failed == len(fits):
            continue
        if few := int(np.sum(np.isfinite(observation) & (columns["count"] < _FEW_VALUES))):
            notes.warn(f"On {few} levels '{name}' has under {_FEW_VALUES} values, so the estimates there are rough.")
        errors[name] = DiagnosedErrors(units, strata.by, strata.levels, observation, background)
        for key in set(columns) - {"observation_std", "background_std"}:
            own = {"count": "1", "length": "m"}.get(key, units)
            attributes = described(key.replace("_std", " standard deviation"), own)
            extra[f"{name}_{key}"] = f"{name}_bin", columns[key], attributes
        shown = {key.replace("length", "length_km"): each for key, each in columns.items()}
        shown |= {"length_km": columns["length"] / 1e3} if "length" in columns else {}
        tables[name] = [strata.label(index) | row for index, row in enumerate(rows_of(shown))]
        sizes = _sizes(observation, units), _sizes(background, units)
        answer.append(f"{name}: observation error {sizes[0]}; background error {sizes[1]}.")
    if not errors:
        raise InputError(f"no error could be estimated. {' '.join(notes.warnings[-3:])}")
    dataset = dataset_of(Statistics(errors=errors)).assign(dict(sorted(extra.items())))
    return StatsResult(dataset, answer, caution, list(errors), tables)


def _sizes(values: Floats, units: str) -> str:
    return "not found" if np.isnan(values).all() else f"{span(values)} {units}".strip()
