"""The files that `explicit-aladin init --live` adds, of which `make live` uses the broker's."""

import base64
import getpass
import hashlib
import secrets
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from string import Template

from explicit_aladin.live.topics import GRID, OPERATOR
from mpqp.base.files import atomic

PASSWORDS = "passwords"
FILES = ("mosquitto.conf", "mosquitto.acl", PASSWORDS, "operator.toml", "agent.toml")

# Not MQTT's own 1883, on which a system's broker may be listening already.
_PORT = 18830
_AGENT = "high-street"
# As `mosquitto_passwd` hashes. So few iterations are enough for a random password.
_ITERATIONS, _SALT_BYTES = 101, 12


def write_starter(folder: Path) -> None:
    write_broker_files(folder, _PORT, [_AGENT])
    for name in ("operator.toml", "agent.toml"):
        _write(folder / name, _template(name, port=_PORT, agent=_AGENT))


def write_broker_files(folder: Path, port: int, agents: Sequence[str]) -> None:
    """Write what Mosquitto needs, and a password for each user in passwords/USER.txt."""
    _write(folder / PASSWORDS / ".gitignore", "*\n")
    hashed = []
    for user in (OPERATOR, GRID, *agents):
        password, salt = secrets.token_hex(16), secrets.token_bytes(_SALT_BYTES)
        _write(folder / PASSWORDS / f"{user}.txt", password + "\n", mode=0o600)
        digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
        parts = (base64.b64encode(part).decode() for part in (salt, digest))
        hashed.append(f"{user}:$7${_ITERATIONS}${'$'.join(parts)}\n")
    _write(folder / PASSWORDS / "mosquitto.passwd", "".join(hashed), mode=0o600)
    _write(folder / "mosquitto.acl", _template("mosquitto.acl"), mode=0o600)
    _write(folder / "mosquitto.conf", _template("mosquitto.conf", port=port, user=_user()))


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "mosquitto"


def _template(name: str, **values: object) -> str:
    text = resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
    return Template(text).substitute(values)


def _write(path: Path, text: str, mode: int = 0o666) -> None:
    with atomic(path) as scratch:
        scratch.touch(mode)
        scratch.write_text(text, encoding="utf-8")
