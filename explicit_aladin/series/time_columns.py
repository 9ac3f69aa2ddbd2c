"""Puts the columns that hold a table's time together, and reads them."""

import re
from datetime import date, datetime, tzinfo

import numpy as np

from explicit_aladin.base.units import split_unit
from explicit_aladin.series import stated, timestamps
from explicit_aladin.series.layout import Layout
from explicit_aladin.series.options import Options
from explicit_aladin.series.table import Table
from explicit_aladin.series.timestamps import Stamps, Texts
from mpqp.base.errors import InputError

# An elapsed time counts from the start of this year where nothing depends on its origin.
_ANY_YEAR = 2000
# An elapsed time with no unit is in seconds if its rows are this far apart: nobody logs a building
# every five hours.
_LEAST_SECONDS = 300


def read_times(
    table: Table,
    layout: Layout,
    options: Options,
    start: datetime | None,
    epoch: date,
    zone: tzinfo | None,
) -> Stamps:
    """Read the columns of the time as they are written. `start` is that of a scenario's run."""
    fault, form = table.place.fault, options.time_format
    columns = {role: table.text(k) for k, role in layout.times.items()}
    if "number" in columns:
        unit = timestamps.elapsed_unit(form or split_unit(layout.time_header)[1] or "")
        numbers = timestamps.numbers(columns["number"], fault)
        if not form and (read := timestamps.serials(numbers, epoch, unit, fault)):
            return read
        if unit is None and np.median(np.abs(np.diff(numbers))) < _LEAST_SECONDS:
            raise InputError(
                f"{table.place.source}: '{layout.time_header}' holds no timestamps. If it is an "
                'elapsed time, set `time_format` to "seconds", "minutes", "hours" or "days"'
            )
        if start and not options.origin:
            raise InputError(
                f"{table.place.source}: '{layout.time_header}' is an elapsed time: set `origin` "
                "to the date and time from which it counts"
            )
        origin = options.origin or datetime(_ANY_YEAR, 1, 1)
        # Elapsed time takes no notice of clock changes.
        origin = origin.replace(tzinfo=origin.tzinfo or zone)
        return timestamps.elapsed(numbers * (unit or 1), origin, fault)
    order = options.date_order
    if "stamp" in columns:
        text, *more = (table.text(k) for k, role in layout.times.items() if role == "stamp")
        if len(columns) > 1:
            text = timestamps.each(text, lambda cell: timestamps.MIDNIGHT.sub("", cell))
        text = sum((" " + column for column in more), text)
    else:
        year = _whole(columns["year"]) + "-" if "year" in columns else ""
        text, order = year + _whole(columns["month"]) + "-" + _whole(columns["day"]), "month-first"
    if "clock" in columns:
        text = text + " " + columns["clock"]
    elif "hour" in columns:
        minute, second = (
            _whole(columns[p]) if p in columns else "00" for p in ("minute", "second")
        )
        text = text + " " + _whole(columns["hour"]) + ":" + minute + ":" + second
    elif "month" in columns:
        text = text + " 00:00"
    for k, header in enumerate(table.headers):
        if stated.names_zone(header) and not form and _lacks_zone(text[0], table.text(k)):
            text = text + " " + table.text(k)
    if form:
        read = timestamps.formatted(text, form, fault)
    else:
        read = timestamps.parsed(text, order, lambda name: stated.offset_of(name, zone), fault)
    return timestamps.in_year(read, options.year, start, fault)


def _lacks_zone(stamp: str, names: Texts) -> bool:
    """Tell whether a column of names such as EST and EDT can end times such as this one."""
    return set(names) <= timestamps.ZONES.keys() and bool(
        re.search(r"[ T]\d\d?:[\d:.]+( ?[AP]M)?$", stamp)
    )


def _whole(cells: Texts) -> Texts:
    """Write 7, 7.0 and the interval 7 - 8 as 07."""
    return timestamps.each(
        cells, lambda cell: re.sub(r"\.0*(e0)?$| ?[-–] ?\d+$", "", cell).zfill(2)
    )
