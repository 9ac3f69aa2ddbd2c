"""Splits a scenario into the files of a broker, an operator and its agents."""

import json
import socket
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from explicit_aladin.live.broker import Broker
from explicit_aladin.live.starter import PASSWORDS, write_broker_files
from explicit_aladin.live.topics import OPERATOR
from explicit_aladin.model.building import power_range
from explicit_aladin.scenario.devices import Prices
from explicit_aladin.scenario.document import read_toml
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.scenario.schema import OwnerKeys
from mpqp.base.errors import InputError

HOST = "127.0.0.1"


@dataclass(frozen=True)
class Deployment:
    """`agents` has the numbers of each agent's buildings. USER.toml configures a user's program."""

    scenario: Scenario
    folder: Path
    port: int
    agents: dict[str, list[int]]

    def config(self, user: str) -> Path:
        return self.folder / f"{user}.toml"

    def login(self, user: str) -> Broker:
        password = (self.folder / PASSWORDS / f"{user}.txt").read_text().strip()
        return Broker(HOST, self.port, user, password, None)


def deploy(
    scenario: Scenario,
    folder: Path,
    agents: int | None = None,
    *,
    for_agents: Mapping[str, Any] = {},
    for_operator: Mapping[str, Any] = {},
) -> Deployment:
    """Write the files, by default with an agent for each building. The clock is simulated.

    `for_agents` and `for_operator` are further keys of their configurations.
    """
    district, port = scenario.district, free_port()
    names = [building.name for building in district.buildings]
    members = {name: [number] for number, name in enumerate(names)}
    if agents:
        members = {f"agent-{k + 1}": list(range(k, len(names), agents)) for k in range(agents)}
    deployment = Deployment(scenario, folder, port, members)
    write_broker_files(folder, port, list(members))
    written, _ = read_toml(scenario.path, "scenario")

    def write(user: str, document: Mapping[str, Any]) -> None:
        common = {
            "step_minutes": scenario.step_minutes,
            "horizon": district.horizon,
            "timezone": written.get("timezone", "UTC"),
            "simulated_clock": True,
            "broker": {"host": HOST, "port": port, "password_file": f"{PASSWORDS}/{user}.txt"},
        }
        deployment.config(user).write_text(toml(common | dict(document)), encoding="utf-8")

    owned = [
        _owned(entry, names[number], shift, scenario.path.parent)
        for entry, group in zip(written["buildings"], scenario.groups, strict=True)
        for number, shift in zip(group.buildings, group.comfort_shift.tolist(), strict=True)
    ]
    for agent, numbers in members.items():
        own = {"program": "agent", "name": agent, "heat_and_cool": scenario.heat_and_cool}
        if any("prices" in group.series for group in scenario.groups):
            own |= {"price": 1.0} | {key: written[key] for key in Prices._fields if key in written}
        if district.blocking:
            own["blocking"] = list(district.blocking)
        write(agent, {**own, "buildings": [owned[number] for number in numbers], **for_agents})
    write(
        OPERATOR, {"program": "operator", "price": "price", **_feeder(deployment), **for_operator}
    )
    return deployment


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


def toml(document: Mapping[str, Any]) -> str:
    """Write a document, with its lists of tables last."""
    lines, tables = [], []
    for name, value in document.items():
        if isinstance(value, list) and isinstance(value[0], dict):
            for entry in value:
                tables += ["", f"[[{name}]]", *(f"{k} = {_value(v)}" for k, v in entry.items())]
        else:
            lines.append(f"{name} = {_value(value)}")
    return "\n".join(lines + tables) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_value(k)} = {_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return str(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _feeder(deployment: Deployment) -> dict[str, Any]:
    district, limits = deployment.scenario.district, deployment.scenario.limits
    agent_of = {number: agent for agent, own in deployment.agents.items() for number in own}
    buildings = []
    for number, b in enumerate(district.buildings):
        least, most = power_range(b)
        G = dict(zip(district.limits, district.G[number].tolist(), strict=True))
        buildings.append(
            {
                "name": b.name,
                "agent": agent_of[number],
                "G": G,
                "min_power": least,
                "max_power": most,
            }
        )
    rows = [
        {"name": r.name, "quantity": r.quantity, "min": r.lower, "max": r.upper, "margin": r.margin}
        for r in limits
    ]
    return {"limits": rows, "buildings": buildings}


def _owned(entry: dict[str, Any], name: str, shift: float, folder: Path) -> dict[str, Any]:
    """Return one building of a group, with its own share of the group's spread of comfort."""
    keys = {key: entry[key] for key in entry if key in OwnerKeys.model_fields and key != "count"}
    for key in keys.keys() & {"y_ref", "y_min", "y_max", "zones"}:
        keys[key] = _shifted(keys[key], shift)
    if "model" in keys:
        keys["model"] = (folder / entry["model"]).resolve().as_posix()
    return keys | {"name": name}


def _shifted(band: Any, shift: float) -> Any:
    if isinstance(band, dict):
        return {key: _shifted(value, shift) for key, value in band.items()}
    if isinstance(band, str):
        raise InputError(f"'{band}': here a comfort band must be a number or a schedule")
    return [_shifted(value, shift) for value in band] if isinstance(band, list) else band + shift
