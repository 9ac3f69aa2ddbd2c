"""Weekly schedules, such as { default = 16, "Mon-Fri 07:00-19:00" = 21 }."""

import re
from collections.abc import Mapping
from datetime import date

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.series.timestamps import DAY, Seconds
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_EPOCH = date(1970, 1, 1)
_HOURS = re.compile(r"(\d{1,2}):([0-5]\d) ?- ?(\d{1,2}):([0-5]\d)$")
_DATES = re.compile(r"(\d{4}-\d\d-\d\d)(?: ?\.\. ?(\d{4}-\d\d-\d\d))?")
_SEASON = re.compile(r"(\d\d-\d\d)(?: ?\.\. ?(\d\d-\d\d))?")


def schedule(default: float, periods: Mapping[str, float], local: Seconds) -> Array:
    """Return the value at each local time. Where periods overlap, the later one holds."""
    values = np.full(len(local), default)
    for period, value in periods.items():
        try:
            values[_within(period, local)] = value
        except ValueError:
            raise InputError(
                f"'{period}' is not a period such as 'Mon-Fri 07:00-19:00', 'Sat,Sun', "
                "'22:00-06:00', '2024-12-24..2024-12-26' or, in every year, '10-15..04-15'"
            ) from None
    return values


def _within(period: str, local: Seconds) -> NDArray[np.bool_]:
    days, begin, length = " ".join(period.lower().replace("–", "-").split()), 0, DAY
    if hours := _HOURS.search(days):
        days = days[: hours.start()].strip()
        begin, end = (3600 * int(hours[k]) + 60 * int(hours[k + 1]) for k in (1, 3))
        if begin >= DAY or end > DAY:
            raise ValueError
        length = (end - begin) % DAY or DAY
    # Hours that run past midnight belong to the day on which they begin.
    day, elapsed = np.divmod(local - begin, DAY)
    chosen = np.full(len(local), bool(hours and not days))
    for part in days.split(",") if days or not hours else ():
        if dates := _DATES.fullmatch(part.strip()):
            first, last = ((date.fromisoformat(d) - _EPOCH).days for d in dates.groups(dates[1]))
            if first > last:
                raise ValueError
            chosen |= (first <= day) & (day <= last)
        elif season := _SEASON.fullmatch(part.strip()):
            chosen |= _in_season(day, *season.groups(season[1]))
        else:
            ends = [_weekday(name.strip()) for name in part.split("-", 1)]
            chosen |= (day + _EPOCH.weekday() - ends[0]) % 7 <= (ends[-1] - ends[0]) % 7
    return np.asarray(chosen & (elapsed < length))


def _in_season(day: Seconds, first: str, last: str) -> NDArray[np.bool_]:
    """Days are compared as 100 × month + day, so that a season may run over New Year."""
    begin, end = (int(f"{date.fromisoformat(f'2000-{edge}'):%m%d}") for edge in (first, last))
    months = day.astype("datetime64[D]").astype("datetime64[M]")
    within = day - months.astype("datetime64[D]").astype(np.int64)
    number = 100 * (months.astype(np.int64) % 12 + 1) + within + 1
    return np.asarray((number - begin) % 1300 <= (end - begin) % 1300)


def weekly(rows: Array, local: Seconds) -> Array:
    """Return the row that holds at each local time, where the rows divide a week from Monday."""
    return np.asarray(rows[(local + _EPOCH.weekday() * DAY) % (7 * DAY) * len(rows) // (7 * DAY)])


def _weekday(name: str) -> int:
    return [len(name) > 1 and weekday.startswith(name) for weekday in _WEEKDAYS].index(True)
