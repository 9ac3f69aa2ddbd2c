import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array

class Builder:
    """Takes each region's rows (a, c), for a'y + c ≥ 0 with unit a. The caller keeps them alive."""

    def __init__(
        self, rows: Array, starts: NDArray[np.int64], most_rows: int, leaf_size: int
    ) -> None: ...
    def build(
        self, centers: Array, order: NDArray[np.intp], growth: float, share: float
    ) -> tuple[bytes, bytes, bytes, bytes]:
        """Return planes, children, leaf sizes and leaf regions.

        Leaves list regions in the given order, and each region about `growth` times at most.
        But a leaf with more than `share` of the regions, or of their rows, is split in any case.
        """
