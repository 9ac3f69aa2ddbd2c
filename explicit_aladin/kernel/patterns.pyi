from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array

def keys(zones: NDArray[np.intc], states: NDArray[np.int8]) -> NDArray[np.uint64]: ...
def inverses(
    grams: Sequence[Array], zones: NDArray[np.intc], states: NDArray[np.int8], spare: int
) -> Array: ...
def independent_sets(gram: Array, width: int, most: int) -> NDArray[np.int8] | None: ...

class Index:
    def __init__(
        self, zones: NDArray[np.intc], states: NDArray[np.int8], inverse: Array, complete: bool
    ) -> None: ...

class Recorder:
    def __init__(self, width: int) -> None: ...
    def take(self) -> tuple[NDArray[np.intc], NDArray[np.int8]]: ...
