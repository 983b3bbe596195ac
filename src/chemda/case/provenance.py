"""The attributes by which a result can be traced to its inputs."""

import json
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

from chemda.case.loading import CaseFile
from chemda.errors import InputError
from chemda.io.results import FORMAT, checksum
from chemda.tables import Json


def attributes(title: str) -> Json:
    versions = {name: version(name) for name in ("chemda", "jax", "numba", "numpy", "scipy", "xarray")}
    return {
        "Conventions": "CF-1.10",
        "title": title,
        "source": f"chemda {version('chemda')}",
        "format": FORMAT,
        "versions": json.dumps(versions),
    }


def attributes_of(file: CaseFile) -> Json:
    folder = file.path.parent
    names = {path: path.relative_to(folder) if path.is_relative_to(folder) else path for path in file.inputs}
    return attributes(file.title) | {
        "case": file.text,
        "seed": file.case.seed,
        "input_sha256": json.dumps({str(name): checksum(path) for path, name in names.items()}),
    }


class InputChangedError(InputError):
    """A file is no longer the one whose checksum was taken."""


Stamps = dict[Path, tuple[int, ...]]


def stamps_of(paths: Iterable[Path]) -> Stamps:
    """Note what the file system says of some inputs. Do so before the checksums, and test them after the reading."""
    found = {path: path.stat() for path in paths if path.exists()}
    return {path: (one.st_size, one.st_mtime_ns, one.st_ctime_ns) for path, one in found.items()}


def require_unchanged(paths: Iterable[Path], stamps: Stamps) -> None:
    for path in (path for path in paths if stamps_of([path]).get(path) != stamps[path]):
        raise InputChangedError(f"{path} changed while the case was being read; run it again once that file is whole")
