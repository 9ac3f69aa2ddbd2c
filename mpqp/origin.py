"""Finds the point that a problem is built around, where that is not zero.

Temperatures in kelvin or a bound at zero put the origin far from the rows, or right on one. Either
way its distance from them would be a poor unit.
"""

import numpy as np

from mpqp.base.checks import Array
from mpqp.kernel.rows import bands
from mpqp.problem import Problem
from mpqp.tolerances import FLAT, LEAST_SPAN, LOCATED

# Bands that pin a direction this much more weakly than the best say nothing of it.
_WEAK = 1e-6


def preferred_origin(problem: Problem, rows: Array) -> Array:
    """Return a point (x, θ) in the middle of the problem. `rows` are its inequalities."""
    origin = np.zeros(rows.shape[1] - 1)
    if np.count_nonzero(problem.theta_f):
        origin = _cheapest(problem)
    found = bands(rows, problem.n_variables)
    if found is None:
        return origin
    normals = found[0][:, :-1]
    # Each band is a'w + c between 0 and 1. Wide ones, such as big-Ms, have tiny normals.
    places = normals @ origin + found[0][:, -1]
    general = np.count_nonzero(normals, axis=1) > 1
    if (np.abs(places[general] - 0.5) < 0.5 - LEAST_SPAN).all():
        return origin
    used = general | normals[:, normals[general].any(axis=0)].any(axis=1)
    sizes = np.linalg.norm(normals[used], axis=0)
    moved = sizes > 0
    step = np.linalg.lstsq(normals[used][:, moved] / sizes[moved], 0.5 - places[used], _WEAK)[0]
    origin[moved] = _tidy(origin[moved] * sizes[moved] + step) / sizes[moved]
    return origin


def _tidy(scaled: Array) -> Array:
    """Clear a solve's rounding errors, which would put the origin just beside a bound of 0."""
    return np.where(np.abs(scaled) > LOCATED * np.abs(scaled).max(), scaled, 0)


def _cheapest(problem: Problem) -> Array:
    """Return where the cost is least in x and θ together, as at an operating point, or zero."""
    H = np.block([[problem.H, problem.F], [problem.F.T, (problem.theta_H + problem.theta_H.T) / 2]])
    sizes = np.sqrt(np.where(H.diagonal() > 0, H.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(H / sizes / sizes[:, None])
    if values[0] < -FLAT or not problem.theta_H.any():
        return np.zeros(len(H))
    curved, n = values > FLAT, problem.n_variables
    gradient = np.append(problem.f, problem.theta_f) / sizes
    point = -vectors[:, curved] / values[curved] @ (vectors[:, curved].T @ gradient)
    # With tracking, every steady state is as cheap. Take one within the parameters' ranges.
    theta, lower, upper = point[n:] / sizes[n:], problem.theta_min, problem.theta_max
    outside = ((theta < lower) | (theta > upper)) & np.isfinite(upper - lower + sizes[n:])
    missed = ((lower[outside] + upper[outside]) / 2 - theta[outside]) * sizes[n:][outside]
    free = np.where(np.abs(vectors[:, ~curved]) > _WEAK, vectors[:, ~curved], 0)
    point += free @ np.linalg.lstsq(free[n:][outside], missed, _WEAK)[0]
    result: Array = _tidy(point) / sizes
    return result
