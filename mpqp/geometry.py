"""Vertices and rays of regions, from cddlib.

In floating point, cddlib loses vertices where facets are nearly dependent, as they often are in
MPC, and which ones it loses depends on the coordinates. So it gets each polyhedron in coordinates
that spread the facets evenly, and in several rotations until these add nothing.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.region import Region
from mpqp.tolerances import ALIGNED, AT_INFINITY, INVISIBLE

_WHITENINGS = 3
_MOST_ROTATIONS = 30


def vertices(region: Region | tuple[ArrayLike, ArrayLike]) -> tuple[Array, Array]:
    """Return (points, rays), one in each row: the region is their convex hull plus their cone.

    A bounded region has no rays. A region that holds a whole line has two opposite rays for it, and
    points on its lowest faces in place of vertices. Vertices that nearly coincide are merged, and
    ArithmeticError says that rounding defeated cddlib.

    Args:
        region: A `Region`, or (G, g) for the set Gθ ≤ g, such as `LinearMPC.terminal_set`.
    """
    if isinstance(region, tuple) and len(region) == 2:
        G = checks.array("G", region[0], (None, None))
        g, units = checks.array("g", region[1], (len(G),)), _units(G)
        points, rays = generators(G @ units, g)
        return points @ units, _unit(rays @ units)
    if not isinstance(region, Region):
        raise InputError(f"region must be a Region, not {type(region).__name__}")
    A, center = region.A, region.center
    slack = region.b - A @ center
    # Facets through the centre come in pairs, and hold the region in a subspace.
    flat = slack <= ALIGNED * (np.abs(A) @ np.abs(center) + np.abs(region.b))
    units = _units(A)
    span = units @ _split(A[flat] @ units)[1]
    points, rays = generators(A[~flat] @ span, slack[~flat])
    return center + points @ span.T, _unit(rays @ span.T)


def generators(A: Array, b: Array) -> tuple[Array, Array]:
    """Return the points and rays of Ax ≤ b. An empty set has none."""
    cutting = A.any(axis=1)
    if (b[~cutting] < 0).any():
        return A[:0], A[:0]
    A, b = A[cutting], b[cutting]
    across, lines = _split(A)
    # In coordinates y along `across`, the set is the section t = 1 of a cone without lines.
    cone = np.column_stack([b, -A @ across])
    edges = _edges(np.vstack([cone, np.eye(1, cone.shape[1])]))
    t, x = edges[:, :1], edges[:, 1:] @ across.T
    is_point = t[:, 0] > 0
    rays = _unit(np.vstack([x[~is_point], lines.T, -lines.T]))
    return x[is_point] / t[is_point], rays if is_point.any() else rays[:0]


def _units(A: Array) -> Array:
    """Return the diagonal matrix that brings the largest entry of each column to one."""
    sizes = np.abs(A).max(axis=0, initial=0)
    return np.diag(1 / np.where(sizes > ALIGNED, sizes, 1))


def _split(rows: Array) -> tuple[Array, Array]:
    """Return bases, as columns, of the span of the rows and of their null space."""
    _, singular, directions = np.linalg.svd(_unit(rows))
    rank = int((singular > AT_INFINITY).sum())
    return directions[:rank].T, directions[rank:].T


def _unit(rows: Array) -> Array:
    unit: Array = rows / np.sqrt((rows * rows).sum(axis=1, keepdims=True))
    return unit


def _edges(rows: Array) -> Array:
    """Return the extreme rays of the cone rows · v ≥ 0, whose last row is v[0] ≥ 0."""
    size = rows.shape[1]
    axes = np.eye(size)
    for _ in range(_WHITENINGS):
        _, singular, directions = np.linalg.svd(_unit(rows @ axes), full_matrices=False)
        axes = axes @ directions.T / singular
    spread = _unit(rows @ axes)
    edges, unchanged = np.zeros((0, size)), -1
    for attempt in range(_MOST_ROTATIONS):
        found = _double_description(spread, _rotation(size, attempt))
        if found is None:
            continue
        new = found[(found @ edges.T).max(axis=1, initial=-1) < 1 - ALIGNED]
        edges, unchanged = np.vstack([edges, new]), 0 if len(new) else unchanged + 1
        # Losses grow with the dimension, and so does the number of runs that must agree.
        if unchanged >= size:
            break
    if unchanged < 0:
        raise ArithmeticError("the facets are too nearly dependent for cddlib to find the vertices")
    result: Array = edges @ axes.T
    result[edges @ spread[-1] < AT_INFINITY, 0] = 0
    return result


@cache
def _rotation(size: int, seed: int) -> Array:
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size))).Q


def _double_description(rows: Array, rotation: Array) -> Array | None:
    """Run cddlib once. Return unit rays that are in the cone, or None if it fails."""
    import cdd

    homogeneous = [[0.0, *row] for row in (rows @ rotation).tolist()]
    matrix = cdd.matrix_from_array(homogeneous, rep_type=cdd.RepType.INEQUALITY)
    try:
        found = cdd.copy_generators(cdd.polyhedron_from_matrix(matrix))
    except RuntimeError:
        return None
    table = np.reshape(found.array, (-1, len(rotation) + 1))
    # The first entry is one for the apex, and for a ray zero up to rounding.
    rays = _unit(table[table[:, 0] < 0.5, 1:] @ rotation.T)
    return rays if (rays @ rows.T > -INVISIBLE).all() else None
