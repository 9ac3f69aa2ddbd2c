import json
import shutil
import socket
import subprocess
import sys

import pytest
from certificates import self_signed
from loopback_cluster import LoopbackCluster

from explicit_aladin.cli import main
from explicit_aladin.cluster import connect, connection


@pytest.fixture
def reserved(monkeypatch):
    """A loopback socket that nothing else can take, and that does not listen yet."""
    monkeypatch.setattr(connection, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held


def certificate(folder, name):
    """Write a certificate that is its own authority; return the options of a client that has it."""
    cert, key = self_signed(folder, name)
    return {"tls_ca_file": str(cert), "tls_cert": str(cert), "tls_key": str(key)}


@pytest.mark.parametrize("command", ["precompute", "run"])
@pytest.mark.parametrize("listens", [False, True], ids=["refuses", "says nothing"])
def test_an_unreachable_scheduler_is_one_message(reserved, tmp_path, capfd, command, listens):
    if listens:
        reserved.listen()
    address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
    assert main([command, "tiny", "--out", str(tmp_path / "out"), "--scheduler", address]) == 1
    (message,) = capfd.readouterr().err.splitlines()
    assert message.partition(f"cannot reach the Dask scheduler at {address}:")[2].strip()
    assert not list(tmp_path.iterdir())


def test_faulty_settings_are_named_before_anything_is_contacted(reserved, tmp_path):
    place = f"127.0.0.1:{reserved.getsockname()[1]}"
    (text := tmp_path / "notes.txt").write_text("no certificate")
    for address, files, message in [
        ("", {}, "must be like tcp://host:8786"),
        (f"pigeon://{place}", {}, "cannot use the scheduler's address"),
        (f"tls://{place}", {}, "TLS needs the authority's certificate"),
        (f"tcp://{place}", {"tls_cert": text}, "must start with tls://"),
        (f"tls://{place}", {"tls_cert": tmp_path / "absent"}, "absent: no such file"),
        (f"tls://{place}", {"tls_cert": text, "tls_ca_file": text}, "not PEM certificates"),
    ]:
        with pytest.raises(ValueError, match=message), connect(address, **files):
            pass


@pytest.mark.skipif(not shutil.which("openssl"), reason="makes its certificates with openssl")
def test_a_run_over_tls_matches_the_local_one_and_a_stranger_is_turned_away(tmp_path):
    own = certificate(tmp_path, "cluster")
    security = {"require_encryption": True, "tls_ca_file": own["tls_ca_file"]}
    for role in ("scheduler", "worker"):
        security |= {f"tls_{role}_cert": own["tls_cert"], f"tls_{role}_key": own["tls_key"]}
    command = ["run", "tiny", "--days", "0.5", "--out"]
    assert main([*command, str(tmp_path / "here")]) == 0
    with LoopbackCluster(tmp_path / "dask", security=security) as cluster:
        options = [f"--{name.replace('_', '-')}={path}" for name, path in own.items()]
        assert (
            main([*command, str(tmp_path / "there"), "--scheduler", cluster.address, *options]) == 0
        )
        stranger = certificate(tmp_path, "stranger")
        with (
            pytest.raises(ConnectionError, match="certificate"),
            connect(cluster.address, **stranger),
        ):
            pass
    here, there = (
        json.loads((tmp_path / n / "summary.json").read_text()) for n in ("here", "there")
    )
    assert there["steps_binding"] > 0
    for name in ("cost", "voltage_max", "rounds_mean", "local_solves", "table_hits"):
        assert there[name] == pytest.approx(here[name], rel=1e-9)


def test_dask_is_imported_only_to_connect():
    code = (
        "import sys; sys.modules['distributed'] = sys.modules['dask'] = None\n"
        "import explicit_aladin.cli.precompute, explicit_aladin.cluster.fleet\n"
        "explicit_aladin.cluster.connect('').__enter__()"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "InputError: a scheduler needs Dask" in result.stderr
