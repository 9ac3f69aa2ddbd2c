"""What is known of a plant: its checked readings, the limits' values, and the states."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from explicit_aladin.base.units import PER_UNIT_REACH
from explicit_aladin.model.group import Group
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.simulation.plant import LinearPlant, Plant, Reading
from explicit_aladin.site.observer import Estimate, Observer
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError


class Interval(NamedTuple):
    """What happened in the run's interval of this `number`. Lists have an array for each group."""

    number: int
    outputs: list[Array]  # at its start
    inputs: list[Array]
    power: Array
    voltage: Array


class Sensing:
    """Starts a plant, and follows it.

    A model knows whole steps only. So where plans are made within a step, each of a step's
    intervals has observers of its own, which run from that interval to the same in the next.
    """

    def __init__(self, scenario: Scenario, plant: Plant, within_steps: bool) -> None:
        self._scenario, self._plant, self._parts = scenario, plant, scenario.intervals.parts
        self._linear = plant if isinstance(plant, LinearPlant) else None
        self._observers: list[list[Observer]] = []
        if scenario.estimator is not None or not self._linear:
            self._observers = [
                [self._observer(group) for group in scenario.groups]
                for _ in range(self._parts if within_steps else 1)
            ]
        self._feeder = None
        self._voltages = [limit.quantity == "voltage" for limit in scenario.limits]
        if scenario.intervals.grid and any(self._voltages) and not self._linear:
            self._feeder = scenario.intervals.grid.feeder(scenario.limits)
        self._delivered: deque[list[Array]] = deque(maxlen=self._parts)
        self._temperatures = self._checked("temperatures", plant.start(scenario), "ny")
        self.number = 0

    def _observer(self, group: Group) -> Observer:
        scenario = self._scenario
        buildings = scenario.district.buildings[group.rows]
        observer = Observer(buildings, group, scenario.estimator or {}, None)
        observer.start(np.array(scenario.initial_states[group.rows]))
        return observer

    def estimate(self, part: int, forecasts: list[Array]) -> list[Estimate]:
        """Return what is known of each group at the start of this interval, given its w."""
        scenario, groups = self._scenario, self._scenario.groups
        sound = [np.ones(len(group.buildings), bool) for group in groups]
        if self._linear and not self._observers:
            states = [np.array(self._linear.states[group.rows]) for group in groups]
            return list(map(Estimate, states, forecasts, self._temperatures, sound))
        k = scenario.steps.start + self.number // self._parts
        readings = scenario.measure(k, by_building(self._temperatures), part=part)
        for group, observer in zip(groups, self._observers[part], strict=True):
            observer.read(np.array(readings[group.rows]), ())
        return list(map(Observer.update, self._observers[part], forecasts, sound))

    def take(self, reading: Reading) -> Interval:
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
        due = self.number % self._parts
        if self.number >= self._parts and due < len(self._observers):
            for observer, *own in zip(self._observers[due], *self._delivered, strict=True):
                observer.advance(mean := np.mean(own, axis=0), mean)
        return Interval(self.number - 1, outputs, inputs, power, voltage)

    def kept(self) -> dict[str, list[NDArray[Any]]]:
        """Return all that the next step depends on. Only a linear plant can tell."""
        assert self._linear
        filters = [own.filter for observers in self._observers for own in observers if own.filter]
        estimates = [array for own in filters for array in own.kept()]
        return {"states": self._linear.states, "inputs": self._linear.inputs, "filters": estimates}

    def resume(self, steps_done: int) -> None:
        """Go on from what has been written into the arrays of `kept`."""
        assert self._linear
        self.number = steps_done
        self._temperatures = self._checked("temperatures", self._linear.temperatures(), "ny")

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
