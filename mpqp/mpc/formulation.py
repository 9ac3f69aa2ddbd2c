"""Condenses a design into a Problem.

Every signal is a matrix that maps w = (variables, θ, 1) to its value, so that the cost is w'Mw and
the rows are Gw ≤ g. Splitting w then gives the Problem.
"""

from collections.abc import Iterator

import numpy as np

from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.kernel.rows import product
from mpqp.mpc.balancing import weight_root
from mpqp.mpc.bounds import Interval, Row, bounded_signals, first_step
from mpqp.mpc.design import Design
from mpqp.mpc.feedback import growth, stabilising_gain
from mpqp.mpc.prediction import Prediction, predict, squares
from mpqp.mpc.target import Target
from mpqp.mpc.terminal import Terminal
from mpqp.problem import Problem
from mpqp.tolerances import FLAT, GROWTH, LOST, WELL_POSED


def formulate(design: Design, target: Target, terminal: Terminal, box: Interval) -> Problem:
    """Return the problem in the moves and slacks, prestabilised if it has to be."""
    plant, horizon, problem = design.plant, design.horizon, None
    grown = growth(plant, horizon)
    if grown <= np.log(GROWTH):
        problem = _condense(design, target, terminal, box, None)
        if (curvature := _least_curvature(design, problem)) > WELL_POSED:
            return problem
    if grown > np.log(GROWTH) / 3 and (gain := stabilising_gain(plant, horizon)) is not None:
        return _condense(design, target, terminal, box, gain)
    if problem is None:
        raise InputError(
            f"the system grows by a factor of {np.exp(grown / horizon):.3g} a step in a mode that "
            f"no input reaches, so rounding would swamp a horizon of {horizon}: use at most "
            f"{int(horizon * np.log(GROWTH) / grown)} steps"
        )
    if curvature <= FLAT and len(weight_root(design.R + design.R_rate)) == len(design.R):
        raise InputError(
            "the weights are so far apart that the smaller ones would be lost to rounding (some "
            f"combination of moves costs under {FLAT:g} of what each costs alone): raise R or "
            "R_rate, or lower the terminal cost"
        )
    return problem


def _least_curvature(design: Design, problem: Problem) -> float:
    """Return the least eigenvalue of the moves' Hessian, scaled to a unit diagonal."""
    moves = len(design.blocks) * len(design.R)
    H = problem.H[:moves, :moves]
    sizes = np.sqrt(np.where(H.diagonal() > 0, H.diagonal(), 1))
    values = np.linalg.eigvalsh(H / sizes / sizes[:, None])
    # Where the inputs have no cost of their own, H may be singular by design.
    if len(weight_root(design.R + design.R_rate)) < len(design.R):
        values = values[values > FLAT / 100]
    return float(values.min(initial=1))


def _condense(
    design: Design, target: Target, terminal: Terminal, box: Interval, gain: Array | None
) -> Problem:
    names, steps = bounded_signals(design.plant), range(0 if gain is None else design.horizon)
    others = {
        "slacks": [f"{names[group][k]}_slack" for group, k in design.penalties],
        "corrections": [f"{name}_correction[{step}]" for step in steps for name in names["u"]],
        "on": [
            f"{s.name}_on[{step}]" for s in design.switches for step in design.starts[: s.moves]
        ],
    }
    variables = [f"{name}[{step}]" for step in design.starts for name in names["u"]]
    variables += [name for kind in others.values() for name in kind]
    sizes = {kind: len(entries) for kind, entries in others.items()}
    prediction = predict(design, target, design.blocks, sizes, gain)
    M, linear = _cost(design, prediction, terminal.weight)
    rows, slacks = list(_bound_rows(design, prediction)), prediction.parts["slacks"]
    last = np.vstack([prediction.terminal, prediction.final])
    for k, row in enumerate(product(terminal.rows, last)):
        rows.append((f"terminal[{k}]", row, terminal.limits[k]))
    rows += [(f"{name} >= 0", -s, 0) for name, s in zip(others["slacks"], slacks, strict=True)]
    if gain is not None:
        rows += _recovery_rows(design, prediction)
    least_times, links = _switching(design, prediction)
    rows += least_times
    n, equations = len(variables), np.vstack([prediction.equations, *links])
    G = np.reshape([row for _, row, _ in rows], (len(rows), len(M)))
    return Problem(
        H=2 * M[:n, :n],
        f=linear[:n] + 2 * M[:n, -1],
        F=2 * M[:n, n:-1],
        theta_H=2 * M[n:-1, n:-1],
        theta_f=2 * M[n:-1, -1],
        constant=M[-1, -1],
        A=G[:, :n],
        b=[limit for _, _, limit in rows] - G[:, -1],
        B=-G[:, n:-1],
        A_eq=equations[:, :n],
        b_eq=-equations[:, -1],
        B_eq=-equations[:, n:-1],
        theta_min=box[0],
        theta_max=box[1],
        binary=range(n - len(others["on"]), n),
        variable_names=variables,
        parameter_names=[name for part in design.parameters.values() for name in part],
        row_names=[name for name, _, _ in rows],
    )


