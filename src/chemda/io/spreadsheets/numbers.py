"""Numbers written as text, with either decimal mark."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from chemda.arrays import Floats
from chemda.errors import InputError
from chemda.io.missing import without_fill

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "nat", "null", "none", ".", "-", "--", "---", "–"}
_REMEDY = "correct it, or leave the cell empty"
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.ASCII)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.,])d(?=[-+]?\d+$)")
_GROUPED = {
    comma: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group} \xa0\u202f\u2009'’])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for comma, mark, group in ((False, ".", ","), (True, ",", "."))
}
_EITHER = re.compile(r"[-+<\N{MINUS SIGN}]?[1-9]\d{0,2}([.,]\d{3})+")
_LAST_MARK = re.compile(r"([.,])[^.,]*$")
_ANGLE = re.compile(r"([\d.,]{1,20}) ?[°º]? ?(?:(?<=[°º: ])([\d.,]{1,20}) ?['′’]? ?(?:(?<=['′’ ])([\d.,]{1,20}) ?)?)?")


def is_number(text: str) -> bool:
    """Tell whether a text is a number, with either decimal mark."""
    return any(_number(text, comma) is not None for comma in (False, True))


def has_decimal_comma(
    columns: Mapping[str, Sequence[str]],
    lines: Sequence[int],
    delimiter: str,
    settable: bool = False,
    likely: bool = False,
) -> bool:
    """Tell whether the comma is the decimal mark. Where a mark might as well group thousands, the file is refused.

    `settable` says that the key `decimal` applies. Where it does not, the format is one that has decimal points.
    `likely` says that other columns have decimal commas.
    """
    shown: dict[str, tuple[int, str]] = {}  # for each mark, a number in which it can only be decimal
    doubtful: dict[str, tuple[int, str]] = {}
    grouped = False
    for name, texts in columns.items():
        for line, text in zip(lines, texts, strict=True):
            if "," not in text and ("." in shown or "." not in text):
                continue
            if not any(map(str.isdigit, text)):
                continue
            mark, both = _LAST_MARK.findall(text)[0], "," in text and "." in text
            either = not both and name not in ("lat", "lon") and _EITHER.fullmatch(text)
            (doubtful if either else shown).setdefault(mark, (line, text))
            grouped |= both
    remedy = "Save numbers with one kind of decimal mark and no grouping"
    if len(shown) == 2:
        (line, text), (other_line, other) = shown.values()
        raise InputError(f"line {line} has '{text:.40}', and line {other_line} '{other:.40}'. {remedy}.")
    # Spreadsheets separate cells by semicolons where the comma is the decimal mark.
    mark = next(iter(shown), "," if likely or (delimiter == ";" and (settable or "," in doubtful)) else ".")
    if (group := "." if mark == "," else ",") in doubtful and not grouped:
        line, text = doubtful[group]
        remedy += ', or set decimal = "." or ","' * settable
        raise InputError(
            f"line {line}: the '{group}' in '{text:.40}' could be a decimal mark or group thousands. {remedy}."
        )
    return mark == ","


def _number(text: str, comma: bool) -> float | None:
    plain = text.lower().replace("\N{MINUS SIGN}", "-")
    if not comma and _NUMBER.fullmatch(plain):
        return float(plain)
    if grouped := _GROUPED[comma].fullmatch(plain):
        plain = plain.replace(grouped[1], "")
    if comma and "." in plain:
        return None
    plain = _FORTRAN_EXPONENT.sub("e", plain.replace(",", ".") if comma else plain)
    return float(plain) if _NUMBER.fullmatch(plain) else None


def parse_numbers(texts: Sequence[str], lines: Sequence[int], decimal_comma: bool, remedy: str = _REMEDY) -> Floats:
    if not decimal_comma and not re.search(r"[^-+.0-9eE]", "".join(texts)):
        with suppress(ValueError):  # most columns are plain, and are read much faster so
            return without_fill(np.array([float(text or "nan") for text in texts]))
    numbers = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        if text.lower() in MISSING:
            continue
        if (number := _number(text, decimal_comma)) is not None:
            numbers[row] = number
        elif text.lower().lstrip("+-") not in ("inf", "infinity", "nan"):
            raise InputError(f"line {lines[row]}: '{text:.60}' is not a number; {remedy}")
    return without_fill(numbers)


def plain_degrees(text: str, hemispheres: str, comma: bool) -> str:
    """Rewrite a position such as 45.2 N or 8°30'W as a signed number, and leave anything else as it is.

    `hemispheres` is NS or EW.
    """
    body, sign = text.upper(), 1
    if body[-1:].isdigit() and body[0] not in hemispheres and "°" not in body:
        return text
    if side := next((letter for letter in hemispheres if letter in (body[:1], body[-1:])), None):
        body, sign = body.removeprefix(side) if body[0] == side else body[:-1], 1 - 2 * hemispheres.index(side)
    elif body.startswith(("-", "\N{MINUS SIGN}")):
        body, sign = body[1:], -1
    match = _ANGLE.fullmatch(re.sub("""(''|["″”])$""", "", body.strip()))
    written = [part for part in match.groups() if part] if match else []
    parts = [number for part in written if (number := _number(part, comma)) is not None]
    if not parts or len(parts) < len(written) or any(part >= 60 for part in parts[1:]) or any(np.mod(parts[:-1], 1)):
        return text
    return repr(sign * sum(part / 60**place for place, part in enumerate(parts))).replace(".", ",."[not comma])


def stray_fill(values: Floats) -> float | None:
    """Find a number such as -99 or 9999 that lies far from all the others, as a mark of a missing value would."""
    nines = np.isin(np.trunc(np.abs(values)), [9, 99, 999, 9999, 99999, 999999, 9999999, 7777, 8888])
    others = values[np.isfinite(values) & ~nines]
    if len(others) < 2:
        return None
    low, high = np.min(others), np.max(others)
    reach = 3 * max(high - low, 0.3 * abs(high))
    far = nines & ((values < low - reach) | (values > max(high + reach, 90)) | ((values <= -99) & (low >= 0)))
    return float(values[far][0]) if far.any() else None
