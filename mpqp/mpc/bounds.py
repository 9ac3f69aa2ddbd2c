"""The bounds of a design for each step of the horizon, and which of them are soft."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.names import listing
from mpqp.mpc.plant import Plant

Interval: TypeAlias = tuple[Array, Array]
Signal: TypeAlias = tuple[str, int]
# A name, the left side as a map from (variables, θ, 1), and its upper limit.
Row: TypeAlias = tuple[str, Array, float]
# For each group of `bounded_signals`, with the axes (step, entry) and infinite where absent.
Bounds: TypeAlias = dict[str, Interval]


def bounded_signals(plant: Plant) -> dict[str, tuple[str, ...]]:
    """Return the names in each group of signals that can have bounds."""
    names = plant.names
    rates = tuple(f"{name}_rate" for name in names["u"])
    return {"u": names["u"], "du": rates} | {key: names[key] for key in ("x", "y", "constraints")}


def first_step(plant: Plant, group: str, entry: int) -> int:
    """Return the step at which a signal's bounds start: the first that is not already history."""
    if group == "constraints":
        return int(not plant.G[entry, len(plant.A) :][: len(plant.names["u"])].any())
    return int(group == "x" or (group == "y" and not plant.D[entry].any()))


def step_bounds(
    plant: Plant,
    horizon: int,
    pairs: dict[str, tuple[Any, Any]],
    bounded_steps: Mapping[str, Iterable[int]] | None,
) -> Bounds:
    """Return the caller's (lower, upper) of each group, without the steps that are left out."""
    bounds = {}
    for group, names in bounded_signals(plant).items():
        low, high = f"{group}_min", f"{group}_max"
        if group == "constraints":
            low, high = "the least of G_x x + G_u u", "g in constraints"
        lower = _by_step(low, pairs[group][0], -np.inf, horizon, len(names))
        upper = _by_step(high, pairs[group][1], np.inf, horizon, len(names))
        varying = (lower != lower[0]).any() or (upper != upper[0]).any()
        shown = slice(None) if varying else 0
        checks.ordered(low, lower[shown], high, upper[shown])
        bounds[group] = lower, upper
    if (bounds["du"][0] > 0).any() or (bounds["du"][1] < 0).any():
        raise InputError("du_min and du_max must allow an input to stay as it is")
    signals = _with_bounds(plant, bounds)
    example = "steps, as in {'y': [1, 2]}"
    for (group, k), key, steps in _by_signal("bounded_steps", bounded_steps, signals, example):
        if isinstance(steps, str) or not np.iterable(steps):
            raise InputError(f"bounded_steps[{key!r}] must be a list of steps, such as [1, 2]")
        first, name = (
            first_step(plant, group, k),
            f"each step of {signals[group, k]} in bounded_steps",
        )
        dropped = np.ones(horizon, bool)
        dropped[[checks.count(name, s, first, first + horizon - 1) - first for s in steps]] = False
        bounds[group][0][dropped, k], bounds[group][1][dropped, k] = -np.inf, np.inf
    return bounds


def _by_step(name: str, given: Any, absent: float, horizon: int, size: int) -> Array:
    values = checks.numbers(name, absent if given is None else given, infinite=True)
    if values.size == 1 or values.size == size == max(values.shape):
        values = values.reshape(1, -1)
    elif values.shape == (horizon,) and size == 1:
        values = values[:, None]
    elif values.shape != (horizon, size):
        raise InputError(
            f"{name} must have shape ({size},), or ({horizon}, {size}) for a row in each step, "
            f"not {values.shape}"
        )
    return np.broadcast_to(values, (horizon, size)).copy()


def slack_penalties(
    plant: Plant,
    bounds: Bounds,
    soft: Mapping[str, float] | None,
    soft_linear: Mapping[str, float] | None,
) -> dict[Signal, tuple[float, float]]:
    """Return the (quadratic, linear) weight of each soft signal's slack, in the signals' order."""
    signals = {key: name for key, name in _with_bounds(plant, bounds).items() if key[0] != "u"}
    squared, linear = (
        {
            signal: checks.positive(f"{argument}[{key!r}]", value)
            for signal, key, value in _by_signal(
                argument, given, signals, "weights, as in {'y': 1000}"
            )
        }
        for argument, given in (("soft", soft), ("soft_linear", soft_linear))
    )
    return {
        signal: (squared.get(signal, 0.0), linear.get(signal, 0.0))
        for signal in signals
        if signal in squared or signal in linear
    }


def _with_bounds(plant: Plant, bounds: Bounds) -> dict[Signal, str]:
    return {
        (group, k): name
        for group, names in bounded_signals(plant).items()
        for k, name in enumerate(names)
        if np.isfinite([side[:, k] for side in bounds[group]]).any()
    }


def _by_signal(
    argument: str, given: Mapping[str, Any] | None, signals: dict[Signal, str], example: str
) -> Iterator[tuple[Signal, str, Any]]:
    """Yield (signal, key, value) for each signal that a mapping names, itself or by its group."""
    if given is None:
        return
    if not isinstance(given, Mapping):
        raise InputError(f"{argument} must map signals to {example}")
    known = [*dict.fromkeys(group for group, _ in signals), *signals.values()]
    for key in given:
        if key not in known:
            choice = f"choose from {listing(known)}" if known else "there is none"
            raise InputError(f"{argument}: {key!r} is no bounded signal that it takes ({choice})")
    for signal, name in signals.items():
        key = name if name in given else signal[0]
        if key in given:
            yield signal, key, given[key]


def uncertainty(size: int, B_w: Any, w_min: Any, w_max: Any) -> tuple[Array, Array, Array]:
    """Return B_w and the bounds of a disturbance B_w w on a state of that size, or an empty one."""
    if B_w is None and w_min is None and w_max is None:
        return np.zeros((size, 0)), np.zeros(0), np.zeros(0)
    if w_min is None or w_max is None:
        raise InputError("a bounded disturbance needs both w_min and w_max")
    effect = checks.array("B_w", np.eye(size) if B_w is None else B_w, (size, None))
    lower = checks.filled("w_min", w_min, effect.shape[1])
    upper = checks.filled("w_max", w_max, effect.shape[1])
    if (lower > 0).any() or (upper < 0).any():
        raise InputError("w_min and w_max must allow w = 0: put a known part into the model")
    return effect, lower, upper


def widest(bounds: Interval) -> Interval:
    """Return each entry's loosest bounds over the steps up to its last bounded one."""
    lower, upper = (np.where(_up_to_last(side), side, side[0]) for side in bounds)
    return lower.min(axis=0), upper.max(axis=0)


def latest(bounds: Interval) -> Interval:
    """Return each entry's bounds at the last step at which it has them."""
    lower, upper = (
        side[_up_to_last(side).sum(axis=0) - 1, np.arange(side.shape[1])] for side in bounds
    )
    return lower, upper


def _up_to_last(side: Array) -> Any:
    return np.logical_or.accumulate(np.isfinite(side)[::-1])[::-1]
