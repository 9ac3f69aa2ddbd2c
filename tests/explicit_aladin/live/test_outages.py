"""Programs, brokers and sensors that go away and come back."""

import json
import signal
import time
import tomllib
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from live_rig import HEALTH, OUTCOME, Client, ForkedProcesses, noon, prepared, running, until

from explicit_aladin.live.messages import encode
from explicit_aladin.live.starter import write_broker_files
from explicit_aladin.live.testbed.deployment import free_port, toml
from explicit_aladin.live.testbed.simulator import TOPICS, Simulator

IMPATIENT = {"patience_seconds": 0.3, "follow_minutes": 60}


def edit(path, change):
    document = tomllib.loads(path.read_text(encoding="utf-8"))
    change(document)
    path.write_text(toml(document), encoding="utf-8")


def shifted(power):
    return pytest.approx([*power[1:], np.mean(power)])


def coordinated_step(rig):
    """Run a step, and wait for the set-points that follow its close."""
    outcome, simulator = rig.outcome(), rig.simulator
    assert (outcome["held"], outcome["converged"], outcome["missed"]) == ({}, True, [])
    topics = [simulator.topic(i, "setpoints") for i in range(len(rig.names))]
    simulator.setpoints()
    simulator.wait(topics, "mode", "coordinated")
    rig.advance()
    assert simulator.voltage[0] < 1.05 + 1e-7
    return outcome


def test_an_agent_that_is_late_or_dies_is_held_and_rejoins(tmp_path):
    with running(prepared(noon(tmp_path), tmp_path, for_operator={"deadline_seconds": 2})) as rig:
        before, name = coordinated_step(rig), "office-2"
        rig.processes.signal(name, signal.SIGSTOP)
        try:
            late = rig.outcome()
        finally:
            rig.processes.signal(name, signal.SIGCONT)
        assert late["held"] == {name: "its agent did not answer within 2 s"}
        assert late["power"][name] == shifted(before["power"][name])
        assert not rig.health(name)["ok"]
        setpoints = rig.advance()
        assert [message["mode"] for message in setpoints].count("following") == 1
        # The others have made up for it, as it did just what the operator assumed.
        assert setpoints[1]["power"] == pytest.approx(late["power"][name][0])
        assert rig.simulator.voltage[0] == pytest.approx(1.05, abs=1e-7)
        before = coordinated_step(rig)

        rig.processes.kill(name)
        rig.simulator.wait([TOPICS.agent(name, "status")], "online", False)
        dead = rig.outcome()
        assert dead["held"] == {name: "its agent is offline"}
        assert dead["power"][name] == shifted(before["power"][name])
        rig.advance(without=[1])
        for _ in range(3):
            dead = rig.outcome()
            # What it draws beyond its plan helps, but is not counted on to last.
            rig.simulator.heard[rig.simulator.topic(1, "setpoints")]["inputs"] = {"cooling": 100.0}
            rig.advance(without=[1])
        assert dead["power"][name] == pytest.approx([np.mean(before["power"][name])] * 4)
        rig.restart(name)
        # An earlier process's will may come after the new one has connected.
        spy, status = rig.client("spy"), TOPICS.agent(name, "status")
        for topic in (status, HEALTH):
            spy.send(topic, encode({"online": False}), retain=True)
            until(lambda t=topic: [said["online"] for said in spy.on(t)[-2:]] == [False, True])
        coordinated_step(rig)
        assert f"{name} is held: its agent is offline" in rig.processes.said("operator")


def follow_and_fall_back(rig, simulator, last):
    """Run four steps in which nobody calls the agents."""
    buildings = simulator.scenario.district.buildings
    for age, mode in enumerate(["following", "following", "thermostat", "thermostat"], 1):
        simulator.report_sites()
        messages = simulator.setpoints()
        for building, message in zip(buildings, messages, strict=True):
            assert message["mode"] == mode
            assert building.u_min[0] <= min(message["inputs"].values()) <= building.u_max[0]
            if mode == "following":
                assert message["power"] == pytest.approx(last["power"][building.name][age])
            else:
                assert [*message["cooling"].values()] == pytest.approx(
                    building.y_ref + 0.5, abs=1e-3
                )
        (health,) = simulator.wait([TOPICS.site("agent-1", "health")], "time", simulator.time)
        assert "the operator was silent for 0.3 s" in health["problems"]
        simulator.advance(messages)
    for building, y in zip(buildings, simulator.temperatures, strict=True):
        assert building.y_min < y < building.y_ref + 0.501
    return health


def test_without_the_operator_buildings_follow_their_plans_and_then_keep_their_comfort(tmp_path):
    with running(prepared(noon(tmp_path), tmp_path, 1, for_agents=IMPATIENT)) as rig:
        last = coordinated_step(rig)
        rig.processes.kill("operator")
        follow_and_fall_back(rig, rig.simulator, last)
        rig.restart("operator")
        coordinated_step(rig)


