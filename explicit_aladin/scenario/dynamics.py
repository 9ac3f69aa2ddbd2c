"""How the linear plants of a scenario move in a step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from explicit_aladin.model.group import BOUNDS
from explicit_aladin.model.storage import idle_levels, within_levels
from explicit_aladin.scenario.groups import SimulatedGroup, by_group
from explicit_aladin.scenario.noise import Noise, Source
from mpqp.base import checks
from mpqp.base.checks import Array


@dataclass(frozen=True, eq=False)
class Dynamics:
    groups: Sequence[SimulatedGroup]
    state_noise: float  # K in each zone and step
    noise: Noise

    def advance(
        self,
        k: int,
        states: Sequence[Array],
        inputs: Sequence[Array],
        buildings: Sequence[int] | None,
    ) -> tuple[list[Array], list[Array]]:
        following: list[Array] = []
        outputs: list[Array] = []
        for index, group, members, rows in by_group(self.groups, buildings):
            plant = group.plant
            x, u = (np.array(checks.unmasked(given[rows])) for given in (states, inputs))
            u = possible_inputs(group, k, x, u)
            outputs.extend(x @ plant.C.T + u @ plant.D.T)
            x = x @ plant.A.T + u @ plant.B.T + group.plant_disturbance[k]
            if self.state_noise:
                shape = len(group.buildings), len(plant.C)
                draws = self.noise.generator(k, Source.STATES, index).standard_normal(shape)
                x += self.state_noise * (draws[members] * group.is_own) @ plant.warming.T
            if group.devices:
                levels = x[:, len(plant.A) - group.devices.state_count :]
                np.maximum(levels, 0, out=levels)
            following.extend(x)
        return following, outputs


def possible_inputs(group: SimulatedGroup, k: int, states: Array, inputs: Array) -> Array:
    """Return what the devices and the storage make of the inputs that are asked of them."""
    if group.devices:
        added, inputs = slice(group.devices.sizes[1], None), inputs.astype(float)
        inputs[:, added] = np.clip(inputs[:, added], *(group.bounds[n][k, added] for n in BOUNDS))
    if not group.plant_storage:
        return inputs
    idle = idle_levels(group.plant, group.devices, states, group.plant_disturbance[k])
    return within_levels(group.plant_storage, idle, inputs)
