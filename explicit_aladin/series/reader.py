"""The one reader of time series: from CSV, xlsx and EPW files, and from DataFrames."""

from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pydantic import ValidationError

from explicit_aladin.base import max_sizes
from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.base.units import split_header
from explicit_aladin.series import clocks, epw, rows, stated, text
from explicit_aladin.series.column import Column
from explicit_aladin.series.layout import NUMBER, Layout
from explicit_aladin.series.numerals import decimal_mark
from explicit_aladin.series.options import Options, listed
from explicit_aladin.series.series import Series
from explicit_aladin.series.table import Table, from_rows, from_text
from explicit_aladin.series.timestamps import SPREADSHEET_EPOCH
from explicit_aladin.series.timing import Setting, Timing, in_order, time_rows
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path

Source: TypeAlias = "PathLike | pd.DataFrame"

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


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
        raise InputError(f"`{error['loc'][0]}` {cause}, not {error['input']!r}") from None


def read_sources(
    sources: Sequence[Source], options: Options, setting: Setting | None, label: str = "DataFrame"
) -> Series:
    """Read the sources of one series, of which a DataFrame is called `label` in messages."""
    if not sources:
        raise InputError("name at least one file")
    columns: list[Column] = []
    names, guessed = [], False
    for source in sources:
        own = options
        if isinstance(source, pd.DataFrame):
            own = options.model_copy(update={"decimal": None, "encoding": "utf-8"})
            path, data = Path(label), as_csv(source).encode(errors="replace")
        else:
            data = text.read_bytes(path := as_path("path", source), max_sizes.TABLE_MEGABYTES)
        names.append(str(path))
        if data.startswith(_OLD_OFFICE) or path.suffix.lower() in (".ods", ".numbers"):
            raise InputError(f"{path}: save it as .xlsx without a password, or as CSV")
        if data.startswith(_ZIP):
            title, lines, epoch = rows.sheet_rows(path, data, options.sheet)
            found = from_rows(f"{path}, sheet '{title}'", "row", lines, options)
            columns += _columns(*found, options, setting, epoch, len(sources) > 1)
            continue
        content, was_guessed = text.decode(path, data, own.encoding)
        guessed |= was_guessed
        if path.suffix.lower() == ".epw" or epw.is_epw(content):
            columns += _weather(path, content, options, setting)
        else:
            table, layout = from_text(path, content, own)
            columns += _columns(table, layout, own, setting, SPREADSHEET_EPOCH, len(sources) > 1)
    source = " and ".join(dict.fromkeys(c.table.place.source for c in columns) or names)
    zones = [column.timing.zone for column in columns]
    offsets = {column.timing.offsets for column in columns if column.timing.zone is None}
    if len(offsets) + any(zones) > 1:
        if not setting and all(offsets) and not options.timezone:
            return read_sources(
                sources, options.model_copy(update={"timezone": "UTC"}), None, label
            )
        raise InputError(
            f"{source}: not all state the same clock. Set `timezone` for those that state none"
        )
    series = Series(source, columns, next(iter(zones), None), guessed)
    headers = [header for table in {column.table for column in columns} for header in table.headers]
    for key in options.where:
        if fold(key) not in map(fold, headers):
            raise InputError(f"{source} has no column '{key}'{suggestion(key, headers)}")
    for key in (*options.units, *options.rated):
        if not any(column.is_meant(key) for column in columns):
            raise InputError(f"{source} has no column '{key}'{suggestion(key, series.names)}")
    return series


def as_csv(frame: pd.DataFrame) -> str:
    """Write a DataFrame as a file would hold it, so that both are read in the same way."""
    frame = frame.set_axis([" ".join(map(str, listed(name))) for name in frame.columns], axis=1)
    index = frame.index
    if isinstance(index, pd.PeriodIndex):
        frame = frame.set_axis(index.to_timestamp())
    elif isinstance(index, pd.TimedeltaIndex):
        frame = frame.set_axis(pd.Index(index.total_seconds(), name="time [s]"))
    counts_rows = index.dtype.kind in "iu" and index.names == [None]
    return str(frame.to_csv(index=not counts_rows, lineterminator="\n"))


def _columns(
    whole: Table,
    layout: Layout,
    options: Options,
    setting: Setting | None,
    epoch: date,
    shared: bool,
) -> Iterator[Column]:
    facts = stated.facts(layout.preamble)
    picked = set(map(fold, options.where))
    for label, table in whole.selected(options.where):
        if label and len(table.place.numbers) < 2:
            continue
        timing = time_rows(table, layout, options, setting, epoch, shared)
        named = [k for k, header in enumerate(table.headers) if header and k not in layout.times]
        if label:
            named = [
                k for k in named if fold(table.headers[k]) not in picked and _has_values(table, k)
            ]
        for k in named:
            header = table.headers[k]
            if label:
                unit = split_header(header)[1]
                header = (
                    f"{label} {header}" if named[1:] else f"{label} [{unit}]" if unit else label
                )
            yield Column(
                header=header,
                table=table,
                index=k,
                timing=timing,
                stamps=timing.stamps,
                options=options,
                beside=_units_beside(table, k, facts, alone=len(named) == 1),
            )


def _has_values(table: Table, column: int) -> bool:
    cells = table.cells[column]
    if cells.dtype != object:
        return not np.isnan(cells).all()
    return any(NUMBER.fullmatch(cell) or cell.lower() in ("on", "off") for cell in cells)


def _units_beside(table: Table, column: int, facts: dict[str, str], alone: bool) -> tuple[str, ...]:
    """Return the units in another column, by its name or place, or else above the header."""
    name, owners = fold(table.headers[column]), list(map(stated.unit_of, table.headers))
    own = [k for k, owner in enumerate(owners) if owner == name]
    general = [
        k
        for k, owner in enumerate(owners)
        if owner == "" and k != column and table.cells[k].dtype == object
    ]
    for k in (own or [k for k in general if k > column] or general)[:1]:
        units = pd.unique(table.text(k)).tolist()
        if found := [unit for unit in units if unit not in ("", "-") and not stated.is_label(unit)]:
            return tuple(found)
    above = {stated.unit_of(key): unit for key, unit in facts.items() if not stated.is_label(unit)}
    unit = above.get(name) or stated.legend_unit(table.headers[column], table.legend, alone)
    return tuple(filter(None, [unit or above.get("")]))


def _weather(
    path: Path, content: str, options: Options, setting: Setting | None
) -> Iterator[Column]:
    delimiter, year = epw.delimiter(content), options.year or (setting and setting.start.year)
    records = epw.read_weather(str(path), rows.text_rows(path, content, delimiter), year or None)
    if setting:
        zone = setting.zone
    else:
        zone = clocks.find_zone(options.timezone) if options.timezone else None
    seconds = records.seconds - (records.utc_offset if zone else 0)
    clock = f"standard time, UTC{records.utc_offset / 3600:+g}"
    timing = in_order(records.place, Timing(seconds, np.arange(len(seconds)), zone, "end", clock))
    cells = [np.array(column, object) for column in records.columns]
    table = Table(records.place, list(epw.COLUMNS), cells, delimiter, decimal_mark(cells))
    for k, (header, (_, mark, stamps)) in enumerate(epw.COLUMNS.items()):
        yield Column(
            header=header,
            table=table,
            index=k,
            timing=timing,
            stamps=stamps,
            options=options,
            missing_from=mark,
        )
