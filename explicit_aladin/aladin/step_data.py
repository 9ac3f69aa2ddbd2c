"""The data of one time step, checked as far as the operator can."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from explicit_aladin.base.names import suggestion
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.model.ends import Ends
from explicit_aladin.model.group import SCHEDULES
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

Given = Sequence[Any] | dict[str, Any]
"""A list with an entry for each building, or an array for each type by its name."""


class Taken(NamedTuple):
    """The checked schedules of some buildings, and the stores' bounds at x_N if they have any."""

    numbers: NDArray[np.intp]
    schedules: dict[str, Array]
    ends: Ends | None


@dataclass(frozen=True, eq=False, kw_only=True)
class StepStart:
    """What every fleet is told when a step starts.

    The buildings in `silent` are left out of the rounds, as if they drew no power. `price` and
    `again` are as in `Controller.step`. With `interior`, the rounds that follow are of that kind.
    `dearest` is the highest scheduled input cost, for each kW of its building's largest F.
    """

    price: Array
    silent: frozenset[int] = frozenset()
    again: bool = False
    interior: bool = False
    dearest: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class SiteData(StepStart):
    """That, and what only the buildings' own side sees and checks.

    That side leaves the checked schedules in `taken`, by the first of their buildings' numbers.
    """

    states: Given
    disturbances: Given
    schedules: dict[str, Given]
    taken: dict[int, Taken] = field(default_factory=dict)

    def schedules_of(
        self, kind: BuildingType, numbers: Sequence[int], names: Sequence[str] = SCHEDULES
    ) -> list[Array]:
        """Return the schedules that some buildings of one type had: (buildings, N, signals).

        What `Ends` adds to them is repeated for each step.
        """
        sizes = (getattr(kind.building, name, kind.ends).size for name in names)
        found = [np.empty((len(numbers), kind.horizon, size)) for size in sizes]
        for own, schedules, _ in self.taken.values():
            places = np.searchsorted(own[:-1], numbers)
            here = own[places] == numbers
            for out, name in zip(found, names, strict=True) if here.any() else ():
                out[here] = schedules[name][places[here] % len(schedules[name])]
        return found


@dataclass(frozen=True, eq=False, kw_only=True)
class StepData(SiteData):
    """All arguments of `Controller.step`. `voltage` has shape (N, coupling rows)."""

    voltage: Array
    voltage_shape: tuple[int, ...]
    trace: bool = False

    @classmethod
    def checked(
        cls,
        district: District,
        states: Any,
        disturbances: Any,
        voltage: ArrayLike,
        price: ArrayLike,
        schedules: Mapping[str, Any],
        again: bool = False,
        trace: bool = False,
    ) -> "StepData":
        N, rows = district.horizon, len(district.limits)
        given = checks.numbers("voltage", voltage)
        shape = (N,) if rows == 1 and given.ndim != 2 else (N, rows)
        states = _given("states", states, district)
        disturbances = _given("disturbances", disturbances, district)
        if given.shape != shape:
            given = checks.array("voltage", given, shape)
        return cls(
            states=states,
            disturbances=disturbances,
            voltage=given.reshape(N, rows),
            price=checks.array("price", price, (N,)),
            schedules={
                name: _given(name, schedule, district)
                for name, schedule in schedules.items()
                if schedule is not None
            },
            voltage_shape=shape,
            silent=frozenset([i for i, state in enumerate(states) if state is None]),
            again=again,
            trace=trace,
        )


def _given(name: str, items: Any, district: District) -> Given:
    count = len(district.buildings)
    if not isinstance(items, list):
        if isinstance(items, Mapping):
            return _by_type(name, items, district)
        if not np.iterable(items) or isinstance(items, str):
            raise InputError(
                f"{name} must be a list with one entry for each building, or a dict with one for "
                "each type"
            )
        items = list(items)
    if len(items) != count:
        raise InputError(
            f"{name} must have one entry for each of the {count} buildings, not {len(items)}"
        )
    return items  # type: ignore[no-any-return]


def _by_type(name: str, arrays: Mapping[Any, Any], district: District) -> dict[str, Any]:
    types = district.buildings_by_type
    for key in arrays:
        if key not in types:
            raise InputError(
                f"{name} has the key {key!r}, which is no type{suggestion(str(key), types)}"
            )
    for key in types if name in ("states", "disturbances") else ():
        if arrays.get(key) is None:
            raise InputError(f"{name} has no array for the type '{key}'")
    return dict(arrays)
