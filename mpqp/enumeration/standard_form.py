"""Brings a problem into the form that the kernel enumerates.

That form has no equalities, no redundant rows, rows of unit length, an identity for its Hessian
(bordered by zeros if H is singular) and an interior in the space of variables and parameters.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.enumeration.affine import NoSolution, eliminate, find_ball, lengths, solve_equations
from mpqp.enumeration.curvature import align_with_norm, whiten
from mpqp.kernel.polyhedron import extent, needed_rows
from mpqp.kernel.rows import exact_product, inequalities, product, scaling, separate
from mpqp.kernel.units import natural_units
from mpqp.origin import preferred_origin
from mpqp.partition import Frame
from mpqp.problem import Problem, equation_rows, gradient_rows
from mpqp.tolerances import (
    BIG_M_RATIO,
    FARTHEST_MEANT,
    FARTHEST_SLANTED,
    LEAST_SHARE,
    LEAST_SPAN,
    NOISE,
    RANGE_AS_UNIT,
    SPANNED,
    THIN,
    VANISHING,
    WIDE,
)

# Above this many tableau entries, looking for redundant rows would delay the first region by
# seconds. The walk is right without it.
_LARGEST_PRESOLVE = 40_000
# Units that are too wide by less than this factor are not worth another pass of the presolve.
_WORTH_A_PASS = 2


class Relaxation(Problem):
    """A problem that only bounds the cost of others, so that any of its optima will do.

    Its ties are broken in natural units. The least norm of x would be ill-conditioned where, say,
    a power in W stands beside a relaxed binary.
    """


class StandardForm(NamedTuple):
    """Minimise ½|z[:curved]|² + cost(y)'z subject to Az ≤ bounds(y), for y in the domain.

    All arrays are C-ordered. Affine functions of y are rows over (y, 1). `bounds` and `cost` have
    one more column, the direction of the perturbation that breaks ties.
    """

    A: Array
    bounds: Array
    cost: Array
    curved: int
    domain: Array  # rows that are ≥ 0
    box: Array  # the least and the greatest feasible y
    inside: Array  # the center of a ball of parameters that have a solution
    radius: float
    rows: NDArray[np.intp]  # the caller's number for each row of A
    always_active: NDArray[np.bool_]  # over the caller's rows
    recover: Array  # (z, y, 1) → x
    lift: Array  # (y, 1) → (θ, 1)
    projection: Array  # (θ, 1) → (y, 1)
    subspace: Array  # half-spaces that confine θ to the span of the frame
    frame: Frame
    joint: Array  # all rows as they were before H became an identity, with x in its natural units
    unit: Array  # those units
    balance: Array  # the cost is bounded at y if balance @ (λ, y, 1) = 0 for some λ ≥ 0


class _Chart(NamedTuple):
    """Coordinates (ξ, y), in natural units, that satisfy the equations whatever their values."""

    frame: Frame
    projection: Array  # (θ, 1) → (y, 1)
    change: Array  # (ξ, y, 1) → (x, θ, 1)
    free: int  # the length of ξ
    unit: Array  # of x
    rows: Array  # the inequalities over (ξ, y, 1)


def standardise(problem: Problem) -> StandardForm:
    """Return the standard form, or raise NoSolution."""
    rows, numbers = inequalities(problem)
    equations, gradient = equation_rows(problem), gradient_rows(problem)
    stated = (np.concatenate([rows, equations]) if len(equations) else rows), len(rows)
    origin, lower, upper = preferred_origin(problem, rows), problem.theta_min, problem.theta_max
    always_active = np.zeros(problem.n_rows, bool)
    n, refits, widening, narrowing = problem.n_variables, 0, None, None
    while True:
        units = natural_units(*stated, gradient, origin, lower, upper)
        if widening is not None:
            units[1, n:] *= widening
        if narrowing is not None:
            units[1, n:] /= narrowing
        chart = _chart(units, rows, equations, n)
        frame, k = chart.frame, chart.free
        ball = find_ball(chart.rows, k)
        if ball is None:
            raise NoSolution("infeasible")
        if len(ball.tight):
            always_active[numbers[ball.tight[rows[ball.tight, :n].any(axis=1)]]] = True
            equations = np.concatenate([equations, rows[ball.tight]])
            rows, numbers = np.delete(rows, ball.tight, 0), np.delete(numbers, ball.tight)
            continue
        joint, kept = ball.rows, ball.kept
        if joint.size <= _LARGEST_PRESOLVE:
            needed = needed_rows(joint, ball.center)
            joint, kept = joint.compress(needed, 0), kept[needed]
        box = extent(joint, ball.center, k)
        if refits < 2 and _is_tiny(box):
            (lower, upper), refits = _enclosure(frame, box), refits + 1
            continue
        untouched = widening is None and narrowing is None
        if untouched and (widening := _widening(problem, frame, box)) is not None:
            continue
        whitening, curved, weight = _whitening(problem, chart)
        balance = joint[:0, k:]
        may_fall = curved < k and not _is_bounded(joint, ball.center, k)
        if may_fall:
            balance = _balance(chart, gradient, joint, whitening[:k, curved:k])
        if curved < k and not isinstance(problem, Relaxation):
            stacked = np.vstack([problem.A, problem.A_eq])
            align_with_norm(whitening, slice(curved, k), chart.change[:n], stacked, chart.unit)
        # Only flat directions need exact zeros. Elsewhere a large z would magnify what is cleared.
        noise = 0 if curved == k else VANISHING
        change, whitened = product(chart.change, whitening, noise), product(joint, whitening, noise)
        pull = product(gradient, change[:, k:])
        bent = change[:n, :curved]
        cost = product(bent.T, pull, 0)
        if curved < k:
            cost = np.concatenate([cost, _along(change[:n, curved:k], chart.unit, pull)])
        if curved and origin.any():
            # Far from zero the gradient's terms cancel. An ill-conditioned H magnifies the rest.
            rest = (exact_product(gradient, change[:, -1].copy()) - pull[:, -1]).dot(bent)
            if (np.abs(bent.dot(rest)) > WIDE * weight * chart.unit).any():
                cost[:curved, -1] += rest
        if narrowing is None and curved:
            free = bent.dot(cost[:curved]) / (weight * chart.unit[:, None])
            if (narrowing := _narrowing(problem, frame, free)) is not None:
                continue
        inside, radius = ball.center[k:], ball.radius
        if curved < k:
            cost[curved:][np.abs(cost[curved:]) < NOISE * np.abs(cost).max()] = 0
        if may_fall and cost[curved:].any():
            inside, radius, confining = _bounded_parameters(joint, balance, k)
            if len(confining):
                confining = product(confining, chart.projection)
                equations = np.concatenate([equations, np.pad(confining, ((0, 0), (n, 0)))])
                continue
        break
    A, bounds, domain, chosen, length = separate(whitened, numbers[kept], k)
    change[:n, :k] *= length
    cost /= weight * length if curved else np.abs(cost).max(initial=0) or 1
    return StandardForm(
        A=A,
        bounds=bounds,
        cost=np.concatenate([cost, np.zeros((k, 1))], axis=1),
        curved=curved,
        domain=domain,
        box=box,
        inside=inside,
        radius=radius,
        rows=chosen,
        always_active=always_active,
        recover=change[:n],
        lift=change[n:, k:].copy(),
        projection=chart.projection,
        subspace=_subspace(frame),
        frame=frame,
        joint=joint,
        unit=chart.unit,
        balance=balance,
    )


def parameter_units(problem: Problem) -> Array:
    """Return each parameter's natural unit, feasible or not, or inf where nothing gives one."""
    rows = inequalities(problem)[0]
    stated = np.concatenate([rows, equation_rows(problem)]), len(rows)
    box = preferred_origin(problem, rows), problem.theta_min, problem.theta_max
    units = natural_units(*stated, gradient_rows(problem), *box, probing=True)
    return units[1, problem.n_variables :]


