"""The continuous problems that are left once some binary variables are fixed."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.kernel.rows import inequalities, product
from mpqp.partition import FREE
from mpqp.problem import Problem, relaxed
from mpqp.tolerances import LOCATED

Assignment: TypeAlias = NDArray[np.int8]


class Subproblems:
    """Substitutes assignments into a problem, and relaxes the binaries that they leave free."""

    def __init__(self, problem: Problem) -> None:
        self.whole = whole = relaxed(problem)
        self.binary, n = np.array(problem.binary), problem.n_variables
        rows = inequalities(whole)[0]
        equations = np.column_stack([-whole.A_eq, whole.B_eq, whole.b_eq])
        rows = np.vstack([rows, equations, -equations])
        single = np.count_nonzero(rows[:, :-1], axis=1) == 1
        slopes = rows[single, :n]
        ends = -rows[single, -1:] / np.where(slopes != 0, slopes, 1)
        self._lower = ends.max(axis=0, where=slopes > 0, initial=-np.inf)
        self._upper = ends.min(axis=0, where=slopes < 0, initial=np.inf)
        self._rows = rows[rows[:, self.binary].any(axis=1)]

    def implied(self, assignment: Assignment, box: Array) -> Assignment | None:
        """Fix the binaries to which some row leaves one value. Return None if one leaves none."""
        slopes, own = self._rows[:, :-1], self._rows[:, self.binary]
        lower, upper = np.append(self._lower, box[0]), np.append(self._upper, box[1])
        while True:
            lower[self.binary], upper[self.binary] = assignment == 1, assignment != 0
            terms = slopes * np.where(slopes > 0, upper, np.where(slopes < 0, lower, 0))
            slack = terms.sum(axis=1) + self._rows[:, -1]
            slack += LOCATED * (np.abs(terms).sum(axis=1) + np.abs(self._rows[:, -1]))
            if (slack < 0).any():
                return None
            forced = (np.abs(own) > slack[:, None]) & (assignment == FREE)
            if not forced.any():
                return assignment
            rows, columns = forced.nonzero()
            assignment = assignment.copy()
            assignment[columns] = own[rows, columns] > 0

    def fixed(self, assignment: Assignment, box: Array) -> tuple[Problem, Array]:
        """Return the problem within a box of θ, and the map from its (x, 1) to the whole x."""
        whole, known = self.whole, assignment != FREE
        lift = np.eye(whole.n_variables, whole.n_variables + 1)
        lift[self.binary[known]] = 0
        lift[self.binary[known], -1] = assignment[known]
        left = np.flatnonzero(lift.diagonal())
        lift = lift[:, np.append(left, -1)]
        minus = np.append(-lift[:, -1], 1)[:, None]

        def moved(matrix: Array, side: Array) -> Array:
            less = product(np.column_stack([matrix, side]), minus)[:, 0]
            return np.where(np.isfinite(side), less, side)

        # These arrays have been checked, and checking them again would outlast a small solve.
        part = object.__new__(Problem)
        vars(part).update(
            vars(whole),
            H=whole.H[left].take(left, 1),
            f=moved(-whole.H, whole.f)[left],
            F=whole.F[left],
            A=whole.A.take(left, 1),
            b=moved(whole.A, whole.b),
            A_eq=whole.A_eq.take(left, 1),
            b_eq=moved(whole.A_eq, whole.b_eq),
            theta_min=box[0],
            theta_max=box[1],
            auxiliary=(),
            variable_names=tuple(whole.variable_names[k] for k in left),
        )
        return part, lift
