"""Limits and bands that come from a topic."""

import numpy as np
import pytest
from live_bench import SITE, STEP, Bench
from live_rig import noon, prepared, running

from explicit_aladin.live.messages import stamp
from explicit_aladin.live.operator.config import OperatorConfig
from explicit_aladin.live.testbed.simulator import TOPICS
from mpqp import InputError

OVERRIDDEN = 'overrides = ["{0}"]\nsignals.{0} = {1}\n[broker]'


@pytest.fixture
def bench(tmp_path, monkeypatch):
    return Bench(tmp_path, monkeypatch)


def edit(path, *pairs):
    text = path.read_text("utf-8")
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new, 1)
    path.write_text(text, "utf-8")


def test_a_band_follows_a_message_in_its_steps_and_outlasts_a_restart(bench):
    def heating():
        bench.read(21)
        setpoints = bench.coordinate()
        bench.now += STEP
        return setpoints["heating"]["sales floor"]

    def send(*values):
        fields = {"start": stamp(bench.now), "step_minutes": 30, "values": {"least": values}}
        bench.send(f"{SITE}/forecast/owner", **fields)

    edit(bench.folder / "agent.toml", ("y_min = 19", 'y_min = "least"'))
    bench.start_agent("\n[broker]", OVERRIDDEN.format("least", 19))
    assert heating() == 19
    send(20.5, 20.5, 20.5)
    assert heating() == 20.5
    bench.start("agent", memory=bench.program.memory())
    assert [heating() for _ in range(3)][::2] == [20.5, 19]
    send(30, 30)
    assert heating() == 19
    assert "the former bands and bounds stay" in bench.sent["health", False]["problems"][0]


def test_a_limit_is_a_schedule_a_forecast_or_a_number_that_messages_replace(bench):
    path, step = bench.folder / "operator.toml", int(bench.now // STEP)
    schedule = 'max = { default = 1.05, "13:00-14:00" = 1.03 }'
    edit(path, ("max = 400", 'max = "cap"\nmin = "back"'), ("max = 1.05", schedule))
    bench.start("operator", "\n[broker]", OVERRIDDEN.format("cap", 400))
    config = bench.program._config
    bench.forecast("aladin/grid/forecast", price=0.3, voltage=1, other_load=5)
    with pytest.raises(InputError, match="'back' has no value"):
        config.outlook(step)
    bench.forecast("aladin/grid/forecast", back=-90)
    later = {"start": stamp(bench.now + STEP), "step_minutes": 60, "values": {"cap [MW]": [0.1]}}
    bench.send("aladin/grid/forecast", **later)
    lower, upper = config.outlook(step).bounds[:, :5].swapaxes(1, 2)
    np.testing.assert_allclose(lower, [[0.95] * 5, [-90] * 5])
    np.testing.assert_allclose(upper, [[1.05, 1.05, 1.03, 1.03, 1.05], [400, 100, 100, 400, 400]])
    edit(path, ("1.03", "237"), ('["cap"]', '["cap", "cup"]'))
    with pytest.raises(InputError, match=r"(?s)2 faults.*'cup'.*237 is no voltage"):
        OperatorConfig(path)


def test_the_plan_holds_a_limit_from_a_message_over_a_broker(tmp_path):
    deployment = prepared(noon(tmp_path), tmp_path, agents=1)
    pairs = (
        ("max = 1.05", 'max = "most"'),
        ("broker =", 'overrides = "most"\nsignals.most = 1.05\nbroker ='),
    )
    edit(deployment.config("operator"), *pairs)
    with running(deployment) as rig:
        [before] = (own["value"] for own in rig.outcome()["limits"].values())
        now = rig.simulator.time
        message = {"version": 1, "time": now, "start": now, "step_minutes": 30}
        values = {"most": [1.05, 1.05, 1.0495]}
        rig.client("grid").send(TOPICS.grid("forecast/cap"), message | {"values": values})
        rig.advance()
        [after] = (own["value"] for own in rig.outcome()["limits"].values())
    assert before[1:3] == pytest.approx([1.05, 1.05], abs=1e-6)
    assert after[:2] == pytest.approx([1.05, 1.0495], abs=1e-6)
