"""A row (a, c) stands for a'w + c ≥ 0. Arrays are C-ordered, except where it says otherwise."""

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.problem import Problem

def product(left: Array, right: Array, noise: float = ...) -> Array:
    """Multiply two matrices of any order, and clear the entries that are only rounding.

    Those are below the share `noise` of the terms that they were summed from, by default VANISHING.
    """

def exact_product(rows: Array, point: Array) -> Array:
    """Return rows @ point for C-ordered arrays, as if summed in twice the precision."""

def inequalities(problem: Problem) -> tuple[Array, NDArray[np.intp]]:
    """Return the finite inequalities as rows over (x, θ, 1), and their numbers.

    The rows of A come first, then those of theta_A, theta_min and theta_max.
    """

def bands(rows: Array, variables: int) -> tuple[Array, Array] | None:
    """Find the pairs of rows that bound one quantity from both sides, softly or not.

    Return each such quantity as a row that runs from 0 to 1 across its band, and each row's band
    width, which is infinite without a twin. None says that only single entries have bands.
    """

def normalise(rows: Array, variables: int) -> tuple[Array, NDArray[np.intp]] | None:
    """Return the rows that are not constant with unit normals, and their positions.

    A row loses its first `variables` entries if they are negligible beside the others. None says
    that a constant row is violated.
    """

def scaling(origin: Array, unit: Array) -> tuple[Array, Array]:
    """Return the matrix that maps (v, 1) to (origin + unit·v, 1), and its inverse."""

def separate(
    rows: Array, numbers: NDArray[np.intp], variables: int
) -> tuple[Array, Array, Array, NDArray[np.intp], float]:
    """Return a standard form's `A`, `bounds`, `domain` and `rows`, and the unit chosen for z."""
