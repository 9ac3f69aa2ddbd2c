"""What the sensors of a scenario make of the true outputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from explicit_aladin.scenario.groups import SimulatedGroup, by_group
from explicit_aladin.scenario.noise import Noise, Source
from mpqp.base import checks
from mpqp.base.checks import Array


@dataclass(frozen=True, eq=False)
class SimulatedSensors:
    groups: Sequence[SimulatedGroup]
    deviation: float  # of a reading, in K
    missing_share: float
    noise: Noise

    def measure(
        self, k: int, outputs: Sequence[Array], buildings: Sequence[int] | None, part: int
    ) -> list[Array]:
        readings: list[Array] = []
        for index, group, members, rows in by_group(self.groups, buildings):
            shape = len(group.buildings), len(group.plant.C)
            generator = self.noise.generator(k, Source.SENSORS, index + part * len(self.groups))
            y = np.array(checks.unmasked(outputs[rows]), float)
            y += self.deviation * generator.standard_normal(shape)[members] * group.is_own
            y[generator.random(shape)[members] < self.missing_share] = np.nan
            readings.extend(y)
        return readings
