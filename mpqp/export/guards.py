"""Where each region's law may be used in a given precision, so that x is sure to meet the rows.

The exported code cannot check x against the rows, as it may compute only a part of x. Instead,
linear programs find how far θ may stray from each region before the region's law breaks a row, and
the code takes a region only if θ is that close for certain, with rounding counted against it.
"""

from typing import NamedTuple

import numpy as np

from mpqp.base.checks import Array
from mpqp.export.code import Precision
from mpqp.export.query import Request
from mpqp.kernel.leeway import leeways
from mpqp.kernel.polyhedron import extent
from mpqp.location import accuracy, search
from mpqp.location.accuracy import Limits
from mpqp.partition import Partition
from mpqp.solution import Solution
from mpqp.tolerances import (
    FARTHEST_MEANT,
    THIN,
    VANISHING,
)

# The shares of the accuracy for a θ beyond its region, for clipping x to its bounds, for rounding
# in the law, and for shifting θ. They add up to one.
_BEYOND, _CLIPPING, _ROUNDING, SHIFTING = 0.4, 0.1, 0.3, 0.2
# The share of a slack variable's value that counts toward the range of its rows.
_SOFT_RANGE = 0.5
# Compensated sums leave this share of the rounding error: 2⁻²⁴ for each term of the sum of errors.
COMPENSATED = 2.0**-19
# Facets hold a row loosely if they leave less than this share of the leeway that it has itself.
_LOOSE = 0.1


class Guards(NamedTuple):
    """The conditions under which the exported code uses a region.

    `Request.error_rate` bounds the rounding error of any facet's value, and COMPENSATED times that
    does with compensated sums. Region r is used if that error is at most reach[r], and no facet is
    violated by more than leeway[r], the error included. In `partition`, a region has as further
    facets the rows that its own do not hold precisely enough.
    """

    partition: Partition
    leeway: Array
    reach: Array
    compensated: bool  # whether single precision needs compensated sums


def guards(request: Request, compensate: bool | None) -> Guards:
    """Return the guards. Unless `compensate` says, sums are compensated if that spares shifts."""
    solution, limits, precision = request.solution, request.limits, request.precision
    partition, frame, problem = solution.partition, solution.frame, solution.problem
    n, p, roundoff = problem.n_variables, problem.n_parameters, precision.spacing / 2
    origin, error_rate, least = request.origin, request.error_rate, request.least_rounding
    rounding = precision.rounding(p)
    edge = least + error_rate @ np.maximum(problem.theta_max - origin, origin - problem.theta_min)

    x = np.einsum("rij,rj->ri", partition.laws[..., :p], partition.centers) + partition.laws[..., p]
    constants = np.abs(partition.laws[..., :p] @ origin + partition.laws[..., p])
    rates = (np.abs(partition.laws[..., :p]) / error_rate).max(axis=2)
    general = np.abs(limits.rows[limits.general, :n])
    # x itself is rounded too. Where it is far beyond its range, that of its rows grows with it.
    stored = roundoff * np.minimum(np.abs(x), np.abs(limits.origin) + limits.ranges)
    # A binary is exact, however large the big-M beside it.
    stored[:, list(problem.binary)] = constants[:, list(problem.binary)] = 0

    def reach(rows: Array, share: float) -> Array:
        room = _ROUNDING * precision.accuracy - (share * rounding * constants + stored) @ rows.T
        growth = np.maximum(rounding * rates @ rows.T, 1e-200)
        result: Array = (room / growth).min(axis=1, initial=np.inf)
        return result

    (leeway, radius), extents = np.full((2, len(x)), np.inf), _extents(solution)
    if len(general) or problem.binary:
        partition, leeway, radius = _leeway(solution, limits, precision, extents)
    central = least + np.abs(partition.centers - origin) @ error_rate
    # Gaps between regions come with thin regions, which have less leeway than this.
    gap = THIN * (1 + accuracy.distances(frame, partition.centers))
    needed = bool(
        (leeway < 2 * edge + gap).any()
        or (reach(general, 1) < edge).any()
        or (reach(np.diag(1 / limits.ranges), 1) < central).any()
    )
    compensated = precision.real is np.float32 and (needed if compensate is None else compensate)
    share = COMPENSATED if compensated else 1
    reaches = reach(general, share)
    # That bound lets every parameter be far out at once. A region's own extent often says better.
    spans = extents @ np.abs(frame.lift[:-1, :-1]).T + np.abs(frame.origin - origin)
    terms = np.vecdot(np.abs(partition.laws[..., :p]), spans[:, None]) + constants
    errors = (share * rounding * terms + stored) @ general.T
    reaches[(errors <= _ROUNDING * precision.accuracy).all(axis=1)] = np.inf
    reaches = np.minimum(reaches, share * rounding * (np.minimum(radius, 1e200) - 1))
    return Guards(partition, leeway, reaches, compensated)


