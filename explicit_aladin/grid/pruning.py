"""Chooses the rows G·p ≤ room(t) that a plan needs, for p within its ranges and all steps t."""

import numpy as np

from mpqp.base.checks import Array

# One proof holds for many steps. A row that so many do not dispose of is kept.
_MOST_PROOFS = 5


def reach(G: Array, ranges: Array) -> Array:
    """Return the largest G·p of each row, for G (connections, rows) and ranges (2, connections)."""
    return np.asarray(ranges[1] @ np.maximum(G, 0) + ranges[0] @ np.minimum(G, 0))


def needed(G: Array, room: Array, ranges: Array, slack: float) -> list[int]:
    """Return rows which, if held `slack` inside their room, imply all the others.

    The rows must be of one scale. `room` is (steps, rows).
    """
    size = np.abs(G).T @ np.ptp(ranges, axis=0)
    kept: list[int] = []

    def is_implied(row: int, others: list[int]) -> bool:
        return _is_implied(G[:, row], room[:, row], G[:, others], room[:, others] - slack, ranges)

    # The rows that the buildings break soonest come first, as they imply the most.
    for row in np.argsort(
        room.min(axis=0) / np.maximum(size, np.finfo(float).tiny ** 0.5)
    ).tolist():
        if not kept or not is_implied(row, kept):
            kept.append(row)
    return sorted(kept)


def _is_implied(g: Array, room: Array, G: Array, rooms: Array, ranges: Array) -> bool:
    """Look for weights λ ≥ 0 on the others that prove g·p ≤ λ·rooms + max (g − Gλ)·p ≤ room."""
    # Slow to import, and few scenarios need it.
    from scipy.optimize import linprog

    def excess(weights: Array) -> Array:
        return np.asarray(rooms @ weights + reach(g[:, None] - G @ weights, ranges) - room[:, None])

    # Most rows follow from one neighbour, and need no linear programme.
    singly = rooms + reach(g[:, None] - G, ranges) - room[:, None]
    left = singly.min(axis=1)
    for _ in range(_MOST_PROOFS):
        if left.max() <= 0:
            break
        k = int(left.argmax())
        # Where the others cannot be held, the weights are sought as if they could.
        found = linprog(-g, G.T, np.maximum(rooms[k], 0), bounds=ranges.T)
        if not found.success:
            return False
        left = np.minimum(left, excess(np.maximum(-found.ineqlin.marginals, 0)[:, None])[:, 0])
        if left[k] > 0:
            return False
    return bool(left.max() <= 0)
