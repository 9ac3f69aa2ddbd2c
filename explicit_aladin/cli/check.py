"""Check a scenario and all the files that it names, without running it.

Every fault is listed, with its file, line and key. If there is none, a summary shows how the files
were understood.
"""

import argparse
from collections.abc import Iterator, Sequence
from importlib.util import find_spec

import numpy as np

from explicit_aladin.scenario.loading import load_scenario
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.simulation.energyplus_plant import EnergyPlusPlant
from mpqp.base.checks import Array

_GROUPS_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a TOML file, or a bundled name")
    parser.add_argument("--days", type=float, metavar="N", help="check for a run of N days")


def run(args: argparse.Namespace) -> None:
    scenario = load_scenario(args.scenario, args.days)
    notes = [*scenario.notes, *_check_network(scenario)]
    if scenario.energyplus:
        EnergyPlusPlant(scenario.energyplus).try_out(scenario)
    print(f"{scenario.path}: no faults")
    for topic, text in _summary(scenario):
        print(f"  {topic:<11}" + text.replace("\n", "\n" + " " * 15))
    for note in dict.fromkeys(notes):
        print(f"note: {note}")


def _check_network(scenario: Scenario) -> Sequence[str]:
    """Read the network, which loading leaves alone if it serves only for the check after a run."""
    if not scenario.grid or all(limit.quantity != "voltage" for limit in scenario.limits):
        return []
    if not find_spec("pandapower"):
        return [f"{scenario.grid.network} was not checked, as pandapower is not installed"]
    return scenario.grid.feeder(scenario.limits).notes


def _summary(scenario: Scenario) -> Iterator[tuple[str, str]]:
    steps, district = scenario.steps, scenario.district
    during = slice(steps.start, steps.stop)
    yield (
        "run",
        f"{len(steps):,} steps of {scenario.step_minutes:g} minutes from "
        f"{scenario.time(steps.start):%Y-%m-%d %H:%M}, each planned {district.horizon} steps ahead",
    )
    sampled = sum(map(len, scenario.precompute.periods)) * scenario.step_minutes / 1440
    yield "tables", "complete" if scenario.precompute.complete else f"sampled from {sampled:g} days"
    if setup := scenario.energyplus:
        hvac = "ideal loads" if setup.ideal else "the files' own HVAC"
        minutes = scenario.step_minutes / scenario.intervals.parts
        yield "plant", f"EnergyPlus with {hvac}, every {minutes:g} minutes, in {setup.weather.path}"
        for idf in dict.fromkeys(setup.idfs):
            yield "plant", f"{idf.path}: {_counted(len(idf.zones), 'conditioned zone')}"
    yield "price", f"{_span(scenario.price[during])} per kWh"
    for row, limit in enumerate(scenario.limits):
        yield (
            "limit",
            f"{limit.name}: {limit.lower:g} to {limit.upper:g} {limit.unit}; without the "
            f"buildings {_span(scenario.voltage[during, row])}; G {_span(district.G[:, row], 3)}",
        )
    for group in scenario.groups[:_GROUPS_SHOWN]:
        first = district.buildings[group.buildings.start]
        most = np.maximum(first.F * first.u_min, first.F * first.u_max).sum()
        yield (
            "buildings",
            f"{len(group.buildings):,} × {group.name}: {_counted(first.ny, 'zone')}, "
            f"{_counted(first.nu, 'input')}, up to {most:.4g} kW each",
        )
    if len(scenario.groups) > _GROUPS_SHOWN:
        yield "buildings", f"and {_counted(len(scenario.groups) - _GROUPS_SHOWN, 'more group')}"
    for text in scenario.understood:
        yield "series", text


def _span(values: Array, digits: int = 4) -> str:
    low, high = (f"{value:.{digits}g}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
