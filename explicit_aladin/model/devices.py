"""A building's devices and its meter, as further states, inputs and outputs of its linear model.

They follow the building's own signals, in the order of `Devices.inputs` and `Devices.outputs`.
The plant and the sensors know the model of `Devices.joined`, in which a store's output is its
level. Plans use `Devices.planned`. There it is the level once the step's charging is done, so that
its bounds hold for every input, and auxiliary signals make the tariff and the targets linear.
"""

from dataclasses import dataclass
from enum import IntEnum, StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from explicit_aladin.model.linear_model import Model
from mpqp.base.checks import Array

BATTERY, CAR, TANK = "battery", "car", "tank"
# The bound in kW of an input whose schedules are not known in advance.
ANY_POWER = 1e6


class Origin(IntEnum):
    """Where a signal comes from. The last two are auxiliary: only the plans have them."""

    OWN = 0
    DEVICE = 1
    TARGET = 2
    METER = 3


class Input(StrEnum):
    """The inputs that devices add, each in kW."""

    LOAD = "load"
    SOLAR = "solar"
    CHARGING = "battery charging"
    DISCHARGING = "battery discharging"
    CAR = "car charging"
    TANK = "tank heating"
    EXPORT = "export"  # at least the power that is fed in
    PEAK = "rise of the peak"


_AUXILIARY = Input.EXPORT, Input.PEAK
# The device of each other input, and the sign with which it counts at the meter.
DEVICE_OF = {
    Input.LOAD: ("load", 1),
    Input.SOLAR: ("solar", -1),
    Input.CHARGING: (BATTERY, 1),
    Input.DISCHARGING: (BATTERY, -1),
    Input.CAR: (CAR, 1),
    Input.TANK: (TANK, 1),
}
IMPORT, PEAK = "import [kW]", "power less the peak's rise [kW]"
# A model needs a state and an output, even if all that it has is a load.
_NOTHING = "no state [-]"
# For each device that is drawn upon, what a run calls the kWh that it lacked.
SHORTFALLS = {CAR: "car_shortfall", TANK: "hot_water_shortfall"}


class Store(NamedTuple):
    """x⁺ = kept × x + Σ gains × inputs − what is drawn, in kWh.

    A store that is drawn upon has one input, and must hold what is due at the end of each step's
    charging. Plans keep a `reserve` beyond that. If that `yields` to the grid's limits, it needs an
    output of its own, as the capacity does not.
    """

    name: str
    capacity: float
    initial: float
    gains: dict[Input, float]
    kept: float = 1.0
    is_drawn_upon: bool = False
    reserve: float = 0.0
    yields: bool = False

    @property
    def level(self) -> str:
        return f"{self.name} [kWh]"

    @property
    def target(self) -> str:
        """The output whose lower bound is what is due."""
        return f"{self.name} against its target [kWh]" if self.yields else self.level


