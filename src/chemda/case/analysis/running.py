"""Run or check a case that analyses concentrations."""

import time
from typing import Any

import numpy as np
import xarray as xr

from chemda import progress
from chemda.case.analysis import keys, transport
from chemda.case.analysis.experiment import Experiment
from chemda.case.cycles.description import describe
from chemda.case.cycles.loop import run_cycles
from chemda.case.dataset import joined
from chemda.case.gridded import output
from chemda.case.kinds.fields.files import Files
from chemda.case.observations.bias import described
from chemda.case.schema import FieldsCase, TransportCase
from chemda.case.summary import coverage
from chemda.case.timing import fastest
from chemda.io.restarts import Store
from chemda.linalg.operators import adjoint_error
from chemda.methods.resuming import RestartState, under
from chemda.notes import Notes

_TYPICAL_ITERATIONS = 25


def prepare_analyses(case: TransportCase | FieldsCase, notes: Notes) -> tuple[Experiment, Files | None]:
    with progress.task("Reading the inputs"):
        if isinstance(case, TransportCase):
            keys.require_fitting(case, notes)
            return Experiment.of(case, *transport.setting_of(case, notes), notes), None
        files = Files(case, notes)
        keys.require_fitting(files.case, notes)
        return Experiment.of(files.case, files.setting, files.air, notes), files


def run_analyses(case: TransportCase | FieldsCase, notes: Notes, store: Store) -> tuple[xr.Dataset, dict[str, Any]]:
    start = time.perf_counter()
    experiment, files = prepare_analyses(case, notes)
    if files:
        files.require_room(store.folder, store.replacing)
    setting, method = experiment.setting, experiment.case.method
    carried, cycles = run_cycles(experiment.begin, experiment.step, setting.cycles, store)
    departures, summary = describe(setting.layout.sets, cycles, experiment.times)
    unknowns, prior = experiment.unknowns(carried), experiment.prior
    groups = output.estimates(setting, prior, unknowns, carried.get("variances"))
    fields = cycles[-1].fields.merge(_last_fields(experiment, carried), join="exact", compat="no_conflicts")
    dataset = joined(groups, output.with_pressures(fields, setting, setting.window.duration), [departures])
    members = None if method.variational else prior.of_gaussian(carried["members"].copy())
    summary |= output.summary_of_estimates(setting, unknowns, members, carried.get("truth"))
    stds = None if "variances" not in carried else prior.moments(unknowns, carried["variances"])[1]
    for group in setting.layout.sets:
        if group.bias and group.bias.estimate.name == f"{group.name}_bias":
            own = setting.layout.columns[group.bias.estimate.name]
            found = described(group.bias.estimate, unknowns[own], None if stds is None else stds[own])
            summary["observations"][group.name]["bias"] = found
    if case.twin:
        notes.warn("This is a twin experiment: synthetic values took the place of the observed ones.")
        summary["scores"] = {name: _score(dataset, name, setting.shown(name)[0]) for name in setting.species}
    if "variances_converged" in dataset and not dataset["variances_converged"].all():
        notes.warn(
            "The variances have not converged, so the standard deviations are too large. Raise inner_iterations."
        )
    if files:
        summary["files"] = files.write(store.folder, under("analysis", carried), under("members", carried))
    effort = experiment.stretches.effort
    return dataset, summary | {
        "species": list(experiment.analyst.errors.variables.layers or setting.species),
        "model": setting.description,
        "method": keys.description_of(method),
        "seconds": {"compile": effort.compile_seconds, "run": time.perf_counter() - start - effort.compile_seconds},
    }


def _last_fields(experiment: Experiment, carried: RestartState) -> xr.Dataset:
    setting, variables = experiment.setting, experiment.analyst.errors.variables
    roles = {"final": "analysis", "free": "free", "truth": "truth"} if setting.steps else {"truth": "truth"}
    fields = {ending: output.inside(under(role, carried), setting) for ending, role in roles.items()}
    if setting.cycles > 1:
        mean, squared = carried["increments"]
        for ending, values in (("mean_increment", mean), ("rms_increment", np.sqrt(squared))):
            fields[ending] = output.on_all_layers(setting, variables, values, 0.0)
    dataset = output.labelled(setting, fields)
    altitude = {"standard_name": "surface_altitude", "units": "m"}
    dataset["surface_altitude"] = setting.grid.dimensions, setting.terrain, altitude
    dataset["cell_area"] = setting.grid.dimensions, setting.grid.area, {"standard_name": "cell_area", "units": "m2"}
    return dataset


def _score(dataset: xr.Dataset, name: str, units: str) -> dict[str, Any]:
    series = {"free": f"{name}_rmse_free", "posterior": f"{name}_rmse_posterior", "spread": f"{name}_spread"}
    return {key: float(dataset[own].mean()) for key, own in series.items() if own in dataset} | {"units": units}


def check_analyses(case: TransportCase | FieldsCase, notes: Notes) -> dict[str, Any]:
    """It tries the cycle that has the most observations, on the first fields."""
    experiment, _ = prepare_analyses(case, notes)
    setting, method, analyst = experiment.setting, experiment.case.method, experiment.analyst
    cycle_of_row = np.concatenate([np.zeros(1, int), *(one.of_result for one in experiment.stretches.windows.values())])
    stretch, unknowns = experiment.stretches[int(np.bincount(cycle_of_row).argmax())], experiment.prior.median
    fields, generator, error = setting.initial(unknowns), np.random.default_rng(method.seed), None
    with progress.task("Timing the model"):
        seconds = fastest(forward=lambda: stretch.run(fields, unknowns))
        runs = 1 + (method.members * (3 if method.kind == "ienks" else 1) if method.has_ensemble else 1)
        expected = runs * seconds["forward"]
        if method.variational:
            problem, _ = analyst.problem(stretch, fields, np.zeros(len(unknowns)))
            simulated, derivative = problem.forward.linearize(problem.prior.median)
            jacobian = derivative @ problem.prior.tangent(problem.prior.median)
            errors = [
                adjoint_error(jacobian, generator, part) for part in problem.prior.control_parts if len(simulated)
            ]
            control, error = generator.normal(size=jacobian.shape[1]), max(errors, default=0.0)
            seconds |= fastest(tangent=lambda: jacobian.apply(control), adjoint=lambda: jacobian.transpose(simulated))
            expected += min(_TYPICAL_ITERATIONS, method.inner_iterations) * (seconds["tangent"] + seconds["adjoint"])
    counts = {name: len(layers) * setting.grid.area.size for name, layers in analyst.errors.variables.layers.items()}
    return {
        "adjoint_error": error,
        "cells": setting.description["cells"],
        "steps": setting.description["steps"],
        "seconds": seconds,
        "model": setting.description,
        "unknowns": counts | {one.name: len(one.unknown) for one in setting.layout.estimates if one.block},
        "observations": coverage(setting.layout.sets),
        "solver": method.kind,
        "expected": {"cycles": setting.cycles, "seconds": setting.cycles * expected},
    }
