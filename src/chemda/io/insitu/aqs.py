"""The US EPA's Air Quality System: bulk hourly and daily files, and the daily download from its web site."""

import re

import numpy as np
import pandas as pd

from chemda.arrays import Booleans
from chemda.constants import HOUR
from chemda.errors import InputError
from chemda.io.insitu.clock import after, local_days
from chemda.io.insitu.series import Contents, InSituFile, Series, text_format
from chemda.io.insitu.sheet import Sheet, cells_of, key
from chemda.io.insitu.spelling import tidy
from chemda.io.units import amount_factor, at_standard

_BULK_VALUES = ("Sample Measurement", "Arithmetic Mean")
_WEB_VALUE = re.compile(r"daily(mean|max).*concentration")
_CODE = ("Parameter Code", "AQS Parameter Code")
_PARAMETER = ("Parameter Name", "Parameter", "AQS Parameter Desc", "AQS Parameter Description")
_SPECIES = {42101: "CO", 42401: "SO2", 42601: "NO", 42602: "NO2", 44201: "O3", 81102: "PM10", 88101: "PM2.5"}
_LINES_BEFORE_HEADER = 20
_COMPLETE = 75.0  # % of a day's samples, the EPA's rule for a valid day


def _header(lines: list[str]) -> tuple[int, str] | None:
    """Find the line of headings, and the heading of the values."""
    for at, line in enumerate(lines[:_LINES_BEFORE_HEADER]):
        headings = {key(heading): heading for heading in cells_of(line)}
        values = [name for name in headings if name in map(key, _BULK_VALUES) or _WEB_VALUE.fullmatch(name)]
        if values and {"poc", "sitenum", "sitenumber", "siteid", "aqssiteid"} & set(headings):
            return at, headings[values[0]]
    return None


def _open(file: InSituFile) -> Contents:
    lines = file.lines()
    found = _header(lines)
    assert found is not None
    sheet, heading = Sheet.under(lines, found[0]), found[1]
    web = bool(_WEB_VALUE.fullmatch(key(heading)))
    codes, spelled = sheet.optional(*_CODE), sheet.texts("Units of Measure", "Units")
    if sheet.find(*_CODE) and np.isnan(codes).any():
        raise InputError(f"line {sheet.lines[np.isnan(codes).argmax()]} has no parameter code; mend or remove it")
    described = sheet.texts(*_PARAMETER, default="")
    # The code says what was measured, however its name is spelled. A web download holds one pollutant.
    _, first_rows, which = np.unique(codes if sheet.find(*_CODE) else described, return_index=True, return_inverse=True)
    names = [heading if web else described[row] or f"{codes[row]:.0f}" for row in first_rows]
    parameters = np.array(names, object)[which]
    units = {name: _units(spelled[row]) for name, row in zip(names, first_rows, strict=True)}
    aliases = {heading: names[0]} if len(units) == 1 else {}
    for name, row in zip(names, first_rows, strict=True):
        aliases |= dict.fromkeys(filter(None, [f"{codes[row]:.0f}", _SPECIES.get(codes[row]), described[row]]), name)

    def series(name: str) -> Series:
        own = parameters == name
        scale = np.ones(len(sheet))
        for other in pd.unique(spelled[own]):
            scale[spelled == other] = amount_factor(_units(other), units[name])
        site, lon = _sites(sheet), sheet.numbers("Longitude", "Site Longitude")
        if key(heading) == "samplemeasurement":
            start = sheet.moments("Date GMT", "Time GMT", file.time_format)
            times = {"time": start, "end": after(start, _durations(sheet, own))}
        else:
            pattern = sheet.american_pattern("Date", file=file) if web else file.time_format
            dates = sheet.dates("Date Local", "Date", pattern=pattern)
            times = local_days(dates, np.floor(site / 10**7), lon, file)
        value = sheet.numbers(heading) * scale
        repeated = _repeated(sheet, own & np.isfinite(value), site, codes, times["time"])
        _warn_of_statistics(sheet, heading, own & ~repeated, file)
        numbers, which = np.unique(site, return_inverse=True)
        labels = [re.sub(r"(..)(...)(.*)", r"\1-\2-\3", f"{number:09.0f}") for number in numbers]
        columns = {
            "value": value,
            "error": sheet.optional("Uncertainty") * scale,
            "lat": sheet.numbers("Latitude", "Site Latitude"),
            "lon": lon,
            "site": np.array(labels, object)[which],
        }
        return Series(columns | times, units[name], {"repeated for another standard or event": repeated}, own_rows=own)

    return Contents(units, series, aliases)


