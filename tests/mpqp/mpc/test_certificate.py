"""A certificate agrees with simulations that solve each step online."""

import itertools

import numpy as np
import pytest
from mpc_by_simulation import solve_at

import mpqp
from mpqp.mpc import certificate as proofs

pytestmark = pytest.mark.filterwarnings("ignore:.*(does not guarantee|may leave the ranges)")

A, B = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[0.5], [1.0]])
PLAIN = {"horizon": 3, "Q": 1, "R": 1, "u_min": -1, "u_max": 1}
STABLE = PLAIN | {"terminal_cost": "lqr", "terminal_set": "lqr", "x_min": [-5, -2], "x_max": [5, 2]}


def certified(system=(A, B), **options):
    mpc = mpqp.LinearMPC(system, **options)
    law = mpqp.solve(mpc.problem, workers=1)
    return mpc, law, mpc.certify(law)


def step(mpc, x):
    """Return the next state, the cost and the move, or None where there is no answer."""
    problem, (A, B, _, _) = mpc.problem, mpc.model
    within = (problem.theta_min - 1e-9 <= x).all() and (x <= problem.theta_max + 1e-9).all()
    if not within or (plan := solve_at(problem, x)) is None:
        return None
    return A @ x + B @ plan[:1], problem.cost(plan, x), plan[0]


def assert_refuted(mpc, certificate):
    """For a design whose θ is its state, with Q = 1 and R = 1."""
    after, cost, u = step(mpc, certificate.theta)
    np.testing.assert_allclose(certificate.next_theta, after, atol=1e-6)
    if certificate.invariant:
        stage = certificate.theta @ certificate.theta + u**2
        assert certificate.cost_falls is False
        assert step(mpc, after)[1] > cost - 1e-4 * stage
    else:
        assert (certificate.invariant, certificate.cost_falls) == (False, None)
        assert step(mpc, after) is None
    assert not certificate


def test_random_designs_are_proved_or_refuted_as_simulations_confirm():
    outcomes = set()
    for seed in range(40):
        random, n = np.random.default_rng(seed), 2 + seed % 2
        dynamics = random.normal(size=(n, n))
        dynamics *= random.uniform(0.6, 1.2) / np.abs(np.linalg.eigvals(dynamics)).max()
        limit = random.uniform(1, 4, n)
        options = [{}, {"terminal_cost": "lqr"}, {"blocking": [1, 2]}, {"horizon": 2}][
            seed // 2 % 4
        ]
        bounds = {"x_min": -limit, "x_max": limit} if seed % 3 else {}
        mpc, law, certificate = certified(
            (dynamics, random.normal(size=(n, 1))), **PLAIN | options | bounds
        )
        outcomes.add((certificate.invariant, certificate.cost_falls))
        if not certificate.ok:
            assert_refuted(mpc, certificate)
        corners = [0.999 * v + 0.001 * r.center for r in law for v in mpqp.vertices(r)[0]]
        starts = [*corners[:: len(corners) // 20 + 1], *random.normal(size=(20, n)) * limit]
        for x in starts if certificate.invariant else ():
            if now := step(mpc, x):
                later = step(mpc, now[0])
                assert later is not None, seed
                assert later[1] < now[1] or not certificate.cost_falls, seed
    assert outcomes == {(True, True), (True, False), (False, None)}


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"operating_point": {"x": [300, 0], "u": 0.5}, "x_min": [295, -2], "x_max": [305, 2]},
        {"tracking": [0], "ranges": {"reference": (-6, 6)}, "preview": {"reference": 2}},
        {"tracking": [0], "offset_free": True, "horizon": 2},
        {"R_rate": 0.3, "du_min": -0.8, "du_max": 0.8},
        {"delay_steps": 2, "Q": [1, 0]},
        {"soft": {"x": 1e4}, "soft_linear": {"x": 10}},
        {"x_min": None, "x_max": None, "ranges": {"x": (-1e7, 1e7)}},
        {"terminal_set": (np.r_[np.eye(2), -np.eye(2)], 0), "horizon": 1},
        {"u_min": None, "u_max": None, "x_min": None, "x_max": None, "terminal_set": None},
    ],
    ids=" ".join,
)
def test_what_theory_guarantees_is_proved(change):
    certificate = certified(**STABLE | change)[2]
    assert str(certificate) == "Proved: the feasible set is invariant.\nProved: the cost falls."
    assert certificate.ok
    assert certificate.theta is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"horizon": 8, "x_min": [-10, -4], "x_max": [10, 4], "bounded_steps": {"x": [1, 2]}},
         "the problem is infeasible"),
        ({"ranges": {"x": ([-1, -2], [1, 2])}}, "x0 must be between -1 and 1"),
        ({"terminal_set": None, "terminal_cost": None}, "the cost goes from"),
        ({"ranges": {"x": ([-1, 0], [1, 0])}}, "x1 must be between 0 and 0"),
    ],
)  # fmt: skip
def test_a_failure_comes_with_a_state_and_its_cause(change, cause):
    mpc, _, certificate = certified(**STABLE | change)
    assert_refuted(mpc, certificate)
    assert cause in str(certificate)


