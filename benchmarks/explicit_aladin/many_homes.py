"""Times a day of 100,000 homes on one thread, with whole arrays for each type (Linux).

The homes are copies of those in `homes`, with G divided to match. Each has its own state, G and
comfort schedule.
"""

import argparse
import resource
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from explicit_aladin import Controller, load_scenario, precompute

SCHEDULES = ("y_ref", "y_min")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=100_000)
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"), help="keeps the tables")
    args = parser.parse_args()
    scenario, tables, rng = (
        load_scenario("homes", 1),
        args.out / "homes.h5",
        np.random.default_rng(0),
    )
    if not tables.exists():
        args.out.mkdir(parents=True, exist_ok=True)
        precompute(scenario, tables, workers=1)
    start, real = time.process_time(), scenario.district.buildings
    originals = np.arange(args.homes) % len(real)
    shares = len(real) / args.homes * rng.uniform(0.8, 1.2, args.homes)
    homes = [replace(real[i], G=real[i].G * s) for i, s in zip(originals, shares, strict=True)]
    district = replace(scenario.district, buildings=homes)
    controller = Controller(district, tables)
    print(f"{args.homes:,} homes, set up in {time.process_time() - start:.0f} s")
    copied = {name: originals[own] for name, own in district.buildings_by_type.items()}
    shifts = {name: rng.uniform(-0.5, 0.5, (len(own), 1)) for name, own in copied.items()}
    states = {
        name: np.array(scenario.initial_states)[own] + shifts[name] for name, own in copied.items()
    }
    steps = []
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
        seconds = time.thread_time() - start
        sound = plan.converged and plan.table_hits == plan.local_solves
        steps.append((seconds, plan.rounds, plan.binding, sound))
        for name, own in copied.items():
            model, w = real[own[0]], data["disturbances"][name][:, 0]
            states[name] = states[name] @ model.A.T + inputs[name][:, 0] @ model.B.T + w
    seconds, rounds, binding, sound = np.array(steps).T
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(
        f"mean step {seconds.mean():.2f} s, worst {seconds.max():.2f} s; mean {rounds.mean():.1f} "
        f"rounds, worst {rounds.max():.0f}; peak memory {peak / 1e9:.2f} GB\n"
        f"of {len(steps)} steps, {binding.sum():.0f} bind, "
        f"and {sound.sum():.0f} converge by lookups alone"
    )


if __name__ == "__main__":
    main()
