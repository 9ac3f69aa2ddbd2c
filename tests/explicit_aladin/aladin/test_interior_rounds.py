"""Interior rounds find the optimum, as judged by other solvers."""

from dataclasses import replace

import numpy as np
import pytest
from central_qp import CentralQP, distance
from overloaded_districts import overloaded
from priced_districts import batteries, homes
from rc_districts import along_a_feeder, cost_driven, random_site
from scipy.optimize import Bounds, LinearConstraint, milp
from sparse_qp import SparseQP, cost

from explicit_aladin import Building, Controller, District
from explicit_aladin.model.penalties import Penalties


def priced(*args, heating=False, **options):
    return cost_driven(random_site(*args, varying_price=True, **options), 1e-4, 1e-5, heating)


def least_linear_cost(qp, vectors):
    """Return the inputs that HiGHS finds when the quadratic terms are left out."""
    c, b, h_l, h_u, x_l, x_u = vectors
    rows = [LinearConstraint(qp.A, b, b), LinearConstraint(qp.G, h_l, h_u)]
    result = milp(c, constraints=rows, bounds=Bounds(x_l, x_u))
    assert result.success, result.message
    return qp.inputs(result.x)


SITES = {
    "a batch and a lane": homes(9, 14),
    "slopes from the closed loop": homes(3, 30),
    "in lanes, not unrolled": priced(1, ((2, 5),), horizon=20, direct=True),
    "one at a time": priced(2, ((5, 1), (1, 2)), heating=True),
    "sizes that share lanes": priced(5, ((1, 3), (2, 3), (3, 2)), heating=True),
    "blocked": priced(3, ((1, 3), (3, 1)), horizon=12, blocking=[1, 2, 4, 5]),
    "a working set": along_a_feeder(priced(4, ((1, 8),), horizon=12), 40),
}


@pytest.mark.parametrize("name", SITES)
def test_plans_are_those_of_a_central_solver(name):
    site, binding = SITES[name], 0
    oracle = CentralQP(site.district)
    for data, plan in site.run(Controller(site.district).step, 6, first=20):
        assert plan.converged
        assert plan.round_trips > plan.rounds
        expected = oracle.solve(*data)
        assert plan.feasible == (expected is not None)
        if plan.feasible:
            assert distance(plan.inputs, expected) < 1e-3
            binding += plan.binding
    assert binding


@pytest.mark.parametrize("R", [0, 1e-8])
def test_batteries_are_feasible_at_the_least_cost(R):
    site = batteries(10, 48, R=R)
    qp = SparseQP(site.district)
    for data, plan in site.run(Controller(site.district).step, 3, first=14):
        assert (plan.converged, plan.feasible, plan.binding) == (True, True, True)
        least = cost(site.district, least_linear_cost(qp, qp.vectors(*data)), *data)
        assert cost(site.district, plan.inputs, *data) == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("gives_way", ["voltage", "comfort"])
@pytest.mark.parametrize("seed", [*range(6), 74, 192, 416, 3110, 4355, 6614, 8041, 42632, 50385])
def test_an_overloaded_district_converges_to_the_least_penalty(seed, gives_way):
    """No plan costs less, so neither does the one whose penalties HiGHS finds least."""
    site = overloaded(seed, gives_way)
    district, sized = site.district, Penalties.of(site.district)
    qp = SparseQP(district, soft=True)
    for data, plan in site.run(Controller(district).step, 2):
        assert plan.converged
        # Without damping, the last seed cycles for ever. With it, rounding decides: 48 to 123.
        assert plan.rounds <= (200 if seed == 50385 else 100)
        factor = sized.factor(data["price"])
        data["penalties"] = factor * sized.comfort, factor * sized.coupling
        vectors = qp.vectors(**data)
        vectors.c[: -qp.misses] = 0
        other = least_linear_cost(qp, vectors._replace(c=vectors.c / vectors.c.max() * 1e3))
        theirs = cost(district, other, **data)
        assert cost(district, plan.inputs, margin=1e-3, **data) <= theirs + 1e-6 * abs(theirs)


