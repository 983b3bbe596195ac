"""Run a case of any kind."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from chemda.case.analysis.keys import analyses
from chemda.case.analysis.running import run_analyses
from chemda.case.inverting import run_inversion
from chemda.case.kinds.coupled.running import run_coupled
from chemda.case.kinds.coupled.schema import CoupledCase
from chemda.case.kinds.low_order.experiment import build
from chemda.case.kinds.low_order.schema import TwinCase
from chemda.case.loading import CaseFile, read_tables
from chemda.case.provenance import attributes_of
from chemda.case.sweep_results import run_sweep
from chemda.case.sweeps import sweep_of
from chemda.errors import located
from chemda.io.restarts import NOWHERE, Store
from chemda.io.results import FORMAT, read_result
from chemda.io.run_folder import is_finished
from chemda.notes import Notes


def run_case(
    path: Path, folder: Path | None = None, resume: bool = False, replacing: bool = False
) -> tuple[xr.Dataset, dict[str, Any]]:
    """The contents of result.nc and of summary.json. The run keeps its progress in `folder`."""
    notes = Notes()
    with located(path):
        return run_tables(path, *read_tables(path, notes), notes, Store(folder, resume=resume, replacing=replacing))


def run_tables(
    path: Path, text: str, tables: dict[str, Any], notes: Notes, store: Store = NOWHERE
) -> tuple[xr.Dataset, dict[str, Any]]:
    sweep = sweep_of(path, text, tables)
    file = replace(sweep.files[0], inputs=list(dict.fromkeys(path for file in sweep.files for path in file.inputs)))
    attributes = attributes_of(file)
    store = replace(store, attributes=attributes, inputs=file.inputs)
    store.require_same_inputs()
    if store.resume and store.folder and is_finished(store.folder):
        return read_result(store.folder)
    dataset, summary = run_sweep(sweep, _run_one, notes, store) if sweep.axes else _run_one(file, notes, store)
    return dataset.assign_attrs(attributes), {
        "format": FORMAT,
        "title": file.title,
        **summary,
        "warnings": [*summary["warnings"], *notes.warnings, *notes.assumptions],
        "assumptions": notes.assumptions,
    }


def _run_one(file: CaseFile, notes: Notes, store: Store = NOWHERE) -> tuple[xr.Dataset, dict[str, Any]]:
    if isinstance(file.case, TwinCase):
        start, experiment = time.perf_counter(), build(file.case, notes)
        dataset, summary = experiment.describe(experiment.solve(store))
        compiling = experiment.compile_seconds
        return dataset, summary | {"seconds": {"compile": compiling, "run": time.perf_counter() - start - compiling}}
    if isinstance(file.case, CoupledCase):
        return run_coupled(file.case, notes, store)
    if analyses(file.case):
        return run_analyses(file.case, notes, store)
    return run_inversion(file, notes, store)
