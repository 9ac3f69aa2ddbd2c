"""Linear feedback gains from the Riccati equation, in units that keep it well scaled."""

import numpy as np
from scipy.linalg import schur, solve_discrete_are

from mpqp.base.checks import Array
from mpqp.mpc.balancing import rescaled
from mpqp.mpc.plant import Plant
from mpqp.tolerances import MARGINAL

# A mode that grows less than this over the horizon costs no digit worth a feedback.
_HARMLESS_GROWTH = 3


def riccati(A: Array, B: Array, cost: Array, x: Array, u: Array) -> tuple[Array, Array] | None:
    """Return P and K of the LQR u = Kx for the stage cost (x, u)'cost(x, u), if it is stabilising.

    `x` and `u` are units in which A and B are well scaled.
    """
    n, both = len(A), np.append(x, u)
    A, B, cost = rescaled(A, x, x), rescaled(B, x, u), (cost + cost.T) / 2 * both * both[:, None]
    size = np.abs(cost).max() or 1
    on_x, cross, on_u = cost[:n, :n] / size, cost[:n, n:] / size, cost[n:, n:] / size
    try:
        P = solve_discrete_are(A, B, on_x, on_u, s=cross)
        K = -np.linalg.solve(on_u + B.T @ P @ B, B.T @ P @ A + cross.T)
    except ValueError:
        return None
    if not np.abs(np.linalg.eigvals(A + B @ K)).max() < 1 - MARGINAL:
        return None
    return size * P / x / x[:, None], rescaled(K, 1 / u, 1 / x)


def growth(plant: Plant, horizon: int) -> float:
    """Return the logarithm of the factor by which the fastest mode grows over the horizon."""
    radius = np.abs(np.linalg.eigvals(rescaled(plant.A, plant.units.x, plant.units.x))).max()
    return horizon * float(np.log(max(radius, 1)))


def stabilising_gain(plant: Plant, horizon: int) -> Array | None:
    """Return the K of least effort that reflects the growing poles into the unit circle."""
    x, u = plant.units.x, plant.units.u
    A, B, least = (
        rescaled(plant.A, x, x),
        rescaled(plant.B, x, u),
        _HARMLESS_GROWTH ** (1 / horizon),
    )
    _, basis, count = schur(A.T, sort=lambda real, imaginary: np.hypot(real, imaginary) > least)
    modes = basis[:, :count].T
    inputs = modes @ B
    size = np.abs(inputs).max(initial=0)
    if size <= plant.noise * np.abs(B).max():
        return None
    effort = np.diag(np.repeat([0.0, 1.0], [count, len(u)]))
    found = riccati(modes @ A @ modes.T, inputs / size, effort, np.ones(count), np.ones(len(u)))
    return None if found is None else rescaled(found[1] @ modes / size, 1 / u, 1 / x)
