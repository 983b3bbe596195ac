"""Choosing variables in a model's files, and pairing their records into samples of errors."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from chemda.case.memory import require_memory
from chemda.constants import DAY, HOUR
from chemda.errors import InputError
from chemda.io.samples import Fields, count_values, field_names, read_fields
from chemda.notes import Notes
from chemda.statistics.background import about_means

_MOST_UNASKED = 12  # variables
_COPIES = 7  # of a variable's values, while its statistics are estimated


def chosen_variables(paths: Sequence[Path], asked: Sequence[str]) -> dict[str, str]:
    """Map our name for each variable to the files', from entries such as 'T' and 'O3=SpeciesConcVV_O3'."""
    if not asked:
        asked = field_names(paths)
        if not 0 < len(asked) <= _MOST_UNASKED:
            examples = f"{len(asked)} fields, such as {', '.join(asked[:4])}"
            held = examples if asked else "no field on latitude and longitude"
            raise InputError(f"the files hold {held}; name those wanted with --variable")
    chosen = {}
    for entry in asked:
        ours, _, theirs = (word.strip() for word in entry.partition("="))
        if ours in chosen or not re.fullmatch(r"\w[\w .+-]*", ours):
            raise InputError(
                f"--variable {entry}: give each variable one plain name of its own, as in O3=SpeciesConcVV_O3"
            )
        chosen[ours] = theirs or ours
    return chosen


def load(paths: Sequence[Path], name: str, notes: Notes) -> Fields:
    require_memory(_COPIES * count_values(paths, name), f"'{name}'", "Give fewer files, or coarsen them.")
    return read_fields(paths, name, notes)


def with_leads(fields: Fields, notes: Notes) -> Fields:
    records = fields.records
    if records["lead"].notna().all():
        return fields
    _require_times(records)
    starts = records["run_start"]
    if starts.notna().all() and not records.duplicated(["run_start", "clock", "member"]).any():
        notes.assume("Leads were counted from the start of the simulation, as each file's attributes give it.")
    else:
        notes.assume(
            "The files give no forecast period, so each was taken for one forecast that starts at its first time."
        )
        starts = records.groupby("file")["clock"].transform("min")
    return replace(fields, records=records.assign(lead=records["clock"] - starts))


def _require_times(records: pd.DataFrame) -> None:
    if records["time"].isna().any():
        raise InputError("the fields have no time; add a time axis with CF units")


def keyed(records: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the keys with each record's `index`, and refuse keys that do not tell the records apart."""
    _require_times(records)
    if (twice := records.duplicated(keys)).any():
        time = records["time"][twice].iloc[0]
        raise InputError(f"{time:%Y-%m-%d %H:%M} is given twice; remove the repeat, or give the files of one run only")
    return records[keys].reset_index()


def _hours(seconds: pd.Series | np.ndarray) -> str:
    return ", ".join(f"{each / HOUR:g}" for each in np.unique(seconds)[:12]) + " h"


def _differences(later: Fields, earlier: Fields, one: pd.DataFrame, other: pd.DataFrame, notes: Notes) -> Fields:
    keys = [key for key in one if key != "index"]
    pairs = one.merge(other, on=keys).sort_values(keys)
    if len(pairs) < max(len(one), len(other)) / 2:
        notes.warn(f"Only {len(pairs):,} of {max(len(one), len(other)):,} fields have a partner to be compared with.")
    first, second = pairs["index_x"].to_numpy(), pairs["index_y"].to_numpy()
    values = later.values[first].astype(float) - earlier.values[second]
    return replace(later, values=values, records=later.records.iloc[first].reset_index(drop=True))


def forecast_differences(fields: Fields, longer: float, shorter: float, notes: Notes) -> Fields:
    fields = with_leads(fields, notes)
    records, sides = fields.records, []
    if longer <= shorter:
        raise InputError("--long must be longer than --short")
    for option, lead in (("--long", longer), ("--short", shorter)):
        if not (records["lead"] == round(lead)).any():
            raise InputError(
                f"{option}: no forecast has a lead of {lead / HOUR:g} h; there are {_hours(records['lead'])}. "
                "Choose among those, or name the longer forecasts alone and the shorter with --minus."
            )
        sides.append(keyed(records[records["lead"] == round(lead)], ["time", "member"]))
    if not sides[0]["time"].isin(sides[1]["time"]).any():
        raise InputError(
            f"no forecast of {longer / HOUR:g} h holds at the same time as one of {shorter / HOUR:g} h; give "
            f"forecasts that start {(longer - shorter) / HOUR:g} h apart"
        )
    return _differences(fields, fields, sides[0], sides[1], notes)


def run_differences(fields: Fields, others: Fields, notes: Notes) -> Fields:
    if not fields.like(others):
        raise InputError("--minus: these files have another grid, other levels or other units; make them agree")
    one, other = (keyed(each.records, ["time", "member"]) for each in (fields, others))
    return _differences(fields, others, one, other, notes)


def changes(fields: Fields, lag: float, by_hour: bool, notes: Notes) -> Fields:
    """Return the changes of the fields over `lag` seconds. Forecasts that overlap in time are each taken alone."""
    records, keys = fields.records, ["clock", "member"]
    records = records.assign(start=(records["clock"] - records["lead"]).fillna(records["run_start"]))
    if records.duplicated(keys).any() and records["start"].notna().all():
        keys.append("start")
    later = keyed(records, keys)
    earlier = later.assign(clock=later["clock"] + round(lag))
    if later["clock"].nunique() > 1 and not later["clock"].isin(earlier["clock"]).any():
        steps = np.diff(np.unique(later["clock"]))
        raise InputError(f"--lag: no two records are {lag / HOUR:g} h apart; their steps are {_hours(steps)}")
    found = _differences(fields, fields, later, earlier, notes)
    return _about_means(found, found.records[["clock"]] % DAY, "time of day", notes) if by_hour else found


def perturbations(fields: Fields, notes: Notes) -> Fields:
    """Return each member's departure from its ensemble's mean.

    Records that hold at one time, with one lead, are an ensemble, whether they share a file or not.
    """
    return _about_means(fields, fields.records[["time", "lead"]], "time", notes)


def _about_means(fields: Fields, keys: pd.DataFrame, what: str, notes: Notes) -> Fields:
    groups = keys.groupby(list(keys), dropna=False).ngroup().to_numpy()
    order = np.lexsort((fields.records["member"].to_numpy(str), groups))
    order = order[np.bincount(groups)[groups[order]] > 1]
    if not len(order):
        raise InputError(
            f"no two fields hold at the same {what}, so there is no spread about a mean; give more of them"
        )
    if alone := len(groups) - len(order):
        notes.warn(f"{alone:,} fields share their {what} with no other, and are left out.")
    records = fields.records.iloc[order].reset_index(drop=True)
    return replace(fields, values=about_means(fields.values[order], groups[order]), records=records)
