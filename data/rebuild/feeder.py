"""The feeder's part of a bundled scenario: its voltage forecast, and G for each building."""

import re
from pathlib import Path

import pandapower
import pandapower.networks

from explicit_aladin.grid import Feeder
from mpqp.base.checks import Array
from mpqp.base.files import atomic

SOLAR_BUS = 17
LOAD_SCALE = 0.3
_G_LINE = re.compile(r"G = \[.*\] # at buses (.*)")


def write_network(path: Path) -> None:
    """Save the 33-bus feeder of Baran and Wu."""
    with atomic(path) as scratch:
        scratch.write_text(pandapower.to_json(pandapower.networks.case33bw()))


def connect(scenario: Path, network: Path, solar: Array) -> Array:
    """Fill in each line `G = [...] # at buses ...` of a scenario, and return the voltage ṽ."""
    text = scenario.read_text("utf-8")
    buses = [int(bus) for listed in _G_LINE.findall(text) for bus in listed.split(",")]
    feeder = Feeder(network, [SOLAR_BUS], buses, [(SOLAR_BUS, -solar)], LOAD_SCALE)
    G = dict(zip(buses, feeder.sensitivities()[:, 0], strict=True))

    def line(match: re.Match[str]) -> str:
        values = ", ".join(f"{G[int(bus)] * 1e5:.3f}e-5" for bus in match[1].split(","))
        return f"G = [{values}] # at buses {match[1]}"

    with atomic(scenario) as scratch:
        scratch.write_text(_G_LINE.sub(line, text), "utf-8")
    return feeder.forecast()[:, 0]
