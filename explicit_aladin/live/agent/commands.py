"""What one group's buildings are told to do: follow a plan, or act as plain thermostats."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.live.agent.config import AgentConfig
from explicit_aladin.live.agent.observer import Observer
from explicit_aladin.live.messages import by_name
from explicit_aladin.model.thermal import Services
from explicit_aladin.scenario.scenario import Group
from explicit_aladin.simulation.setpoints import Trimmed, fixed_setpoints, thermostat_inputs
from mpqp.base.checks import Array

COORDINATED, FOLLOWING, THERMOSTAT = MODES = "coordinated", "following", "thermostat"
# Temperatures are published to this many decimals. Inputs are not rounded, as that could take them
# outside their bounds.
_DECIMALS = 3


class Commands:
    """Arrays have a row for each building. `first` is the step of the group's first row in time.

    Attributes:
        plans, activity: Each building's last plan, of shapes (N, nu) and (N, ny + nu).
        made: The step in which it was made.
        inputs: The inputs from the step of the last decision on, with NaN where they are unknown.
    """

    def __init__(
        self, config: AgentConfig, group: Group, first: int, services: Services, F: Array
    ) -> None:
        self._group, self._first, self._services, self._F = group, first, services, F
        self._clock, self._parts = config.settings.clock, config.parts
        self._follow_steps = config.follow_steps
        self._rooms = list(compress(group.model.zones, services.is_temperature))
        self._trimmed = Trimmed(group, services, self._clock.step_minutes, config.horizon)
        count, (ny, nu) = len(group.buildings), group.model.D.shape
        self.plans = np.zeros((count, config.horizon, nu))
        self.activity = np.zeros((count, config.horizon, ny + nu), np.int8)
        self.made = np.full(count, -np.inf)
        self.inputs = np.full_like(self.plans, np.nan)
        # Of the last decision: its step, who follows a plan, and those plans' remaining steps.
        self._decided, self._follows = np.zeros(1, int), np.zeros(count, bool)
        self._ahead, self._lengths = np.zeros_like(self.plans), np.zeros(count, int)

    def kept(self) -> list[NDArray[Any]]:
        """Return the arrays that a restart needs."""
        return [
            self.plans,
            self.activity,
            self.made,
            self._decided,
            self.inputs,
            self._trimmed.trims,
        ]

    def commanded(self, step: int | None) -> Array:
        """Return `inputs` from this step on, as far as they are known for all buildings."""
        inputs = self.inputs[:, max((step or 0) - self._decided[0], 0) :]
        return inputs[:, ~np.isnan(inputs).any(axis=(0, 2))]

    def power(self, row: int) -> float:
        """Return a building's kW in the step of the last decision."""
        return float(self.inputs[row, 0] @ self._F)

    def modes(self, step: int) -> list[str]:
        planned = np.where(self.made == step, COORDINATED, FOLLOWING)
        return list(np.where(self._follows, planned, THERMOSTAT).tolist())

    def decide(self, step: int, observer: Observer) -> None:
        k, group, horizon = step - self._first, self._group, self.plans.shape[1]
        age, self._decided[0] = step - self.made, step
        self._follows = follows = observer.sound & (age >= 0) & (age <= self._follow_steps)
        places = np.where(follows, age, horizon).astype(int)[:, None] + np.arange(horizon)
        rows = np.arange(len(age))[:, None]
        bounds = (group.bounds[name][k : k + horizon] for name in ("u_min", "u_max"))
        self._ahead = np.clip(self.plans[rows, np.minimum(places, horizon - 1)], *bounds)
        self._lengths = (places < horizon).sum(axis=1)
        self.inputs[:] = np.where((places <= self._follow_steps)[..., None], self._ahead, np.nan)
        if not observer.has_estimate:
            return
        x, w = observer.states, observer.disturbances[:, 0]
        if not follows.all():
            holding = thermostat_inputs(group, self._services, k, x, w)
            # Should the next steps be missed, these are the best guess of what was drawn in them.
            self.inputs[~follows, : 1 + self._follow_steps] = holding[~follows, None]
        self._trimmed.trims[~follows] = 0
        self._trimmed.follow(k, x, self.inputs[:, 0], w, observer.readings)

    def trim(self, interval: int, observer: Observer) -> None:
        """Learn from what was metered in an interval of the step of the last decision."""
        if self._follows.any():
            minutes = self._clock.step_minutes / self._parts
            self._trimmed.trim(observer.delivered.over(interval), minutes)

    def setpoints(self, interval: int) -> Iterator[dict[str, Any]]:
        """Yield each building's message for an interval of the step of the last decision."""
        (step, part), model = divmod(interval, self._parts), self._group.model
        k, follows = step - self._first, self._follows[:, None]
        pair = fixed_setpoints(self._group, self._services, k)
        if follows.any():
            planned = self._trimmed.setpoints(
                k, (part + 1) * self._clock.step_minutes / self._parts
            )
            pair = np.where(follows, planned[0], pair[0]), np.where(follows, planned[1], pair[1])
        start, end = (self._clock.stamp(i / self._parts) for i in (interval, interval + 1))
        heating, cooling = np.round(pair, _DECIMALS)
        for row, mode in enumerate(self.modes(step)):
            u = self.inputs[row, 0]
            known = not np.isnan(u).any()
            yield {
                "time": start,
                "until": end,
                "mode": mode,
                "heating": self._by_room(heating[row]),
                "cooling": self._by_room(cooling[row]),
                "inputs": by_name(model.inputs, u) if known else None,
                "power": self.power(row) if known else None,
            }

    def plan(self, step: int, observer: Observer) -> Iterator[dict[str, Any]]:
        """Yield each building's message with what is left of its plan. A thermostat has none."""
        k, model, inputs = step - self._first, self._group.model, self._ahead
        temperatures = np.zeros((*inputs.shape[:2], len(model.zones)))
        if self._follows.any():
            x, driven = observer.states, inputs @ model.B.T + observer.disturbances
            for j in range(inputs.shape[1]):
                x = x @ model.A.T + driven[:, j]
                temperatures[:, j] = x @ model.C.T
            temperatures += inputs @ model.D.T
        ahead = self._trimmed.ahead(k, inputs, temperatures)
        temperatures, heating, cooling = np.round([temperatures, *ahead], _DECIMALS)
        ends = (
            np.where(self._follows, self.made + 1 + self._follow_steps, step).astype(int).tolist()
        )
        fallback = {
            end: np.round(
                fixed_setpoints(self._group, self._services, end - self._first), _DECIMALS
            )
            for end in set(ends)
        }
        for row, (count, end) in enumerate(zip(self._lengths.tolist(), ends, strict=True)):
            yield {
                "time": self._clock.stamp(step),
                "step_minutes": self._clock.step_minutes,
                "power": (inputs[row, :count] @ self._F).tolist(),
                "inputs": by_name(model.inputs, inputs[row, :count].T),
                "temperatures": by_name(model.zones, temperatures[row, :count].T),
                "heating": self._by_room(heating[row, :count].T),
                "cooling": self._by_room(cooling[row, :count].T),
                "follow_until": self._clock.stamp(end),
                "fallback": {
                    "heating": self._by_room(fallback[end][0, row]),
                    "cooling": self._by_room(fallback[end][1, row]),
                },
            }

    def _by_room(self, setpoints: Array) -> dict[str, Any]:
        """An output that is no temperature, such as a battery's charge, has no thermostat."""
        return by_name(self._rooms, setpoints[self._services.is_temperature])
