"""The typical sizes of x and θ, against which errors are measured."""

from math import log10

import numpy as np

from mpqp.base.checks import Array
from mpqp.problem import Problem
from mpqp.tolerances import THIN
from mpqp.verification.checked import Checked
from mpqp.verification.point_solver import Sizes, constraints, translated

# So many regions show the sizes well enough, and the rest may be on disk.
_SAMPLED = 1000
# Sizes within this factor of each other are alike.
_WIDE = 30
# A size is the greatest value seen, but at most this many times the upper quartile.
_PEAK = 5


def typical_sizes(solution: Checked) -> Sizes:
    """Read the sizes off the law's values, and off the problem where those are near zero."""
    partition, n = solution.partition, solution.problem.n_variables
    step = len(solution) // _SAMPLED + 1
    centers, laws = partition.centers[::step], partition.laws[::step]
    x = np.einsum("rij,rj->ri", laws[..., :-1], centers) + laws[..., -1]
    lower, upper = _box(solution.problem)
    origin = np.minimum(np.maximum(lower, 0), upper)
    points = np.hstack([x, centers]) if len(centers) else origin[None]
    # Values that crowd far from zero, such as pressures in Pa, are measured from their midst.
    middle = np.median(points, axis=0)
    spread = np.quantile(np.abs(points - middle), 0.75, axis=0)
    crowded = (spread > THIN * np.abs(middle)) & (np.abs(middle - origin) > _WIDE * spread)
    origin = np.where(crowded, middle, origin)
    problem = translated(solution.problem, origin)
    seen, widths = np.quantile(np.abs(points - origin), 0.75, axis=0), upper - lower
    seen = np.minimum(np.abs(points - origin).max(axis=0), _PEAK * seen)
    seen = np.where(widths < _WIDE**2 * seen, np.maximum(seen, widths / 2), seen)
    # A variable that hardly moves, such as a late move, is judged by what it would cost.
    curvature = problem.H.diagonal()
    if (curvature > 0).any():
        cost = np.quantile((curvature * seen[:n] ** 2)[curvature > 0], 0.9)
        worth = np.sqrt(cost / np.where(curvature > 0, curvature, np.inf))
        seen[:n] = np.maximum(
            seen[:n], np.where(seen[:n] < worth / _WIDE, np.minimum(worth, widths[:n] / 2), 0)
        )
    gradient = np.column_stack([problem.H, problem.F, problem.f])
    terms, seen = np.abs(np.vstack([constraints(problem), gradient])), np.append(seen, 1)
    # An entry that stays near zero gets the size at which it would rival a row's other terms.
    for k in range(len(seen) - 1):
        rival = _rival(np.delete(terms, k, 1) @ np.delete(seen, k), terms[:, k]) or seen[k] or 1
        seen[k] = seen[k] if seen[k] > rival / _WIDE**2 else rival
    # Nor may a wrong law excuse its errors by being huge.
    for k in range(n):
        rival = _rival(terms[:, n:] @ seen[n:], terms[:, k])
        seen[k] = rival if _is_artefact(seen[k], rival) else seen[k]
    seen = seen[:-1]
    distances = np.abs((points - middle) / seen)[:, n:].max(axis=1)
    inner = points[distances <= np.median(distances), n:].mean(axis=0)
    return Sizes(seen[:n], seen[n:], origin, inner)


def _rival(others: Array, own: Array) -> float:
    """Return the least size at which an entry's term matches the others of a row, or 0."""
    shared = (others > 0) & (own > 0)
    sizes = np.sort(others[shared] / own[shared])
    plainest = min(sizes, key=lambda size: abs(log10(size)), default=0)
    return float(next((size for size in sizes if not _is_artefact(size, plainest)), 0))


def _is_artefact(size: float, other: float) -> bool:
    """Sizes as far apart as rounding cannot both be real, and the one further from 1 is not."""
    if not size or not other:
        return False
    return bool(abs(log10(size / other)) > 11 and abs(log10(size)) > abs(log10(other)))


def _box(problem: Problem) -> tuple[Array, Array]:
    """Return the bounds on (x, θ) that rows with a single entry state."""
    simple = (np.count_nonzero(problem.A, axis=1) == 1) & ~problem.B.any(axis=1)
    A = problem.A[simple]
    ends = problem.b[simple, None] / np.where(A != 0, A, 1)
    lower, upper = (
        ends.max(0, where=A < 0, initial=-np.inf),
        ends.min(0, where=A > 0, initial=np.inf),
    )
    return np.append(lower, problem.theta_min), np.append(upper, problem.theta_max)
