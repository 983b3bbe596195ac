"""Eddy diffusivities, and estimates of the surface fluxes that they need."""

import numpy as np

from chemda.arrays import Floats, Times
from chemda.constants import AIR_GAS_CONSTANT, AIR_HEAT_CAPACITY, GRAVITY, VON_KARMAN
from chemda.grids.latlon import LatLonGrid
from chemda.models.transport.atmosphere import Atmosphere

ROUGHNESS_LENGTH = 0.1  # m
OVERHEAD_SUN_HEAT_FLUX = 250.0  # W m-2: about a quarter of clear-sky sunshine
_FREE_DIFFUSIVITY = 0.1  # m2 s-1, above the boundary layer
_CALM_FRICTION_VELOCITY = 0.05  # m s-1
_UNRESOLVED_WIND = 0.1  # m s-1


def vertical_diffusivity(atmosphere: Atmosphere) -> Floats:
    """m2 s-1 on the faces between layers, (time, layer - 1, lat, lon).

    K = κ w z (1 - z/h)² inside the boundary layer (Troen and Mahrt 1986), with the velocity scale
    w³ = u*³ + 0.6 w*³ (Holtslag and Boville 1993) and w*³ = g h H / (ρ cp T).
    """
    depth = np.maximum(atmosphere.boundary_layer_height, 1.0)
    buoyancy = GRAVITY * AIR_GAS_CONSTANT / AIR_HEAT_CAPACITY * atmosphere.heat_flux / atmosphere.surface_pressure
    friction = np.maximum(atmosphere.friction_velocity, _CALM_FRICTION_VELOCITY)
    velocity = np.cbrt(friction**3 + 0.6 * np.maximum(buoyancy, 0.0) * depth)
    height = atmosphere.face_heights[:, 1:-1]
    profile = height * np.maximum(1 - height / depth[:, None], 0.0) ** 2
    return np.maximum(VON_KARMAN * velocity[:, None] * profile, _FREE_DIFFUSIVITY)


def horizontal_diffusivity(grid: LatLonGrid) -> float:
    """m2 s-1: eddies too small for the grid stir over one cell's width."""
    return _UNRESOLVED_WIND * float(np.sqrt(grid.area.mean()))


def neutral_friction_velocity(speed: Floats, height: Floats | float) -> Floats:
    """m s-1, from the logarithmic wind profile."""
    return VON_KARMAN * speed / np.log1p(height / ROUGHNESS_LENGTH)


def sunlit_heat_flux(times: Times, grid: LatLonGrid) -> Floats:
    """W m-2, (time, lat, lon): in proportion to the cosine of the sun's zenith angle, and zero at night."""
    days = ((times - times.astype("datetime64[Y]")) / np.timedelta64(1, "D"))[:, None, None]
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (days + 10) / 365.25)
    hour_angle = 2 * np.pi * (days - 0.5) + np.radians(grid.lon)
    lat = np.radians(grid.lat)[:, None]
    cosine = np.sin(lat) * np.sin(declination) + np.cos(lat) * np.cos(declination) * np.cos(hour_angle)
    return OVERHEAD_SUN_HEAT_FLUX * np.maximum(cosine, 0.0)
