"""Solves a problem with binary variables at one θ, by branch and bound over `PointSolver`."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mpqp.base.checks import Array
from mpqp.partition import FREE
from mpqp.problem import Problem, relaxed
from mpqp.tolerances import ACCURATE, SPANNED, VANISHING
from mpqp.verification.point_solver import PointSolver, Sizes

# So many nodes keep their solvers from one θ to the next.
_CACHED = 2000


class BranchingSolver(PointSolver):
    """An error is the larger of that within x's own assignment and of what another one saves."""

    def __init__(self, problem: Problem, typical: Sizes) -> None:
        self.whole, self.binary, self.typical = relaxed(problem), list(problem.binary), typical
        self.node = lru_cache(_CACHED)(self._node)
        super().__init__(self.whole, typical)

    def violation(self, x: Array, theta: Array) -> float:
        fraction = np.abs(x[self.binary] - (x[self.binary] > 0.5)).max()
        return max(self._own(x).violation(x, theta), float(fraction))

    def error(self, x: Array, theta: Array) -> float | None:
        return max(self._own(x).error(x, theta) or 0, self._saving(x, theta))

    def backward_error(self, x: Array, theta: Array) -> float:
        return max(self._own(x).backward_error(x, theta), self._saving(x, theta))

    def is_feasible(self, theta: Array, tolerance: float = SPANNED) -> bool:
        waiting = [(FREE,) * len(self.binary)]
        while waiting:
            assignment = waiting.pop()
            if self.node(assignment).is_feasible(theta, tolerance):
                if FREE not in assignment:
                    return True
                waiting += _children(assignment, assignment.index(FREE))
        return False

    def _own(self, x: Array) -> PointSolver:
        return self.node(tuple(int(value > 0.5) for value in x[self.binary]))

    def _saving(self, x: Array, theta: Array) -> float:
        """Return what a better assignment saves, as the error in x that would cost as much."""
        H, sizes = self.whole.H, self.x_sizes
        gradient = H @ x + self.whole.f + self.whole.F @ theta
        size = np.abs(gradient) @ sizes + ACCURATE * sizes @ np.abs(H) @ sizes or 1.0
        waiting = [(FREE,) * len(self.binary)]
        while waiting:
            assignment = waiting.pop()
            solver = self.node(assignment)
            other, converged = solver.optimum(x, theta)
            if other is None:
                continue
            saving = (x - other) @ (gradient + H @ (other - x) / 2) / size
            if converged and saving <= ACCURATE / 10:
                continue
            if FREE in assignment:
                doubt = np.where(np.equal(assignment, FREE), np.abs(other[self.binary] - 0.5), 1)
                waiting += _children(assignment, int(doubt.argmin()))
            elif saving > ACCURATE and solver.is_feasible(theta, VANISHING):
                return float(saving)
        return 0.0

    def _node(self, assignment: tuple[int, ...]) -> PointSolver:
        """Pin the fixed binaries. They leave the rows, where a big-M would hide a violation."""
        whole, fixed = self.whole, np.not_equal(assignment, FREE)
        pins = np.eye(whole.n_variables)[self.binary][fixed]
        values, others = np.array(assignment)[fixed], 1 - pins.sum(axis=0)

        def moved(matrix: Array, side: Array) -> Array:
            less = side - matrix @ pins.T @ values
            return np.where(np.abs(less) > VANISHING * np.abs(matrix) @ pins.T @ values, less, 0)

        problem = replace(
            whole,
            A=whole.A * others,
            b=moved(whole.A, whole.b),
            A_eq=np.vstack([whole.A_eq * others, pins]),
            b_eq=np.append(moved(whole.A_eq, whole.b_eq), values),
            B_eq=np.pad(whole.B_eq, ((0, len(pins)), (0, 0))),
        )
        return PointSolver(problem, self.typical)


def point_solver(problem: Problem, typical: Sizes) -> PointSolver:
    """Return the solver for this kind of problem."""
    return (BranchingSolver if problem.binary else PointSolver)(problem, typical)


def _children(assignment: tuple[int, ...], k: int) -> list[tuple[int, ...]]:
    return [(*assignment[:k], value, *assignment[k + 1 :]) for value in (0, 1)]
