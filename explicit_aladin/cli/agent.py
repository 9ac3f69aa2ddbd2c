"""Control one owner's buildings: answer the operator over MQTT, and publish their set-points.

It runs until SIGTERM or Ctrl-C, and reads CONFIG again on SIGHUP. `init --live` writes a CONFIG to
start from. Passwords come from a file that CONFIG names, or from EXPLICIT_ALADIN_PASSWORD.
"""

import argparse
from pathlib import Path

from explicit_aladin.live.agent.config import AgentConfig
from explicit_aladin.live.agent.program import Agent
from explicit_aladin.live.service import serve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", type=Path, help="the agent's TOML file")


def run(args: argparse.Namespace) -> None:
    serve(args.config, AgentConfig, Agent)
