"""The outputs of a model that store energy, whether a device's or the user's own."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from explicit_aladin.model.building import Building
from explicit_aladin.model.devices import Devices
from explicit_aladin.model.linear_model import Model
from mpqp.base.checks import Array


class Storage(NamedTuple):
    """An output with physical bounds, which the inputs fill or empty.

    Attributes:
        gains: (nu,): what a unit of each input adds to the level in a step.
        kept: The share of the level that is left a step later.
        least, most: The widest bounds that the level ever has.
        is_drawn_upon: Whether a disturbance empties it, as driving does.
    """

    output: int
    gains: Array
    kept: float
    least: float
    most: float
    is_drawn_upon: bool

    def changed(self, inputs: Array, change: Array, lower: Array, upper: Array) -> Array:
        """Return inputs (buildings, nu) that add `change` to the level, or all that they can."""
        inputs, lower, upper = inputs.copy(), *np.broadcast_arrays(lower, upper, inputs)[:2]
        for i in np.flatnonzero(self.gains):
            moved = np.clip(inputs[:, i] + change / self.gains[i], lower[:, i], upper[:, i])
            change, inputs[:, i] = change - (moved - inputs[:, i]) * self.gains[i], moved
        return inputs

    def left_worth(self, F: Array, price: float, input_cost: Array) -> Array:
        """Return the worth of what each unit of input in each step leaves stored at the end.

        F has shape (N, nu). Losses and wear are shared evenly between charging and discharging, so
        that at this price of power neither pays.
        """
        if not (used := F[-1] * self.gains > 0).any():
            return np.zeros(F.shape)
        rates, wear = (own[used] / self.gains[used] for own in (F[-1], input_cost))
        worth = price * np.sqrt(rates.min() * rates.max()) + (wear.min() + wear.max()) / 2
        return np.outer(self.kept ** np.arange(len(F))[::-1] * max(worth, 0), self.gains)


def find_storage(
    building: Building,
    model: Model,
    bands: Mapping[str, Array],
    shifts: Array,
    devices: Devices | None,
) -> tuple[Storage, ...]:
    """Return the storage of a model or a plant, which has this building's outputs."""
    drawn = np.asarray((model.C @ model.E).any(axis=1))
    if model.weekly is not None:
        drawn |= (model.weekly @ model.C.T).any(axis=0)
    if devices:
        for store in devices.stores:
            drawn[devices.output(store.level)] = store.is_drawn_upon
    return tuple(
        Storage(
            j,
            row @ model.B,
            float(row @ model.A @ row / (row @ row)),
            float(bands["y_min"][:, j].min() + shifts[:, j].min()),
            float(bands["y_max"][:, j].max() + shifts[:, j].max()),
            bool(drawn[j]),
        )
        for j, row in enumerate(model.C)
        if building.is_physical[j] and not building.signals[j].is_temperature
        if (row @ model.B).any()
    )


def idle_levels(model: Model, devices: Devices | None, states: Array, w: Array) -> Array:
    """Return the outputs after a step without inputs. A device is drawn upon only after that."""
    if devices:
        w = w * (np.arange(len(model.A)) < len(model.A) - devices.state_count)
    return np.asarray((states @ model.A.T + w) @ model.C.T)


def within_levels(storage: Sequence[Storage], idle: Array, inputs: Array) -> Array:
    """Turn the inputs down until they neither overfill a store nor take from an empty one."""
    for own in storage:
        level = idle[:, own.output] + inputs @ own.gains
        if (change := level.clip(own.least, own.most) - level).any():
            inputs = own.changed(inputs, change, np.minimum(inputs, 0), np.maximum(inputs, 0))
    return inputs
