import json
import shutil
import socket
from dataclasses import replace

import pytest
from certificates import self_signed
from live_rig import Client, ForkedProcesses, noon, prepared, running, until

from explicit_aladin.cli import main
from explicit_aladin.live.operator.config import OperatorConfig
from explicit_aladin.live.testbed.deployment import free_port
from explicit_aladin.live.testbed.simulator import TOPICS

SECRET = "hunter2secret"


@pytest.fixture
def folder(tmp_path, capsys, monkeypatch):
    """The starter's files, in a process that fails at any attempt to use the network."""

    def forbidden(*_, **__):
        pytest.fail("the network was used")

    main(["init", str(tmp_path), "--live"])
    capsys.readouterr()
    for name in ("socket", "getaddrinfo", "gethostbyname", "create_connection"):
        monkeypatch.setattr(socket, name, forbidden)
    # A program that got as far as this would have been accepted.
    monkeypatch.setattr("explicit_aladin.live.service.Link", forbidden)
    monkeypatch.setattr("explicit_aladin.live.service.ProcessSignals.catch", lambda _: None)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    return tmp_path


def with_broker(folder, program, lines):
    path = folder / f"{program}.toml"
    text = path.read_text(encoding="utf-8").replace('\nhost = "127.0.0.1"', f"\n{lines}")
    path.write_text(text.replace("\npassword_file", "\n# password_file"), encoding="utf-8")
    return path


@pytest.mark.parametrize("program", ["agent", "operator"])
@pytest.mark.parametrize(
    "host",
    [
        "broker.invalid",
        "192.0.2.1",
        "2001:db8::1",
        "0.0.0.0",
        "localhost.invalid",
        "127.0.0.1.invalid",
        "127.1",
    ],
)
def test_a_broker_off_loopback_is_refused_without_tls_before_any_look_up(
    folder, capsys, program, host
):
    assert main([program, str(with_broker(folder, program, f'host = "{host}"'))]) == 1
    assert "broker.host: a broker that is not on loopback needs TLS" in capsys.readouterr().err


def test_the_sites_broker_needs_tls_too(folder, capsys):
    lines = 'host = "::1"\n[site_broker]\nhost = "home.invalid"'
    assert main(["agent", str(with_broker(folder, "agent", lines))]) == 1
    assert "site_broker.host: a broker that is not on" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("lines", "host", "encrypted"),
    [
        ('host = "LocalHost"', "127.0.0.1", False),
        ('host = "127.8.0.1"', "127.8.0.1", False),
        ('host = "[::1]"', "::1", False),
        ('host = "broker.invalid"\ntls = true', "broker.invalid", True),
        ('host = "broker.invalid"\nallow_unencrypted = true', "broker.invalid", False),
    ],
)
def test_loopback_tls_or_the_stated_exception_is_accepted(folder, lines, host, encrypted):
    broker = OperatorConfig(with_broker(folder, "operator", lines)).settings.broker
    assert (broker.host, bool(broker.tls and broker.tls.check_hostname)) == (host, encrypted)


@pytest.mark.parametrize(
    "lines",
    [
        f'host = "::1"\npassword = "{SECRET}"',
        f'host = "::1"\npassword = {SECRET}',
        'host = "::1"\npassword = 20242024',
        f'host = "::1"\npassword_file  = "{SECRET}"',
        f'host = "mqtts://me:{SECRET}@broker.invalid"',
        f"host = mqtts://me:{SECRET}@broker.invalid",
    ],
)
def test_a_password_in_the_wrong_place_is_refused_and_not_repeated(folder, capsys, lines):
    path = folder / "operator.toml"
    path.write_text(with_broker(folder, "operator", "LINES").read_text().replace("LINES", lines))
    assert main(["check", str(path)]) == 1
    message = capsys.readouterr().err
    assert "line 13" in message or "line 12" in message
    assert SECRET not in message
    assert "20242024" not in message


