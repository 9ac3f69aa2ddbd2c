"""Starts a deployment's broker and programs, and stops all that it started."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Self

from explicit_aladin.live.testbed.deployment import HOST, Deployment
from explicit_aladin.live.topics import OPERATOR
from mpqp.base.errors import InputError

BROKER = "mosquitto"
_START_SECONDS, _STOP_SECONDS = 20, 10


def find_mosquitto() -> str | None:
    """Packages put it where only root looks, and `make live` beside Python."""
    places = [str(Path(sys.executable).parent), *os.get_exec_path(), "/usr/sbin", "/usr/local/sbin"]
    return shutil.which(BROKER, path=os.pathsep.join(places))


class Processes:
    """Each has the name of its user on the broker, and writes to logs/NAME.log."""

    def __init__(self, deployment: Deployment) -> None:
        self.deployment = deployment
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        self.log(BROKER).parent.mkdir(exist_ok=True)

    def log(self, name: str) -> Path:
        return self.deployment.folder / "logs" / f"{name}.log"

    def start_broker(self) -> None:
        if (program := find_mosquitto()) is None:
            raise InputError("Mosquitto is not installed: see https://mosquitto.org/download")
        self._spawn(BROKER, [program, "-c", "mosquitto.conf"])
        end = time.monotonic() + _START_SECONDS
        while time.monotonic() < end:
            self.check()
            with socket.socket() as probe:
                if not probe.connect_ex((HOST, self.deployment.port)):
                    return
            time.sleep(0.01)
        raise InputError(f"Mosquitto did not start: see {self.log(BROKER)}")

    def start(self, user: str) -> None:
        program = "operator" if user == OPERATOR else "agent"
        config = str(self.deployment.config(user).resolve())
        self._spawn(user, [sys.executable, "-m", "explicit_aladin", program, config])

    def start_all(self) -> None:
        self.start_broker()
        for user in (OPERATOR, *self.deployment.agents):
            self.start(user)

    def check(self) -> None:
        for name, process in self.running.items():
            if (status := process.poll()) is not None:
                raise InputError(f"{name} ended with status {status}: see {self.log(name)}")

    def stop(self, *names: str) -> list[int]:
        """Send SIGTERM, and return the exit statuses. A process that lingers is killed."""
        stopping = [self.running.pop(name) for name in names]
        for process in stopping:
            process.terminate()
        for process in stopping:
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
        return [process.wait() for process in stopping]

    def _spawn(self, name: str, command: list[str]) -> None:
        with self.log(name).open("ab") as log:
            self.running[name] = subprocess.Popen(
                command,
                cwd=self.deployment.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.stop(*(self.running.keys() - {BROKER}))
        finally:
            self.stop(*self.running)
