"""The regions of a solution as flat arrays: what the kernels read and write, and files store."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array

# The statuses of a solution.
COMPLETE = ("complete", "infeasible", "unbounded")
INCOMPLETE = ("time limit", "region limit", "interrupted", "numerical doubt")

# The kernel's verdicts on an active set. A thin region is crossed, but not stored.
EMPTY, THIN_REGION, REGION, FAILED = range(4)

# In an assignment of binary variables, one that is not fixed.
FREE = -1


class Frame(NamedTuple):
    """The coordinates y in which distances and tolerances are measured.

    θ = origin + scale · (axes @ y). The columns of `axes` are orthonormal, and fewer than the
    parameters where the parameters that have a solution lie in a subspace.
    """

    origin: Array
    scale: Array
    axes: Array

    @classmethod
    def plain(cls, p: int) -> "Frame":
        """Return the frame in which y is θ."""
        return cls(np.zeros(p), np.ones(p), np.eye(p))

    @property
    def lift(self) -> Array:
        """The matrix that maps (y, 1) to (θ, 1)."""
        p, q = self.axes.shape
        lift = np.zeros((p + 1, q + 1))
        lift[:p, :q] = self.scale[:, None] * self.axes
        lift[:p, q] = self.origin
        lift[p, q] = 1
        return lift

    @property
    def projection(self) -> Array:
        """The matrix that maps (θ, 1) to (y, 1)."""
        p, q = self.axes.shape
        projection = np.zeros((q + 1, p + 1))
        projection[:q, :p] = self.axes.T / self.scale
        projection[:q, p] = -projection[:q, :p] @ self.origin
        projection[q, p] = 1
        return projection


class Partition(NamedTuple):
    """R regions over p parameters, for n variables and m rows.

    Region r is the set a'θ ≤ b for the rows (a, b) of halfspaces[starts[r]:starts[r + 1]]. None of
    them is redundant, and each is scaled so that a'θ − b is a distance in the solution's `Frame`.
    """

    active: NDArray[np.bool_]  # (R, m)
    laws: Array  # (R, n, p + 1): x = laws[r] @ (θ, 1)
    centers: Array  # (R, p)
    starts: NDArray[np.int64]  # (R + 1,)
    halfspaces: Array  # (starts[R], p + 1)

    @classmethod
    def empty(cls, n: int, m: int, p: int) -> "Partition":
        """Return the partition without regions."""
        return cls(
            np.zeros((0, m), bool),
            np.zeros((0, n, p + 1)),
            np.zeros((0, p)),
            np.zeros(1, np.int64),
            np.zeros((0, p + 1)),
        )


class SearchTree(NamedTuple):
    """A binary tree of hyperplanes whose leaves list the few regions that may hold a point.

    From node k go to children[k, 0] if a'θ ≤ b for (a, b) = planes[k], else to children[k, 1].
    A child c < 0 is leaf ~c, which lists leaf_regions[leaf_starts[~c]:leaf_starts[~c + 1]].
    The root is node 0, or leaf 0 in a tree without nodes.
    """

    planes: Array  # (nodes, p + 1)
    children: NDArray[np.int32]  # (nodes, 2)
    leaf_starts: NDArray[np.int64]  # (nodes + 2,)
    leaf_regions: NDArray[np.int32]

    @classmethod
    def single_leaf(cls, regions: int, p: int) -> "SearchTree":
        """Return the tree that amounts to a scan of all regions."""
        return cls(
            np.zeros((0, p + 1)),
            np.zeros((0, 2), np.int32),
            np.array([0, regions], np.int64),
            np.arange(regions, dtype=np.int32),
        )


class Checkpoint(NamedTuple):
    """With the regions found, all that it takes to go on with an enumeration."""

    rows: NDArray[np.intp]  # the row of the problem that each bit of a key stands for
    keys: NDArray[np.uint64]
    verdicts: NDArray[np.int8]
    neighbours: NDArray[np.int32]
    owners: NDArray[np.int32]


class Branching(NamedTuple):
    """With the best regions so far, all that it takes to go on with branch and bound.

    An open node fixes some binary variables, and can be the best only within its box of θ.
    """

    assignments: NDArray[np.int8]  # (nodes, binaries): 0, 1, or FREE
    boxes: Array  # (nodes, 2, p)
    flat: NDArray[np.int64]  # (R,): how many pairs of half-spaces confine each region
    marks: NDArray[np.int64]  # the search's counters and flags
    paused: tuple[Partition, Frame, Checkpoint] | None = None  # the first node's enumeration
