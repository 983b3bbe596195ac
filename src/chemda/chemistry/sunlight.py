"""The light that drives photolysis."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.constants import DAY, HOUR
from chemda.trees import Numeric

_NOON_OF_2000 = 946_728_000.0  # s since 1970


def idealised_day(time: Numeric) -> Array:
    """Return KPP's SUN, at seconds from any midnight: 1 at noon, and 0 outside 04:30 to 19:30."""
    phase = (2 * (time % DAY) / HOUR - 24) / 15
    return jnp.where(jnp.abs(phase) < 1, (1 + jnp.cos(np.pi * phase**2)) / 2, 0.0)


def cos_zenith(lat: Numeric, lon: Numeric, time: Numeric) -> Array:
    """Return the cosine of the solar zenith angle, or zero at night.

    Places are in degrees north and east, and times in seconds since 1970 UTC. The sun's place is from the Astronomical
    Almanac's low-precision formulas, without refraction.
    """
    days = (time - _NOON_OF_2000) / DAY
    anomaly = jnp.radians(357.528 + 0.9856003 * days)
    ecliptic = jnp.radians(280.460 + 0.9856474 * days + 1.915 * jnp.sin(anomaly) + 0.020 * jnp.sin(2 * anomaly))
    obliquity = jnp.radians(23.439 - 4e-7 * days)
    sidereal, lat = jnp.radians(280.46061837 + 360.98564736629 * days + lon), jnp.radians(lat)
    equatorial = jnp.cos(sidereal) * jnp.cos(ecliptic) + jnp.sin(sidereal) * jnp.sin(ecliptic) * jnp.cos(obliquity)
    return jnp.maximum(jnp.cos(lat) * equatorial + jnp.sin(lat) * jnp.sin(ecliptic) * jnp.sin(obliquity), 0.0)


def clear_sky(cosine: Numeric) -> Array:
    """Return SUN for a real sun, 1 where it is overhead, in the shape of NO2's photolysis (Saunders et al. 2003)."""
    safe = jnp.where(cosine > 1e-3, cosine, 1.0)
    return jnp.where(cosine > 1e-3, safe**0.244 * jnp.exp(0.267 * (1 - 1 / safe)), 0.0)


def at_place(lat: Numeric, lon: Numeric) -> dict[str, Callable[[Numeric], Array]]:
    """Return the conditions COSZEN and SUN, as functions of seconds since 1970 UTC."""
    return {
        "COSZEN": lambda time: cos_zenith(lat, lon, time),
        "SUN": lambda time: clear_sky(cos_zenith(lat, lon, time)),
    }
