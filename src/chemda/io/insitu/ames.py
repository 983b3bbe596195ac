"""NASA Ames files, as NDACC keeps its ozonesondes (2160) and others their time series (1001)."""

import re

import numpy as np

from chemda.arrays import Floats, Times
from chemda.constants import HOUR
from chemda.errors import InputError
from chemda.io.insitu.ames_layout import AmesLayout, is_delimited, read_layout
from chemda.io.insitu.clock import after
from chemda.io.insitu.positions import Variable, balloon_track, error_of, fixed_position, named, positions, words_of
from chemda.io.insitu.series import Contents, InSituFile, Series, gas_of, text_format
from chemda.io.insitu.sheet import seconds_of_day
from chemda.io.insitu.spelling import tidy, with_volume_settled
from chemda.io.units import factor, is_amount

_HEADING = re.compile(r"(.*?)\s*(?:[(\[]([^)\]]*)[)\]]|,\s*([^,]*)|$)")
_TIME_UNITS = re.compile(r"\b(s|secs?|seconds?|min|minutes?|h|hours?|days?)\b")


def _open(file: InSituFile) -> Contents:
    layout = read_layout(file)
    variables: dict[str, Variable] = {}
    for position, column in enumerate(layout.columns):
        match = _HEADING.match(column.heading)
        assert match is not None
        name = match[1] + f" {position}" * (match[1] in variables)
        variables[name] = Variable(column.values, tidy(match[2] or match[3] or ""), column.per_profile, column.heading)

    def series(name: str) -> Series:
        own = variables[name]
        place = _place(layout, variables, file)
        stated = next((other for other in variables if other.startswith(f"{name} uncertainty")), None)
        error = error_of(variables, named(variables, file.names, "error") or stated, own)
        columns = {"value": own.values, "error": error, "site": layout.site, **_times(layout, variables, file), **place}
        if "numflag" in (flags := {other.split()[0]: other for other in variables if other}):
            file.warn(f"{file.name} has flags in '{flags['numflag']}' that chemda does not apply; screen it first.")
        return Series(columns, with_volume_settled(name, own.heading, own.units, layout.comments, file))

    units = {name: each.units for name, each in list(variables.items())[layout.independent :] if not each.per_profile}
    ozone = [name for name in units if gas_of(name) == "O3" and is_amount(units[name]) and "uncert" not in name]
    # A sonde measures partial pressure, and its mixing ratio is rounded from that.
    default = min(ozone, key=lambda name: "partial" not in name.lower(), default=None)
    return Contents(units, series, {variables[name].heading: name for name in units}, default)


def _place(layout: AmesLayout, variables: dict[str, Variable], file: InSituFile) -> dict:
    along = {name: each for name, each in variables.items() if not each.per_profile or name in file.names.values()}
    place: dict = positions(along, file.names, file)
    station: dict = positions({name: each for name, each in variables.items() if each.per_profile}, {}, file)
    station = station or fixed_position(layout.comments)
    if {"lat", "lon"} <= set(place) & set(station) and np.ptp(station["lat"]) == 0:
        start = float(np.max(station["lat"])), float(np.max(station["lon"]))
        place |= balloon_track(place["lat"], place["lon"], start, file)
    elif "lat" not in place and "lat" in station:
        file.assume(f"{file.name} gives only the station's position, which was used for every row.")
    return station | place


def _times(layout: AmesLayout, variables: dict[str, Variable], file: InSituFile) -> dict[str, Times]:
    def find(pattern: str) -> tuple[str, Floats] | None:
        for variable in variables.values():
            if re.search(pattern, words := words_of(variable.heading)) and (units := _TIME_UNITS.search(words)):
                return words, variable.values * factor(units[1], "s")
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
        file.assume(f"{file.name} does not time its levels, which were all put at the launch.")
    return {"time": after(layout.date, start + (clock[1] if clock else 0.0))}


AMES = text_format("NASA Ames", lambda start: is_delimited(start) is False, _open)
