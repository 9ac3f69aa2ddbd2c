"""EnergyPlus in the loop: from an IDF file to a report, and every way in which it can fail."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("pyenergyplus")
import psutil
from offices import CAMPUS, EPW, IDF, office, simulators

from explicit_aladin import Model, identify, load_run, load_scenario, pipeline, simulate
from explicit_aladin.cli import main
from explicit_aladin.grid import Feeder
from explicit_aladin.identification import experiment, from_idf
from explicit_aladin.simulation.energyplus_plant import EnergyPlusPlant
from explicit_aladin.simulation.plant import Command
from mpqp import InputError


@pytest.fixture(autouse=True)
def nothing_left_behind(tmp_path_factory, monkeypatch):
    scratch = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setenv("TMPDIR", str(scratch))
    yield
    assert (simulators(), list(scratch.glob("explicit-aladin-*"))) == ([], [])


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(pipeline, "write_report", lambda *_: [])


def test_an_idf_file_becomes_a_model_that_holds_the_voltage_in_energyplus(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(experiment, "DAYS", 21)
    monkeypatch.setattr(experiment, "FIRST_DAY", experiment.FIRST_DAY.replace(month=6, day=5))
    assert main(["identify", str(IDF), "--weather", str(EPW), "--out", f"{tmp_path}/m.npz"]) == 0
    assert "same hour yesterday" in capsys.readouterr().out
    model = Model.load(tmp_path / "m.npz")
    assert model.zones == ("Core_ZN", *(f"Perimeter_ZN_{number}" for number in (1, 2, 3, 4)))
    assert {name.split()[0] for name in model.inputs} == {"heating", "cooling"}
    assert 1 / 5 < model.F[0, 0] < 1 / 2
    # Tuesday at 10:00 is in working hours, and Sunday at 10:00 is not.
    assert model.weekly[48 + 20, 0] > model.weekly[6 * 48 + 20, 0] + 0.3

    path = office(tmp_path, "own")
    path.write_text(
        path.read_text()
        .replace("1.056", "1.0572")
        .replace(f"{CAMPUS}/small_office_own.npz", "m.npz")
    )
    assert main(["run", str(path), "--no-tables", "--out", f"{tmp_path}/out"]) == 0
    summary = load_run(tmp_path / "out").summary
    assert (summary["plant"], summary["steps"], summary["intervals"]) == ("energyplus", 12, 36)
    assert (
        summary["intervals_outside_limits"]
        <= 2
        < 8
        <= summary["intervals_outside_limits_uncoordinated"]
    )
    assert summary["discomfort_kh"] < 0.1


def test_thermostats_draw_the_planned_power_and_the_plans_come_true(tmp_path):
    run = simulate(load_scenario(office(tmp_path)), tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/planned.csv")
    planned, realised = (table[f"annex {mark} [kW]"] for mark in ("planned", "realised"))
    assert np.ptp(planned) > 2
    assert np.abs(planned - realised)[1:].mean() < 0.1 * planned.mean()
    assert run.summary["power_error_kw"] == pytest.approx(
        np.mean((planned - realised) ** 2) ** 0.5, 1e-4
    )
    assert 0.01 < run.summary["temperature_error_k"] < 1
    np.testing.assert_allclose(run.power(0), run.inputs(0).sum(axis=1) / 3.23, rtol=1e-5)
    np.testing.assert_allclose(run.read("thermostat/outputs")[4:], 24.5, atol=1e-3)


def test_campus_is_judged_by_the_ac_power_flow_in_every_interval(tmp_path, no_report):
    text = (CAMPUS / "ideal-loads.toml").read_text()
    for key in ("file", "model", "network"):
        text = text.replace(f'{key} = "', f'{key} = "{CAMPUS}/')
    text = text[: text.rindex("[[buildings]]")].replace("count = 5", "count = 1")
    text = text.replace("[13, 14, 15, 16, 17]", "17").replace("2023-08-01", "2023-08-01 11:00:00")
    (tmp_path / "one.toml").write_text(text)
    run = simulate(load_scenario(tmp_path / "one.toml", days=2 / 24), tmp_path / "out")
    site = pd.read_csv(CAMPUS / "site.csv", index_col=0).squeeze()
    solar = 1.45 * site["2023-08-01 11:00":"2023-08-01 12:50"].to_numpy()
    feeder = Feeder(CAMPUS / "../district12/feeder.json", [17], [17], [(17, -solar)], 0.25)
    for case, suffix in (("coordinated", ""), ("uncoordinated", "_uncoordinated")):
        power = run.read(f"{case}/interval_power").reshape(12, 1)
        voltage = feeder.check(range(12), power, np.ones((12, 1))).voltage
        assert run.summary[f"voltage_max{suffix}"] == pytest.approx(voltage.max(), abs=1e-8)
        assert run.summary[f"intervals_outside_limits{suffix}"] == (voltage > 1.05).sum() > 0
    assert run.summary["voltage_max"] < run.summary["voltage_max_uncoordinated"]


@pytest.mark.parametrize("name", ["scenario.toml", "ideal-loads.toml"])
def test_campus_forecasts_know_nothing_of_the_future(name):
    scenario = load_scenario(CAMPUS / name)
    k = scenario.steps[48 + 20]
    assert len(scenario.district.buildings) == 12
    np.testing.assert_allclose(scenario.forecast(k)["voltage"], scenario.voltage[k - 48 : k - 34])
    assert not np.allclose(
        scenario.forecast(k)["disturbances"][0], scenario.groups[0].disturbance[k : k + 14]
    )
    assert 8 not in {scenario.time(k).month for days in scenario.precompute.periods for k in days}


@pytest.mark.parametrize("top", ["", 'timezone = "America/Los_Angeles"'])
def test_the_files_schedules_follow_the_scenarios_clock(tmp_path, top):
    """The office's fans start at 06:00."""
    scenario = load_scenario(office(tmp_path, "own", start="2023-08-02 05:00:00", top=top))
    plant, idle = EnergyPlusPlant(scenario.energyplus), [np.zeros(10)]
    wide = {"heating_setpoints": [np.full(5, 10)], "cooling_setpoints": [np.full(5, 40)]}
    try:
        plant.start(scenario)
        command = Command(step=scenario.steps[0], minutes=10, inputs=idle, **wide)
        on = [plant.advance(command).power[0] > 0.1 for _ in range(8)]
    finally:
        plant.close()
    assert on[3:] == [False] * 3 + [True] * 2


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"idf": f"mistyped/{IDF.name}"}, "mistyped/RefBldg.*: no such file"),
        ({"top": 'timezone = "UTC"'}, "standard time is UTC-8"),
        ({"weather": "august.epw", "start": "2023-08-01 08:00:00"}, "august.epw lacks 31 July"),
        ({"weather": "august.epw", "start": "2023-08-03 08:00:00"}, "fill in what is missing$"),
    ],
)
def test_a_scenario_that_would_mislead_energyplus_is_refused(keys, said, tmp_path):
    lines = EPW.read_text().splitlines()
    august = [line for line in lines[8:] if line.split(",")[1] == "8"]
    del august[58:61]
    (tmp_path / "august.epw").write_text("\n".join(lines[:8] + august))
    with pytest.raises(InputError, match=said):
        load_scenario(office(tmp_path, **keys))


