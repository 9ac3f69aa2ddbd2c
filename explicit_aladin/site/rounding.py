"""Chooses which on/off inputs run in a plan's first step, when the plan runs them in part.

Each input in turn tries every sequence of on and off for the next few steps, while the rest of the
plan stays. It takes that which misses the bands and the limits least, and then costs least.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.coupling import limit_reach
from explicit_aladin.site.switches import Flags, Switches
from explicit_aladin.tolerances import COUPLING_VIOLATION, REPORTED_DISCOMFORT
from mpqp.base.checks import Array

# An input looks as far ahead as it has at most so many sequences: 8 steps without least times. With
# fewer, inputs meet at a limit more often. The time grows in proportion.
_MOST_SEQUENCES = 256
# The inputs take turns up to so many times while a limit is missed.
_MOST_TURNS = 8


class Limits(NamedTuple):
    """How far a plan's limits may still fall and rise, (2, N, limits), and the buildings' G."""

    room: Array
    G: Array


class Choice(NamedTuple):
    """One input of one building. The first four arrays have a row for each of its sequences.

    Attributes:
        on, moves, power: The sequence, and what it adds to the planned input and kW.
        cost: What it adds to the plan's cost, at the plan's multipliers for all that follows.
        effect: The map from `moves` to the flattened outputs.
        room: How far those may fall and rise, if the input does what it can after the sequence.
        is_physical: Which of them have physical bounds.
    """

    building: int
    on: Flags
    moves: Array
    power: Array
    cost: Array
    effect: Array
    room: Array
    is_physical: Flags


def choices(
    own: Switches, kind: BuildingType, step: int, plan: Mapping[str, Array]
) -> Iterator[Choice]:
    """`plan` has a group's inputs, outputs, multipliers, F and bounds, as (buildings, N, ·)."""
    b, N, held = kind.building, kind.horizon, own.held(step)
    # A meter follows the other inputs at once, so its multipliers count in place of its bounds.
    response = kind.response * np.tile(b.metered == 0, N)[:, None]
    for row, number in enumerate(own.group.buildings):
        y, multipliers = plan["outputs"][row], plan["multipliers"][row]
        room = np.reshape([y - plan["y_min"][row], plan["y_max"][row] - y], (2, -1))
        for j, column in enumerate(own.columns):
            names = "inputs", "u_min", "u_max", "F"
            u, lower, upper, F = (plan[name][row, :, column] for name in names)
            state = bool(own.on[row, j]), int(held[row, j])
            on = _sequences(*state, own.group.least_steps[column], (upper > lower).tobytes())
            steps, down, up = on.shape[1], lower - u, upper - u
            effect, later = np.vsplit(response[:, column :: b.nu].T, [steps])
            moves = np.where(on, up[:steps], down[:steps])
            settled = multipliers[:, : b.ny].ravel() * ~later.any(axis=0)
            gradient = -multipliers[:steps, b.ny + column] - effect @ settled
            curvature = (effect.reshape(steps, N, -1) @ b.Q).reshape(steps, -1) @ effect.T
            curvature += b.R[column, column] * np.eye(steps)
            middle, reach = (up + down)[steps:] @ later / 2, (up - down)[steps:] @ np.abs(later) / 2
            yield Choice(
                number,
                on,
                moves,
                moves * F[:steps],
                np.sum((gradient + moves @ curvature) * moves, axis=1),
                effect,
                room + reach + [middle, -middle],
                np.tile(b.is_physical, N),
            )


@lru_cache(maxsize=1024)
def _sequences(on: bool, held: int, least: tuple[int, int], available: bytes) -> Flags:
    """Return all that keep the `least` steps off and on, from a state that is `held` so long.

    A step in which the input is not `available` switches it off at once.
    """
    found: list[tuple[tuple[bool, ...], int]] = [((on,), held)]
    for is_available in available:
        longer = [
            ((*past, now), wait - 1 if now == past[-1] else least[now] - 1)
            for past, wait in found
            for now in (False, True)[: 1 + is_available]
            if now == past[-1] or wait < 1 or not is_available
        ]
        if len(longer) > _MOST_SEQUENCES:
            break
        found = longer
    return np.array([past[1:] for past, _ in found])


def chosen(offered: Sequence[Choice], limits: Limits, bands_first: bool) -> Flags:
    """Return whether each input is on in the first step."""
    steps, reach = max(own.on.shape[1] for own in offered), limit_reach(limits.G)
    swing = sum(np.abs(own.power).max() * np.abs(limits.G[own.building]) for own in offered)
    near = (limits.room[:, :steps] < swing).any(axis=(0, 1)) & (reach > 0)
    G, room = limits.G[:, near] / reach[near], limits.room[:, :steps, near] / reach[near]
    # A miss that outlasts a turn weighs more in the next, and a large one more than two halves.
    weights = np.ones((steps, near.sum()))
    load, picks = np.zeros_like(weights), [-1] * len(offered)
    moved = {own.building: np.zeros(own.room.shape[1]) for own in offered}
    for turn in range(_MOST_TURNS):
        for i, own in enumerate(offered):
            ahead, y = slice(own.on.shape[1]), moved[own.building]
            loads, outputs = own.power[..., None] * G[own.building], own.moves @ own.effect
            if turn:
                load[ahead] -= loads[picks[i]]
                y -= outputs[picks[i]]
            beyond = _beyond(load[ahead] + loads, room[:, ahead], COUPLING_VIOLATION / 10)
            overload = np.sum(beyond * (1 + beyond) * weights[ahead], axis=(1, 2))
            missed = _beyond(y + outputs, own.room, REPORTED_DISCOMFORT / 10)
            ranks = [overload, missed @ ~own.is_physical][:: 1 if bands_first else -1]
            picks[i] = best = np.lexsort(np.round([own.cost, *ranks, missed @ own.is_physical], 9))[
                0
            ]
            load[ahead] += loads[best]
            y += outputs[best]
        is_missed = _beyond(load, room, COUPLING_VIOLATION / 10) > 0
        if not is_missed.any() and (turn or not near.any()):
            break
        weights *= 1 + is_missed
    return np.array([own.on[pick, 0] for own, pick in zip(offered, picks, strict=True)])


def _beyond(change: Array, room: Array, tolerance: float) -> Array:
    """A building that made no plan has a room of NaN, and misses nothing."""
    return np.asarray(np.fmax(np.maximum(-change - room[0], change - room[1]) - tolerance, 0))
