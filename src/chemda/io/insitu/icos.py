"""Time series from the Atmosphere Thematic Centre of ICOS."""

import re

import numpy as np

from chemda.arrays import Times
from chemda.constants import DAY, HOUR
from chemda.errors import InputError
from chemda.io.insitu.clock import after
from chemda.io.insitu.positions import fixed_position
from chemda.io.insitu.series import Contents, InSituFile, Series, text_format
from chemda.io.insitu.sheet import Sheet, key
from chemda.io.insitu.spelling import tidy

INCORRECT = ("N", "K", "H")  # the flags for correct data are U, O and R
_HEADER = re.compile(r'^[#" ]*Site\W.*\b(DecimalDate|SamplingStart)\b', re.MULTILINE | re.IGNORECASE)
_MARK = re.compile(r"^#\s*(FILE NAME|DATA POLICY): ICOS", re.MULTILINE)
_INTERVALS = {"hour": HOUR, "minut": 60.0, "da": DAY}


def _open(file: InSituFile) -> Contents:
    lines = file.lines()
    header = next((at for at, line in enumerate(lines) if _HEADER.match(line)), None)
    if header is None:
        raise InputError("it has no line of headings that begins with '#Site'; download it again if it is cut short")
    pairs = (line.partition(":") for line in lines[:header])
    entries = {key(label): text.strip(' \t,;"') for label, _, text in pairs}
    sheet = Sheet.under(lines, header)
    # The measurement stands before its spread; a file of weather has several.
    spreads = [at for at, heading in enumerate(sheet.headings) if re.search("stdev|stderr", key(heading))]
    names = [name for name in [sheet.find(entries.get("parameter", ""))] if name]
    names = list(dict.fromkeys(names + [sheet.headings[at - 1] for at in spreads]))
    stated = tidy(entries.get("measurementunit", ""))
    units = {name: stated if name.startswith(names[0]) else "" for name in names}

    def series(name: str) -> Series:
        promised = entries.get("totallines", "")
        if promised.isdecimal() and int(promised) > len(lines):
            file.warn(f"{file.name} has fewer lines than the {int(promised):,} that it states; it may be cut short.")
        place = fixed_position(f"lat {entries.get('latitude')}, lon {entries.get('longitude')}")
        ground = re.match(r"-?\d+(\.\d+)?(?= ?m\b)", entries.get("altitude", ""))
        inlet = re.fullmatch(r"(\d+(\.\d+)?) ?m agl", entries.get("samplingheights", ""))
        height = sheet.numbers("SamplingHeight", default=float(inlet[1]) if inlet else np.nan)
        spread = sheet.optional(f"{name}-Stdev", "Stdev" + name.removeprefix(names[0]), "WeightedStdErr")
        if (spread >= 0).any():
            file.assume(f"{file.name} gives the standard deviation within each mean, which stands for its error.")
        columns = {
            "value": sheet.numbers(name),
            "error": np.where(spread >= 0, spread, np.nan),
            **_times(sheet, entries, file),
            **place,
            "height": height,
            "altitude": float(ground[0]) + height if ground else None,
            "site": sheet.texts("Site"),
        }
        flags = np.char.upper(sheet.texts(f"{name}-Flag", "Flag").astype(str))
        return Series(columns, units[name], flagged={"flagged invalid": np.isin(flags, INCORRECT)})

    return Contents(units, series, default=names[0] if names and stated else None)


def _times(sheet: Sheet, entries: dict[str, str], file: InSituFile) -> dict[str, Times]:
    if not re.fullmatch(r"(UTC)?( ?[-+]?0+(:00)?)?", zone := entries.get("timezone", "")):
        raise InputError(f"its times are in '{zone}', where the format has UTC; download the original file")
    if sheet.find("SamplingStart") and sheet.find("SamplingEnd"):
        ends = {"time": "SamplingStart", "end": "SamplingEnd"}
        return {name: sheet.dates(heading, pattern=file.time_format) for name, heading in ends.items()}
    start, interval = sheet.calendar(), entries.get("timeinterval", "").lower()
    length = next((seconds for word, seconds in _INTERVALS.items() if interval.startswith(word)), np.nan)
    return {"time": start, "end": after(start, DAY * sheet.numbers("IntegrationTime", default=length / DAY))}


ICOS = text_format("ICOS", lambda start: _HEADER.search(start) or _MARK.search(start), _open)
