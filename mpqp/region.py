"""One critical region with its affine laws."""

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.partition import Partition
from mpqp.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    """The polyhedron A θ ≤ b, on which x = gain θ + offset is optimal.

    The multipliers λ ≥ 0 of the inequalities and ν of the equalities satisfy
    Hx + f + Fθ + A'λ + A_eq'ν = 0, with the problem's A. Binary variables count as constants, so
    their entries of that equation need not hold.

    Attributes:
        index: The region's place in its solution.
    """

    index: int
    _problem: Problem
    _partition: Partition

    @property
    def active_set(self) -> NDArray[np.intp]:
        """The rows of the problem's A that are held as equalities, in rising order.

        Of rows that are active together and depend on each other, it has an independent choice.
        Rows that can never be slack, as in an equality written twice, are all in it.
        """
        return np.flatnonzero(self._partition.active[self.index])

    @property
    def gain(self) -> Array:
        """∂x/∂θ, of shape (variables, parameters)."""
        return self._partition.laws[self.index, :, :-1]

    @property
    def offset(self) -> Array:
        """The law's value at θ = 0."""
        return self._partition.laws[self.index, :, -1]

    @property
    def A(self) -> Array:
        """The outward unit normals of the facets. No row is redundant."""
        return self._halfspaces[:, :-1]

    @property
    def b(self) -> Array:
        """The facets' distances from the origin."""
        return self._halfspaces[:, -1]

    @property
    def center(self) -> Array:
        """A parameter well inside the region."""
        center: Array = self._partition.centers[self.index]
        return center

    @property
    def multiplier_gain(self) -> Array:
        """∂λ/∂θ, with one row for each row of the problem's A."""
        return self._multiplier_law[: self._problem.n_rows, :-1]

    @property
    def multiplier_offset(self) -> Array:
        """λ = multiplier_gain θ + multiplier_offset.

        Rows that can never be slack are equalities, so this affine λ may have either sign there.
        """
        return self._multiplier_law[: self._problem.n_rows, -1]

    @property
    def value_function(self) -> tuple[Array, Array, float]:
        """(Q, q, c) such that the optimal cost is ½ θ'Qθ + q'θ + c."""
        problem, K, k = self._problem, self.gain, self.offset
        Q = K.T @ (problem.H @ K + 2 * problem.F) + problem.theta_H
        q = K.T @ (problem.H @ k + problem.f) + problem.F.T @ k + problem.theta_f
        return (Q + Q.T) / 2, q, float(problem.cost(k, np.zeros(len(q))))

    def multipliers(self, theta: ArrayLike) -> tuple[Array, Array]:
        """Return (λ, ν) at a parameter in the region, with λ ≥ 0 in every row."""
        problem, active = self._problem, self.active_set
        point = np.append(checks.array("theta", theta, (problem.n_parameters,)), 1)
        both = self._multiplier_law @ point
        if (both[active] < 0).any():
            from scipy.optimize import nnls

            rows = np.vstack([problem.A[active], problem.A_eq, -problem.A_eq]) * self._continuous
            lengths = _lengths(rows)
            weights = nnls(rows.T / lengths, -self._gradient_law @ point)[0] / lengths
            both[active] = weights[: len(active)]
            both[problem.n_rows :] = np.subtract(*np.split(weights[len(active) :], 2))
        return both[: problem.n_rows], both[problem.n_rows :]

    @cached_property
    def _halfspaces(self) -> Array:
        first, last = self._partition.starts[self.index : self.index + 2]
        rows = self._partition.halfspaces[first:last]
        return rows / _lengths(rows[:, :-1])[:, None]

    @property
    def _gradient_law(self) -> Array:
        problem = self._problem
        law: Array = self._partition.laws[self.index]
        return problem.H @ law + np.column_stack([problem.F, problem.f])

    @property
    def _continuous(self) -> NDArray[np.bool_]:
        return ~np.isin(np.arange(self._problem.n_variables), self._problem.binary)

    @cached_property
    def _multiplier_law(self) -> Array:
        problem = self._problem
        held = np.append(self._partition.active[self.index], np.ones(len(problem.b_eq), bool))
        rows = np.vstack([problem.A, problem.A_eq])[held] * self._continuous
        lengths = _lengths(rows)
        law = np.zeros((len(held), problem.n_parameters + 1))
        law[held] = np.linalg.lstsq(rows.T / lengths, -self._gradient_law)[0] / lengths[:, None]
        return law

    def __eq__(self, other: object) -> bool:
        same_solution = isinstance(other, Region) and other._partition is self._partition
        return same_solution and getattr(other, "index", None) == self.index

    def __hash__(self) -> int:
        return self.index

    def __repr__(self) -> str:
        return f"<Region {self.index}: active rows {self.active_set.tolist()}>"


class MergedRegion(Region):
    """A region of a `MergedLaw`. It has `A`, `b`, `center`, `gain` and `offset`."""

    @property
    def active_set(self) -> NoReturn:
        raise not_merged("active sets")

    @property
    def value_function(self) -> NoReturn:
        raise not_merged("cost")

    def multipliers(self, theta: ArrayLike) -> NoReturn:
        raise not_merged("multipliers")

    @property
    def _multiplier_law(self) -> NoReturn:
        raise not_merged("multipliers")

    def __repr__(self) -> str:
        return f"<Region {self.index} of a merged law>"


def not_merged(wanted: str) -> InputError:
    """Return the error for what merging loses."""
    return InputError(f"a merged law has no {wanted}: use the solution that it was made from")


def _lengths(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    return np.where(lengths > 0, lengths, 1.0)