@pytest.mark.parametrize(("excess", "invariant"), [(0, True), (1e-6, False)])
def test_an_exit_that_no_sample_would_find_is_found(excess, invariant):
    """The input can just hold x⁺ = 2x + u for |x| ≤ 1."""
    ranges = {"x": (-1, 1 + excess)}
    certificate = certified((2, 1), **PLAIN, terminal_cost="lqr", ranges=ranges)[2]
    assert certificate.invariant is invariant
    assert invariant or 1 < certificate.theta[0] < 1 + excess


@pytest.mark.parametrize(("pole", "falls"), [(0.999, True), (1, False), (1.0001, False)])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_a_lightly_weighted_mode_must_decay_in_any_units(pole, falls, unit):
    system = np.diag([0.5, pole]), [[unit], [0]]
    weights = {"Q": np.array([1, 1e-3]) / unit**2, "terminal_cost": np.array([2, 0]) / unit**2}
    certificate = certified(system, **PLAIN | weights)[2]
    assert (certificate.invariant, certificate.cost_falls) == (True, falls)


def test_a_loop_in_a_subspace_is_refuted_there():
    options = PLAIN | {"ranges": {"x": ([-np.inf, 0.3], [np.inf, 0.3])}}
    mpc, _, certificate = certified((np.diag([1.2, 1]), [[1], [0]]), **options | {"Q": [1, 0]})
    after, cost, _ = step(mpc, certificate.theta)
    assert (certificate.invariant, certificate.cost_falls) == (True, False)
    assert step(mpc, after)[1] > cost


@pytest.mark.parametrize(("reach", "falls"), [(0.9, True), (1.1, False)])
def test_a_loop_that_rests_short_of_its_reference_is_refuted(reach, falls):
    options = {"terminal_cost": "lqr", "tracking": True, "ranges": {"reference": (-reach, reach)}}
    certificate = certified((0.5, 0.5), **PLAIN | options | {"horizon": 8})[2]
    assert certificate.cost_falls is falls


def test_bounded_disturbances_are_covered():
    mpc, law, certificate = certified(**STABLE, w_min=[-0.15, -0.05], w_max=[0.1, 0.15])
    assert "invariant for every w" in str(certificate)
    assert certificate.ok
    corners = [0.999999 * v + 1e-6 * r.center for r in law for v in mpqp.vertices(r)[0]]
    for x, w in itertools.product(corners, itertools.product([-0.15, 0.1], [-0.05, 0.15])):
        assert step(mpc, step(mpc, x)[0] + w) is not None


def test_a_disturbance_that_takes_the_loop_out_of_its_ranges_is_named():
    options = STABLE | {"x_min": None, "x_max": None, "ranges": {"x": (-1, 0.32)}}
    mpc, _, certificate = certified((0.5, 1), **options, w_min=-0.1, w_max=0.3)
    after = step(mpc, certificate.theta)[0]
    assert certificate.invariant is False
    assert certificate.w == [0.3]
    assert step(mpc, after) is not None
    assert step(mpc, after + certificate.w) is None


def test_a_proof_that_cannot_be_finished_says_so(monkeypatch):
    monkeypatch.setattr(proofs, "_MOST_CUTS", 1)
    certificate = certified(**STABLE)[2]
    assert (certificate.invariant, certificate.cost_falls, certificate.ok) == (None, None, False)
    assert str(certificate).startswith("Undecided")


def test_a_loaded_law_is_certified_and_others_are_refused_with_the_reason(tmp_path):
    mpc, law, _ = certified(**STABLE)
    law.save(tmp_path / "law.h5")
    assert mpc.certify(mpqp.load(tmp_path / "law.h5")).ok
    switched = mpqp.LinearMPC((A, B), **PLAIN, binary="u0")
    lost = mpqp.LinearMPC((A, B), **PLAIN, x_max=1, ranges={"x": (8, 9)})
    for controller, given, reason in [
        (mpc, mpqp.solve(mpc.problem, region_limit=2), "not complete"),
        (mpc, law.merged(), "must be the Solution"),
        (mpc, mpc.problem, "must be the Solution"),
        (mpqp.LinearMPC((A, B), **STABLE | {"R": 2}), law, "another problem"),
        (switched, law, "on/off inputs"),
        (lost, mpqp.solve(lost.problem), "no answer at any theta"),
    ]:
        with pytest.raises(mpqp.InputError, match=reason):
            controller.certify(given)


@pytest.mark.parametrize(("level", "falls"), [(101325, False), (1e6, None)])
def test_a_slow_drift_far_from_zero_is_never_proved_stable(level, falls):
    bounds = {"x_min": level - 1, "x_max": level + 1, "operating_point": {"x": level}}
    assert certified((1.01, 1), **PLAIN | bounds | {"horizon": 1})[2].cost_falls is falls
