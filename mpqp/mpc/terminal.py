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


class Regulator(NamedTuple):
    """The unconstrained optimum: its cost z'Pz, its gain in u = Kz and its closed loop."""

    P: Array
    K: Array
    loop: Array


class Terminal(NamedTuple):
    """The cost z'·weight·z, the set rows·(z, e) ≤ limits, and the LQR if either rests on it."""

    weight: Array
    rows: Array
    limits: Array
    regulator: Regulator | None


def stated_weight(design: Design, given: Any) -> Array:
    """Return the caller's own weight on the last state, which is zero beside the word "lqr"."""
    stated = 0 if given is None or isinstance(given, str) else given
    plant = design.plant
    return np.pad(weight("terminal_cost", stated, len(plant.names["x"])), (0, len(plant.past)))


def terminal(design: Design, target: Target, cost: Any, region: Any) -> Terminal:
    """Return what the arguments terminal_cost and terminal_set ask for."""
    regulator = None
    for argument, given in {"terminal_cost": cost, "terminal_set": region}.items():
        if isinstance(given, str):
            if given != "lqr":
                raise InputError(f"{argument} must be 'lqr' or numbers, not {given!r}")
            regulator = regulator or lqr(design, target, argument)
    if regulator and isinstance(cost, str):
        P = regulator.P
    else:
        P = np.pad(stated_weight(design, cost), (0, len(design.R)))
    if regulator and isinstance(region, str):
        return Terminal(P, *invariant_set(design, target, regulator.K, regulator.loop), regulator)
    return Terminal(P, *_stated_set(design, target, region), regulator)


def _stated_set(design: Design, target: Target, given: Any) -> tuple[Array, Array]:
    nx, width = len(design.plant.names["x"]), sum(target.gain.shape)
    if given is None:
        return np.zeros((0, width)), np.zeros(0)
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError("terminal_set must be 'lqr' or a pair (G, g) that stands for Gx ≤ g")
    G = checks.array("terminal_set[0]", given[0], (None, nx))
    return np.pad(G, ((0, 0), (0, width - nx))), checks.filled("terminal_set[1]", given[1], len(G))


def lqr(design: Design, target: Target, argument: str) -> Regulator:
    """Return the LQR. `argument` is the one to blame if there is none."""
    from scipy.linalg import block_diag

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
    return Regulator(P, K, (A + B @ K) @ (back @ onto))