def test_without_the_operators_broker_an_agent_goes_on_over_that_of_its_site(tmp_path):
    public = prepared(noon(tmp_path), tmp_path, 1, for_agents=IMPATIENT)
    site = replace(public, folder=tmp_path / "site", port=free_port())
    write_broker_files(site.folder, site.port, ["agent-1"])
    login = {
        "host": "localhost",
        "port": site.port,
        "password_file": "../site/passwords/agent-1.txt",
    }
    edit(public.config("agent-1"), lambda keys: keys.update(site_broker=login))
    with ForkedProcesses(site) as own:
        own.start_broker()
        with running(public) as rig, Simulator(site, own.check) as simulator:
            spy, status = rig.client("spy"), TOPICS.agent("agent-1", "status")
            simulator.wait([status], "online", True)

            def coordinated():
                simulator.report_sites()
                simulator.setpoints()  # which shows that the agent has the readings
                rig.simulator.k = simulator.k
                rig.simulator.report_grid()
                (outcome,) = rig.simulator.wait([OUTCOME], "time", simulator.time)
                topics = [simulator.topic(i, "setpoints") for i in range(4)]
                simulator.advance(simulator.wait(topics, "mode", "coordinated"))
                return outcome

            last = coordinated()
            rig.processes.kill("mosquitto")
            health = follow_and_fall_back(rig, simulator, last)
            assert health["problems"][0].startswith(f"no connection to 127.0.0.1:{public.port}")
            rig.restart_broker()
            assert coordinated()["held"] == {}
    assert not [event.topic for event in spy.heard if "/sites/" in event.topic]


def test_without_any_broker_a_gateway_has_the_plan_and_coordination_resumes(tmp_path):
    with running(prepared(noon(tmp_path), tmp_path, 1, for_agents={"follow_minutes": 60})) as rig:
        simulator, last = rig.simulator, coordinated_step(rig)
        gateway = rig.client("agent-1", [TOPICS.building("agent-1", "+", "plan")])
        plans = [until(lambda i=i: gateway.on(simulator.topic(i, "plan")))[0] for i in range(4)]
        rig.processes.kill("mosquitto")
        for name, plan, b in zip(
            rig.names, plans, simulator.scenario.district.buildings, strict=True
        ):
            assert plan["follow_until"] == "2023-08-01T11:30:00Z"
            assert plan["power"] == pytest.approx(last["power"][name])
            assert np.ravel([*plan["cooling"].values()]) == pytest.approx(
                np.ravel([*plan["temperatures"].values()]), abs=0.1
            )
            assert [*plan["fallback"]["cooling"].values()] == pytest.approx(b.y_ref + 0.5, abs=1e-3)
        for age in (1, 2):
            fields = "inputs", "heating", "cooling"
            simulator.advance(
                [{f: {k: v[age] for k, v in p[f].items()} for f in fields} for p in plans]
            )
        rig.restart_broker()
        coordinated_step(rig)
        assert "the connection was lost" in rig.processes.said("operator")


def test_a_sensor_is_bridged_for_the_stated_time_and_the_health_says_so(tmp_path):
    with running(prepared(noon(tmp_path), tmp_path, 1, for_agents={"bridge_minutes": 60})) as rig:
        simulator, (zone,) = rig.simulator, rig.simulator.scenario.district.buildings[0].zones
        coordinated_step(rig)
        read, stale = simulator.readings, simulator.readings(0) | {"time": "2023-08-01T10:00:00Z"}
        for spoilt in (stale, {"time": "2023-08-01T11:00:00Z", "temperatures": {zone: None}}):
            simulator.readings = lambda i, spoilt=spoilt: read(i) if i else spoilt
            assert rig.outcome()["held"] == {}
            health = rig.health("agent-1")
            assert health["buildings"]["office-1"] == {
                "mode": "coordinated",
                "bridged": [zone],
                "lost": [],
            }
            assert health["problems"] == [f"office-1: no reading of {zone} (bridged)"]
            setpoints = rig.advance()
            # The estimate is right, so the zone ends the step at its set-point.
            assert setpoints[0]["cooling"][zone] == pytest.approx(
                simulator.temperatures[0][0], abs=1e-3
            )
        outcome = rig.outcome()
        assert outcome["held"] == {"office-1": "its agent did not offer it"}
        health = rig.health("agent-1")
        assert health["buildings"]["office-1"] == {
            "mode": "thermostat",
            "bridged": [],
            "lost": [zone],
        }
        assert rig.advance()[0]["power"] == outcome["power"]["office-1"][0]
        assert simulator.voltage[0] == pytest.approx(1.05, abs=1e-7)
        simulator.readings = read
        assert rig.outcome()["held"] == {}
        assert rig.health("agent-1")["ok"]


