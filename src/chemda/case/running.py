"""The one path of every run: read, build, solve, describe. The caller writes the result."""

import time
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path

import xarray as xr

from chemda.case.loading import CaseFile, read_tables
from chemda.case.preparation import build
from chemda.case.provenance import InputChangedError, Stamps, attributes_of, require_unchanged, stamps_of
from chemda.case.sweep_results import run_sweep
from chemda.case.sweeps import Sweep, sweep_of
from chemda.errors import located
from chemda.io.restarts import NOWHERE, Store
from chemda.io.results import FORMAT, OUTPUTS, read_result, require_no_input
from chemda.io.run_folder import RESTART, is_finished
from chemda.notes import Notes
from chemda.tables import Json


def run_case(
    path: Path, folder: Path | None = None, resume: bool = False, replacing: bool = False
) -> tuple[xr.Dataset, Json]:
    """Return the contents of result.nc and of summary.json. The run keeps its progress in `folder`."""
    notes = Notes()
    with located(path):
        return run_tables(path, *read_tables(path, notes), notes, Store(folder, resume=resume, replacing=replacing))


def run_tables(path: Path, text: str, tables: Json, notes: Notes, store: Store = NOWHERE) -> tuple[xr.Dataset, Json]:
    """Run a case that has been read. If an input changes while it is read, all are read once more."""
    sweep, before = sweep_of(path, text, tables), deepcopy(notes)
    try:
        return _run(sweep, notes, store)
    except InputChangedError:
        return _run(sweep, before, store)


def _run(sweep: Sweep, notes: Notes, store: Store) -> tuple[xr.Dataset, Json]:
    file = replace(sweep.files[0], inputs=list(dict.fromkeys(path for file in sweep.files for path in file.inputs)))
    inputs = [path.absolute() for path in (file.path, *file.inputs)]
    if store.folder:
        require_no_input(store.folder, (*OUTPUTS, RESTART), inputs)
    run_one, attributes = partial(_run_one, stamps_of(file.inputs)), attributes_of(file)
    store = replace(store, attributes=attributes, inputs=file.inputs)
    store.require_same_inputs()
    if store.resume and store.folder and is_finished(store.folder):
        return read_result(store.folder)
    dataset, summary = run_sweep(sweep, run_one, notes, store) if sweep.axes else run_one(file, notes, store)
    dataset = dataset.assign_attrs(attributes)
    dataset.encoding["inputs"] = inputs  # so that the result is not saved over one of them later
    return dataset, {
        "format": FORMAT,
        "title": file.title,
        **summary,
        "warnings": [*summary["warnings"], *notes.warnings, *notes.assumptions],
        "assumptions": notes.assumptions,
    }


def _run_one(stamps: Stamps, file: CaseFile, notes: Notes, store: Store = NOWHERE) -> tuple[xr.Dataset, Json]:
    start = time.perf_counter()
    experiment = build(file, notes)
    require_unchanged(file.inputs, stamps)
    dataset, summary = experiment.describe(experiment.solve(store))
    compiling = experiment.compile_seconds
    return dataset, summary | {"seconds": {"compile": compiling, "run": time.perf_counter() - start - compiling}}
