"""Hold a feeder's limits by prices, which the buildings' agents answer over MQTT.

It runs until SIGTERM or Ctrl-C, and reads CONFIG again on SIGHUP. `init --live` writes a CONFIG to
start from. Passwords come from a file that CONFIG names, or from EXPLICIT_ALADIN_PASSWORD.
"""

import argparse
from pathlib import Path

from explicit_aladin.live.operator.config import OperatorConfig
from explicit_aladin.live.operator.program import Operator
from explicit_aladin.live.service import serve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", type=Path, help="the operator's TOML file")


def run(args: argparse.Namespace) -> None:
    serve(args.config, OperatorConfig, Operator)
