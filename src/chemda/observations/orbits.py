"""These functions say where idealised satellites look. Times are in s since 1970 UTC, and angles in degrees."""

import numpy as np

from chemda.arrays import Floats
from chemda.constants import DAY, EARTH_RADIUS, HOUR

ALTITUDE = 800e3  # m
_PERIOD, _INCLINATION = 100.6 * 60, np.radians(98.5)  # sun-synchronous at that altitude


def zenith_angle(scan_angle: Floats) -> Floats:
    """Return the zenith angle at the ground, for a view that leaves the satellite at this angle from the nadir."""
    return np.degrees(np.arcsin((1 + ALTITUDE / EARTH_RADIUS) * np.sin(np.radians(scan_angle))))


def ground_track(time: Floats, local_time: float, scan_angle: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """Return the latitude and longitude seen from a circular orbit that crosses the equator northward at this hour."""
    along = 2 * np.pi * (time % _PERIOD) / _PERIOD
    across = np.radians(zenith_angle(np.asarray(scan_angle)) - scan_angle)
    x, in_plane = np.cos(along) * np.cos(across), np.sin(along) * np.cos(across)
    y = in_plane * np.cos(_INCLINATION) - np.sin(across) * np.sin(_INCLINATION)
    z = in_plane * np.sin(_INCLINATION) + np.sin(across) * np.cos(_INCLINATION)
    node = 360 * (local_time * HOUR - time % DAY) / DAY
    return np.degrees(np.arcsin(np.clip(z, -1, 1))), (node + np.degrees(np.arctan2(y, x))) % 360


def scattered_stations(count: int) -> tuple[Floats, Floats]:
    """Place stations on a golden spiral that is denser in the north, where about 70% of them lie."""
    share = (np.arange(count) + 0.5) / count
    return np.degrees(np.arcsin(1 - 2 * share**1.9)), np.arange(count) * 180 * (3 - np.sqrt(5)) % 360
