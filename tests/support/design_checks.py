"""Judges the answers of a law for a `Statement`, with DAQP on the design's own formulation."""

from typing import NamedTuple

import daqp
import numpy as np
from scipy.optimize import linprog, lsq_linear, nnls


class Accuracy(NamedTuple):
    """What may pass, as shares of a range."""

    rows: float  # the violation of a row
    optimum: float  # the distance from the optimum
    edge: float  # by how much a θ without an answer may be feasible


DOUBLE, SINGLE = Accuracy(1e-6, 1e-6, 1e-6), Accuracy(1e-3, 1e-3, 1e-3)
# Beyond this many times the bounds, the digits of θ run out before the accuracy is reached.
FARTHEST = 100


def probes(statement, solution, evaluate, random, count):
    """Return θ from the ranges, from the regions, beside facets and where the answers end."""
    problem, (_, _, centers, starts, halfspaces) = statement.problem, solution.partition
    p, states = problem.n_parameters, len(statement.design.A)
    spans = np.ones((count, p))
    spans[:, :states] = min(statement.reach, FARTHEST) ** random.uniform(-0.3, 1, (count, 1))
    spread = statement.stated(random.uniform(-spans, spans))
    sizes = np.abs(np.linalg.solve(statement.basis, (centers - statement.center).T)).max(axis=0)
    inner, beside = [], []
    for region in random.choice(np.flatnonzero(sizes <= max(FARTHEST, sizes.min())), count):
        rows, center = halfspaces[starts[region] : starts[region + 1]], centers[region]
        ray = statement.basis @ random.normal(size=p)
        step = 1 / np.max(rows[:, :-1] @ ray / (rows[:, -1] - rows[:, :-1] @ center), initial=0.1)
        inner.append(center + random.random() * step * ray)
        beside.append(
            center + (step + random.choice([-1, 1]) * 10 ** random.uniform(-11, -3)) * ray
        )
    inside = np.array(inner)
    outside = inside + 3 * random.normal(size=(count, p)) @ statement.basis.T
    for _ in range(45):
        middle = (inside + outside) / 2
        answered = ~np.isnan(evaluate(middle)[:, :1])
        inside, outside = np.where(answered, middle, inside), np.where(answered, outside, middle)
    return np.vstack([spread, inner, beside, inside, outside])


def faults(statement, thetas, answers, accuracy):
    """Return (kind, size, θ) for each θ whose answer, or lack of one, is wrong."""
    H, F, f, G, S, g = statement.design.qp
    problem, answers, moves = statement.problem, np.array(answers), len(H) - statement.design.slacks
    own, v = (
        np.linalg.solve(statement.basis, (thetas - statement.center).T).T,
        statement.original(answers),
    )
    bounds, missing = g + own @ S.T, np.isnan(v[:, 0])
    half = np.abs(statement.basis).sum(axis=1) * (1 + np.abs(own).max(axis=1, keepdims=True))
    room = (np.minimum(thetas - problem.theta_min, problem.theta_max - thetas) / half).min(axis=1)
    # A soft row ranges as far as its slack does.
    ranges = 2 + np.abs(v[:, moves:]) @ np.abs(G[:, moves:]).T
    slacks, gradients = bounds - v @ G.T, v @ H + f + own @ F.T
    excess = np.maximum((-slacks / ranges).max(axis=1), -room / 2)
    beyond = np.abs(answers - statement.levels) > statement.units * (1 + 2e-15)
    weight = np.sqrt(H.diagonal().min() * H.diagonal().max())
    found = []
    for k, given in enumerate(thetas):
        if missing[k]:
            if (
                room[k] > 2 * accuracy.edge
                and (depth := margin(G, bounds[k], accuracy)) > accuracy.edge
            ):
                found.append(("hole", depth, given))
        elif excess[k] > accuracy.rows:
            found.append(("row", excess[k], given))
        elif beyond[k, :moves].any():
            found.append(("bound", np.abs(v[k, :moves]).max() - 1, given))
        else:
            step = minimise(H / weight, gradients[k] / weight, G, slacks[k])
            if (
                step is not None
                and (np.abs(step) <= accuracy.optimum * np.maximum(2, np.abs(v[k]))).all()
            ):
                continue
            error = distance(statement, own[k], v[k], ranges[k], accuracy)
            # A θ that is a hair outside the parameter set has no optimum of its own.
            if error > 100 * accuracy.optimum * (room[k] < 0):
                found.append(("optimum", error, given))
    return found


def margin(G, bounds, accuracy):
    """Return the share of their range by which all rows can be slack at once, or 0."""
    size = G.shape[1]
    if minimise(np.eye(size), np.zeros(size), G, bounds - accuracy.edge) is None:
        return 0
    tolerances = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    result = linprog(
        -np.eye(size + 1)[-1], np.c_[G, np.full(len(G), 2)], bounds,
        bounds=[(None, None)] * size + [(None, 1)], options=tolerances,
    )  # fmt: skip
    return result.x[-1] if result.success else 0


def distance(statement, theta, v, ranges, accuracy):
    """Return how far v is from meeting the optimality conditions, or 0 if within the accuracy.

    Where a law is steep, the digits of θ do not determine the optimum. So v may be the optimum of
    a problem whose θ and rows differ by the accuracy.
    """
    H, F, f, G, S, g = statement.design.qp
    slack, gradient, sizes = g + S @ theta - G @ v, H @ v + f + F @ theta, np.maximum(2, np.abs(v))
    tight = G[(slack < accuracy.rows * (ranges + np.abs(G) @ sizes)) & G.any(axis=1)]
    spans = np.where(np.arange(len(theta)) < len(statement.design.A), statement.reach, 1)
    shifts = F * (accuracy.rows * (1 + np.abs(theta)) + 1e-6 * np.minimum(spans, FARTHEST))
    forces = np.linalg.solve(H, np.column_stack([shifts, tight.T, gradient])) / sizes[:, None]
    lengths = np.linalg.norm(forces[:, :-1], axis=0) + 1e-300
    directions = forces[:, :-1] / lengths
    # With nearly dependent rows, this method may find multipliers where the next stops short.
    error = nnls(directions[:, len(theta) :], -forces[:, -1])[1] if len(tight) else np.inf
    if error > accuracy.optimum:
        lower = np.append(-lengths[: len(theta)], np.zeros(len(tight)))
        upper = np.append(lengths[: len(theta)], np.full(len(tight), np.inf))
        fit = lsq_linear(directions, -forces[:, -1], (lower, upper), "bvls", 1e-15, max_iter=999)
        error = min(error, np.abs(fit.fun).max())
    return error if error > accuracy.optimum else 0


def minimise(H, gradient, G, bounds):
    arrays = (np.array(a, order="C") for a in (H, gradient, G, bounds))
    x, _, flag, _ = daqp.solve(*arrays, primal_tol=1e-12, dual_tol=1e-14, zero_tol=1e-14)
    return x if flag > 0 else None
