"""Runs a district for a day with compiled agents, and measures agents on an emulated Cortex-M4.

With --large it also measures buildings of several zones, which takes minutes.
"""

import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
from compiled_fleet import FUNCTIONS, side_by_side
from cortex_m4 import Firmware

from explicit_aladin import load_scenario
from explicit_aladin.embedded.check import compare
from explicit_aladin.embedded.compiled import CompiledAgent, on_this_computer
from explicit_aladin.embedded.export import checked_steps, design_of, write

# Each with the number of the check's steps that it is measured on, as the emulator is slow.
BUILDINGS = [
    ("homes-explicit", "top_corner_retired-1", 48),
    ("homes", "top_corner_retired-1", 48),
    ("tiny", "office-1", 48),
]
LARGE = [("district12", "warehouse-1", 1), ("district12", "small_office-1", 1)]
# kW added to the transformer's base load. With the second, its limit is out of reach at times.
OVERLOADS = 0, 20


class Chip:
    """An agent on the emulator, with the instructions of each function's calls."""

    def __init__(self, design, folder):
        source = write(design, folder / "chip.c")
        self.firmware = Firmware([source], [f"chip_{name}" for name in FUNCTIONS])
        self.counts, self.design = defaultdict(list), design
        self.agent = CompiledAgent(design, "chip", self._call)

    def _call(self, function, *arguments):
        status = self.firmware.call(function, *arguments)
        self.counts[function.removeprefix("chip_")].append(self.firmware.instructions)
        return status

    def __str__(self):
        ram = self.firmware.ram + self.design.struct.itemsize + self.firmware.stack
        counts = (f"{k} {np.median(own):,.0f}/{max(own):,}" for k, own in self.counts.items())
        return (
            f"flash {self.firmware.flash:,} B, RAM {ram:,} B of which stack {self.firmware.stack}\n"
            f"    instructions, median/most: {', '.join(counts)}"
        )


def day(folder):
    scenario = load_scenario("homes-explicit")
    scenario = replace(scenario, sensor_noise=0.1, missing_readings=0.1)
    *designs, last = (design_of(scenario, i) for i in range(len(scenario.district.buildings)))
    calls = [on_this_computer(write(own, folder / f"home{i}.c")) for i, own in enumerate(designs)]
    for overload in OVERLOADS:
        chip = Chip(last, folder)
        agents = [CompiledAgent(own, f"home{i}", calls[i]) for i, own in enumerate(designs)]

        def overloaded(forecast, added=(overload, 0)):
            return forecast | {"voltage": forecast["voltage"] + added}

        steps = list(side_by_side(scenario, [*agents, chip.agent], scenario.steps[:24], overloaded))
        print(
            f"homes-explicit, a day with {overload} kW more load: limits bind in "
            f"{sum(s.plan.limit_price.any() for s in steps)} steps, "
            f"{sum(s.outcome.converged for s in steps)} converge, plans within "
            f"{max(s.difference for s in steps):.1e} kW, "
            f"{sum(len(s.outcome.residuals) for s in steps)} rounds against Python's "
            f"{sum(len(s.plan.residuals) for s in steps)}\n    {chip}"
        )


def sizes(folder):
    for name, building, count in BUILDINGS + LARGE * ("--large" in sys.argv):
        scenario = load_scenario(name)
        index = [b.name for b in scenario.district.buildings].index(building)
        chip = Chip(design := design_of(scenario, index), folder)
        found = compare(chip.agent, list(checked_steps(scenario, index))[:count])
        print(
            f"{name}, {building}: {design.sizes['MOVES']} moves, inputs within {found.inputs:.1e}, "
            f"{found.pivots} pivots of {design.sizes['MOST_PIVOTS']} allowed\n    {chip}",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        day(Path(scratch))
        sizes(Path(scratch))
