"""The meteorology on the model's own grid and layers."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from chemda import scratch
from chemda.arrays import Floats, Integers, namespace
from chemda.constants import AIR_GAS_CONSTANT, GRAVITY
from chemda.grids.grid import Grid
from chemda.grids.layers import Layers
from chemda.grids.weights import bracket


def parts_of(count: int, most: int | None) -> list[slice]:
    """Split so many records into parts of at least two and, as far as that allows, of at most `most`."""
    parts = min(-(-count // most), count // 2) if most else 1
    return [slice(*ends) for ends in pairwise(count * index // parts for index in range(parts + 1))]


@dataclass(frozen=True, eq=False)
class Atmosphere:
    """Records of the meteorology, which vary linearly in time. Units are SI, and the lowest layer comes first.

    On a projected grid, "lat" and "northward" mean its y, and "lon" and "eastward" its x. The records of a long
    window lie on disk. Reach them through `part`, `series`, `mean` and `columns`, which hold few at a time.
    """

    grid: Grid
    layers: Layers
    times: Floats  # (time,), s after the start; they span the run
    eastward_wind: Floats  # (time, layer, lat, lon + 1), on faces
    northward_wind: Floats  # (time, layer, lat + 1, lon), on faces
    temperature: Floats  # (time, layer, lat, lon)
    surface_pressure: Floats  # (time, lat, lon)
    surface_altitude: Floats  # (time, lat, lon)
    boundary_layer_height: Floats  # (time, lat, lon)
    friction_velocity: Floats  # (time, lat, lon)
    heat_flux: Floats  # (time, lat, lon), sensible, upward

    @property
    def records_at_once(self) -> int | None:
        """Return how many records may be in memory at once, or None if all of them are."""
        return None

    @property
    def records(self) -> dict[str, Floats]:
        """Return the fields that have a time axis, and `times` itself."""
        given = {one.name: getattr(self, one.name) for one in fields(self)}
        return {name: values for name, values in given.items() if isinstance(values, np.ndarray)}

    def part(self, records: slice) -> "Atmosphere":
        """Return some of the records, in memory."""
        if self.records_at_once is None and records.indices(len(self.times)) == (0, len(self.times), 1):
            return self
        chosen: dict[str, Any] = {name: scratch.piece(values, records) for name, values in self.records.items()}
        return Atmosphere(self.grid, self.layers, **chosen)

    def series(self, function: Callable[["Atmosphere"], Floats]) -> Floats:
        """Apply a function to each record, and keep the result, (time, ...), where the records are."""
        if self.records_at_once is None:
            return function(self)
        parts = parts_of(len(self.times), self.records_at_once)
        return scratch.stacked({"": function(self.part(records))} for records in parts)[""]

    def mean(self, field: Floats) -> Floats:
        """Average a field over the records."""
        return np.asarray(sum(scratch.piece(field, record) for record in range(len(field)))) / len(field)

    @property
    def column_density(self) -> Floats:
        """Return the kg m-2 of air under the model's top, (time, lat, lon)."""
        return (self.surface_pressure - self.layers.top_pressure) / GRAVITY

    @cached_property
    def face_heights(self) -> Floats:
        """Return heights in m above the ground, (time, layer + 1, lat, lon), by the dry hypsometric equation."""
        if self.records_at_once:
            return self.series(lambda part: part.face_heights)
        arrays = namespace(self.temperature)
        log_pressure = arrays.log(self.layers.face_pressure(self.surface_pressure)).swapaxes(0, 1)
        thickness = -AIR_GAS_CONSTANT / GRAVITY * self.temperature * arrays.diff(log_pressure, axis=1)
        return arrays.pad(thickness.cumsum(axis=1), ((0, 0), (1, 0), (0, 0), (0, 0)))

    def columns(self, field: Floats, times: Floats, cells: Integers, weights: Floats) -> Floats:
        """Interpolate a field to the given times and places, giving (place,) or (place, layer).

        `cells` and `weights` are (place, cell), as the grid gives them.
        """
        flat = field.reshape(*field.shape[:-2], -1)
        records, record_weights = bracket(self.times, times)
        values = np.zeros((len(times), *flat.shape[1:-1]))
        for record, record_weight in zip(records.T, record_weights.T, strict=True):
            for part in parts_of(len(self.times), self.records_at_once):
                own = np.flatnonzero((record >= part.start) & (record < part.stop))
                for cell, weight in zip(cells[own].T, weights[own].T, strict=True):
                    values[own] += (flat[record[own], ..., cell].T * record_weight[own] * weight).T
                scratch.release(field)
        return values


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredAtmosphere(Atmosphere):
    """An atmosphere whose records lie on disk."""

    part_size: int

    @property
    def records_at_once(self) -> int:
        return self.part_size
