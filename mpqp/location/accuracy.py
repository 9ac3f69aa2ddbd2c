"""What an answer is held to: the problem's rows, each measured in its own range.

A row (a, b, c) has the slack s = a'x + b'θ + c. An answer must have s ≥ −ACCURATE·range in every
row. The ranges come from the law and the problem's natural units, so that this test means the same
in any units that the user chose.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.kernel.rows import bands, inequalities
from mpqp.kernel.units import natural_units
from mpqp.origin import preferred_origin
from mpqp.partition import Frame, Partition
from mpqp.problem import Problem, equation_rows, gradient_rows, without_noise_rows
from mpqp.tolerances import ACCURATE, BIG_M_RATIO, RANGE_AS_UNIT, THIN

# So many regions show the ranges well enough, and the rest may be on disk.
_SAMPLED = 1000
# A row's range is at least this share of what x can move it by, even if the law moves it less.
# Below that, single precision could not hold the row.
_LEAST_RANGE = 5e-3
# A band narrower than this share of its terms is as good as an equality, whose width is no range.
_NARROWEST = 1e-5
# The sizes of the shifts, in turn, as shares of the greatest.
_SHIFTS = (1 / 64, 1 / 64, 1 / 8, 1 / 8, 1, 1)
# The entries that the rows' laws take in one of `in_runs`.
_CHUNK = 1_000_000


class Limits(NamedTuple):
    """The constraints on an answer x at θ.

    `rows` @ (x, θ, 1) ≥ 0 are all constraints, each divided by its range. `lower` and `upper`
    repeat those that bound one variable, which are marked `simple`. The others are `general`, but
    for those that state the parameter set.

    Where no law serves θ, it is shifted to θ + s·shifts[k]·(anchors[k] − θ) for k = 0, 1, … in
    turn, with s small enough for the rows not to notice. The anchors lie deep in the feasible set.
    """

    rows: Array
    simple: NDArray[np.bool_]
    general: NDArray[np.bool_]
    lower: Array
    upper: Array
    origin: Array  # of x
    ranges: Array  # of x
    anchors: Array
    shifts: Array

    def on(self, chosen: list[int]) -> "Limits":
        """Return the limits on some of the variables, without the rows that have any others."""
        n = len(self.ranges)
        kept = ~np.delete(self.rows[:, :n], chosen, axis=1).any(axis=1)
        rows = np.hstack([self.rows[:, chosen], self.rows[:, n:]])[kept]
        own = (values[chosen] for values in (self.lower, self.upper, self.origin, self.ranges))
        marks = self.simple[kept], self.general[kept]
        return Limits._make([np.ascontiguousarray(rows), *marks, *own, self.anchors, self.shifts])


def limits(problem: Problem, partition: Partition, frame: Frame) -> Limits:
    """Return the limits of a law.

    Let (x₀, θ₀) be the origin, and u and v the units of x and θ. A row (a, b, c) then has

        own      = maxⱼ |aⱼ|·uⱼ                           what one variable can move it by
        constant = |a'x₀ + b'θ₀ + c|
        terms    = 2·max(own, constant) + Σₖ |bₖ|·vₖ      the size of what it sums
        slack    = its largest slack at the centres of the regions
        range    = min(max(slack, _LEAST_RANGE·own), terms)

    There are three exceptions, applied in this order:

    - A row with a variable that lacks a bound may be soft, and then can have any slack. With
      `soft` as `own` over those variables, its terms are
      max(2·max(soft, constant), terms / BIG_M_RATIO).
    - A row that is always active, with slack ≤ ACCURATE·terms, has range = terms.
    - Two rows that bound one quantity form a band, and their range is at most its width. A band
      narrower than _NARROWEST·range counts as an equality, and has range / BIG_M_RATIO instead.

    A variable's range is max(2uⱼ, median |xⱼ − x₀ⱼ|), or the distance between its bounds if that
    is at most BIG_M_RATIO times as large.
    """
    problem, n = without_noise_rows(problem)[0], problem.n_variables
    equations = equation_rows(problem)
    equations = equations[equations.any(axis=1)]
    rows, numbers = inequalities(problem)
    rows = np.vstack([rows, equations, -equations])
    stated = np.append(numbers < problem.n_rows, np.ones(2 * len(equations), bool))
    sample = np.arange(0, len(partition.laws), len(partition.laws) // _SAMPLED + 1)
    centers = np.column_stack([partition.centers[sample], np.ones(len(sample))])
    x = np.einsum("rij,rj->ri", partition.laws[sample], centers)
    origin, unit = _units(problem, rows, len(numbers), x, frame)
    slack = (np.hstack([x, centers]) @ rows.T).max(axis=0, initial=0)
    simple = (np.count_nonzero(rows[:, :n], axis=1) == 1) & ~rows[:, n:-1].any(axis=1)
    slopes = rows[simple, :n]
    ends = -rows[simple, -1:] / np.where(slopes != 0, slopes, 1)
    lower = np.max(ends, axis=0, where=slopes > 0, initial=-np.inf)
    upper = np.min(ends, axis=0, where=slopes < 0, initial=np.inf)

    moves = np.abs(rows[:, :n]) * unit[:n]
    own, constants = moves.max(axis=1), np.abs(rows @ np.append(origin, 1))
    terms = 2 * np.maximum(own, constants) + np.abs(rows[:, n:-1]) @ unit[n:]
    # A slack variable makes any slack possible, so such a row is held to its bound's size.
    soft = moves.max(axis=1, where=np.isinf(upper - lower), initial=0)
    terms = np.where(
        soft > 0, np.maximum(2 * np.maximum(soft, constants), terms / BIG_M_RATIO), terms
    )
    ranges = np.where(slack > ACCURATE * terms, np.clip(slack, _LEAST_RANGE * own, terms), terms)
    if found := bands(rows[: len(numbers)], n):
        widths = np.append(found[1], ranges[len(numbers) :])
        equality = widths < _NARROWEST * ranges
        ranges = np.where(equality, ranges / BIG_M_RATIO, np.minimum(widths, ranges))
    spans = np.maximum(2 * unit[:n], np.median(np.abs(x - origin[:n]), axis=0) if len(x) else 0)
    spans = np.where((lower < upper) & (upper - lower <= BIG_M_RATIO * spans), upper - lower, spans)
    return Limits(
        rows / ranges[:, None], simple, stated & ~simple, lower, upper, origin[:n], spans,
        *_shifts(partition, frame, sample),
    )  # fmt: skip


def _units(
    problem: Problem, rows: Array, inequalities: int, x: Array, frame: Frame
) -> tuple[Array, Array]:
    """Return the origin and the unit of (x, θ), given the values that x takes in some regions."""
    n, gradient = problem.n_variables, gradient_rows(problem)
    preferred = preferred_origin(problem, rows[:inequalities])
    if len(x):
        # A variable that stays far from zero, such as a pressure in Pa, is measured from there.
        middle = np.median(x, axis=0)
        far = np.abs(middle - preferred[:n]) > RANGE_AS_UNIT * np.abs(x - middle).max(axis=0)
        preferred = np.append(np.where(far, middle, preferred[:n]), frame.origin)
    box = problem.theta_min, problem.theta_max
    origin, unit = natural_units(rows, inequalities, gradient, preferred, *box)
    if len(x):
        unit[n:] = np.maximum(unit[n:], frame.scale)
    return origin, unit


def _shifts(partition: Partition, frame: Frame, sample: NDArray[np.intp]) -> tuple[Array, Array]:
    """Return the anchors and the shifts of `Limits`.

    Centres are ranked by min(depth, 1) / (1 + distance): deep in a region, and near the origin.
    Anchor k lies between the best centre and the one that is k + 1 places behind it.
    """
    centers = partition.centers[sample]
    if not len(centers):
        return centers, centers
    room = np.minimum(depths(partition, frame, sample, centers), 1)
    room /= 1 + distances(frame, centers)
    deepest = centers[np.resize(np.argsort(-room, kind="stable"), len(_SHIFTS) + 1)]
    # Uneven weights keep the anchors off the planes of a symmetric problem.
    anchors = 0.618 * deepest[:1] + 0.382 * deepest[1:]
    # Straight toward an anchor, θ stays feasible. But a long, narrow region may point there too, so
    # every other shift is uneven over the parameters that are not tied to each other.
    shares = np.ones(anchors.shape)
    if np.count_nonzero(frame.axes) == frame.axes.shape[1]:
        turns = np.arange(1, shares[1::2].size + 1).reshape(-1, len(frame.scale))
        shares[1::2] = 0.618 * turns**1.5 % 1
    return anchors, shares * np.array(_SHIFTS)[:, None]


def distances(frame: Frame, thetas: Array) -> Array:
    """Return maxₖ |θₖ − originₖ| / scaleₖ for each θ: its distance from the frame's origin."""
    result: Array = np.abs((thetas - frame.origin) / frame.scale).max(axis=1)
    return result


