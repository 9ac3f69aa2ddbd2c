"""Tells when H has so little curvature that the enumeration cannot be trusted.

The measure is taken from the problem rather than from the laws found, because the regions that
would show it are the first to be lost.
"""

import numpy as np

from mpqp.base.checks import Array
from mpqp.enumeration.curvature import whiten
from mpqp.enumeration.standard_form import StandardForm
from mpqp.tolerances import BIG_M_RATIO, STIFF, STIFF_AT_EDGE


def is_too_stiff(form: StandardForm, H: Array) -> bool:
    """Whether curvature is lost, or the optimum without inequalities lies too many units away."""
    n, flat = len(H), len(form.cost) - form.curved
    # Equations can only take flat directions away.
    if flat and len(form.cost) < n and flat > n - whiten(H, H.diagonal().copy(), np.eye(n))[0]:
        return True
    if not form.curved or not len(form.A):
        return False
    free = np.abs(form.recover[:, : form.curved].dot(form.cost[: form.curved])).T / form.unit
    largest = max(free.ravel().tolist())
    if (
        largest > STIFF
        or largest * max(map(abs, form.box.ravel().tolist()), default=0) < STIFF_AT_EDGE
    ):
        return bool(largest > STIFF)
    reach = np.abs(form.box).max(axis=0)
    # A range that is too small to be a big-M is meant to be used up to its edge.
    meant = reach * (form.frame.scale @ np.abs(form.frame.axes)) <= BIG_M_RATIO
    return bool((free[:-2][meant] * reach[meant, None] > STIFF_AT_EDGE).any())
