"""What decides a run's commands: plans of the controller, or a plain thermostat."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.control.plan import Plan
from explicit_aladin.controller import Controller
from explicit_aladin.model.thermal import Services
from explicit_aladin.results.storage import Arrays
from explicit_aladin.scenario.scenario import Forecast, Scenario
from explicit_aladin.simulation.changeover import Changeover
from explicit_aladin.simulation.feedback import Feedback
from explicit_aladin.simulation.sensing import Outcome, Sensing, split_like
from explicit_aladin.simulation.setpoints import Trimmed, fixed_setpoints, thermostat_inputs
from mpqp.base.checks import Array


class Decision(NamedTuple):
    """For one interval, with an array for each group. `plans` are those that were made for it."""

    inputs: list[Array]
    setpoints: list[tuple[Array, Array]]
    expected: list[Array]  # the temperatures a step after the last plan
    plans: list[Plan]
    seconds: float


class Policy(Protocol):
    controller: Controller | None
    plans_within_steps: bool

    def decide(self, k: int, part: int, sensing: Sensing) -> Decision:
        """Decide on the interval of this number within step k."""

    def observe(self, outcome: Outcome) -> None:
        """Learn what came of it."""

    def state(self) -> Arrays:
        """Return all that the next step depends on with a linear plant, but the warm start."""

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Go on from what `state` returned."""


class Planning:
    """Plans at the start of each step, and with [feedback] after every interval."""

    def __init__(
        self, scenario: Scenario, services: list[Services], controller: Controller
    ) -> None:
        self.controller: Controller | None = controller
        self._scenario, self._step = scenario, controller.step
        self._minutes = scenario.step_minutes / scenario.intervals.parts
        horizon, self._feedback, self._changeover = scenario.district.horizon, None, None
        if scenario.feedback:
            self._feedback = Feedback(
                scenario.limits, horizon, scenario.step_minutes, **scenario.feedback
            )
        self.plans_within_steps = self._feedback is not None
        if not scenario.heat_and_cool:
            self._changeover = Changeover(scenario.district, scenario.groups, services)
        self._models = [scenario.district.buildings[g.buildings.start] for g in scenario.groups]
        self._trimmed = [
            Trimmed(group, own, scenario.step_minutes, horizon)
            for group, own in zip(scenario.groups, services, strict=True)
        ]

    def decide(self, k: int, part: int, sensing: Sensing) -> Decision:
        plans: list[Plan] = []
        seconds = 0.0
        if part == 0 or self.plans_within_steps:
            forecast = _from_within(self._scenario, k, part)
            states, forecast["disturbances"] = sensing.estimate(part, forecast["disturbances"])
            shift = np.zeros_like(forecast["voltage"])
            if self._feedback:
                voltage, shift = self._feedback.corrected(forecast["voltage"])
                forecast["voltage"] = voltage + shift
            started = time.perf_counter()
            plans = self._plans(k, part, states, forecast)
            seconds = time.perf_counter() - started
            self._follow(k, plans[-1], states, forecast, sensing)
            self._plan, self._shift, self._followed = plans[-1], shift[0], 0
        self._followed += 1
        setpoints = [own.setpoints(k, self._followed * self._minutes) for own in self._trimmed]
        return Decision(self._inputs, setpoints, self._expected, plans, seconds)

    def observe(self, outcome: Outcome) -> None:
        for own, delivered in zip(self._trimmed, outcome.inputs, strict=True):
            own.trim(delivered, self._minutes)
        if self._feedback:
            scenario, plan = self._scenario, self._plan
            pairs = zip(outcome.inputs, self._models, strict=True)
            power, G = np.concatenate([u @ model.F[0] for u, model in pairs]), scenario.district.G
            self._feedback.observe(
                measured=outcome.voltage,
                modelled=scenario.intervals.expected[outcome.number] + power @ G,
                shortfall=(power - plan.power[:, 0]) @ G,
                planned=plan.voltage[0] - self._shift,
                load=outcome.power @ G,
                bound=plan.limit_price[0],
            )

    def state(self) -> Arrays:
        state: Arrays = {"feedback": self._feedback.memory} if self._feedback else {}
        if self._changeover and self._changeover.modes:
            state["modes"] = np.concatenate(self._changeover.modes, axis=None)
        return state

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        if self._feedback:
            self._feedback.memory = state["feedback"]
        if self._changeover and self._changeover.modes:
            self._changeover.modes = split_like(state["modes"], self._changeover.modes)

    def _plans(self, k: int, part: int, states: list[Array], forecast: Forecast) -> list[Plan]:
        """Return every plan that was made. The last is the one to follow."""
        changeover, G = self._changeover, self._scenario.district.G
        if changeover is None:
            return [self._step(states, **forecast, again=part > 0)]
        if part == 0:
            changeover.shift()
        plans: list[Plan] = []
        while True:
            given: Any = {**forecast, "u_max": changeover.narrowed(k, forecast.get("u_max"))}
            plans.append(plan := self._step(states, **given, again=part > 0 or bool(plans)))
            paid = forecast["price"] + G @ plan.limit_price.T < 0
            if not changeover.revise(k, plan.inputs, plan.activity, paid, len(plans) == 1):
                changeover.release(paid)
                return plans

    def _follow(
        self, k: int, plan: Plan, states: list[Array], forecast: Forecast, sensing: Sensing
    ) -> None:
        self._inputs, self._expected = [], []
        for group, own, readings in zip(
            self._scenario.groups, self._trimmed, sensing.readings, strict=True
        ):
            x, u = np.array(states[group.rows]), np.array(plan.inputs[group.rows])[:, 0]
            w = np.array([own[0] for own in forecast["disturbances"][group.rows]])
            self._inputs.append(u)
            self._expected.append(own.follow(k, x, u, w, readings))


