"""UTC times from the counts, calendar parts and local dates that providers give."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from chemda.arrays import Floats, Integers, Times
from chemda.constants import DAY, HOUR
from chemda.errors import InputError
from chemda.io.insitu.series import InSituFile

_LONGEST = 5e9  # s; more is a fill value, and would overflow
_STATES = {  # hours from UTC to the standard time of most of each US state, by FIPS code
    -4: (72, 78),
    -5: (9, 10, 11, 12, 13, 18, 21, 23, 24, 25, 26, 33, 34, 36, 37, 39, 42, 44, 45, 47, 50, 51, 54),
    -6: (1, 5, 17, 19, 20, 22, 27, 28, 29, 31, 38, 40, 46, 48, 55),
    -7: (4, 8, 16, 30, 35, 49, 56),
    -8: (6, 32, 41, 53),
    -9: (2,),
    -10: (15,),
}
_AN_HOUR_EARLIER_WEST_OF = {12: -85.0, 21: -86.0, 31: -101.3, 46: -100.5, 47: -85.4, 48: -104.9}


def after(start: ArrayLike, seconds: ArrayLike) -> Times:
    """Add seconds to a start, giving NaT where they are missing.

    Times are rounded to the millisecond, since decimal hours do not fall on the second.
    """
    count = np.asarray(seconds, float)
    elapsed = np.round(np.where(np.abs(count) < _LONGEST, count, np.nan) * 1e3).astype("timedelta64[ms]")
    return (np.asarray(start, "datetime64[us]") + elapsed).astype("datetime64[ns]")


def from_parts(parts: Sequence[Floats], lines: Integers) -> Times:
    """Build times from years, months and days, and perhaps hours, minutes and seconds."""
    year, month, day, *clock = parts
    wrong = ~((year > 1700) & (year < 2250) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31))
    for part, most in zip(clock, (24, 59, 60), strict=False):
        wrong |= (part < 0) | (part > most)
    if not wrong.any():
        dates = pd.to_datetime({"year": year, "month": month, "day": day}, errors="coerce").to_numpy()
        wrong = np.isnat(dates)
    if wrong.any():
        written = " ".join(f"{part[wrong.argmax()]:g}" for part in parts)
        raise InputError(f"line {lines[wrong.argmax()]}: '{written}' is not a date, from the year on; correct it")
    return after(dates, sum(part * unit for part, unit in zip(clock, (HOUR, 60, 1), strict=False)))


def local_days(dates: Times, state: Floats, lon: Floats, file: InSituFile) -> dict[str, Times]:
    """Return the `time` and `end` of days that run from midnight to midnight in local standard time."""
    hours = np.round(((lon + 180) % 360 - 180) / 15)
    for offset, states in _STATES.items():
        hours[np.isin(state, states)] = offset
    for code, meridian in _AN_HOUR_EARLIER_WEST_OF.items():
        hours[(state == code) & (lon < meridian)] -= 1
    if np.isnan(hours).all() and len(hours):
        raise InputError("its dates are local, and it gives no longitudes; download it again with the sites' positions")
    zones = ", ".join(f"UTC{offset:+g}" for offset in np.unique(hours[np.isfinite(hours)]))
    file.assume(
        f"{file.name} gives local dates and no time zone. Each day was taken to begin at midnight in the standard "
        f"time of the site's state or longitude ({zones}), which may be an hour out near the edge of a zone."
    )
    start = after(dates, -HOUR * hours)
    return {"time": start, "end": after(start, DAY)}
