"""Check a scenario, or the configuration of an agent or operator, without running it.

Every fault is listed, with its file, line and key. If there is none, a summary shows how the files
were understood. No broker is contacted.
"""

import argparse
import os
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from itertools import compress
from pathlib import Path

from explicit_aladin.live.agent.config import AgentConfig
from explicit_aladin.live.config import Settings
from explicit_aladin.live.operator.config import OperatorConfig
from explicit_aladin.local.tables.law_sizes import with_laws
from explicit_aladin.model.building import Building, power_range
from explicit_aladin.model.devices import ANY_POWER, DEVICE_OF
from explicit_aladin.model.group import Group
from explicit_aladin.scenario.document import program_of
from explicit_aladin.scenario.loading import load_scenario
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.simulation.energyplus_plant import EnergyPlusPlant
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

_GROUPS_SHOWN = 20

Lines = Iterator[tuple[str, str]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a TOML file, or a bundled name")
    parser.add_argument("--days", type=float, metavar="N", help="check for a run of N days")


def run(args: argparse.Namespace) -> None:
    path = Path(args.scenario)
    program = program_of(path) if os.path.isfile(path) else None
    if program and args.days is not None:
        raise InputError(f"--days is for a scenario, and {path} configures the {program}")
    if program == "agent":
        agent = AgentConfig(path)
        lines, notes = _agent_summary(agent), agent.notes
    elif program:
        operator = OperatorConfig(path)
        lines, notes = _operator_summary(operator), operator.notes
    else:
        scenario = load_scenario(args.scenario, args.days)
        path, lines = scenario.path, _summary(scenario)
        notes = [*scenario.notes, *_check_network(scenario)]
        if scenario.energyplus:
            EnergyPlusPlant(scenario.energyplus).try_out(scenario)
    print(f"{path}: no faults")
    for topic, text in lines:
        print(f"  {topic:<11}" + text.replace("\n", "\n" + " " * 15))
    for note in dict.fromkeys(notes):
        print(f"note: {note}")


def _check_network(scenario: Scenario) -> Sequence[str]:
    """Read the network, which loading leaves alone if it serves only for the check after a run."""
    if not scenario.grid or scenario.grid.limits:
        return []
    if not find_spec("pandapower"):
        return [f"{scenario.grid.network} was not checked, as pandapower is not installed"]
    if any(limit.quantity == "voltage" for limit in scenario.limits):
        scenario.grid.feeder(scenario.limits)
    return []


def _summary(scenario: Scenario) -> Lines:
    steps, district = scenario.steps, scenario.district
    during = slice(steps.start, steps.stop)
    yield (
        "run",
        f"{len(steps):,} steps of {scenario.step_minutes:g} minutes from "
        f"{scenario.time(steps.start):%Y-%m-%d %H:%M}, each planned {district.horizon} steps ahead",
    )
    sampled = sum(map(len, scenario.precompute.periods)) * scenario.step_minutes / 1440
    if district.blocking:
        yield "blocking", f"the inputs are held for {', '.join(map(str, district.blocking))} steps"
    complete = scenario.precompute.complete
    if laws := with_laws(district, complete):
        yield "laws", f"for {len(laws)} of {_counted(len(district.members), 'type')}"
    if len(laws) < len(district.tabled_types):
        yield "tables", "complete" if complete else f"sampled from {sampled:g} days"
    if setup := scenario.energyplus:
        hvac = "ideal loads" if setup.ideal else "the files' own HVAC"
        minutes = scenario.step_minutes / scenario.intervals.parts
        yield "plant", f"EnergyPlus with {hvac}, every {minutes:g} minutes, in {setup.weather.path}"
        for idf in dict.fromkeys(setup.idfs):
            yield "plant", f"{idf.path}: {_counted(len(idf.zones), 'conditioned zone')}"
    yield "price", f"{_span(scenario.price[during])} per kWh"
    for row, limit in enumerate(scenario.limits[:_GROUPS_SHOWN]):
        yield (
            "limit",
            f"{limit.name}: {limit.lower:g} to {limit.upper:g} {limit.unit}; without the "
            f"buildings {_span(scenario.voltage[during, row])}; G {_span(district.G[:, row], 3)}",
        )
    if more := len(scenario.limits[_GROUPS_SHOWN:]):
        yield "limit", f"and {more} more"
    yield from _groups(scenario.groups, [district.buildings[g.rows.start] for g in scenario.groups])
    for text in scenario.understood:
        yield "series", text


def _agent_summary(config: AgentConfig) -> Lines:
    topics, name, period = config.settings.topics, config.name, config.period
    yield from _program(config.settings, config.horizon)
    if config.site_broker:
        yield "site", config.site_broker.describe()
    follow = config.follow_steps * config.settings.clock.step_minutes
    yield (
        "faults",
        f"a plan is followed for {follow:g} minutes after its own step, and a sensor is bridged "
        f"for {config.keys.bridge_minutes:g}",
    )
    yield from _groups(period.groups, config.widest)
    if config.feed.wanted:
        yield "forecasts", f"{topics.site(name, 'forecast')}\n{', '.join(config.feed.wanted)}"
    for group, measured in list(zip(period.groups, config.measured, strict=True))[:_GROUPS_SHOWN]:
        first, more = period.district.buildings[group.rows.start], len(group.buildings) - 1
        lines = [
            topics.building(name, first.name, "readings, /setpoints and /plan"),
            *[f"and likewise for {_counted(more, 'more building')}"] * (more > 0),
            f"temperatures: {', '.join(compress(first.zones, measured))}",
            f"inputs: {', '.join(compress(first.inputs, group.is_real[first.ny :]))}",
        ]
        yield "topics", "\n".join(lines)


def _operator_summary(config: OperatorConfig) -> Lines:
    topics, agents = config.settings.topics, list(dict.fromkeys(config.agents))
    yield from _program(config.settings, config.horizon)
    yield "deadline", f"{config.deadline:g} s for an answer, {config.time_limit:g} s for the rounds"
    for row, limit in enumerate(config.limits):
        bounds = f"{limit.lower:g} to {limit.upper:g} {limit.unit}"
        yield "limit", f"{limit.name}: {bounds}; G {_span(config.G[:, row], 3)}"
    yield (
        "buildings",
        f"{len(config.names):,}, with up to {config.declared[:, 1].sum():g} kW in all",
    )
    yield "agents", ", ".join(agents[:_GROUPS_SHOWN]) + ", ..." * (len(agents) > _GROUPS_SHOWN)
    if config.feed.wanted:
        yield "forecasts", f"{topics.grid('forecast')}\n{', '.join(config.feed.wanted)}"
    yield "measured", f"{topics.grid('measurement')}\n{', '.join(r.name for r in config.limits)}"


def _program(settings: Settings, horizon: int) -> Lines:
    clock = settings.clock
    source = "a simulated clock" if clock.simulated else "the system's clock"
    yield "steps", f"{clock.step_minutes:g} minutes on {source}, each planned {horizon} steps ahead"
    yield "broker", settings.broker.describe()
    yield "state", str(settings.state)


def _groups(groups: Sequence[Group], firsts: Sequence[Building]) -> Lines:
    for group, first in zip(groups[:_GROUPS_SHOWN], firsts, strict=False):
        least, most = power_range(first)
        span = f"{least:.4g} to {most:.4g}" if least else f"up to {most:.4g}"
        _, nu, ny = group.devices.sizes if group.devices else (0, first.nu, first.ny)
        parts = [_counted(ny, "zone"), _counted(nu, "input")] * bool(nu)
        added = group.devices.inputs if group.devices else ()
        parts += dict.fromkeys(DEVICE_OF[name][0] for name in added if name in DEVICE_OF)
        parts += [f"{span} kW each"] * (max(most, -least) < ANY_POWER)
        yield "buildings", f"{len(group.buildings):,} × {group.name}: {', '.join(parts)}"
    if len(groups) > _GROUPS_SHOWN:
        yield "buildings", f"and {_counted(len(groups) - _GROUPS_SHOWN, 'more group')}"


def _span(values: Array, digits: int = 4) -> str:
    low, high = (f"{value:.{digits}g}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
