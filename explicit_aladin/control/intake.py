"""Checks the buildings' own data of a step, and stacks it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from explicit_aladin.control.step_data import SCHEDULES, StepData
from explicit_aladin.kernel.intake import gather
from explicit_aladin.model.district import District
from mpqp.base import checks
from mpqp.base.checks import Array

FIELDS = ("states", "disturbances", *SCHEDULES)


class Intake:
    """Fills `arrays`, one for each of FIELDS, with a row for each of some buildings of one type."""

    def __init__(self, district: District, numbers: list[int], arrays: Mapping[str, Array]) -> None:
        self.numbers, self.arrays = numbers, arrays
        self._buildings = [district.buildings[i] for i in numbers]
        self._defaults = {
            name: np.array([getattr(building, name) for building in self._buildings])[:, None]
            for name in SCHEDULES
        }
        self._overwritten = set(SCHEDULES)

    def load(self, step_data: StepData) -> None:
        self._fill("states", step_data.states, step_data.silent)
        self._fill("disturbances", step_data.disturbances, step_data.silent)
        while self._overwritten:
            name = self._overwritten.pop()
            self.arrays[name][:] = self._defaults[name]
        for name, schedule in step_data.schedules.items():
            self._overwritten.add(name)
            self._fill(name, schedule, step_data.silent)
        if step_data.schedules:
            lower, upper = self.arrays["y_min"], self.arrays["y_max"]
            crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
            if crossed.any():
                k = int(np.argwhere(crossed)[0, 0])
                checks.ordered(self._label("y_min", k), lower[k], "y_max", upper[k])

    def _fill(self, name: str, items: Sequence[Any], silent: frozenset[int]) -> None:
        out = self.arrays[name]
        for k in gather(items, self.numbers, out):
            item = items[self.numbers[k]]
            if item is None and (name in SCHEDULES or self.numbers[k] in silent):
                continue
            infinite = name in ("y_min", "y_max")
            out[k] = checks.array(self._label(name, k), item, out.shape[1:], infinite=infinite)

    def _label(self, name: str, k: int) -> str:
        return f"{name}[{self.numbers[k]}] (building '{self._buildings[k].name}')"
