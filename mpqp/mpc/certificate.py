"""Proves, region by region, that a law's closed loop stays feasible and that its cost falls.

In a region the next θ is an affine function of θ. So the region falls into pieces, each of which
one step takes into one region, and the feasible set is invariant if the pieces leave nothing over.
On a piece, the costs before and after the step are quadratics, and an exact search compares them.

A polyhedron is given by rows (a, c) with a'y + c ≥ 0, where y is θ in the law's frame.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mpqp.base.checks import Array
from mpqp.base.errors import InfeasibleError, InputError
from mpqp.kernel.polyhedron import inner_ball, needed_rows
from mpqp.kernel.quadratic import negative_point
from mpqp.kernel.rows import normalise, product
from mpqp.location.accuracy import distances
from mpqp.location.search import in_frame
from mpqp.mpc.loop import Loop
from mpqp.partition import Partition
from mpqp.problem import Problem
from mpqp.tolerances import ACCURATE, COST_ACCURATE, GAP, LEAST_FALL, LOCATED, NOISE, THIN

# Each cut takes a region's worth out of what is left, so cuts end unless rounding defeats them.
_MOST_CUTS = 1000
# A θ that plainly refutes the fall is the most useful. So the search is for a rise by these shares
# of the cost in turn, and only then for a fall that is too small.
_RISES = (1e-1, 1e-3, 1e-6, 0)
# That θ is often on its piece's edge. It is drawn inward by the first of these shares that will do.
_INWARD = (1e-2, 1e-5, 0)


@dataclass(frozen=True, eq=False)
class Certificate:
    """What `LinearMPC.certify` found. Printing it gives the findings in words.

    Each claim is True if it is proved, False if `theta` refutes it, and None if it is undecided.

    Attributes:
        invariant: Whether a step from any feasible θ, with any w, leads to a feasible θ.
        cost_falls: Whether, with w = 0, each step lowers the optimal cost by at least 1e-4 of the
            stage cost. It is examined only if `invariant` is True.
        theta: The parameter from which a claim fails, or at which the proof is stuck, or None.
        w: The disturbance in that step, which is empty for a design without `w_min` and `w_max`.
        next_theta: Where that step leads.
    """

    invariant: bool | None
    cost_falls: bool | None
    theta: Array | None = None
    w: Array | None = None
    next_theta: Array | None = None
    _findings: str = field(default="", repr=False)

    @property
    def ok(self) -> bool:
        """Whether both claims are proved. That is also the certificate's truth value."""
        return bool(self.invariant and self.cost_falls)

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return self._findings


class _Piece(NamedTuple):
    """What a step takes from one region to within `margin` of another, and a ball that meets it."""

    source: int
    target: int
    margin: float
    center: Array
    radius: float


class _Unproved(Exception):
    """A claim fails in the step from θ with w, or is undecided there if `failure` is None."""

    def __init__(self, theta: Array, w: Array, failure: str | None = None) -> None:
        self.theta, self.w, self.failure = theta, w, failure


def certify(law: Any, problem: Problem, loop: Loop) -> Certificate:
    """Return the certificate of `LinearMPC.certify`."""
    _check(law, problem)
    proof, robust = _Proof(law, loop), bool(loop.E.size)
    claims = {
        "the feasible set is invariant" + " for every w" * robust: proof.invariance,
        "the cost falls" + " with w = 0" * robust: proof.fall,
    }
    lines = []
    for proved, (claim, prove) in enumerate(claims.items()):
        try:
            prove()
        except _Unproved as stop:
            step = f"the step from theta = {_text(stop.theta)}" + f", w = {_text(stop.w)}" * robust
            if stop.failure is None:
                lines.append(f"Undecided: whether {claim}. Rounding hides it near {step}.")
            else:
                lines.append(f"Not true: {claim}. In {step}, {stop.failure}.")
            verdict, after = False if stop.failure else None, proof.after(stop.theta, stop.w)
            invariant, falls = (True, verdict) if proved else (verdict, None)
            return Certificate(invariant, falls, stop.theta, stop.w, after, "\n".join(lines))
        lines.append(f"Proved: {claim}.")
    return Certificate(True, True, _findings="\n".join(lines))


