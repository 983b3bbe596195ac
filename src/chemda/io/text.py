"""Text files in whatever encoding they were saved, within the limits of what is read."""

import codecs
import csv
import gzip
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from chemda.errors import InputError
from chemda.notes import Notes

MOST_BYTES = 4_000_000_000
LONGEST_LINE = 100_000  # characters
MOST_PACKING = 100  # gzip packs real lists of numbers some 3 to 10 times
_ALWAYS_UNPACKED = 10_000_000  # characters
_HEAD_BYTES = 400_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook (.xlsx, .ods), a document or a zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls) or a Word document; save it as CSV or as plain text",
    b"\x1f\x8b": "packed with gzip; unpack it first",
    b"%PDF-": "a PDF document; export its data as CSV",
    b"{\\rtf": "formatted text (RTF); save it as plain text",
}


def read_text(path: Path, notes: Notes, most_bytes: int = MOST_BYTES, longest_line: int = LONGEST_LINE) -> str:
    """Read a file's text, with plain newlines and without a byte-order mark."""
    with _opened(path) as file:
        raw = file.read(1000)
        _decoded(raw, whole=False)  # what is no text is refused before all of it is read
        if fits := path.stat().st_size <= most_bytes:
            raw += file.read(-1 if path.is_file() else most_bytes)  # a pipe or a device may never end
    if not fits or len(raw) > most_bytes:
        raise InputError(
            f"it is larger than {most_bytes // 10**6:,} MB, the limit for such a file; split or shorten it"
        )
    text, guessed = _decoded(raw, whole=True)
    if guessed:
        notes.assume(f"{path.name} is not UTF-8, and was read as Windows-1252. Check any accented names.")
    start = 0
    while len(text) - start > longest_line:
        if (end := text.rfind("\n", start, start + longest_line + 1)) < 0:
            raise _too_long(text.count("\n", 0, start) + 1, longest_line)
        start = end + 1
    return text


def head(path: Path) -> str:
    """Return the start of a file, by which it is recognised; empty if it is not text.

    Any line that is beyond the limit is left blank.
    """
    try:
        lines = _decoded(_start(path, _HEAD_BYTES), whole=False)[0].split("\n")
    except InputError:
        return ""
    return "\n".join(line if len(line) <= LONGEST_LINE else "" for line in lines)


def csv_rows(
    lines: Iterable[str], delimiter: str, number_of: Callable[[int], int], strict: bool = False
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's cells after its line's number, which `number_of` gives from the count of lines read."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        yield from ((number_of(reader.line_num), row) for row in reader)
    except csv.Error as error:
        raise InputError(f"line {number_of(reader.line_num)}: {error}; check its quotation marks") from None


def stream_lines(path: Path) -> Iterator[str]:
    """Yield the lines of UTF-8 text that is too large to hold, and may be packed with gzip."""
    packed, total = is_packed(path), 0
    most = max(_ALWAYS_UNPACKED, MOST_PACKING * path.stat().st_size)
    try:
        with (gzip.open if packed else open)(path, "rt", encoding="utf-8-sig", errors="replace") as file:
            for number, line in enumerate(iter(lambda: file.readline(LONGEST_LINE + 2), ""), 1):
                if len(line) > LONGEST_LINE + 1:
                    raise _too_long(number, LONGEST_LINE)
                if (total := total + len(line)) > most:
                    raise InputError(
                        f"it unpacks to over {MOST_PACKING} times its size; if that is right, unpack it first"
                    )
                yield line
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot be read ({error}); fetch it again") from None


def is_packed(path: Path) -> bool:
    return _start(path, 2) == b"\x1f\x8b"


def _too_long(number: int, longest: int) -> InputError:
    return InputError(f"line {number} is longer than {longest:,} characters, the limit; check the file's line ends")


def _start(path: Path, count: int) -> bytes:
    with _opened(path) as file:
        return file.read(count)


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None


def _mended(raw: bytes) -> str:
    """Decode bytes as Windows-1252; or only the stray ones so, in a file that is mostly UTF-8.

    A file that two programs edited may be such a mixture.
    """
    text = raw.decode("utf-8", errors="surrogateescape")
    if len(re.findall("[^\0-\x7f\udc80-\udcff]", text)) < len(re.findall("[\udc80-\udcff]", text)):
        return raw.decode("cp1252", errors="replace")
    return text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})


def _decoded(raw: bytes, whole: bool) -> tuple[str, bool]:
    """Return the text, and whether its encoding is a guess."""
    for mark, kind in _NOT_TEXT.items():
        if raw.startswith(mark):
            raise InputError(f"this is not a text file, but {kind}")
    encoding, guessed = next((name for mark, name in _MARKS if raw.startswith(mark)), None), False
    if encoding is None and raw[:200].count(0) > len(raw[:200]) / 3:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = codecs.getincrementaldecoder(encoding or "utf-8")().decode(raw, final=whole)
    except UnicodeError:
        text, guessed = _mended(raw.removeprefix(codecs.BOM_UTF8)), True
    if "\0" in text:
        raise InputError("this is not a text file; save it as UTF-8 text")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), guessed
