"""Table hits on unseen days against precompute time and table size, and a year's memory."""

import argparse
import itertools
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from districts import closed_loop, hit_rates

from explicit_aladin import Controller, load_scenario
from explicit_aladin.control.tables import write_tables
from explicit_aladin.precomputation import sampling


def with_settings(scenario, **settings):
    return replace(scenario, precompute=replace(scenario.precompute, **settings))


def growing(scenario, passes):
    """Yield the number of passes, the CPU seconds spent and the regions, after each of `passes`."""
    jobs, regions, seconds = sampling.jobs(with_settings(scenario, passes=passes[-1])), {}, 0
    for repeat, own in itertools.groupby(jobs, lambda job: job.repeat):
        start = time.thread_time()
        regions = sampling.merged(regions, *(sampling.sample(scenario, job) for job in own))
        seconds += time.thread_time() - start
        if repeat + 1 in passes:
            yield repeat + 1, seconds, regions


def report(label, scenario, regions, seconds, megabytes, path):
    start = time.thread_time()
    limited = with_settings(scenario, max_megabytes=megabytes)
    write_tables(path, sampling.sampled_tables(limited, regions, {}))
    seconds += time.thread_time() - start
    start = time.thread_time()
    controller = Controller(scenario.district, path)
    opening = time.thread_time() - start
    plans = [plan for _, _, plan, _ in closed_loop(scenario, controller)]
    print(
        f"{label}: {seconds:.0f} CPU s, {path.stat().st_size / 1e6:.0f} MB, "
        f"opens in {opening:.2f} s\n"
        f"  hits: {hit_rates(plans)}\n  binding: {hit_rates([p for p in plans if p.binding])}",
        flush=True,
    )


def own_memory(path):
    """Return the MB that a process holds beside the mapped table, after a month and a year."""
    scenario, sizes = load_scenario("district12"), []
    controller = Controller(scenario.district, path)
    for _ in range(12):
        for _ in closed_loop(scenario, controller):
            pass
        status = dict(
            line.split(":") for line in Path("/proc/self/status").read_text().splitlines()
        )
        sizes.append(int(status["RssAnon"].split()[0]) / 1e3)
    return sizes[0], sizes[-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passes", type=int, nargs="+", default=[1, 3, 12, 44])
    parser.add_argument("--megabytes", type=float, nargs="+", default=[30, 300, 1000])
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks/growth.h5"))
    args = parser.parse_args()
    scenario = load_scenario("district12")
    for passes, seconds, regions in growing(scenario, args.passes):
        for megabytes in args.megabytes:
            report(f"{passes} passes", scenario, regions, seconds, megabytes, args.out)
    sampling._BLEND = (0, 0)
    for passes, seconds, regions in growing(scenario, [3]):
        report(f"{passes} passes over unblended days", scenario, regions, seconds, 300, args.out)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        month, year = fresh.submit(own_memory, args.out).result()
    print(f"memory beside the table: {month:.1f} MB after a month, {year:.1f} MB after a year")
    args.out.unlink()


if __name__ == "__main__":
    main()
