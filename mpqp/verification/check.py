"""Checks a solution against an independent solver, at parameters chosen to find its faults."""

from dataclasses import dataclass

import numpy as np

from mpqp.base.checks import Array
from mpqp.tolerances import ACCURATE, THIN, VANISHING
from mpqp.verification.branching_solver import point_solver
from mpqp.verification.checked import Checked
from mpqp.verification.point_solver import PointSolver
from mpqp.verification.probes import probes, regions_holding
from mpqp.verification.sizes import typical_sizes


@dataclass(frozen=True, eq=False)
class Verification:
    """What `Solution.verify` found.

    Attributes:
        samples: How many parameters were tried.
        feasible: How many of them have a solution.
        holes: How many of those get no answer, though they are not at the feasible set's very edge.
        overlaps: How many lie well inside two regions or more, with the same binary variables.
        worst_error: The largest error in x or violation of a row, relative to their typical sizes.
            If other binary variables are cheaper, it is the error in x that would cost as much.
        faults: The parameters of the holes, the overlaps and errors above 1e-6, one in each row.
    """

    samples: int
    feasible: int
    holes: int
    overlaps: int
    worst_error: float
    faults: Array

    @property
    def ok(self) -> bool:
        """Whether no sample showed a fault."""
        return len(self.faults) == 0

    def __str__(self) -> str:
        return (
            f"{self.samples} samples, {self.feasible} with a solution: {self.holes} holes, "
            f"{self.overlaps} overlaps, worst error {self.worst_error:.1e}"
        )


def verify(solution: Checked, samples: int, seed: int) -> Verification:
    """Sample the parameters and compare."""
    sizes = typical_sizes(solution)
    solver = point_solver(solution.problem, sizes)
    thetas = probes(solution, solver, sizes, samples, np.random.default_rng(seed))
    laws = solution.evaluate(thetas)
    located = ~np.isnan(laws[:, 0])
    holes, errors = np.zeros(samples, bool), np.zeros(samples)
    for k, (theta, x) in enumerate(zip(thetas, laws, strict=True)):
        if located[k]:
            errors[k] = _error(solver, x, theta)
        else:
            # Where x is large, a θ well outside the feasible set breaks a row by a tiny share.
            holes[k] = all(
                solver.is_feasible(point, VANISHING) and not solver.is_unbounded(point)
                for point in (theta + ACCURATE * (theta - sizes.middle), theta)
            )
    overlaps = (
        regions_holding(
            solution, thetas, ACCURATE * (sizes.theta + np.abs(thetas - solver.theta_origin))
        )
        > 1
    )
    return Verification(
        samples=samples,
        feasible=int((located | holes).sum()),
        holes=int(holes.sum()),
        overlaps=int(overlaps.sum()),
        worst_error=float(errors.max()),
        faults=thetas[holes | overlaps | (errors > ACCURATE)],
    )


def _error(solver: PointSolver, x: Array, theta: Array) -> float:
    violation, error = solver.violation(x, theta), solver.error(x, theta)
    if error is not None and max(violation, error) < THIN / 10:
        return max(violation, error)
    if error is None or not solver.is_feasible(theta):
        # There is no optimum to compare with, and a θ that is infeasible by a hair may be answered.
        return violation if violation > ACCURATE else 0.0
    # Where a law is steep, the answer may be that for a θ a hair away.
    return max(violation, min(error, solver.backward_error(x, theta)))