def test_bounds_that_a_thermostat_cannot_enforce_get_a_note(tmp_path):
    path = office(tmp_path, "own")
    assert not any("input bounds" in note for note in load_scenario(path).notes)
    path.write_text(path.read_text() + "u_max = 0.5")
    assert any("input bounds hold in the plans" in note for note in load_scenario(path).notes)


def broken(old, new):
    return lambda text: text.replace(old, new, 1)


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (broken("Version,25.2", "Version,9.4"), ["is for EnergyPlus 9.4", 'in IDF="9.4"']),
        (broken("FullInteriorAndExterior", "Sunny"), ["** Severe **", "Sunny", "** Fatal **"]),
        (lambda text: text[: len(text) // 3], ["** Severe **", "** Fatal **"]),
        (lambda text: "Dear colleague, here is the model.", ["** Fatal **"]),
        (lambda text: text.replace("Core_ZN", "Lobby"), ["no conditioned zone 'Core_ZN'"]),
        (lambda text: "HVACTemplate:Thermostat, all;", ["ExpandObjects"]),
    ],
)
def test_a_faulty_idf_file_gives_one_message_and_spares_earlier_results(
    damage, said, tmp_path, capfd
):
    (tmp_path / "mine.idf").write_text(damage(IDF.read_text("latin-1")))
    (tmp_path / "out").mkdir()
    (tmp_path / "out/summary.json").write_text("earlier")
    assert main(["run", str(office(tmp_path, "own", "mine.idf")), "--out", f"{tmp_path}/out"]) == 1
    message = capfd.readouterr().err
    assert message.count("explicit-aladin: error") == 1
    assert [part for part in ["building 'annex'", "mine.idf", *said] if part not in message] == []
    assert [(p.name, p.read_text()) for p in (tmp_path / "out").iterdir()] == [
        ("summary.json", "earlier")
    ]