def _from_within(scenario: Scenario, k: int, part: int) -> Forecast:
    """Return the data of a horizon that starts `part` intervals into step k.

    Its steps start within those from k on, whose bands and bounds they keep. Their means of w, ṽ
    and the price lie between those of two steps.
    """
    forecast, parts = scenario.forecast(k), scenario.intervals.parts
    if parts == 1 or not scenario.feedback:
        return forecast

    def moved(values: Array) -> Array:
        return values + part / parts * np.diff(values, axis=0, append=values[-1:])

    # The plan is followed for one interval, so that interval's voltage must be held.
    noise = forecast["voltage"][0] - scenario.voltage_outlook.over(
        scenario.voltage, slice(k, k + 1)
    )
    first = scenario.intervals.expected[(k - scenario.steps.start) * parts + part] + noise
    forecast["voltage"] = np.vstack([first, moved(forecast["voltage"])[1:]])
    forecast["price"] = moved(forecast["price"])
    forecast["disturbances"] = [moved(w) for w in forecast["disturbances"]]
    return forecast


class Thermostat:
    """Holds each zone near y_ref. It knows no price, no limit and nothing of the next step.

    Its inputs, for a plant that takes no set-points, are those with which the model ends the step
    between the two set-points.
    """

    controller: Controller | None = None
    plans_within_steps = False

    def __init__(self, scenario: Scenario, services: list[Services]) -> None:
        self._scenario, self._services = scenario, services

    def decide(self, k: int, part: int, sensing: Sensing) -> Decision:
        if part == 0:
            groups, horizon = self._scenario.groups, self._scenario.district.horizon
            true = [w for g in groups for w in [g.disturbance[k : k + horizon]] * len(g.buildings)]
            states, disturbances = sensing.estimate(0, true)
            self._decision = Decision([], [], [], [], 0.0)
            for group, services in zip(groups, self._services, strict=True):
                w = np.array([own[0] for own in disturbances[group.rows]])
                x = np.array(states[group.rows])
                self._decision.inputs.append(thermostat_inputs(group, services, k, x, w))
                self._decision.setpoints.append(fixed_setpoints(group, services, k))
        return self._decision

    def observe(self, outcome: Outcome) -> None:
        """A thermostat learns nothing."""

    def state(self) -> Arrays:
        return {}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """There is nothing to restore."""
