"""The kW by which a district can raise or lower its power throughout a period.

One more building and one more limit make that a single plan. The building draws pₖ ≥ pₖ₋₁, and
earns a reward on p₀ that outweighs all other costs. In the period, the limit keeps the other
buildings' total at least pₖ above the total that they had planned, or below it.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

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
from explicit_aladin.site.site import Site
from explicit_aladin.tolerances import REPORTED_DISCOMFORT
from mpqp.base.checks import Array

# The reward for a kWh is this many times the dearest kWh of any building. With less, an offer could
# stop short because its last kW is costly. With more, the plan loses digits.
_REWARD = 100


@dataclass(frozen=True, eq=False)
class Offer:
    """The district can be at least `kw` away from its plan in each step, by following `plan`.

    That plan has the added building and the added limit last. It `holds` the limits and bands as
    well as the first plan did, unless the replanning had to fix inputs and so broke one.
    """

    kw: float
    plan: Plan
    holds: bool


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
    scenario, district = replace(scenario, divided=None, energyplus=None), scenario.district
    with Controller(district) as controller:
        loop = Loop(scenario, policy := Policy(scenario, controller), LinearPlant())
        for k in range(scenario.steps.start, period.start):
            loop.step(k)
            progress()
        past = copy.deepcopy(policy.site.kept())
        plan = loop.step(period.start).decisions[0].plans[-1]
    # A limit that the plan misses moves out to the plan's value, in that step alone.
    missed = district.coupling.excess(plan.voltage.reshape(district.horizon, -1))
    data = policy.data | {"voltage": policy.data["voltage"].reshape(missed.shape) - missed}
    planned = plan.power.sum(axis=0)[: len(period)]

    def offer(sign: int) -> Offer:
        whole, whole_data = _with_taker(district, data, planned, sign)
        real = replace(whole, v_min=np.append(district.v_min, -np.inf))
        # Rounding on/off inputs to keep the offer may break a real limit. Then only those count.
        for known in (whole, real):
            site = Site(known, scenario.groups, scenario.step_minutes, scenario.heat_and_cool)
            for name, arrays in site.kept().items():
                for array, values in zip(arrays, past[name], strict=True):
                    array[...] = values
            site.enter(period.start)
            with Controller(whole) as controller:
                own = site.plan(controller.step, whole_data, again=False)[-1]
            breaks = real.coupling.excess(own.voltage).any()
            breaks |= _missed_bands(own) > _missed_bands(plan) + REPORTED_DISCOMFORT
            if not breaks or not site.changeover.switches:
                break
        change = sign * (own.power[:-1, : len(period)].sum(axis=0) - planned)
        return Offer(max(0.0, float(change.min())), own, holds=not breaks)

    return Flexibility(plan, offer(1), offer(-1))


def _missed_bands(plan: Plan) -> float:
    return sum(own.amount for own in plan.violations if own.building is not None)


def _with_taker(
    district: District, data: Mapping[str, Any], planned: Array, sign: int
) -> tuple[District, dict[str, Any]]:
    """Add the building that takes the offer and its limit, to a district and to a step's data."""
    N, buildings = district.horizon, district.buildings
    least, most = np.sum([power_range(b) for b in buildings], axis=0)
    widest = float(most - least) or 1.0
    # Its state is its last input, and its output the rise since then.
    taker = Building(
        name="offer", A=0, B=1, C=-1, D=1, Q=0, R=0, F=1,
        G=np.append(np.zeros(len(district.limits)), -1),
        y_ref=0, y_min=0, y_max=np.inf, u_min=0, u_max=widest, physical=True,
    )  # fmt: skip
    whole = District(
        [*(replace(b, G=np.append(b.G, sign)) for b in buildings), taker],
        N,
        np.append(district.v_min, 0),
        np.append(district.v_max, np.inf),
        gives_way=district.gives_way,
        blocking=district.blocking,
    )
    found = {name: own for name, own in data.items() if own is not None}
    found.setdefault("input_cost", [None] * len(buildings))
    price, _ = found.pop("price"), found.pop("voltage")
    costs = [price, *(b.input_cost for b in buildings), *found["input_cost"]]
    dearest = max(np.abs(own).max() for own in costs if own is not None)
    reward = _REWARD * len(planned) * max(dearest, Penalties.of(district).highest_price)
    added = {"states": [0], "disturbances": np.zeros((N, 1))}
    added["input_cost"] = (-price - reward * (np.arange(N) == 0))[:, None]
    found = {name: [*own, added.get(name)] for name, own in found.items()}
    # After the period, the limit is out of reach.
    base = np.append(-sign * planned, np.full(N - len(planned), abs(least) + abs(most) + widest))
    return whole, found | {"price": price, "voltage": np.column_stack([data["voltage"], base])}
