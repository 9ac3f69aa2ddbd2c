"""What lies beyond the horizon: the terminal cost and set.

The terminal state is z = (x_N − x_s, u_(N−1) − u_s), as rates make the last input a state too.
The set also depends on the target's e, since the room around a steady state does.
"""

from typing import Any, NamedTuple

import numpy as np

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.mpc.balancing import split
from mpqp.mpc.design import Design, weight
from mpqp.mpc.feedback import riccati
from mpqp.mpc.invariance import invariant_set
from mpqp.mpc.target import Target


class Terminal(NamedTuple):
    """The cost z'·weight·z, and the set rows·(z, e) ≤ limits."""

    weight: Array
    rows: Array
    limits: Array


def stated_weight(design: Design, given: Any) -> Array:
    """Return the caller's own weight on the last state, which is zero beside the word "lqr"."""
    stated = 0 if given is None or isinstance(given, str) else given
    plant = design.plant
    return np.pad(weight("terminal_cost", stated, len(plant.names["x"])), (0, len(plant.past)))


def terminal(design: Design, target: Target, cost: Any, region: Any) -> Terminal:
    """Return what the arguments terminal_cost and terminal_set ask for."""
    if isinstance(cost, str):
        P = lqr(design, target, "terminal_cost", cost)[0]
    else:
        P = np.pad(stated_weight(design, cost), (0, len(design.R)))
    return Terminal(P, *_rows(design, target, region))


def _rows(design: Design, target: Target, given: Any) -> tuple[Array, Array]:
    nx, width = len(design.plant.names["x"]), sum(target.gain.shape)
    if given is None:
        return np.zeros((0, width)), np.zeros(0)
    if isinstance(given, str):
        return invariant_set(design, target, *lqr(design, target, "terminal_set", given)[1:])
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError("terminal_set must be 'lqr' or a pair (G, g) that stands for Gx ≤ g")
    G = checks.array("terminal_set[0]", given[0], (None, nx))
    return np.pad(G, ((0, 0), (0, width - nx))), checks.filled("terminal_set[1]", given[1], len(G))


def lqr(design: Design, target: Target, argument: str, word: str) -> tuple[Array, Array, Array]:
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
    return P, K, (A + B @ K) @ (back @ onto)
