"""Departures made ready for an estimator: complete rows, split by channel or level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from chemda.arrays import Floats
from chemda.commands.stats.outcome import Row
from chemda.errors import InputError
from chemda.io.departures import Departures
from chemda.notes import Notes
from chemda.statistics.levels import level_bins

Sets = dict[str, Departures]  # by name
Bins = int | Floats | None  # a count of pressure bins, or their edges in Pa

_LEAST_RANGE = 1.5  # of pressures; within it they are those of stations, not of levels
BINS = 16


def complete(name: str, departures: Departures, needed: Sequence[str], notes: Notes) -> pd.DataFrame:
    table = departures.table
    if absent := [column for column in needed if column not in table]:
        raise InputError(
            f"'{name}' has no column '{absent[0]}'; this needs {', '.join(needed)}. "
            f"If a CSV file calls it otherwise, add --column {absent[0]}=HEADING."
        )
    whole = table.dropna(subset=list(needed))
    if whole.empty:
        raise InputError(f"'{name}' has no row with all of {', '.join(needed)}; fill them in")
    if gaps := len(table) - len(whole):
        notes.warn(f"In '{name}', {gaps:,} rows lack one of {', '.join(needed)}, and are left out.")
    return whole


def stage_of(departures: Departures, asked: str | None) -> str:
    """Return the run's best independent view of the truth: a cycle's forecast, or an inversion's result."""
    return asked or ("background" if departures.cycled and "background" in departures.table else "analysis")


def bins_of(text: str | None) -> Bins:
    """Parse --levels, which is a count of bins or their edges in hPa."""
    if text is None:
        return None
    try:
        numbers = np.array([float(word) for word in text.split(",")])
    except ValueError:
        numbers = np.array([np.nan])
    if len(numbers) == 1 and numbers[0] >= 1 and numbers[0] % 1 == 0:
        return int(numbers[0])
    if len(numbers) == 1 or not (numbers >= 0).all() or len(np.unique(numbers)) < len(numbers):
        raise InputError(f"--levels: '{text}' is neither a count nor different edges in hPa, such as 1000,300,100,10")
    return 100 * numbers


@dataclass(frozen=True, eq=False)
class Strata:
    by: str | None
    levels: Floats  # channels, or Pa from the ground up
    tables: list[pd.DataFrame]

    def label(self, index: int) -> Row:
        if self.by == "pressure":
            return {"pressure_hpa": self.levels[index] / 100}
        return {"channel": f"{self.levels[index]:g}"} if self.by else {}


def strata_of(name: str, table: pd.DataFrame, bins: Bins, notes: Notes) -> Strata:
    """Split a table by channel if there is one, or else by pressure if that varies widely.

    Given `bins` always mean pressure.
    """
    pressure = table["pressure"].where(table["pressure"] > 0) if "pressure" in table else pd.Series([np.nan])
    if bins is None and "channel" in table and table["channel"].notna().any():
        by, index = "channel", pd.factorize(table["channel"], sort=True)[0]
    elif (isinstance(bins, int) and bins == 1) or (bins is None and not pressure.max() > _LEAST_RANGE * pressure.min()):
        return Strata(None, np.zeros(1), [table])
    elif pressure.isna().all():
        raise InputError(f"--levels: '{name}' has no pressures; remove the option")
    else:
        by, index = "pressure", level_bins(pressure.to_numpy(), BINS if bins is None else bins)
    if (index < 0).all():
        raise InputError(f"--levels: no value of '{name}' lies between these edges; give them in hPa")
    if outside := int(np.sum(index < 0)):
        notes.warn(f"In '{name}', {outside:,} rows have no {by} or lie in no bin, and are left out.")
    tables = [table[index == each] for each in range(index.max() + 1)]
    levels = [each[by].iloc[0] if by == "channel" else np.exp(np.log(each[by]).mean()) for each in tables]
    return Strata(by, np.array(levels, float), tables)
