"""Time zones, and UTC from the times that clocks in them show."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np

from chemda.arrays import Times
from chemda.errors import InputError
from chemda.io.timestamps import ParsedTimes, offset_of
from chemda.notes import Notes

Zone = ZoneInfo | timezone
_TRANSLATED = {"MEZ": "CET", "MESZ": "CEST"}


def zone_named(name: str) -> Zone:
    """Return the time zone of a place or an offset.

    An abbreviation is refused: many have several meanings, and none says whether the clocks change in summer.
    """
    if (minutes := offset_of(name)) is not None:
        return timezone(timedelta(minutes=minutes))
    if re.fullmatch(r"[A-Za-z_]{1,20}(/[-+\w]{1,40}){1,2}", name):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(name)
    raise InputError(
        f'time_zone = \'{name:.60}\' is not known. Give a place such as "Europe/Berlin" or "America/Denver" for '
        'clocks with daylight saving, or an offset such as "+01:00" for clocks without.'
    )


def zone_in(text: str) -> Zone | None:
    """Find a time zone that a heading or a cell names among other words."""
    for word in re.findall(r"(?:UTC|GMT) ?[-+] ?[\d:]+|[^\s,;]+", text[:200], re.IGNORECASE):
        with suppress(InputError):
            return zone_named(word)
    return None


def to_utc(
    stamps: ParsedTimes, zones: Sequence[Zone | None], series: Sequence[Hashable], label: str, notes: Notes
) -> Times:
    """Convert the times that clocks show to UTC.

    Times that carry an offset keep it. `series` tells one site's rows from another's, and `label` names the file.
    """
    times, repeated = stamps.times.copy(), dict[tuple[Hashable, object], list[tuple[int, datetime, timedelta]]]()
    abbreviations = set(stamps.abbreviations.values())
    for row in np.flatnonzero(stamps.unzoned).tolist() if abbreviations or any(zones) else ():
        zone, written, place = zones[row], stamps.abbreviations.get(row), stamps.place(row)
        if zone is None:
            if written:
                raise InputError(
                    f"{place} has the zone '{written}', and such abbreviations have several meanings. Set time_zone to "
                    'a place such as "Europe/Berlin", or to an offset such as "+01:00".'
                )
            continue
        clock = stamps.times[row].astype("M8[us]").item()
        readings = [clock.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
        if written and (isinstance(zone, ZoneInfo) or len(abbreviations) > 1):
            readings = [one for one in readings if one.tzname() == _TRANSLATED.get(written, written)]
            if not readings:
                raise InputError(
                    f"{place} is not in the time that {zone} kept then. Set time_zone to the place whose clocks these "
                    'are, or to an offset such as "+01:00" if they never change.'
                )
        first, last = (one.utcoffset() or timedelta() for one in (readings[0], readings[-1]))
        if first < last:
            raise InputError(
                f"{place} is in the hour that {zone} skips in spring. If these clocks keep standard time all year, set "
                'time_zone to its offset, such as "+01:00".'
            )
        times[row] -= np.timedelta64(first)
        if first > last:
            repeated.setdefault((series[row], clock.date()), []).append((row, clock, first - last))
    members: dict[Hashable, list[int]] = {}
    for row in np.flatnonzero(~np.isnat(times)).tolist() if repeated else ():
        members.setdefault(series[row], []).append(row)
    for (key, _), rows in repeated.items():
        turns = [at for at in range(1, len(rows)) if rows[at][1] <= rows[at - 1][1]]
        own = stamps.times[members[key]]
        near = own[np.abs(own - stamps.times[rows[0][0]]) < np.timedelta64(2, "D")]  # must rise, but for that one turn
        if len(turns) != 1 or np.sum(np.diff(near) <= np.timedelta64(0)) != 1 or near[-1] <= near[0]:
            raise InputError(
                f"{stamps.place(rows[0][0])} is in the hour that comes twice as daylight saving "
                "ends. Add its offset, such as +02:00, or set time_zone to an offset if these clocks never change."
            )
        for row, _, shift in rows[turns[0] :]:
            times[row] += np.timedelta64(shift)
    if repeated:
        notes.assume(
            f"In {label}, the hour that comes twice as daylight saving ends was read in the order of the rows."
        )
    return times
