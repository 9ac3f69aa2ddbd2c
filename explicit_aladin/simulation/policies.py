"""What decides a run's commands: plans of the controller, or a plain thermostat."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, cast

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
from explicit_aladin.simulation.setpoints import Trimmed, fixed_setpoints
from explicit_aladin.tolerances import THERMOSTAT_POWER
from mpqp.base.checks import Array

_MOST_THERMOSTAT_SWEEPS = 100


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
        self._feedback = Feedback(scenario, **scenario.feedback) if scenario.feedback else None
        self.plans_within_steps = self._feedback is not None
        self._changeover = None if scenario.heat_and_cool else Changeover(scenario, services)
        self._models = [scenario.district.buildings[g.buildings.start] for g in scenario.groups]
        self._trimmed = [
            Trimmed(group, own, scenario.step_minutes)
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
            plans = self._plans(states, forecast, part)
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

    def _plans(self, states: list[Array], forecast: Forecast, part: int) -> list[Plan]:
        def solve(given: Forecast, again: bool) -> Plan:
            return self._step(states, **given, again=again or part > 0)

        if self._changeover is None:
            return [solve(forecast, False)]
        if part == 0:
            self._changeover.shift()
        return self._changeover.plans(solve, forecast)

    def _follow(
        self, k: int, plan: Plan, states: list[Array], forecast: Forecast, sensing: Sensing
    ) -> None:
        self._inputs, self._expected = [], []
        for number, (group, b) in enumerate(zip(self._scenario.groups, self._models, strict=True)):
            x, u = np.array(states[group.rows]), np.array(plan.inputs[group.rows])[:, 0]
            w = np.array([own[0] for own in forecast["disturbances"][group.rows]])
            now, later = x @ b.C.T, (x @ b.A.T + u @ b.B.T + w) @ b.C.T + u @ b.D.T
            start = np.where(np.isnan(sensing.readings[number]), now, sensing.readings[number])
            # With D, the readings hold what the last inputs add to C x.
            change = later - np.where(b.D.any(axis=1), start, now)
            band = {}
            for name, tighter in (("y_min", np.max), ("y_max", np.min)):
                given = cast(Any, forecast)[name]
                scheduled = given is not None and given[group.buildings.start] is not None
                band[name] = (
                    tighter([own[:2] for own in given[group.rows]], axis=1)
                    if scheduled
                    else group.band(name, k)
                )
            self._trimmed[number].follow(u, start, change, band)
            self._inputs.append(u)
            self._expected.append(later)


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
                free = (np.array(states[group.rows]) @ group.model.A.T + w) @ group.model.C.T
                setpoints = fixed_setpoints(group, services, k)
                bounds = group.bounds["u_min"][k], group.bounds["u_max"][k]
                self._decision.inputs.append(_holding(services, free, *setpoints, *bounds))
                self._decision.setpoints.append(setpoints)
        return self._decision

    def observe(self, outcome: Outcome) -> None:
        """A thermostat learns nothing."""

    def state(self) -> Arrays:
        return {}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """There is nothing to restore."""


def _holding(
    services: Services, free: Array, heating: Array, cooling: Array, lower: Array, upper: Array
) -> Array:
    """Let each input correct its own zone, over and over, as the zones act on each other."""
    heats, cools, effect = services.heating, services.cooling, services.effect
    reach = sum(np.abs(effect)[:, own.any(axis=0)].sum(axis=1) @ own for own in (heats, cools))
    gain = 1 / np.maximum(reach, 1e-9)
    inputs = np.tile(np.clip(0, lower, upper), (len(free), 1))
    for _ in range(_MOST_THERMOSTAT_SWEEPS):
        before, y = inputs, free + inputs @ effect.T
        inputs = np.clip(
            inputs + gain * ((heating - y) @ heats + (y - cooling) @ cools), lower, upper
        )
        if np.abs(inputs - before).max() < THERMOSTAT_POWER:
            break
    return inputs
