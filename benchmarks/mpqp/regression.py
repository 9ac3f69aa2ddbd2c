"""Times enumeration and batched evaluation beside another built checkout, taking turns.

python benchmarks/mpqp/regression.py problems.npz OTHER_CHECKOUT
"""

import argparse
import multiprocessing
import sys
import time
from pathlib import Path

import numpy as np

# Enumeration is timed on problems with this many regions, and evaluation on the smaller ones.
FEWEST, MOST, MOST_EVALUATED = 1000, 40_000, 15_000
TURNS = 7


def serve(checkout, path, pipe):
    """Answer requests with the mpqp of one checkout."""
    sys.path.insert(0, checkout)
    from location import POINTS, feasible_points
    from problems import read_pop
    from threadpoolctl import threadpool_limits

    import mpqp

    assert Path(mpqp.__file__).is_relative_to(checkout), mpqp.__file__
    threadpool_limits(1)
    problems, solution = read_pop(path), None
    for task, argument in iter(pipe.recv, None):
        start, result = time.process_time(), None
        if task == "solve":
            solution = mpqp.solve(mpqp.Problem(**problems[argument]), workers=1, region_limit=MOST)
            result = len(solution)
        elif task == "points":
            random = np.random.default_rng(0)
            uniform = feasible_points(solution.problem, solution, random)
            result = uniform, random.choice(solution.partition.centers, POINTS)
        elif task == "evaluate":
            solution.evaluate(argument)
        pipe.send((time.process_time() - start, result))


def ask(pipe, task, argument=None):
    pipe.send((task, argument))
    return pipe.recv()


def ratio(pipes, task, argument, turns=TURNS):
    """Return our least time over theirs."""
    times = [[ask(pipe, task, argument)[0] for pipe in pipes] for _ in range(turns)]
    ours, theirs = np.min(times, axis=0)
    return ours / theirs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems")
    parser.add_argument("other", type=Path)
    options = parser.parse_args()
    context, pipes = multiprocessing.get_context("spawn"), []
    for checkout in (Path(__file__).parents[2], options.other):
        pipe, far_end = context.Pipe()
        arguments = str(checkout.resolve()), options.problems, far_end
        context.Process(target=serve, args=arguments, daemon=True).start()
        pipes.append(pipe)
    with np.load(options.problems) as file:
        names = sorted({key.split("/")[0] for key in file.files})
    print("problem, regions | our time over theirs: enumeration, first batch, uniform, centers")
    table = []
    for name in names:
        regions = ask(pipes[0], "solve", name)[1]
        if regions < FEWEST:
            continue
        row = [ratio(pipes, "solve", name, 3 if regions > MOST_EVALUATED else TURNS), *[np.nan] * 3]
        if regions <= MOST_EVALUATED:
            uniform, centers = ask(pipes[0], "points")[1]
            # The first batch builds the search tree.
            row[1] = ratio(pipes, "evaluate", uniform, 1)
            row[2:] = (ratio(pipes, "evaluate", points, 3 * TURNS) for points in (uniform, centers))
        table.append(row)
        print(f"{name} {regions:6} | " + " ".join(f"{value:5.2f}" for value in row), flush=True)
    for pipe in pipes:
        pipe.send(None)
    print("geometric mean", np.exp(np.nanmean(np.log(table), axis=0)).round(2))
    print("greatest", np.nanmax(table, axis=0).round(2))


if __name__ == "__main__":
    main()
