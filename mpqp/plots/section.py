"""Cuts the regions with a line or a plane of parameters, and with a window in it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.names import Keys, position, positions
from mpqp.geometry import generators
from mpqp.region import Region
from mpqp.solution import PiecewiseAffine
from mpqp.tolerances import ALIGNED, INVISIBLE

# How far the window reaches beyond the last vertex on a side where the regions have no end.
_OPEN_MARGIN = 0.25
# A vertex this many times further out than most, as from a big-M bound, would shrink them to a dot.
# Where regions have no end some are cut off anyway, and the window keeps closer to the middle.
_FAR, _FAR_IF_OPEN = 1000, 8


@dataclass(frozen=True, eq=False)
class Slice:
    """The parameters `shown` within `window`, with the others at their values in `anchor`.

    `pieces` has the corners of each region that is met: two ends, or a polygon counter-clockwise.
    """

    shown: list[int]
    anchor: Array
    window: Array  # (shown, 2)
    pieces: dict[Region, Array]

    def thetas(self, points: Array) -> Array:
        """Return the full parameter of each point."""
        thetas = np.tile(self.anchor, (len(points), 1))
        thetas[:, self.shown] = points
        return thetas


def cut(
    solution: PiecewiseAffine,
    parameters: Keys | None,
    at: Mapping[Any, float] | None,
    limits: ArrayLike | None,
) -> Slice:
    """Return the section that a caller of `plot` asks for."""
    problem = solution.problem
    names = problem.parameter_names
    if at is not None and not isinstance(at, Mapping):
        raise InputError("at must map parameters to values, as in {2: 0.5}")
    fixed = {
        position("at", key, names): float(checks.array(f"at[{key!r}]", value, ()))
        for key, value in (at or {}).items()
    }
    if parameters is None:
        varying = np.flatnonzero(problem.theta_min < problem.theta_max)
        parameters = [k for k in varying.tolist() if k not in fixed][:2]
    shown = positions("parameters", parameters, names)
    if len(shown) not in (1, 2):
        raise InputError(f"a plot needs one or two parameters that vary, not {len(shown)}")
    if both := fixed.keys() & shown:
        raise InputError(f"{names[min(both)]} is in both parameters and at")
    window = None if limits is None else checks.array("limits", limits, (len(shown), 2))
    if window is not None and (window[:, 0] >= window[:, 1]).any():
        raise InputError("limits must have a pair (low, high) with low < high for each parameter")

    for anchor in _anchors(solution, fixed, len(fixed) + len(shown) == len(names)):
        # A slice through zero often runs along facets, and would show the regions of both sides.
        weights = np.sqrt(np.arange(2, len(solution) + 2))
        inward = np.average(solution.partition.centers, axis=0, weights=weights) - anchor
        beside = anchor + INVISIBLE / 10 * inward
        regions, view = list(solution), window
        if view is None:
            regions, view = _survey(solution, shown, beside)
        corners = {region: _corners(region, shown, beside, view) for region in regions}
        if pieces := {region: points for region, points in corners.items() if len(points)}:
            return Slice(shown, anchor, view, pieces)
    cause = "choose other parameters, values in at, or limits"
    if (dimension := solution.frame.axes.shape[1]) < (problem.theta_min < problem.theta_max).sum():
        cause = f"the parameters with a solution fill only {dimension} of {len(names)} dimensions"
    raise InputError(f"no region has an extent in this view: {cause}")


def _anchors(solution: PiecewiseAffine, fixed: dict[int, float], settled: bool) -> list[Array]:
    """Values to try for the hidden parameters: zero, the middle of all regions, one region's."""
    centers, given = solution.partition.centers, list(fixed)
    middle = np.median(centers, axis=0)
    middle[given] = list(fixed.values())
    nearest = centers[np.abs((centers - middle) / solution.frame.scale).sum(axis=1).argmin()]
    anchors = np.array([np.zeros_like(middle), middle, nearest])
    anchors[:, given] = middle[given]
    return list(anchors[: 1 if settled else None])


