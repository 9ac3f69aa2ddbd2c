"""Algorithm 1 with one Σ for all time steps, for which ξ*(λ, s) can be a stored law."""

import numpy as np

from explicit_aladin.baselines.consensus import diagonal
from explicit_aladin.baselines.splitting import Splitting
from explicit_aladin.baselines.xi_law import fixed_stiffness
from mpqp.base.checks import Array


class FixedAladin(Splitting):
    """Σ is diagonal, and (2μ + Σ)G² is the same for all buildings of a type."""

    first_relaxation = 2

    def first_scaling(self) -> Array:
        mu = self.district.mu
        return diagonal(1 / np.maximum(fixed_stiffness(self.slacks) - 2 * mu, 2 * mu))

    def next_scaling(self) -> Array:
        return self.first_W

    def limits(self, voltage: Array) -> tuple[Array, Array, Array]:
        """Within a block the load is constant, so only its tightest step needs a slack.

        That step's penalty is the whole block's.
        """
        lower, upper, weights = super().limits(voltage)
        blocks = self.district.types[0].blocks
        for first, length in zip(blocks.firsts, blocks.lengths, strict=True):
            own, steps = slice(first, first + length), np.arange(length)[:, None]
            lower[own][steps != lower[own].argmax(axis=0)] = -np.inf
            upper[own][steps != upper[own].argmin(axis=0)] = np.inf
            weights[own] = length
        return lower, upper, weights
