"""Inputs that are either off, at u_min, or on, at u_max, and then stay so for a least time.

A plan may run them at any share of their power, until `rounding` has chosen for its first step.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.district import District
from explicit_aladin.model.group import Group
from explicit_aladin.tolerances import OPPOSED_POWER
from mpqp.base.checks import Array

Flags = NDArray[np.bool_]


class Switches:
    """One group's on/off inputs. Arrays have a row for each building and a column for each input.

    Attributes:
        on, since: What each was last told, and the step in which that changed.
        owed: The steps at full power that it lags behind an old plan.
    """

    def __init__(self, group: Group, district: District) -> None:
        self.group, self.columns = group, np.array(list(group.least_steps), int)
        self._least = np.reshape(list(group.least_steps.values()), (-1, 2)).T
        shape = len(group.buildings), len(self.columns)
        self.on, self.since, self.owed = (
            np.zeros(shape, bool),
            np.full(shape, -np.inf),
            np.zeros(shape),
        )
        self._decided = np.full(1, -np.inf)
        self._blocks = district.types[group.buildings.start].blocks

    def kept(self) -> list[NDArray[Any]]:
        """Return the arrays that a restart needs."""
        return [self.on, self.since, self.owed, self._decided]

    def held(self, step: int) -> Array:
        """Return for how many steps from this one on each must stay as it is."""
        least = np.where(self.on, self._least[1], self._least[0])
        return np.asarray(np.maximum(self.since + least - step, self._decided == step))

    def lasting(self, step: int, on: Flags) -> Flags:
        """Mark the steps that a choice for this one settles, of shape (buildings, N, inputs)."""
        least = np.where(on, self._least[1], self._least[0])
        return self._within(np.where(on == self.on, self.held(step), least).clip(1))

    def narrow(self, step: int, on: Flags | None, lower: Array, upper: Array) -> None:
        """Fix the inputs in the bounds of a plan, as far as they are held or chosen to be `on`."""
        own = np.s_[..., self.columns]
        fixed = self._within(self.held(step)) if on is None else self.lasting(step, on)
        least, most = self._blocks.tightest(lower[own], upper[own])
        level = np.where((self.on if on is None else on)[:, None], most, least)
        lower[own], upper[own] = (
            np.where(fixed, level, lower[own]),
            np.where(fixed, level, upper[own]),
        )

    def apply(self, step: int, inputs: Array, bounds: Sequence[Array], ages: Array) -> None:
        """Make a step's inputs on or off. `ages` are those of the plans, or NaN for thermostats."""
        lower, upper = (own[self.columns] for own in bounds)
        is_open, wanted = upper > lower, inputs[:, self.columns] - lower
        share = self.owed * (ages > 0)[:, None] + wanted / np.where(is_open, upper - lower, 1)
        on = np.where(np.isnan(ages)[:, None], wanted > OPPOSED_POWER, share >= 0.5)
        on = np.where(self.held(step) > 0, self.on, on) & is_open
        if self._decided != step:
            self.owed[:] = np.nan_to_num(share - on)
        self.since[on != self.on], self.on[:], self._decided[:] = step, on, step
        inputs[:, self.columns] = np.where(on, upper, lower)

    def _within(self, steps: Array) -> Flags:
        blocks = self._blocks
        return np.asarray(blocks.firsts[blocks.of_step][:, None] < steps[:, None])
