"""Solves the stacked QP with cvxopt's interior-point method, and polishes the result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from cvxopt import matrix, solvers
from scipy.optimize import brentq

from explicit_aladin.baselines.stacked import StackedQP
from mpqp.base.checks import Array

# The polish supplies the last digits, so the interior point need only be near.
_OPTIONS = {
    "show_progress": False,
    "abstol": 1e-7,
    "reltol": 1e-9,
    "feastol": 1e-7,
    "maxiters": 60,
}
# Where penalties put that gap out of reach, further iterations drift away. A second run stops here.
_SOONER = {"reltol": 1e-6}
# Rows have unit length, so each pass of the polish gains about this factor.
_STIFFNESS = 1e7
_MOST_PASSES = 200
# Multipliers drift steadily if two passes move them alike to within this share. With a larger one
# they are carried past their optimum, and with a smaller one rounding hides the drift.
_STEADY = 1e-3
# A bound this far from the unconstrained optimum stands for "none", and would cost the interior
# point all its digits. The polish still holds it.
_REMOTE = 1e8


def interior_point(qp: StackedQP) -> tuple[Array, Array]:
    """Return x and the bounds' multipliers, near enough for the polish.

    They are those for a curvature of one throughout.
    """
    near, y = qp.bound - qp.times(-qp.q) < _REMOTE, np.zeros(len(qp.bound))
    kept = replace(qp, row=qp.row[near], side=qp.side[near], bound=qp.bound[near], cap=qp.cap[near])
    try:
        x, y[near] = _cone_qp(kept)
    except (ArithmeticError, ValueError):
        # cvxopt has lost its interior to rounding. The polish converges from any start.
        x = -qp.q
    return x, y


def _cone_qp(qp: StackedQP) -> tuple[Array, Array]:
    """Each soft bound gets a variable t ≥ 0 for its excess, which the Newton systems eliminate."""
    n, m, soft = len(qp.q), len(qp.bound), np.isfinite(qp.cap)

    def rows(z: Array) -> Array:
        values = qp.times(z[:n])
        values[soft] -= z[n:]
        return np.concatenate([values, -z[n:]])

    def columns(y: Array) -> Array:
        return np.concatenate([qp.transposed_times(y[:m]), -y[:m][soft] - y[m:]])

    def cost(z: Array) -> Array:
        return np.concatenate([z[:n], np.zeros(len(z) - n)])

    def factor(scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        root = _view(scaling["di"]).copy()
        weight = root**2
        both = weight[:m][soft] + weight[m:]
        passed_on, reduced = np.zeros(m), weight[:m].copy()
        passed_on[soft] = reduced[soft] / both
        reduced[soft] *= weight[m:] / both
        try:
            solve_reduced = qp.factor(reduced)
        except np.linalg.LinAlgError as error:
            # This makes cvxopt return its latest iterate.
            raise ArithmeticError from error

        def solve(z: Any, _: Any, y: Any) -> None:
            z, y = _view(z), _view(y)
            right, from_excess = z + columns(weight * y), np.zeros(m)
            from_excess[soft] = right[n:]
            z[:n] = solve_reduced(right[:n] + qp.transposed_times(passed_on * from_excess))
            z[n:] = right[n:] / both + (passed_on * qp.times(z[:n]))[soft]
            y[:] = root * (rows(z) - y)

        return solve

    linear = matrix(np.concatenate([qp.q, qp.cap[soft]]))
    bounds = matrix(np.concatenate([qp.bound, np.zeros(soft.sum())]))
    P, G = _operator(cost, cost), _operator(rows, columns)
    for options in (_OPTIONS, _OPTIONS | _SOONER):
        result = solvers.coneqp(P, linear, G, bounds, kktsolver=factor, options=options)
        if result["status"] == "optimal":
            break
    return _view(result["x"])[:n].copy(), _view(result["z"])[:m].copy()


def polish(qp: StackedQP, x: Array, y: Array, tolerance: float) -> tuple[Array, Array, float]:
    """Return x and multipliers that are exactly zero off the active set, and the error in x.

    These are Newton steps of the method of multipliers, which needs no independent active rows.
    They take the curvature as one, which makes them proximal steps where it is less.
    """
    drift = np.zeros(len(y))
    for _ in range(_MOST_PASSES):
        trial = y + _STIFFNESS * (qp.times(x) - qp.bound)
        gradient = qp.rows.curvature * x + qp.q + qp.transposed_times(trial.clip(0, qp.cap))
        step = -qp.factor(np.where(_pieces(qp, trial) == 1, _STIFFNESS, 0))(gradient)
        change = _STIFFNESS * qp.times(step)
        length = _line_search(qp, x, step, trial, change)
        x, before, trial = x + length * step, trial, trial + length * change
        multipliers = trial.clip(0, qp.cap)
        error = max(np.linalg.norm(step), np.abs(multipliers - y).max() / _STIFFNESS)
        if error <= tolerance:
            break
        if np.array_equal(_pieces(qp, trial), _pieces(qp, before)):
            earlier, drift = drift, multipliers - y
            y = multipliers + _steady_passes(qp, multipliers, drift, earlier) * drift
    return x, multipliers, float(error)


def _steady_passes(qp: StackedQP, y: Array, drift: Array, earlier: Array) -> float:
    """Return for how many more passes the multipliers would drift as in the last two.

    Those of bounds that cannot all hold rise at a steady rate, and their caps may be far away.
    """
    size, change = np.abs(drift).max(), np.abs(drift - earlier).max()
    if not change < _STEADY * size:
        return 0
    moving = drift != 0
    room = np.where(drift > 0, qp.cap - y, y)[moving] / np.abs(drift[moving])
    return float(min(room.min(), size / max(change, _STEADY**3 * size)))


def _pieces(qp: StackedQP, trial: Array) -> Array:
    """Return 0 for a bound that is free, 1 if it is active and 2 if it is exceeded."""
    return np.asarray((trial > 0) * (1.0 + (trial >= qp.cap)))


def _line_search(qp: StackedQP, x: Array, step: Array, trial: Array, change: Array) -> float:
    """Return the length, up to one, that minimises the augmented Lagrangian along a step."""
    gradient = qp.rows.curvature * x + qp.q

    def derivative(length: float) -> float:
        multipliers = (trial + length * change).clip(0, qp.cap)
        return float((gradient + length * step) @ step + multipliers @ change / _STIFFNESS)

    return float(brentq(derivative, 0, 1)) if derivative(0) < 0 < derivative(1) else 1.0


def _view(vector: Any) -> Array:
    return np.asarray(vector)[:, 0]


def _operator(forward: Callable[[Array], Array], back: Callable[[Array], Array]) -> Any:
    """Wrap a linear map as cvxopt calls it: out = alpha·map(vector) + beta·out."""

    def apply(vector: Any, out: Any, alpha: float = 1, beta: float = 0, trans: str = "N") -> None:
        product = (forward if trans == "N" else back)(_view(vector))
        _view(out)[:] = alpha * product + (beta * _view(out) if beta else 0)

    return apply
