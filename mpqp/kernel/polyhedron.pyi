"""Each function takes C-ordered rows (a, c) with unit a, for the polyhedron a'y + c ≥ 0."""

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array

def inner_ball(rows: Array) -> tuple[Array, float, float, Array]:
    """Return the center and radius (about 1 at most), what counts as zero, and the multipliers."""

def needed_rows(rows: Array, point: Array) -> NDArray[np.bool_]:
    """Mark a minimal set of rows of a polyhedron, given a point well inside."""

def contains(outer: Array, inner: Array, point: Array) -> bool:
    """Tell whether `outer` is proved to contain `inner`, given a point well inside `inner`."""

def separating_row(rows: Array, others: Array, point: Array) -> Array | None:
    """Return a row that is proved to hold on `rows` and to cut off `others`, or else None.

    The search starts at the point.
    """

def extent(rows: Array, point: Array, first: int) -> Array:
    """Return the least and greatest values of y[first:], given a point inside."""

def facing_pairs(
    rows: Array,
    starts: NDArray[np.int64],
    owners: NDArray[np.int32],
    order: NDArray[np.intp],
    firsts: NDArray[np.intp],
    lasts: NDArray[np.intp],
    most_rows: int,
) -> bytes:
    """Return the int32 pairs of polyhedra whose facets overlap.

    Row i belongs to polyhedron owners[i], and is compared with the rows order[firsts[i]:lasts[i]].
    """
