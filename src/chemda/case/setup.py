"""A case made ready to solve, whatever its model."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.case.estimates import Estimate, Source
from chemda.case.observations.screening import ObservationSet
from chemda.errors import InputError
from chemda.methods.forward import Forward
from chemda.methods.prior import Prior, consecutive
from chemda.methods.problem import Problem


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each estimate lies among the unknowns, and each set among the simulated values."""

    sources: Sequence[Source]
    species_parameters: Sequence[Estimate]
    sets: Sequence[ObservationSet]

    def __post_init__(self) -> None:
        names = [estimate.name for estimate in self.estimates]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"sources.{name}: a parameter has this name too; rename the source")
        # Results are named by adding endings, and these begin some of them.
        names += [group.name for group in self.sets]
        for name, ending in product(names, ("prior", "aggregate", "observed", "simulated")):
            if f"{name}_{ending}" in names:
                raise InputError(f"the results of '{name}_{ending}' would clash with those of '{name}'; rename one")

    @property
    def parameters(self) -> list[Estimate]:
        return [*self.species_parameters, *(group.offset for group in self.sets if group.offset)]

    @property
    def biases(self) -> list[Estimate]:
        """Profiles share theirs with their modes."""
        return list(dict.fromkeys(group.bias.estimate for group in self.sets if group.bias))

    @property
    def estimates(self) -> list[Estimate]:
        return [*(source.estimate for source in self.sources), *self.parameters, *self.biases]

    @cached_property
    def columns(self) -> dict[str, slice]:
        parts = consecutive([len(estimate.unknown) for estimate in self.estimates])
        return {estimate.name: part for estimate, part in zip(self.estimates, parts, strict=True)}

    @cached_property
    def rows(self) -> dict[str, slice]:
        parts = consecutive([len(group) for group in self.sets])
        return {group.name: part for group, part in zip(self.sets, parts, strict=True)}

    @property
    def given(self) -> Floats:
        """The unknowns as the case gives them."""
        return _joined(estimate.given.values.ravel()[estimate.unknown] for estimate in self.estimates)


class Gradient(NamedTuple):
    """Of a weighted sum of the simulated values. Times are in s after the start."""

    edges: dict[str, Floats]  # (period + 1,) for each source; whole hours are among them
    rates: dict[str, Floats]  # (period, ...), kg s-1
    to_rates: dict[str, Floats]
    records: Floats  # the times of the meteorology
    to_meteorology: dict[str, Floats]  # shaped like the fields of `Atmosphere`


@dataclass(frozen=True, eq=False)
class Setup:
    layout: Layout
    forward: Forward  # simulates every set, those for validation too
    description: dict[str, Any] = field(default_factory=dict)  # of the model, for the summary
    fields: Callable[[Floats], xr.Dataset] = lambda values: xr.Dataset()  # what else the model can show
    gradient: Callable[[Floats, Floats, bool], Gradient] | None = None  # given unknowns, weights, and if to meteorology
    working: float = 0.0  # the values that the model's runs hold

    @cached_property
    def problem(self) -> Problem:
        sets = self.layout.sets
        return Problem(
            self.forward,
            Prior([estimate.block for estimate in self.layout.estimates if estimate.block]),
            _joined(group.data["value"].values for group in sets),
            _joined(np.where(group.assimilated, group.data["error"].values, np.inf) for group in sets),
        )


def _joined(parts: Iterable[Floats]) -> Floats:
    return np.concatenate([np.empty(0), *parts])
