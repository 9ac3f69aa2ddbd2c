import numpy as np
import pytest
from rc_districts import rc_building
from scipy.linalg import solve_discrete_are

from explicit_aladin import Building, Controller, District
from explicit_aladin.identification import Estimator
from explicit_aladin.scenario.loading import load_scenario
from mpqp.base.errors import InputError

N = 6
WEATHER = np.array([30.0, 0.5, 0.5])


def offices(count=1, zones=3, direct=False, seed=0):
    """Return a district of equal buildings, and their steady disturbance forecast."""
    building, E = rc_building(np.random.default_rng(seed), zones, "office", direct)
    return District([building] * count, N, -np.inf, np.inf), np.tile(E @ WEATHER, (N, 1))


def closed_loop(district, w, estimator, heat=0.0, lost=lambda k: [], steps=400):
    """Return the last temperatures of a plant with `heat` more in its air than is forecast."""
    (b,), controller = district.buildings, Controller(district)
    x, u = np.full(b.nx, 24.0), np.zeros(b.nu)
    for k in range(steps):
        y = b.C @ x + b.D @ u
        states, forecast = [x], [w]
        if estimator:
            y[lost(k)] = np.nan
            states, forecast = estimator.update([y], [w])
        u = controller.step(states, forecast, np.ones(N), np.ones(N)).inputs[0][0]
        if estimator:
            estimator.advance([u])
        x = b.A @ x + b.B @ u + w[0] + heat * b.C.sum(axis=0)
    return b.C @ x + b.D @ u


@pytest.mark.parametrize("direct", [False, True])
def test_unknown_heat_leaves_no_offset_against_a_controller_that_knows_it(direct):
    district, w = offices(direct=direct)
    informed = closed_loop(district, w + 0.6 * district.buildings[0].C.sum(axis=0), None)
    guess = [np.full(6, 21.0)]
    estimated = closed_loop(district, w, Estimator(district, guess), heat=0.6)
    ignored = closed_loop(district, w, Estimator(district, guess, drift=0), heat=0.6)
    np.testing.assert_allclose(estimated, informed, atol=0.005)
    assert np.abs(ignored - informed).min() > 0.3


def test_lost_readings_and_a_sensor_that_dies_are_ridden_out():
    district, w = offices()
    rng = np.random.default_rng(0)

    def lost(k):
        return (rng.random(3) < 0.3) | (100 <= k < 120) | [k > 250, False, False]

    guess = [np.full(6, 24.0)]
    whole = closed_loop(district, w, Estimator(district, guess), heat=0.6)
    patchy = closed_loop(district, w, Estimator(district, guess), heat=0.6, lost=lost)
    np.testing.assert_allclose(patchy, whole, atol=0.02)


@pytest.mark.parametrize("read", [[0, 1, 2], [0, 2]])
def test_the_settled_gain_is_that_of_the_riccati_equation(read):
    district, w = offices()
    (b,) = district.buildings
    A = np.block([[b.A, b.C.T], [np.zeros((3, 6)), np.eye(3)]])
    C = np.hstack([b.C, np.zeros((3, 3))])
    noise = np.diag([0.2**2] * 3 + [0] * 3 + [0.05**2] * 3)
    P = solve_discrete_are(A.T, C.T, noise, 0.3**2 * np.eye(3))
    gain = P @ C[read].T @ np.linalg.inv(C[read] @ P @ C[read].T + 0.3**2 * np.eye(len(read)))

    estimator = Estimator(district, [np.zeros(6)], sensor_noise=0.3, state_noise=0.2, drift=0.05)
    for _ in range(300):
        estimator.update([np.zeros(3)], [0 * w])
        estimator.advance([np.zeros(3)])
    readings = np.full(3, np.nan)
    readings[read] = [1.0, -2.0, 0.5][: len(read)]
    (state,), _ = estimator.update([readings], [0 * w])
    np.testing.assert_allclose(state, gain[:6] @ readings[read], atol=1e-3)


def test_errors_die_out_in_the_bundled_buildings_whichever_sensors_have_failed():
    scenario = load_scenario("district12")
    district, rng = scenario.district, np.random.default_rng(0)
    buildings = district.buildings
    readings = [np.where(rng.random(b.ny) < 0.4, np.nan, 0) for b in buildings]
    estimator = Estimator(district, [rng.normal(2, 1, b.nx) for b in buildings])
    w = [np.zeros((district.horizon, b.nx)) for b in buildings]
    for _ in range(1000):
        states, _ = estimator.update(readings, w)
        estimator.advance([np.zeros(b.nu) for b in buildings])
    assert np.abs(np.concatenate(states)).max() < 0.05


