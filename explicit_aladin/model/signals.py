"""The outputs and inputs of a model: each has a name, a unit and a role, decided here alone."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.base.units import CELSIUS, is_energy, split_signal_name
from mpqp.base.checks import Array

NO_UNIT = "-"
# An output that states no unit is a store if it keeps this share of itself from step to step, and
# nothing but the inputs refills it. With a smaller share, a room whose model leaves the weather out
# could pass for one. With a larger one, a leaky battery would get a thermostat.
_KEPT_BY_A_STORE = 0.995
_ROUNDING = 1e-9
_SHARES = NO_UNIT, "%", "p.u.", "pu"
_GAP = " _-:."


class Role(Enum):
    TEMPERATURE = auto()  # an output that a thermostat can hold
    LEVEL = auto()  # any other output, such as a battery's charge, or a limit's value
    HEATING = auto()
    COOLING = auto()
    INPUT = auto()  # any other input, or one whose model is not at hand


class Signal(NamedTuple):
    """An output or an input.

    Attributes:
        name: As the model has it.
        zone, quantity: What to call it in a sentence, as in "Core_mid" and "cooling".
        serves: The place among the outputs of the zone that an input heats or cools.
    """

    name: str
    unit: str
    role: Role
    zone: str | None
    quantity: str
    serves: int | None = None

    @property
    def is_output(self) -> bool:
        return self.role in (Role.TEMPERATURE, Role.LEVEL)

    @property
    def is_temperature(self) -> bool:
        return self.role is Role.TEMPERATURE

    @property
    def label(self) -> str:
        return self.quantity if self.zone is None else f"{self.zone} {self.quantity}"

    @property
    def difference_unit(self) -> str:
        return "K" if self.unit == CELSIUS else self.unit


def limit_signal(name: str, unit: str) -> Signal:
    return Signal(name, unit, Role.LEVEL, None, name)


def typed_signals(
    outputs: Sequence[str],
    inputs: Sequence[str],
    units: Sequence[str] | None = None,
    effect: Array | None = None,
) -> tuple[Signal, ...]:
    """Return the outputs and then the inputs, in the order of a plan's `activity`.

    `units` are for the outputs whose names state none, and are °C by default. With the model's
    `first_effect`, each input heats or cools the output on which it acts most, if that is a zone.
    """
    signals = []
    for name, default in zip(outputs, units or [CELSIUS] * len(outputs), strict=True):
        plain, unit = split_signal_name(name, default)
        if unit == CELSIUS:
            signals.append(Signal(name, unit, Role.TEMPERATURE, plain, "temperature"))
        else:
            signals.append(Signal(name, unit, Role.LEVEL, None, plain))
    # The longest first, so that "cooling Core 10" is not taken for zone "10".
    zones = sorted((own.zone for own in signals if own.zone), key=len, reverse=True)
    for j, name in enumerate(inputs):
        plain, unit = split_signal_name(name, "kW")
        role, serves = Role.INPUT, None
        if effect is not None and effect[:, j].any():
            main = int(np.abs(effect[:, j]).argmax())
            if signals[main].is_temperature:
                role, serves = Role.HEATING if effect[main, j] > 0 else Role.COOLING, main
        signals.append(Signal(name, unit, role, *_in_words(plain, zones), serves))
    return tuple(signals)


def output_units(signals: Sequence[Signal]) -> tuple[str, ...]:
    return tuple(own.unit for own in signals if own.is_output)


def unstated(signals: Sequence[Signal]) -> list[Signal]:
    """Return the outputs whose unit does not follow from their name."""
    outputs = (own for own in signals if own.is_output)
    return [own for own in outputs if own.unit != split_signal_name(own.name, CELSIUS)[1]]


def first_effect(A: Array, B: Array, C: Array, D: Array) -> Array:
    """Return each input's effect on the outputs, in the first step in which it has any."""
    effect, state = C @ B + D, B
    for _ in range(len(A)):
        # Underfloor heating may reach the air only some steps later.
        if (unseen := ~effect.any(axis=0)).any():
            state = A @ state
            effect[:, unseen] = C @ state[:, unseen]
    return np.asarray(effect)


def default_units(A: Array, C: Array, added: Array) -> tuple[str, ...]:
    """Return °C for each output that behaves as a zone does, and no unit for a store.

    A store keeps its value, depends on no other state, and is raised only by the inputs. The
    columns of `added` are all else that is added to the state, such as the outdoor temperature.
    """
    is_store = _keeps(A, C, _KEPT_BY_A_STORE) & (C @ added <= 0).all(axis=1)
    return tuple(NO_UNIT if own else CELSIUS for own in is_store)


def stores(
    A: Array, B: Array, C: Array, F: Array, outputs: Sequence[str], units: Sequence[str] | None
) -> list[bool]:
    """Mark the outputs that are an energy, or that behave as a store and are no temperature.

    A store gives power back as it is emptied, or is a share that loses little. Without any unit
    an output is taken for a zone, unless it loses nothing at all.
    """
    found = []
    keeps, lossless = _keeps(A, C, _KEPT_BY_A_STORE), _keeps(A, C, 1 - _ROUNDING)
    gives_back = _keeps(A, C, 0) & ((C @ B < 0) & (F < 0)).any(axis=1)
    for j, name in enumerate(outputs):
        unit = split_signal_name(name, units[j] if units else "")[1]
        behaves = gives_back[j] or (unit in _SHARES and keeps[j]) if unit else lossless[j]
        found.append(is_energy(unit) or bool(unit != CELSIUS and behaves))
    return found


def _keeps(A: Array, C: Array, share: float) -> NDArray[np.bool_]:
    """Mark the outputs that depend on no other state, and keep at least this share of their own."""
    kept = np.sum(C @ A * C, axis=1) / np.maximum(np.sum(C * C, axis=1), np.finfo(float).tiny)
    alone = np.abs(C @ A - kept[:, None] * C).max(axis=1) <= _ROUNDING * np.abs(C).max(axis=1)
    return np.asarray(alone & (kept >= share) & (kept <= 1 + _ROUNDING))


def _in_words(name: str, zones: Sequence[str]) -> tuple[str | None, str]:
    """Split an input's name, such as "cooling Core_mid", into its zone and the rest."""
    for zone in zones:
        if zone.isdigit():  # unnamed zones: "input 2" need not serve zone 2
            continue
        for rest, gap in ((name.removesuffix(zone), -1), (name.removeprefix(zone), 0)):
            if rest != name and rest.strip(_GAP) and rest[gap] in _GAP:
                return zone, rest.strip(_GAP)
    return None, name
