"""`from_cvxpy`, and the way between CVXPY's named arrays and the vectors θ and x."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpqp.base.checks import Array, is_cvxpy_problem
from mpqp.base.errors import ArgumentError, InputError
from mpqp.base.names import listing
from mpqp.modelling.parameters import Parameter, entry_names
from mpqp.problem import Problem, Shape


@dataclass(frozen=True, eq=False)
class CvxpyModel:
    """What `from_cvxpy` returns. It holds no object of CVXPY's.

    Attributes:
        problem: The problem to pass to `solve`.
    """

    problem: Problem
    _parameters: dict[str, Parameter] = field(repr=False)
    _shapes: dict[str, Shape] = field(repr=False)

    def theta(self, /, **values: ArrayLike) -> Array:
        """Return θ for a value of each parameter, by name. One that is fixed may be left out.

        Values with a further first axis give a row of θ for each of its entries.
        """
        for name in values.keys() - self._parameters:
            raise InputError(f"{name!r} is not one of {listing(list(self._parameters))}")
        parts = []
        for name, parameter in self._parameters.items():
            if name in values:
                parts.append(parameter.free_entries(values[name]))
            elif len(parameter.free):
                raise InputError(f"the value of the parameter {name} is missing")
        counts = {part.shape[:-1] for part in parts} - {()}
        if len(counts) > 1:
            raise InputError("the parameters have different numbers of values")
        rows = max(counts, default=())
        return np.concatenate([np.broadcast_to(p, (*rows, p.shape[-1])) for p in parts], axis=-1)

    def values(self, x: ArrayLike) -> dict[str, Array]:
        """Return each variable's value in its own shape, for one x or for rows of them.

        x may lack its auxiliary entries, as it does in exported code.
        """
        x, ends = np.array(x, dtype=float), np.cumsum([*map(prod, self._shapes.values())])
        if x.ndim == 0 or x.shape[-1] not in (ends[-1], self.problem.n_variables):
            raise ArgumentError("x", f"must have {self.problem.n_variables} entries, not {x.shape}")
        parts = zip(self._shapes.items(), np.split(x, ends, axis=-1), strict=False)
        return {name: part.reshape(x.shape[:-1] + shape) for (name, shape), part in parts}


def from_cvxpy(problem: Any, ranges: Mapping[Any, Any] | None = None) -> CvxpyModel:
    """Convert a QP or LP that follows CVXPY's DPP rules. It may have Boolean variables.

    The problem and the values of its parameters and variables stay as they are. The objective of
    `Maximize` is negated, so `Solution.value` is then minus CVXPY's optimal value.

    Args:
        problem: A `cvxpy.Problem` in which no parameter multiplies a variable, except in the
            linear part of the cost.
        ranges: (low, high) for each parameter, by name or by the parameter itself. Each end is a
            number or an array. Without a range, only a parameter's attributes limit it. An entry
            with equal ends is a constant, and no part of θ.
    """
    if not is_cvxpy_problem(problem):
        raise ArgumentError("problem", f"must be a cvxpy.Problem, not {type(problem).__name__}")
    if not isinstance(ranges, Mapping | None):
        raise ArgumentError("ranges", "must be a dict from parameters' names to (low, high)")
    from mpqp.modelling.canonical import canonical_form

    program, parameters = canonical_form(problem, ranges or {})
    shapes = {variable.name(): variable.shape for variable in problem.variables()}
    converted = program.reduced().problem(
        [entry for name, shape in shapes.items() for entry in entry_names(name, shape)],
        theta_min=np.concatenate([p.lower[p.free] for p in parameters]),
        theta_max=np.concatenate([p.upper[p.free] for p in parameters]),
        parameter_names=[n for p in parameters for n in np.array(p.names)[p.free]],
    )
    return CvxpyModel(converted, {parameter.name: parameter for parameter in parameters}, shapes)
