"""Gives each row of a table its moment, on the clock that the file states or the user names."""

import re
from dataclasses import dataclass, replace
from datetime import date, datetime, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from explicit_aladin.base.names import fold
from explicit_aladin.base.units import split_unit
from explicit_aladin.series import clocks, stated, timestamps
from explicit_aladin.series.layout import NUMBER, TIME_HEADER, Layout
from explicit_aladin.series.options import Options
from explicit_aladin.series.table import Place, Table
from explicit_aladin.series.timestamps import DAY, Seconds, Stamps, Texts
from mpqp.base.errors import InputError

# An elapsed time counts from the start of this year where nothing depends on its origin.
_ANY_YEAR = 2000
# An elapsed time with no unit is in seconds if its rows are this far apart: nobody logs a building
# every five hours.
_LEAST_SECONDS = 300
_IDENTIFIES = re.compile(
    r".*(id|entity|sensor|name|tag|point|zone|area|node|location|meter|device|variable|parameter"
    r"|channel|series|metric|station|region|type|sequence)"
)
# The share of a label's rows that follow a row with another label, from which two series are mixed.
_MIXED = 0.7


class Setting(NamedTuple):
    """A scenario's zone and start, which settle what its files leave open."""

    zone: tzinfo | None
    start: datetime


@dataclass(frozen=True, eq=False)
class Timing:
    """The rows of a table in the order of time.

    Attributes:
        seconds: In UTC if there is a `zone`, and otherwise as the file has them.
        rows: The table's row for each of `seconds`.
        offsets: Those that the file states, if they are fixed or in its stamps.
        clock: The clock in words, and who says so. `region` is a stated zone with summer time.
    """

    seconds: Seconds
    rows: NDArray[np.intp]
    zone: tzinfo | None
    stamps: str
    clock: str
    offsets: frozenset[int] = frozenset()
    region: tzinfo | None = None


def time_rows(
    table: Table, layout: Layout, options: Options, setting: Setting | None, epoch: date
) -> Timing:
    """`epoch` is the day from which a spreadsheet counts."""
    place, given = table.place, clocks.find_zone(options.timezone) if options.timezone else None
    zone = setting.zone if setting else given
    read = _read(table, layout, options, setting, epoch, given or zone)
    wall, within = read.days * DAY + read.within, read.within
    counted_from_one = within.max() >= DAY and within.min() > 0
    stamps = options.stamps or (
        "end" if counted_from_one or stated.ends_interval(layout.time_header) else "start"
    )
    known, rows = ~np.isnan(read.offsets), np.arange(len(wall))
    offsets = np.nan_to_num(read.offsets).astype(np.int64)
    distinct = frozenset(pd.unique(offsets[known]).tolist())
    if known.all():
        seconds = wall - offsets + (0 if zone else offsets[(wall - offsets).argmin()])
        return _ordered(table, Timing(seconds, rows, zone, stamps, "as each time states", distinct))

    others = [name for name in layout.headers if not TIME_HEADER.search(name)]
    above = layout.above[: -layout.header_rows]
    # A header that names UTC is as binding as an offset in the times.
    binding = re.search(r"(?<![a-z])(utc|gmt)(?![a-z/])", layout.time_header.lower())
    said = (
        stated.clock(layout.time_header, others, above, given or zone)
        if binding or not given
        else None
    )
    said = said if said and (said.zones or not given) else None
    if said and said.zones and not setting:
        zone = zone or said.zones[0]
    if zone is None:
        if known.any():
            raise place.fault(
                int(known.argmin()), "it has no UTC offset, while other times have one"
            )
        if (late := within > DAY).any():
            raise place.fault(int(late.argmax()), f"{clocks.HOUR_25}: for that, set `timezone`")
        own = said.zones[0] if said and said.zones else None
        fixed = own.utcoffset(None) if own else None
        distinct = frozenset([] if fixed is None else [round(fixed.total_seconds())])
        clock = "as written" + (f", which is {said.words}" if said else "")
        return _ordered(
            table, Timing(wall, rows, None, stamps, clock, distinct, None if distinct else own)
        )

    if (
        known.any()
        and not said
        and not clocks.near_change(wall[known] - offsets[known], given or zone).all()
    ):
        raise place.fault(int(known.argmin()), "it has no UTC offset, while other times have one")
    choices = said.zones if said else (given or zone,)
    if read.typical and not said and not given:
        # Simulations of a typical year keep to standard time, but a logger might not.
        choices = zone, stated.standard_time(zone)
    if not choices:
        raise InputError(
            f"{place.source} states the clock '{said and said.words}': name it with `timezone`"
        )
    own, seconds, rows = _on_one_of(choices, table, layout, read, stamps == "end", said, zone)
    source = f"the file says {said.words}" if said else "as given" if given else "the scenario's"
    return _ordered(table, Timing(seconds, rows, zone, stamps, f"{own} ({source})"))


