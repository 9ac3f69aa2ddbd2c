"""Times a day of a million homes on one thread, with whole arrays for each type (Linux).

The homes are copies of a scenario's, with G divided to match. Each has its own state, G and comfort
schedule. Each case runs in a process of its own, and the last can run on an earlier release.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from explicit_aladin import Controller, load_scenario, precompute

SCHEDULES = ("y_ref", "y_min")
CASES = {
    "laws": ("homes-explicit", True),
    "online": ("homes-explicit", False),
    "unblocked": ("homes", True),
}


def day(scenario, homes, tables):
    """Yield each step's seconds and plan."""
    real, rng = scenario.district.buildings, np.random.default_rng(0)
    originals = np.arange(homes) % len(real)
    shares = len(real) / homes * rng.uniform(0.8, 1.2, homes)
    copies = [replace(real[i], G=real[i].G * s) for i, s in zip(originals, shares, strict=True)]
    district = replace(scenario.district, buildings=copies)
    controller = Controller(district, tables)
    copied = {name: originals[own] for name, own in district.buildings_by_type.items()}
    shifts = {name: rng.uniform(-0.5, 0.5, (len(own), 1)) for name, own in copied.items()}
    states = {
        name: np.array(scenario.initial_states)[own] + shifts[name] for name, own in copied.items()
    }
    for k in scenario.steps:
        data = scenario.forecast(k)
        for key in ("disturbances", *SCHEDULES):
            whole = np.array(data[key])
            data[key] = {
                name: whole[own] + (key in SCHEDULES) * shifts[name][..., None]
                for name, own in copied.items()
            }
        start = time.thread_time()
        plan = controller.step(states, **data)
        inputs = plan.inputs_by_type
        yield time.thread_time() - start, plan
        for name, own in copied.items():
            model, w = real[own[0]], data["disturbances"][name][:, 0]
            states[name] = states[name] @ model.A.T + inputs[name][:, 0] @ model.B.T + w


def run_here(case, homes):
    name, with_tables = CASES[case]
    scenario = load_scenario(name, 1)
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        tables = Path(folder, "tables.h5") if with_tables else None
        if tables:
            start = time.perf_counter()
            precompute(scenario, tables, workers=1)
            seconds, size = time.perf_counter() - start, tables.stat().st_size
            print(f"{case}: precompute {seconds:.1f} s, {size / 1e6:.0f} MB")
        steps = [
            (seconds, plan.rounds, plan.converged, plan.table_hits / plan.local_solves)
            for seconds, plan in day(scenario, homes, tables)
        ]
    seconds, rounds, converged, hits = np.array(steps).T
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(
        f"{case}: {1e9 * seconds.mean() / homes:.0f} ns for each home and step, worst step "
        f"{seconds.max():.2f} s; mean {rounds.mean():.1f} rounds; {converged.mean():.0%} converge, "
        f"{hits.mean():.2%} hits; peak memory {peak / 1e9:.2f} GB"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--homes", type=int, default=1_000_000)
    add("--release", type=Path, help="a built checkout, on which to run the case 'unblocked'")
    add("--here", choices=CASES, help="run only this case")
    args = parser.parse_args()
    if args.here:
        run_here(args.here, args.homes)
        return
    for case in CASES:
        other = {"PYTHONPATH": str(args.release)} if args.release and case == "unblocked" else {}
        command = [sys.executable, __file__, "--here", case, "--homes", str(args.homes)]
        subprocess.run(command, env=os.environ | other, check=True)


if __name__ == "__main__":
    main()