def _generators(
    region: Region, shown: list[int], anchor: Array, window: Array, *, clip: bool
) -> tuple[Array, Array]:
    """Return the points and rays of a region's slice, where the window is the unit box."""
    corner = anchor.copy()
    corner[shown] = window[:, 0]
    A, b = region.A[:, shown] * np.diff(window).T, region.b - region.A @ corner
    flat = np.linalg.norm(region.A[:, shown], axis=1) < ALIGNED
    missed = (b[flat] < -ALIGNED * (1 + np.abs(region.b[flat]))).any()
    A, b = A[~flat], b[~flat]
    if missed or _plainly_empty(A, b):
        return np.zeros((0, len(shown))), np.zeros((0, len(shown)))
    if clip:
        cutting = np.maximum(A, 0).sum(axis=1) > b
        box = np.eye(len(shown))
        A = np.vstack([A[cutting], box, -box])
        b = np.concatenate([b[cutting], np.repeat([1, 0], len(shown))])
    return generators(A, b)


def _plainly_empty(A: Array, b: Array) -> bool:
    """Tell by Fourier-Motzkin elimination, far sooner than cddlib, that a slice misses a region."""
    rows = np.column_stack([A[:, -1], b])
    if A.shape[1] == 2:
        first = A[:, :1]
        rising, falling = first[:, 0] > 0, first[:, 0] < 0
        pairs = rows[rising, None] * -first[falling] + first[rising, None] * rows[falling]
        rows = np.vstack([pairs.reshape(-1, 2), rows[~(rising | falling)]])
    a, limit = rows.T
    highest = (limit[a > 0] / a[a > 0]).min(initial=np.inf)
    lowest = (limit[a < 0] / a[a < 0]).max(initial=-np.inf)
    # Opposite facets cancel to rounding noise, which gives remote limits of either sign.
    return bool(highest + INVISIBLE < lowest and max(-highest, lowest) < 1 / INVISIBLE)


def _survey(
    solution: PiecewiseAffine, shown: list[int], anchor: Array
) -> tuple[list[Region], Array]:
    """Return the regions that the slice meets, and a window that shows their vertices."""
    centers = solution.partition.centers[:, shown]
    low, high = np.quantile(centers, [0.1, 0.9], axis=0)
    scale = solution.frame.scale[shown]
    unit = np.where(high - low > INVISIBLE * scale, high - low, scale)
    guess = np.column_stack([low, low + unit])
    found = {region: _generators(region, shown, anchor, guess, clip=False) for region in solution}
    met = [region for region in found if len(found[region][0])]
    if not met:
        return [], guess
    points, rays = (np.vstack([found[region][k] for region in met]) for k in (0, 1))
    spokes = points - np.median(points, axis=0)
    distances = np.abs(spokes).max(axis=1)
    typical = np.median(distances) if np.median(distances) > INVISIBLE else 1
    far = distances > (_FAR_IF_OPEN if len(rays) else _FAR) * typical
    points, rays = points[~far], np.vstack([rays, spokes[far] / distances[far, None]])
    first, last = points.min(axis=0), points.max(axis=0)
    margin = np.where(last - first > INVISIBLE, _OPEN_MARGIN * (last - first), 1)
    first -= margin * (rays < -INVISIBLE).any(axis=0)
    last += margin * (rays > INVISIBLE).any(axis=0)
    if (last - first <= INVISIBLE).any():
        return [], guess
    return met, np.column_stack([low + unit * first, low + unit * last])


def _corners(region: Region, shown: list[int], anchor: Array, window: Array) -> Array:
    """Return the corners in order, or none if the piece has no length or area."""
    points = _generators(region, shown, anchor, window, clip=True)[0]
    if len(points) <= len(shown):
        return points[:0]
    spokes = points - points.mean(axis=0)
    order = spokes[:, 0] if len(shown) == 1 else np.arctan2(spokes[:, 1], spokes[:, 0])
    corners: Array = window[:, 0] + points[np.argsort(order)] * np.diff(window).T
    return corners if width(corners, window) > INVISIBLE else corners[:0]


def width(corners: Array, window: Array) -> float:
    """Return a piece's length, or a polygon's area over half its perimeter, in window units."""
    points = (corners - corners[0]) / np.diff(window).T
    if points.shape[1] == 1:
        return float(np.ptp(points))
    sides = np.roll(points, -1, axis=0) - points
    twice_area = points[:, 0] @ sides[:, 1] - points[:, 1] @ sides[:, 0]
    return float(twice_area / max(np.hypot(*sides.T).sum(), INVISIBLE))
