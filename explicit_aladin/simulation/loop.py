"""The closed loop: measure, plan, apply the first inputs."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.control.plan import Plan
from explicit_aladin.controller import Controller
from explicit_aladin.scenario.scenario import Scenario
from mpqp.base.checks import Array


class Step(NamedTuple):
    """What happened in the scenario's step k. `inputs` and `outputs` are the plants'."""

    k: int
    plan: Plan
    seconds: float
    inputs: list[Array]
    outputs: list[Array]


class Loop:
    """A controller with the scenario's plants, and its estimator if it has one."""

    def __init__(self, scenario: Scenario, controller: Controller) -> None:
        self.scenario, self.controller = scenario, controller
        self.states = list(scenario.initial_plant_states)
        self.inputs = [np.zeros(building.nu) for building in scenario.district.buildings]
        self.estimator = None
        if scenario.estimator is not None:
            from explicit_aladin.identification import Estimator

            self.estimator = Estimator(
                scenario.district, scenario.initial_states, **scenario.estimator
            )

    def step(self, k: int) -> Step:
        scenario, states, forecast = self.scenario, self.states, self.scenario.forecast(k)
        if self.estimator is not None:
            # The sensors are read before the new inputs are known, while the last ones still act.
            _, shown = scenario.advance(k, self.states, self.inputs)
            states, forecast["disturbances"] = self.estimator.update(
                scenario.measure(k, shown), forecast["disturbances"]
            )
        started = time.perf_counter()
        plan = self.controller.step(states, **forecast)
        seconds = time.perf_counter() - started
        self.inputs = [planned[0] for planned in plan.inputs]
        self.states, outputs = scenario.advance(k, self.states, self.inputs)
        if self.estimator is not None:
            self.estimator.advance(self.inputs)
        return Step(k, plan, seconds, self.inputs, outputs)

    def state(self) -> dict[str, NDArray[Any]]:
        """Return all that the next step depends on, apart from the controller's warm start."""
        state = {"states": np.concatenate(self.states), "inputs": np.concatenate(self.inputs)}
        if self.estimator is not None:
            state["estimator"] = self.estimator.memory
        return state

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.states = _split_like(state["states"], self.states)
        self.inputs = _split_like(state["inputs"], self.inputs)
        if self.estimator is not None:
            self.estimator.memory = state["estimator"]


def _split_like(flat: Array, parts: list[Array]) -> list[Array]:
    return np.split(flat, np.cumsum([len(part) for part in parts[:-1]], dtype=int))
