"""Hybrid levels, on which the pressure is a + b × the surface pressure.

The coefficients are the file's own where it has any (CF's `formula_terms`, or `hyai` and `hybi`). ERA5 and the
meteorology prepared for GEOS-Chem have none, so theirs come from the published tables.
"""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Integers
from chemda.constants import STANDARD_PRESSURE
from chemda.errors import InputError
from chemda.grids.weights import midpoints
from chemda.io import netcdf
from chemda.io.hybrid_tables import ECMWF_137, GEOS_47, GEOS_72
from chemda.io.units import convert, factor, fits, is_known

_FACE_NAMES = (("hyai", "hybi"), ("a_half", "b_half"), ("ak", "bk"))
_CENTRE_NAMES = (("hyam", "hybm"), ("a_model", "b_model"))
_SURFACE_NAMES = ("PS", "ps", "sp", "SP", "aps", "Met_PSC2WET", "Met_PS1WET", "Met_PSC2DRY", "Met_PS1DRY")
_OTHER_ECMWF_COUNTS = 91  # the most levels of ECMWF's earlier models, whose files look just like ERA5's


@dataclass(frozen=True, eq=False)
class HybridLevels:
    """The hybrid levels of a file, in its own order. Coefficients are stacked as a (Pa) and b."""

    dimension: str
    centres: Floats  # (2, level)
    faces: Floats  # (2, level + 1); halfway between the centres where the file gives none, or skips levels
    table: str | None = None  # the published table that was assumed, if the file has no coefficients

    @property
    def nominal(self) -> Floats:
        """Return the pressure in Pa at the centres, over ground at the standard pressure."""
        return _nominal(self.centres)

    @property
    def rising(self) -> bool:
        """Tell whether the lowest level comes first."""
        return bool(_nominal(self.faces)[0] > _nominal(self.faces)[-1])

    def face_pressure(self, surface_pressure: Floats | float) -> Floats:
        """Return the pressure at the faces in Pa, along a new first axis."""
        return _pressure(self.faces, surface_pressure)

    def centre_pressure(self, surface_pressure: Floats | float) -> Floats:
        return _pressure(self.centres, surface_pressure)


def levels_of(dataset: xr.Dataset, name: str) -> HybridLevels | None:
    """Return the hybrid levels of a variable, or None if it is not on any.

    Raises an `InputError` if they are unusable.
    """
    dimension = level_dimension(dataset, name)
    if dimension is None:
        return None
    centres, faces, table = *_own_coefficients(dataset, dimension), None
    if centres is None and faces is None:
        faces, table = _published(dataset, name, dimension)
    if centres is None:
        assert faces is not None
        centres = midpoints(faces.T).T
        if table or centres.shape[1] != dataset.sizes[dimension] or _numbers(dataset, dimension) is not None:
            centres = centres[:, _positions(dataset, dimension, centres.shape[1])]
    steps = np.diff(_nominal(centres))
    if not np.isfinite(centres).all() or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"the hybrid levels '{dimension}' are incomplete or out of order; check their coefficients")
    if not 0 < _nominal(centres).min() <= _nominal(centres).max() < 1.01 * STANDARD_PRESSURE:
        raise InputError(f"the hybrid levels '{dimension}' leave the atmosphere; check their coefficients' units")
    return HybridLevels(dimension, centres, _faces_around(centres, faces), table)


def surface_pressure_of(dataset: xr.Dataset) -> xr.DataArray | None:
    """Return the surface pressure in Pa, on the file's own dimensions.

    The file may hold that, its logarithm, or GEOS-Chem's pressures or depths.
    """
    in_formulas = [_terms(one).get("ps") for one in dataset.variables.values()]
    for name in (*in_formulas, *netcdf.named(dataset, "surface_air_pressure", _SURFACE_NAMES)):
        if name in dataset and name != "lnsp":
            return _in_pascals(dataset[name])
    if "lnsp" in dataset:
        logarithm = at_first_level(dataset, "lnsp")
        return logarithm.copy(data=np.exp(logarithm.values.astype(float))).assign_attrs(units="Pa")
    for name in ("Met_PEDGE", "Met_PEDGEDRY"):
        if name in dataset and "ilev" in dataset[name].dims:
            return _in_pascals(dataset[name]).max("ilev")
    if "Met_DELPDRY" in dataset and (levels := levels_of(dataset, "Met_DELPDRY")):  # all that a restart file may have
        top = levels.faces[0].min(where=levels.faces[1] == 0, initial=STANDARD_PRESSURE)
        return _in_pascals(dataset["Met_DELPDRY"]).sum(levels.dimension, skipna=False) + top
    return None


