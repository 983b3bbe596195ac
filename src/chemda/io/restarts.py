"""What an unfinished run leaves, so that it can go on: restart.nc, and a file for each cycle that is done."""

import json
import shutil
import time
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from chemda.errors import InputError, located
from chemda.io import netcdf
from chemda.io.results import RESULT, netcdf_writer, write_together
from chemda.io.run_folder import CYCLES, RESTART, clear, require_own_records
from chemda.methods.resuming import Checkpointer, RestartState

FORMAT = 2  # format 1 named the arrays of the coupled model otherwise, which `AnalysisModel.upgraded` undoes
_AFRESH = "Start afresh with --force in place of --resume."
SAVING_SHARE, _SAVING_ALLOWANCE = 0.02, 0.1  # of a run's time, and seconds besides


@dataclass
class _Expense:
    start: float = field(default_factory=time.monotonic)
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Store:
    """Keeps a run's progress in a folder. Without one, nothing is kept."""

    folder: Path | None = None
    attributes: Mapping[str, Any] | None = None  # of the result to come, which say what its inputs are
    resume: bool = False
    replacing: bool = False  # whether files that bear the names of its outputs may go
    inputs: Sequence[Path] = ()  # never removed, even if an earlier run wrote them
    _expense: _Expense = field(default_factory=_Expense)

    def begin(self, records: bool = False) -> tuple[int, RestartState]:
        """Return how many steps are done, and what the last of them carried. Call it once the inputs are read.

        `records` says whether the steps will leave files of their own.
        """
        if self.folder is None:
            return 0, {}
        if self.resume and (self.folder / RESTART).exists():
            saved = _load(self.folder / RESTART)
            with located(self.folder / RESTART), netcdf.well_formed(_AFRESH):
                if done := int(saved.attrs["done"]):
                    return done, {str(one.attrs["name"]): one.values for one in saved.data_vars.values()}
        if records:
            require_own_records(self.folder, self.inputs)
        self.save(0, {})  # first, so that no restart file counts on the records that go
        clear(self.folder, self.inputs)
        return 0, {}

    def save(self, done: int, carried: RestartState, record: Callable[[], xr.Dataset] | None = None) -> None:
        """Save a step. The record goes first, so that a run killed between the two files repeats only this step."""
        if self.folder is None:
            return
        attributes = {**(self.attributes or {}), "format": FORMAT}
        if record is not None:
            write_together(self.folder / CYCLES, {_name(done): netcdf_writer(record().assign_attrs(attributes))})
        arrays = {}
        for index, (name, one) in enumerate(carried.items()):  # not every name is allowed in netCDF
            axes = [f"axis_{index}_{axis}" for axis in range(np.ndim(one))]
            arrays[f"array_{index}"] = axes, np.asarray(one), {"name": name}
        restart = xr.Dataset(arrays, attrs=attributes | {"done": done, "finished": 0})
        write_together(self.folder, {RESTART: lambda path: restart.to_netcdf(path, engine="netcdf4")})

    def offer(self, done: int, carried: Callable[[], RestartState]) -> None:
        """Save, unless saving has had its share of the time. For steps that may be very quick."""
        expense, start = self._expense, time.monotonic()
        if self.folder and expense.seconds <= _SAVING_ALLOWANCE + SAVING_SHARE * (start - expense.start):
            self.save(done, carried())
            expense.seconds += time.monotonic() - start

    def memo(self) -> Checkpointer:
        """Begin a run whose steps leave no records."""
        return Checkpointer(*self.begin(), self.offer)

    def record(self, number: int) -> xr.Dataset:
        """Read the record of an earlier step, counted from 1."""
        assert self.folder is not None
        return _load(self.folder / CYCLES / _name(number))

    def require_same_inputs(self) -> None:
        """Refuse a case or inputs that differ from those of the run that is to be resumed, or that has finished."""
        paths = [self.folder / name for name in (RESTART, RESULT)] if self.folder and self.resume else []
        if not (path := next((path for path in paths if path.exists()), None)):
            return
        with netcdf.open_dataset(path) as saved:
            then, now = saved.attrs, self.attributes or {}
        advice = "Undo the change, or start afresh with --force in place of --resume."
        with located(path), netcdf.well_formed(_AFRESH):
            same_case = tomllib.loads(then.get("case", "")) == tomllib.loads(now["case"])
            sums = [dict(json.loads(attributes["input_sha256"])) for attributes in (then, now)]
        if not same_case:
            raise InputError(f"the case has changed since {path} was written. {advice}")
        if changed := sorted(name for name in {*sums[0], *sums[1]} if sums[0].get(name) != sums[1].get(name)):
            raise InputError(f"{changed[0]} has changed since {path} was written. {advice}")


NOWHERE = Store()


def finish(folder: Path, keep: bool) -> None:
    """Remove the restart file once the result is whole, or mark it as finished to `keep` it with its cycles."""

    def marked(path: Path) -> None:
        shutil.copyfile(folder / RESTART, path)
        with netCDF4.Dataset(path, "r+") as root:
            root.finished = 1

    if keep:
        write_together(folder, {RESTART: marked})
    else:
        (folder / RESTART).unlink(missing_ok=True)


def _name(number: int) -> str:
    return f"{number:05d}.nc"


def _load(path: Path) -> xr.Dataset:
    if not path.exists():
        raise InputError(f"{path} is missing, so the run cannot go on; start afresh with --force in place of --resume")
    saved = netcdf.load_dataset(path)
    if not any(np.array_equal(saved.attrs.get("format", 0), known) for known in range(1, FORMAT + 1)):
        raise InputError(f"{path} is not of format 1 to {FORMAT}; it needs a newer chemda, or is not from a run")
    return saved
