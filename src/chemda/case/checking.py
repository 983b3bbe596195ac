"""Validate a case, test its adjoint and time its model, without solving it."""

from pathlib import Path
from typing import Any

import numpy as np

from chemda import progress
from chemda.case.analysis.keys import analyses
from chemda.case.analysis.running import check_analyses
from chemda.case.experiment import Trial
from chemda.case.kinds.coupled.running import check_coupled
from chemda.case.kinds.coupled.schema import CoupledCase
from chemda.case.kinds.low_order.experiment import build
from chemda.case.kinds.low_order.schema import TwinCase
from chemda.case.loading import read_tables
from chemda.case.preparation import Prepared, prepare_file
from chemda.case.summary import coverage
from chemda.case.sweeps import sweep_of
from chemda.case.timing import fastest
from chemda.errors import located
from chemda.io import machine
from chemda.linalg.operators import adjoint_error
from chemda.methods.problem import Problem
from chemda.methods.riot import Riot
from chemda.methods.variational import Settings, choose_solver
from chemda.notes import Notes

_TYPICAL_OUTER_ITERATIONS = 10
_TYPICAL_INNER_ITERATIONS = 30
_TYPICAL_MODES = 100


def check_case(path: Path) -> dict[str, Any]:
    """Of a sweep, every run is validated and the first is tried."""
    notes = Notes()
    with located(path):
        files = sweep_of(path, *read_tables(path, notes)).files
        first = files[0]
        if isinstance(first.case, TwinCase):
            findings = _tried(build(first.case, notes).trial())
        elif isinstance(first.case, CoupledCase):
            findings = check_coupled(first.case, notes)
        elif analyses(first.case):
            findings = check_analyses(first.case, notes)
        else:
            findings = _check_inversion(prepare_file(first, notes))
    findings["expected"] = {key: value * len(files) for key, value in findings["expected"].items()}
    memory = {
        "expected": round(notes.memory),
        "available": None if np.isinf(room := machine.room().size) else round(room),
    }
    return findings | {"cases": len(files), "memory": memory, "warnings": [*notes.warnings, *notes.assumptions]}


def _tried(trial: Trial) -> dict[str, Any]:
    ((jacobian, parts),), generator = trial.derivatives, np.random.default_rng(0)
    with progress.task("Testing the adjoint"):
        error = max(adjoint_error(jacobian, generator, part) for part in parts) if trial.has_adjoint else None
    with progress.task("Timing the model"):
        weights, direction = (generator.normal(size=size) for size in jacobian.shape)
        adjoint = {"adjoint": lambda: jacobian.transpose(weights)} if trial.has_adjoint else {}
        seconds = fastest(forward=trial.forward, tangent=lambda: jacobian.apply(direction), **adjoint)
        expected = trial.expected(seconds)
    findings = {key: getattr(trial, key) for key in ("model", "unknowns", "observations", "solver")}
    sizes = {key: trial.model[key] for key in ("cells", "steps")}
    return findings | sizes | {"adjoint_error": error, "seconds": seconds, "expected": expected}


def _check_inversion(prepared: Prepared) -> dict[str, Any]:
    setup, problem, settings = prepared.setup, prepared.setup.problem, prepared.file.case.method.settings
    generator, values = np.random.default_rng(settings.seed), problem.prior.median
    with progress.task("Testing the adjoint"):
        simulated, derivative = setup.forward.linearize(values)
        problem.misfit(simulated)  # refuses a model that is not finite
        jacobian = derivative @ problem.prior.tangent(values)
        errors = [adjoint_error(jacobian, generator, part) for part in problem.prior.control_parts if len(simulated)]
    with progress.task("Timing the model"):
        direction, weights = generator.normal(size=len(values)) * values, generator.normal(size=len(simulated))
        seconds = fastest(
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
        "observations": coverage(setup.layout.sets),
        "solver": choose_solver(problem, settings).name,
        "expected": {"runs": runs, "seconds": runs * (seconds["tangent"] + seconds["adjoint"]) / 2},
    }


def _expected_runs(problem: Problem, settings: Settings) -> int:
    """A rough count of tangent and adjoint runs."""
    rank = min(problem.shape[0], len(problem.prior.median))
    loops = 1 if problem.quadratic else _TYPICAL_OUTER_ITERATIONS
    solver = choose_solver(problem, settings)
    if solver.name == "exact":
        return rank * (1 if problem.forward.linear else loops)
    if isinstance(solver, Riot) and problem.forward.linear:
        return min(3 * rank // 2 + 2, 2 * settings.inner_iterations, 2 * _TYPICAL_MODES)
    return 2 * (loops * min(rank, _TYPICAL_INNER_ITERATIONS) + min(rank, settings.inner_iterations))