def _extents(solution: Solution) -> Array:
    """Return how far out each region reaches along each axis of the frame, with a margin."""
    facets, starts, _ = search.in_frame(solution.partition, solution.frame)
    boxes = [
        extent(facets[first:last], center, 0)
        for first, last, center in zip(starts[:-1], starts[1:], _centers(solution), strict=True)
    ]
    result: Array = 1.5 * np.abs(boxes).max(axis=1).clip(0, 1e99) + 1
    return result


def _centers(solution: Solution) -> Array:
    projection = solution.frame.projection[:-1]
    return solution.partition.centers @ projection[:, :-1].T + projection[:, -1]


def _leeway(
    solution: Solution, limits: Limits, precision: Precision, extents: Array
) -> tuple[Partition, Array, Array]:
    """Return the regions, by how much θ may be outside each, and how far out that holds."""
    partition, frame, n = solution.partition, solution.frame, len(limits.ranges)
    general = limits.rows[limits.general]
    # The range of a soft row grows with its slack variable, which has a bound on one side only.
    side = np.isfinite(limits.lower).astype(float) - np.isfinite(limits.upper)
    growth = _SOFT_RANGE * precision.accuracy * _BEYOND * np.abs(general[:, :n]) * side
    general[:, :n] += growth
    general[:, -1] -= growth @ np.where(side > 0, limits.lower, np.where(side, limits.upper, 0))
    # Clipping a variable moves each row that holds it.
    totals = np.abs(general[:, :n]) @ limits.ranges
    leverage = np.where(general[:, :n] != 0, totals[:, None], 1).max(axis=0, initial=1)
    simple = limits.rows[limits.simple]
    simple /= (np.abs(simple[:, :n]) @ (_CLIPPING * limits.ranges / leverage))[:, None]
    rows = np.vstack([general / _BEYOND, simple]) / precision.accuracy
    rows[:, -1] += 1

    facets, starts, _ = search.in_frame(partition, frame)
    centers, sizes = _centers(solution), extents.max(axis=1, initial=0)
    covered = np.minimum(sizes, 10 * FARTHEST_MEANT + 10 * np.abs(centers).max(axis=1, initial=0))
    # Across a facet that frees a row, no row breaks. There it is x that must not drift.
    gains = (np.abs(partition.laws[..., :-1]) @ frame.scale / limits.ranges).max(axis=1)
    result = np.array([precision.accuracy / np.maximum(gains, 1e-100), np.full(len(gains), np.inf)])
    # The rounding error of a facet's value at the far end of each region, at best.
    rounding = precision.rounding(centers.shape[1]) * covered
    rounding *= COMPENSATED if precision.real is np.float32 else 1
    owners, further = [], []
    for run in accuracy.in_runs(len(solution), rows):
        slacks = (rows[:, :n] @ partition.laws[run] + rows[:, n:]) @ frame.lift
        terms = (np.abs(rows[:, :n]) @ np.abs(partition.laws[run]) + np.abs(rows[:, n:]))[..., :-1]
        # A row that the law holds constant has only rounding errors for a slope.
        steady = np.abs(slacks[..., :-1]).sum(axis=2) <= VANISHING * terms @ frame.scale
        slacks[steady, -1] += np.vecdot(slacks[..., :-1], centers[run, None])[steady]
        slacks[steady, :-1] = 0
        found = leeways(
            facets, starts[run.start : run.stop + 1], centers[run], covered[run], slacks
        )
        # A row that cuts its region, or may do so far out, becomes a facet. That lies halfway to
        # where the row is missed by too much.
        # So does one that nearly parallel facets hold too loosely for the precision.
        lengths = np.linalg.norm(slacks[..., :-1], axis=2)
        loose = found[0] < np.minimum(4 * rounding[run, None], _LOOSE / np.maximum(lengths, 1e-100))
        cutting = ~steady & ((found[0] < -THIN / 10) | loose)
        lengths = lengths[cutting]
        found[0][cutting], found[1][cutting] = 0.5 / lengths, np.inf
        result[:, run] = np.minimum(result[:, run], found.min(axis=2))
        owners.append(run.start + cutting.nonzero()[0])
        further.append((slacks[cutting] - 0.5 * np.eye(slacks.shape[2])[-1]) / lengths[:, None])
    added, ends = np.concatenate(owners), partition.starts[1:] - accuracy.confining_rows(frame)
    halfspaces = np.vstack(further) @ frame.projection * np.append(-np.ones(len(frame.scale)), 1)
    partition = partition._replace(
        halfspaces=np.insert(partition.halfspaces, ends[added], halfspaces, axis=0),
        starts=partition.starts + added.searchsorted(np.arange(len(partition.starts))),
    )
    return partition, result[0], np.where(result[1] < sizes, result[1], np.inf)
