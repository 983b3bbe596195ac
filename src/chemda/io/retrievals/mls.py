"""Aura MLS limb profiles: the level-2 product (L2GP), whose files hold no averaging kernels."""

import re
from typing import NamedTuple

import numpy as np

from chemda.io.formats import Reading, Request
from chemda.io.retrievals.convention import profiles
from chemda.io.retrievals.product import Quantity, flag_of, processing, product
from chemda.io.retrievals.soundings import TAI93, SoundingReader
from chemda.io.retrievals.source import Field, ProductFile
from chemda.notes import Notes


class _Advice(NamedTuple):
    bottom: float  # hPa
    top: float
    quality: float  # to exceed
    convergence: float  # to stay under


# From the data quality documents of version 4, and what changed in version 5.
_VERSION_4 = {
    "BrO": _Advice(10, 3.2, 1.3, 1.05),
    "CH3Cl": _Advice(147, 4.6, 1.3, 1.05),
    "CH3CN": _Advice(46, 1.0, 1.4, 1.05),
    "ClO": _Advice(147, 1.0, 1.3, 1.05),
    "CO": _Advice(215, 0.0046, 1.5, 1.03),
    "H2O": _Advice(316, 0.0022, 0.7, 2.0),
    "HCl": _Advice(100, 0.32, 1.2, 1.05),
    "HCN": _Advice(21, 0.1, 0.2, 2.0),
    "HNO3": _Advice(215, 1.5, 0.8, 1.03),
    "HO2": _Advice(22, 0.046, -np.inf, 1.1),
    "HOCl": _Advice(10, 2.2, 1.2, 1.05),
    "N2O": _Advice(68, 0.46, 1.0, 2.0),
    "O3": _Advice(261, 0.022, 1.0, 1.03),
    "OH": _Advice(32, 0.0032, -np.inf, 1.1),
    "SO2": _Advice(215, 10, 0.95, 1.03),
}
_VERSION_5 = _VERSION_4 | {gas: _VERSION_4[gas]._replace(top=0.001) for gas in ("CO", "H2O", "O3")}
_VERSION_5["N2O"] = _Advice(100, 0.46, 0.8, 2.0)
_ROUNDING = 1.05  # the documents round the levels' pressures
_SWATH = re.compile(r"([^/]+?)[/_]+Data[ _]Fields[/_]+L2gpValue$")


def _swaths(source: ProductFile) -> dict[str, Field]:
    return {match[1].rpartition("SWATHS_")[2]: one for one in source.fields if (match := _SWATH.search(one.path))}


def _offer(source: ProductFile) -> list[Quantity]:
    return [
        Quantity(name, re.split("[-_ ]", name)[0], field.units, "L2gpValue")
        for name, field in sorted(_swaths(source).items())
        if field.units == "mol mol-1" and "apriori" not in name.lower()
    ]


def _read(source: ProductFile, quantity: Quantity, request: Request, notes: Notes) -> Reading:
    def place(name: str) -> Field:
        return source.get(f"{quantity.name}/Geolocation Fields/{name}")

    fields = f"{quantity.name}/Data Fields"
    soundings = SoundingReader(place("Latitude"))
    version = processing(source, "PGEVersion", pattern=r"_v(\d\d-\d\d)")
    advice = _advice(source, quantity.species, version, notes) if request.flags else None
    least = request.least_quality(advice.quality if advice else None)

    if request.flags and (status := flag_of(source, f"{fields}/Status", notes)):
        soundings.keep(soundings.read(status) % 2 == 0, "odd status")
    if least is not None and (quality := flag_of(source, f"{fields}/Quality", notes)):
        soundings.keep(soundings.read(quality) > least, "low quality")
    if advice and (convergence := flag_of(source, f"{fields}/Convergence", notes)):
        soundings.keep(soundings.read(convergence) < advice.convergence, "not converged")

    arrays = soundings.places(soundings.times(place("Time"), TAI93), place("Latitude"), place("Longitude"))
    pressure = soundings.read(place("Pressure"), 1, "hPa")
    value, precision = (soundings.read(source.get(f"{fields}/L2gp{name}"), 1) for name in ("Value", "Precision"))
    if request.flags:
        faults = {"with a precision that is not positive": ~(precision > 0)}
        if advice:
            outside = (pressure > advice.bottom * _ROUNDING) | (pressure < advice.top / _ROUNDING)
            faults = {f"outside the useful range of {advice.bottom:g} to {advice.top:g} hPa": outside} | faults
        for reason, faulty in faults.items():
            if count := int((faulty & np.isfinite(value)).sum()):
                notes.assume(f"In {source.name}, {count:,} levels {reason} were left out.")
            value[faulty] = np.nan
    arrays |= {"value": value, "error": np.abs(precision), "pressure": pressure * 100}
    if prior := source.find(f"{quantity.name}-APriori/Data Fields/L2gpValue"):
        arrays["prior"] = soundings.read(prior, 1)
    return profiles(
        arrays, soundings.rejected, product="MLS", space="linear", **quantity.attributes, processing=version
    )


def _advice(source: ProductFile, species: str, version: str, notes: Notes) -> _Advice | None:
    major = int(version.partition(".")[0] or 0)
    nearest = 5 if major >= 5 else 4
    advice = (_VERSION_5 if nearest == 5 else _VERSION_4).get(species)
    if advice is None:
        notes.warn(f"No useful range or thresholds are known for MLS {species}; only status and precision were used.")
    elif major != nearest:
        notes.assume(f"{source.name} is not of version 4 or 5, and was screened as advised for version {nearest}.")
    return advice


PRODUCT = product("MLS", lambda source: bool(_swaths(source)), _offer, _read, graded=True)
