"""What is known of a plant: its checked readings, the limits' values, and the states."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from explicit_aladin.base.units import PER_UNIT_REACH
from explicit_aladin.results.storage import Arrays
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.simulation.plant import LinearPlant, Plant, Reading
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError


class Outcome(NamedTuple):
    """What happened in the run's interval of this `number`. Lists have an array for each group."""

    number: int
    outputs: list[Array]  # at its start
    inputs: list[Array]
    power: Array
    voltage: Array


class Sensing:
    """Starts a plant, and follows it.

    A model knows whole steps only. So where plans are made within a step, each of a step's
    intervals has an estimator of its own, which runs from that interval to the same in the next.

    Attributes:
        readings: What the sensors showed at the last `estimate`, for each group.
    """

    def __init__(self, scenario: Scenario, plant: Plant, within_steps: bool) -> None:
        self._scenario, self._plant, self._parts = scenario, plant, scenario.intervals.parts
        self._linear = plant if isinstance(plant, LinearPlant) else None
        self._estimators, self._feeder = [], None
        if scenario.estimator is not None or not self._linear:
            from explicit_aladin.identification import Estimator

            self._estimators = [
                Estimator(scenario.district, scenario.initial_states, **scenario.estimator or {})
                for _ in range(self._parts if within_steps else 1)
            ]
        self._voltages = [limit.quantity == "voltage" for limit in scenario.limits]
        if scenario.intervals.grid and any(self._voltages) and not self._linear:
            self._feeder = scenario.intervals.grid.feeder(scenario.limits)
        self._delivered: deque[list[Array]] = deque(maxlen=self._parts)
        self._temperatures = self._checked("temperatures", plant.start(scenario), "ny")
        self.number = 0

    def estimate(self, part: int, disturbances: list[Array]) -> tuple[list[Array], list[Array]]:
        """Return the states and the disturbances to plan with, at the start of this interval."""
        scenario, self.readings = self._scenario, self._temperatures
        if self._linear and not self._estimators:
            return self._linear.states, disturbances
        k = scenario.steps.start + self.number // self._parts
        readings = scenario.measure(k, by_building(self._temperatures), part=part)
        self.readings = [np.array(readings[group.rows]) for group in scenario.groups]
        return self._estimators[part].update(readings, disturbances)

    def take(self, reading: Reading) -> Outcome:
        """Check what the plant returned for an interval, and work out the limits' values."""
        scenario = self._scenario
        if not isinstance(reading, Reading):
            given = type(reading).__name__
            raise InputError(f"the plant '{self._plant.name}' must return a Reading, not {given}")
        outputs, inputs = self._temperatures, self._checked("inputs", reading.inputs, "nu")
        if self._linear:
            outputs = [np.array(self._linear.outputs[group.rows]) for group in scenario.groups]
        self._temperatures = self._checked("temperatures", reading.temperatures, "ny")
        label, count = f"the power of the plant '{self._plant.name}'", len(scenario.district.G)
        power = checks.array(label, reading.power, (count,))
        voltage = scenario.intervals.base[self.number] + power @ scenario.district.G
        if not self._linear and (np.abs(voltage[self._voltages] - 1) > PER_UNIT_REACH).any():
            raise InputError(
                f"{label} sums to {power.sum():g} kW, which no feeder carries: is it in W?"
            )
        if self._feeder:
            flow = self._feeder.check([self.number], power[None], voltage[None, self._voltages])
            voltage[self._voltages] = flow.voltage[0]
        self._delivered.append(inputs)
        self.number += 1
        if self.number >= self._parts and (due := self.number % self._parts) < len(
            self._estimators
        ):
            means = [np.mean(own, axis=0) for own in zip(*self._delivered, strict=True)]
            self._estimators[due].advance(by_building(means))
        return Outcome(self.number - 1, outputs, inputs, power, voltage)

    def state(self) -> Arrays:
        """Return all that the next step depends on. Only a linear plant can tell."""
        assert self._linear
        state = {name: np.concatenate(getattr(self._linear, name)) for name in ("states", "inputs")}
        return state | ({"estimator": self._estimators[0].memory} if self._estimators else {})

    def restore(self, state: Mapping[str, NDArray[Any]], steps_done: int) -> None:
        assert self._linear
        plant, self.number = self._linear, steps_done
        plant.states = split_like(state["states"], plant.states)
        plant.inputs = split_like(state["inputs"], plant.inputs)
        self._temperatures = self._checked("temperatures", plant.temperatures(), "ny")
        for estimator in self._estimators:
            estimator.memory = state["estimator"]

    def _checked(self, name: str, given: Sequence[ArrayLike], size: str) -> list[Array]:
        """Return an array for each group, from an entry for each building."""
        buildings, groups = self._scenario.district.buildings, self._scenario.groups
        if self._linear:
            return [np.array(given[group.rows]) for group in groups]
        label = f"the {name} of the plant '{self._plant.name}'"
        if not isinstance(given, Sequence | np.ndarray) or len(given) != len(buildings):
            raise InputError(f"{label} must be a list of {len(buildings)}: one for each building")
        own = [
            checks.array(f"{label} (building '{b.name}')", entry, (getattr(b, size),))
            for b, entry in zip(buildings, given, strict=True)
        ]
        return [np.array(own[group.rows]) for group in groups]


def by_building(by_group: Sequence[Array]) -> list[Array]:
    return [row for rows in by_group for row in rows]


def split_like(flat: NDArray[Any], parts: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    pieces = np.split(flat, np.cumsum([part.size for part in parts[:-1]], dtype=int))
    return [piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True)]
