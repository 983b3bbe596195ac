"""Times written as text. Only spellings with one meaning are read, unless a format is given."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np
import pandas as pd

from chemda.arrays import Floats, Times
from chemda.errors import InputError

_OFFSET = r"(?:Z|UTC?|GMT)|(?:UTC|GMT)? ?[-+] ?\d\d?(?::?\d\d)?"
_HALF = r"[AP]\.? ?M\b\.?"
CLOCK = (
    rf"(?<![\d:])(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d{{1,12}})?))?(?!\d)|(?= ?{_HALF}))"
    rf" ?(?P<half>{_HALF})?(?: ?Uhr)?(?: ?(?P<offset>{_OFFSET})(?![\w:+-])| ?(?P<zone>(?-i:[A-Z]{{2,5}}))\b)?"
)
_CLOCK = re.compile(CLOCK, re.IGNORECASE)
# ISO 8601 also allows spellings that a day number, a decimal year or seconds since 1970 would pass for.
_ISO = re.compile(r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{8}(T|\s|(\d{4}|\d{6})?Z?$)")
_ISO_OFFSET = re.compile(r"Z$|[T ]\d[\d:.]*\s*([-+]\d\d?(:?\d\d)?)$")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_COMPACT = re.compile(r"^(\d{8})[T _]?(\d\d)(\d\d)(\d\d)?(?!\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_MONTH_NAMES = (  # in English, German and French
    "january januar jänner janvier|february februar février fevrier|march märz mrz mars|april avril|may mai|"
    "june juni juin|july juli juillet|august août aout|september septembre|october oktober octobre|november novembre|"
    "december dezember décembre decembre"
)
_MONTHS = [names.split() for names in _MONTH_NAMES.split("|")]
_SINCE = re.compile(r"(days?|hours?|minutes?|seconds?|milliseconds?) since (.{8,40})", re.IGNORECASE)
_COUNTS = {"excel": "days since 1899-12-30", "unix": "seconds since 1970-01-01T00:00Z"}
_LONGEST = 60  # characters


@dataclass(frozen=True, eq=False)
class ParsedTimes:
    times: Times  # in UTC where the text gives an offset, and else as the clock shows
    offsets: Floats  # minutes east; NaN where the text gives none
    abbreviations: dict[int, str]  # by row, of zones such as CEST
    place: Callable[[int], str]  # names a row by its line and its text

    @property
    def unzoned(self) -> np.ndarray:
        return np.isnan(self.offsets) & ~np.isnat(self.times)

    def require_no_spans(self) -> None:
        """Refuse times that are spans.

        An hour written as 01:00-02:00 passes for a time with an offset, but that offset follows the clock.
        """
        rows = np.flatnonzero(self.offsets < 0)
        clock = (self.times[rows] - self.times[rows].astype("M8[D]")) / np.timedelta64(1, "m") + self.offsets[rows]
        if len(set(self.offsets[rows])) > 1 and len(set((clock + self.offsets[rows]) % 1440)) == 1:
            raise InputError(f"{self.place(rows[0])} is a span; put its end in a column 'end'")


def parse_times(texts: Sequence[str], lines: Sequence[int], pattern: str | None = None) -> Times:
    """Parse texts to UTC times, for a format whose times are UTC unless they carry an offset.

    An empty text gives NaT.
    """
    written = counted(texts, lines, str(pattern)) if is_count(pattern) else texts
    stamps = read_stamps(written, lines, None if is_count(pattern) else pattern)
    for row, zone in stamps.abbreviations.items():
        raise InputError(f"{stamps.place(row)} has the zone '{zone}'; write an offset such as +02:00")
    return stamps.times


def time_of(text: str) -> np.datetime64 | None:
    """Parse one time in UTC, if the text has only one meaning."""
    try:
        time = parse_times([text.strip()], [0])[0]
    except InputError:
        return None
    return None if np.isnat(time) else time


@lru_cache
def offset_of(text: str) -> int | None:
    """Return the minutes east of UTC of a text such as 'UTC', '+01:00' or 'GMT-5'."""
    if not re.fullmatch(_OFFSET, text.strip(), re.IGNORECASE):
        return None
    match = re.search(r"([-+]) ?(\d\d??):?(\d\d)?$", text.strip())
    hours, minutes = (int(match[2]), int(match[3] or 0)) if match else (0, 0)
    return None if hours > 14 or minutes > 59 else (60 * hours + minutes) * (-1 if "-" in text else 1)


def is_count(pattern: str | None) -> bool:
    """Tell whether a time_format says that times are numbers."""
    return bool(pattern and (pattern.lower() in _COUNTS or _SINCE.fullmatch(pattern)))


def counted(texts: Sequence[str], lines: Sequence[int], pattern: str) -> list[str]:
    """Spell in ISO 8601 the time of each count since a date.

    Days and hours, which decimals cut short, are rounded to the second.
    """
    match = _SINCE.fullmatch(_COUNTS.get(pattern.lower(), pattern))
    assert match is not None
    try:
        start = _stamp(match[2], None)
    except InputError:
        raise InputError(f"time_format = '{pattern}' needs a date such as 2021-01-01 after 'since'") from None
    unit = timedelta(**{match[1].lower().removesuffix("s") + "s": 1}).total_seconds()
    written = []
    for text, line in zip(texts, lines, strict=True):
        try:
            elapsed = timedelta(seconds=round(float(text.replace(",", ".") or 0) * unit, 0 if unit > 60 else 6))
            written.append(text and (start[0] + elapsed).isoformat() + "Z" * (start[1] is not None))
        except (ValueError, OverflowError):
            raise InputError(f"line {line}: '{text:.60}' does not match time_format = '{pattern}'") from None
    return written


def read_stamps(texts: Sequence[str], lines: Sequence[int], pattern: str | None = None) -> ParsedTimes:
    """Parse texts to times, with any offsets and zones that they give.

    `pattern` is for `strptime`, and may leave out the time of day.
    """
    times, offsets = np.full(len(texts), "NaT", "M8[us]"), np.full(len(texts), np.nan)
    if pattern:
        try:
            datetime.strptime("", pattern)
        except (ValueError, re.error) as error:
            if "does not match" not in str(error) or not re.search("%[Yycx]", pattern):
                raise InputError(
                    f"""time_format = '{pattern}' is not "excel", "unix", a count like "days since 2021-01-01", or a """
                    'pattern with a year like "%d/%m/%Y %H:%M"'
                ) from None
    else:
        plain = pd.Series([text if len(text) < _LONGEST and _ISO.match(text) else None for text in texts], dtype=object)
        parsed = pd.to_datetime(plain, format="ISO8601", utc=True, errors="coerce")
        times = parsed.dt.tz_localize(None).to_numpy("datetime64[us]", copy=True)
        for row in np.flatnonzero(~np.isnat(times)).tolist():
            if found := _ISO_OFFSET.search(texts[row]):
                offset = offset_of(found[1]) if found[1] else 0
                times[row], offsets[row] = (times[row], offset) if offset is not None else ("NaT", np.nan)
    left = [row for row in np.flatnonzero(np.isnat(times)).tolist() if texts[row]]
    day_first = None if pattern else _day_first({texts[row] for row in left})
    known: dict[str, tuple[datetime, int | None, str | None]] = {}
    abbreviations = {}
    for row in left:
        if (text := texts[row]) not in known:
            try:
                known[text] = _patterned(text, pattern) if pattern else _stamp(text, day_first)
            except InputError as error:
                raise InputError(f"line {lines[row]}: '{text:.60}' {error}") from None
        times[row], offsets[row], zone = known[text]
        if zone:
            abbreviations[row] = zone
    if beyond := np.flatnonzero((times < np.datetime64("1700")) | (times > np.datetime64("2250"))).tolist():
        raise InputError(f"line {lines[beyond[0]]}: check the year of '{texts[beyond[0]]}'")
    return ParsedTimes(
        times.astype("datetime64[ns]"), offsets, abbreviations, lambda row: f"line {lines[row]}: '{texts[row]}'"
    )


def _apart(text: str) -> tuple[str, re.Match[str] | None]:
    """Split a text into its date and any time of day."""
    text = " ".join(text[: 2 * _LONGEST].split())
    if clock := _CLOCK.search(text):
        text = f"{re.sub(r'(?i)(?<=[0-9])[T_:]$| (at|um|à) $', '', text[: clock.start()])} {text[clock.end() :]}"
    elif text.endswith((" UTC", " GMT")):
        return text[:-4], _CLOCK.search("0:00Z")
    return " ".join(_WEEKDAY.sub("", text).split()).strip(" ,"), clock


def _day_first(texts: set[str]) -> bool | None:
    """Tell whether dates that end in the year begin with the day, if any of them shows it."""
    matches = [match for text in texts if (match := _NUMERIC.fullmatch(_apart(text)[0])) and len(match[4]) == 4]
    day_first, month_first = (any(int(match[group]) > 12 for match in matches) for group in (1, 3))
    return day_first if day_first != month_first else None


def _at(day: datetime, clock: re.Match[str] | None) -> tuple[datetime, int | None, str | None]:
    """Join a day and a clock; return the time, in UTC if it has an offset, that offset, and any zone's abbreviation."""
    if clock is None:
        return day, None, None
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    offset = offset_of(clock["offset"]) if clock["offset"] else None
    wrong = minute > 59 or second >= 61 or (hour, minute, second) > (24, 0, 0) or (clock["half"] and hour > 12)
    if wrong or (clock["offset"] and offset is None):
        raise ValueError
    hour = hour % 12 + 12 * (clock["half"][0] in "Pp") if clock["half"] else hour
    return day + timedelta(hours=hour, minutes=minute - (offset or 0), seconds=second), offset, clock["zone"]


