"""Problems, solutions and regions as text."""

from collections.abc import Sequence

import numpy as np

from mpqp.base.checks import Array
from mpqp.base.names import listing
from mpqp.problem import Problem
from mpqp.region import Region
from mpqp.solution import Solution
from mpqp.tolerances import SAME_ENTRY


def outcome(law: Solution) -> str:
    """Say in a few words what a solve found."""
    if law.complete and not len(law):
        return f"no regions: the problem is {law.status} for every parameter"
    state = "complete" if law.complete else f"incomplete ({law.status})"
    return f"{len(law):,} region{'s' * (len(law) != 1)}, {state}"


def problem(given: Problem) -> str:
    """Give the kind, the sizes and the parameters' ranges."""
    box = zip(given.parameter_names, given.theta_min, given.theta_max, strict=True)
    ranges = [f"{name} in [{low:g}, {high:g}]" for name, low, high in box]
    if len(given.theta_b):
        ranges.append(f"further inequalities: {len(given.theta_b)}")
    binary = [given.variable_names[k] for k in given.binary]
    kind = "mixed-integer " * bool(binary) + ("QP" if given.H.any() else "LP")
    return _table(
        {
            "problem": [f"multiparametric {kind}"],
            "variables": [f"{given.n_variables}: {listing(given.variable_names)}"],
            "binary": [f"{len(binary)}: {listing(binary)}"] if binary else [],
            "inequalities": [str(given.n_rows)],
            "equalities": [str(len(given.b_eq))],
            "parameters": ranges,
        }
    )


def solution(law: Solution) -> str:
    """Give the problem, the status and the sizes of the regions."""
    facts = {"solution": [outcome(law)]}
    if len(law):
        active, facets = law.partition.active, np.diff(law.partition.starts)
        unused = [law.problem.row_names[k] for k in np.flatnonzero(~active.any(axis=0))]
        for label, counts in (("active rows", active.sum(axis=1)), ("facets", facets)):
            facts[label] = [f"{counts.min()} to {counts.max()} a region, mean {counts.mean():.1f}"]
        facts["never active"] = [listing(unused) or "none"]
    return problem(law.problem) + "\n" + _table(facts)


def region(one: Region, given: Problem) -> str:
    """Give the active rows, the law and the facets in the problem's names."""
    names = given.parameter_names
    laws = zip(given.variable_names, one.gain, one.offset, strict=True)
    return _table(
        {
            "region": [str(one.index)],
            "center": [", ".join(f"{n} = {v:.6g}" for n, v in zip(names, one.center, strict=True))],
            "active rows": [f"{k}: {given.row_names[k]}" for k in one.active_set] or ["none"],
            "law": [f"{name} = {_affine(gain, offset, names)}" for name, gain, offset in laws],
            "facets": [
                f"{_affine(a, 0, names)} <= {b + 0:.6g}" for a, b in zip(one.A, one.b, strict=True)
            ]
            or ["none"],
        }
    )


def _affine(gain: Array, offset: float, names: Sequence[str]) -> str:
    values = np.append(gain, offset)
    noise = SAME_ENTRY * np.abs(values).max()
    terms = [
        f"{value:.6g} {name}".strip()
        for value, name in zip(values, [*names, ""], strict=True)
        if abs(value) > noise
    ]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _table(facts: dict[str, list[str]]) -> str:
    return "\n".join(
        f"{'' if k else label:14}{line}"
        for label, lines in facts.items()
        for k, line in enumerate(lines)
    )
