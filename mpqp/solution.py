"""The explicit solution: its regions, and the piecewise-affine law over them."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InfeasibleError, InputError
from mpqp.base.files import PathLike
from mpqp.base.names import Keys
from mpqp.io.solution_files import StoredMerged, StoredSolution, write_merged, write_solution
from mpqp.kernel.locate import Locator
from mpqp.location import accuracy, costs, merging, search
from mpqp.partition import COMPLETE, Branching, Checkpoint, Frame, Partition, SearchTree
from mpqp.problem import Problem, relaxed, selected
from mpqp.region import MergedRegion, Region, not_merged
from mpqp.tolerances import LOCATED

if TYPE_CHECKING:
    import networkx

    from mpqp.verification import Verification


# Building the tree costs about as much as this many scans of all regions.
_SCANS_PER_TREE = 10_000


class UnexploredError(ValueError):
    """The parameter is feasible, but the solution is incomplete and has no region there."""


class PiecewiseAffine:
    """Regions with an affine law on each, and the lookups in them."""

    problem: Problem
    status: str
    partition: Partition
    frame: Frame
    _region = Region

    @property
    def _limits(self) -> accuracy.Limits:
        raise NotImplementedError

    @property
    def _sized(self) -> "Solution":
        """A solution from which to read the typical sizes of x and θ."""
        raise NotImplementedError

    @property
    def _open_boxes(self) -> Array | None:
        """Where assignments that have not been tried yet may beat the regions."""
        return None

    def __post_init__(self) -> None:
        for array in (*self.partition, *self.frame):
            array.setflags(write=False)

    @property
    def complete(self) -> bool:
        """Whether the regions cover every θ for which the problem has a solution."""
        return self.status in COMPLETE

    def __len__(self) -> int:
        return len(self.partition.laws)

    def __getitem__(self, index: int) -> Region:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no region {index} among {len(self)}")
        return self._region(int(index) % len(self), self.problem, self.partition)

    def __iter__(self) -> Iterator[Region]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        regions = f"{len(self)} region{'s' * (len(self) != 1)}"
        return f"<{type(self).__name__}: {regions}, {self.status}>"

    def evaluate(self, theta: ArrayLike) -> Array:
        """Return the optimal x at one θ, or at each row of an array of shape (k, parameters).

        Where no region holds θ, a row is NaN. One θ raises InfeasibleError with the cause instead,
        or UnexploredError if it lies in a gap of an incomplete solution.
        """
        thetas, single = self._points(theta)
        x = self._locator(len(thetas)).evaluate(thetas)
        if not single:
            return x
        if x[0, 0] != x[0, 0]:
            raise self._explain(thetas[0])
        optimum: Array = x[0]
        return optimum

    def locate(self, theta: ArrayLike) -> Region | None:
        """Return the region that holds θ, or None. On a boundary it is one of those that meet."""
        point = checks.array("theta", theta, (self.problem.n_parameters,))
        index = self._locator(1).indices(point[None])[0]
        return None if index < 0 else self[index]

    def indices(self, thetas: ArrayLike) -> NDArray[np.intp]:
        """Return the index of the region that holds each row of `thetas`, or −1."""
        points, _ = self._points(thetas)
        return self._locator(len(points)).indices(points)

    def _points(self, theta: ArrayLike) -> tuple[Array, bool]:
        """Return rows of parameters, and whether the caller gave just one."""
        p = self.problem.n_parameters
        # In a control loop the general check would cost several times the lookup.
        plain = type(theta) is np.ndarray and theta.dtype == np.float64 and theta.flags.c_contiguous
        points: Any = theta
        if not (plain and np.isfinite(np.vdot(points, points))):
            points = checks.numbers("theta", theta)
        if points.ndim == 2 and points.shape[1] == p:
            return points, False
        if points.ndim > 1 or points.size != p:
            raise InputError(f"theta must have shape ({p},) or (any, {p}), not {points.shape}")
        return points.reshape(1, p), True

    def _locator(self, points: int) -> Locator:
        if "_lookup_tree" not in self.__dict__:
            self.__dict__["_scans"] = scans = self.__dict__.get("_scans", 0) + points
            if scans < _SCANS_PER_TREE:
                return self._scan
        return self._descent

    @cached_property
    def _lookup_tree(self) -> SearchTree:
        return search.build_tree(self._listed, self.frame)

    @property
    def _listed(self) -> Partition:
        """The regions as search trees see them."""
        if not self.problem.binary:
            return self.partition
        reach = 1 + accuracy.distances(self.frame, self.partition.centers)
        return costs.widened(self.partition, 2 * LOCATED * reach)

    @cached_property
    def _costs(self) -> Array | None:
        if not self.problem.binary:
            return None
        return costs.evened(costs.cost_forms(self.problem, self.partition, self.frame))

    @cached_property
    def _scan(self) -> Locator:
        everything = SearchTree.single_leaf(len(self), self.problem.n_parameters)
        parts = self.partition, everything, self.frame, self._limits
        return Locator(*parts, costs=self._costs, boxes=self._open_boxes)

    @cached_property
    def _descent(self) -> Locator:
        if not len(self):
            return self._scan
        links = None if self.problem.binary else search.links(self.partition, self.frame)
        trusted = accuracy.trusted_radii(self._limits, self.partition, self.frame)
        parts = self.partition, self._lookup_tree, self.frame, self._limits
        return Locator(*parts, links, trusted, self._costs, self._open_boxes)

    def _explain(self, theta: Array) -> ValueError:
        from mpqp.verification.branching_solver import point_solver
        from mpqp.verification.sizes import typical_sizes

        problem, where = self.problem, f"theta = {np.array2string(theta, separator=', ')}"
        outside = (theta < problem.theta_min) | (theta > problem.theta_max)
        if outside.any():
            k = int(outside.argmax())
            return InfeasibleError(
                f"{where} is outside the parameter set: {problem.parameter_names[k]} must be "
                f"between {problem.theta_min[k]:g} and {problem.theta_max[k]:g}"
            )
        if (broken := problem.theta_A @ theta > problem.theta_b).any():
            return InfeasibleError(
                f"{where} is outside the parameter set: it breaks row {broken.argmax()} of theta_A"
            )
        solver = point_solver(problem, typical_sizes(self._sized))
        if solver.is_feasible(theta):
            if solver.is_unbounded(theta):
                return InfeasibleError(f"the cost is unbounded below at {where}")
            if not self.complete:
                lack = "is sure to be best at" if problem.binary else "holds"
                return UnexploredError(
                    f"no region {lack} {where}, as the solution is incomplete ({self.status}): "
                    "pass it to solve as resume to go on"
                )
            return InfeasibleError(
                f"no x is sure to meet the rows at {where}: it is within rounding of being "
                "infeasible, or so far out that its digits do not suffice"
            )
        return InfeasibleError(f"the problem is infeasible at {where}")


@dataclass(frozen=True, eq=False, repr=False)
class Solution(PiecewiseAffine):
    """A sequence of regions with their laws. `solve` and `load` return it.

    `len(solution)`, `solution[k]` and iteration give its `Region` objects. They overlap only if the
    problem has binary variables, and then the cheapest region that holds θ gives the answer.

    Attributes:
        problem: The problem that was solved.
        status: "complete"; "infeasible" or "unbounded" if that is so for every θ; or what left the
            solution incomplete: "time limit", "region limit", "interrupted" or "numerical doubt".
    """

    problem: Problem
    status: str
    partition: Partition
    frame: Frame
    checkpoint: Checkpoint | Branching | None = None

    def value(self, theta: ArrayLike) -> Any:
        """Return the optimal cost at one θ or at many, with the conventions of `evaluate`."""
        thetas, single = self._points(theta)
        theta = thetas[0] if single else thetas
        return self.problem.cost(self.evaluate(theta), theta)

    @cached_property
    def tree(self) -> SearchTree:
        """The search tree of exported code, whose leaves are small for the sake of the worst case.

        Lookups in Python scan the regions for their first 10,000 points, and then build a tree
        that is faster on average. Read this to build both now, as before a control loop or `save`.
        """
        return search.with_small_leaves(self._lookup_tree, self._listed, self.frame)

    def graph(self) -> "networkx.Graph":
        """Return the graph whose edges join regions that share a piece of a facet.

        A node is a region's index, and has the attribute `active_set`. With binary variables,
        regions that overlap are not joined for that.
        """
        import networkx

        graph = networkx.Graph()
        for region in self:
            graph.add_node(region.index, active_set=tuple(region.active_set.tolist()))
        graph.add_edges_from(search.neighbours(self.partition, self.frame).tolist())
        return graph

    def verify(self, samples: int = 1000, seed: int = 0) -> "Verification":
        """Compare the law with an independent solver at sampled parameters."""
        from mpqp.verification import verify

        return verify(self, checks.count("samples", samples), checks.count("seed", seed, 0))

    def save(self, path: PathLike) -> None:
        """Write the problem and its solution to an HDF5 file, which `load` reads."""
        write_solution(path, stored(self))

    def merged(self, variables: Keys | None = None) -> "MergedLaw":
        """Return the law of some variables alone, such as a controller's first move.

        Regions grow over the parameters that have the same law for these variables, and replace
        the regions that they then contain. That need not give the fewest regions possible.

        Args:
            variables: Entries of x, by name or index. The default is all but the auxiliary ones.
        """
        if self.problem.binary:
            raise InputError(
                "a solution with binary variables cannot be merged: its regions overlap, and each "
                "needs its own cost"
            )
        chosen = selected(self.problem, variables)
        if not self.complete:
            raise InputError(f"the solution is not complete ({self.status}): finish it first")
        limits = self._limits.on(chosen)
        partition = merging.merged(self.partition, self.frame, chosen, limits.ranges)
        return MergedLaw(self.problem, self.status, partition, self.frame, np.array(chosen), limits)

    @cached_property
    def _limits(self) -> accuracy.Limits:
        return accuracy.limits(relaxed(self.problem), self.partition, self.frame)

    @property
    def _sized(self) -> "Solution":
        return self

    @property
    def _open_boxes(self) -> Array | None:
        return self.checkpoint.boxes if isinstance(self.checkpoint, Branching) else None


@dataclass(frozen=True, eq=False, repr=False)
class MergedLaw(PiecewiseAffine):
    """The law of some variables, from `Solution.merged`. `plot` and `load` take it too.

    It is a sequence of regions as a `Solution` is, and x has only these `variables`. Regions with
    the same law may overlap. A region may span several active sets, so it has no active set,
    multipliers or value function.
    """

    problem: Problem
    status: str
    partition: Partition
    frame: Frame
    chosen: NDArray[np.int64]
    limits: accuracy.Limits
    _region = MergedRegion

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the entries of x."""
        return tuple(self.problem.variable_names[k] for k in self.chosen)

    def value(self, theta: ArrayLike) -> NoReturn:
        """:meta private:"""
        raise not_merged("cost")

    def graph(self) -> NoReturn:
        """:meta private:"""
        raise not_merged("graph of active sets")

    def verify(self, samples: int = 1000, seed: int = 0) -> NoReturn:
        """:meta private:"""
        raise not_merged("full optimum to verify")

    def save(self, path: PathLike) -> None:
        """Write the problem and this law to an HDF5 file, which `load` reads."""
        parts = self.problem, self.status, self.partition, self.frame, self.chosen, self.limits
        write_merged(path, StoredMerged(*parts))

    @property
    def _limits(self) -> accuracy.Limits:
        return self.limits

    @property
    def _sized(self) -> Solution:
        problem = self.problem
        nothing = Partition.empty(problem.n_variables, problem.n_rows, problem.n_parameters)
        return Solution(problem, self.status, nothing, self.frame)


def stored(solution: Solution) -> StoredSolution:
    """Return what a file keeps of a solution."""
    parts = solution.problem, solution.status, solution.partition, solution.frame
    return StoredSolution(*parts, solution.checkpoint, vars(solution).get("_lookup_tree"))


def restored(saved: StoredSolution) -> Solution:
    """Return the solution that was saved, with the search tree that it had by then."""
    solution = Solution(*saved[:-1])
    if saved.tree is not None:
        vars(solution)["_lookup_tree"] = saved.tree
    return solution
