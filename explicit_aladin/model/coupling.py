"""The limits that couple the buildings. It is all that the operator knows of a district."""

from dataclasses import dataclass

import numpy as np

from explicit_aladin.tolerances import COUPLING_VIOLATION
from mpqp.base.checks import Array


@dataclass(frozen=True, eq=False)
class Coupling:
    """v_min ≤ ṽ + Σ Gᵢθᵢ ≤ v_max in each of `horizon` steps, where θᵢ is building i's power.

    G has shape (buildings, limits). The bounds and the names in `limits` have one entry for each.
    """

    G: Array
    v_min: Array
    v_max: Array
    horizon: int
    limits: tuple[str, ...]

    def values(self, base: Array, power: Array) -> Array:
        """Return the limits' values, (N, limits), from ṽ and the powers, (buildings, N)."""
        return np.asarray(base + power.T @ self.G)

    def excess(self, values: Array) -> Array:
        """Return by how much values are above (+) or below (−) their limits, or else zero."""
        excess = values - np.clip(values, self.v_min, self.v_max)
        return np.where(np.abs(excess) > coupling_tolerance(self.G), excess, 0)


def limit_reach(G: Array) -> Array:
    """Return each limit's change per kW at the building that moves it most."""
    return np.asarray(np.abs(G).max(axis=0))


def coupling_tolerance(G: Array) -> Array:
    """Return for each coupling row the excess over its limits that does not count as a miss."""
    return COUPLING_VIOLATION * limit_reach(G)
