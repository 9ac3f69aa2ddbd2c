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
    gap: float
    mean: float
    length: float
    move: float
    overshoot: float
    residual: float
    def __init__(self, reach: Array) -> None: ...
    def begin(self, lower: Array, upper: Array, caps: Array) -> None: ...
    def hold(self, chosen: NDArray[np.intc], reply: Array, share: float) -> None: ...
    def predict(self, reply: Array) -> None: ...
    def aim(self, reply: Array, first_mean: float) -> None: ...
    def correct(self, reply: Array) -> None: ...
    def limit(self, reply: Array) -> tuple[float, float]: ...
    def advance(self, length: float, dual: float, floor: float) -> None: ...
    def finish(self, whole: bool) -> Array: ...
