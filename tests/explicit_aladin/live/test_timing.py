"""What depends on when a message comes, on a system's clock that the test moves."""

from types import SimpleNamespace

import numpy as np
import pytest
from live_bench import DAY, MONDAY_NOON, SITE, STEP, Bench

from explicit_aladin import Model
from explicit_aladin.cli import main
from explicit_aladin.live.messages import stamp
from explicit_aladin.live.operator.config import OperatorConfig
from explicit_aladin.live.operator.meters import Meters
from mpqp.base.errors import InputError


@pytest.fixture
def bench(tmp_path, monkeypatch):
    return Bench(tmp_path, monkeypatch)


@pytest.mark.parametrize(("age", "lost"), [(0, []), (10, ["sales floor"])])
def test_a_reading_that_always_misses_the_call_is_used_a_step_later_or_counts_as_lost(
    bench, age, lost
):
    bench.start_agent()
    bench.read(22, bench.now - 60)
    for step in range(7):
        setpoints = bench.coordinate()
        bench.read(24.9 - 0.9 * (step % 2), bench.now - age)
        bench.now += STEP
    assert (bench.shop["bridged"], bench.shop["lost"]) == ([], lost)
    assert lost or setpoints["cooling"]["sales floor"] > 22.5


def test_a_restart_within_a_step_publishes_the_same_set_points(bench):
    bench.start_agent()
    bench.read(24.5)
    before = bench.coordinate()
    bench.now += 1500
    bench.read(23.3)
    bench.start("agent", memory=bench.program.memory())
    bench.sent.clear()
    bench.wait(61)
    assert bench.sent["setpoints", True] == before
    assert not [
        problem for problem in bench.sent["health", False]["problems"] if "silent" in problem
    ]


def test_metered_inputs_count_for_their_step_across_a_restart_and_the_end_of_a_week(bench):
    def second_step(days_old, metered, restart=False):
        bench.now = MONDAY_NOON - days_old * DAY + STEP
        bench.start_agent()
        bench.now = MONDAY_NOON
        bench.read(24)
        bench.coordinate()
        bench.now += STEP + 1
        bench.read(None, cooling=metered)
        if restart:
            bench.start("agent", memory=bench.program.memory())
        return bench.coordinate()["inputs"]["cooling sales floor"]

    expected = second_step(1, 3.0)
    assert expected > second_step(1, None) + 5
    assert second_step(7, 3.0) == pytest.approx(expected) == second_step(1, 3.0, restart=True)


def test_a_conflict_in_a_later_year_leaves_the_last_weeks_settings_in_force(bench):
    bench.start_agent("y_min = 19", 'y_min = { default = 19, "2025-08-05" = 26 }')
    bench.now += 392 * DAY
    bench.forecast(f"{SITE}/forecast", outdoor=30, sun=800)
    bench.read(23)
    setpoints = bench.coordinate()
    assert (setpoints["mode"], setpoints["heating"]) == ("coordinated", {"sales floor": 19})
    assert "last week's bands and bounds stay" in bench.sent["health", False]["problems"][0]


def test_the_bounds_of_the_whole_year_decide_the_declared_power_and_what_is_plausible(
    bench, capsys
):
    bench.start_agent("Q = 1.0", 'u_max = { default = 0.5, "12-01..12-31" = 60 }')
    main(["check", str(bench.folder / "agent.toml")])
    assert "2 × shop: 1 zone, 2 inputs, up to 39 kW each" in capsys.readouterr().out
    bench.read(None, heating=12)
    with pytest.raises(InputError, match="-6 to 600 kW"):
        bench.read(23, heating=12_000)
    bench.coordinate()
    assert bench.shop == {"mode": "coordinated", "bridged": [], "lost": []}


@pytest.mark.parametrize(("late", "corrected"), [(0.5, [1.02] * 3), (90, [1.01, 1.02, 1.02])])
def test_a_measurement_counts_at_the_next_call_or_if_it_is_late_a_step_later(
    bench, late, corrected
):
    bench.start("operator")
    bench.forecast("aladin/grid/forecast", voltage=1.01, other_load=100, price=0.3)
    bench.wait(20)
    values = []
    for end in MONDAY_NOON + STEP * np.arange(1, 4):
        bench.wait(end + late - bench.now)
        bench.send("aladin/grid/measurement", end, values={"voltage": 1.02})
        bench.wait(5)
        values.append(bench.sent["outcome", False]["limits"]["voltage"]["value"][0])
    assert values == pytest.approx(corrected)


