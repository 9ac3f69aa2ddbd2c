"""Fit a building model to a log of temperatures, power and weather, or to an IDF file.

An IDF file needs only --weather: EnergyPlus then makes the log, for the zones that it conditions.
Prints and plots the error of its predictions on days that were held out. If the log is too poor,
says why and writes no model. In a column's name, * stands for any text.
"""

import argparse
from pathlib import Path

from explicit_aladin.energyplus.preparation import HVAC_CHOICES
from explicit_aladin.identification import identify
from explicit_aladin.series.reader import CHOICES
from mpqp.base.errors import InputError
from mpqp.io.matrix_files import matrix_suffix

_READING = {
    "timezone": 'the clock of the timestamps, such as "Europe/Berlin" or "UTC+1"',
    "sheet": "the sheet of a workbook",
    "time_column": "the column with the timestamps",
    "date_order": "how to read a date such as 03/04/2024",
    "decimal": "the decimal mark, for a number such as 1,234",
    "encoding": 'the code page of a text file that is not Unicode, such as "cp1250"',
    "stamps": "whether a timestamp is the start or the end of its row's interval, or an instant",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, help="a CSV or xlsx file with timestamps, or an IDF file")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="MODEL", help="a .npz, .json or .mat file"
    )
    for role, meaning in (
        ("zones", "the zones' temperatures"),
        ("cooling", "cooling power, positive"),
        ("heating", "heating power, positive"),
        ("disturbances", "weather, occupancy and whatever else can be forecast"),
    ):
        parser.add_argument(
            f"--{role}",
            nargs="+",
            action="extend",
            default=[],
            metavar="COLUMN",
            help=meaning,
        )
    for role in ("cooling", "heating"):
        parser.add_argument(
            f"--{role}-cop",
            type=float,
            default=1.0,
            metavar="COP",
            help=f"logged kW of {role} for each electric kW (default: 1)",
        )
    parser.add_argument(
        "--step-minutes", type=float, help="the model's step (default: 30, or the file's if longer)"
    )
    parser.add_argument("--horizon", type=int, default=14, help="steps to predict (default: 14)")
    parser.add_argument(
        "--plot", type=Path, help="a .png, .svg or .pdf file (default: MODEL as .png)"
    )
    parser.add_argument("--force", action="store_true", help="write the model even if it is poor")
    group = parser.add_argument_group("for an IDF file")
    group.add_argument("--weather", type=Path, metavar="EPW", help="the weather to simulate it in")
    group.add_argument(
        "--hvac", choices=HVAC_CHOICES, help="its own HVAC (the default), or ideal loads"
    )
    group = parser.add_argument_group("reading the file, where it leaves something open")
    for key, meaning in _READING.items():
        group.add_argument("--" + key.replace("_", "-"), choices=CHOICES.get(key), help=meaning)
    group.add_argument("--max-gap-minutes", type=float, help="the longest gap to bridge")


def run(args: argparse.Namespace) -> None:
    matrix_suffix(args.out)
    options = {key: getattr(args, key) for key in (*_READING, "max_gap_minutes", "weather", "hvac")}
    try:
        found = identify(
            args.log,
            zones=args.zones,
            cooling=args.cooling,
            heating=args.heating,
            disturbances=args.disturbances,
            step_minutes=args.step_minutes,
            horizon=args.horizon,
            cooling_cop=args.cooling_cop,
            heating_cop=args.heating_cop,
            progress=True,
            **options,
        )
    except InputError as error:
        message = str(error)
        for key in (*options, "cooling", "heating", "disturbances"):
            message = message.replace(f"`{key}`", "--" + key.replace("_", "-"))
        raise InputError(message) from None
    print(found)
    plot = args.plot or args.out.with_suffix(".png")
    found.plot(plot)
    print(f"Wrote {plot}")
    reasons = "".join(f"\n- {problem}." for problem in found.problems)
    if reasons and not args.force:
        raise InputError(
            f"{args.log} is too poor to control from, so no model was written "
            f"(--force writes it anyway):{reasons}"
        )
    found.model.save(args.out)
    print(f"Wrote {args.out}, for steps of {found.model.step_minutes:g} minutes")
    if reasons:
        print(f"Do not rely on it:{reasons}")
