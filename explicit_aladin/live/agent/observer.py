"""What an agent knows of one group's buildings: their readings, and the states behind them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.base.units import split_unit
from explicit_aladin.identification.estimator import Estimator
from explicit_aladin.live.agent.config import AgentConfig, Period
from explicit_aladin.live.memory import packed, unpack
from explicit_aladin.live.messages import Readings
from explicit_aladin.live.samples import Latest, Means, Quantities
from explicit_aladin.model.activity import rows_of
from explicit_aladin.model.district import District
from mpqp.base.checks import Array

# The °C that a room can have. Beyond lie °F, kelvin, and the codes of a broken sensor.
_ROOM = -40.0, 55.0
# An input may be metered at this many times its bounds. More is taken for watts.
_MOST_OVERRUN = 10


class Observer:
    """Arrays have a row for each building.

    Attributes:
        step: The present step, or None before the first.
        readings: Its temperatures, with NaN where no new one came within the last step's length.
        bridged, lost: The zones without such a reading, for up to `bridge_minutes` and for longer.
        delivered: The metered inputs.
        states, disturbances: What to plan with, if `has_estimate`.
    """

    def __init__(self, config: AgentConfig, index: int, period: Period) -> None:
        group = period.groups[index]
        self._model, self._measured = group.model, config.measured[index]
        self._district = District(period.district.buildings[group.rows], config.horizon)
        self._noise = config.keys.estimator.model_dump(exclude_none=True)
        self._seconds, self._parts = config.settings.clock.step_seconds, config.parts
        self._bridge_seconds = 60 * config.keys.bridge_minutes
        b, count = config.widest[index], len(group.buildings)
        units = [row.unit for row in rows_of(b)]
        is_room = np.array([split_unit(zone)[1] is None for zone in b.zones])
        lower, upper = np.where(is_room, _ROOM[0], -np.inf), np.where(is_room, _ROOM[1], np.inf)
        self._zones = Quantities("zone", b.zones, units[: b.ny], lower, upper)
        most = _MOST_OVERRUN * np.maximum(np.maximum(b.u_max, -b.u_min), 1)
        self._inputs = Quantities("input", b.inputs, units[b.ny :], -most, most)
        self._latest = Latest(count, b.ny)
        self._used = np.full((count, b.ny), -np.inf)  # the time of the last reading in an estimate
        self.delivered = Means(count, b.nu, self._seconds, self._parts)
        self.step: int | None = None
        self.readings = np.full((count, b.ny), np.nan)
        self.bridged = self.lost = np.zeros((count, b.ny), bool)
        self.states, self.disturbances = np.zeros((count, b.nx)), np.zeros(0)
        self._forecast = np.zeros((config.horizon, b.nx))
        self._estimator: Estimator | None = None
        # With every sensor lost, the model runs alone. The estimate restarts when one is back.
        self._is_blind = True

    @property
    def has_estimate(self) -> bool:
        return self._estimator is not None

    @property
    def sound(self) -> NDArray[np.bool_]:
        """The buildings whose estimate is good enough to plan with."""
        return np.asarray(~self.lost.any(axis=1) & self.has_estimate)

    def take(self, row: int, seconds: float, message: Readings) -> list[str]:
        """Take a message's sound values, and return what is wrong with the others."""
        zones = self._zones.checked(message.temperatures)
        inputs = self._inputs.checked(message.inputs)
        self._latest.take(row, seconds, zones)
        self.delivered.take(row, seconds, inputs)
        return zones.faults + inputs.faults

    def enter(self, step: int, forecast: Array | None, commanded: Array, y_ref: Array) -> None:
        """Estimate the states at the start of a step, which may be the present one again.

        `commanded` has the inputs from the step before on, as far as they are known. It stands in
        for those that were not metered.
        """
        if self.step is not None and step != self.step:
            self._advance(self.step, step - self.step, commanded)
            self.readings[:] = np.nan
        self.step = step
        self._read(step * self._seconds)
        if forecast is None:
            self._estimator = None
            return
        was_blind, self._is_blind = self._is_blind, bool(self.lost[:, self._measured].all())
        if self._estimator is None or (was_blind and not self._is_blind):
            is_recent = step * self._seconds - self._latest.times <= self._bridge_seconds
            guess = np.where(is_recent, self._latest.values, y_ref)
            guess = np.where(np.isnan(self.readings), guess, self.readings)
            self._start([self._model.state_at(y, forecast[0]) for y in guess])
        self._forecast[:] = forecast
        self._update(self.readings, self._forecast)

    def memory(self) -> Array:
        filtered: list[Any] = [self._is_blind, self._estimator.memory] if self._estimator else []
        return packed([np.nan if self.step is None else self.step, *self._kept(), *filtered])

    def restore(self, vector: Array) -> None:
        end = 1 + sum(array.size for array in self._kept())
        self.step = None if np.isnan(vector[0]) else int(vector[0])
        unpack(vector[1:end], self._kept())
        if len(vector) > end:
            self._start(self.states).memory = vector[end + 1 :]
            self._is_blind = bool(vector[end])
            self._update(self.readings, self._forecast)

    def _kept(self) -> list[NDArray[Any]]:
        return [self._latest.values, self._latest.times, self._used, self.readings, self._forecast]

    def _read(self, start: float) -> None:
        """A zone that has a reading for this step keeps it: a later one is not from its start."""
        times = self._latest.times
        new = np.isnan(self.readings) & (times > self._used) & (times >= start - self._seconds)
        self.readings[new], self._used[new] = self._latest.values[new], times[new]
        unread = np.isnan(self.readings) & self._measured
        self.lost = unread & (start - self._used > self._bridge_seconds)
        self.bridged = unread & ~self.lost

    def _start(self, states: Any) -> Estimator:
        self._estimator = Estimator(self._district, states, **self._noise)
        return self._estimator

    def _update(self, readings: Any, forecast: Array) -> None:
        assert self._estimator
        states, disturbances = self._estimator.update(readings, [forecast] * len(readings))
        self.states, self.disturbances = np.array(states), np.array(disturbances)

    def _advance(self, first: int, steps: int, commanded: Array) -> None:
        """Steps that were missed are bridged by the last forecast, if their inputs are known."""
        if self._estimator is None or not 0 < steps <= commanded.shape[1]:
            self._estimator = None
            return
        for j in range(steps):
            if j:
                self._update(np.full_like(self.readings, np.nan), np.roll(self._forecast, -j, 0))
            metered = self.delivered.over((first + j) * self._parts, self._parts)
            self._estimator.advance(list(np.where(np.isnan(metered), commanded[:, j], metered)))
