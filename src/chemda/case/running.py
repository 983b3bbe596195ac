"""Run a case."""

import time
from pathlib import Path
from typing import Any

import xarray as xr

from chemda import progress
from chemda.case.dataset import dataset_of
from chemda.case.doubts import doubts
from chemda.case.preparation import prepare
from chemda.case.summary import summarise
from chemda.io.results import FORMAT
from chemda.methods.variational import solve


def run_case(path: Path) -> tuple[xr.Dataset, dict[str, Any]]:
    """The contents of result.nc and of summary.json."""
    start = time.perf_counter()
    prepared = prepare(path)
    setup, notes = prepared.setup, prepared.notes
    solution = solve(setup.problem, prepared.file.case.method.settings)
    with progress.task("Describing the posterior"):
        simulated = {"prior": setup.forward(solution.prior.best), "posterior": setup.forward(solution.posterior.best)}
        summary = summarise(prepared, solution, simulated)
        dataset = dataset_of(prepared, solution, simulated)
    effort = setup.forward.effort
    return dataset, {
        "format": FORMAT,
        **summary,
        "warnings": [*solution.warnings, *doubts(setup.layout, solution, summary), *notes.warnings, *notes.assumptions],
        "assumptions": notes.assumptions,
        "runs": effort.runs,
        "seconds": {"compile": effort.compile_seconds, "run": time.perf_counter() - start - effort.compile_seconds},
    }
