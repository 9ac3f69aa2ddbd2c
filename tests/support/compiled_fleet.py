"""A district whose agents are all exported C, in a closed loop beside the Python ones."""

from typing import NamedTuple

import numpy as np

from explicit_aladin import Controller, Estimator
from explicit_aladin.aladin.aladin import Aladin, Steepest
from explicit_aladin.aladin.budget import Budget
from explicit_aladin.aladin.fleet import Solves
from explicit_aladin.aladin.step_data import StepStart
from explicit_aladin.embedded.design import GIVEN
from explicit_aladin.model.penalties import Penalties

FUNCTIONS = "init", "forecast", "estimate", "begin", "respond", "slope", "move", "advance"


class CompiledFleet:
    """A `Fleet` of `CompiledAgent`s, which have been given their step's data."""

    solves = Solves.ONLY_PRICES

    def __init__(self, district, agents):
        self.agents, self._G, self._comfort = agents, district.G, Penalties.of(district).comfort

    def begin(self, start, factor):
        self._tariff = start.price
        for agent, comfort in zip(self.agents, self._comfort, strict=True):
            agent.run("begin", float(comfort * factor))

    def respond(self, limit_price):
        prices = self._tariff + self._G @ limit_price.reshape(len(self._tariff), -1).T
        for agent, price in zip(self.agents, prices, strict=True):
            agent.respond(price)
        load = np.transpose([agent["power"] for agent in self.agents]) @ self._G
        return np.append(load, sum(agent["cost_change"] for agent in self.agents))

    def slope(self, chosen, nearby):
        pairs = zip(self.agents, self._G, strict=True)
        total = sum(np.kron(agent.slope(nearby), np.outer(G, G)) for agent, G in pairs)
        return total[np.ix_(chosen, chosen)]

    def finish(self):
        return []


class Step(NamedTuple):
    """The Python agents' `plan`, the compiled ones' `outcome`, and their largest difference."""

    plan: object
    outcome: object
    difference: float


def side_by_side(scenario, agents, steps, change=lambda forecast: forecast):
    """Run two closed loops that share nothing but the weather and the sensors' errors."""
    district, fleet = scenario.district, CompiledFleet(scenario.district, agents)
    offered = max(agent.design.numbers["COMPLIANCE"] for agent in agents)
    steepest = Steepest.of(district)._replace(compliance=lambda: offered)
    operator = Aladin(district.coupling, Penalties.of(district), fleet, steepest)
    controller = Controller(district)
    estimator = Estimator(district, scenario.initial_states, **scenario.estimator or {})
    python_plant, c_plant = _Plant(scenario), _Plant(scenario)
    for k in steps:
        forecast = change(scenario.forecast(k))
        states, w = estimator.update(python_plant.read(k), forecast["disturbances"])
        plan = controller.step(states, **forecast | {"disturbances": w})
        estimator.advance(python_plant.apply(k, [inputs[0] for inputs in plan.inputs]))

        for i, (agent, readings) in enumerate(zip(agents, c_plant.read(k), strict=True)):
            for name in GIVEN:
                if forecast.get(name) and forecast[name][i] is not None:
                    agent[name] = forecast[name][i]
            agent.give("estimate", readings)
        voltage = np.reshape(forecast["voltage"], (district.horizon, -1))
        outcome = operator.solve(StepStart(price=forecast["price"]), voltage, Budget(None, None))
        pairs = zip(agents, plan.inputs, strict=True)
        difference = max(np.abs(agent["inputs"] - inputs).max() for agent, inputs in pairs)
        for agent, move in zip(agents, c_plant.apply(k, [a.move() for a in agents]), strict=True):
            agent.give("advance", move)
        yield Step(plan, outcome, difference)


class _Plant:
    """The scenario's plants, whose outputs must not have feedthrough."""

    def __init__(self, scenario):
        self._scenario, self._states = scenario, list(scenario.initial_plant_states)

    def read(self, k):
        idle = [np.zeros(b.nu) for b in self._scenario.district.buildings]
        return self._scenario.measure(k, self._scenario.advance(k, self._states, idle)[1])

    def apply(self, k, inputs):
        self._states = self._scenario.advance(k, self._states, inputs)[0]
        return inputs
