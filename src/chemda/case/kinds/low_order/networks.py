"""Synthetic observations of a true run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from chemda.arrays import Floats, Integers
from chemda.case.kinds.low_order.schema import NetworkTable
from chemda.case.kinds.low_order.soundings import SounderObserver
from chemda.case.kinds.low_order.world import World
from chemda.errors import InputError, located, suggest
from chemda.observations.instruments import CycledInstrument, Direct, Measured, Record


class Observer(Protocol):
    @property
    def generator(self) -> np.random.Generator: ...

    @property
    def instrument(self) -> CycledInstrument[Any]: ...

    @property
    def places(self) -> Integers:
        """For each observation, a value of the state that lies where it does."""

    @property
    def shown_places(self) -> Integers:
        """The same for each value that `draw` shows."""

    def draw(self, truth: Floats, times: Integers) -> tuple[Record, Floats]:
        """The instrument's records of true states (time, state), and the values to show, with NaN for none."""


@dataclass(frozen=True, eq=False)
class _Points:
    places: Integers
    absolute: float
    relative: float
    period: int
    generator: np.random.Generator

    @property
    def instrument(self) -> Direct:
        return Direct(self.places)

    @property
    def shown_places(self) -> Integers:
        return self.places

    def draw(self, truth: Floats, times: Integers) -> tuple[Measured, Floats]:
        clean = truth[:, self.places]
        values = clean + self._error(clean) * self.generator.normal(size=clean.shape)
        values[times % self.period != 0] = np.nan
        return Measured.of(values, self._error(values)), values  # errors from the true values would give them away

    def _error(self, values: Floats) -> Floats | float:
        return np.hypot(self.absolute, self.relative * values) if self.relative else self.absolute


def observer_of(
    table: NetworkTable, world: World, generator: np.random.Generator, climate: Callable[[], Floats]
) -> Observer:
    """`climate` gives states of a free run that is not the truth."""
    fields = world.layout.unpack(np.arange(world.layout.size))
    name = table.variable.replace("S(N)GN", "SGN")
    if name not in fields:
        raise InputError(f"variable: the model has no '{name}'. {suggest(name, fields)}")
    places = np.atleast_2d(fields[name])
    if table.points and max(table.points) >= places.shape[1]:
        raise InputError(f"points: they count from 0 to {places.shape[1] - 1}, so {max(table.points)} is off the grid")
    places = places[:, table.points or slice(None, None, table.every)]
    if table.layer is not None and table.layer >= len(places):
        raise InputError(f"layer: those of '{name}' count from 0 to {len(places) - 1}")
    with located("error.absolute"):
        absolute = table.error.absolute.scalar(world.units[name], plain=True) if table.error.absolute else 0.0
        if absolute <= 0:
            raise InputError("it must be above zero, since a value may vanish")
    if table.sounder:
        profiles = np.moveaxis(climate()[:, np.atleast_2d(fields[name])], 1, 2).reshape(-1, len(places))
        return SounderObserver.of(table.sounder, places.T, absolute, profiles, table.period, generator)
    chosen = places.ravel() if table.layer is None else places[table.layer]
    return _Points(chosen, absolute, table.error.relative, table.period, generator)
