"""What a table of observations becomes on a grid, and how a model's fields are observed through it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.arrays import Booleans, Integers
from chemda.assimilation import Layout, ObservationSet
from chemda.case.observations.boxes import Locate
from chemda.models.interface import State
from chemda.observations.operator import Operator
from chemda.observations.windows import Windows


@dataclass(frozen=True, eq=False)
class Instrument:
    """The sets of one table, and their operator on a species' field."""

    sets: list[ObservationSet]  # the observations, and then any modes that are assimilated in their place
    operator: Operator | None  # gives the sets' values end to end; None if there are none
    species: str
    locate: Locate | None = None  # of single values

    @property
    def linear(self) -> bool:
        """Whether what is assimilated is linear in the model's state."""
        smoothing = self.operator and self.operator.smoothing
        return not (smoothing and smoothing.logarithmic and self.sets[-1].assimilated)

    def without(self, failed: Booleans, reason: str) -> "Instrument":
        """Leave out the rows that `failed` marks, among those of all the sets end to end."""
        if self.operator is None or not failed.any():
            return self
        rows = np.split(failed, np.cumsum([len(group) for group in self.sets[:-1]], dtype=int))
        sets = [group.without(own, reason) for group, own in zip(self.sets, rows, strict=True)]
        return replace(self, sets=sets, operator=self.operator.only(~failed) if len(sets[0]) else None)

    def in_windows(self, steps: int, count: int) -> "tuple[Instrument, Windows | None]":
        """Share the observations out among `count` windows of so many `steps`, without those that span two."""
        whole = (
            self.without(Windows(self.operator, steps, count).of_result < 0, "spans two windows")
            if self.operator
            else self
        )
        return whole, Windows(whole.operator, steps, count) if whole.operator else None


Samples = dict[str, Array]
"""What each set's sampler has gathered."""
LowestLayers = Mapping[str, Integers] | None
"""For each species, the first layer of each column, where files lack lower ones."""


@dataclass(frozen=True, eq=False)
class Observer:
    """The JAX functions from fields to simulated values. They take the operators as arguments, being large."""

    species: dict[str, str]  # that each instrument sees
    offsets: dict[str, tuple[float, slice]]  # of smoothed profiles: a fixed value, and any place among the unknowns
    lowest: Mapping[str, Integers]

    @classmethod
    def of(cls, instruments: Mapping[str, Instrument], layout: Layout, lowest: LowestLayers = None) -> "Observer":
        offsets = {
            group.name: (group.offset.filled(np.zeros(1)).item(), layout.columns[group.offset.name])
            for group in layout.sets
            if group.smoothed and group.offset
        }
        return cls({name: one.species for name, one in instruments.items()}, offsets, lowest or {})

    def observe(
        self, operators: Mapping[str, Operator], state: State, samples: Samples, level: Array
    ) -> tuple[State, Samples]:
        """Add one time level to the samples."""
        state, samples = dict(state), dict(samples)
        for name, operator in operators.items():
            species = self.species[name]
            state[species], samples[name] = operator.sampler.observe(state[species], samples[name], level)
        return state, samples

    def sampled(self, operators: Mapping[str, Operator], state: State) -> Samples:
        """Sample a state as if it held throughout."""
        state = dict(state)
        for name, lowest in self.lowest.items():  # an increment in a cell that the file lacks would be lost
            layers = jnp.maximum(jnp.arange(len(state[name]))[:, None, None], lowest)
            state[name] = jnp.take_along_axis(state[name], layers, 0)
        return {name: operator.sampler.at_once(state[self.species[name]]) for name, operator in operators.items()}

    def simulated(self, operators: Mapping[str, Operator], unknowns: Array, samples: Samples) -> Array:
        """Turn samples into the values of all sets. An operator gives the modes of its set too, which follow it."""
        offsets = {name: fixed + unknowns[place].sum() for name, (fixed, place) in self.offsets.items()}
        parts = [operators[name](samples[name], offsets.get(name, 0.0)) for name in self.species if name in operators]
        return jnp.concatenate([jnp.zeros(0), *parts])
