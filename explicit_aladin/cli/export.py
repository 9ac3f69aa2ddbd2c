"""Write one building's agent as C99 for a microcontroller.

The agent estimates the building's state, answers prices and gives the first move. It has no
transport. It is compiled on this computer and compared with the Python agent before it is written.
"""

import argparse
from pathlib import Path

from explicit_aladin.embedded.export import export_agent
from explicit_aladin.scenario.loading import load_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a TOML file, or a bundled one such as homes-explicit")
    add("--building", metavar="NAME", required=True, help="the building, such as office-1")
    add("--out", metavar="DIR", type=Path, required=True, help="the folder for the .c and .h files")


def run(args: argparse.Namespace) -> None:
    scenario = load_scenario(args.scenario)
    source, header, design, found = export_agent(scenario, args.building, args.out)
    tables = sum(values.nbytes for values in design.tables.values())
    print(
        f"Wrote {source} and {header.name}.\n"
        f"The tables take {tables:,} bytes of flash, and the struct {design.struct.itemsize:,} "
        "bytes of RAM.\n"
        f"An answer makes at most {design.sizes['MOST_PIVOTS']} pivots, each of at most "
        f"{design.operations:,} multiplications and divisions.\n"
        f"In {found.answers} sampled answers it made at most {found.pivots}, and the inputs were "
        f"within {found.inputs:.1e} of the Python agent's."
    )
    group = next(own for own in scenario.groups if design.index in own.buildings)
    if varying := ", ".join(group.scheduled):
        print(f"The scenario varies these, so your firmware must set them in each step: {varying}.")
