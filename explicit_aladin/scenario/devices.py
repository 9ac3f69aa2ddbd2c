"""Reads a building's devices and its tariff, and lays their series out in time."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from explicit_aladin.base.units import PRICE
from explicit_aladin.model.devices import ANY_POWER, BATTERY, CAR, TANK, Devices, Input, Store
from explicit_aladin.model.group import Group
from explicit_aladin.model.linear_model import Model
from explicit_aladin.model.signals import Role
from explicit_aladin.scenario.bands import side_by_side
from explicit_aladin.scenario.bounds import inputs_meant
from explicit_aladin.scenario.faults import AlreadyReportedError, Faults, Key
from explicit_aladin.scenario.schema import CarKeys, OwnerKeys
from explicit_aladin.scenario.signal_forms import Signal
from explicit_aladin.scenario.signals import Signals
from explicit_aladin.series import clocks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

DEVICE_KEYS = "load", "solar", BATTERY, CAR, TANK
# No heater or heat pump has a COP outside these. One in percent lies above.
LEAST_COP, MOST_COP = 0.1, 20.0
# An inverter's own use shows as negative solar power, up to this share of the highest.
_STANDBY = 0.05
# Means over a step are off by rounding.
_ROUNDING = 1e-9


class Prices(NamedTuple):
    """The keys `price` and `export_price` at the top of a file."""

    price: Signal | None = None
    export_price: Signal | None = None

    def of(self, entry: OwnerKeys) -> "Prices":
        """Return those at a building's meter."""
        price = self.price if entry.price is None else entry.price
        offers = entry.export_price, self.export_price, price
        return Prices(price, next((own for own in offers if own is not None), None))


def device_keys(entry: OwnerKeys) -> list[str]:
    return [key for key in DEVICE_KEYS if getattr(entry, key) is not None]


def read_devices(
    entry: OwnerKeys, own: Model | None, top: Prices, feeds_in: bool, hours: float, yields: bool
) -> Devices | None:
    """Return what is added to the own model.

    `feeds_in` tells if that model or the load can export, and `yields` if comfort gives way first.
    """
    inputs = [Input.LOAD] * (entry.load is not None) + [Input.SOLAR] * bool(entry.solar)
    found = []
    if battery := entry.battery:
        gains = {Input.CHARGING: hours * battery.efficiency}
        gains[Input.DISCHARGING] = -hours / battery.efficiency
        found.append(Store(BATTERY, battery.capacity, battery.start(0.5), gains))
    if car := entry.car:
        gains = {Input.CAR: hours * car.efficiency}
        found.append(
            Store(CAR, car.capacity, car.start(1), gains, is_drawn_upon=True, yields=yields)
        )
    if tank := entry.tank:
        gains, kept = {Input.TANK: hours}, (1 - tank.loss) ** hours
        found.append(
            Store(TANK, tank.capacity, tank.start(1), gains, kept, True, tank.reserve, yields)
        )
    inputs += [name for store in found for name in store.gains]
    bought, sold = top.of(entry)
    if sold != bought and (feeds_in or entry.solar or battery):
        inputs.append(Input.EXPORT)
    inputs += [Input.PEAK] * bool(entry.demand_charge)
    return Devices(own, tuple(inputs), tuple(found)) if inputs else None


def refuse_blocking(blocking: list[int] | None, groups: Sequence[Group], faults: Faults) -> None:
    for group in [group for group in groups if group.devices][: bool(blocking)]:
        cause = f"'{group.name}' has devices or a tariff, whose inputs must be free in every step"
        faults.add(("blocking",), cause)


def with_devices(
    own: dict[str, Any],
    devices: Devices,
    model: Model,
    entry: OwnerKeys,
    series: Mapping[str, Array],
    is_live: bool,
) -> dict[str, Any]:
    """Extend the arguments of `Building` from the own model's signals to all."""
    names, outputs = devices.inputs, len(devices.outputs)
    lower, upper = series["u_min"].min(axis=0), series["u_max"].max(axis=0)
    widest = dict.fromkeys((Input.EXPORT, Input.PEAK), ANY_POWER)
    if is_live:
        widest |= dict.fromkeys((Input.LOAD, Input.SOLAR), ANY_POWER)
        widest |= {Input.CAR: entry.car.power} if entry.car else {}
        widest |= {Input.TANK: entry.tank.power * MOST_COP} if entry.tank else {}
        lower = np.array([-ANY_POWER * (name is Input.LOAD) for name in names])
    costs = {Input.DISCHARGING: entry.battery.wear if entry.battery else 0}
    added = devices.bands(True) | {
        "u_min": lower,
        "u_max": [widest.get(name, most) for name, most in zip(names, upper, strict=True)],
        "input_cost": [costs.get(name, 0) for name in names],
    }
    whole = own | {key: np.append(own[key], values) for key, values in added.items()}
    whole["Q"], whole["R"] = np.pad(own["Q"], (0, outputs)), np.pad(own["R"], (0, len(names)))
    whole["physical"] = [*own["physical"], *devices.is_physical]
    return whole | devices.planned(model, own["F"])


