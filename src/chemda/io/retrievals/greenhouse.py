"""Mean mole fractions from GOSAT, OCO-2 and their like: the layouts of ESA CCI and C3S, and of ACOS."""

import re

import numpy as np

from chemda.io.formats import Reading, Request
from chemda.io.retrievals.convention import columns, vertical_of
from chemda.io.retrievals.product import Quantity, flag_of, processing, product, require_kernel
from chemda.io.retrievals.soundings import TAI93, SoundingReader, mole_fraction
from chemda.io.retrievals.source import ProductFile
from chemda.notes import Notes

_AXES = ("latitude", "longitude")
_GASES = ("co2", "ch4", "co")
_VARIANTS = ("x{}", "x{}_x2019", "x{}_no_bias_correction", "x{}_raw", "raw_x{}")
# The second names are those of ACOS's standard files, from which the Lite files are made.
_LEVELS = ("pressure_levels", "vector_pressure_levels")
_INSTRUMENT = re.compile(r"GOSAT-?2|GOSAT|OCO-?[23]|SCIAMACHY|TanSat|TROPOMI", re.IGNORECASE)


def _kernel(gas: str) -> tuple[str, ...]:
    return f"x{gas}_averaging_kernel", f"x{gas}_avg_kernel_norm"


def _gases(source: ProductFile) -> list[str]:
    held = [gas for gas in _GASES if source.has(f"x{gas}")]
    return [gas for gas in held if source.has(f"x{gas}_quality_flag", *_kernel(gas), f"x{gas}_uncertainty")]


def _offer(source: ProductFile) -> list[Quantity]:
    return [
        Quantity(name, gas.upper(), mole_fraction(field))
        for gas in _gases(source)
        for name in (variant.format(gas) for variant in _VARIANTS)
        if (field := source.find(name)) and (field.units or name == f"x{gas}")
    ]


def _read(source: ProductFile, quantity: Quantity, request: Request, notes: Notes) -> Reading:
    gas, units = quantity.species.lower(), quantity.units
    soundings = SoundingReader(value := source.get(quantity.name))
    soundings.keep(np.isfinite(soundings.read(value)), "missing value")
    if request.flags:
        _screen(source, soundings, gas, notes)

    time = source.get("time", "retrieval_time_tai93", "sounding_time_tai93")
    lat, lon = (source.get(axis, f"retrieval_{axis}", f"sounding_{axis}") for axis in _AXES)
    arrays = soundings.places(soundings.times(time, TAI93 if time.name.endswith("tai93") else None), lat, lon)
    arrays["value"] = soundings.read(value)
    corners = soundings.corners(*(source.find(f"vertex_{axis}", f"{axis}_corners") for axis in _AXES))
    if all(np.isfinite(values).any() for values in corners.values()):
        arrays |= corners
    if error := source.find(f"x{gas}_uncertainty", f"x{gas}_uncert"):
        arrays["error"] = soundings.ratios(error, 0, units)
    if request.kernel:
        prior = f"{gas}_profile_apriori"
        require_kernel(source, kernel=[_kernel(gas)], pressures=[_LEVELS], prior=[prior])
        arrays["kernel"] = soundings.read(source.get(*_kernel(gas)), 1)
        arrays["prior"] = soundings.ratios(source.get(prior), 1, units)
        arrays |= vertical_of(soundings.read(source.get(*_LEVELS), 1, "Pa"), arrays["kernel"])
        if weights := source.find("pressure_weight", "pressure_weights", f"x{gas}_pressure_weighting_function"):
            arrays["weights"] = soundings.read(weights, 1)
        else:
            notes.assume(f"{source.name} has no pressure_weight; each layer was weighted by its thickness.")
        if prior_value := source.find(f"x{gas}_apriori"):
            arrays["prior_value"] = soundings.ratios(prior_value, 0, units)
    version = processing(source, "product_version", "BuildId", pattern=r"_B(\d+)")
    return columns(arrays, soundings.rejected, **quantity.attributes, product=_title(source), processing=version)


def _screen(source: ProductFile, soundings: SoundingReader, gas: str, notes: Notes) -> None:
    if not source.has(f"x{gas}_quality_flag") and (outcome := source.find("outcome_flag")):
        soundings.keep(np.isin(soundings.read(outcome), (1, 2)), "not converged")
        notes.warn(f"{source.name} is neither screened nor corrected for bias by its provider; prefer the Lite file.")
    elif flag := flag_of(source, f"x{gas}_quality_flag", notes):
        soundings.keep(soundings.read(flag) == 0, "quality flag")


def _title(source: ProductFile) -> str:
    stated = [source.attributes.get(name, "") for name in ("platform", "Platform", "sensor", "Sensor", "title")]
    found = _INSTRUMENT.search(" ".join([*stated, source.name]))
    return found[0].upper() if found else "GOSAT or OCO-2"


PRODUCT = product("GOSAT or OCO-2", lambda source: bool(_gases(source)), _offer, _read)
