"""The set in which the LQR keeps all bounds for ever, and the room that disturbances need.

Both work on (z, e): the terminal state and what the target depends on. The set is that of Gilbert
and Tan (1991), and the bounds are tightened as by Chisci, Rossiter and Zappa (2001).
"""

from dataclasses import replace

import numpy as np

from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.mpc.balancing import rescaled
from mpqp.mpc.bounds import first_step, latest
from mpqp.mpc.design import Design
from mpqp.mpc.target import Target
from mpqp.tolerances import IMPLIED

_INVARIANT_STEPS = 300
# A steady state must keep this share of a signal's span from its bounds. With less the set has more
# rows, and with none it has no end of them. With more, fewer references have an answer.
_STEADY_MARGIN = 0.01


def invariant_set(design: Design, target: Target, K: Array, loop: Array) -> tuple[Array, Array]:
    """Return (G, g) of the largest set G(z, e) ≤ g that can follow the horizon's last step."""
    from scipy.linalg import block_diag
    from scipy.optimize import linprog

    plant, nz, ne = design.plant, len(loop), target.gain.shape[1]
    _check_rest(design, target)
    rows, limits, spans = _bound_rows(design, target, K)
    room = _room(design, rows[:, :nz], loop, design.horizon + _INVARIANT_STEPS)
    moving = rows[:, nz:].any(axis=1)  # the rows whose signal's steady value depends on e
    if (limits[~moving] <= 0).any():
        raise InputError(
            "terminal_set='lqr' needs the origin (the operating point) strictly inside all bounds"
        )

    # HiGHS drops small coefficients, so rows and variables get units in which bounds are one away.
    units, scales = np.append(plant.units.x, plant.units.u), np.where(moving, spans, limits)
    margins = _STEADY_MARGIN * scales
    scales = np.where(scales > 0, scales, np.abs(rows[:, :nz] * units).max(axis=1))
    rows, ends = rows / scales[:, None], (limits - room[design.horizon :]) / scales
    units /= np.abs(rows[:, :nz] * units).max(initial=0) or 1
    units = np.append(units, [1 / (np.abs(column).max(initial=0) or 1) for column in rows.T[nz:]])
    rows, loop = rows * units, rescaled(block_diag(loop, np.eye(ne)), units, units)

    # The first rows hold the steady state, where z = 0, inside the tightest bounds.
    G, g = rows[moving] * (np.arange(nz + ne) >= nz), (ends[-1] - margins / scales)[moving]
    if (ends[-1, ~moving] <= 0).any() or (
        len(g) and not linprog(np.zeros(nz + ne), G, g, bounds=(None, None)).success
    ):
        room_for_w = " that leaves room for w: narrow w_min and w_max, or change Q and R"
        raise InputError(
            "terminal_set='lqr' finds no steady state inside the bounds"
            + (room_for_w if design.uncertainty[0].size else "")
        )
    G, g = _add_steps(G, g, rows, ends, loop)
    return G / units, g


def _check_rest(design: Design, target: Target) -> None:
    """Refuse a state that no input can change, unless it stays as it is."""
    B_w = design.uncertainty[0]
    ramp = target.advance - np.eye(*target.advance.shape)
    drift = target.given[:, : len(B_w)] @ B_w
    if np.abs(np.hstack([ramp, drift])).max(initial=0) > design.plant.noise:
        raise InputError(
            "terminal_set='lqr' needs a steady state, but the state has a ramp or a drift that no "
            "input can stop"
        )


def _add_steps(G: Array, g: Array, rows: Array, ends: Array, loop: Array) -> tuple[Array, Array]:
    """Add rows·loopᵏ ≤ ends[k] to (G, g) for k = 0, 1, …, until no row cuts the set any more."""
    from scipy.optimize import linprog

    for step in range(_INVARIANT_STEPS):
        end, cutting = ends[step], np.zeros(len(rows), bool)
        for k, row in enumerate(rows):
            # The row itself, moved outward, keeps the LP bounded.
            wider = np.vstack([G, row / 2]), np.append(g, (end[k] + 1) / 2)
            reach = linprog(-row, *wider, bounds=(None, None))
            if not reach.success or -reach.fun > end[k] + IMPLIED:
                G, g, cutting[k] = np.vstack([G, row]), np.append(g, end[k]), True
        if not cutting.any():
            return G, g
        rows, ends = rows[cutting] @ loop, ends[:, cutting]
    raise InputError(
        f"terminal_set='lqr' is not settled after {_INVARIANT_STEPS} steps: bound every state, "
        "or choose weights that make the loop faster"
    )


def tightened(design: Design, target: Target, K: Array, loop: Array) -> Design:
    """Return the design whose bounds leave the LQR room to correct every earlier disturbance."""
    bounds, steps = {}, np.arange(design.horizon)[:, None]
    for group, signal in _signals(design, target, K).items():
        rows, entries = signal[:, : len(loop)], range(len(signal))
        places = steps + np.array([first_step(design.plant, group, k) for k in entries], int)
        below, above = (
            np.take_along_axis(_room(design, sign * rows, loop, design.horizon), places, 0)
            for sign in (-1, 1)
        )
        bounds[group] = design.bounds[group][0] + below, design.bounds[group][1] - above
    return replace(design, bounds=bounds)


def _signals(design: Design, target: Target, K: Array) -> dict[str, Array]:
    """Return each group of signals under the LQR, as a map from (z, e) to their deviations."""
    plant, (nz, ne) = design.plant, target.gain.shape
    z, e = np.split(np.eye(nz + ne), [nz])
    nx, d = len(plant.A), e[ne - plant.B_d.shape[1] :]
    x, u = np.split(np.vstack([z[:nx], K @ z]) + target.gain @ e, [nx])
    return {
        "u": u,
        "du": K @ z - z[nx:],
        "x": x[: len(plant.names["x"])],
        "y": plant.C @ x + plant.D @ u + plant.D_d @ d,
        "constraints": plant.G @ np.vstack([x, u, d[: len(plant.names["d"])]]),
    }


def _bound_rows(design: Design, target: Target, K: Array) -> tuple[Array, Array, Array]:
    """Return the last bounds as rows·(z, e) ≤ limits, and the span of each row's signal.

    The span of a signal with one bound is that bound's distance from the operating point.
    """
    rows, sides, widths = [], [], []
    for group, signal in _signals(design, target, K).items():
        lower, upper = latest(design.bounds[group])
        center = design.plant.operating_point.get(group, np.zeros(len(lower)))[: len(lower)]
        rows += [-signal, signal]
        sides += [center - lower, upper - center]
        widths += [upper - lower] * 2
    limits, spans = np.hstack(sides), np.hstack(widths)
    kept = np.isfinite(limits)
    return np.vstack(rows)[kept], limits[kept], np.where(spans < np.inf, spans, abs(limits))[kept]


def _room(design: Design, rows: Array, loop: Array, steps: int) -> Array:
    """Return the most that the disturbances of 0, 1, … `steps` steps add to each of rows·z."""
    B_w, lower, upper = design.uncertainty
    effect, room = np.pad(B_w, ((0, len(loop) - len(B_w)), (0, 0))), [np.zeros(len(rows))]
    for _ in range(steps):
        response, effect = rows @ effect, loop @ effect
        room.append(room[-1] + np.maximum(response * lower, response * upper).sum(axis=1))
    return np.array(room)