def test_a_step_with_no_active_constraint_converges():
    limits = {"y_min": -3, "y_max": 3, "u_min": -20, "u_max": 20}
    one = Building(name="one", A=0.9, B=0.2, C=1, Q=1, R=0, y_ref=1, F=1, G=-1e-5, **limits)
    plan = Controller(District([one], 4)).step([[0]], [np.zeros((4, 1))], np.ones(4), np.zeros(4))
    assert (plan.converged, plan.binding) == (True, False)
    assert plan.inputs[0][:3, 0] == pytest.approx([5, 0.5, 0.5], abs=1e-4)


def test_single_rounds_go_on_from_each_other_where_the_price_decides():
    site = homes(5, 14)
    ((data, best),) = site.run(Controller(site.district).step, 1, first=20)
    controller = Controller(site.district)
    plans = [controller.step(*data, again=True, max_rounds=2) for _ in range(30)]
    assert all(violation.building is None for plan in plans for violation in plan.violations)
    assert distance(plans[-1].inputs, best.inputs) < distance(plans[0].inputs, best.inputs) / 2


@pytest.mark.parametrize(
    ("power", "energy", "money"), [(1e3, 1e3, 1), (1, 3.6e6, 1e6), (1e-3, 1e-3, 1e-6)]
)
def test_units_do_not_change_the_cost(power, energy, money):
    site = batteries(4, 24)
    ((data, plan),) = site.run(Controller(site.district).step, 1, first=14)
    buildings = [
        replace(
            b, B=b.B * energy / power, G=b.G / power, u_max=b.u_max * power,
            y_min=b.y_min * energy, y_max=b.y_max * energy,
        )
        for b in site.district.buildings
    ]  # fmt: skip
    states, disturbances, voltage, price = data
    other = Controller(replace(site.district, buildings=buildings)).step(
        np.multiply(states, energy), disturbances, voltage, price * money / power
    )
    assert (other.converged, other.feasible) == (True, True)
    assert abs(other.rounds - plan.rounds) <= 5
    assert other.power.sum(0) @ price / power == pytest.approx(plan.power.sum(0) @ price, rel=1e-6)


@pytest.mark.parametrize("limit", [2.6, 4, np.inf])
def test_a_step_converges_where_many_plans_are_optimal(limit):
    """Under a tariff with steps, a battery may charge at any time within one."""
    shared = {"C": 1, "R": 0, "G": 1, "u_min": 0, "u_max": 5, "y_ref": 21, "y_min": 20}
    home = Building(name="home", A=0.9, B=0.3, Q=0.01, F=0.3, y_max=23, **shared)
    battery = Building(name="battery", A=1, B=[[0.95, -1.05]], Q=0, F=[1, -1], y_max=30, **shared)
    plan = Controller(District([home, battery], 24, -limit, limit)).step(
        [[21], [25]], [np.full((24, 1), 1.2), np.zeros((24, 1))], np.zeros(24),
        np.repeat([0.1, 0.3, 0.2, 0.3], 6),
    )  # fmt: skip
    assert (plan.converged, plan.feasible) == (True, True)
    assert plan.rounds <= 30


@pytest.mark.parametrize("room", [3e-5, 3e-4])
def test_a_feasible_linear_program_with_an_unstable_model_holds_its_band(room):
    """A move of 1e-8 kW shifts the last outputs by tenths, so an iterate will not do as a plan."""
    for seed in range(30):
        rng, N = np.random.default_rng(seed), 96
        building = Building(
            name="unstable", A=rng.uniform(1.2, 1.25), B=0.3, C=1, Q=0, R=0, F=1, G=-1e-3,
            y_ref=0, y_min=-2, y_max=2, u_min=-8, u_max=8,
        )  # fmt: skip
        # The inputs that cancel the disturbances keep the state at zero and the voltage at one.
        pushes = rng.normal(0, 0.1, (N, 1))
        voltage = 1 + building.G * pushes[:, 0] / 0.3
        controller = Controller(District([building], N, 1 - room, 1 + room))
        plan = controller.step([[0.0]], [pushes], voltage, np.full(N, 0.3))
        assert (plan.converged, plan.violations) == (True, ()), seed