def _patterned(text: str, pattern: str) -> tuple[datetime, int | None, str | None]:
    if "%Z" not in pattern:  # strptime would take this machine's zone for UTC
        with suppress(ValueError, OverflowError):
            time = datetime.strptime(text, pattern)
            if (offset := time.utcoffset()) is not None:
                return time.replace(tzinfo=None) - offset, int(offset.total_seconds() // 60), None
            return time, 0 if re.search("(Z|UTC|GMT)$", pattern) else None, None
    # Rows may differ from the pattern in their time of day: 24:00, a zone, or none at midnight.
    day, clock = _apart(text)
    try:
        return _at(datetime.strptime(day, re.sub(r"[T ,]*%[HI].*| ?%Z", "", pattern)), clock)
    except (ValueError, OverflowError):
        raise InputError(f"does not match time_format = '{pattern}'") from None


def _stamp(text: str, day_first: bool | None) -> tuple[datetime, int | None, str | None]:
    day, clock = _apart(_COMPACT.sub(lambda at: f"{at[1]} {at[2]}:{at[3]}:{at[4] or '00'}", text))
    try:
        return _at(datetime(*_date(day, day_first)), clock)
    except InputError:
        raise
    except (ValueError, OverflowError):
        pass
    if re.fullmatch(r"[\d.,]+(e\+?\d+)?", day, re.IGNORECASE) and not _NUMERIC.fullmatch(day):
        raise InputError(
            'is a number. Say what it counts with time_format = "excel", "unix" or "days since 2020-12-31", or give '
            'a pattern such as "%Y%m%d%H".'
        )
    lacks_date = "has no date. Add a column 'date', or name yours in `names`"
    fault = lacks_date if clock and not day else "is not a time that we can read"
    raise InputError(f"{fault}. Write times like 2021-07-25T11:44:00Z, or set time_format.")


def _date(text: str, day_first: bool | None) -> tuple[int, int, int]:
    """Parse a date to its year, month and day.

    Raises a ValueError for what is no date, and an InputError for what could be several.
    """
    if re.fullmatch(r"\d{8}", text):
        return int(text[:4]), int(text[4:6]), int(text[6:])
    if match := _NUMERIC.fullmatch(text):
        first, mark, middle, last = int(match[1]), match[2], int(match[3]), int(match[4])
        if len(match[1]) == 4:
            return first, middle, last
        year = "%Y" if len(match[4]) == 4 else "%y"
        choices = " or ".join(f'"{mark.join(order)}"' for order in (("%d", "%m", year), ("%m", "%d", year)))
        if year == "%y":
            raise InputError(f"has no year in full, so its order is open. Set time_format, such as {choices}.")
        if day_first is None and first != middle:
            raise InputError(f"could have the day or the month first. Set time_format to {choices}.")
        return (last, middle, first) if day_first else (last, first, middle)
    numbers = re.findall(r"\d+", text)
    (word,) = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b", "", text.lower()))
    (month,) = (at for at, names in enumerate(_MONTHS, 1) if len(word) > 2 and any(n.startswith(word) for n in names))
    day, year = sorted(numbers, key=len)
    if len(year) != 4:
        example = re.sub(r"\d+", "%y", re.sub(r"\d+", "%d", re.sub(r"[^\W\d_]+", "%b", text), count=1))
        raise InputError(f'has no year in full, so its order is open. Set time_format, such as "{example}".')
    return int(year), month, int(day)
