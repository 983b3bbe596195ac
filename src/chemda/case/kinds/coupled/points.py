"""Values at a pressure, radiances and surface pressures, each compared at the nearest time step."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from chemda.arrays import Floats, Integers
from chemda.case.kinds.coupled.windows import Seen
from chemda.models.coupled.core import Core
from chemda.models.coupled.programs import Fields
from chemda.observations.sigma import Sample, SigmaOperator, bilinear

SURFACE = "log_surface_pressure"


@dataclass(frozen=True, eq=False)
class Points:
    """Each row is the mean of its points, of which it has one unless it is a super-observation."""

    core: Core
    steps: int  # in a window
    field: str
    targets: Integers  # the row of each point
    cycle: Integers
    step: Integers  # within the window
    lat: Floats
    lon: Floats
    pressure: Floats | None  # as in `SigmaOperator`
    radiance: bool = False

    @property
    def cycles(self) -> Integers:
        return self.cycle[np.unique(self.targets, return_index=True)[1]]

    @property
    def contents(self) -> tuple[Hashable, object]:
        return (self.field, self.radiance), (self.targets, self.cycle, self.step, self.lat, self.lon, self.pressure)

    def view(self, index: int, centred: bool) -> "PointView":
        own = np.flatnonzero(self.cycle == index)
        own = own[np.argsort(self.step[own], kind="stable")]
        rows, targets, sizes = np.unique(self.targets[own], return_inverse=True, return_counts=True)
        means = sparse.csc_array((1 / sizes[targets], targets, np.arange(len(own) + 1)), (len(rows), len(own)))
        horizontal = bilinear(self.core.lat, self.core.lon, self.lat[own], self.lon[own])
        whole = SigmaOperator(
            horizontal, self.core.edges, None if self.pressure is None else self.pressure[own], self.radiance
        )
        ends = np.searchsorted(
            np.full(len(own), self.steps // 2) if centred else self.step[own], np.arange(self.steps + 2)
        )
        parts = {step: slice(*pair) for step, pair in enumerate(pairwise(ends)) if pair[1] > pair[0]}
        by_step: dict[int | None, tuple[SigmaOperator, sparse.csc_array]] = {
            step: (whole[part], means[:, part]) for step, part in parts.items()
        }
        return PointView(self.field, rows, {None: (whole, means), **by_step} if parts else {})


@dataclass(frozen=True, eq=False)
class PointView:
    field: str
    rows: Integers
    parts: dict[int | None, tuple[SigmaOperator, sparse.csc_array]]  # the points of all, and of each step that has any

    def __call__(self, trajectory: Sequence[Fields]) -> Seen:
        samples: dict[int | None, Sample] = {
            step: operator(trajectory[step][self.field], trajectory[step][SURFACE])
            for step, (operator, _) in self.parts.items()
            if step is not None
        }
        nothing, plane = np.zeros(len(self.rows)), trajectory[0][SURFACE].shape[1:]
        if samples:
            samples[None] = Sample(*map(np.concatenate, zip(*samples.values(), strict=True)))

        def tangent(change: Fields, step: int | None) -> Floats:
            if step not in samples:
                return nothing
            operator, means = self.parts[step]
            return means @ operator.tangent(samples[step], change[self.field], change[SURFACE])

        def adjoint(weights: Floats, step: int | None) -> Fields:
            if step not in samples:
                return {}
            operator, means = self.parts[step]
            field, surface = (one.reshape(-1, *plane) for one in operator.adjoint(samples[step], weights @ means))
            return {SURFACE: surface} | ({} if self.field == SURFACE else {self.field: field})

        return Seen(self.parts[None][1] @ samples[None].values if samples else nothing, tangent, adjoint)
