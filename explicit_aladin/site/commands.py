"""What one group's buildings are told to do: follow a plan, or act as plain thermostats."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.district import District
from explicit_aladin.model.group import BOUNDS, Group
from explicit_aladin.model.thermal import Services
from explicit_aladin.site.habits import habitual_inputs
from explicit_aladin.site.observer import Estimate
from explicit_aladin.site.setpoints import Trimmed, fixed_setpoints, thermostat_inputs
from mpqp.base.checks import Array


class Commands:
    """Arrays have a row for each building. `first` is the step of the group's first row in time.

    Attributes:
        plans, made: Each building's last plan, of shape (N, nu), and the step of that plan.
        follows: Who follows a plan in the step of the last decision. The others are thermostats.
        ahead, lengths: The plans from that step on, and how many of their steps are left.
        inputs: The inputs from that step on, with NaN where they are unknown.
        expected: The outputs that those inputs should give a step later.
    """

    def __init__(
        self, group: Group, district: District, step_minutes: float, follow_steps: int, first: int
    ) -> None:
        self.group, self.follow_steps, self._first = group, follow_steps, first
        building, count = district.buildings[group.buildings.start], len(group.buildings)
        self.services = Services.of(building)
        self._trimmed = Trimmed(group, self.services, step_minutes, district.horizon)
        self.plans = np.zeros((count, district.horizon, building.nu))
        self.made, self._decided = np.full(count, -np.inf), np.zeros(1, int)
        self.follows, self.lengths = np.zeros(count, bool), np.zeros(count, int)
        self.ahead, self.inputs = np.zeros_like(self.plans), np.full_like(self.plans, np.nan)
        self.expected = np.full((count, building.ny), np.nan)

    def kept(self) -> list[NDArray[Any]]:
        """Return the arrays that a restart needs, besides the plans."""
        return [self.made, self._decided, self.inputs, self._trimmed.trims]

    @property
    def u_max(self) -> Array:
        """The inputs' upper bounds in the step of the last decision."""
        return np.asarray(self.group.bounds["u_max"][self._decided[0] - self._first])

    def power(self, inputs: Array) -> Array:
        """Return the kW at the meter for inputs (..., steps, nu) from the last decision on."""
        k = int(self._decided[0]) - self._first
        return np.asarray(np.sum(inputs * self.group.F(slice(k, k + inputs.shape[-2])), axis=-1))

    def commanded(self, step: int) -> Array:
        """Return `inputs` from this step on, as far as they are known for all buildings."""
        inputs = self.inputs[:, max(step - self._decided[0], 0) :]
        return inputs[:, ~np.isnan(inputs).any(axis=(0, 2))]

    def decide(self, step: int, estimate: Estimate | None) -> None:
        k, group, horizon = step - self._first, self.group, self.plans.shape[1]
        age, self._decided[0] = step - self.made, step
        sound = estimate is not None and estimate.sound
        self.follows = follows = sound & (age >= 0) & (age <= self.follow_steps)
        places = np.where(follows, age, horizon).astype(int)[:, None] + np.arange(horizon)
        rows = np.arange(len(age))[:, None]
        bounds = (group.bounds[name][k : k + horizon] for name in BOUNDS)
        self.ahead = np.clip(self.plans[rows, np.minimum(places, horizon - 1)], *bounds)
        self.lengths = (places < horizon).sum(axis=1)
        self.inputs[:] = np.where((places <= self.follow_steps)[..., None], self.ahead, np.nan)
        if estimate is None:
            return
        x, w = estimate.states, estimate.disturbances[..., 0, :]
        if not follows.all():
            holding = thermostat_inputs(group, self.services, k, x, w)
            holding = habitual_inputs(group, k, estimate, holding)
            # Should the next steps be missed, these are the best guess of what was drawn in them.
            self.inputs[~follows, : 1 + self.follow_steps] = holding[~follows, None]
        self._trimmed.trims[~follows] = 0
        self.expected = self._trimmed.follow(k, x, self.inputs[:, 0], w, estimate.readings)

    def setpoints(self, minutes: float) -> tuple[Array, Array]:
        """Return the two set-points for the interval that ends `minutes` after `decide`."""
        step, follows = int(self._decided[0]), self.follows[:, None]
        if not follows.any():
            return self.fallback(step)
        heating, cooling = self._trimmed.setpoints(step - self._first, minutes)
        if not follows.all():
            heating, cooling = np.where(follows, (heating, cooling), self.fallback(step))
        return heating, cooling

    def fallback(self, step: int) -> tuple[Array, Array]:
        """Return a plain thermostat's set-points in a step."""
        return fixed_setpoints(self.group, self.services, step - self._first)

    def trim(self, delivered: Array, minutes: float) -> None:
        """Learn from the inputs that were metered in an interval of this length."""
        if self.follows.any():
            self._trimmed.trim(delivered, minutes)

    def course(self, estimate: Estimate | None) -> tuple[Array, Array, Array]:
        """Return the outputs at the end of each step `ahead`, and the two set-points for it."""
        model, inputs = self.group.model, self.ahead
        outputs = np.zeros((*inputs.shape[:2], len(model.C)))
        if estimate is not None:
            x, driven = estimate.states, inputs @ model.B.T + estimate.disturbances
            for j in range(inputs.shape[1]):
                x = x @ model.A.T + driven[:, j]
                outputs[:, j] = x @ model.C.T + inputs[:, j] @ model.D.T
        return outputs, *self._trimmed.ahead(self._decided[0] - self._first, inputs, outputs)
