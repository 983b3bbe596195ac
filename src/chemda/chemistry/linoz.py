"""Linearised ozone chemistry (McLinden et al. 2000), as Ménard et al. (2019) give it in Eq. 20.

Ozone is a mole fraction. Columns are in Dobson units, and layers start at the ground.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import RegularGridInterpolator

from chemda.arrays import Floats
from chemda.constants import AIR_MOLAR_MASS, DOBSON_UNIT, GRAVITY
from chemda.trees import Numeric, Tensor


class Coefficients(NamedTuple):
    """A climatology, the daily mean production there, and its derivatives: c1 to c4."""

    ozone: Floats
    temperature: Floats  # K
    column: Floats  # overhead
    production: Floats  # net of loss, s-1
    by_ozone: Floats  # s-1: minus the inverse of the lifetime
    by_temperature: Floats  # s-1 K-1
    by_column: Floats  # s-1 DU-1


def overhead_column(ozone: Tensor, thickness: Numeric) -> Array:
    """Return the ozone column above the middle of each layer (Eq. A31).

    The ozone and the thickness broadcast to (layer, ...), and the thickness is in Pa.
    """
    amounts = ozone * thickness / (GRAVITY * AIR_MOLAR_MASS * DOBSON_UNIT)
    return jnp.cumsum(amounts[::-1], axis=0)[::-1] - amounts / 2


def tendency(coefficients: Coefficients, ozone: Numeric, temperature: Numeric, column: Numeric) -> Numeric:
    """Return ozone's linearised tendency in s-1 (Eq. 20)."""
    return (
        coefficients.production
        + coefficients.by_ozone * (ozone - coefficients.ozone)
        + coefficients.by_temperature * (temperature - coefficients.temperature)
        + coefficients.by_column * (column - coefficients.column)
    )


def step(
    coefficients: Coefficients, ozone: Tensor, temperature: Numeric, thickness: Numeric, duration: Numeric
) -> Array:
    """Advance ozone, (layer, ...), by so many seconds.

    The step is exact for a steady temperature and column, so it is always stable. The column departs from the
    climatology's as the ozone does, so the layers need not reach the top of the air.
    """
    column = coefficients.column + overhead_column(ozone - coefficients.ozone, thickness)
    decay = coefficients.by_ozone * duration
    slight = jnp.abs(decay) < 1e-8
    share = jnp.where(slight, 1 + decay / 2, jnp.expm1(decay) / jnp.where(slight, 1.0, decay))
    return jnp.asarray(ozone + tendency(coefficients, ozone, temperature, column) * duration * share)


@dataclass(frozen=True)
class LinozTable:
    lat: Floats  # degrees, rising
    pressure: Floats  # Pa, falling
    monthly: Coefficients  # each shaped (month, lat, level)

    def at(self, month: Numeric, lat: Numeric, pressure: Numeric) -> Coefficients:
        """Interpolate the table linearly in time, latitude and log pressure, holding it constant beyond its ends.

        Mid-January is month 1.0.
        """
        axes = np.arange(13.0), self.lat, -np.log(self.pressure)
        places = (np.asarray(month) - 1) % 12, lat, -np.log(pressure)
        points = np.broadcast_arrays(
            *(np.clip(place, *axis[[0, -1]]) for place, axis in zip(places, axes, strict=True))
        )
        values = np.stack(self.monthly, axis=-1)[np.arange(13) % 12]
        found = RegularGridInterpolator(axes, values)(np.stack(points, axis=-1)).reshape(*points[0].shape, -1)
        return Coefficients(*np.moveaxis(found, -1, 0))