def _cost(design: Design, prediction: Prediction, P: Array) -> tuple[Array, Array]:
    """Return (M, m) of the cost w'Mw + m'w."""
    squared, linear = np.reshape(list(design.penalties.values()), (-1, 2)).T
    slacks = prediction.parts["slacks"]
    once = [(prediction.terminal[None], P), (slacks[None], np.diag(squared))]
    return squares(prediction.errors + once), linear @ slacks


def _switching(design: Design, prediction: Prediction) -> tuple[list[Row], list[Array]]:
    """Return the rows of the least times, and equations that tie moves to the binary variables."""
    rows: list[Row] = []
    parts, links = prediction.parts, []
    flags, holds, one = iter(parts["on"]), iter(parts["hold"]), parts["one"][0]
    for switch in design.switches:
        moves = prediction.signals["u"][design.starts, switch.entry] - switch.off * one
        levels = moves / (switch.on - switch.off)
        levels[: switch.moves] = [next(flags) for _ in range(switch.moves)]
        links.append((moves - (switch.on - switch.off) * levels)[: switch.moves])
        if switch.timed:
            rows += switch.rows(design.starts, levels, next(holds), one)
    return rows, links


def _bound_rows(design: Design, prediction: Prediction) -> Iterator[Row]:
    slack_of = dict(zip(design.penalties, prediction.parts["slacks"], strict=True))
    for group, names in bounded_signals(design.plant).items():
        lower, upper = design.bounds[group]
        places = design.starts if group in ("u", "du") else list(range(design.horizon))
        if group == "u":
            # A move that is held must meet the bounds of all its steps.
            lower, upper = np.maximum.reduceat(lower, places), np.minimum.reduceat(upper, places)
            for switch in design.switches:
                binary = slice(switch.moves), switch.entry
                lower[binary], upper[binary] = -np.inf, np.inf
        else:
            lower, upper = lower[places], upper[places]
        for k, name in enumerate(names):
            slack, first = slack_of.get((group, k), 0.0), first_step(design.plant, group, k)
            for place, low, high in zip(places, lower[:, k], upper[:, k], strict=True):
                step = first + place
                signal = prediction.signals[group][step, k]
                if np.isfinite(high):
                    yield f"{name}[{step}] <= {high:g}", signal - slack, high
                if np.isfinite(low):
                    yield f"{name}[{step}] >= {low:g}", -signal - slack, -low


def _recovery_rows(design: Design, prediction: Prediction) -> Iterator[Row]:
    """Rule out the states from which bounded inputs let the plant grow beyond the solver's digits.

    Without these rows the problem would have solutions there that no law could hold.
    """
    plant, N = design.plant, design.horizon
    reach = np.abs(np.subtract(design.bounds["u"], plant.operating_point["u"]))
    # Only inputs that are all bounded on both sides tell how large a correction is out of reach.
    if growth(plant, N) <= np.log(GROWTH) or not np.isfinite(reach).all() or not reach.any():
        return
    limits = LOST * (reach / plant.units.u).max() * plant.units.u
    corrections = np.split(prediction.parts["corrections"], N)
    # A growing mode is largest at the end, and one that oscillates shows within as many steps.
    for step in range(max(0, N - len(plant.A)), N):
        for name, row, limit in zip(plant.names["u"], corrections[step], limits, strict=True):
            yield f"{name}_correction[{step}] <= {limit:g}", row, limit
            yield f"{name}_correction[{step}] >= {-limit:g}", -row, limit
