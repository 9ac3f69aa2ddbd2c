"""Checks the buildings' own data of a step, and stacks it."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.step_data import Given, SiteData, Taken
from explicit_aladin.local.kernel.intake import first_crossed, gather, is_finite
from explicit_aladin.model.district import District
from explicit_aladin.model.ends import Ends
from explicit_aladin.model.group import BOUNDS, SCHEDULES
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError


class _Part(NamedTuple):
    """A type with so many `members`, of which those at `places` are an intake's `rows`."""

    name: str
    members: int
    places: NDArray[np.intp] | slice
    rows: NDArray[np.intp] | slice


class Intake:
    """Takes the data of some buildings of equal sizes, whose `numbers` ascend."""

    def __init__(self, district: District, numbers: list[int]) -> None:
        self.numbers, self._sorted = numbers, np.array(numbers)
        self._buildings, self._district = [district.buildings[i] for i in numbers], district
        kind = self._kind = district.types[numbers[0]]
        self.checked = kind.blocks.checked
        self.ends = Ends([district.types[i] for i in numbers]) if len(kind.ends) else None
        self._defaults = {
            name: np.array([getattr(building, name) for building in self._buildings]).reshape(
                len(numbers), 1, -1
            )
            for name in (*SCHEDULES, "F", "input_cost")
        }
        self._shapes: dict[str, tuple[int, ...]] = {
            name: (kind.horizon, own.shape[2]) for name, own in self._defaults.items()
        }
        nx = kind.building.nx
        self._shapes |= dict.fromkeys(("first", "end_min", "end_max"), (1, len(kind.ends)))
        self._shapes |= {"states": (nx,), "disturbances": (kind.horizon, nx)}

    def load(self, step_data: SiteData) -> dict[str, Array]:
        """Return the states, the disturbances, all schedules, F and the input cost, by building.

        Where all buildings or all steps have the same, that axis may have length one. The schedules
        are copies, which `step_data` keeps for the plan.
        """
        given = {"states": step_data.states, "disturbances": step_data.disturbances}
        arrays = {name: self._take(name, own, step_data.silent) for name, own in given.items()}
        schedules = self._defaults.copy()
        for name, schedule in step_data.schedules.items():
            schedules[name] = self._take(name, schedule, step_data.silent)
        if step_data.schedules:
            self._check_order("y_min", "y_max", schedules)
        if not step_data.schedules.keys().isdisjoint(BOUNDS):
            self._check_bounds(schedules)
        if self.ends:
            schedules |= self.ends.of(arrays | schedules)
        step_data.taken[self.numbers[0]] = Taken(self._sorted, schedules, self.ends)
        return arrays | schedules

    def schedule(self, step_data: SiteData, name: str) -> Array:
        """Return one schedule by itself, as `load` would before any check against the others."""
        given = step_data.schedules.get(name)
        return self._defaults[name] if given is None else self._take(name, given, step_data.silent)

    def dearest(self, step_data: SiteData) -> float:
        """Return these buildings' `StepStart.dearest`."""
        power = np.abs(self._defaults["F"]).max(axis=2, keepdims=True)
        costs = np.abs(self.schedule(step_data, "input_cost"))
        return float(np.max(costs / np.where(power > 0, power, 1)))

    def whole(self, name: str, values: Array) -> Array:
        """Return a view of one of the arrays from `load`, with its axes at full length."""
        return np.broadcast_to(values, (len(self.numbers), *self._shapes[name]))

    def _check_order(self, low: str, high: str, arrays: dict[str, Array], remark: str = "") -> None:
        if (k := first_crossed(arrays[low], arrays[high])) >= 0:
            lower, upper = (self.whole(name, arrays[name])[k] for name in (low, high))
            checks.ordered(self._label(low, k) + remark, lower, high, upper)

    def _check_bounds(self, arrays: dict[str, Array]) -> None:
        """The penalties are sized from a building's own bounds, so a schedule may only narrow."""
        lower, upper = (self.whole(name, arrays[name]) for name in BOUNDS)
        for name, values, beyond in (
            ("u_min", lower, lower < self._defaults["u_min"]),
            ("u_max", upper, upper > self._defaults["u_max"]),
        ):
            if beyond.any():
                k, step, j = np.argwhere(beyond)[0]
                raise InputError(
                    f"{self._label(name, k)} is {values[k, step, j]:g} for "
                    f"'{self._buildings[k].inputs[j]}', beyond the building's own "
                    f"{self._defaults[name][k, 0, j]:g}: a schedule can only narrow the bounds"
                )
        self._check_order(*BOUNDS, arrays)
        if self._kind.blocking:
            arrays["u_min"], arrays["u_max"] = self._kind.blocks.tightest(lower, upper)
            self._check_order(*BOUNDS, arrays, ", at its tightest within a block of held inputs,")

    def _take(self, name: str, items: Given, silent: frozenset[int]) -> Array:
        if isinstance(items, dict) and len(self._parts) == 1:
            return self._take_whole(name, items, self._parts[0])
        out = np.empty((len(self.numbers), *self._shapes[name]))
        if isinstance(items, dict):
            for part in self._parts:
                out[part.rows] = self._take_whole(name, items, part)
            return out
        for k in gather(items, self.numbers, out):
            item = items[self.numbers[k]]
            if item is None and (name in self._defaults or self.numbers[k] in silent):
                out[k] = self._defaults[name][k] if name in self._defaults else 0
            else:
                out[k] = checks.array(
                    self._label(name, k), item, out.shape[1:], infinite=name in ("y_min", "y_max")
                )
        return out

    @cached_property
    def _parts(self) -> list[_Part]:
        parts = []
        for kind, own in self._district.by_type(self.numbers).items():
            members = self._district.members[kind]
            places = slice(None) if own == members else np.searchsorted(members, own)
            rows = slice(None) if own == self.numbers else np.searchsorted(self._sorted, own)
            parts.append(_Part(kind.name, len(members), places, rows))
        return parts

    def _take_whole(self, name: str, items: dict[str, Any], part: _Part) -> Array:
        """Take an array with a row for each building of a type, or one row for them all."""
        if (given := items.get(part.name)) is None:
            return self._defaults[name][part.rows]
        label, infinite = f"{name}['{part.name}']", name in ("y_min", "y_max")
        shapes = (part.members, *self._shapes[name]), self._shapes[name]
        plain = type(given) is np.ndarray and given.dtype == float
        values = given if plain else checks.numbers(label, given, infinite=infinite)
        if values.shape not in shapes:
            raise InputError(
                f"{label} must have shape {shapes[0]} or {shapes[1]}, not {values.shape}"
            )
        own = values[part.places] if values.shape == shapes[0] else values[None]
        own = np.array(own, order="C", copy=name in self._defaults or None)
        if not is_finite(own):
            checks.numbers(label, values, infinite=infinite)
        return own

    def is_shared(self, items: Given) -> bool:
        """Whether a list gives all buildings one and the same array, such as the weather."""
        if isinstance(items, dict):
            return False
        first = items[self.numbers[0]]
        return first is not None and all(items[i] is first for i in self.numbers)

    def _label(self, name: str, k: int) -> str:
        return f"{name}[{self.numbers[k]}] (building '{self._buildings[k].name}')"