def level_dimension(dataset: xr.Dataset, name: str) -> str | None:
    """Return the variable's dimension of hybrid or sigma levels, whether or not their coefficients can be had."""
    for dimension in map(str, dataset[name].dims):
        coordinate = dataset[dimension]
        axis, words = netcdf.axis_of(coordinate), _words(coordinate)
        if {"b", "sigma"} & _terms(coordinate).keys() and "ps" in _terms(coordinate):
            return dimension
        if any(a in dataset and b in dataset and dataset[b].dims == (dimension,) for a, b in _CENTRE_NAMES):
            return dimension
        if axis is None and (re.search("hybrid|model.level", words) or _geos_count(dataset, dimension)):
            return dimension
        if axis is None and dimension in ("lev", "level") and any(b in dataset for _, b in _FACE_NAMES):
            return dimension
    return None


def at_first_level(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """Select model level 1, on which ECMWF stores the ground's fields, lnsp and z."""
    variable, dimension = dataset[name], level_dimension(dataset, name)
    if dimension is None:
        return variable
    return variable.isel({dimension: int(variable[dimension].argmin(...)[dimension])}, drop=True)


def is_of_the_ground(dataset: xr.Dataset, name: str) -> bool:
    """Tell whether a variable on model levels has values on level 1 alone, as ECMWF's surface geopotential has."""
    if (dimension := level_dimension(dataset, name)) is None:
        return False
    variable = dataset[name]
    column = variable.isel({axis: 0 for axis in variable.dims if axis not in (dimension, "expver")})
    numbers = column[dimension].values
    return bool(numbers.min() == 1 and column.isel({dimension: numbers > 1}).load().isnull().all())


def _pressure(coefficients: Floats, surface_pressure: Floats | float) -> Floats:
    a, b = coefficients.reshape(2, -1, *[1] * np.ndim(surface_pressure))
    return a + b * np.asarray(surface_pressure)


def _nominal(coefficients: Floats) -> Floats:
    return _pressure(coefficients, STANDARD_PRESSURE)


def _in_pascals(variable: xr.DataArray) -> xr.DataArray:
    values = convert(variable.values.astype(float), netcdf.units_of(variable), "Pa")
    return variable.copy(data=values).assign_attrs(units="Pa")


def _words(coordinate: xr.DataArray) -> str:
    return f"{coordinate.name} {coordinate.attrs.get('long_name')} {coordinate.attrs.get('standard_name')}".lower()


def _terms(variable: xr.DataArray | xr.Variable) -> dict[str, str]:
    return dict(re.findall(r"(\w+)\s*:\s*(\S+)", str(variable.attrs.get("formula_terms", ""))))


def _coefficients(dataset: xr.Dataset, terms: dict[str, str]) -> Floats | None:
    """Return the coefficients that the terms of a formula name, stacked, if the file holds them."""
    if terms.get("sigma") in dataset.variables:
        sigma = dataset[terms["sigma"]].values.astype(float)
        top = _in_pascals(dataset[terms["ptop"]]).item() if terms.get("ptop") in dataset.variables else 0.0
        return np.stack([top * (1 - sigma), sigma])
    first, second, reference = terms.get("ap", terms.get("a")), terms.get("b"), terms.get("p0", "P0")
    if first not in dataset.variables or second not in dataset.variables:
        return None
    # GEOS-Chem's formula multiplies a by P0, though its a is a pressure already; so the units decide.
    units = str(dataset[first].attrs.get("units", terms.get("units", ""))).strip()
    if units and is_known(units) and fits(units, "Pa"):
        scale = factor(units, "Pa")
    elif "ap" not in terms and reference in dataset.variables:
        # In the formula it shares the units of the surface pressure, and CAM has left it at that.
        like = dataset[terms["ps"]].attrs if terms.get("ps") in dataset.variables else {}
        scale = _in_pascals(dataset[reference].assign_attrs(like | dataset[reference].attrs)).values.flat[0]
    else:
        raise InputError(f"'{first}' has no units of pressure, and there is no '{reference}' to scale it; add either")
    values = np.stack([scale * dataset[first].values.astype(float), dataset[second].values.astype(float)])
    times = [axis + 1 for axis, own in enumerate(dataset[second].dims) if netcdf.axis_of(dataset[own]) == "time"]
    return values.take(0, times[0]) if times else values  # joining files in time repeats the coefficients


def _own_coefficients(dataset: xr.Dataset, dimension: str) -> tuple[Floats | None, Floats | None]:
    """Return the file's own coefficients of the levels' centres and of any faces, in any order."""
    coordinate = dataset[dimension]
    terms = _terms(coordinate)
    shared = {"p0": terms.get("p0", "P0"), "ps": terms.get("ps", "PS")}

    def first_of(formulas: list[dict[str, str]]) -> Floats | None:
        return next((found for one in formulas if (found := _coefficients(dataset, one)) is not None), None)

    formulas = [terms, *({"a": a, "b": b, **shared} for a, b in _CENTRE_NAMES)]
    centres = first_of(formulas)
    names = [one[key] for one in formulas for key in ("b", "sigma") if one.get(key) in dataset.variables]
    along = dataset[names[0]].dims if names else ()
    if centres is not None and dimension not in along:  # cdo keeps the whole table, and numbers the levels
        centres = centres[:, _positions(dataset, dimension, centres.shape[1])]
    if (bounds := coordinate.attrs.get("bounds")) in dataset.variables:
        # Bounds share the units of what they bound.
        units = str(dataset[terms["ap"]].attrs.get("units", "")) if terms.get("ap") in dataset.variables else ""
        if (pairs := _coefficients(dataset, _terms(dataset[bounds]) | {"units": units})) is not None:
            pairs = pairs.reshape(2, -1)
            return centres, pairs[:, np.unique(_nominal(pairs).round(2), return_index=True)[1]]
    return centres, first_of([{"a": a, "b": b, **shared} for a, b in _FACE_NAMES])


def _numbers(dataset: xr.Dataset, dimension: str) -> Integers | None:
    """Return the levels' numbers, if that is what their coordinate holds."""
    values = dataset[dimension].values
    whole = dimension in dataset.coords and values.dtype.kind in "fiu" and np.all((values % 1 == 0) & (values >= 1))
    return values.astype(int) if whole and netcdf.axis_of(dataset[dimension]) is None else None


def _positions(dataset: xr.Dataset, dimension: str, count: int) -> Integers:
    """Return the positions of the file's levels in a table of so many."""
    numbers = _numbers(dataset, dimension)
    if numbers is None and dataset.sizes[dimension] == count:
        return np.arange(count)
    if numbers is None or numbers.max() > count:
        raise InputError(
            f"'{dimension}' does not number levels from 1 to {count}, as its coefficients need; correct it"
        )
    return numbers - 1


def _geos_count(dataset: xr.Dataset, dimension: str) -> int | None:
    """Return the number of levels of the whole GEOS model. A file that was cut keeps that number as an attribute."""
    stated = str(dataset.attrs.get("Nlayers", dataset.attrs.get("NLayers", ""))).strip()
    count = int(stated) if stated in ("47", "72") else dataset.sizes[dimension]
    return count if dimension == "lev" and count in (47, 72) and dataset.sizes[dimension] <= count else None


def _published(dataset: xr.Dataset, name: str, dimension: str) -> tuple[Floats, str]:
    """Return the faces of the whole model, in the order of its levels' numbers, and their name."""
    coordinate, attributes = dataset[dimension], dataset[name].attrs
    if count := _geos_count(dataset, dimension):
        faces = GEOS_72 if count == 72 else GEOS_47
        if _numbers(dataset, dimension) is None and dimension in dataset.coords and coordinate.max() <= 1.01:
            falling = bool(coordinate[0] < coordinate[-1])  # the coordinate is p / p0
        else:  # GMAO's own files count from the top
            falling = str(coordinate.attrs.get("positive")).lower() == "down"
        return faces[:, ::-1] if falling else faces, f"GEOS's {count} levels, from the {'top' if falling else 'ground'}"
    numbers, stated = _numbers(dataset, dimension), attributes.get("GRIB_NV")
    if numbers is not None and (int(stated) == ECMWF_137.size if stated else numbers.max() > _OTHER_ECMWF_COUNTS):
        return ECMWF_137, "ECMWF's 137 levels"
    raise InputError(
        f"'{name}' is on model levels without coefficients, which are not plainly ERA5's 137 or GEOS's 72 or 47. "
        "Add the coefficients of their faces to the file, as hyai (with its units) and hybi."
    )


def _faces_around(centres: Floats, known: Floats | None) -> Floats:
    """Return the known faces that enclose the centres, where each is shared with the next level."""
    pressure = _nominal(centres)
    order = slice(None, None, -1 if pressure[0] > pressure[-1] else 1)
    centres, pressure = centres[:, order], pressure[order]  # from the top down
    inner = midpoints(centres.T).T
    top, bottom = (2 * centres[:, end] - inner[:, end] if inner.size else centres[:, end] for end in (0, -1))
    top = top if (top >= 0).all() else np.zeros(2)
    bottom = bottom if _nominal(bottom)[0] < 0.995 * STANDARD_PRESSURE else np.array([0.0, 1.0])
    if known is not None:
        known = known[:, np.argsort(_nominal(known))]
        under = np.searchsorted(_nominal(known), pressure)
        if under[0] > 0 and under[-1] < known.shape[1]:
            top, bottom = known[:, under[0] - 1], known[:, under[-1]]
            inner = np.where(np.diff(under) == 1, known[:, under[:-1]], inner)
    return np.column_stack([top, inner, bottom])[:, order]
