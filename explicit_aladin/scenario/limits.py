"""Reads the limits, with the base values and sensitivities that a file gives as numbers."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from explicit_aladin.base.names import position, repeated
from explicit_aladin.base.units import PER_UNIT_REACH
from explicit_aladin.scenario.faults import Faults, Key
from explicit_aladin.scenario.scenario import Limit
from explicit_aladin.scenario.schema import RowKeys
from explicit_aladin.scenario.signal_forms import Signal
from explicit_aladin.scenario.signals import Signals
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

Value = TypeVar("Value")

_DEFAULT_BOUNDS = {"voltage": (0.95, 1.05), "power": (-np.inf, np.inf)}
# No flexibility makes up for a base load of so many times the limit.
_OVERLOAD = 100
# One kettle would then move the voltage by more than the usual limits allow.
_LARGEST_SENSITIVITY = 0.025


def read_limits(rows: Sequence[RowKeys], faults: Faults) -> tuple[Limit, ...]:
    names = [entry.name or f"limit {row + 1}" for row, entry in enumerate(rows)]
    if twice := repeated(names):
        faults.add(("limits", names.index(twice), "name"), f"two limits are called '{twice}'")
    return tuple(
        Limit(names[row], entry.quantity, *_bounds(entry, ("limits", row), faults), entry.margin)
        for row, entry in enumerate(rows)
    )


def given_base(bases: Sequence[Signal | None], limits: Sequence[Limit], signals: Signals) -> Array:
    """Return each limit's value without the buildings, and NaN for a voltage that has none."""
    signals.reserve(len(limits))
    base = np.full((len(signals.timeline.times), len(limits)), np.nan)
    for row, (signal, limit) in enumerate(zip(bases, limits, strict=True)):
        with signals.faults.at("limits", row, "base"):
            if signal is not None or limit.quantity == "power":
                base[:, row] = signals.values(signal or 0.0, limit.unit)
                check_per_unit(limit.quantity, base[:, row])
                _check_kilowatts(limit, base[:, row])
    return base


def given_sensitivities(
    at: Key,
    given: Array | Mapping[str, Array] | None,
    count: int,
    limits: Sequence[Limit],
    faults: Faults,
    *,
    has_grid: bool,
) -> Array:
    """Return a group's G, (buildings, limits), with NaN for what is left to the network."""
    G = np.full((count, len(limits)), np.nan)
    voltages = [row for row, limit in enumerate(limits) if limit.quantity == "voltage"]
    names = [limit.name for limit in limits]
    with faults.at(*at, "G"):
        faults.require(*at, "count")
        faults.require(*at, "G")
        G[:, [row not in voltages for row in range(len(limits))]] = 1
        if isinstance(given, Mapping):
            rows = {position(name, names, "limit"): value for name, value in given.items()}
        else:
            rows = {} if given is None else dict.fromkeys(voltages, given)
        for row, numbers in rows.items():
            G[:, row] = in_turn(numbers.tolist(), count)
            if row in voltages and (most := np.abs(numbers).max()) > _LARGEST_SENSITIVITY:
                raise InputError(f"{most:g} is too large for p.u./kW: is it per MW?")
        if (lacking := np.isnan(G[0])).any() and not has_grid:
            name = names[int(lacking.argmax())]
            raise InputError(f"it is missing for the limit '{name}': give it, or [grid]")
    if (G[0, voltages] > 0).any():
        faults.note((*at, "G"), "it is positive: consuming raises the voltage")
    return G


def in_turn(values: list[Value], count: int) -> list[Value]:
    """Repeat the values until each of `count` buildings has one."""
    if not 1 <= len(values) <= count:
        raise InputError(f"it has {len(values)} values, but `count` is {count}")
    return (values * (count // len(values) + 1))[:count]


def _bounds(entry: RowKeys, at: Key, faults: Faults) -> tuple[float, float]:
    lower, upper = _DEFAULT_BOUNDS[entry.quantity]
    lower = lower if entry.min is None else entry.min
    upper = upper if entry.max is None else entry.max
    if faults.broken((*at, "quantity")):
        return lower, upper
    for key, bound in (("min", lower), ("max", upper)):
        with faults.at(*at, key):
            check_per_unit(entry.quantity, np.array([bound]))
    with faults.at(*at, "min"):
        checks.ordered("min", np.array([lower]), "max", np.array([upper]))
        if upper - lower < 2 * entry.margin:
            faults.add((*at, "margin"), f"it leaves nothing between {lower:g} and {upper:g}")
    return lower, upper


def check_per_unit(quantity: str, values: Array) -> None:
    odd = values[np.isfinite(values) & (np.abs(values - 1) > PER_UNIT_REACH)]
    if quantity == "voltage" and odd.size:
        raise InputError(
            f"{odd[0]:g} is no voltage in p.u.: divide by the rated voltage, or set "
            '`quantity = "power"` for a limit in kW'
        )


def plausible_range(limit: Limit) -> tuple[float, float]:
    """Return the values beyond which a number cannot be in the limit's unit."""
    if limit.quantity == "voltage":
        return 1 - PER_UNIT_REACH, 1 + PER_UNIT_REACH
    most = _OVERLOAD * _rating(limit) or np.inf
    return -most, most


def _rating(limit: Limit) -> float:
    return max((abs(b) for b in (limit.lower, limit.upper) if np.isfinite(b)), default=0)


def _check_kilowatts(limit: Limit, base: Array) -> None:
    rating, largest = _rating(limit), np.abs(base).max(initial=0)
    if limit.quantity == "power" and rating and largest > _OVERLOAD * rating:
        raise InputError(f"it reaches {largest:g} kW against a limit of {rating:g}: is it in W?")
