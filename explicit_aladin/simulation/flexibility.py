"""The kW by which a district can raise or lower its power throughout a period.

One more building and one more limit make that a single plan. The building draws pₖ ≥ δ in each step
of the period, and earns a reward on δ that outweighs all other costs. The limit keeps the other
buildings' total at least pₖ above the total that they had planned, or below it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from explicit_aladin.aladin.plan import Plan
from explicit_aladin.controller import Controller
from explicit_aladin.model.building import Building, power_range
from explicit_aladin.model.district import District
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.simulation.loop import Loop
from explicit_aladin.simulation.plant import LinearPlant
from explicit_aladin.simulation.policy import Policy
from mpqp.base.checks import Array

# The reward for a kWh is this many times the dearest kWh of any building. With less, an offer could
# stop short because its last kW is costly. With more, the plan loses digits.
_REWARD = 100


@dataclass(frozen=True, eq=False)
class Offer:
    """The district can be at least `kw` away from its plan in each step, by following `plan`."""

    kw: float
    plan: Plan


@dataclass(frozen=True, eq=False)
class Flexibility:
    """`up` is drawing more than the `plan` does, and `down` is drawing less."""

    plan: Plan
    up: Offer
    down: Offer


def flexibility(
    scenario: Scenario, period: range, progress: Callable[[], object] = lambda: None
) -> Flexibility:
    """Run the scenario's models up to the `period` of time steps, and make both offers there."""
    scenario = replace(scenario, divided=None, energyplus=None)
    with Controller(scenario.district) as controller:
        loop = Loop(scenario, Policy(scenario, controller), LinearPlant())
        for k in range(scenario.steps.start, period.start):
            loop.step(k)
            progress()
        state = loop.state()
        plan = loop.step(period.start).decisions[0].plans[-1]
    planned, offers = plan.power.sum(axis=0)[: len(period)], []
    for sign in (1, -1):
        offering = _Offering(scenario.district, planned, sign)
        with offering.controller:
            loop = Loop(scenario, Policy(scenario, cast(Controller, offering)), LinearPlant())
            loop.restore(state, period.start - scenario.steps.start)
            own = loop.step(period.start).decisions[0].plans[-1]
        change = sign * (own.power.sum(axis=0)[: len(period)] - planned)
        offers.append(Offer(max(float(change.min()), 0), own))
    return Flexibility(plan, *offers)


class _Offering:
    """Stands in for a district's controller, and moves its total by the most in one direction."""

    def __init__(self, district: District, planned: Array, sign: int) -> None:
        self._count, self._dearest = len(district.buildings), Penalties.of(district).highest_price
        self._costs = [np.abs(b.input_cost).max() for b in district.buildings]
        N, steps = district.horizon, len(planned)
        least, most = np.sum([power_range(b) for b in district.buildings], axis=0)
        widest = float(most - least) or 1.0
        # Its inputs are p and, in the first step alone, δ. Its state is δ, and its output p − δ.
        taker = Building(
            name="offer", A=1, B=[[0, 1]], C=-1, D=[[1, -1]], Q=0, R=0, F=[1, 0],
            G=np.append(np.zeros(len(district.limits)), -1),
            y_ref=0, y_min=-np.inf, y_max=np.inf, u_min=0, u_max=widest, physical=True,
        )  # fmt: skip
        during = np.arange(N) < steps
        self._own = {
            "u_max": widest * np.column_stack([during, np.arange(N) == 0]),
            "y_min": np.where(during, 0, -np.inf)[:, None],
        }
        # After the period, the limit is out of reach.
        self._base = np.append(-sign * planned, np.full(N - steps, abs(least) + abs(most) + 1))
        self._steps = steps
        buildings = [replace(b, G=np.append(b.G, sign)) for b in district.buildings]
        self.controller = Controller(
            District(
                [*buildings, taker],
                N,
                np.append(district.v_min, 0),
                np.append(district.v_max, np.inf),
                gives_way=district.gives_way,
            )
        )

    def step(
        self, states: Any, disturbances: Any, voltage: Array, price: Array, **more: Any
    ) -> Any:
        N, again = len(price), more.pop("again")
        costs = [np.abs(own).max() for own in more.get("input_cost") or () if own is not None]
        reward = _REWARD * self._steps * max(self._dearest, *np.abs(price), *self._costs, *costs)
        own = self._own | {"input_cost": np.column_stack([-price, np.full(N, -reward)])}
        schedules = {
            name: [*(more.get(name) or [None] * self._count), own.get(name)]
            for name in more.keys() | own.keys()
        }
        plan = self.controller.step(
            [*states, [0]],
            [*disturbances, np.zeros((N, 1))],
            np.column_stack([voltage, self._base]),
            price,
            again=again,
            **cast(dict[str, Any], schedules),
        )
        return _Shown(plan, self._count)


class _Shown:
    """A plan without the added building and the added limit."""

    def __init__(self, plan: Plan, count: int) -> None:
        self._plan, self._count = plan, count

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._plan, name)
        if name in ("voltage", "limit_price"):
            return value[:, :-1]
        return value[: self._count] if isinstance(value, list | np.ndarray) else value
