"""Dry deposition velocities from resistances in series (Wesely 1989; Seinfeld and Pandis 2006, Chapter 19)."""

from dataclasses import dataclass

import numpy as np

from chemda.arrays import Floats, namespace
from chemda.constants import AIR_GAS_CONSTANT, BOLTZMANN, GRAVITY, VON_KARMAN
from chemda.models.transport import turbulence
from chemda.models.transport.atmosphere import Atmosphere


@dataclass(frozen=True)
class Gas:
    surface_resistance: float  # s m-1
    diffusivity: float  # m2 s-1, molecular, in air
    roughness_length: float  # m

    def velocity(self, atmosphere: Atmosphere) -> Floats:
        """Return the deposition velocity in m s-1, (time, lat, lon).

        It is 1 / (r_a + r_b + r_c), with r_b = 5 Sc^(2/3) / u*.
        """
        _, density, viscosity = _lowest_air(atmosphere)
        laminar = 5 * (viscosity / density / self.diffusivity) ** (2 / 3) / turbulence.friction_velocity(atmosphere)
        return 1 / (aerodynamic_resistance(atmosphere, self.roughness_length) + laminar + self.surface_resistance)


@dataclass(frozen=True)
class Particle:
    diameter: float  # m
    density: float  # kg m-3
    roughness_length: float  # m

    def velocity(self, atmosphere: Atmosphere) -> Floats:
        """Return the deposition velocity in m s-1, (time, lat, lon).

        It is v_s + 1 / (r_a + r_b + r_a r_b v_s), with 1 / r_b = u* (Sc^(-2/3) + 10^(-3/St)). Settling, v_s, and
        Brownian diffusion follow Stokes's law with Cunningham's correction for slip.
        """
        temperature, density, viscosity = _lowest_air(atmosphere)
        arrays, friction = namespace(temperature), turbulence.friction_velocity(atmosphere)
        free_path = viscosity / density * arrays.sqrt(np.pi / (2 * AIR_GAS_CONSTANT * temperature))
        knudsen = 2 * free_path / self.diameter
        mobility = (1 + knudsen * (1.257 + 0.4 * arrays.exp(-1.1 / knudsen))) / (3 * np.pi * viscosity * self.diameter)
        settling = mobility * GRAVITY * self.density * np.pi / 6 * self.diameter**3
        schmidt = viscosity / density / (mobility * BOLTZMANN * temperature)
        stokes = settling * friction**2 * density / (GRAVITY * viscosity)
        laminar = 1 / (friction * (schmidt ** (-2 / 3) + 10 ** (-3 / stokes)))
        aerodynamic = aerodynamic_resistance(atmosphere, self.roughness_length)
        return settling + 1 / (aerodynamic + laminar + aerodynamic * laminar * settling)


Depositing = Gas | Particle


def aerodynamic_resistance(atmosphere: Atmosphere, roughness_length: float) -> Floats:
    """Return the aerodynamic resistance in s m-1, (time, lat, lon).

    It is the integral of φ(z/L) / (κ u* z) from z0 to z0 above the lowest layer's centre. φ is Dyer's (1974) for heat:
    (1 - 16 z/L)^(-1/2) in unstable air, and 1 + 5 z/L in stable air, where it holds only up to z/L = 1. A shorter L is
    therefore lengthened to z.
    """
    height = atmosphere.face_heights[:, 1] / 2 + roughness_length
    arrays, friction = namespace(height), turbulence.friction_velocity(atmosphere)
    per_length = arrays.minimum(-VON_KARMAN * turbulence.buoyancy_flux(atmosphere) / friction**3, 1 / height)

    def correction(stability: Floats) -> Floats:
        unstable = 2 * arrays.log((1 + arrays.sqrt(1 - 16 * arrays.minimum(stability, 0.0))) / 2)
        return unstable - 5 * arrays.maximum(stability, 0.0)

    stability = correction(height * per_length) - correction(roughness_length * per_length)
    return (arrays.log(height / roughness_length) - stability) / (VON_KARMAN * friction)


def _lowest_air(atmosphere: Atmosphere) -> tuple[Floats, Floats, Floats]:
    """Return the lowest layer's temperature (K), density (kg m-3) and viscosity (kg m-1 s-1, by Sutherland's law)."""
    temperature = atmosphere.temperature[:, 0]
    density = atmosphere.surface_pressure / (AIR_GAS_CONSTANT * temperature)
    return temperature, density, 1.458e-6 * temperature**1.5 / (temperature + 110.4)
