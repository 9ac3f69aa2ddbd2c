import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.location.accuracy import Limits
from mpqp.partition import Frame, Partition, SearchTree

class Locator:
    """Takes finite, C-ordered parameters, (k, p).

    With `limits`, an answer is checked against them, except within its region's `trusted` radius.
    `links` gives each facet's neighbour. With `costs`, from `cost_forms`, regions may overlap.
    There is then no answer in the `boxes` of the nodes that are still open.
    """

    def __init__(
        self,
        partition: Partition,
        tree: SearchTree,
        frame: Frame,
        limits: Limits | None = None,
        links: NDArray[np.int32] | None = None,
        trusted: Array | None = None,
        costs: Array | None = None,
        boxes: Array | None = None,
    ) -> None: ...
    def indices(self, thetas: Array) -> NDArray[np.intp]: ...
    def evaluate(self, thetas: Array) -> Array: ...
    def screen(self, x: Array, thetas: Array) -> None:
        """Clip answers from elsewhere to the limits, and set those that miss a row to NaN."""

def likeliest_neighbours(
    keys: NDArray[np.uint64],
    owners: NDArray[np.int32],
    order: NDArray[np.intp],
    firsts: NDArray[np.intp],
    lasts: NDArray[np.intp],
) -> NDArray[np.int32]:
    """For each row, return the owner of an opposite row whose active set differs least, or −1."""
