"""The manual's page on running live, as a new user follows it."""

import json
import re
import subprocess
import sys

from live_rig import DOCS, Client, ForkedProcesses, blocks, need_broker, until

from explicit_aladin.cli import main
from explicit_aladin.live import messages
from explicit_aladin.live.schema import AgentKeys, BrokerKeys, HeldKeys, ListedKeys, OperatorKeys
from explicit_aladin.live.testbed.deployment import Deployment, free_port

EXAMPLES = [json.loads(block) for block in blocks("live.md", "json")]


def test_the_starter_runs_and_publishes_the_fields_that_the_manual_shows(tmp_path):
    need_broker()
    main(["init", str(tmp_path), "--live"])
    deployment = Deployment(None, tmp_path, free_port(), {"agent": []})
    for path in (tmp_path / name for name in ("agent.toml", "operator.toml", "mosquitto.conf")):
        path.write_text(path.read_text("utf-8").replace("18830", str(deployment.port)), "utf-8")
    with (
        ForkedProcesses(deployment) as processes,
        Client(deployment.login("high-street")) as owner,
        Client(deployment.login("grid")) as grid,
    ):
        processes.start_all()
        until(lambda: "no plan; the forecast of" in processes.said("operator"))
        until(lambda: owner.on("aladin/agents/high-street/status"))
        command = [sys.executable, DOCS.parent / "examples" / "gateway.py"]
        shown = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
        (outcome, *_) = until(lambda: grid.on("aladin/operator/outcome"))
        published = [
            until(lambda: owner.on("aladin/sites/high-street/buildings/shop-1/setpoints"))[-1],
            owner.on("aladin/sites/high-street/buildings/shop-1/plan")[-1],
            until(lambda: owner.on("aladin/sites/high-street/health"))[-1],
            outcome,
            grid.on("aladin/operator/health")[-1],
        ]
    assert (shown.stdout.count(": coordinated, cool to {"), shown.stderr) == (6, "")
    assert (outcome["missed"], max(outcome["limits"]["voltage"]["price"]) > 0) == ([], True)
    assert [set(message) for message in published] == [set(EXAMPLES[k]) for k in (2, 3, 4, 6, 7)]


def test_the_messages_that_the_manual_has_users_send_are_accepted():
    for k, kind in ((0, messages.READINGS), (1, messages.FORECAST), (5, messages.MEASUREMENT)):
        assert messages.parse(kind, json.dumps(EXAMPLES[k]).encode()).time.year == 2024


def test_the_manual_has_every_key():
    text = (DOCS / "live.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`\[*(?:buildings\.)?(\w+)\]*`", text))
    sections = AgentKeys, OperatorKeys, BrokerKeys, HeldKeys, ListedKeys
    assert {key for section in sections for key in section.model_fields} - named == set()
