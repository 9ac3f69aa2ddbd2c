"""The paper's choice of Σ: the Hessian S(s*) of the step before, shifted along the horizon."""

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.baselines.consensus import diagonal
from explicit_aladin.baselines.splitting import Splitting
from explicit_aladin.tolerances import LEAST_SLOPE
from mpqp.base.checks import Array

# Restarts from S can cycle between active sets, so only this many are tried.
_HESSIAN_RESTARTS = 3


class PaperAladin(Splitting):
    """Algorithm 1, in which Σ stays as it is from round to round.

    That stalls when Σ is far from the new S. Only then, after STALLED_ROUNDS, does `restart` do
    anything that the paper does not.
    """

    first_relaxation = 2

    def first_scaling(self) -> Array:
        """Expect of each limit that it binds while no input is saturated."""
        everywhere = np.ones(self.slacks.size, bool)
        limit = np.arange(self.slacks.size) % self.slacks.width
        slopes = self.fleet.steepest * (limit[:, None] == limit) + self._floors()
        return np.array([self.slacks.slope(P, everywhere) for P in slopes])

    def next_scaling(self) -> Array:
        """Shift S(s*). The new last step has no past, so it gets its block of the first Σ."""
        W, width = self._inverse_hessians(), self.slacks.width
        first, rest = slice(width), slice(width, None)
        shifted = np.zeros_like(W)
        # Dropping the first step from S is a Schur complement of its inverse.
        through_first = W[:, rest, first] @ np.linalg.solve(W[:, first, first], W[:, first, rest])
        shifted[:, :-width, :-width] = W[:, rest, rest] - through_first
        shifted[:, -width:, -width:] = self.first_W[:, -width:, -width:]
        return np.asarray((shifted + shifted.mT) / 2)

    def restart(self, count: int) -> Array:
        """Take S at the point reached, and take back the slack that buildings do not use.

        The last resort is a diagonal Σ with averaging, which is ADMM.
        """
        if count > _HESSIAN_RESTARTS + 1:
            return super().restart(count)
        self.settle()
        self.s = np.where(self._active(), self.fleet.g, self.s)
        if count <= _HESSIAN_RESTARTS:
            return self._inverse_hessians()
        self.relaxation = 1
        return diagonal(self.first_W.diagonal(axis1=1, axis2=2))

    def _active(self) -> NDArray[np.bool_]:
        """Return where λ presses a slack onto g. A round's own ν may oscillate around that."""
        return self.lam + 2 * self.district.mu * self.fleet.g > 0

    def _inverse_hessians(self) -> Array:
        """Return each S⁻¹ at the point reached, from slopes that the buildings send."""
        self.send_slopes()
        fleet = self.fleet
        slopes = fleet.A @ fleet.slopes() @ fleet.A.mT + self._floors()
        pairs = zip(slopes, self._active(), strict=True)
        return np.array([self.slacks.slope(P, active) for P, active in pairs])

    def _floors(self) -> Array:
        """Return the slopes that keep Σ finite where S is not, as for a building with G = 0."""
        own = self.fleet.steepest.diagonal(axis1=1, axis2=2)
        typical = np.where(own.any(axis=0), own.mean(axis=0), self.slacks.reach**2)
        return diagonal(LEAST_SLOPE * np.maximum(own, typical))
