from dataclasses import replace

import numpy as np
import pytest
from central_qp import CentralQP, distance
from overloaded_districts import overloaded
from rc_districts import along_a_feeder, cost_driven, random_site

from explicit_aladin import Controller
from explicit_aladin.aladin.aladin import Aladin, Steepest
from explicit_aladin.aladin.budget import Budget
from explicit_aladin.aladin.fleet import Solves
from explicit_aladin.aladin.serial import SerialFleet
from explicit_aladin.aladin.step_data import StepData
from explicit_aladin.aladin.warm_start import WarmStart
from explicit_aladin.model.penalties import Penalties

MIX = ((3, 2), (2, 3))


def by_prices(district):
    """A controller whose buildings can only answer a price, and so never get interior rounds."""
    controller = Controller(district)
    controller._fleets[0].solves = Solves.ONLY_PRICES
    return controller


@pytest.mark.parametrize(("Q", "R", "heating"), [(0.01, 0.001, True), (1e-4, 1e-5, False)])
def test_prices_alone_reach_the_optimum_of_hard_steps(Q, R, heating):
    site = cost_driven(random_site(1, MIX, varying_price=True), Q, R, heating)
    steps, oracle = (
        list(site.run(by_prices(site.district).step, 10, first=16)),
        CentralQP(site.district),
    )
    assert all(plan.converged for _, plan in steps)
    data, plan = max((step for step in steps if step[1].feasible), key=lambda step: step[1].rounds)
    assert plan.rounds > 8
    assert distance(plan.inputs, oracle.solve(*data)) < 1e-3


@pytest.mark.parametrize("limits", [2, 9])
def test_the_steepest_slope_is_the_chosen_part_of_the_kronecker_products(limits):
    district = along_a_feeder(random_site(0, MIX, horizon=4), limits).district
    pairs = zip(district.types, district.G, strict=True)
    whole = sum(np.kron(kind.unconstrained_slope, np.outer(G, G)) for kind, G in pairs)
    chosen = np.array([0, 1, 4, 7], np.intc)
    found = Steepest.of(district).slope(chosen)
    np.testing.assert_allclose(found, whole[np.ix_(chosen, chosen)], rtol=1e-10)


def test_inputs_in_megawatts_are_as_accurate_as_in_kilowatts():
    site = overloaded(84)
    ((data, plan),) = site.run(Controller(site.district).step, 1)
    buildings = [
        replace(b, B=b.B * 1e3, D=b.D * 1e3, F=b.F * 1e3, R=b.R * 1e6, u_max=b.u_max / 1e3)
        for b in site.district.buildings
    ]
    data |= {name: [own / 1e3 for own in data[name]] for name in ("u_min", "u_max")}
    other = Controller(replace(site.district, buildings=buildings)).step(**data)
    assert other.converged
    assert distance([u * 1e3 for u in other.inputs], plan.inputs) < 1e-3


def test_a_state_needs_neither_the_models_nor_the_fleet():
    district = random_site(0, MIX, horizon=4).district
    method = Aladin(district.coupling, Penalties.of(district), None, Steepest(None, None))
    method.warm_start = WarmStart.at([[1], [0], [-2], [0]], np.ones((4, 1)))
    method.restore(method.state())
    assert method.warm_start.price.tolist() == [1, 0, -2, 0]


def test_a_price_and_a_load_are_enough_for_a_warm_start():
    site = random_site(5, MIX)
    district, penalties = site.district, Penalties.of(site.district)
    *_, (data, plan) = site.run(Controller(district).step, 6, first=16)
    assert plan.binding
    fleet = SerialFleet.of(district, range(5), penalties, {})
    method = Aladin(district.coupling, penalties, fleet, Steepest.of(district))
    method.warm_start = WarmStart.at(plan.limit_price, plan.power.T @ district.G)
    step = StepData.checked(district, *data, {}, True)
    outcome = method.solve(step, step.voltage, Budget(None, None))
    assert (outcome.converged, len(outcome.residuals)) == (True, 1)


@pytest.mark.parametrize("max_rounds", [None, 99])
def test_a_step_that_ends_unconverged_returns_its_best_round(max_rounds, monkeypatch):
    site = cost_driven(random_site(5, MIX, varying_price=True), 0.01, 0.001)
    steps = [data for data, _ in site.run(Controller(site.district).step, 8, first=16)]
    monkeypatch.setattr(Budget, "allows_another", lambda _, rounds: rounds < 3)
    earlier = 0
    for data in steps:
        plan = by_prices(site.district).step(*data, max_rounds=max_rounds, trace=True)
        best = int(np.argmin(plan.residuals))
        earlier += best < plan.rounds - 1
        assert distance(plan.inputs, plan.trace[best].inputs) < 1e-5
        assert np.array_equal(plan.limit_price, plan.trace[best].limit_price)
    assert earlier
