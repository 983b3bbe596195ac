"""The files that a run leaves behind."""

import glob
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from chemda.errors import InputError, RunError
from chemda.io import netcdf

FORMAT = 1
RESULT, SUMMARY, REPORT = "result.nc", "summary.json", "report.html"
OUTPUTS = (RESULT, SUMMARY, REPORT)
_LEAST_ROOM = 100_000  # bytes; a disk with less counts as full


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def require_no_input(folder: Path, names: Iterable[str], inputs: Collection[Path]) -> None:
    """Refuse to write files that are also inputs, by whatever path or link, even when forced."""
    for path in (folder / name for name in names if (folder / name).exists()):
        if any(one.exists() and path.samefile(one) for one in inputs):
            raise InputError(f"{path} is an input, and would be replaced; choose another folder, or move that file")


def claim(folder: Path, names: Iterable[str], force: bool) -> None:
    """Make sure, before any long run, that these files can be written and replace nothing unasked."""
    existing = [name for name in names if (folder / name).exists()]
    if existing and not force:
        raise InputError(f"{folder / existing[0]} exists. Choose another folder, or use --force to replace it.")
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is not a folder that can be written to; choose another")


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Explain a failure to write. The netCDF library reports a full disk as a RuntimeError, or as no permission."""
    try:
        yield
    except RunError:
        raise
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        with suppress(OSError):
            reason = "No space left on device" if shutil.disk_usage(folder).free < _LEAST_ROOM else reason
        raise RunError(f"could not write to {folder} ({reason}); check that the disk has room") from None


def write_together(folder: Path, writers: Mapping[str, Callable[[Path], object]], outdated: Iterable[str] = ()) -> None:
    """Write under other names first, so that a failure leaves no half file and spoils no earlier one.

    The `outdated` files and the earlier ones go before any new one takes its name. So a process that is killed
    meanwhile leaves some of the old files or some of the new, and never both.
    """
    paths = [folder / name for name in writers]
    drafts = [path.with_name(f".{path.name}.{os.getpid()}.part") for path in paths]
    try:
        with writing(folder):
            for path, draft, write in zip(paths, drafts, writers.values(), strict=True):
                path.parent.mkdir(parents=True, exist_ok=True)
                remove_drafts(path.parent, glob.escape(path.name))
                with netcdf.LOCK:
                    write(draft)
                _flush(draft, os.O_RDWR)
            for path in (*(folder / name for name in outdated), *paths[:0:-1]):
                path.unlink(missing_ok=True)
            for path, draft in zip(paths, drafts, strict=True):
                draft.replace(path)
        for parent in {path.parent for path in paths}:
            with suppress(OSError):  # not every system can flush a folder's entries
                _flush(parent, os.O_RDONLY)
    finally:
        for draft in drafts:
            with suppress(OSError):
                draft.unlink()


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def remove_drafts(folder: Path, pattern: str) -> None:
    """Remove the drafts that a killed process left of the files whose names match."""
    for path in folder.glob(f".{pattern}.*.part"):
        if path.name.split(".")[-2].isdigit():
            path.unlink(missing_ok=True)


def text_writer(text: str) -> Callable[[Path], object]:
    return lambda path: path.write_text(text, encoding="utf-8")


def summary_writer(summary: dict[str, Any]) -> Callable[[Path], object]:
    return text_writer(json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def write_text(path: Path, text: str) -> None:
    write_together(path.parent, {path.name: text_writer(text)})


def netcdf_writer(dataset: xr.Dataset) -> Callable[[Path], object]:
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "M":  # CF has no 64-bit integers
            encoding[name] = {"units": "seconds since 1970-01-01", "dtype": "float64", "calendar": "standard"}
        elif variable.dtype.kind == "f" and variable.size > 1000:
            encoding[name] = {"zlib": True, "complevel": 1}
        if name in dataset.dims or str(name).endswith("_bounds"):
            encoding.setdefault(name, {})["_FillValue"] = None
    return lambda path: dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)


def write_result(folder: Path, dataset: xr.Dataset, summary: dict[str, Any], outdated: Iterable[str] = ()) -> None:
    """Write result.nc and summary.json. An earlier report goes too, since it describes the result that is replaced."""
    write_together(folder, {RESULT: netcdf_writer(dataset), SUMMARY: summary_writer(summary)}, [REPORT, *outdated])


def read_result(folder: Path) -> tuple[xr.Dataset, dict[str, Any]]:
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{folder / SUMMARY} cannot be read ({error}); name the folder that a run wrote") from None
    if not isinstance(summary, dict) or summary.get("format") != FORMAT:
        raise InputError(f"{folder / SUMMARY} is not of format {FORMAT}; it needs a newer chemda, or is not a result")
    return netcdf.load_dataset(folder / RESULT), summary
