"""The idealised forcing: Held and Suarez's (1994) troposphere under Polvani and Kushner's (2002) polar vortex.

Arrays are (layer from the ground, lat), or broadcast to fields. Rates are in s-1.
"""

from dataclasses import dataclass

import numpy as np

from chemda.arrays import Floats
from chemda.chemistry.linearising import standard_temperature
from chemda.constants import AIR_GAS_CONSTANT, AIR_HEAT_CAPACITY, DAY, EARTH_RADIUS, GRAVITY, HOUR
from chemda.models.coupled.core import ROTATION, SURFACE, Core

_TROPOPAUSE = 1e4  # Pa
_YEAR = 365 * DAY
# ppb at the ground; the height (m) and steepness of the fall from it; where the lifetime is a year, and its scale (m)
LONG_LIVED = {"N2O": (320.0, 24e3, 5, 32e3, 4e3), "CH4": (1750.0, 34e3, 3, 40e3, 6e3)}


def _ramp(pressure: Floats, start: float, end: float) -> Floats:
    """Return a ramp from 0 to 1 that is linear in log pressure."""
    return np.clip(np.log(pressure / start) / np.log(end / start), 0, 1)


@dataclass(frozen=True)
class Climate:
    core: Core
    winter: float  # 1 in the north, and -1 in the south
    vortex: float  # K m-1, the lapse rate over the winter pole
    waves: float  # K s-1, the amplitude of each of the two heating waves
    warming: float = 0.0  # K, added to the upper stratosphere's equilibrium

    @property
    def _pressure(self) -> Floats:
        return self.core.pressure[:, None]

    @property
    def _boundary_layer(self) -> Floats:
        return np.maximum((self._pressure / SURFACE - 0.7) / 0.3, 0)

    @property
    def equilibrium(self) -> Floats:
        """Return the equilibrium temperature in K.

        The vortex's cooling fades from 10 to 1 hPa, which keeps its winds near those observed.
        """
        pressure, poleward = self._pressure, self.winter * self.core.lat
        sine, sigma = np.sin(np.radians(poleward)), pressure / SURFACE
        standard, tropopause = standard_temperature(pressure), standard_temperature(_TROPOPAUSE)
        potential = 315 - 60 * sine**2 - 10 * sine - 10 * np.log(sigma) * (1 - sine**2)
        troposphere = np.maximum(tropopause, potential * sigma ** (AIR_GAS_CONSTANT / AIR_HEAT_CAPACITY))
        polar = tropopause * (pressure / _TROPOPAUSE) ** (AIR_GAS_CONSTANT * self.vortex / GRAVITY)
        share = (1 + np.tanh((poleward - 50) / 10)) / 2 * (1 - _ramp(pressure, 1e3, 1e2))
        stratosphere = standard + share * (polar - standard) + self.warming * _ramp(pressure, 5e3, 2e2)
        return np.where(pressure < _TROPOPAUSE, stratosphere, troposphere)

    @property
    def relaxation(self) -> Floats:
        """Return the rate at which temperature relaxes.

        It takes 40 days, falling to 4 at the tropical ground and to 10 at 1 hPa.
        """
        near_ground = (1 / 4 - 1 / 40) * self._boundary_layer * np.cos(np.radians(self.core.lat)) ** 4
        return (4 ** _ramp(self._pressure, _TROPOPAUSE, 1e2) / 40 + near_ground) / DAY

    @property
    def wave_heating(self) -> Floats:
        """Return a field of heating in K s-1: zonal wavenumbers one and two in the winter's midlatitude troposphere."""
        lon = np.radians(self.core.lon)
        band = np.exp(-(((self.winter * self.core.lat - 45) / 15) ** 2))
        shape = np.sin(np.pi * _ramp(self._pressure, SURFACE, 2e4)) * band
        return self.waves * shape[:, :, None] * (np.sin(lon) + np.sin(2 * lon))

    @property
    def drag(self) -> Floats:
        """Return each layer's drag: friction in the boundary layer, and a sponge under the top."""
        sponge = np.maximum(1 - self.core.pressure / (2 * self.core.top), 0) ** 2 / 2
        return (self._boundary_layer[:, 0] + sponge) / DAY

    def _laplacian(self, degrees: Floats) -> Floats:
        return degrees * (degrees + 1) / (self.core.truncation * (self.core.truncation + 1))

    def diffusion(self, degrees: Floats) -> Floats:
        """Return the rate of ∇⁶ diffusion, which takes 6 hours at the truncation."""
        return self._laplacian(degrees) ** 3 / (6 * HOUR)

    def divergence_damping(self, degrees: Floats) -> Floats:
        """Return the rate (layer, degree) at which divergence is damped.

        It takes a day, falling to 4 hours at 1 hPa, with ∇⁴ that takes 2 hours at the truncation. It stands in for
        initialisation. Without it the gravity waves that analyses excite fill the upper layers.
        """
        return (1 + 5 * _ramp(self._pressure, _TROPOPAUSE, 1e2)) / DAY + self._laplacian(degrees) ** 2 / (2 * HOUR)

    def long_lived(self, name: str) -> tuple[Floats, Floats, Floats]:
        """Return a gas's first ppb, higher in the tropics; and by layer its loss, and its source in ppb s-1."""
        ground, half, steepness, yearly, scale = LONG_LIVED[name]
        heights = self.core.heights
        lifted = half + 8e3 * np.exp(-((self.core.lat / 30) ** 2))
        renewal = (self.core.pressure > 5e4) / (10 * DAY)
        loss = 1 / (_YEAR * np.exp((yearly - heights) / scale) + 60 * DAY)
        return ground / (1 + (heights[:, None] / lifted) ** steepness), loss + renewal, renewal * ground

    def balanced_start(self) -> tuple[Floats, Floats]:
        """Return most of the equilibrium's contrasts in K, and the streamfunction that balances them.

        The air at the ground is calm.
        """
        lat = np.radians(self.core.lat)
        mean = np.average(self.equilibrium, axis=1, weights=np.cos(lat))[:, None]
        temperature = mean + 0.7 * (self.equilibrium - mean)
        depths = -np.diff(np.log(self._pressure), axis=0, prepend=np.log(SURFACE))
        below = np.vstack([temperature[:1], temperature[:-1]])
        geopotential = AIR_GAS_CONSTANT * np.cumsum(depths * (temperature + below) / 2, axis=0)
        rim = ROTATION * EARTH_RADIUS * np.cos(lat)
        # The gradient wind, with 1 / tan(lat) kept finite at the equator.
        pressure_term = np.gradient(geopotential, lat, axis=1) * np.cos(lat) * np.sin(lat) / (np.sin(lat) ** 2 + 0.05)
        wind = np.sqrt(np.maximum(rim**2 - pressure_term, 0)) - rim
        steps = wind * np.gradient(lat) * EARTH_RADIUS
        return temperature, steps / 2 - np.cumsum(steps, axis=1)
