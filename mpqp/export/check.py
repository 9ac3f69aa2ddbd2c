"""Chooses parameters at which exported code is likely to be wrong or slow, and judges it there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.export import target
from mpqp.export.code import Answers, Code, Indices
from mpqp.export.query import Request
from mpqp.export.ties import as_good
from mpqp.location import accuracy
from mpqp.tolerances import FARTHEST_MEANT, RANGE_AS_UNIT
from mpqp.verification.point_solver import PointSolver
from mpqp.verification.probes import on_boundary
from mpqp.verification.sizes import typical_sizes

# For rows of θ: the optimum, which is NaN where there is none, and a number for each active set.
Reference = Callable[[Array], tuple[Array, Indices]]

_BISECTIONS, _VERTICES = 24, 200
# So many answers of a reference are confirmed, to this share of their size.
_CONFIRMED, _AGREED = 60, 1e-5
# The search for slow parameters varies the slowest so many, for so many rounds.
_SLOWEST, _ROUNDS = 0.02, 12


class Verdict(NamedTuple):
    """The worst that a check found."""

    error: float  # as a share of the range, and infinite if a feasible θ was refused
    theta: Array
    beyond_digits: float  # the worst error that θ's own rounding cannot account for
    plainly_refused: bool  # whether a θ well inside the feasible set was refused


def law_as_reference(request: Request) -> Reference:
    """Return the reference that looks θ up in a complete law."""
    solution = request.solution

    def reference(thetas: Array) -> tuple[Array, Indices]:
        regions = solution.indices(thetas).astype(np.int64)
        # The law also answers a θ that is a hair outside, which has no optimum.
        depths = accuracy.depths(solution.partition, solution.frame, regions.clip(0), thetas)
        regions[depths < 0] = -1
        return np.where(regions[:, None] < 0, np.nan, _applied(request, regions, thetas)), regions

    return reference


def _applied(request: Request, regions: Indices, thetas: Array) -> Array:
    laws = request.solution.partition.laws[regions[:, None], request.variables]
    x: Array = np.vecdot(laws[..., :-1], thetas[:, None]) + laws[..., -1]
    return x


def _misses(request: Request, thetas: Array, x: Array, answers: Answers) -> Array:
    """Return how far the answers are from the optima x, or from other optima that are as good."""
    if request.solution.problem.binary:
        own = _applied(request, answers.results.clip(0), thetas)
        tied = (own != x).any(axis=1)
        tied[tied] = as_good(request, thetas[tied], answers.results[tied])
        x = np.where(tied[:, None], own, x)
    return np.abs(answers.x - x)


def code_as_reference(code: Code) -> Reference:
    """Return the reference that pivots in double precision."""

    def reference(thetas: Array) -> tuple[Array, Indices]:
        answers = code.run(thetas, fused=False)
        marks = (answers.sides.astype(np.int64) * 7919) ** 2 % 1_000_003
        return answers.x, np.where(answers.results < 0, -1, marks.sum(axis=1))

    return reference


def _work(code: Code, thetas: Array) -> Indices:
    """Return the work that the cap must allow at each θ. A call without an answer may be cut."""
    answers = code.run(thetas)
    if code.constants.get("SHIFTS") and (refused := answers.results < 0).any():
        answers.work[refused] = code.altered(SHIFTS=0).run(thetas[refused]).work
    elif code.form == "pivots" and (answers.results >= 0).any():
        return answers.work.clip(0, answers.work[answers.results >= 0].max())
    return answers.work


class Probes:
    """Parameters in the box, in each region, on facets and vertices, and at the feasible edge."""

    def __init__(self, request: Request, reference: Reference, count: int) -> None:
        self.request, self.reference, self.random = request, reference, np.random.default_rng(0)
        solution, random = request.solution, self.random
        problem, origin, scale = solution.problem, solution.frame.origin, request.scale
        ends = np.array([problem.theta_min, problem.theta_max])
        meant = np.abs(ends - origin) <= FARTHEST_MEANT * scale
        centers, reach = solution.partition.centers, RANGE_AS_UNIT * scale
        if problem.binary:
            # The units are those of the finest assignment, and others may differ far beyond.
            out = np.abs(centers - origin)
            reach = np.maximum(reach, 2 * (out * (out <= FARTHEST_MEANT * scale)).max(axis=0))
        self.box = np.where(meant, ends, origin + np.outer([-1, 1], reach))
        near = (self._confined(centers) - centers) / scale
        near = np.abs(near).max(axis=1)
        self.centers = centers[near <= max(near.min(), 1e-6)]
        inner = self.spread(count // 2)
        labels = reference(inner)[1]
        feasible = np.vstack([self.centers, inner[labels >= 0]])
        pairs = count // _BISECTIONS
        starts = random.choice(feasible, 2 * pairs)
        # Ways out of the box end at the edge of the feasible set, and the others at a facet.
        goals = self.spread(2 * pairs)
        goals[:pairs] += (goals - starts)[:pairs] * 3
        found = self._last_alike(starts, goals, np.arange(2 * pairs) < pairs)
        steps = 10 ** random.uniform(-8, -2, (6, 2 * pairs, 1))
        steps[0] = 0
        # The steps outward are those by which a closed loop's rounding leaves the feasible set.
        steps[1] = -request.precision.accuracy * 10 ** random.uniform(-4, -2, (2 * pairs, 1))
        beside = (found + steps * (starts - found)).reshape(-1, len(scale))
        regions = random.integers(len(solution), size=min(count // _BISECTIONS, _VERTICES))
        vertices = [on_boundary(solution, k, len(scale), scale, random) for k in regions]
        self.thetas = self.rounded(np.vstack([inner, beside, self._confined(np.array(vertices))]))
        self.x = reference(self.thetas)[0]

    def spread(self, count: int) -> Array:
        """Return parameters at centres, in the box, on its faces, and between those and centres."""
        random, (lower, upper) = self.random, self.box
        centers = self.centers[np.resize(random.permutation(len(self.centers)), count)]
        points = random.uniform(-0.5, 0.5, centers.shape)
        points *= random.choice([1, 1, 2, 10], (count, 1))
        points = lower + (points.clip(-0.5, 0.5) + 0.5) * (upper - lower)
        points[1::3] = random.choice(self.centers, len(points[1::3]))
        shares = np.minimum(1, 10 ** random.uniform(-1.5, 1, (count, 1)))
        shares[: min(count // 3, len(self.centers))] = 0
        result: Array = centers + shares * (self._confined(points) - centers)
        return result

    def rounded(self, thetas: Array) -> Array:
        """Return what the code would be given."""
        return self.request.precision.rounded(thetas).astype(float)

    def judge(self, code: Code, more: Array | None = None) -> Verdict:
        """Run the code fused and unfused, also at `more`, and return its worst."""
        request, thetas, x = self.request, self.thetas, self.x
        if more is not None:
            thetas, x = np.vstack([thetas, more]), np.vstack([x, self.reference(more)[0]])
        feasible = ~np.isnan(x[:, 0])
        thetas, x, limits = thetas[feasible], x[feasible], request.limits
        ranges = np.maximum(
            limits.ranges[request.variables], np.abs(x - limits.origin[request.variables])
        )
        runs = (code.run(thetas, fused) for fused in (True, False))
        errors = np.max([_misses(request, thetas, x, answers) for answers in runs], axis=0)
        errors = np.nan_to_num(errors / ranges, nan=np.inf).max(axis=1)
        wrong = np.flatnonzero(errors > request.precision.accuracy)
        unexplained, refused = errors.copy(), False
        if len(wrong):
            # Where the law is steep, the optimum changes as much within the last digits of θ.
            digits = request.precision.spacing * (np.abs(thetas[wrong]) + request.scale)
            changes = np.zeros(len(wrong))
            for signs in self.random.choice([-4, 4], (16, *digits.shape)):
                change = np.abs(self.reference(thetas[wrong] + signs * digits)[0] - x[wrong])
                changes = np.fmax(changes, (change / ranges[wrong]).max(axis=1))
            unexplained[wrong] -= changes
            lost = thetas[np.isinf(errors)]
            beyond = lost + 2 * request.precision.accuracy * (lost - limits.anchors[0])
            refused = bool(len(lost) and (self.reference(beyond)[1] >= 0).any())
        worst = unexplained if unexplained.max(initial=0) > request.precision.accuracy else errors
        theta = thetas[worst.argmax()] if len(thetas) else self.centers[0]
        return Verdict(errors.max(initial=0), theta, unexplained.max(initial=0), refused)

    def confirm(self, code: Code) -> None:
        """Compare the code of a reference, which gives all of x, with an independent solver."""
        solution = self.request.solution
        solver = PointSolver(solution.problem, typical_sizes(solution))
        thetas = self.spread(_CONFIRMED)
        for theta, x in zip(thetas, code.run(thetas, fused=False).x, strict=True):
            if np.isnan(x[0]):
                inside = theta + 0.01 * (theta - self.request.limits.anchors[0])
                wrong = solver.is_feasible(inside) and not solver.is_unbounded(inside)
            else:
                error = max(solver.violation(x, theta), solver.error(x, theta) or 0)
                wrong = error > _AGREED and solver.backward_error(x, theta) > _AGREED
            if wrong:
                raise InputError(
                    f"two solvers disagree at theta = {np.array2string(theta, separator=', ')}, so "
                    "the export cannot be checked: the problem is too ill-conditioned"
                )

    def time(self, code: Code) -> float:
        """Return the mean instructions at the slowest probes, which is steadier than the most."""
        work = np.sort(_work(code, self.thetas))[-len(self.thetas) // 100 :]
        return float(work.mean()) + target.uncounted(code)

    def slowest(self, code: Code) -> tuple[int, Array]:
        """Return the most work at a probe or at a feasible θ that a search finds, and those θ."""
        thetas, random = self.thetas, self.random
        work, kept = _work(code, thetas), int(_SLOWEST * len(thetas)) + 10
        most, work = work.max(), work * ~np.isnan(self.x[:, 0])
        for _ in range(_ROUNDS):
            order = np.argsort(-work, kind="stable")[:kept]
            thetas, work = thetas[order], work[order]
            parents = np.repeat(thetas, 3, axis=0)
            steps = 10 ** random.uniform(-4, -0.3, (len(parents), 1))
            ways = (self.spread(len(parents)) - parents) * random.choice([-1, 0, 1], parents.shape)
            children = self.rounded(self._confined(parents + steps * ways))
            found = _work(code, children) * (self.reference(children)[1] >= 0)
            thetas, work = np.vstack([thetas, children]), np.append(work, found)
        return int(work.max(initial=most)), thetas

    def _confined(self, thetas: Array) -> Array:
        """Return the nearest parameters in the box, and then in the frame's subspace."""
        frame, thetas = self.request.solution.frame, np.clip(thetas, *self.box)
        if not accuracy.confining_rows(frame):
            return thetas
        onto = frame.lift @ frame.projection
        return thetas @ onto[:-1, :-1].T + onto[:-1, -1]

    def _last_alike(self, inside: Array, outside: Array, any_region: NDArray[np.bool_]) -> Array:
        """Bisect for where the active set changes, or with `any_region` for where answers end."""
        first, (lower, upper) = self.reference(inside)[1], self.box
        margin = self.request.margins
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            labels = self.reference(middle)[1]
            alike = np.where(any_region, labels >= 0, labels == first)
            alike &= ((lower - margin / 1e3 <= middle) & (middle <= upper + margin / 1e3)).all(
                axis=1
            )
            inside, outside = (
                np.where(alike[:, None], middle, inside),
                np.where(alike[:, None], outside, middle),
            )
        return inside
