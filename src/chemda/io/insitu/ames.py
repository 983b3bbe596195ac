"""NASA Ames files, as NDACC keeps its ozonesondes (2160) and others their time series (1001)."""

import re
from pathlib import Path

import numpy as np

from chemda.arrays import Floats, Times
from chemda.constants import HOUR
from chemda.errors import InputError
from chemda.io.formats import Request
from chemda.io.insitu.ames_layout import AmesLayout, is_delimited, read_layout
from chemda.io.insitu.clock import after
from chemda.io.insitu.positions import Variable, balloon_track, error_of, fixed_position, named, positions, words_of
from chemda.io.insitu.series import Contents, Series, gas_of, insitu_format
from chemda.io.insitu.sheet import seconds_of_day
from chemda.io.insitu.spelling import tidy, with_volume_settled
from chemda.io.units import factor, is_amount
from chemda.notes import Notes

_HEADING = re.compile(r"(.*?)\s*(?:[(\[]([^)\]]*)[)\]]|,\s*([^,]*)|$)")
_TIME_UNITS = re.compile(r"\b(s|secs?|seconds?|min|minutes?|h|hours?|days?)\b")


def _open(path: Path, request: Request, notes: Notes) -> Contents:
    layout = read_layout(path, notes)
    variables: dict[str, Variable] = {}
    headings = {}
    for position, column in enumerate(layout.columns):
        match = _HEADING.match(column.heading)
        assert match is not None
        name = match[1] + f" {position}" * (match[1] in variables)
        variables[name] = Variable(column.values, tidy(match[2] or match[3] or ""), column.per_profile)
        headings[name] = column.heading

    def series(name: str) -> Series:
        value, units = variables[name].values, variables[name].units
        place = _place(layout, variables, request, path, notes)
        stated = next((other for other in variables if other.startswith(f"{name} uncertainty")), None)
        error = error_of(variables, named(variables, request.names, "error") or stated, value, units)
        times = _times(layout, variables, headings, path, notes)
        columns = {"value": value, "error": error, "site": layout.site, **times, **place}
        if "numflag" in (flags := {other.split()[0]: other for other in variables if other}):
            notes.warn(f"{path.name} has flags in '{flags['numflag']}' that chemda does not apply; screen it first.")
        return Series(columns, with_volume_settled(name, headings[name], units, layout.comments, path, notes))

    units = {name: each.units for name, each in list(variables.items())[layout.independent :] if not each.per_profile}
    ozone = [name for name in units if gas_of(name) == "O3" and is_amount(units[name]) and "uncert" not in name]
    # A sonde measures partial pressure, and its mixing ratio is rounded from that.
    default = min(ozone, key=lambda name: "partial" not in name.lower(), default=None)
    return Contents(units, series, {heading: name for name, heading in headings.items() if name in units}, default)


def _place(layout: AmesLayout, variables: dict[str, Variable], request: Request, path: Path, notes: Notes) -> dict:
    along = {name: each for name, each in variables.items() if not each.per_profile or name in request.names.values()}
    place: dict = positions(along, request.names, path, notes)
    station: dict = positions({name: each for name, each in variables.items() if each.per_profile}, {}, path, notes)
    station = station or fixed_position(layout.comments)
    if {"lat", "lon"} <= set(place) & set(station) and np.ptp(station["lat"]) == 0:
        start = float(np.max(station["lat"])), float(np.max(station["lon"]))
        place |= balloon_track(place["lat"], place["lon"], start, path, notes)
    elif "lat" not in place and "lat" in station:
        notes.assume(f"{path.name} gives only the station's position, which was used for every row.")
    return station | place


def _times(
    layout: AmesLayout, variables: dict[str, Variable], headings: dict[str, str], path: Path, notes: Notes
) -> dict[str, Times]:
    def find(pattern: str) -> tuple[str, Floats] | None:
        for name, heading in headings.items():
            if re.search(pattern, words := words_of(heading)) and (units := _TIME_UNITS.search(words)):
                return words, variables[name].values * factor(units[1], "s")
        return None

    launch = find(r"^launch time|^time of launch")
    remark = re.search(r"launch time[^:=\n]*[:=]\s*(\d\d?:\d\d(:\d\d)?|\d\d?\.\d+)", layout.comments, re.IGNORECASE)
    start: Floats | float | None = launch[1] if launch else None
    if start is None and remark:
        start = seconds_of_day(remark[1]) if ":" in remark[1] else HOUR * float(remark[1])
    clock = find(r"^(start |elapsed |flight )?time(?! of launch| the)|^(utc?|gmt|days|seconds|hours)\b")
    if clock and not re.search("launch|release|flight time", clock[0]):
        times = {"time": after(layout.date, clock[1])}
        return times | ({"end": after(layout.date, end[1])} if (end := find(r"^(end|stop) time")) else {})
    if start is None:
        raise InputError("it gives no time of day; add a comment such as 'Launch time: 11:04' to its header")
    if not clock:
        notes.assume(f"{path.name} does not time its levels, which were all put at the launch.")
    return {"time": after(layout.date, start + (clock[1] if clock else 0.0))}


AMES = insitu_format("NASA Ames", lambda path: is_delimited(path) is False, _open)
