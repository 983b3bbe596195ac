"""Eddy diffusivities, and estimates of the surface fluxes that they need."""

import numpy as np

from chemda.arrays import Floats, Times, namespace
from chemda.constants import AIR_GAS_CONSTANT, AIR_HEAT_CAPACITY, GRAVITY, VON_KARMAN
from chemda.grids.grid import Grid
from chemda.models.transport.atmosphere import Atmosphere

ROUGHNESS_LENGTH = 0.1  # m
OVERHEAD_SUN_HEAT_FLUX = 250.0  # W m-2: about a quarter of clear-sky sunshine
_FREE_DIFFUSIVITY = 0.1  # m2 s-1, above the boundary layer
_CALM_FRICTION_VELOCITY = 0.05  # m s-1
_UNRESOLVED_WIND = 0.1  # m s-1


def vertical_diffusivity(atmosphere: Atmosphere) -> Floats:
    """Return the eddy diffusivity in m2 s-1 on the faces between layers, (time, layer - 1, lat, lon).

    K = κ w z (1 - z/h)² inside the boundary layer (Troen and Mahrt 1986), with the velocity scale
    w³ = u*³ + 0.6 w*³ (Holtslag and Boville 1993) and w*³ = g h H / (ρ cp T).
    """
    height = atmosphere.face_heights[:, 1:-1]
    arrays = namespace(height)
    depth, heating = arrays.maximum(atmosphere.boundary_layer_height, 1.0), buoyancy_flux(atmosphere).clip(min=0.0)
    velocity = arrays.cbrt(friction_velocity(atmosphere) ** 3 + 0.6 * heating * depth)
    profile = height * arrays.maximum(1 - height / depth[:, None], 0.0) ** 2
    return arrays.maximum(VON_KARMAN * velocity[:, None] * profile, _FREE_DIFFUSIVITY)


def friction_velocity(atmosphere: Atmosphere) -> Floats:
    """Return the friction velocity u* in m s-1, (time, lat, lon), of which even calm air has some."""
    return atmosphere.friction_velocity.clip(min=_CALM_FRICTION_VELOCITY)


def buoyancy_flux(atmosphere: Atmosphere) -> Floats:
    """Return the buoyancy flux g H / (ρ cp T) in m2 s-3, (time, lat, lon)."""
    return GRAVITY * AIR_GAS_CONSTANT / AIR_HEAT_CAPACITY * atmosphere.heat_flux / atmosphere.surface_pressure


def local_diffusivity(atmosphere: Atmosphere, diffusivity: Floats) -> Floats:
    """Return what is left of `vertical_diffusivity` once thermals do the share f of the boundary layer's mixing.

    f = 1 / (1 + κ^(-2/3) (-h/L)^(-1/3) / 0.72) in unstable air, and otherwise 0 (Pleim 2007); -h/L = κ (w*/u*)³.
    """
    arrays = namespace(diffusivity)
    convective = arrays.cbrt(arrays.maximum(buoyancy_flux(atmosphere) * atmosphere.boundary_layer_height, 0.0))
    local_share = 1 / (1 + 0.72 * VON_KARMAN * convective / friction_velocity(atmosphere))
    return arrays.maximum(local_share[:, None] * diffusivity, _FREE_DIFFUSIVITY)


def reach_of_thermals(atmosphere: Atmosphere) -> Floats:
    """Return the share of the column's air in the boundary layer, (time, lat, lon), but at least that of two layers."""
    faces, layers = atmosphere.face_heights, atmosphere.layers
    filled = (atmosphere.boundary_layer_height[:, None] - faces[:, 2:-1]) / (faces[:, 3:] - faces[:, 2:-1])
    return layers.below[2] + (filled.clip(0.0, 1.0) * layers.shares[2:, None, None]).sum(axis=1)


def horizontal_diffusivity(grid: Grid) -> float:
    """Return the diffusivity in m2 s-1 of eddies too small for the grid, which stir over one cell's width."""
    return _UNRESOLVED_WIND * float(np.sqrt(grid.area.mean()))


def neutral_friction_velocity(speed: Floats, height: Floats | float) -> Floats:
    """Return the friction velocity in m s-1, from the logarithmic wind profile."""
    return VON_KARMAN * speed / np.log1p(height / ROUGHNESS_LENGTH)


def sunlit_heat_flux(times: Times, grid: Grid) -> Floats:
    """Estimate the heat flux in W m-2, (time, lat, lon), from the cosine of the sun's zenith angle; zero at night."""
    days = ((times - times.astype("datetime64[Y]")) / np.timedelta64(1, "D"))[:, None, None]
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (days + 10) / 365.25)
    lat, lon = map(np.radians, grid.centres)
    hour_angle = 2 * np.pi * (days - 0.5) + lon
    cosine = np.sin(lat) * np.sin(declination) + np.cos(lat) * np.cos(declination) * np.cos(hour_angle)
    return OVERHEAD_SUN_HEAT_FLUX * np.maximum(cosine, 0.0)
