"""Validate a twin, test its model's adjoint, and time a few cycles."""

import time
from typing import Any

import jax
import numpy as np

from chemda import progress
from chemda.case.kinds.low_order.experiment import set_up
from chemda.case.kinds.low_order.running import coverage, description
from chemda.case.kinds.low_order.schema import TwinCase
from chemda.case.timing import fastest
from chemda.linalg.operators import LinearOperator, adjoint_error
from chemda.notes import Notes

_TRIAL_CYCLES = 64


def check_twin(case: TwinCase[Any], notes: Notes) -> dict[str, Any]:
    """`seconds` are for one state over one interval."""
    experiment = set_up(case, notes)
    dynamics, state, generator = experiment.world.dynamics, experiment.first_truth[None], np.random.default_rng(0)
    with progress.task("Testing the adjoint"):
        forward = jax.jit(lambda state: dynamics.advance(state, 0))
        tangent = jax.jit(lambda direction: jax.jvp(forward, (state,), (direction[None],))[1][0])
        adjoint = jax.jit(lambda weights: jax.vjp(forward, state)[1](weights[None])[0][0])
        if getattr(case.model, "chemistry_tolerance", None):
            notes.warn("With a chemistry_tolerance the model has a tangent but no adjoint, which no method here needs.")
            error, runs = None, {"tangent": tangent}
        else:
            jacobian = LinearOperator(
                (state.size,) * 2, lambda x: np.asarray(tangent(x)), lambda y: np.asarray(adjoint(y))
            )
            error = max(adjoint_error(jacobian, generator, part) for part in dynamics.layout.parts.values())
            runs = {"tangent": tangent, "adjoint": adjoint}
    with progress.task("Timing the model"):
        timed = {name: lambda run=run: np.asarray(run(state[0])) for name, run in runs.items()}
        seconds = fastest(forward=lambda: np.asarray(forward(state)), **timed)
        cycler = experiment.cycler
        cycler.block_length = min(cycler.block_length, _TRIAL_CYCLES * cycler.method.shift)
        ends = [time.perf_counter() for _ in experiment.run(2 * cycler.block_length)]  # the first block compiles
        each = (ends[-1] - ends[0]) / cycler.block_length
        if cycler.failure:
            notes.warn(f"The method diverges at once: {cycler.failure}.")
    model = description(experiment)
    return {
        "adjoint_error": error,
        "cells": model["cells"],
        "steps": model["steps"],
        "seconds": seconds,
        "model": model,
        "unknowns": {one.name: one.size for one in cycler.dynamics.layout.variables},
        "observations": coverage(experiment),
        "solver": experiment.method["kind"],
        "expected": {"cycles": case.twin.cycles, "seconds": each * case.twin.cycles},
    }
