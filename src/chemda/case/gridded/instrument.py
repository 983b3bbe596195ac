"""What a table of observations in the case becomes."""

from dataclasses import dataclass, replace

import numpy as np

from chemda.arrays import Booleans
from chemda.case.observations.screening import ObservationSet
from chemda.observations.operator import Operator


@dataclass(frozen=True, eq=False)
class Instrument:
    sets: list[ObservationSet]  # the observations, and then any modes that are assimilated in their place
    operator: Operator | None  # gives the sets' values end to end; None if there are none

    @property
    def linear(self) -> bool:
        """Whether what is assimilated is linear in the model's state."""
        smoothing = self.operator and self.operator.smoothing
        return not (smoothing and smoothing.logarithmic and self.sets[-1].assimilated)

    def without(self, failed: Booleans, reason: str) -> "Instrument":
        """`failed` marks rows of the last set. One row takes the whole of a profile with it, if that has a kernel."""
        if self.operator is None or not failed.any():
            return self
        rows = [failed]
        if self.operator.smoothing:
            soundings = self.sets[-1].data["sounding"].values[failed]
            rows = [np.isin(group.data["sounding"], soundings) for group in self.sets]
        return self.without_results(np.concatenate(rows), reason)

    def without_results(self, failed: Booleans, reason: str) -> "Instrument":
        """`failed` marks rows of all the sets, end to end."""
        if self.operator is None or not failed.any():
            return self
        rows = np.split(failed, np.cumsum([len(group) for group in self.sets[:-1]], dtype=int))
        sets = [group.without(own, reason) for group, own in zip(self.sets, rows, strict=True)]
        return replace(self, sets=sets, operator=self.operator.only(~failed) if len(sets[0]) else None)
