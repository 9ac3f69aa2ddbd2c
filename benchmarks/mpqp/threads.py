"""Times large enumerations on one thread and on two, and the cost of a region as they add up.

python benchmarks/mpqp/threads.py problems.npz

The speed-up needs two idle cores. The share of the work that the threads do needs none.
"""

import argparse
import time
import tracemalloc

import numpy as np
from problems import read_pop, two_masses
from threadpoolctl import threadpool_limits

import mpqp


def timed(problem, **options):
    """Return the solution, and the wall time, the CPU time and the calling thread's CPU time."""
    clocks = time.perf_counter, time.process_time, time.thread_time
    start = np.array([clock() for clock in clocks])
    solution = mpqp.solve(problem, **options)
    return solution, np.array([clock() for clock in clocks]) - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems")
    pop = read_pop(parser.parse_args().problems)
    problems = {name: pop[name] for name in ("36", "82", "96")}
    print("problem, regions, seconds on 1 and 2 threads, speed-up, parallel share, identical")
    for name, arguments in (problems | {"two masses 8": two_masses(8)}).items():
        problem = mpqp.Problem(**arguments)
        runs = [[timed(problem, workers=workers) for workers in (1, 2)] for _ in range(3)]
        one, two = np.min([[times for _, times in pair] for pair in runs], axis=0)
        (serial, _), (parallel, _) = runs[0]
        same = all(map(np.array_equal, serial.partition, parallel.partition))
        print(
            f"{name:14} {len(serial):6} {one[0]:5.2f} {two[0]:5.2f} {one[0] / two[0]:5.2f} "
            f"{1 - two[2] / two[1]:6.1%} {same}",
            flush=True,
        )
    print("the first regions of problem 90, and µs and peak kB for each")
    problem = mpqp.Problem(**pop["90"])
    for count in (1000, 10_000, 100_000):
        tracemalloc.start()
        _, times = timed(problem, workers=1, region_limit=count)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{count:7} {1e6 * times[1] / count:4.0f} {peak / count / 1e3:4.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
