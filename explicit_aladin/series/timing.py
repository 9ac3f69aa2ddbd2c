"""Gives each row of a table its moment, on the clock that the file states or the user names."""

import re
from dataclasses import dataclass, replace
from datetime import date, datetime, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from explicit_aladin.series import clocks, stated, timestamps
from explicit_aladin.series.layout import NUMBER, TIME_HEADER, Layout
from explicit_aladin.series.long_tables import refuse_mixed
from explicit_aladin.series.options import Options
from explicit_aladin.series.table import Place, Table
from explicit_aladin.series.time_columns import read_times
from explicit_aladin.series.timestamps import DAY, Seconds, Stamps
from mpqp.base.errors import InputError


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
    table: Table,
    layout: Layout,
    options: Options,
    setting: Setting | None,
    epoch: date,
    shared: bool,
) -> Timing:
    """`epoch` is the day from which a spreadsheet counts. Other files have `shared` options."""
    given = clocks.find_zone(options.timezone) if options.timezone else None
    zone, start = setting or (given, None)
    read = read_times(table, layout, options, start, epoch, given or zone)
    stamps = options.stamps or _meaning(table, layout, read)
    said = _stated_clock(table, layout, given, zone, shared)
    if not setting and said and len(said.zones) == 1 and said.zones[0].utcoffset(None) is None:
        # Without its zone, a log could not be read across a clock change.
        zone = zone or said.zones[0]
    known, rows = ~np.isnan(read.offsets), np.arange(len(read.days))
    offsets = np.nan_to_num(read.offsets).astype(np.int64)
    utc = read.days * DAY + read.within - offsets
    if known.all():
        seconds, distinct = utc + (0 if zone else offsets[utc.argmin()]), pd.unique(offsets)
        timing = Timing(
            seconds, rows, zone, stamps, "as each time states", frozenset(distinct.tolist())
        )
    # Some files state the offset only where the clock is ambiguous.
    elif known.any() and not (
        zone and (said or clocks.near_change(utc[known], given or zone).all())
    ):
        raise table.place.fault(
            int(known.argmin()), "it has no UTC offset, while other times have one"
        )
    elif zone is None:
        timing = _as_written(table.place, read, stamps, said)
    else:
        choices = said.zones if said else (given or zone,)
        if read.typical and not said and not given:
            # Simulations of a typical year keep to standard time, but a logger might not.
            choices = zone, stated.standard_time(zone)
        own, seconds, rows = _on_one_of(choices, table, layout, read, stamps == "end", said, zone)
        source = (
            f"the file says {said.words}" if said else "as given" if given else "the scenario's"
        )
        timing = Timing(seconds, rows, zone, stamps, f"{own} ({source})")
    refuse_mixed(table, timing.seconds, timing.rows, options.where)
    return in_order(table.place, timing)


def _meaning(table: Table, layout: Layout, read: Stamps) -> str:
    """Tell whether the times start or end their rows. Of an interval, the start was read."""
    if any(timestamps.is_interval(table.cells[k][0]) for k in layout.times):
        return "start"
    if "quarter" in layout.times.values():
        return "start"
    counted_from_one = read.within.max() >= DAY and read.within.min() > 0
    said = stated.ends_interval(layout.time_header, layout.preamble)
    return "end" if counted_from_one or said else "start"


def _stated_clock(
    table: Table, layout: Layout, given: tzinfo | None, zone: tzinfo | None, shared: bool
) -> stated.Clock | None:
    """A zone that is `given` for one file goes before all that it states, but UTC in the header.

    One that is `shared` by several is for those that leave their clock open.
    """
    in_header = re.search(r"(?<![a-z])(utc|gmt)(?![a-z/])", layout.time_header.lower())
    if given and not in_header and not shared:
        return None
    others = [name for name in layout.headers if not TIME_HEADER.search(name)]
    above = layout.preamble
    for k, header in enumerate(layout.headers):
        if stated.names_zone(header) and k not in layout.times:
            values = pd.unique(table.text(k)).tolist()
            above = [*above, [header, "/".join(values[:3]) or "local"]]
    said = stated.clock(layout.time_header, others, above, given or zone)
    return said if said and (len(said.zones) == 1 or not given) else None


def _as_written(place: Place, read: Stamps, stamps: str, said: stated.Clock | None) -> Timing:
    if (late := read.within > DAY).any():
        raise place.fault(int(late.argmax()), f"{clocks.HOUR_25}: for that, set `timezone`")
    own = said.zones[0] if said and said.zones else None
    fixed = own.utcoffset(None) if own else None
    return Timing(
        seconds=read.days * DAY + read.within,
        rows=np.arange(len(read.days)),
        zone=None,
        stamps=stamps,
        clock="as written" + (f", which is {said.words}" if said else ""),
        offsets=frozenset([] if fixed is None else [round(fixed.total_seconds())]),
        region=own if fixed is None else None,
    )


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
    if said and not choices:
        source = table.place.source
        raise InputError(f"{source} states the clock '{said.words}': name it with `timezone`")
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