def _check(law: Any, problem: Problem) -> None:
    if problem.binary:
        raise InputError(
            "a law with on/off inputs cannot be certified: its regions overlap, and the cheapest "
            "one changes along curved boundaries, which the proof's LPs cannot follow"
        )
    if hasattr(law, "variables") or not isinstance(getattr(law, "partition", None), Partition):
        raise InputError(f"law must be the Solution from solve, with all its costs, not {law!r}")
    if law.problem != problem:
        raise InputError("the law is of another problem: pass the solution of this `problem`")
    if not law.complete:
        raise InputError(f"the solution is not complete ({law.status}): finish it first")
    if not len(law):
        raise InputError(f"the law has no answer at any theta: the problem is {law.status}")


def _text(values: Array) -> str:
    return f"[{', '.join(f'{value:.6g}' for value in values)}]"


class _Proof:
    """The two proofs for one law. Each returns nothing, or raises `_Unproved`."""

    def __init__(self, law: Any, loop: Loop) -> None:
        self.law, self.loop, self.lift = law, loop, law.frame.lift
        self.calm = np.zeros(loop.E.shape[1])
        self.steps = self._steps(self.calm)
        self.pieces: list[_Piece] = []
        halfspaces, starts = law.partition.halfspaces, law.partition.starts
        # As a target a region is over (θ, 1), since a step may leave the subspace of the frame.
        self.regions = np.split(np.c_[-halfspaces[:, :-1], halfspaces[:, -1]], starts[1:-1])
        rows, starts, _ = in_frame(law.partition, law.frame)
        self.sources = np.split(rows, starts[1:-1])

    def after(self, theta: Array, w: Array) -> Array:
        """Return the next θ as a simulation finds it."""
        move = self.law.evaluate(theta[None])[0, : self.loop.N.shape[1]]
        return np.asarray(self.loop.step(theta, move) + self.loop.E @ w)

    def invariance(self) -> None:
        """The feasible set is convex, so the corners of the box stand for all w."""
        self.pieces = self._cut(range(len(self.regions)), self.calm)
        if self.loop.E.size and (exposed := self._exposed()):
            sides = map(np.unique, np.c_[self.loop.w_min, self.loop.w_max])
            for corner in itertools.product(*sides):
                self._cut(exposed, np.array(corner))

    def fall(self) -> None:
        """Compare the costs on the pieces that `invariance` found."""
        charts, costs, drops, stages, tolerances = self._forms()
        # Far from zero, the rounding of the costs' terms can hide a rise.
        blurred = np.flatnonzero(tolerances > LEAST_FALL * np.abs(costs).max(axis=(1, 2))).tolist()
        plain = np.linalg.eigvalsh(drops - LEAST_FALL * stages)[:, 0] >= -tolerances

        def shortfall(k: int, share: float, rise: float) -> Array | None:
            """Return a t in piece k where the cost falls by less than share·stage − rise·cost."""
            source, target, margin, _, _ = self.pieces[k]
            entering = _entering(self.regions[target], self.steps[source], margin)
            rows = np.vstack([self.sources[source], entering]) @ charts[k]
            form = drops[k] - share * stages[k] + rise * costs[k]
            return negative_point(form, rows, tolerances[k])

        suspects = np.flatnonzero(~plain).tolist()
        suspects = [k for k in suspects if shortfall(k, LEAST_FALL, 0) is not None]
        for share, rise in [*((0, rise) for rise in _RISES), (LEAST_FALL, 0)]:
            for k in suspects:
                if (found := shortfall(k, share, rise)) is None:
                    continue
                for inward in _INWARD:
                    point = charts[k] @ np.append((1 - inward) * found, 1)
                    self._confirm(self._theta(point[:-1]), share, rise / 2, tolerances[k] / 2)
        if unproved := suspects + blurred:
            raise _Unproved(self._theta(self.pieces[unproved[0]].center), self.calm)

    def _theta(self, y: Array) -> Array:
        return np.asarray(self.lift[:-1] @ np.append(y, 1))

    def _steps(self, w: Array) -> Array:
        """Return for each region the map from (y, 1) to the next (θ, 1)."""
        loop, laws = self.loop, self.law.partition.laws
        drift = np.block([[loop.M, (loop.c + loop.E @ w)[:, None]], [0 * loop.c, 1]])
        pushes = np.pad(loop.N, ((0, 1), (0, 0))) @ laws[:, : loop.N.shape[1]]
        return np.asarray((drift + pushes) @ self.lift)

    def _cut(self, sources: Iterable[int], w: Array) -> list[_Piece]:
        """Return pieces that cover these regions.

        The center of a part that is left steps into some region. All that steps there too is
        covered, and what violates each of that region's facets in turn is left for the next round.
        """
        steps = self._steps(w)
        left = [(source, self.sources[source]) for source in sources]
        pieces: dict[tuple[int, int, int], _Piece] = {}
        for _ in range(_MOST_CUTS):
            parts = [(source, *ball) for source, rows in left if (ball := _ball(rows))]
            if not parts:
                return list(pieces.values())
            owners, _, centers, radii = zip(*parts, strict=True)
            points = np.c_[np.array(centers), np.ones(len(parts))]
            images = np.vecdot(steps[list(owners)], points[:, None])
            targets = self.law.indices(images[:, :-1])
            reaches, left = 1 + distances(self.law.frame, images[:, :-1]), []
            lost = np.flatnonzero(targets < 0)
            for k in sorted(lost, key=lambda k: -radii[k] / np.abs(points[k]).max()):
                # Very far out, a lookup refuses a feasible θ whose digits do not suffice.
                depths = [(rows @ images[k]).min(initial=0) for rows in self.regions]
                targets[k] = np.argmax(depths)
                if max(depths) < -GAP * reaches[k]:
                    targets[k] = self._simulated_target(self._theta(centers[k]), w)
            for (source, rows, center, radius), target, image, reach in zip(
                parts, targets, images, reaches, strict=True
            ):
                # The law answers a GAP outside a region. With no margin, rounding leaves slivers.
                facets = self.regions[target]
                margin = max(GAP * reach, -2 * (facets @ image).min(initial=0))
                cuts = _cutting(rows, _entering(facets, steps[source], margin), center)
                if cuts is None or np.isnan(radius) or margin > ACCURATE * reach:
                    raise _Unproved(self._theta(center), w)
                left += [
                    (source, np.concatenate([rows, cuts[:k], -cuts[k : k + 1]]))
                    for k in range(len(cuts))
                ]
                # Pieces of one pair of regions are joined, unless their margins are far apart.
                key = source, target, math.floor(math.log10(margin))
                if key not in pieces or margin > pieces[key].margin:
                    pieces[key] = _Piece(source, target, margin, center, radius)
        raise _Unproved(self._theta(centers[0]), w)

    def _exposed(self) -> list[int]:
        """Return the regions that some w may take across a facet of the feasible set.

        Those facets are among the regions' facets that have no region's center beyond them.
        """
        loop, frame, centers = self.loop, self.law.frame, self.law.partition.centers
        points, rows = np.c_[centers, np.ones(len(centers))], np.vstack(self.regions)
        leeway = LOCATED * (1 + distances(frame, centers))
        outer = rows[np.array([(points @ row >= -leeway).all() for row in rows], bool)]
        pushes = outer[:, :-1] @ loop.E
        outer[:, -1] += np.minimum(pushes * loop.w_min, pushes * loop.w_max).sum(axis=1)
        exposed = []
        for k, point in enumerate(points @ frame.projection.T):
            entering = _entering(outer, self.steps[k], GAP)
            cuts = _cutting(self.sources[k], entering, point[:-1])
            if cuts is None or len(cuts):
                exposed.append(k)
        return exposed

    def _simulated_target(self, theta: Array, w: Array) -> int:
        """Return the region that a simulation reaches, which clips what rounding adds to a move."""
        after = self.after(theta, w)
        if np.isnan(after).any():
            raise _Unproved(theta, w)
        try:
            self.law.evaluate(after)
        except InfeasibleError as error:
            raise _Unproved(theta, w, f"the law loses its answer: {error}") from None
        return int(self.law.indices(after)[0])

    def _forms(self) -> tuple[Array, Array, Array, Array, Array]:
        """Return for each piece a chart (t, 1) → (y, 1), forms in (t, 1), and their tolerance.

        The forms are the cost, its drop in the step, and the stage cost. Along a unit of t the
        costs change by about their own size, so the huge gains of a thin region cost no digits.
        """
        problem, laws = self.law.problem, self.law.partition.laws
        sources, targets, _, centers, radii = map(np.array, zip(*self.pieces, strict=True))
        cost, units = _cost_form(problem), self._units()

        def signals(charts: Array) -> Array:
            """Return (x, θ, 1) before and after the step, as maps from (t, 1)."""
            thetas = np.array([self.lift @ charts, self.steps[sources] @ charts])
            return np.concatenate([laws[[sources, targets]] @ thetas, thetas], axis=2)

        charts = np.tile(np.diag(np.append(units, 1)), (len(centers), 1, 1))
        charts[:, :-1, -1] = centers
        v = signals(charts)
        both = (v.mT @ cost @ v).sum(axis=0)
        curvatures, axes = np.linalg.eigh(both[:, :-1, :-1])
        sizes = (np.abs(both[:, -1, -1]) + radii**2 * curvatures.max(axis=1, initial=0))[:, None]
        reach = 1 + np.abs(centers).max(axis=1, initial=0, keepdims=True)
        widths = (curvatures.clip(0) / np.where(sizes > 0, sizes, 1) + reach**-2.0) ** -0.5
        charts[:, :-1, :-1] = units[:, None] * axes * widths[:, None]
        v = signals(charts)
        before, after = v.mT @ cost @ v
        now = np.delete(v[0], np.s_[self.loop.N.shape[1] : problem.n_variables], axis=1)
        terms = (np.abs(v).mT @ np.abs(cost) @ np.abs(v)).max(axis=(0, 2, 3))
        tolerances = COST_ACCURATE * np.abs(before).max(axis=(1, 2)) + NOISE * terms
        return charts, before, before - after, now.mT @ self.loop.stage_cost @ now, tolerances

    def _units(self) -> Array:
        """Return a unit for each entry of y, which is 1 unless that entry is in no facet.

        The frame's unit is arbitrary for such an entry, so its cost gives one.
        """
        weights = (self.lift[:-1].T @ self.law.problem.theta_H @ self.lift[:-1]).diagonal()[:-1]
        seen = (np.abs(np.vstack(self.sources)[:, :-1]) > THIN).any(axis=0)
        usual = weights[seen].max(initial=0) or weights.max(initial=0)
        units, unseen = np.ones(len(weights)), ~seen & (weights > 0)
        units[unseen] = np.sqrt(usual / weights[unseen])
        return units

    def _confirm(self, theta: Array, share: float, rise: float, tolerance: float) -> None:
        """Raise `_Unproved` if a simulation agrees that the cost falls too little from θ."""
        law, after = self.law, self.after(theta, self.calm)
        if np.isnan(after).any():
            return
        old, new = law.value(np.array([theta, after]))
        v = np.r_[law.evaluate(theta)[: self.loop.N.shape[1]], theta, 1]
        stage = v @ self.loop.stage_cost @ v
        if new > (1 + rise) * old - share * stage + tolerance:
            change = f"the cost goes from {old:.9g} to {new:.9g}, at a stage cost of {stage:.3g}"
            raise _Unproved(theta, self.calm, change)


