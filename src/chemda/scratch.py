"""Arrays kept on disk, and mapped into memory only while they are in use.

The files have no name, so the system removes them however the process ends.
"""

import mmap
import shutil
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any
from weakref import finalize

import jax
import numpy as np

from chemda.errors import RunError

_ALIGNMENT = 64  # bytes; XLA uses an array that is so aligned without copying it
# A tree's structure, its start and size in the file, and each array's shape, type and offset.
_Entry = tuple[jax.tree_util.PyTreeDef, int, int, list[tuple[tuple[int, ...], np.dtype, int]]]


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"could not write scratch files to {tempfile.gettempdir()} ({error.strerror or error}). Make room there, "
            "set TMPDIR to a folder on a larger disk, or raise model.memory so that the window fits in memory."
        ) from None


def _new_file() -> IO[bytes]:
    with _writing():
        return tempfile.TemporaryFile(buffering=0, prefix="chemda-")


def _write(file: IO[bytes], array: np.ndarray) -> None:
    """Append an array to a file, and not through a mapping, which would crash on a full disk."""
    remaining = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
    with _writing():
        while remaining:
            remaining = remaining[file.write(remaining) :]


def stacked(parts: Iterable[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Join each name's arrays along their first axis, on disk. Read them with `piece`, or call `release` after."""
    files: dict[str, IO[bytes]] = {}
    shapes = {}
    with ExitStack() as closing:
        for part in parts:
            for name in part:
                if name not in files:
                    files[name], shapes[name] = closing.enter_context(_new_file()), part[name].shape[1:]
                _write(files[name], np.asarray(part[name], float))
            del part  # before the next is made
        mapped = {name: mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) for name, file in files.items()}
    return {name: np.frombuffer(mapped[name]).reshape(-1, *shapes[name]) for name in files}


def piece(array: np.ndarray, records: slice | int) -> np.ndarray:
    """Copy part of any array into memory."""
    copy = np.array(array[records])
    release(array)
    return copy


def release(array: object) -> None:
    """Take the pages of an array from `stacked` out of memory. It stays valid. Other arrays are left alone."""
    while isinstance(array, np.ndarray):
        array = array.base
    if isinstance(array, memoryview) and isinstance(array.obj, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.obj.madvise(mmap.MADV_DONTNEED)


class Shelf:
    """A list of trees of arrays, kept on disk. Once it is filled, any threads may read it.

    It goes to another process as the name of a copy, which lasts as long as the shelf does.
    """

    def __init__(self, trees: Iterable[object] = ()) -> None:
        self._file, self._lock = _new_file(), threading.Lock()
        self._entries: list[_Entry] = []
        self._copy: IO[bytes] | None = None
        finalize(self, self._file.close)
        for tree in trees:
            self.append(tree)
            del tree  # before the next is made

    def append(self, tree: object) -> None:
        leaves, structure = jax.tree.flatten(tree)
        start, places = self._pad(mmap.ALLOCATIONGRANULARITY), []
        for leaf in map(np.asarray, leaves):
            places.append((leaf.shape, leaf.dtype, self._pad(_ALIGNMENT) - start))
            _write(self._file, leaf)
        self._entries.append((structure, start, self._file.tell() - start, places))

    def _pad(self, multiple: int) -> int:
        _write(self._file, np.zeros(-self._file.tell() % multiple, np.uint8))
        return self._file.tell()

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Any:
        structure, start, size, places = self._entries[index]
        mapped = mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_READ, offset=start)
        return structure.unflatten([np.ndarray(shape, dtype, mapped, offset) for shape, dtype, offset in places])

    def __getstate__(self) -> tuple[str, list[_Entry]]:
        with self._lock, _writing():
            if self._copy is None:
                copy = tempfile.NamedTemporaryFile(prefix="chemda-")  # noqa: SIM115
                finalize(self, _discard, copy)
                self._file.seek(0)
                shutil.copyfileobj(self._file, copy)
                copy.flush()
                self._copy = copy
        return self._copy.name, self._entries

    def __setstate__(self, state: tuple[str, list[_Entry]]) -> None:
        (path, self._entries), self._lock = state, threading.Lock()
        try:
            self._file = self._copy = open(path, "rb", buffering=0)  # noqa: SIM115, PTH123
        except OSError as error:
            raise RunError(
                f"a worker cannot read the scratch file {path} ({error.strerror}). "
                "Set TMPDIR to a folder that all machines share, or raise model.memory."
            ) from None
        finalize(self, self._file.close)


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # on a full disk, closing fails as writing did
        file.close()
