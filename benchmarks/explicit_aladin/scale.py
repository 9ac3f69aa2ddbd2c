"""Measures how the controller grows from 12 to 12,000 buildings, and what a second worker gains.

The parts `growth` and `central` count CPU time on one thread. `workers` and `precompute` go by the
clock, and need two idle cores.
"""

import argparse
import json
import multiprocessing
import pickle
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import districts  # noqa: F401  It puts the tests' loopback cluster on the path.
import numpy as np
from scale_fleet import fleet, timed_loop

from explicit_aladin import Controller
from explicit_aladin.cluster import connect
from explicit_aladin.cluster.host import Reply, Request
from explicit_aladin.precomputation.driver import precompute
from explicit_aladin.scenario.loading import load_scenario

from loopback_cluster import LoopbackCluster  # isort: skip

SIZES = (12, 120, 1_200, 12_000)
GIGABYTES = 8
CENTRAL = (("DAQP", "shifted"), ("OSQP", "eps 1e-05"))
MILLION_WORKERS = 100


def one_size(buildings, folder, tables):
    """Run a day on one thread. The process is new, so its peak memory is this fleet's."""
    scenario = fleet(buildings, folder)
    steps = [
        (seconds, plan.rounds, plan.binding, plan.converged, plan.bytes_sent, plan.table_hits)
        for _, (plan,), (seconds,) in timed_loop(scenario, [Controller(scenario.district, tables)])
    ]
    status = Path("/proc/self/status").read_text()
    return np.array(steps).T, int(status.split("VmHWM:")[1].split()[0]) * 1024


def growth(args):
    print(
        "buildings  mean step  growth  worst step  peak memory  growth  rounds  when binding  hits"
    )
    last = None
    for size in args.sizes:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            steps, peak = pool.submit(one_size, size, args.folder, args.tables).result()
        seconds, rounds, binding, converged, sent, hits = steps
        mean = seconds.mean()
        times = (f"{mean / last[0]:.1f}×", f"{peak / last[1]:.1f}×") if last else ("", "")
        print(
            f"{size:9,} {1e3 * mean:7.1f} ms {times[0]:>7} {1e3 * seconds.max():8.1f} ms "
            f"{peak / 1e6:9.0f} MB {times[1]:>7} {rounds.mean():7.2f} "
            f"{rounds[binding > 0].mean():13.2f} {hits.sum() / (size * rounds.sum()):5.0%}"
            + (f"  {(converged == 0).sum()} steps unconverged" if not converged.all() else ""),
            flush=True,
        )
        last = mean, peak
    estimate(size, mean / rounds.mean(), rounds.mean(), peak, sent.sum() / rounds.sum())


def estimate(size, round_seconds, rounds, peak, round_bytes):
    mix = load_scenario("district12").district
    factor, N = 1e6 / size, mix.horizon
    # A plan has a value, a multiplier and an activity for each output and input in each step.
    plan_bytes = (8 + 8 + 1) * N * np.mean([b.ny + b.nu for b in mix.buildings])
    message = Request(limit_price=np.ones(N)), Reply(np.ones(N + 1), np.ones((N, N)), None)
    summed, step = len(pickle.dumps(message)), factor * round_seconds * rounds
    print(
        f"measured at {size:,}, in a round: {1e6 * round_seconds / size:.0f} µs and "
        f"{round_bytes / size:.0f} bytes for each building, {summed} bytes for each worker\n"
        f"ESTIMATE for a million buildings: {step:.0f} core-seconds a step, "
        f"{factor * peak / 1e9:.0f} GB, {factor * round_bytes / 1e6:.0f} MB a round before "
        f"summing; on {MILLION_WORKERS} workers {step / MILLION_WORKERS:.1f} s a step, and "
        f"{MILLION_WORKERS * summed / 1e3:.0f} kB a round at the operator; "
        f"{plan_bytes / 1e3:.1f} GB a step to gather all plans"
    )


