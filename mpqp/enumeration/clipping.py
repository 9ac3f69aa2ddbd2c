"""Cuts overlapping regions back where a plane divides the cheaper from the dearer.

That is so between regions whose costs have the same curvature: in every LP, and in MPC whose inputs
are all on or off. A lookup then has a few regions to compare instead of hundreds.
"""

import time

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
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
    facets, lift = np.split(rows, starts[1:-1]), frame.lift
    centers = (partition.centers - frame.origin) / frame.scale
    finite = np.isfinite(problem.b)
    slacks = (
        np.column_stack([problem.B, problem.b])[finite] - problem.A[finite] @ partition.laws
    ) @ lift
    slacks[partition.active[:, finite]] = 0
    sizes, boxes = np.abs(forms[:, :p]).max(axis=(1, 2)), boxes.clip(-BOUNDLESS)
    for r in np.flatnonzero(flat == 0):
        if time.monotonic() >= deadline:
            break
        near = np.flatnonzero((boxes + np.roll(boxes[r], p) < 0).all(axis=1) & (flat == 0))
        excess, size = forms[near] - forms[r], np.maximum(sizes[near], sizes[r])
        slopes = 2 * np.linalg.norm(excess[:, p, :p], axis=1)
        plane = np.abs(excess[:, :p, :p]).max(axis=(1, 2)) <= NOISE * size
        usable = np.flatnonzero(plane & (slopes > ACCURATE * (size + abs(forms[r, p, p]))))
        distances = np.abs(centers[near[usable]] - centers[r]).sum(axis=1)
        usable = usable[distances.argsort()[:_NEAREST]]
        normals, least = slacks[near[usable], :, :p], slacks[near[usable], :, p]
        least += normals.clip(0) @ (boxes[r, :p] + THIN) - normals.clip(max=0) @ (
            boxes[r, p:] + THIN
        )
        usable = usable[(least >= 0).all(axis=1)]
        if len(usable):
            cuts = excess[usable, p] * np.append(np.full(p, 2), 1) / slopes[usable, None]
            both = np.vstack([facets[r], cuts])
            center, radius, tolerance, _ = inner_ball(both)
            if radius * THIN > WIDE * tolerance:
                facets[r], centers[r] = both[needed_rows(both, center)], center
    return partition._replace(
        centers=frame.origin + frame.scale * centers,
        starts=np.cumsum([0, *map(len, facets)], dtype=np.int64),
        halfspaces=from_frame(np.concatenate(facets), frame),
    )
