"""A table's times, from one column or from several."""

import re
from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import numpy as np

from chemda.arrays import Times
from chemda.errors import InputError, located
from chemda.io.spreadsheets.headings import TIME_PARTS
from chemda.io.spreadsheets.notation import Notation
from chemda.io.spreadsheets.rows import TableRows
from chemda.io.timestamps import CLOCK, counted, is_count, read_stamps
from chemda.io.zones import Zone, to_utc, zone_in, zone_named
from chemda.notes import Notes

_MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0+)?)?$")
_ONLY_CLOCK = re.compile(rf"{CLOCK}|\d{{1,4}}|0[.,]\d+", re.IGNORECASE)
_LOCAL = re.compile(r"(?i:\blocal (standard )?time|ortszeit|heure locale)|\b(CES?T|MES?Z|[ECMP][SD]T|LST|BST|JST)\b")
_LAYOUT = re.compile(r"(?i)([-/.: ]|(y{2,4}|j{2,4}|a{4}|m{2,3}|dd|time|ts|tt?|hh?|ss|iso ?8601|date))++")


def table_times(
    cells: Mapping[str, list[str]], units: Mapping[str, str], rows: TableRows, notation: Notation, notes: Notes
) -> tuple[dict[str, Times], set[str]]:
    """Return `time` and `end` in UTC, as far as the table has them, and the columns that gave them.

    `cells` are those of the `rows` by column, and empty where missing. `units` are those of the headings.
    """
    lines, label = rows.lines, rows.label
    counts = [text for name in ("time", "date") if is_count(text := units.get(name, ""))]
    pattern = notation.time_format or next(iter(counts), None)
    found: dict[str, Times] = {}
    used: set[str] = set()
    for name in ("time", "end"):
        texts, parts, dated = _texts(name, cells, lines, pattern)
        if not parts:
            continue
        used |= set(parts)
        with located(f"column '{parts[0]}'" if len(parts) == 1 else f"columns {', '.join(parts)}"):
            stamps = read_stamps(texts, lines, None if dated else pattern)
            stamps.require_no_spans()
            stated = [units[part] for part in parts if part in units] or [units.get("time", "")]
            zones = [_zone(stated, notation)] * len(lines)
            # Beside times that say their own zone, such a column only tells where the site is.
            if "time_zone" in cells and stamps.unzoned.any() and not any(map(zone_in, stated)):
                zones = _row_zones(cells["time_zone"], zones[0], lines)
                used.add("time_zone")
                notes.assume(f"The times of {label} were taken to be in the zones that its rows give.")
            series = list(zip(*(cells.get(key, [""] * len(lines)) for key in ("site", "lat", "lon")), strict=True))
            found[name] = to_utc(stamps, zones, series, label, notes)
        if name == "end" and "end_date" not in parts and len(parts) > 1:  # it may fall on the next day
            found["end"][found["end"] < found["time"]] += np.timedelta64(1, "D")
        if name == "time" and any(zones[row] is None for row in np.flatnonzero(stamps.unzoned)):
            if local := _LOCAL.search(rows.above):
                notes.warn(f"{label} mentions '{local[0]}', but its times were read as UTC. Set time_zone.")
            notes.assume(f"{label} gives no time zone, so its times were read as UTC. If they are not, set time_zone.")
    if used & {"date", "day", "day_of_year"} and not used & {"time", "hour", "end", "end_date"}:
        days = found["time"][~np.isnat(found["time"])]
        if len(days) and not any(re.search(CLOCK, text) for text in cells.get("date", ())):
            notes.assume(
                f"{label} has dates without a time of day, and a day begins at 00:00. If the values are daily means, "
                'give them an `end`, or set average = "1 d" and stamp = "start".'
            )
    if not found and (parts := [name for name in TIME_PARTS if name in cells and name != "time_zone"]):
        notes.warn(f"{label} has no times, since {' and '.join(parts)} make no date. Add the year, month and day.")
    return found, used


