"""Writes the C source and header of a law."""

import re
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path, atomic
from mpqp.base.names import Keys, listing, positions
from mpqp.export.guards import PRECISIONS
from mpqp.export.tables import pack
from mpqp.mpc.observer import Observer
from mpqp.solution import Solution

_INDICES_A_LINE = 12
_SIGNATURE = "written by mpqp"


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
    import jinja2

    _check_solution(solution)
    source, header = _targets(path)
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
        **{name: _literal(value) for name, value in tables.numbers.items()},
        "observer": observer
        and {
            "estimate": [*map(_harmless, observer.states)],
            "inputs": [*map(_harmless, observer.inputs)],
            "outputs": [*map(_harmless, observer.outputs)],
        },
        "parameters": [_harmless(name) for name in solution.problem.parameter_names],
        "variables": [_harmless(names[k]) for k in chosen],
        "tables": [_table(name, values, source.stem) for name, values in tables.arrays.items()],
    }
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("mpqp.export", "."),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    with ExitStack() as both:
        for target in (source, header):
            text = templates.get_template(f"law{target.suffix}.jinja").render(facts)
            both.enter_context(atomic(target)).write_text(text, encoding="ascii")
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


def _targets(path: PathLike) -> tuple[Path, Path]:
    source = as_path("path", path)
    if source.suffix != ".c" or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", source.stem):
        raise InputError(
            f"the path must end in NAME.c, where NAME starts with a letter and has only letters, "
            f"digits and _, as it names the C function; {source.name!r} does not"
        )
    if source.stem.lower() in ("float", "stdint"):
        raise InputError(f"{source.stem}.h would hide a standard header: choose another name")
    targets = source, source.with_suffix(".h")
    for target in targets:
        if target.is_file():
            with target.open(encoding="latin-1") as file:
                first_line = file.readline().lower()
            if first_line and _SIGNATURE not in first_line:
                raise InputError(f"{target} exists and is not an export: move or delete it first")
    return targets


def _harmless(name: str) -> str:
    """Keep only characters that cannot end a comment, splice a line or start a trigraph."""
    return re.sub(r"[^A-Za-z0-9_ .,+\-()\[\]]", "_", name)


def _literal(value: np.floating[Any]) -> str:
    # NumPy prints the shortest digits that read back to the same number of its type.
    return str(value) + ("f" if value.dtype == np.float32 else "")


def _table(name: str, values: NDArray[Any], prefix: str) -> dict[str, str]:
    c_type = f"{prefix}_real"
    if values.ndim == 2:
        lines = ["{" + ", ".join(map(_literal, row)) + "}" for row in values]
    elif values.dtype.kind == "f":
        lines = [", ".join(map(_literal, values))]
    else:
        c_type = f"uint_least{8 * values.itemsize}_t"
        words = list(map(str, values.tolist()))
        starts = range(0, len(words), _INDICES_A_LINE)
        lines = [", ".join(words[start : start + _INDICES_A_LINE]) for start in starts]
    return {
        "name": name,
        "type": c_type,
        "shape": "".join(f"[{length}]" for length in values.shape),
        "body": "    " + ",\n    ".join(lines),
    }
