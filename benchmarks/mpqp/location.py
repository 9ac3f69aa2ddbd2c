"""Times batched evaluation through the search tree against a scan in the kernel and warm DAQP.

python benchmarks/mpqp/location.py [problems.npz]
"""

import argparse
import time

import daqp
import numpy as np
from problems import read_pop, two_masses
from threadpoolctl import threadpool_limits

import mpqp
from mpqp.kernel.locate import Locator
from mpqp.partition import SearchTree

POINTS = 20_000
# Every POP problem with this many regions takes part.
FEWEST, MOST = 1000, 15_000


def feasible_points(problem, solution, random):
    """Return a chain of hit-and-run samples of the feasible (x, θ), projected onto θ."""
    n, p = problem.n_variables, problem.n_parameters
    box = np.hstack([np.zeros((2 * p, n)), np.vstack([np.eye(p), -np.eye(p)])])
    rows = np.vstack([np.hstack([problem.A, -problem.B]), box])
    limits = np.concatenate([problem.b, problem.theta_max, -problem.theta_min])
    centers = solution.partition.centers
    known = np.hstack([solution.evaluate(centers[:1000]), centers[:1000]])
    point, shape, chain = (
        known.mean(axis=0),
        np.linalg.cholesky(np.cov(known.T) + 1e-12 * np.eye(n + p)),
        [],
    )
    for direction in random.normal(size=(POINTS, n + p)) @ shape.T:
        rates = rows @ direction / (limits - rows @ point)
        point = point + random.uniform(1 / rates.min(), 1 / rates.max()) * direction
        chain.append(point[n:])
    return np.array(chain)


def seconds(function, thetas):
    start = time.process_time()
    function(thetas)
    return (time.process_time() - start) / len(thetas)


def warm_daqp(problem):
    """Return a function that solves for each θ in turn, from the last one's active set."""
    lengths = np.linalg.norm(problem.A, axis=1)
    A, b, B = (
        (part[lengths > 0].T / lengths[lengths > 0]).T.copy()
        for part in (problem.A, problem.b, problem.B)
    )
    model = daqp.Model()
    model.setup(np.array(problem.H), np.array(problem.f), A, b)
    model.settings = {"primal_tol": 1e-9}

    def run(thetas):
        answers = []
        for f, upper in zip(problem.f + thetas @ problem.F.T, b + thetas @ B.T, strict=True):
            model.update(f=f, bupper=upper)
            answers.append(model.solve())
        return answers

    return run


def measure(name, solution):
    problem = solution.problem
    random = np.random.default_rng(0)
    samples = (
        feasible_points(problem, solution, random),
        random.choice(solution.partition.centers, POINTS),
    )
    start = time.process_time()
    tree = solution._lookup_tree
    building = time.process_time() - start
    everything = SearchTree.single_leaf(len(solution), problem.n_parameters)
    scan, peer = Locator(solution.partition, everything, solution.frame), warm_daqp(problem)
    line = f"{name:12} {problem.n_parameters} {len(solution):5} {building:4.1f} "
    line += f"{sum(array.nbytes for array in tree) / 1e6:4.1f}"
    for thetas in samples:
        few = thetas[:2000]
        answers = peer(few)
        # DAQP gives up at a rare center of a very thin region.
        solved = [answer[2] > 0 for answer in answers]
        error = np.abs(solution.evaluate(few) - [answer[0] for answer in answers])[solved].max()
        inside = np.mean(np.sort([answer[3]["solve_time"] for answer in answers])[:-20])
        contenders = (solution.evaluate, thetas), (scan.evaluate, few), (peer, few)
        times = [[seconds(*contender) for contender in contenders] for _ in range(5)]
        ours, scanning, solving = np.min(times, axis=0)
        line += f" | {1e9 * ours:4.0f} {scanning / ours:5.1f} {solving / ours:4.1f}"
        line += f" {inside / ours:4.1f} {error:.0e}"
    print(line, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="?")
    options = parser.parse_args()
    problems = {"two masses 4": two_masses(4)}
    problems |= read_pop(options.problems) if options.problems else {}
    print(
        "problem, parameters, regions, build s, tree MB | uniform feasible points | region centers"
    )
    print("for each: ns a point; speed-up over a scan, warm DAQP and DAQP's own timer; error in x")
    for name, arguments in problems.items():
        solution = mpqp.solve(mpqp.Problem(**arguments), workers=1, region_limit=MOST)
        if solution.complete and len(solution) >= FEWEST:
            measure(name, solution)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