@pytest.mark.parametrize(
    ("how", "said"),
    [(signal.SIGSTOP, "hangs: .* for 4 s"), (signal.SIGKILL, "was ended by signal 9")],
)
def test_a_run_whose_energyplus_hangs_or_dies_says_so_and_resumes(
    how, said, tmp_path, monkeypatch, no_report
):
    scenario = load_scenario(office(tmp_path, plant="timeout_seconds = 4"))
    advance, calls = EnergyPlusPlant.advance, []

    def failing(self, command):
        calls.append(command)
        if len(calls) == 36 + 20:
            simulators()[0].send_signal(how)
        return advance(self, command)

    monkeypatch.setattr(EnergyPlusPlant, "advance", failing)
    monkeypatch.setattr(pipeline, "CHECKPOINT_STEPS", (4, 4))
    with pytest.raises(InputError, match=f"at 2023-08-02 11:00: building 'annex' .*{said}"):
        simulate(scenario, tmp_path / "out")
    assert simulators() == []
    resumed = simulate(scenario, tmp_path / "out", resume=True)
    # The coordinated case is kept, and the one that was cut short starts again.
    assert len(calls) == 36 + 20 + 2 * 36
    if how == signal.SIGKILL:
        whole = simulate(scenario, tmp_path / "whole")
        assert resumed.summary | {"step_seconds": 0} == whole.summary | {"step_seconds": 0}


def test_energyplus_ends_with_a_parent_that_is_killed(tmp_path):
    command = ["run", office(tmp_path, days=60), "--no-tables", "--out", tmp_path / "out"]
    with subprocess.Popen([sys.executable, "-m", "explicit_aladin", *command]) as parent:
        while not ((tmp_path / "out/unfinished").exists() and (found := simulators(parent.pid))):
            assert parent.poll() is None
            time.sleep(0.05)
        os.kill(parent.pid, signal.SIGKILL)
    _, alive = psutil.wait_procs(found, timeout=5)
    assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "needs an EPW file as its `weather`"),
        ({"weather": "Fresno.epw"}, "no such file, and EnergyPlus ships none"),
        ({"weather": EPW, "cooling": "chiller"}, "`cooling` is for a log"),
        ({"weather": EPW, "cooling_cop": 3}, "a COP is for ideal loads"),
        ({"weather": EPW, "step_minutes": 7}, "must divide a day"),
        ({"weather": EPW, "zones": "Attic"}, "no conditioned zone 'Attic'"),
    ],
)
def test_identify_refuses_what_does_not_fit_an_idf_file(options, said):
    with pytest.raises(InputError, match=said):
        identify(IDF, **options)


def test_a_zone_that_cannot_be_modelled_keeps_its_own_thermostat(monkeypatch):
    def with_a_wild_zone(*arguments):
        logged = experiment.run_experiment(*arguments)
        logged.temperatures[:, 2] += np.random.default_rng(0).normal(0, 3, len(logged.times))
        return logged

    monkeypatch.setattr(experiment, "DAYS", 28)
    monkeypatch.setattr(from_idf, "run_experiment", with_a_wild_zone)
    found = identify(
        IDF, weather=EPW, zones="Perimeter*", hvac="ideal", heating_cop=2, cooling_cop=4
    )
    assert found.usable
    assert found.model.zones == ("Perimeter_ZN_1", "Perimeter_ZN_2", "Perimeter_ZN_4")
    assert "Perimeter_ZN_3 keeps its own thermostat, as" in str(found)
    assert set(found.model.F[0]) == {0.25, 0.5}


def test_the_manuals_example_holds_its_limit(tmp_path, monkeypatch, no_report):
    page = (Path(__file__).parents[3] / "docs/energyplus.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    Path("scenario.toml").write_text(page.split("```toml\n")[1].split("```")[0], "utf-8")
    # `make data` makes this model by the page's first command.
    shutil.copy(CAMPUS / "small_office_own.npz", "office.npz")
    summary = simulate(load_scenario("scenario.toml", days=1), "results").summary
    assert (
        summary["intervals_outside_limits"] < summary["intervals_outside_limits_uncoordinated"] / 5
    )
