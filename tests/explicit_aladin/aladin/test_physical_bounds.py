"""Stores, meters and scheduled input costs, against a model in CVXPY with hard physical bounds."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from explicit_aladin import Building, Controller, District, LocalProblem, precompute
from explicit_aladin.model.penalties import Penalties

cp = pytest.importorskip("cvxpy")
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy")
INF, N = np.inf, 6
BATTERY = Building(
    name="battery", A=1, B=[[0.95, -1 / 0.95]], C=1, Q=1e-3, R=1e-2, y_ref=5, y_min=0, y_max=10,
    u_min=0, u_max=5, F=[1, -1], G=1, zones=["charge [kWh]"],
)  # fmt: skip
HOME = Building(
    name="home", A=np.diag([0.9, 0.999]), B=[[0.5, 0, 0], [0, 0.9, -1.1]], C=np.eye(2),
    Q=[0.05, 0], R=1e-2, y_ref=[21, 0], y_min=[20, 0], y_max=[23, 6], u_min=0, u_max=[8, 4, 4],
    F=[0.3, 1, -1], G=1, zones=["room", "charge [kWh]"],
)  # fmt: skip
# The fourth input is the export, and the third output the import.
METERED = Building(
    name="metered", A=HOME.A, B=np.pad(HOME.B, [(0, 0), (0, 1)]), C=np.eye(3, 2),
    D=[[0] * 4, [0] * 4, [0.3, 1, -1, 1]], Q=[0.05, 0, 0], R=1e-2, y_ref=[21, 0, 0],
    y_min=[20, 0, 0], y_max=[23, 6, INF], u_min=0, u_max=[8, 4, 4, 4], F=[0.3, 1, -1, 0], G=1,
    input_cost=[0, 0, 0, 0.2], physical=[False, True, True], metered=[0, 0, 1],
)  # fmt: skip


def step_data(district, seed, *scheduled):
    rng, buildings = np.random.default_rng(seed), district.buildings
    data = {
        "states": [np.append([21] * (b.nx - 1), rng.uniform(0, 3)) for b in buildings],
        "disturbances": [[2] * (b.nx - 1) + [0] + rng.uniform(-0.3, 0, (N, 1)) for b in buildings],
        "voltage": rng.uniform(-3, 3, N),
        "price": rng.uniform(0.1, 0.6, N),
    }
    if "input_cost" in scheduled:
        data["input_cost"] = [rng.uniform(0, 0.2, (N, b.nu)) for b in buildings]
    if "F" in scheduled:
        data["F"] = [b.F * rng.uniform(0.5, 2, (N, b.nu)) for b in buildings]
    return data


def reference(district, states, disturbances, voltage, price, F=None, input_cost=None):
    """Return the optimal inputs. Comfort and the limit are soft, at the product's penalties."""
    sized, inputs, rules, cost, load = Penalties.of(district), [], [], 0, voltage
    factor = sized.factor(price)
    for i, b in enumerate(district.buildings):
        blocks = district.types[i].blocks
        u, x = cp.Variable((len(blocks), b.nu))[blocks.of_step], cp.Variable((N + 1, b.nx))
        power = cp.sum(cp.multiply(np.tile(b.F, (N, 1)) if F is None else F[i], u), axis=1)
        y = x[:N] @ b.C.T + u @ b.D.T + cp.outer(power - u @ b.F[0], b.metered)
        rules += [x[0] == states[i], x[1:] == x[:N] @ b.A.T + u @ b.B.T + disturbances[i]]
        rules += [u >= 0, u <= np.tile(b.u_max, (N, 1))]
        for j in range(b.ny):
            cost += b.Q[j, j] * cp.sum_squares(y[:, j] - b.y_ref[j])
            if b.is_physical[j]:
                own = y[:, j] if b.D[j].any() else x[1:] @ b.C[j]
                rules += [own >= b.y_min[j], own <= min(b.y_max[j], 1e3)]
            else:
                own = y[np.flatnonzero(blocks.checked[:, j]), j]
                missed = cp.pos(own - b.y_max[j]) + cp.pos(b.y_min[j] - own)
                cost += factor * sized.comfort[i] * cp.sum(missed)
        linear = np.tile(b.input_cost, (N, 1)) if input_cost is None else input_cost[i]
        cost += b.R[0, 0] * cp.sum_squares(u) + cp.sum(cp.multiply(linear, u)) + price @ power
        load, inputs = load + power, [*inputs, u]
    cost += factor * sized.coupling[0] * cp.sum(cp.pos(cp.abs(load) - district.v_max))
    cp.Problem(cp.Minimize(cost), rules).solve("PIQP", eps_abs=1e-10, eps_rel=1e-12)
    return [u.value for u in inputs]


