"""Where a measurement was made, in formats that leave the naming of columns to each investigator."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from chemda.arrays import Floats
from chemda.errors import InputError, located, suggest
from chemda.io.insitu.series import InSituFile, find_name
from chemda.io.units import amount_factor, convert, factor, fits, is_known

_UNITS = {"pressure": "Pa", "altitude": "m", "height": "m", "temperature": "K"}
_AIR = r"(static|stat|ambient|amb|air|atmospheric|barometric)"
_NAMES = {  # patterns for the words of a name, the better first
    "lat": [r"(?!.*station)(.* )?(g|gg|gps)?lat(itude)?( .*)?", r"(.* )?latitude( .*)?"],
    "lon": [r"(?!.*station)(.* )?(g|gg|gps)?lon(g|gitude)?( .*)?", r"(.* )?longitude( .*)?"],
    "pressure": [rf"{_AIR}? ?(p|ps|psxc?|prs|press?|pressure) ?{_AIR}?", rf"(.* )?{_AIR}? ?(press?|pressure)( .*)?"],
    "temperature": [rf"{_AIR}? ?(t|atx|temp|temperature) ?{_AIR}?", rf"(.* )?{_AIR} ?(air)? ?temp(erature)?( .*)?"],
    "altitude": [
        r"geopotential (height|altitude)|geop ?alt|(.* )?msl( .*)?|(gps|gg?) ?alt(itude)?( .*)?",
        r"(.* )?(geo ?)?alt(itude)?( .*)?|(gps )?(geometric )?height",
    ],
    "height": [r"(?!.*radar)(.* )?(agl|above ground|(inlet|intake|sampling) height)( .*)?"],
}
_NOT_THE_AIRS = re.compile(
    r"cabin|cell|inlet p|cavity|sample|vapou?r|part|sat |total|dyn|diff|surf|potential t|dew|box|pump|unc|err|sigma|"
    r"radar|rad alt|terrain|cloud|tropopause|layer|press\w* ?alt|alt\w* press|alt p\b"
)
_NUMBER = r"([-+]?\d+(?:\.\d+)?)"
_DEGREES = _NUMBER + r"\s*(?:°|deg(?:rees?)?\.?)?\s*"
_FARTHEST_DRIFT = 15.0  # degrees of arc


@dataclass(frozen=True, eq=False)
class Variable:
    values: Floats
    units: str
    per_profile: bool  # of the platform, and so not of the level measured
    heading: str  # the header's whole line about it


def words_of(name: str) -> str:
    return " ".join(re.findall(r"[a-z0-9]+", name.lower()))


def named(variables: Mapping[str, Variable], names: Mapping[str, str], ours: str) -> str | None:
    """Return the variable that the case gives for one of our columns."""
    if ours not in names:
        return None
    if not (name := find_name(names[ours], variables)):
        raise InputError(f"names.{ours}: there is no variable '{names[ours]}'. {suggest(names[ours], variables)[:300]}")
    return name


def positions(variables: Mapping[str, Variable], names: Mapping[str, str], file: InSituFile) -> dict[str, Floats]:
    """Return in SI units those of lat, lon, pressure, temperature, altitude and height that are named or found."""
    if unknown := set(names) - {*_NAMES, "value", "error", "end"}:
        raise InputError(f"names.{min(unknown)} does not apply to this format; remove it")
    columns, choices = {}, []
    for role in _NAMES:
        candidates = [name] if (name := named(variables, names, role)) else _candidates(variables, role)
        if candidates:
            variable = variables[candidates[0]]
            with located(f"'{candidates[0]}'"):
                columns[role] = _in_our_units(role, candidates[0], variable)
            choices += [f"{role} from '{candidates[0]}'"] * (len(candidates) > 1)
    if choices:
        file.assume(f"Of several columns in {file.name}, chemda took {', '.join(choices)}; `names` chooses others.")
    return columns


def _candidates(variables: Mapping[str, Variable], role: str) -> list[str]:
    def suits(name: str, variable: Variable) -> bool:
        if role in _UNITS and (variable.per_profile or not _is_of_kind(variable.units, role)):
            return False
        if role in _UNITS and _NOT_THE_AIRS.search(words_of(name)):
            return False
        above_ground = re.search(r"\bagl\b|above ground", words_of(f"{name} {variable.units}"))
        return not (above_ground and role == "altitude") and bool(np.isfinite(variable.values).any())

    found = [name for pattern in _NAMES[role] for name in variables if re.fullmatch(pattern, words_of(name))]
    return [name for name in dict.fromkeys(found) if suits(name, variables[name])]


def _is_of_kind(units: str, role: str) -> bool:
    if role == "temperature":
        return bool(re.fullmatch(r"(°|deg(rees?)?)?[ _]?(K|C|celsius|kelvin)", units, re.IGNORECASE))
    return is_known(units) and fits(units, _UNITS[role])


def _in_our_units(role: str, name: str, variable: Variable) -> Floats:
    if role in _UNITS:
        return np.asarray(convert(variable.values, variable.units, _UNITS[role]))
    words = words_of(f"{name} {variable.units}")
    opposite, usual = ("s|south", "n|north") if role == "lat" else ("w|degw|west", "e|east")
    flipped = re.search(rf"\b({opposite})\b", words) and not re.search(rf"\b({usual}|neg\w*)\b", words)
    if flipped and not (variable.values < 0).any():
        return -variable.values
    return np.degrees(variable.values) if re.search(r"\brad(ians?)?\b", words) else variable.values


def error_of(variables: Mapping[str, Variable], name: str | None, of: Variable) -> Floats | None:
    """Return the variable of that name, if any, as the error `of` another and in its units."""
    if name is None:
        return None
    error = variables[name]
    with located(f"'{name}'"):
        return error.values * (np.abs(of.values) / 100 if error.units == "%" else amount_factor(error.units, of.units))


def fixed_position(comments: str) -> dict[str, float]:
    """Return the place of a stationary site, from remarks such as 'Lat: 40.05, Lon: -105.0' or '40.05 N, 105.0 W'."""
    place = {}
    for role, label, letters in (("lat", "lat(?:itude)?", "NS"), ("lon", "lon(?:g|gitude)?", "EW")):
        side = rf"([{letters}])(?:orth|outh|ast|est)?\b"
        labelled = rf"\b{label}\b\.?\s*(?:[(\[][^)\]]*[)\]])?\s*[:=]?\s*{_DEGREES}(?:{side}|(?![\d.'°]|\s*\d))"
        match = re.search(labelled, comments, re.IGNORECASE)
        if match := match or re.search(rf"(?<![\w.'°-])(?=[-+]?\d+\.\d){_DEGREES}{side}", comments):
            place[role] = -abs(float(match[1])) if (match[2] or "").upper() in ("S", "W") else float(match[1])
    if len(place) < 2:
        return {}
    label = r"\b(?:elev(?:ation)?|alt(?:itude)?)\b\s*[:=]?\s*"
    if match := re.search(rf"{label}{_NUMBER}\s*(m|km|ft)\b(?!\s*(a\.?g|above g))", comments, re.IGNORECASE):
        place["altitude"] = float(match[1]) * factor(match[2].lower(), "m")
    return place


def balloon_track(lat: Floats, lon: Floats, station: tuple[float, float], file: InSituFile) -> dict[str, Floats]:
    """Return a sonde's `lat` and `lon`. Gaps take the last fix, and those at the start the station's place."""

    def near(north: Floats, east: Floats) -> np.ndarray:
        across = ((east - station[1] + 180) % 360 - 180) * np.cos(np.radians(station[0]))
        return np.hypot(north - station[0], across) < _FARTHEST_DRIFT

    if np.isnan(station).any():
        return {"lat": lat, "lon": lon}
    if near(lon, lat).sum() > near(lat, lon).sum():
        file.warn(f"{file.name} has its latitudes and longitudes under each other's headings; they were swapped.")
        lat, lon = lon, lat
    fixed = near(lat, lon)
    if not fixed.all():
        file.assume(
            f"{file.name} has no position for {np.sum(~fixed):,} levels, which were put "
            f"{'at the last known one' if fixed.any() else 'above the station'}."
        )
    track = pd.DataFrame({"lat": lat, "lon": lon}).where(pd.Series(fixed), axis=0).ffill()
    return {name: track[name].fillna(start).to_numpy() for name, start in zip(track, station, strict=True)}
