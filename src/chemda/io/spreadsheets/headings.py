"""Which of a table's columns is which."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from chemda.errors import InputError, suggest

COLUMNS = ("time", "end", "lat", "lon", "pressure", "height", "altitude", "value", "error", "units", "site")
TIME_PARTS = ("date", "end_date", "year", "month", "day", "day_of_year", "hour", "minute", "second", "time_zone")
_SYNONYMS = {
    "time": "datetime date_time timestamp time_utc start start_time",
    "end": "end_time",
    "lat": "latitude",
    "lon": "longitude long",
    "units": "unit",
    "error": "uncertainty",
    "site": "station",
}
# These count only where no column has our name or a synonym.
_STAND_INS = {
    "time": "date/time date_&_time date_and_time time_stamp starttime start_datetime datetime_start "
    "zeit uhrzeit zeitpunkt zeitstempel datum/zeit heure date/heure hora",
    "end": "endtime stop stop_time end_datetime datetime_end time_end ende fin",
    "date": "start_date date_start datum fecha",
    "end_date": "date_end",
    "year": "yr yyyy jahr année",
    "month": "mon monat mois",
    "day": "dd tag jour",
    "day_of_year": "doy dayofyear yday jday julian_day",
    "hour": "hr hh stunde",
    "time_zone": "timezone tz utc_offset",
    "lat": "breite breitengrad",
    "lon": "lng länge längengrad",
    "value": "wert messwert valeur valor",
    "units": "einheit unité",
    "site": "site_name station_name site_id station_id site_code station_code",
}
_SAME, _SIMILAR = (
    {word: ours for ours, words in one.items() for word in words.split()} for one in (_SYNONYMS, _STAND_INS)
)
_ZONED = re.compile(r"(?:(local|utc|gmt|lst|lt)_)?(.+?)(?:_?(local|utc|gmt)|_(lst|lt|[cme]{1,2}[sd]?t|mes?z|p[sd]t))?")
_HEADING = re.compile(r"(.*?) ?(?:[(\[](.*)[)\]])?")
_LONGEST_HEADING = 200


@dataclass(frozen=True)
class Heading:
    name: str  # ours, or else its own in a plain spelling
    units: str | None = None  # for a time, perhaps its zone
    stand_in: bool = False


def meaning(heading: str, names: Mapping[str, str]) -> Heading:
    """Work out which column a heading names, and in what units.

    `names` gives the file's heading for any of our columns.
    """
    match = _HEADING.fullmatch(" ".join(heading[:_LONGEST_HEADING].lstrip("# ").split()))
    assert match is not None
    own, units = re.sub(r"[ .-]", "_", match[1].lower()), match[2]
    name, stand_in = _SAME.get(own, _SIMILAR.get(own, own)), own in _SIMILAR
    if (zoned := _ZONED.fullmatch(own)) and (zone := zoned[1] or zoned[3] or zoned[4]):
        bare = _SAME.get(zoned[2], _SIMILAR.get(zoned[2], zoned[2]))
        if bare in ("time", "end", "date", "hour"):
            name, units, stand_in = bare, units or zone.upper(), own not in _SAME
    for ours, theirs in names.items():
        if " ".join(theirs.lower().split()) in (match[0].lower(), match[1].lower()):
            return Heading(ours, units)
    return Heading(f"other {name}" if name in names else name, units, stand_in)


def find_columns(
    headings: list[str], names: Mapping[str, str], extras: Collection[str]
) -> dict[str, tuple[int, str | None]]:
    """Find the index and units of each of our columns, of the parts of a time, and of the `extras`."""
    meanings = [meaning(heading, names) for heading in headings]
    found: dict[str, tuple[int, str | None]] = {}
    for name in (*COLUMNS, *TIME_PARTS):
        places = [index for index, one in enumerate(meanings) if one.name == name]
        sure = [index for index in places if not meanings[index].stand_in]
        if len(sure) > 1 and name in COLUMNS:
            raise InputError(
                f"two columns mean '{name}': '{headings[sure[0]]}' and '{headings[sure[1]]}'. Rename or remove one, "
                f'or choose with names = {{ {name} = "{headings[sure[0]]}" }}.'
            )
        if places:  # of a time in UTC and a local one, the former
            index = min(sure or places, key=lambda index: meanings[index].units not in ("UTC", "GMT"))
            found[name] = index, meanings[index].units
    for extra in (extra for extra in extras if extra not in COLUMNS):
        places = [index for index, one in enumerate(meanings) if one.name == meaning(extra, {}).name]
        if len(places) > 1:
            raise InputError(f"two columns mean '{extra}'; rename or remove one")
        if places:
            found[extra] = places[0], meanings[places[0]].units
    if ours := min(set(names) - set(found), default=None):
        raise InputError(f"names.{ours}: there is no column '{names[ours]}'. {suggest(names[ours], headings)}")
    return found
