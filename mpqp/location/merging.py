"""Covers the parameters that share a law with few convex regions, which may overlap.

A region grows from a seed. It starts as the whole space, and a search spreads from the seed through
the regions that it meets. Each of those with another law is cut off by a plane that spares the
seed, and so is all beyond a facet that has no neighbour. What is left is convex and meets only the
seed's law. It replaces the regions that it contains.
"""

from collections import deque
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.kernel.polyhedron import contains, needed_rows, separating_row
from mpqp.location import accuracy, search
from mpqp.partition import Frame, Partition
from mpqp.tolerances import SAME_ENTRY, SAME_LAW, WIDE

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

# A growing region drops its redundant rows whenever it has gained so many. Only the time changes.
_SPARE_ROWS = 10
# Once so few regions can still be replaced, LPs check each cut against them, so that a seed with
# nothing to gain is given up early. With more, those LPs cost more time than they save.
_FEW = 30


class _Grown(NamedTuple):
    rows: Array
    contained: list[int]


def merged(partition: Partition, frame: Frame, chosen: list[int], ranges: Array) -> Partition:
    """Return the regions of the `chosen` variables' law, whose ranges are given.

    Each has the centre and the law of its seed. No row is marked active.
    """
    laws = partition.laws[:, chosen]
    cover = _cover(_Regions(partition, frame, laws @ frame.lift / ranges[:, None]))
    seeds, confining, parts = sorted(cover), accuracy.confining_rows(frame), []
    for seed in seeds:
        own = partition.halfspaces[partition.starts[seed] : partition.starts[seed + 1]]
        if (rows := cover[seed]) is not None:
            own = np.vstack([search.from_frame(rows, frame), own[len(own) - confining :]])
        parts.append(own)
    return Partition(
        np.zeros((len(seeds), 0), bool),
        np.ascontiguousarray(laws[seeds]),
        partition.centers[seeds],
        np.cumsum([0, *map(len, parts)], dtype=np.int64),
        np.vstack([partition.halfspaces[:0], *parts]),
    )


class _Regions:
    """A partition in its frame. Region r is rows[r] @ (y, 1) ≥ 0, and the centres end in 1."""

    def __init__(self, partition: Partition, frame: Frame, laws: Array) -> None:
        rows, starts, _ = search.in_frame(partition, frame)
        self.rows, self._laws = np.split(rows, starts[1:-1]), laws
        self.centers = np.column_stack([partition.centers, np.ones(len(laws))]) @ frame.projection.T
        self.depths = accuracy.depths(partition, frame, np.arange(len(laws)), partition.centers)
        self.neighbours: list[list[int]] = [[] for _ in laws]
        for one, other in search.neighbours(partition, frame).tolist():
            self.neighbours[one].append(other)
            self.neighbours[other].append(one)
        self.outer_facets = cache(self._outer_facets)
        self.gap_facets = cache(self._gap_facets)

    def have_law_of(self, region: int, others: list[int] | slice = slice(None)) -> Mask:
        apart = np.abs(self._laws[others] - self._laws[region]).max(axis=(1, 2))
        return np.asarray(apart <= SAME_LAW)

    def is_within(self, region: int, rows: Array) -> bool:
        return not len(rows) or contains(rows, self.rows[region], self.centers[region])

    def _outer_facets(self, region: int) -> Array:
        """Return the facets that no neighbour shares: the feasible set's, and those of gaps."""
        own = self.rows[region]
        beyond = np.vstack([own[:0], *(self.rows[k] for k in self.neighbours[region])])
        apart = np.abs(own[:, None] + beyond).max(axis=2)
        return np.asarray(own[(apart > WIDE * (1 + np.abs(own[:, -1:]))).all(axis=1)])

    def _gap_facets(self, region: int) -> Array:
        """Return the outer facets that have regions beyond them, behind one too thin to store."""
        outer = self.outer_facets(region)
        return np.asarray(outer[(outer @ self.centers.T).min(axis=1) < 0])


def _cover(regions: _Regions) -> dict[int, Array | None]:
    """Return the seeds that are needed, each with its grown rows, or None if it keeps its own."""
    covers = np.zeros(len(regions.depths), int)
    grown: dict[int, _Grown | None] = {}
    for seed in np.argsort(-regions.depths, kind="stable").tolist():
        if not covers[seed]:
            grown[seed] = own = _grow(regions, seed, covers == 0)
            covers[own.contained if own else seed] += 1
    needed: dict[int, Array | None] = {}
    for seed, own in reversed(grown.items()):
        contained = own.contained if own else [seed]
        alone = [region for region in contained if covers[region] == 1]
        if own and alone not in ([], [seed]):
            needed[seed] = own.rows
            continue
        covers[contained] -= 1
        if alone:
            needed[seed], covers[seed] = None, 1
    return needed


def _grow(regions: _Regions, seed: int, uncovered: Mask) -> _Grown | None:
    """Return what the seed grows to, or None if that contains no other `uncovered` region."""
    if not regions.have_law_of(seed, regions.neighbours[seed]).any():
        return None
    is_alike, center = regions.have_law_of(seed), regions.centers[seed]
    wanted = np.flatnonzero(is_alike & uncovered)
    wanted = wanted[wanted != seed]
    rows, pruned, met = regions.rows[seed][:0], 0, []
    waiting, seen = deque([seed]), {seed}
    while waiting and len(wanted):
        region = waiting.popleft()
        if separating_row(rows, regions.rows[region], regions.centers[region]) is not None:
            continue
        if is_alike[region] and regions.is_within(seed, regions.gap_facets(region)):
            met.append(region)
            for other in regions.neighbours[region]:
                if other not in seen:
                    seen.add(other)
                    # Early cuts keep the search short.
                    (waiting.append if is_alike[other] else waiting.appendleft)(other)
        else:
            cuts = _cuts(regions, seed, region, wanted)
            rows, wanted = np.concatenate([rows, cuts]), _spared(regions, wanted, cuts)
            if len(rows) > pruned + _SPARE_ROWS:
                pruned = len(rows := rows[needed_rows(rows, center)])
    if not len(wanted) or not met:
        return None
    rows = np.concatenate([rows, *map(regions.outer_facets, met)])
    # Many regions share a facet of the feasible set.
    rows = rows[np.unique(np.round(rows / SAME_ENTRY), axis=0, return_index=True)[1]]
    if not regions.is_within(seed, rows):
        return None
    rows = rows[needed_rows(rows, center)]
    # A gap may have hidden a region from the search.
    if (regions.centers[~is_alike] @ rows.T > 0).all(axis=1).any():
        return None
    return _Grown(rows, [r for r in met if r == seed or regions.is_within(r, rows)])


def _cuts(regions: _Regions, seed: int, region: int, wanted: Indices) -> Array:
    """Return rows that cut a region off, and spare the seed and many of the `wanted` regions."""
    own, other, center = regions.rows[seed], regions.rows[region], regions.centers[seed]
    facets = -other[other @ center < 0]
    spared = (regions.centers[wanted] @ facets.T > 0).sum(axis=0)
    for facet in facets[np.argsort(-spared, kind="stable"), None]:
        if regions.is_within(seed, facet):
            return np.asarray(facet)
    row = separating_row(own, other, center)
    return own if row is None else row[None]


def _spared(regions: _Regions, wanted: Indices, cuts: Array) -> Indices:
    """Return the `wanted` regions that may lie within the cuts."""
    wanted = np.compress((regions.centers[wanted] @ cuts.T > 0).all(axis=1), wanted)
    if len(wanted) > _FEW:
        return wanted
    return np.compress([regions.is_within(region, cuts) for region in wanted.tolist()], wanted)