def assert_same(found, expected):
    for own, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, other, atol=2e-3)


def in_interior_rounds(district, data):
    """A building with R = 0 and no range takes its district into interior rounds."""
    idle = replace(BATTERY, Q=0, R=0, u_max=0, physical=False)
    data = {name: [*own, None] if isinstance(own, list) else own for name, own in data.items()}
    data["states"][-1], data["disturbances"][-1] = [5.0], np.zeros((N, 1))
    plan = Controller(replace(district, buildings=[*district.buildings, idle])).step(**data)
    assert plan.round_trips > plan.rounds
    assert plan.converged
    return plan


@pytest.mark.parametrize("blocking", [None, [1, 2, 3]])
def test_every_method_bounds_stores_to_the_end_under_scheduled_input_costs(blocking):
    district = District([BATTERY, HOME, METERED, BATTERY], N, -6, 6, blocking=blocking)
    data = step_data(district, 0, "input_cost")
    expected = reference(district, **data)
    for method in ("aladin", "central", "admm", "aladin-paper", "aladin-fixed"):
        plan = Controller(district, method=method).step(**data)
        assert plan.feasible
        assert_same(plan.inputs, expected)
        assert plan.outputs[0][0] == pytest.approx(data["states"][0])
        assert not plan.activity[0][0, 0]
    assert_same(in_interior_rounds(district, data).inputs[:-1], expected)


@pytest.mark.parametrize(("method", "count"), [("aladin", 1), ("aladin", 9), ("central", 1)])
def test_metered_outputs_follow_a_schedule_of_F(method, count):
    district = District([METERED] * count + [HOME], N, -4 * count, 4 * count)
    data = step_data(district, 1, "F")
    plan = Controller(district, method=method).step(**data)
    assert_same(plan.inputs, reference(district, **data))
    early = Controller(district, method=method).step(**data, max_rounds=2)
    for own in (plan, early):
        assert own.outputs[0][:, 2] == pytest.approx(own.power[0] + own.inputs[0][:, 3], abs=1e-5)


@pytest.mark.parametrize("scheduled", [("input_cost",), ("F",)])
def test_a_region_holds_the_plans_at_nearby_prices(scheduled):
    district = District([BATTERY, HOME, METERED], N, -INF, INF, blocking=[1, 1, 2, 2])
    data = step_data(district, 2, *scheduled)
    plan = Controller(district).step(**data)
    for i in range(3):
        region = plan.region(i)
        price = data["price"] + np.eye(N)[-1] * min(region.leeway[0][-1, 1] / 2, 0.1)
        moved = Controller(district).step(**data | {"price": price})
        assert_same([region.gain @ price + region.offset], [moved.inputs[i].ravel()])
        assert len(region.changes()) == len(region.b)


def test_the_local_problem_bounds_a_store_to_the_end():
    district = District([BATTERY], N, -100, 100)
    data = step_data(district, 3)
    own = data["states"][0], data["disturbances"][0], data["voltage"], data["price"]
    inputs = LocalProblem(district, 0).at(*own).inputs(np.zeros(2 * N))
    assert_same([inputs], [reference(district, **data)[0].ravel()])


