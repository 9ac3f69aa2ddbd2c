"""Packs a problem into the tables of pivots.h."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.enumeration.standard_form import StandardForm
from mpqp.export.code import MOST_ENTRIES, MOST_ROWS, NO_CAP, SINGLE, Code, Indices
from mpqp.export.query import Request
from mpqp.export.target import with_work
from mpqp.tolerances import NOISE, RANGE_AS_UNIT, SAME_ENTRY, THIN

# The share of the accuracy by which a row may be relaxed. A bound of one variable gets less, since
# clipping x to it then moves the other rows.
_ALLOWANCE, _ALLOWANCE_OF_A_BOUND = 0.2, 0.01
# The pivots for each variable at which a call gives up, until the check has found a closer cap.
_MOST_PIVOTS = 10


class Tuning(NamedTuple):
    """The choices that no one value suits for all problems. The check decides between them."""

    violated: float  # the least violation that counts, in spacings of the precision
    steep: float  # a row is steep if rounding its offset can move x by this share of the accuracy
    curvature: float  # what stands in where H has none, relative to the linear cost there
    dependent: float  # the sine of the angle at which rows count as dependent, in spacings
    metric: float  # a violation is measured in ranges of x at 0, and in the cost's norm at 1


METRICS = 0.5, 0, 1
# For the reference of a check, in double precision.
EXACT = Tuning(violated=1e4, steep=1, curvature=1e-9, dependent=1e4, metric=0.5)


def tunings(request: Request, form: StandardForm) -> list[Tuning]:
    """Return the tunings to try, the cheapest and likeliest first."""
    accuracy, flat = request.precision.accuracy, form.curved < form.A.shape[1]
    noise = 1 if request.precision is SINGLE else 100
    return [
        Tuning(violated * noise, steep, curvature * accuracy, dependent * noise, METRICS[0])
        for violated, steep, dependent in (
            (8, 0.03, 100),
            (1, 0.003, 100),
            (1, 0.003, 8),
            (0.2, 0, 1),
        )
        for curvature in ((0.1, 0.01, 1) if flat else (0,))
    ]


def pivots_code(request: Request, form: StandardForm, tuning: Tuning, relax: bool = True) -> Code:
    """Return the code that starts from no active rows."""
    precision, limits, (m, n) = request.precision, request.limits, form.A.shape
    if max(n, len(request.scale)) > MOST_ENTRIES or m > MOST_ROWS:
        raise InputError(
            f"the problem is too large to export: it may have {MOST_ENTRIES} variables, "
            f"{MOST_ENTRIES} parameters and {MOST_ROWS} rows"
        )
    reach = np.minimum(np.abs(form.box).max(axis=0), RANGE_AS_UNIT)
    sizes = np.append(np.abs(form.frame.axes) @ reach * request.scale, 1)
    costs = request.in_t(form.cost[:, :-1] @ form.projection)
    offsets = request.in_t(form.bounds[:, :-1] @ form.projection)
    # Where the cost is linear, a little curvature selects the optimum of least norm.
    units = np.ones(n)
    natural = np.linalg.norm(form.recover[:, :n] / limits.ranges[:, None], axis=0)
    pull = np.abs(costs) @ sizes / natural
    flat = np.arange(n) >= form.curved
    if flat.any():
        least = pull[flat & (pull > 0)].min(initial=np.inf)
        least = min(least, (natural[~flat] ** -2).max(initial=0) or np.inf)
        weight = tuning.curvature * (least if least < np.inf else 1)
        units[flat] = 1 / natural[flat].min() / np.sqrt(weight)
    A, costs, recover = form.A * units, costs * units[:, None], form.recover[:, :n] * units
    A[np.abs(form.A) < NOISE] = 0

    # A row's own range is how far x can move it. A violation of 1 is about a range of x.
    own = np.linalg.norm(A @ np.linalg.pinv(recover / limits.ranges[:, None]), axis=1)
    steep = np.abs(offsets) @ sizes / own * precision.spacing > tuning.steep * precision.accuracy
    steep &= precision is SINGLE
    # The row that is violated most enters first, so the rows' scales steer the pivots.
    lengths = np.linalg.norm(A, axis=1) / own
    scales = own * (lengths / lengths.max(initial=0)) ** tuning.metric
    A, offsets = A / scales[:, None], offsets / scales[:, None]
    allowance = _allowances(request, form, A, recover) * relax

    order, dense = _slacks_last(A, flat)
    A, costs, recover = A[:, order], costs[order], recover[:, order]
    upper, lower, single = _pairs(A, offsets, dense, sizes, steep)
    rows = np.append(upper, single)
    widths = np.append((offsets[upper, -1] + offsets[lower, -1]) / 2, np.zeros(len(single)))
    offsets, steep = offsets[rows], np.flatnonzero(steep[rows])
    offsets[:, -1] -= widths
    slack = np.append(A[rows, dense:], np.zeros((len(rows), 1)), axis=1).argmin(axis=1) + dense
    others = request.in_t(form.recover[:, n:] @ form.projection)
    tables = {
        "costs": costs,
        "offsets": offsets,
        "steep": steep,
        "offsets_rest": (offsets - precision.rounded(offsets))[steep],
        "rows": np.column_stack([A[rows, :dense], widths, -A[rows, dense:].sum(axis=1)]),
        "slack": slack.clip(0, n - 1),
        "allowance": np.minimum(allowance[rows], allowance[np.append(lower, single)]),
        "recover": np.hstack([recover, others])[request.variables],
        "split_row": slack[:0],
        "split_level": widths[:0],
        "split_children": slack[:0],
        "guesses": np.zeros(n, int),
        "slots": widths[:0],
    }
    # Farther out, rounding θ alone costs the accuracy.
    farthest = np.maximum(request.scale * precision.accuracy / precision.spacing, sizes[:-1])
    code = request.code("pivots", _needed(request, form), farthest).altered(
        tables,
        COMPENSATED=int(len(steep) > 0),
        FREE=n,
        DENSE=dense,
        CURVED=int(np.cumprod(~flat[order]).sum()),
        ROWS=len(rows),
        PAIRS=len(upper),
        STEEP=len(steep),
        SPLITS=0,
        STORED=0,
        SPACING=precision.spacing,
        VIOLATED=tuning.violated * precision.spacing,
        DEPENDENT=(tuning.dependent * precision.spacing) ** 2,
        SETTLED=float(0.01 * precision.accuracy / np.abs(A).max(initial=1)),
    )
    code = with_work(code)
    # This cap keeps the check itself short, should rounding errors ever make the pivots cycle.
    pivot = sum(
        work for name, work in code.constants.items() if name[-5:] == "_WORK" and work != NO_CAP
    )
    return code.altered(MOST_WORK=min(_MOST_PIVOTS * (n + 2) * pivot, NO_CAP))


def _allowances(request: Request, form: StandardForm, A: Array, recover: Array) -> Array:
    """Return by how much each row of A may be relaxed."""
    problem, limits, n = request.solution.problem, request.limits, len(recover)
    # `limits` has the problem's rows, each divided by its range, but numbered in another way.
    stated = np.column_stack([-problem.A, problem.B, problem.b])[form.rows]
    weights = np.concatenate([limits.ranges, request.scale, [1]])
    ours, theirs = (
        rows / np.linalg.norm(rows, axis=1, keepdims=True)
        for rows in (stated * weights, limits.rows * weights)
    )
    same = (ours @ theirs.T).argmax(axis=1) if len(A) else form.rows
    ranges = np.linalg.norm(A, axis=1) / np.linalg.norm(limits.rows[same, :n] @ recover, axis=1)
    shares = np.where(limits.simple[same], _ALLOWANCE_OF_A_BOUND, _ALLOWANCE)
    result: Array = shares * request.precision.accuracy * ranges
    return result


def _needed(request: Request, form: StandardForm) -> Array:
    """Return the rows in θ alone that are ≤ 0 where there is a solution, but for θ's own box."""
    problem, rows = request.solution.problem, -form.domain @ form.projection
    corners = np.where(rows[:, :-1] > 0, problem.theta_max, problem.theta_min)
    highest = np.vecdot(rows[:, :-1], np.where(rows[:, :-1] != 0, corners, 0)) + rows[:, -1]
    return np.vstack([rows[highest > THIN], form.subspace * np.append(request.scale * 0 + 1, -1)])


