"""The timestamped columns of one file, in the unit and on the time steps that are asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from explicit_aladin.base import max_sizes
from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.base.units import convert, doubt, split_unit
from explicit_aladin.series import clocks, numerals, resampling, text
from explicit_aladin.series.cells import Cells
from explicit_aladin.series.timestamps import Seconds
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

Times: TypeAlias = NDArray[np.datetime64]

# Timestamps jitter, so only rows further apart than this many of the file's steps leave a gap.
_GAP_STEPS = 1.5
# Another step counts as one if it differs by this share, and lasts for more than so many rows.
_JITTER, _ROWS_AROUND = 0.2, 5


@dataclass(frozen=True, kw_only=True, eq=False)
class Series:
    """The columns of one file. A column is parsed when it is first asked for.

    Times are in UTC if the file was read with a time zone, and on the file's own clock otherwise.
    """

    cells: Cells
    seconds: Seconds  # ascending
    order: NDArray[np.intp]  # the row of `cells` for each of `seconds`
    zone: tzinfo | None
    utc_offsets: frozenset[int]  # those that the timestamps state, in seconds
    stamps: Sequence[str]  # of each column
    missing_marks: Sequence[float] | None = None
    delimiter: str | None
    decimal: str | None
    max_gap_minutes: float | None
    guessed_encoding: bool
    units: Mapping[str, str]  # by column, in place of what the file states
    _units: dict[int, str] = field(default_factory=dict)
    _parsed: dict[int, tuple[Array, str | None]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._units.update({self._column(name): unit for name, unit in self.units.items()})

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The headers without their units, except where only the unit tells two apart."""
        stems = [split_unit(header)[0] for header in self.cells.headers]
        pairs = zip(stems, self.cells.headers, strict=True)
        return tuple(stem if stems.count(stem) == 1 else header for stem, header in pairs)

    @cached_property
    def step_minutes(self) -> float:
        """The usual time between two rows."""
        step = float(np.quantile(np.diff(self.seconds), 0.5, method="lower")) / 60
        return float(round(step)) if abs(step - round(step)) < 0.02 * step else step

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def unit(self, name: str) -> str | None:
        """Return the unit that is stated for a column, if any."""
        column = self._column(name)
        stated = self._units.get(column) or split_unit(self.cells.headers[column])[1]
        return stated or self._numbers(column)[1]

    def grid(self, step_minutes: float) -> Times:
        """Return the starts of the steps that the file covers."""
        step = max(round(60 * checks.positive("step_minutes", step_minutes)), 1)
        own = round(60 * self.step_minutes)
        first, last = int(self.seconds[0]), int(self.seconds[-1]) + own
        if "end" in self.stamps:
            first, last = first - own, last - own
        if (last - first) // step > max_sizes.STEPS:
            span = " to ".join(clocks.spell(second, self.zone) for second in (first, last))
            raise InputError(
                f"{self.cells.place.source}: {span} is over the limit of {max_sizes.STEPS:,} steps"
            )
        return np.arange(first, last - step + 1, step).astype("datetime64[s]")

    def mean(
        self,
        name: str,
        times: Times,
        step_minutes: float,
        unit: str | None = None,
        gaps: bool = False,
    ) -> Array:
        """Return a column's mean over the steps that start at the ascending `times`.

        The values are in `unit`, or else in the unit at the end of `name`. A step that the file
        does not cover is refused, or is NaN if `gaps` is true.
        """
        curve, column = self._curve(name, unit)
        starts, length = times.astype("datetime64[s]").astype(np.int64), round(60 * step_minutes)
        values, uncovered = curve.mean(starts, length)
        if uncovered is not None and not gaps:
            raise self._gap(column, curve, uncovered, starts, length)
        return values

    def sample(self, name: str, times: Times, unit: str | None = None, gaps: bool = False) -> Array:
        """Return a column at the instants `times`, interpolated. The rest is as in `mean`."""
        curve, column = self._curve(name, unit)
        moments = times.astype("datetime64[s]").astype(np.int64)
        values = curve.interpolate(moments)
        if np.isnan(values).any() and not gaps:
            raise self._gap(column, curve, moments[np.isnan(values)][0], moments, 0)
        return values

    def _matches(self, name: str) -> list[int]:
        headers = self.cells.headers
        for matches in (
            [k for k, header in enumerate(headers) if fold(header) == fold(name)],
            [k for k, stem in enumerate(self._stems) if stem == fold(split_unit(name)[0])],
        ):
            if matches:
                return [k for k in matches if headers[k] == name] or matches
        return []

    @cached_property
    def _stems(self) -> list[str]:
        return [fold(split_unit(header)[0]) for header in self.cells.headers]

    def _column(self, name: str) -> int:
        matches, source = self._matches(name), self.cells.place.source
        if not matches:
            hint = suggestion(split_unit(name)[0], self.names)
            if self.guessed_encoding and not name.isascii():
                hint += f" (it was read as {text.GUESSED_ENCODING}: set `encoding` if it is not)"
            raise InputError(f"{source} has no column '{name}'{hint}")
        if len(matches) > 1:
            listed = " and ".join(f"'{self.cells.headers[k]}'" for k in matches[:2])
            raise InputError(f"{source}: the columns {listed} both match '{name}': rename one")
        return matches[0]

    @cached_property
    def _file_mark(self) -> str | None:
        return numerals.decimal_mark(self.cells.columns)

    def _numbers(self, column: int) -> tuple[Array, str | None]:
        if column not in self._parsed:
            values, unit = numerals.parse_numbers(
                self.cells.columns[column],
                self.decimal,
                lambda: self._file_mark,
                self.delimiter,
                lambda row, cause: self._fault(row, column, cause),
            )
            if self.missing_marks:
                values[values >= self.missing_marks[column]] = np.nan
            self._parsed[column] = values[self.order], unit
        return self._parsed[column]

    def _curve(self, name: str, unit: str | None) -> tuple[resampling.Curve, int]:
        column = self._column(name)
        values, stated = self._numbers(column)[0], self.unit(name)
        wanted, header = unit or split_unit(name)[1], self.cells.headers[column]
        where = f"{self.cells.place.source}, column '{header}'"
        if np.isnan(values).all():
            formulas = (
                "" if self.delimiter else " (a formula counts once it was saved with its result)"
            )
            raise InputError(f"{where}: it holds no numbers{formulas}")
        if stated:
            try:
                values = convert(values, stated, wanted, lambda: self._hours(column))
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
        elif found := doubt(values, header, wanted):
            raise self._fault(self.order[found[0]], column, found[1])
        known, step = ~np.isnan(values), 60 * self.step_minutes
        reach = max(_GAP_STEPS * step, 60 * (self.max_gap_minutes or 0))
        curve = resampling.Curve(
            self.seconds[known], values[known], step, reach, self.stamps[column]
        )
        return curve, column

    def _hours(self, column: int) -> Array:
        """Return how long each row lasts, which changes when a meter is set to another step."""
        usual, spacing = 60 * self.step_minutes, np.diff(self.seconds)
        # The median follows a lasting change to the row, and passes over a gap.
        padded = np.pad(spacing, _ROWS_AROUND, mode="reflect")
        around = np.median(sliding_window_view(padded, 2 * _ROWS_AROUND + 1), axis=1)
        lengths = np.where(np.abs(around / usual - 1) < _JITTER, usual, around) / 3600
        return np.pad(lengths, (1, 0) if self.stamps[column] == "end" else (0, 1), mode="edge")

    def _fault(self, row: int, column: int, cause: str) -> InputError:
        place, header = self.cells.place, self.cells.headers[column]
        return InputError(f"{place.source}, {place.row(row)}, column '{header}': {cause}")

    def _gap(
        self, column: int, curve: resampling.Curve, moment: float, starts: Seconds, length: int
    ) -> InputError:
        """Explain why there is no value at `moment`, the first such in the steps that are needed.

        Where whole rows are missing no column is named, so that the fault is listed only once.
        """
        first, last, place = starts[0], starts[-1] + length, self.cells.place

        def spell(*seconds: float) -> str:
            return " to ".join(clocks.spell(second, self.zone) for second in seconds)

        after = int(np.searchsorted(curve.seconds, moment))
        if after in (0, len(curve.seconds)):
            row = int(np.searchsorted(self.seconds, curve.seconds[-1 if after else 0]))
            beyond = row + 1 if after else row - 1
            if 0 <= beyond < len(self.seconds):
                side = "later" if after else "earlier"
                cause = f"the value is missing, there is no {side} one, and {spell(first, last)}"
                return self._fault(self.order[beyond], column, f"{cause} is needed")
            return place.fault(
                self.order[row],
                f"the series is too short: it runs from {spell(*self.seconds[[0, -1]])}, and "
                f"{spell(first, last)} is needed",
            )
        ends = curve.seconds[after - 1 : after + 1]
        row, minutes = int(np.searchsorted(self.seconds, ends[0])) + 1, (ends[1] - ends[0]) / 60
        empty = self.seconds[row] < ends[1]
        gaps = curve.gaps_within(starts, length)
        longest = np.ceil(gaps.max(initial=60 * minutes) / 60)
        cause = f"a gap from {spell(*ends)}"
        cause += (
            f", the first of {len(gaps)}: fill or bridge them"
            if len(gaps) > 1
            else ": fill it, or bridge it"
        )
        cause += f" with `max_gap_minutes` = {longest:.0f}"
        if empty:
            return self._fault(
                self.order[row], column, f"the value is missing, which leaves {cause}"
            )
        if self.zone is None and minutes == self.step_minutes + 60:
            cause += ", or set `timezone` if the clocks went forward"
        return place.fault(self.order[row], f"there is {cause}")
