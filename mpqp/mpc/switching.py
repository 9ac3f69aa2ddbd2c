"""Inputs that are on or off, and the least times for which they stay so.

One entry of θ, the hold, sums up such an input's past. It is positive if the input was on in the
last step and negative if it was off, and its size is one more than the steps it must yet stay so.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.names import Keys, positions
from mpqp.mpc.bounds import Bounds, Row
from mpqp.mpc.delays import step_counts
from mpqp.mpc.plant import Plant


@dataclass(frozen=True)
class Switch:
    """The input `entry`, which is at `off` or `on` in the first `moves` and between them later."""

    name: str
    entry: int
    off: float
    on: float
    least_off: int
    least_on: int
    moves: int

    @property
    def timed(self) -> bool:
        """Whether it has a least time, and so a hold in θ."""
        return max(self.least_on, self.least_off) > 1

    def hold_after(self, hold: float | None, value: float) -> float:
        """Return the hold after a step at `value`. None says that it has always had that value."""
        sign, least = (1, self.least_on) if 2 * value > self.on + self.off else (-1, self.least_off)
        if hold is None:
            return sign
        return sign * (max(abs(hold) - 1, 1) if sign * hold > 0 else least)

    def rows(self, starts: list[int], levels: Array, hold: Array, one: Array) -> Iterator[Row]:
        """Yield the rows of the least times, where `levels` are the moves on a scale of 0 to 1.

        No row changes sides at a whole value of the hold, so none is met on a region's edge.
        """
        longest = max(self.least_on, self.least_off)
        sides = ("on", self.least_on, levels, hold), ("off", self.least_off, one - levels, -hold)
        for word, least, level, held in sides:
            for k, step in enumerate(starts):
                name = f"{self.name}[{step}] stays {word}"
                if step + 1 < least:
                    yield name, held - (least - step - 1) * level[k], step + 1.5
                for j in range(min(k, self.moves)):
                    if step >= starts[j] + least:
                        continue
                    broken = level[j] - level[k]
                    row = broken - level[j - 1] if j else broken - one - held / (longest + 1)
                    yield f"{name} after a switch at {starts[j]}", row, 0


def switches(
    plant: Plant,
    bounds: Bounds,
    starts: list[int],
    binary: Keys,
    steps: int | None,
    least_on: Any,
    least_off: Any,
) -> tuple[Switch, ...]:
    """Return the inputs that `binary` names, for moves that begin at the steps `starts`."""
    chosen = [plant.inputs[k] for k in positions("binary", binary, plant.inputs)]
    if not chosen and any(given is not None for given in (steps, least_on, least_off)):
        raise InputError("binary_steps, min_on_steps and min_off_steps need inputs in binary")
    ons = step_counts("min_on_steps", 1 if least_on is None else least_on, chosen, 1)
    offs = step_counts("min_off_steps", 1 if least_off is None else least_off, chosen, 1)
    end = np.inf if steps is None else checks.count("binary_steps", steps)
    moves, found = sum(start < end for start in starts), []
    for name, on, off in zip(chosen, ons, offs, strict=True):
        if name in plant.names["d"]:
            raise InputError(f"binary: {name} is a measured disturbance, which is not set")
        k = plant.names["u"].index(name)
        lower, upper, fall, rise = (side[:, k] for side in (*bounds["u"], *bounds["du"]))
        span = upper[0] - lower[0]
        if not 0 < span < np.inf or (lower != lower[0]).any() or (upper != upper[0]).any():
            raise InputError(
                f"binary: {name} needs a finite u_min below a finite u_max, the same in all steps"
            )
        if min(-fall.max(), rise.min()) < span:
            raise InputError(
                f"binary: du_min and du_max keep {name} from switching. Make them infinite for it, "
                "and use min_on_steps, min_off_steps or R_rate to have it switch less often"
            )
        if (bound := max(start for start in starts if start < max(on, off))) >= end:
            raise InputError(
                f"binary_steps must be at least {bound + 1}, since a switch of {name} in step 0 "
                f"fixes it for {max(on, off)} steps"
            )
        found.append(Switch(name, k, lower[0], upper[0], off, on, moves))
    return tuple(found)
