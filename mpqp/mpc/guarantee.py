"""Finds the options with which the LQR's terminal set no longer keeps the loop feasible."""

import warnings

import numpy as np

from mpqp.base.errors import InputError
from mpqp.base.names import listing
from mpqp.mpc.bounds import bounded_signals
from mpqp.mpc.design import Design
from mpqp.mpc.loop import Loop
from mpqp.problem import Problem
from mpqp.tolerances import IMPLIED

_VOID = "terminal_set='lqr' does not guarantee that the loop stays feasible"


def check_options(design: Design, promised: bool) -> None:
    """Warn if a plan, shifted by a step, may be no plan. A design for a bounded w is refused."""
    robust = bool(design.uncertainty[0].size)
    if robust and not promised:
        raise InputError("w_min and w_max need terminal_set='lqr' to keep the loop feasible")
    loosened = []
    for group, names in bounded_signals(design.plant).items():
        lower, upper = design.bounds[group]
        looser = ((lower[1:] < lower[:-1]) | (upper[1:] > upper[:-1])).T
        loosened += [
            name
            for k, name in enumerate(names)
            if looser[k].any() and (group, k) not in design.penalties
        ]
    reasons = []
    if loosened:
        reasons.append(
            f"the hard bounds on {listing(loosened)} are looser or absent in later steps, by "
            "bounded_steps or by their rows"
        )
    if max(design.blocks) > 1:
        reasons.append("blocking may rule out the rest of the last step's plan")
    if design.switches:
        reasons.append("binary inputs cannot follow the LQR")
    if reasons and robust:
        raise InputError(f"w_min and w_max cannot be guaranteed, as {' and '.join(reasons)}")
    if reasons and promised:
        warnings.warn(f"{_VOID}, as {' and '.join(reasons)}", stacklevel=3)


def check_ranges(problem: Problem, loop: Loop) -> None:
    """Warn if some feasible plan takes the next θ out of its box."""
    from scipy.optimize import linprog

    n, box = problem.n_variables, np.column_stack([problem.theta_min, problem.theta_max])
    feasible = {
        "A_ub": np.hstack([problem.A, -problem.B]), "b_ub": problem.b,
        "A_eq": np.hstack([problem.A_eq, -problem.B_eq]), "b_eq": problem.b_eq,
        "bounds": np.vstack([np.tile([-np.inf, np.inf], (n, 1)), box]),
    }  # fmt: skip
    after = np.hstack([loop.N, np.zeros((len(box), n - loop.N.shape[1])), loop.M])
    left = []
    for k in np.flatnonzero(loop.state.any(axis=0)):
        for sign, limit in zip((-1, 1), box[k], strict=True):
            if np.isfinite(limit):
                reach = linprog(-sign * after[k], **feasible)
                pushes = sign * loop.E[k] * [loop.w_min, loop.w_max]
                room = sign * (limit - loop.c[k]) - pushes.max(axis=0).sum()
                if (
                    not reach.success
                    or -reach.fun > room + IMPLIED * np.abs([reach.fun, limit]).max()
                ):
                    left.append(problem.parameter_names[k])
    if left:
        warnings.warn(
            f"{_VOID}, as {listing(list(dict.fromkeys(left)))} may leave the ranges: widen them, "
            "or make them bounds",
            stacklevel=3,
        )
