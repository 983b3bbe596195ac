"""The observations in one window, and a run of the model that sees them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import jax
import numpy as np

from chemda.arrays import Floats, Integers
from chemda.methods.prior import consecutive
from chemda.models.coupled.programs import Fields, Runner
from chemda.models.interface import State

Derivative = Callable[[State], State]


class Seen(NamedTuple):
    """Some values, and their derivative by the fields at one step, or with None by fields that hold throughout."""

    values: Floats
    tangent: Callable[[Fields, int | None], Floats]
    adjoint: Callable[[Floats, int | None], Fields]


class View(Protocol):
    """One table's observations in one window."""

    @property
    def rows(self) -> Integers:
        """Their rows among those of the table's sets."""

    def __call__(self, trajectory: Sequence[Fields]) -> Seen: ...


class Network(Protocol):
    """Where and when one table's observations look at which of the model's fields."""

    @property
    def field(self) -> str: ...

    @property
    def cycles(self) -> Integers:
        """The window of each row."""

    @property
    def contents(self) -> tuple[Hashable, object]:
        """A label and a tree of arrays, which together settle all that it sees."""

    def view(self, index: int, centred: bool) -> View:
        """Return a window's part. If `centred`, all of it is taken to be seen at the window's middle."""


class Run(NamedTuple):
    states: list[State]
    seen: list[Seen]  # by each view
    derivatives: list[Derivative]  # of each step, if they were asked for

    @property
    def simulated(self) -> Floats:
        return np.concatenate([np.zeros(0), *(one.values for one in self.seen)])

    def tangent(self, change: Fields, step: int | None = None) -> Floats:
        return np.concatenate([np.zeros(0), *(one.tangent(change, step) for one in self.seen)])

    def adjoint(self, weights: Floats, step: int | None = None) -> Fields:
        fields: Fields = {}
        for one, place in zip(self.seen, consecutive([len(one.values) for one in self.seen]), strict=True):
            fields |= {name: fields.get(name, 0.0) + part for name, part in one.adjoint(weights[place], step).items()}
        return fields


@dataclass(frozen=True, eq=False)
class ObservedWindow:
    """Its vectors hold the views' values end to end."""

    views: list[View]
    first: int  # steps since the start
    steps: int

    @classmethod
    def of(cls, networks: Sequence[Network], index: int, steps: int, centred: bool = False) -> "ObservedWindow":
        return cls([network.view(index, centred) for network in networks], index * steps, steps)

    def only(self, chosen: Sequence[int]) -> "ObservedWindow":
        return replace(self, views=[self.views[index] for index in chosen])

    @cached_property
    def places(self) -> list[slice]:
        return consecutive([len(view.rows) for view in self.views])

    def run(self, runner: Runner, state: State, linearized: bool = False) -> Run:
        derivatives: list[Derivative] = []
        states = list(runner.steps(jax.device_put(state), self.first, self.steps, derivatives if linearized else None))
        trajectory = [runner.fields(one) for one in states if self.views]
        return Run(states, [view(trajectory) for view in self.views], derivatives)
