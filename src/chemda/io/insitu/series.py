"""What the in-situ readers share: choosing a quantity, and screening its rows into a set."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from chemda.arrays import Booleans
from chemda.constants import MOLAR_MASSES
from chemda.errors import InputError, suggest
from chemda.io.formats import Format, Reading, Request
from chemda.io.netcdf import is_netcdf
from chemda.io.table import LIMITS
from chemda.io.text import head, read_text
from chemda.io.units import Amount, is_amount
from chemda.notes import Notes

_GAS_NAMES = {
    "ozone": "O3",
    "methane": "CH4",
    "ammonia": "NH3",
    "ethane": "C2H6",
    "formaldehyde": "HCHO",
    "ch2o": "HCHO",
    "carbon monoxide": "CO",
    "carbon dioxide": "CO2",
    "nitric oxide": "NO",
    "nitrous oxide": "N2O",
    "nitrogen dioxide": "NO2",
    "sulfur dioxide": "SO2",
} | {formula.lower(): formula for formula in MOLAR_MASSES}
_ABOUT_A_VALUE = re.compile(r"unc(ert|\b|_)|err|sigma|prec|st_?dev|_sd\b|_std\b|flag|lod\b|_dl(\b|_)", re.IGNORECASE)
_MOST_LISTED = 12


class InSituFile:
    """A provider's file, with what the user says of it and the means to tell the user of it."""

    def __init__(self, path: Path, request: Request, notes: Notes) -> None:
        self.path, self.name, self._notes = path, path.name, notes
        self.names, self.time_format = request.names, request.notation.time_format
        self.warn, self.assume = notes.warn, notes.assume

    @classmethod
    def unheard(cls, path: Path) -> "InSituFile":
        """Return a file that is only looked into, so that its notes go nowhere."""
        return cls(path, Request(), Notes())

    def lines(self) -> list[str]:
        return read_text(self.path, self._notes).split("\n")


@dataclass(frozen=True)
class Series:
    """One quantity, over every row of its file."""

    columns: Mapping[str, ArrayLike | None]  # those of a set; one value stands for all rows, and None for no column
    units: str
    unusable: Mapping[str, Booleans] = field(default_factory=dict)  # rows that never count, by reason
    flagged: Mapping[str, Booleans] = field(default_factory=dict)  # rows that the provider's flags reject
    own_rows: Booleans | None = None  # where other rows hold other quantities


@dataclass(frozen=True)
class Contents:
    """An opened file."""

    units: dict[str, str]  # of each quantity, by the file's name for it
    series: Callable[[str], Series]
    aliases: Mapping[str, str] = field(default_factory=dict)  # further names of those quantities
    default: str | None = None  # the obvious one among several


def text_format(name: str, recognise: Callable[[str], object], opened: Callable[[InSituFile], Contents]) -> Format:
    """Make a format of the reader of a text file, which it recognises by the text at its start."""
    return insitu_format(name, lambda path: bool(recognise(head(path))), opened)


def insitu_format(name: str, recognise: Callable[[Path], bool], opened: Callable[[InSituFile], Contents]) -> Format:
    def variables(path: Path) -> dict[str, str]:
        with _in_file(path):
            return opened(InSituFile.unheard(path)).units

    def read(path: Path, request: Request, notes: Notes) -> Reading:
        with _in_file(path):
            contents = opened(InSituFile(path, request, notes))
            variable = _choose(contents, request)
            data, rejected = _screen(contents.series(variable), request.flags, path, notes)
        if data.attrs["rows"] - 1 in data["row"].values[-1:] and _ends_in_a_digit(path):
            notes.warn(f"{path.name} stops without ending its last line; if it was cut short, that row may be wrong.")
        names = [variable, *(alias for alias, own in contents.aliases.items() if own == variable)]
        species = next(filter(None, map(gas_of, names)), None)
        return data.assign_attrs({"variable": variable} | ({"species": species} if species else {})), rejected

    return Format(name, recognise, variables, read)