def _units(text: str) -> str:
    """Translate the EPA's units. LC is local conditions; the EPA's standard conditions are 25 °C and one atmosphere."""
    return at_standard(tidy(text), 298.15, 1013.25) if re.search(r"\b(SC|STP)\b", text, re.I) else tidy(text)


def _sites(sheet: Sheet) -> np.ndarray:
    """Return each row's site as nine digits: two of the state, three of the county and four of the site.

    Canada's 'CC' counts as 0.
    """

    def code(*names: str) -> np.ndarray:
        return pd.to_numeric(pd.Series(sheet.texts(*names)).str.replace("-", ""), errors="coerce").fillna(0).to_numpy()

    if sheet.find("Site ID", "AQS Site ID"):
        return code("Site ID", "AQS Site ID")
    return code("State Code") * 10**7 + code("County Code") * 10**4 + code("Site Num", "Site Number")


def _durations(sheet: Sheet, own: Booleans) -> np.ndarray:
    """Return each sample's duration in seconds. The bulk hourly files do not state theirs."""
    texts, seconds = sheet.texts("Sample Duration", default="1 HOUR"), np.zeros(len(sheet))
    for text in pd.unique(texts[own]):
        if not (match := re.fullmatch(r"(\d+)[ -](HOURS?|HR BLK AVG|MINUTES?)", text.upper())):
            raise InputError(f"line {sheet.lines[np.argmax(texts == text)]}: remove the samples that last '{text}'")
        seconds[texts == text] = int(match[1]) * (HOUR if match[2][0] == "H" else 60)
    return seconds


def _holds(sheet: Sheet, column: str, pattern: str) -> Booleans:
    which, texts = pd.factorize(sheet.texts(column, default=""))
    return np.array([bool(re.search(pattern, text, re.IGNORECASE)) for text in texts], bool)[which]


def _repeated(sheet: Sheet, own: Booleans, site: np.ndarray, codes: np.ndarray, time: np.ndarray) -> Booleans:
    """Mark the rows that repeat a monitor's day.

    A monitor's day is listed once for each standard and treatment of events. What was measured is kept.
    """
    rows = pd.DataFrame({"site": site, "code": codes, "instrument": sheet.optional("POC"), "time": time})
    monitor = ["site", "code", "instrument"]
    rows["derived"] = 2 * _holds(sheet, "Sample Duration", "RUN") + _holds(sheet, "Sample Duration", "BLK")
    rows["excluded"] = _holds(sheet, "Event Type", "exclu")
    rows = rows[own].sort_values(["excluded", "derived"], kind="stable")
    # Running means spill into days on which the monitor measured nothing.
    spilled = (rows["derived"] > 1) & (rows.groupby(monitor, dropna=False)["derived"].transform("min") < 2)
    repeated = np.zeros(len(sheet), bool)
    repeated[rows.index[spilled]] = True
    repeated[rows.index[~spilled][rows[~spilled].duplicated([*monitor, "time"])]] = True
    return repeated


def _warn_of_statistics(sheet: Sheet, heading: str, kept: Booleans, file: InSituFile) -> None:
    if key(heading).startswith("dailymax"):
        file.warn(
            f"{file.name} holds each day's maximum, but a model is compared with it as the day's mean, which is "
            "lower. Use the hourly files for an inversion."
        )
    if running := int(np.sum(kept & _holds(sheet, "Sample Duration", "RUN"))):
        file.warn(f"In {file.name}, {running:,} days are means of running means, which reach beyond the day.")
    if partial := int(np.sum(kept & (sheet.optional("Observation Percent", "Percent Complete") < _COMPLETE))):
        file.warn(f"In {file.name}, {partial:,} days have under {_COMPLETE:g}% of their samples, and were kept.")


AQS = text_format("EPA AQS", lambda start: _header(start.split("\n")), _open)