def test_the_access_list_keeps_each_user_to_its_own_topics(tmp_path):
    deployment = prepared(noon(tmp_path), tmp_path)
    me, other = "office-1", "office-2"
    topics = {"steps": TOPICS.operator("steps"), "outcome": TOPICS.operator("outcome")}
    topics |= {"health": TOPICS.operator("health"), "forecast": TOPICS.grid("forecast")}
    for whose, agent in (("own", me), ("other", other)):
        topics[f"{whose} requests"] = TOPICS.requests(agent)
        topics[f"{whose} answers"] = TOPICS.agent(agent, "answers")
        topics[f"{whose} site"] = TOPICS.building(agent, agent, "readings")
    reads = {
        me: {"steps", "own requests", "own answers", "own site"},
        "operator": set(topics) - {"own site", "other site"},
        "grid": {"steps", "outcome", "health"},
    }
    writes = {
        me: {"own answers", "own site"},
        "operator": {"steps", "outcome", "health", "own requests", "other requests"},
        "grid": {"forecast"},
    }
    with ForkedProcesses(deployment) as processes:
        processes.start_broker()
        with Client(deployment.login("spy")) as spy:
            for user in reads:
                with Client(deployment.login(user), ["#", *topics.values()]) as client:
                    for sender, name in ((client, user), (spy, f"spy to {user}")):
                        for what, topic in topics.items():
                            sender.send(topic, [name, what])
                    spy.send(topics["steps"], ["spy", "end"])
                    for own in (client, spy):
                        until(lambda own=own: own.on(topics["steps"])[-1:] == [["spy", "end"]])

                    def heard(own, name):
                        said = (json.loads(event.payload) for event in own.heard)
                        return {what for sender, what in said if sender == name}

                    assert heard(client, f"spy to {user}") == reads[user]
                    assert heard(spy, user) == writes[user]
        for login in (
            replace(deployment.login(me), username=other),
            replace(deployment.login(me), password=None),
        ):
            before = processes.said("mosquitto").count("not authorised")
            with Client(login) as client:
                until(lambda n=before: processes.said("mosquitto").count("not authorised") > n)
                assert not client.link.is_up


@pytest.mark.skipif(not shutil.which("openssl"), reason="makes its certificates with openssl")
def test_programs_log_in_over_tls_and_refuse_a_broker_that_they_cannot_verify(tmp_path):
    deployment = prepared(noon(tmp_path), tmp_path, 1)
    folder, ports = deployment.folder, {"broker": free_port(), "misnamed": free_port()}
    for name, address in (
        ("broker", "127.0.0.1"),
        ("misnamed", "127.0.0.2"),
        ("client", "127.0.0.1"),
    ):
        self_signed(folder, name, address)
    with (folder / "mosquitto.conf").open("a") as conf:
        for name, port in ports.items():
            conf.write(f"listener {port} 127.0.0.1\ncertfile {name}.pem\nkeyfile {name}.key\n")
            conf.write("cafile client.pem\nrequire_certificate true\n")
    texts = {user: deployment.config(user).read_text() for user in ("operator", "agent-1")}

    def configure(user, listener, authority, password=True):
        files = f'ca_file = "{authority}.pem", cert_file = "client.pem", key_file = "client.key"'
        text = texts[user].replace(
            f'"port" = {deployment.port}', f"port = {ports[listener]}, {files}"
        )
        deployment.config(user).write_text(
            text
            if password
            else text.replace('"password_file" = "passwords/agent-1.txt"', "tls = true")
        )

    for user in texts:
        configure(user, "broker", "broker")
    with running(deployment) as rig:
        assert rig.simulator.step()[0]["held"] == {}
        password, processes = deployment.login("agent-1").password, rig.processes
        for listener, authority, variable, words in [
            ("broker", "client", password, "certificate verify failed: self"),
            ("misnamed", "misnamed", password, "IP address mismatch"),
            ("broker", "broker", SECRET, "it refused the user 'agent-1'"),
            ("broker", "broker", password, "connected to"),
        ]:
            assert processes.stop("agent-1") == [0]
            configure("agent-1", listener, authority, password=False)
            start = len(processes.said("agent-1"))
            processes.start("agent-1", EXPLICIT_ALADIN_PASSWORD=variable)
            until(lambda w=words, s=start: w in processes.said("agent-1")[s:], 20)
    for user in texts:
        assert f"{ports['broker']}, with TLS, as '{user}' with a password" in processes.said(user)
        assert deployment.login(user).password not in processes.said(user)
        assert SECRET not in processes.said(user)
