"""What devices do without a plan: charge at once, follow the meter, and curtail nothing.

The rules go by what an input does in the model, so they serve users' own models too.
"""

from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.group import BOUNDS, Group
from explicit_aladin.model.signals import Role
from explicit_aladin.model.storage import Storage, idle_levels, within_levels
from explicit_aladin.site.observer import Estimate
from mpqp.base.checks import Array


def habitual_inputs(group: Group, k: int, estimate: Estimate, inputs: Array) -> Array:
    """Add what the devices do in step k to the thermostats' `inputs`, of shape (buildings, nu)."""
    b, model, F = group.building, group.model, group.F(k)
    is_free = np.array([row.role is Role.INPUT for row in b.signals[b.ny :]])
    if not is_free.any():
        return inputs
    lower, upper = (np.where(is_free, group.bounds[name][k], inputs) for name in BOUNDS)
    # An input that moves no state and costs nothing is a generator, wherever it can feed in.
    generating = np.where(F < 0, upper, lower)
    generates = ~model.B.any(axis=0) & (b.input_cost <= 0) & (F * generating < 0)
    inputs = np.where(generates, generating, inputs)
    if not group.storage:
        return inputs
    idle = idle_levels(
        model, group.devices, _levels(group, estimate), estimate.disturbances[..., 0, :]
    )
    after = min(k + 1, len(group.bands["y_min"]) - 1)
    # Batteries come last, as they answer all else at the meter.
    kinds = [(_is_battery(own, group, is_free), own) for own in group.storage]
    for is_battery, own in sorted(kinds, key=itemgetter(0)):
        y_ref, y_min, y_max = (
            group.band(name, after)[:, own.output] for name in ("y_ref", "y_min", "y_max")
        )
        if is_battery:
            inputs = within_levels([own], idle, _following(own, F, inputs, lower, upper))
            wanted = y_min
        else:
            wanted = np.where(np.isfinite(y_max), y_max, y_ref)
        lacking = wanted - idle[:, own.output] - inputs @ own.gains
        inputs = own.changed(inputs, lacking.clip(0), lower, upper)
    return inputs


def _levels(group: Group, estimate: Estimate) -> Array:
    """Return the states, with a car or a tank empty if its level is lost: it stops once full."""
    states = estimate.states.copy()
    if devices := group.devices:
        for store in devices.stores:
            is_lost = ~estimate.sound & np.isnan(estimate.readings[:, devices.output(store.level)])
            states[is_lost & store.is_drawn_upon, devices.state(store)] = 0
    return states


def _is_battery(storage: Storage, group: Group, is_free: NDArray[np.bool_]) -> bool:
    """Tell whether it can give power back, and nothing else has a claim on its charge."""
    b = group.building
    ends = np.array([b.u_min, b.u_max])
    gives_back = (ends * storage.gains < 0) & (ends * b.F < 0) & is_free
    return bool(gives_back.any()) and not storage.is_drawn_upon


def _following(storage: Storage, F: Array, inputs: Array, lower: Array, upper: Array) -> Array:
    """Return the inputs with which a battery brings the meter as near to zero as its power can."""
    meter = storage._replace(gains=F * (storage.gains != 0))
    return meter.changed(inputs, -(inputs @ F), lower, upper)
