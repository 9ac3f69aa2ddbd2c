"""Find the kW by which the district can draw more (up) or less (down) throughout a period.

The scenario's models run with coordination up to --from. Both offers are made at that moment,
against the plan of that moment, and hold all limits and bands over the whole horizon.
"""

import argparse
import sys
from datetime import datetime, timedelta
from functools import partial

import numpy as np
from tqdm import tqdm

from explicit_aladin.report.text import counted
from explicit_aladin.scenario.loading import load_scenario
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.series import clocks
from explicit_aladin.series.timestamps import parsed
from explicit_aladin.simulation.flexibility import flexibility
from mpqp.base.errors import InputError

_EXAMPLE = '"2023-08-01 12:00"'
_SHOWN = 0.005  # kW; less is printed as zero


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a TOML file, or a bundled one such as prosumers")
    add("--from", dest="start", metavar="TIME", required=True, help=f"local time, as {_EXAMPLE}")
    add("--to", dest="end", metavar="TIME", required=True, help="at most a horizon later")


def run(args: argparse.Namespace) -> None:
    scenario = load_scenario(args.scenario)
    first, stop = _step(scenario, "--from", args.start), _step(scenario, "--to", args.end)
    if first < 0:
        start = scenario.time(scenario.steps.start)
        raise InputError(f"--from is before the run, which starts at {start:%Y-%m-%d %H:%M}")
    if stop <= first:
        raise InputError("--to must be after --from")
    if stop - first > (horizon := scenario.district.horizon):
        hours = horizon * scenario.step_minutes / 60
        raise InputError(f"the period is longer than the horizon of {counted(hours, 'hour')}")
    if first >= len(scenario.steps):
        scenario = load_scenario(args.scenario, (first + 1) * scenario.step_minutes / 1440)
    period = range(scenario.steps.start + first, scenario.steps.start + stop)
    for note in dict.fromkeys(scenario.notes):
        print(f"note: {note}", file=sys.stderr)
    with tqdm(total=first, desc="up to the period", unit="step", disable=None, leave=False) as bar:
        found = flexibility(scenario, period, bar.update)
    planned = found.plan.power.sum(axis=0)[: len(period)]
    print(
        f"{scenario.name}: {counted(len(period), 'step')} from "
        f"{scenario.time(period.start):%Y-%m-%d %H:%M}, in which the plan draws "
        f"{np.min(planned):.1f} to {np.max(planned):.1f} kW"
    )
    for name, offer, meaning in (("up", found.up, "more"), ("down", found.down, "less")):
        doubt = "" if offer.plan.converged else "; the rounds did not converge, so it is uncertain"
        if offer.kw >= _SHOWN and not offer.holds:
            doubt += "; but its plan misses a limit or a band, so less may be possible"
        print(f"  {name:5}{offer.kw:10.2f} kW {meaning} in every step{doubt}")
    if not found.plan.feasible:
        print(
            "The plan itself misses a limit or a band. An offer may miss a limit by as much in the "
            "same steps, and the bands by as much in sum."
        )


def _step(scenario: Scenario, flag: str, text: str) -> int:
    """Return how many steps after the start of the run a time is."""
    start = scenario.time(scenario.steps.start)
    fault = InputError(f"{flag} must be a date and time such as {_EXAMPLE}, not {text!r}")
    own_offset = partial(clocks.offset_of, timezone=start.tzinfo)
    cells = np.array([text.strip()], object)
    read = parsed(cells, None, start.date(), own_offset, lambda *_: fault)
    moment = datetime(1970, 1, 1, tzinfo=start.tzinfo) + timedelta(seconds=int(read.wall[0]))
    if not np.isnan(offset := read.offsets[0]):
        if not start.tzinfo:
            raise InputError(f"{flag} has a UTC offset, and the scenario has no `timezone`")
        moment = moment.replace(tzinfo=clocks.fixed(float(offset)))
    # Subtracting two times of one zone ignores a change of the clocks between them.
    change = (moment.utcoffset() or timedelta()) - (start.utcoffset() or timedelta())
    elapsed = moment.replace(tzinfo=None) - start.replace(tzinfo=None) - change
    steps, rest = divmod(elapsed, timedelta(minutes=scenario.step_minutes))
    if rest:
        raise InputError(f"{flag} is not the start of a step of {scenario.step_minutes:g} minutes")
    return steps
