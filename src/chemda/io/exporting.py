"""Writing the valid observations of any file as our table or our retrieval file."""

import csv
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.constants import MOLAR_MASSES
from chemda.errors import InputError, located
from chemda.io.amounts import in_units
from chemda.io.formats import Reading
from chemda.io.results import claim, write_together
from chemda.io.retrievals import stored
from chemda.io.retrievals.joining import _in_units as retrievals_in_units
from chemda.io.spreadsheets.formulas import guarded
from chemda.io.spreadsheets.headings import COLUMNS
from chemda.notes import Notes


def check_destination(source: Path, out: Path, force: bool) -> None:
    if out.suffix.lower() not in (".csv", ".nc"):
        raise InputError(f"{out}: end the name in .csv for a table, or in .nc for a retrieval file")
    if out.is_dir() or (out.exists() and source.exists() and out.samefile(source)):
        raise InputError(f"{out} is a folder or the input itself; choose another name")
    claim(out.parent, [out.name], force)


def export(
    reading: Reading, source: Path, out: Path, units: str | None, species: str | None, notes: Notes
) -> tuple[int, Counter[str]]:
    """Write the valid observations; return how many there were, and the counts of the others."""
    data, rejected = reading[0], reading[1].copy()
    with located(source):
        if out.suffix.lower() == ".nc":
            data = _as_retrievals(data, units)
        else:
            data = valid_only(_as_rows(data, notes), "missing value", rejected)
            if units and units != data.attrs["units"]:
                if not data.attrs["units"]:
                    raise InputError("it gives no units to convert from; state them with --file-units")
                molar_mass = MOLAR_MASSES.get((species or data.attrs.get("species", "")).upper())
                data = valid_only(in_units(data, units, molar_mass), "missing pressure or temperature", rejected)
        if not data.sizes["observation"]:
            reasons = ", ".join(f"{reason}: {count:,}" for reason, count in (+rejected).items()) or "it has no rows"
            raise InputError(f"no value is valid ({reasons}); choose another variable or file")
    write = stored.write if out.suffix.lower() == ".nc" else _write_table
    write_together(out.parent, {out.name: lambda draft: write(data, draft)})
    return data.sizes["observation"], +rejected


def valid_only(data: xr.Dataset, reason: str, rejected: Counter[str]) -> xr.Dataset:
    """Drop the observations that have no value, and count them under this reason."""
    valid = np.isfinite(data["value"].values).any(axis=tuple(range(1, data["value"].ndim)))
    rejected[reason] += int(np.sum(~valid))
    return data.isel(observation=valid)


def _as_retrievals(data: xr.Dataset, units: str | None) -> xr.Dataset:
    if "retrieval" not in data.attrs:
        raise InputError("it holds no retrievals, so write a table: end the output's name in .csv")
    return retrievals_in_units(data, units).assign_attrs(units=units) if units else data


def _as_rows(data: xr.Dataset, notes: Notes) -> xr.Dataset:
    """Flatten retrievals to a row for each column, or for each level of a profile."""
    kind = data.attrs.get("retrieval")
    if kind:
        notes.warn("A table has no place for an averaging kernel or prior, so any is lost. Write .nc to keep them.")
    if kind == "column":
        notes.warn('The values are columns: a case that reads the table needs operator = "column".')
        return data[[name for name in COLUMNS if name in data and data[name].ndim == 1]]
    if kind != "profile":
        return data
    levels = np.isfinite(data["value"].values)
    columns = {name: data[name].broadcast_like(data["value"]).values[levels] for name in COLUMNS if name in data}
    return xr.Dataset({name: ("observation", values) for name, values in columns.items()}, attrs=data.attrs)


def _write_table(data: xr.Dataset, path: Path) -> None:
    if data.attrs["units"]:
        data = data.assign(units=("observation", np.full(data.sizes["observation"], data.attrs["units"], object)))
    columns = {name: _texts(name, data[name].values) for name in COLUMNS if name in data}
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))


def _texts(name: str, values: np.ndarray) -> list[str]:
    if values.dtype.kind == "M":
        known = ~np.isnat(values)
        unit = next(unit for unit in ("s", "ms", "us", "ns") if (values.astype(f"M8[{unit}]") == values)[known].all())
        return np.where(known, np.char.add(values.astype(f"M8[{unit}]").astype(str), "Z"), "").tolist()
    if name in ("site", "units"):
        return [guarded(text) if isinstance(text, str) else "" for text in values.tolist()]
    if name == "pressure":
        values = np.round(values / 100, 13)  # the division leaves a stray last digit
    return ["" if np.isnan(number) else repr(number) for number in values.tolist()]
