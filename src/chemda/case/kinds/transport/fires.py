"""Listed fires, put on the model's grid and spread over their own solar days.

This avoids the two faults that Guerrette (2016, Sect. 3.2.2) found in FINN's preprocessor: time zones of
whole hours, and a local afternoon that is moved to the day before because the UTC day has ended.
"""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from chemda.arrays import Floats, Integers
from chemda.case.kinds.transport.clocks import local_hours, solar_offset, whole_hours
from chemda.case.kinds.transport.schema import SourceTable
from chemda.constants import DAY
from chemda.errors import InputError, located
from chemda.grids.grid import Grid
from chemda.io.cropping import Window
from chemda.io.fires import read_fires
from chemda.notes import Notes

# Per cent of the day's emission in each local hour, after the Western Regional Air Partnership (2005).
_BURNING = (*[0.43] * 9, 3, 6, 10, 14, 17, 14, 12, 9, 6, 3, *[0.43] * 5)


def fire_rates(
    table: SourceTable, grid: Grid, window: Window, conversion: Callable[[str], float], notes: Notes
) -> tuple[Floats, Floats]:
    """Return whole hours in s after the start, and the mean kg s-1 in each, (period, row, column).

    `conversion` turns the given units into kg s-1.
    """
    edges, profile = whole_hours(window), np.array(table.profile.hourly if table.profile else _BURNING)
    hours, shares = local_hours(window, edges, solar_offset(grid.centres[1]))
    needed = set(np.unique(hours[shares > 0] // 24).tolist())
    dates = np.arange(min(needed) - 1, max(needed) + 2)  # a detection's UTC day may be the next, or the last
    calendar = dates.astype("datetime64[D]")
    day_of_year = (calendar - calendar.astype("datetime64[Y]")).astype(int) + 1
    date_of = dict(zip(day_of_year.tolist(), dates.tolist(), strict=True))
    if len(date_of) < len(dates):
        raise InputError("a list of fires names no years, so the window must be shorter than one")

    rates, outside = np.zeros((len(edges) - 1, grid.area.size)), 0
    listed: dict[int, Path] = {}
    for path in table.fires or ():
        fires = read_fires(path, table.variable or table.species, set(date_of), notes)
        _note_year(path, calendar, notes)
        for date in sorted(date_of[day] for day in fires.days & set(date_of)):
            if listed.setdefault(date, path) != path:
                notes.warn(f"{listed[date].name} and {path.name} list fires on the same days, and both count.")
        if table.units and fires.units and table.units != fires.units:
            notes.assume(f"{path.name} was read in '{table.units}', though FINN gives that column in '{fires.units}'.")
        with located(path):
            daily = fires.emission * conversion(table.units or fires.units or "")
        offsets, inside = solar_offset(fires.lon), grid.contains(fires.lat, fires.lon)
        local_date = np.array([date_of[int(day)] for day in fires.day], int)
        if fires.seen is not None:
            local_date += ((fires.seen + offsets) // DAY).astype(int)
        outside += int(np.sum(~inside & np.isin(local_date, list(needed))))
        for date in np.unique(local_date[inside]):
            own = inside & (local_date == date)
            hours, shares = local_hours(window, edges, offsets[own])
            factors = np.sum(shares * (hours // 24 == date) * profile[hours % 24], axis=0) / profile.mean()
            np.add.at(rates.T, _cells(grid, fires.lat[own], fires.lon[own]), (factors * daily[own]).T)

    if not rates.any():
        raise InputError(
            f"no listed fire emits in the domain ({grid}) from {window}. Check the files' days and places."
        )
    if outside:
        notes.assume(f"{outside:,} listed fires lie outside the domain, and were left out.")
    if absent := sorted(needed - set(listed)):
        days = ", ".join(str(np.datetime64(date, "D")) for date in absent[:5]) + ", ..." * (len(absent) > 5)
        notes.warn(f"The lists have no fire on {days}, part of which lies in the window by local time. Add any files.")
    return edges, rates.reshape(-1, *grid.shape)


def _cells(grid: Grid, lat: Floats, lon: Floats) -> Integers:
    """Return the flat index of the cell that holds each place."""
    rows, columns = (
        np.searchsorted(edges[1:-1], position, side="right")
        for edges, position in zip(grid.edges, grid.position(lat, lon), strict=True)
    )
    return rows * grid.shape[1] + columns


def _note_year(path: Path, calendar: np.ndarray, notes: Notes) -> None:
    """FINN's names hold the year of the fires, alone or with the day, beside a date of creation."""
    named = set(re.findall(r"(?<![\dc])((?:19|20)\d\d)(?:\d{3})?(?!\d)", path.name))
    years = sorted(set(calendar.astype("datetime64[Y]").astype(str)))
    if named and not named & set(years):
        notes.warn(f"{path.name} seems to hold the fires of {min(named)}, but its days were taken to be in {years[0]}.")
    elif not named:
        notes.assume("A list of fires names no year; its days were taken to be those of the window.")
