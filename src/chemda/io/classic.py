"""The header of a classic netCDF file (CDF-1, CDF-2 or CDF-5), checked before the library trusts it.

The library allocates whatever a damaged count asks for, and reads zeros past the end of a file that was cut short.
"""

import math
import os
from pathlib import Path
from typing import BinaryIO

from chemda.errors import InputError

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_FAULT = "the file is cut short, or its header is damaged; copy or download it again"


class _Header:
    def __init__(self, file: BinaryIO, size: int, version: int) -> None:
        self.file, self.size, self.width = file, size, 8 if version == 5 else 4

    def number(self, width: int | None = None) -> int:
        if len(raw := self.file.read(width or self.width)) < (width or self.width):
            raise InputError(_FAULT)
        return int.from_bytes(raw, "big")

    def count(self, each: int) -> int:
        """Read a count of things that take at least so many bytes each, and refuse one that the file cannot hold."""
        if (count := self.number()) * each > self.size - self.file.tell():
            raise InputError(_FAULT)
        return count

    def skip_values(self, each: int) -> None:
        self.file.seek(_padded(self.count(each) * each), os.SEEK_CUR)

    def entries(self) -> range:
        self.number(4)  # the tag of the list
        return range(self.count(8))

    def type_bytes(self) -> int:
        if (code := self.number(4)) not in _TYPE_BYTES:
            raise InputError(_FAULT)
        return _TYPE_BYTES[code]

    def skip_name(self) -> None:
        if not (length := self.count(1)):  # else a stretch of zeros would pass for millions of entries
            raise InputError(_FAULT)
        self.file.seek(_padded(length), os.SEEK_CUR)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_name()
            self.skip_values(self.type_bytes())


def require_whole(path: Path) -> bool:
    """Refuse a classic file that is cut short or damaged; return whether the file is a classic one."""
    with path.open("rb") as file:
        if (mark := file.read(4)) not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return False
        header = _Header(file, path.stat().st_size, mark[3])
        records, lengths = header.number(), []
        for _ in header.entries():
            header.skip_name()
            lengths.append(header.number())  # 0 for the dimension of the records
        header.skip_attributes()
        fixed: list[tuple[int, int]] = []  # where each variable begins, and its bytes
        recorded: list[tuple[int, int]] = []  # the same, within the first record
        for _ in header.entries():
            header.skip_name()
            if (rank := header.count(4)) > 1024:
                raise InputError(_FAULT)
            axes = [header.number() for _ in range(rank)]
            if max(axes, default=-1) >= len(lengths):
                raise InputError(_FAULT)
            header.skip_attributes()
            count = header.type_bytes() * math.prod(lengths[axis] or 1 for axis in axes)
            header.number()  # the same, but capped at 4 GB
            start = header.number(4 if mark[3] == 1 else 8)
            (recorded if axes and not lengths[axes[0]] else fixed).append((start, count))
    stride = sum(_padded(count) for _, count in recorded) if len(recorded) != 1 else recorded[0][1]
    ends = [start + count for start, count in fixed]
    ends += [start + (records - 1) * stride + count for start, count in recorded if records]
    if max(ends, default=0) > header.size:
        raise InputError(_FAULT)
    return True


def _padded(count: int) -> int:
    return -(-count // 4) * 4
