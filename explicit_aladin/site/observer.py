"""Turns the readings of one group's buildings into the states and disturbances to plan with."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.building import Building
from explicit_aladin.model.devices import Devices, Store
from explicit_aladin.model.group import Group
from explicit_aladin.site.kalman import Filter
from explicit_aladin.site.sensors import Sensors
from mpqp.base.checks import Array

# A zone is reported from this many K outside its band on.
_OUTSIDE = 1.0
# Missing heat is reported from this share of its bound on.
_ODD_HEAT = 0.5
# From this many K per step on, it is named as the reason why a zone is outside its band.
_NOTABLE_HEAT = 0.1


class Estimate(NamedTuple):
    """What is known of one group's buildings at the start of a step, with a row for each."""

    states: Array
    disturbances: Array  # (buildings, N, nx), or (N, nx) for all
    readings: Array  # NaN where there is none
    sound: NDArray[np.bool_]  # good enough to plan with


class Observer:
    """In each step: `read`, as often as readings come; `update`; and then `advance`.

    Without `sensors`, every reading is believed.

    Attributes:
        filter: None until `start`, and whenever it has lost track.
        readings: The present step's, with NaN where there is none to believe.
    """

    def __init__(
        self,
        buildings: Sequence[Building],
        group: Group,
        noise: Mapping[str, float],
        sensors: Sensors | None,
    ) -> None:
        self._devices = group.devices
        if group.devices:
            # The filter works with the first building's matrices, which must be the sensors'.
            buildings = [copy.copy(buildings[0]), *buildings[1:]]
            vars(buildings[0]).update({key: getattr(group.model, key) for key in "ABCD"})
        self._buildings, self._noise, self._sensors = buildings, noise, sensors
        self.filter: Filter | None = None
        self.readings = np.full((len(buildings), buildings[0].ny), np.nan)

    def start(self, states: Array) -> Filter:
        """Start afresh from a first guess."""
        self.filter = Filter(self._buildings, range(len(states)), **self._noise)
        self.filter.prior[:, : states.shape[1]] = states
        if self._sensors:
            self._sensors.start(self.filter)
        return self.filter

    def read(self, readings: Array, band: Sequence[Array]) -> NDArray[np.bool_]:
        """Take new readings of zones with this y_min and y_max. Return which are believed."""
        if self._sensors:
            readings = self._sensors.screened(readings, self.filter, band)
        believed = ~np.isnan(readings)
        self.readings[believed] = readings[believed]
        return believed

    def update(self, forecast: Array, sound: NDArray[np.bool_]) -> Estimate:
        """Return the estimate under a forecast of w. A second call replaces the first."""
        assert self.filter
        if devices := self._devices:
            for store in devices.stores:
                self._take_level(self.filter, devices, store)
        return Estimate(*self.filter.update(self.readings, forecast), self.readings.copy(), sound)

    def _take_level(self, estimator: Filter, devices: Devices, store: Store) -> None:
        """A device knows its level, so a reading replaces the estimate and moves nothing else."""
        read = self.readings[:, devices.output(store.level)]
        np.clip(read, 0, store.capacity, out=read)
        level = estimator.prior[:, devices.state(store)]
        level[:] = np.where(np.isnan(read), level.clip(0, store.capacity), read)

    def advance(self, planned: Array, delivered: Array) -> None:
        """Go on to the next step. The planned inputs stand in for those that were not metered."""
        self.readings[:] = np.nan
        if self.filter:
            if self._sensors:
                self._sensors.advance(self.filter, planned, delivered)
            self.filter.advance(np.where(np.isnan(delivered), planned, delivered))

    def faults(self, band: Sequence[Array], step_minutes: float) -> Iterator[tuple[int, int, str]]:
        """Yield a building's row, a zone, and what is wrong with that zone or its reading."""
        if self._sensors is None:
            return
        yield from self._sensors.faults()
        beyond = self.readings - np.clip(self.readings, *band)
        heat = most = np.zeros_like(beyond)
        if self.filter:
            heat, most = self.filter.estimate[:, -beyond.shape[1] :], self.filter.most_heat
        outside, odd = np.abs(beyond) > _OUTSIDE, np.abs(heat) > _ODD_HEAT * most
        for row, j in np.argwhere((outside | odd) & self._sensors.checked).tolist():
            side, rate = np.sign(beyond[row, j]), heat[row, j] * 60 / step_minutes
            place = f"is {abs(beyond[row, j]):.1f} K {'above' if side > 0 else 'below'} its band"
            cause = "its inputs have not yet brought it back"
            if odd[row, j] or side * heat[row, j] > _NOTABLE_HEAT:
                cause = f"{'warms' if rate > 0 else 'cools'} {abs(rate):.1f} K/h faster than its "
                cause += "model: check its sensor, its equipment and the forecasts"
            yield row, j, f"{place}, and {cause}" if outside[row, j] else cause
