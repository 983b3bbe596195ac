"""A table's header and rows, apart from the titles, units and footers around them."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass

from chemda.errors import InputError
from chemda.io.spreadsheets.headings import COLUMNS, meaning
from chemda.io.spreadsheets.numbers import MISSING, is_number
from chemda.io.text import csv_rows
from chemda.io.units import is_amount, is_known
from chemda.notes import Notes

LINES_BEFORE_HEADER = 100
_LINES_IN_HEADER = 12  # a spreadsheet's cell may hold line breaks
_SPREADSHEET_ERROR = re.compile(r"#N/A|#NV|#[A-Z/0]+[!?]")
_DATED = re.compile(r"^(?!.* since |UTC|GMT|ISO).*(\d[-/.:]\d|\d{4})")
_SUMMARY = re.compile(
    r"(?i)((grand )?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|count|std\.? ?dev|summe|gesamt|"
    r"mittel(wert)?|somme|moyenne) ?:?"
)
_REMARK = re.compile(r"(?i)(?![<>\d]).*[^\W\d]{3}[ :].*|end|eof")


@dataclass(frozen=True, eq=False)
class TableRows:
    label: str  # names the file in the notes
    above: str  # the text before the header
    delimiter: str
    headings: list[str]
    units: list[str]  # from a second header row; empty texts without one
    lines: list[int]
    cells: list[list[str]]


def split_rows(text: str, names: Mapping[str, str], planned: bool, label: str, notes: Notes) -> TableRows:
    """Split a table's text into its headings, units and rows.

    `label` names the file in the notes. The header of a `planned` table needs no value.
    """
    lines = text.split("\n")
    start, stop, delimiter, headings = _header(lines, names, planned)
    ours = [meaning(heading, names).name for heading in headings]
    rows = _rows(lines, stop, delimiter, headings, set(ours) <= {"value", "error", "units"})
    # R's write.table gives the rows' names no heading.
    if rows and all(len(row) == len(headings) + 1 and lines[line - 1][0] == '"' and row[-1] for line, row in rows):
        named_rows = lines[start].startswith('"') and all(row[0].isdigit() for _, row in rows)
        headings, ours = [""] * named_rows + headings, [""] * named_rows + ours
    units = [""] * len(headings)
    if rows and _gives_units(dict(zip(ours, rows[0][1], strict=False))):
        second = rows[0][1]
        given = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell) for cell in second]
        units = ["" if cell.lower() in MISSING else cell for cell in given + units][: len(headings)]
        rows = [(line, row) for line, row in rows if row != second]
    _drop_footer(rows, ours, label, notes)
    width = max(index for index, heading in enumerate(headings) if heading) + 1
    for line, row in rows:
        if len(row) < width or any(row[len(headings) :]):
            raise InputError(
                f"line {line} has {len(row)} cells, and the header {len(headings)}. Give every row all its cells, "
                "and quote any text or decimal comma that holds the delimiter."
            )
    if stray := next((line for line, row in rows if any(row[width:])), None):
        notes.warn(
            f"{label}: line {stray} has a cell under no heading, which is not used. Check that row's delimiters."
        )
    above = "\n".join(lines[:start])
    return TableRows(label, above, delimiter, headings, units, [line for line, _ in rows], [row for _, row in rows])


def _header(lines: list[str], names: Mapping[str, str], planned: bool) -> tuple[int, int, str, list[str]]:
    """Find the header; return the lines at which it starts and stops, the delimiter, and the headings."""
    candidates = []
    for start, line in enumerate(lines[:LINES_BEFORE_HEADER]):
        for delimiter in ";,\t| ":  # with one column the first wins, and a comma can only be a decimal mark
            if delimiter == " " and re.search("[;,\t|]", line):
                continue
            block = (f"{one.strip(' ')}\n" for one in lines[start : start + _LINES_IN_HEADER])
            reader = csv.reader(block, delimiter=delimiter, skipinitialspace=True)
            try:
                headings = [" ".join(heading.split()) for heading in next(reader, [])]
            except csv.Error:
                continue
            found = {meaning(heading, names).name for heading in set(headings) if not is_number(heading)}
            count = len(found & set(COLUMNS))
            if ("value" in found or (planned and count)) and (delimiter != " " or count > 1):
                # A title or a comment may mention the columns too.
                rank = delimiter != " ", count, len(headings) > 1, not line.startswith("#")
                candidates.append((rank, (start, start + reader.line_num, delimiter, headings)))
    if not candidates:
        raise InputError(
            f"found no header row with a '{names.get('value', 'value')}' column in the first {LINES_BEFORE_HEADER} "
            f"lines, nor a provider's format. A table's columns are {', '.join(COLUMNS)}, as far as they apply, "
            'separated by commas, semicolons or tabs. Give other headings in `names`, as in names = { value = "NO2" }.'
        )
    return max(candidates, key=lambda candidate: candidate[0])[1]


def _rows(
    lines: list[str], skipped: int, delimiter: str, headings: list[str], unlabelled: bool
) -> list[tuple[int, list[str]]]:
    """Read the rows under the header, each with its line's number.

    Where nothing labels the rows, a missing value leaves only empty cells, and still counts.
    """
    texts = (f"{line.strip(' ')}\n" if line.strip(" \xa0") else "\n" for line in lines[skipped:])
    width, rows = max(index for index, heading in enumerate(headings) if heading) + 1, []
    for number, row in csv_rows(texts, delimiter, lambda count: skipped + count, strict=True):
        cells = [cell.strip() for cell in row]
        if cells == headings or (not any(cells) and not (unlabelled and len(cells) == width)):
            continue  # joining files repeats their header
        padded = cells[0].startswith("# ") and not any(cells[1:])
        comment = cells[0].startswith("#") and not _SPREADSHEET_ERROR.match(cells[0])
        if not (comment and (len(cells) < max(width, 2) or padded)):
            rows.append((number, cells))
    return rows


def _gives_units(row: dict[str, str]) -> bool:
    value = row.get("value", "")
    dated = _DATED.search(row.get("time", "") + row.get("date", ""))
    if dated or any(is_number(cell) and cell != "1" for cell in row.values()):
        return False
    places = [row.get(name, "").lower() for name in ("lat", "lon", "pressure", "height", "altitude")]
    if any(cell not in MISSING and not re.search(r"\d", cell) for cell in places):
        return value.lower() in MISSING or not is_number(value) or value == "1"
    if "time" in row or "date" in row:  # a row without any time is no observation
        dashes = set(row.values()) <= {"", "-", "[-]"}
        return dashes or (value.lower() not in MISSING and not is_number(value) and is_known(value.strip("[]")))
    return value.lower() not in MISSING and not is_number(value) and is_amount(re.sub(r"^\[(.*)\]$", r"\1", value))


def _drop_footer(rows: list[tuple[int, list[str]]], ours: list[str], label: str, notes: Notes) -> None:
    dropped = []
    while len(rows) > 1:
        line, row = rows[-1]
        at, first = next(((at, cell) for at, cell in enumerate(row) if cell), (0, ""))
        # A site may have any name, so a row that it begins is data unless something else sets the row apart.
        free = at >= len(ours) or ours[at] == "site" or ours[at] not in (*COLUMNS, "date", "year")
        timeless = any(not cell for name, cell in zip(ours, row, strict=False) if name in ("time", "date", "lat"))
        apart = not free or timeless or len(row) < len(ours) or line > rows[-2][0] + 1
        remark = _REMARK.fullmatch(first[:200]) and not any(map(is_number, row)) and not _is_dated(first)
        if not (apart and (_SUMMARY.fullmatch(first) or remark)):
            if _SUMMARY.fullmatch(first):
                notes.warn(f"{label}: line {line}, '{first}', is read as an observation. Remove it if it is a summary.")
            break
        dropped.append((line, first))
        rows.pop()
    if dropped:
        line, first = dropped[-1]
        notes.warn(f"{label}: from line {line} on ('{first:.40}'), the rows are taken for a footer, and left out.")


def _is_dated(text: str) -> bool:
    return bool(re.match(r"([^\W\d]{3,9}[.,]? ){1,2}\d{1,2},? (\d{4}|\d+:)", text))
