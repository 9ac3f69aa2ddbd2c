"""`init --live`, `check`, and what a configuration may get wrong."""

import stat
import sys
import time

import numpy as np
import pytest

from explicit_aladin.cli import main
from explicit_aladin.live.agent.config import AgentConfig
from explicit_aladin.live.agent.program import Agent
from explicit_aladin.live.operator.config import OperatorConfig
from explicit_aladin.live.service import ProcessSignals, Stop
from explicit_aladin.model.building import power_range


@pytest.fixture
def folder(tmp_path, capsys):
    assert main(["init", str(tmp_path), "--live"]) == 0
    capsys.readouterr()
    return tmp_path


def replaced(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")
    return str(path)


def test_init_writes_two_configurations_that_check_reads_and_that_fit_each_other(folder, capsys):
    for program, lines in {
        "agent": ["4 × office: 2 zones", "aladin/sites/high-street/forecast", "outdoor [°C], sun"],
        "operator": ["transformer: -inf to 400 kW", "other_load [kW]", "10 s for an answer"],
    }.items():
        assert main(["check", str(folder / f"{program}.toml")]) == 0
        shown = capsys.readouterr().out
        assert [line for line in [*lines, "no faults"] if line not in shown] == []
        assert "note:" not in shown
    agent, operator = AgentConfig(folder / "agent.toml"), OperatorConfig(folder / "operator.toml")
    buildings = agent.period.district.buildings
    assert [building.name for building in buildings] == operator.names
    assert set(operator.agents) == {agent.name}
    assert operator.declared == pytest.approx(np.array([*map(power_range, buildings)]), abs=0.5)
    secrets = list((folder / "passwords").glob("[!.]*"))
    assert len({path.read_text() for path in secrets}) == 4
    assert {stat.S_IMODE(path.stat().st_mode) for path in secrets} == {0o600}


def test_init_overwrites_no_configuration(tmp_path, capsys):
    (tmp_path / "agent.toml").write_text("mine")
    assert main(["init", str(tmp_path), "--live"]) == 1
    assert "already has agent.toml" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["agent.toml"]


@pytest.mark.parametrize(
    ("program", "old", "new", "words"),
    [
        ("agent", 'program = "agent"', "", "program: it is missing"),
        ("agent", "format_version = 1", "format_version = 2", "upgrade explicit-aladin"),
        ("agent", 'timezone = "UTC"', "", "timezone: it is missing"),
        ("agent", '"high-street"', '"a/b"', "line 5, name: must be fit for an MQTT topic"),
        ("agent", '"high-street"', '"operator"', "that user of the broker is taken"),
        ("agent", "horizon = 12", "horizon = 12\ninterval_minutes = 7", "must divide 30 minutes"),
        ("agent", "step_minutes = 30", "step_minutes = 15", "has steps of 30 minutes"),
        ("agent", "horizon = 12", "horizon = 1", "horizon: must be at least 2"),
        ("agent", "step_minutes = 30", "", "step_minutes: it is missing"),
        ("agent", "y_ref = 22", 'y_ref = "outdoor"', "'outdoor' is no number, schedule or name"),
        ("agent", "y_ref = 22", "y_ref = 22\nG = 1", "buildings[2].G: there is no such key"),
        ("agent", "y_min = 19", 'y_min = { default = 19, "02-01..02-02" = 26 }', "leave no value"),
        ("agent", "Q = 1.0", 'unmeasured = "sales*"', "at least one zone needs a sensor"),
        ("agent", "Q = 1.0", 'unmeasured = "attic"', "there is no zone 'attic'"),
        ("agent", "# tables =", "tables =", "tables.h5: no such file"),
        ("agent", "# ca_file =", "ca_file =", "ca.pem: no such file"),
        ("agent", '# ca_file = "ca.pem"', 'ca_file = "site.csv"', "certificate in PEM format"),
        ("agent", "passwords/high-street.txt", "site.csv", "must hold one line"),
        ("operator", "max_power = 22", "", "buildings[2].max_power: it is missing"),
        ("operator", "max_power = 22", "max_power = 0", "it must be above 0"),
        ("operator", "G = -1.0e-4 ", "", "buildings[1].G: it is missing: give it in p.u."),
        ("operator", "G = -1.0e-4 ", "G = -0.1", "is it per MW?"),
        ("operator", 'name = "shop"', 'name = "office"', "two buildings are called 'office-1'"),
        ("operator", "max = 1.05", "max = 253", "253 is no voltage in p.u."),
        ("operator", 'base = "voltage"', "base = 230", "230 cannot be in p.u."),
        ("operator", "# deadline_seconds = 10", "deadline_seconds = 600", "a quarter of a step"),
        ("operator", "horizon = 12", 'horizon = 12\nprefix = "a/#"', "start of an MQTT topic"),
        ("operator", "horizon = 12", 'horizon = 12\nstate = "site.csv"', "it must be a folder"),
    ],
)
def test_check_names_the_fault(folder, capsys, program, old, new, words):
    assert main(["check", replaced(folder / f"{program}.toml", old, new)]) == 1
    (line,) = capsys.readouterr().err.splitlines()[-1:]
    assert words in line


@pytest.mark.parametrize(
    ("command", "name", "words"),
    [
        ("agent", "operator.toml", "is the configuration for `explicit-aladin operator`"),
        ("operator", "scenario.toml", "is a scenario: `init --live` writes"),
        ("precompute", "agent.toml", "is the configuration for `explicit-aladin agent`"),
    ],
)
def test_a_file_of_another_kind_is_named(folder, capsys, monkeypatch, command, name, words):
    monkeypatch.setattr(ProcessSignals, "catch", lambda _: None)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    out = ["--out", str(folder / "out")] * (command == "precompute")
    assert main([command, str(folder / name), *out]) == 1
    assert words in capsys.readouterr().err


class Unconnected:
    def __init__(self, broker, *_):
        self.broker = broker

    def close(self):
        pass


def start_and_stop(path):
    signals = ProcessSignals()
    signals.stop, agent = True, Agent(AgentConfig(path), signals)
    with pytest.raises(Stop):
        agent.run(lambda: False)
    return agent


def test_without_the_extra_the_cure_is_named(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    with pytest.raises(ValueError, match=r"pip install '\.\[mqtt\]'"):
        start_and_stop(folder / "agent.toml")


def test_a_state_is_not_used_after_the_clock_was_set_back_and_a_damaged_one_is_kept(
    folder, monkeypatch, caplog
):
    monkeypatch.setattr("explicit_aladin.live.service.Link", Unconnected)
    path, now = folder / "agent.toml", time.time()
    start_and_stop(path)
    start_and_stop(path)
    assert "later time" not in caplog.text
    monkeypatch.setattr(time, "time", lambda: now - 86_400)
    start_and_stop(path)
    assert "is from another clock or a later time" in caplog.text
    (folder / "agent.state" / "state.h5").write_text("damaged")
    with pytest.raises(ValueError, match="not an HDF5 file"):
        start_and_stop(path)
    assert (folder / "agent.state" / "state.h5").read_text() == "damaged"
