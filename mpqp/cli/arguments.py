"""The command line's grammar."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from mpqp.cli import commands
from mpqp.plots import KINDS

_EXAMPLES = """\
examples:
  mpqp solve problem.mat --out law.h5 --time-limit 60
  mpqp inspect law.h5 --region 0
  mpqp evaluate law.h5 1.5 -0.2
  mpqp plot law.h5 --kind law --out law.png
  mpqp export law.h5 --out controller.c --precision single --max-bytes 12000
"""


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Return the options, with the command's function as `run`."""
    # argparse takes -1e-3 for an option. After a space it is a value, which float() still reads.
    words = [f" {word}" if re.match(r"-\.?\d", word) else word for word in argv]
    return _parser().parse_args(words)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mpqp",
        description="Solve multiparametric quadratic and linear programs, and use their laws.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(
        run: Callable[[argparse.Namespace], int], source: str, meaning: str
    ) -> Callable[..., argparse.Action]:
        sub = subparsers.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
        sub.add_argument("source", metavar=source, type=Path, help=meaning)
        sub.set_defaults(run=run)
        return sub.add_argument

    law = "an HDF5 file from solve"
    add = command(commands.solve, "PROBLEM", ".npz, .json or .mat, in our names or POP's or MPT's")
    add("--out", type=Path, metavar="LAW", help="default: PROBLEM with the suffix .h5")
    add("--time-limit", type=float, metavar="SECONDS")
    add("--region-limit", type=int, metavar="N")
    add("--workers", type=int, metavar="N", help="threads (default: all cores)")
    add("--resume", action="store_true", help="go on from LAW if it exists")

    add = command(commands.inspect, "FILE", "a problem, or " + law)
    add("--region", type=int, metavar="INDEX", help="show its active rows, law and facets")

    add = command(commands.evaluate, "LAW", law)
    add("theta", type=float, nargs="*", metavar="THETA", help="one number for each parameter")
    add("--points", type=Path, metavar="CSV", help="a file with one parameter vector in each row")
    add("--out", type=Path, metavar="CSV", help="default: standard output")

    add = command(commands.plot, "LAW", law)
    add("--out", type=Path, metavar="IMAGE", required=True, help=".png, .svg or .pdf")
    add("--kind", choices=KINDS, default=KINDS[0], help="default: %(default)s")
    add("--variable", type=_key, default=0, metavar="NAME", help="whose law (default: the first)")
    add("--parameters", type=_key, nargs="+", metavar="NAME", help="one or two; names or indices")
    add("--at", type=_setting, nargs="+", action="extend", metavar="NAME=VALUE", help="the others")
    add("--limits", type=float, nargs="+", metavar="LOW HIGH", help="a pair for each one shown")
    add("--surface", action="store_true", help="draw a law or value in 3-D")

    add = command(commands.export, "FILE", "a problem, or " + law)
    add("--out", type=Path, metavar="NAME.c", required=True, help="NAME.h is written beside it")
    add("--precision", choices=("double", "single"), default="double", help="default: %(default)s")
    add("--variables", type=_key, nargs="+", metavar="NAME", help="names or indices (default: all)")
    add("--max-bytes", type=int, metavar="N", help="the flash to fit, on a Cortex-M4")

    add = command(commands.verify, "LAW", law)
    add("--samples", type=int, default=1000, metavar="N", help="default: %(default)s")
    add("--seed", type=int, default=0, metavar="N", help="default: %(default)s")
    return parser


def _key(word: str) -> int | str:
    return int(word) if word.isdecimal() else word.strip()


def _setting(word: str) -> tuple[int | str, float]:
    name, _, value = word.rpartition("=")
    try:
        return _key(name), float(value if name else "")
    except ValueError:
        raise argparse.ArgumentTypeError(f"{word.strip()!r} is not NAME=NUMBER") from None
