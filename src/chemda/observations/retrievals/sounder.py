"""Twin experiments use a simple thermal-infrared sounder that looks straight down."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Floats

_FIRST_RADIATION_CONSTANT = 1.191042972e-5  # mW m-2 sr-1 cm4
_SECOND_RADIATION_CONSTANT = 1.438776877  # cm K


def planck(wavenumber: float, temperature: Floats | float) -> Floats:
    """Return the black body's radiance in mW m-2 sr-1 (cm-1)-1, from cm-1 and K."""
    return _FIRST_RADIATION_CONSTANT * wavenumber**3 / np.expm1(_SECOND_RADIATION_CONSTANT * wavenumber / temperature)


@dataclass(frozen=True)
class Sounder:
    """The sounder sees a black surface under isothermal layers that absorb by Beer's law and emit by Planck's.

    Each channel absorbs most at a height of its own, as pressure broadening makes a line's wings absorb low down
    and its centre high up. With the defaults, radiances are 20 to 90 and a noise of 0.1 to 0.5 is realistic.
    """

    layers: int
    channels: int = 8
    optical_depth: float = 1.0  # of the whole column in each channel, at typical amounts
    width: float = 0.2  # the standard deviation of a channel's absorption in height, as a share of the column
    wavenumber: float = 1040.0  # cm-1
    surface_temperature: float = 300.0  # K
    air_temperatures: tuple[float, float] = (285.0, 220.0)  # K, at the bottom and the top; linear between

    @property
    def heights(self) -> Floats:
        return (np.arange(self.layers) + 0.5) / self.layers

    @property
    def absorption(self) -> Floats:
        """Return the optical depth of a typical amount, as (channel, layer)."""
        peaks = (np.arange(self.channels) + 0.5) / self.channels
        shape = np.exp(-0.5 * ((self.heights - peaks[:, None]) / self.width) ** 2)
        return self.optical_depth * shape / shape.sum(axis=1, keepdims=True)

    def __call__(self, amounts: Array | Floats) -> Array:
        """Return radiances (..., channel) in mW m-2 sr-1 (cm-1)-1, from amounts (..., layer) over a typical amount.

        Layers run from the ground up. The formula continues smoothly to negative amounts.
        """
        air = np.interp(self.heights, [0, 1], self.air_temperatures)
        sources = planck(self.wavenumber, np.append(self.surface_temperature, air))
        depths = self.absorption * amounts[..., None, :]
        to_space = jnp.exp(-jnp.cumsum(depths[..., ::-1], axis=-1)[..., ::-1])  # from each layer's bottom
        return sources[-1] - to_space @ np.diff(sources)  # Schwarzschild's equation, summed by parts
