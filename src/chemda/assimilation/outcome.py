"""What a finished run has found, gathered from all its windows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chemda.arrays import Booleans, Floats
from chemda.assimilation.background_check import REASON
from chemda.assimilation.cycling import Cycled, Cycling
from chemda.assimilation.inverse_problem import InverseProblem
from chemda.assimilation.layout import Layout
from chemda.methods.posterior import Distribution
from chemda.methods.variational import Solution


@dataclass(frozen=True, eq=False)
class Outcome:
    cycling: Cycling
    cycled: Cycled

    @cached_property
    def _values(self) -> dict[str, Floats]:
        """What the cycles hold for every observation. The records of format 1 may lack the first two."""
        observed, cycles = self.cycling.model.layout.observed, self.cycled.cycles
        values = {"observed": observed.copy(), "rejected": np.zeros(len(observed))}
        for index, cycle in enumerate(cycles):
            for name, own in (cycle.values | {"cycle": np.array(index)}).items():
                if name not in values:
                    values[name] = np.full(len(observed), np.nan)
                values[name][cycle.rows] = own
        return values

    @cached_property
    def _rejected(self) -> Booleans:
        return self._values["rejected"] > 0

    def by_observation(self, *names: str) -> dict[str, Floats]:
        """Return those of these values that the cycles have, on the rows of `layout`."""
        return {name: self._values[name][~self._rejected] for name in names if name in self._values}

    @cached_property
    def _as_observed(self) -> Layout:
        return self.cycling.model.layout.with_observed(self._values["observed"])

    @cached_property
    def layout(self) -> Layout:
        """The observations as they were assimilated: with a twin's values, and without those that were rejected."""
        return self._as_observed.without(self._rejected, REASON)

    @cached_property
    def inversion(self) -> InverseProblem | None:
        """The problem that was solved, if the run is an inversion."""
        if not (self.solution and isinstance(model := self.cycling.model, InverseProblem)):
            return None
        model = replace(model, layout=self._as_observed)
        return model.without(self._rejected, REASON) if self._rejected.any() else model

    @property
    def solution(self) -> Solution | None:
        return self.cycled.cycles[-1].solution

    @cached_property
    def numbers(self) -> dict[str, Floats]:
        """The numbers of each cycle, by name."""
        cycles = self.cycled.cycles
        names = dict.fromkeys(name for cycle in cycles for name in cycle.numbers)
        return {name: np.array([cycle.numbers.get(name, np.nan) for cycle in cycles], float) for name in names}

    @cached_property
    def prior(self) -> Distribution:
        return Distribution.of_prior(self.cycling.model.layout.prior, self.cycling.model.method.settings.seed)

    @cached_property
    def posterior(self) -> Distribution:
        return self.cycling.posterior(self.cycled)

    @property
    def truth(self) -> Floats | None:
        """The true unknowns of a twin."""
        return self.cycled.carried.get("truth")

    @property
    def assimilated(self) -> int:
        return sum(len(group) for group in self.layout.sets if group.assimilated)
