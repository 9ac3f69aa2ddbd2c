"""Turns a slope into the Hessian that is its inverse, where the slope may be singular."""

import numpy as np

from explicit_aladin.tolerances import NO_SLOPE
from mpqp.base.checks import Array


def inverse_slope(slope: Array, scale: Array) -> Array:
    """Return the inverse, with ±inf in the entries that a direction without slope touches.

    `scale` is the root of the diagonal that the slope has when no constraint is active.
    """
    scale = np.where(scale > 0, scale, 1)
    slopes, directions = np.linalg.eigh(slope / np.outer(scale, scale))
    moves = slopes > NO_SLOPE
    finite = directions[:, moves] / slopes[moves] @ directions[:, moves].T
    stuck = directions[:, ~moves] @ directions[:, ~moves].T
    inverse = np.where(np.abs(stuck) > np.sqrt(NO_SLOPE), np.copysign(np.inf, stuck), finite)
    return np.asarray(inverse / np.outer(scale, scale))
