"""The part of a model's state that an analysis may change, and the errors of its background."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from chemda.arrays import Booleans, Floats, Integers
from chemda.methods.cycling.local import nearest
from chemda.methods.prior import Block, consecutive

State = dict[str, Floats]
"""A model's fields by name. Those of an ensemble have the members on a first axis."""


@dataclass(frozen=True, eq=False, kw_only=True)
class StateVariables:
    """Some layers of some fields. Their values are shaped (row, *plane), where a row is one layer of one field.

    This base has no errors, so only an ensemble could change it. A subclass gives them as `prior`.
    """

    layers: Mapping[str, range]
    columns: Floats  # (*plane, 2): latitude and longitude
    heights: Floats  # (layer,), m above the ground
    logarithmic: frozenset[str] = frozenset()  # whose increments are of the logarithm
    signed: frozenset[str] = frozenset()  # which may be negative
    halo: int = 0  # the cells on each side of a field's plane that are no part of it
    components: Mapping[str, int] = field(default_factory=dict)  # of a weakly coupled state; 0 unless given

    def prior(self, values: Floats, anomalies: Floats | None = None) -> Block | None:
        """Return the prior of the increments of the first rows, flat. `anomalies` are those of a hybrid's members."""
        return None

    def controls(self, values: Floats) -> int:
        """Count the unit normals that make one perturbation."""
        return block.correlation.root.shape[1] if (block := self.prior(values)) else 0

    def perturbations(self, values: Floats, controls: Floats) -> Floats:
        """Turn unit normals, (draw, control), into increments with the background's errors."""
        increments = np.zeros((len(controls), values.size))
        if block := self.prior(values):
            for increment, control in zip(increments, controls, strict=True):
                increment[: len(block.spread)] = block.spread * block.correlation.root.apply(control)
        return increments.reshape(len(controls), *values.shape)

    def std(self, values: Floats) -> Floats:
        """Return the standard deviation of each increment, which is zero where the background has no errors."""
        std = np.zeros(values.size)
        if block := self.prior(values):
            std[: len(block.spread)] = block.spread * np.sqrt(block.correlation.variances)
        return std.reshape(values.shape)

    def nearest_columns(self, places: Floats) -> Integers:
        """Return the flat index of the column that is nearest to each place, (place, 2)."""
        return nearest(self.columns.reshape(-1, 2), places)

    @property
    def plane(self) -> tuple[int, ...]:
        return self.columns.shape[:-1]

    @property
    def counts(self) -> dict[str, int]:
        """The number of unknowns in each field."""
        return {name: len(layers) * int(np.prod(self.plane)) for name, layers in self.layers.items()}

    def parts(self) -> Iterator[tuple[str, slice, tuple]]:
        """Yield each field's name, its rows among the values, and the index of its cells."""
        inside = [slice(self.halo, -self.halo or None)] * len(self.plane)
        rows = consecutive([len(layers) for layers in self.layers.values()])
        for (name, layers), own in zip(self.layers.items(), rows, strict=True):
            yield name, own, (..., slice(layers.start, layers.stop), *inside)

    @cached_property
    def rows(self) -> dict[str, slice]:
        return {name: rows for name, rows, _ in self.parts()}

    @property
    def layer_of_row(self) -> Integers:
        return np.array([layer for layers in self.layers.values() for layer in layers], int)

    @property
    def component_of_row(self) -> Integers:
        return np.array([self.components.get(name, 0) for name, layers in self.layers.items() for _ in layers], int)

    def _marks(self, names: frozenset[str]) -> Booleans:
        flags = [name in names for name, layers in self.layers.items() for _ in layers]
        return np.array(flags, bool).reshape(-1, *[1] * len(self.plane))

    @property
    def in_logarithm(self) -> Booleans:
        """Which rows are analysed in their logarithm, ready to broadcast against the values."""
        return self._marks(self.logarithmic)

    def take(self, state: State) -> Floats:
        parts = [np.asarray(state[name])[cells] for name, _, cells in self.parts()]
        return np.concatenate(parts, axis=-1 - len(self.plane)) if parts else np.zeros((0, *self.plane))

    def put(self, state: State, values: Floats) -> State:
        changed = {name: np.array(state[name]) for name in self.layers}
        for name, rows, cells in self.parts():
            changed[name][cells] = values.take(np.r_[rows], axis=-1 - len(self.plane))
        return state | changed

    def floored(self, values: Floats, before: Floats) -> tuple[Floats, int]:
        """Set negative values to zero; return the values, and how many were raised.

        What was negative `before`, as an undershoot of the advection is, may stay so: filling it would add mass.
        """
        lowest = np.where(self._marks(self.signed), -np.inf, np.minimum(before, 0.0))
        return np.maximum(values, lowest), int(np.sum(values < lowest - 1e-9 * np.abs(before)))

    def moved(self, values: Floats, increments: Floats) -> tuple[Floats, int]:
        """Apply increments to values; return these, and how many negative ones were set to zero."""
        logarithmic = self.in_logarithm
        return self.floored(
            np.where(logarithmic, values * np.exp(increments * logarithmic), values + increments), values
        )


NO_STATE = StateVariables(layers={}, columns=np.empty((0, 2)), heights=np.empty(0))
