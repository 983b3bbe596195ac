"""What a file is, what it holds, and what a case needs in order to use it."""

from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from chemda.errors import InputError
from chemda.io import netcdf, wrf
from chemda.io.exporting import valid_only
from chemda.io.formats import Format, Reading
from chemda.io.insitu.series import gas_of
from chemda.io.observations import format_of, read_observations
from chemda.io.purposes import label_of, purpose_of_netcdf, purpose_of_text, quoted
from chemda.io.results import RESULT
from chemda.io.spreadsheets.headings import COLUMNS
from chemda.io.spreadsheets.notation import Notation
from chemda.io.statistics import STATISTICS
from chemda.io.toml import toml_value
from chemda.io.units import Amount, factor, is_amount
from chemda.io.variable import series_in
from chemda.notes import Notes
from chemda.tables import Json


def inspect_file(path: Path, **options: object) -> Json:
    """Describe what a file is, what it holds, and what a case needs to use it.

    `options` are those of `read_observations`. Where a file has many quantities and none is named, one is shown.
    """
    notes, path = Notes(), _file_in(path) if path.is_dir() else path
    provider = format_of(path)
    asked = options.get("variable") or options.get("names")
    if not (provider or netcdf.is_netcdf(path)) and (found := purpose_of_text(path, notes)):
        kind, variables, case = found
        findings = {"kind": kind, "format": "text", "variables": variables, "ranges": {}, "case": "\n".join(case)}
    elif provider or asked or not netcdf.is_netcdf(path):
        findings = _observations(path, provider, options, notes)
    else:
        findings = _netcdf(path)
    return {"file": str(path), **findings, "warnings": notes.warnings, "assumptions": notes.assumptions}


def _file_in(folder: Path) -> Path:
    for name in (STATISTICS, RESULT):
        if (folder / name).is_file():
            return folder / name
    raise InputError(f"{folder} is a folder without a result; name one of its files")


def _observations(path: Path, provider: Format | None, options: Json, notes: Notes) -> Json:
    variables = provider.variables(path) if provider else {}
    (data, rejected), options = _read_something(path, variables, options, notes)
    data = valid_only(data, "missing value", rejected)
    plain = "netCDF variable" if netcdf.is_netcdf(path) else "table"
    shown = data.attrs.get("variable") or options.get("variable") or data.attrs.get("species", "value")
    retrieval = data.attrs.get("retrieval")
    findings = {
        "kind": f"{retrieval} retrievals" if retrieval else "observations",
        "format": provider.name if provider else data.attrs.get("product", plain),
        "variables": variables or {shown: data.attrs["units"]},
        "variable": shown,
        "species": data.attrs.get("species"),
        "units": data.attrs["units"],
        "rows": data.attrs.get("rows", data.sizes["observation"] + rejected.total()),
        "valid": data.sizes["observation"],
        "rejected": dict(+rejected),
        "holds": [str(name) for name in data.data_vars if name != "row"],
        "ranges": _ranges({name: data[name].values for name in COLUMNS if name in data and name != "site"}),
        "case": _case_for_observations(path, data, provider, options),
    }
    if "site" in data:
        findings["sites"] = sorted({str(site) for site in data["site"].values} - {""})
    if retrieval:
        findings["dimensions"] = {str(name): size for name, size in data.sizes.items()}
    return findings


def _read_something(path: Path, variables: dict[str, str], options: Json, notes: Notes) -> tuple[Reading, Json]:
    """Read a file with the user's options, or else with those that show most of it; return the reading and options."""
    attempts: list[Json] = [{}, {"kernel": False}] if variables else [{}]
    if variables and not options.get("variable"):
        kinds = {name: Amount.of(units).per for name, units in variables.items() if is_amount(units)}
        amounts = [name for name, per in kinds.items() if per not in ("area", "pressure")]
        attempts.append({"variable": min(amounts or variables, key=lambda name: gas_of(name) is None)})
    failures = []
    for attempt in attempts:
        try:
            reading = read_observations([path], notes, flags=True, **options | attempt)
        except InputError as error:
            failures.append(error)
            continue
        if "kernel" in attempt:
            notes.warn(str(failures[0]))
        return reading, options | attempt
    raise failures[-1]


def _case_for_observations(path: Path, data: xr.Dataset, provider: Format | None, options: Json) -> str:
    units, variable = data.attrs["units"], options.get("variable")
    known = is_amount(units)
    species = quoted(data.attrs["species"]) if "species" in data.attrs else '"NAME"  # as under [species]'
    lines = [f"[observations.{label_of(path)}]", f"file = {quoted(path)}", f"species = {species}"]
    if variable:
        lines.append(f"variable = {quoted(variable)}")
        lines += ["flags = true"] * bool(provider and netcdf.is_netcdf(path) and variable in series_in(path))
    if names := options.get("names"):
        lines.append(f"names = {toml_value(dict(names))}")
    lines += [f"{key.name} = {toml_value(options[key.name])}" for key in fields(Notation) if options.get(key.name)]
    lines += ["kernel = false"] * (options.get("kernel") is False)
    lines += ['# units = "..."  # needed: the file gives none that are an amount of a species'] * (not known)
    lines += ['operator = "column"'] * (known and Amount.of(units).per == "area" and "retrieval" not in data.attrs)
    why = "added to the file's own" if "error" in data else "the file gives none"
    return "\n".join([*lines, f"error = {{ relative = 0.1 }}  # choose yours; {why}"])


def _netcdf(path: Path) -> Json:
    with netcdf.LOCK, netcdf.open_dataset(path) as dataset, netcdf.reading(path), netCDF4.Dataset(path) as root:
        kind, case = purpose_of_netcdf(dataset, path)
        axes = _axes(dataset) | ({"time": wrf.times_of(dataset)} if kind.startswith("meteorology from WRF") else {})
        return {
            "kind": kind,
            "format": "netCDF",
            "variables": {name: str(getattr(each, "units", "")) for name, each in netcdf.variables_in(root).items()},
            "dimensions": {str(name): size for name, size in dataset.sizes.items()},
            "ranges": _ranges(axes),
            "case": "\n".join(case),
        }


def _axes(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    axes: dict[str, np.ndarray] = {}
    for name in sorted(dataset.variables, key=lambda name: name not in dataset.coords):
        variable = dataset[name]
        axis = netcdf.axis_of(variable)
        is_axis = variable.dtype.kind in "fiu" and (axis != "pressure" or name in dataset.coords)
        if axis and axis not in axes and is_axis:
            with suppress(InputError):  # the rest of the file is still worth showing
                scale = factor(netcdf.units_of(variable), "Pa") if axis == "pressure" else 1
                axes[axis] = netcdf.decode_times(variable) if axis == "time" else variable.values * scale
    return axes


def _ranges(columns: dict[str, np.ndarray]) -> dict[str, list]:
    """Return the least and the greatest value of each column, with pressures in hPa."""
    ranges = {}
    for name, values in columns.items():
        if (known := values[np.isfinite(values)]).size:
            ends = np.array([known.min(), known.max()])
            if ends.dtype.kind == "M":
                ranges[name] = [f"{end}Z" for end in ends.astype("datetime64[s]")]
            else:
                ranges[name] = (ends / (100 if name == "pressure" else 1)).tolist()
    return ranges
