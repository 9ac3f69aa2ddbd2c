import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.enumeration.standard_form import StandardForm

class Candidates:
    """An ordered set of keys of `words` 64-bit words each."""

    def __init__(self, words: int) -> None: ...
    def __len__(self) -> int: ...
    def add(self, keys: bytes) -> bytes:
        """Append the keys that are new, and return the position of every key as int32."""

    def place(self, key: bytes) -> int:
        """Return the position of a key, or −1 if it has not been met."""
    def between(self, first: int, last: int) -> NDArray[np.uint64]: ...

def dead_ends(
    verdicts: memoryview, neighbours: memoryview, owners: memoryview
) -> list[tuple[int, int]]:
    """Return the places of owner and first neighbour of each facet with worse verdicts beyond."""

def optimal_active_set(form: StandardForm, y: Array, epsilon: float, delta: float) -> bytes | None:
    """Return the key of the optimum at y with values for the infinitesimals, or None."""

def active_rows(
    keys: NDArray[np.uint64], rows: NDArray[np.intp], always: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Return `always` once for each key, with the key's bits at the places `rows`."""
