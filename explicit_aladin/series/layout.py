"""Finds the header and the columns that hold the time among the first rows of a file."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from explicit_aladin.base import max_sizes
from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.base.units import looks_like_unit, split_unit
from explicit_aladin.series import timestamps
from explicit_aladin.series.options import Options
from explicit_aladin.series.rows import Row
from explicit_aladin.series.stated import ends_interval
from mpqp.base.errors import InputError

TIME_HEADER = re.compile(r"time|date|datum|zeit|epoch|unix|heure|fecha|^ts?$", re.IGNORECASE)
NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")
# The headers of a time that is split over columns.
_PARTS = {
    "year": "year|yr|yyyy|jahr|année|año",
    "month": "month|mo|mon|monat|mois|mes",
    "day": "day|dy|dd|tag|jour|día",
    "hour": "(delivery|opr)?(hour|hr)(s|end(ing)?|beginning|ofday)?|he|hh|stunde|heure|hora",
    "minute": "minute|minuto|mi|min",
    "quarter": "(delivery)?(interval|quarter)",
    "second": "second|sekunde",
}


@dataclass(frozen=True)
class Layout:
    """Where the table lies.

    Attributes:
        first: The index of its first row among the rows that were given.
        times: The columns that hold the time, each with its role: a part such as "month", "stamp"
            for text to be read in the order given, or "number" for a count of days or seconds.
        is_time: Tells whether a row has a time.
        above: The rows above the data, of which the last `header_rows` hold the names.
    """

    first: int
    headers: list[str]
    times: dict[int, str]
    is_time: Callable[[Sequence[str]], bool]
    above: list[list[str]]
    header_rows: int

    @property
    def preamble(self) -> list[list[str]]:
        """The rows above the header."""
        return self.above[: -self.header_rows]

    @property
    def time_header(self) -> str:
        return " ".join(self.headers[k] for k in self.times)


def find_layout(source: str, word: str, head: list[Row], options: Options) -> Layout:
    """Leave out titles and comments, and return what the header and the data's start are."""
    rows, most = [cells for _, cells in head], max_sizes.TABLE_COLUMNS
    if any(any(cells[most:]) for cells in rows):
        raise InputError(f"{source}: it has more than the limit of {most} columns")
    times, test = _find_times(source, rows, options)

    def is_time(cells: Sequence[str]) -> bool:
        return max(times) < len(cells) and test(" ".join(cells[k] for k in times))

    dated = list(map(is_time, rows))
    starts = [index for index, has_time in enumerate(dated) if has_time]
    # A title may hold a date too, but the header then follows it.
    first = next(
        index
        for index in starts
        if index == starts[-1]
        or all(dated[index + 1 : index + 3])
        or (index > 0 and any(map(NUMBER.fullmatch, rows[index])) and not _is_title(rows, index))
    )
    headers, header_rows = _headers(source, word, rows[:first], head[first])
    headers += [""] * (max(times) + 1 - len(headers))
    # A header that is wider than its names would hide a row with a cell too many.
    while len(headers) > max(times) + 1 and not headers[-1]:
        headers.pop()
    found = times
    if test is timestamps.looks_like_date and not (options.time_column or [])[1:]:
        found = times | _time_of_day(headers, rows[first], [rows[k][min(times)] for k in starts])
    return Layout(first, headers, found, is_time, rows[:first], header_rows)


def _is_title(rows: list[list[str]], index: int) -> bool:
    """Tell whether a row of names, one of them for a time, comes right after this one."""
    after = rows[index + 1]
    return after not in rows[:index] and any(map(_names_time, after)) and len(after) > 1


def _names_time(cell: str) -> bool:
    return len(cell) < 40 and bool(TIME_HEADER.search(cell)) and not cell.startswith("#")


def _part(header: str) -> str | None:
    name = fold(re.split(r"[(\[]", header)[0]).lstrip("#")
    return next((part for part, names in _PARTS.items() if re.fullmatch(names, name)), None)


