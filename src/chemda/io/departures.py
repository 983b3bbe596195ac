"""Observations beside a run's background and analysis, from a result of ours or from a table."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from chemda.errors import InputError, located, suggest
from chemda.io import netcdf
from chemda.io.extras import EXTRA
from chemda.io.results import RESULT, read_result
from chemda.io.spreadsheets.headings import COLUMNS
from chemda.io.spreadsheets.notation import USUAL, Notation
from chemda.io.table import read_table
from chemda.notes import Notes
from chemda.tables import Json

STAGES = {"background": "prior", "analysis": "posterior"}  # and their names in a result
_DIFFERENCES = {"background": "omb", "analysis": "oma"}  # observed minus each
_SPECIES = ("species", "pollutant", "parameter", "variable")
_UNFIT = re.compile(r"^\W|[/\0-\x1f\x7f-\x9f\ud800-\udfff]")


@dataclass(frozen=True, eq=False)
class Departures:
    """One set's observations beside a run's background and analysis.

    `table` has `observed` and any of the stages, and as far as they are known `error` and the coordinates. Pressure is
    in Pa. `background_correction` and `analysis_correction` are the biases that the stages include.
    """

    table: pd.DataFrame
    units: str
    assimilated: bool | None = None  # a table does not say
    cycled: bool = True  # if not, only the analysis has seen any observation
    corrected: bool = False  # whether the stages include a bias


def read_departures(
    path: Path,
    notes: Notes,
    sets: Collection[str] = (),
    extras: Collection[str] = (),
    notation: Notation = USUAL,
    headings: Collection[str] = (),
) -> dict[str, Departures]:
    """Read the departures of the named sets, or of all.

    A table of one species takes the one name given, or else its file's. `headings` are a table's own for our columns,
    as in 'background=model'.
    """
    if not path.exists():
        raise InputError(f"{path} does not exist; name the folder of a result, or a CSV file of departures")
    if path.is_dir() or path.name == RESULT:
        folder = path if path.is_dir() else path.parent
        dataset, summary = read_result(folder)
        with located(folder), netcdf.well_formed("Name a folder as a run wrote it."):
            return _of_result(dataset, summary, sets)
    if netcdf.is_netcdf(path):
        raise InputError(f"{path}: departures come as the folder of a result, or as a CSV file; save them as one")
    whole, species = _of_table(path, notes, extras, notation, headings)
    if len(held := sorted(set(species))) > 1:
        if absent := [name for name in sets if name not in held]:
            raise InputError(f"{path} has no species '{absent[0]}'. {suggest(absent[0], held)}")
        return {name: replace(whole, table=whole.table[np.array(species) == name]) for name in sets or held}
    if len(sets) > 1:
        raise InputError(f"{path} holds one set; give --set once, or add a column 'species'")
    # The name begins those of netCDF variables.
    if sets and _UNFIT.search(name := next(iter(sets))):
        raise InputError(f"--set {name}: start the name with a letter or digit, and use no slash or control character")
    return {next(iter(sets), _UNFIT.sub("_", path.stem)): whole}


def _of_result(dataset: xr.Dataset, summary: Json, sets: Collection[str]) -> dict[str, Departures]:
    entries = summary.get("observations")
    entries = entries if isinstance(entries, dict) else {}
    held = [name for name, entry in entries.items() if f"{name}_simulated_prior" in dataset and entry["use"] != "plan"]
    for name in sets:
        if name not in held:
            raise InputError(f"it has no observation set '{name}'. {suggest(name, held)}")
    # Modes have neither place nor units, and their profiles stand for them.
    usual = [name for name in held if dataset[f"{name}_observed"].size and f"{name}_observed_dofs" not in dataset]
    if not (sets or usual):
        raise InputError("it holds no observations; name the result of a run that has some")
    found, keys = {}, {"observed": "observed", "error": "error"}
    for stage, own in STAGES.items():
        keys |= {stage: f"simulated_{own}", f"{stage}_correction": f"correction_{own}"}
    for name in sets or usual:
        observed, prefix = dataset[f"{name}_observed"], f"{name}_observed_"
        coordinates = [str(key) for key, each in observed.coords.items() if each.ndim == 1]
        columns = {key.removeprefix(prefix): observed[key].values for key in coordinates}
        for column, key in keys.items():
            if f"{name}_{key}" in dataset:
                columns[column] = dataset[f"{name}_{key}"].values.astype(float)
        assimilated, cycled = entries[name]["use"] == "assimilate", summary.get("kind", "inversion") != "inversion"
        terms = [term for group in entries[name].get("bias", {}).values() for term in group.values()]
        corrected = any(term["prior"] or term.get("posterior") for term in terms)
        units = str(observed.attrs.get("units", ""))
        found[name] = Departures(pd.DataFrame(columns), units, assimilated, cycled, corrected)
    return found


def _names(headings: Collection[str], extras: Collection[str]) -> dict[str, str]:
    """Turn entries such as 'background=model' into the names that the table's reader takes."""
    names, known = {"value": "observed"}, ["observed", *(name for name in COLUMNS if name != "value"), *extras]
    for entry in headings:
        ours, _, theirs = (word.strip() for word in entry.partition("="))
        if ours not in known or not theirs:
            raise InputError(
                f"--column {entry}: give our name and then the file's, as in background=model. {suggest(ours, known)}"
            )
        names["value" if ours == "observed" else ours] = theirs
    return names


def _of_table(
    path: Path, notes: Notes, extras: Collection[str], notation: Notation, headings: Collection[str]
) -> tuple[Departures, list[str]]:
    """Read departures from a table, with each row's species if a column gives that."""
    alike = [*STAGES, *_DIFFERENCES.values()]
    wanted = list(dict.fromkeys([*alike, "channel", *extras]))
    names = _names(headings, wanted)
    try:
        # The departure of a value that is known only to lie below a limit says nothing of the errors.
        notation = replace(notation, below_limit="omit")
        data = read_table(path, notes, notation, names, extras=wanted, alike=alike, labels=_SPECIES)
    except InputError as error:
        if "found no header row" not in str(error):
            raise
        raise InputError(
            f"{path}: found no header row with an '{names['value']}' column. Departures have the columns observed, "
            "background and analysis, with time, lat, lon, pressure (hPa), site and channel as far as they apply. "
            "Name other headings as in --column observed=obs."
        ) from None
    table = data.to_dataframe().reset_index(drop=True)
    table = table.rename(columns=lambda name: "observed" if name == "value" else name.removeprefix(EXTRA))
    for stage, difference in _DIFFERENCES.items():
        if stage not in table and difference in table:
            table[stage] = table["observed"] - table[difference]
    species, *_ = [table.pop(name) for name in _SPECIES if name in table] or [[]]
    return Departures(table, data.attrs["units"]), [_UNFIT.sub("_", name) or "unnamed" for name in species]
