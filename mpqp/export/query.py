"""What both forms share: what is asked for, and the tables of query.h."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.export.code import NO_CAP, SINGLE, Code, Indices, Precision
from mpqp.location import accuracy, costs
from mpqp.mpc.observer import Observer
from mpqp.problem import relaxed
from mpqp.solution import Solution
from mpqp.tolerances import BIG_M_RATIO, BOUNDLESS, GAP, OUTSIDE

# The share of the accuracy by which the margins of θ may move a row.
_MARGINS = 0.1


@dataclass(frozen=True, eq=False)
class Request:
    """What is to be exported. An incomplete `solution` serves for its units and its centres."""

    solution: Solution
    variables: list[int]
    precision: Precision
    observer: Observer | None

    @cached_property
    def limits(self) -> accuracy.Limits:
        """The rows that an answer is held to, and the ranges of x."""
        solution = self.solution
        return accuracy.limits(relaxed(solution.problem), solution.partition, solution.frame)

    @cached_property
    def cost_forms(self) -> Array:
        """For each region the M for which it costs z'Mz, with z = ((θ − origin) / scale, 1)."""
        solution = self.solution
        frame = solution.frame._replace(origin=self.origin)
        return costs.evened(costs.cost_forms(solution.problem, solution.partition, frame))

    @cached_property
    def assignments(self) -> Indices:
        """For each region a number that stands for the values of its binary variables."""
        values = self.solution.partition.laws[:, list(self.solution.problem.binary), -1]
        return np.unique(values, axis=0, return_inverse=True)[1].ravel()

    @property
    def origin(self) -> Array:
        """Where θ is measured from. That keeps digits when the range is far from zero."""
        return self.precision.rounded(self.solution.frame.origin).astype(float)

    @property
    def error_rate(self) -> Array:
        """least_rounding + error_rate @ |θ − origin| bounds the error of a facet's value."""
        scale = self.solution.frame.scale
        return self.precision.rounding(len(scale)) / scale

    @property
    def least_rounding(self) -> float:
        """See `error_rate`."""
        return float(4 * np.finfo(float).eps * (1 + (abs(self.origin) / self.scale).sum()))

    @property
    def scale(self) -> Array:
        """The unit of each parameter."""
        return self.solution.frame.scale

    @property
    def leverage(self) -> Array:
        """By how many of its ranges a row can move for a change of 1 in each parameter."""
        rows = self.limits.rows[self.limits.general, len(self.limits.ranges) : -1]
        result: Array = np.abs(rows).max(axis=0, initial=0)
        return result

    @property
    def margins(self) -> Array:
        """How far outside its set each parameter is still answered."""
        spacing, share = self.precision.spacing, self.precision.accuracy
        harmless = _MARGINS * share / len(self.scale) / np.maximum(self.leverage, 1e-200)
        least = max(GAP, 8 * spacing) * self.scale
        problem = self.solution.problem
        spans = problem.theta_max / 2 - problem.theta_min / 2
        spans = np.where(
            spans < BIG_M_RATIO * self.scale, np.maximum(spans, self.scale), self.scale
        )
        return np.maximum(np.minimum(OUTSIDE * share * spans, harmless), least)

    def check_resolution(self) -> None:
        """Raise InputError if the precision cannot hold x to the accuracy."""
        limits, precision, (_, laws, centers, *_) = (
            self.limits,
            self.precision,
            self.solution.partition,
        )
        x = np.vecdot(laws[..., :-1], centers[:, None]) + laws[..., -1]
        # Where x is far beyond its range, that of its rows grows with it.
        sizes = np.minimum(np.abs(x), np.abs(limits.origin) + limits.ranges) / limits.ranges
        if precision.spacing / 2 * sizes.max() > precision.accuracy:
            name = self.solution.problem.variable_names[sizes.max(axis=0).argmax()]
            raise InputError(
                f"{precision.name} precision cannot resolve {name}, whose range is narrow and far "
                f"from zero: {precision.advice}state it as a deviation from a typical value"
            )

    def in_t(self, rows: Array) -> Array:
        """Return affine rows over (θ, 1) as rows over (θ − origin, 1)."""
        result = rows.copy()
        result[..., -1] += rows[..., :-1] @ self.origin
        return result

    def code(self, form: str, needed: Array, farthest: Array) -> Code:
        """Return the part of the code that query.h reads.

        There is no solution unless needed @ (θ, 1) ≤ 0. No θ − origin may exceed `farthest`.
        """
        problem, limits = self.solution.problem, self.limits
        ends = np.column_stack([problem.theta_min, problem.theta_max])
        ends = ends.clip((self.origin - farthest)[:, None], (self.origin + farthest)[:, None])
        margins = 2 * self.precision.spacing * np.abs(ends) + self.margins[:, None]
        outer = ends + margins * [-1, 1]
        # Regions end at the box. Pivots do not.
        inner = self._inward(*ends.T) if form == "regions" else outer
        stated = np.column_stack([problem.theta_A, -problem.theta_b])
        stated = stated[problem.theta_b < BOUNDLESS * np.linalg.norm(problem.theta_A, axis=1)]
        domain = self.in_t(np.vstack([stated, needed]))
        domain[:, -1] -= np.abs(domain[:, :-1]) @ (
            self.margins + self.precision.spacing * abs(self.origin)
        )
        domain /= np.linalg.norm(domain[:, :-1] * self.scale, axis=1, keepdims=True)
        bounds = np.array([limits.lower, limits.upper])
        # A row such as 0.3y ≤ 0.1 + 0.2 must not clip a binary y.
        bounds[:, list(problem.binary)] = [[0], [1]]
        tables = {
            "origin": self.origin,
            "error_rate": self.error_rate,
            "box": np.hstack([inner, outer]),
            "domain": domain,
            "bounds": self._inward(*bounds[:, self.variables]),
        }
        if self.observer is not None:
            tables |= {"observer": self.observer.gain, "observer_center": self.observer.center}
        constants = {
            "PARAMETERS": len(ends),
            "VARIABLES": len(self.variables),
            "DOMAIN": len(domain),
            "STATED": len(stated),
            "LEAST_ROUNDING": self.least_rounding,
            "MOST_WORK": NO_CAP,
            "UNROLLING": int(self.precision is SINGLE),
        }
        return Code(form, self.precision, constants, tables)

    def _inward(self, lower: Array, upper: Array) -> Array:
        """Return rows (lower, upper) of numbers of the type that lie within the given bounds."""
        largest = np.finfo(self.precision.real).max
        low, high = (np.clip(b, -largest, largest).astype(largest.dtype) for b in (lower, upper))
        inner = np.column_stack([
            np.where(low < lower, np.nextafter(low, largest), low),
            np.where(high > upper, np.nextafter(high, -largest), high),
        ])  # fmt: skip
        # A fixed variable may have no such number.
        return np.where(inner[:, :1] <= inner[:, 1:], inner, low[:, None]).astype(float)
