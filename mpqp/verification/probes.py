"""Chooses the parameters at which a law is checked, most of them where faults hide."""

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.tolerances import ALIGNED, THIN
from mpqp.verification.checked import Checked
from mpqp.verification.point_solver import PointSolver, Sizes

# A parameter without bounds is sampled up to this many sizes beyond the regions' centers.
_WIDE = 30
# Beyond this many sizes, θ has too few digits for the accuracy that a law promises.
_FARTHEST = 1e7
# Probes lie on a boundary, or beside it by a share of θ's size between these powers of ten.
_BESIDE = -11, -4
_BISECTIONS = 50


def probes(
    solution: Checked, solver: PointSolver, sizes: Sizes, count: int, random: np.random.Generator
) -> Array:
    """Return equal shares of six kinds of parameters, or of three if there are no regions.

    They lie in the box, in the feasible set (which may be a speck in the box), beside its corners,
    beside facets, beside vertices of regions, and on both sides of where the answers end.
    """
    problem, p = solution.problem, solution.problem.n_parameters
    each = -(-count // (6 if len(solution) else 3))
    reach = _WIDE * sizes.theta + np.abs(solution.partition.centers - sizes.middle).max(
        0, initial=0
    )
    ends = np.array([problem.theta_min, problem.theta_max])
    lower, upper = np.where(np.isfinite(ends), ends, sizes.middle + [[-3], [3]] * reach)
    lower, upper = np.clip(
        [lower, upper], *(sizes.middle + np.outer([-1, 1], _FARTHEST * sizes.theta))
    )
    box = random.uniform(lower, upper, (each, p))
    # In a box that is far wider than the law's features, uniform points would all miss those.
    shrink = np.minimum(1, 2 * sizes.theta / (upper - lower + sizes.theta)) ** random.random(
        (each, 1)
    )
    box[::2] = (sizes.middle + shrink * (box - sizes.middle))[::2]
    kinds = [box]
    found = [solver.extreme(d, lower, upper) for d in random.normal(size=(8 + 4 * p, p))]
    if corners := [corner for corner in found if corner is not None]:
        kinds.append(random.dirichlet(np.full(len(corners), 2 / len(corners)), each) @ corners)
        kinds.append(_beside(random.choice(corners, each), sizes.middle, sizes, random))
    if len(solution):
        regions = random.integers(len(solution), size=each)
        centers = solution.partition.centers[regions]
        for facets in (1, p):
            points = [on_boundary(solution, k, facets, sizes.theta, random) for k in regions]
            kinds.append(_beside(np.array(points), centers, sizes, random))
        kinds.append(_last_answers(solution, centers, 4 * (box - sizes.middle), random))
    # The kinds take turns, so that any number of samples has some of each.
    thetas: Array = np.resize(np.stack(kinds, axis=1), (count, p))
    distances = np.abs((thetas - sizes.middle) / sizes.theta).max(axis=1, keepdims=True)
    return np.where(distances > 2 * _FARTHEST, sizes.middle, thetas)


def _beside(points: Array, inner: Array, sizes: Sizes, random: np.random.Generator) -> Array:
    """Move most points a little toward or away from the inner ones."""
    ways = points - inner
    lengths = np.abs(ways / sizes.theta).max(axis=1, keepdims=True)
    offsets = random.choice([-1, 0, 1, 1], lengths.shape) * 10 ** random.uniform(
        *_BESIDE, lengths.shape
    )
    result: Array = points + offsets * ways / np.clip(lengths, THIN, 1)
    return result


def on_boundary(
    solution: Checked, region: int, facets: int, unit: Array, random: np.random.Generator
) -> Array:
    """Walk from a region's center in random directions, staying on each facet that is met."""
    partition = solution.partition
    rows = partition.halfspaces[partition.starts[region] : partition.starts[region + 1]]
    point, held = partition.centers[region], _confining(rows, partition.centers[region])
    normals = rows[:, :-1] * unit
    for _ in range(facets):
        ray = random.normal(size=len(unit))
        ray -= np.linalg.lstsq(normals[held], normals[held] @ ray)[0]
        rates = normals @ ray
        ahead = np.flatnonzero(~held & (rates > THIN * np.linalg.norm(normals, axis=1)))
        if len(ahead):
            steps = (rows[ahead, -1] - rows[ahead, :-1] @ point) / rates[ahead]
            point, held[ahead[steps.argmin()]] = point + steps.min() * ray * unit, True
    result: Array = point
    return result


def _last_answers(
    solution: Checked, inside: Array, ways: Array, random: np.random.Generator
) -> Array:
    """Bisect between points that have an answer and others, and return either end."""
    outside = inside + ways
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        answered = solution.indices(middle)[:, None] >= 0
        inside, outside = np.where(answered, middle, inside), np.where(answered, outside, middle)
    return np.where(random.random((len(ways), 1)) < 0.5, inside, outside)


def _confining(rows: Array, center: Array) -> NDArray[np.bool_]:
    """Mark the half-spaces through a region's center, which hold it in a subspace."""
    room = rows[:, -1] - rows[:, :-1] @ center
    result: NDArray[np.bool_] = room <= ALIGNED * (np.abs(rows) @ np.append(np.abs(center), 1))
    return result


def regions_holding(solution: Checked, thetas: Array, margins: Array) -> Array:
    """Return how many regions hold each θ, together with the box of the given margins around it.

    With binary variables, it is the largest count of any assignment.
    """
    partition, most = solution.partition, np.zeros(len(thetas))
    assignments = partition.laws[:, list(solution.problem.binary), -1]
    for assignment in np.unique(assignments, axis=0):
        counts = np.zeros(len(thetas))
        for r in np.flatnonzero((assignments == assignment).all(axis=1)):
            rows = partition.halfspaces[partition.starts[r] : partition.starts[r + 1]]
            room, needed = rows[:, -1:] - rows[:, :-1] @ thetas.T, np.abs(rows[:, :-1]) @ margins.T
            confining = _confining(rows, partition.centers[r])[:, None]
            counts += (room > np.where(confining, -needed, needed)).all(axis=0)
        most = np.maximum(most, counts)
    return most
