"""Finds the options with which the LQR's terminal set no longer keeps its promises."""

import warnings

import numpy as np

from mpqp.base.errors import InputError
from mpqp.base.names import listing
from mpqp.mpc.balancing import weight_root
from mpqp.mpc.bounds import bounded_signals
from mpqp.mpc.design import Design
from mpqp.mpc.loop import Loop
from mpqp.mpc.target import Target
from mpqp.problem import Problem
from mpqp.tolerances import IMPLIED

_VOID = "terminal_set='lqr' does not guarantee that the loop stays feasible"
# A steady state misses its aim if the miss is above this share of its own size. A smaller share
# would take the rounding in a badly conditioned plant's steady state for a miss.
_MISSED = 1e-6


def check_options(design: Design, promised: bool) -> None:
    """Warn if a plan, shifted by a step, may be no plan. A design for a bounded w is refused."""
    robust = bool(design.uncertainty[0].size)
    if robust and not promised:
        raise InputError("w_min and w_max need terminal_set='lqr' to keep the loop feasible")
    reasons = []
    if loosened := _loosened(design, soft=False):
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


def check_cost(design: Design, target: Target) -> None:
    """Warn if the LQR's cost leaves out something that the steps after the horizon cost."""
    reasons = []
    if loosened := _loosened(design, soft=True):
        reasons.append(f"the soft bounds on {listing(loosened)} are looser in later steps")
    if _misses_aim(design, target):
        aim = "every reference" if design.tracked else "the operating point under every disturbance"
        reasons.append(
            f"no steady state holds the outputs at {aim}: track only outputs that the inputs can "
            "set independently"
        )
    if reasons:
        promise = "terminal_cost='lqr' does not guarantee that the cost falls"
        warnings.warn(f"{promise}, as {' and '.join(reasons)}", stacklevel=3)


def _loosened(design: Design, soft: bool) -> list[str]:
    """Return the soft signals, or the hard ones, that have a looser bound in a later step."""
    found = []
    for group, names in bounded_signals(design.plant).items():
        lower, upper = design.bounds[group]
        looser = ((lower[1:] < lower[:-1]) | (upper[1:] > upper[:-1])).any(axis=0)
        for k in np.flatnonzero(looser).tolist():
            if ((group, k) in design.penalties) == soft:
                found.append(names[k])
    return found


def _misses_aim(design: Design, target: Target) -> bool:
    """Tell whether the outputs have a cost in the steady state of some reference or disturbance."""
    plant, tracked = design.plant, design.tracked
    outputs, e = tracked or list(range(len(plant.C))), np.eye(target.gain.shape[1])
    _, references, d = np.split(e, np.cumsum([len(target.given), len(tracked)]))
    wanted = np.eye(len(outputs), len(tracked)) @ references - plant.D_d[outputs] @ d
    readout, units = np.hstack([plant.C, plant.D])[outputs], np.append(plant.units.x, plant.units.u)
    steady = np.outer(units, np.abs(target.gain / units[:, None]).max(axis=0))
    root = weight_root(design.Q[np.ix_(outputs, outputs)])
    size = np.abs(root) @ (np.abs(readout) @ steady + np.abs(wanted))
    return bool((np.abs(root @ (readout @ target.gain - wanted)) > _MISSED * size).any())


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
    left = set()
    for k in np.flatnonzero(loop.state.any(axis=0)):
        for sign, limit in zip((-1, 1), box[k], strict=True):
            if np.isinf(limit):
                continue
            reach = linprog(-sign * after[k], **feasible)
            pushes = sign * loop.E[k] * [loop.w_min, loop.w_max]
            room = sign * (limit - loop.c[k]) - pushes.max(axis=0).sum()
            if not reach.success or -reach.fun > room + IMPLIED * max(abs(reach.fun), abs(limit)):
                left.add(k)
    if names := listing([problem.parameter_names[k] for k in sorted(left)]):
        cure = "widen them, or make them bounds"
        warnings.warn(f"{_VOID}, as {names} may leave the ranges: {cure}", stacklevel=3)
