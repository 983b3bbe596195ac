"""IMPROVE aerosol samples as the Federal Land Manager Environmental Database (FED) exports them."""

import re

import numpy as np
import pandas as pd

from chemda.errors import InputError
from chemda.io.insitu.clock import local_days
from chemda.io.insitu.series import Contents, InSituFile, Series, text_format
from chemda.io.insitu.sheet import Sheet, cells_of, is_blank, key
from chemda.io.insitu.spelling import tidy

_VALUE = ("Val", "Value", "FactValue")
_WIDE_VALUE = re.compile(r"(.*)[:_]Val(?:ue)?", re.IGNORECASE)  # as in 'ECf:Value', with a column for each parameter


def _is_header(line: str) -> bool:
    if "site" not in line.lower():
        return False
    headings = cells_of(line)
    keys = set(map(key, headings))
    valued = any(map(_WIDE_VALUE.fullmatch, headings)) or ("paramcode" in keys and bool(keys & set(map(key, _VALUE))))
    return valued and "sitecode" in keys and bool(keys & {"date", "factdate"})


def _recognise(start: str) -> bool:
    lines = start.split("\n")
    return any(map(_is_header, lines[:5000])) or {"datasets", "sites"} <= {key(line) for line in lines[:200]}


def _section(lines: list[str], title: str) -> Sheet | None:
    """Read a table of metadata, which runs from under its title to an empty line."""
    start = next((at for at, line in enumerate(lines) if key(line) == title), len(lines))
    header = next((at for at in range(start + 1, len(lines)) if key(lines[at])), None)
    if header is None:
        return None
    stop = next((at for at in range(header, len(lines)) if is_blank(lines[at])), len(lines))
    return Sheet.under(lines, header, stop, ragged=True)


def _open(file: InSituFile) -> Contents:
    lines = file.lines()
    header = next((at for at, line in enumerate(lines) if _is_header(line)), None)
    if header is None:
        raise InputError("it has no data with SiteCode, Date and values; export it again with those fields")
    sheet = Sheet.under(lines, header)
    sites, described = (_section(lines[:header], title) for title in ("sites", "parameters"))
    listed = dict(zip(described.texts("Code"), described.texts("Units"), strict=True)) if described else {}
    long = sheet.find("ParamCode") and sheet.find(*_VALUE)
    parameters = sheet.texts("ParamCode", default="")
    prefixes = dict.fromkeys(pd.unique(parameters), "")
    if not long:
        found = [match[1] for heading in sheet.headings if (match := _WIDE_VALUE.fullmatch(heading))]
        prefixes = {prefix or next(iter(listed), "value"): prefix for prefix in found}

    def fields(name: str, *suffixes: str) -> list[str]:
        return [prefixes[name] + suffix for suffix in suffixes]

    def units_of(name: str) -> str:
        stated = sheet.texts(*fields(name, "Unit", "Units"), default="")[parameters == name if long else slice(None)]
        spellings = {tidy(text.replace("Â", "")) for text in {*stated} - {"", "-999"} or {listed.get(name, "")}}
        if len(spellings) > 1:
            raise InputError(f"'{name}' has several units ({', '.join(sorted(spellings))}); keep rows of one")
        return spellings.pop()

    def of_site(*names: str) -> np.ndarray:
        if sheet.find(*names) or not sites:
            return sheet.optional(*names)
        known = dict(zip(sites.texts("Code", "SiteCode"), sites.optional(*names), strict=True))
        return np.array([known.get(code, np.nan) for code in sheet.texts("SiteCode")], float)

    def series(name: str) -> Series:
        lon = of_site("Longitude")
        dates = sheet.dates("Date", "FactDate", pattern=sheet.american_pattern("Date", "FactDate", file=file))
        status = sheet.texts(*fields(name, "Status", "StatusFlag"), default="")
        columns = {
            "value": sheet.numbers(*fields(name, *_VALUE)),
            "error": sheet.optional(*fields(name, "Unc", "Uncertainty")),
            "lat": of_site("Latitude"),
            "lon": lon,
            "site": sheet.texts("SiteCode"),
            **local_days(dates, np.full(len(sheet), np.nan), lon, file),
        }
        invalid = np.array([bool(re.fullmatch(r"[IM]\d", flag.upper())) for flag in status], bool)
        own = parameters == name if long else None
        return Series(columns, units[name], flagged={"flagged invalid": invalid}, own_rows=own)

    units = {name: units_of(name) for name in prefixes}
    return Contents(units, series, {f"{name}:{suffix}": name for name in units for suffix in _VALUE if not long})


IMPROVE_TEXT = text_format("IMPROVE (FED export)", _recognise, _open)
