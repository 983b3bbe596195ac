"""Ozonesondes in the extended CSV of the World Ozone and Ultraviolet Radiation Data Centre."""

import re

import numpy as np

from chemda.errors import InputError, located
from chemda.io.insitu.clock import after
from chemda.io.insitu.positions import balloon_track
from chemda.io.insitu.series import Contents, InSituFile, Series, text_format
from chemda.io.insitu.sheet import Sheet, is_blank, seconds_of_day

_MARK = re.compile(r'^[ "]*#\s*CONTENT\b(.*\n){1,8}\W*WOUDC', re.MULTILINE | re.IGNORECASE)
_TITLE = re.compile(r'[ "]*#\s*([A-Za-z_]+)[\s",;|]*')
_OZONE = "O3PartialPressure"
_UNITS = {_OZONE: "mPa", "Temperature": "degC", "RelativeHumidity": "%", "WindSpeed": "m s-1"}  # fixed by the format


def _open(file: InSituFile) -> Contents:
    lines = ["" if line.lstrip(' "').startswith("*") else line for line in file.lines()]
    titles = {at: match[1].upper() for at, line in enumerate(lines) if (match := _TITLE.fullmatch(line))}

    def table(title: str) -> Sheet:
        for at, stop in zip(titles, [*list(titles)[1:], len(lines)], strict=True):
            filled = [row for row in range(at + 1, stop) if not is_blank(lines[row])] if titles[at] == title else []
            if filled and len(sheet := Sheet.under(lines, filled[0], stop, ragged=True)):
                return sheet
        raise InputError(f"it has no #{title} table with data; download the file again if it is cut short")

    if (category := table("CONTENT").texts("Category")[0]).lower() != "ozonesonde":
        raise InputError(f"it holds WOUDC's {category} data, and only OzoneSonde is read; export it as a table")
    if list(titles.values()).count("PROFILE") > 1:
        raise InputError("it has several #PROFILE tables; keep each flight in a file of its own")
    profile, location, stamp = table("PROFILE"), table("LOCATION"), table("TIMESTAMP")

    def series(name: str) -> Series:
        with located("#TIMESTAMP"):
            offset = stamp.texts("UTCOffset")[0]
            ahead = seconds_of_day(offset.lstrip("+-") if ":" in offset else f"{offset.lstrip('+-')}:00")
            local = stamp.moments("Date", "Time", file.time_format)[0]
            launch = after(local, ahead if "-" in offset else -ahead)
        elapsed = profile.optional("Duration")
        if untimed := int(np.isnan(elapsed).sum()):
            file.assume(f"{file.name} does not time {untimed:,} levels, which were put at the last known time.")
        station = location.numbers("Latitude")[0], location.numbers("Longitude")[0]
        columns = {
            "value": profile.numbers(name),
            "time": after(launch, np.where(np.isnan(elapsed), np.fmax.accumulate(np.nan_to_num(elapsed)), elapsed)),
            **balloon_track(profile.optional("Latitude"), profile.optional("Longitude"), station, file),
            "pressure": 100 * profile.numbers("Pressure"),
            "altitude": profile.optional("GPHeight"),
            "temperature": profile.optional("Temperature") + 273.15,
            "site": table("PLATFORM").texts("Name", default="")[0],
        }
        return Series(columns, _UNITS[name])

    units = {name: units for name, units in _UNITS.items() if name == _OZONE or profile.find(name)}
    return Contents(units, series, {"O3": _OZONE, "ozone": _OZONE}, _OZONE)


WOUDC = text_format("WOUDC ozonesonde", _MARK.search, _open)