def _texts(
    name: str, cells: Mapping[str, list[str]], lines: list[int], pattern: str | None
) -> tuple[list[str], list[str], bool]:
    """Return each row's time as one text, the columns that it joins, and whether its date is already in ISO 8601."""
    own = [" ".join(text.split()) for text in cells[name]] if name in cells else None
    calendar = ["end_date"] if name == "end" and "end_date" in cells else _calendar(cells)
    clock = own is not None and bool(calendar) and all(_ONLY_CLOCK.fullmatch(text) for text in own if text)
    if own is None and (not calendar or (name == "end" and calendar != ["end_date"])):
        return [], [], False
    if own is not None and not clock:
        with located(f"column '{name}'"):
            return (counted(own, lines, str(pattern)) if own and is_count(pattern) else own), [name], is_count(pattern)
    with located(f"column '{calendar[0]}'"):
        if "day_of_year" in calendar:
            days = list(map(_day_of_year, cells["year"], cells["day_of_year"], lines))
        elif "year" in calendar:
            parts = zip(*(map(_whole, cells[part]) for part in calendar), strict=True)
            days = ["-".join(row) if all(row) else "" for row in parts]
        else:
            days = counted(cells[calendar[0]], lines, str(pattern)) if is_count(pattern) else cells[calendar[0]]
    dated = is_count(pattern) or "day_of_year" in calendar
    bare = [_MIDNIGHT.sub("", day) for day in days]
    hours = [part for part in ("hour", "minute", "second") if part in cells and "hour" in cells and name == "time"]
    if any(re.search(CLOCK, day) for day in bare) or not (clock or hours):
        return days, calendar, dated
    if own is not None:
        clocks = [_clock(text, 24) if re.match(r"0[.,]", text) and is_count(pattern) else text for text in own]
    else:
        clocks = [_clock_of(*row) for row in zip(*(cells[part] for part in hours), strict=True)]
    texts = [f"{day} {time}" if day and time else "" for day, time in zip(bare, clocks, strict=True)]
    return texts, [*calendar, *([name] if clock else hours)], dated


def _calendar(cells: Mapping[str, list[str]]) -> list[str]:
    choices = (["date"], ["year", "month", "day"], ["year", "day_of_year"])
    return next((choice for choice in choices if set(choice) <= set(cells)), [])


def _whole(text: str) -> str:
    return re.sub(r"[.,]0*$", "", text)


def _clock(text: str, hours_in_one: float) -> str:
    minutes, seconds = divmod(round(float(text.replace(",", ".")) * hours_in_one * 3600), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def _clock_of(hour: str, *rest: str) -> str:
    if not (hour and all(rest)):
        return ""
    if not rest:
        return _clock(hour, 1) if re.fullmatch(r"\d\d?([.,]\d{1,20})?", hour) else hour
    return ":".join(re.sub(r"^\d\b", r"0\g<0>", _whole(part)) for part in (hour, *rest))


def _day_of_year(year: str, day: str, line: int) -> str:
    """Spell a day of the year as a date. 1 January is day 1, so that its noon is 1.5."""
    if not (year and day):
        return ""
    match = re.fullmatch(r"([12]\d{3}) (\d{1,3})([.,]\d{1,20})?", f"{_whole(year)} {_whole(day)}")
    found = match and date(int(match[1]), 1, 1) + timedelta(int(match[2]) - 1)
    if not match or not found or found.year != int(match[1]):
        raise InputError(f"line {line}: {year:.20} has no day '{day:.20}'; write years in full, and count days from 1")
    return f"{found} {_clock(match[3], 24)}" if match[3] else str(found)


def _zone(headings: list[str], notation: Notation) -> Zone | None:
    """Return the time zone of the headings or of the key, which may not contradict each other."""
    zone = zone_named(notation.time_zone) if notation.time_zone else None
    for text in headings:
        if own := zone_in(text):
            if zone and zone != own:
                raise InputError(f"its heading says '{text}', but time_zone or another heading says {zone}; remove one")
            zone = own
        elif text and not (notation.time_zone or is_count(text) or _LAYOUT.fullmatch(text[:40])):
            raise InputError(
                f"its heading says '{text:.60}', which is not UTC or an offset from it. Set time_zone, such as "
                '"Europe/Berlin" for clocks with daylight saving, or "+01:00" for clocks without.'
            )
    return zone


def _row_zones(cells: Sequence[str], usual: Zone | None, lines: list[int]) -> list[Zone | None]:
    zones: dict[str, Zone | None] = {}
    for text, line in zip(cells, lines, strict=True):
        if text not in zones:
            zones[text] = zone_in(text) or zone_in(f"+{_whole(text)}".replace("+-", "-")) or usual
            if zones[text] is None and text:
                raise InputError(f"line {line}: the time zone '{text:.40}' is not one that we know; set time_zone")
    return [zones[text] for text in cells]
