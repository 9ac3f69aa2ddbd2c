"""`shortfall="peak"`, against a linear program that finds the least peak."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from explicit_aladin import Building, Controller, District

INF = np.inf


def overloaded(seed, N=12, count=6, gives_way="voltage"):
    """Return homes and batteries behind a transformer that is too small, and a step's data."""
    rng, buildings = np.random.default_rng(seed), []
    for i in range(count):
        home = Building(
            name=f"home {i}", A=rng.uniform(0.9, 0.97), B=0.3, C=1, Q=0.01, R=1e-3, y_ref=21,
            y_min=20, y_max=23, u_min=0, u_max=12, F=rng.uniform(0.3, 0.5), G=1,
        )  # fmt: skip
        battery = Building(
            name=f"battery {i}", A=1, B=[[0.9, -1.1]], C=1, D=[[0.9, -1.1]], Q=0, R=0, y_ref=0,
            y_min=0, y_max=rng.uniform(3, 8), u_min=0, u_max=4, F=[1, -1], G=1, physical=True,
        )  # fmt: skip
        buildings.append(home if i % 3 else battery)
    district = District(buildings, N, -INF, count, gives_way=gives_way, shortfall="peak")
    return district, {
        "states": [[21.0 if b.nu == 1 else 1.0] for b in buildings],
        "disturbances": [np.full((N, 1), 5 * (1 - b.A[0, 0])) for b in buildings],
        "voltage": count * (1 + np.sin(np.arange(N) * 5 / N)) * rng.uniform(0.8, 1.2, N),
        "price": rng.uniform(0.1, 0.5, N),
    }


def least_peak(district, states, disturbances, voltage, **_):
    """Bands that are comfort count only if the limit gives way first."""
    N, rows, room, bounds = district.horizon, [], [], []
    ends = np.cumsum([0, *(N * b.nu for b in district.buildings)])
    load = np.hstack([*(np.kron(np.eye(N), b.F) for b in district.buildings), -np.ones((N, 1))])
    for i, b in enumerate(district.buildings):
        bounds += [(0, most) for most in np.tile(b.u_max, N)]
        x, seen = np.array(states[i]), np.zeros((b.nx, ends[-1] + 1))
        for k in range(N):
            u = np.eye(b.nu, ends[-1] + 1, ends[i] + k * b.nu)
            if b.physical or district.gives_way == "voltage":
                rows += [b.C @ seen + b.D @ u, -b.C @ seen - b.D @ u]
                room += [b.y_max - b.C @ x, b.C @ x - b.y_min]
            x, seen = b.A @ x + disturbances[i][k], b.A @ seen + b.B @ u
    A, b = np.vstack([*rows, load]), np.hstack([*room, -voltage])
    return linprog(np.eye(ends[-1] + 1)[-1], A, b, bounds=[*bounds, (None, None)]).fun


@pytest.mark.parametrize("gives_way", ["voltage", "comfort"])
@pytest.mark.parametrize(("seed", "workers"), [(0, 1), (1, 1), (2, 2)])
def test_the_peak_is_the_least(seed, workers, gives_way):
    district, data = overloaded(seed, gives_way=gives_way)
    plan = Controller(district, workers=workers).step(**data, trace=True)
    assert plan.converged
    assert plan.voltage.max() == pytest.approx(least_peak(district, **data), abs=1e-3)
    assert len(plan.inputs) == len(plan.trace[0].power) == len(district.buildings)
    assert plan.local_solves == plan.rounds * len(district.buildings)
    assert len(plan.trace) == plan.rounds
    by_sum = Controller(replace(district, shortfall="sum")).step(**data)
    assert by_sum.voltage.max() > plan.voltage.max() + 0.1


def test_a_miss_far_beyond_the_buildings_power_has_the_least_peak_too():
    district, data = overloaded(0)
    data["voltage"][5:8] += [5000, 5002, 4000]
    plan = Controller(district).step(**data)
    assert plan.voltage.max() == pytest.approx(least_peak(district, **data), abs=1e-3)


def test_a_silent_building_is_held_to_its_plan_of_least_peak():
    district, data = overloaded(0)
    controller = Controller(district)
    first = controller.step(**data)
    data["states"][1] = None
    second = controller.step(**data, again=True)
    assert second.held == (1,)
    assert second.power[1] == pytest.approx(first.power[1])
    assert second.voltage.max() == pytest.approx(first.voltage.max(), abs=1e-3)


def test_a_budget_that_ends_the_search_for_the_peak_leaves_the_least_sum():
    district, data = overloaded(0)
    most = Controller(district).step(**data).rounds - 10
    plan = Controller(district).step(**data, max_rounds=most)
    assert (plan.rounds, plan.converged) == (most, False)
    assert {violation.building for violation in plan.violations} == {None}


def test_a_limit_that_can_be_held_gives_the_usual_plan():
    district, data = overloaded(3)
    district = replace(district, v_min=-5, v_max=least_peak(district, **data) + 0.5)
    data["states"] = {name: data["states"][i[0]] for name, i in district.buildings_by_type.items()}
    plan, usual = (
        Controller(replace(district, shortfall=own)).step(**data) for own in ("peak", "sum")
    )
    assert plan.feasible
    assert plan.binding
    assert plan.power[1] == pytest.approx(usual.power[1], abs=1e-3)
    assert plan.limit_price == pytest.approx(usual.limit_price, abs=1e-3)


def test_each_limit_and_side_has_its_own_peak_and_other_steps_hold():
    store = overloaded(0)[0].buildings[0]
    store = replace(store, B=[[1, -1]], D=[[1, -1]], y_max=2)
    buildings = [replace(store, G=G) for G in ([1, 0], [0, -1e-3])]
    district = District(buildings, 4, [-INF, 0.95], [10, 1.05], shortfall="peak")
    voltage = [[14, 0.96], [13, 0.96], [9.5, 0.945], [0, 0.945]]
    plan = Controller(district).step([[2.0]] * 2, [np.zeros((4, 1))] * 2, voltage, [0, 0, -1, 0])
    assert plan.voltage[:3, 0] == pytest.approx([12.5, 12.5, 10], abs=1e-4)
    assert plan.voltage[2:, 1] == pytest.approx(0.946, abs=1e-6)


def test_another_method_and_an_unknown_shortfall_are_refused():
    district = overloaded(0)[0]
    with pytest.raises(ValueError, match="least peak"):
        Controller(district, method="admm")
    with pytest.raises(ValueError, match="'sum' or 'peak'"):
        replace(district, shortfall="max")
