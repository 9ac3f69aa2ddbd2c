import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.building_type import BuildingType
from mpqp.base.checks import Array
from mpqp.kernel.lookup import Index

class Agents:
    states: Array
    disturbances: Array
    y_ref: Array
    y_min: Array
    y_max: Array
    prices: Array
    power: Array
    gains: Array
    slopes: Array
    counts: NDArray[np.int64]
    activity: NDArray[np.int8]
    multipliers: Array
    held: NDArray[np.bool_]
    def __init__(
        self,
        building_type: BuildingType,
        index: Index | None,
        G: Array,
        u_min: Array,
        u_max: Array,
        penalty: Array,
    ) -> None: ...
    def take_damage(self) -> int: ...
    def begin(self, penalty_factor: float) -> None: ...
    def respond(self, price: Array, limit_price: Array, reply: Array) -> None: ...
    def add_slopes(self, total: Array, nearby: bool) -> None: ...
    def respond_alone(self, i: int) -> None: ...
    def finish(self) -> tuple[Array, Array, NDArray[np.int8], int]: ...
