"""Our observation table: a CSV with one observation in each row."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.errors import InputError, located
from chemda.io.spreadsheets.formulas import unguarded
from chemda.io.spreadsheets.headings import COLUMNS, TIME_PARTS, find_columns
from chemda.io.spreadsheets.notation import USUAL, Notation
from chemda.io.spreadsheets.numbers import MISSING, has_decimal_comma, parse_numbers, plain_degrees, stray_fill
from chemda.io.spreadsheets.rows import TableRows, split_rows
from chemda.io.spreadsheets.times import table_times
from chemda.io.text import read_text
from chemda.io.units import amount_factor, factor
from chemda.notes import Notes
from chemda.printable import one_line

_Columns = dict[str, np.ndarray]

_LEVEL_UNITS = {"pressure": ("hPa", "Pa"), "height": ("m", "m"), "altitude": ("m", "m")}  # in the file, in memory
_DATUMS = {"height": r"\s*a\.?g\.?l\.?$", "altitude": r"\s*a\.?m?\.?s\.?l\.?$"}
_DEGREES = r"(°|(decimal )?deg(rees?)?|grad|degrés?|wgs ?84)?[ _]?"
_HEMISPHERES = {"lat": ("NS", "(n|north)?"), "lon": ("EW", "(e|east)?")}
_REMEDY = "correct it, leave the cell empty, or list it in `missing`"
EXTRA = "extra_"  # before the names of further columns, so that none is taken for one with a meaning
LIMITS = {
    "lat": (-90, 90, "latitudes lie between -90 and 90; are lat and lon swapped?"),
    "lon": (-360, 360, "longitudes lie between -180 and 360"),
    "pressure": (0, 115_000, "pressure must be in hPa, from 0 to 1150"),
    "height": (0, np.inf, "a height above the ground cannot be negative"),
    "error": (0, np.inf, "a standard deviation cannot be negative"),
}


def read_table(
    path: Path,
    notes: Notes,
    notation: Notation = USUAL,
    names: Mapping[str, str] | None = None,
    planned: bool = False,
    extras: Collection[str] = (),
    alike: Collection[str] = (),
    labels: Collection[str] = (),
) -> xr.Dataset:
    """Read every row of a table, along `observation`. Pressure is in Pa, and values share the first row's units.

    `names` gives the file's heading for any of our columns. `extras` are other numbers to keep, if it has them.
    Those of them that are `alike` hold the same quantity as the values, and are brought to their units.
    `labels` are other columns of text to keep.
    """
    as_written = ("site", *labels)
    with located(path):
        rows = split_rows(read_text(path, notes), names or {}, planned, path.name, notes)
        found, lines = find_columns(rows.headings, names or {}, [*extras, *labels]), rows.lines
        units = {name: given for name, (index, own) in found.items() if (given := own or rows.units[index])}
        missing = MISSING | {text.strip().lower() for text in notation.missing}
        cells = {
            name: [row[index] if name in as_written or row[index].lower() not in missing else "" for row in rows.cells]
            for name, (index, _) in found.items()
        }
        times, used = table_times(cells, units, rows, notation, notes)
        texts = ("time", "end", "units", *as_written, *(part for part in TIME_PARTS if part not in extras))
        numeric = {name: column for name, column in cells.items() if name not in texts}
        delimiter = rows.delimiter * (len(rows.headings) > 1)
        comma = notation.decimal == "," if notation.decimal else has_decimal_comma(numeric, lines, delimiter, True)
        columns: _Columns = dict(times)
        for name, column in numeric.items():
            with located(f"column '{name}'"):
                numbers = _numbers(name, column, rows, comma, notation, notes)
                columns[name] = numbers * _scale(name, units.get(name))
        columns |= {name: _labels(cells[name], "") for name in as_written if name in cells}
        if planned:
            columns["value"] = np.nan_to_num(columns.get("value", np.zeros(len(lines))))
        common = _unify_units(columns, cells.get("units"), units, lines, {"error", *alike})
        check_ranges(columns, lambda row: f"line {lines[row]}")
    taken = {index for name, (index, _) in found.items() if name in (*used, *columns, "units")}
    if unused := [heading for index, heading in enumerate(rows.headings) if heading and index not in taken]:
        notes.warn(f"{path.name}: these columns are not used: {', '.join(unused)}.")
    variables = {name if name in COLUMNS else EXTRA + name: ("observation", one) for name, one in columns.items()}
    return xr.Dataset(variables, attrs={"units": common})


def _labels(texts: list[str], default: str) -> np.ndarray:
    """Tidy a column of labels, so that an accent is the same whether it is stored with its letter or after it."""
    plain = {text: unguarded(one_line(unicodedata.normalize("NFC", text))) or default for text in set(texts)}
    return np.array([plain[text] for text in texts], object)


def _numbers(name: str, texts: list[str], rows: TableRows, comma: bool, notation: Notation, notes: Notes) -> Floats:
    lines, label = rows.lines, rows.label
    if name in _HEMISPHERES and re.search(r"[^-+.,\d]", "".join(texts)):
        texts = [text and plain_degrees(text, _HEMISPHERES[name][0], comma) for text in texts]
    below = np.array([name == "value" and text.startswith("<") for text in texts], bool)
    if below.any():
        if not notation.below_limit:
            raise InputError(
                f"line {lines[below.argmax()]}: '{texts[below.argmax()]:.40}' is below a detection limit. Set "
                'below_limit = "half" to take half of the limit, or "omit" to leave such values out.'
            )
        half = notation.below_limit == "half"
        texts = [text[1:].strip() * half if low else text for text, low in zip(texts, below, strict=True)]
        fate = "were taken as half of it" if half else "were left out, which biases the rest high"
        notes.warn(f"{label}: {below.sum():,} values below a detection limit {fate}.")
    numbers = parse_numbers(texts, lines, comma, _REMEDY) * np.where(below, 0.5, 1)
    listed = [one.strip().replace(",", ".") for one in notation.missing]
    marks = [float(one) for one in listed if re.fullmatch(r"[-+]?\d+(\.\d+)?(e[-+]?\d+)?", one)]
    numbers[np.isin(numbers, marks)] = np.nan
    if name not in ("lat", "lon", *_LEVEL_UNITS) and (fill := stray_fill(numbers)) is not None:
        notes.warn(f"{label}: {fill:g} in '{name}' is read as a number. If it marks a gap, set missing = [{fill:g}].")
    return numbers


def _scale(name: str, units: str | None) -> float:
    """Return the factor that takes a column of positions or levels from the units in its heading to ours."""
    if name in _HEMISPHERES and not re.fullmatch(_DEGREES + _HEMISPHERES[name][1], units or "", re.IGNORECASE):
        raise InputError(f"positions must be in degrees north and east, not '{units}'")
    if name not in _LEVEL_UNITS:
        return 1.0
    usual, target = _LEVEL_UNITS[name]
    return factor(re.sub(_DATUMS.get(name, "$"), "", (units or usual)[:200], flags=re.IGNORECASE), target)


def _unify_units(
    columns: _Columns, cells: list[str] | None, heading_units: dict[str, str], lines: list[int], alike: set[str]
) -> str:
    heading, valid = heading_units.get("value", ""), np.isfinite(columns["value"])
    spelled = _labels(cells or [""] * len(lines), heading)
    common = heading or next((units for units in (*spelled[valid], *spelled) if units), "")
    for units in dict.fromkeys(spelled[valid & (spelled != common)]):
        rows = spelled == units
        with located(f"line {lines[(rows & valid).argmax()]}"):
            if not units:
                raise InputError("the units are missing, though other rows have them; fill them in")
            scale = amount_factor(units, common)
            if heading and not np.isclose(scale, 1):
                raise InputError(f"the units are '{units}', but the heading says '{heading}'; remove one of them")
            for name in {"value", *alike} & (set(columns) - set(heading_units)):
                columns[name][rows] *= scale
    for name in sorted(alike & set(heading_units)):
        with located(f"column '{name}'"):
            if name == "error" and heading_units[name] == "%":
                columns[name] *= np.abs(columns["value"]) / 100
            elif not common:
                raise InputError("it has units and the values have none; give theirs too, as in 'value (ppb)'")
            else:
                columns[name] *= amount_factor(heading_units[name], common)
    return one_line(common)


def check_ranges(columns: _Columns, place: Callable[[int], str]) -> None:
    """Refuse impossible values. `place` names a row in the file's own terms."""
    for name, (low, high, rule) in LIMITS.items():
        if name in columns and (wrong := (columns[name] < low) | (columns[name] > high)).any():
            value = columns[name][wrong][0] / (100 if name == "pressure" else 1)
            raise InputError(f"{place(int(wrong.argmax()))}: {name} is {value:g}, but {rule}")
    if {"time", "end"} <= set(columns) and (wrong := columns["end"] < columns["time"]).any():
        raise InputError(f"{place(int(wrong.argmax()))}: the end is before the time; time is when an average starts")
