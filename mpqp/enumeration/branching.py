"""Branch and bound over the binary variables, for all parameters at once.

A node fixes some binaries and relaxes the others. Its explicit solution bounds from below the cost
of all assignments under it, so they matter only where it beats the best regions so far. The node's
children are solved within a box around those parameters, and it has none if there are none.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from mpqp.base.checks import Array
from mpqp.enumeration.affine import NoSolution
from mpqp.enumeration.incumbents import Incumbents
from mpqp.enumeration.standard_form import parameter_units, standardise
from mpqp.enumeration.subproblems import Assignment, Subproblems
from mpqp.partition import FREE, Branching, Checkpoint, Frame, Partition
from mpqp.problem import Problem
from mpqp.solution import Solution
from mpqp.tolerances import FARTHEST_SLANTED, RANGE_AS_UNIT, WIDE

# Solves a continuous problem up to a number of regions, going on from an earlier solution.
Solver: TypeAlias = Callable[[Problem, int, Solution | None], Solution]
Node: TypeAlias = tuple[Assignment, Array]

# A node with no more free binaries than this is branched without a bound, which would cost about as
# much as the leaves that it could save.
_FEW = 2
# A relaxation is given up once it has as many regions as all its leaves might. A leaf counts for at
# least _LEAST_LEAF regions, which is what its set-up costs, and only _DEEPEST binaries count.
_LEAST_LEAF, _DEEPEST = 10, 12
# Most regions of a leaf are beaten, so it may have this many beyond the caller's limit.
_SPARE_REGIONS = 10_000
_STOPS = ("time limit", "interrupted")


class Search:
    """The open nodes, and the best regions so far."""

    def __init__(self, problem: Problem, solver: Solver, deadline: float, most: int) -> None:
        self.solver, self.deadline, self.most = solver, deadline, most
        self.subproblems = Subproblems(problem)
        self.ranges = np.array([problem.theta_min, problem.theta_max])
        root = np.full(len(problem.binary), FREE, np.int8)
        nodes = root, np.zeros_like(root), np.ones_like(root)
        frame = _frame(*(self.subproblems.fixed(node, self.ranges)[0] for node in nodes))
        self.incumbents = Incumbents(problem, frame, deadline)
        self.nodes = deque(self._nodes([root], self.ranges))
        self.doubts, self.unbounded, self.largest = 0, 0, _LEAST_LEAF
        self.paused: tuple[Partition, Frame, Checkpoint] | None = None

    def restore(self, state: Branching, partition: Partition) -> None:
        """Go on from an earlier search."""
        self.nodes = deque(zip(state.assignments, state.boxes, strict=True))
        self.incumbents.restore(partition, state.flat)
        self.incumbents.proved, self.doubts, self.unbounded, self.largest = state.marks.tolist()
        self.paused = state.paused

    def checkpoint(self) -> Branching:
        """Return what `restore` needs."""
        problem, nodes = self.incumbents.problem, self.nodes
        marks = self.incumbents.proved, self.doubts, self.unbounded, self.largest
        return Branching(
            np.array([node[0] for node in nodes], np.int8).reshape(-1, len(problem.binary)),
            np.array([node[1] for node in nodes], float).reshape(-1, 2, problem.n_parameters),
            np.array([region.flat for region in self.incumbents.kept], np.int64),
            np.array(marks, np.int64),
            self.paused,
        )

    def run(self, progress: Callable[[int, int], object] | None) -> str:
        """Work through the nodes, and return the status."""
        while self.nodes:
            if time.monotonic() >= self.deadline:
                return "time limit"
            assignment, box = self.nodes[0]
            visit = self._branch if (assignment == FREE).any() else self._leaf
            if limit := visit(assignment, box):
                return limit
            if progress is not None:
                progress(len(self.incumbents.kept), len(self.nodes))
        if not self.incumbents.purge():
            return "time limit"
        if self.doubts:
            return "numerical doubt"
        if self.incumbents.kept:
            return "complete"
        return "unbounded" if self.unbounded else "infeasible"

    def _leaf(self, assignment: Assignment, box: Array) -> str | None:
        incumbents = self.incumbents
        status, partition, flat = self._solve(assignment, box, self.most + _SPARE_REGIONS)
        if status in (*_STOPS, "region limit"):
            return status
        if status == "numerical doubt" and (box != self.ranges).any():
            # A side of the box that is near the origin can mislead the choice of units.
            self._close([(assignment, self.ranges)], [])
            return None
        incumbents.offer(partition, flat)
        if len(incumbents.kept) > self.most:
            purged = incumbents.purge()
            if len(incumbents.kept) > self.most:
                incumbents.trim(partition, self.most)
                return "region limit" if purged else "time limit"
        self.largest = max(self.largest, len(partition.laws))
        self.doubts |= status == "numerical doubt"
        self.unbounded |= status == "unbounded"
        self._close([], [])
        return None

    def _branch(self, assignment: Assignment, box: Array) -> str | None:
        free = np.flatnonzero(assignment == FREE)
        chosen, value, dive = free[0], 0, False
        if len(free) > _FEW:
            most = self.largest << min(len(free), _DEEPEST)
            status, partition, flat = self._solve(assignment, box, most)
            if status in _STOPS:
                return status
            lead = self.incumbents.lead(partition, flat) if status == "complete" else None
            if lead is not None:
                box = np.clip(lead.box, *box)
                relaxed = lead.x[self.subproblems.binary]
                value, dive = int(relaxed[chosen] > 0.5), True
            elif status in ("complete", "infeasible") or (status == "unbounded" and self.unbounded):
                # Where one assignment is unbounded, so is every other that is feasible.
                self._close([], [])
                return None
        children = np.array([assignment, assignment])
        children[:, chosen] = value, 1 - value
        nodes = self._nodes(children, box)
        # Siblings wait their turn, so that good regions are found early all over the parameter set.
        next_ones = 1 if dive else 2
        self._close(nodes[:next_ones], nodes[next_ones:])
        return None

    def _nodes(self, assignments: Iterable[Assignment], box: Array) -> list[Node]:
        return [(assignment, box) for assignment in self.subproblems.implied(assignments, box)]

    def _close(self, next_ones: list[Node], last_ones: list[Node]) -> None:
        """Replace the first node. Ctrl-C between these steps loses no assignment."""
        self.paused = None
        self.nodes.extend(last_ones)
        for node in reversed(next_ones):
            self.nodes.insert(1, node)
        self.nodes.popleft()

    def _solve(self, assignment: Assignment, box: Array, most: int) -> tuple[str, Partition, int]:
        """Return a node's status, its regions with laws for the whole x, and their codimension."""
        problem, left = self.subproblems.fixed(assignment, box)
        earlier = None if self.paused is None else Solution(problem, "interrupted", *self.paused)
        solution = self.solver(problem, most, earlier)
        partition, axes = solution.partition, solution.frame.axes
        if isinstance(solution.checkpoint, Checkpoint):
            self.paused = partition, solution.frame, solution.checkpoint
        laws = np.zeros((len(partition.laws), self.subproblems.whole.n_variables, len(axes) + 1))
        laws[:, self.subproblems.binary, -1] = assignment
        laws[:, left] = partition.laws
        if len(problem.b_eq):
            # An input that is on or off gets its level exactly, as callers compare with that.
            alone = (np.count_nonzero(problem.A_eq, axis=1) == 1) & ~problem.B_eq.any(axis=1)
            rows, entries = (problem.A_eq * alone[:, None]).nonzero()
            levels = problem.b_eq[rows] / problem.A_eq[rows, entries]
            laws[:, left[entries]] = np.outer(levels, np.eye(len(axes) + 1)[-1])
        return solution.status, partition._replace(laws=laws), axes.shape[0] - axes.shape[1]


def _frame(relaxation: Problem, *extremes: Problem) -> Frame:
    """Return the frame that all regions share.

    Big-Ms move the relaxation's rows far out. So if the problem has far finer units with all
    binaries off or all on, feasible or not, those are taken.
    """
    p = relaxation.n_parameters
    try:
        origin, scale, _ = standardise(relaxation).frame
    except NoSolution:
        return Frame.plain(p)
    finest = np.min([parameter_units(problem) for problem in extremes], axis=0)
    finest = np.maximum(finest, np.maximum(scale / FARTHEST_SLANTED, 10 * WIDE * np.abs(origin)))
    return Frame(origin, np.where(RANGE_AS_UNIT * finest < scale, finest, scale), np.eye(p))
