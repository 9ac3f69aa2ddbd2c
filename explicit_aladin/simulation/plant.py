"""What a run controls: the protocol, and the plant that is the scenario's own linear models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from explicit_aladin.scenario.dynamics import possible_inputs
from explicit_aladin.scenario.scenario import Scenario
from mpqp.base.checks import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Command:
    """What the buildings are to do in the next interval. Lists have an array for each building.

    A plant follows either the inputs or the set-points, which are chosen to have the same effect.

    Attributes:
        step: The scenario's time step k in which the interval lies, as in `scenario.time(k)`.
        minutes: The length of the interval.
        inputs: The planned kW, of shape (nu,).
        heating_setpoints, cooling_setpoints: For each zone's thermostat in °C, of shape (ny,).
    """

    step: int
    minutes: float
    inputs: Sequence[Array]
    heating_setpoints: Sequence[Array]
    cooling_setpoints: Sequence[Array]


@dataclass(frozen=True, kw_only=True, eq=False)
class Reading:
    """What the buildings did in an interval. Each attribute has an entry for each building.

    Attributes:
        temperatures: The model's outputs at the end of the interval, of shape (ny,).
        inputs: The mean heating and cooling that was delivered, as the model's inputs: (nu,).
        power: The mean electric kW.
    """

    temperatures: Sequence[ArrayLike]
    inputs: Sequence[ArrayLike]
    power: ArrayLike


class Plant(Protocol):
    """The buildings of a run. `simulate` starts and closes a plant once for each of its cases.

    Attributes:
        name: What the summary calls the plant.
    """

    name: str

    def start(self, scenario: Scenario) -> Sequence[ArrayLike]:
        """Go to the start of the run, and return each building's temperatures."""

    def advance(self, command: Command) -> Reading:
        """Run for one interval."""

    def close(self) -> None:
        """Give back what `start` took. It is called after a failure too."""


class LinearPlant:
    """The scenario's models. Unlike other plants it shows its `states`, which can be restored.

    `outputs` are those of the last step, under that step's inputs.
    """

    name = "linear"

    def start(self, scenario: Scenario) -> list[Array]:
        self._scenario, self.states = scenario, [x.copy() for x in scenario.initial_plant_states]
        self.inputs = [np.zeros(building.nu) for building in scenario.district.buildings]
        return self.temperatures()

    def advance(self, command: Command) -> Reading:
        scenario, k, power = self._scenario, command.step, []
        self.inputs = list(command.inputs)
        for group in scenario.groups:
            u = np.array(self.inputs[group.rows])
            if group.devices or group.plant_storage:
                u = possible_inputs(group, k, np.array(self.states[group.rows]), u)
                self.inputs[group.rows] = u
            power.append(u @ group.F(k))
        self.states, self.outputs = scenario.advance(k, self.states, self.inputs)
        return Reading(
            temperatures=self.temperatures(), inputs=self.inputs, power=np.concatenate(power)
        )

    def temperatures(self) -> list[Array]:
        """The sensors are read before the new inputs are known, while the last ones still act."""
        shown: list[Array] = []
        for group in self._scenario.groups:
            x, u = np.array(self.states[group.rows]), np.array(self.inputs[group.rows])
            shown.extend(x @ group.plant.C.T + u @ group.plant.D.T)
        return shown

    def close(self) -> None:
        """There is nothing to give back."""
