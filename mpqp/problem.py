"""The statement of a multiparametric quadratic or linear program."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import ArgumentError, InputError
from mpqp.base.names import Keys, positions
from mpqp.kernel.arrays import has_tiny_row
from mpqp.tolerances import NOISE, NOISE_ROW

Shape: TypeAlias = tuple[int, ...]

# The axes of each array: x variables, t parameters, and the rows of A, A_eq and theta_A.
AXES = {
    "H": "xx", "F": "xt", "A": "ix", "B": "it", "A_eq": "ex", "B_eq": "et", "theta_A": "dt",
    "theta_H": "tt", "f": "x", "b": "i", "b_eq": "e", "theta_b": "d", "theta_f": "t",
    "theta_min": "t", "theta_max": "t", "constant": "",
}  # fmt: skip
NAMES = {"parameter_names": "t", "variable_names": "x", "row_names": "i"}
SUBSETS = ("binary", "auxiliary")  # of the entries of x
_MAY_BE_INFINITE = ("b", "theta_b", "theta_min", "theta_max")
_BOX = {"theta_min": -np.inf, "theta_max": np.inf}
_RIGHT_SIDES = {"b": ("A", "B"), "b_eq": ("A_eq", "B_eq"), "theta_b": ("theta_A",)}
_STEMS = {"t": "theta", "x": "x", "i": "row"}


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """A convex quadratic program in x whose data depend on the parameter θ::

        minimise    ½ x'Hx + (f + Fθ)'x  +  ½ θ' theta_H θ + theta_f'θ + constant
        subject to  A x ≤ b + Bθ,   A_eq x = b_eq + B_eq θ
        for         theta_min ≤ θ ≤ theta_max,   theta_A θ ≤ theta_b

    What is left out is zero or absent. Each argument is also an attribute, as a read-only array of
    full shape.

    Args:
        H, f, F: The cost. H is positive semidefinite, and without it the problem is a linear
            program. F has a row for each variable.
        A, b, B: The inequalities. A bound is treated as infinite if b ≥ 1e19·‖a‖, where a is its
            row in x and θ.
        A_eq, b_eq, B_eq: The equalities.
        theta_min, theta_max: A number or a vector. Entries may be infinite, or equal.
        theta_A, theta_b: Further limits on θ. Entries of theta_b may be +inf.
        theta_H, theta_f, constant: The terms in θ alone, which change only the optimal cost.
        parameter_names, variable_names, row_names: For messages, plots and exported code. The
            defaults are theta[0], x[0], row[0] and so on.
        binary: The entries of x that are 0 or 1, by index or name. They need no rows for that, and
            H must be positive semidefinite in them too. The attribute is a sorted tuple of indices.
        auxiliary: Likewise, the entries of x that only serve to state the problem, such as t in
            −t ≤ u ≤ t. `export_c` and `merged` leave them out unless they are asked for.
    """

    H: Array
    f: Array
    F: Array
    A: Array
    b: Array
    B: Array
    A_eq: Array
    b_eq: Array
    B_eq: Array
    theta_min: Array
    theta_max: Array
    theta_A: Array
    theta_b: Array
    theta_H: Array
    theta_f: Array
    constant: float
    parameter_names: tuple[str, ...]
    variable_names: tuple[str, ...]
    row_names: tuple[str, ...]
    binary: tuple[int, ...]
    auxiliary: tuple[int, ...]

    def __init__(
        self,
        *,
        H: ArrayLike | None = None,
        f: ArrayLike | None = None,
        F: ArrayLike | None = None,
        A: ArrayLike | None = None,
        b: ArrayLike | None = None,
        B: ArrayLike | None = None,
        A_eq: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
        B_eq: ArrayLike | None = None,
        theta_min: ArrayLike | None = None,
        theta_max: ArrayLike | None = None,
        theta_A: ArrayLike | None = None,
        theta_b: ArrayLike | None = None,
        theta_H: ArrayLike | None = None,
        theta_f: ArrayLike | None = None,
        constant: ArrayLike | None = None,
        parameter_names: Iterable[str] | None = None,
        variable_names: Iterable[str] | None = None,
        row_names: Iterable[str] | None = None,
        binary: Keys | None = None,
        auxiliary: Keys | None = None,
    ) -> None:
        arguments = locals()
        given = {
            name: checks.numbers(name, arguments[name], infinite=name in _MAY_BE_INFINITE)
            for name in AXES
            if arguments[name] is not None
        }
        for vector, matrices in _RIGHT_SIDES.items():
            if vector in given and given[vector].size and not given.keys() & set(matrices):
                raise ArgumentError(vector, f"is given without {matrices[0]}")
        shapes, defaults = _layout(tuple((name, values.shape) for name, values in given.items()))
        values: dict[str, Any] = dict(defaults)
        for name, array in given.items():
            if array.shape == shapes[name]:
                values[name] = array
            elif array.size or 0 not in shapes[name]:
                values[name] = _shaped(name, array, shapes[name])
        if "H" in given:
            values["H"] = checks.cost_matrix("H", values["H"], len(values["H"]), definite=False)
        values["constant"] = float(values["constant"])
        checks.ordered("theta_min", values["theta_min"], "theta_max", values["theta_max"])
        for name in ("b", "theta_b"):
            if name in given and np.count_nonzero(values[name] == -np.inf):
                row = int(np.argmin(values[name]))
                raise ArgumentError(name, f"is -inf at index [{row}], which nothing can satisfy")
        for name in NAMES:
            if arguments[name] is not None:
                values[name] = _names(name, arguments[name], len(defaults[name]))
        for name in SUBSETS:
            keys, names = arguments[name], values["variable_names"]
            values[name] = () if keys is None else tuple(sorted(positions(name, keys, names)))
        self.__dict__.update(values)

    @property
    def n_variables(self) -> int:
        """The length of x."""
        return len(self.f)

    @property
    def n_parameters(self) -> int:
        """The length of θ."""
        return len(self.theta_min)

    @property
    def n_rows(self) -> int:
        """The number of rows of A."""
        return len(self.b)

    def cost(self, x: ArrayLike, theta: ArrayLike) -> Any:
        """Return the objective at x and θ, or at each pair of their rows."""
        x, theta = (np.asarray(checks.unmasked(given), dtype=float) for given in (x, theta))
        in_x = ((x @ self.H / 2 + self.f + theta @ self.F.T) * x).sum(axis=-1)
        in_theta = ((theta @ self.theta_H / 2 + self.theta_f) * theta).sum(axis=-1)
        return in_x + in_theta + self.constant

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and all(
            np.array_equal(getattr(self, field.name), getattr(other, field.name))
            for field in fields(self)
        )

    def __repr__(self) -> str:
        binary = f" ({len(self.binary)} binary)" if self.binary else ""
        return (
            f"<Problem: {self.n_variables} variables{binary}, {self.n_parameters} parameters, "
            f"{self.n_rows} inequalities, {len(self.b_eq)} equalities>"
        )


def check_problem(problem: object) -> None:
    """Raise InputError unless the argument `problem` is a Problem."""
    if checks.is_cvxpy_problem(problem):
        raise InputError("this is a problem of CVXPY: pass mpqp.from_cvxpy(problem).problem")
    if not isinstance(problem, Problem):
        hint = ": pass its `problem`" * isinstance(getattr(problem, "problem", None), Problem)
        raise InputError(f"problem must be an mpqp.Problem, not {type(problem).__name__}{hint}")


def selected(problem: Problem, variables: Keys | None) -> list[int]:
    """Return the entries of x that the argument `variables` asks for."""
    if variables is None:
        variables = [k for k in range(problem.n_variables) if k not in problem.auxiliary]
    if not (chosen := positions("variables", variables, problem.variable_names)):
        raise InputError("variables must name at least one variable")
    return chosen


def equation_rows(problem: Problem) -> Array:
    """Return the equalities as rows over (x, θ, 1) that must be zero."""
    return np.concatenate([-problem.A_eq, problem.B_eq, problem.b_eq[:, None]], axis=1)


def gradient_rows(problem: Problem) -> Array:
    """Return the cost's gradient in x as rows over (x, θ, 1)."""
    return np.concatenate([problem.H, problem.F, problem.f[:, None]], axis=1)


