"""The pressure and the altitude of the ground, where the meteorology lacks one or both."""

from collections.abc import Callable

import numpy as np

from chemda.arrays import Floats
from chemda.errors import InputError
from chemda.grids import standard
from chemda.grids.weights import interpolate_columns
from chemda.notes import Notes

_LARGEST_DEPARTURE = 2_000.0  # m between the real and the standard altitude of a pressure


def ground_of(
    values: dict[str, Floats], levels: Floats, lowest_level: Callable[[], Floats], notes: Notes
) -> tuple[Floats, Floats]:
    """Return the surface pressure and altitude. One that is missing follows from the other and the levels."""
    pressure, altitude = values.get("surface_pressure"), values.get("surface_altitude")
    if pressure is not None and altitude is not None:
        return pressure, altitude

    def departure(at: Floats, by_altitude: bool) -> Floats | float:
        """Return how far the real altitude of a pressure lies above the standard one."""
        if "level_altitude" not in values:
            return 0.0
        real = np.moveaxis(values["level_altitude"], 1, 0)
        usual = np.broadcast_to(standard.altitude(levels)[:, None, None, None], real.shape)
        nodes = real if by_altitude else usual
        # Levels under the ground hold made-up values.
        usable = (nodes >= at - 1e-3) & (np.abs(real - usual) < _LARGEST_DEPARTURE)
        if not usable.any(axis=0).all():
            raise InputError("model.meteorology: a column has no plausible altitude on its levels; check their units")
        return interpolate_columns(nodes, np.where(usable, real - usual, np.nan), at[None])[0]

    through = "the levels' altitudes" if "level_altitude" in values else "an assumed standard atmosphere"
    if altitude is not None:
        notes.assume(f"The meteorology has no surface pressure; it was derived from the terrain and {through}.")
        return standard.pressure(altitude - departure(altitude, by_altitude=True)), altitude
    if pressure is None:
        notes.assume(
            "The meteorology has no surface pressure or terrain; the ground was assumed to lie at the lowest "
            "level that holds winds. Over high ground, add a file with the surface pressure."
        )
        pressure = lowest_level()
    else:
        notes.assume(f"The meteorology has no terrain height; it was derived from the surface pressure and {through}.")
    usual = standard.altitude(pressure)
    return pressure, usual + departure(usual, by_altitude=False)
