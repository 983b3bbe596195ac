"""The layout that NASA Ames and ICARTT files share (Gaines and Hipskind, 1998), unfolded into flat columns."""

import re
from dataclasses import dataclass, replace

import numpy as np

from chemda.arrays import Floats
from chemda.errors import InputError
from chemda.io.insitu.clock import from_parts
from chemda.io.insitu.series import InSituFile
from chemda.io.insitu.sheet import is_blank

_FIRST_LINE = re.compile(
    r'[ \t]*"?(\d{1,5})"?([ \t]*[,;][ \t]*|[ \t]+)"?([1-4][0-3][0-6][01])"?([ \t,;]+"?V[\w.]+)?[\s,;"]*'
)
_LINES_BEFORE = 4  # NDACC puts a line of its own first
_LONGEST_REMARK = 2000  # characters
_INDICES = (1001, 2110, 2160, 2310)
_STOP_OR_MIDDLE = re.compile(r"[^,]*(stop|end|mid)[^,]*,\s*s(ec|\b)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    heading: str  # the header's whole line about it
    stored: Floats  # as written, with any flags
    scale: float = 1.0
    missing: float = np.nan
    per_profile: bool = False

    @property
    def values(self) -> Floats:
        return np.where(self.stored == self.missing, np.nan, self.stored * self.scale)


@dataclass(frozen=True)
class AmesLayout:
    date: np.datetime64
    interval: float  # between records; 0 where it varies
    columns: list[Column]  # the independent variables first: that of the records, then any of the levels
    independent: int
    comments: str
    site: np.ndarray | None


def first_line(lines: list[str]) -> tuple[int, re.Match[str]] | None:
    """Find where the header starts, and match its length, delimiter and format index."""
    matches = enumerate(map(_FIRST_LINE.fullmatch, lines[:_LINES_BEFORE]))
    return next(((at, match) for at, match in matches if match), None)


def is_delimited(text: str) -> bool | None:
    """Return True for ICARTT's commas and False for the blanks of NASA Ames; None for the start of any other file."""
    lines = text.split("\n", 20)
    found = first_line(lines)
    dated = found and re.match(r"\W*\d{4}\W+\d\d?\W+\d\d?\b", "".join(lines[found[0] + 6 :][:1]))
    return bool(found[1][2].strip()) if found and (dated or text.count("\n") < 7 < len(text)) else None


def _shortened(line: str) -> str:
    """Shorten a header's line, since searching its words takes time that grows faster than its length."""
    return " ".join(line.split())[:_LONGEST_REMARK]


class _Cursor:
    def __init__(self, lines: list[str], at: int, delimiter: str | None) -> None:
        self.lines, self.at, self.delimiter = lines, at, delimiter

    def line(self) -> str:
        if self.at >= len(self.lines):
            raise InputError(f"the file ends at line {self.at}, before it is complete; download it again")
        self.at += 1
        return self.lines[self.at - 1]

    def texts(self, count: int) -> list[str]:
        return [_shortened(self.line()).strip(' ,;"') for _ in range(count)]

    def more(self) -> bool:
        while self.at < len(self.lines) and is_blank(self.lines[self.at]):
            self.at += 1
        return self.at < len(self.lines)

    def numbers(self, count: int, annotated: bool = False) -> Floats:
        """Read a record, which may run over several lines. In the header, a remark may follow it."""
        first, cells = self.at + 1, list[str]()
        while len(cells) < count:
            line = self.line().replace('"', "").strip()
            line = line.replace(",", ".") if self.delimiter == ";" else line
            new = re.findall(r"[^\s,;]+", line) if annotated else line.split(self.delimiter) if line else []
            while new and not new[-1].strip() and (len(cells) + len(new) != count):
                new.pop()
            cells += new
        if len(cells) > count and not annotated:
            raise InputError(f"line {first} does not hold the {count} values that the header describes; mend it")
        try:
            return np.array([cell.strip() or "nan" for cell in cells[:count]], float)
        except ValueError as error:
            wrong = str(error).rpartition(": ")[2][:40]
            raise InputError(f"line {first}: {wrong} stands where a number should; correct it") from None

    def count(self, number: float | None = None) -> int:
        number = self.numbers(1, annotated=True)[0] if number is None else number
        if not 0 <= number < 1e7 or number % 1:
            raise InputError(f"line {self.at}: {number:g} stands where a count should; correct it")
        return int(number)

    def table(self, rows: int, width: int) -> Floats:
        return np.reshape([self.numbers(width) for _ in range(rows)], (rows, width))


def read_layout(file: InSituFile) -> AmesLayout:
    lines = file.lines()
    found = first_line(lines)
    assert found is not None
    start, length, index = found[0], int(found[1][1]), int(found[1][3])
    if index not in _INDICES:
        raise InputError(f"format index {index} is not read, only {', '.join(map(str, _INDICES))}; export a table")
    cursor = _Cursor(lines if lines[-1] else lines[:-1], start + 1, found[1][2].strip() or None)
    cursor.texts(5)
    date = from_parts(list(cursor.numbers(3, annotated=True)[:, None]), np.array([cursor.at]))[0]
    interval = cursor.numbers(1, annotated=True)[0]
    cursor.texts(index == 2160)  # the length of the site's name
    independent = cursor.texts(1 if index == 1001 else 2)
    primary = _described(cursor, cursor.count())
    count = 0 if index == 1001 else cursor.count()  # of the numbers and texts that describe each profile
    labels = cursor.count() if index == 2160 else 0
    auxiliary = _described(cursor, cursor.count(count - labels), labels)
    comments = _comments(cursor, start + length)

    if index == 1001:
        records = []
        while cursor.more():
            records.append(cursor.numbers(1 + len(primary)))
        stored = np.reshape(records, (-1, 1 + len(primary))).T
        columns = [Column(independent[0], stored[0]), *_columns(primary, stored[1:], False)]
        return AmesLayout(date, interval, columns, 1, comments, None)
    marks, levels, sites = _profiles(cursor, index, len(primary), auxiliary, labels)
    axes = [Column(independent[1], marks[0], per_profile=True)] * (index != 2160) + [Column(independent[0], levels[0])]
    columns = [*axes, *_columns(primary, levels[1:], False), *_columns(auxiliary, marks[1:], True)]
    return AmesLayout(date, 0.0, columns, len(axes), comments, sites if index == 2160 else None)


def _described(cursor: _Cursor, count: int, labels: int = 0) -> list[Column]:
    """Read the header's description of so many numbers, as columns without rows, and skip that of any `labels`."""
    scales, missing = cursor.numbers(count, annotated=True), cursor.numbers(count, annotated=True)
    cursor.numbers(labels, annotated=True)
    cursor.texts(labels)
    headings = cursor.texts(count + labels)
    return [Column(headings[at], np.empty(0), scales[at], missing[at]) for at in range(count)]


def _comments(cursor: _Cursor, declared_end: int) -> str:
    """Read the comments, and leave the cursor at the data. Edited headers often have one of their counts wrong."""
    start = cursor.at
    try:
        for _ in ("special", "normal"):
            cursor.texts(cursor.count())
    except InputError:
        if declared_end > len(cursor.lines):
            raise
    if cursor.at != declared_end:
        worded = [bool(re.search("[a-df-z]{2}", line.lower().replace("nan", ""))) for line in cursor.lines[start:]]
        ends = [end - start for end in (declared_end, cursor.at) if start < end < len(cursor.lines)]
        if not (ends := [end for end in ends if worded[end - 1] and not worded[end]]):
            raise InputError(f"the header does not end at line {declared_end}, as its first line says; correct that")
        cursor.at = start + ends[0]
    return "\n".join(_shortened(line) for line in cursor.lines[start : cursor.at] if re.search(r"\w", line))


def _profiles(
    cursor: _Cursor, index: int, primaries: int, auxiliary: list[Column], labels: int
) -> tuple[Floats, Floats, np.ndarray]:
    """Read every level of every profile; return the profile's own numbers, the level's, and the site."""
    # The count of levels comes first, or in ICARTT after the stop and middle times.
    place = next((at for at, one in enumerate(auxiliary) if not _STOP_OR_MIDDLE.match(one.heading)), len(auxiliary))
    if len(auxiliary) < place + (3 if index == 2310 else 1):
        raise InputError(f"the header lacks the auxiliary variables that format {index} needs; download it again")
    marks: list[np.ndarray] = [np.empty((0, 1 + len(auxiliary)))]
    levels: list[np.ndarray] = [np.empty((0, 1 + primaries))]
    sites: list[str] = []
    while cursor.more():
        site = cursor.texts(1)[0] if index == 2160 else ""
        mark = np.append(np.nan, cursor.numbers(len(auxiliary))) if site else cursor.numbers(1 + len(auxiliary))
        cursor.texts(labels)
        count = 0 if mark[1 + place] == auxiliary[place].missing else cursor.count(mark[1 + place])
        if index == 2310:
            base, step = (replace(auxiliary[at], stored=mark[1 + at]).values for at in (place + 1, place + 2))
            values = cursor.table(primaries, count).T
            levels.append(np.column_stack([base + step * np.arange(count), values]))
        else:
            levels.append(cursor.table(count, 1 + primaries))
        marks.append(np.tile(mark, (count, 1)))
        sites += [site] * count
    return np.concatenate(marks).T, np.concatenate(levels).T, np.array(sites, object)


def _columns(described: list[Column], stored: Floats, per_profile: bool) -> list[Column]:
    return [replace(one, stored=values, per_profile=per_profile) for one, values in zip(described, stored, strict=True)]
