"""The closed loop: measure, decide, and let the plant run for an interval."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from numpy.typing import NDArray

from explicit_aladin.results.storage import Arrays
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.simulation.plant import Command, LinearPlant, Plant
from explicit_aladin.simulation.policies import Decision, Policy
from explicit_aladin.simulation.sensing import Outcome, Sensing, by_building


class Step(NamedTuple):
    """What was decided and what happened in each interval of the scenario's step k."""

    k: int
    decisions: list[Decision]
    outcomes: list[Outcome]


class Loop:
    """A policy with a plant, which the caller closes."""

    def __init__(self, scenario: Scenario, policy: Policy, plant: Plant) -> None:
        self.scenario, self.policy, self._plant = scenario, policy, plant
        self._sensing = Sensing(scenario, plant, policy.plans_within_steps)
        self.can_be_restored = isinstance(plant, LinearPlant)

    def step(self, k: int) -> Step:
        step, parts = Step(k, [], []), self.scenario.intervals.parts
        for part in range(parts):
            decision = self.policy.decide(k, part, self._sensing)
            heating, cooling = zip(*decision.setpoints, strict=True)
            command = Command(
                step=k,
                minutes=self.scenario.step_minutes / parts,
                inputs=by_building([inputs.copy() for inputs in decision.inputs]),
                heating_setpoints=by_building(heating),
                cooling_setpoints=by_building(cooling),
            )
            outcome = self._sensing.take(self._plant.advance(command))
            self.policy.observe(outcome)
            step.decisions.append(decision)
            step.outcomes.append(outcome)
        return step

    def state(self) -> Arrays:
        """Return all that the next step depends on, apart from the controller's warm start."""
        return self._sensing.state() | self.policy.state()

    def restore(self, state: Mapping[str, NDArray[Any]], steps_done: int) -> None:
        self._sensing.restore(state, steps_done)
        self.policy.restore(state)
