"""Units as people and files spell them."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, TypeVar

from chemda.arrays import Floats
from chemda.constants import AIR_GAS_CONSTANT
from chemda.errors import InputError

if TYPE_CHECKING:
    import pint

_Values = TypeVar("_Values", float, Floats)
_SPELLINGS = {
    "\N{MINUS SIGN}|\N{EN DASH}": "-",
    r"(?:\^|\*\*)[({]([-+]?\d+)[)}]": r"^\1",
    r"(?i)\bppmv?\b|\bparts per million\b": "(umol/mol)",
    r"(?i)\bppbv?\b|\bparts per billion\b": "(nmol/mol)",
    r"(?i)\bpptv?\b|\bparts per trillion\b": "(pmol/mol)",
    r"(?i)\b(molecules?|molec\.?|molecs)(?![a-z])": "particle",
    r"\bDU\b|\b[Dd]obson( [Uu]nits?)?\b": "(2.6867e20 particle/m**2)",
    r"\bkt(?=\s*[/a-z])": "kilotonne",  # to pint a knot, and never that with something after it
    r"\bKg\b": "kg",
    r"\b(m|s|kg|K|Pa)\+(?=\d\b)": r"\1",  # GMAO's 'm+2 s-2'
    r"\b((?:mol|kg)(?: (?:mol|kg)-1|/(?:mol|kg))) dry( air)?\b": r"\1",  # GEOS-Chem's; the model's air is dry
    r"(?<=/kg)-dryair\b": "",  # WRF-Chem's
    r"\b(y|Year)\b": "year",
    r"\bmb\b|\b[Mm]illibars?\b|\bhpa\b": "hPa",
    r"\bpa\b": "Pa",
    r"(°|\bdeg(rees?)?)[ _]?([Kk]|[Kk]elvin)\b|\bKelvin\b": "K",
    r"^ms-1$": "m s-1",  # nobody means per millisecond
    r"^Wm-2$": "W m-2",
    r"(?<=[a-zA-Z0-9])\.(?=[a-zA-Z])": " ",
}
# pint reads most of these, and not as their writer meant.
_REFUSED = {
    r"\b(k|kilo|M|mega)?[Tt]ons?\b|\bm[tT]\b|\bMT\b": "could mean several masses; write 't', 'kt', 'Mt' or 'short_ton'",
    r"((?<!de)g|mol|\bt)\s?\(?(C|N|S|CO2?|CH4|NO[2x]?|SO2)\b": (
        "names a substance; give the amount of the species itself, in units like 'kg m-2 s-1'"
    ),
    r"(°|\bdeg(rees?)?)[ _]?[CF]\b|^C$|[Cc]elsius|[Ff]ahrenheit": "has a zero of its own; use 'K'",
    r"[a-zA-Z]\s+[-+]?\d|[,#]": "has a stray number or sign; write units like 'h' or 'kg m-2 s-1'",
}
_POWER = re.compile(r"\*\*\s*(?:(?:[-+]?(\d{1,2})(?![\w.])|\([-+]?(\d{1,2})\))(?![\s)]*\*\*))?")
LONGEST, MOST_POWER = 100, 2000  # characters; and the product of all exponents
_STANDARD_VOLUME = re.compile(r" at ([1-9]\d\d(?:\.\d+)?) K and ([1-9]\d{2,3}(?:\.\d+)?) hPa")
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,+*^-].*)?")


@cache
def _registry() -> "pint.UnitRegistry":
    from cf_xarray.units import units  # a second to load, so only when needed

    return units


def _spelled_out(units: str) -> str:
    for pattern, replacement in _SPELLINGS.items():
        units = re.sub(pattern, replacement, units)
    return units


def _has_small_powers(units: str) -> bool:
    """Tell whether the exponents in some units are small enough to work out.

    pint works out powers of whole numbers exactly, and would never finish 9**9**9, however that is spelled.
    """
    from pint.util import string_preprocessor

    for rewrite in (*_registry().preprocessors, string_preprocessor):
        units = rewrite(units)
    exponents = [plain or bracketed for plain, bracketed in _POWER.findall(units)]
    return all(exponents) and math.prod(max(int(one), 1) for one in exponents) <= MOST_POWER


@cache
def _parse(units: str) -> "pint.Quantity":
    if len(units) >= LONGEST:
        raise InputError(f"'{units:.40}...' is not a unit that we know; units have under {LONGEST} characters")
    # A standard volume is a fixed mass of air, so an amount per standard volume is a mixing ratio.
    plain = _STANDARD_VOLUME.sub(
        lambda at: f"/({100 * float(at[2]) / (AIR_GAS_CONSTANT * float(at[1]))}*kg/m**3)", units
    )
    for pattern, reason in _REFUSED.items():
        if re.search(pattern, plain):
            raise InputError(f"'{units}' {reason}")
    if units.strip() and _has_small_powers(spelled := _spelled_out(plain)):
        with suppress(Exception):  # pint lets through whatever its parser meets
            parsed = _registry().Quantity(1.0) * _registry().parse_expression(spelled)
            if 0 < parsed.to_base_units().magnitude < math.inf:
                return parsed
    raise InputError(f"'{units}' is not a unit that we know; write units like 'ppb', 'km' or 'kg m-2 s-1'")


def at_standard(units: str, kelvin: float, hectopascals: float) -> str:
    """Spell the units of a concentration per volume of air at these conditions."""
    return f"{units} at {kelvin:g} K and {hectopascals:g} hPa"


def without_standard(units: str) -> str:
    return _STANDARD_VOLUME.sub("", units)


def is_known(units: str) -> bool:
    with suppress(InputError):
        return _parse(units) is not None
    return False


def fits(units: str, target: str) -> bool:
    return _parse(units).dimensionality == _parse(target).dimensionality


def factor(units: str, target: str, molar_mass: float | None = None) -> float:
    """Return the factor that changes units. A molar mass (kg mol-1) lets moles stand for a mass."""
    if units == target:
        return 1.0
    if molar_mass and not fits(units, target) and fits(f"({units}) kg mol-1", target):
        return molar_mass * factor(f"({units}) kg mol-1", target)
    if not fits(units, target):
        raise InputError(f"'{units}' cannot be converted to '{target}'; give units of that kind")
    return float((_parse(units) / _parse(target)).to_base_units().magnitude)


def convert(values: _Values, units: str, target: str) -> _Values:
    """Convert values to other units, as `factor` does, but also from degrees Celsius."""
    if target == "K" and re.fullmatch(r"(°|deg(rees?)?)?[ _]?(C|celsius)", units, re.IGNORECASE):
        return values + 273.15
    return values * factor(units, target)


def split(text: str) -> tuple[float, str]:
    """Return the number and the units of a quantity such as '6 h'."""
    plain = " ".join(text.replace("\N{MINUS SIGN}", "-").split())
    if re.match(r"[-+]?[1-9]\d{0,2},\d{3}(?!\d)", plain):
        raise InputError(
            f"the comma in '{text:.60}' could be a decimal mark or group thousands; use a point or nothing"
        )
    match = _QUANTITY.fullmatch(re.sub(r"^([-+]?\d+),(?=\d)", r"\1.", plain))
    if not match or not math.isfinite(float(match[1])):
        raise InputError(f"'{text}' is not a number followed by units, such as '6 h' or '0.45 kg s-1'")
    if not match[2]:
        raise InputError(f"'{text}' has no units; write them after the number")
    _parse(match[2].strip())
    return float(match[1]), match[2].strip()


def quantity(text: str, target: str) -> float:
    number, units = split(text)
    return number * factor(units, target)


@dataclass(frozen=True)
class Amount:
    """A way of saying how much of a species there is."""

    per: str  # "mole" or "mass" of air, ambient "volume", "area" for a column, or "pressure" for a partial one
    moles: bool  # whether the species is counted, or else weighed
    scale: float  # one of these units, in SI

    @classmethod
    def of(cls, units: str) -> "Amount":
        for per, moles, target in (
            ("volume", False, "kg m-3"),
            ("volume", True, "mol m-3"),
            ("area", False, "kg m-2"),
            ("area", True, "mol m-2"),
            ("mass", True, "mol kg-1"),
            ("pressure", True, "Pa"),
        ):
            if fits(units, target):
                return cls(per, moles, factor(units, target))
        # Both kinds of mixing ratio are pure numbers, so only the spelling tells them apart.
        if fits(units, "1"):
            if "mol" in _spelled_out(units):
                return cls("mole", True, factor(units, "1"))
            if re.search(r"(?<!de)g(rams?)?\b", units):
                return cls("mass", False, factor(units, "1"))
        raise InputError(
            f"'{units}' does not say how much of a species there is. Use a mixing ratio ('ppb', 'mol mol-1', "
            "'kg kg-1'), a concentration ('ug m-3'), a partial pressure ('mPa') or a column ('mol m-2', 'DU')."
        )


def is_amount(units: str) -> bool:
    with suppress(InputError):
        return Amount.of(units) is not None
    return False


def amount_factor(units: str, target: str, molar_mass: float | None = None) -> float:
    """Return the factor that changes units, as `factor` does, but never take a mole fraction for a mass fraction."""
    if units != target and fits(units, "1") and fits(target, "1") and Amount.of(units).per != Amount.of(target).per:
        raise InputError(f"'{units}' and '{target}' are mixing ratios of different kinds; use '{target}'")
    return factor(units, target, molar_mass)