class SeriesReader:
    """Evaluates `Group.series`. Values out of range are faults if `strict`, and else are clipped.

    A forecast cannot be corrected by whoever wrote the file, so it is never read strictly.
    """

    def __init__(self, at: Key, entry: OwnerKeys, signals: Signals, strict: bool) -> None:
        self._at, self._entry, self._signals, self._strict = at, entry, signals, strict
        self._hours, self._steps = signals.timeline.step_minutes / 60, len(signals.timeline.times)

    def series(
        self, own: Model | None, devices: Devices | None, F: Array, top: Prices | None
    ) -> dict[str, Array]:
        """Return them all, where the inputs without a COP draw `F`. The prices need the `top`."""
        found = self._of_devices(devices) if devices else {}
        if cops := self._cops(own, devices):
            columns = [
                1 / cops[j] if j in cops else np.full(self._steps, f) for j, f in enumerate(F)
            ]
            found["F"] = side_by_side(columns, self._signals)
        return found | ({"prices": self.prices(top)} if top else {})

    def again(self, group: Group, top: Prices) -> dict[str, Array]:
        """Return the series of a group that was read from other signals."""
        own = group.devices.own if group.devices else group.model
        priced = top if "prices" in group.series else None
        return self.series(own, group.devices, group.building.F[0], priced)

    def usual_power(self, own: Model | None, devices: Devices | None, F: Array) -> Array:
        """Return the building's own F, which is that of each median COP."""
        cops = self._cops(own, devices)
        return np.array([1 / np.median(cops[j]) if j in cops else f for j, f in enumerate(F)])

    def prices(self, top: Prices) -> Array:
        """Return the columns of `energy_costs`."""
        entry, (bought, sold) = self._entry, top.of(self._entry)
        if top.price is None or bought is None or sold is None:
            raise InputError("its tariff needs the operator's `price` at the top of the file")
        bought_at = ("price",) if entry.price is None else (*self._at, "price")
        sold_at = ("export_price",) if entry.export_price is None else (*self._at, "export_price")
        sources = (("price",), top.price), (bought_at, bought), (sold_at, sold)
        columns = [self._values(place, signal, PRICE) for place, signal in sources]
        with self._signals.faults.at(*sold_at):
            for k in np.flatnonzero(columns[2] > columns[1] + _ROUNDING)[
                : self._checks(bought, sold)
            ]:
                whose = "" if entry.price is None else f" of '{entry.name}'"
                raise InputError(
                    f"it is {columns[2][k]:g} at {self._when(k)}, above the import price{whose} of "
                    f"{columns[1][k]:g}. The bill is then not convex in the power, so no plan can "
                    "be made for it: keep the export price at or below the import price"
                )
            identity = repr((top.price, bought, sold))
            return self._signals.shared(identity, lambda: side_by_side(columns, self._signals))
        raise AlreadyReportedError

    def _cops(self, own: Model | None, devices: Devices | None) -> dict[int, Array]:
        """Return the COP of each input that has one."""
        at, entry, found = self._at, self._entry, {}
        rows = own.signals[len(own.C) :] if own else ()
        if entry.cop is not None:
            heating = [j for j, row in enumerate(rows) if row.role is Role.HEATING]
            if not heating:
                self._signals.faults.add((*at, "cop"), "no input of the model heats a zone")
            found = dict.fromkeys(heating, self._cop((*at, "cop"), entry.cop))
        for pattern, keys in entry.inputs.items():
            if own and keys.cop is not None:
                cop = self._cop((*at, "inputs", pattern, "cop"), keys.cop)
                found |= dict.fromkeys(inputs_meant(pattern, own), cop)
        if devices and entry.tank and entry.tank.cop != 1:
            found[devices.input(Input.TANK)] = self._cop((*at, TANK, "cop"), entry.tank.cop)
        return found

    def _of_devices(self, devices: Devices) -> dict[str, Array]:
        """Return the bounds of the devices' inputs, and what is asked of their stores."""
        at, entry, zero = self._at, self._entry, np.zeros(self._steps)
        lower, upper = (dict.fromkeys(devices.inputs, zero) for _ in range(2))
        drawn, due = {}, {}
        if entry.load is not None:
            lower[Input.LOAD] = upper[Input.LOAD] = self.load()
        if entry.solar:
            power = self._values(place := (*at, "solar", "power"), entry.solar.power, "kW")
            power = np.where(power >= -_STANDBY * power.max(initial=0), power.clip(0), power)
            upper[Input.SOLAR] = self._within(place, entry.solar.power, power, 0, math.inf)
        if entry.battery:
            upper[Input.CHARGING] = upper[Input.DISCHARGING] = zero + entry.battery.power
        if entry.car:
            home, drawn[CAR], due[CAR] = self._car((*at, CAR), entry.car)
            upper[Input.CAR] = entry.car.power * home
        if tank := entry.tank:
            upper[Input.TANK] = tank.power * self._cop((*at, TANK, "cop"), tank.cop)
            draw = self._values((*at, TANK, "draw"), tank.draw, "kW", 0)
            drawn[TANK] = due[TANK] = self._hours * draw
        floor = {
            store.name: _floor(store, drawn[store.name], due[store.name], upper)
            for store in devices.stores
            if store.is_drawn_upon
        }
        columns = {"u_min": list(lower.values()), "u_max": list(upper.values())}
        for name, by_store in (("drawn", drawn), ("due", due), ("floor", floor)):
            columns[name] = [by_store.get(store.name, zero) for store in devices.stores]
            columns[name] += [zero] * (devices.state_count - len(devices.stores))
        none = np.zeros((self._steps, 0))
        return {
            key: side_by_side(own, self._signals) if own else none for key, own in columns.items()
        }

    def load(self) -> Array:
        load = self._entry.load
        return self._values((*self._at, "load"), 0.0 if load is None else load, "kW")

    def _car(self, at: Key, car: CarKeys) -> tuple[Array, Array, Array]:
        """Return in which steps it is at home throughout, the kWh driven, and the kWh due."""
        home = self._values((*at, "home"), car.home, None, 0, 1) > 1 - _ROUNDING
        driven = self._hours * self._values((*at, "driving"), car.driving, "kW", 0)
        wanted = car.capacity if car.target is None else car.target
        target = self._values((*at, "target"), wanted, "kWh", 0, car.capacity)
        for k in np.flatnonzero(home & (driven > _ROUNDING))[: self._checks(car.home, car.driving)]:
            with self._signals.faults.at(*at, "driving"):
                raise InputError(f"the car is driven at {self._when(k)}, while it is at `home`")
        driven, leaves = driven * ~home, np.flatnonzero(home[:-1] & ~home[1:])
        # A trip that is under way when the run starts has no departure to answer for it.
        due, start = np.zeros(self._steps), self._signals.timeline.run.start
        due[start:] = driven[start:] * ~np.logical_or.accumulate(home[start:])
        if len(leaves):
            due[leaves] = np.maximum(target[leaves], np.add.reduceat(driven, leaves))
        return home.astype(float), driven, due

    def _cop(self, at: Key, signal: Signal) -> Array:
        return self._values(at, signal, None, LEAST_COP, MOST_COP)

    def _values(
        self,
        at: Key,
        signal: Signal,
        unit: str | None,
        least: float = -math.inf,
        most: float = math.inf,
    ) -> Array:
        with self._signals.faults.at(*at):
            return self._within(at, signal, self._signals.values(signal, unit), least, most)
        raise AlreadyReportedError

    def _within(self, at: Key, signal: Signal, values: Array, least: float, most: float) -> Array:
        within = np.clip(values, least, most)
        with self._signals.faults.at(*at):
            for k in np.flatnonzero(np.abs(values - within) > _ROUNDING)[: self._checks(signal)]:
                allowed = (
                    f"from {least:g} to {most:g}" if most < math.inf else f"at least {least:g}"
                )
                raise InputError(f"it must be {allowed}, and is {values[k]:g} at {self._when(k)}")
            return within
        raise AlreadyReportedError

    def _checks(self, *signals: Signal) -> bool:
        return self._strict and all(map(self._signals.is_known, signals))

    def _when(self, k: int) -> str:
        return clocks.spell(self._signals.timeline.local[k], None)


def _floor(store: Store, drawn: Array, due: Array, upper: dict[Input, Array]) -> Array:
    """Return the least level in each step from which full power still meets all that is due."""
    [(name, gain)] = store.gains.items()
    added, taken, floor = (gain * upper[name]).tolist(), drawn.tolist(), due.tolist()
    for k in reversed(range(len(floor) - 1)):
        if (lacking := min(floor[k + 1], store.capacity) - added[k + 1]) > 0:
            floor[k] = max(floor[k], taken[k] + lacking / store.kept)
    return np.array(floor)
