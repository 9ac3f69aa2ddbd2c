"""Finds the header, the time column and the data among the rows of a file."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from explicit_aladin.base import max_sizes
from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.base.units import is_unit, split_unit
from explicit_aladin.series.rows import HEAD_ROWS, Row
from explicit_aladin.series.timestamps import looks_like_clock, looks_like_date, looks_like_serial
from mpqp.base.errors import InputError

_TIME_HEADER = re.compile(r"time|date|datum|zeit|epoch|unix|heure|fecha|^ts?$", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Place:
    """Says where in a file a row of its table is."""

    source: str
    word: str  # "line" or "row"
    numbers: Sequence[int]

    def row(self, index: int) -> str:
        return f"{self.word} {self.numbers[index]}"

    def fault(self, index: int, cause: str) -> InputError:
        return InputError(f"{self.source}, {self.row(index)}: {cause}")


@dataclass(frozen=True)
class Cells:
    """A table as text: its timestamps, and the other columns under their headers."""

    place: Place
    time_header: str
    stamps: Sequence[str]
    headers: Sequence[str]
    columns: Sequence[Sequence[str]]


def find_table(source: str, word: str, rows: list[Row], time_column: str | None) -> Cells:
    """Leave out titles, comments, repeated headers and totals, and return what remains."""
    head = rows[:HEAD_ROWS]
    if any(
        len(cells) > max_sizes.TABLE_COLUMNS and any(cells[max_sizes.TABLE_COLUMNS :])
        for _, cells in head
    ):
        raise InputError(
            f"{source}: it has more than the limit of {max_sizes.TABLE_COLUMNS} columns"
        )
    is_time, at = _find_times(source, head, time_column)

    def dated(row: Row) -> bool:
        return at < len(row[1]) and is_time(row[1][at])

    # A title may hold a date too, but the header then follows it.
    starts = [index for index, row in enumerate(head) if dated(row)]
    first = next(
        index
        for index in starts
        if index == starts[-1]
        or all(map(dated, rows[index + 1 : index + 3]))
        or (index > 0 and any(map(_NUMBER.fullmatch, rows[index][1])))
    )
    last = next(index for index in reversed(range(len(rows))) if dated(rows[index]))
    headers = _headers(source, word, rows[:first], rows[first])
    above = [cells for _, cells in rows[max(first - 2, 0) : first]]
    body = [
        row for row in rows[first : last + 1] if row[1] not in above and not _is_comment(row, at)
    ]
    place = Place(source, word, [number for number, _ in body])
    width = max(len(headers), at + 1)
    headers += [""] * (width - len(headers))
    # A header that is wider than its names would hide a row with a cell too many.
    while width > at + 1 and not headers[width - 1]:
        width -= 1
    for index, (_, cells) in enumerate(body):
        if len(cells) != width:
            if any(_NUMBER.fullmatch(cell) for cell in cells[width:]) and word == "line":
                raise place.fault(
                    index,
                    f"it has more cells than the header's {width}. Is a comma both the "
                    "delimiter and the decimal mark, or is a column's name missing?",
                )
            cells[:] = (cells + [""] * width)[:width]
    columns = list(zip(*(cells for _, cells in body), strict=True))
    stamps: Sequence[str] = columns[at]
    used, time_header = {at}, headers[at]
    clock = next((k for k, column in enumerate(columns) if looks_like_clock(column[0])), None)
    if clock is not None:
        dates = [re.sub(r"[T ]00:00(:00)?$", "", stamp) for stamp in stamps]
        if is_time is looks_like_date and not any(":" in date for date in dates):
            stamps = [f"{date} {time}" for date, time in zip(dates, columns[clock], strict=True)]
            used, time_header = {at, clock}, f"{time_header} {headers[clock]}"
    kept = [k for k in range(width) if k not in used and headers[k]]
    return Cells(place, time_header, stamps, [headers[k] for k in kept], [columns[k] for k in kept])


def _find_times(
    source: str, head: list[Row], name: str | None
) -> tuple[Callable[[str], bool], int]:
    """Return how the timestamps are recognised, and the index of their column."""

    def is_named(cell: str) -> bool:
        if name is None:
            return len(cell) < 40 and bool(_TIME_HEADER.search(cell))
        return fold(name) in (fold(cell), fold(split_unit(cell)[0]))

    named = {k for _, cells in head for k, cell in enumerate(cells) if is_named(cell)}
    if name is not None and not named:
        words = [cell for _, cells in head[:10] for cell in cells if re.match(r"[^\W\d]", cell)]
        raise InputError(f"{source} has no column '{name}'{suggestion(name, words)}")
    for is_time in (looks_like_date, looks_like_serial):
        # Any large number might be a serial date, so those need a header that says so.
        anywhere = name is None and is_time is looks_like_date
        counts = Counter(
            k
            for _, cells in head
            for k, cell in enumerate(cells)
            if (anywhere or k in named) and is_time(cell)
        )
        most = max(counts.values(), default=0)
        if most > 1:
            return is_time, min(k for k, count in counts.items() if count > most / 2)
    raise InputError(
        f"{source}: found no column with at least two timestamps. They need a date with its year, "
        "as in 2024-07-01 14:30, and cells are separated by commas, semicolons or tabs"
    )


def _headers(source: str, word: str, above: list[Row], first: Row) -> list[str]:
    """Return the names in the last row above the data, joined with a row of units below them."""
    # A comment may be the header, as NumPy writes it, but only if it is as wide as the data.
    filled = sum(map(bool, first[1]))
    rows = [
        list(cells)
        for _, cells in above
        if any(re.search(r"[^-=_ ]", cell) for cell in cells)
        and (not cells[0].startswith("#") or len(cells) >= filled)
    ]
    if not rows or all(_NUMBER.fullmatch(cell) for cell in rows[-1][1:] if cell):
        raise InputError(
            f"{source}, {word} {first[0]}: the data starts here, and the row above it does not "
            "name the columns"
        )
    names = rows[-1]
    units = [cell.strip("[]() ") for cell in names]
    stated = [unit for unit in units[1:] if unit]
    if (
        len(rows) > 1
        and sum(map(bool, rows[-2])) > 1
        and 2 * sum(map(is_unit, stated)) > len(stated)
    ):
        units += [""] * len(rows[-2])
        names = [
            f"{name} [{unit}]" if unit not in ("", "-") and not split_unit(name)[1] else name
            for name, unit in zip(rows[-2], units, strict=False)
        ]
    return [" ".join(name.lstrip("#").split()) for name in names]


def _is_comment(row: Row, at: int) -> bool:
    cells = row[1]
    return cells[0].startswith("#") and not (0 < at < len(cells) and looks_like_date(cells[at]))
