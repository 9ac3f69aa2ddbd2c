"""Reads and writes problems as .npz, JSON and MATLAB .mat files."""

import difflib
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mpqp.base.errors import ArgumentError, InputError
from mpqp.base.files import PathLike, as_path
from mpqp.base.names import listing
from mpqp.io.dialects import OTHERS, OURS, Dialect
from mpqp.io.matrix_files import Matrices, matrix_suffix, read_matrices, write_matrices
from mpqp.problem import AXES, NAMES, SUBSETS, Problem

# Only binary or auxiliary variables take version 2, so earlier releases still read all other files.
FORMAT_VERSION, _SUBSETS_VERSION = 1, 2

# Names that no tool defines, but that read as a bound, a constraint or a choice of integers. Shape
# cannot tell these from harmless fields: a starting point is as long as a bound.
_LIKE_A_CONSTRAINT = re.compile(
    r"([xuzt]|th|theta)?(min|max|lb|ub|lo|low|lower|hi|high|up|upper)([xuz]|th|theta)?"
    r"|[a-h](in)?eq|([xuzt]|th|theta|lower|upper)?bounds?|constraints?"
    r"|(is)?(binar|integer).*|intcon"
)


def read_problem(path: PathLike) -> Problem:
    """Read a problem whose fields have the names of `Problem`, or those of POP, MPT or PPOPT.

    The names tell which tool's conventions apply. Empty fields count as left out.
    """
    fields = {name: value for name, value in read_matrices(path).items() if np.size(value)}
    try:
        version = fields.pop("format_version", None)
        _check_version(version, not fields.keys().isdisjoint(SUBSETS))
        dialect = _dialect(fields)
        _check_supported(fields, dialect)
        if ignored := sorted(_unknown(fields, dialect) | _selections(fields)):
            message = f"{path}: read as {dialect.tool}, ignoring {listing(ignored)}"
            warnings.warn(message, stacklevel=2)
        problem = _build(fields, dialect)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if version is None and isinstance(fields.get("binary"), np.ndarray):
        _warn_of_ambiguous_indices(as_path("path", path), problem)
    return problem


def _warn_of_ambiguous_indices(path: Path, problem: Problem) -> None:
    """Warn if the numbers in `binary` may count from 1, or be a flag for each variable."""
    from_one = matrix_suffix(path) == ".mat" and 0 not in problem.binary
    if from_one or len(problem.binary) == problem.n_variables == 2:
        names = listing([problem.variable_names[k] for k in problem.binary])
        message = (
            f"{path}: reading binary as indices that count from 0, which gives {names}. To confirm "
            f"that, list the variables' names, or set format_version to {_SUBSETS_VERSION}"
        )
        warnings.warn(message, stacklevel=3)


def _check_version(version: Any, has_subsets: bool) -> None:
    if isinstance(version, list):
        raise InputError("format_version holds text: write numbers without quotation marks")
    known = [[FORMAT_VERSION], [_SUBSETS_VERSION]] if has_subsets else [[FORMAT_VERSION]]
    if version is not None and np.ravel(version).tolist() not in known:
        raise InputError(
            f"format_version is {np.ravel(version)[0]}, and this release reads {FORMAT_VERSION}, "
            f"or {_SUBSETS_VERSION} with the field binary or auxiliary"
        )


def _dialect(fields: Matrices) -> Dialect:
    found = [other for other in OTHERS if fields.keys() & other.markers.split()]
    if len(found) > 1:
        raise InputError(f"the fields mix the names of {found[0].tool} and {found[1].tool}")
    if not found and fields.keys() & {"Q", "c"} and not fields.keys() & {"f", "B"}:
        raise InputError(
            "Q and c are names of both POP (cost x'Qx) and PPOPT (cost ½x'Qx): "
            "add the parameter set as CRA and CRb for POP, or as A_t and b_t for PPOPT"
        )
    return found[0] if found else OURS


def _check_supported(fields: Matrices, dialect: Dialect) -> None:
    for name, cause in dialect.refused:
        if any(f"{path}/".startswith(f"{name}/") for path in fields):
            raise InputError(f"{name} {cause}")
    for path, value in fields.items():
        name = path.split("/")[0]
        if name in dialect.arguments and name != path:
            raise InputError(f"{name} must be one array, not a struct or a cell array")
        if (
            name in dialect.arguments
            and name not in (*NAMES, *SUBSETS, "vartype")
            and isinstance(value, list)
        ):
            raise InputError(f"{name} must hold numbers, not text")


def _unknown(fields: Matrices, dialect: Dialect) -> set[str]:
    """Return the fields that can be passed over, and refuse those that may be meant as data."""
    known = {*dialect.fields, *dialect.inert.split()}
    unknown = {path: path.split("/") for path in sorted(fields) if path.split("/")[0] not in known}
    spellings = {_plain(name): name for name in sorted(dialect.fields)}
    hint = f"The fields are {', '.join(dialect.arguments)}"
    for path, (name, *inner) in unknown.items():
        close = difflib.get_close_matches(_plain(name), spellings, n=1, cutoff=0.85)
        if dialect is OURS or close or any(name in other.fields for other in (OURS, *OTHERS)):
            hint = f"Did you mean {spellings[close[0]]}?" if close else hint
            raise InputError(f"{name} is no field of a problem in {dialect.tool}'s names. {hint}")
        misplaced = (dialect.fields - fields.keys()) & set(inner)
        alike = any(_LIKE_A_CONSTRAINT.fullmatch(_plain(part).lower()) for part in (name, *inner))
        if (misplaced or alike) and not isinstance(fields[path], list):
            raise InputError(
                f"{path} looks like a part of the problem, but is no field in {dialect.tool}'s "
                f"names: rename or remove it. {hint}"
            )
    return {name for name, *_ in unknown.values()}


def _selections(fields: Matrices) -> set[str]:
    """Return the fields by which MPT would report other variables than the first ones of x."""
    return {
        name
        for name in ("requested_variables", "varOrder/requested_variables")
        if (chosen := np.ravel(fields.get(name, [])).tolist()) != [*range(1, len(chosen) + 1)]
    }


def _plain(name: str) -> str:
    """Drop the case of all but the first letter, which tells a matrix from a vector."""
    return name[:1] + name[1:].lower().replace("_", "")


def _build(fields: Matrices, dialect: Dialect) -> Problem:
    names = dialect.arguments
    try:
        return dialect.build({names[name]: fields[name] for name in fields if name in names})
    except ArgumentError as error:
        ours = error.name
        theirs = next((name for name in fields if names.get(name) == ours), ours)
        if theirs == ours:
            raise
        raise InputError(f"{theirs} of {dialect.tool} (here {ours}) {error.fault}") from None


def write_problem(problem: Problem, path: PathLike) -> None:
    """Write a problem under its own names, in the format that the file's suffix says."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, not {type(problem).__name__}")
    fields = {name: getattr(problem, name) for name in AXES | NAMES}
    subsets = {name: getattr(problem, name) for name in SUBSETS if getattr(problem, name)}
    version = _SUBSETS_VERSION if subsets else FORMAT_VERSION
    write_matrices(path, {"format_version": version} | fields | subsets)
