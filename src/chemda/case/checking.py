"""Validate a case, test its adjoint and time its model, without solving it."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from chemda import progress
from chemda.case.preparation import prepare
from chemda.case.summary import coverage
from chemda.linalg.operators import adjoint_error
from chemda.methods.problem import Problem
from chemda.methods.variational import Settings, choose_solver

_TYPICAL_OUTER_ITERATIONS = 10
_TYPICAL_INNER_ITERATIONS = 30


def check_case(path: Path) -> dict[str, Any]:
    prepared = prepare(path)
    setup, problem, settings = prepared.setup, prepared.setup.problem, prepared.file.case.method.settings
    generator, values = np.random.default_rng(settings.seed), problem.prior.median
    with progress.task("Testing the adjoint"):
        simulated, derivative = setup.forward.linearize(values)
        problem.misfit(simulated)  # refuses a model that is not finite
        jacobian = derivative @ problem.prior.tangent(values)
        errors = [adjoint_error(jacobian, generator, part) for part in problem.prior.control_parts if len(simulated)]
    with progress.task("Timing the model"):
        direction, weights = generator.normal(size=len(values)) * values, generator.normal(size=len(simulated))
        seconds = _fastest(
            forward=lambda: setup.forward(values),
            tangent=lambda: derivative.apply(direction),
            adjoint=lambda: derivative.transpose(weights),
        )
    runs = _expected_runs(problem, settings)
    return {
        "adjoint_error": max(errors, default=0.0),
        "cells": setup.description["cells"],
        "steps": setup.description["steps"],
        "seconds": seconds,
        "model": setup.description,
        "unknowns": {estimate.name: len(estimate.unknown) for estimate in setup.layout.estimates if estimate.block},
        "observations": coverage(setup.layout),
        "solver": choose_solver(problem, settings).name,
        "expected": {"runs": runs, "seconds": runs * (seconds["tangent"] + seconds["adjoint"]) / 2},
        "warnings": [*prepared.notes.warnings, *prepared.notes.assumptions],
    }


def _fastest(**runs: Callable[[], object]) -> dict[str, float]:
    """The best of a few turns each, after one that compiles. Taking turns evens out a busy machine."""
    best, spent = dict.fromkeys(runs, np.inf), 0.0
    for turn in range(6):
        for name, run in runs.items():
            start = time.perf_counter()
            run()
            elapsed = time.perf_counter() - start
            if turn:
                best[name], spent = min(best[name], elapsed), spent + elapsed
        if spent > 10:
            break
    return best


def _expected_runs(problem: Problem, settings: Settings) -> int:
    """A rough count of tangent and adjoint runs."""
    rank = min(problem.shape[0], len(problem.prior.median))
    loops = 1 if problem.quadratic else _TYPICAL_OUTER_ITERATIONS
    if choose_solver(problem, settings).name == "exact":
        return rank * (1 if problem.forward.linear else loops)
    return 2 * (loops * min(rank, _TYPICAL_INNER_ITERATIONS) + min(rank, settings.inner_iterations))
