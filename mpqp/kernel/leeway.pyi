import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array

def leeways(
    facets: Array, starts: NDArray[np.int64], centers: Array, extents: Array, rows: Array
) -> Array:
    """Return each polyhedron's leeway for each row, and the greatest |y| up to which it holds.

    That is at least the polyhedron's entry of `extents`.
    Polyhedron k has facets[starts[k]:starts[k + 1]] with unit normals, and rows[k] with any. All
    are C-ordered rows (a, c) for a'y + c ≥ 0. A row that cuts its polyhedron has negative leeway.
    """
