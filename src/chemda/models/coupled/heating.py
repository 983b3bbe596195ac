"""The daily mean heating by sunlight that ozone absorbs, linearised about a climatology."""

from typing import NamedTuple

import numpy as np

from chemda.arrays import Floats
from chemda.chemistry import sunlight
from chemda.constants import AIR_HEAT_CAPACITY, AIR_MOLAR_MASS, DAY, DOBSON_UNIT, GRAVITY

# Rough Hartley, Huggins and Chappuis bands: the sun's flux in W m-2, and ozone's cross-section in cm2.
_FLUXES, _SECTIONS = np.array([[5.0, 8e-18], [4.0, 1.5e-18], [12.0, 2.5e-19], [25.0, 3e-20], [370.0, 2.9e-21]]).T
_DEPTHS = _SECTIONS * 2.6867e16  # optical, of a Dobson unit
_HOURS = 48


def dobson_units(thickness: Floats) -> Floats:
    """Return the Dobson units that one ppb makes in layers whose thickness is in Pa."""
    return 1e-9 * thickness / (GRAVITY * AIR_MOLAR_MASS * DOBSON_UNIT)


class Heating(NamedTuple):
    """Heating in K s-1, and its derivatives by the layer's ozone in ppb and by the column above its middle in DU."""

    total: Floats
    by_ozone: Floats
    by_column: Floats


def ozone_heating(ozone: Floats, thickness: Floats, lat: Floats, time: float) -> Heating:
    """Return the daily mean heating by ozone, and its derivatives.

    `ozone` is (layer from the ground, lat) in ppb, and the time in s since 1970. Beer's law holds in each band.
    """
    cosine = np.asarray(sunlight.cos_zenith(lat[:, None], 0.0, time + np.arange(_HOURS) * DAY / _HOURS))[..., None]
    slant = _DEPTHS * 35 / np.sqrt(1224 * cosine**2 + 1)  # (lat, hour, band)
    weights = dobson_units(thickness)[:, None]
    amounts = np.maximum(ozone, 0) * weights
    below = np.cumsum(amounts[::-1], axis=0)[::-1]
    entering, leaving = (_FLUXES * cosine * np.exp(-slant * one[..., None, None]) for one in (below - amounts, below))

    def warming(flux: Floats) -> Floats:
        return flux.sum(axis=-1).mean(axis=-1) * GRAVITY / (AIR_HEAT_CAPACITY * thickness[:, None])

    by_ozone, by_column = warming(slant * (entering + leaving) / 2) * weights, warming(slant * (leaving - entering))
    return Heating(warming(entering - leaving), by_ozone, by_column)
