"""What a file that holds no observations is for, and the lines by which a case would use it."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import xarray as xr

from chemda.errors import InputError, located
from chemda.io import hybrid, netcdf, wrf, wrf_grid
from chemda.io.fires import emissions_listed
from chemda.io.linoz import is_linoz, read_linoz
from chemda.io.mechanisms import read_scheme
from chemda.io.statistics import statistics_in
from chemda.io.text import head
from chemda.io.toml import toml_value
from chemda.io.units import fits, is_amount, is_known
from chemda.io.variable import series_in
from chemda.io.weather_fields import FIELDS, recognise
from chemda.notes import Notes

_FLUX_UNITS = ("kg m-2 s-1", "mol m-2 s-1", "kg s-1", "mol s-1")
_OWN_MODEL = '# To analyse this file itself, make it the background of a [model] with kind = "fields".'


def purpose_of_text(path: Path, notes: Notes) -> tuple[str, dict[str, str], list[str]] | None:
    """Return a text file's kind, the names in it with any units, and the lines by which a case would use it.

    None leaves it to be read as a table.
    """
    start, file = head(path), quoted(path)
    if re.search(r"^\[model\]", start, re.MULTILINE | re.IGNORECASE):
        return "a case, which `chemda check` validates", {}, []
    if re.search(r"^#(EQUATIONS|DEFVAR|INCLUDE|ATOMS)\b", start, re.MULTILINE):
        if not re.search(r"^#(EQUATIONS|INCLUDE +\S+\.(eqn|def))\b", start, re.MULTILINE):
            return "part of a KPP mechanism; a case names its .def or .eqn file", {}, []
        scheme = read_scheme(path, notes)
        lines = ["[chemistry]", f"mechanism = {file}"]
        return f"a KPP mechanism of {len(scheme.rates):,} reactions", dict.fromkeys(scheme.species, ""), lines
    if is_linoz(start):
        read_linoz(path, notes)
        return "LINOZ tables", {}, ["[chemistry]", 'mechanism = "linoz"', f"table = {file}"]
    with located(path):
        if emissions := emissions_listed(path, start):
            lines = [f"[sources.{label_of(path)}]", 'species = "NAME"  # one of its columns', f"fires = {file}"]
            return "a list of fires", dict.fromkeys(emissions, ""), lines
    return None


def purpose_of_netcdf(dataset: xr.Dataset, path: Path) -> tuple[str, list[str]]:
    """Return what kind of netCDF file this is, and the lines by which a case would use it."""
    if "statistics_format" in dataset.attrs:
        return _purpose_of_statistics(dataset, path)
    if ("cost" in dataset or "versions" in dataset.attrs) and str(dataset.attrs.get("source")).startswith("chemda"):
        final = [str(name) for name in dataset.data_vars if str(name).endswith("_final")][:1]
        lines = [f"[species.{name.removesuffix('_final')}]\ninitial = {_field(path, name)}" for name in final]
        return f"chemda result of '{dataset.attrs.get('title')}'", lines
    if wrf.is_wrf(dataset):
        return _purpose_of_wrf(dataset, path)
    axes = {str(name): _axes_of(variable) for name, variable in dataset.data_vars.items()}
    gridded = {name: own for name, own in axes.items() if {"lat", "lon"} <= own}
    weather = {
        field
        for name, own in gridded.items()
        for field, known in FIELDS.items()
        if re.fullmatch(known.names, name.lower()) and None not in own and known.on_levels == ("pressure" in own)
    }
    file, label = quoted(path), label_of(path)
    if on_hybrid := [name for name in gridded if hybrid.level_dimension(dataset, name)]:
        return _purpose_on_hybrid_levels(dataset, path, on_hybrid)
    if weather:
        winds = {"eastward_wind", "northward_wind"} <= weather
        remark = "" if winds else "  # add a file with winds on pressure levels or hybrid levels"
        return _meteorology(weather), _transport(path, remark)
    for name, own in gridded.items():
        units = str(dataset[name].attrs.get("units", ""))
        if own <= {"time", "lat", "lon"} and is_known(units) and any(fits(units, each) for each in _FLUX_UNITS):
            lines = [f"[sources.{label}]", 'species = "NAME"', f"file = {file}", f"variable = {quoted(name)}"]
            return "gridded flux", [*lines, "uncertainty = { factor = 2 }  # choose yours"]
    if "west_east" in dataset.dims or any(None in own for own in gridded.values()):
        return "model output on model levels; a case needs pressure levels or hybrid levels, latitude and longitude", []
    lines = [f"# Where a case takes a field: {_field(path, name)}" for name in gridded][:1]
    lines += [f"[observations.{label}]  # if it holds any", f"file = {file}"]
    if series := [name for name in series_in(path) if not netcdf.axis_of(dataset[name])]:
        lines.append(f"variable = {quoted(series[0])}  # or another along one dimension")
    else:
        lines.append('# names = { value = "...", levels = "...", kernel = "..." }  # for a retrieval')
    return "gridded fields" if gridded else "not a product that chemda recognises", lines


def _purpose_on_hybrid_levels(dataset: xr.Dataset, path: Path, names: list[str]) -> tuple[str, list[str]]:
    amounts = [name for name in names if _is_species(dataset[name])]
    try:
        weather = recognise(path, dataset)
        own = [piece.levels for piece in weather.values() if piece.levels]
        levels = own[0] if own else None
        if not own and (amounts or not weather):
            levels = hybrid.levels_of(dataset, (amounts or names)[0])
    except InputError as error:
        return f"fields on model levels that a case cannot use: {error}", []
    where = f" on {len(levels.nominal)} hybrid model levels" if levels else ""
    where += f", taken to be of {levels.table}" if levels and levels.table else ""
    if weather and (own or not amounts):
        needed = ("eastward_wind", "northward_wind", "surface_pressure")
        lacking = [field.replace("_", " ") for field in needed if field not in weather]
        return _meteorology(weather) + where, _transport(path, _asking_for(lacking))
    lines = ["[species.NAME]", f"initial = {_field(path, amounts[0])}  # or background"] if amounts else []
    return f"model output{where}", lines and [*lines, _OWN_MODEL]


def _is_species(variable: xr.DataArray) -> bool:
    """Tell whether a model's variable is the amount of a species.

    Partial pressures are amounts too, but in a model's file those units are the air's.
    """
    units = str(variable.attrs.get("units", ""))
    return is_amount(units) and not fits(units, "Pa")


def _purpose_of_statistics(dataset: xr.Dataset, path: Path) -> tuple[str, list[str]]:
    found, table = statistics_in(dataset), f"{{ statistics = {quoted(path)} }}"
    first = [*found.background.variables][:1] if found.background else []
    held = {
        "background errors": [f"[species.{name}]\nuncertainty = {table}" for name in first],
        "observation errors": [f"[observations.{name}]\nerror = {table}" for name in found.errors],
        "biases": [f"[observations.{name}]\nbias = {table}" for name in found.biases],
    }
    kinds = ", ".join(kind for kind, lines in held.items() if lines) or "none that a case takes as `statistics`"
    return f"chemda's statistics ({kinds})", [line for lines in held.values() for line in lines]


def _purpose_of_wrf(dataset: xr.Dataset, path: Path) -> tuple[str, list[str]]:
    try:
        grid, times = wrf_grid.grid_of(dataset), wrf.times_of(dataset)
        wrf_grid.require_fixed(dataset, grid)
    except InputError as error:
        return f"a file of WRF's that a case cannot use: {error}", []
    lacking = [name for name in wrf.NEEDED if name not in dataset] + ["further times"] * (len(times) < 2)
    kind = f"meteorology from WRF, on {grid.shape[1]} × {grid.shape[0]} columns of a {grid}"
    return kind, _transport(path, _asking_for(lacking))


def _meteorology(fields: Collection[str]) -> str:
    return f"meteorology ({', '.join(field.replace('_', ' ') for field in FIELDS if field in fields)})"


def _transport(path: Path, remark: str) -> list[str]:
    return ["[model]", 'kind = "transport"', f"meteorology = [{quoted(path)}]{remark}"]


def _asking_for(lacking: Sequence[str]) -> str:
    return f"  # add files with {', '.join(lacking)}" if lacking else ""


def _axes_of(variable: xr.DataArray) -> set[str | None]:
    """Return what each dimension is, with None for a long one that is not time, pressure, latitude or longitude."""
    vectors = [each for each in variable.coords.values() if each.ndim == 1]
    along = {each.dims[0]: axis for each in vectors if (axis := netcdf.axis_of(each))}
    return {along.get(name) for name, size in variable.sizes.items() if size > 1 or name in along}


def _field(path: Path, name: str) -> str:
    return toml_value({"file": str(path), "variable": name})


def label_of(path: Path) -> str:
    word = re.search(r"[a-z][a-z0-9]+", path.stem.lower())
    return word[0] if word else "data"


def quoted(text: object) -> str:
    return toml_value(str(text))