def _chart(units: Array, rows: Array, equations: Array, n: int) -> _Chart:
    """Return the chart for `units`, whose rows are an origin and a unit for (x, θ)."""
    origin, unit, d = units[0], units[1], units.shape[1]
    change, back = scaling(origin, unit)
    rows = product(rows, change)
    if not len(equations):
        frame = Frame(origin[n:], unit[n:], _identity(d - n))
        return _Chart(frame, back[n:, n:].copy(), change, n, unit[:n], rows)
    # Rounding errors must go first. Once x is eliminated they may be all that is left of a row.
    free, particular, rest = eliminate(_without_noise(product(equations, change)), n)
    within = solve_equations(rest)
    if within is None:
        raise NoSolution("infeasible")
    k = free.shape[1]
    solved = np.block([[free, product(particular, within)], [np.zeros((d - n + 1, k)), within]])
    change = product(change, solved)
    frame = Frame(change[n:d, -1].copy(), unit[n:], within[:-1, :-1].copy())
    reduced = product(_without_noise(rows), solved)
    # The equations may fix a value right on its bound, and rounding must not put it beyond.
    fixed = ~reduced[:, :-1].any(axis=1)
    reduced[fixed, -1] += THIN * lengths(rows[fixed, :-1])
    return _Chart(frame, frame.projection, change, k, unit[:n], reduced)


