"""The buildings and the feeder of a deployment, as their gateways and meters show them."""

import json
import time
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from explicit_aladin.base.units import split_unit
from explicit_aladin.live.link import Inbox, Link, Received
from explicit_aladin.live.messages import by_name, stamp
from explicit_aladin.live.testbed.deployment import Deployment
from explicit_aladin.live.topics import GRID, Topics
from explicit_aladin.scenario.devices import Prices, SeriesReader
from explicit_aladin.scenario.document import read_document
from explicit_aladin.scenario.file_signals import FileSignals
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.scenario.schema import ScenarioKeys
from explicit_aladin.scenario.timeline import make_timeline
from explicit_aladin.simulation.plant import Command, LinearPlant
from mpqp.base.checks import Array

TOPICS = Topics("aladin")
_PATIENCE_SECONDS = 60


class Simulator:
    """Runs the scenario's linear plant on the inputs that the agents publish.

    Its time stamps drive the programs' simulated clocks. `check` is called while it waits.

    Attributes:
        k: The scenario's time step that is next.
        temperatures: The buildings' at its start.
        voltage: The limits' values in the step before.
        heard: The last message on each topic.
    """

    def __init__(self, deployment: Deployment, check: Callable[[], None]) -> None:
        self.deployment, self._check = deployment, check
        self.scenario = scenario = deployment.scenario
        self._series, self._plant = _series(scenario), LinearPlant()
        self.k, self.temperatures = scenario.steps.start, self._plant.start(scenario)
        self.voltage: Array | None = None
        self._metered: list[Array] | None = None
        self._inbox = Inbox()
        self.heard: dict[str, dict[str, Any]] = {}
        self._agent_of = {i: agent for agent, own in deployment.agents.items() for i in own}
        outcomes = [TOPICS.operator("outcome"), TOPICS.operator("health")]
        self.links = {GRID: Link(deployment.login(GRID), self._inbox, outcomes, None)}
        for agent in deployment.agents:
            filters = [TOPICS.site(agent, leaf) for leaf in ("forecast", "health")]
            filters += [TOPICS.building(agent, "+", "setpoints"), TOPICS.agent(agent, "status")]
            self.links[agent] = Link(deployment.login(agent), self._inbox, filters, None)

    @property
    def time(self) -> str:
        return stamp(self.scenario.times[self.k].astype("datetime64[s]").astype(float))

    def topic(self, number: int, leaf: str) -> str:
        name = self.scenario.district.buildings[number].name
        return TOPICS.building(self._agent_of[number], name, leaf)

    def wait(self, topics: Iterable[str], field: str, value: Any) -> list[dict[str, Any]]:
        """Return the last message on each topic, once it has this value in the field."""
        end, found = time.monotonic() + _PATIENCE_SECONDS, []
        for topic in topics:
            while self.heard.get(topic, {}).get(field) != value:
                if time.monotonic() > end:
                    raise TimeoutError(f"no message with the {field} {value} came on {topic}")
                self.listen()
            found.append(self.heard[topic])
        return found

    def listen(self) -> bool:
        """Take one event, and return whether any came."""
        event = self._inbox.get(0.1)
        if isinstance(event, Received):
            self.heard[event.topic] = json.loads(event.payload)
        elif event is None:
            self._check()
        return event is not None

    def wait_until_online(self) -> None:
        statuses = [TOPICS.agent(agent, "status") for agent in self.deployment.agents]
        self.wait([*statuses, TOPICS.operator("health")], "online", True)

    def step(self) -> tuple[dict[str, Any], list[Array]]:
        """Run a step, and return the operator's outcome and the inputs that were applied."""
        self.report_sites()
        self.report_grid()
        (outcome,) = self.wait([TOPICS.operator("outcome")], "time", self.time)
        return outcome, self.advance(self.setpoints())

    def report_sites(self) -> None:
        """Publish the readings and the weather, and wait until the broker has passed them on."""
        forecast = self._forecast(self._series)
        for agent, numbers in self.deployment.agents.items():
            for number in numbers:
                self.links[agent].publish(self.topic(number, "readings"), self.readings(number))
            self.links[agent].publish(TOPICS.site(agent, "forecast"), forecast, retain=True)
        self.wait([TOPICS.site(a, "forecast") for a in self.deployment.agents], "time", self.time)

    def readings(self, number: int) -> dict[str, Any]:
        b = self.scenario.district.buildings[number]
        fields = {"time": self.time, "temperatures": by_name(b.zones, self.temperatures[number])}
        return fields | (
            {"inputs": by_name(b.inputs, self._metered[number])} if self._metered else {}
        )

    def report_grid(self) -> None:
        """Publish the feeder's forecast, and the measurement that starts the operator's step."""
        scenario, link = self.scenario, self.links[GRID]
        headers = [f"{limit.name} [{limit.unit}]" for limit in scenario.limits]
        series = {
            "price [EUR/kWh]": scenario.price,
            **dict(zip(headers, scenario.voltage.T, strict=True)),
        }
        link.publish(TOPICS.grid("forecast"), self._forecast(series), retain=True)
        values = {} if self.voltage is None else by_name(scenario.district.limits, self.voltage)
        link.publish(TOPICS.grid("measurement"), {"time": self.time, "values": values})

    def setpoints(self, numbers: Iterable[int] | None = None) -> list[dict[str, Any]]:
        """Wait for these buildings' set-points of the step, by default for those of all."""
        numbers = sorted(self._agent_of) if numbers is None else numbers
        return self.wait([self.topic(i, "setpoints") for i in numbers], "time", self.time)

    def advance(self, setpoints: list[dict[str, Any]]) -> list[Array]:
        scenario = self.scenario
        heating, cooling = (
            [np.array(list(message[field].values())) for message in setpoints]
            for field in ("heating", "cooling")
        )
        inputs = [
            np.array([message["inputs"].get(name, 0.0) for name in building.inputs])
            for message, building in zip(setpoints, scenario.district.buildings, strict=True)
        ]
        reading = self._plant.advance(
            Command(
                step=self.k,
                minutes=scenario.step_minutes,
                inputs=inputs,
                heating_setpoints=heating,
                cooling_setpoints=cooling,
            )
        )
        self.voltage = scenario.voltage[self.k] + np.asarray(reading.power) @ scenario.district.G
        self.k, self.temperatures, self._metered = self.k + 1, self._plant.temperatures(), inputs
        return inputs

    def _forecast(self, series: dict[str, Array]) -> dict[str, Any]:
        ahead = slice(self.k, self.k + self.scenario.district.horizon)
        values = {name: own[ahead].tolist() for name, own in series.items()}
        times = {"time": self.time, "start": self.time, "step_minutes": self.scenario.step_minutes}
        return {**times, "values": values}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for link in self.links.values():
            link.close()


def _series(scenario: Scenario) -> dict[str, Array]:
    """Return the agents' forecasts by name, of which a `Scenario` keeps only the effect."""
    keys, faults = read_document(scenario.path, ScenarioKeys)
    days = len(scenario.steps) * scenario.step_minutes / 1440
    signals = FileSignals(keys, make_timeline(keys, days, faults), None, {}, faults)
    names = {name for group in scenario.groups for name in group.model.disturbances}
    units = {name: split_unit(name)[1] for name in names}
    noting, top = signals.altered(units.__setitem__), Prices(keys.price, keys.export_price)
    for entry, group in zip(keys.buildings, scenario.groups, strict=True):
        SeriesReader((), entry, noting, strict=False).again(group, top)
    return {name: signals.values(name, unit) for name, unit in units.items()}