def test_a_battery_whose_state_only_accumulates_is_estimated_too():
    battery = Building(
        name="battery", A=1, B=0.5, C=1, Q=0, R=1, y_ref=0, y_min=0, y_max=50,
        u_min=-5, u_max=5, F=1, G=-1e-5,
    )  # fmt: skip
    estimator, charge = Estimator(District([battery], N), [[0.0]]), 20.0
    for _ in range(100):
        (state,), (w,) = estimator.update([charge], [np.zeros((N, 1))])
        estimator.advance([[1.0]])
        charge += 0.5 - 0.1
    np.testing.assert_allclose([state[0], w[-1, 0]], [charge - 0.4, -0.1], atol=1e-4)


def random_steps(estimator, w, count, seed, chosen=slice(None)):
    rng = np.random.default_rng(seed)
    for _ in range(8):
        readings = np.where(rng.random((count, 3)) < 0.2, np.nan, rng.normal(23, 1, (count, 3)))
        result = estimator.update(readings[chosen], [w] * len(readings[chosen]))
        estimator.advance(rng.uniform(0, 5, (count, 3))[chosen])
    return result


def test_a_masked_reading_is_a_missing_one():
    district, w = offices(count=1)
    masked = np.ma.masked_equal([24.0, -999.0, 22.0], -999)
    found, wanted = (
        Estimator(district, np.full((1, 6), 23.0)).update([readings], [w])[0]
        for readings in (masked, [24.0, np.nan, 22.0])
    )
    np.testing.assert_array_equal(found, wanted)


def test_a_masked_input_or_output_of_a_scenario_is_unknown():
    scenario = load_scenario("tiny")
    buildings = scenario.district.buildings
    inputs = [np.ma.masked_all(b.nu) for b in buildings]
    states, _ = scenario.advance(0, [np.zeros(b.nx) for b in buildings], inputs)
    readings = scenario.measure(0, [np.ma.masked_all(b.ny) for b in buildings])
    assert np.isnan(np.concatenate(states + readings)).all()


def test_buildings_of_one_type_get_what_each_would_get_alone():
    district, w = offices(count=5)
    together = random_steps(Estimator(district, np.full((5, 6), 23.0)), w, 5, seed=1)
    alone = random_steps(Estimator(offices()[0], [np.full(6, 23.0)]), w, 5, 1, slice(3, 4))
    for many, one in zip(together, alone, strict=True):
        np.testing.assert_allclose(many[3], one[0], atol=1e-10)


def test_an_estimator_resumes_exactly_from_the_memory_of_another():
    district, w = offices(count=2, direct=True)
    first, second = (Estimator(district, np.full((2, 6), start)) for start in (23.0, 0.0))
    random_steps(first, w, 2, seed=1)
    second.memory = first.memory
    np.testing.assert_array_equal(random_steps(first, w, 2, 2)[1], random_steps(second, w, 2, 2)[1])


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        ([[23, 23, 23]], "measurements must be a list of 2"),
        (
            [[23, 23, 23], [23, 23]],
            r"measurements\[1\] \(building 'office'\) must have shape \(3,\)",
        ),
        ([[23, np.nan, 23], [23, np.inf, 23]], r"measurements\[1\].* infinite"),
        ([["warm"] * 3, [23, 23, 23]], r"measurements\[0\].* real numbers"),
    ],
)
def test_bad_readings_are_refused_and_change_nothing(readings, message):
    district, w = offices(count=2)
    estimator, untouched = (Estimator(district, np.full((2, 6), 23.0)) for _ in range(2))
    with pytest.raises(InputError, match=message):
        estimator.update(readings, [w, w])
    with pytest.raises(InputError, match=r"disturbances\[1\].* NaN"):
        estimator.update(np.zeros((2, 3)), [w, w * np.nan])
    with pytest.raises(InputError, match="call update before"):
        estimator.advance(np.zeros((2, 3)))
    np.testing.assert_array_equal(*(random_steps(e, w, 2, 0)[0] for e in (estimator, untouched)))
