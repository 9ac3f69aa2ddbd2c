"""Reads a CVXPY problem as a QP, in the way that a custom solver receives it.

Under the DPP rules all data of that QP are affine in the parameters. So they follow from one
evaluation for each entry of θ, and a matrix that changes in none of them is constant.

CVXPY's manual covers custom solvers and `get_problem_data`, but for the keys of the data it refers
to its source. Only `_data` reads them. The manual also has no way to walk an expression or to put
a variable in a parameter's place, so `_culprit` and `_lifted` rely on `args` and `copy`.
"""

import textwrap
import warnings
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS
from cvxpy.reductions.solvers.qp_solvers.osqp_qpif import OSQP

from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.names import listing, position
from mpqp.kernel.rows import product
from mpqp.modelling.parameters import Parameter, describe, entry_names, projected
from mpqp.modelling.program import Program

_CONES = {"soc": "a second-order", "exp": "an exponential", "psd": "a semidefinite"}
_PLACES = {"P": "in a quadratic term"} | dict.fromkeys("AF", "in a constraint or inside a function")
_LONGEST_QUOTE = 240
# Earlier releases compile `x >= square(p)` to a constant without a word, which gives a wrong law.
_OLDEST_RELEASE = 1, 8


class _Quadratic(OSQP):  # type: ignore[misc]
    """Makes CVXPY compile to a QP, whichever solvers for Boolean variables are installed."""

    MIP_CAPABLE = True

    def name(self) -> str:
        return "MPQP"


class _Conic(SCS):  # type: ignore[misc]
    """The same for any cones, so that a refusal can name them."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS = SCS.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "MPQP_CONIC"


_QUADRATIC = _Quadratic()


class _Data(NamedTuple):
    """Minimise ½z'Pz + q'z + d subject to Az = b and Fz ≤ g."""

    matrices: dict[str, Any]  # P, A and F, sparse
    vector: Array  # (q, b, g, d), with zero for an absent bound
    bounded: Any  # the rows of F that have a bound
    boolean: list[int]
    integer: list[int]


def canonical_form(problem: Any, ranges: Mapping[Any, Any]) -> tuple[Program, list[Parameter]]:
    """Return the problem in its own variables and CVXPY's, and the parameters in the order of θ."""
    _check(problem)
    leaves = problem.parameters()
    names = [leaf.name() for leaf in leaves]
    keys = [key.name() if isinstance(key, cp.Parameter) else str(key) for key in ranges]
    spans = dict(zip((position("ranges", k, names) for k in keys), ranges.values(), strict=True))
    order = [*spans, *(k for k in range(len(names)) if k not in spans)]
    with warnings.catch_warnings(), ExitStack() as stack:
        # CVXPY's advice on speed and on sparse values would be about the trial values.
        warnings.simplefilter("ignore")
        parameters = {leaves[k]: describe(leaves[k], spans.get(k, (None, None))) for k in order}
        if not any(len(parameter.free) for parameter in parameters.values()):
            raise InputError("the problem has no parameter that can vary")
        # A deep copy would spare this, but that of a solved problem makes CVXPY abort.
        for leaf, parameter in parameters.items():
            stack.callback(setattr, leaf, "value", leaf.value)
            _assign(leaf, parameter.start)
        program = _program(problem.objective, problem.constraints, problem.variables(), parameters)
    return program, list(parameters.values())


