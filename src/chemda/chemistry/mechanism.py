"""Reactions under the law of mass action."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from chemda.trees import Numeric

MOST_REACTANTS = 3  # in one reaction, besides those held fixed

_Key = TypeVar("_Key")
Scalars = Sequence[Numeric]
Sparse = dict[tuple[int, int], Numeric]
"""The entries of a matrix that can differ from zero, by row and column."""


@dataclass(frozen=True)
class Reaction:
    reactants: tuple[str, ...]  # a species that reacts with itself stands twice
    products: tuple[tuple[str, float], ...]  # with their yields


@dataclass(frozen=True)
class Mechanism:
    """A set of species and the reactions among them.

    `constants` hold one rate constant for each reaction, times any species that is held fixed.
    """

    species: tuple[str, ...]
    reactions: tuple[Reaction, ...]

    @cached_property
    def indexed(self) -> list[tuple[list[int], dict[int, float]]]:
        """Return each reaction's reactants, and the net change that it makes."""
        indexed = []
        for reaction in self.reactions:
            change: dict[int, float] = defaultdict(float)
            for name, amount in (*((name, -1.0) for name in reaction.reactants), *reaction.products):
                change[self.species.index(name)] += amount
            reactants = [self.species.index(name) for name in reaction.reactants]
            indexed.append((reactants, {index: amount for index, amount in change.items() if amount}))
        return indexed

    @cached_property
    def reactant_table(self) -> list[list[int]]:
        """Return each reaction's reactants, filled up with the index after the last species."""
        return [reactants + [len(self.species)] * (MOST_REACTANTS - len(reactants)) for reactants, _ in self.indexed]

    def tendency(self, concentrations: Scalars, constants: Scalars) -> Scalars:
        totals: dict[int, Numeric] = {}
        for (reactants, change), constant in zip(self.indexed, constants, strict=True):
            rate = math.prod((concentrations[index] for index in reactants), start=constant)
            for index, amount in change.items():
                accumulate(totals, index, amount * rate)
        return [totals.get(index, 0.0) for index in range(len(self.species))]

    def jacobian(self, concentrations: Scalars, constants: Scalars) -> Sparse:
        entries: Sparse = {}
        for (reactants, change), constant in zip(self.indexed, constants, strict=True):
            for place, column in enumerate(reactants):
                others = reactants[:place] + reactants[place + 1 :]
                slope = math.prod((concentrations[index] for index in others), start=constant)
                for row, amount in change.items():
                    accumulate(entries, (row, column), amount * slope)
        return entries


def accumulate(totals: dict[_Key, Numeric], key: _Key, term: Numeric) -> None:
    """Add a term to a sum that starts from its first term, since a compiler may not drop an added zero."""
    totals[key] = totals[key] + term if key in totals else term
