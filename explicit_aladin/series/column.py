"""One column of a table, in the unit and on the time steps that are asked for."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from explicit_aladin.base.names import matches
from explicit_aladin.base.units import convert, doubt, share_of_time, split_header
from explicit_aladin.series import clocks, numerals
from explicit_aladin.series.options import Options
from explicit_aladin.series.resampling import Curve
from explicit_aladin.series.table import Table
from explicit_aladin.series.timestamps import Seconds
from explicit_aladin.series.timing import Timing
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

Times: TypeAlias = NDArray[np.datetime64]

# Timestamps jitter, so only rows further apart than this many of the file's steps leave a gap.
_GAP_STEPS = 1.5
# Another step counts as one if it differs by this share, and lasts for more than so many rows.
_JITTER, _ROWS_AROUND = 0.2, 5
# A column has a step of its own if this share of its values are evenly spaced.
_EVEN = 0.8


@dataclass(frozen=True, kw_only=True, eq=False)
class Column:
    """It is parsed when it is first asked for.

    Attributes:
        header: Its name in the series, which is the file's unless `where` picked several series.
        beside: The units that another column, or a row above the header, states for it.
        missing_from: The value from which the file's format calls a reading missing.
    """

    header: str
    table: Table
    index: int
    timing: Timing
    stamps: str
    options: Options
    beside: tuple[str, ...] = ()
    missing_from: float = np.inf

    @cached_property
    def name(self) -> str:
        return split_header(self.header)[0]

    @cached_property
    def unit(self) -> str | None:
        """The unit of its values, if any is stated."""
        return "kW" if self._rated else self.stated_unit

    @cached_property
    def stated_unit(self) -> str | None:
        given = [unit for name, unit in self.options.units.items() if self.is_meant(name)]
        own = given[-1] if given else split_header(self.header)[1] or self._numbers[1]
        if not own and len(self.beside) > 1:
            raise InputError(
                f"{self._where}: its rows are in both {self.beside[0]} and {self.beside[1]}. Pick "
                "those of one unit with `where`"
            )
        return own or next(iter(self.beside), None)

    def is_meant(self, pattern: str) -> bool:
        """Tell whether a key of `units` or `rated` means this column."""
        return matches(pattern, self.header) or matches(split_header(pattern)[0], self.name)

    @cached_property
    def step_minutes(self) -> float:
        """The usual time between two rows, or between two values if they fill every few rows."""
        step, own = usual_step(self.timing.seconds), np.diff(self._seconds)
        if 2 * _ROWS_AROUND < len(own) < len(self.timing.seconds) * _EVEN:
            longer = usual_step(self._seconds)
            return longer if np.mean(np.abs(own / (60 * longer) - 1) < _JITTER) > _EVEN else step
        return step

    def span(self) -> tuple[int, int]:
        """Return the seconds at which its rows begin and end."""
        own, seconds = round(60 * usual_step(self.timing.seconds)), self.timing.seconds
        early = own * (self.stamps == "end")
        return int(seconds[0]) - early, int(seconds[-1]) + own - early

    @property
    def _where(self) -> str:
        return f"{self.table.place.source}, column '{self.header}'"

    @cached_property
    def _rated(self) -> float | None:
        return next(
            (kw for name, kw in reversed(self.options.rated.items()) if self.is_meant(name)), None
        )

    @cached_property
    def _numbers(self) -> tuple[Array, str | None]:
        """The values in the order of time, and the unit in the cells."""
        table, missing = self.table, self.options.missing or ()
        values, unit = table.cells[self.index], None
        if values.dtype == object:
            marks = self.options.decimal, table.mark, table.delimiter
            values, unit = numerals.parse_numbers(values, *marks, missing, self._fault)
        values = numerals.without_marks(values, missing)
        values[values >= self.missing_from] = np.nan
        return values[self.timing.rows], unit

    @cached_property
    def _known(self) -> NDArray[np.bool_]:
        return ~np.isnan(self._numbers[0])

    @cached_property
    def _seconds(self) -> Seconds:
        return self.timing.seconds[self._known]

    def curve(self, wanted: str | None) -> Curve:
        """Return its values over time, in the `wanted` unit."""
        values, stated = self._numbers[0][self._known], self.stated_unit
        if not len(values):
            formulas = " (a formula counts once it was saved with its result)"
            raise InputError(
                f"{self._where}: it holds no numbers{formulas * (not self.table.delimiter)}"
            )
        try:
            if self._rated:
                values, stated = self._rated * share_of_time(values, stated, self._hours), "kW"
            if stated:
                values = convert(values, stated, wanted, self._hours)
        except InputError as error:
            raise InputError(f"{self._where}: {error}") from None
        if not stated and (found := doubt(values, self.header, wanted)):
            raise self._fault(self.timing.rows[self._known][found[0]], found[1])
        step = 60 * self.step_minutes
        reach = max(_GAP_STEPS * step, 60 * (self.options.max_gap_minutes or 0))
        return Curve(self._seconds, values, step, reach, self.stamps)

    def _hours(self) -> Array:
        """Return how long each value lasts, which changes when a meter is set to another step."""
        usual = 60 * self.step_minutes
        if self.step_minutes != usual_step(self.timing.seconds):
            return np.full(len(self._seconds), usual / 3600)
        # The median follows a lasting change to the row, and passes over a gap.
        padded = np.pad(np.diff(self.timing.seconds), _ROWS_AROUND, mode="reflect")
        around = np.median(sliding_window_view(padded, 2 * _ROWS_AROUND + 1), axis=1)
        lengths = np.where(np.abs(around / usual - 1) < _JITTER, usual, around) / 3600
        return np.pad(lengths, (1, 0) if self.stamps == "end" else (0, 1), mode="edge")[self._known]

    def _fault(self, row: int, cause: str) -> InputError:
        place = self.table.place
        return InputError(f"{place.source}, {place.row(row)}, column '{self.header}': {cause}")

    def gap(self, curve: Curve, moment: float, starts: Seconds, length: int) -> InputError:
        """Explain why there is no value at `moment`, the first such in the steps that are needed.

        Where whole rows are missing no column is named, so that the fault is listed only once.
        """
        first, last, place = starts[0], starts[-1] + length, self.table.place
        times, rows, zone = self.timing.seconds, self.timing.rows, self.timing.zone

        def spell(*seconds: float) -> str:
            return " to ".join(clocks.spell(second, zone) for second in seconds)

        after = int(np.searchsorted(curve.seconds, moment))
        if after in (0, len(curve.seconds)):
            row = int(np.searchsorted(times, curve.seconds[-1 if after else 0]))
            beyond = row + 1 if after else row - 1
            if 0 <= beyond < len(times):
                side = "later" if after else "earlier"
                cause = f"the value is missing, there is no {side} one, and {spell(first, last)}"
                return self._fault(rows[beyond], f"{cause} is needed")
            return place.fault(
                rows[row],
                f"the series is too short: it runs from {spell(*times[[0, -1]])}, and "
                f"{spell(first, last)} is needed",
            )
        ends = curve.seconds[after - 1 : after + 1]
        row, minutes = int(np.searchsorted(times, ends[0])) + 1, (ends[1] - ends[0]) / 60
        empty = times[row] < ends[1]
        gaps = curve.gaps_within(starts, length)
        longest = np.ceil(gaps.max(initial=60 * minutes) / 60)
        cause = f"a gap from {spell(*ends)}"
        cause += (
            f", the first of {len(gaps)}: fill or bridge them"
            if len(gaps) > 1
            else ": fill it, or bridge it"
        )
        cause += f" with `max_gap_minutes` = {longest:.0f}, which holds one value"
        if empty:
            return self._fault(rows[row], f"the value is missing, which leaves {cause}")
        if zone is None and minutes == self.step_minutes + 60:
            cause += ", or set `timezone` if the clocks went forward"
        return place.fault(rows[row], f"there is {cause}")


def usual_step(seconds: Seconds) -> float:
    """Return the usual minutes between ascending times."""
    gaps = np.diff(seconds)
    step = float(gaps[0] if np.ptp(gaps) == 0 else np.quantile(gaps, 0.5, method="lower")) / 60
    return float(round(step)) if abs(step - round(step)) < 0.02 * step else step
