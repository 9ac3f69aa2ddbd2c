"""What decides a run's commands: a site, with the forecasts and the feedback of a scenario."""

import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.plan import Plan
from explicit_aladin.controller import Controller
from explicit_aladin.scenario.forecaster import Forecast
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.simulation.feedback import Feedback
from explicit_aladin.simulation.sensing import Interval, Sensing, by_building
from explicit_aladin.site.observer import Estimate
from explicit_aladin.site.site import Site
from mpqp.base.checks import Array


class Decision(NamedTuple):
    """For one interval, with an array for each group. `plans` are those that were made for it."""

    inputs: list[Array]
    setpoints: list[tuple[Array, Array]]
    expected: list[Array]  # the temperatures a step after the last plan
    plans: list[Plan]
    seconds: float


class Policy:
    """Runs a `Site` with a controller's plans, or without one as plain thermostats.

    It plans at the start of each step, and with [feedback] after every interval. The thermostats
    know the true weather of the step. `data` is what the site was last given to plan with.
    """

    def __init__(self, scenario: Scenario, controller: Controller | None) -> None:
        self._scenario, self.controller, district = scenario, controller, scenario.district
        self.site = Site(
            district,
            scenario.groups,
            scenario.step_minutes,
            scenario.heat_and_cool or not controller,
        )
        self._minutes, self._feedback = scenario.step_minutes / scenario.intervals.parts, None
        if scenario.feedback and controller:
            self._feedback = Feedback(
                scenario.limits, district.horizon, scenario.step_minutes, **scenario.feedback
            )
        self.plans_within_steps = self._feedback is not None
        self._charge = next((g.demand_charge for g in scenario.groups if g.demand_charge), None)
        self._metered = np.zeros(len(district.buildings))

    def decide(self, k: int, part: int, sensing: Sensing) -> Decision:
        """Decide on the interval of this number within step k."""
        site, plans, seconds = self.site, list[Plan](), 0.0
        if part == 0 or self.plans_within_steps:
            site.enter(k, later=part == 0)
            if self.controller:
                forecast = _from_within(self._scenario, k, part)
                shared = [
                    forecast["disturbances"][g.buildings.start] for g in self._scenario.groups
                ]
                estimates = sensing.estimate(part, shared)
                plans, seconds = self._plan(self.controller, forecast, estimates, again=part > 0)
            else:
                ahead = slice(k, k + self._scenario.district.horizon)
                estimates = sensing.estimate(
                    0, [g.disturbance[ahead] for g in self._scenario.groups]
                )
            site.decide(estimates)
            self._intervals = 0
        self._intervals += 1
        return Decision(
            [own.inputs[:, 0].copy() for own in site.commands],
            [own.setpoints(self._intervals * self._minutes) for own in site.commands],
            [own.expected for own in site.commands],
            plans,
            seconds,
        )

    def observe(self, interval: Interval) -> None:
        """Learn what came of the last decision."""
        pairs = list(zip(self.site.commands, interval.inputs, strict=True))
        for commands, delivered in pairs:
            commands.trim(delivered, self._minutes)
        k, part = divmod(interval.number, parts := self._scenario.intervals.parts)
        k += self._scenario.steps.start
        self._metered = interval.power / parts + (self._metered if part else 0)
        if part == parts - 1 and self._charge:
            self.site.meter(self._charge.months[k], self._metered)
        if self._feedback:
            plan, G = self._last, self._scenario.district.G
            power = np.concatenate([delivered @ own.group.F(k) for own, delivered in pairs])
            self._feedback.observe(
                measured=interval.voltage,
                modelled=self._scenario.intervals.expected[interval.number] + power @ G,
                shortfall=(power - plan.power[:, 0]) @ G,
                planned=plan.voltage[0] - self._shift[0],
                load=interval.power @ G,
                bound=plan.limit_price[0],
            )

    def kept(self) -> dict[str, list[NDArray[Any]]]:
        """Return all that the next step depends on with a linear plant, but the warm start."""
        feedback = [self._feedback.memory] if self._feedback else []
        return {"feedback": feedback} | self.site.kept()

    def _plan(
        self, controller: Controller, forecast: Forecast, estimates: list[Estimate], again: bool
    ) -> tuple[list[Plan], float]:
        """Adopt a new plan. Return all that were made, and the seconds that they took."""
        data: dict[str, Any] = {
            **forecast,
            "states": by_building([own.states for own in estimates]),
        }
        if estimates[0].disturbances.ndim == 3:
            data["disturbances"] = by_building([own.disturbances for own in estimates])
        if self._feedback:
            voltage, self._shift = self._feedback.corrected(forecast["voltage"])
            data["voltage"] = voltage + self._shift
        self.data, started = data, time.perf_counter()
        plans = self.site.plan(controller.step, data, again)
        seconds, self._last = time.perf_counter() - started, plans[-1]
        self.site.adopt(self._last.inputs, np.concatenate([own.sound for own in estimates]))
        return plans, seconds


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
