"""Solves a problem at one θ with SciPy's solvers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, solve_triangular
from scipy.optimize import linprog, lsq_linear, nnls

from mpqp.base.checks import Array
from mpqp.problem import Problem, without_noise_rows
from mpqp.tolerances import ACCURATE, BOUNDLESS, FLAT, NOISE, SPANNED, THIN

# Each step is long, so a few suffice unless the costs of the variables differ by orders.
_PROXIMAL_STEPS = 30


class Sizes(NamedTuple):
    """The typical size of each entry of x and θ, measured from an `origin` of (x, θ)."""

    x: Array
    theta: Array
    origin: Array
    middle: Array  # a θ amid the regions


class PointSolver:
    """A dense QP solver on Lawson and Hanson's non-negative least squares.

    A row's violation and an error in x are measured against the given sizes, or against the values
    themselves where they are larger.
    """

    def __init__(self, problem: Problem, typical: Sizes) -> None:
        self.x_sizes, self.theta_sizes = x_sizes, theta_sizes = typical.x, typical.theta
        self.n, problem = problem.n_variables, translated(problem, typical.origin)
        self.x_origin, self.theta_origin = np.split(typical.origin, [self.n])
        sizes = np.concatenate([x_sizes, theta_sizes, [1]])
        rows = constraints(problem) * sizes
        lengths = np.linalg.norm(rows[:, :-1], axis=1)
        self.rows = rows / np.where(lengths > 0, lengths, 1)[:, None]
        # Steps are taken along `free`, which keeps the equalities.
        stated = np.column_stack([problem.A_eq, -problem.B_eq, -problem.b_eq]) * sizes
        stated = stated[problem.A_eq.any(axis=1)]
        self.equalities = stated / np.linalg.norm(stated[:, :-1], axis=1, keepdims=True)
        self.free = (
            null_space(self.equalities[:, : self.n], SPANNED) if len(stated) else np.eye(self.n)
        )
        self.normals = self.rows[:, : self.n] @ self.free
        self.real = np.linalg.norm(self.normals, axis=1) > SPANNED
        self.H = problem.H * x_sizes * x_sizes[:, None]
        self.linear = np.column_stack([problem.F * theta_sizes, problem.f]) * x_sizes[:, None]
        self.curvature = self.free.T @ self.H @ self.free
        diagonal = np.abs(self.free.T) ** 2 @ self.H.diagonal()
        units = np.sqrt(np.where(diagonal > 0, diagonal, self.H.max() or 1))
        values, vectors = np.linalg.eigh(self.curvature / units / units[:, None])
        self.flat = np.linalg.qr(vectors[:, values <= FLAT] / units[:, None])[0]

    def violation(self, x: Array, theta: Array) -> float:
        """Return the worst violation of the rows, each relative to the size of its terms."""
        return float(
            -self._slacks((x - self.x_origin) / self.x_sizes, self._point(theta)).min(initial=0)
        )

    def error(self, x: Array, theta: Array) -> float | None:
        """Return how far x is from the optimum, or None if the solver finds no feasible point.

        For a singular H it is the length of a long proximal step, which is zero if and only if x is
        optimal.
        """
        x, point = (x - self.x_origin) / self.x_sizes, self._point(theta)
        H, gradient = self._model(x, point)
        optimum = self._minimise(H, gradient, point, x)
        if optimum is None:
            return None
        # This solver starts from the optimum without inequalities, and keeps its rounding errors.
        own = NOISE * np.abs(np.linalg.solve(H, gradient)).max(initial=0)
        return float(((np.abs(x - optimum) - own) / (1 + np.abs(optimum))).max(initial=0))

    def optimum(self, start: Array, theta: Array) -> tuple[Array | None, bool]:
        """Return an x, or None if none is feasible, and whether proximal steps have converged."""
        x, point = (start - self.x_origin) / self.x_sizes, self._point(theta)
        for _ in range(_PROXIMAL_STEPS):
            following = self._minimise(*self._model(x, point), point, x)
            if following is None or self._slacks(following, point).min(initial=0) < -SPANNED:
                return None, True
            converged, x = not self.flat.size or np.abs(following - x).max() < THIN, following
            if converged:
                break
        return self.x_origin + x * self.x_sizes, bool(converged)

    def backward_error(self, x: Array, theta: Array) -> float:
        """Return how far x is from an optimum, if θ and the rows may be changed by ACCURATE.

        Where a law is steep, the digits of θ do not determine the optimum any better than that.
        """
        x, point = (x - self.x_origin) / self.x_sizes, self._point(theta)
        H, gradient = self._model(x, point)
        tight = self.normals[self.real & (self._slacks(x, point) < ACCURATE)]
        shifts = self.free.T @ self.linear[:, :-1] * ACCURATE * (1 + np.abs(point[:-1]))
        steps = self.free @ np.linalg.solve(H, np.column_stack([shifts, tight.T, gradient]))
        steps /= 1 + np.abs(x[:, None])
        lengths = np.linalg.norm(steps[:, :-1], axis=0) + np.finfo(float).tiny
        lower = np.append(-lengths[: len(theta)], np.zeros(len(tight)))
        upper = np.append(lengths[: len(theta)], np.full(len(tight), np.inf))
        system, most = steps[:, :-1] / lengths, 30 * len(lengths)
        fit = lsq_linear(system, -steps[:, -1], (lower, upper), "bvls", 1e-15, max_iter=most)
        return float(np.abs(fit.fun).max())

    def is_feasible(self, theta: Array, tolerance: float = SPANNED) -> bool:
        """Whether some x satisfies the constraints at θ, to this share of each row's terms."""
        point, size = self._point(theta), self.free.shape[1]
        x = self._minimise(np.eye(size), np.zeros(size), point, np.zeros(self.n))
        return x is not None and bool(self._slacks(x, point).min(initial=0) >= -tolerance)

    def is_unbounded(self, theta: Array) -> bool:
        """Whether the cost falls without end along a feasible ray, if θ is feasible at all."""
        point = self._point(theta)
        gradient = self.flat.T @ self.free.T @ self.linear @ point
        size = (np.abs(self.linear) @ np.abs(point)).max()
        if np.abs(gradient).max(initial=0) <= SPANNED * size:
            return False
        cone = self.normals @ self.flat
        cone[np.abs(cone) < SPANNED] = 0
        if not cone.any():
            return True
        return bool(nnls(cone.T, -gradient, maxiter=30 * len(cone))[1] > SPANNED * size)

    def extreme(self, direction: Array, lower: Array, upper: Array) -> Array | None:
        """Return a feasible θ within the bounds that lies furthest against `direction`."""
        bounds = [(None, None)] * self.n
        bounds += zip(self._point(lower)[:-1], self._point(upper)[:-1], strict=True)
        cost = np.append(np.zeros(self.n), direction)
        result = linprog(cost, self.rows[:, :-1], -self.rows[:, -1], bounds=bounds)
        return self.theta_origin + result.x[self.n :] * self.theta_sizes if result.success else None

    def _point(self, theta: Array) -> Array:
        return np.append((theta - self.theta_origin) / self.theta_sizes, 1)

    def _slacks(self, x: Array, point: Array) -> Array:
        both = np.append(x, point)
        sizes = np.abs(self.rows) @ np.maximum(np.abs(both), 1)
        result: Array = -(self.rows @ both) / np.where(sizes > 0, sizes, 1)
        return result

    def _model(self, x: Array, point: Array) -> tuple[Array, Array]:
        """Return a definite Hessian and the gradient at x, both along `free`."""
        H = self.curvature
        if self.flat.size:
            pull = (np.abs(self.linear) @ np.abs(point)).max()
            weight = 0.01 * (pull / (1 + np.abs(x).max()) + self.H.max()) or 1.0
            H = H + weight * self.flat @ self.flat.T
        return H, self.free.T @ (self.H @ x + self.linear @ point)

    def _minimise(self, H: Array, gradient: Array, point: Array, start: Array) -> Array | None:
        """Return the optimum of a model around `start`. Rows that x cannot move are ignored."""
        factor, rows = np.linalg.cholesky(H), self.rows[self.real]
        missed = self.equalities @ np.append(start, point)
        back = np.linalg.lstsq(self.equalities[:, : self.n], missed, SPANNED)[0]
        if gradient.any():
            gradient = gradient - self.free.T @ self.H @ back
        x: Array = start - back - self.free @ np.linalg.solve(H, gradient)
        normals = solve_triangular(factor, self.normals[self.real].T, lower=True).T
        sizes = np.linalg.norm(normals, axis=1)
        excess = rows @ np.append(x, point) / sizes
        normals = normals / sizes[:, None]
        if (worst := excess.max(initial=0)) > 0:
            # The shortest step with normals @ step ≤ −excess, a hair relaxed for equalities.
            system = np.vstack([-normals.T, excess / worst - FLAT])
            system /= np.linalg.norm(system, axis=0)
            target = np.append(np.zeros(len(H)), 1)
            active = nnls(system, target, maxiter=30 * len(rows))[0] > 0
            for _ in range(2):
                step = np.linalg.lstsq(normals[active], -excess[active], rcond=FLAT)[0]
                x = x + self.free @ solve_triangular(factor.T, step)
                excess = rows @ np.append(x, point) / sizes
        return x if self._slacks(x, point)[self.real].min(initial=0) >= -SPANNED else None


