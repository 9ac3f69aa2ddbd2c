"""The critical regions of many plans of one building type, worked out from their active sets.

Plans with one active set share the slopes of their law and half-spaces, and differ only in offsets.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.moves import MoveProblem
from explicit_aladin.tolerances import NO_SLOPE
from mpqp.base.checks import Array
from mpqp.kernel.solver import GramSolver


class Settings(NamedTuple):
    """All that decides some plans. Each array has a row for each plan.

    Attributes:
        error: The free response less the set-point, of shape (plans, N, ny).
        lower, upper: The bounds, laid out as plans are. An output's are less its free response.
        penalty: The cost of a missed comfort limit, per K and step.
        price: The effective price, of shape (plans, N).
        guess: The plans' activity. It is only a guess, as its active rows may depend on each other.
        input_cost, F: Of shape (plans, N, nu), or what broadcasts to that.
        firmness: As in `Penalties`.
    """

    error: Array
    lower: Array
    upper: Array
    penalty: Array
    price: Array
    guess: NDArray[np.int8]
    input_cost: Array
    F: Array
    firmness: float

    def by_row(self, problem: MoveProblem) -> tuple[Array, Array, Array]:
        """Return the gradient in the moves, and the rows' lower and upper bounds."""
        error, lower, upper = (own.reshape(len(own), -1) for own in self[:3])
        gradient = error @ problem.tracking.T + self.price @ problem.power
        cost = np.broadcast_to(self.input_cost, (*self.price.shape, problem.kind.building.nu))
        gradient += problem.kind.blocks.summed(cost.reshape(len(cost), -1))
        return gradient, lower[:, problem.entries], upper[:, problem.entries]

    def caps(self, problem: MoveProblem) -> Array:
        """Return the cost of missing each row's bounds, which is infinite for the moves."""
        weights = problem.kind.weights(self.firmness)
        return np.outer(self.penalty, weights[problem.entries % len(weights)])


class Piece(NamedTuple):
    """The plans that have one `state` of the rows.

    Attributes:
        plans: Their places in the `Settings`.
        values: Their rows' values, of shape (plans, rows).
        gain, W: The slopes of the flattened inputs and of minus the powers, in the price.
        A, room: Half-spaces A(p − price) ≤ room, with a row of `room` for each plan. It is infinite
            where a bound is.
        rows, after: For each half-space, its row and that row's state beyond it, for each plan.
    """

    plans: NDArray[np.intp]
    state: NDArray[np.int8]
    values: Array
    gain: Array
    W: Array
    A: Array
    room: Array
    rows: NDArray[np.intp]
    after: NDArray[np.int8]


def pieces(problem: MoveProblem, settings: Settings) -> Iterator[Piece]:
    kind, scale, P = problem.kind, problem.scale, problem.P
    gradient, lower, upper = settings.by_row(problem)
    lower, upper, unconstrained = lower * scale, upper * scale, -gradient @ problem.directions
    cap = settings.caps(problem) / scale
    solver, solved = GramSolver(P, problem.moves), []
    for k, guess in enumerate(settings.guess.reshape(len(cap), -1)[:, problem.entries]):
        solver.guess(guess)
        solved.append(solver.solve(unconstrained[k : k + 1], lower[k], upper[k], cap[k]))
    values, multipliers, states, failed, _ = map(np.concatenate, zip(*solved, strict=True))
    if failed.any():
        raise ArithmeticError(f"a local problem of the type '{kind.name}' has failed")
    values = np.select([states == 1, states == -1], [upper, lower], values)
    room, after = _room(states, values, multipliers, lower, upper, cap)

    pricing, unit = kind.form.P[problem.entries, -kind.horizon :], kind.form.scale[-kind.horizon :]
    groups: dict[bytes, list[int]] = {}
    for k, state in enumerate(states):
        groups.setdefault(state.tobytes(), []).append(k)
    for plans in map(np.array, groups.values()):
        state = states[plans[0]]
        active = np.abs(state) == 1
        # The slope of each active row's multiplier and of each other row's value.
        pull = -np.linalg.solve(P[np.ix_(active, active)], pricing[active])
        slopes = -pricing - P[:, active] @ pull
        slopes[active] = pull
        rows = np.flatnonzero(np.abs(slopes).max(axis=1) > NO_SLOPE)
        slopes /= unit
        lengths = np.linalg.norm(slopes[rows], axis=1, keepdims=True)
        normals = slopes[rows] / lengths
        gain = kind.blocks.held((slopes * (~active / scale)[:, None])[problem.outputs :])
        W, own = -kind.power @ gain, np.ix_(plans, rows)
        yield Piece(
            plans,
            state,
            values[plans] / scale,
            gain,
            (W + W.T) / 2,
            np.stack([-normals, normals], axis=1).reshape(-1, kind.horizon),
            (room[own] / lengths).reshape(len(plans), -1),
            np.repeat(rows, 2),
            after[own].reshape(len(plans), -1),
        )


def _room(
    state: NDArray[np.int8], value: Array, multiplier: Array, lower: Array, upper: Array, cap: Array
) -> tuple[Array, NDArray[np.int8]]:
    """A row keeps its state while its multiplier, if it is active, or else its value is in a range.

    Return the room to both ends of that range, and the states beyond them, along a new last axis.
    """
    by_state, active = [state == own for own in (-2, -1, 0, 1)], np.abs(state) == 1
    # A row whose bounds coincide goes from one to the other without a change of law.
    pinned = active & (lower == upper)
    near = np.where(pinned, cap, 0)
    least = np.select(by_state, [-np.inf, -cap, lower, -near], upper)
    most = np.select(by_state, [lower, near, upper, cap], np.inf)
    present = np.where(active, multiplier, value)
    after = np.where(pinned[..., None], [-2, 2], state[..., None] + [-1, 1])
    return np.maximum(np.stack([present - least, most - present], -1), 0), after.astype(np.int8)


def leeway(A: Array, room: Array) -> tuple[Array, NDArray[np.intp]]:
    """Return how far each price alone may fall and rise, of shape (..., N, 2).

    With that comes the half-space that ends each move, or −1 where the distance is infinite.
    """
    rates = np.stack([-A, A], axis=-1)
    distances = np.full((*room.shape[:-1], len(A) + 1, *rates.shape[1:]), np.inf)
    np.divide(room[..., None, None], rates, out=distances[..., 1:, :, :], where=rates > NO_SLOPE)
    return distances.min(axis=-3), distances.argmin(axis=-3) - 1
