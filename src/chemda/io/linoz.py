"""LINOZ tables as McLinden, Prather and others distribute them."""

import re
from pathlib import Path

import numpy as np

from chemda.chemistry.linoz import Coefficients, LinozTable
from chemda.errors import InputError, located
from chemda.io.text import read_text
from chemda.notes import Notes

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_LATITUDES = np.arange(-85.0, 90, 10)
_ALTITUDES = np.arange(10.0, 60, 2)  # z* = 16 km × log10(1000 hPa / pressure)
_MOST_BYTES = 5_000_000
_HEADING = re.compile(rf"\s*({'|'.join(_MONTHS)})\s+(-?\d{{1,2}})\s", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?\d?\.\d{1,20}[ED][-+]\d\d", re.IGNORECASE)  # they touch, so the exponent has two digits


def is_linoz(start: str) -> bool:
    return any(_HEADING.match(line) and _NUMBER.search(line) for line in start.split("\n", 20)[:20])


def read_linoz(path: Path, notes: Notes) -> LinozTable:
    """Read seven tables, each of 12 months, 18 latitudes and 25 levels."""
    labels = [(month, int(lat)) for _ in Coefficients._fields for month in _MONTHS for lat in _LATITUDES]
    profiles: list[tuple[int, tuple[str, int], list[float]]] = []
    with located(path):
        for number, line in enumerate(read_text(path, notes, _MOST_BYTES).split("\n"), 1):
            if heading := _HEADING.match(line):
                profiles.append((number, (heading[1].upper(), int(heading[2])), []))
            if profiles:
                profiles[-1][2].extend(float(text.upper().replace("D", "E")) for text in _NUMBER.findall(line))
        for (number, label, values), expected in zip(profiles, labels, strict=False):
            if label != expected or len(values) != len(_ALTITUDES):
                raise InputError(
                    f"line {number}: expected {len(_ALTITUDES)} values for {expected[0]} at {expected[1]}°N"
                )
        if len(profiles) != len(labels):
            raise InputError(
                f"it has {len(profiles):,} profiles, where the seven LINOZ tables for ozone have {len(labels):,}"
            )
        tables = Coefficients(*np.reshape([values for _, _, values in profiles], (7, 12, len(_LATITUDES), -1)))
        if not (tables.ozone.max() < 1e-4 and tables.temperature.min() > 100 and tables.column.min() >= 0):
            raise InputError("its first three tables are not a mole fraction of ozone, a temperature and a column")
    return LinozTable(_LATITUDES, 1e5 * 10 ** (-_ALTITUDES / 16), tables)
