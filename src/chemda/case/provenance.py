"""The attributes by which a result can be traced to its inputs."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from chemda.case.loading import CaseFile
from chemda.errors import InputError
from chemda.io.results import FORMAT, checksum
from chemda.tables import Json


def attributes(title: str) -> Json:
    return {
        "Conventions": "CF-1.10",
        "title": title,
        "source": f"chemda {version('chemda')}",
        "format": FORMAT,
        "versions": json.dumps(
            {name: version(name) for name in ("chemda", "jax", "numba", "numpy", "scipy", "xarray")}
        ),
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


@dataclass(frozen=True)
class Stamps:
    """What the file system says of some inputs. Take them before the checksums, and test them after the reading."""

    of_file: dict[Path, tuple[int, ...]]

    @classmethod
    def of(cls, paths: Iterable[Path]) -> "Stamps":
        found = {path: path.stat() for path in paths if path.exists()}
        return cls({path: (one.st_size, one.st_mtime_ns, one.st_ctime_ns) for path, one in found.items()})

    def require_unchanged(self, paths: Iterable[Path]) -> None:
        for path in paths:
            if Stamps.of([path]).of_file.get(path) != self.of_file[path]:
                raise InputChangedError(
                    f"{path} changed while the case was being read; run it again once that file is whole"
                )
