"""A QP with the auxiliary variables that CVXPY adds, and their elimination."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.kernel.rows import product
from mpqp.problem import Problem


@dataclass(frozen=True)
class Program:
    """Minimise ½w'Cw subject to `equations` @ w = 0 and `rows` @ w ≥ 0, for w = (x, z, θ, 1).

    x holds the entries of the user's variables, and z those of CVXPY's.
    """

    cost: Array  # C
    equations: Array
    rows: Array
    auxiliary: NDArray[np.intp]  # the places of z in w
    binary: NDArray[np.bool_]  # over w

    @classmethod
    def of(
        cls, P: Array, q: Array, d: Array, equations: Array, rows: Array, x: Array, binary: Any
    ) -> Self:
        """Start from the cost ½z'Pz + z'qt + d't, where t = (θ, 1).

        The constraints are rows over (z, t), x are rows over z, and `binary` are indices into z.
        """
        (n, k), width = x.shape, len(P) + len(d)
        cost = np.zeros((n + width, n + width))
        cost[n : n + k, n:], cost[-1, n + k :] = np.hstack([(P + P.T) / 4, q]), d
        defined = np.hstack([-np.eye(n), x, np.zeros((n, len(d)))])
        equations, rows = (np.pad(block, ((0, 0), (n, 0))) for block in (equations, rows))
        flags = np.zeros(n + width, bool)
        flags[:n] = x[:, binary].any(axis=1)
        flags[[n + j for j in binary if not x[:, j].any()]] = True
        return cls(cost + cost.T, np.vstack([defined, equations]), rows, n + np.arange(k), flags)

    def reduced(self) -> "Program":
        """Return the same problem in x, with as few entries of z as is worth while."""
        width, n = len(self.cost), self.auxiliary[0]
        count, candidates = len(self.equations), self.auxiliary[~self.binary[self.auxiliary]]
        # Under the constraints, the identity turns into the map from the new w to the old.
        table = np.vstack([self.equations, self.rows, np.eye(width)])
        for column in candidates:
            using = np.flatnonzero(table[:, column])
            if len(pivots := using[using < count]):
                # A row that says which entry of x this is comes first.
                shares = np.abs(table[pivots, column]) / np.abs(table[pivots, :-1]).max(axis=1)
                pivot = pivots[0 if pivots[0] < n else shares.argmax()]
                table[using] = _without(column, table[using], table[pivot])
        equations, rows, change = np.split(table, [count, len(table) - width])
        cost = product(change.T, product(self.cost, change))
        rows = _projected(rows, [column for column in candidates if not cost[column].any()])
        kept = np.ones(width, bool)
        kept[candidates] = np.vstack([cost, rows])[:, candidates].any(axis=0)
        return Program(
            ((cost + cost.T) / 2)[np.ix_(kept, kept)],
            equations[equations.any(axis=1)][:, kept],
            rows[:, kept],
            n + np.arange(kept[self.auxiliary].sum()),
            self.binary[kept],
        )

    def problem(self, names: list[str], **others: Any) -> Problem:
        """Return it as a `Problem`, given the names of x and the arguments that describe θ."""
        x, theta = slice(n := len(names) + len(self.auxiliary)), slice(n, -1)
        cost, rows, equations = self.cost, self.rows, self.equations
        return Problem(
            H=cost[x, x], F=cost[x, theta], f=cost[x, -1],
            theta_H=cost[theta, theta], theta_f=cost[theta, -1], constant=cost[-1, -1] / 2,
            A=0 - rows[:, x], B=rows[:, theta], b=rows[:, -1],
            A_eq=0 - equations[:, x], B_eq=equations[:, theta], b_eq=equations[:, -1],
            variable_names=names + [f"auxiliary[{k}]" for k in range(len(self.auxiliary))],
            binary=np.flatnonzero(self.binary), auxiliary=self.auxiliary, **others,
        )  # fmt: skip


def _without(column: int, rows: Array, pivot: Array) -> Array:
    """Add to each row the multiple of `pivot` that clears its entry in `column`."""
    weights = np.column_stack([np.eye(len(rows)), -rows[:, column] / pivot[column]])
    result: Array = product(weights, np.vstack([rows, pivot]))
    return result


def _projected(rows: Array, columns: list[int]) -> Array:
    """Eliminate variables that have no cost, such as t in −t ≤ u ≤ t ≤ 1, by Fourier's method.

    Each one that stays splits regions where its value has a kink. But it stays if it would leave
    more rows, since many rows that meet in a vertex split more regions.
    """
    while columns:
        above, below = (rows[:, columns] > 0).sum(axis=0), (rows[:, columns] < 0).sum(axis=0)
        added = above * below - above - below
        if added.min() > 0:
            break
        column = columns.pop(added.argmin())
        signs = np.sign(rows[:, column])
        pairs = [_without(column, rows[signs > 0], row) for row in rows[signs < 0]]
        rows = np.vstack([rows[signs == 0], *pairs])
    return rows
