"""The regions that are the cheapest somewhere, among the assignments that have been solved."""

import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.enumeration.clipping import clipped
from mpqp.kernel.envelope import Envelope
from mpqp.location.costs import cost_forms, ties
from mpqp.partition import Frame, Partition
from mpqp.problem import Problem

# A box is widened by this share of its width, so that its sides cut no slivers off regions.
_MARGIN = 0.02
# Beaten regions slow the proofs down. So they are dropped whenever the regions have grown by this
# factor, from the second number on. More often would repeat the proofs of those that stay.
_GROWTH, _FIRST_PURGE = 1.5, 200
# The steps of a proof grow about fivefold with each parameter. So that the time stays in proportion
# to the regions, all proofs together get the first number of steps, and the second for each.
_CREDIT, _ALLOWANCE = 1_000_000, 300


class _Kept(NamedTuple):
    place: int  # in the envelope
    partition: Partition
    region: int
    flat: int


class Lead(NamedTuple):
    """A box of all θ where some regions beat the incumbents, and x where they do so by much."""

    box: Array
    x: Array


class Incumbents:
    """Takes in partitions whose half-spaces have any scale. After `deadline` it proves nothing."""

    def __init__(self, problem: Problem, frame: Frame, deadline: float) -> None:
        self.problem, self.frame, self.deadline = problem, frame, deadline
        self.kept: list[_Kept] = []
        # So many at the head of `kept` are known to be needed.
        self.proved, self._purge_at = 0, _FIRST_PURGE
        self._envelope = Envelope(problem.n_parameters, _CREDIT, _ALLOWANCE)
        self._lift, self._point = frame.lift, np.ones(problem.n_parameters + 1)

    def restore(self, partition: Partition, flat: NDArray[np.int64]) -> None:
        """Keep all the regions of an earlier search."""
        places = self._add(partition, flat)
        self.kept = [_Kept(k, partition, k, flat[k]) for k in places]
        self._envelope.retain(0, places)

    def offer(self, partition: Partition, flat: int) -> None:
        """Keep those regions of one assignment that beat the others somewhere."""
        places = self._add(partition, flat)
        leading = [k for k in places if not self.kept or self._saving(k)]
        self.proved = 0 if leading else self.proved
        first = places.start
        self.kept += [_Kept(first + j, partition, k - first, flat) for j, k in enumerate(leading)]
        self._envelope.retain(first, leading)
        if len(self.kept) > self._purge_at:
            self.purge()
            self._purge_at = max(int(_GROWTH * len(self.kept)), _FIRST_PURGE)

    def lead(self, partition: Partition, flat: int) -> Lead | None:
        """Say where the regions of a relaxation are cheaper than those kept, if they ever are."""
        places, most, x = self._add(partition, flat), 0.0, None
        boxes = self._envelope.boxes(places.start)
        hull = np.full(boxes.shape[1], np.inf)
        # Regions within the box of those that lead change nothing, so the outer ones go first.
        for r in np.argsort(np.argsort(np.argsort(boxes, axis=0), axis=0).min(axis=1)):
            if (boxes[r] < hull).any() and (saving := self._saving(places[r])):
                hull = np.minimum(hull, boxes[r])
                if saving > most:
                    most, x = saving, partition.laws[r] @ (self._lift @ self._point)
        self._envelope.retain(places.start, [])
        if x is None:
            return None
        box = hull.reshape(2, -1) * [[1], [-1]]
        box += _MARGIN * np.clip(box[1] - box[0], _MARGIN, 1) * [[-1], [1]]
        return Lead(self.frame.origin + self.frame.scale * box, x)

    def purge(self) -> bool:
        """Drop the regions that later ones have beaten. Return False if the deadline came first."""
        while self.proved < len(self.kept):
            place = self.kept[self.proved].place
            if self._envelope.lead(place, self._point):
                self.proved += 1
            else:
                self._envelope.drop(place)
                del self.kept[self.proved]
            if time.monotonic() >= self.deadline:
                break
        return self.proved >= len(self.kept)

    def trim(self, partition: Partition, most: int) -> None:
        """Forget regions of the last offer until `most` are left. It must be offered again."""
        while len(self.kept) > most and self.kept[-1].partition is partition:
            self._envelope.drop(self.kept.pop().place)

    def partition(self) -> Partition:
        """Return the regions that are kept."""
        problem = self.problem
        if not self.kept:
            return Partition.empty(problem.n_variables, problem.n_rows, problem.n_parameters)
        chosen = [(one.partition, one.region) for one in self.kept]
        facets = [part.halfspaces[part.starts[r] : part.starts[r + 1]] for part, r in chosen]
        return Partition(
            np.array([part.active[r, : problem.n_rows] for part, r in chosen]),
            np.array([part.laws[r] for part, r in chosen]),
            np.array([part.centers[r] for part, r in chosen]),
            np.cumsum([0, *map(len, facets)], dtype=np.int64),
            self._scaled(np.concatenate(facets)),
        )

    def finished(self) -> Partition:
        """Return the regions that are kept, cut back to where they may be the cheapest."""
        places, flat = np.array([(one.place, one.flat) for one in self.kept]).T
        boxes = self._envelope.boxes(0)[places]
        return clipped(self.problem, self.partition(), self.frame, boxes, flat, self.deadline)

    def _add(self, partition: Partition, flat: int | NDArray[np.int64]) -> range:
        first, rows = len(self._envelope), self._scaled(partition.halfspaces)
        rows[:, :-1] *= -1
        forms = cost_forms(self.problem, partition, self.frame)
        flats = np.full(len(forms), flat, np.int64)
        self._envelope.add(rows @ self._lift, partition.starts, forms, ties(forms), flats)
        return range(first, len(self._envelope))

    def _saving(self, place: int) -> float:
        if time.monotonic() >= self.deadline:
            return np.inf
        return self._envelope.lead(place, self._point)

    def _scaled(self, halfspaces: Array) -> Array:
        normals = halfspaces[:, :-1] * self.frame.scale
        return np.asarray(halfspaces / np.sqrt(np.vecdot(normals, normals))[:, None])
