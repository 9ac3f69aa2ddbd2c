"""A network with what is drawn from it in each step, solved for any power of the buildings."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from explicit_aladin.base.errors import FileError
from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.grid.network_file import read_network
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike

if TYPE_CHECKING:
    from explicit_aladin.grid.power_flow import Solved

Bus: TypeAlias = int | str


class Flows:
    """The first arguments are those of `Feeder`.

    Args:
        profiles: The series that the network's elements follow, by name. Without them, each
            element keeps its saved power.
        replaced: The indices of the loads whose active power the buildings draw in their place.
        whole: Solve for every branch too, and for every supplied bus after the `monitored` ones.

    Attributes:
        connections: The distinct buses at which power is drawn. `solve` has a column for each.
        columns: Each building's place among them.
    """

    def __init__(
        self,
        network: PathLike,
        monitored: Sequence[Bus],
        buses: Sequence[Bus],
        demand: Sequence[tuple[Bus, ArrayLike]] = (),
        load_scale: ArrayLike = 1.0,
        profiles: Mapping[str, Array] | None = None,
        replaced: Collection[int] = (),
        whole: bool = False,
    ) -> None:
        series = [("load_scale", load_scale)]
        series += [(f"the demand at bus {bus}", power) for bus, power in demand]
        self.steps = max(checks.numbers(name, values).size for name, values in series)
        scale, *powers = (checks.filled(name, values, self.steps) for name, values in series)
        if not (len(monitored) or whole) or not len(buses):
            raise InputError("monitored and buses must each name at least one bus")
        self.net, self.notes = read_network(network)
        from explicit_aladin.grid.power_flow import PowerFlow

        found = {
            bus: _index(self.net, bus, str(network))
            for bus in {*monitored, *buses, *(bus for bus, _ in demand)}
        }
        # Many buildings may share a bus, and the power flow sees only their sum.
        drawing = [found[bus] for bus in (*buses, *(bus for bus, _ in demand))]
        self.connections, columns = np.unique(drawing, return_inverse=True)
        self.columns = columns[: len(buses)]
        self._demand = np.zeros((self.steps, len(self.connections)))
        for column, power in zip(columns[len(buses) :], powers, strict=True):
            self._demand[:, column] += power
        self._scale = np.column_stack([scale, *(profiles or {}).values()])
        self._flow = PowerFlow(
            self.net,
            str(network),
            self.connections.tolist(),
            [found[bus] for bus in monitored],
            list(profiles or ()),
            replaced,
        )
        if whole:
            self._flow.watch_all(self._scale[0], self._demand[0])
        self.buses, self.branches = self._flow.monitored, self._flow.branches

    def at_connections(self, power: Array) -> Array:
        """Add up the buildings' power, (..., buildings), for each of the `connections`."""
        total = np.zeros((*power.shape[:-1], len(self.connections)))
        np.add.at(total.T, self.columns, power.T)
        return total

    def solve(self, steps: NDArray[np.intp], power: Array | float, strict: bool = True) -> "Solved":
        """Solve these steps with `power` more kW at the `connections`.

        A step without a solution is refused if `strict`, and otherwise has NaN.
        """
        return self._flow.solve(self._scale[steps], self._demand[steps] + power, strict)


def _index(net: Any, bus: Bus, file: str) -> int:
    if not isinstance(bus, str):
        if checks.count("a bus", bus, least=0) not in net.bus.index:
            first, last = net.bus.index.min(), net.bus.index.max()
            raise FileError(f"{file} has no bus {bus}: its indices lie from {first} to {last}")
        return int(bus)
    names = net.bus.name.dropna().astype(str)
    matches = names.index[names.map(fold) == fold(bus)].tolist()
    if not matches:
        raise FileError(f"{file} has no bus named '{bus}'{suggestion(bus, names)}")
    if len(matches) > 1:
        raise FileError(f"{file} has several buses named '{bus}': give one index of {matches}")
    return int(matches[0])
