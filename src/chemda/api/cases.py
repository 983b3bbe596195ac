"""Running case files from Python."""

from contextlib import nullcontext
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import xarray as xr

from chemda import progress
from chemda.case.checking import check_case
from chemda.case.running import run_case
from chemda.errors import InputError
from chemda.io import restarts, results, run_folder
from chemda.io.results import OUTPUTS
from chemda.methods.independent import idle_warnings, on_workers
from chemda.report.page import render
from chemda.tables import Json


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a run found: `dataset` is result.nc, and `summary` is summary.json."""

    dataset: xr.Dataset
    summary: Json

    def __repr__(self) -> str:
        return f"<chemda.Result of {self.summary['title']!r}, with {len(self.summary['warnings'])} warnings>"

    def save(self, folder: str | PathLike[str], *, force: bool = False) -> None:
        """Write result.nc, summary.json and report.html. Earlier ones are replaced only with `force`."""
        folder = Path(folder)
        if self.summary.get("kind") == "reproduction":
            raise InputError("a reproduction's figures are not in its result; copy its folder instead")
        results.require_no_input(folder, OUTPUTS, self.dataset.encoding.get("inputs", ()))
        results.claim(folder, OUTPUTS, force)
        results.write_result(folder, self.dataset, self.summary)
        with progress.task("Drawing the report"):
            results.write_text(folder / results.REPORT, render(*results.read_result(folder)))


def run(
    case: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Solve a case file, and save the result in the folder `out` if one is given.

    With `resume`, a run that was stopped goes on from what it left in `out`.
    Independent model runs go to so many local `workers`, or to the Dask scheduler at the address `scheduler`.
    """
    folder = None if out is None else Path(out)
    if resume and (force or folder is None):
        raise InputError("resume goes on with the run in the folder `out`, and force drops it; give out and only one")
    with nullcontext() if folder is None else run_folder.occupied(folder):
        replacing = folder is not None and _claim(folder, force, resume)
        finished = resume and folder is not None and run_folder.is_finished(folder)
        with on_workers(workers, scheduler) as cluster:
            # Workers that were started elsewhere have their own working folder.
            result = Result(*run_case(Path(case).absolute() if scheduler else Path(case), folder, resume, replacing))
        if not finished:
            result.summary["warnings"] += idle_warnings(cluster)
        if folder is not None and not finished:
            result.save(folder, force=replacing)
            restarts.finish(folder, keep=result.summary["kind"] == "analysis")
    return result


def _claim(folder: Path, force: bool, resume: bool) -> bool:
    """Return whether the run may replace what is there. With nothing to go on from, resuming gives no such right."""
    replacing = force or (resume and any((folder / name).exists() for name in (run_folder.RESTART, results.RESULT)))
    results.claim(folder, OUTPUTS, replacing)
    run_folder.require_own_restart(folder)
    if not replacing:
        run_folder.require_nothing_unfinished(folder)
    run_folder.remove_stray_drafts(folder)
    return replacing


def check(case: str | PathLike[str]) -> Json:
    """Validate a case file, and return what `chemda check --json` prints."""
    return check_case(Path(case))


def open_result(folder: str | PathLike[str]) -> Result:
    """Read what an earlier run saved."""
    result = Result(*results.read_result(Path(folder)))
    if mixed := run_folder.mixture_warnings(Path(folder), result.dataset.attrs):
        result.summary["warnings"] = [*mixed, *result.summary.get("warnings", ())]
    return result
