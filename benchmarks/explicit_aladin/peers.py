"""Warm-started central solvers, each in the variants that a careful user would try.

A peer's clock covers its update and solve. Building the QP's vectors is free for it.
"""

import time
from functools import partial

import daqp
import numpy as np
import osqp
from scipy import sparse

# A variant counts only if its inputs are this close to the optimum, in kW.
ACCURACY = 1e-3


def shift_order(qp):
    """For each bound and row of the central QP, its like one step later (or itself at the end)."""
    N = qp.district.horizon

    def later(widths):
        starts = np.cumsum([0, *widths]) * N
        steps = np.minimum(np.arange(N) + (np.arange(N) < N - 2), N - 1)
        blocks = zip(starts, widths, strict=False)
        return np.concatenate(
            [s + np.arange(N * w).reshape(N, w)[steps].ravel() for s, w in blocks]
        )

    inputs = later([b.nu for b in qp.district.buildings])
    outputs = (np.cumsum(qp.steerable) - 1)[later([b.ny for b in qp.district.buildings])]
    parts = [inputs, len(inputs) + outputs[qp.steerable]]
    return np.concatenate([*parts, sum(map(len, parts)) + later([len(qp.unit)])])


class Daqp:
    """Keeps its workspace, and either its factored active set or that set shifted by a step."""

    def __init__(self, qp, shift):
        self.qp, self.model, self.sense = qp, None, None
        self.order = shift_order(qp) if shift else None

    def solve(self, f, upper, lower):
        if self.model is None:
            self.model = daqp.Model()
            self.model.setup(self.qp.H, f, self.qp.rows, upper, lower)
        start = time.thread_time()
        self.model.update(f=f, bupper=upper, blower=lower, sense=self.sense)
        u, _, _, info = self.model.solve()
        seconds = time.thread_time() - start
        if self.order is not None:
            multipliers = info["lam"][self.order]
            self.sense = ((multipliers != 0) + 2 * (multipliers < 0)).astype(np.intc)
        return u, seconds


class Osqp:
    """Keeps its factorisation and starts from the last solution, shifted by a step."""

    def __init__(self, qp, **settings):
        self.qp, self.settings, self.model, self.order = qp, settings, None, shift_order(qp)

    def solve(self, f, upper, lower):
        if self.model is None:
            self.model = osqp.OSQP()
            rows = sparse.vstack([sparse.eye(len(f)), sparse.csr_matrix(self.qp.rows)], "csc")
            H = sparse.triu(self.qp.H, format="csc")
            self.model.setup(H, f, rows, lower, upper, verbose=False, eps_rel=0, **self.settings)
        start = time.thread_time()
        self.model.update(q=f, l=lower, u=upper)
        result = self.model.solve(raise_error=False)
        seconds = time.thread_time() - start
        self.model.warm_start(x=result.x[self.order[: len(f)]], y=result.y[self.order])
        return result.x, seconds


VARIANTS = {
    "DAQP": {"kept": partial(Daqp, shift=False), "shifted": partial(Daqp, shift=True)},
    "OSQP": {
        f"eps {eps:g}{', polished' * polish}": partial(
            Osqp, eps_abs=eps, polishing=polish, check_termination=10, max_iter=20_000
        )
        for eps, polish in [(1e-4, True), (1e-5, False), (1e-6, False), (1e-7, False)]
    },
}
