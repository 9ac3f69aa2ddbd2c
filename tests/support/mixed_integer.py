"""Random problems with binary variables, and their optimum by trying every assignment."""

from dataclasses import replace
from itertools import product

import daqp
import numpy as np

import mpqp


def mixed_problem(seed, n=2, binaries=4, p=2, *, rank=None, whole=False):
    """Return a problem with |x| ≤ 2. Whole numbers give ties, and assignments that barely fit."""
    random, size = np.random.default_rng(seed), n + binaries

    def draw(*shape):
        return random.integers(-2, 3, shape) if whole else random.normal(size=shape)

    root, box = draw(size + 1 if rank is None else rank, size), np.eye(n, size)
    return mpqp.Problem(
        H=root.T @ root, f=draw(size), F=draw(size, p),
        A=np.vstack([draw(3, size), box, -box]), b=np.append(abs(draw(3)), np.full(2 * n, 2)),
        B=np.vstack([draw(3, p), np.zeros((2 * n, p))]),
        theta_min=-1, theta_max=1, binary=range(n, size),
    )  # fmt: skip


def obstacle(big, reach):
    """Return the search for the nearest point to θ outside the unit square, with big-Ms."""
    return mpqp.Problem(
        H=np.diag([1, 1, 0, 0, 0, 0]), F=-np.eye(6, 2),
        A=np.hstack([np.vstack([np.eye(2), -np.eye(2)]), big * np.eye(4)]), b=np.full(4, big - 1),
        A_eq=[[0, 0, 1, 1, 1, 1]], b_eq=[1], theta_min=-reach, theta_max=reach, binary=range(2, 6),
    )  # fmt: skip


def in_units(problem, x, theta, zero):
    """Return the problem in the variables `x`·x and the parameters `theta`·(θ + `zero`)."""
    return replace(
        problem,
        H=problem.H / x / x[:, None], f=(problem.f - problem.F @ zero) / x,
        F=problem.F / x[:, None] / theta,
        A=problem.A / x, b=problem.b - problem.B @ zero, B=problem.B / theta,
        theta_min=theta * (problem.theta_min + zero), theta_max=theta * (problem.theta_max + zero),
    )  # fmt: skip


def least_cost(problem, theta):
    """Return DAQP's least cost over all assignments, or NaN."""
    binary, costs = list(problem.binary), []
    free = np.delete(np.arange(problem.n_variables), binary)
    rows = np.vstack([problem.A, problem.A_eq, -problem.A_eq])
    equal = problem.b_eq + problem.B_eq @ theta
    sides = np.concatenate([problem.b + problem.B @ theta, equal, -equal])
    H, A = problem.H[np.ix_(free, free)], rows[:, free]
    moved = A.any(axis=1)
    singular = np.linalg.matrix_rank(H) < len(free) if len(free) else False
    settings = {"primal_tol": 1e-10} | ({"eps_prox": 1e-3, "eta_prox": 1e-11} if singular else {})
    for assignment in product([0, 1], repeat=len(binary)):
        x, flag = np.zeros(problem.n_variables), 1
        x[binary] = assignment
        room = sides - rows @ x
        if len(free):
            gradient = (problem.H @ x + problem.f + problem.F @ theta)[free]
            x[free], _, flag, _ = daqp.solve(H, gradient, A[moved], room[moved], **settings)
        if flag > 0 and (room[~moved] >= -1e-10).all():
            costs.append(problem.cost(x, theta))
    return min(costs, default=np.nan)
