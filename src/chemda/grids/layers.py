"""Terrain-following layers."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from chemda.arrays import Floats
from chemda.grids.weights import midpoints

_LOWEST_LAYER = 500.0  # Pa, about 45 m
_USUAL_GROWTH = 1.15
_MEAN_SURFACE_PRESSURE = 98_500.0  # Pa, over the globe
_LOWEST_GLOBAL_LAYER = 0.015  # in ln p, about 120 m
_GLOBAL_GROWTH = 0.11  # by which each is deeper in ln p than the one below


@dataclass(frozen=True, eq=False)
class Layers:
    """Layers that each hold a fixed share of the air between the ground and `top_pressure` (Pa).

    `below` is the share under each face: 0 at the ground, rising to 1 at the top. It is 1 - σ.
    """

    below: Floats
    top_pressure: float

    def __post_init__(self) -> None:
        if self.below[0] != 0 or self.below[-1] != 1 or not np.all(np.diff(self.below) > 0):
            raise ValueError("the shares below the faces must rise from 0 to 1")

    @classmethod
    def stretched(cls, surface_pressure: float, top_pressure: float, count: int | None = None) -> "Layers":
        """Build layers that thicken upward by a constant ratio, from about 45 m over typical ground."""
        depth = (surface_pressure - top_pressure) / _LOWEST_LAYER
        if count is None:
            count = int(np.ceil(np.log1p(depth * (_USUAL_GROWTH - 1)) / np.log(_USUAL_GROWTH)))
        powers = np.arange(count)
        growth = 1.0
        if 1 < count < depth:
            growth = brentq(lambda ratio: np.sum(ratio**powers) - depth, 1.0, depth ** (1 / (count - 1)))
        below = np.concatenate([[0.0], np.cumsum(growth**powers)])
        return cls(below / below[-1], top_pressure)

    @classmethod
    def for_globe(cls, top_pressure: float, count: int | None = None) -> "Layers":
        """Build layers that deepen by a constant ratio in height rather than in mass, which keeps a stratosphere.

        By default they are about 120 m deep at the ground, 1.2 km at the tropopause and 3.5 km at 10 hPa.
        """
        scale = _LOWEST_GLOBAL_LAYER / _GLOBAL_GROWTH
        whole = np.log1p(np.log(_MEAN_SURFACE_PRESSURE / top_pressure) / scale)
        heights = scale * np.expm1(np.linspace(0, whole, (count or int(np.ceil(whole / _GLOBAL_GROWTH))) + 1))
        below = -np.expm1(-heights)
        return cls(below / below[-1], top_pressure)

    def __len__(self) -> int:
        return len(self.below) - 1

    @property
    def shares(self) -> Floats:
        return np.diff(self.below)

    def face_pressure(self, surface_pressure: Floats) -> Floats:
        """Return the pressure at the faces in Pa, along a new first axis from the ground up."""
        below = self.below.reshape(-1, *[1] * np.ndim(surface_pressure))
        return surface_pressure - below * (surface_pressure - self.top_pressure)

    def centre_pressure(self, surface_pressure: Floats) -> Floats:
        return midpoints(self.face_pressure(surface_pressure))
