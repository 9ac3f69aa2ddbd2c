"""The linear voltage model v = ṽ + Σ G × power of a feeder, and the check of its error."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from explicit_aladin.grid.flows import Bus, Flows
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike

# The step of the central differences: small for a house connection, and far above rounding.
PROBE_KW = 1.0


@dataclass(frozen=True, eq=False)
class PowerFlowCheck:
    """What `Feeder.check` found.

    Attributes:
        voltage: Those of the AC power flow in p.u., of shape (steps, monitored).
        error_max, error_rms: The linear model's error in p.u.
    """

    voltage: Array
    error_max: float
    error_rms: float


class Feeder:
    """The linear voltage model of a pandapower network, and its check by an AC power flow.

    Args:
        network: A file saved by `pandapower.to_json`.
        monitored: The buses whose voltages are wanted. A bus is its index or its name.
        buses: The bus of each building.
        demand: Pairs of a bus and further kW drawn there, negative for generation.
        load_scale: The factor on the network's own loads, asymmetric loads and motors. This and
            each demand is a number, or has one value for each step.

    Attributes:
        notes: What of the file is not modelled.
    """

    def __init__(
        self,
        network: PathLike,
        monitored: Sequence[Bus],
        buses: Sequence[Bus],
        demand: Sequence[tuple[Bus, ArrayLike]] = (),
        load_scale: ArrayLike = 1.0,
    ) -> None:
        self._flows = Flows(network, monitored, buses, demand, load_scale)
        self.notes = self._flows.notes

    @classmethod
    def _of(cls, flows: Flows) -> Self:
        feeder = cls.__new__(cls)
        feeder._flows, feeder.notes = flows, flows.notes
        return feeder

    def forecast(self) -> Array:
        """Return ṽ in p.u., with shape (steps, monitored): the AC voltages with no building on."""
        return self._forecast

    def sensitivities(self) -> Array:
        """Return G in p.u. per kW consumed, with shape (buildings, monitored).

        Each column is the slope at the step where that voltage is furthest from 1 p.u., because
        that is where its limit binds.
        """
        worst, row_step = np.unique(np.abs(self._forecast - 1).argmax(axis=0), return_inverse=True)
        buses = len(self._flows.connections)
        probes = np.tile(PROBE_KW * np.vstack([np.eye(buses), -np.eye(buses)]), (len(worst), 1))
        voltages = self._flows.solve(np.repeat(worst, 2 * buses), probes).voltages
        more, less = voltages.reshape(len(worst), 2, buses, -1).swapaxes(0, 1)
        slopes = (more - less)[row_step, :, np.arange(len(row_step))].T / (2 * PROBE_KW)
        return np.asarray(slopes[self._flows.columns])

    def check(self, steps: ArrayLike, power: ArrayLike, linear: ArrayLike) -> PowerFlowCheck:
        """Compare the voltages `linear` (K, monitored) with an AC power flow.

        `steps` (K,) are indices into the series, and `power` (K, buildings) is in kW.
        """
        given, flows = checks.array("steps", steps, (None,)), self._flows
        indices = given.astype(int) * (flows.steps > 1)
        if not len(given) or (given % 1).any() or given.min() < 0 or indices.max() >= flows.steps:
            raise InputError(f"steps must be whole numbers from 0 to {flows.steps - 1}")
        drawn = checks.array("power", power, (len(indices), len(flows.columns)))
        voltage = flows.solve(indices, flows.at_connections(drawn)).voltages
        error = checks.array("linear", linear, voltage.shape) - voltage
        return PowerFlowCheck(voltage, float(np.abs(error).max()), float(np.mean(error**2) ** 0.5))

    @cached_property
    def _forecast(self) -> Array:
        solved = self._flows.solve(np.arange(self._flows.steps), 0)
        return checks.numbers("forecast", solved.voltages)
