"""The one reader of time series: from CSV, xlsx and EPW files, and from DataFrames."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pydantic import ValidationError

from explicit_aladin.base import max_sizes
from explicit_aladin.base.advice import option
from explicit_aladin.base.errors import FileError
from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.base.units import split_header
from explicit_aladin.series import clocks, epw, numerals, rows, text
from explicit_aladin.series.column import Column
from explicit_aladin.series.options import Options, listed
from explicit_aladin.series.series import Series
from explicit_aladin.series.table import Table, from_rows, from_text
from explicit_aladin.series.timing import Setting, Timing, time_rows
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path

Source: TypeAlias = "PathLike | pd.DataFrame"
Columns: TypeAlias = Iterator[Column]


def read_series(sources: "Source | Sequence[Source]", **options: Any) -> Series:
    """Read files whose kind, encoding, delimiter and header are found from their content.

    The `Options` settle what a file leaves open. docs/time-series.md describes them.
    """
    given = {key: value for key, value in options.items() if value is not None}
    for key in given.keys() - Options.model_fields.keys():
        raise InputError(f"there is no option '{key}'{suggestion(key, Options.model_fields)}")
    try:
        return read_sources(listed(sources), Options(**given), None)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        cause = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
        name = option(str(error["loc"][0]))
        raise InputError(f"{name} {cause}, not {error['input']!r}") from None


def read_sources(
    sources: Sequence[Source], options: Options, setting: Setting | None, label: str = "DataFrame"
) -> Series:
    """Read the sources of one series, of which a DataFrame is called `label` in messages."""
    if not sources:
        raise InputError("name at least one file")
    columns: list[Column] = []
    names, guessed, shared = [], False, len(sources) > 1
    for source in sources:
        own = options
        if isinstance(source, pd.DataFrame):
            own = options.model_copy(update={"decimal": None, "encoding": "utf-8"})
            path, data = Path(label), _as_csv(source, options).encode(errors="replace")
        else:
            data = text.read_bytes(path := as_path("path", source), max_sizes.TABLE_MEGABYTES)
        names.append(str(path))
        if rows.is_workbook(path, data):
            title, lines, epoch = rows.sheet_rows(path, data, options.sheet)
            found = from_rows(f"{path}, sheet '{title}'", "row", lines, options)
            columns += _columns(replace(found, epoch=epoch), options, setting, shared)
            continue
        content, was_guessed = text.decode(path, data, own.encoding)
        guessed |= was_guessed
        if path.suffix.lower() == ".epw" or epw.is_epw(content):
            columns += _weather(path, content, options, setting)
        else:
            columns += _columns(from_text(path, content, own), own, setting, shared)
    source = " and ".join(dict.fromkeys(c.table.place.source for c in columns) or names)
    timezones = [column.timing.timezone for column in columns]
    offsets = {column.timing.offsets for column in columns if column.timing.timezone is None}
    if len(offsets) + any(timezones) > 1:
        if not setting and all(offsets) and not options.timezone:
            in_utc = options.model_copy(update={"timezone": "UTC"})
            return read_sources(sources, in_utc, None, label)
        cure = f"Set {option('timezone')} for those that state none"
        raise FileError(f"{source}: not all state the same clock. {cure}")
    series = Series(source, columns, next(iter(timezones), None), guessed)
    headers = [header for table in {column.table for column in columns} for header in table.headers]
    for key in options.where:
        if fold(key) not in map(fold, headers):
            raise FileError(f"{source} has no column '{key}'{suggestion(key, headers)}")
    for key in (*options.units, *options.rated):
        if not any(column.is_meant(key) for column in columns):
            raise FileError(f"{source} has no column '{key}'{suggestion(key, series.names)}")
    return series


def _as_csv(frame: pd.DataFrame, options: Options) -> str:
    """Write a DataFrame as a file would hold it, so that both are read in the same way."""
    frame = frame.set_axis([" ".join(map(str, listed(name))) for name in frame.columns], axis=1)
    index = frame.index
    if isinstance(index, pd.PeriodIndex):
        frame = frame.set_axis(index.to_timestamp())
    elif isinstance(index, pd.TimedeltaIndex):
        frame = frame.set_axis(pd.Index(index.total_seconds(), name="time [s]"))
    counts_rows = index.dtype.kind in "iu" and index.names == [None]
    missing = "NA" if options.row_minutes else ""
    return str(frame.to_csv(index=not counts_rows, lineterminator="\n", na_rep=missing))


def _columns(whole: Table, options: Options, setting: Setting | None, shared: bool) -> Columns:
    layout = whole.layout
    if options.row_minutes and layout.times and not shared:
        raise whole.place.error(f"it has timestamps, so leave out {option('row_minutes')}")
    picked = set(map(fold, options.where))
    for label, table in whole.selected(options.where):
        if label and len(table.place.numbers) < 2:
            continue
        timing = time_rows(table, options, setting, shared)
        named = [k for k, header in enumerate(table.headers) if header and k not in layout.times]
        if label:
            named = [k for k in named if fold(table.headers[k]) not in picked]
            named = [k for k in named if any(map(numerals.is_value, table.text(k)))]
        for k in named:
            header = table.headers[k]
            if label:
                unit = split_header(header)[1]
                with_unit = f"{label} [{unit}]" if unit else label
                header = f"{label} {header}" if named[1:] else with_unit
            yield Column(header, table, k, timing, options, alone=len(named) == 1)


def _weather(path: Path, content: str, options: Options, setting: Setting | None) -> Columns:
    lines = epw.lines(path, content)
    hours = epw.number(str(path), lines, "the time zone")
    given = clocks.find_timezone(options.timezone) if options.timezone and not setting else None
    timezone, start = setting or (given, None)
    year = options.year or (start.year if start else None)
    table, ends = epw.read_weather(str(path), lines, year)
    seconds, clock = ends - round(3600 * hours if timezone else 0), f"standard time, UTC{hours:+g}"
    for k, (header, (_, mark, stamps)) in enumerate(epw.COLUMNS.items()):
        timing = Timing(seconds, np.arange(len(seconds)), timezone, stamps, clock)
        yield Column(header, table, k, timing, options, missing_from=mark)
