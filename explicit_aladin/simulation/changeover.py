"""Keeps a zone from being heated and cooled at once.

A plan does both only where power has a negative price, from the tariff or from a limit. Ruling that
out is not convex, so a zone that does it is given one mode in those steps, and the plan is made
again. The mode stays while the price is negative, or the zone would take turns at the two.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.control.plan import Plan
from explicit_aladin.model.thermal import Services
from explicit_aladin.scenario.scenario import Forecast, Group, Scenario
from explicit_aladin.tolerances import OPPOSED_POWER
from mpqp.base.checks import Array


class Changeover:
    """`modes` has, for each group, +1 where a zone may only heat and −1 where it may only cool.

    Its arrays have shape (buildings, N, ny).
    """

    def __init__(self, scenario: Scenario, services: list[Services]) -> None:
        self._district = district = scenario.district
        self._groups = [
            (group, own)
            for group, own in zip(scenario.groups, services, strict=True)
            if (own.heating.any(axis=1) & own.cooling.any(axis=1)).any()
        ]
        self.modes = [
            np.zeros((len(group.buildings), district.horizon, len(own.effect)), np.int8)
            for group, own in self._groups
        ]

    def shift(self) -> None:
        """Go on to the next step."""
        for modes in self.modes:
            modes[:, :-1] = modes[:, 1:]

    def plans(self, solve: Callable[[Forecast, bool], Plan], forecast: Forecast) -> list[Plan]:
        """Return every plan that was made. The last is the one to follow.

        `solve(data, again)` is told whether it has planned this step before.
        """
        plans: list[Plan] = []
        bounds = [
            [self._bound(forecast, n, group) for n in ("u_min", "u_max")]
            for group, _ in self._groups
        ]
        while True:
            plans.append(plan := solve(self._restricted(forecast, bounds), bool(plans)))
            paid = forecast["price"] + self._district.G @ plan.limit_price.T < 0
            changed = [
                _choose(modes, own, plan, group.rows, lower, paid[group.rows], len(plans) == 1)
                for (group, own), modes, (lower, _) in zip(
                    self._groups, self.modes, bounds, strict=True
                )
            ]
            if not any(changed):
                break
        for (group, _), modes in zip(self._groups, self.modes, strict=True):
            modes *= paid[group.rows, :, None]
        return plans

    def _bound(self, forecast: Forecast, name: str, group: Group) -> Array:
        """Return u_min or u_max, which a group's buildings share, of shape (N, nu)."""
        given: Any = forecast.get(name)
        first = group.buildings.start
        if given is not None and given[first] is not None:
            return np.asarray(given[first])
        return np.tile(getattr(self._district.buildings[first], name), (self._district.horizon, 1))

    def _restricted(self, forecast: Forecast, bounds: list[list[Array]]) -> Forecast:
        if not any(modes.any() for modes in self.modes):
            return forecast
        u_max = list(forecast.get("u_max") or [None] * len(self._district.buildings))
        for (group, own), modes, (lower, upper) in zip(
            self._groups, self.modes, bounds, strict=True
        ):
            closed = ((modes < 0) @ own.heating) | ((modes > 0) @ own.cooling)
            u_max[group.rows] = np.where(closed, np.clip(0, lower, upper), upper)
        return {**forecast, "u_max": u_max}


def _choose(
    modes: NDArray[np.int8],
    services: Services,
    plan: Plan,
    rows: slice,
    lower: Array,
    paid: NDArray[np.bool_],
    may_switch: bool,
) -> bool:
    """Give a mode to each zone that needs one, and return whether the plan must be made again."""
    before, inputs = modes.copy(), np.array(plan.inputs[rows])
    chosen = np.sign(modes.sum(axis=1, keepdims=True))
    if may_switch and chosen.any():
        # Comfort comes first: a zone that leaves its band for want of the other service gets it.
        missed = np.array(plan.activity[rows])[:, 1:, : modes.shape[2]] * chosen == 2
        wrong = (missed & (modes[:, :-1] != 0)).any(axis=1, keepdims=True)
        chosen = np.where(wrong, -chosen, chosen)
    opposed = np.minimum(*services.by_zone(inputs - np.maximum(lower, 0))) > OPPOSED_POWER
    # The mode is that of the net effect, where the zone does both.
    net = (inputs @ services.effect.T * opposed).sum(axis=1, keepdims=True)
    chosen = np.where(chosen, chosen, np.where(net > 0, 1, -1))
    modes[:] = chosen * (
        (modes != 0) | opposed | (paid[..., None] & opposed.any(axis=1, keepdims=True))
    )
    return bool((modes != before).any())
