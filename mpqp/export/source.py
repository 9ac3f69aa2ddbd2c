"""Writes the C source and header of a law."""

from dataclasses import dataclass
from pathlib import Path

from mpqp.base.errors import InputError
from mpqp.base.files import PathLike
from mpqp.base.names import Keys, listing, positions
from mpqp.export.c_text import harmless, literal, table, targets, write
from mpqp.export.guards import PRECISIONS
from mpqp.export.tables import pack
from mpqp.mpc.observer import Observer
from mpqp.solution import Solution


@dataclass(frozen=True)
class Export:
    """The files that `export_c` wrote, and what the code needs on its target.

    Attributes:
        source, header: The paths of the two files.
        nbytes: The size of the constant tables.
        operations: A bound on the floating-point operations of one call of NAME_evaluate,
            comparisons included. At most six are divisions.
    """

    source: Path
    header: Path
    nbytes: int
    operations: int

    def __str__(self) -> str:
        return (
            f"{self.source} and {self.header.name}: {self.nbytes:,} bytes of constant data, "
            f"at most {self.operations:,} floating-point operations a call"
        )


def export_c(
    solution: Solution,
    path: PathLike,
    *,
    precision: str = "double",
    variables: Keys | None = None,
    observer: Observer | None = None,
) -> Export:
    """Write a complete law as C99 that needs no library and no heap.

    InputError refuses an incomplete law, a precision that is too low for the law, and a path at
    which there is a file other than an earlier export.

    Args:
        solution: What `solve` returned.
        path: NAME.c. NAME.h goes beside it. NAME prefixes every symbol, as in NAME_evaluate, so it
            must be a C identifier.
        precision: "double" or "single".
        variables: The entries of x to compute, by name or index, such as the first move of a
            controller. The default is all.
        observer: An observer of the same controller, which adds the function NAME_observe.
    """
    _check_solution(solution)
    source, header = targets(path)
    if not isinstance(precision, str) or precision not in PRECISIONS:
        raise InputError(f"precision must be 'double' or 'single', not {precision!r}")
    names = solution.problem.variable_names
    chosen = positions("variables", range(len(names)) if variables is None else variables, names)
    if not chosen:
        raise InputError("variables must name at least one variable")
    _check_observer(observer, solution)
    tables = pack(solution, chosen, PRECISIONS[precision], observer)
    nbytes = sum(values.nbytes for values in tables.arrays.values())
    facts = {
        "name": source.stem,
        "precision": precision,
        "real": PRECISIONS[precision].c_type,
        "largest": PRECISIONS[precision].largest,
        "regions": len(solution),
        "nbytes": nbytes,
        "operations": tables.operations,
        **tables.switches,
        **{name: literal(value) for name, value in tables.numbers.items()},
        "observer": observer
        and {
            "estimate": [*map(harmless, observer.states)],
            "inputs": [*map(harmless, observer.inputs)],
            "outputs": [*map(harmless, observer.outputs)],
        },
        "parameters": [harmless(name) for name in solution.problem.parameter_names],
        "variables": [harmless(names[k]) for k in chosen],
        "tables": [table(name, values, source.stem) for name, values in tables.arrays.items()],
    }
    write("mpqp.export", "law", (source, header), facts)
    return Export(source, header, nbytes, tables.operations)


def _check_solution(solution: Solution) -> None:
    if not isinstance(solution, Solution):
        raise InputError(f"solution must be a Solution, not {type(solution).__name__}")
    if not solution.complete:
        raise InputError(
            f"the solution is not complete ({solution.status}), and exported code could not tell "
            "a missing region from an infeasible parameter"
        )
    if not len(solution):
        raise InputError(f"the solution has no regions to export ({solution.status})")


def _check_observer(observer: Observer | None, solution: Solution) -> None:
    if observer is None:
        return
    if not isinstance(observer, Observer):
        raise InputError(f"observer must come from LinearMPC.observer, not be {observer!r}")
    if solution.problem.parameter_names[: len(observer.states)] != observer.states:
        raise InputError(
            f"the observer is of another controller: it estimates {listing(observer.states)}, "
            f"and the law's parameters are {listing(solution.problem.parameter_names)}"
        )