def _on_one_of(
    choices: tuple[tzinfo, ...],
    table: Table,
    layout: Layout,
    read: Stamps,
    ends: bool,
    said: stated.Clock | None,
    local: tzinfo,
) -> tuple[tzinfo, Seconds, NDArray[np.intp]]:
    """Return the zone that the rows fit best, their times in UTC, and which rows have one."""
    found, refusals = [], []
    for zone in choices:
        for seconds, skipped in clocks.readings(read, zone, ends, table.place.fault):
            # Some files keep an empty row for the hour that spring skips.
            filled = [
                row for row in np.flatnonzero(skipped).tolist() if _has_number(table, layout, row)
            ]
            if filled:
                refusals.append(_no_such_time(table.place, read, filled[0], zone, said))
                continue
            gaps = np.diff(np.sort(seconds[~skipped]))
            flaws = int(np.count_nonzero(gaps != np.median(gaps))) + len(gaps) * (gaps == 0).sum()
            found.append((flaws, zone, seconds[~skipped], np.flatnonzero(~skipped)))
    if not found:
        raise refusals[0]
    flaws, zone, seconds, rows = min(found, key=lambda reading: reading[0])
    for other in found:
        if other[0] == flaws and other[1] != zone and not np.array_equal(other[2], seconds):
            # In Europe, CET is the usual name of the local clock in summer too.
            if (
                said
                and said.words.upper() == "CET"
                and (clocks.to_local(seconds, local) == clocks.to_local(seconds, zone)).all()
            ):
                break
            cause = f"'{said.words}' may" if said else "dates without a year may"
            raise InputError(
                f"{table.place.source}: {cause} mean standard time all year, or the clock with "
                f'summer time. Set its `timezone` to "{choices[-1]}" or to "{choices[0]}"'
            )
    return zone, seconds, rows


def _has_number(table: Table, layout: Layout, row: int) -> bool:
    return any(NUMBER.fullmatch(c) for k, c in enumerate(table.row(row)) if k not in layout.times)


def _no_such_time(
    place: Place, read: Stamps, row: int, zone: tzinfo, said: stated.Clock | None
) -> InputError:
    wall = read.days * DAY + read.within
    cause = f"{clocks.spell(wall[row], None)} does not exist in {zone}, as the clocks went forward"
    if said or len(np.unique(wall)) < len(wall):
        return place.fault(row, f"{cause}. The file follows summer time, so remove the row")
    return place.fault(
        row,
        f"{cause}. If the file follows summer time, remove the row. Only if it keeps to standard "
        f'time all year, set its `timezone` to "{stated.standard_time(zone)}"',
    )


def _read(
    table: Table,
    layout: Layout,
    options: Options,
    setting: Setting | None,
    epoch: date,
    zone: tzinfo | None,
) -> Stamps:
    """Read the columns of the time as they are written."""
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
        if setting and not options.origin:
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
    if form:
        read = timestamps.formatted(text, form, fault)
    else:
        read = timestamps.parsed(text, order, lambda name: stated.offset_of(name, zone), fault)
    return timestamps.in_year(read, options.year, setting.start if setting else None, fault)


def _whole(cells: Texts) -> Texts:
    """Write 7, 7.0 and the interval 7 - 8 as 07."""
    return timestamps.each(
        cells, lambda cell: re.sub(r"\.0*(e0)?$| ?[-–] ?\d+$", "", cell).zfill(2)
    )


def _ordered(table: Table, timing: Timing) -> Timing:
    _refuse_mixed(table, timing.rows[np.argsort(timing.seconds, kind="stable")])
    return in_order(table.place, timing)


def in_order(place: Place, timing: Timing) -> Timing:
    """Sort the rows by time, and refuse a time that comes twice."""
    if len(timing.seconds) < 2:
        raise InputError(f"{place.source}: a series needs at least two rows")
    order, zone = np.argsort(timing.seconds, kind="stable"), timing.zone
    seconds, rows = timing.seconds[order], timing.rows[order]
    for at in np.flatnonzero(np.diff(seconds) == 0)[:1]:
        fix = "remove one, or pick one series with `where`"
        if len(np.unique(clocks.to_local(seconds, zone) % DAY)) == 1:
            fix = "remove one, or name the column with its time of day in `time_column`"
        elif not zone:
            fix += ", or set `timezone` if the clocks went back"
        time = clocks.spell(seconds[at], zone)
        raise place.fault(rows[at + 1], f"the time {time} is also in {place.row(rows[at])}: {fix}")
    return replace(timing, seconds=seconds, rows=rows)


def _refuse_mixed(table: Table, rows: NDArray[np.intp]) -> None:
    """Refuse a long table: in the order of time, the labels in one of its columns take turns."""
    for column, (header, cells) in enumerate(zip(table.headers, table.cells, strict=True)):
        identifies = bool(_IDENTIFIES.fullmatch(name := fold(header[:200])))
        # A column of readings takes turns too, and a status now and then.
        if not name.endswith(("id", "sequence")) and (
            cells.dtype != object or any(re.match(r"[-+(]?[$€£]?\d", cell) for cell in cells[:50])
        ):
            continue
        codes, labels = pd.factorize(table.text(column)[rows])
        counts = np.bincount(codes) * (labels != "")
        common = np.argsort(-counts, kind="stable")[:2]
        if len(common) < 2 or counts[common[1]] < min(5, max(len(rows) / 4, 2)):
            continue
        turns = (
            np.bincount(codes, np.diff(codes, prepend=-1) != 0)[common] > _MIXED * counts[common]
        )
        # Under any other header, more than two labels may be the weather or the day of the week.
        if turns.any() if identifies else turns.all() and len(labels) == 2:
            one, other = labels[common]
            raise InputError(
                f"{table.place.source}: the column '{header}' shows that it mixes {len(labels)} "
                f"series, such as '{one}' and '{other}'. Pick one with `where`, as in "
                f'{header} = "{one}"'
            )
