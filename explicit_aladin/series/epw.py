"""Reads the weather of an EnergyPlus EPW file."""

import calendar
import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from explicit_aladin.series.rows import Row
from explicit_aladin.series.table import Place
from explicit_aladin.series.timestamps import DAY, Seconds
from mpqp.base.errors import InputError

# Each column's field, the value that marks it as missing, and what its timestamp means: radiation
# is summed over the interval that ends there, and the rest is measured at that instant.
COLUMNS = {
    "dry_bulb [°C]": (6, 99.9, "instant"),
    "dew_point [°C]": (7, 99.9, "instant"),
    "relative_humidity [%]": (8, 999, "instant"),
    "pressure [Pa]": (9, 999_999, "instant"),
    "global_horizontal [W/m²]": (13, 9999, "end"),
    "direct_normal [W/m²]": (14, 9999, "end"),
    "diffuse_horizontal [W/m²]": (15, 9999, "end"),
    "wind_speed [m/s]": (21, 999, "instant"),
}
_LOCATION = re.compile(r'^"?LOCATION"? *([,;\t])', re.MULTILINE | re.IGNORECASE)
_FIELDS = 22


@dataclass(frozen=True)
class Records:
    """The records of an EPW file, laid out on the calendar."""

    place: Place
    seconds: Seconds  # the end of each record, in local standard time
    utc_offset: int
    columns: list[list[str]]


def is_epw(content: str) -> bool:
    return bool(_LOCATION.search(content[:2000])) and "DATA PERIODS" in content[:20_000]


def delimiter(content: str) -> str:
    """Return what separates the fields, which a spreadsheet may have changed."""
    found = _LOCATION.search(content[:2000])
    return found[1] if found else ","


def location(source: str, rows: list[Row]) -> tuple[float, float, float]:
    """Return the latitude and the longitude in degrees, and the hours ahead of UTC."""
    header = _header(rows)
    return (
        _header_number(source, header, "LOCATION", 6, "the latitude", -90, 90),
        _header_number(source, header, "LOCATION", 7, "the longitude", -180, 180),
        _header_number(source, header, "LOCATION", 8, "the time zone", -12, 14),
    )


def read_weather(source: str, rows: list[Row], year: int | None) -> Records:
    """Date the records in `year` and the years on both sides of it, or else in their own years."""
    header = _header(rows)
    offset = _header_number(source, header, "LOCATION", 8, "the time zone", -12, 14)
    per_hour = int(_header_number(source, header, "DATA PERIODS", 2, "records per hour", 1, 60))
    body = [row for row in rows if row[0] > header["DATA PERIODS"][0]]
    place = Place(source, "line", np.array([line for line, _ in body]))
    if len(body) < 2:
        raise InputError(f"{source}: it has no weather records")
    days: dict[date, list[tuple[int, int]]] = {}
    hours: dict[tuple[int, ...], list[int]] = {}
    for index, (_, cells) in enumerate(body):
        if len(cells) < _FIELDS:
            raise place.fault(index, f"it has {len(cells)} fields, and a record has 35")
        try:
            own_year, month, day, hour, minute = map(int, cells[:5])
            if not (1 <= hour <= 24 and 0 <= minute <= 60 and 0 < own_year <= 2200):
                raise ValueError
            # Hourly files write 0 or 60 for the same minute.
            end = 3600 * hour if per_hour == 1 else 3600 * (hour - 1) + 60 * (minute or 60)
            hours.setdefault((own_year, month, day, hour), []).append(index)
            days.setdefault(date(own_year, month, day), []).append((index, end))
        except ValueError:
            shown = ",".join(cells[:5])[:40]
            raise place.fault(index, f"'{shown}' is not year, month, day, hour, minute") from None
    # EnergyPlus goes by the order of an hour's records, whether they count 0 to 45 or 15 to 60.
    ends = {
        index: 3600 * (key[-1] - 1) + 3600 * (number + 1) // per_hour
        for key, indices in hours.items()
        for number, index in enumerate(indices if len(indices) == per_hour else ())
    }
    days = {day: [(i, ends.get(i, end)) for i, end in records] for day, records in days.items()}
    typical = {(day.month, day.day): records for day, records in days.items()}
    if year is not None and len(typical) == len(days):
        repeats = len(days) >= 365 or {(12, 31), (1, 1)} <= typical.keys()
        days = _lay_out(typical, range(year - 1, year + 2) if repeats else [year])
    elif (max(days) - min(days)).days > 2 * len(days):
        raise InputError(f"{source}: its months come from different years: choose one with `year`")
    epoch = date(1970, 1, 1)
    order = [index for records in days.values() for index, _ in records]
    seconds = [
        (day - epoch).days * DAY + end for day, records in days.items() for _, end in records
    ]
    return Records(
        Place(source, "line", place.numbers[order]),
        np.array(seconds, dtype=np.int64),
        round(3600 * offset),
        [[body[index][1][field] for index in order] for field, _, _ in COLUMNS.values()],
    )


def _lay_out(
    typical: dict[tuple[int, int], list[tuple[int, int]]], years: range | list[int]
) -> dict[date, list[tuple[int, int]]]:
    if (2, 28) in typical:
        typical.setdefault((2, 29), typical[2, 28])
    return {
        date(year, month, day): records
        for year in years
        for (month, day), records in typical.items()
        if (month, day) != (2, 29) or calendar.isleap(year)
    }


def _header(rows: list[Row]) -> dict[str, Row]:
    return {cells[0].upper(): (line, cells) for line, cells in rows[:20]}


def _header_number(
    source: str, header: dict[str, Row], key: str, field: int, what: str, low: int, high: int
) -> float:
    if key not in header:
        raise InputError(f"{source} is not an EPW file: it has no line that starts with {key}")
    line, cells = header[key]
    try:
        if low <= (number := float(cells[field].replace(",", "."))) <= high:
            return number
    except (IndexError, ValueError):
        pass
    raise InputError(f"{source}, line {line}: field {field + 1} must be {what}, {low} to {high}")
