"""Buildings that share a model, and their comfort bands and input bounds over time."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.building import Building
from explicit_aladin.model.devices import Devices, Input, Origin
from explicit_aladin.model.linear_model import Model
from explicit_aladin.model.storage import Storage, find_storage
from explicit_aladin.model.tariff import DemandCharge, energy_costs
from mpqp.base.checks import Array

BANDS, BOUNDS = ("y_ref", "y_min", "y_max"), ("u_min", "u_max")
SCHEDULES = (*BANDS, *BOUNDS)
# An auxiliary input may pass the power that it has to cover by so many kW, so that no plan is left
# without room between its bounds.
_HEADROOM = 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Group:
    """What their owner knows of some consecutive buildings. T is the number of time steps.

    Attributes:
        model: With the devices, as the sensors know it. Plans have the matrices of `building`.
        series: What plans know only by forecasts, as far as the group has it. "F" is (T, nu), and
            "prices" as in `energy_costs`. "u_min" and "u_max" have a column for each input of the
            devices. "drawn", "due" and "floor" have one for each of their states, in kWh: what is
            taken in a step, what must be there for it, and the least that meets all later needs.
        least_steps: For each on/off input, by its number, how long it stays off and on.
    """

    name: str
    buildings: range
    building: Building  # the first, before any spread
    model: Model
    bands: Mapping[str, Array]  # (T, ny): y_ref, y_min and y_max
    bounds: Mapping[str, Array]  # (T, nu): u_min and u_max
    schedules: Mapping[str, Array]  # those that plans get in place of a building's own
    comfort_shift: Array  # (buildings,): K added to each building's bands
    least_steps: Mapping[int, tuple[int, int]]
    devices: Devices | None
    series: Mapping[str, Array]
    prices: Array | None  # (T, 3), as in `energy_costs`, unless all is at the district's price
    demand_charge: DemandCharge | None

    @property
    def rows(self) -> slice:
        """The group's part of a list with an entry for each building."""
        return slice(self.buildings.start, self.buildings.stop)

    @cached_property
    def origins(self) -> NDArray[np.int8]:
        """The `Origin` of the outputs and then of the inputs."""
        return self.devices.origins if self.devices else np.zeros(sum(self.model.D.shape), np.int8)

    @cached_property
    def is_real(self) -> NDArray[np.bool_]:
        """Which of those signals the buildings have, and not only their plans."""
        return np.asarray(self.origins <= Origin.DEVICE)

    @cached_property
    def is_own(self) -> NDArray[np.bool_]:
        """Which outputs are those of the model file."""
        return np.asarray(self.origins[: len(self.model.C)] == Origin.OWN)

    @cached_property
    def shifts(self) -> Array:
        """What is added to the bands, of shape (buildings, ny)."""
        return np.outer(self.comfort_shift, self.is_own)

    @cached_property
    def storage(self) -> tuple[Storage, ...]:
        return find_storage(self.building, self.model, self.bands, self.shifts, self.devices)

    @cached_property
    def scheduled(self) -> tuple[str, ...]:
        """The names of all that `planned` returns."""
        names = [*self.schedules, *["F"] * ("F" in self.series)]
        names += ["input_cost"] * ("prices" in self.series)
        names += [*BOUNDS, "y_min", "y_max"] * bool(self.devices)
        return tuple(dict.fromkeys(names))

    def band(self, name: str, k: int) -> Array:
        """Return y_ref, y_min or y_max in step k, with shape (buildings, ny)."""
        return np.asarray(self.bands[name][k] + self.shifts)

    def F(self, steps: int | slice) -> Array:
        """Return the kW at the meter for a unit of each input, with a row for each step or all."""
        return self.series["F"][steps] if "F" in self.series else self.building.F[0]

    def series_over(self, steps: slice) -> dict[str, Array]:
        return {name: values[steps] for name, values in self.series.items()}

    def planned(self, ahead: slice, series: Mapping[str, Array]) -> dict[str, Array]:
        """Return the schedules for a horizon, given the forecasts of the `series` for it."""
        found = {name: own[ahead] for name, own in self.schedules.items()}
        if not series:
            return found
        b, devices, N = self.building, self.devices, len(next(iter(series.values())))
        F = series["F"] if "F" in series else np.tile(b.F, (N, 1))
        if "F" in series:
            found["F"] = F
        if "prices" in series:
            costs = energy_costs(series["prices"], F, b.input_cost, devices, self.storage)
            if devices and self.demand_charge:
                costs[:, devices.input(Input.PEAK)] = self.demand_charge.input_costs(ahead)
            found["input_cost"] = costs
        if devices:
            for name in ("y_min", "y_max", *BOUNDS):
                found[name] = found.get(name, getattr(b, name)) + np.zeros((N, 1))
            self._bound_devices(devices, found, series, F)
        return found

    def _bound_devices(
        self, devices: Devices, found: dict[str, Array], series: Mapping[str, Array], F: Array
    ) -> None:
        b, added = self.building, slice(devices.sizes[1], None)
        for name in BOUNDS:
            found[name][:, added] = np.clip(series[name], b.u_min[added], b.u_max[added])
        ends = F * [found[name] for name in BOUNDS]
        for name, most in ((Input.EXPORT, -ends.min(axis=0)), (Input.PEAK, ends.max(axis=0))):
            if name in devices.inputs:
                found["u_max"][:, devices.input(name)] = most.sum(axis=1).clip(0) + _HEADROOM
        for j, store in enumerate(devices.stores):
            if store.is_drawn_upon:
                due = np.append(series["due"][:-1, j], series["floor"][-1, j]) + store.reserve
                wanted = np.where(due > 0, np.minimum(due, store.capacity), -np.inf)
                found["y_min"][:, devices.output(store.target)] = wanted


AnyGroup = TypeVar("AnyGroup", bound=Group)


def schedules_of(
    chosen: Iterable[tuple[AnyGroup, NDArray[np.intp] | slice]],
    names: Iterable[str],
    ahead: slice,
    forecast: Callable[[AnyGroup], Mapping[str, Array]],
) -> dict[str, list[Array | None]]:
    """Return the schedules of some members of each group, as `Controller.step` takes them."""
    found: dict[str, list[Array | None]] = {name: [] for name in names}
    for group, members in chosen:
        shift, planned = group.shifts[members, None], group.planned(ahead, forecast(group))
        for name, listed in found.items():
            if name in planned and name in BANDS and shift.any():
                listed.extend(planned[name] + shift)
            else:
                listed += [planned.get(name)] * len(shift)
    return found
