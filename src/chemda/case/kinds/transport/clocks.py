"""Local time, and profiles that follow it."""

import numpy as np

from chemda.arrays import Floats, Integers
from chemda.case.kinds.transport.schema import ProfileTable
from chemda.constants import DAY, HOUR
from chemda.io.cropping import Window

_EPOCH, _EPOCH_WEEKDAY = np.datetime64("1970-01-01"), 3  # a Thursday, with Monday as 0


def solar_offset(lon: Floats) -> Floats:
    """Return the seconds by which mean solar time is ahead of UTC."""
    return ((lon + 180) % 360 - 180) * DAY / 360


def offsets_of(profile: ProfileTable | None, lon: Floats) -> Floats:
    """Return the seconds by which a source's clock leads UTC at each longitude. By default it follows the sun."""
    if profile is None or profile.clock == "solar":
        return solar_offset(lon)
    if profile.clock == "zones":
        return np.round(solar_offset(lon) / HOUR) * HOUR
    return np.full(lon.shape, profile.utc_offset)


def whole_hours(window: Window, offset: float = 0.0) -> Floats:
    """Return the window's ends, and the times between at which a clock strikes, in s after the start."""
    midnight = float(window.seconds(np.asarray(window.start.astype("datetime64[D]")))) - offset
    return np.union1d(np.arange(midnight % HOUR, window.duration, HOUR), [0.0, window.duration])


def local_hours(window: Window, edges: Floats, offsets: Floats) -> tuple[Integers, Floats]:
    """Return the two local hours that each period of at most an hour touches, and its share in each.

    Both are shaped (2, period, *offsets.shape). Hours count from the local midnight that began 1970.
    """
    days, start = divmod((window.start - _EPOCH) / np.timedelta64(1, "ms"), 1e3 * DAY)
    begins = np.round(np.add.outer(start / 1e3 + edges[:-1], offsets), 6)
    lengths = np.diff(edges).reshape(-1, *[1] * offsets.ndim)
    hours = (begins // HOUR).astype(int) + 24 * int(days)
    # Rounding must leave no sliver in the next hour, since it would become an unknown.
    later = np.maximum(np.round(begins % HOUR + lengths - HOUR, 5), 0.0) / lengths
    return np.stack([hours, hours + 1]), np.stack([1 - later, later])


def is_weekend(days: Integers) -> np.ndarray:
    """Mark the Saturdays and Sundays among days that are counted from 1970."""
    return (days + _EPOCH_WEEKDAY) % 7 >= 5


def factors_of(profile: ProfileTable | None, window: Window, lon: Floats) -> tuple[Floats, Floats]:
    """Return the times at which a profile changes, and its factors between them, with a weekly mean of one.

    The factors broadcast to (period, *lon.shape).
    """
    if profile is None:
        return np.array([0.0, window.duration]), np.ones((1, *[1] * lon.ndim))
    edges = whole_hours(window, profile.utc_offset)
    hours, shares = local_hours(window, edges, offsets_of(profile, lon if profile.clock else np.zeros([1] * lon.ndim)))
    table = np.array([profile.hourly, profile.weekend or profile.hourly])
    mean = np.average(table.mean(axis=1), weights=[5, 2]) if profile.weekend else table[0].mean()
    return edges, np.sum(shares * table[is_weekend(hours // 24).astype(int), hours % 24], axis=0) / mean
