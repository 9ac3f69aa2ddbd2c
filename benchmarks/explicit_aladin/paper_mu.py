"""How far μ moves the inputs, to digits that no method's stopping test resolves."""

import numpy as np
from paper_rounds import vectors
from peers import Daqp

from explicit_aladin.model.slacks import Slacks

from central_qp import CentralQP  # isort: skip

MUS = 10.0 ** np.arange(-3, 5)
MOST_PASSES = 50


def distances(district, step):
    """Return ‖u*(μ) − u*(0)‖∞ in kW for each of MUS.

    Once the slacks are eliminated, μ adds to each building's price a term that is proportional to μ
    and depends on the plans. That fixed point is found by iteration, with DAQP on the central QP.
    """
    qp, slacks = CentralQP(district), Slacks.of(district)
    solver, (f, *bounds) = Daqp(qp, shift=False), vectors(qp, step.states, step.data)
    maps = [
        slacks.matrix(i) @ building_type.power for i, building_type in enumerate(district.types)
    ]
    share, plain = slacks.share(step.data["voltage"]), solver.solve(f, *bounds)[0]

    def regularised(mu):
        u = plain
        for _ in range(MOST_PASSES):
            g = np.array([A @ own for A, own in zip(maps, np.split(u, qp.splits), strict=True)])
            prices = slacks.owed_to_mu(g + share) * mu / district.mu
            extra = np.concatenate([price @ A for price, A in zip(prices, maps, strict=True)])
            u, before = solver.solve(f + extra, *bounds)[0], u
            if np.abs(u - before).max() <= 1e-4 * np.abs(u - plain).max():
                return u
        raise RuntimeError(f"no fixed point for μ = {mu:g}")

    return np.array([np.abs(regularised(mu) - plain).max() for mu in MUS])
