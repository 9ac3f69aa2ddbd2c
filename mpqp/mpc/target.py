"""The steady state that the controller aims for."""

from dataclasses import dataclass

import numpy as np

from mpqp.base.checks import Array
from mpqp.kernel.rows import product
from mpqp.mpc.balancing import rescaled, split, weight_root
from mpqp.mpc.design import Design
from mpqp.mpc.plant import Plant
from mpqp.tolerances import NOISE

# Rows, the right side that they should reach for each entry of e, and the weight of a miss.
_Aim = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Target:
    """(x_s, u_s) = `gain` @ e for e = (`given` @ x, references, disturbances).

    `given` picks the constants and ramps in the state that no input can change, such as a
    disturbance that the caller wrote as a state. They move on by `advance` @ e.
    """

    gain: Array
    given: Array
    advance: Array


def steady_target(design: Design, terminal_weight: Array) -> Target:
    """Return the target, for deviations from the operating point.

    Each aim is met as well as the earlier ones allow: to be at rest, to have the tracked outputs at
    their references (all outputs at zero if none is tracked), the least input cost, and then the
    least of each other weight, which leaves nothing that the cost could show.
    """
    plant = design.plant
    (nx, nu), ny, nd, nr = plant.B.shape, len(plant.C), plant.B_d.shape[1], len(design.tracked)
    given = _unchangeable(plant) if nr + nd else np.zeros((0, nx))
    kept, references, d = np.split(np.eye(len(given) + nr + nd), [len(given), len(given) + nr])
    x, u = np.split(np.eye(nx + nu), [nx])
    inverse = plant.units.x[:, None] ** 2 * given.T
    advance = product(given, plant.A) @ inverse @ kept + product(given, plant.B_d) @ d
    rest, y = (plant.A - np.eye(nx)) @ x + plant.B @ u, plant.C @ x + plant.D @ u
    outputs = design.tracked or list(range(ny))
    wanted = np.eye(len(outputs), nr) @ references - plant.D_d[outputs] @ d
    none = np.zeros((nx + nu, len(d.T)))
    later = [
        (y[outputs], wanted, design.Q[np.ix_(outputs, outputs)]),
        (u, none[nx:], design.R),
        (y, -plant.D_d @ d, design.Q),
        (u, none[nx:], design.R_rate),
        (x, none[:nx], terminal_weight),
    ]
    # With a ramp, the target moves as well. Each pass settles one more of its derivatives.
    gain = x.T @ inverse @ kept
    for _ in range(len(given) + 1):
        motion = gain[:nx, : len(given)] @ (advance - kept) - plant.B_d @ d
        first = [(given @ x, kept, np.eye(len(given))), (rest, motion, np.diag(plant.units.x**-2))]
        gain = _in_turn(first + later, np.append(plant.units.x, plant.units.u), plant.noise)
    return Target(gain, given, advance)


def _unchangeable(plant: Plant) -> Array:
    """Return rows W for which Wx is constant or a polynomial in time, whatever the inputs do.

    They are orthonormal in the plant's balanced units.
    """
    units = plant.units
    rates = rescaled(plant.A - np.eye(len(plant.A)), units.x, units.x)
    inputs = rescaled(plant.B, units.x, units.u)
    size = np.abs(np.hstack([rates, inputs])).max() or 1
    found = np.zeros((0, len(rates)))
    while True:
        moves = np.hstack([rates - rates @ found.T @ found, inputs])
        more = split(moves.T / size, plant.noise)[1]
        if len(more) <= len(found):
            return np.where(np.abs(found) > plant.noise, found, 0) / units.x
        found = more


def _in_turn(aims: list[_Aim], units: Array, noise: float) -> Array:
    """Meet each aim by weighted least squares, within the freedom that the earlier ones leave."""
    result, freedom = np.zeros((len(units), aims[0][1].shape[1])), np.eye(len(units))
    for rows, wanted, weight in aims:
        root = weight_root(weight)
        rows, wanted = product(root, rows) * units, root @ wanted
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        sizes[sizes == 0] = 1
        moved, left = split(rows / sizes @ freedom, noise)
        # A row that cannot be moved must not pull on the others by its rounding errors.
        movable = np.linalg.norm(rows @ freedom, axis=1, keepdims=True) > noise * sizes
        # The weights matter only if the rows cannot all be met.
        weights = movable / sizes if len(moved) == movable.sum() else movable
        directions, missed = freedom @ moved.T, wanted - rows @ result
        result += directions @ np.linalg.lstsq(weights * rows @ directions, weights * missed, 0)[0]
        freedom = freedom @ left.T
    result[np.abs(result) < NOISE * np.abs(result).max(axis=0, initial=0)] = 0
    return result * units[:, None]
