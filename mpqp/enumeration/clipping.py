"""Cuts overlapping regions back where a plane divides the cheaper from the dearer.

That is so between regions whose costs have the same curvature: in every LP, and in MPC whose inputs
are all on or off. A lookup then has a few regions to compare instead of hundreds.
"""

import time

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.enumeration.affine import lengths
from mpqp.kernel.polyhedron import inner_ball, needed_rows
from mpqp.location.costs import cost_forms
from mpqp.location.search import from_frame, in_frame
from mpqp.partition import Frame, Partition
from mpqp.problem import Problem
from mpqp.tolerances import ACCURATE, BOUNDLESS, NOISE, THIN, WIDE

# A region is cut by at most so many others, those whose centers are nearest.
_NEAREST = 200


def clipped(
    problem: Problem,
    partition: Partition,
    frame: Frame,
    boxes: Array,
    flat: NDArray[np.int64],
    deadline: float,
) -> Partition:
    """Return the regions less the half-spaces in which another's law is feasible and cheaper.

    `boxes` has each region's least y and least −y. Flat regions take no part, and those that
    are left at the deadline stay whole.
    """
    p, forms = problem.n_parameters, cost_forms(problem, partition, frame)
    rows, starts, _ = in_frame(partition, frame)
    facets, slacks = np.split(rows, starts[1:-1]), _slacks(problem, partition, frame)
    centers = (partition.centers - frame.origin) / frame.scale
    sizes, boxes = np.abs(forms[:, :p]).max(axis=(1, 2)), boxes.clip(-BOUNDLESS)
    for r in np.flatnonzero(flat == 0):
        if time.monotonic() >= deadline:
            break
        rivals = np.flatnonzero((boxes + np.roll(boxes[r], p) < 0).all(axis=1) & (flat == 0))
        excess, size = forms[rivals] - forms[r], np.maximum(sizes[rivals], sizes[r])
        same_curvature = np.abs(excess[:, :p, :p]).max(axis=(1, 2)) <= NOISE * size
        slopes = 2 * np.linalg.norm(excess[:, p, :p], axis=1)
        rivals = rivals[same_curvature & (slopes > ACCURATE * (size + abs(forms[r, p, p])))]
        rivals = rivals[np.abs(centers[rivals] - centers[r]).sum(axis=1).argsort()[:_NEAREST]]
        rivals = rivals[_hold_in_box(slacks[rivals], boxes[r] + THIN)]
        if len(rivals):
            cuts = (forms[rivals, p] - forms[r, p]) * np.append(np.full(p, 2), 1)
            both = np.vstack([facets[r], cuts / lengths(cuts[:, :p])[:, None]])
            center, radius, tolerance, _ = inner_ball(both)
            if radius * THIN > WIDE * tolerance:
                facets[r], centers[r] = both[needed_rows(both, center)], center
    return partition._replace(
        centers=frame.origin + frame.scale * centers,
        starts=np.cumsum([0, *map(len, facets)], dtype=np.int64),
        halfspaces=from_frame(np.concatenate(facets), frame),
    )


def _slacks(problem: Problem, partition: Partition, frame: Frame) -> Array:
    """Return what each region's law leaves of each of the problem's rows, as rows over (y, 1)."""
    finite = np.isfinite(problem.b)
    sides = np.column_stack([problem.B, problem.b])[finite]
    slacks = (sides - problem.A[finite] @ partition.laws) @ frame.lift
    slacks[partition.active[:, finite]] = 0
    return np.asarray(slacks)


def _hold_in_box(slacks: Array, box: Array) -> NDArray[np.bool_]:
    """Mark the laws that meet all rows throughout a box, which is its least y and least −y."""
    slopes, (lower, minus_upper) = slacks[..., :-1], box.reshape(2, -1)
    least = slacks[..., -1] + slopes.clip(0) @ lower - slopes.clip(max=0) @ minus_upper
    return np.asarray((least >= 0).all(axis=1))
