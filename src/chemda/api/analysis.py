"""Cycled assimilation gives its estimates back in the shape of the user's prior."""

from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from chemda.api.caller import Caller, UserState
from chemda.arrays import Floats, Integers
from chemda.methods.cycling.driver import AnalysedBlock, Cycler
from chemda.notes import Notes

_SUSPECT_INNOVATIONS = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """An analysis is the result of `assimilate`. Its estimates have a row for each row of the observations."""

    filter: UserState
    filter_std: UserState
    smoother: UserState
    smoother_std: UserState
    parameters: dict[str, Floats]
    parameters_std: dict[str, Floats]
    ensemble: UserState
    parameter_ensemble: dict[str, Floats]
    innovation_ratio: float | None
    negatives: int
    warnings: list[str]

    def __repr__(self) -> str:
        return f"<chemda.Analysis with {len(self.warnings)} warnings>"


def analysis_of(cycler: Cycler[Array], blocks: list[AnalysedBlock], caller: Caller, notes: Notes) -> Analysis:
    ends, analyses = jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)
    dynamics, tally = cycler.dynamics, analyses.tally

    def estimates(moments: Floats, times: Integers) -> list[tuple[UserState, dict[str, Floats]]]:
        table = np.full((2, caller.last_time, caller.layout.size), np.nan)
        kept = (times >= 1) & (times <= caller.last_time)
        table[:, times[kept] - 1] = dynamics.described(moments[kept])
        return [caller.separate(caller.layout.unpack(rows)) for rows in table]

    (filtered, parameters), (filtered_std, parameters_std) = estimates(analyses.filter, ends)
    (smoothed, _), (smoothed_std, _) = estimates(analyses.smoother, ends - cycler.method.lag)
    expected = float(np.sum(tally.observations + tally.forecast_variance))
    ratio = float(np.sum(tally.squared_innovations)) / expected if expected else None
    negatives = int(np.sum(tally.negatives))
    if ratio is None:
        notes.warn("Every observation is missing, so the estimates are a free run of the prior.")
    elif ratio > _SUSPECT_INNOVATIONS:
        notes.warn(
            f"The squared innovations are {ratio:.3g} times what the errors and the spread explain. "
            "The method may have diverged: try more members, inflation or localisation, and check the errors."
        )
    if negatives:
        notes.warn(f"The analyses made {negatives:,} values negative. They were set to zero.")
    members = caller.separate(caller.layout.unpack(np.array(dynamics.physical(cycler.carried))))
    states = filtered, filtered_std, smoothed, smoothed_std
    return Analysis(*states, parameters, parameters_std, *members, ratio, negatives, notes.warnings)