def test_sigterm_stops_cleanly_and_a_restart_keeps_the_warm_start(tmp_path):
    def four_steps(name, restart=False, forget=False):
        deployment = prepared(noon(tmp_path / name), tmp_path / name, 1)
        with running(deployment) as rig:
            for _ in range(3):
                rig.simulator.step()
            for user in ("operator", "agent-1") if restart else ():
                assert rig.processes.stop(user) == [0]
                assert rig.processes.said(user).count(" step 2023") == 3
                if forget:
                    (deployment.folder / f"{user}.state" / "state.h5").unlink()
                rig.restart(user)
            spy = rig.client("spy", [TOPICS.requests("agent-1")])
            outcome, _ = rig.simulator.step()
            first = until(lambda: spy.on(TOPICS.requests("agent-1")))[0]
            return first["price"]["office-1"], outcome["rounds"], outcome["power"]["office-1"]

    unbroken, restarted = four_steps("unbroken"), four_steps("restarted", restart=True)
    np.testing.assert_allclose(np.hstack(restarted), np.hstack(unbroken), atol=1e-6)
    assert four_steps("cold", restart=True, forget=True)[0] == [1, 1, 1, 1] != unbroken[0]


def test_buildings_join_and_leave_on_sighup_and_a_faulty_file_changes_nothing(tmp_path):
    deployment = prepared(noon(tmp_path), tmp_path, 2)
    path = deployment.config("operator")
    whole = path.read_text()
    edit(path, lambda keys: keys["buildings"].pop())
    with running(deployment) as rig:

        def reload(text, words):
            path.write_text(text)
            before = rig.processes.said("operator").count(words)
            rig.processes.signal("operator", signal.SIGHUP)
            until(lambda: rig.processes.said("operator").count(words) > before)

        assert list(rig.outcome()["power"]) == rig.names[:3]
        assert rig.advance()[3]["mode"] == "thermostat"
        assert "'warehouse-2' is not listed for this agent" in rig.processes.said("operator")
        three = path.read_text()
        reload(whole, "connected to")
        reload(whole.replace("horizon", "horizont"), "did you mean 'horizon'")
        reload('state = "elsewhere"\n' + whole, "`state` can only be changed by a restart")
        assert list(coordinated_step(rig)["power"]) == rig.names
        reload(three, "connected to")
        assert list(rig.outcome()["power"]) == rig.names[:3]
        assert rig.advance()[3]["mode"] == "following"


def test_on_the_systems_clock_the_operator_calls_each_step_and_an_agent_goes_on_alone(tmp_path):
    deployment = prepared(noon(tmp_path), tmp_path, 1)
    model = json.loads((tmp_path / "tiny" / "office.json").read_text(encoding="utf-8"))
    (tmp_path / "fast.json").write_text(json.dumps(model | {"step_minutes": 1 / 60}))
    held = {"name": "office-1", "model": "../fast.json", "y_ref": 23, "y_min": 19, "y_max": 25}
    real = {"simulated_clock": False, "step_minutes": 1 / 60}
    edit(
        deployment.config("agent-1"),
        lambda k: k.update(real, buildings=[held], follow_minutes=1 / 60),
    )
    edit(
        deployment.config("operator"),
        lambda k: k.update(real, price=1, deadline_seconds=0.25, buildings=k["buildings"][:1]),
    )
    topic = TOPICS.building("agent-1", "office-1", "setpoints")
    with ForkedProcesses(deployment) as processes, Client(deployment.login("spy")) as spy:

        def has(mode):
            now = {"version": 1, "time": datetime.now(UTC).isoformat()}
            ahead = now | {"start": now["time"], "step_minutes": 60}
            weather = {name: [20] for name in model["disturbances"]}
            spy.send(TOPICS.site("agent-1", "forecast"), ahead | {"values": weather})
            spy.send(TOPICS.grid("forecast"), ahead | {"values": {"voltage": [1.0505]}})
            spy.send(
                topic.replace("setpoints", "readings"),
                now | {"temperatures": {model["zones"][0]: 23}},
            )
            time.sleep(0.1)
            return [message["mode"] for message in spy.on(topic)[-1:]] == [mode]

        processes.start_all()
        until(lambda: has("coordinated"))
        outcome = until(lambda: [o for o in spy.on(OUTCOME) if o["converged"] and not o["held"]])[0]
        assert abs(datetime.fromisoformat(outcome["time"]).timestamp() - time.time()) < 30
        assert outcome["limits"]["voltage"]["value"] == pytest.approx([1.05] * 4)
        assert processes.stop("operator") == [0]
        until(lambda: has("thermostat"))
        assert spy.on(HEALTH)[-1] == {"version": 1, "online": False}
        processes.start("operator")
        until(lambda: has("coordinated"))