def central(args):
    """Go up in size until a solver runs out of memory or of time."""
    script = Path(__file__).with_name("scale_central.py")
    for solver, variant in CENTRAL:
        for size in args.sizes:
            words = solver, variant, size, args.folder, args.tables, GIGABYTES, args.seconds
            command = [sys.executable, script, *map(str, words)]
            process = subprocess.run(command, capture_output=True, text=True)
            output = process.stdout
            cause = (process.stderr.strip().splitlines() or ["out of time"])[-1]
            label = f"{solver} ({variant}), {size:,} buildings:"
            if not output:
                print(
                    f"{label} no step in {args.seconds} s and {GIGABYTES} GB ({cause})", flush=True
                )
                break
            seconds, ours, error, peak = np.array([json.loads(x) for x in output.splitlines()]).T
            print(
                f"{label} {1e3 * seconds.mean():,.0f} ms a step, {seconds.sum() / ours.sum():.0f}× "
                f"ours, in {peak.max() / 1e6:,.0f} MB, within {error.max():.0e} kW "
                f"({len(seconds)} steps)",
                flush=True,
            )


def clients(stack, folder):
    """Return clients of two clusters, with one worker and with two."""
    clusters = [stack.enter_context(LoopbackCluster(folder, count)) for count in (1, 2)]
    return [stack.enter_context(connect(cluster.address)) for cluster in clusters]


def workers(args):
    with ExitStack() as stack:
        options = [{"workers": 1}, {"workers": 2}]
        options += [{"client": client} for client in clients(stack, args.folder)]
        for size in args.sizes:
            scenario = fleet(size, args.folder)
            with ExitStack() as controllers:
                each = [
                    controllers.enter_context(Controller(scenario.district, args.tables, **option))
                    for option in options
                ]
                steps = [
                    (*seconds, max(np.abs(p.power - plans[0].power).max() for p in plans))
                    for _, plans, seconds in timed_loop(scenario, each, clock=time.perf_counter)
                ]
            mean, worst = 1e3 * np.mean(steps, axis=0), 1e3 * np.max(steps, axis=0)
            print(f"{size:,} buildings, powers agree to {worst[4] / 1e3:.0e} kW")
            for name, one, two in (("threads", 0, 1), ("Dask workers", 2, 3)):
                print(
                    f"  1 and 2 {name}: mean {mean[one]:.1f} and {mean[two]:.1f} ms, "
                    f"{mean[one] / mean[two]:.2f}×; worst {worst[one]:.0f} and {worst[two]:.0f} ms",
                    flush=True,
                )


def precomputes(args):
    scenario, out = load_scenario("district12"), args.folder / "timed.h5"

    def timed(**option):
        start = time.perf_counter()
        precompute(scenario, out, **option)
        return time.perf_counter() - start

    one, two = timed(workers=1), timed(workers=2)
    print(f"precompute: 1 and 2 processes {one:.1f} and {two:.1f} s, {one / two:.2f}×", flush=True)
    with ExitStack() as stack:
        one, two = (timed(client=client) for client in clients(stack, args.folder))
    print(f"precompute: 1 and 2 Dask workers {one:.1f} and {two:.1f} s, {one / two:.2f}×")
    out.unlink()


PARTS = {"growth": growth, "central": central, "workers": workers, "precompute": precomputes}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    add("--sizes", nargs="+", type=int, default=SIZES, help="multiples of 12")
    add("--folder", type=Path, default=Path("out/benchmarks"))
    add("--tables", type=Path, help="of district12; default: precompute FOLDER/district12.h5")
    add("--seconds", type=int, default=60, help="of CPU for a central solver on one size")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    args.tables = args.tables or args.folder / "district12.h5"
    if not args.tables.exists():
        precompute(load_scenario("district12"), args.tables)
    for part in args.parts:
        PARTS[part](args)


if __name__ == "__main__":
    main()
