"""What the configurations of an agent and of the operator have in common."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from explicit_aladin.base.names import position
from explicit_aladin.live.broker import Broker, read_broker
from explicit_aladin.live.clock import Clock
from explicit_aladin.live.schema import AgentKeys, OperatorKeys
from explicit_aladin.live.topics import GRID, OPERATOR, Topics
from explicit_aladin.scenario.buildings import limit_buildings
from explicit_aladin.scenario.document import read_document
from explicit_aladin.scenario.faults import Faults, Key
from explicit_aladin.scenario.timeline import read_timezone

Keys = TypeVar("Keys", AgentKeys, OperatorKeys)


@dataclass(frozen=True)
class Settings:
    path: Path
    clock: Clock
    topics: Topics
    broker: Broker
    state: Path


def read_config(path: Path, schema: type[Keys]) -> tuple[Keys, Settings, Faults]:
    """Return the keys, what both programs need of them, and the faults that were found so far."""
    keys, faults = read_document(path, schema, "agent" if schema is AgentKeys else "operator")
    limit_buildings(sum(entry.count for entry in keys.buildings), faults)
    for name in keys.overrides:
        with faults.at("overrides"):
            position(name, list(keys.signals), "name in [signals] like")
    timezone = read_timezone(keys.timezone, faults)
    username = keys.name if isinstance(keys, AgentKeys) else OPERATOR
    state = faults.locate(keys.state) if keys.state else path.with_suffix(".state")
    if state.exists() and not state.is_dir():
        faults.add(("state",), f"it must be a folder, and {state} is a file")
    settings = Settings(
        path,
        Clock(keys.step_minutes, timezone, keys.simulated_clock),
        Topics(keys.prefix),
        read_broker("broker", keys.broker, username, faults),
        state,
    )
    return keys, settings, faults


def check_agent_name(at: Key, name: str, faults: Faults) -> None:
    if name in (OPERATOR, GRID):
        faults.add(at, f"an agent cannot be called '{name}': that user of the broker is taken")
