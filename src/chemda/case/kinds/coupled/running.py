"""Run or check a case of the coupled model."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from chemda import progress
from chemda.case.cycles.description import describe
from chemda.case.cycles.loop import Cycle, run_cycles
from chemda.case.dataset import corrections_of
from chemda.case.kinds.coupled import output
from chemda.case.kinds.coupled.errors import units_of
from chemda.case.kinds.coupled.experiment import Experiment
from chemda.case.kinds.coupled.schema import CoupledCase
from chemda.case.summary import coverage
from chemda.case.timing import fastest
from chemda.io.restarts import Store
from chemda.linalg.operators import adjoint_error
from chemda.methods.prior import consecutive
from chemda.methods.resuming import RestartState, under
from chemda.notes import Notes

_TYPICAL_ITERATIONS = 25
_ROLES = {
    "prior": "background at the end of the last window",
    "posterior": "analysed run at the end of the last window",
    "free": "at the end of the run, without assimilation",
}


def run_coupled(case: CoupledCase, notes: Notes, store: Store) -> tuple[xr.Dataset, dict[str, Any]]:
    start = time.perf_counter()
    experiment = Experiment.of(case, notes, store.folder)
    dataset, summary = outcome(experiment, *run_cycles(experiment.begin, experiment.step, case.cycles, store))
    if case.twin:
        notes.warn("This is a twin experiment: the truth and the observed values are synthetic.")
    elif case.observations:
        notes.warn(
            "The model is idealised and starts from weather of its own, so it will not follow real observations."
        )
    return dataset, summary | {"seconds": {"run": time.perf_counter() - start}}


def outcome(experiment: Experiment, carried: RestartState, cycles: list[Cycle]) -> tuple[xr.Dataset, dict[str, Any]]:
    case, sets, truth = experiment.case, experiment.analyst.sets, experiment.nature.truth
    times = experiment.time(np.arange(case.cycles) + (case.method.kind != "4dvar") / 2)
    plain = [{stage: one for stage, one in cycle.values.items() if stage in _ROLES} for cycle in cycles]
    dataset, summary = describe(sets, [replace(one, values=own) for one, own in zip(cycles, plain, strict=True)], times)
    dataset = dataset.merge(output.coordinates(experiment.nature.physics.core))
    _add_biases(dataset, summary, experiment, carried, cycles)
    for role, words in _ROLES.items():
        if under(role, carried):
            dataset.update(output.variables(experiment.fields(carried, role), (), role, words))
    if truth and case.twin:
        true = output.shown(truth.runner, truth.at(case.cycles))
        dataset.update(output.variables(true, (), "truth", "synthetic truth at the end of the run"))
        summary["scores"] = {name: {"units": units_of(name)} for name in output.SCORED}
        for stage, errors in under("errors", carried).items():
            for name, (mean, squares) in zip(output.SCORED, errors, strict=True):
                for key, values in {"mean": mean, "rms": np.sqrt(squares)}.items():
                    words = f"{key} of {stage} minus truth, along latitudes and over the cycles after the burn-in"
                    dataset.update(output.variables({name: values}, (), f"{key}_error_{stage}", words))
                summary["scores"][name][stage] = float(output.root_mean(squares.mean(axis=0), dataset["lat"].values))
        if experiment.forecaster:
            dataset.update(experiment.forecaster.described(carried["forecasts"]))
    method = case.method
    keys = ["kind", "coupling", *["passive"] * (method.kind == "4dvar"), *sorted(method.model_fields_set)]
    return dataset, summary | {
        "species": ["u", "temperature", *(name for name in experiment.analyst.errors.parts if units_of(name) == "ppb")],
        "model": description(experiment),
        "method": {key: getattr(method, key) for key in keys},
    }


def _add_biases(
    dataset: xr.Dataset, summary: dict[str, Any], experiment: Experiment, carried: RestartState, cycles: list[Cycle]
) -> None:
    sets, order = experiment.analyst.sets, np.argsort(np.concatenate([cycle.rows for cycle in cycles]))
    stages = {
        stage: np.concatenate([cycle.values[f"correction_{stage}"] for cycle in cycles])[order]
        for stage in ("prior", "posterior")
    }
    for group, rows in zip(sets, consecutive([len(group) for group in sets]), strict=True):
        if group.bias:
            dataset.update(corrections_of(group, {stage: values[rows] for stage, values in stages.items()}))
            given = group.bias.estimate.given
            last = carried[f"bias/{group.name}"].reshape(given.shape)
            summary["observations"][group.name]["bias"] = {
                str(label): {
                    str(term): {"prior": float(given[row, column]), "posterior": float(last[row, column])}
                    for column, term in enumerate(given["predictor"].values)
                }
                for row, label in enumerate(given["group"].values)
            }


def description(experiment: Experiment) -> dict[str, Any]:
    case, core = experiment.case, experiment.nature.physics.core
    shape = [core.layers, len(core.lat), len(core.lon)]
    return {
        "kind": "coupled",
        "truncation": core.truncation,
        "shape": shape,
        "cells": int(np.prod(shape)),
        "top_hpa": core.top / 100,
        "steps": case.steps * case.cycles,
        "time_step": core.time_step,
        "precision": case.model.precision,
        "chemistry": getattr(case.chemistry.mechanism, "name", case.chemistry.mechanism),
        "ozone_heating": case.model.ozone_heating,
    }


def check_coupled(case: CoupledCase, notes: Notes) -> dict[str, Any]:
    """It tries the window that has the most observations, without the spin-up."""
    experiment = Experiment.of(case, notes, trial=True)
    analyst, runner, state = experiment.analyst, experiment.nature.runner, experiment.nature.first
    busiest = np.bincount(np.concatenate([[0], *(network.cycle for network in analyst.networks)])).argmax()
    window, generator, errors = analyst.window(int(busiest), case.steps), np.random.default_rng(0), []
    with progress.task("Timing the model"):
        seconds, background = fastest(forward=lambda: window.run(runner, state)), window.run(runner, state)
        forecasts = len(experiment.forecaster.starts) * experiment.forecaster.leads[-1] if experiment.forecaster else 0
        lead = (case.model.spin_up + 2 * (case.twin.lead if case.twin else 0)) / case.method.window
        expected = seconds["forward"] * (lead + (3 + bool(case.twin)) * case.cycles + forecasts)
        for component in analyst.components:
            problem = analyst.problem(component, window, background, analyst.first_biases)
            if 0 in problem.shape:
                continue
            misfit, jacobian = problem.linearize(np.zeros(problem.shape[1]))
            errors += [adjoint_error(jacobian, generator, part) for part in component.minimised.control_places.values()]
            control = generator.normal(size=problem.shape[1])
            own = fastest(tangent=lambda: jacobian.apply(control), adjoint=lambda: jacobian.transpose(misfit))  # noqa: B023
            seconds |= own
            expected += case.cycles * min(_TYPICAL_ITERATIONS, case.method.inner_iterations) * sum(own.values())
    if case.model.precision == "single" and errors:
        notes.warn('In single precision the adjoint test can reach only about 1e-6. Try it with precision = "double".')
    model = description(experiment)
    return {
        "adjoint_error": max(errors, default=None),
        "cells": model["cells"],
        "steps": model["steps"],
        "seconds": seconds,
        "model": model,
        "unknowns": {name: part.root.shape[1] for name, part in analyst.errors.parts.items()},
        "observations": coverage(analyst.sets),
        "solver": case.method.kind,
        "expected": {"cycles": case.cycles, "seconds": float(expected)},
    }
