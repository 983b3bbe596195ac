"""The model's air at the observations, and the weight that each gives to its layers."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Integers
from chemda.case.observations.boxes import ModelPosition, seconds_to_middle
from chemda.constants import AIR_GAS_CONSTANT, AIR_MOLAR_MASS
from chemda.errors import InputError
from chemda.grids.grid import Grid
from chemda.grids.weights import midpoints
from chemda.io.cropping import Window
from chemda.io.units import Amount
from chemda.models.transport.airflow import padded_cells
from chemda.models.transport.atmosphere import Atmosphere
from chemda.observations import vertical
from chemda.observations.sampling import Sampler

LEVELS = ("height", "pressure", "altitude")  # the first that a row has gives its level


def span_of(data: xr.Dataset, window: Window) -> tuple[Floats, Floats]:
    start = window.seconds(data["time"].values)
    return start, np.fmax(start, window.seconds(data["end"].values)) if "end" in data else start


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Another model's air at one time, in SI units. Fields are (layer or face, lat, lon), from the ground up."""

    grid: Grid
    face_pressure: Floats
    face_heights: Floats  # above the ground
    centre_heights: Floats  # where its values stand, which on pressure levels is not midway between the faces
    temperature: Floats
    surface_altitude: Floats  # (lat, lon)

    def columns(self, field: Floats, times: Floats, cells: Integers, weights: Floats) -> Floats:
        """Interpolate a field to some places, as `Atmosphere.columns` does."""
        return np.einsum("...pc,pc->p...", field.reshape(*field.shape[:-2], -1)[..., cells], weights)


Air = Atmosphere | Snapshot


@dataclass(frozen=True, eq=False)
class Places:
    """The model's air where and when each observation was made."""

    atmosphere: Air
    window: Window
    steps: int  # of the model, in the window
    data: xr.Dataset = field(default_factory=xr.Dataset)

    def of(self, data: xr.Dataset) -> "Places":
        return replace(self, data=data)

    @cached_property
    def span(self) -> tuple[Floats, Floats]:
        return span_of(self.data, self.window)

    @cached_property
    def cells(self) -> tuple[Integers, Floats]:
        grid = self.atmosphere.grid
        if "lat_corners" in self.data:
            return grid.footprints(self.data["lat_corners"].values, self.data["lon_corners"].values)
        return grid.bilinear(self.data["lat"].values, self.data["lon"].values)

    def at(self, field: Floats) -> Floats:
        return self.atmosphere.columns(field, (self.span[0] + self.span[1]) / 2, *self.cells)

    @cached_property
    def face_pressure(self) -> Floats:
        if isinstance(self.atmosphere, Snapshot):
            return self.at(self.atmosphere.face_pressure)
        return self.atmosphere.layers.face_pressure(self.at(self.atmosphere.surface_pressure)).T

    @cached_property
    def height(self) -> Floats:
        """The height in m above the model's ground, or NaN where a row gives no level."""
        given = [level for level in LEVELS if level in self.data]
        height = np.full(self.data.sizes["observation"], np.nan if given else 0.0)
        for level in given:
            values = self.data[level].values
            if level == "altitude":
                values = values - self.at(self.atmosphere.surface_altitude)
            elif level == "pressure":
                values = vertical.height_of(values, self.face_pressure, self.at(self.atmosphere.face_heights))
            height = np.where(np.isnan(height), values, height)
        return height

    def position(self, at_one_height: bool) -> ModelPosition:
        """Return where the observations lie on the model's grid, for thinning and super-observations."""
        grid, data = self.atmosphere.grid, self.data
        placed = zip(grid.position(data["lat"].values, data["lon"].values), grid.edges, strict=True)
        cells = [(values - edges[0]) / np.diff(edges).mean() for values, edges in placed]
        south, west = (float(corners.min()) for corners in grid.geographic(*grid.edges))
        position = ModelPosition(seconds_to_middle(data, self.window.start), cells, (south, west))
        if not at_one_height:
            return position
        faces = self.at(self.atmosphere.face_heights)
        layer = np.clip((self.height[:, None] - faces[:, :-1]) / np.diff(faces), 0, 1).sum(axis=1)
        return position._replace(height=self.height, layer=layer)

    def sampler(self, weights: Floats) -> Sampler:
        """Make the sampler of weights (observation, layer + 1), or for profiles (observation, level, layer + 1)."""
        (cells, cell_weights), steps = self.cells, self.steps
        start, end = (np.clip(seconds / self.window.duration * steps, 0, steps) for seconds in self.span)
        flat = weights.reshape(-1, weights.shape[-1])
        own = np.repeat(np.arange(len(weights)), len(flat) // len(weights))
        cells = padded_cells(cells, self.atmosphere.grid.shape[1])
        return Sampler.of(cells[own], cell_weights[own], flat, start[own], end[own], steps)

    def stretched(self, faces: Floats, lowest: Floats) -> Floats:
        return faces * vertical.stretch(self.face_pressure[:, 0], lowest)[:, None]

    def point_weights(self, amount: Amount) -> Floats:
        if "layer_bottom" in self.data:  # the mean over the part of a layer that the model holds
            own = np.column_stack([self.data["layer_bottom"], self.data["layer_top"]])
            own = np.maximum(self.stretched(own, self.data["lowest"].values), self.face_pressure[:, -1:] * (1 + 1e-8))
            return vertical.layer_shares(self.face_pressure, own)[:, 0]
        faces = self.at(self.atmosphere.face_heights)
        air = self.atmosphere
        centres = self.at(air.centre_heights) if isinstance(air, Snapshot) else midpoints(faces.T).T
        weights = vertical.at_level(centres, self.height)
        if amount.per not in ("volume", "pressure"):
            return weights
        pressure = vertical.pressure_at(np.maximum(self.height, 0.0), self.face_pressure, faces)
        if amount.per == "pressure":
            measured = self.data["pressure"].values if "pressure" in self.data else pressure
            return weights * (AIR_MOLAR_MASS * np.where(np.isnan(measured), pressure, measured))[:, None]
        temperature = np.sum(weights[:, :-1] * self.at(self.atmosphere.temperature), axis=1)
        return weights * (pressure / (AIR_GAS_CONSTANT * temperature))[:, None]

    def column_weights(self, amount: Amount) -> Floats:
        """Weigh the layers of a column. A mixing ratio stands for the mean over the whole column's air."""
        if amount.per in ("volume", "pressure"):
            raise InputError("a column needs units such as 'mol m-2', or 'ppb' for its mean mixing ratio")
        weights = air = vertical.total_column(self.face_pressure)
        if "kernel" in self.data:
            weights = vertical.kernel_column(
                self.face_pressure, self.data["kernel_pressure"].values, self.data["kernel"].values
            )
        return weights if amount.per == "area" else weights / air.sum(axis=1, keepdims=True)
