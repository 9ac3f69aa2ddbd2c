"""What one group's gateways have sent: the readings by their times, and which zones lack one."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.base.state_files import unpack
from explicit_aladin.live.agent.config import AgentConfig
from explicit_aladin.live.memory import packed
from explicit_aladin.live.messages import Readings
from explicit_aladin.live.samples import Latest, Means, Quantities
from explicit_aladin.site.observer import Estimate, Observer
from explicit_aladin.site.sensors import Sensors
from mpqp.base.checks import Array

# The °C that a room can have. Beyond lie °F, kelvin, and the codes of a broken sensor.
_ROOM = -40.0, 55.0
# An input may be metered at this many times its bounds. More is taken for watts. On a side where
# the bound is zero, a meter may err by this share of the other bound.
_MOST_OVERRUN, _METER_ERROR = 10, 0.1


class Gateways:
    """Feeds the `Observer` of the group of this `index`. Arrays have a row for each building.

    Attributes:
        step: The present step, or None before the first.
        estimate: What to plan with, or None without a forecast.
        bridged, lost: The zones without a sound reading from the last step's length, for up to
            `bridge_minutes` and for longer. A zone whose sensor is stuck is lost at once.
        delivered: The metered inputs.
    """

    def __init__(self, config: AgentConfig, index: int) -> None:
        group, b = config.period.groups[index], config.widest[index]
        self._model, self._measured = group.model, config.measured[index]
        self._devices = group.devices
        self._seconds, self._parts = config.settings.clock.step_seconds, config.parts
        self._bridge_seconds, count = 60 * config.keys.bridge_minutes, len(group.buildings)
        units = [row.unit for row in b.signals]
        is_room = np.array([y.is_temperature for y in b.signals[: b.ny]])
        lower, upper = np.where(is_room, _ROOM[0], -np.inf), np.where(is_room, _ROOM[1], np.inf)
        self._zones = Quantities("zone", b.zones, units[: b.ny], lower, upper)
        size = np.maximum(np.maximum(b.u_max, -b.u_min), 1)
        least, most = np.where([b.u_min < 0, b.u_max > 0], _MOST_OVERRUN, _METER_ERROR) * size
        self._inputs = Quantities("input", b.inputs, units[b.ny :], -least, most)
        self._sensors = Sensors(group.model, count, is_room & self._measured)
        noise = config.keys.estimator.model_dump(exclude_none=True)
        self._observer = Observer([b] * count, group, noise, self._sensors)
        self._latest = Latest(count, b.ny)
        # The times of the last reading that was judged, and of the last that was believed.
        self._seen, self._used = np.full((2, count, b.ny), -np.inf)
        self.delivered = Means(count, b.nu, self._seconds, self._parts)
        self.step: int | None = None
        self.estimate: Estimate | None = None
        self.bridged = self.lost = np.zeros((count, b.ny), bool)
        self._forecast, self._band = np.zeros((config.horizon, b.nx)), list[Array]()
        # With every sensor lost, the model runs alone. The estimate restarts when one is back.
        self._is_blind = True

    def take(self, row: int, seconds: float, message: Readings) -> list[str]:
        """Take a message's sound values, and return what is wrong with the others."""
        zones = self._zones.checked(message.temperatures)
        inputs = self._inputs.checked(message.inputs)
        self._latest.take(row, seconds, zones)
        self.delivered.take(row, seconds, inputs)
        return zones.faults + inputs.faults

    def enter(
        self,
        step: int,
        forecast: Array | None,
        planned: Array,
        bands: list[Array],
        away: NDArray[np.bool_],
    ) -> None:
        """Estimate the states at the start of a step, which may be the present one again.

        `planned` has the inputs from the step before on, as far as they are known. `bands` are
        y_ref, y_min and y_max. The outputs that are `away`, as a car's may be, need no reading.
        """
        observer, (y_ref, *self._band) = self._observer, bands
        if self.step is not None and step != self.step:
            self._advance(self.step, step - self.step, planned)
        self.step = step
        self._read(step * self._seconds, self._measured & ~away)
        if forecast is None:
            observer.filter = self.estimate = None
            return
        was_blind, self._is_blind = self._is_blind, bool(self.lost[:, self._measured].all())
        if observer.filter is None or (was_blind and not self._is_blind):
            is_recent = step * self._seconds - self._latest.times <= self._bridge_seconds
            if self._devices:
                for store in self._devices.stores:
                    y_ref[:, self._devices.output(store.level)] = store.initial
            guess = np.where(is_recent & ~self._sensors.stuck, self._latest.values, y_ref)
            guess = np.where(np.isnan(observer.readings), guess, observer.readings)
            observer.start(np.array([self._model.state_at(y, forecast[0]) for y in guess]))
        self._forecast[:] = forecast
        self._update(self._forecast)

    def faults(self) -> Iterator[tuple[int, str]]:
        """Yield a building's row, and what is wrong with one of its zones."""
        for row, zone, words in self._observer.faults(self._band, self._seconds / 60):
            yield row, f"{self._model.zones[zone]} {words}"

    def checks(self) -> list[NDArray[Any]]:
        """Return the arrays that a restart needs to go on checking the sensors."""
        return [self._seen, *self._sensors.kept()]

    def memory(self) -> Array:
        own = self._observer.filter
        filtered: list[Any] = [self._is_blind, *own.kept()] if own else []
        return packed([np.nan if self.step is None else self.step, *self._kept(), *filtered])

    def restore(self, vector: Array) -> None:
        end = 1 + sum(array.size for array in self._kept())
        self.step = None if np.isnan(vector[0]) else int(vector[0])
        unpack(vector[1:end], self._kept())
        if len(vector) > end:
            own = self._observer.start(np.zeros((len(self.lost), len(self._model.A))))
            unpack(vector[end + 1 :], own.kept())
            self._sensors.start(own)
            self._is_blind = bool(vector[end])
            self._update(self._forecast)

    def _kept(self) -> list[NDArray[Any]]:
        latest = self._latest
        return [latest.values, latest.times, self._used, self._observer.readings, self._forecast]

    def _read(self, start: float, needed: NDArray[np.bool_]) -> None:
        """A zone that has a reading for this step keeps it: a later one is not from its start."""
        times, readings = self._latest.times, self._observer.readings
        new = np.isnan(readings) & (times > np.maximum(self._used, self._seen))
        new &= times >= start - self._seconds
        used = self._observer.read(np.where(new, self._latest.values, np.nan), self._band)
        self._seen[new], self._used[used] = times[new], times[used]
        unread = np.isnan(readings) & needed
        self.lost = unread & (self._sensors.stuck | (start - self._used > self._bridge_seconds))
        self.bridged = unread & ~self.lost

    def _update(self, forecast: Array) -> None:
        self.estimate = self._observer.update(forecast, np.asarray(~self.lost.any(axis=1)))

    def _advance(self, first: int, steps: int, planned: Array) -> None:
        """Steps that were missed are bridged by the last forecast, if their inputs are known."""
        if self._observer.filter is None or not 0 < steps <= planned.shape[1]:
            self._observer.filter, self._observer.readings[:] = None, np.nan
            return
        for j in range(steps):
            if j:
                self._update(np.roll(self._forecast, -j, 0))
            metered = self.delivered.over((first + j) * self._parts, self._parts)
            self._observer.advance(planned[:, j], metered)
