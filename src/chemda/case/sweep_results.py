"""Running the cases of a sweep, and gathering their summaries into one labelled result."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr

from chemda.case.loading import CaseFile
from chemda.case.sweeps import Sweep, label
from chemda.errors import InputError, RunError
from chemda.io.restarts import Store
from chemda.linalg.kernels import CORES
from chemda.methods.independent import run_each
from chemda.methods.resuming import as_array, of_array
from chemda.notes import Notes
from chemda.tables import Json

Runner = Callable[[CaseFile, Notes], tuple[xr.Dataset, Json]]
_Attempt = tuple[Json | Exception, Notes]


def run_sweep(sweep: Sweep, runner: Runner, notes: Notes, store: Store) -> tuple[xr.Dataset, Json]:
    """Run every case of a sweep. One that fails costs only its own results."""
    start = time.perf_counter()
    workers = CORES if all(file.kind.one_core for file in sweep.files) else 1
    attempts = _attempts(sweep, runner, workers, store)
    outcomes = [outcome for outcome, _ in attempts]
    for _, own in attempts:
        notes.warnings += [sentence for sentence in own.warnings if sentence not in notes.warnings]
        notes.assumptions += [sentence for sentence in own.assumptions if sentence not in notes.assumptions]
    if len(failures := [one for one in outcomes if isinstance(one, Exception)]) == len(outcomes):
        raise failures[0]
    summaries: list[Json] = [{"failure": str(one)} if isinstance(one, Exception) else one for one in outcomes]
    labels = [{key: _coordinate(value) for key, value in settings.items()} for settings in sweep.settings]
    runs: list[Json] = [{"settings": settings} | summary for settings, summary in zip(labels, summaries, strict=True)]
    elapsed = time.perf_counter() - start
    compiling = min(sum(run.get("seconds", {}).get("compile", 0.0) for run in runs) / workers, elapsed)
    return _dataset(sweep, summaries), {
        "kind": "sweep",
        "converged": all(run.get("converged", False) for run in runs),
        "sweep": {"keys": list(sweep.axes), "runs": runs},
        "warnings": _warnings(runs),
        "seconds": {"compile": compiling, "run": elapsed - compiling},
    }


def _attempts(sweep: Sweep, runner: Runner, workers: int, store: Store) -> list[_Attempt]:
    """Try each run. Those that succeed are kept, and those that fail are tried again by a sweep that resumes."""
    memo = store.memo()
    kept = of_array(memo.carried["runs"]) if memo.done else []
    attempts: dict[int, _Attempt] = {index: (summary, Notes(*sentences)) for index, summary, sentences in kept}
    waiting = [index for index in range(len(sweep.files)) if index not in attempts]

    def finished(place: int, attempt: _Attempt) -> None:
        outcome, notes = attempts[waiting[place]] = attempt
        if not isinstance(outcome, Exception):
            kept.append((waiting[place], outcome, (notes.warnings, notes.assumptions)))
            memo.offer(len(kept), lambda: {"runs": as_array(kept)})

    runs = [partial(_attempt, runner, sweep.files[index]) for index in waiting]
    run_each(runs, "Running the sweep", workers, finished=finished)
    return [attempts[index] for index in range(len(sweep.files))]


def _attempt(runner: Runner, file: CaseFile) -> _Attempt:
    """Return the summary or the error, with notes of its own, since it may run in another process."""
    notes = Notes()
    try:
        return runner(file, notes)[1], notes
    except (InputError, RunError) as error:
        return error, notes


def _coordinate(value: object) -> object:
    return value if type(value) in (int, float) else label(value)


def _warnings(runs: list[Json]) -> list[str]:
    warnings = [f"The run with {label(run['settings'])} failed: {run['failure']}" for run in runs if "failure" in run]
    if unsound := [run for run in runs if not run.get("converged", True)]:
        fault = "diverged" if "diverged" in unsound[0] else "did not converge"
        warnings.append(f"{len(unsound)} of {len(runs)} runs {fault}. The report marks each.")
    if others := sum(bool(run.get("converged") and run["warnings"]) for run in runs):
        example = next(run["warnings"][0] for run in runs if run.get("converged") and run["warnings"])
        warnings.append(f"{others} of {len(runs)} runs have warnings of their own in summary.json, such as: {example}")
    return warnings


def _dataset(sweep: Sweep, summaries: list[Json]) -> xr.Dataset:
    dataset = xr.Dataset()
    for key, values in sweep.axes.items():
        numeric = all(type(value) in (int, float) for value in values)
        name = "method_table" if key == "method" else key.replace(".", "_")  # xarray's `sel` has a `method` of its own
        dataset.coords[name] = name, np.array(values if numeric else list(map(label, values))), {"long_name": key}
    dimensions, shape = tuple(dataset.coords), tuple(map(len, sweep.axes.values()))
    columns: dict[str, np.ndarray] = {}
    for index, summary in zip(np.ndindex(shape), summaries, strict=True):
        for path, number in _numbers({key: entry for key, entry in summary.items() if key != "model"}, ""):
            columns.setdefault(path, np.full(shape, np.nan))[index] = number
    for path, numbers in columns.items():
        if (name := path.replace(".", "_")) not in dataset.coords:
            dataset[name] = dimensions, numbers, {"long_name": path}
    return dataset


def _numbers(entry: object, path: str) -> Iterator[tuple[str, float]]:
    if isinstance(entry, list) and path.endswith("interval_90"):
        entry = {"low": entry[0], "high": entry[1]}
    if isinstance(entry, dict):
        for key, inner in entry.items():
            yield from _numbers(inner, f"{path}.{key}".lstrip(".")) if key != "rejected" else ()
    elif isinstance(entry, int | float):
        yield path, float(entry)
