"""Write a small, commented scenario with its series and models, which runs as it is.

With --live, the same buildings also get configurations for an operator, an agent and Mosquitto,
with new passwords. No file is ever overwritten.
"""

import argparse
import os
import shlex
from pathlib import Path

from explicit_aladin.live import starter as live
from explicit_aladin.scenario.starter import FILES, write_starter
from mpqp.base.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="where to write; made if absent")
    parser.add_argument("--live", action="store_true", help="add the files for running over MQTT")


def run(args: argparse.Namespace) -> None:
    folder, files = args.folder, [*FILES, *live.FILES * args.live]
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    if taken := [name for name in files if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder} already has {', '.join(taken)}, and nothing was written: "
            "choose another folder"
        )
    write_starter(folder)
    if args.live:
        live.write_starter(folder)
    scenario, results = (shlex.quote(str(folder / name)) for name in (FILES[-1], "results"))
    print(f"Wrote {', '.join(files)} in {folder}. Next:")
    print(f"  explicit-aladin check {scenario}")
    print(f"  explicit-aladin run {scenario} --out {results}")
    if args.live:
        print("Or, in that folder and each in a terminal of its own:")
        print("  mosquitto -c mosquitto.conf")
        print("  explicit-aladin agent agent.toml")
        print("  explicit-aladin operator operator.toml")
        print("They then wait for readings and forecasts: see the manual's page on running live.")
