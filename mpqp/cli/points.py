"""Reads parameter vectors from a text file, as scripts and spreadsheets write it."""

import csv
import json
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpqp.base.checks import Array
from mpqp.base.csv_text import as_text
from mpqp.base.errors import InputError
from mpqp.base.names import listing

Line = tuple[int, list[str]]


def read_points(path: Path, names: Sequence[str]) -> Array:
    """Return one row for each line. A header, if there is one, picks the columns by name."""
    try:
        lines, decimal = _lines(path.read_bytes())
        columns, width = list(range(len(names))), len(names)
        if lines and not any(_is_number(cell, decimal) for cell in lines[0][1]):
            header = lines.pop(0)[1]
            columns, width = _columns(header, names), len(header)
        if not lines:
            raise InputError("there are no points in it")
        for number, cells in lines:
            if len(cells) != width:
                raise InputError(f"line {number} has {len(cells)} values, not {width}")
            for k in columns:
                if not _is_number(cells[k], decimal):
                    raise InputError(f"line {number}: {cells[k]!r} is not a finite number")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    return np.array([[_number(cells[k], decimal) for k in columns] for _, cells in lines])


def _lines(data: bytes) -> tuple[list[Line], str]:
    """Return the cells of each line that has any, and the decimal mark."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        raise InputError("the text is not UTF-8 or UTF-16: save it as UTF-8") from None
    # A comment needs its space, or a row that starts with a spreadsheet's #REF! would vanish.
    kept = [
        (number, line.strip(" "))
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip(" \t,;") and not re.match(r"\s*#(\s|$)|sep=.$", line)
    ]
    delimiter = next((mark for mark in "\t;," if kept and mark in kept[0][1]), " ")
    rows = csv.reader((line for _, line in kept), delimiter=delimiter, skipinitialspace=True)
    lines = [(n, [cell.strip() for cell in row]) for (n, _), row in zip(kept, rows, strict=False)]
    if empty := min((_empty_at_end(cells) for _, cells in lines), default=0):
        lines = [(number, cells[:-empty]) for number, cells in lines]
    commas = delimiter in "\t;" and any(re.search(r"\d,\d", line) for _, line in kept)
    return lines, "," if commas else "."


def _empty_at_end(cells: list[str]) -> int:
    return next((k for k, cell in enumerate(reversed(cells)) if cell), len(cells) - 1)


def _number(cell: str, decimal: str) -> float:
    # Where the comma is the decimal mark, a point may group thousands, so it is not guessed at.
    if decimal == "," and "." in cell:
        raise ValueError
    return float(cell.replace(decimal, ".").replace("−", "-"))


def _is_number(cell: str, decimal: str) -> bool:
    try:
        return math.isfinite(_number(cell, decimal))
    except ValueError:
        return False


def _columns(header: list[str], names: Sequence[str]) -> list[int]:
    # `evaluate` writes its header with `as_text`, and its output may come back as points.
    for spelling in (str, as_text, lambda name: as_text(name).casefold()):
        titles, wanted = list(map(spelling, header)), list(map(spelling, names))
        if all(titles.count(name) == wanted.count(name) == 1 for name in wanted):
            return [titles.index(name) for name in wanted]
    raise InputError(
        f"the header must name each of {listing(names)} once, and has {listing(header)}; "
        "without a header the columns are taken in order"
    )
