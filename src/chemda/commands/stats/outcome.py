"""What each command of `chemda stats` hands back."""

import glob
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.errors import InputError

Row = dict[str, str | float]
"""One row of a table in the summary, by heading."""


@dataclass(frozen=True, eq=False)
class StatsResult:
    dataset: xr.Dataset  # for statistics.nc, from which the report is drawn
    answer: list[str]  # the result in sentences
    caution: str  # what the method takes for granted
    names: list[str]  # of the variables or sets
    tables: dict[str, list[Row]] = field(default_factory=dict)  # rows by heading


def rows_of(columns: Mapping[str, Iterable[str | float]]) -> list[Row]:
    """Turn a table's columns, by heading, into its rows."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def span(values: Floats, form: str = ".3g") -> str:
    """Spell the range of some values, or their one value if its ends look alike."""
    return " to ".join(dict.fromkeys(format(each, form) for each in (np.nanmin(values), np.nanmax(values))))


def plain(value: object) -> object:
    """Convert a value for JSON, which has neither NumPy's types nor NaN."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def files_of(patterns: Sequence[str]) -> list[Path]:
    """List each file once, from names and from patterns that the shell has left alone."""
    found: dict[Path, Path] = {}
    for pattern in patterns:
        path = Path(pattern).expanduser()
        if path.is_dir():
            raise InputError(f"{pattern} is a folder; name its files, as in '{path / '*.nc'}'")
        paths = [path] if path.is_file() else [Path(name) for name in sorted(glob.glob(str(path), recursive=True))]  # noqa: PTH207
        if not (paths := [each for each in paths if each.is_file()]):
            raise InputError(f"no file matches '{pattern}'; check the path")
        found |= {each.resolve(): each for each in paths}
    return list(found.values())