@dataclass(frozen=True, eq=False)
class Devices:
    """What is added to a building's `own` model, which may be None.

    The added states are the stores' levels, and then one for the rise of the month's peak.
    """

    own: Model | None
    inputs: tuple[Input, ...]
    stores: tuple[Store, ...]

    @cached_property
    def sizes(self) -> tuple[int, int, int]:
        """How many states, inputs and outputs the own model has."""
        return (len(self.own.A), len(self.own.inputs), len(self.own.C)) if self.own else (0, 0, 0)

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        names = [store.level for store in self.stores]
        names += [store.target for store in self.stores if store.yields]
        names += [IMPORT] * (Input.EXPORT in self.inputs) + [PEAK] * (Input.PEAK in self.inputs)
        return (*names, *[_NOTHING] * (not names and not self.own))

    @cached_property
    def state_count(self) -> int:
        return max(len(self.stores) + (Input.PEAK in self.inputs), int(not self.own))

    @cached_property
    def origins(self) -> NDArray[np.int8]:
        """The `Origin` of all outputs and then of all inputs."""
        _, nu, ny = self.sizes
        outputs = [Origin.OWN] * ny + [Origin.DEVICE] * len(self.stores)
        outputs += [Origin.TARGET] * sum(store.yields for store in self.stores)
        outputs += [Origin.METER] * (ny + len(self.outputs) - len(outputs))
        inputs = [Origin.METER if name in _AUXILIARY else Origin.DEVICE for name in self.inputs]
        return np.array(outputs + [Origin.OWN] * nu + inputs, np.int8)

    @property
    def has_meter(self) -> bool:
        """Whether the tariff needs inputs of its own."""
        return any(name in _AUXILIARY for name in self.inputs)

    @cached_property
    def initial(self) -> Array:
        levels = [store.initial for store in self.stores]
        return np.pad(np.array(levels, float), (0, self.state_count - len(levels)))

    @cached_property
    def F(self) -> Array:
        return np.array(
            [0 if name in _AUXILIARY else DEVICE_OF[name][1] for name in self.inputs], float
        )

    def state(self, store: Store) -> int:
        return self.sizes[0] + self.stores.index(store)

    def input(self, name: Input) -> int:
        return self.sizes[1] + self.inputs.index(name)

    def output(self, name: str) -> int:
        return self.sizes[2] + self.outputs.index(name)

    def joined(self, own: Model | None) -> Model:
        """Return the own model, or a plant's, with the devices. Auxiliary signals are all zero."""
        count = self.state_count
        A, B = np.zeros((count, count)), np.zeros((count, len(self.inputs)))
        C = np.zeros((len(self.outputs), count))
        for j, store in enumerate(self.stores):
            A[j, j], C[j, j] = store.kept, 1
            B[j] = [store.gains.get(name, 0) for name in self.inputs]
        added = {"A": A, "B": B, "C": C, "D": np.zeros((len(C), B.shape[1]))}
        inputs = tuple(map(str, self.inputs))
        if own is None:
            return Model(**added, zones=self.outputs, inputs=inputs)
        return Model(
            **{key: block_diag(getattr(own, key), block) for key, block in added.items()},
            E=np.pad(own.E, ((0, count), (0, 0))),
            offset=np.pad(own.offset, (0, count)),
            weekly=None if own.weekly is None else np.pad(own.weekly, ((0, 0), (0, count))),
            disturbances=own.disturbances,
            zones=own.zones + self.outputs,
            inputs=own.inputs + inputs,
        )

    def planned(self, model: Model, F: Array) -> dict[str, Any]:
        """Return the arguments of `Building` that plans have in place of the `joined` model's."""
        A, B, C, D = (getattr(model, key).copy() for key in "ABCD")
        metered = np.zeros(len(C))
        for store in self.stores:
            for name in (store.level, store.target):
                C[self.output(name)], D[self.output(name)] = (M[self.state(store)] for M in (A, B))
        if Input.EXPORT in self.inputs:
            D[self.output(IMPORT), self.input(Input.EXPORT)] = metered[self.output(IMPORT)] = 1
        if Input.PEAK in self.inputs:
            row, rise = self.output(PEAK), self.input(Input.PEAK)
            A[-1, -1] = B[-1, rise] = metered[row] = 1
            C[row, -1] = D[row, rise] = -1
        return {"A": A, "B": B, "C": C, "D": D + np.outer(metered, F), "metered": metered}

    @cached_property
    def is_physical(self) -> list[bool]:
        """Which of the added outputs never give way."""
        return [own != Origin.TARGET for own in self.origins[self.sizes[2] :][: len(self.outputs)]]

    def bands(self, planned: bool) -> dict[str, Array]:
        """Return the bands of the added outputs. Each step adds the targets and the peak so far."""
        lower, upper = np.outer([-np.inf, np.inf], np.ones(len(self.outputs)))
        for j, store in enumerate(self.stores):
            # A plan cannot stop a car from being driven. The plant stops at empty.
            lower[j], upper[j] = -np.inf if planned and store.is_drawn_upon else 0, store.capacity
        for name, side in ((IMPORT, lower), (PEAK, upper)):
            if planned and name in self.outputs:
                side[self.outputs.index(name)] = 0
        return {"y_ref": np.zeros(len(lower)), "y_min": lower, "y_max": upper}