def _find_times(
    source: str, rows: list[list[str]], options: Options
) -> tuple[dict[int, str], Callable[[str], bool]]:
    """Return the columns of the time, and a test of their cells joined by spaces."""
    form, given = options.time_format, [_column(source, rows, n) for n in options.time_column or ()]
    named = {k for cells in rows for k, cell in enumerate(cells) if _names_time(cell)}
    tests: list[tuple[str, Callable[[str], bool]]] = [
        ("stamp", timestamps.looks_like_date),
        ("number", timestamps.looks_like_serial),
        ("parts", _are_numbers),
        ("number", _are_numbers),
    ]
    if form is not None:
        elapsed = timestamps.elapsed_unit(form)
        tests = [tests[-1] if elapsed else ("stamp", partial(timestamps.fits, form))]
    for role, test in tests:
        if role == "parts":
            choices = [_parts(cells, given) for cells in rows]
        elif given:
            choices = [dict.fromkeys(given, role)] if role == "stamp" or len(given) == 1 else []
        else:
            # Any number might be a time, so those need a header that says so.
            columns = range(max(map(len, rows), default=0)) if role == "stamp" else sorted(named)
            choices = [{k: role} for k in columns]
        choices = [choice for choice in choices if choice]
        counts = Counter(
            place
            for place, choice in enumerate(choices)
            for cells in rows
            if max(choice) < len(cells) and test(" ".join(cells[k] for k in choice))
        )
        if (most := max(counts.values(), default=0)) > 1:
            found = [choices[place] for place in sorted(counts) if counts[place] > most / 2]
            # An elapsed time may pass through the numbers that a date can be.
            test = _are_numbers if role == "number" else test
            return min(found, key=lambda choice: _is_end(rows, min(choice))), test
    if form is not None:
        raise InputError(f"{source}: no column has two times that fit the `time_format` {form!r}")
    raise InputError(
        f"{source}: found no column with at least two timestamps, such as 2024-07-01 14:30. Name "
        "it with `time_column` and give its `time_format`. Cells must be separated by commas, "
        "semicolons or tabs"
    )


def _column(source: str, rows: list[list[str]], name: str) -> int:
    for cells in rows:
        for k, cell in enumerate(cells):
            if fold(name) in (fold(cell.lstrip("#")), fold(split_unit(cell)[0])):
                return k
    words = [cell for cells in rows[:10] for cell in cells if re.match(r"[^\W\d]", cell)]
    raise InputError(f"{source} has no column '{name}'{suggestion(name, words)}")


def _parts(cells: list[str], given: list[int]) -> dict[int, str]:
    """Return the columns of a row of names that has a month and a day, or else none."""
    found: dict[int, str] = {}
    for k, cell in enumerate(cells):
        part = _part(cell[:40]) if k in given or not given else None
        # Only beside the hour is Min no minimum.
        stray = fold(cell) in ("min", "interval", "quarter") and found.get(k - 1) != "hour"
        if part and part not in found.values() and not stray:
            found[k] = part
    return found if {"month", "day"} <= set(found.values()) else {}


def _are_numbers(text: str) -> bool:
    return all(map(NUMBER.fullmatch, text.split(" ")))


def _is_end(rows: list[list[str]], column: int) -> bool:
    """Of an interval's two ends, the start is the better stamp."""
    return any(column < len(cells) and ends_interval(cells[column]) for cells in rows)


def _time_of_day(headers: list[str], cells: list[str], dates: list[str]) -> dict[int, str]:
    """Return the columns that give the time of day to dates that have none."""
    if any(":" in timestamps.MIDNIGHT.sub("", date) for date in dates):
        return {}
    columns = list(enumerate(zip(headers, cells, strict=False)))
    if clocks := [k for k, (_, cell) in columns if timestamps.looks_like_clock(cell)]:
        return {min(clocks, key=lambda k: ends_interval(headers[k])): "clock"}
    whole = {_part(name): k for k, (name, cell) in columns[::-1] if re.match(r"\d\d?\b", cell)}
    if "hour" not in whole:
        return {}
    finer = {whole[p]: p for p in ("minute", "quarter") if whole.get(p) == whole["hour"] + 1}
    return {whole["hour"]: "hour"} | finer


def _headers(source: str, word: str, above: list[list[str]], first: Row) -> tuple[list[str], int]:
    """Return the names above the data, joined with a row of units, and how many rows they take."""
    # A comment may be the header, as NumPy writes it, but only if it is as wide as the data.
    filled = sum(map(bool, first[1]))
    places = [
        index
        for index, cells in enumerate(above)
        if any(re.search(r"[^-=_ ]", cell) for cell in cells)
        and (not cells[0].startswith("#") or len(cells) >= filled)
    ]
    rows = [above[index] for index in places]
    if not rows or all(NUMBER.fullmatch(cell) for cell in rows[-1][1:] if cell):
        raise InputError(
            f"{source}, {word} {first[0]}: the data starts here, and the row above it does not "
            "name the columns"
        )
    names, start = rows[-1], places[-1]
    units = [cell.strip("[]() ") for cell in names]
    stated = [unit for unit in units[1:] if unit]
    known = 2 * sum(map(looks_like_unit, stated)) > len(stated)
    # Units that are not known still show by their brackets.
    bracketed = all(cell[0] in "[(" for cell in names[1:] if cell)
    if len(rows) > 1 and sum(map(bool, rows[-2])) > 1 and (known or bracketed):
        start, units = places[-2], units + [""] * len(rows[-2])
        names = [
            f"{name} [{unit}]" if unit not in ("", "-") and not split_unit(name)[1] else name
            for name, unit in zip(rows[-2], units, strict=False)
        ]
    return [" ".join(name.lstrip("#").split()) for name in names], len(above) - start
