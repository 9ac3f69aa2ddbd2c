"""The body of a file as a pandas table, without its comments, repeated headers and totals."""

import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from explicit_aladin.base.names import fold, matches, position, suggestion
from explicit_aladin.series import numerals, rows
from explicit_aladin.series.layout import NUMBER, Layout, find_layout
from explicit_aladin.series.options import Options
from explicit_aladin.series.rows import Row
from explicit_aladin.series.timestamps import Texts, each
from mpqp.base.errors import InputError


@dataclass(frozen=True)
class Place:
    """Says where in a file a row of its table is."""

    source: str
    word: str  # "line" or "row"
    numbers: NDArray[np.intp]

    def row(self, index: int) -> str:
        return f"{self.word} {self.numbers[index]}"

    def fault(self, index: int, cause: str) -> InputError:
        return InputError(f"{self.source}, {self.row(index)}: {cause}")


@dataclass(frozen=True, eq=False)
class Table:
    """Each of `cells` is a column: numbers where pandas could read them all, and otherwise text.

    `mark` is the decimal mark that the first rows show, if they do. `legend` has the lines above
    and below the data, which may explain the columns.
    """

    place: Place
    headers: Sequence[str]
    cells: Sequence[NDArray[Any]]
    delimiter: str | None = None
    mark: str | None = None
    legend: Sequence[str] = ()

    def text(self, column: int) -> Texts:
        cells = self.cells[column]
        if cells.dtype == object:
            return cells
        codes, numbers = pd.factorize(cells, use_na_sentinel=False)
        return np.asarray(np.array(list(map(_written, numbers.tolist())), object)[codes])

    def row(self, index: int) -> list[str]:
        return [c[index] if c.dtype == object else _written(c[index]) for c in self.cells]

    def take(self, chosen: NDArray[Any]) -> "Table":
        place = replace(self.place, numbers=self.place.numbers[chosen])
        return replace(self, place=place, cells=[cells[chosen] for cells in self.cells])

    def selected(self, where: dict[str, list[str]]) -> Iterator[tuple[str, "Table"]]:
        """Yield the rows for each value that is asked for. Its name is empty if only one is.

        A column that this table lacks is left to the other files of its series.
        """
        kept, names = np.ones(len(self.place.numbers), bool), []
        for name, wanted in where.items():
            if not wanted or fold(name) not in map(fold, self.headers):
                continue
            column = self.text(position(name, self.headers, "column"))
            present = pd.unique(column[kept]).tolist()
            for value in wanted:
                if not any(matches(value, own) for own in present):
                    hint = suggestion(value, present)
                    raise InputError(f"{self.place.source}: no row has {name} = '{value}'{hint}")
            chosen = [own for own in present if any(matches(value, own) for value in wanted)]
            kept &= pd.Series(column).isin(chosen).to_numpy()
            names += [column] * (len(wanted) > 1 or "*" in wanted[0])
        if not names:
            yield "", self if kept.all() else self.take(kept)
            return
        labels = pd.Series(list(map(" ".join, zip(*names, strict=True))))[kept]
        for label, own in labels.groupby(labels, sort=False):
            yield label, self.take(own.index.to_numpy())


def _written(number: float) -> str:
    return "" if math.isnan(number) else f"{number:.15g}"


