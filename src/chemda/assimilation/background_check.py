"""The background check: what the background and an observation's error together cannot explain is left out."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from chemda import progress
from chemda.arrays import Booleans, Floats, Integers
from chemda.assimilation.inverse_problem import InverseProblem
from chemda.assimilation.layout import Layout
from chemda.methods.problem import Problem

REASON = "background check"
_DRAWS, _DRAWS_WITH_STATE = 50, 20

_Inversion = TypeVar("_Inversion", bound=InverseProblem)


def failing(layout: Layout, rows: Integers, departures: Floats, variances: Callable[[], Floats]) -> Booleans:
    """Mark the rows that fail, with the rest of their profiles. `variances` gives the background's at those rows."""
    if not any(group.limit for group in layout.sets):
        return np.zeros(len(rows), bool)
    limits, wholes = layout.for_each_row(lambda group: group.limit or np.inf)[rows], layout.wholes[rows]
    return np.isin(wholes, wholes[np.abs(departures) / limits > np.sqrt(layout.std[rows] ** 2 + variances())])


def prior_variances(problem: Problem, background: Floats, seed: int, window: int | None = None) -> Floats:
    """Estimate the variance of each simulated value under the prior, from runs with random draws.

    A tangent would miss the long tail of a log-normal source. Each `window` of a cycle makes do with fewer draws.
    """
    count, generator = (_DRAWS, seed) if window is None else (_DRAWS_WITH_STATE, [seed, window])
    controls = np.random.default_rng(generator).normal(size=(count, problem.shape[1]))
    if window is None:
        controls /= np.sqrt(np.mean(controls**2, axis=0))  # exact for an observation that sees one normal unknown
    variances = np.zeros(len(background))
    with progress.task("Checking the observations against the prior", count) as advance:
        for control in controls if controls.size else ():
            variances += (problem.forward(problem.prior.values(control)) - background) ** 2 / count
            advance("")
    return variances


def checked(inversion: _Inversion) -> _Inversion:
    """Check the observations of an inversion ahead of its solution, so that all that follows sees only the rest."""
    layout, problem, seed = inversion.layout, inversion.problem, inversion.method.settings.seed
    if not any(group.limit for group in layout.sets):
        return inversion
    background, rows = problem.forward(problem.prior.median), np.arange(len(layout.observed))
    failed = failing(layout, rows, layout.observed - background, lambda: prior_variances(problem, background, seed))
    passed = replace(inversion, layout=replace(layout, sets=[replace(group, limit=None) for group in layout.sets]))
    return passed.without(failed, REASON) if failed.any() else passed
