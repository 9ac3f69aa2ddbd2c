"""Turns a signal in any of its forms into a value for each step."""

import copy
from collections.abc import Callable, Hashable, Mapping
from typing import Self

import numpy as np

from explicit_aladin.base import max_sizes
from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.base.units import split_unit
from explicit_aladin.scenario.faults import AlreadyReportedError, Faults
from explicit_aladin.scenario.schedules import schedule
from explicit_aladin.scenario.signal_forms import Curve, Malformed, Schedule, Signal, Sum
from explicit_aladin.scenario.timeline import Timeline
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

_DEEPEST_NAMES = 20


class Signals:
    """Signals on a timeline, where a name is one of the `named` ones. Equal ones share an array.

    A subclass gives a meaning to other names, in `_column`.
    """

    def __init__(self, named: Mapping[str, Signal], timeline: Timeline, faults: Faults) -> None:
        self._named, self.timeline, self.faults = named, timeline, faults
        self.unused = list(named)
        self._open: list[str] = []
        self._known: dict[Hashable, Array] = {}
        self._instead: Callable[[str, str | None], Array | None] = lambda name, unit: None
        self._first, self._megabytes = self, 0.0

    def on(self, timeline: Timeline) -> Self:
        """Return the same signals at other times."""
        other = copy.copy(self)
        other.timeline, other._known, other._open = timeline, {}, []
        return other

    def altered(self, instead: Callable[[str, str | None], Array | None]) -> Self:
        """Return signals in which a name has the values `instead(name, unit)`, if it gives any."""
        other, before = self.on(self.timeline), self._instead

        def first_given(name: str, unit: str | None) -> Array | None:
            values = instead(name, unit)
            return before(name, unit) if values is None else values

        other._instead = first_given
        return other

    def values(self, signal: Signal, unit: str | None = None, *, infinite: bool = False) -> Array:
        """Return the signal in each step, in `unit` where a column states another."""

        def evaluate() -> Array:
            self.reserve(isinstance(signal, str | Schedule | Sum | Curve))
            return self._evaluate(signal, unit)

        values = self.shared(repr((signal, unit)), evaluate)
        if np.isnan(values).any() or not (infinite or np.isfinite(values).all()):
            raise InputError("it must be finite")
        return values

    def is_known(self, signal: Signal) -> bool:
        """Tell whether the signal's values are settled when the file is read."""
        return True

    def shared(self, identity: Hashable, evaluate: Callable[[], Array]) -> Array:
        """Return a read-only array, which is evaluated once for each `identity`."""
        if identity not in self._known:
            self._known[identity] = evaluate()
            self._known[identity].flags.writeable = False
        return self._known[identity]

    def reserve(self, columns: int) -> None:
        """Count the memory for so many more values in each step, before it is set aside."""
        self._first._megabytes += 8e-6 * columns * len(self.timeline.times)
        if self._first._megabytes > max_sizes.SERIES_MEGABYTES:
            raise InputError(
                f"the series take more than the limit of {max_sizes.SERIES_MEGABYTES} MB: "
                "run fewer days at a time"
            )

    def _evaluate(self, signal: Signal, unit: str | None) -> Array:
        match signal:
            case str():
                return self._look_up(signal, unit)
            case Schedule(default, periods):
                return schedule(default, periods, self.timeline.local)
            case Sum(offset, weights):
                total = np.full(len(self.timeline.times), offset)
                for name, weight in weights.items():
                    # A weight may have a unit, so the sum's unit says nothing of a term's.
                    total += weight * self.values(name)
                return total
            case Curve(name, points):
                return np.asarray(np.interp(self.values(name), *np.transpose(points)))
            case Malformed(cause):
                raise InputError(cause)
        return np.broadcast_to(float(signal), len(self.timeline.times))

    def _look_up(self, name: str, unit: str | None) -> Array:
        if (values := self._instead(name, unit)) is not None:
            return values
        stem, own_unit = split_unit(name)
        for key, signal in self._named.items():
            # Within its own definition, a name means the column.
            if fold(key) in (fold(name), fold(stem)) and key not in self._open:
                if len(self._open) > _DEEPEST_NAMES:
                    raise InputError(f"signals may refer to each other {_DEEPEST_NAMES} deep")
                self.unused[:] = [other for other in self.unused if other != key]
                self._open.append(key)
                try:
                    with self.faults.at("signals", key):
                        return self._evaluate(signal, unit or own_unit)
                finally:
                    self._open.pop()
                raise AlreadyReportedError
        return self._column(name, unit)

    def _column(self, name: str, unit: str | None) -> Array:
        refuse_quoted_number(name)
        hint = suggestion(split_unit(name)[0], self._named)
        raise InputError(f"'{name}' is no number, schedule or name from [signals]{hint}")


def refuse_quoted_number(name: str) -> None:
    if name.strip("+-").replace(".", "", 1).isdigit():
        raise InputError(f"write the number {name} without quotation marks")