def test_a_law_bounds_a_store_to_the_end_and_a_table_without_that_bound_is_left_aside(tmp_path):
    store = replace(BATTERY, B=1, D=0, R=0.01, F=1, u_min=-5, u_max=5, inputs=None)
    district, loose = (District([replace(store, physical=own)], 3, -9, 9) for own in (True, False))
    data = [[1.0]], [np.full((3, 1), -0.2)], np.zeros(3), [0.3, 0.2, 0.5]
    costs = {"input_cost": [[[0.0], [0.2], [0.1]]]}
    expected = Controller(district, method="central").step(*data, **costs)
    assert expected.inputs[0].sum() == pytest.approx(-0.4)
    for built_for in (district, loose):
        precompute(built_for, path := tmp_path / f"{built_for is loose}.h5")
        warned = pytest.warns(RuntimeWarning, match="precompute it again")
        with warned if built_for is loose else nullcontext():
            plan = Controller(district, path).step(*data, **costs)
        assert bool(plan.law_lookups) == (built_for is district)
        assert_same(plan.inputs + plan.outputs, expected.inputs + expected.outputs)


@pytest.mark.parametrize("gives_way", ["voltage", "comfort"])
@pytest.mark.parametrize("way", ["aladin", "central", "interior"])
def test_physical_bounds_outrank_the_limit_and_comfort(gives_way, way):
    # The car cannot reach its target, since that is beyond its capacity.
    car = Building(
        name="car", A=1, B=1, C=[[1], [1]], Q=0, R=1e-2, y_ref=0, y_min=[0, 12], y_max=[10, INF],
        u_min=0, u_max=11, F=1, G=0.01, physical=[True, False],
    )  # fmt: skip
    district = District([BATTERY, HOME, car], N, -6, 6, gives_way=gives_way)
    data = step_data(district, 4) | {"voltage": np.array([-30, -30, -30, 30, 30, 30.0])}
    if way == "interior":
        plan = in_interior_rounds(district, data)
    else:
        plan = Controller(district, method=way).step(**data)
    assert plan.converged
    assert {v.name for v in plan.violations} <= {"voltage", "room", "2"}
    for i, (column, capacity) in enumerate([(0, 10), (1, 6), (0, 10)]):
        assert plan.outputs[i][:, column].max() == pytest.approx(capacity, abs=1e-4)
        assert plan.outputs[i][:, column].min() > -1e-4


@pytest.mark.parametrize("gives_way", ["voltage", "comfort"])
def test_a_store_that_starts_or_must_end_outside_its_bounds_says_so(gives_way):
    district = District([BATTERY, HOME], N, -3, 3, gives_way=gives_way)
    data = step_data(district, 5)
    data["states"][0][0], data["disturbances"][0][:] = -7, 0
    data["disturbances"][1][-1, 1] = -12
    for plan in (Controller(district).step(**data), in_interior_rounds(district, data)):
        missed = {(v.index, v.step): v.amount for v in plan.violations if "charge" in v.name}
        assert missed == pytest.approx({(0, 0): 7, (0, 1): 2.25, (1, N): 12 - 5.994 - 3.6}, 1e-3)
        assert plan.converged
        assert not plan.feasible


def test_a_target_in_the_last_step_does_not_hold_after_it():
    target, trip = np.zeros((2, N, 1))
    target[-1], trip[-1] = 10, -9
    plan = Controller(District([BATTERY], N, -9, 9)).step(
        [[0.0]], [trip], np.zeros(N), np.ones(N), y_min=[target]
    )
    assert plan.feasible


def test_a_dear_input_cost_does_not_outweigh_the_limit():
    plan = Controller(District([BATTERY], N, -9, 1)).step(
        [[5.0]], [np.zeros((N, 1))], np.eye(N)[0] * 3, np.zeros(N),
        input_cost=[np.full((N, 2), 1e5)],
    )  # fmt: skip
    assert plan.feasible


@pytest.mark.parametrize(
    ("zone", "A", "expected"),
    [
        ("tank [MJ]", 0.9, True), ("soc [%]", 0.999, True), ("level", 1, True),
        ("room", 0.999, False), ("room [°C]", 1, False), ("CO2 [ppm]", 1, False),
        ("humidity [%]", 0.9, False),
    ],
)  # fmt: skip
def test_stores_are_physical_by_default(zone, A, expected):
    assert replace(BATTERY, zones=[zone], A=A, F=[1, 1]).is_physical.tolist() == [expected]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"physical": [1, 0, 0]}, "True or False"), ({"physical": [True] * 2}, "a list of 3"),
     ({"Q": 1}, "Q must be zero"), ({"metered": [1, 1]}, "metered")],
)  # fmt: skip
def test_bad_statements_about_outputs_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        replace(METERED, **change)
