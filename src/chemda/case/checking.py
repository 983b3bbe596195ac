"""Validate a case, test its adjoint and time its model, without solving it."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from chemda import progress
from chemda.case.experiment import Trial
from chemda.case.loading import read_tables
from chemda.case.preparation import build
from chemda.case.sweeps import sweep_of
from chemda.errors import located
from chemda.io import machine
from chemda.linalg.operators import adjoint_error
from chemda.notes import Notes
from chemda.tables import Json


def check_case(path: Path) -> Json:
    """Check a case of any kind. Of a sweep, every run is validated and the first is tried."""
    notes = Notes()
    with located(path):
        files = sweep_of(path, *read_tables(path, notes)).files
        findings = _tried(build(files[0], notes, trial=True).trial(), np.random.default_rng(files[0].case.seed))
    findings["expected"] = {key: value * len(files) for key, value in findings["expected"].items()}
    memory = {
        "expected": round(notes.memory),
        "available": None if np.isinf(room := machine.room().size) else round(room),
    }
    return findings | {"cases": len(files), "memory": memory, "warnings": [*notes.warnings, *notes.assumptions]}


def _tried(trial: Trial, generator: np.random.Generator) -> Json:
    runs, error = {"forward": trial.forward}, None
    jacobians = [
        (one, generator.normal(size=one.shape[0]), generator.normal(size=one.shape[1])) for one, _ in trial.derivatives
    ]
    if jacobians:
        runs["tangent"] = lambda: [jacobian.apply(direction) for jacobian, _, direction in jacobians]
    if jacobians and trial.has_adjoint:
        runs["adjoint"] = lambda: [jacobian.transpose(weights) for jacobian, weights, _ in jacobians]
        with progress.task("Testing the adjoint"):
            error = max(
                (adjoint_error(one, generator, part) for one, parts in trial.derivatives for part in parts), default=0.0
            )
    with progress.task("Timing the model"):
        expected = trial.expected(seconds := fastest(**runs))
    return {
        "adjoint_error": error,
        "cells": trial.model["cells"],
        "steps": trial.model["steps"],
        "seconds": seconds,
        "model": trial.model,
        "unknowns": trial.unknowns,
        "observations": trial.observations,
        "solver": trial.solver,
        "expected": expected,
    }


def fastest(**runs: Callable[[], object]) -> dict[str, float]:
    """Time each run at its best of a few turns, after one that compiles. Taking turns evens out a busy machine."""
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
