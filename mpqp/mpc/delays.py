"""Dead times, which extend the state by the inputs that have been set and do not act yet."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mpqp.base import checks
from mpqp.base.errors import InputError
from mpqp.base.names import listing, position
from mpqp.mpc.balancing import Units, balanced_units
from mpqp.mpc.plant import Plant

# Each step of a dead time is a parameter, so a longer one is a slip of the pen, or in seconds.
_LONGEST_DELAY = 500


def step_counts(
    argument: str, given: Any, names: Sequence[str], least: int, most: int | None = None
) -> list[int]:
    """Return a count for each name, from one for all, a list, or a mapping of some of the names."""
    if isinstance(given, Mapping):
        named = {position(argument, key, names): value for key, value in given.items()}
        given = [named.get(k, least) for k in range(len(names))]
    counts = list(given) if np.iterable(given) else [given] * len(names)
    if len(counts) != len(names):
        raise InputError(f"{argument} must be one number, or one for each of {listing(names)}")
    return [
        checks.count(f"{argument} of {name}", count, least, most)
        for name, count in zip(names, counts, strict=True)
    ]


def with_delays(plant: Plant, given: Any, horizon: int) -> Plant:
    """Return the plant whose state goes on with each delayed input's past values, oldest first.

    Offsets act without delay, and constraints see an input when it is set.
    """
    (nx, nu), names = plant.B.shape, plant.names["u"] + plant.names["d"]
    if not np.iterable(given):
        given = dict.fromkeys(names[:nu], given)
    counts = step_counts("delay_steps", given, plant.inputs, 0, _LONGEST_DELAY)
    delays = [counts[k] for k in plant.order]
    if max(delays[:nu]) >= horizon:
        raise InputError(
            f"a move that is delayed by {max(delays[:nu])} steps does not act within a horizon of "
            f"{horizon}: make the horizon longer than delay_steps"
        )
    past = tuple((k, age) for k, delay in enumerate(delays) for age in range(delay, 0, -1))
    if not past:
        return plant
    # Each signal is a map from (x, past inputs, u, d). `aged` has an input that many steps ago.
    n = nx + len(past)
    x, stored, inputs = np.split(np.eye(n + nu + plant.B_d.shape[1]), [nx, n])
    aged = dict(zip(past, stored, strict=True)) | {(k, 0): row for k, row in enumerate(inputs)}
    acting = np.vstack([x, *(aged[pair] for pair in enumerate(delays)), inputs[len(delays) :]])
    dynamics = np.hstack([plant.A, plant.B, plant.B_d]) @ acting
    dynamics = np.vstack([dynamics, *(aged[k, age - 1] for k, age in past)])
    A, B, B_d = np.hsplit(dynamics, [n, n + nu])
    C, D, D_d = np.hsplit(np.hstack([plant.C, plant.D, plant.D_d]) @ acting, [n, n + nu])
    units, point = balanced_units(A - np.eye(n), np.hstack([B, B_d]), C), plant.operating_point
    at_rest = np.append(point["u"], point["d"])[[k for k, _ in past]]
    return replace(
        plant, A=A, B=B, C=C, D=D, B_d=B_d, D_d=D_d, past=past,
        G=np.hstack([np.pad(plant.G[:, :nx], ((0, 0), (0, len(past)))), plant.G[:, nx:]]),
        names=plant.names | {"past_input": tuple(f"{names[k]}[-{age}]" for k, age in past)},
        operating_point=point | {"x": np.append(point["x"], at_rest)},
        units=Units(units.x, units.u[:nu], units.y),
    )  # fmt: skip
