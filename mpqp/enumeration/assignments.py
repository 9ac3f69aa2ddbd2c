"""Solves a problem with binary variables, one assignment of them at a time."""

from collections.abc import Callable
from itertools import product

import numpy as np

from mpqp.enumeration.affine import NoSolution
from mpqp.enumeration.standard_form import standardise
from mpqp.partition import Frame, Partition
from mpqp.problem import Problem, relaxed
from mpqp.solution import Solution


def branch(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
    """Return the regions of all assignments."""
    from dataclasses import replace

    n, m, p = problem.n_variables, problem.n_rows, problem.n_parameters
    try:
        frame = standardise(relaxed(problem)).frame._replace(axes=np.eye(p))
    except NoSolution as reason:
        return Solution(problem, str(reason), Partition.empty(n, m, p), Frame.plain(p))
    binary, parts = list(problem.binary), []
    for values in product([0.0, 1.0], repeat=len(binary)):
        fixed = replace(
            problem,
            A_eq=np.vstack([problem.A_eq, np.eye(n)[binary]]),
            b_eq=np.append(problem.b_eq, values),
            B_eq=np.pad(problem.B_eq, ((0, len(binary)), (0, 0))),
            binary=(),
        )
        part = solve(fixed).partition
        laws = part.laws.copy()
        laws[:, binary] = np.outer(values, np.eye(p + 1)[p])
        lengths = np.linalg.norm(part.halfspaces[:, :-1] * frame.scale, axis=1, keepdims=True)
        counts = np.diff(part.starts)
        parts.append((part.active, laws, part.centers, counts, part.halfspaces / lengths))
    active, laws, centers, counts, halfspaces = map(np.concatenate, zip(*parts, strict=True))
    partition = Partition(active, laws, centers, np.append(0, counts.cumsum()), halfspaces)
    return Solution(problem, "complete" if len(laws) else "infeasible", partition, frame)