@contextmanager
def _in_file(path: Path) -> Iterator[None]:
    """Name the file once, though the netCDF functions name it too."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _ends_in_a_digit(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read().isdigit() and not is_netcdf(path)


def gas_of(name: str) -> str | None:
    """Return the known gas with which a name such as 'O3_CL' or 'Ozone partial pressure' begins."""
    words = re.sub(r"[\W_]+", " ", name.lower()) + " "
    return next((formula for word, formula in _GAS_NAMES.items() if words.startswith(word + " ")), None)


def find_name(wanted: str, names: Mapping[str, object]) -> str | None:
    """Return the exact name, or else the only one that differs from it by letter case."""
    alike = [name for name in names if name.lower() == wanted.lower()]
    return wanted if wanted in names else alike[0] if len(alike) == 1 else None


def _choose(contents: Contents, request: Request) -> str:
    if not contents.units:
        raise InputError("it has a header but no measurements; check that the file is whole")
    names = dict(contents.aliases) | {name: name for name in contents.units}
    named = request.variable or request.names.get("value")
    wanted = named or request.species
    if wanted and (name := find_name(wanted, names)):
        return names[name]
    candidates = [name for name, units in contents.units.items() if wanted and _measures(name, units, wanted)]
    if contents.default and contents.default in candidates:
        return contents.default
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise InputError(f"several variables hold {wanted}: {_listed(candidates)}. Name one as the variable.")
    if named:
        advice = suggest(named, names)
        advice = advice if len(advice) < 300 else "`chemda inspect` lists them."
        raise InputError(f"there is no variable '{named}'. {advice}")
    # A tracer of any name may stand for the obvious quantity, but a known gas must be the one measured.
    if (contents.default or len(contents.units) == 1) and (wanted or "").lower() not in _GAS_NAMES:
        return contents.default or next(iter(contents.units))
    gases = dict.fromkeys(filter(None, map(gas_of, names)))
    held = " and ".join(gases) or "other quantities"
    lack = f"it holds {held}, not {wanted}" if wanted else "it holds several quantities"
    raise InputError(f"{lack}. Name one of these as the variable: {_listed(list(contents.units))}.")


def _measures(name: str, units: str, species: str) -> bool:
    gas = _GAS_NAMES.get(species.lower())
    named = gas_of(name) == gas if gas else re.match(rf"{re.escape(species)}f?(?![^\W_])", name, re.IGNORECASE)
    column = is_amount(units) and Amount.of(units).per == "area"
    return bool(named) and not column and not _ABOUT_A_VALUE.search(name)


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more, which `chemda inspect` lists" * (len(names) > _MOST_LISTED)
    return ", ".join(names[:_MOST_LISTED]) + more


def _screen(series: Series, flags: bool, path: Path, notes: Notes) -> Reading:
    value = np.asarray(series.columns["value"])
    if not len(value):
        raise InputError("it has a header but no data; check that the file is whole")
    kept = np.ones(len(value), bool) if series.own_rows is None else series.own_rows.copy()
    rejected: Counter[str] = Counter()
    reasons = {**series.unusable, "missing value": ~np.isfinite(value), **(series.flagged if flags else {})}
    for reason, rows in reasons.items():
        rejected[reason] = int(np.sum(rows & kept))
        kept &= ~rows
    columns = {"row": np.flatnonzero(kept)}
    for name, given in series.columns.items():
        if given is None:
            continue
        values = np.broadcast_to(np.asarray(given, object if name == "site" else None), value.shape)[kept]
        if name in LIMITS and (wrong := (values < LIMITS[name][0]) | (values > LIMITS[name][1])).any():
            notes.warn(f"{path.name}: {wrong.sum():,} impossible values of {name} were taken as missing.")
            values = np.where(wrong, np.nan, values)
        if name in ("value", "time", "lat", "lon", "site") or not np.isnan(values).all():
            columns[name] = np.where(values > 180, values - 360, values) if name == "lon" else values
    variables = {name: ("observation", values) for name, values in columns.items()}
    return xr.Dataset(variables, attrs={"units": series.units, "rows": len(value)}), +rejected
