"""Enumerates an MPC problem of growing horizon on one thread, and compares with PPOPT.

python benchmarks/mpqp/horizon.py [--cache ppopt.json]
"""

import argparse
import tracemalloc

from peer import ALGORITHMS, BEST_PACE, LIMIT, Peer, cpu_seconds
from problems import two_masses
from threadpoolctl import threadpool_limits

import mpqp

HORIZONS = (1, 2, 3, 4, 6)


def peak_bytes(arguments):
    tracemalloc.start()
    mpqp.solve(mpqp.Problem(**arguments), workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cache", help="a file that keeps PPOPT's runs for the next time")
    peer = Peer(parser.parse_args().cache)
    print("horizon regions ms, then µs and peak kB for a region, verified | PPOPT regions ms ratio")
    hopeless = False
    for horizon in HORIZONS:
        arguments = two_masses(horizon)
        solution, seconds = cpu_seconds(arguments)
        count, right = len(solution), solution.complete and solution.verify(200).ok
        line = f"{horizon:2} {count:6} {1e3 * seconds:8.1f} {1e6 * seconds / count:5.0f} "
        line += f"{peak_bytes(arguments) / count / 1e3:5.1f} {right} |"
        if not hopeless and count * BEST_PACE <= LIMIT:
            name = f"two masses {horizon}"
            algorithm, run = peer.best(name, solution.problem, count, ALGORITHMS[:2])
            hopeless = run is None
            if run:
                line += f" {algorithm} {len(run['centers'])} {1e3 * run['seconds']:.0f}"
                line += f" {run['seconds'] / seconds:.0f}"
        print(line, flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
