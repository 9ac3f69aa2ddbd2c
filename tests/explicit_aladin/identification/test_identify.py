import numpy as np
import pytest
from building_logs import COLUMNS, ZONES, building_log, step_response, true_building

from explicit_aladin.cli import main
from explicit_aladin.identification import identify
from explicit_aladin.model.linear_model import Model
from mpqp.base.errors import InputError

ARGUMENTS = ["--zones", "T *", "--cooling", "cool *", "--disturbances", "outdoor", "sun"]


@pytest.fixture
def fit(tmp_path):
    def fit(log, **options):
        log.to_csv(tmp_path / "log.csv")
        return identify(tmp_path / "log.csv", **COLUMNS | options)

    return fit


def response_error(model, signs=(-1,)):
    """The largest error of the 7-hour step responses, as a share of the largest response."""
    A, B = true_building(0.5)
    true = step_response(A, np.hstack([sign * B[:, :2] for sign in signs]), np.eye(2, 5), 14)
    return np.abs(step_response(model.A, model.B, model.C, 14) - true).max() / np.abs(true).max()


@pytest.mark.parametrize("seed", range(2))
def test_the_true_step_response_is_recovered_from_a_closed_loop_log(fit, seed):
    found = fit(building_log(seed=seed))
    assert found.usable
    assert response_error(found.model) < 0.05
    assert found.error.max() < 0.08


def test_heating_and_cooling_are_fitted_together_with_their_own_cop(fit):
    found = fit(building_log(heating=True), heating="heat *", cooling_cop=4, heating_cop=2.5)
    assert found.model.inputs == ("cool north", "cool south", "heat north", "heat south")
    assert response_error(found.model, signs=(-1, 1)) < 0.05
    np.testing.assert_allclose(found.model.F, [[0.25, 0.25, 0.4, 0.4]])


def test_a_finer_log_is_brought_to_the_step(fit):
    found = fit(building_log(minutes=10))
    assert found.model.step_minutes == 30
    assert response_error(found.model) < 0.1


def test_the_reported_predictions_are_those_of_the_saved_model(fit):
    log = building_log()
    found = fit(log)
    model, y = found.model, log[ZONES].to_numpy()
    u, d = (log[list(names)].to_numpy() for names in (model.inputs, model.disturbances))
    drive = u @ model.B.T + d @ model.E.T + model.offset
    end = np.flatnonzero(~np.isnan(found.predicted[:, 0]))[-1]
    x = np.full(6, 24.0)
    for k in range(end):
        if k <= end - 14:
            x[:2] = y[k]
        x = model.A @ x + drive[k]
    np.testing.assert_allclose(model.C @ x, found.predicted[end], atol=1e-3)
    rmse = np.sqrt(np.nanmean((found.predicted - y) ** 2, axis=0))
    np.testing.assert_allclose(found.error[-1], rmse)


def test_the_last_held_out_day_has_no_influence_on_the_model(fit):
    log = building_log(days=10)
    before = fit(log)
    end = np.flatnonzero(~np.isnan(before.predicted[:, 0]))[-1]
    log = log[: end + 1].copy()
    before = fit(log)
    log.iloc[-20:, 0] += 1
    after = fit(log)
    np.testing.assert_array_equal(after.model.A, before.model.A)
    assert after.error[-1, 0] > 2 * before.error[-1, 0]


@pytest.mark.parametrize("seed", range(2))
def test_even_nonsense_gives_a_stable_model_in_which_cooling_warms_nothing(fit, seed):
    log = building_log(days=10, seed=seed)
    rng = np.random.default_rng(seed)
    runaway = np.exp(np.linspace(0, 3, len(log)))[:, None]
    walk = rng.normal(0, 0.1, (len(log), 2)).cumsum(axis=0)
    log[ZONES] = (
        15 + (runaway if seed % 2 else walk) + 0.2 * log.iloc[:, 2:4].shift().bfill().values
    )
    found = fit(log)
    model = found.model
    assert not found.usable
    assert np.abs(np.linalg.eigvals(model.A)).max() < 1
    assert np.diff(step_response(model.A, model.B, model.C, 200), axis=0, prepend=0).max() <= 0


def test_gaps_lost_rows_and_empty_cells_leave_the_model_accurate(fit):
    log = building_log(days=30)
    log = log.mask(np.random.default_rng(0).random(log.shape) < 0.01)
    log.iloc[300:420, 0] = np.nan
    found = fit(log.drop(log.index[800:950]))
    assert found.usable
    assert response_error(found.model) < 0.07
    assert "most often 'T north'" in found.notes[0]
    assert found.days_fitted + found.days_held_out < 30 - 270 / 48


def test_stated_units_are_converted(fit):
    log = building_log(days=10)
    other = log.rename(columns={"T north": "T north [°F]", "cool south": "cool south (W)"})
    other["T north [°F]"] = 32 + 1.8 * log["T north"]
    other["cool south (W)"] *= 1000
    np.testing.assert_allclose(fit(other).model.B, fit(log).model.B, atol=1e-6)


