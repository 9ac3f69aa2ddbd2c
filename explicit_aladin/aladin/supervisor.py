"""Keeps the default method going when buildings fall silent or their workers are lost."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.aladin import Aladin, Steepest
from explicit_aladin.aladin.budget import Budget
from explicit_aladin.aladin.fleet import (
    Answer,
    Disruption,
    Fleet,
    Start,
    by_building,
    given_answer,
)
from explicit_aladin.aladin.intake import Intake
from explicit_aladin.aladin.plan import Outcome
from explicit_aladin.aladin.step_data import SiteData, StepData
from explicit_aladin.model.district import District
from explicit_aladin.model.penalties import Penalties
from mpqp.base.checks import Array


def solve_despite_faults(
    method: Aladin[Start],
    start: Start,
    voltage: Array,
    budget: Budget,
    load_of: Callable[[list[int]], Array],
    activity: Callable[[], Sequence[NDArray[np.int8]]] = list,
    traced: bool = False,
) -> Outcome:
    """Run a step's rounds, and hold each building that is or falls silent.

    Every fault has one remedy: go back to where the last finished step left off, which for the
    buildings is their `activity`, and start again. To the others, the load of the held buildings is
    part of the voltage forecast.
    """
    before = method.warm_start
    while True:
        held = sorted(start.silent)
        base = voltage + load_of(held) if held else voltage
        try:
            outcome = method.solve(start, base, budget, traced)
        except Disruption as disruption:
            start = replace(start, silent=start.silent.union(disruption.silent))
            method.warm_start = before
            if disruption.begun:
                method.fleet.restore(activity())
        else:
            return replace(outcome, held=tuple(held)) if held else outcome


class Supervisor:
    """The default `Method`. It remembers the last plans, to hold silent buildings to them.

    A saved state is the point to which a fault goes back, so it needs nothing from the workers.

    Attributes:
        plans: The last ones. Whoever puts other plans in force must replace them.
    """

    def __init__(self, district: District, penalties: Penalties, fleet: Fleet[SiteData]) -> None:
        self._district, self._fleet = district, fleet
        self._method = Aladin(district.coupling, penalties, fleet, Steepest.of(district))
        self.plans = [
            given_answer(members, _idle(district, members))
            for building_type, members in district.members.items()
        ]
        self._held: list[Answer] = []

    def solve(self, step_data: StepData, budget: Budget) -> Outcome:
        outcome = solve_despite_faults(
            self._method,
            step_data,
            step_data.voltage,
            budget,
            partial(self._hold, step_data),
            partial(self._last, "activity"),
            step_data.trace,
        )
        if held := outcome.held:
            *trace, last = (
                replace(own, answers=own.answers + self._held, held=held)
                for own in (*outcome.trace, outcome)
            )
            outcome = replace(last, trace=tuple(trace))
        self.plans = outcome.answers
        if not outcome.converged and (outcome.round_trips or 0) > len(outcome.residuals):
            # The best interior round need not be the last, which the buildings would go on from.
            self._fleet.restore(self._last("activity"))
        return outcome

    def _hold(self, step_data: StepData, numbers: list[int]) -> Array:
        """Take the buildings' last plans one step on, with the end repeated. Return their load."""
        district, N, last = self._district, self._district.horizon, self._last("values")
        steps = list(range(N)) if step_data.again else [*range(1, N), N - 1]
        self._held, load = [], np.zeros((N, len(district.limits)))
        for kind, own in district.by_type(numbers).items():
            values = np.array([last[i] for i in own])[:, steps]
            F = Intake(district, own).schedule(step_data, "F")
            power = np.sum(values[..., kind.building.ny :] * F, axis=2)
            load += power.T @ district.G[own]
            self._held.append(given_answer(own, values)._replace(power=power))
        return load

    def _last(self, field: str) -> list[Any]:
        return by_building(self.plans, attrgetter(f"plans.{field}"), len(self._district.buildings))

    def state(self) -> dict[str, NDArray[Any]]:
        state: dict[str, NDArray[Any]] = self._method.state()
        for field in ("values", "activity"):
            last = self._last(field)
            for index, members in enumerate(self._district.members.values()):
                state[f"{field}_{index}"] = np.array([last[i] for i in members])
        return state

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._method.restore(state)
        self.plans = [
            given_answer(members, state[f"values_{k}"], state[f"activity_{k}"])
            for k, (building_type, members) in enumerate(self._district.members.items())
        ]
        self._fleet.restore(self._last("activity"))


def _idle(district: District, members: list[int]) -> Array:
    """The plans of buildings not yet heard from: unknown outputs, and the inputs nearest zero."""
    buildings = [district.buildings[i] for i in members]
    inputs = np.clip(0, [b.u_min for b in buildings], [b.u_max for b in buildings])
    outputs = np.full((len(members), buildings[0].ny), np.nan)
    return np.repeat(np.hstack([outputs, inputs])[:, None], district.horizon, axis=1)