@pytest.mark.parametrize(
    ("errors", "held", "margin"), [([500], (), 0), ([80] * 9, (0,), 0), ([20] * 9, (), 20)]
)
def test_a_margin_follows_repeated_errors_but_no_outlier_and_no_held_building(
    bench, errors, held, margin
):
    meters = Meters(OperatorConfig(bench.folder / "operator.toml"), {})
    base = np.tile([1.0, 400.0], (12, 1))
    for step, error in enumerate([*errors, 0, 0], 1000):
        bounds = np.array([[[0.95, -np.inf]], [[1.05, 400]]])
        shift = meters.corrected(step, base, bounds, follows=True)[1]
        plan = SimpleNamespace(
            power=np.zeros((6, 12)), voltage=base + shift, limit_price=base, held=held
        )
        meters.expect(base, shift, plan)
        message = SimpleNamespace(values={"transformer": 400 + error})
        meters.take((step + 1) * STEP, message)
    assert shift[0] == pytest.approx([0, margin])


@pytest.mark.parametrize("code", [-999, -9999, 32767])
def test_the_operator_takes_no_code_for_a_missing_value(bench, code):
    bench.start("operator")
    topic, hourly = "aladin/grid/forecast", {"start": stamp(bench.now), "step_minutes": 60}
    bench.send(topic, **hourly, values={"price [EUR/MWh]": [99.99] * 8, "other_load": [300, 999]})
    for sent in ({"other_load": [300, code]}, {"price [EUR/MWh]": [120, code]}):
        with pytest.raises(InputError, match="code for a missing value"):
            bench.send(topic, **hourly, values=sent)
    with pytest.raises(InputError, match="code for a missing value"):
        bench.send("aladin/grid/measurement", values={"transformer": code})


def test_an_interval_is_trimmed_by_a_reading_that_comes_just_after_its_end(bench):
    def third_interval(share):
        bench.now = MONDAY_NOON + 5
        bench.start_agent('"UTC"  ', '"UTC"\ninterval_minutes = 5')
        bench.read(24)
        planned = bench.coordinate()["inputs"]["cooling sales floor"]
        for minutes in (5, 10):
            bench.wait(MONDAY_NOON + 60 * minutes + 0.3 - bench.now)
            bench.read(None, cooling=share * planned)
            bench.wait(5)
        assert bench.sent["setpoints", True]["time"] == "2024-07-08T12:10:00Z"
        return bench.sent["setpoints", True]["cooling"]["sales floor"]

    assert third_interval(0.5) < third_interval(1) - 0.1


def test_after_a_gap_in_the_forecast_the_estimate_starts_from_the_last_reading(bench):
    bench.start("agent")
    bench.read(24.9)
    assert bench.coordinate()["inputs"] is None
    bench.now += STEP
    bench.forecast(f"{SITE}/forecast", outdoor=30, sun=800)
    bridged = bench.coordinate()
    assert bench.shop["bridged"] == ["sales floor"]
    bench.start_agent()
    bench.read(24.9)
    assert bench.coordinate() == bridged


def test_a_program_starts_again_when_the_clock_is_set_back(bench):
    bench.start_agent()
    turns = []

    def set_back():
        turns.append(bench.now)
        bench.now -= DAY
        assert len(turns) < 3

    bench.program.run(set_back)
    assert turns == [MONDAY_NOON]


def test_with_its_sensor_lost_for_days_a_building_that_takes_inputs_stays_warm(bench):
    bench.start("agent")
    model = Model.load(bench.folder / "shop.json")
    bench.forecast(f"{SITE}/forecast", outdoor=12, sun=0)
    w = model.E @ [12, 0] + model.offset
    x = model.state_at(22, w)
    bench.read(22)
    for _ in range(96):
        setpoints = bench.coordinate()
        x = model.A @ x + model.B @ [*setpoints["inputs"].values()] + w
        bench.now += STEP
    assert (setpoints["mode"], x[0]) == ("thermostat", pytest.approx(21.5, abs=0.05))
