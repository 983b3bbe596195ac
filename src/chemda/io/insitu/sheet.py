"""Rows of text under a line of headings, as providers write them and spreadsheets save them again."""

import csv
import re
import sys
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from chemda.arrays import Floats, Times
from chemda.errors import InputError, located
from chemda.io.insitu.clock import after, from_parts
from chemda.io.insitu.series import InSituFile
from chemda.io.spreadsheets.numbers import has_decimal_comma, parse_numbers
from chemda.io.text import csv_rows
from chemda.io.timestamps import parse_times

_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d*)?))?\s*(?:([AP])M|UTC?|GMT|Z)?", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r" *-?[\d.]+,(\d{1,2}|\d{4,}) *")
_EITHER_WAY = re.compile(r"((0?\d|1[012])/){2}\d{4}")
_SHORT_YEAR = re.compile(r"^(\d{1,2}([/.])\d{1,2}\2)(\d\d)(?!\d)")


def key(heading: str) -> str:
    """Return one spelling for 'Site ID', 'SITE_ID' and 'SiteId'."""
    return re.sub(r"[\W_]", "", heading.lower())


def delimiter_of(line: str) -> str:
    """Return a line's commonest usual delimiter, or else a space for any run of blanks."""
    return max(" ;\t|,", key=lambda mark: 0 if mark == " " else line.count(mark))


def cells_of(line: str, delimiter: str | None = None) -> list[str]:
    """Split a line into cells, without the empty ones with which a spreadsheet pads it."""
    delimiter = delimiter or delimiter_of(line)
    row = line.split() if delimiter == " " else next(csv.reader([line[:100_000]], delimiter=delimiter), [])
    cells = [cell.strip().strip('"') for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_blank(line: str) -> bool:
    return not line.strip(' \t\xa0,;|"')


def seconds_of_day(text: str) -> float:
    match = _CLOCK.fullmatch(text.strip())
    if not match or int(match[1]) > 24 or int(match[2]) > 59:
        raise InputError(f"'{text}' is not a time of day; write it like 13:45")
    hour = int(match[1]) % 12 + 12 * (match[4].upper() == "P") if match[4] else int(match[1])
    return 3600 * hour + 60 * int(match[2]) + float(match[3] or 0)


class Sheet:
    """The `rows` among some lines. A column is asked for by any of its names, in any spelling.

    A `ragged` format lets a row leave out its last cells.
    """

    def __init__(
        self, headings: list[str], lines: Sequence[str], rows: range, delimiter: str = " ", ragged: bool = False
    ) -> None:
        self.headings, self._delimiter = headings, delimiter
        self._index = {key(heading): index for index, heading in reversed(list(enumerate(headings)))}
        width, numbers, cells = len(headings), list[int](), list[str]()
        fewest = width
        for number, row in self._rows(lines, rows):
            cut = len(row) < fewest and (not ragged or (number == len(lines) and bool(numbers)))
            fewest = min(fewest, len(row))
            if cut or any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"line {number} has {len(row)} cells, and the header {width}. "
                    "Download the file again if it is cut short, or else mend or remove that line."
                )
            numbers.append(number)
            cells.extend(map(sys.intern, row[:width] + [""] * (width - len(row))))  # most cells repeat
        self.lines = np.array(numbers, int)
        self._cells = np.array(cells, object).reshape(len(numbers), width)

    @classmethod
    def under(cls, lines: Sequence[str], header: int, stop: int | None = None, ragged: bool = False) -> "Sheet":
        """Read the sheet whose headings are `lines[header]`."""
        line = lines[header].lstrip("# ")
        return cls(cells_of(line), lines, range(len(lines))[header + 1 : stop], delimiter_of(line), ragged)

    def _rows(self, lines: Sequence[str], rows: range) -> Iterator[tuple[int, list[str]]]:
        numbers = [at + 1 for at in rows if not is_blank(lines[at]) and lines[at][0] not in "#*"]
        texts = (lines[number - 1] for number in numbers)
        if self._delimiter == " ":
            return zip(numbers, map(str.split, texts), strict=True)
        return csv_rows(texts, self._delimiter, lambda count: numbers[count - 1])

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> str | None:
        return next((self.headings[self._index[key(name)]] for name in names if key(name) in self._index), None)

    def _distinct(self, names: Sequence[str]) -> tuple[list[str], list[int], np.ndarray]:
        """Return a column's different texts, the line on which each first stands, and which of them each row has."""
        if (heading := self.find(*names)) is None:
            raise InputError(f"there is no column '{names[0]}'; download the file again with it")
        which, texts = pd.factorize(self._cells[:, self._index[key(heading)]])
        first = np.unique(which, return_index=True)[1]
        return [text.strip() for text in texts], self.lines[first].tolist(), which

    def texts(self, *names: str, default: str | None = None) -> np.ndarray:
        if default is not None and not self.find(*names):
            return np.full(len(self), default, object)
        texts, _, which = self._distinct(names)
        return np.array(texts, object)[which]

    def numbers(self, *names: str, default: float | None = None) -> Floats:
        if default is not None and not self.find(*names):
            return np.full(len(self), default, float)
        texts, lines, which = self._distinct(names)
        with located(f"column '{self.find(*names)}'"):
            comma = has_decimal_comma({"": texts}, lines, self._delimiter, likely=self._has_decimal_commas)
            return parse_numbers(texts, lines, comma)[which]

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """Tell whether the first rows have a decimal comma anywhere.

        A point before three digits may then group thousands.
        """
        return self._delimiter != "," and any(map(_DECIMAL_COMMA.fullmatch, self._cells[:100].ravel()))

    def optional(self, *names: str) -> Floats:
        return self.numbers(*names, default=np.nan)

    def american_pattern(self, *names: str, file: InSituFile) -> str | None:
        """Return the user's time_format; or else that of dates like 01/31/2022, if no date shows which is the month."""
        if file.time_format or not all(map(_EITHER_WAY.fullmatch, self._distinct(names)[0])):
            return file.time_format
        file.warn(f"The dates of {file.name} were read with the month first, as its format has it; or set time_format.")
        return "%m/%d/%Y"

    def dates(self, *names: str, pattern: str | None = None) -> Times:
        texts, lines, which = self._distinct(names)
        if not pattern:
            texts = [_SHORT_YEAR.sub(lambda m: f"{m[1]}{19 + (int(m[3]) < 70)}{m[3]}", text) for text in texts]
        with located(f"column '{self.find(*names)}'"):
            return parse_times(texts, lines, pattern)[which]

    def moments(self, date: str, clock: str, pattern: str | None = None) -> Times:
        """Build times from a column of dates and one of times of day."""
        texts, lines, which = self._distinct([clock])
        seconds = np.zeros(len(texts))
        for index, text in enumerate(texts):
            with located(f"line {lines[index]}"):
                seconds[index] = seconds_of_day(text)
        return after(self.dates(date, pattern=pattern), seconds[which])

    def calendar(self) -> Times:
        """Build times from columns named year, month and so on, as far as they go."""
        parts = [self.numbers("year"), self.numbers("month"), self.numbers("day", default=1)]
        parts += [self.numbers(name, f"{name}s", default=0) for name in ("hour", "minute", "second")]
        return from_parts(parts, self.lines)
