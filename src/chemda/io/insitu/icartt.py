"""ICARTT files of field campaigns, versions 1 and 2: time series (1001) and series of profiles (2110, 2310)."""

import re

import numpy as np

from chemda.arrays import Floats, Times
from chemda.constants import DAY
from chemda.errors import InputError
from chemda.io.insitu.ames_layout import AmesLayout, is_delimited, read_layout
from chemda.io.insitu.clock import after
from chemda.io.insitu.positions import Variable, error_of, fixed_position, named, positions
from chemda.io.insitu.series import Contents, InSituFile, Series, gas_of, text_format
from chemda.io.insitu.spelling import tidy, with_volume_settled
from chemda.io.missing import without_fill
from chemda.io.units import factor, fits, is_amount, is_known

_LIMITS = {"below the detection limit": ("LLOD_FLAG", "8"), "above the detection limit": ("ULOD_FLAG", "7")}


def _open(file: InSituFile) -> Contents:
    layout = read_layout(file)
    variables: dict[str, Variable] = {}
    beyond = {}
    flags = {reason: _flags(layout.comments, *limit) for reason, limit in _LIMITS.items()}
    for position, column in enumerate(layout.columns):
        name, units, *_ = (*(cell.strip(' "') for cell in re.split("[,;]", column.heading)), "")
        name = name.removesuffix("[]")
        name += f"_{position}" * (name in variables)
        beyond[name] = {reason: np.isin(column.stored, values) for reason, values in flags.items()}
        values = np.where(np.any([*beyond[name].values()], axis=0), np.nan, without_fill(column.values))
        if gas_of(name):
            units = re.sub(r"^(?:#|number|molec\w*\.?)? ?(?:/ ?(c?m)\^?3|(c?m)\^?-3)$", r"molecules \1\2-3", units)
        variables[name] = Variable(values, tidy(units), column.per_profile, column.heading)

    def units_of(name: str, file: InSituFile) -> str:
        return with_volume_settled(name, variables[name].heading, variables[name].units, layout.comments, file)

    def series(name: str) -> Series:
        place = positions(variables, file.names, file)
        found = _times(layout, variables, file) | _site(layout, place, file) | place
        error = error_of(variables, named(variables, file.names, "error"), variables[name])
        return Series({"value": variables[name].values, "error": error, **found}, units_of(name, file), beyond[name])

    units = {name: units_of(name, InSituFile.unheard(file.path)) for name in list(variables)[layout.independent :]}
    amounts = [name for name in units if is_amount(units[name]) and not fits(units[name], "Pa")]
    return Contents(units, series, default=amounts[0] if len(amounts) == 1 else None)


def _flags(comments: str, keyword: str, digit: str) -> list[float]:
    """List the flags that the header declares, and the standard's run of one digit at any length."""
    declared = re.search(rf"^\W*{keyword}\s*:(.*)", comments, re.MULTILINE | re.IGNORECASE)
    numbers = re.findall(r"-\d+(?:\.\d+)?", declared[1]) if declared else []
    return [*map(float, numbers), *(-float(digit * length) for length in range(4, 10))]


def _times(layout: AmesLayout, variables: dict[str, Variable], file: InSituFile) -> dict[str, Times]:
    first, *others = variables
    # The standard puts the other times of a record directly after its first; later ones are single instruments'.
    by_profile = layout.independent > 1
    shared = [name for name in others[layout.independent - 1 :] if variables[name].per_profile == by_profile]
    clocks = [first, *(name for name in shared[:3] if re.search("utc|time|^(start|stop|end)$", name, re.IGNORECASE))]
    start = next((name for name in clocks if re.search("start", name, re.IGNORECASE)), None)
    stop = next((name for name in clocks if re.search("stop|end", name, re.IGNORECASE)), None)
    stop = named(variables, file.names, "end") or (stop if stop != first or start else None)

    def seconds(name: str) -> Floats:
        units = variables[name].units
        if name == first and is_known(units) and not fits(units, "s") and not re.search("utc|time", name, re.I):
            raise InputError(f"its records follow '{name}', which is not a time; export it as a table with times")
        return variables[name].values * (factor(units, "s") if is_known(units) and fits(units, "s") else 1.0)

    begin = seconds(start if start and stop else first)
    known = np.isfinite(begin)
    days = np.zeros(len(begin))
    days[known] = DAY * np.cumsum(np.diff(begin[known], prepend=begin[known][:1]) < -DAY / 2)
    if days.any():
        file.assume(f"The clock of {file.name} starts again at midnight; later rows were put on the following day.")
    times = {"time": after(layout.date, begin + days)}
    if stop:
        length = seconds(stop) - begin
        length += DAY * (length < -DAY / 2)
        times["end"] = after(times["time"], np.where(length >= 0, length, np.nan))
    elif start == first and layout.interval > 1:
        times["end"] = after(times["time"], layout.interval)
    return times


def _site(layout: AmesLayout, place: dict[str, Floats], file: InSituFile) -> dict[str, float]:
    """Return the position that a stationary site gives in the comments."""
    if "lat" in place and "lon" in place:
        return {}
    location = re.search(r"^\W*LOCATION\s*:(.*(?:\n(?!\W*[A-Z_]{6,}\s*:).*)*)", layout.comments, re.M | re.I)
    site = fixed_position(location[1] if location else "")
    if site:
        file.assume(f"{file.name} was placed at {site['lat']:g} N, {site['lon']:g} E, from its LOCATION comment.")
    else:
        file.warn(f"{file.name} gives no position that chemda finds. Use a merged file, or set names.lat and .lon.")
    return site


ICARTT = text_format("ICARTT", is_delimited, _open)
