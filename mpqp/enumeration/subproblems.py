"""The continuous problems that are left once some binary variables are fixed."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.enumeration.standard_form import Relaxation
from mpqp.kernel.rows import inequalities, product
from mpqp.partition import FREE
from mpqp.problem import Problem, equation_rows, relaxed
from mpqp.tolerances import LOCATED

Assignment: TypeAlias = NDArray[np.int8]

# Nodes that fix the same binaries share their matrices, for so many such sets.
_CACHED = 64


class Subproblems:
    """Substitutes assignments into a problem, and relaxes the binaries that they leave free."""

    def __init__(self, problem: Problem) -> None:
        self.whole = whole = relaxed(problem)
        self.binary, n = np.array(problem.binary), problem.n_variables
        rows = inequalities(whole)[0]
        equations = equation_rows(whole)
        rows = np.vstack([rows, equations, -equations])
        single = np.count_nonzero(rows[:, :-1], axis=1) == 1
        slopes = rows[single, :n]
        ends = -rows[single, -1:] / np.where(slopes != 0, slopes, 1)
        lower = ends.max(axis=0, where=slopes > 0, initial=-np.inf)
        upper = ends.min(axis=0, where=slopes < 0, initial=np.inf)
        lower[self.binary] = upper[self.binary] = 0
        # Of the rows with binaries: their terms in those, in θ, and at most in all else.
        rows = rows[rows[:, self.binary].any(axis=1)]
        self._own, self._in_theta = rows[:, self.binary], rows[:, n:-1]
        self._gains, self._sizes = self._own.clip(0), np.abs(self._own)
        self._rest = _greatest(rows[:, :n], lower, upper) + rows[:, -1]
        self._rest += LOCATED * (self._sizes.sum(axis=1) + np.abs(rows[:, -1]))
        sides = np.concatenate([whole.b, whole.b_eq, whole.f])
        self._infinite = np.where(np.isinf(sides), np.inf, 0)
        terms = np.vstack([-whole.A, -whole.A_eq, whole.H])[:, self.binary]
        self._sides = np.column_stack([terms, np.nan_to_num(sides, posinf=0)])
        self._without = lru_cache(_CACHED)(self._reduced)

    def implied(self, assignments: Iterable[Assignment], box: Array) -> Iterator[Assignment]:
        """Fix the binaries to which some row leaves one value. Skip where one leaves none."""
        rest = self._rest + _greatest(self._in_theta, box[0], box[1])
        for assignment in map(np.copy, assignments):
            while True:
                free = assignment == FREE
                slack = rest + self._own.dot(assignment == 1) + self._gains.dot(free)
                if slack.min() < 0:
                    break
                rows, columns = (self._sizes * free > slack[:, None]).nonzero()
                if not len(rows):
                    yield assignment
                    break
                assignment[columns] = self._own[rows, columns] > 0

    def fixed(self, assignment: Assignment, box: Array) -> tuple[Problem, NDArray[np.intp]]:
        """Return the problem within a box of θ, and which variables it has."""
        fields, left = self._without(tuple(self.binary[assignment != FREE].tolist()))
        values = np.ones((len(assignment) + 1, 1))
        values[:-1, 0] = assignment == 1
        sides = product(self._sides, values)[:, 0] + self._infinite
        m, n = self.whole.n_rows, self.whole.n_variables
        # These arrays have been checked, and checking them again would outlast a small solve.
        part = object.__new__(Relaxation if (assignment == FREE).any() else Problem)
        vars(part).update(fields, b=sides[:m], b_eq=sides[m:-n], f=sides[-n:][left])
        vars(part).update(theta_min=box[0], theta_max=box[1])
        return part, left

    def _reduced(self, removed: tuple[int, ...]) -> tuple[dict[str, Any], NDArray[np.intp]]:
        whole, left = self.whole, np.delete(np.arange(self.whole.n_variables), list(removed))
        return vars(whole) | {
            "H": whole.H[left].take(left, 1),
            "F": whole.F[left],
            "A": whole.A.take(left, 1),
            "A_eq": whole.A_eq.take(left, 1),
            "variable_names": tuple(whole.variable_names[k] for k in left),
            "auxiliary": (),
        }, left


def _greatest(slopes: Array, lower: Array, upper: Array) -> Array:
    """Return each row's greatest value in a box, and a margin for rounding."""
    terms = slopes * np.where(slopes > 0, upper, np.where(slopes < 0, lower, 0))
    return np.asarray((terms + LOCATED * np.abs(terms)).sum(axis=1))
