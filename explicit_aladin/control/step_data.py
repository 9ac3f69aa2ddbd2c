"""The data of one time step, checked as far as the operator can."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from explicit_aladin.model.district import District
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

SCHEDULES = ("y_ref", "y_min", "y_max")


@dataclass(frozen=True, eq=False)
class StepData:
    """The arguments of `Controller.step`. `voltage` has shape (N, coupling rows).

    The lists have an entry for each building, which its own side checks. The buildings in `silent`
    are left out of the rounds, as if they drew no power.
    """

    states: Sequence[Any]
    disturbances: Sequence[Any]
    voltage: Array
    price: Array
    schedules: dict[str, Sequence[Any]]
    voltage_shape: tuple[int, ...]
    silent: frozenset[int] = frozenset()

    @classmethod
    def checked(
        cls,
        district: District,
        states: Any,
        disturbances: Any,
        voltage: ArrayLike,
        price: ArrayLike,
        schedules: tuple[Any, Any, Any],
    ) -> "StepData":
        N, count, rows = district.horizon, len(district.buildings), len(district.limits)
        given = checks.numbers("voltage", voltage)
        shape = (N,) if rows == 1 and given.ndim != 2 else (N, rows)
        states = _one_each("states", states, count)
        return cls(
            states,
            _one_each("disturbances", disturbances, count),
            (given if given.shape == shape else checks.array("voltage", given, shape)).reshape(
                N, rows
            ),
            checks.array("price", price, (N,)),
            {
                name: _one_each(name, schedule, count)
                for name, schedule in zip(SCHEDULES, schedules, strict=True)
                if schedule is not None
            },
            shape,
            frozenset([i for i, state in enumerate(states) if state is None]),
        )


def _one_each(name: str, items: Any, count: int) -> Sequence[Any]:
    if not isinstance(items, list):
        if not np.iterable(items) or isinstance(items, str | dict):
            raise InputError(f"{name} must be a list with one entry for each building")
        items = list(items)
    if len(items) != count:
        raise InputError(
            f"{name} must have one entry for each of the {count} buildings, not {len(items)}"
        )
    return items  # type: ignore[no-any-return]
