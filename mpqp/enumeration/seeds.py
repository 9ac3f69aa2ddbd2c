"""Point solves that start the walk, and that look behind the facets where it found nothing."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.enumeration.affine import find_ball
from mpqp.enumeration.standard_form import StandardForm
from mpqp.enumeration.walk import Walk
from mpqp.kernel.candidates import optimal_active_set
from mpqp.kernel.explore import Explorer
from mpqp.kernel.locate import Locator
from mpqp.partition import Partition, SearchTree
from mpqp.tolerances import LOCATED, THIN, WIDE

# Values for the kernel's infinitesimals (ε, δ). They only guess active sets, which it then judges.
_PERTURBATIONS = [
    (1e-4, 1e-5), (1e-6, 1e-3), (1e-2, 1e-4), (1e-3, 1e-7), (1e-8, 1e-2), (1e-5, 1e-9), (0, 1e-6),
]  # fmt: skip
_STARTS = 12
# Up to here a scan of all regions for a point costs less than solving the problem there.
_FEW_REGIONS = 10_000


def first_guesses(form: StandardForm) -> Iterator[bytes]:
    """Yield active sets that should be optimal somewhere, the likeliest first."""
    p = len(form.inside)
    for start in range(1, _STARTS + 1):
        # The center itself is often special, as the origin is in a symmetric problem.
        offset = [form.radius * math.sin(start * 7.3 * k**1.5) / (p + 1) for k in range(1, p + 1)]
        yield from guesses(form, form.inside + offset)
    # Where the point solver has no digits left at the center, the empty set may still be a region.
    yield bytes(8 * (len(form.rows) // 64 + 1))


def guesses(
    form: StandardForm, y: Array, perturbations: Sequence[tuple[float, float]] = _PERTURBATIONS
) -> Iterator[bytes]:
    """Yield the optimal active sets at y of slightly perturbed problems."""
    for epsilon, delta in perturbations:
        if (key := optimal_active_set(form, y, epsilon, delta)) is not None:
            yield key


def gaps(walk: Walk) -> list[tuple[Array, Array]]:
    """Return (facet's center, step) where a step past a dead end finds a solution but no region."""
    dead_ends = walk.dead_ends()
    if not dead_ends:
        return []
    form, explorer = walk.form, Explorer(walk.form)
    probes = [
        (np.array(center), side * WIDE * (1 + np.abs(center).max()) * np.array(normal))
        for places in dead_ends
        for center, normal in explorer.exits(*(walk.queue.between(k, k + 1) for k in places))
        for side in (-3, 3)
    ]
    if not probes:
        return []
    points, partition = np.sum(probes, axis=1), walk.partition()
    thetas = points @ form.lift[:-1, :-1].T + form.lift[:-1, -1]
    unplaced = np.arange(len(probes))
    if walk.regions > _FEW_REGIONS:
        unplaced = unplaced[~_settled(walk, partition, points, thetas)]
    scan = SearchTree.single_leaf(walk.regions, thetas.shape[1])
    found = Locator(partition, scan, form.frame).indices(thetas[unplaced])
    return [probes[k] for k in unplaced[found < 0] if _solvable(form, points[k])]


def reach_inward(form: StandardForm, gaps: list[tuple[Array, Array]]) -> bool:
    """Whether some gap is more than a strip of five steps along the feasible set's edge."""
    return any(_solvable(form, center + 5 * step) for center, step in gaps)


def _settled(walk: Walk, partition: Partition, points: Array, thetas: Array) -> NDArray[np.bool_]:
    """Say which points have no solution, or lie in a region that the point solver names."""
    form, places = walk.form, walk.region_places()

    def holds(key: bytes, theta: Array) -> bool:
        place = walk.queue.place(key)
        region = places.searchsorted(place)
        if region == len(places) or places[region] != place:
            return False
        rows = partition.halfspaces[partition.starts[region] : partition.starts[region + 1]]
        return bool((rows[:, :-1] @ theta - rows[:, -1] <= LOCATED).all())

    settled = [
        not _solvable(form, y)
        or any(holds(key, theta) for key in guesses(form, y, _PERTURBATIONS[::-1]))
        for y, theta in zip(points, thetas, strict=True)
    ]
    return np.array(settled)


def _solvable(form: StandardForm, y: Array) -> bool:
    point, margin = np.append(y, 1), THIN * (1 + np.abs(y).max())
    if (form.domain @ point < margin).any():
        return False
    # The point solver lets small violations pass where rows are nearly dependent; the LP does not.
    variables, limits = np.split(form.joint, [len(form.cost)], axis=1)
    ball = find_ball(np.column_stack([variables, limits @ point]), 0)
    if ball is None or len(ball.tight):
        return False
    rows, pull = np.split(form.balance, [-len(point)], axis=1)
    if not pull.any():
        return True
    from scipy.optimize import nnls

    residual = nnls(rows, -pull @ point)[1] if rows.size else np.linalg.norm(pull @ point)
    return bool(residual <= margin)