@pytest.mark.parametrize(
    ("simulation", "options", "reason"),
    [
        ({"dither": 0.0}, {}, "'cool north' follows the other columns"),
        ({"hidden": 6.0}, {}, "'T north' is predicted with an error of"),
        ({"heating": True}, {"cooling": ["cool *", "heat *"]}, "'heat north' does not cool"),
        ({}, {"cooling": (), "heating": "cool *", "disturbances": ()}, "south' does not heat"),
    ],
)
def test_a_poor_log_is_unusable_with_its_reason(fit, simulation, options, reason):
    found = fit(building_log(days=12, **simulation), **options)
    assert not found.usable
    assert reason in " ".join(found.problems)


def test_a_zone_that_only_wanders_is_no_better_predicted_than_without_a_model(fit):
    log = building_log()
    log["T store"] = 18 + np.random.default_rng(1).normal(0, 0.03, len(log)).cumsum()
    (problem,) = fit(log).problems
    assert "'T store' is predicted hardly better" in problem


def changed(column, value, rows=slice(None)):
    def change(log):
        log.loc[log.index[rows], column] = value(log[column].iloc[rows])
        return log

    return change


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda log: log[:150], {}, "too little data: 2.6 of its 3.1 days"),
        (changed("T south", lambda _: np.nan, slice(60, None)), {}, "'T south' is missing 8"),
        (changed("T south", lambda _: 21.0), {}, "'T south' never changes"),
        (changed("cool south", lambda _: 0.0), {}, "'cool south' never changes"),
        (changed("cool south", lambda kw: -kw), {}, "'cool south': .* is negative"),
        (changed("cool south", lambda kw: 1000 * kw), {}, "'cool south': .* may be in W"),
        (changed("T north", lambda c: 32 + 1.8 * c), {}, "'T north'.*°F"),
        (changed("T north", lambda _: -55.0, slice(48, 49)), {}, "-55 at 2024-06-02"),
        (None, {"zones": ["T nort"]}, "no column 'T nort' for zones; did you mean 'T north'"),
        (None, {"heating": "cool north"}, "'cool north' is chosen twice"),
        (None, {"cooling": ()}, "one in cooling or heating"),
        (None, {"zones": [1]}, "zones must be a list of column names"),
        (None, {"step_minutes": 15}, "only every 30 minutes"),
        (None, {"horizon": 0}, "horizon must be between 1 and 96"),
        (None, {"cooling_cop": 0}, "cooling_cop must be positive"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(fit, change, options, message):
    log = building_log(days=8)
    with pytest.raises(InputError, match=message):
        fit(change(log) if change else log, **options)


def test_the_command_writes_a_model_and_a_plot_from_a_german_spreadsheet(tmp_path, capsys):
    log = tmp_path / "log.csv"
    building_log().to_csv(
        log, sep=";", decimal=",", encoding="cp1252", date_format="%d.%m.%Y %H:%M"
    )
    assert main(["identify", str(log), *ARGUMENTS, "--out", str(tmp_path / "house.json")]) == 0
    assert response_error(Model.load(tmp_path / "house.json")) < 0.05
    assert (tmp_path / "house.png").read_bytes().startswith(b"\x89PNG")
    assert "T south" in capsys.readouterr().out


def test_the_command_writes_a_poor_model_only_when_forced(tmp_path, capsys):
    building_log(days=8, dither=0.0).to_csv(tmp_path / "log.csv")
    words = ["identify", str(tmp_path / "log.csv"), *ARGUMENTS, "--out", str(tmp_path / "m.npz")]
    assert main(words) == 1
    assert "set-points are moved" in capsys.readouterr().err
    assert not (tmp_path / "m.npz").exists()
    assert main([*words, "--force"]) == 0
    assert Model.load(tmp_path / "m.npz").zones == tuple(ZONES)


def test_a_pattern_takes_whole_words_before_it_ignores_spaces(fit):
    log = building_log(days=10)
    assert fit(log.assign(Tariff=30, cooler=1), zones="t_*").model.zones == tuple(ZONES)
    joined = log.rename(columns=lambda name: name.replace(" ", ""))
    assert fit(joined, zones="T *", cooling="cool *").model.zones == ("Tnorth", "Tsouth")


def test_the_command_names_the_flag_that_settles_a_file(tmp_path, capsys):
    (tmp_path / "log.csv").write_text("time,T a\n03/04/2024 00:00,20\n03/04/2024 01:00,21\n")
    out = str(tmp_path / "a.json")
    assert main(["identify", str(tmp_path / "log.csv"), *ARGUMENTS, "--out", out]) == 1
    assert "set --date-order to" in capsys.readouterr().err


def test_the_last_part_shows_a_drift_that_held_out_blocks_hide(tmp_path):
    log = building_log(days=33)
    log[ZONES] += np.clip(np.arange(len(log)) / 48 - 20, 0, None)[:, None] * 0.25
    log.to_csv(tmp_path / "log.csv")
    found = identify(tmp_path / "log.csv", **COLUMNS)
    last = found.last_part
    assert last.days == pytest.approx(32.5 / 3, abs=0.1)
    assert (last.error[-1] > 1.5 * found.error[-1]).all()
    tested = round(48 * last.days) - 14
    change = log[ZONES].diff(48)[-tested:].to_numpy()
    assert last.error_yesterday == pytest.approx(np.sqrt(np.mean(change**2, axis=0)), rel=1e-3)
    assert f"{last.error_yesterday[0]:.2f}" in str(found).split("On the last")[1]
