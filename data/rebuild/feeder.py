"""The feeder's part of a bundled scenario: its voltage forecast, and G for each building."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandapower
import pandapower.networks
import pandapower.toolbox
from numpy.typing import ArrayLike

from explicit_aladin.grid import Feeder
from mpqp.base.checks import Array
from mpqp.base.files import atomic

# As published, the source is at 1.05 p.u., and 55 heat pumps cannot pull any bus down to 0.95.
# At this value both limits of homes bind. At 0.975, the coldest nights are infeasible.
SOURCE_VOLTAGE = 0.977
_G_LINE = re.compile(r"G = \[.*\] # at buses (.*)")


def baran_wu() -> Any:
    """Return the 33-bus feeder of Baran and Wu."""
    return pandapower.networks.case33bw()


def european_low_voltage() -> Any:
    """Return the IEEE European low-voltage feeder, with a balanced 1 kW at each customer."""
    net = pandapower.networks.ieee_european_lv_asymmetric()
    customers = net.asymmetric_load
    pandapower.create_loads(net, customers.bus, p_mw=0.001, name=customers.name)
    net.asymmetric_load = customers[:0]
    net.ext_grid["vm_pu"] = SOURCE_VOLTAGE
    # pandapower's tolerance is relative to this base. At its 100 MVA the result is too coarse to
    # confirm the batched power flow, and the AC check would solve each step on its own.
    net.sn_mva = 0.1
    # pandapower 3 warns in each power flow if this column is absent.
    net.trafo["tap_dependency_table"] = False
    # Stored results and the map take most of the file.
    pandapower.toolbox.clear_result_tables(net)
    net.bus["geo"] = net.line["geo"] = None
    return net


def write_network(net: Any, path: Path) -> None:
    with atomic(path) as scratch:
        scratch.write_text(pandapower.to_json(net))


def connect(
    scenario: Path,
    network: Path,
    monitored: int,
    load_scale: ArrayLike,
    demand: Sequence[tuple[int, Array]] = (),
) -> Array:
    """Fill in each line `G = [...] # at buses ...` of a scenario, and return the voltage ṽ."""
    text = scenario.read_text("utf-8")
    buses = [int(bus) for listed in _G_LINE.findall(text) for bus in listed.split(",")]
    feeder = Feeder(network, [monitored], buses, demand, load_scale)
    G = dict(zip(buses, feeder.sensitivities()[:, 0], strict=True))

    def line(match: re.Match[str]) -> str:
        values = ", ".join(f"{G[int(bus)] * 1e5:.3f}e-5" for bus in match[1].split(","))
        return f"G = [{values}] # at buses {match[1]}"

    with atomic(scenario) as scratch:
        scratch.write_text(_G_LINE.sub(line, text), "utf-8")
    return feeder.forecast()[:, 0]
