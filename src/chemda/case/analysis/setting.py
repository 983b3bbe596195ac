"""All that an analysis needs of its model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from chemda.arrays import Floats, Integers
from chemda.case.gridded.instrument import Instrument
from chemda.case.kinds.transport.species import Species
from chemda.case.kinds.transport.stages import Arrays, Simulation
from chemda.case.setup import Layout
from chemda.grids.grid import Grid
from chemda.grids.layers import Layers
from chemda.grids.weights import midpoints
from chemda.io.cropping import Window
from chemda.io.units import Amount

Fields = dict[str, Any]  # by species, in the transport model's units and layout; an ensemble's have members first


@dataclass(frozen=True, eq=False)
class Setting:
    grid: Grid
    window: Window  # of the whole run
    cycles: int
    steps: int  # in each cycle; none for another model's fields
    species: dict[str, Species]
    instruments: dict[str, Instrument]
    simulation: Simulation
    arrays: Arrays
    model_of: Callable[[int], Any]  # for a cycle
    initial: Callable[[Floats], Fields]  # given the unknowns
    face_pressure: Callable[[float], Floats]  # Pa, (layer + 1, lat, lon), so many s after the start
    terrain: Floats  # (lat, lon), m
    heights: Floats  # (layer,), m: the mean above the ground
    linear: bool
    description: dict[str, Any]
    layers: Layers | None = None  # those of the transport model
    working: float = 0.0  # the values that the model's runs hold
    members: Fields | None = None  # that a user brings
    lowest: dict[str, Integers] = field(default_factory=dict)  # each column's first layer, where files lack lower ones

    @property
    def layout(self) -> Layout:
        return self.simulation.layout

    @cached_property
    def pressures(self) -> Floats:
        """Pa, (layer,): the mean at the start."""
        area = self.grid.area
        return np.sum(midpoints(self.face_pressure(0.0)) * area, axis=(1, 2)) / area.sum()

    @cached_property
    def columns(self) -> Floats:
        """(column, 2): latitude and longitude."""
        return np.column_stack([np.broadcast_to(axis, self.grid.shape).ravel() for axis in self.grid.centres])

    def shown(self, name: str) -> tuple[str, float]:
        """The units in which results give a species, and how many of them make one of the model's."""
        species = self.species[name]
        units = "ppb" if species.molar_mass or species.unit == "mol" else "ug kg-1"
        return units, species.per_mass_fraction(Amount.of(units))
