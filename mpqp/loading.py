"""Turns the file of a solution back into a solution."""

from mpqp.base.errors import InputError
from mpqp.base.files import PathLike
from mpqp.io.solution_files import StoredMerged, StoredSample, read_solution
from mpqp.sampled import SampledSolution
from mpqp.solution import MergedLaw, Solution, restored


def load(path: PathLike) -> Solution | SampledSolution | MergedLaw:
    """Read what a solution's `save` wrote. A damaged file raises `InputError`."""
    stored = read_solution(path)
    if isinstance(stored, StoredMerged):
        return MergedLaw(*stored)
    return SampledSolution(*stored) if isinstance(stored, StoredSample) else restored(stored)


def load_enumerated(path: PathLike) -> Solution:
    """Read a solution whose regions have half-spaces."""
    solution = load(path)
    if not isinstance(solution, Solution):
        held = "merged law" if isinstance(solution, MergedLaw) else "sampled solution"
        raise InputError(f"{path} holds a {held}, and this needs one from solve")
    return solution