def confining_rows(frame: Frame) -> int:
    """Return how many half-spaces, the last of each region, confine θ to the frame's subspace."""
    return 2 * int(frame.axes.shape[0] - frame.axes.shape[1])


def depths(partition: Partition, frame: Frame, regions: NDArray[np.intp], thetas: Array) -> Array:
    """Return min(h − g'θ) over the facets g'θ ≤ h of each θ's region, a distance in the frame."""
    counts = partition.starts[regions + 1] - partition.starts[regions] - confining_rows(frame)
    owners = np.repeat(np.arange(len(regions)), counts)
    places = np.arange(len(owners)) + (partition.starts[regions] - counts.cumsum() + counts)[owners]
    rows, result = partition.halfspaces[places], np.full(len(regions), np.inf)
    np.minimum.at(result, owners, rows[:, -1] - np.vecdot(rows[:, :-1], thetas[owners]))
    return result


def in_runs(regions: int, rows: Array) -> Iterator[slice]:
    """Yield runs of regions that are short enough to hold every row's law under each."""
    step = _CHUNK // (rows.size + 1) + 1
    return (slice(first, first + step) for first in range(0, regions, step))


def trusted_radii(limits: Limits, partition: Partition, frame: Frame) -> Array:
    """Return for each region up to which of `distances` a θ inside it is sure to meet the rows.

    Under a region's law x = Lθ + l, a row's slack is affine in θ, with the gradient g = L'a + b.
    At the distance d, the region may reach 2·THIN·(1 + d) beyond the row, and the slack there is
    short by ‖g·scale‖ times that. Allowing half of ACCURATE for it gives

        radius = (ACCURATE / 2 + min(0, least slack at the centre)) / (2·THIN·max ‖g·scale‖) − 1
    """
    n, radii = len(limits.ranges), np.empty(len(partition.laws))
    for run in in_runs(len(radii), limits.rows):
        slacks = limits.rows[:, :n] @ partition.laws[run] + limits.rows[:, n:]
        central = np.vecdot(slacks[..., :-1], partition.centers[run, None]) + slacks[..., -1]
        slopes = np.linalg.norm(slacks[..., :-1] * frame.scale, axis=2).max(axis=1, initial=THIN)
        radii[run] = (ACCURATE / 2 + central.min(axis=1, initial=0)) / (2 * THIN * slopes) - 1
    return radii
