"""Converts between UTC and local clocks, which skip an hour in spring and repeat one in autumn."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from explicit_aladin.base.names import suggestion
from explicit_aladin.series.timestamps import DAY, Fault, Seconds, utc_offset
from mpqp.base.errors import InputError

_EPOCH = datetime(1970, 1, 1)


def find_zone(name: str) -> tzinfo:
    """Return the zone with an IANA name such as "Europe/Berlin", or a fixed one such as "UTC+1"."""
    offset = utc_offset(name)
    if offset is not None and abs(offset) < DAY:
        return timezone(timedelta(seconds=offset))
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        known = sorted(available_timezones())
        city = [zone for zone in known if zone.lower().endswith("/" + name.lower())]
        hint = suggestion(city[0] if city else name, known, listed=0)
        example = '; write one such as "Europe/Berlin" or "UTC+1"'
        raise InputError(f"there is no time zone '{name}'{hint or example}") from None


def spell(second: float, zone: tzinfo | None) -> str:
    """Write a time for a message, on the zone's clock."""
    moment = _EPOCH.replace(tzinfo=UTC) + timedelta(seconds=float(second))
    return f"{moment.astimezone(zone or UTC):%Y-%m-%d %H:%M:%S}".removesuffix(":00")


def to_local(seconds: Seconds, zone: tzinfo | None) -> Seconds:
    """Return what the zone's clock shows at the given UTC times."""
    return seconds + _offsets(
        seconds, lambda time: time.replace(tzinfo=UTC).astimezone(zone or UTC)
    )


def to_utc(wall: Seconds, zone: tzinfo, fault: Fault) -> Seconds:
    """Return the UTC times of a file's rows. Their order tells the two repeated hours apart."""
    seconds = wall - _offsets(wall, lambda time: time.replace(tzinfo=zone))
    late = wall - _offsets(wall, lambda time: time.replace(tzinfo=zone, fold=1))
    for row in np.flatnonzero(late < seconds)[:1].tolist():
        raise fault(
            row,
            f"{spell(wall[row], None)} does not exist in {zone}, as the clocks went forward. If "
            'the file ignores clock changes, give it a fixed `timezone` such as "UTC+1"',
        )
    twice = seconds != late
    rows_at: dict[int, list[int]] = {}
    for row in np.flatnonzero(twice).tolist():
        rows_at.setdefault(int(wall[row]), []).append(row)
    for rows in rows_at.values():
        if len(rows) == 2:
            night = np.abs(wall - wall[rows[0]]) < DAY / 4
            steps = np.diff(wall[night & ~twice])
            if not ((steps >= 0).all() or (steps <= 0).all()):
                raise fault(
                    rows[1],
                    f"{spell(wall[rows[1]], None)} came twice as the clocks went back, and the "
                    "rows are out of order, so either may be first: sort them or add UTC offsets",
                )
            second = rows[1] if (steps >= 0).all() else rows[0]
            seconds[second] = late[second]
    return seconds


def _offsets(seconds: Seconds, in_zone: Callable[[datetime], datetime]) -> Seconds:
    """Return the UTC offset of each time. It is looked up one by one only on a day that has two."""

    def look_up(moments: Seconds) -> Seconds:
        times = (in_zone(_EPOCH + timedelta(seconds=second)) for second in moments.tolist())
        return np.array([(time.utcoffset() or timedelta()).total_seconds() for time in times], int)

    days, day_of = np.unique(seconds // DAY, return_inverse=True)
    morning, night = look_up(days * DAY), look_up((days + 1) * DAY)
    offsets, changing = morning[day_of], (morning != night)[day_of]
    offsets[changing] = look_up(seconds[changing])
    return offsets
