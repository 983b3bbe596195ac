"""What a run's folder holds already: a run that has finished, one that has not, or files that are not ours."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from chemda.errors import InputError
from chemda.io import netcdf
from chemda.io.results import REPORT, RESULT, SUMMARY, remove_drafts, writing

RESTART, CYCLES, ANALYSIS = "restart.nc", "cycles", "analysis"
FORECASTS = f"{CYCLES}/forecasts"


@contextmanager
def occupied(folder: Path) -> Iterator[None]:
    """Keep other runs out, where the file system has locks. The lock ends with the process, however that ends."""
    new, descriptor = [path for path in (folder, *folder.parents) if not os.path.lexists(path)], None
    try:
        with suppress(ImportError, OSError):  # `claim` explains a folder that cannot be written to
            import fcntl

            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                new = []
                raise InputError(f"another run is writing to {folder}; wait for it, or choose another folder") from None
        yield
    finally:
        with suppress(OSError):  # they stay unless the run was refused, and left them empty
            for path in new:
                path.rmdir()
        if descriptor is not None:
            os.close(descriptor)


def _restart(folder: Path) -> dict[str, Any]:
    """Return the attributes of a folder's restart file, if that can be read."""
    if (folder / RESTART).exists():
        with suppress(InputError), netcdf.open_dataset(folder / RESTART) as saved:
            return {"readable": True, **saved.attrs}
    return {}


def _flag(attributes: dict[str, Any], name: str, otherwise: bool = False) -> bool:
    return bool(np.any(attributes.get(name, otherwise)))


def require_own_restart(folder: Path) -> None:
    """Refuse a folder whose restart.nc is not chemda's.

    Other models call their files so too, and not even --force may cost one of those.
    """
    if (attributes := _restart(folder)) and not {"done", "input_sha256"} <= set(attributes):
        raise InputError(f"{folder / RESTART} is not chemda's, and a run would replace it; choose another folder")


def require_nothing_unfinished(folder: Path) -> None:
    """Refuse to start afresh, without being forced to, in a folder that holds an earlier run's cycles."""
    attributes = _restart(folder)
    if _flag(attributes, "finished"):
        raise InputError(
            f"{folder} holds the cycles of a finished run, but not its result. "
            "Write that again with --resume, or drop the cycles with --force."
        )
    if _flag(attributes, "done"):
        raise InputError(f"{folder} holds an unfinished run. Continue it with --resume, or drop it with --force.")
    taken = [folder / RESTART] if (folder / RESTART).exists() else [*filter(_is_record, _numbered(folder))]
    if taken and not attributes:
        raise InputError(f"{taken[0]} exists. Choose another folder, or use --force to replace it.")


def is_finished(folder: Path) -> bool:
    whole = all((folder / name).exists() for name in (RESULT, SUMMARY, REPORT))
    return whole and (not (folder / RESTART).exists() or _flag(_restart(folder), "finished"))


def mixture_warnings(folder: Path, result: dict[str, Any]) -> list[str]:
    """Warn if a folder's result and its cycles may be of different runs.

    `result` holds the attributes of its result.nc.
    """
    if "done" not in (restart := _restart(folder)):
        return []
    if not _flag(restart, "finished", True):  # the first files of format 1 do not say
        return [f"{folder} holds an unfinished run, and this result may be an earlier one's. Go on with --resume."]
    if any(not np.array_equal(restart.get(key, ""), result.get(key, "")) for key in ("case", "input_sha256")):
        return [f"The cycles in {folder} are those of another run than this result."]
    return []


def _numbered(folder: Path) -> list[Path]:
    found = (path for inner in (CYCLES, FORECASTS) for path in (folder / inner).glob("*.nc"))
    return sorted(path for path in found if re.fullmatch(r"\d{5,}", path.stem))


def _is_record(path: Path) -> bool:
    with suppress(InputError), netcdf.open_dataset(path) as saved:
        return "format" in saved.attrs and ("input_sha256" in saved.attrs or "lead" in saved.dims)
    return False


def require_own_records(folder: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder in which a cycle's file would replace an input, or a file that is not chemda's."""
    used = {path.resolve() for path in inputs}
    for path in _numbered(folder):
        if path.resolve() in used or not _is_record(path):
            raise InputError(f"{path} is an input, or not chemda's, and a cycle would replace it; move it away")


def _copies(folder: Path) -> list[Path]:
    """List the copies of a model's files that the result names."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        named = [folder / name for name in json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["files"]]
        return [path for path in named if path.is_file() and path.resolve().is_relative_to(folder.resolve() / ANALYSIS)]
    return []


def clear(folder: Path, inputs: Sequence[Path]) -> None:
    """Remove an earlier run's cycles and copies, and nothing else. Its result stays until the next replaces it."""
    used = {path.resolve() for path in inputs}
    with writing(folder):
        for path in (*filter(_is_record, _numbered(folder)), *_copies(folder)):
            if path.resolve() not in used:
                path.unlink()
                for parent in path.relative_to(folder).parents[:-1]:
                    with suppress(OSError):  # it holds more
                        (folder / parent).rmdir()


def remove_stray_drafts(folder: Path) -> None:
    """Remove the drafts that a run leaves if it is killed while it writes."""
    with writing(folder):
        for name in (RESTART, RESULT, SUMMARY, REPORT):
            remove_drafts(folder, name)
        for inner in (CYCLES, FORECASTS):
            remove_drafts(folder / inner, "[0-9]*.nc")
