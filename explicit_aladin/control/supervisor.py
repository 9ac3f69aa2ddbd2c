"""Keeps the default method going when buildings fall silent or their workers are lost."""

from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.control.aladin import Aladin
from explicit_aladin.control.budget import Budget
from explicit_aladin.control.fleet import Answer, Disruption, by_building, given_answer
from explicit_aladin.control.plan import Outcome
from explicit_aladin.control.step_data import StepData
from explicit_aladin.model.district import District
from mpqp.base.checks import Array


class Supervisor:
    """Runs `Aladin`, and remembers where the last finished step left off.

    Every fault has one remedy: go back to that point, and start the step again. A saved state is
    that same point, so it needs nothing from the workers.
    """

    def __init__(self, method: Aladin) -> None:
        self._method, self._district, self._fleet = method, method.district, method.fleet
        self._plans = [
            given_answer(building_type.name, members, _idle(method.district, members))
            for building_type, members in method.district.members.items()
        ]

    def solve(self, step_data: StepData, budget: Budget) -> Outcome:
        while True:
            try:
                solve = self._solve_holding if step_data.silent else self._method.solve
                outcome = solve(step_data, budget)
            except Disruption as disruption:
                step_data = replace(step_data, silent=step_data.silent.union(disruption.silent))
                self._method.operator.rewind()
                if disruption.begun:
                    self._fleet.restore(self._last("activity"))
            else:
                self._method.operator.mark()
                self._plans = outcome.answers
                return outcome

    def _solve_holding(self, step_data: StepData, budget: Budget) -> Outcome:
        """To the others, the power of a held building is part of the voltage forecast."""
        held = sorted(step_data.silent)
        answers, load = self.held(held, step_data.again)
        outcome = self._method.solve(replace(step_data, voltage=step_data.voltage + load), budget)
        *trace, last = (
            replace(own, answers=own.answers + answers, held=tuple(held))
            for own in (*outcome.trace, outcome)
        )
        return replace(last, trace=tuple(trace))

    def held(self, numbers: list[int], again: bool) -> tuple[list[Answer], Array]:
        """Return the buildings' last plans one step on, with the end repeated, and their load."""
        district, N, last = self._district, self._district.horizon, self._last("values")
        members = district.by_type(numbers)
        steps = list(range(N)) if again else [*range(1, N), N - 1]
        answers, load = [], np.zeros((N, len(district.limits)))
        for building_type, own in members.items():
            values = np.array([last[i] for i in own])[:, steps]
            load += (
                values[..., building_type.building.ny :] @ building_type.building.F[0]
            ).T @ district.G[own]
            answers.append(given_answer(building_type.name, own, values))
        return answers, load

    def _last(self, field: str) -> list[Any]:
        return by_building(self._plans, attrgetter(f"plans.{field}"), len(self._district.buildings))

    def state(self) -> dict[str, NDArray[Any]]:
        self._method.operator.rewind()
        state: dict[str, NDArray[Any]] = self._method.state()
        for field in ("values", "activity"):
            last = self._last(field)
            for index, members in enumerate(self._district.members.values()):
                state[f"{field}_{index}"] = np.array([last[i] for i in members])
        return state

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._method.restore(state)
        self._method.operator.mark()
        self._plans = [
            given_answer(building_type.name, members, state[f"values_{k}"], state[f"activity_{k}"])
            for k, (building_type, members) in enumerate(self._district.members.items())
        ]
        self._fleet.restore(self._last("activity"))


def _idle(district: District, members: list[int]) -> Array:
    """The plans of buildings not yet heard from: unknown outputs, and the inputs nearest zero."""
    buildings = [district.buildings[i] for i in members]
    inputs = np.clip(0, [b.u_min for b in buildings], [b.u_max for b in buildings])
    outputs = np.full((len(members), buildings[0].ny), np.nan)
    return np.repeat(np.hstack([outputs, inputs])[:, None], district.horizon, axis=1)
