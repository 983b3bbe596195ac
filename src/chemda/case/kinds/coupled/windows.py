"""The observations in one window, and a run of the model that sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from chemda.arrays import Floats, Integers
from chemda.methods.prior import consecutive
from chemda.models.coupled.core import Core
from chemda.models.coupled.programs import Fields, Runner
from chemda.models.interface import State
from chemda.observations.sigma import Sample, SigmaOperator, bilinear

SURFACE = "log_surface_pressure"


@dataclass(frozen=True, eq=False)
class Network:
    """Where and when a set looks at which of the model's fields."""

    field: str
    cycle: Integers
    step: Integers  # within the window, the nearest in time
    lat: Floats
    lon: Floats
    pressure: Floats | None  # as in `SigmaOperator`
    radiance: bool = False


@dataclass(frozen=True, eq=False)
class View:
    """A set's part of a window, in the order of its steps."""

    field: str
    rows: Integers  # in the set
    operator: SigmaOperator
    by_step: list[slice]

    @cached_property
    def operators(self) -> list[SigmaOperator]:
        return [self.operator[rows] for rows in self.by_step]


class Run(NamedTuple):
    states: list[State]
    samples: list[Sample]  # for each view
    derivatives: list[Any]  # of each step, if they were asked for

    @property
    def simulated(self) -> Floats:
        return np.concatenate([np.zeros(0), *(sample.values for sample in self.samples)])


@dataclass(frozen=True, eq=False)
class Window:
    """Vectors hold the views' values end to end. With a `step`, a derivative is of that step's values alone."""

    views: list[View]
    first: int  # steps since the start
    steps: int

    @classmethod
    def of(cls, networks: Sequence[Network], core: Core, index: int, steps: int, centred: bool = False) -> "Window":
        """If `centred`, all is taken to be seen at the window's middle."""
        views = []
        for network in networks:
            rows = np.flatnonzero(network.cycle == index)
            rows = rows[np.argsort(network.step[rows], kind="stable")]
            ends = np.searchsorted(
                np.full(len(rows), steps // 2) if centred else network.step[rows], np.arange(steps + 2)
            )
            horizontal = bilinear(core.lat, core.lon, network.lat[rows], network.lon[rows])
            pressure = None if network.pressure is None else network.pressure[rows]
            operator = SigmaOperator(horizontal, core.edges, pressure, network.radiance)
            views.append(View(network.field, rows, operator, [slice(*pair) for pair in pairwise(ends)]))
        return cls(views, index * steps, steps)

    def only(self, chosen: Sequence[int]) -> "Window":
        return replace(self, views=[self.views[index] for index in chosen])

    @cached_property
    def places(self) -> list[slice]:
        return consecutive([len(view.rows) for view in self.views])

    @property
    def size(self) -> int:
        return sum(len(view.rows) for view in self.views)

    def run(self, runner: Runner, state: State, linearized: bool = False) -> Run:
        derivatives: list[Any] = []
        states = list(runner.steps(state, self.first, self.steps, derivatives if linearized else None))
        parts: list[list[Sample]] = [[] for _ in self.views]
        for step, own in enumerate(states if self.views else ()):
            fields = runner.fields(own)
            for view, part in zip(self.views, parts, strict=True):
                part.append(view.operators[step](fields[view.field], fields[SURFACE]))
        return Run(states, [Sample(*map(np.concatenate, zip(*part, strict=True))) for part in parts], derivatives)

    def _parts(self, samples: list[Sample], step: int | None) -> list[tuple[str, SigmaOperator, Sample, slice]]:
        parts = []
        for view, sample, place in zip(self.views, samples, self.places, strict=True):
            rows = slice(0, len(view.rows)) if step is None else view.by_step[step]
            if rows.stop > rows.start:
                operator, own = (
                    view.operator if step is None else view.operators[step],
                    Sample(*(one[rows] for one in sample)),
                )
                parts.append((view.field, operator, own, slice(place.start + rows.start, place.start + rows.stop)))
        return parts

    def tangent(self, samples: list[Sample], change: Fields, step: int | None = None) -> Floats:
        values = np.zeros(self.size)
        for name, operator, sample, place in self._parts(samples, step):
            values[place] = operator.tangent(sample, change[name], change[SURFACE])
        return values

    def adjoint(
        self, samples: list[Sample], weights: Floats, plane: tuple[int, int], step: int | None = None
    ) -> Fields:
        fields: Fields = {}
        for name, operator, sample, place in self._parts(samples, step):
            for key, part in zip((name, SURFACE), operator.adjoint(sample, weights[place]), strict=True):
                fields[key] = fields.get(key, 0.0) + part.reshape(-1, *plane)
        return fields
