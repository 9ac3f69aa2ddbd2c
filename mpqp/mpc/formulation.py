"""Condenses a design into a Problem.

Every signal is a matrix that maps w = (variables, θ, 1) to its value, so that the cost is w'Mw and
the rows are Gw ≤ g. Splitting w then gives the Problem.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.kernel.rows import product
from mpqp.mpc.balancing import weight_root
from mpqp.mpc.bounds import Interval, bounded_signals, first_step
from mpqp.mpc.design import Design
from mpqp.mpc.feedback import growth, stabilising_gain
from mpqp.mpc.target import Target
from mpqp.mpc.terminal import Terminal
from mpqp.problem import Problem
from mpqp.tolerances import FLAT, GROWTH, LOST, WELL_POSED

Row = tuple[str, Array, float]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Signals as maps from w, with the axes (step, entry, w) or (entry, w)."""

    signals: dict[str, Array]
    slacks: Array
    corrections: Array
    input_errors: Array
    output_errors: Array
    terminal: Array
    equations: Array  # rows that must be zero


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
    prediction = _predict(design, target, gain)
    M, linear = _cost(design, prediction, terminal.weight)
    rows = list(_bound_rows(design, prediction))
    for k, row in enumerate(product(terminal.rows, prediction.terminal)):
        rows.append((f"terminal[{k}]", row, terminal.limits[k]))
    names = bounded_signals(design.plant)
    slack_names = [f"{names[group][k]}_slack" for group, k in design.penalties]
    rows += [
        (f"{name} >= 0", -s, 0) for name, s in zip(slack_names, prediction.slacks, strict=True)
    ]
    variables = [f"{name}[{step}]" for step in design.starts for name in names["u"]] + slack_names
    if gain is not None:
        steps = range(design.horizon)
        variables += [f"{name}_correction[{step}]" for step in steps for name in names["u"]]
        rows += _recovery_rows(design, prediction)
    n, equations = len(variables), prediction.equations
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
        variable_names=variables,
        parameter_names=[name for part in design.parameters.values() for name in part],
        row_names=[name for name, _, _ in rows],
    )


def _predict(design: Design, target: Target, gain: Array | None) -> Prediction:
    """Run the model over the horizon, in deviations from its operating point.

    With a `gain` K, the model runs under the feedback Kx + v, which keeps the predictions from
    growing. The corrections v are variables too, and equations make the moves equal that feedback.
    """
    plant, N, point = design.plant, design.horizon, design.plant.operating_point
    nx, nu = plant.B.shape
    sizes = [len(design.blocks) * nu, len(design.penalties), 0 if gain is None else N * nu]
    sizes += map(len, design.parameters.values())
    width = sum(sizes) + 1
    moves, slacks, corrections, state, offsets, reference, disturbance, previous, one = np.split(
        np.eye(width), np.cumsum(sizes)
    )

    def over_horizon(values: Array, center: Array) -> Array:
        """Return the deviations for steps 0 to N, where the last step given is held."""
        steps = values.reshape(-1, len(center), width) if len(center) else values[None]
        return steps[np.minimum(np.arange(N + 1), len(steps) - 1)] - center[:, None] * one

    u = np.repeat(moves.reshape(-1, nu, width), design.blocks, axis=0)
    du = np.diff(u, axis=0, prepend=previous[None] if len(previous) else u[:1])
    # The input of step N reaches no signal that is used, and is there to give the shapes.
    inputs = over_horizon(u, point["u"])
    references = over_horizon(reference, point["y"][design.tracked])
    d = over_horizon(disturbance, point["d"])
    d = np.concatenate([d, np.broadcast_to(offsets, (N + 1, *offsets.shape))], axis=1)

    # `product` clears what cancels, so a zero of the response is one in any basis of the state.
    dynamics, readout = np.hstack([plant.A, plant.B, plant.B_d]), np.hstack([plant.C, plant.D])
    readout = np.hstack([readout, plant.D_d])
    x, y, aims, equations = [state - point["x"][:, None] * one], [], [], np.zeros((N, 0, width))
    given, feedback = product(target.given, x[0]), []
    for k in range(N + 1):
        y.append(product(readout, np.vstack([x[k], inputs[k], d[k]])))
        outside = np.vstack([given, references[k], d[k]])
        aims.append(product(target.gain, outside))
        given, drive = product(target.advance, outside), inputs[k]
        if gain is not None and k < N:
            drive = product(gain, x[k]) + corrections[k * nu : (k + 1) * nu]
            feedback.append(drive)
        x.append(product(dynamics, np.vstack([x[k], drive, d[k]])))
    if feedback:
        equations = inputs[:N] - feedback

    steady = np.array(aims)
    y_s = np.zeros_like(y)
    if design.tracked:
        y_s = np.array([product(readout, pair) for pair in np.concatenate([steady, d], axis=1)])
        y_s[:, design.tracked] = references
    states, outputs = np.array(x[:-1]), np.array(y)
    return Prediction(
        signals={
            "u": u,
            "du": du,
            "x": states + point["x"][:, None] * one,
            "y": outputs + point["y"][:, None] * one,
        },
        slacks=slacks,
        corrections=corrections.reshape(-1, nu, width),
        input_errors=(inputs - steady[:, nx:])[:N],
        output_errors=(outputs - y_s)[:N],
        terminal=np.vstack([states[N], inputs[N]]) - steady[N],
        equations=equations.reshape(-1, width),
    )


def _cost(design: Design, prediction: Prediction, P: Array) -> tuple[Array, Array]:
    """Return (M, m) of the cost w'Mw + m'w."""
    squared, linear = np.reshape(list(design.penalties.values()), (-1, 2)).T
    terms = [
        (prediction.output_errors, design.Q),
        (prediction.input_errors, design.R),
        (prediction.signals["du"], design.R_rate),
        (prediction.terminal[None], P),
        (prediction.slacks[None], np.diag(squared)),
    ]
    M = np.sum([np.tensordot(e, weight @ e, axes=([0, 1], [0, 1])) for e, weight in terms], axis=0)
    return (M + M.T) / 2, linear @ prediction.slacks


def _bound_rows(design: Design, prediction: Prediction) -> Iterator[Row]:
    slack_of = dict(zip(design.penalties, prediction.slacks, strict=True))
    for group, names in bounded_signals(design.plant).items():
        lower, upper = design.bounds[group]
        places = design.starts if group in ("u", "du") else list(range(design.horizon))
        if group == "u":
            # A move that is held must meet the bounds of all its steps.
            lower, upper = np.maximum.reduceat(lower, places), np.minimum.reduceat(upper, places)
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
    # A growing mode is largest at the end, and one that oscillates shows within as many steps.
    for step in range(max(0, N - len(plant.A)), N):
        for name, row, limit in zip(
            plant.names["u"], prediction.corrections[step], limits, strict=True
        ):
            yield f"{name}_correction[{step}] <= {limit:g}", row, limit
            yield f"{name}_correction[{step}] >= {-limit:g}", -row, limit
