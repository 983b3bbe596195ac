"""Lists of fires in the layout of FINN 1.5 and 2.x: one row for each fire and day."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from chemda.arrays import Floats
from chemda.errors import InputError, located, suggest
from chemda.io.spreadsheets.numbers import has_decimal_comma, parse_numbers
from chemda.io.table import check_ranges
from chemda.io.text import csv_rows, is_packed, read_text, stream_lines
from chemda.notes import Notes

_PLACE = ("DAY", "LATI", "LONGI")
_OTHER_NAMES = {"LAT": "LATI", "LATITUDE": "LATI", "LON": "LONGI", "LONGITUDE": "LONGI"}
_NOT_EMISSIONS = {*_PLACE, "TIME", "POLYID", "FIREID", "GENVEG", "AREA", "BMASS", "FRP", ""}
_BY_MASS = {"BC", "OC", "PM25", "PM10", "TPM", "TPC"}
_MIXTURES = {"NMOC", "NMHC", "VOC", "NOX"}  # their units differ between the versions
_LINES_BEFORE_HEADER = 100
_LARGEST_DECODED = 50_000_000  # bytes; a larger file is as FINN wrote it, and is read a line at a time


@dataclass(frozen=True, eq=False)
class Fires:
    day: Floats  # (fire,), of the year, from 1
    seen: Floats | None  # s after midnight UTC, where the list gives the time of the detection
    lat: Floats
    lon: Floats
    emission: Floats  # in the fire's day
    units: str | None  # of the emission, where FINN's layout settles them
    days: set[int]  # all that the file lists


def read_fires(path: Path, column: str, days: set[int], notes: Notes) -> Fires:
    """Return the fires of some days of the year, with one column of their emissions."""
    with located(path):
        lines = _lines(path, notes)
        skipped, delimiter, headings = _header(lines)
        names = [_OTHER_NAMES.get(heading, heading) for heading in headings]
        column, offered = column.upper(), [name for name in names if name not in _NOT_EMISSIONS]
        if column not in offered:
            raise InputError(
                f"it has no emissions of '{column}'; name a column in variable. {suggest(column, offered)}"
            )
        wanted = [*_PLACE, column] + ["TIME"] * ("TIME" in names)
        if repeated := [name for name in wanted if names.count(name) > 1]:
            raise InputError(f"two columns mean '{repeated[0]}'; rename or remove one")
        numbers, rows, listed = _rows(lines, skipped, delimiter, names, [names.index(name) for name in wanted], days)
        cells = {name: [row[index] for row in rows] for index, name in enumerate(wanted)}
        comma, values = has_decimal_comma(cells, numbers, delimiter), {}
        for name, texts in cells.items():
            with located(f"column '{name}'"):
                values[name] = found = parse_numbers(texts, numbers, comma, "correct or remove the row")
                wrong = np.isnan(found) | ((found < 0) & (name not in _PLACE))
                if name == "TIME":
                    wrong |= (found > 2400) | (found % 100 >= 60) | (found % 1 > 0)
                if wrong.any():
                    row, kind = wrong.argmax(), "a time as HHMM" if name == "TIME" else "a valid value"
                    raise InputError(f"line {numbers[row]}: '{texts[row]}' is not {kind}; correct or remove the row")
        check_ranges({"lat": values["LATI"], "lon": values["LONGI"]}, lambda row: f"line {numbers[row]}")
    # FINN's files from before the speciation have other headings, and give gases by mass.
    settled = {"GENVEG", *_PLACE} <= set(headings) and column not in _MIXTURES
    units = ("kg day-1" if column in _BY_MASS else "mol day-1") if settled else None
    seen = values["TIME"] // 100 * 3600 + values["TIME"] % 100 * 60 if "TIME" in values else None
    return Fires(values["DAY"], seen, values["LATI"], values["LONGI"], values[column], units, listed)


def emissions_listed(path: Path, start: str) -> list[str]:
    """Return the columns of emissions, if the file is FINN's. `start` is its first text, unless it is packed."""
    try:
        headings = _header(stream_lines(path) if is_packed(path) else iter(start.split("\n")))[2]
    except InputError:
        return []
    return [name for name in headings if name not in _NOT_EMISSIONS] if {"LATI", "LONGI"} <= set(headings) else []


def _lines(path: Path, notes: Notes) -> Iterator[str]:
    if is_packed(path) or path.stat().st_size > _LARGEST_DECODED:
        return stream_lines(path)
    return iter(read_text(path, notes).split("\n"))


def _header(lines: Iterator[str]) -> tuple[int, str, list[str]]:
    """Find the header; return its line number, the delimiter, and the headings in capitals."""
    for number, line in enumerate(islice(lines, _LINES_BEFORE_HEADER), 1):
        for delimiter in ",;\t|":
            headings = [heading.strip().strip('"').strip().upper() for heading in line.split(delimiter)]
            if set(_PLACE) <= {_OTHER_NAMES.get(heading, heading) for heading in headings}:
                return number, delimiter, headings
    raise InputError("found no header row with DAY, LATI and LONGI. Give FINN's text file, plain or as .txt.gz.")


def _rows(
    lines: Iterator[str], skipped: int, delimiter: str, names: list[str], columns: list[int], days: set[int]
) -> tuple[list[int], list[list[str]], set[int]]:
    """Return the line numbers and chosen cells of the rows on those days, and the days of all rows."""
    named = max(index for index, name in enumerate(names) if name) + 1
    numbers, rows, day_of = [], [], dict[str, int]()
    for number, row in csv_rows(lines, delimiter, lambda count: skipped + count):
        if not any(cell.strip() for cell in row) or row[0].startswith("#"):
            continue
        if len(row) < named or any(cell.strip() for cell in row[len(names) :]):
            raise InputError(f"line {number} has {len(row)} cells, and the header {len(names)}; correct or remove it")
        if (text := row[columns[0]].strip()) not in day_of:
            if not (match := re.fullmatch(r"\+?(\d{1,3})([.,]0*)?", text)) or not 1 <= int(match[1]) <= 366:
                raise InputError(f"line {number}: DAY must be a day of the year, from 1 to 366, not '{text}'")
            day_of[text] = int(match[1])
        if day_of[text] in days:
            numbers.append(number)
            rows.append([row[column].strip() for column in columns])
    return numbers, rows, set(day_of.values())