def _cost_form(problem: Problem) -> Array:
    """Return the symmetric matrix of the cost in (x, θ, 1)."""
    square = np.block([[problem.H, 2 * problem.F], [0 * problem.F.T, problem.theta_H]]) / 2
    linear = np.r_[problem.f, problem.theta_f][:, None]
    cost = np.block([[square, linear], [0 * linear.T, problem.constant]])
    return np.asarray((cost + cost.T) / 2)


def _entering(facets: Array, step: Array, margin: float) -> Array:
    """Return the rows in y that hold where a step ends within a margin of these facets."""
    rows = product(facets, step)
    rows[:, -1] += margin
    return rows


def _ball(rows: Array) -> tuple[Array, Array, float] | None:
    """Return a polyhedron's unit rows and a ball in it, or None if it is proved to hold none."""
    if (unit := normalise(rows, 0)) is None:
        return None
    center, radius, tolerance, _ = inner_ball(unit[0])
    return None if radius <= tolerance else (unit[0], center, radius)


def _cutting(rows: Array, others: Array, center: Array) -> Array | None:
    """Return those of `others` that are needed beside `rows`, or None if they cut off `center`."""
    both = normalise(np.concatenate([rows, others]), 0)
    if both is None or (both[0][:, :-1] @ center < -both[0][:, -1]).any():
        return None
    return np.asarray(both[0][needed_rows(both[0], center) & (both[1] >= len(rows))])
