"""Solves one large POP problem on all cores, and prints its wall time and peak memory.

python benchmarks/mpqp/large.py problems.npz 32 [--time-limit 60] [--samples 100]
"""

import argparse
import resource
import time

from problems import read_pop

import mpqp


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems")
    parser.add_argument("name")
    parser.add_argument("--time-limit", type=float)
    parser.add_argument("--samples", type=int, default=100, help="for verify; 0 skips it")
    options = parser.parse_args()
    arguments = read_pop(options.problems)[options.name]
    start, cpu = time.perf_counter(), time.process_time()
    solution = mpqp.solve(mpqp.Problem(**arguments), options.time_limit)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{options.name} {solution}: {seconds:.1f} s, {cpu:.1f} s of CPU, {peak:.0f} MB")
    print(f"the law takes {sum(array.nbytes for array in solution.partition) / 1e6:.0f} MB")
    if (queue := solution.checkpoint) is not None:
        print(f"{len(queue.keys) - len(queue.verdicts)} active sets are waiting")
    if options.samples:
        print(solution.verify(options.samples))


if __name__ == "__main__":
    main()