def _check(problem: Any) -> None:
    if tuple(map(int, cp.__version__.split(".")[:2])) < _OLDEST_RELEASE:
        oldest = ".".join(map(str, _OLDEST_RELEASE))
        raise ImportError(f"from_cvxpy needs CVXPY {oldest} or later, not {cp.__version__}")
    if not problem.variables():
        raise InputError("the problem has no variables")
    for kind, leaves in (("variable", problem.variables()), ("parameter", problem.parameters())):
        names = [leaf.name() for leaf in leaves]
        for name, leaf in zip(names, leaves, strict=True):
            if names.count(name) > 1:
                raise InputError(f"several {kind}s are called {name!r}: give each its own name")
            if leaf.is_complex():
                raise InputError(f"the {kind} {name} is complex: split it into two real ones")
            if not leaf.is_dcp(dpp=True):
                raise InputError(f"the bounds of {name} must be affine in the parameters")
            if isinstance(leaf, cp.CallbackParam):
                raise InputError(f"{name} is a CallbackParam: make it a Parameter of its own")
    for label, part in _parts(problem.objective, problem.constraints).items():
        if not part.is_dcp():
            culprit = _quote(_culprit(part, dpp=False))
            raise InputError(f"{label} is not convex by CVXPY's DCP rules: {culprit}")
        if not part.is_dcp(dpp=True):
            term = _culprit(part, dpp=True)
            raise InputError(
                f"{label} breaks CVXPY's DPP rules in {_quote(term)}, which has the parameters "
                f"{_parameters(term)}. Make them constants, or replace what is not affine in them "
                "by a parameter of its own"
            )


def _parts(objective: Any, constraints: list[Any]) -> dict[str, Any]:
    return {"the objective": objective} | {f"constraint {k}": c for k, c in enumerate(constraints)}


def _culprit(part: Any, dpp: bool) -> Any:
    """Return a smallest term that breaks the rules."""
    return next((_culprit(term, dpp) for term in part.args if not term.is_dcp(dpp=dpp)), part)


def _parameters(part: Any) -> str:
    return listing([leaf.name() for leaf in part.parameters()])


def _quote(part: Any) -> str:
    return textwrap.shorten(str(part), _LONGEST_QUOTE)


def _assign(leaf: Any, flat: Array) -> None:
    leaf.value = projected(leaf, flat).reshape(leaf.shape)


def _lifted(expression: Any, twins: dict[int, Any]) -> Any:
    """Put each parameter's twin, which is a variable, in its place wherever that is convex.

    Otherwise CVXPY would compile parts of the cost to their present values, although they follow
    the DPP rules: `square` of a parameter, or any function of one beside quad_form(x − p, Q).
    """
    if not isinstance(expression, Atom) or not expression.parameters():
        return twins.get(id(expression), expression)
    pairs = [(old, _lifted(old, twins)) for old in expression.args]
    # Some functions, such as dotsort, take no variable in the place of their weights.
    with suppress(ValueError):
        if (whole := expression.copy([new for _, new in pairs])).is_dcp():
            return whole
    return expression.copy([new if old.variables() else old for old, new in pairs])


def _program(
    objective: Any, constraints: list[Any], variables: list[Any], parameters: dict[Any, Parameter]
) -> Program:
    twins, added = {}, []
    for leaf in objective.parameters():
        twins[id(leaf)] = cp.Variable(leaf.shape, nonneg=leaf.is_nonneg(), nonpos=leaf.is_nonpos())
        added.append(twins[id(leaf)] == leaf)
    # The equation "entry k = k × tag" shows how the variables' entry k is made of CVXPY's z.
    tag, names = cp.Parameter(value=0.0), list[str]()
    for variable in variables:
        numbers = len(names) + 1 + np.arange(variable.size)
        added.append(variable == tag * numbers.reshape(variable.shape))
        names += entry_names(variable.name(), variable.shape)
    cost = _lifted(objective.args[0], twins)
    problem = cp.Problem(type(objective)(cost), constraints + added)
    try:
        start = _data(problem)
    except cp.SolverError:
        raise _not_linear(objective, constraints, variables) from None
    except cp.DPPError:
        if bounded := [variable.name() for variable in variables if variable.parameters()]:
            raise InputError(
                f"CVXPY cannot compile the parameters in the bounds of {listing(bounded)}: write "
                "these bounds as constraints"
            ) from None
        raise InputError(
            f"a parameter multiplies a variable inside quad_form (look at {_parameters(cost)}). "
            "The solution is then not piecewise affine"
        ) from None
    P, A, F = (start.matrices[name].toarray() for name in "PAF")
    if not all(np.isfinite(array).all() for array in (P, A, F, start.vector)):
        raise InputError("the problem's data have a NaN, or an infinity that is no absent bound")
    tag.value = 1.0
    numbers = (_data(problem).vector - start.vector)[len(P) :][: len(A)]
    tag.value = 0.0
    entries = np.zeros((len(names), len(P)))
    for row in np.flatnonzero(numbers):
        entries[int(abs(numbers[row])) - 1] = np.sign(numbers[row]) * A[row]
    if start.integer:
        whole = [names[k] for k in np.flatnonzero(entries[:, start.integer].any(axis=1))]
        raise InputError(
            f"{listing(whole)} must be Boolean or continuous, not integer. Write a whole number "
            "as a weighted sum of Boolean variables"
        )
    q, b, g, d = np.split(_laws(problem, start, parameters), np.cumsum([len(P), len(A), len(F)]))
    equations, rows = np.hstack([-A, b])[numbers == 0], np.hstack([-F, g])[start.bounded]
    return Program.of(P, q, d[0], equations, rows, entries, start.boolean)


