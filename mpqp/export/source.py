"""`export_c`: checks its arguments, has a form chosen, and writes the C source and header."""

import re
import textwrap
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from mpqp.base import checks
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike
from mpqp.base.names import Keys, listing
from mpqp.export import target
from mpqp.export.c_text import harmless, literal, table, targets, write
from mpqp.export.choice import Choice, choose, explored
from mpqp.export.code import PRECISIONS, SINGLE, Code
from mpqp.export.query import Request
from mpqp.mpc.observer import Observer
from mpqp.problem import Problem, check_problem, selected
from mpqp.solution import Solution


@dataclass(frozen=True)
class Export:
    """The files that `export_c` wrote, and what the code needs on its target.

    Attributes:
        source, header: The paths of the two files.
        nbytes: The size of the constant tables.
        operations: A bound on the floating-point operations of one call of NAME_evaluate,
            comparisons included.
        form: "regions" or "pivots".
        flash: A bound on the bytes of code and tables together on a Cortex-M4.
        instructions: A bound on the instructions of one call on that chip. It is None in double
            precision, which that chip leaves to software.
        error: The largest error of x that the check found, as a share of its range.
        faster: What a larger `max_bytes` would buy, as pairs of that budget and the share of the
            present worst case that would remain.
    """

    source: Path
    header: Path
    nbytes: int
    operations: int
    form: str
    flash: int
    instructions: int | None
    error: float
    faster: tuple[tuple[int, float], ...]

    def __str__(self) -> str:
        offers = [f"{size:,} bytes would take {1 - share:.0%} off" for size, share in self.faster]
        more = [f"Of that worst case, {' and '.join(offers)}."] if offers else []
        return "\n".join([f"{self.source} and {self.header.name}", *_summary(self), *more])


def export_c(
    solution: Solution | Problem,
    path: PathLike,
    *,
    precision: str = "double",
    variables: Keys | None = None,
    observer: Observer | None = None,
    max_bytes: int | None = None,
) -> Export:
    """Write a law as C99 that needs no library and no heap, once it has passed a check.

    InputError refuses a budget that nothing fits, a precision that is too low, an incomplete law
    without a budget, and a path at which there is a file other than an earlier export.

    Args:
        solution: What `solve` returned, or a `Problem`, which may be too large to enumerate.
        path: NAME.c. NAME.h goes beside it. NAME prefixes every symbol, as in NAME_evaluate, so it
            must be a C identifier.
        precision: "double" or "single".
        variables: The entries of x to compute, by name or index, such as the first move of a
            controller. The default is all but the auxiliary ones.
        observer: An observer of the same controller, which adds the function NAME_observe.
        max_bytes: The flash that code and tables may take on a Cortex-M4. The form with the least
            worst case that fits is chosen. Without it, a law is exported as its regions.
            So is any law with binary variables, for which a budget mainly sizes the search tree.
    """
    if checks.is_cvxpy_problem(solution):
        check_problem(solution)
    if not isinstance(solution, Solution | Problem):
        raise InputError(f"solution must be a Solution or a Problem, not {type(solution).__name__}")
    problem = solution if isinstance(solution, Problem) else solution.problem
    budget = None if max_bytes is None else checks.count("max_bytes", max_bytes)
    if isinstance(solution, Solution) and not solution.complete and budget is None:
        raise InputError(
            f"the solution is not complete ({solution.status}), and exported code could not tell "
            "a missing region from an infeasible parameter"
            + ". With max_bytes, it needs no regions"
            * (not problem.binary)
        )
    source, header = targets(path)
    if not isinstance(precision, str) or precision not in PRECISIONS:
        raise InputError(f"precision must be 'double' or 'single', not {precision!r}")
    chosen = selected(problem, variables)
    _check_observer(observer, problem)
    request = Request(explored(solution), chosen, PRECISIONS[precision], observer)
    return written(request, choose(request, budget), source, header)


def written(request: Request, choice: Choice, source: Path, header: Path) -> Export:
    """Write the two files."""
    code, problem, name = choice.code, request.solution.problem, source.stem
    export = Export(
        source, header, code.nbytes, target.operations(code), code.form, target.flash(code),
        target.instructions(code) if code.precision is SINGLE else None,
        choice.error, choice.faster,
    )  # fmt: skip
    observer = request.observer
    facts = {
        "name": name,
        "form": code.form,
        "precision": code.precision.name,
        "real": code.precision.c_type,
        "largest": code.precision.largest,
        "regions": len(request.solution),
        "summary": [part for line in _summary(export) for part in textwrap.wrap(line, 96)],
        "observer": observer
        and {
            "estimate": [*map(harmless, observer.states)],
            "inputs": [*map(harmless, observer.inputs)],
            "outputs": [*map(harmless, observer.outputs)],
        },
        "parameters": [*map(harmless, problem.parameter_names)],
        "variables": [
            harmless(problem.variable_names[k]) + ", which is 0 or 1" * (k in problem.binary)
            for k in request.variables
        ],
        **_parts(code, name),
    }
    write("mpqp.export", "law", (source, header), facts)
    return export


def _summary(export: Export) -> list[str]:
    time = f"{export.operations:,} floating-point operations"
    time += f" and {export.instructions:,} instructions" if export.instructions else ""
    return [
        f"Form: {export.form}, with {export.nbytes:,} bytes of constant data.",
        f"On a Cortex-M4: at most {export.flash:,} bytes of flash, and {time} a call.",
        f"The largest error in the check was {export.error:.1g} of the range.",
    ]


def _parts(code: Code, name: str) -> dict[str, Any]:
    """Return the constants, the tables and the functions, with the names that they have in C."""
    text = "\n".join(
        (files("mpqp.export") / f"{part}.h").read_text(encoding="ascii")
        for part in ("query", *["costs"] * code.constants.get("BINARY", 0), code.form)
    )
    prefixes = {"law_": f"{name}_", "LAW_": f"{name.upper()}_"}
    tables = [table(key, values, name) for key, values in code.arrays.items()]
    for entry, values in zip(tables, code.arrays.values(), strict=True):
        # The code counts through its rows itself, as the kernel's copy of it must.
        entry |= {"shape": f"[{values.size}]", "body": re.sub("[{}]", "", entry["body"])}
    return {
        "code": re.sub(r"\b(law|LAW)_", lambda found: prefixes[found[0]], text),
        "tables": tables,
        "constants": {
            key: literal(code.precision.rounded(np.array([value]))[0])
            if isinstance(value, float)
            else value
            for key, value in code.constants.items()
            if key not in ("PARAMETERS", "VARIABLES")
        },
    }


def _check_observer(observer: Observer | None, problem: Problem) -> None:
    if observer is None:
        return
    if not isinstance(observer, Observer):
        raise InputError(f"observer must come from LinearMPC.observer, not be {observer!r}")
    if problem.parameter_names[: len(observer.states)] != observer.states:
        raise InputError(
            f"the observer is of another controller: it estimates {listing(observer.states)}, "
            f"and the law's parameters are {listing(problem.parameter_names)}"
        )
