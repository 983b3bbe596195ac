"""Predicting each part of the observations from an inversion of the others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from chemda import progress
from chemda.arrays import Floats, Integers
from chemda.assimilation.layout import Layout
from chemda.errors import InputError
from chemda.methods.forward import MatrixForward
from chemda.methods.problem import Problem
from chemda.methods.variational import Settings, solve
from chemda.notes import Notes

_LARGEST_TABLE = 100_000_000  # entries


def folds_of(layout: Layout, rule: str | int) -> Integers:
    """Return the fold of each simulated value, or -1 for one that is never assimilated."""
    labels = []
    for group in layout.sets:
        own = np.full(len(group), None, object)
        if group.assimilated and rule == "sets":
            own[:] = group.name
        elif group.assimilated and rule == "sites":
            own[:] = [f"site {site}" for site in group.data["site"].values] if "site" in group.data else group.name
        elif group.assimilated:
            # Spans of time, since the neighbours of a value that was withheld at random would give it away.
            order = (
                np.argsort(group.data["time"].values, kind="stable") if "time" in group.data else np.arange(len(group))
            )
            own[order] = np.arange(len(group)) * int(rule) // max(len(group), 1)
        labels.append(own)
    folds = pd.factorize(np.concatenate([np.empty(0, object), *labels]))[0]
    if folds.max(initial=0) < 1:
        raise InputError("the observations form only one part; give a number of folds")
    return folds


def withheld_predictions(problem: Problem, folds: Integers, settings: Settings, notes: Notes) -> Floats:
    """Predict each fold from an inversion of the others. Values in no fold are NaN."""
    predictions = np.full(len(folds), np.nan)
    median, forward = problem.prior.median, problem.forward
    cheap = min(len(folds), len(median)) <= 200 * (folds.max() + 1) and len(folds) * len(median) <= _LARGEST_TABLE
    if forward.linear and forward.costly and cheap:  # one table then serves every fold
        simulated, jacobian = forward.linearize(median)
        matrix = jacobian.dense()
        problem = replace(problem, forward=MatrixForward(matrix, simulated - matrix @ median))
    with progress.task("Cross-validating", int(folds.max()) + 1) as advance:
        for fold in range(folds.max() + 1):
            rest = replace(problem, errors=problem.errors.fitting(problem.errors.fitted & (folds != fold)))
            solution = solve(rest, replace(settings, intervals="laplace"))
            if not solution.minimum.converged:
                notes.warn("An inversion of the cross-validation did not converge; raise outer_iterations.")
            predictions[folds == fold] = problem.forward(solution.posterior.best)[folds == fold]
            advance("")
    return predictions
