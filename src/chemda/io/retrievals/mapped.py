"""Any other netCDF or HDF retrieval, read through a mapping from our names to the file's."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from operator import eq, ge, gt, le, lt, ne
from pathlib import Path

import numpy as np

from chemda.arrays import Booleans, Floats
from chemda.errors import InputError, located, suggest
from chemda.io.formats import Format, Reading, Request
from chemda.io.retrievals import convention
from chemda.io.retrievals.convention import COVARIANCES, LOGARITHM_SCALES, SPACES, Arrays
from chemda.io.retrievals.soundings import TAI93, SoundingReader
from chemda.io.retrievals.source import Field, ProductFile, opened
from chemda.io.units import Amount, amount_factor, factor
from chemda.notes import Notes

_SHARED = ("value", "error", "time", "lat", "lon", "levels", "kernel", "prior", "quality")
_VARIABLES = {
    "column": (*_SHARED, "weights", "prior_value", "lat_corners", "lon_corners"),
    "profile": (*_SHARED, *COVARIANCES, "faces", "row_sums", "trace", "jacobian", "measurement_covariance"),
}
_WITH_UNITS = ("value", "error", "time", "levels", "faces", "prior", "prior_value")
_SETTINGS = ("species", "space", "transposed", "logarithms", "good", *(f"{name}_units" for name in _WITH_UNITS))
_USUAL = {"time": ("time",), "lat": ("latitude", "lat"), "lon": ("longitude", "lon")}
_COMPARISONS = {">=": ge, "<=": le, "!=": ne, "==": eq, ">": gt, "<": lt, "": eq}


def applies(names: Mapping[str, str]) -> bool:
    """Tell whether a mapping describes a retrieval, and not a table."""
    return "kernel" in names or "levels" in names


@dataclass(frozen=True)
class _Mapping:
    source: ProductFile
    names: Mapping[str, str]

    def __contains__(self, key: str) -> bool:
        return key in self.names

    def field(self, key: str) -> Field:
        if key not in self:
            if usual := self.source.find(*_USUAL.get(key, ())):
                return usual
            raise InputError(f"the mapping needs '{key}'; add the file's variable for it to `names`")
        if field := self.source.find(name := self.names[key]):
            return field
        others = suggest(name.rpartition("/")[2], (field.name for field in self.source.fields))
        remedy = " For a file without a kernel, set kernel = false." if key == "kernel" else ""
        raise InputError(f"there is no variable '{name}' for names.{key}. {others}{remedy}")

    @property
    def per_sounding(self) -> Field:
        """Return the variable that has one value for each sounding.

        A swath has one time for many places, and a station one place for many times.
        """
        return max(self.field("lat"), self.field("time"), key=lambda field: math.prod(field.shape))

    def units(self, key: str) -> str:
        field = self.field(key)
        if units := self.names.get(f"{key}_units") or field.units:
            return units
        raise InputError(f"'{field.name}' has no units attribute; give names.{key}_units")

    def switch(self, key: str) -> bool:
        if (text := str(self.names.get(key, "false")).lower()) not in ("true", "false"):
            raise InputError(f'names.{key} is \'{text}\'; write "true" or "false"')
        return text == "true"


def _read(path: Path, request: Request, notes: Notes) -> Reading:
    with opened(path) as source:
        names = _Mapping(source, ({"value": request.variable} if request.variable else {}) | dict(request.names))
        known = (*_VARIABLES["column"], *_VARIABLES["profile"], *_SETTINGS)
        if unknown := [key for key in names.names if key not in known]:
            raise InputError(f"names.{unknown[0]} is not one of our names. {suggest(unknown[0], known)}")
        soundings = SoundingReader(names.per_sounding)
        kind = "profile" if len(names.field("value").shape) > len(names.per_sounding.shape) else "column"
        if misplaced := [key for key in names.names if key not in (*_VARIABLES[kind], *_SETTINGS)]:
            raise InputError(f"names.{misplaced[0]} does not apply to a {kind}; remove it")
        units = names.units("value")
        with located("names.value_units"):
            Amount.of(units)
        good_levels = _screen(names, soundings, request)

        if " since " not in (epoch := names.units("time")) and epoch != TAI93:
            raise InputError(f"the times are in '{epoch}'; set names.time_units to 'seconds since DATE' or '{TAI93}'")
        arrays = soundings.places(soundings.times(names.field("time"), epoch), names.field("lat"), names.field("lon"))
        species = names.names.get("species") or request.species or names.field("value").name
        attributes = {"units": units, "species": species, "product": "mapped retrieval"}
        if kind == "column":
            arrays |= _column(names, soundings, units, request.kernel, notes)
            return convention.columns(arrays, soundings.rejected, **attributes)
        space = _space(names)
        arrays |= _profile(names, soundings, units, space, request.kernel, notes)
        if good_levels is not None:
            if count := int((~good_levels & np.isfinite(arrays["value"])).sum()):
                notes.assume(f"In {source.name}, {count:,} levels of low quality were left out.")
            arrays["value"][~good_levels] = np.nan
        return convention.profiles(arrays, soundings.rejected, space=space, **attributes)


def _screen(names: _Mapping, soundings: SoundingReader, request: Request) -> Booleans | None:
    """Drop the bad soundings; or, if each level has its own quality, return which levels are good."""
    if request.min_quality is None and not (request.flags and ("quality" in names or "good" in names)):
        return None
    field = names.field("quality")
    rule = names.names.get("good", "") if request.min_quality is None else f"> {request.min_quality}"
    if not (parts := re.fullmatch(r"\s*([<>!=]=|[<>]|)\s*([-+]?\d*\.?\d+(e[-+]?\d+)?)\s*", rule)):
        raise InputError(f'say which values of \'{field.name}\' are good with names.good, such as "1" or ">= 0.5"')
    by_level = len(field.shape) > len(names.per_sounding.shape)
    quality = soundings.read(field, int(by_level))
    good = _COMPARISONS[parts[1]](np.round(quality, 6), float(parts[2])) & np.isfinite(quality)
    if by_level:
        return good
    soundings.keep(good, "low quality")
    return None


def _space(names: _Mapping) -> str:
    matters = any(key in names for key in ("kernel", "jacobian", "logarithms", *COVARIANCES))
    if (space := names.names.get("space", "" if matters else "linear")) not in SPACES:
        raise InputError(
            f"say in which space the kernel and covariances are: names.space is one of {', '.join(SPACES)}"
        )
    if names.switch("logarithms") and space == "linear":
        raise InputError("names.logarithms needs a space of ln or log10; change one of them")
    return space


def _amounts(names: _Mapping, soundings: SoundingReader, key: str, axes: int, units: str) -> Floats:
    own = names.units(key)
    with located(f"names.{key}_units"):
        return soundings.read(names.field(key), axes) * amount_factor(own, units)


def _pressures(names: _Mapping, soundings: SoundingReader, key: str) -> Floats:
    own = names.units(key)
    with located(f"names.{key}"):
        pressure = soundings.read(names.field(key), 1) * factor(own, "Pa")
    return np.where(pressure >= 0, pressure, np.nan)


def _column(names: _Mapping, soundings: SoundingReader, units: str, kernel: bool, notes: Notes) -> Arrays:
    arrays = {key: _amounts(names, soundings, key, 0, units) for key in ("value", "error") if key in names}
    if "lat_corners" in names or "lon_corners" in names:
        arrays |= soundings.corners(names.field("lat_corners"), names.field("lon_corners"))
    if not kernel:
        return arrays
    if "kernel" not in names:
        raise InputError("a column needs its averaging kernel; add names.kernel, or set kernel = false")
    arrays["kernel"] = soundings.read(names.field("kernel"), 1)
    arrays |= convention.vertical_of(_pressures(names, soundings, "levels"), arrays["kernel"])
    if not any(key in names for key in ("prior", "prior_value", "weights")):
        notes.assume(f"The mapping for {names.source.name} names no prior, so the kernel acts on the profile alone.")
        return arrays
    per_area = Amount.of(units).per == "area"
    arrays["prior"] = _amounts(names, soundings, "prior", 1, "mol mol-1" if per_area else units)
    if "prior_value" in names:
        arrays["prior_value"] = _amounts(names, soundings, "prior_value", 0, units)
    if "weights" in names:
        arrays["weights"] = soundings.read(names.field("weights"), 1, units if per_area else None)
    return arrays


def _profile(names: _Mapping, soundings: SoundingReader, units: str, space: str, kernel: bool, notes: Notes) -> Arrays:
    if Amount.of(units).per not in ("mole", "mass"):
        raise InputError(f"the profiles are in '{units}'; name a variable that holds mixing ratios")
    kernel = kernel and ("kernel" in names or "jacobian" in names)
    keys = [key for key in ("value", "error", "prior") if key in names or (kernel and key == "prior")]
    if names.switch("logarithms"):
        exponents = {key: soundings.read(names.field(key), 1) * LOGARITHM_SCALES[space] for key in keys}
        arrays = {key: np.exp(values) for key, values in exponents.items()}
        if "error" in arrays:
            arrays["error"] = exponents["error"] * arrays["value"]
    else:
        arrays = {key: _amounts(names, soundings, key, 1, units) for key in keys}
    arrays["pressure"] = _pressures(names, soundings, "levels")
    if "faces" in names:
        arrays["bounds"] = convention.bounds_of(_pressures(names, soundings, "faces"))
    arrays |= {key: soundings.read(names.field(key), 2) for key in COVARIANCES if key in names}
    if space == "linear" and any(key in names for key in COVARIANCES):
        notes.assume(f"The covariances of {names.source.name} were taken to be in the square of '{units}'.")
    if kernel and "kernel" in names:
        arrays["kernel"] = _kernel(names, soundings, notes)
    if kernel and "jacobian" in names:
        arrays |= _radiances(names, soundings, arrays["value"].shape[1])
        if "kernel" not in names:
            if "prior_covariance" not in names:
                raise InputError("a Jacobian without a kernel needs names.prior_covariance; add one of them")
            arrays = _optimal_estimation(arrays) | arrays
    return arrays


def _kernel(names: _Mapping, soundings: SoundingReader, notes: Notes) -> Floats:
    kernel, file = soundings.read(names.field("kernel"), 2), names.source.name
    if kernel.shape[1] != kernel.shape[2]:
        raise InputError(f"each kernel has the shape {kernel.shape[1:]}; name a variable of square matrices")
    kernel = kernel.swapaxes(1, 2) if names.switch("transposed") else kernel
    if "row_sums" in names:
        sums = soundings.read(names.field("row_sums"), 1)
        kernel = convention.oriented(kernel, convention.row_sums, sums, "row sums", file, notes)
    if "trace" in names:  # the same for the transpose, so it shows only that the right matrix was read
        trace = soundings.read(names.field("trace"))
        convention.oriented(kernel, lambda matrix: np.nansum(matrix.diagonal(0, 1, 2), 1), trace, "trace", file, notes)
    return kernel


def _radiances(names: _Mapping, soundings: SoundingReader, levels: int) -> Arrays:
    jacobian = soundings.read(names.field("jacobian"), 2)
    if jacobian.shape[2] != levels or (jacobian.shape[1] == levels and names.switch("transposed")):
        jacobian = jacobian.swapaxes(1, 2)
    channels, field = jacobian.shape[1], names.field("measurement_covariance")
    if field.shape[-2:] == (channels, channels):
        matrix = soundings.read(field, 2)
        # With as many soundings as channels, a table of variances is square too.
        if len(field.shape) > 2 or np.allclose(matrix[:1], matrix[:1].mT, atol=0, equal_nan=True):
            return {"jacobian": jacobian, "measurement_covariance": matrix}
    variances = soundings.read(field, 1)
    return {"jacobian": jacobian, "measurement_covariance": variances[..., None] * np.eye(variances.shape[1])}


def _optimal_estimation(arrays: Mapping[str, Floats]) -> Arrays:
    """Return the kernel and covariances that follow from the Jacobian (Rodgers 2000, Eqs. 2.80 and 3.19)."""
    used = np.isfinite(arrays["value"] + arrays["pressure"])
    jacobian = np.where(used[:, None, :], arrays["jacobian"], 0)
    prior = np.where(used[:, None, :] & used[:, :, None], arrays["prior_covariance"], 0)
    noise = arrays["measurement_covariance"]
    try:
        gain = np.linalg.solve(jacobian @ prior @ jacobian.mT + noise, jacobian @ prior).mT
    except ValueError:  # of which a singular matrix is one kind
        raise InputError("names.measurement_covariance is singular or does not fit the Jacobian; check both") from None
    kernel = gain @ jacobian
    propagated = gain @ noise @ gain.mT
    return {"kernel": kernel, "noise_covariance": propagated, "posterior_covariance": prior - kernel @ prior}


# Only a mapping selects this format, so it recognises no file and offers no variables.
MAPPED = Format("mapped retrieval", lambda path: False, lambda path: {}, _read)
