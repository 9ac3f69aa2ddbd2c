"""Merges neighbouring regions that have one law, wherever their union is convex.

Let P and Q lie on the two sides of a facet. Their union is convex if and only if all other facets
of each hold throughout the other, and those facets are then the union's.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.kernel.polyhedron import needed_rows
from mpqp.location import accuracy, search
from mpqp.partition import Frame, Partition
from mpqp.tolerances import SAME_LAW, THIN


class _Piece(NamedTuple):
    """A convex union of regions, in the frame: `rows` @ `center` > 0, where `center` ends in 1."""

    rows: Array
    places: NDArray[np.intp]  # of the rows among the partition's half-spaces
    center: Array

    @property
    def depth(self) -> float:
        return float((self.rows @ self.center).min(initial=np.inf))


def merged(partition: Partition, frame: Frame, chosen: list[int], ranges: Array) -> Partition:
    """Return the partition of the `chosen` variables' law, in which no two regions can be merged.

    `ranges` are those variables'. No row is marked active.
    """
    laws = partition.laws[:, chosen]
    kept, pieces = _unions(partition, frame, laws @ frame.lift / ranges[:, None])
    confining = np.arange(-accuracy.confining_rows(frame), 0)
    places = [
        np.append(piece.places, partition.starts[region + 1] + confining)
        for region, piece in zip(kept, pieces, strict=True)
    ]
    return Partition(
        np.zeros((len(kept), 0), bool),
        np.ascontiguousarray(laws[kept]),
        partition.centers[kept],
        np.cumsum([0, *map(len, places)], dtype=np.int64),
        partition.halfspaces[np.concatenate([confining[:0], *places])],
    )


def _unions(partition: Partition, frame: Frame, laws: Array) -> tuple[list[int], list[_Piece]]:
    """Return each union with its deepest region, whose centre and law it takes."""
    rows, starts, real = search.in_frame(partition, frame)
    places = np.flatnonzero(real)
    centers = np.column_stack([partition.centers, np.ones(len(laws))]) @ frame.projection.T
    pieces = {
        region: _Piece(rows[own], places[own], centers[region])
        for region, own in enumerate(map(slice, starts[:-1], starts[1:]))
    }

    def same_law(one: int, other: int) -> bool:
        return bool(np.abs(laws[one] - laws[other]).max() <= SAME_LAW)

    waiting = deque(p for p in search.neighbours(partition, frame).tolist() if same_law(*p))
    alike: dict[int, set[int]] = {region: set() for region in pieces}
    for one, other in waiting:
        alike[one].add(other)
        alike[other].add(one)
    while waiting:
        pair = waiting.popleft()
        if not all(region in pieces for region in pair) or not same_law(*pair):
            continue
        gone, kept = sorted(pair, key=lambda region: pieces[region].depth)
        if union := _union(pieces[kept], pieces[gone]):
            pieces[kept] = union
            del pieces[gone]
            alike[kept] = (alike[kept] | alike.pop(gone)) - {kept, gone}
            for neighbour in sorted(alike[kept]):
                alike[neighbour] = alike[neighbour] - {gone} | {kept}
                waiting.append((kept, neighbour))
    return list(pieces), list(pieces.values())


def _union(one: _Piece, other: _Piece) -> _Piece | None:
    """Return the union if it is convex."""
    own, others = one.rows @ other.center > 0, other.rows @ one.center > 0
    if (~own).sum() != 1 or (~others).sum() != 1:
        return None
    if not _equal(one.rows[~own], -other.rows[~others]).all():
        return None
    shared = _equal(one.rows, other.rows)
    added = others & ~shared.any(axis=0)
    if _cuts(other.rows[added], one) or _cuts(one.rows[own & ~shared.any(axis=1)], other):
        return None
    rows = np.vstack([one.rows[own], other.rows[added]])
    return _Piece(rows, np.append(one.places[own], other.places[added]), one.center)


def _equal(rows: Array, others: Array) -> NDArray[np.bool_]:
    """Tell for each row and each of the others whether they are one half-space."""
    apart = np.abs(rows[:, None] - others).max(axis=2)
    return np.asarray(apart <= THIN * (1 + np.abs(rows[:, -1:])))


def _cuts(rows: Array, piece: _Piece) -> bool:
    """Tell whether any of the rows, which all hold at the piece's centre, cuts part of it off."""
    if not len(rows):
        return False
    return bool(needed_rows(np.vstack([rows, piece.rows]), piece.center[:-1])[: len(rows)].any())
