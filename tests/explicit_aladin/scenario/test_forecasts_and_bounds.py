"""Forecasts that differ from what happens, input bounds over time, and the margin for comfort."""

import numpy as np
import pytest
from scenario_files import LOAD, OUTDOOR, scenario, table, write

from explicit_aladin import Model, load_scenario
from mpqp import InputError

DAY_TWO = {"run": ("start = 2024-07-12\ndays = 2", "start = 2024-07-13\ndays = 1")}


def outdoor(loaded, k):
    """Return the outdoor temperatures that a forecast holds."""
    return (loaded.forecast(k)["disturbances"][0][:, 0] - 0.1) / 0.05


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ('outdoor = "persistence"', OUTDOOR[5:9]),
        ('"Out*" = "Persistence"', OUTDOOR[5:9]),
        ("outdoor = { sum = { load = 0.01 } }", 0.01 * np.array(LOAD[29:33])),
        ('outdoor = 21\n"*" = "persistence"', [21] * 4),
    ],
)
def test_a_forecast_replaces_a_series_for_the_controller_alone(entry, expected, tmp_path):
    loaded = load_scenario(scenario(tmp_path, building=f"[forecasts]\n{entry}", **DAY_TWO))
    k = loaded.steps[5]
    assert outdoor(loaded, k) == pytest.approx(expected)
    (state,), _ = loaded.advance(k, [np.zeros(3)], [np.zeros(2)])
    assert state[0] == pytest.approx(0.05 * OUTDOOR[29] + 0.1)


def test_a_forecast_column_reaches_the_price_and_the_limits(tmp_path):
    base = {"base": ("1.04", "{ sum = { load = 1e-5 }, offset = 1 }")}
    path = scenario(
        tmp_path,
        top="price = { sum = { load = 1e-3 } }",
        building='[forecasts]\nload = "outdoor"',
        **base,
    )
    loaded = load_scenario(path)
    assert loaded.forecast(3)["price"] == pytest.approx(1e-3 * np.array(OUTDOOR[3:7]))
    assert loaded.forecast(3)["voltage"][:, 0] == pytest.approx(1 + 1e-5 * np.array(OUTDOOR[3:7]))
    assert loaded.voltage[3, 0] == pytest.approx(1 + 1e-5 * LOAD[3])


def test_persistence_over_a_long_horizon_never_sees_the_future(tmp_path):
    run = {"run": ("start = 2024-07-12\ndays = 2", "start = 2024-07-13\ndays = 0.25")}
    path = scenario(
        tmp_path,
        building='[forecasts]\noutdoor = "persistence"',
        far=("horizon = 4", "horizon = 30"),
        **run,
    )
    with pytest.raises(InputError, match=r"too short.* 2024-07-11 00:00 to"):
        load_scenario(path)


def test_relative_errors_grow_with_the_lead_and_vanish_with_the_series(tmp_path):
    noise = "[forecast_noise]\nrelative = { outdoor = 0.2 }\ngrowth_hours = 3"
    path = scenario(tmp_path, building=noise)
    header, *rows = table()
    write(
        tmp_path / "site.csv", [header, *(f"{r[:16]},{20 * (k > 3)},0" for k, r in enumerate(rows))]
    )
    loaded = load_scenario(path)
    assert outdoor(loaded, 0) == pytest.approx(0)
    draws = []
    for seed in range(12):
        object.__setattr__(loaded, "seed", seed)
        draws += [outdoor(loaded, k) for k in range(4, 48)]
    assert np.std(draws, axis=0) == pytest.approx(4 * np.sqrt([1 / 6, 1 / 2, 5 / 6, 1]), rel=0.1)
    assert np.mean(draws) == pytest.approx(20, abs=0.4)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ('u_max = { default = 4, "01:00-03:00" = 0 }', [[4, 4], [0, 0], [0, 0], [4, 4]]),
        ('u_max = [3, "outdoor"]', [[3, value] for value in OUTDOOR[:4]]),
        (
            'inputs."input 2".u_max = { default = 4, "02:00-09:00" = 1 }',
            [[10, 4]] * 2 + [[10, 1]] * 2,
        ),
        (
            'inputs."*".available = { default = 1, "07-12 00:00-01:00" = 0.5 }',
            [[5, 5]] + [[10, 10]] * 3,
        ),
        ('inputs."*1".available = { default = 1, "10-15..07-12" = 0 }', [[0, 10]] * 4),
        ('inputs."*1".available = { default = 0, "07-13..04-15" = 1 }', [[0, 10]] * 4),
    ],
)
def test_input_bounds_follow_schedules_columns_and_seasons(lines, expected, tmp_path):
    loaded = load_scenario(scenario(tmp_path, building=lines))
    np.testing.assert_allclose(loaded.forecast(0)["u_max"][0], expected)


def test_a_comfort_margin_narrows_the_plans_band_and_not_the_buildings(tmp_path):
    lines = 'y_min = 20\ny_max = { default = 25, "02:00-03:00" = 20.5 }\ncomfort_margin = 0.4'
    loaded = load_scenario(scenario(tmp_path, building=lines))
    assert loaded.forecast(0)["y_min"][0][:, 0] == pytest.approx([20.4, 20.4, 20.25, 20.4])
    assert loaded.forecast(0)["y_max"][0][:, 0] == pytest.approx([24.6, 24.6, 20.25, 24.6])
    assert loaded.district.buildings[0].y_max.tolist() == [25, 25]


def test_a_models_weekly_heat_follows_the_local_day_of_the_week(tmp_path):
    path = scenario(tmp_path, top='timezone = "Asia/Tokyo"')
    plain = load_scenario(path).groups[0].disturbance
    days = np.outer(range(7), [1, 0, 0])
    Model(**vars(Model.load(tmp_path / "house.json")) | {"weekly": days}).save(
        tmp_path / "house.json"
    )
    # The run starts on a Friday.
    assert (load_scenario(path).groups[0].disturbance - plain)[:48, 0] == pytest.approx(
        [4] * 24 + [5] * 24
    )


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        (
            '[forecasts]\noutdor = "persistence"',
            "forecasts.outdor: no disturbance.*did you mean 'outdoor'",
        ),
        ("[forecast_noise]\nrelative = { sun = 0.1 }", "relative.sun: no disturbance"),
        ('[forecasts]\noutdoor = "persistance"', "forecasts.outdoor: .*did you mean 'persistence'"),
        ("inputs.boiler.u_max = 3", "there is no input 'boiler'"),
        ('inputs."*".available = 80', "a share from 0 to 1, and cannot be 80"),
        ('u_min = { default = 0, "05:00-06:00" = 11 }', "u_min at 2024-07-12 05:00"),
        ('u_max = { default = 1, "02-30" = 0 }', "'02-30' is not a period"),
        ('[plant]\nhvac = "ideal"', "it is for EnergyPlus, and no building has an `idf`"),
        ("[plant]\ninterval_minutes = 7", "must divide the step of 60 minutes"),
        ('idf = "house.json"', "weather: it is missing"),
    ],
)
def test_a_fault_is_named(lines, said, tmp_path):
    with pytest.raises(InputError, match=said):
        load_scenario(scenario(tmp_path, building=lines))