def _without_noise(rows: Array) -> Array:
    return np.where(np.abs(rows) > NOISE * lengths(rows[:, :-1])[:, None], rows, 0)


@cache
def _identity(size: int) -> Array:
    matrix = np.eye(size)
    matrix.setflags(write=False)
    return matrix


def _is_tiny(box: Array) -> bool:
    """Whether the feasible parameters fill so little of the frame that it should be fitted anew."""
    for low, high in zip(*box.tolist(), strict=True):
        shift = min(max(low, 0), high)
        if min(max(high - shift, shift - low), 1) <= LEAST_SPAN * (1 + abs(shift)):
            return True
    return False


def _widening(problem: Problem, frame: Frame, box: Array) -> Array | None:
    """Return factors on the units of θ if the feasible set reaches many units out, else None.

    Tolerances grow with the largest entry of y, so out there they are coarse in the other entries
    too. Wider units make them coarser near the origin instead, and the root shares the loss.
    """
    farthest = max(map(abs, box.ravel().tolist()), default=0)
    if not 3 * RANGE_AS_UNIT < farthest < FARTHEST_SLANTED:
        return None
    lower, upper = _enclosure(frame, box)
    reach = np.maximum(upper - frame.origin, frame.origin - lower) / frame.scale
    at_range = np.minimum(lower - problem.theta_min, problem.theta_max - upper) < frame.scale
    if (at_range & (reach >= FARTHEST_MEANT)).any():
        return None
    return np.asarray(np.sqrt(reach / RANGE_AS_UNIT).clip(1, RANGE_AS_UNIT))


def _narrowing(problem: Problem, frame: Frame, free: Array) -> Array | None:
    """Return divisors of the units of θ if the law is too steep in some of them, else None.

    `free` is the optimum without inequalities, in the units of x, as rows over (y, 1). Whatever
    the enumeration and the lookups neglect of θ, its slopes magnify in x. `natural_units` only
    guesses them from H's entries, and is far off if H is ill-conditioned or the ranges are big-Ms.
    """
    if np.abs(free).max() <= RANGE_AS_UNIT:
        return None
    slopes = np.abs(free[:, :-1] @ frame.axes.T).max(axis=0) / max(1, np.abs(free[:, -1]).max())
    ranges = np.maximum(problem.theta_max - frame.origin, frame.origin - problem.theta_min)
    # A small range is meant to be used up to its edge, unless another is plainly a big-M.
    large = (ranges > BIG_M_RATIO) & np.isfinite(ranges)
    if not (slopes[large] * ranges[large] > FARTHEST_MEANT * frame.scale[large]).any():
        slopes[ranges <= BIG_M_RATIO] = 0
    divisors = (slopes / RANGE_AS_UNIT).clip(1)
    return divisors if divisors.max(initial=1) > _WORTH_A_PASS else None


