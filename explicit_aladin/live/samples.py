"""Measured values as they arrive: the latest of each, and their means over past intervals."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.base.names import position
from explicit_aladin.base.units import split_unit
from mpqp.base.checks import Array
from mpqp.base.errors import InputError


class Sample(NamedTuple):
    columns: NDArray[np.intp]
    values: Array


class Quantities:
    """What a message may name, with each one's unit and the range in which it is believed."""

    def __init__(
        self, what: str, names: Sequence[str], units: Sequence[str], lower: Array, upper: Array
    ) -> None:
        self.names, self._what, self._units, self._range = names, what, units, (lower, upper)
        self._exact = {split_unit(name)[0]: j for j, name in enumerate(names)}
        self._exact |= {name: j for j, name in enumerate(names)}

    def checked(self, given: Mapping[str, float | None]) -> Sample:
        found = {
            self._exact[name] if name in self._exact else position(name, self.names, self._what): v
            for name, v in given.items()
            if v is not None
        }
        columns, values = np.array(list(found), np.intp), np.array(list(found.values()), float)
        lower, upper = self._range
        for k in np.flatnonzero((values < lower[columns]) | (values > upper[columns]))[:1]:
            j = columns[k]
            raise InputError(
                f"{values[k]:g} for '{self.names[j]}' is outside the plausible {lower[j]:g} to "
                f"{upper[j]:g} {self._units[j]}"
            )
        return Sample(columns, values)


class Samples:
    """Arrays have a row for each source. A value counts for the interval that ends at or after it.

    Only a value that is newer than the last of its column is taken.
    """

    def __init__(self, rows: int, columns: int, interval_seconds: float, kept: int) -> None:
        self.latest = np.full((rows, columns), np.nan)
        self.times = np.full((rows, columns), -np.inf)
        self._interval, self._kept = interval_seconds, kept
        self._totals: dict[int, Array] = {}

    def take(self, row: int, seconds: float, sample: Sample) -> None:
        newer = seconds > self.times[row, sample.columns]
        columns, values = sample.columns[newer], sample.values[newer]
        self.latest[row, columns], self.times[row, columns] = values, seconds
        if self._kept and len(columns):
            interval = math.ceil(seconds / self._interval) - 1
            totals = self._totals.setdefault(interval, np.zeros((2, *self.latest.shape)))
            totals[0, row, columns] += values
            totals[1, row, columns] += 1
            if len(self._totals) > self._kept:
                del self._totals[min(self._totals)]

    def mean(self, first: int, count: int = 1) -> Array:
        """Return the means over some intervals, and NaN where nothing was measured."""
        found = (self._totals[i] for i in range(first, first + count) if i in self._totals)
        total, number = sum(found, np.zeros((2, *self.latest.shape)))
        return np.where(number > 0, total / np.maximum(number, 1), np.nan)
