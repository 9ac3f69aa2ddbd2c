"""Forecasts as they arrive, which stand in for the columns of a scenario's series."""

from typing import NamedTuple

import numpy as np

from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.base.units import convert, doubt, remark, split_unit
from explicit_aladin.live.clock import Clock
from explicit_aladin.live.memory import Memory, key, packed
from explicit_aladin.live.messages import FORECAST, MOST_FORECAST_BYTES, Forecast, parse
from explicit_aladin.scenario.faults import Faults
from explicit_aladin.scenario.schema import ScenarioKeys
from explicit_aladin.scenario.signals import Signals, refuse_quoted_number
from explicit_aladin.scenario.timeline import Timeline
from explicit_aladin.series.resampling import Curve
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

_MOST_STEPS = 20_000


class _Known(NamedTuple):
    issued: float
    steps: Array
    values: Array


_NOTHING = _Known(-np.inf, np.zeros(0), np.zeros(0))


class Feed:
    """Holds the mean in each step, for every name and unit that was asked for so far."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._known: dict[tuple[str, str | None], _Known] = {}

    @property
    def wanted(self) -> list[str]:
        return [f"{name} [{unit}]" if unit else name for name, unit in self._known]

    def take(self, payload: bytes) -> None:
        """Take all of a message or none of it. Newer values replace older ones, step by step."""
        forecast = parse(FORECAST, payload, MOST_FORECAST_BYTES)
        issued, taken = self._clock.checked(forecast.time), {}
        headers = {fold(split_unit(header)[0]): header for header in forecast.values}
        for (name, unit), old in self._known.items():
            if header := headers.get(fold(name)):
                steps, values = self._resampled(forecast, header, unit)
                kept = ~np.isin(old.steps, steps)
                steps, values = (
                    np.append(old.steps[kept], steps),
                    np.append(old.values[kept], values),
                )
                order = np.argsort(steps)[:_MOST_STEPS]
                new = _Known(issued, steps[order], values[order])
                taken[name, unit] = new if issued > old.issued else old
        if self._known and not taken:
            first = next(iter(headers), "")
            hint = suggestion(first, [name for name, _ in self._known])
            raise InputError(f"it has none of the series that are needed{hint}")
        self._known |= taken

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
        for name, (issued, steps, values) in self._known.items():
            self._known[name] = _Known(issued, steps[steps >= step], values[steps >= step])

    def memory(self) -> Memory:
        return {self._key(*name): packed(known) for name, known in self._known.items()}

    def restore(self, memory: Memory) -> None:
        for name in self._known:
            vector = memory.get(self._key(*name), packed(_NOTHING))
            self._known[name] = _Known(vector[0], *vector[1:].reshape(2, -1))

    def _key(self, name: str, unit: str | None) -> bytes:
        return key("forecast", name, unit, self._clock.step_seconds)

    def _resampled(self, forecast: Forecast, header: str, unit: str | None) -> tuple[Array, Array]:
        """Return the steps that the series touches, and its mean in each."""
        values = _converted(np.array(forecast.values[header]), header, unit, forecast.step_minutes)
        step, own = self._clock.step_seconds, round(60 * forecast.step_minutes)
        seconds = round(forecast.start.timestamp()) + own * np.arange(len(values))
        first, stop = seconds[0] // step, -(-(seconds[-1] + own) // step)
        seconds[0] = first * step
        first = max(first, self._clock.step() or first)
        steps = np.arange(first, min(stop, first + _MOST_STEPS))
        means, _ = Curve(seconds, values, own, np.inf, "start").mean(steps * step, step)
        return steps.astype(float), means


def _converted(values: Array, header: str, unit: str | None, minutes: float) -> Array:
    """Nobody reads a note while a program runs, so what is merely odd in a file is refused here."""
    name, stated = split_unit(header)
    try:
        if stated:
            values = convert(values, stated, unit, lambda: np.full(len(values), minutes / 60))
        elif doubted := doubt(values, name, unit):
            raise InputError(doubted[1].replace("with `units` or in the header", "in its name"))
        if odd := remark(values, name, stated, unit):
            raise InputError(odd)
    except InputError as error:
        raise InputError(f"'{header}': {error}") from None
    return values


class FeedSignals(Signals):
    """Signals in which a name is that of a forecast. Without a feed, there are only schedules.

    Attributes:
        missing: The forecasts that were asked for, and have no value for the first step.
        short: Those that end before the timeline does.
    """

    def __init__(
        self, keys: ScenarioKeys, timeline: Timeline, feed: Feed | None, faults: Faults
    ) -> None:
        super().__init__(keys, timeline, None, {}, faults)
        self._feed = feed
        self.missing: list[str] = []
        self.short: list[str] = []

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
        if self._feed is None:
            hint = suggestion(stem, self._named)
            raise InputError(f"'{name}' is no number, schedule or name from [signals]{hint}")
        seconds, step = self.timeline.times.astype(np.int64), round(60 * self.timeline.step_minutes)
        first = int(seconds[0]) // step if len(seconds) else 0
        values, known = self._feed.ahead(stem, unit or own_unit, first, len(seconds))
        if known < len(seconds):
            (self.short if known else self.missing).append(stem)
        return values
