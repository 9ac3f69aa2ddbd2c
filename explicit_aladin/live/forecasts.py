"""Forecasts as they arrive, which stand in for the columns of a scenario's series."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from explicit_aladin.base.advice import advice_for
from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.base.units import CELSIUS, PRICE, convert, doubt, remark, split_unit
from explicit_aladin.live.clock import Clock
from explicit_aladin.live.memory import Memory, key, packed
from explicit_aladin.live.messages import FORECAST, MOST_FORECAST_BYTES, Forecast, parse
from explicit_aladin.live.samples import MISSING_CODES
from explicit_aladin.scenario import signal_forms
from explicit_aladin.scenario.faults import Faults
from explicit_aladin.scenario.signal_forms import Signal, Sum
from explicit_aladin.scenario.signals import Signals, refuse_quoted_number
from explicit_aladin.scenario.timeline import Timeline
from explicit_aladin.series.resampling import Curve
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

_MOST_STEPS = 20_000
# No weather lies beyond these. Net radiation can be negative.
_POSSIBLE = {CELSIUS: (-90.0, np.inf), "W/m²": (-300.0, 2000.0)}
# A price may be so large in any currency, or so many times the median of its forecast.
_DEAREST, _SPIKE = 50, 100
# A temperature below the first °C may not be more than the second K below its forecast's median.
_COLD, _COLD_SNAP = -20, 35
# A code is taken for a real value if another value has this share of it. A forecast that is
# refused is lost whole, and 999 W/m² may well follow a cloudy hour.
_NEAR_POSITIVE, _NEAR_NEGATIVE = 0.1, 0.5


class _Known(NamedTuple):
    """For each of some ascending steps, its value and when that was forecast."""

    steps: Array
    values: Array
    issued: Array

    def merged(self, other: "_Known") -> "_Known":
        """Keep the newer value for each step, and this one's where they are equally new."""
        both = np.hstack([self, other])
        both = both[:, np.lexsort((-both[2], both[0]))]
        return _Known(*both[:, np.unique(both[0], return_index=True)[1][:_MOST_STEPS]])


_NOTHING = _Known(*np.zeros((3, 0)))


class Feed:
    """Holds the mean in each step, for every name and unit that was asked for so far.

    Attributes:
        plausible: For some of those, the range outside which a forecast is refused.
        overrides: The folded names of the signals whose values a message may replace.
        revision: How often such values have come.
    """

    overrides: frozenset[str] = frozenset()

    def __init__(self, clock: Clock, overrides: Iterable[str] = ()) -> None:
        self._clock, self.revision = clock, 0
        self.overrides = frozenset(map(fold, overrides))
        self._known: dict[tuple[str, str | None], _Known] = {}
        self.plausible: dict[tuple[str, str | None], tuple[float, float]] = {}

    @property
    def series(self) -> list[tuple[str, str | None]]:
        return list(self._known)

    @property
    def wanted(self) -> list[str]:
        return [f"{name} [{unit}]" if unit else name for name, unit in self._known]

    def take(self, payload: bytes) -> None:
        """Take all of a message or none of it."""
        forecast = parse(FORECAST, payload, MOST_FORECAST_BYTES)
        issued, taken = self._clock.checked(forecast.time), {}
        headers = {fold(split_unit(header)[0]): header for header in forecast.values}
        for (name, unit), old in self._known.items():
            if header := headers.get(fold(name)):
                plausible = self.plausible.get((name, unit), (-np.inf, np.inf))
                values = _converted(forecast, header, unit, plausible)
                taken[name, unit] = old.merged(self._resampled(forecast, values, issued))
        if self._known and not taken:
            first = next(iter(headers), "")
            hint = suggestion(first, [name for name, _ in self._known])
            raise InputError(f"it has none of the series that are needed{hint}")
        self._keep(taken)

    def given(self, name: str, unit: str | None, first: int, count: int) -> Array:
        """Return the values from step `first` on, with NaN where no message covers half a step."""
        known, values = self._known.setdefault((name, unit), _NOTHING), np.full(count, np.nan)
        within = (first <= known.steps) & (known.steps < first + count) & (known.issued > 0)
        values[known.steps[within].astype(int) - first] = known.values[within]
        return values

    def ahead(self, name: str, unit: str | None, first: int, count: int) -> tuple[Array, int]:
        """Return the values from step `first` on, and how many of them are known.

        The others repeat the last before them. If the first is unknown, all are zero.
        """
        known = self._known.setdefault((name, unit), _NOTHING)
        steps = first + np.arange(count)
        if not count or first not in known.steps:
            return np.zeros(count), 0
        places = np.searchsorted(known.steps, steps, side="right") - 1
        return known.values[places], int((known.steps[places] == steps).sum())

    def forget_before(self, step: int) -> None:
        for name, known in self._known.items():
            self._known[name] = _Known(*np.array(known)[:, known.steps >= step])

    def memory(self) -> Memory:
        return {self._key(*name): packed(known) for name, known in self._known.items()}

    def restore(self, memory: Memory) -> None:
        vectors = {name: memory.get(self._key(*name), packed(_NOTHING)) for name in self._known}
        self._keep({name: _Known(*vector.reshape(3, -1)) for name, vector in vectors.items()})

    def _keep(self, series: dict[tuple[str, str | None], _Known]) -> None:
        self._known |= series
        self.revision += any(fold(name) in self.overrides for name, _ in series)

    def _key(self, name: str, unit: str | None) -> bytes:
        return key("forecast", name, unit, self._clock.step_seconds)

    def _resampled(self, forecast: Forecast, values: Array, issued: float) -> _Known:
        """Return a series' mean in each step that it touches.

        Where it covers less than half of a step, it counts as older than any other forecast.
        """
        step, own = self._clock.step_seconds, round(60 * forecast.step_minutes)
        seconds = round(forecast.start.timestamp()) + own * np.arange(len(values))
        start, end = seconds[0], seconds[-1] + own
        first, stop = start // step, -(-end // step)
        seconds[0], now = first * step, self._clock.step() or first
        steps = np.arange(max(first, now), min(stop, now + _MOST_STEPS))
        if not len(steps):
            raise InputError(f"it lies {'in the past' if stop <= now else 'too far ahead'}")
        means, _ = Curve(seconds, values, own, np.inf, "start").mean(steps * step, step)
        covered = np.minimum(end, (steps + 1) * step) - np.maximum(start, steps * step)
        return _Known(steps.astype(float), means, np.where(2 * covered >= step, issued, 0))


