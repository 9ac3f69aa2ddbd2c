"""Puts active constraints into words, for plans, runs, tables and the report alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.signals import Signal
from mpqp.base.errors import InputError

_OUTPUT_STATES = {
    -2: "below its lower limit",
    -1: "at its lower limit",
    1: "at its upper limit",
    2: "above its upper limit",
}
_INPUT_STATES = {-1: "at its minimum", 1: "at its maximum"}
# An input whose bounds coincide is at both. A plan's activity gives only the side that it presses.
_OFF, _FIXED = 3, 4
_PINNED_STATES = {_OFF: "held off", _FIXED: "held at a fixed value"}


class Named(Protocol):
    """A building, the table of its type, or its model in a run."""

    @property
    def zones(self) -> tuple[str, ...]: ...
    @property
    def signals(self) -> tuple[Signal, ...]: ...


def states(signal: Signal) -> dict[int, str]:
    """Return the words for each value of a signal's `shown_activity`."""
    return _OUTPUT_STATES if signal.is_output else _INPUT_STATES | _PINNED_STATES


def words(signal: Signal, activity: int) -> str:
    return f"{signal.quantity} {states(signal)[activity]}"


def place(signal: Signal) -> str:
    """Return what stands before the time in a sentence."""
    return "" if signal.zone is None else f"zone {signal.zone}, "


def sentence(signal: Signal, when: str, activity: int) -> str:
    return f"{place(signal)}{when}: {words(signal, activity)}"


def change(signal: Signal, before: int, after: int) -> str:
    """Say how a signal goes from one activity to the next."""
    verb = "leaves" if not after else "passes" if abs(after) > 1 else "reaches"
    side = 1 if (after or before) > 0 else -1
    verb = "returns to" if abs(before) > 1 else verb
    return f"{signal.quantity} {verb} {states(signal)[side].removeprefix('at ')}"


@dataclass(frozen=True)
class ActiveConstraint:
    """A bound that a plan meets or misses. `str()` gives it in words.

    Attributes:
        name: The zone or the input.
        limit: "y_min", "y_max", "u_min" or "u_max". For an input whose bounds coincide, which the
            words call "held", it is the one that the plan would gain by moving.
        step: The step of the horizon, from 0.
        missed: Whether the plan goes beyond it, which only a comfort limit allows.
        multiplier: A cost per `unit` and hour. Times the step's hours, it is how much the cost
            would fall for each `unit` by which the bound gave way.
        unit: "K" for a temperature, "kW" for an input, or what the model's name states.
        words: For example "zone Core_mid, 14:30: cooling at its maximum".
    """

    name: str
    limit: str
    step: int
    missed: bool
    multiplier: float
    unit: str
    words: str

    def __str__(self) -> str:
        return self.words


def missed_units(signals: Iterable[Signal]) -> list[str]:
    """Return the units in which outputs can be outside their bands, with K first."""
    units = {y.difference_unit for y in signals if y.is_output} or {"K"}
    return sorted(units, key=lambda unit: (unit != "K", unit))


def shown_activity(
    building: Named, activity: NDArray[np.int8], lower: NDArray[Any], upper: NDArray[Any]
) -> NDArray[np.int8]:
    """Give the inputs that have no choice states of their own. All arrays are laid out as plans."""
    is_input = np.arange(activity.shape[-1]) >= len(building.zones)
    pinned = is_input & (activity != 0) & (lower == upper)
    return np.where(pinned, np.where(upper == 0, _OFF, _FIXED), activity).astype(np.int8)


def active_constraints(
    building: Named,
    activity: NDArray[np.int8],
    multipliers: NDArray[Any],
    times: Sequence[datetime] | None = None,
    bounds: Sequence[NDArray[Any]] | None = None,
) -> list[ActiveConstraint]:
    """List what is active in arrays of shape (N, ny + nu).

    `times` are the starts of the steps, and `bounds` the plan's lower and upper ones.
    """
    shown = activity if bounds is None else shown_activity(building, activity, *bounds)
    if times is None:
        labels = [f"step {step}" for step in range(len(activity))]
    elif len(times) < len(activity) or not all(isinstance(time, datetime) for time in times):
        raise InputError(f"times must hold a datetime for each of the {len(activity)} steps")
    else:
        labels = clock(times[: len(activity)])
    rows, found = building.signals, []
    for step, column in np.argwhere(activity).tolist():
        row, state = rows[column], int(activity[step, column])
        found.append(
            ActiveConstraint(
                name=row.name,
                limit=f"{'y' if row.is_output else 'u'}_{'max' if state > 0 else 'min'}",
                step=step,
                missed=abs(state) > 1,
                multiplier=abs(float(multipliers[step, column])),
                unit=row.difference_unit,
                words=sentence(row, labels[step], int(shown[step, column])),
            )
        )
    return found


def clock(times: Sequence[datetime]) -> list[str]:
    """Return the times of day, with the date only if they would otherwise be ambiguous."""
    long = (times[-1] - times[0]).days > 0
    return [time.strftime("%Y-%m-%d %H:%M" if long else "%H:%M") for time in times]
