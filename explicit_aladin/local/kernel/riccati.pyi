import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array

VECTOR_WIDTH: int

class RiccatiAgents:
    rounds: int
    def __init__(self, stages: object) -> None: ...
    def begin(
        self,
        arrays: dict[str, Array],
        tariff: Array,
        penalties: Array,
        weights: Array,
        held: NDArray[np.bool_],
    ) -> None: ...
    def choose(self, steps: NDArray[np.intc], rows: NDArray[np.intc]) -> None: ...
    def answer(self, call: int, pace: Array, price: Array, reply: Array) -> None: ...
    def answer_each(self, call: int, pace: Array, prices: Array) -> tuple[Array, Array, Array]: ...
    def finish(self) -> tuple[Array, Array, NDArray[np.int8], int, Array, bool]: ...
