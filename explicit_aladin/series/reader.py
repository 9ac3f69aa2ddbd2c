"""The one reader of tables: time series from CSV, xlsx and EPW files."""

from collections.abc import Mapping
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.base import max_sizes
from explicit_aladin.series import clocks, epw, resampling, rows, text
from explicit_aladin.series.cells import Cells, Place, find_table
from explicit_aladin.series.columns import Series
from explicit_aladin.series.timestamps import DATE_ORDERS, DAY, Seconds, parse_stamps
from mpqp.base import checks
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
CHOICES = {"date_order": DATE_ORDERS, "decimal": (".", ","), "stamps": resampling.STAMPS}


def read_series(
    path: PathLike,
    *,
    timezone: str | None = None,
    sheet: str | None = None,
    time_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    stamps: str | None = None,
    max_gap_minutes: float | None = None,
    year: int | None = None,
    units: Mapping[str, str] | None = None,
) -> Series:
    """Read a file whose kind, encoding, delimiter and header are found from its content.

    The options settle what a file leaves open. docs/time-series.md describes them.
    """
    for key, value in (("date_order", date_order), ("decimal", decimal), ("stamps", stamps)):
        if value is not None and value not in CHOICES[key]:
            raise InputError(f"{key} must be one of {CHOICES[key]}, not {value!r}")
    if max_gap_minutes is not None:
        checks.positive("max_gap_minutes", max_gap_minutes)
    if year is not None:
        checks.count("year", year, 1900, 2200)
    source, zone = as_path("path", path), clocks.find_zone(timezone) if timezone else None
    data = text.read_bytes(source, max_sizes.TABLE_MEGABYTES)
    delimiter, guessed, weather = None, False, None
    if data.startswith(_OLD_OFFICE) or source.suffix.lower() in (".ods", ".numbers"):
        raise InputError(f"{source}: save it as .xlsx without a password, or as CSV")
    if data.startswith(_ZIP):
        title, lines = rows.sheet_rows(source, data, sheet)
        cells = find_table(f"{source}, sheet '{title}'", "row", lines, time_column)
    else:
        content, guessed = text.decode(source, data, encoding)
        location = epw.LOCATION.search(content[:2000])
        if source.suffix.lower() == ".epw" or (location and "DATA PERIODS" in content[:20_000]):
            delimiter = epw.delimiter(content)
            weather = epw.read_weather(
                str(source), rows.text_rows(source, content, delimiter), year
            )
            cells = Cells(weather.place, "", (), list(epw.COLUMNS), weather.columns)
        else:
            delimiter = rows.find_delimiter(content)
            lines = rows.text_rows(source, content, delimiter)
            cells = find_table(str(source), "line", lines, time_column)
    stated: frozenset[int] = frozenset()
    if weather:
        seconds = weather.seconds - (weather.utc_offset if zone else 0)
        meanings = [meaning for _, _, meaning in epw.COLUMNS.values()]
    else:
        seconds, stated = _seconds(cells, date_order, zone)
        meanings = [stamps or "start"] * len(cells.headers)
    order = _in_order(seconds, cells.place, zone)
    return Series(
        cells=cells,
        seconds=seconds[order],
        order=order,
        zone=zone,
        utc_offsets=stated,
        stamps=meanings,
        missing_marks=[mark for _, mark, _ in epw.COLUMNS.values()] if weather else None,
        delimiter=delimiter,
        decimal=decimal,
        max_gap_minutes=max_gap_minutes,
        guessed_encoding=guessed,
        units=units or {},
    )


def _seconds(
    cells: Cells, date_order: str | None, zone: tzinfo | None
) -> tuple[Seconds, frozenset[int]]:
    """Return the time of each row, and the UTC offsets that the file states."""
    wall, offsets = parse_stamps(cells.stamps, cells.time_header, date_order, cells.place.fault)
    if offsets is None:
        return clocks.to_utc(wall, zone, cells.place.fault) if zone else wall, frozenset()
    utc = wall - offsets
    return utc if zone else utc + offsets[utc.argmin()], frozenset(offsets.tolist())


def _in_order(seconds: Seconds, place: Place, zone: tzinfo | None) -> NDArray[np.intp]:
    """Return the rows by time, and refuse a time that comes twice."""
    if len(seconds) < 2:
        raise InputError(f"{place.source}: a series needs at least two rows")
    order = np.argsort(seconds, kind="stable")
    for at in np.flatnonzero(np.diff(seconds[order]) == 0)[:1]:
        earlier, later = order[at : at + 2]
        fix = "remove one" if zone else "remove one, or set `timezone` if the clocks went back"
        if len(np.unique(clocks.to_local(seconds, zone) % DAY)) == 1:
            fix = "remove one, or give each row its time of day, written as 14:00"
        time = clocks.spell(seconds[later], zone)
        raise place.fault(later, f"the time {time} is also in {place.row(earlier)}: {fix}")
    return order