def _enclosure(frame: Frame, box: Array) -> tuple[Array, Array]:
    """Return bounds on θ from bounds on y."""
    slopes = frame.scale[:, None] * frame.axes
    ends = np.sort(np.where(slopes != 0, box[:, None], 0) * slopes, axis=0).sum(axis=2)
    return frame.origin + ends[0], frame.origin + ends[1]


def _whitening(problem: Problem, chart: _Chart) -> tuple[Array, int, float]:
    """Return the map (z, y, 1) → (ξ, y, 1), how many entries of z are curved, and their weight."""
    n, k = problem.n_variables, chart.free
    free = chart.change[:n, :k]
    H = free.T.dot(problem.H).dot(free)
    magnitudes = H.diagonal().copy()
    if k < n:
        shares = np.maximum(np.abs(free), (free != 0) * LEAST_SHARE * chart.unit[:, None])
        magnitudes = problem.H.diagonal().dot(shares * shares)
    whitening = _identity(chart.change.shape[1]).copy()
    curved, weight = whiten(H, magnitudes, whitening)
    return whitening, curved, weight


def _is_bounded(joint: Array, center: Array, k: int) -> bool:
    """Whether the rows plainly confine the first k unknowns, so that no cost falls without end."""
    if joint.size > _LARGEST_PRESOLVE:
        return False
    return bool(np.abs(extent(joint, center, 0)[:, :k]).max() < FARTHEST_MEANT)


def _balance(chart: _Chart, gradient: Array, joint: Array, flat: Array) -> Array:
    """Return the equations by which multipliers balance the cost along `flat` directions of ξ."""
    k = chart.free
    rows = product(joint[:, :k], flat)
    rows = rows[lengths(rows) > SPANNED]
    directions = product(chart.change[: len(gradient), :k], flat)
    pull = _along(directions, chart.unit, product(gradient, chart.change[:, k:]))
    pull[np.abs(pull) < NOISE * np.abs(pull).max()] = 0
    return np.hstack([-rows.T / lengths(rows), pull / (np.abs(pull).max() or 1)])


def _along(flat: Array, unit: Array, gradient: Array) -> Array:
    """Return the cost's slopes along flat directions of x, whose rounding errors must give none."""
    shares = np.abs(flat) / unit[:, None]
    return product((flat * (shares > VANISHING * shares.max(axis=0))).T, gradient)


def _bounded_parameters(joint: Array, balance: Array, n: int) -> tuple[Array, float, Array]:
    """Find a ball of parameters where the cost is bounded, or equations that all of them satisfy.

    The rows of `joint` have n variables.
    """
    q = joint.shape[1] - n - 1
    k = balance.shape[1] - q - 1
    equations = np.insert(balance, np.full(n, k), 0, axis=1)
    rows = np.zeros((k + len(joint), k + n + q + 1))
    rows[:k, :k], rows[k:, k:] = np.eye(k), joint
    while True:
        change = solve_equations(equations)
        found = None if change is None else find_ball(product(rows, change), 0)
        if change is None or found is None:
            raise NoSolution("unbounded")
        if not len(found.tight):
            break
        equations = np.vstack([equations, rows[found.tight]])
        rows = np.delete(rows, found.tight, 0)
    center = change[k + n : -1] @ np.append(found.center, 1)
    directions, spreads, _ = np.linalg.svd(change[k + n : -1, :-1])
    normals = directions[:, (spreads > SPANNED).sum() :].T
    normals = np.where(np.abs(normals) > SPANNED, normals, 0)
    radius = found.radius * spreads.min(initial=1)
    return center, radius, np.column_stack([normals, -normals @ center])


def _subspace(frame: Frame) -> Array:
    p, q = frame.axes.shape
    if p == q:
        return np.zeros((0, p + 1))
    normals = eliminate(frame.axes.T, p)[0].T / frame.scale
    halfspaces = np.column_stack([normals, normals @ frame.origin])
    return np.ascontiguousarray(np.vstack([halfspaces, -halfspaces]))
