"""Splits delimited text and workbooks into numbered rows of text cells."""

import csv
import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.base import max_sizes
from explicit_aladin.base.advice import option
from explicit_aladin.base.errors import FileError
from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.series.timestamps import looks_like_date, looks_like_serial
from mpqp.base.errors import InputError

Indices: TypeAlias = NDArray[np.intp]
Row: TypeAlias = tuple[int, list[str]]

# The table must start within so many rows that are not empty.
HEAD_ROWS = 200
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DELIMITERS = "\t;,|"
# What openpyxl lets through from the ZIP and XML layers. XML's ParseError is a SyntaxError.
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, SyntaxError, LookupError)


class RowError(FileError):
    """A fault in one `row` of a table."""

    row: int


class Place(NamedTuple):
    """Says where in a file a row of its table is."""

    source: str
    word: str  # "line" or "row"
    numbers: Indices

    def error(self, cause: str, column: str = "") -> FileError:
        return FileError(self.source + f", column '{column}'" * bool(column) + f": {cause}")

    def fault(self, index: int, cause: str, column: str = "") -> RowError:
        named = f", column '{column}'" * bool(column)
        error = RowError(f"{self.source}, {self.word} {self.numbers[index]}{named}: {cause}")
        error.row = index
        return error


def find_delimiter(text: str) -> str:
    """Return the delimiter that leaves a date alone in its cell on the most lines."""
    head = [line for line in text[:400_000].split("\n") if line.strip()][:HEAD_ROWS]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [line.split(delimiter) for line in head if delimiter in line]
        dated = sum(any(looks_like_date(cell.strip(' "')) for cell in row) for row in rows)
        return dated, len(rows)

    return max(_DELIMITERS, key=score)


def text_rows(path: Path, text: str, delimiter: str, most: int | None = None) -> list[Row]:
    """Return the rows that hold anything, or the first `most`, each with the number of its line."""
    if most is None:
        check_cells(path, text.count(delimiter) + text.count("\n"))
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if any(stripped := list(map(str.strip, cells))):
                rows.append((line, stripped))
            # A header may wrap, but a longer cell has swallowed the rows below it.
            if reader.line_num - line > len(cells) * 3:
                raise csv.Error
            if len(rows) == most:
                break
            line = reader.line_num + 1
    except csv.Error:
        cause = "a quotation mark is not closed, or a cell is far too long"
        raise FileError(f"{path}, line {line}: {cause}") from None
    return rows


def is_workbook(path: Path, data: bytes) -> bool:
    """Tell an .xlsx file from text by its content, and refuse other spreadsheets."""
    if data.startswith(_OLD_OFFICE) or path.suffix.lower() in (".ods", ".numbers"):
        raise FileError(f"{path}: save it as .xlsx without a password, or as CSV")
    return data.startswith(_ZIP)


def sheet_rows(path: Path, data: bytes, sheet: str | None) -> tuple[str, list[Row], date]:
    """Return the name and the rows of the given sheet, or of the only one that has dates.

    The last is the day from which the workbook counts its dates.
    """
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # The archive never yields more than it declares here.
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > max_sizes.TABLE_MEGABYTES * 1e6:
            raise FileError(
                f"{path}: it unpacks to {unpacked / 1e6:,.0f} MB, more than the limit of "
                f"{max_sizes.TABLE_MEGABYTES} MB: save the sheet as CSV"
            )
        # The warnings tell of styles and extensions that would be lost on saving.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = _choose_sheet(path, book.worksheets, sheet)
            return chosen.title, list(_rows(path, chosen)), book.epoch.date()
    except InputError:
        raise
    except (*_DAMAGE, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise FileError(f"{path} is damaged, or is not an .xlsx workbook: {error}") from None


def _choose_sheet(path: Path, sheets: list[Any], name: str | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        if fold(name) not in map(fold, titles):
            raise FileError(f"{path} has no sheet '{name}'{suggestion(name, titles)}")
        return sheets[list(map(fold, titles)).index(fold(name))]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    heads = {own: [c for _, c in itertools.islice(_rows(path, own), HEAD_ROWS)] for own in visible}
    for is_time in (looks_like_date, looks_like_serial):
        tables = [own for own in visible if sum(any(map(is_time, c)) for c in heads[own]) > 1]
        if len(tables) > 1:
            listed = ", ".join(f"'{sheet.title}'" for sheet in tables)
            raise FileError(f"{path}: {listed} all hold series: name one with {option('sheet')}")
        if tables:
            return tables[0]
    return visible[0]


def _rows(path: Path, sheet: Any) -> Iterator[Row]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    total = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        total += len(values) + 1
        check_cells(path, total)
        if any(cells := [_text(value) for value in values]):
            yield number, cells


def _text(value: Any) -> str:
    if isinstance(value, float):
        # With an exponent, the point cannot be taken for a separator of thousands.
        return text if "e" in (text := repr(value)) else text + "e0"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value).strip()


def check_cells(path: Path | str, count: int) -> None:
    if count > max_sizes.TABLE_CELLS:
        raise FileError(f"{path}: it has more than the limit of {max_sizes.TABLE_CELLS:,} cells")