def relaxed(problem: Problem) -> Problem:
    """Return the continuous problem, with the rows y ≤ 1 and then −y ≤ 0 for its binaries y."""
    if not problem.binary:
        return problem
    units, k = np.eye(problem.n_variables)[list(problem.binary)], len(problem.binary)
    return replace(
        problem,
        A=np.vstack([problem.A, units, -units]),
        b=np.concatenate([problem.b, np.ones(k), np.zeros(k)]),
        B=np.vstack([problem.B, np.zeros((2 * k, problem.n_parameters))]),
        row_names=problem.row_names + 2 * tuple(problem.variable_names[j] for j in problem.binary),
        binary=(),
    )


def without_noise_rows(problem: Problem) -> tuple[Problem, list[str]]:
    """Return the problem with zeros in rows that hold only rounding errors, and their names."""
    if not (has_tiny_row(problem.A, problem.B) or has_tiny_row(problem.A_eq, problem.B_eq)):
        return problem, []
    parts = [("A", "B", "b"), ("A_eq", "B_eq", "b_eq")]
    blocks = [np.column_stack([getattr(problem, name) for name in part]) for part in parts]
    sizes = [np.abs(block).max(axis=1) for block in blocks]
    box = np.isfinite([problem.theta_min, problem.theta_max]).ravel()
    usual = np.concatenate([*sizes, box])
    usual = np.sort(usual[(usual > 0) & np.isfinite(usual)])
    least = min(NOISE, NOISE_ROW * usual[len(usual) // 2]) if len(usual) else 0
    noisy = [(size > 0) & (size <= least) for size in sizes]
    cleared = {
        name: (getattr(problem, name).T * ~rows).T
        for part, rows in zip(parts, noisy, strict=True)
        for name in part
        if rows.any()
    }
    names = [problem.row_names[k] for k in np.flatnonzero(noisy[0])]
    return replace(problem, **cleared), names + [f"A_eq[{k}]" for k in np.flatnonzero(noisy[1])]


@lru_cache(32)
def _layout(given: tuple[tuple[str, Shape], ...]) -> tuple[dict[str, Shape], dict[str, Any]]:
    """Return the full shape of each array and the default of each field, for arguments' shapes."""
    sizes = _sizes(dict(given))
    shapes = {name: tuple(sizes[axis] for axis in axes) for name, axes in AXES.items()}
    defaults: dict[str, Any] = {
        name: tuple(f"{_STEMS[axis]}[{index}]" for index in range(sizes[axis]))
        for name, axis in NAMES.items()
    }
    for name, shape in shapes.items():
        if 0 in shape or name not in dict(given):
            defaults[name] = checks.numbers(
                name, np.full(shape, _BOX.get(name, 0.0)), infinite=True
            )
    return shapes, defaults


def _sizes(given: dict[str, Shape]) -> dict[str, int]:
    """Read each dimension from the first argument that shows it."""
    sizes: dict[str, int] = {}
    for name, shape in given.items():
        if len(shape) > 2:
            raise ArgumentError(name, f"must be a vector or a matrix, not of shape {shape}")
        if len(AXES[name]) == len(shape) == 2 and all(shape):
            sizes = dict(zip(AXES[name], shape, strict=True)) | sizes
        elif len(AXES[name]) == 1 and prod(shape) > (name in _BOX):
            sizes.setdefault(AXES[name], prod(shape))
    # A matrix that was written as a vector or a number has what the other dimension leaves.
    for name, shape in given.items():
        if len(AXES[name]) == 2 and len(shape) < 2 and (size := prod(shape)):
            rows, columns = tuple(AXES[name])
            sizes.setdefault(rows, max(1, size // sizes.get(columns, size)))
            sizes.setdefault(columns, max(1, size // sizes[rows]))
    if given.keys() & _BOX:
        sizes.setdefault("t", 1)
    if "x" not in sizes:
        raise InputError("the problem has no variables: give H, f, F, A or A_eq")
    if "t" not in sizes:
        raise InputError("the problem has no parameters: give F, B, B_eq or theta_min")
    return {"i": 0, "e": 0, "d": 0} | sizes


def _shaped(name: str, values: Array, shape: Shape) -> Array:
    if name in _BOX:
        return checks.filled(name, values, shape[0], infinite=True)
    return checks.array(name, values, shape, infinite=True)


def _names(name: str, given: Iterable[str], size: int) -> tuple[str, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ArgumentError(name, "must be a list of strings")
    names = tuple(given)
    if not all(isinstance(entry, str) for entry in names):
        raise ArgumentError(name, "must be a list of strings")
    if len(names) != size:
        raise ArgumentError(name, f"must have {size} entries, not {len(names)}")
    return tuple(map(str, names))
