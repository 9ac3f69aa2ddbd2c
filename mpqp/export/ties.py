"""Tells when exported code with binary variables may take another region than the law does."""

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.export.code import Indices
from mpqp.export.query import Request
from mpqp.location import accuracy
from mpqp.location.costs import ties
from mpqp.tolerances import NOISE

# θ counts as on a tie or on a region's edge within this share of the accuracy, in units of θ.
_NEAR = 0.1


def as_good(request: Request, thetas: Array, found: Indices) -> NDArray[np.bool_]:
    """Mark where the region `found` gives an optimum too, after a tiny move of θ at most.

    It must hold θ and be the cheapest. The steeper its law, the tinier that move must be.
    """
    solution, forms, precision = request.solution, request.cost_forms, request.precision
    best, regions = solution.indices(thetas), found.clip(0)
    z = np.column_stack([(thetas - request.origin) / request.scale, np.ones(len(thetas))])
    near = _NEAR * precision.accuracy * np.abs(z).max(axis=1)
    digits = precision.rounding(len(request.scale)) * np.abs(z).sum(axis=1) + request.least_rounding
    outside = -accuracy.depths(solution.partition, solution.frame, regions, thetas)
    slopes = np.abs(solution.partition.laws[regions, :, :-1]) @ request.scale
    gains = (slopes / request.limits.ranges).max(axis=1, initial=1)
    halves = np.vecdot(forms[regions] - forms[best], z[:, None])  # of the cost difference's slopes
    # A law that is zero has only rounding errors for a cost.
    noise = NOISE * request.limits.ranges @ np.abs(solution.problem.F) @ request.scale
    tied = np.vecdot(ties(forms)[[best, regions]].sum(axis=0) + noise, z * z)
    allowed = 2 * near * np.linalg.norm(halves[:, :-1], axis=1) + tied
    holds = (found >= 0) & (outside <= np.maximum(digits, near / gains))
    return np.asarray(holds & (np.vecdot(halves, z) <= allowed))
