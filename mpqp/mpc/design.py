"""The choices that make up a controller, and the check of each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.names import listing
from mpqp.mpc.bounds import Bounds, Interval, Signal, widest
from mpqp.mpc.plant import Plant
from mpqp.mpc.switching import Switch

# The prediction matrices grow with the square of the horizon. A longer one is a slip of the pen.
_LONGEST_HORIZON = 2000


@dataclass(frozen=True, eq=False)
class Design:
    """A checked controller design.

    `penalties` has the (quadratic, linear) weight of the slack of each soft signal, and `preview`
    the number of steps for which θ holds the "reference" and the "disturbance". `uncertainty` is
    (B_w, w_min, w_max).
    """

    plant: Plant
    blocks: tuple[int, ...]
    Q: Array
    R: Array
    R_rate: Array
    bounds: Bounds
    penalties: dict[Signal, tuple[float, float]]
    tracked: list[int]
    preview: dict[str, int]
    switches: tuple[Switch, ...]
    uncertainty: tuple[Array, Array, Array]

    def __post_init__(self) -> None:
        lower, upper = self.bounds["u"]
        crossed = np.maximum.reduceat(lower, self.starts) > np.minimum.reduceat(upper, self.starts)
        for block, k in np.argwhere(crossed):
            raise InputError(
                f"no value of {self.plant.names['u'][k]} meets u_min and u_max in all the steps "
                f"for which blocking holds the move of step {self.starts[block]}"
            )

    @property
    def horizon(self) -> int:
        """The number of steps."""
        return sum(self.blocks)

    @property
    def starts(self) -> list[int]:
        """The steps at which the input may change."""
        return block_starts(self.blocks)

    @property
    def has_rates(self) -> bool:
        """Whether the change of an input has a cost or a bound."""
        return bool(self.R_rate.any() or np.isfinite(self.bounds["du"]).any())

    @property
    def remembered(self) -> list[int]:
        """The inputs in θ's "previous_input". A delayed one is among the past inputs instead."""
        return [k for k in range(len(self.R) * self.has_rates) if (k, 1) not in self.plant.past]

    @property
    def timed(self) -> tuple[Switch, ...]:
        """The inputs in θ's "hold"."""
        return tuple(switch for switch in self.switches if switch.timed)

    @property
    def has_memory(self) -> bool:
        """Whether θ depends on the inputs of the last steps."""
        return bool(self.plant.past or self.remembered or self.timed)

    @cached_property
    def signals(self) -> dict[str, list[str]]:
        """The parts of θ in their order, with the names of the signals in each."""
        names = self.plant.names
        return {
            "x": list(names["x"]),
            "past_input": list(names["past_input"]),
            "offset": list(names["offset"]),
            "reference": [f"{names['y'][k]}_ref" for k in self.tracked],
            "disturbance": list(names["d"]),
            "previous_input": [f"{names['u'][k]}_prev" for k in self.remembered],
            "hold": [f"{switch.name}_hold" for switch in self.timed],
        }

    @property
    def parameters(self) -> dict[str, list[str]]:
        """The same with the names of θ's entries, where a preview repeats its part step by step."""
        return {
            part: [f"{name}[{step}]" for step in range(self.preview[part]) for name in names]
            if self.preview.get(part, 1) > 1
            else names
            for part, names in self.signals.items()
        }


def weight(name: str, value: ArrayLike, size: int) -> Array:
    """Return a weight matrix from a number, its diagonal or itself."""
    given = checks.numbers(name, value)
    if given.ndim < 2 or 1 in given.shape:
        given = np.diag(checks.filled(name, given, size))
    return checks.cost_matrix(name, given, size, definite=False)


def block_lengths(horizon: int, blocking: Iterable[int] | None) -> tuple[int, ...]:
    """Return for how many steps each move is held. The last one is held to the end."""
    steps = checks.count("horizon", horizon, 1, _LONGEST_HORIZON)
    if blocking is None:
        return (1,) * steps
    if not isinstance(blocking, Iterable):
        raise InputError("blocking must be a list of lengths, such as [1, 1, 3]")
    lengths = [checks.count("each length in blocking", length) for length in blocking]
    if not 0 < sum(lengths) <= steps:
        raise InputError(f"blocking covers {sum(lengths)} steps, and the horizon is {steps}")
    return (*lengths[:-1], steps - sum(lengths[:-1]))


def block_starts(blocks: tuple[int, ...]) -> list[int]:
    """Return the step at which each block begins."""
    return [0, *accumulate(blocks[:-1])]


def preview_lengths(
    given: Mapping[str, int] | None, horizon: int, used: list[str]
) -> dict[str, int]:
    """Return for how many steps θ holds each of the `used` parts that the caller named."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError("preview must map parts of θ to numbers of steps, as in {'reference': 3}")
    for part in given or {}:
        if part not in used:
            raise InputError(
                f"preview: this controller has no {part!r} to preview. There is a 'reference' with "
                "tracking, and a 'disturbance' with disturbances"
            )
    return {
        part: checks.count(f"preview[{part!r}]", steps, 1, horizon + 1)
        for part, steps in (given or {}).items()
    }


def parameter_box(design: Design, ranges: Mapping[str, Any] | None) -> Interval:
    """Return the bounds on θ: the caller's, else the hard bounds of x and u, else none."""
    sizes = {part: len(names) for part, names in design.signals.items()}
    hard = [("x", k) not in design.penalties for k in range(sizes["x"])]
    inputs = np.array(widest(design.bounds["u"]))
    box = {part: np.tile([[-np.inf], [np.inf]], size) for part, size in sizes.items()}
    box["x"] = np.where(hard, widest(design.bounds["x"]), box["x"])
    box["previous_input"] = inputs[:, design.remembered]
    box["hold"] = np.reshape([(-s.least_off, s.least_on) for s in design.timed], (-1, 2)).T
    if ranges is not None and not isinstance(ranges, Mapping):
        raise InputError("ranges must map parts of θ to (lower, upper), as in {'x': (-5, 5)}")
    choice = [part for part, size in sizes.items() if size and part != "hold"]
    for part, pair in (ranges or {}).items():
        if part not in choice:
            raise InputError(f"ranges: {part!r} is not one of {listing(choice)}")
        try:
            lower, upper = pair
        except (TypeError, ValueError):
            raise InputError(f"ranges[{part!r}] must be a pair (lower, upper)") from None
        names, size = (f"ranges[{part!r}][0]", f"ranges[{part!r}][1]"), sizes[part]
        low = checks.filled(names[0], -np.inf if lower is None else lower, size, infinite=True)
        high = checks.filled(names[1], np.inf if upper is None else upper, size, infinite=True)
        checks.ordered(names[0], low, names[1], high)
        box[part] = np.array([low, high])
    if "past_input" not in (ranges or {}):
        delayed = [k for k, _ in design.plant.past]
        box["past_input"] = np.hstack([inputs, box["disturbance"]])[:, delayed]
    lower, upper = np.hstack([np.tile(box[part], design.preview.get(part, 1)) for part in box])
    return lower, upper
