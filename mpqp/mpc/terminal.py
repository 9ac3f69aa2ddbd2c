"""What lies beyond the horizon: the terminal cost and set.

The terminal state is z = (x_N − x_s, u_(N−1) − u_s), as rates make the last input a state too.
"""

from typing import Any, NamedTuple

import numpy as np

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.mpc.balancing import rescaled, split
from mpqp.mpc.bounds import latest
from mpqp.mpc.design import Design, weight
from mpqp.mpc.feedback import riccati
from mpqp.mpc.target import Target
from mpqp.tolerances import IMPLIED

_INVARIANT_STEPS = 300


class Terminal(NamedTuple):
    """The cost z'·weight·z, and the set rows·z ≤ limits."""

    weight: Array
    rows: Array
    limits: Array


def stated_weight(design: Design, given: Any) -> Array:
    """Return the caller's own weight on the last state, which is zero beside the word "lqr"."""
    stated = 0 if given is None or isinstance(given, str) else given
    return weight("terminal_cost", stated, len(design.plant.A))


def terminal(design: Design, target: Target, cost: Any, region: Any) -> Terminal:
    """Return what the arguments terminal_cost and terminal_set ask for."""
    if isinstance(cost, str):
        P = _lqr(design, target, "terminal_cost", cost)[0]
    else:
        P = np.pad(stated_weight(design, cost), (0, len(design.R)))
    return Terminal(P, *_rows(design, target, region))


def _rows(design: Design, target: Target, given: Any) -> tuple[Array, Array]:
    nx, nu = design.plant.B.shape
    if given is None:
        return np.zeros((0, nx + nu)), np.zeros(0)
    if isinstance(given, str):
        return _invariant_set(design, *_lqr(design, target, "terminal_set", given)[1:])
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError("terminal_set must be 'lqr' or a pair (G, g) that stands for Gx ≤ g")
    G = checks.array("terminal_set[0]", given[0], (None, nx))
    return np.pad(G, ((0, 0), (0, nu))), checks.filled("terminal_set[1]", given[1], len(G))


def _lqr(design: Design, target: Target, argument: str, word: str) -> tuple[Array, Array, Array]:
    """Return the cost P, the gain K in u = Kz and the closed loop of the unconstrained optimum."""
    from scipy.linalg import block_diag

    if word != "lqr":
        raise InputError(f"{argument} must be 'lqr' or numbers, not {word!r}")
    plant, Q, rate = design.plant, design.Q, design.R_rate
    A = block_diag(plant.A, np.zeros_like(rate))
    B = np.vstack([plant.B, np.eye(len(rate))])
    on_z = block_diag(plant.C.T @ Q @ plant.C, rate)
    on_u = design.R + rate + plant.D.T @ Q @ plant.D
    cross = np.vstack([plant.C.T @ Q @ plant.D, -rate])
    # The target takes over what no input can change, so z has no part in those directions.
    units = np.append(plant.units.x, plant.units.u)
    basis = np.eye(len(A))
    if len(target.given):
        basis = split(np.pad(target.given, ((0, 0), (0, len(rate)))) * units, 0.5)[1]
    onto, back = basis / units, units[:, None] * basis.T
    cost = np.block([[back.T @ on_z @ back, back.T @ cross], [cross.T @ back, on_u]])
    found = riccati(onto @ A @ back, onto @ B, cost, np.ones(len(basis)), plant.units.u)
    if found is None:
        raise InputError(
            f"{argument}='lqr' has no stabilising solution: the inputs must reach, and Q must "
            "weigh, every mode that is not stable, and every input needs a cost"
        )
    P, K = onto.T @ found[0] @ onto, found[1] @ onto
    return P, K, A + B @ K


def _invariant_set(design: Design, K: Array, loop: Array) -> tuple[Array, Array]:
    """Return the states from which the LQR keeps all bounds for ever (Gilbert and Tan, 1991)."""
    from scipy.optimize import linprog

    plant = design.plant
    if design.tracked or plant.B_d.size:
        raise InputError(
            "terminal_set='lqr' is for regulation to the origin: with tracking, disturbances or "
            "offset_free, give a pair (G, g) or no set"
        )
    x, last = np.split(np.eye(len(loop)), [len(plant.A)])
    signals = {"u": K, "du": K - last, "x": x, "y": plant.C @ x + plant.D @ K}
    rows = np.vstack([sign * signals[group] for group in signals for sign in (-1, 1)])
    sides = []
    for group in signals:
        (lower, upper), center = latest(design.bounds[group]), plant.operating_point.get(group, 0)
        sides += [center - lower, upper - center]
    limits = np.hstack(sides)
    if (limits <= 0).any():
        raise InputError(
            "terminal_set='lqr' needs the origin (the operating point) strictly inside all bounds"
        )
    rows = (rows / limits[:, None])[np.isfinite(limits)]
    # HiGHS drops small coefficients, so z gets units in which the bounds are about one away.
    units = np.append(plant.units.x, plant.units.u)
    units /= np.abs(rows * units).max(initial=0) or 1
    rows, loop = rows * units, rescaled(loop, units, units)
    G = np.zeros((0, len(loop)))
    for _ in range(_INVARIANT_STEPS):
        cutting = []
        for row in rows:
            # The row itself, moved outward, keeps the LP bounded.
            reach = linprog(-row, np.vstack([G, row / 2]), np.ones(len(G) + 1), bounds=(None, None))
            if not reach.success or -reach.fun > 1 + IMPLIED:
                G = np.vstack([G, row])
                cutting.append(row)
        if not cutting:
            return G / units, np.ones(len(G))
        rows = np.array(cutting) @ loop
    raise InputError(
        f"terminal_set='lqr' is not settled after {_INVARIANT_STEPS} steps: bound every state, "
        "or choose weights that make the loop faster"
    )