def constraints(problem: Problem) -> Array:
    """Return all finite constraints as rows with [A −B −b] (x, θ, 1) ≤ 0. An equality gives two."""
    n, p = problem.n_variables, problem.n_parameters
    equalities = np.column_stack([problem.A_eq, -problem.B_eq, -problem.b_eq])
    normals = np.vstack([problem.theta_A, np.eye(p), -np.eye(p)])
    limits = np.concatenate([problem.theta_b, problem.theta_max, -problem.theta_min])
    domain = np.column_stack([np.zeros((len(limits), n)), normals, -limits])
    inequalities = np.column_stack([problem.A, -problem.B, -problem.b])
    rows = np.vstack([inequalities, domain, -equalities, equalities])
    finite: Array = rows[-rows[:, -1] < BOUNDLESS * np.linalg.norm(rows[:, :-1], axis=1)]
    return finite


def translated(problem: Problem, origin: Array) -> Problem:
    """Return the problem in (x, θ) − origin, but for the cost's terms in θ alone."""
    problem, (x, theta) = without_noise_rows(problem)[0], np.split(origin, [problem.n_variables])
    return replace(
        problem,
        f=problem.f + problem.H @ x + problem.F @ theta,
        b=problem.b + problem.B @ theta - problem.A @ x,
        b_eq=problem.b_eq + problem.B_eq @ theta - problem.A_eq @ x,
        theta_b=problem.theta_b - problem.theta_A @ theta,
        theta_min=problem.theta_min - theta,
        theta_max=problem.theta_max - theta,
    )
