"""Merges the first move's law of random MPC designs, and compares it with their solutions."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

import mpqp

sys.path.insert(0, str(Path(__file__).parents[2] / "tests/support"))

from physical_designs import Design, Statement

DESIGNS, MOST_REGIONS, POINTS = 100, 1000, 2000


def solutions():
    for seed in range(DESIGNS):
        random = np.random.default_rng(seed)
        try:
            problem = Statement.draw(Design.draw(random), random).problem
        except mpqp.InputError:
            continue
        solution = mpqp.solve(problem, workers=1, region_limit=MOST_REGIONS)
        if solution.complete and len(solution):
            yield solution, random


def measure(solution, random):
    """Return both numbers of regions, the seconds, the θ that only one covers, and the error."""
    started = time.process_time()
    law = solution.merged(0)
    seconds, centers = time.process_time() - started, solution.partition.centers
    one, other = centers[random.integers(len(centers), size=(2, POINTS))]
    thetas = one + (other - one) * random.normal(size=(POINTS, 1))
    expected, found = solution.evaluate(thetas)[:, :1], law.evaluate(thetas)
    error = np.nanmax(np.abs(found - expected), initial=0) / law.limits.ranges[0]
    return len(solution), len(law), seconds, np.sum(np.isnan(found) != np.isnan(expected)), error


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        before, after, seconds, differing, errors = np.array([measure(*s) for s in solutions()]).T
    for low, high in ((1, 100), (100, np.inf)):
        if (own := (low <= before) & (before < high)).any():
            print(
                f"{own.sum()} designs of {before[own].min():.0f} to {before[own].max():.0f} "
                f"regions lose a median of {np.median(1 - after[own] / before[own]):.0%} of them, "
                f"in at most {seconds[own].max():.1f} s"
            )
    print(f"{differing.sum():.0f} θ are covered by one alone. Largest error: {errors.max():.1e}")
