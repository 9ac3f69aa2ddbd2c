"""Turns the file of a solution back into a solution."""

from mpqp.base.errors import InputError
from mpqp.base.files import PathLike
from mpqp.io.solution_files import StoredSample, read_solution
from mpqp.sampled import SampledSolution
from mpqp.solution import Solution, restored


def load(path: PathLike) -> Solution | SampledSolution:
    """Read what a solution's `save` wrote. A damaged file raises `InputError`."""
    stored = read_solution(path)
    return SampledSolution(*stored) if isinstance(stored, StoredSample) else restored(stored)


def load_enumerated(path: PathLike) -> Solution:
    """Read a solution whose regions have half-spaces."""
    solution = load(path)
    if not isinstance(solution, Solution):
        raise InputError(f"{path} holds a sampled solution, and this needs one from solve")
    return solution
