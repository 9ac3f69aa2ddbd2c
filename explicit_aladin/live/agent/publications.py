"""The set-points and the plans of one group's buildings, as the messages for their gateways."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from explicit_aladin.live.clock import Clock
from explicit_aladin.live.messages import by_name
from explicit_aladin.model.devices import Input
from explicit_aladin.site.commands import Commands
from explicit_aladin.site.observer import Estimate
from mpqp.base.checks import Array

COORDINATED, FOLLOWING, THERMOSTAT = MODES = "coordinated", "following", "thermostat"
# Temperatures are published to this many decimals. Inputs are not rounded, as that could take them
# outside their bounds.
_DECIMALS = 3


def modes(commands: Commands, step: int) -> list[str]:
    planned = np.where(commands.made == step, COORDINATED, FOLLOWING)
    return list(np.where(commands.follows, planned, THERMOSTAT).tolist())


def setpoints(
    commands: Commands, clock: Clock, interval: int, parts: int
) -> Iterator[dict[str, Any]]:
    """Yield each building's message for an interval of the step of the last decision."""
    step, part = divmod(interval, parts)
    start, end = (clock.stamp(i / parts) for i in (interval, interval + 1))
    heating, cooling = commands.setpoints((part + 1) * clock.step_minutes / parts)
    for row, mode in enumerate(modes(commands, step)):
        u = commands.inputs[row, 0]
        known = not np.isnan(u).any()
        yield {
            "time": start,
            "until": end,
            "mode": mode,
            **_by_room(commands, heating[row], cooling[row]),
            "inputs": _real(commands, u, outputs=False) if known else None,
            "power": commands.power(u[None]).item() if known else None,
            **_solar_limit(commands, u),
        }


def plans(
    commands: Commands, estimate: Estimate | None, clock: Clock, step: int
) -> Iterator[dict[str, Any]]:
    """Yield each building's message with what is left of its plan. A thermostat has none."""
    outputs, heating, cooling = commands.course(estimate)
    ends = np.where(commands.follows, commands.made + 1 + commands.follow_steps, step)
    fallback = {end: commands.fallback(int(end)) for end in set(ends.tolist())}
    for row, (count, end) in enumerate(zip(commands.lengths.tolist(), ends.tolist(), strict=True)):
        inputs = commands.ahead[row, :count]
        yield {
            "time": clock.stamp(step),
            "step_minutes": clock.step_minutes,
            "power": commands.power(inputs).tolist(),
            "inputs": _real(commands, inputs.T, outputs=False),
            "temperatures": _real(commands, outputs[row, :count].T.round(_DECIMALS), outputs=True),
            **_by_room(commands, heating[row, :count].T, cooling[row, :count].T),
            "follow_until": clock.stamp(end),
            "fallback": _by_room(commands, *(own[row] for own in fallback[end])),
        }


def _real(commands: Commands, values: Array, outputs: bool) -> dict[str, Any]:
    """Name the outputs or the inputs, without those that only the plans have."""
    model, is_real = commands.group.model, commands.group.is_real
    names, kept = (
        (model.zones, is_real[: len(model.zones)])
        if outputs
        else (model.inputs, is_real[len(model.zones) :])
    )
    return by_name(compress(names, kept), values[kept])


def _solar_limit(commands: Commands, inputs: Array) -> dict[str, float | None]:
    """An inverter is limited only if the plan curtails, as the sun may exceed its forecast."""
    devices = commands.group.devices
    if not devices or Input.SOLAR not in devices.inputs:
        return {}
    j = devices.input(Input.SOLAR)
    return {"solar_limit": float(inputs[j]) if inputs[j] < commands.u_max[j] else None}


def _by_room(commands: Commands, heating: Array, cooling: Array) -> dict[str, Any]:
    """An output that is no temperature, such as a battery's charge, has no thermostat."""
    is_room = commands.services.is_temperature
    rooms = list(compress(commands.group.model.zones, is_room))
    pair = {"heating": heating, "cooling": cooling}
    return {name: by_name(rooms, own[is_room].round(_DECIMALS)) for name, own in pair.items()}
