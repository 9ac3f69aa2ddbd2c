"""Checks the buildings' own data of a step, and stacks it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from explicit_aladin.control.step_data import BOUNDS, SCHEDULES, Given, StepData
from explicit_aladin.kernel.intake import gather
from explicit_aladin.model.district import District
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

FIELDS = ("states", "disturbances", *SCHEDULES)


class Intake:
    """Fills `arrays`, one for each of FIELDS, with a row for each of some buildings of one type."""

    def __init__(self, district: District, numbers: list[int], arrays: Mapping[str, Array]) -> None:
        self.numbers, self.arrays = numbers, arrays
        self._buildings = [district.buildings[i] for i in numbers]
        building_type = district.types[numbers[0]]
        members = district.members[building_type]
        self._type, self._count = building_type.name, len(members)
        self._places = slice(None) if numbers == members else np.searchsorted(members, numbers)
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
        if not step_data.schedules.keys().isdisjoint(BOUNDS):
            self._check_bounds()

    def _check_bounds(self) -> None:
        """The penalties are sized from a building's own bounds, so a schedule may only narrow."""
        lower, upper = (self.arrays[name] for name in BOUNDS)
        for name, beyond in (
            ("u_min", lower < self._defaults["u_min"]),
            ("u_max", upper > self._defaults["u_max"]),
        ):
            if beyond.any():
                k, step, j = np.argwhere(beyond)[0]
                raise InputError(
                    f"{self._label(name, k)} is {self.arrays[name][k, step, j]:g} for "
                    f"'{self._buildings[k].inputs[j]}', beyond the building's own "
                    f"{self._defaults[name][k, 0, j]:g}: a schedule can only narrow the bounds"
                )
        if (crossed := lower > upper).any():
            k = int(np.argwhere(crossed)[0, 0])
            checks.ordered(self._label("u_min", k), lower[k], "u_max", upper[k])

    def _fill(self, name: str, items: Given, silent: frozenset[int]) -> None:
        out, infinite = self.arrays[name], name in ("y_min", "y_max")
        if isinstance(items, dict):
            if (whole := items.get(self._type)) is not None:
                self._fill_whole(f"{name}['{self._type}']", whole, out, infinite)
            return
        for k in gather(items, self.numbers, out):
            item = items[self.numbers[k]]
            if item is None and (name in SCHEDULES or self.numbers[k] in silent):
                continue
            out[k] = checks.array(self._label(name, k), item, out.shape[1:], infinite=infinite)

    def _fill_whole(self, label: str, given: Any, out: Array, infinite: bool) -> None:
        """Take an array with a row for each building of the type, or one row for them all."""
        shapes = (self._count, *out.shape[1:]), out.shape[1:]
        plain = type(given) is np.ndarray and given.dtype == float
        values = given if plain else checks.numbers(label, given, infinite=infinite)
        if values.shape not in shapes:
            raise InputError(
                f"{label} must have shape {shapes[0]} or {shapes[1]}, not {values.shape}"
            )
        own = values[self._places] if values.shape == shapes[0] else values
        if not np.isfinite(own).all():
            checks.numbers(label, values, infinite=infinite)
        out[:] = own

    def is_shared(self, name: str, items: Given) -> bool:
        """Whether all buildings were given one and the same array, such as the weather."""
        if isinstance(items, dict):
            return np.ndim(items.get(self._type, 0)) == self.arrays[name].ndim - 1
        first = items[self.numbers[0]]
        return first is not None and all(items[i] is first for i in self.numbers)

    def _label(self, name: str, k: int) -> str:
        return f"{name}[{self.numbers[k]}] (building '{self._buildings[k].name}')"
