"""Stores that do not charge and discharge at once, and on/off inputs, in closed loop."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from switched_districts import KINDS, compared

from explicit_aladin import Building, Model, load_scenario, pipeline, simulate
from explicit_aladin.model.thermal import Services
from explicit_aladin.report.text import summary_text
from explicit_aladin.simulation.plant import LinearPlant
from explicit_aladin.site import site

ON_OFF = "on_off = true\nmin_on_minutes = 120\nmin_off_minutes = 150"
HOMES = """
step_minutes = 60
horizon = 8
price = {{ default = 0.2, "17:00-20:00" = 0.5 }}
run = {{ start = 2026-01-12, days = 1 }}
limits = [{{ name = "cable", quantity = "power", max = 9.5 }}]
{top}
[[buildings]]
name = "home"
model = "home.json"
count = 4
spread = {{ y0 = 0.8 }}
y_ref = 21
y_min = 20
y_max = 25
[buildings.inputs.heater]
available = {{ default = 1, "12:00-13:00" = 0 }}
{keys}
"""
BATTERIES = """
step_minutes = 60
horizon = 8
price = 0.3
run = { start = 2026-06-01, days = 1 }
limits = [{ name = "cable", quantity = "power", min = -100, base = { default = 0, "01:00-23:00" = -100.5 } }]
buildings = [{ name = "b", model = "b.json", count = 4, y0 = 10, y_ref = 5, y_min = 0, y_max = 10 }]
"""  # noqa: E501


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr(pipeline, "write_report", lambda *_: [])


def homes(folder, top="", keys=ON_OFF):
    model = Model(A=0.97, B=0.4, C=1, offset=0.15, inputs=["heater"], u_max=3, Q=1e-3, R=1e-3)
    model.save(folder / "home.json")
    (folder / "scenario.toml").write_text(HOMES.format(top=top, keys=keys))
    return load_scenario(folder)


def batteries(folder, text=BATTERIES):
    model = Model(A=1, B=[0.9, -1.1], C=1, zones=["charge [kWh]"], u_max=5, F=[1, -1], Q=0, R=1e-3)
    model.save(folder / "b.json")
    (folder / "scenario.toml").write_text(text)
    return load_scenario(folder)


@pytest.mark.parametrize(("kind", "most"), list(zip(KINDS, (0.01, 0.02, 0.12, 0.05), strict=True)))
def test_the_replanning_comes_near_the_mixed_integer_optimum(kind, most, tmp_path):
    found = compared(tmp_path, kind, seed=4)
    assert -1e-4 < found.gap < most
    assert max(found.overload, found.discomfort) < 1e-3
    assert found.passes < 3


@pytest.mark.parametrize("top", ["", "blocking = [2, 2, 4]"])
def test_every_case_of_a_run_keeps_inputs_on_or_off_for_their_least_times(top, tmp_path):
    run = simulate(homes(tmp_path, top), tmp_path / "out")
    for case in ("coordinated", "uncoordinated", "thermostat"):
        inputs = run.read(f"{case}/inputs")
        assert set(inputs.ravel()) == {0, 3}
        assert not inputs[12].any()
        for own in inputs.T > 0:
            lengths = [(on, len(list(steps))) for on, steps in itertools.groupby(own)]
            ends = np.cumsum([length for _, length in lengths])
            for (on, length), end in list(zip(lengths, ends, strict=True))[not own[0] : -1]:
                assert length >= (2 if on else 3) or (on and end == 12)
    assert run.summary["discomfort_kh"] == 0


def test_least_times_survive_a_resume(tmp_path, monkeypatch):
    scenario, advance = homes(tmp_path), LinearPlant.advance
    monkeypatch.setattr(pipeline, "CHECKPOINT_STEPS", (7, 7))
    whole = simulate(scenario, tmp_path / "whole")
    with monkeypatch.context() as patch:
        patch.setattr(
            LinearPlant, "advance", lambda self, c: advance(self, c) if c.step < 16 else 1 / 0
        )
        with pytest.raises(ZeroDivisionError):
            simulate(scenario, tmp_path / "out")
    resumed = simulate(scenario, tmp_path / "out", resume=True)
    np.testing.assert_array_equal(*(run.read("coordinated/inputs") for run in (resumed, whole)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [("min_on_minutes = 30", "needs on_off"), ("on_off = true\nmin_off_minutes = -1", "min_off")],
)
def test_bad_least_times_are_refused(keys, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        homes(tmp_path, keys=keys)


def test_full_batteries_take_turns_and_a_run_keeps_their_regions(tmp_path):
    run = simulate(batteries(tmp_path), tmp_path / "out")
    assert run.read("coordinated/inputs").reshape(24, 4, 2).min(axis=2).max() < 0.01
    # In 22 hours they take most of a surplus of 0.5 kW, which is more than they have room for.
    assert run.read("coordinated/voltage")[1:23].mean() > -100.2
    assert run.summary["steps_heating_and_cooling"] == 0
    for step in (4, 20):
        region = run.region(0, step)
        assert (region.gain @ region.price + region.offset)[:2] == pytest.approx(
            run.inputs(0)[step], abs=1e-3
        )


def test_waste_that_remains_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(site, "MOST_PASSES", 1)
    run = simulate(batteries(tmp_path), tmp_path / "out")
    both = run.read("coordinated/inputs").reshape(24, 4, 2).min(axis=2)
    assert run.summary["heating_and_cooling_kwh"] == pytest.approx(both.sum(), 0.01)
    assert "A store was charged and discharged" in summary_text(run.summary)


def test_a_scenario_can_ask_for_the_least_peak(tmp_path):
    # 40 kWh must cover eight hours that are 4 kW, and four that are 9 kW over the limit.
    base = '{ default = 0, "00:00-08:00" = 104, "08:00-12:00" = 109 }'
    text = BATTERIES.replace("horizon = 8", 'horizon = 12\nshortfall = "peak"')
    text = text.replace("min = -100", "max = 100")
    text = text.replace('{ default = 0, "01:00-23:00" = -100.5 }', base)
    summary = simulate(batteries(tmp_path, text), tmp_path / "out").summary
    assert summary["limits"][0]["max"] == pytest.approx(100 + (68 - 40 / 1.1) / 12, abs=1e-3)


def test_a_buffer_may_be_refilled_while_it_heats_a_room():
    buffer = Building(
        name="home", A=np.diag([0.9, 1]), B=[[0, 0.3], [1, -1]], C=np.eye(2), Q=0, R=0, y_ref=0,
        y_min=0, y_max=30, u_min=0, u_max=5, F=[0.3, 0.01], G=1, zones=["room", "buffer [kWh]"],
    )  # fmt: skip
    assert not Services.of(buffer).discharging.any()
    assert Services.of(replace(buffer, F=[1, -1])).discharging[1, 1]