def _slacks_last(A: Array, flat: NDArray[np.bool_]) -> tuple[Indices, int]:
    """Return an order of the columns, and how many are no slacks.

    A slack relaxes every row that it is in, and no row has two.
    """
    taken, slack = np.zeros(len(A), bool), np.zeros(A.shape[1], bool)
    for k in np.flatnonzero((A <= 0).all(axis=0))[::-1]:
        if not (taken & (A[:, k] < 0)).any():
            taken, slack[k] = taken | (A[:, k] < 0), True
    return np.lexsort((flat, slack)), int((~slack).sum())


def _pairs(
    A: Array, offsets: Array, dense: int, sizes: Array, steep: NDArray[np.bool_]
) -> tuple[Indices, Indices, Indices]:
    """Return rows, the rows that bound the same quantity from the other side, and the rest."""
    signed = np.hstack([A[:, :dense], offsets[:, :-1] * sizes[:-1]])
    signed /= np.abs(signed).max(axis=1, keepdims=True, initial=NOISE) + NOISE
    normals = np.hstack([signed, A]) / np.abs(A).max(initial=1)
    signs = np.ones(normals.shape[1])
    signs[: signed.shape[1] + dense] = -1
    # A steep row's width would cancel the digits that its offset was given.
    free, pairs = ~steep & A[:, :dense].any(axis=1), []
    for i in range(len(A)):
        if free[i]:
            match = free & (np.abs(normals - signs * normals[i]).max(axis=1) < SAME_ENTRY)
            match[i] = False
            if match.any():
                pairs.append((i, match.argmax()))
                free[list(pairs[-1])] = False
    upper, lower = np.array(pairs, int).reshape(-1, 2).T
    return upper, lower, np.setdiff1d(np.arange(len(A)), pairs)
