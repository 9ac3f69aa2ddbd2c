from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array

class Envelope:
    """Regions of y with a quadratic cost on each. Those that are kept are the others' rivals.

    All calls of `lead` take their steps from one `credit`, to which each adds the `allowance`.
    """

    def __init__(self, p: int, credit: int, allowance: int) -> None: ...
    def __len__(self) -> int: ...
    def add(
        self,
        rows: Array,
        starts: NDArray[np.int64],
        forms: Array,
        ties: Array,
        flats: NDArray[np.int64],
    ) -> None:
        """Append regions rows @ (y, 1) ≥ 0, whose last 2·flat rows confine them to a subspace.

        `ties` are the diagonals of forms by which the costs may be off.
        """

    def retain(self, first: int, places: Iterable[int]) -> None:
        """Of the regions from `first` on, keep those at the rising `places`, and no others."""

    def drop(self, place: int) -> None: ...
    def boxes(self, first: int) -> Array:
        """Return the least y and the least −y of each region from `first` on."""

    def lead(self, place: int, point: Array) -> float:
        """Return 0 if the region is proved to be nowhere cheaper than all its rivals.

        Otherwise set `point` to a y in it, and return what it saves there, which may be infinite.
        """
