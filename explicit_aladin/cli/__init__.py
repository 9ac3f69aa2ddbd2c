"""The `explicit-aladin` command.

Each command is the module of its name, with `add_arguments(parser)` and `run(args)`. Only the one
that was asked for is imported. Its docstring is its help.
"""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module, metadata

from mpqp.base.errors import InputError

COMMANDS = {
    "init": "write a small scenario to start from",
    "check": "list every fault of a scenario or a configuration, without running it",
    "identify": "fit a building model to logged data, or to an IDF file",
    "precompute": "build a scenario's laws and pattern tables",
    "run": "run a scenario in closed loop, and write its results and report",
    "flexibility": "find the kW that the district can offer up and down for a period",
    "inspect": "show what a table holds, or the active constraints of a region or a step",
    "export": "write a building's agent as C for a microcontroller",
    "operator": "coordinate real buildings over MQTT, without their models",
    "agent": "control buildings, and answer the operator over MQTT",
}

# What a shell reports for a process that SIGINT or SIGPIPE ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. A failure that users can meet is one message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Names and units must not stop a command on a console that cannot show them.
            stream.reconfigure(errors="backslashreplace")
    try:
        words = sys.argv[1:] if argv is None else list(argv)
        args = _parser(words[0] if words else None).parse_args(words)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}", None)
            status: int | None = args.run(args)
        sys.stdout.flush()
    except KeyboardInterrupt as interrupt:
        _complain("interrupted", interrupt)
        return _INTERRUPTED
    except (InputError, OSError, MemoryError) as error:
        if isinstance(error, BrokenPipeError) and _reader_has_gone():
            return _PIPE_CLOSED
        _complain(f"error: {_cause(error)}", error)
        return 1
    return status or 0


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="explicit-aladin",
        description="Coordinate buildings on a feeder by ALADIN on explicit MPC.",
        epilog="To see it work: explicit-aladin run tiny --out results",
    )
    parser.add_argument("--version", action="version", version=_version())
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if name == chosen:
            module = import_module(f"{__name__}.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _version() -> str:
    try:
        return f"explicit-aladin {metadata.version('explicit-aladin')}"
    except metadata.PackageNotFoundError:
        return "explicit-aladin (not installed)"


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return f"out of memory. {error}".strip()
    if isinstance(error, OSError) and error.errno and not isinstance(error, ConnectionError):
        # HDF5 fills `strerror` with its own internals.
        place = error.filename2 or error.filename
        return f"{place}: {os.strerror(error.errno)}" if place else os.strerror(error.errno)
    return str(error)


def _complain(message: str, error: BaseException | None) -> None:
    """Print the message, and the advice that was added to the error on its way up."""
    lines = [f"explicit-aladin: {message}", *getattr(error, "__notes__", ())]
    print("\n".join(lines), file=sys.stderr)


def _reader_has_gone() -> bool:
    """Tell `| head` from a lost connection, and keep Python from flushing into the closed pipe."""
    try:
        print(flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return True
    return False
