"""What the plans of a group's devices depend on besides forecasts: their levels, and the peak."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.devices import PEAK, Devices, Input, Store
from explicit_aladin.model.group import Group
from explicit_aladin.tolerances import OPPOSED_POWER
from mpqp.base.checks import Array


class Equipment:
    """Arrays have a row for each building. k counts along the group's series.

    Attributes:
        peaks: The highest metered power of a step so far in the calendar `month`.
    """

    def __init__(self, group: Group, devices: Devices) -> None:
        self.group, self._devices = group, devices
        self.peaks, self.month = np.zeros(len(group.buildings)), np.zeros(1, int)
        self._sun: Array | None = None

    def kept(self) -> list[NDArray[Any]]:
        """Return the arrays that a restart needs."""
        return [self.peaks, self.month] if self.group.demand_charge else []

    def meter(self, month: int, power: Array) -> None:
        """Take the mean power of a step in this month."""
        self.peaks[:] = np.fmax(self.peaks * (month == self.month), power)
        self.month[:] = month

    def prepare(self, k: int, data: dict[str, Any]) -> None:
        """Complete the group's entries in the lists of a step's data. Silent ones stay."""
        devices, rows = self._devices, self.group.rows
        known = [i for i in self.group.buildings if data["states"][i] is not None]
        if not known:
            return
        x, w, u_max, y_min, y_max = (
            np.array([data[name][i] for i in known])
            for name in ("states", "disturbances", "u_max", "y_min", "y_max")
        )
        for store in devices.stores:
            if store.is_drawn_upon:
                [name], j = store.gains, devices.state(store)
                most = _fullest(store, x[:, j], u_max[..., devices.input(name)], w[..., j])
                wanted = y_min[..., devices.output(store.target)]
                np.minimum(wanted, most, out=wanted)
        if charge := self.group.demand_charge:
            this_month = charge.months[k : k + y_max.shape[1]] == self.month
            peaks = self.peaks[np.subtract(known, rows.start)]
            y_max[..., devices.output(PEAK)] = np.outer(peaks, this_month)
        for i, lower, upper in zip(known, y_min, y_max, strict=True):
            data["y_min"][i], data["y_max"][i] = lower, upper
        if Input.SOLAR in devices.inputs:
            self._sun = u_max[0, :, devices.input(Input.SOLAR)]

    def uncurtailed(self, plans: Array) -> Array:
        """Where plans take all the solar power that was forecast, let them take all there is."""
        if self._sun is not None:
            j = self._devices.input(Input.SOLAR)
            plans[..., j][plans[..., j] >= self._sun - OPPOSED_POWER] = self.group.building.u_max[j]
        return plans


def _fullest(store: Store, levels: Array, u_max: Array, w: Array) -> Array:
    """Return the level after each step's charging at full power, of shape (buildings, N).

    It is yₖ = min(kept × (yₖ₋₁ + wₖ₋₁) + gain × u_maxₖ, capacity), solved for all k at once.
    """
    [gain] = store.gains.values()
    fading = store.kept ** np.arange(u_max.shape[1])
    before = np.column_stack([levels, w[:, :-1]])
    unbounded = np.cumsum((store.kept * before + gain * u_max) / fading, axis=1)
    spilled = np.maximum.accumulate(unbounded - store.capacity / fading, axis=1).clip(0)
    return np.asarray((unbounded - spilled) * fading)
