import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array

class Walker:
    def __init__(
        self,
        parameters: int,
        head: int,
        firsts: NDArray[np.int64],
        beyond: NDArray[np.intc],
        columns: Array,
    ) -> None: ...
    def evaluate(self, thetas: Array, regions: NDArray[np.intc], tolerance: float) -> Array: ...
