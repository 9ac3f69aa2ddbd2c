from typing import type_check_only

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.kernel.patterns import Index, Recorder
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.zones import ZoneForm
from mpqp.base.checks import Array

LaidOut = tuple[Array, Array, NDArray[np.int8], int]

# What `Agents` and `LawAgents` have in common. The compiled classes share no base.
@type_check_only
class AnyAgents:
    penalties: Array
    prices: Array
    power: Array
    gains: Array
    slopes: Array
    counts: NDArray[np.int64]
    held: NDArray[np.bool_]
    def activity(self) -> NDArray[np.int8]: ...
    def guess(self, activity: NDArray[np.int8]) -> None: ...
    def begin(self, arrays: dict[str, Array], penalty_factor: float, later: bool) -> None: ...
    def respond(self, price: Array, limit_price: Array, reply: Array) -> None: ...
    def add_slopes(self, total: Array, chosen: NDArray[np.intc], nearby: bool) -> None: ...
    def respond_each(self) -> None: ...
    def slope_of_each(self, nearby: bool) -> Array: ...
    def respond_alone(self, i: int) -> None: ...

class Agents(AnyAgents):
    def __init__(
        self,
        building_type: BuildingType,
        form: ZoneForm,
        index: Index | None,
        recorder: Recorder | None,
        G: Array,
        penalty: Array,
    ) -> None: ...
    def finish(self) -> LaidOut: ...