def from_text(path: Path, content: str, options: Options) -> tuple[Table, Layout]:
    delimiter = rows.find_delimiter(content)
    head = rows.text_rows(path, content, delimiter, rows.HEAD_ROWS)
    layout = find_layout(str(path), "line", head, options)
    line = head[layout.first][0]
    body = content.split("\n", line - 1)[-1].rstrip().encode(errors="replace")
    raw = np.frombuffer(body, np.uint8)
    ends = np.append(np.flatnonzero(raw == ord("\n")), len(raw))
    widths = np.diff(np.searchsorted(np.flatnonzero(raw == ord(delimiter)), ends), prepend=0) + 1
    width = max(int(widths.max()), len(layout.headers))
    rows.check_cells(path, len(ends) * width)
    sample = [cell for _, cells in head[layout.first :] for cell in _data(cells, layout)]
    mark = numerals.decimal_mark([sample])
    # Without a known mark, 1.012 might be a thousand, and such numbers stay text for now.
    decimal = options.decimal or mark or ("." if delimiter == "," else None)
    named = [k for k, name in enumerate(layout.headers) if fold(name) in map(fold, options.where)]
    for as_text in ([*layout.times, *named] if decimal else range(width), range(width)):
        try:
            frame = pd.read_csv(
                io.BytesIO(body), sep=delimiter, names=range(width), index_col=False,
                dtype=dict.fromkeys(as_text, object), decimal=decimal or ".", keep_default_na=False,
                na_values={k: [""] for k in range(width) if k not in as_text},
                skipinitialspace=True, skip_blank_lines=False, low_memory=False,
            )  # fmt: skip
        except (pd.errors.ParserError, OverflowError):
            break
        if len(frame) != len(ends):
            break
        if not np.isinf(frame.select_dtypes(float).to_numpy()).any():
            place = Place(str(path), "line", line + np.arange(len(ends)))
            cells = [_plain(frame[k]) for k in range(width)]
            return _trimmed(Table(place, layout.headers, cells, delimiter, mark), layout), layout
    # A quoted cell holds a line break, so rows and lines must be told apart one by one.
    table, layout = from_rows(path, "line", rows.text_rows(path, content, delimiter), options)
    return replace(table, delimiter=delimiter), layout


def from_rows(
    source: Path | str, word: str, all_rows: list[Row], options: Options
) -> tuple[Table, Layout]:
    layout = find_layout(str(source), word, all_rows[: rows.HEAD_ROWS], options)
    numbers, body = zip(*all_rows[layout.first :], strict=True)
    width = max(*map(len, body), len(layout.headers))
    rows.check_cells(source, len(body) * width)
    cells = np.array([[*own, *[""] * (width - len(own))] for own in body], object).T
    mark = numerals.decimal_mark(_data(list(cells), layout))
    table = Table(
        Place(str(source), word, np.array(numbers)), layout.headers, list(cells), mark=mark
    )
    return _trimmed(table, layout), layout


def _data(cells: Sequence[Any], layout: Layout) -> list[Any]:
    return [cell for k, cell in enumerate(cells) if k not in layout.times]


def _plain(column: "pd.Series[Any]") -> NDArray[Any]:
    if column.dtype.kind in "iuf":
        return np.asarray(column, float)
    try:
        return np.array(list(map(str.strip, column.tolist())), object)
    except TypeError:
        return np.array(["" if x != x else str(x).strip() for x in column.tolist()], object)


def _trimmed(table: Table, layout: Layout) -> Table:
    kept, width = _data_rows(table, layout), len(layout.headers)
    below = [
        table.row(k) for k in range(int(np.flatnonzero(kept).max(initial=0)) + 1, len(kept))[:50]
    ]
    legend = [" ".join(cells) for cells in (*layout.preamble, *below)]
    table = replace(table.take(kept), legend=legend)
    for column in range(width, len(table.cells)) if table.place.word == "line" else ():
        for index in np.flatnonzero(each(table.text(column), _number_alone) != "")[:1].tolist():
            raise table.place.fault(
                index,
                f"it has more cells than the header's {width}. Is a comma both the delimiter and "
                "the decimal mark, or is a column's name missing?",
            )
    return replace(table, cells=table.cells[:width])


def _number_alone(cell: str) -> str:
    return cell if NUMBER.fullmatch(cell) else ""


def _data_rows(table: Table, layout: Layout) -> NDArray[np.bool_]:
    """Leave out empty rows, comments and repeated headers, and all after the last time."""
    stamps, first = table.cells[min(layout.times)], table.cells[0]
    kept, empty = np.ones(len(stamps), bool), np.flatnonzero(stamps == "")
    blank = [c[empty] == "" if c.dtype == object else np.isnan(c[empty]) for c in table.cells]
    kept[empty[np.all(blank, axis=0)]] = False
    titles = [own + [""] * (len(table.cells) - len(own)) for own in layout.above[-2:]]
    odd = pd.Series(stamps).isin([own[min(layout.times)] for own in titles]).to_numpy()
    commented = first.astype("U1") == "#" if first.dtype == object else np.zeros_like(odd)
    for index in np.flatnonzero((odd | commented) & kept).tolist():
        cells = table.row(index)
        kept[index] = cells not in titles and (not commented[index] or layout.is_time(cells))
    for index in np.flatnonzero(kept)[::-1].tolist():
        if layout.is_time(table.row(index)):
            break
        kept[index] = False
    return kept
