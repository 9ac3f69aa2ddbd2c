"""The walk over active sets: a queue, the pure function that works on it, and what it has found.

Batches are cut from the head of the queue and merged in the order in which they were cut. So the
queue, and with it the result, is the same whatever the batches' sizes and wherever they run.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpqp.enumeration.spool import Spool
from mpqp.enumeration.standard_form import StandardForm
from mpqp.kernel.candidates import Candidates, active_rows, dead_ends
from mpqp.kernel.explore import Explorer
from mpqp.partition import FAILED, REGION, Checkpoint, Partition

NO_LIMIT = 2**62


class Batch(NamedTuple):
    """What the kernel found for a run of active sets, as the bytes of arrays."""

    verdicts: bytes  # int8 for each active set
    neighbours: bytes  # the keys beyond each facet; once merged, their int32 places in the queue
    owners: bytes  # int32 for each neighbour: its owner's place if it is a facet's first, else −1
    laws: bytes
    centers: bytes
    counts: bytes  # int32 for each region: the number of its half-spaces
    halfspaces: bytes


_COUNTS = Batch._fields.index("counts")


def explore(form: StandardForm, keys: NDArray[np.uint64], first: int, most: int) -> Batch:
    """Examine the active sets from place `first` in the queue, for at most `most` regions."""
    explorer = Explorer(form)
    verdicts, neighbours, _ = explorer.explore(np.ascontiguousarray(keys), first, most)
    return Batch(verdicts, neighbours, *explorer.findings())


class Walk:
    """The state of one enumeration."""

    def __init__(self, form: StandardForm) -> None:
        self.form = form
        self.queue = Candidates(len(form.rows) // 64 + 1)
        self._spools = [Spool() for _ in Batch._fields]
        # The bytes in each of the above. One assignment commits a batch.
        self._sizes = [0] * len(self._spools)

    @property
    def examined(self) -> int:
        """How many active sets at the head of the queue are done."""
        return self._sizes[0]

    @property
    def regions(self) -> int:
        """How many regions have been found."""
        return self._sizes[_COUNTS] // 4

    def merge(self, batch: Batch) -> None:
        """Take in the batch that starts at `examined`."""
        self._commit((batch.verdicts, self.queue.add(batch.neighbours), *batch[2:]))

    def advance(self, count: int, most: int, backlog: int) -> bool:
        """Examine up to `count` active sets on this thread, as one batch that follows the queue.

        Stop early once `backlog` are waiting. Return False if region `most` + 1 came first.
        """
        explorer, queue = Explorer(self.form), self.queue
        first, last = self.examined, self.examined + count
        verdicts, places = [], []
        while True:
            keys = queue.between(first, last)
            judged, neighbours, most = explorer.explore(keys, first, most)
            verdicts.append(judged)
            places.append(queue.add(neighbours))
            first += len(judged)
            if len(judged) < len(keys) or first == last or not 0 < len(queue) - first < backlog:
                self._commit((b"".join(verdicts), b"".join(places), *explorer.findings()))
                return len(judged) == len(keys)

    def restore(self, checkpoint: Checkpoint, partition: Partition) -> None:
        """Go on from an earlier walk over the same form."""
        self.queue.add(checkpoint.keys.tobytes())
        counts = np.diff(partition.starts).astype(np.int32)
        arrays = (*checkpoint[2:], partition.laws, partition.centers, counts, partition.halfspaces)
        self._commit(Batch._make(array.reshape(-1).view(np.uint8).data for array in arrays))

    def checkpoint(self) -> Checkpoint:
        """Return the queue and what is known of its active sets."""
        whole = self._whole()
        return Checkpoint(
            self.form.rows,
            self.queue.between(0, len(self.queue)),
            np.frombuffer(whole.verdicts, np.int8),
            np.frombuffer(whole.neighbours, np.int32),
            np.frombuffer(whole.owners, np.int32),
        )

    def partition(self) -> Partition:
        """Return the regions found so far. No batch can be merged while they are in use."""
        whole, form = self._whole(), self.form
        keys = self.queue.between(0, self.examined)[
            np.frombuffer(whole.verdicts, np.int8) == REGION
        ]
        starts = np.zeros(len(keys) + 1, np.int64)
        starts[1:] = np.frombuffer(whole.counts, np.int32).cumsum()
        columns = len(form.lift)
        return Partition(
            active_rows(keys, form.rows, form.always_active),
            np.frombuffer(whole.laws).reshape(len(keys), len(form.recover), columns),
            np.frombuffer(whole.centers).reshape(-1, columns - 1),
            starts,
            np.frombuffer(whole.halfspaces).reshape(-1, columns),
        )

    def region_places(self) -> NDArray[np.intp]:
        """Return the place in the queue of each region's active set, in rising order."""
        return np.flatnonzero(np.frombuffer(self._whole().verdicts, np.int8) == REGION)

    def failed(self) -> bool:
        """Whether the kernel could not decide on some active set."""
        return FAILED in bytes(self._spools[0].view(self.examined))

    def dead_ends(self) -> list[tuple[int, int]]:
        """Return the places of owner and neighbour for each inner facet that may hide a region.

        Those are a region's facets with no region beyond, and a thin region's with nothing beyond.
        """
        return dead_ends(*map(Spool.view, self._spools[:3], self._sizes))

    def _commit(self, batch: Any) -> None:
        self._sizes = list(map(Spool.write, self._spools, self._sizes, batch))

    def _whole(self) -> Any:
        """Return all batches as one, less any part that Ctrl-C kept from being committed."""
        return Batch._make(map(Spool.view, self._spools, self._sizes))
