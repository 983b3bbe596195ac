"""Solve a case that estimates sources."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from chemda import progress
from chemda.case.cross_validation import folds_of, withheld_predictions
from chemda.case.dataset import dataset_of
from chemda.case.doubts import doubts
from chemda.case.kinds.transport.sensitivities import add_sensitivities
from chemda.case.loading import CaseFile
from chemda.case.planning import plans
from chemda.case.preparation import prepare_file
from chemda.case.summary import summarise
from chemda.case.truth import score, with_drawn_observations
from chemda.io.restarts import Store
from chemda.methods.variational import solve
from chemda.notes import Notes


def run_inversion(file: CaseFile, notes: Notes, store: Store) -> tuple[xr.Dataset, dict[str, Any]]:
    start = time.perf_counter()
    prepared, truth = prepare_file(file, notes), None
    if file.case.twin:
        setup, truth = with_drawn_observations(prepared.setup, file.case.twin.seed)
        prepared = replace(prepared, setup=setup)
        notes.warn("This is a twin experiment: synthetic values took the place of the observed ones.")
    setup = prepared.setup
    solution = solve(setup.problem, file.case.method.settings, store.memo())
    simulated = {"prior": setup.forward(solution.prior.best), "posterior": setup.forward(solution.posterior.best)}
    if rule := file.case.diagnostics.cross_validation:
        withheld = withheld_predictions(setup, folds_of(setup.layout, rule), file.case.method.settings, notes)
        simulated["withheld"] = np.where(np.isnan(withheld), simulated["posterior"], withheld)
    with progress.task("Describing the posterior"):
        summary = summarise(prepared, solution, simulated) | {"plans": plans(prepared, solution)}
        dataset = dataset_of(prepared, solution, simulated)
    if file.case.diagnostics.sensitivities:
        unknowns = {"prior": solution.prior.best, "posterior": solution.posterior.best}
        summary["sensitivities"] = add_sensitivities(dataset, prepared, unknowns, simulated)
    if truth is not None:
        for estimate in setup.layout.estimates:
            if (like := dataset.get(f"{estimate.name}_prior")) is not None:
                values = like.copy(data=estimate.filled(truth[setup.layout.columns[estimate.name]]))
                dataset[f"{estimate.name}_truth"] = values.assign_attrs(long_name=f"{estimate.name}, synthetic truth")
        true = {name: dataset[f"{name}_truth"].values for name in summary["sources"]}
        summary["truth"] = score(dataset, true, len({entry["units"] for entry in summary["species"].values()}) > 1)
    effort = setup.forward.effort
    return dataset, {
        "kind": "inversion",
        **summary,
        "warnings": [*solution.warnings, *doubts(setup.layout, solution, summary)],
        "runs": effort.runs | {"sequential": effort.sequential},
        "seconds": {"compile": effort.compile_seconds, "run": time.perf_counter() - start - effort.compile_seconds},
    }
