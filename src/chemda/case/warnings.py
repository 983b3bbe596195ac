"""Reasons to distrust a finished run."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtr

from chemda.assimilation import Layout
from chemda.assimilation.background_check import REASON
from chemda.assimilation.outcome import Outcome
from chemda.methods.posterior import Distribution
from chemda.tables import Json

_FEW_DEGREES_OF_FREEDOM = 0.05
_UNSEEN = 0.02  # error reduction


def warnings_of(outcome: Outcome, summary: Json) -> Iterator[str]:
    model, layout, count = outcome.cycling.model, outcome.layout, outcome.assimilated
    yield from outcome.solution.warnings if outcome.solution else _of_cycles(outcome, summary)
    if outcome.solution and not summary["method"]["unknowns"]:
        yield "Nothing in the case has an uncertainty, so nothing was estimated: this is a forward run."
    elif not count:
        first = "prior" if outcome.solution or model.times is None else "background"
        yield f"No observation is left to assimilate, so the result is the {first}."
    elif outcome.solution and summary["dofs"] < _FEW_DEGREES_OF_FREEDOM:
        yield (
            f"The observations had almost no weight: {summary['dofs']:.2g} degrees of freedom, so the result is "
            "nearly the prior. Their errors are large beside what the prior's uncertainty could change in them."
        )
    elif outcome.cycling.analysis.finds_variances:
        yield from _unseen(layout, outcome.posterior, summary)
    if count:
        yield from _of_chi2(summary["chi2"], count)
    for estimate in layout.of_the_model:
        best = outcome.posterior.best[layout.columns[estimate.name]]
        if estimate.block and (flipped := int(np.sum((best < 0) & (estimate.block.median > 0)))):
            yield f"'{estimate.name}' turned negative in {flipped:,} of its values. A factor would keep it positive."
    for before, after in zip(model.layout.sets, layout.sets, strict=True):
        if lost := before.used - after.used:
            yield f"In '{after.name}', {lost:,} of {before.used:,} observations failed the {REASON}."


def _of_cycles(outcome: Outcome, summary: Json) -> Iterator[str]:
    if failed := int(np.sum(outcome.numbers["converged"] == 0)):
        yield (
            f"In {failed:,} of {summary['cycles']:,} cycles the minimisation stopped without converging. "
            "Raise method.inner_iterations or outer_iterations, unless the limit is meant."
        )
    if negatives := int(np.nansum(outcome.numbers.get("negatives", 0))):
        yield (
            f"The analyses made {negatives:,} values negative, which were set to zero. An uncertainty given as a "
            'factor, or solver = "lbfgs" with a nugget, would keep them positive.'
        )
    method, unknowns = outcome.cycling.model.method, summary["method"]["unknowns"]
    if not method.variational and summary["sources"] and method.members <= unknowns:
        yield (
            f"{method.members:,} members cannot span {unknowns:,} unknowns, so the intervals are likely too narrow, "
            "and a source that is not seen may move by chance. Raise method.members, or compare with 4D-Var."
        )
    if not summary["variances_converged"]:
        yield "The variances have not converged, so the standard deviations are too large. Raise inner_iterations."


def _of_chi2(chi2: float, count: int) -> Iterator[str]:
    chance = chdtr(count, chi2 * count)
    if chi2 > 1.5 and chance > 0.999:
        yield (
            f"χ² is {chi2:.3g}, far above 1: the misfit is larger than the stated errors allow, so the intervals "
            "are too narrow. Raise the observation errors, or look for a missing source or background."
        )
    elif chi2 < 0.67 and chance < 0.001:
        yield (
            f"χ² is {chi2:.3g}, far below 1: the stated errors are larger than the misfit. Unless they allow for "
            "correlated errors on purpose, the intervals are wider than they need be."
        )


def _unseen(layout: Layout, posterior: Distribution, summary: Json) -> Iterator[str]:
    for source in layout.sources:
        estimate, name = source.estimate, source.estimate.name
        if not estimate.block:
            continue
        reduction = posterior.error_reduction[layout.columns[name]]
        amounts = np.abs(source.weights * estimate.given.values).ravel()[estimate.unknown]
        if max(reduction.max(), summary["sources"][name]["error_reduction"]) < _UNSEEN:
            yield f"The observations cannot see '{name}': it is as uncertain as before."
            continue
        # Small cells that are hardly seen alone may still be seen together.
        faint, weights = reduction < _UNSEEN, np.zeros((1, len(posterior.best)))
        weights[0, layout.columns[name]] = faint * source.weights.ravel()[estimate.unknown]
        if amounts[faint].sum() > 0.2 * amounts.sum() and posterior.error_reduction_of(weights)[0] < _UNSEEN:
            share = amounts[faint].sum() / amounts.sum()
            yield f"The observations cannot see {share:.0%} of '{name}', by prior total; it stays as uncertain."
