"""Linear algebra on rows (a, c) that stand for a'w + c ≥ 0 or a'w + c = 0."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.kernel.polyhedron import inner_ball
from mpqp.kernel.rows import normalise, product
from mpqp.tolerances import SPANNED, THIN, VANISHING, WIDE


class NoSolution(Exception):
    """No parameter has a solution. The argument is the status that says why."""


class Ball(NamedTuple):
    """A ball inside a polyhedron, or the rows that leave no room for one."""

    center: Array
    radius: float
    tight: NDArray[np.intp]
    rows: Array  # those that are not constant, with unit normals
    kept: NDArray[np.intp]  # their positions


def lengths(rows: Array) -> Array:
    """Return the Euclidean length of each row."""
    result: Array = np.sqrt(np.vecdot(rows, rows))
    return result


def find_ball(rows: Array, variables: int) -> Ball | None:
    """Look for a ball in a polyhedron. Return None if it is empty.

    The first `variables` entries of a row are cleared if they are negligible beside the others.
    """
    normalised = normalise(rows, variables)
    if normalised is None:
        return None
    rows, kept = normalised
    center, radius, tolerance, weights = inner_ball(rows)
    if radius > tolerance:
        return Ball(center, radius, kept[:0], rows, kept)
    if radius < -tolerance:
        return None
    if np.isnan(radius):
        raise NoSolution("numerical doubt")
    # The weighted slacks sum to the radius at every point, so each heavy row is always tight.
    return Ball(center, 0.0, kept[weights >= min(THIN / WIDE, weights.max())], rows, kept)


def eliminate(rows: Array, count: int) -> tuple[Array, Array, Array]:
    """Solve equations for their first `count` unknowns.

    Return (Z, P, rest): those unknowns are Zξ + Pr for any ξ, where r holds the other columns'
    unknowns and must satisfy rest @ r = 0. Z is orthonormal, and orthogonal to P.
    """
    sizes = lengths(rows[:, :count])
    sizes[sizes <= SPANNED * lengths(rows[:, count:-1])] = 0
    others = rows[sizes == 0, count:]
    rows = rows[sizes > 0] / sizes[sizes > 0, None]
    left, values, right = np.linalg.svd(rows[:, :count])
    rank = int((values > SPANNED).sum())
    left, right = _cleared(left), _cleared(right)
    combined = product(left.T, rows[:, count:])
    # A small weight in `left` has the rounding error of a large one. What that leaves of a
    # dependent row would pass for an equation in the other unknowns.
    terms = (left[:, rank:] != 0).T @ np.abs(rows[:, count:])
    combined[rank:][np.abs(combined[rank:]) <= VANISHING * terms] = 0
    particular = -product(right[:rank].T, combined[:rank] / values[:rank, None])
    return right[rank:].T, particular, np.vstack([combined[rank:], others])


def solve_equations(rows: Array) -> Array | None:
    """Return the matrix that maps (ξ, 1) to all solutions (w, 1), or None if there are none."""
    free, particular, rest = eliminate(rows, rows.shape[1] - 1)
    if (np.abs(rest) > THIN * (1 + np.abs(particular).max(initial=0))).any():
        return None
    return np.block([[free, particular], [np.zeros(free.shape[1]), 1]])


def _cleared(orthogonal: Array) -> Array:
    return np.where(np.abs(orthogonal) > 0.01 * VANISHING, orthogonal, 0.0)