def _data(problem: Any) -> _Data:
    data, _, inverse = problem.get_problem_data(_QUADRATIC, enforce_dpp=True)
    bounded = data["G"] != np.inf
    vector = np.concatenate([data["q"], data["b"], np.where(bounded, data["G"], 0)])
    vector = np.append(vector, inverse[-1]["offset"])
    matrices = {name: data[name] for name in "PAF"}
    return _Data(matrices, vector, bounded, data["bool_vars_idx"], data["int_vars_idx"])


def _is_stale(cached: _Data, problem: Any) -> bool:
    """Whether compiling the problem anew gives other numbers, in whatever order."""
    fresh = _data(cp.Problem(problem.objective, problem.constraints))
    ours, theirs = (
        np.sort(np.concatenate([data.vector, *(matrix.data for matrix in data.matrices.values())]))
        for data in (cached, fresh)
    )
    return not np.array_equal(ours[ours != 0], theirs[theirs != 0])


def _laws(problem: Any, start: _Data, parameters: dict[Any, Parameter]) -> Array:
    """Return each entry of (q, b, g, d) as a row over (θ, 1)."""
    slopes, faults = [], {}
    for leaf, parameter in parameters.items():
        for k in parameter.free:
            _assign(leaf, np.where(parameter.leader == k, parameter.end, parameter.start))
            moved = _data(problem)
            slopes.append((moved.vector - start.vector) / (parameter.end - parameter.start)[k])
            for name, matrix in moved.matrices.items():
                if (matrix != start.matrices[name]).nnz:
                    faults[parameter.name] = _PLACES[name]
        # CVXPY takes the present value for a constant in some places, such as FiniteSet's set.
        if len(parameter.free) and _is_stale(moved, problem):
            raise InputError(
                f"CVXPY takes the parameter {parameter.name} for a constant where it stands, as "
                "in the set of FiniteSet: make it a constant there"
            )
        _assign(leaf, parameter.start)
    if faults:
        causes = [f"the parameter {name} multiplies a variable {at}" for name, at in faults.items()]
        raise InputError(
            f"{'; '.join(causes)}. The solution is then not piecewise affine. Make such a "
            "parameter a constant, or give it a range with equal ends"
        )
    shift = np.eye(len(slopes) + 1)
    shift[:-1, -1] = -np.concatenate([p.start[p.free] for p in parameters.values()])
    laws: Array = product(np.column_stack([*slopes, start.vector]), shift)
    return laws


def _not_linear(objective: Any, constraints: list[Any], variables: list[Any]) -> InputError:
    """Name the first variable or part of the problem that needs a cone which a QP lacks."""
    parts = {f"the variable {v.name()}": cp.Problem(cp.Minimize(cp.sum(v))) for v in variables}
    for label, part in _parts(objective, constraints).items():
        alone = cp.Problem(part) if part is objective else cp.Problem(cp.Minimize(0), [part])
        parts[f"{label} ({_quote(part)})"] = alone
    for label, part in parts.items():
        try:
            part.get_problem_data(_QUADRATIC)
        except cp.SolverError:
            sizes = part.get_problem_data(_Conic())[0]["dims"]
            cones = " and ".join(f"{_CONES[key]} cone" for key in _CONES if getattr(sizes, key))
            return InputError(f"{label} needs {cones or 'a conic solver'}: it is no QP or LP")
    return InputError("CVXPY cannot write the problem as a QP")
