"""Ozonesondes of the Southern Hemisphere Additional Ozonesondes network, versions 5 and 6."""

import re

import numpy as np
from numpy.typing import ArrayLike

from chemda.arrays import Floats
from chemda.errors import InputError, located
from chemda.io.insitu.clock import after
from chemda.io.insitu.positions import balloon_track
from chemda.io.insitu.series import Contents, InSituFile, Series, text_format
from chemda.io.insitu.sheet import Sheet, key, seconds_of_day
from chemda.io.insitu.spelling import tidy
from chemda.io.spreadsheets.numbers import parse_numbers
from chemda.io.timestamps import parse_times
from chemda.io.units import convert

_HEADING = re.compile(r"W Dir|W Spd|T Pump|I O3|O3 ?# ?DN|GPS (?:Lat|Lon|Alt)|\S+")  # version 5 has blanks in some
_MARK = re.compile(r"^(NASA/GSFC/SHADOZ|SHADOZ Version).*:", re.MULTILINE | re.IGNORECASE)
_OZONE = "O3_mPa"


def _open(file: InSituFile) -> Contents:
    lines = file.lines()
    header = next((at for at, line in enumerate(lines[:-1]) if re.match(r"\s*Time\s+Press", line, re.I)), None)
    if header is None:
        raise InputError("it has no headings that begin with 'Time Press'; download it again if it is cut short")
    headings, spelled = _HEADING.findall(lines[header]), lines[header + 1].split()
    if len(headings) != len(spelled):
        raise InputError(f"line {header + 1} has {len(headings)} headings, over {len(spelled)} units; mend them")
    units = {f"O3_{unit}" if name == "O3" else name: tidy(unit) for name, unit in zip(headings, spelled, strict=True)}
    sheet = Sheet(list(units), lines, range(header + 2, len(lines)))

    def entry(label: str) -> tuple[list[str], list[int]]:
        for at, line in enumerate(lines[:header]):
            if key(line).startswith(key(label)) and (text := line.partition(":")[2].strip()):
                return [text], [at + 1]
        raise InputError(f"its header gives no '{label}'; add that line")

    def number(label: str) -> float:
        return float(parse_numbers(*entry(label), False)[0])

    def column(name: str, target: str | None = None) -> Floats:
        values = sheet.optional(name)
        values = np.where(values == number("Missing or bad values"), np.nan, values)
        return convert(values, units[found], target) if target and (found := sheet.find(name)) else values

    def series(name: str) -> Series:
        clock, line = entry("Launch Time")
        with located(f"line {line[0]}"):
            launch = seconds_of_day(clock[0])
        # A long flight passes through the second that stands for a missing value.
        written = sheet.numbers("Time")
        elapsed = np.where(np.abs(np.diff(written, prepend=0) - 30) < 30, written, column("Time"))
        columns: dict[str, ArrayLike] = {
            "value": column(name),
            "time": after(parse_times(*entry("Launch Date"), file.time_format)[0], launch + elapsed),
            **balloon_track(column("GPSLat"), column("GPSLon"), (number("Latitude"), number("Longitude")), file),
            "pressure": column("Press", "Pa"),
            "altitude": column(sheet.find("GeopAlt") or "Alt", "m"),
            "temperature": column("Temp", "K"),
            "site": entry("STATION")[0][0],
        }
        return Series(columns, units[name])

    return Contents(dict(list(units.items())[1:]), series, default=sheet.find(_OZONE))


SHADOZ = text_format("SHADOZ ozonesonde", lambda start: _MARK.search(start[:2000]), _open)
