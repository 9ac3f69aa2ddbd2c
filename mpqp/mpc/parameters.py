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
    parts = {} if past_inputs is None else _from_past(design, past_inputs)
    parts |= _from_state(design.signals, x)
    for part, names in design.signals.items():
        if given.get(part) is not None:
            parts[part] = _over_preview(part, given[part], len(names), design.preview.get(part, 1))
        elif names and part not in parts:
            argument = "past_inputs" if part in ("past_input", "hold") else part
            raise InputError(f"this controller needs {argument} ({listing(names)})")
    return np.concatenate([parts[part] for part in design.signals if part in parts])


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


def _from_state(signals: dict[str, list[str]], x: Any) -> dict[str, Array]:
    """Return the parts that x has. An observer's estimate has the past inputs too."""
    names = signals["x"] + signals["offset"]
    if x is None:
        raise InputError(f"this controller needs x ({listing(names)})")
    nx, stored = len(signals["x"]), len(signals["past_input"])
    if stored and checks.numbers("x", x).size == len(names) + stored:
        estimate = np.split(checks.array("x", x, (len(names) + stored,)), [nx, nx + stored])
        return dict(zip(("x", "past_input", "offset"), estimate, strict=True))
    state = checks.array("x", x, (len(names),))
    return {"x": state[:nx], "offset": state[nx:]}


def _over_preview(part: str, value: Any, size: int, steps: int) -> Array:
    if not size:
        raise InputError(f"this controller has no use for {part}")
    if steps > 1 and checks.numbers(part, value).size != size:
        return checks.array(part, value, (steps, size)).ravel()
    return np.tile(checks.array(part, value, (size,)), steps)


def _from_past(design: Design, given: Any) -> dict[str, Array]:
    if not design.has_memory:
        raise InputError("this controller has no use for past_inputs")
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
