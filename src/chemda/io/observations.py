"""Observations from any file that we read, joined into one set.

A set is a dataset along `observation`, with the columns of our table as far as they apply, and perhaps the air's
`temperature` (K). `row` is where each stood before any screening. The attribute `rows` counts those places, and
`units` and perhaps `species` describe the values. Retrievals are laid out as `retrievals/convention.py` says.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chemda.errors import InputError, located, suggest
from chemda.io import netcdf
from chemda.io.extras import with_extras
from chemda.io.formats import Format, Reading, Request
from chemda.io.insitu.networks import FREELY_NAMED, IN_SITU
from chemda.io.retrievals import mapped
from chemda.io.retrievals.joining import join
from chemda.io.retrievals.products import PRODUCTS
from chemda.io.spreadsheets.headings import COLUMNS, TIME_PARTS
from chemda.io.spreadsheets.notation import Notation
from chemda.io.table import read_table
from chemda.io.units import amount_factor, factor, is_known, without_standard
from chemda.io.variable import read_variable, series_in
from chemda.notes import Notes
from chemda.printable import one_line


def read_observations(
    paths: Sequence[Path],
    notes: Notes,
    *,
    variable: str | None = None,
    species: str | None = None,
    units: str | None = None,
    kernel: bool = True,
    flags: bool | None = None,
    min_quality: float | None = None,
    names: Mapping[str, str] | None = None,
    time_bounds: bool = True,
    planned: bool = False,
    extras: Collection[str] = (),
    **spelling: Any,
) -> Reading:
    """Read files into one set of observations; return it, and the counts of what was left out.

    Tables and plain netCDF variables keep every row. Unless `flags` is given, a one-dimensional netCDF `variable` is
    read plainly, whatever product it is part of. A `planned` table needs no values; zeros stand for any that it lacks.
    For `extras`, see that module. The other keywords are the fields of `Notation`.
    """
    notation = Notation(**spelling)
    request = Request(variable, species, notation, kernel, flags is not False, min_quality, names or {})
    rejected: Counter[str] = Counter()
    parts = []
    for path in paths:
        if provider := _provider(path, request, flags is None, notes):
            part, counts = provider.read(path, request, notes)
            rejected.update(counts)
        else:
            part = _read_plainly(path, request, time_bounds, notes, planned, extras)
        if notation.for_tables and (provider or netcdf.is_netcdf(path)):
            notes.warn(f"{path.name} is not a plain table, so it was read without {' and '.join(notation.for_tables)}.")
        if "site" in part and part["site"].dtype.kind in "OU":
            which, sites = pd.factorize(part["site"].values, use_na_sentinel=False)
            part["site"] = part["site"].copy(data=np.array([one_line(str(site)) for site in sites], object)[which])
        parts.append(with_extras(part, path, extras))
    if len({part.attrs.get("retrieval") for part in parts}) > 1:
        raise InputError("the files mix retrievals with other kinds of observation; make a set for each")
    if "retrieval" not in parts[0].attrs:
        return _join_rows(paths, parts, units, notes), rejected
    joined, counts = join(paths, parts, notes)
    if units:
        with located(paths[0]):
            _require_same_units(joined.attrs["units"], units, paths[0], notes)
    return joined.assign_attrs(units=units or joined.attrs["units"]), rejected + counts


def format_of(path: Path) -> Format | None:
    """Recognise a provider's format from a file's content."""
    with located(path):
        if not path.is_file():
            raise InputError("there is no such file; check the path")
        if not path.stat().st_size:
            raise InputError("the file is empty; copy or download it again")
    return next((each for each in (*IN_SITU, *PRODUCTS) if each.recognise(path)), None)


def _provider(path: Path, request: Request, plain_variables: bool, notes: Notes) -> Format | None:
    provider = format_of(path)
    if mapped.applies(request.names):
        return mapped.MAPPED
    if provider and set(request.names) - {"value"} and provider not in FREELY_NAMED:
        notes.warn(f"{path.name} ({provider.name}) was read through `names` alone, without its provider's flags.")
        return None
    name = request.variable or request.names.get("value")
    if provider and plain_variables and name and netcdf.is_netcdf(path) and name in series_in(path):
        notes.warn(
            f"'{name}' was read from {path.name} as a plain variable. To read the file as {provider.name}, with its "
            "flags and any averaging kernel, set flags = true or remove `variable`."
        )
        return None
    return provider


def _read_plainly(
    path: Path, request: Request, time_bounds: bool, notes: Notes, planned: bool, extras: Collection[str]
) -> xr.Dataset:
    if unknown := min(set(request.names) - {*COLUMNS, *TIME_PARTS}, default=None):
        raise InputError(f"names.{unknown} is not one of our columns. {suggest(unknown, (*COLUMNS, *TIME_PARTS))}")
    name = request.variable or request.names.get("value")
    if not netcdf.is_netcdf(path):
        names = {**request.names, **({"value": name} if name else {})}
        data = read_table(path, notes, request.notation, names, planned, extras)
    elif name:
        data = read_variable(path, name, request.names, time_bounds)
    else:
        raise InputError(
            f"{path} is not a product that chemda recognises. If it holds observations along one dimension, name "
            "their `variable`; for another retrieval, give its `names`. `chemda inspect` shows what it holds."
        )
    rows = data.sizes["observation"]
    return data.assign(row=("observation", np.arange(rows))).assign_attrs(rows=rows)


def _join_rows(paths: Sequence[Path], parts: list[xr.Dataset], units: str | None, notes: Notes) -> xr.Dataset:
    common = units or next((part.attrs["units"] for part in parts if part.attrs["units"]), "")
    if len(species := {part.attrs["species"] for part in parts if "species" in part.attrs}) > 1:
        raise InputError(f"the files hold {' and '.join(sorted(species))}; make a set for each")
    rows = 0
    for path, part in zip(paths, parts, strict=True):
        part["row"] = part["row"] + rows
        rows += part.attrs["rows"]
        with located(path):
            own = part.attrs["units"]
            if units:
                _require_same_units(own, units, path, notes)
            elif own:
                for name in {"value", "error"} & set(part):
                    part[name] = part[name] * amount_factor(own, common)
            elif common and part["value"].notnull().any():
                raise InputError("this file gives no units, though others do; add them")
    joined = xr.concat(parts, "observation", data_vars="all", join="outer") if len(parts) > 1 else parts[0]
    return joined.assign_attrs(units=common, rows=rows)


def _require_same_units(own: str, declared: str, path: Path, notes: Notes) -> None:
    """Refuse declared units that contradict the file's.

    The case may supply units that the file lacks or garbles, and a standard volume, but not contradict it.
    """
    if own in ("", declared):
        return
    standard = declared != without_standard(declared)
    if own == "1" or not is_known(own) or (standard and without_standard(own) == without_standard(declared)):
        notes.assume(f"{path.name} was read in '{declared}', though it says '{own}'.")
    # CF writes ppb as 1e-9, which does not say what kind of ratio it is.
    elif not np.isclose((factor if re.fullmatch(r"[\d.eE-]+", own) else amount_factor)(own, declared), 1):
        raise InputError(f"the file's units are '{own}', but the case says '{declared}'; remove one of them")
