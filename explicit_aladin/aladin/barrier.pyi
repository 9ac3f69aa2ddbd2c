import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array

OPEN: int
PREDICT: int
AFFINE_STEP: int
CORRECT: int
CORRECTED_STEP: int
CALLS: int
TOTALS_COUNT: int
FIRST_MAXIMUM: int

class Barrier:
    price: Array
    change: Array
    pace: Array
    load: Array
    mean: float
    error: float
    def __init__(self, reach: Array, share: float) -> None: ...
    def begin(self, lower: Array, upper: Array, caps: Array) -> None: ...
    def predict(self, reply: Array, chosen: NDArray[np.intc]) -> None: ...
    def aim(self, reply: Array, first_mean: float) -> None: ...
    def correct(self, reply: Array) -> None: ...
    def advance(self, reply: Array, stays: bool, floors: tuple[float, float]) -> None: ...
    def finish(self) -> Array: ...
