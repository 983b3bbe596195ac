"""Map projections of a sphere, described as CF grid mappings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyproj import Transformer

from chemda.arrays import Floats
from chemda.tables import Json


@dataclass(frozen=True, eq=False)
class Projection:
    """A map projection, whose y and x are in m, or in degrees about a rotated pole."""

    mapping: Json  # the attributes of a CF grid mapping

    @property
    def name(self) -> str:
        return self.mapping["grid_mapping_name"]

    @property
    def rotated_pole(self) -> bool:
        return self.name == "rotated_latitude_longitude"

    @property
    def degree(self) -> float:
        """Return the length in y or x of one degree of a great circle, where the map is true to scale."""
        return 1.0 if self.rotated_pole else float(np.radians(self.mapping["earth_radius"]))

    @cached_property
    def _transformer(self) -> Transformer:
        given = self.mapping
        parallels = np.ravel(given.get("standard_parallel", 0.0))
        if self.name == "lambert_conformal_conic":
            terms = f"lcc +lat_1={parallels[0]} +lat_2={parallels[-1]} +lon_0={given['longitude_of_central_meridian']}"
        elif self.name == "polar_stereographic":
            terms = f"stere +lat_ts={parallels[0]} +lon_0={given['straight_vertical_longitude_from_pole']}"
        elif self.name == "mercator":
            terms = f"merc +lat_ts={parallels[0]} +lon_0={given['longitude_of_projection_origin']}"
        else:
            terms = (
                f"ob_tran +o_proj=longlat +o_lat_p={given['grid_north_pole_latitude']} "
                f"+o_lon_p={given['north_pole_grid_longitude']} +lon_0={given['grid_north_pole_longitude'] + 180}"
            )
        origin = given.get("latitude_of_projection_origin", 0.0)
        return Transformer.from_pipeline(f"+proj={terms} +lat_0={origin} +R={given['earth_radius']}")

    def forward(self, lat: Floats | float, lon: Floats | float) -> tuple[Floats, Floats]:
        """Return the y and x of places, which are infinite where the map has no such place."""
        y, x = self._transformed(lat, lon, "FORWARD")
        return (np.degrees(y), np.degrees(x)) if self.rotated_pole else (y, x)

    def inverse(self, y: Floats | float, x: Floats | float) -> tuple[Floats, Floats]:
        """Return the latitude and longitude of points on the map."""
        y, x = (np.radians(y), np.radians(x)) if self.rotated_pole else (y, x)
        return self._transformed(y, x, "INVERSE")

    def _transformed(self, north: Floats | float, east: Floats | float, direction: str) -> tuple[Floats, Floats]:
        north, east = np.broadcast_arrays(north, east)
        # pyproj would take an array of one value for a number, which NumPy forbids.
        x, y = (float(axis.item()) if axis.size == 1 else np.array(axis, float).ravel() for axis in (east, north))
        results = self._transformer.transform(x, y, direction=direction)
        return np.reshape(results[1], north.shape), np.reshape(results[0], north.shape)
