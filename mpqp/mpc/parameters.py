"""Assembles θ from the values of its parts, and from the inputs of the last steps."""

from typing import Any

import numpy as np

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.names import listing
from mpqp.mpc.design import Design
from mpqp.mpc.plant import Plant

# A past value of an on/off input may miss its level by this share of the span, as a reading does.
_NEAR_LEVEL = 0.01


def assemble(design: Design, x: Any, given: dict[str, Any], past_inputs: Any) -> Array:
    """Return θ, for the arguments of `LinearMPC.theta`."""
    signals = design.signals
    known = {} if past_inputs is None else _from_past(design, past_inputs)
    if past_inputs is not None and not any(map(len, known.values())):
        raise InputError("this controller has no use for past_inputs")
    if x is None:
        raise InputError(f"this controller needs x ({listing(signals['x'] + signals['offset'])})")
    nx, past = len(signals["x"]), signals["past_input"]
    size = nx + len(signals["offset"])
    if past and checks.numbers("x", x).size == size + len(past):
        size, past = size + len(past), []
    if not known and (needed := past + signals["hold"]):
        raise InputError(f"this controller needs past_inputs (for {listing(needed)})")
    state = checks.array("x", x, (size,))
    parts = [state[:nx], known["past_input"], state[nx:]] if past else [state]
    for part, value in given.items():
        names, steps = signals[part], design.preview.get(part, 1)
        if value is None and part in known:
            parts.append(known[part])
        elif value is None:
            if names:
                raise InputError(f"this controller needs {part} ({listing(names)})")
        elif not names:
            raise InputError(f"this controller has no use for {part}")
        elif steps > 1 and checks.numbers(part, value).size != len(names):
            parts.append(checks.array(part, value, (steps, len(names))).ravel())
        else:
            parts += [checks.array(part, value, (len(names),))] * steps
    return np.concatenate([*parts, known["hold"]] if known else parts)


def past_columns(plant: Plant) -> list[int]:
    """Return the entries of (u, d) that `past_inputs` has, in the order of the system's inputs."""
    entries = {*range(len(plant.names["u"])), *(k for k, _ in plant.past)}
    return sorted(entries, key=plant.order.__getitem__)


def by_step(name: str, given: Any, width: int) -> Array:
    """Return a signal with a row for each step, where one number or vector is a single row."""
    values = checks.numbers(name, given)
    if not values.size:
        raise InputError(f"{name} is empty")
    if values.size in (1, width) and values.ndim < 2:
        return checks.filled(name, values, width)[None]
    return checks.array(name, values, (None, width))


def _from_past(design: Design, given: Any) -> dict[str, Array]:
    columns = past_columns(design.plant)
    past = dict(zip(columns, by_step("past_inputs", given, len(columns)).T, strict=True))
    holds = []
    for switch in design.timed:
        hold = None
        for value in past[switch.entry][-max(switch.least_on, switch.least_off) :]:
            miss = min(abs(value - switch.off), abs(value - switch.on))
            if miss > _NEAR_LEVEL * (switch.on - switch.off):
                raise InputError(
                    f"past_inputs has {value:g} for {switch.name}, which is {switch.off:g} when "
                    f"off and {switch.on:g} when on"
                )
            hold = switch.hold_after(hold, value)
        holds.append(hold)
    return {
        "past_input": np.array([past[k][-age:][0] for k, age in design.plant.past]),
        "previous_input": np.array([past[k][-1] for k in design.remembered]),
        "hold": np.array(holds, float),
    }
