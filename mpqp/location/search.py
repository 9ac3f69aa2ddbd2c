"""Geometry over all regions of a solution: the search tree, and which regions are neighbours."""

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.kernel.locate import likeliest_neighbours
from mpqp.kernel.polyhedron import facing_pairs
from mpqp.kernel.tree import Builder
from mpqp.partition import Frame, Partition, SearchTree
from mpqp.tolerances import LOCATED

Indices = NDArray[np.intp]

# A leaf of this many regions is scanned faster than it is split further.
_LEAF_SIZE = 4
# A plane cuts through regions, which are then listed on both sides. In many dimensions that would
# grow without bound, so the leaves hold about this many entries, or more for very many regions.
# Lookups then hop across facets within a leaf.
_ENTRIES = 30_000
_LEAST_GROWTH = 8
# For the sake of the worst case, a leaf is split further while it has over this share of the
# regions or of their facets, counted as if there were MANY_REGIONS at least. That keeps exported
# code below a tenth of a scan. Such a tree takes several times as long to build, and is slower on
# average.
_LEAF_SHARE, MANY_REGIONS = 0.05, 1000


def leaf_totals(tree: SearchTree, counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """Sum a count for each region over the regions that each leaf lists."""
    return np.diff(np.append(0, counts[tree.leaf_regions].cumsum())[tree.leaf_starts])


def with_small_leaves(tree: SearchTree, partition: Partition, frame: Frame) -> SearchTree:
    """Return the tree if no leaf exceeds its share of the partition, and else one built so."""
    regions, facets = len(partition.laws), np.diff(partition.starts)
    share = _LEAF_SHARE * max(1, MANY_REGIONS / max(regions, 1))
    few_regions = np.diff(tree.leaf_starts).max() <= share * regions
    if few_regions and leaf_totals(tree, facets).max() <= share * facets.sum():
        return tree
    return build_tree(partition, frame, share)


def build_tree(
    partition: Partition, frame: Frame, share: float = 1, growth: float | None = None
) -> SearchTree:
    """Return a search tree in which a leaf has at most `share` of the regions and their facets.

    Its leaves list each region about `growth` times.
    """
    regions, p = partition.centers.shape
    if regions <= _LEAF_SIZE:
        return SearchTree.single_leaf(regions, p)
    rows, starts, _ = in_frame(partition, frame)
    projection = frame.projection
    centers = partition.centers @ projection[:-1, :-1].T + projection[:-1, -1]
    builder = Builder(rows, starts, int(np.diff(starts).max()), _LEAF_SIZE)
    # Large regions hold most points, so a leaf tries them first.
    owners = np.repeat(np.arange(regions), np.diff(starts))
    radii = np.full(regions, np.inf)
    np.minimum.at(radii, owners, np.einsum("ij,ij->i", rows[:, :-1], centers[owners]) + rows[:, -1])
    order = np.argsort(-radii, kind="stable")
    planes, children, sizes, members = builder.build(
        centers, order, growth or max(_LEAST_GROWTH, _ENTRIES / regions), share
    )
    return SearchTree(
        from_frame(np.frombuffer(planes).reshape(-1, rows.shape[1]), frame),
        np.frombuffer(children, np.int32).reshape(-1, 2),
        np.concatenate([[0], np.frombuffer(sizes, np.int32).cumsum(dtype=np.int64)]),
        np.frombuffer(members, np.int32),
    )


def neighbours(partition: Partition, frame: Frame) -> NDArray[np.int32]:
    """Return the pairs of regions that share a piece of a facet, shape (pairs, 2)."""
    rows, starts, _ = in_frame(partition, frame)
    pairs = facing_pairs(
        rows, starts, *_opposites(rows, starts), int(np.diff(starts).max(initial=0))
    )
    return np.unique(np.frombuffer(pairs, np.int32).reshape(-1, 2), axis=0)


def links(partition: Partition, frame: Frame) -> NDArray[np.int32]:
    """Return a good guess at a region beyond each half-space, or −1. It only speeds up lookups."""
    rows, starts, real = in_frame(partition, frame)
    bits = np.pad(partition.active, ((0, 0), (0, -partition.active.shape[1] % 64)))
    keys = np.packbits(bits, axis=1).view(np.uint64)
    beyond = np.full(len(real), -1, np.int32)
    beyond[real] = likeliest_neighbours(keys, *_opposites(rows, starts))
    return beyond


def _opposites(
    rows: Array, starts: NDArray[np.int64]
) -> tuple[NDArray[np.int32], Indices, Indices, Indices]:
    """Return each row's region, an order of the rows, and where in it each row's opposites lie."""
    owners = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
    # Opposite rows have opposite values of any linear function, so sorting brings them together.
    marks = rows @ np.sin(np.arange(1, rows.shape[1] + 1) ** 2) / (1 + np.abs(rows[:, -1]))
    order = np.argsort(marks)
    firsts, lasts = np.searchsorted(marks[order], [-marks - LOCATED, -marks + LOCATED])
    return owners, order, firsts, lasts


def in_frame(
    partition: Partition, frame: Frame
) -> tuple[Array, NDArray[np.int64], NDArray[np.bool_]]:
    """Return the half-spaces that vary with y as the kernel's rows, their starts and their mask."""
    rows = partition.halfspaces * _flip(len(frame.origin)) @ frame.lift
    real = np.vecdot(rows[:, :-1], rows[:, :-1]) > 0.25
    return rows[real], np.concatenate([[0], real.cumsum(dtype=np.int64)])[partition.starts], real


def from_frame(rows: Array, frame: Frame) -> Array:
    """Return the kernel's rows as half-spaces in θ."""
    return rows @ frame.projection * _flip(len(frame.origin))


def _flip(p: int) -> Array:
    """Return the signs that turn a'θ + c ≥ 0 into a'θ ≤ b, and back."""
    return np.append(-np.ones(p), 1)
