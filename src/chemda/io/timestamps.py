"""Times written as text."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from chemda.arrays import Times
from chemda.errors import InputError

_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{8}(T|\s|(\d{4}|\d{6})?Z?$)")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4})(?!\d)")
_MONTH_NAME = re.compile(r"(?=.*\b\d{4}\b).*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_ZONE_NAME = re.compile(r"[\s\d](?!(UTC|GMT|AM|PM|Z)$)[A-Z]{1,5}$|(UTC|GMT)\s?[-+]")
_END_OF_DAY = re.compile(r"(?<=[T ])24:00(?!:(?!00))")


def parse_times(texts: Sequence[str], lines: Sequence[int], pattern: str | None = None) -> Times:
    """UTC times; an empty text gives NaT. A time without a zone is UTC.

    Without a `strptime` pattern, only spellings with one meaning are read.
    """
    series = pd.Series(texts, dtype=object).mask(lambda text: text == "")
    try:
        times = pd.to_datetime(series, format=pattern or "ISO8601", utc=True, errors="coerce")
    except (ValueError, re.error) as error:
        raise InputError(f"time_format = '{pattern}' is not a pattern like '%d/%m/%Y %H:%M' ({error})") from None
    # ISO 8601 allows spellings that a day number, a decimal year or seconds since 1970 would pass for.
    dated = np.array([bool(pattern or _YEAR_FIRST.match(text)) for text in texts], bool)
    doubtful = np.flatnonzero(series.notna() & (times.isna() | ~dated)).tolist()
    values = times.dt.tz_localize(None).to_numpy("datetime64[us]", copy=True)
    day_first = None if pattern else _day_first([texts[row] for row in doubtful])
    for row in doubtful:
        place = f"line {lines[row]}: '{texts[row]}'"
        if pattern:
            raise InputError(f"{place} does not match time_format = '{pattern}'")
        values[row] = _parse(texts[row], day_first, place)
    beyond = (values < np.datetime64("1700")) | (values > np.datetime64("2250"))
    if beyond.any():
        raise InputError(f"line {lines[beyond.argmax()]}: check the year of '{texts[beyond.argmax()]}'")
    return values.astype("datetime64[ns]")


def _day_first(texts: Sequence[str]) -> bool | None:
    """Whether dates that end in the year begin with the day, if any of them shows it."""
    matches = [match for text in texts if (match := _YEAR_LAST.match(text))]
    day_first, month_first = (any(int(match[group]) > 12 for match in matches) for group in (1, 3))
    return day_first if day_first != month_first else None


def _parse(text: str, day_first: bool | None, place: str) -> np.datetime64:
    if match := _YEAR_LAST.match(text):
        if day_first is None and int(match[1]) != int(match[3]):
            raise InputError(
                f"{place} could have the day or the month first. Write times like 2021-07-25T11:44:00Z, "
                'or set time_format, such as "%d/%m/%Y %H:%M".'
            )
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        text = f"{match[4]}-{month}-{day}{text[match.end() :]}"
    if (_YEAR_FIRST.match(text) or _MONTH_NAME.match(text)) and not _ZONE_NAME.search(text):
        text, days = _END_OF_DAY.subn("00:00", text)
        time = pd.to_datetime(text, utc=True, format="mixed", errors="coerce")
        written = re.match(r"\d{4}[-/.](\d{1,2})", text)
        if not pd.isna(time) and not (written and int(written[1]) > 12):
            return np.datetime64(time.tz_localize(None), "us") + np.timedelta64(days, "D")
    raise InputError(f"{place} is not a time that we can read. Write it like 2021-07-25T11:44:00Z, or set time_format.")
