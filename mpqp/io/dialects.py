"""The field names and conventions of other tools, and their translation into a Problem."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import ArgumentError, InputError
from mpqp.problem import AXES, NAMES, SUBSETS, Problem

Fields = dict[str, Any]

_BINARY = (
    "gives the problem binary variables, which are not supported in this tool's names: use those "
    "of mpqp.Problem, with the field binary"
)
_REDUCED = (
    "shows that the equalities were eliminated, so the variables are no longer the original ones: "
    "save the problem as it was before, or remove this field to solve for the reduced variables"
)


class Dialect(NamedTuple):
    """How one tool writes a problem.

    `names` maps its fields to the arguments of Problem. `build` gets the fields under those names,
    and those in `extra` under their own. `markers` are fields that no other tool has, `inert` ones
    say nothing of the problem, and `refused` gives the cause for each that Problem cannot express.
    """

    tool: str
    names: dict[str, str]
    markers: str
    build: Callable[[Fields], Problem]
    extra: str = ""
    inert: str = ""
    refused: tuple[tuple[str, str], ...] = ()

    @property
    def arguments(self) -> dict[str, str]:
        """The name under which `build` gets each field."""
        return self.names | _renames(self.extra)

    @property
    def fields(self) -> set[str]:
        """Every name under which this tool states a part of the problem."""
        return {*self.arguments, *dict(self.refused)}


def _renames(text: str) -> dict[str, str]:
    return {pair.split(":")[0]: pair.split(":")[-1] for pair in text.split()}


def _doubled(fields: Fields, *names: str) -> Fields:
    """Turn each M of a term v'Mv into the symmetric matrix of ½v'Mv."""
    for name in fields.keys() & names:
        matrix = np.atleast_2d(fields[name])
        fields[name] = matrix + matrix.T if matrix.shape == matrix.T.shape else matrix
    return fields


def _with_bounds(fields: Fields, lower: str, upper: str) -> Problem:
    """Append the finite bounds on x in two of the fields to the rows of A, the lower ones first."""
    low, high = fields.pop(lower, -np.inf), fields.pop(upper, np.inf)
    problem = Problem(**fields)
    n = problem.n_variables
    low = checks.filled(lower, low, n, infinite=True)
    high = checks.filled(upper, high, n, infinite=True)
    checks.ordered(lower, low, upper, high)
    limits = np.concatenate([-low, high])
    finite = np.isfinite(limits)
    return dataclasses.replace(
        problem,
        A=np.vstack([problem.A, np.vstack([-np.eye(n), np.eye(n)])[finite]]),
        b=np.concatenate([problem.b, limits[finite]]),
        B=np.pad(problem.B, ((0, int(finite.sum())), (0, 0))),
        row_names=None,  # type: ignore[arg-type]
    )


def _pop(fields: Fields) -> Problem:
    return _with_bounds(_doubled(fields, "H", "theta_H"), "Xmin", "Xmax")


def _mpt3(fields: Fields) -> Problem:
    kinds = fields.pop("vartype", [])
    # Opt takes the letters in either case, or their character codes.
    codes = [*map(ord, "".join(kinds))] if isinstance(kinds, list) else kinds
    if not np.isin(codes, [ord("C"), ord("c")]).all():
        raise InputError("vartype has integer or semicontinuous variables, which are not supported")
    return _with_bounds(_doubled(fields, "theta_H"), "lb", "ub")


def _mpt2(fields: Fields) -> Problem:
    """The same struct serves mpt_mpqp, and mpt_mplp with the cost (H' + Dθ)'x + Fθ."""
    if _is_lp(fields):
        for name, twin, theirs in (("H", "f", "Cf"), ("F", "theta_f", "Cx")):
            # YALMIP writes each linear term twice, under its names for an LP and for a QP.
            term, other = fields.pop(name, None), fields.get(twin, 0)
            if term is None or (twin in fields and not term.any()):
                continue
            if np.any(other) and not np.array_equal(term.ravel(), other.ravel()):
                raise ArgumentError(name, f"and {theirs} differ, but are the same term of an LP")
            fields[twin] = term
        if "D" in fields:
            rows = fields["f"].size if "f" in fields else None
            fields["F"] = checks.array("D", fields.pop("D"), (rows, None))
    elif np.any(fields.pop("D", 0)):
        raise InputError("D belongs to the cost of an LP, but this is a QP: add D' to F instead")
    elif "F" in fields:
        fields["F"] = fields["F"].T
    if "B_eq" in fields:
        # Beq is on the left: Aeq x + Beq θ = beq.
        fields["B_eq"] = -fields["B_eq"]
    bounds = {name: np.ravel(fields.pop(name)) for name in ("lb", "ub") if name in fields}
    problem = Problem(**_doubled(fields, "theta_H"))
    n, both = problem.n_variables, problem.n_variables + problem.n_parameters
    for name, values in bounds.items():
        if len(values) not in (n, both):
            raise ArgumentError(
                name, f"must have {n} entries for x, or {both} for x and then θ, not {len(values)}"
            )
        fields[name] = values[:n]
        if len(values) == both:
            fields["theta_min" if name == "lb" else "theta_max"] = values[n:]
    return _with_bounds(fields, "lb", "ub")


def _is_lp(fields: Fields) -> bool:
    """Tell whether MPT2's H is a cost vector: from the flag qp, which is removed, or its shape."""
    size = np.size(fields.get("H", ()))
    vector = size == max(np.shape(fields.get("H", ())), default=1)
    if "qp" in fields:
        linear = not checks.array("qp", fields.pop("qp"), ())
        if linear and not vector:
            raise InputError("qp is 0, as in an LP, but H is not a vector")
        return linear
    if size == 1 and not fields.keys() & {"f", "theta_H"}:
        raise InputError(
            "with one variable, H may be the cost of an LP or of a QP: add qp = 0 or qp = 1"
        )
    return vector and size > 1


def _ppopt(fields: Fields) -> Problem:
    indices = np.ravel(fields.pop("equality_indices", []))
    problem = Problem(**fields)
    equal = np.isin(np.arange(problem.n_rows), indices)
    if equal.sum() != len(indices):
        raise InputError("equality_indices must be different rows of A, counted from 0")
    rows: dict[str, Array] = {name: getattr(problem, name) for name in ("A", "b", "B")}
    fields |= {name: values[~equal] for name, values in rows.items()}
    return Problem(**fields, **{f"{name}_eq": values[equal] for name, values in rows.items()})


def _indices(name: str, values: Any) -> list[Any]:
    """Return names as they are, and the floats of a file as whole numbers."""
    if isinstance(values, list):
        return values
    numbers = checks.numbers(name, values).ravel()
    if (numbers % 1).any() or len(set(numbers)) < len(numbers):
        raise ArgumentError(name, "must list names or indices once each, not flags or fractions")
    return [int(number) for number in numbers]


def _ours(fields: Fields) -> Problem:
    return Problem(**fields | {name: _indices(name, fields.get(name, [])) for name in SUBSETS})


OURS = Dialect("mpqp", {name: name for name in (*AXES, *NAMES, *SUBSETS)}, "", _ours)
OTHERS = (
    Dialect(
        "POP",
        _renames(
            "Q:H Ht:F c:f Qt:theta_H ct:theta_f cc:constant A b F:B Aeq:A_eq beq:b_eq Feq:B_eq "
            "CRA:theta_A CRb:theta_b Tmin:theta_min Tmax:theta_max"
        ),
        markers="Ht CRA CRb Tmin Tmax Xmin Xmax Feq Eeq Qt ct cc",
        build=_pop,
        extra="Xmin Xmax",
        inert="original namesThita",
        refused=(("E", _BINARY), ("Eeq", _BINARY)),
    ),
    Dialect(
        "MPT3",
        _renames(
            "H pF:F f Y:theta_H C:theta_f c:constant A b pB:B Ae:A_eq be:b_eq pE:B_eq "
            "Ath:theta_A bth:theta_b"
        ),
        markers="pF pB pE Ath bth",
        build=_mpt3,
        extra="lb ub vartype",
        inert="n m me d problem_type solver isParametric varOrder Internal Data",
        refused=(
            ("M", "makes this a complementarity problem, which is not supported"),
            ("varOrder/binary_var_index", _BINARY),
            ("recover", _REDUCED),
        ),
    ),
    Dialect(
        "MPT2",
        _renames(
            "H F Cf:f Y:theta_H Cx:theta_f Cc:constant G:A W:b E:B Aeq:A_eq beq:b_eq Beq:B_eq "
            "bndA:theta_A bndb:theta_b"
        ),
        markers="G bndA bndb Cf",
        build=_mpt2,
        extra="D qp lb ub",
        inert=(
            "nu nx free_var param_var requested_variables solver symmetric Pinvset GEW "
            "PbndIncluded constraints_reduced constraintInfo sysStruct probStruct"
        ),
        refused=(("binary_var_index", _BINARY), ("getback", _REDUCED)),
    ),
    Dialect(
        "PPOPT",
        _renames(
            "Q:H H:F c:f Q_t:theta_H c_t:theta_f c_c:constant A b F:B A_t:theta_A b_t:theta_b"
        ),
        markers="A_t b_t equality_indices",
        build=_ppopt,
        extra="equality_indices",
        inert="cont_indices solver post_process",
        refused=(("binary_indices", _BINARY),),
    ),
)
