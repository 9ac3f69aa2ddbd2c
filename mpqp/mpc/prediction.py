"""Runs the model over the horizon.

Every signal is a matrix that maps w = (variables, θ, 1) to its value.
"""

from dataclasses import dataclass

import numpy as np

from mpqp.base.checks import Array
from mpqp.kernel.rows import product
from mpqp.mpc.design import Design
from mpqp.mpc.target import Target


@dataclass(frozen=True, eq=False)
class Prediction:
    """Signals as maps from w, with the axes (step, entry, w) or (entry, w)."""

    parts: dict[str, Array]  # of w: the kinds of variables, the parts of θ, and "one"
    signals: dict[str, Array]
    errors: list[tuple[Array, Array]]  # what each step's cost weighs, with the weight
    initial: Array  # the state and the previous input
    terminal: Array  # the same at step N, less the steady state
    final: Array  # the target's e, once all previews have run out
    equations: Array  # rows that must be zero


def predict(
    design: Design,
    target: Target,
    blocks: tuple[int, ...],
    others: dict[str, int],
    gain: Array | None = None,
) -> Prediction:
    """Return the signals for variables that are the moves of the `blocks`, and then the `others`.

    With a `gain` K, the model runs under the feedback Kx + v, which keeps the predictions from
    growing. The corrections v are variables too, and equations make the moves equal that feedback.
    """
    plant, N, point = design.plant, sum(blocks), design.plant.operating_point
    nx, nu = plant.B.shape
    sizes = {"moves": len(blocks) * nu} | others
    sizes |= {part: len(names) for part, names in design.parameters.items()} | {"one": 1}
    width = sum(sizes.values())
    pieces = np.split(np.eye(width), np.cumsum(list(sizes.values()))[:-1])
    parts = dict(zip(sizes, pieces, strict=True))
    one, state = parts["one"], np.vstack([parts["x"], parts["past_input"]])

    def over_horizon(values: Array, center: Array) -> Array:
        """Return the deviations for steps 0 to N and for good: the last step given is held."""
        steps = values.reshape(-1, len(center), width) if len(center) else values[None]
        places = np.append(np.minimum(np.arange(N + 1), len(steps) - 1), -1)
        deviations: Array = steps[places] - center[:, None] * one
        return deviations

    previous = np.zeros((nu, width))
    previous[design.remembered] = parts["previous_input"]
    for (k, age), row in zip(plant.past, parts["past_input"], strict=True):
        if age == 1 and k < nu:
            previous[k] = row
    u = np.repeat(parts["moves"].reshape(-1, nu, width), blocks, axis=0)
    du = np.diff(u, axis=0, prepend=previous[None] if design.has_rates else u[:1])
    # The input of step N reaches no signal that is used, and is there to give the shapes.
    inputs = over_horizon(u, point["u"])[:-1]
    references = over_horizon(parts["reference"], point["y"][design.tracked])
    d = over_horizon(parts["disturbance"], point["d"])
    d = np.concatenate([d, np.broadcast_to(parts["offset"], (N + 2, *parts["offset"].shape))], 1)

    # `product` clears what cancels, so a zero of the response is one in any basis of the state.
    dynamics, readout = np.hstack([plant.A, plant.B, plant.B_d]), np.hstack([plant.C, plant.D])
    readout = np.hstack([readout, plant.D_d])
    x, y, aims, equations = [state - point["x"][:, None] * one], [], [], np.zeros((N, 0, width))
    given, feedback, constrained = product(target.given, x[0]), [], []
    final = np.vstack([given, references[-1], d[-1]])
    for k in range(N + 1):
        now = np.vstack([x[k], inputs[k], d[k]])
        y.append(product(readout, now))
        constrained.append(product(plant.G, now[: plant.G.shape[1]]))
        outside = np.vstack([given, references[k], d[k]])
        aims.append(product(target.gain, outside))
        given, drive = product(target.advance, outside), inputs[k]
        if gain is not None and k < N:
            drive = product(gain, x[k]) + parts["corrections"][k * nu : (k + 1) * nu]
            feedback.append(drive)
        x.append(product(dynamics, np.vstack([x[k], drive, d[k]])))
    if feedback:
        equations = inputs[:N] - feedback

    steady = np.array(aims)
    y_s = np.zeros_like(y)
    if design.tracked:
        y_s = np.array([product(readout, pair) for pair in np.concatenate([steady, d[:-1]], 1)])
        y_s[:, design.tracked] = references[:-1]
    states, outputs = np.array(x[:-1]), np.array(y)
    deviations = {"x": states, "y": outputs, "constraints": np.array(constrained)}
    return Prediction(
        parts=parts,
        signals={"u": u, "du": du}
        | {group: signal + point[group][:, None] * one for group, signal in deviations.items()},
        errors=[
            ((outputs - y_s)[:N], design.Q),
            ((inputs - steady[:, nx:])[:N], design.R),
            (du, design.R_rate),
        ],
        initial=np.vstack([state, previous]),
        terminal=np.vstack([states[N], inputs[N]]) - steady[N],
        final=final,
        equations=equations.reshape(-1, width),
    )


def squares(terms: list[tuple[Array, Array]]) -> Array:
    """Return M for which w'Mw is the sum over the steps of each signal's weighted square."""
    M = np.sum([np.tensordot(e, weight @ e, axes=([0, 1], [0, 1])) for e, weight in terms], axis=0)
    symmetric: Array = (M + M.T) / 2
    return symmetric