class UnitFeed(Feed):
    """A feed in which one series is 1 and all others are 0, to find what that series does."""

    def __init__(self, series: tuple[str, str | None] | None) -> None:
        self._series = series

    def ahead(self, name: str, unit: str | None, first: int, count: int) -> tuple[Array, int]:
        return np.full(count, float((name, unit) == self._series)), count


@advice_for("message")
def _converted(
    forecast: Forecast, header: str, unit: str | None, plausible: tuple[float, float]
) -> Array:
    """Nobody reads a note while a program runs, so what is merely odd in a file is refused here."""
    (name, stated), values = split_unit(header), np.array(forecast.values[header])
    hours = np.full(len(values), forecast.step_minutes / 60)
    try:
        _check_codes(values)
        if stated:
            values = convert(values, stated, unit, lambda: hours)
        elif doubted := doubt(values, name, unit):
            raise InputError(doubted[1])
        if odd := remark(values, name, stated, unit):
            raise InputError(odd)
        _check_range(values, unit, plausible)
    except InputError as error:
        raise InputError(f"'{header}': {error}") from None
    return values


def _check_codes(values: Array) -> None:
    """Refuse a code for a missing value, unless the other values come near it."""
    for code in values[np.isin(values, MISSING_CODES)][:1]:
        nearest = (values[values != code] / code).max(initial=0)
        if nearest < (_NEAR_NEGATIVE if code < 0 else _NEAR_POSITIVE):
            raise InputError(f"{code:g} looks like the code for a missing value")


def _check_range(values: Array, unit: str | None, plausible: tuple[float, float]) -> None:
    lower, upper = _POSSIBLE.get(unit or "", (-np.inf, np.inf))
    if unit == PRICE:
        lower, upper = np.multiply([-1, 1], max(_DEAREST, _SPIKE * np.median(np.abs(values))))
    elif unit == CELSIUS:
        lower = max(lower, min(_COLD, np.median(values) - _COLD_SNAP))
    lower, upper = max(lower, plausible[0]), min(upper, plausible[1])
    for value in values[(values < lower) | (values > upper)][:1]:
        plausible_values = f"{lower:.4g} to {upper:.4g} {unit or ''}".strip()
        raise InputError(f"{value:g} is outside the plausible {plausible_values}")


class OverriddenSignals(Signals):
    """Signals in which the feed's `overrides` have a message's values, in the steps it covers."""

    def __init__(
        self, named: Mapping[str, Signal], timeline: Timeline, feed: Feed, faults: Faults
    ) -> None:
        super().__init__(named, timeline, faults)
        self._feed = feed

    @property
    def _steps(self) -> tuple[int, int]:
        """The number of the timeline's first step, and how many it has."""
        seconds, step = self.timeline.times.astype(np.int64), round(60 * self.timeline.step_minutes)
        return int(seconds[0]) // step if len(seconds) else 0, len(seconds)

    def _look_up(self, name: str, unit: str | None) -> Array:
        (stem, own_unit), usual = split_unit(name), super()._look_up(name, unit)
        if fold(stem) not in self._feed.overrides:
            return usual
        given = self._feed.given(stem, unit or own_unit, *self._steps)
        return np.where(np.isnan(given), usual, given)


class FeedSignals(OverriddenSignals):
    """Signals in which a name is that of a forecast.

    Attributes:
        missing: The forecasts that were asked for, and have no value for the first step.
        short: Those that end before the timeline does.
    """

    def __init__(
        self, named: Mapping[str, Signal], timeline: Timeline, feed: Feed, faults: Faults
    ) -> None:
        super().__init__(named, timeline, feed, faults)
        self.missing: list[str] = []
        self.short: list[str] = []

    def is_known(self, signal: Signal, within: tuple[str, ...] = ()) -> bool:
        """Tell whether no message has a part in the signal, which stands `within` some names."""
        if isinstance(signal, Sum | signal_forms.Curve):
            names = signal.weights if isinstance(signal, Sum) else [signal.name]
            return all(self.is_known(name, within) for name in names)
        if not isinstance(signal, str):
            return True
        name = fold(split_unit(signal)[0])
        named = [own for key, own in self._named.items() if fold(key) in (name, fold(signal))]
        if not named or name in within or name in self._feed.overrides:
            return False
        return self.is_known(named[0], (*within, name))

    def problems(self) -> list[str]:
        """Say what is wrong with the forecasts that were asked for."""
        cases = (
            ("has no value for this step", self.missing),
            ("ends within the horizon", self.short),
        )
        return [
            f"the forecast of '{name}' {state}" for state, names in cases for name in set(names)
        ]

    def _column(self, name: str, unit: str | None) -> Array:
        stem, own_unit = split_unit(name)
        refuse_quoted_number(name)
        values, known = self._feed.ahead(stem, unit or own_unit, *self._steps)
        if known < len(values):
            (self.short if known else self.missing).append(stem)
        return values
