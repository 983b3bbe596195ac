"""Run a command of `chemda stats`, and write its three files."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

from chemda.case.provenance import attributes
from chemda.commands.stats.outcome import StatsResult, plain
from chemda.errors import InputError
from chemda.io import results
from chemda.io.statistics import STATISTICS
from chemda.notes import Notes
from chemda.report.page import render
from chemda.tables import Json

_TITLES = {
    "nmc": "Background errors from differences between forecasts",
    "quick": "Background errors from changes in a free run",
    "ensemble": "Background errors from an ensemble",
    "hollingsworth": "Errors by the method of Hollingsworth and Lönnberg",
    "desroziers": "Errors by the method of Desroziers",
    "plumes": "Correlation lengths from adjoint plumes",
    "bias": "Bias against an anchor run",
    "verify": "Two runs compared",
    "split": "Increments of unobserved variables",
}


def write_statistics(
    method: str, inputs: Sequence[Path], compute: Callable[[Notes], StatsResult], folder: Path, force: bool
) -> Json:
    """Run a command of `chemda stats`, write its files, and return the summary."""
    outputs = STATISTICS, results.SUMMARY, results.REPORT
    if (folder / results.RESULT).exists():
        raise InputError(f"{folder} holds the result of a run, whose summary and report would be lost; choose another")
    if {folder.resolve(), *((folder / name).resolve() for name in outputs)} & {path.resolve() for path in inputs}:
        raise InputError(f"{folder} holds an input that would be replaced; choose another folder")
    results.claim(folder, outputs, force)
    notes, start = Notes(), time.perf_counter()
    outcome = compute(notes)
    dataset = outcome.dataset.assign_attrs(attributes(_TITLES[method]), method=method)
    summary = {
        "format": results.FORMAT,
        "kind": "statistics",
        "title": _TITLES[method],
        "method": method,
        "inputs": [str(path) for path in inputs],
        "answer": outcome.answer,
        "names": outcome.names,
        "tables": plain(outcome.tables),
        "caution": outcome.caution,
        "warnings": [*notes.warnings, *notes.assumptions],
        "assumptions": notes.assumptions,
        "seconds": {"run": time.perf_counter() - start},
    }
    page = render(dataset, summary)
    writers = {results.SUMMARY: results.summary_writer(summary), results.REPORT: results.text_writer(page)}
    results.write_together(folder, {STATISTICS: results.netcdf_writer(dataset), **writers})
    return summary
