"""A building's logged temperatures, power and weather on one regular clock, with its gaps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array

# A gap up to this long is bridged by a straight line. The fit leaves longer ones out.
BRIDGED_HOURS = 1.0
# The heat in the fabric is unknown at the start of a log, and for this long after a gap.
SETTLING_HOURS = 12.0


@dataclass(frozen=True, kw_only=True)
class Log:
    """`signals` has a row for each time: the zones in °C, the inputs in kW, the disturbances.

    Temperatures hold at the time, and the rest are means over the step that starts then. NaN is a
    gap. `signs` is +1 for each input that heats and -1 for each that cools. `reaches` has a row
    for each zone that marks the signals which may act on it, and is None if all may.
    """

    times: NDArray[np.datetime64]
    step_minutes: float
    zones: tuple[str, ...]
    inputs: tuple[str, ...]
    signs: Array
    disturbances: tuple[str, ...]
    signals: Array
    notes: tuple[str, ...] = ()
    reaches: NDArray[np.bool_] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the columns of `signals`."""
        return self.zones + self.inputs + self.disturbances

    @property
    def hours(self) -> float:
        """The length of a step."""
        return self.step_minutes / 60

    def acting_on(self, zone: int) -> NDArray[np.bool_]:
        return np.ones(len(self.names), bool) if self.reaches is None else self.reaches[zone]

    def filled(self) -> Array:
        """Return the signals with a straight line across every gap."""
        steps = np.arange(len(self.signals))
        known = ~np.isnan(self.signals)
        return np.column_stack(
            [
                np.interp(steps, steps[rows], column[rows])
                for column, rows in zip(self.signals.T, known.T, strict=True)
            ]
        )

    def usable(self) -> NDArray[np.bool_]:
        """Return which steps lie neither in a long gap nor in the settling time after one."""
        usable = np.ones(len(self.signals), dtype=bool)
        settling = round(SETTLING_HOURS / self.hours)
        usable[:settling] = False
        for column in self.signals.T:
            edges = np.flatnonzero(np.diff(np.isnan(column), prepend=False, append=False))
            for first, end in edges.reshape(-1, 2):
                if end - first > max(1, BRIDGED_HOURS / self.hours):
                    usable[first : end + min(end - first, settling)] = False
        return usable


def windows(steps: NDArray[np.bool_], horizon: int) -> NDArray[np.intp]:
    """Return each k for which `steps` holds from k to k + horizon."""
    missing = np.concatenate([[0], np.cumsum(~steps)])
    return np.flatnonzero(missing[horizon + 1 :] == missing[: -horizon - 1])
