"""Lays the models of a stack out for the Riccati recursion: see kernel/riccati.h."""

import numpy as np

from explicit_aladin.base.alignment import aligned_zeros
from explicit_aladin.local.kernel.riccati import VECTOR_WIDTH
from explicit_aladin.model.stacks import Stack
from mpqp.base.checks import Array

# Buildings lie in lanes if they fill this share of them, per vector that a row of their matrices
# would take. With a smaller share, the idle lanes cost more than short rows do.
_FILLED = 0.12
# Beyond this many states and inputs, a batch's matrices leave the cache.
_MOST_IN_LANES = 32


class Stages:
    """The matrices have an axis for the batch, two for rows and columns, and one for the lane.

    Attributes:
        span: The scale of each output and then each input.
        curved: What each building's quadratic cost comes to in a step, across those spans.
        reached: For each building and output, the first step in which an input can move it.
        steps: The horizon, and a step with no inputs and no cost if stores have bounds at x_N.
        checked: Which outputs have bounds in each of those steps.
    """

    def __init__(self, stack: Stack, G: Array) -> None:
        self.numbers, self.horizon, self._kind_of = stack.numbers, stack.horizon, stack.kind_of
        self.nx, (self.ny, self.nu) = stack.A.shape[1], stack.D.shape[1:]
        n, count, blocks = self.nx + self.nu, len(stack.numbers), stack.kinds[0].blocks
        in_lanes = n <= _MOST_IN_LANES and count >= _FILLED * n
        self.lanes = VECTOR_WIDTH if in_lanes else 1
        self.held = np.append(np.diff(blocks.of_step, prepend=-1) == 0, [False, False])
        ends = np.isin(np.arange(self.ny), stack.kinds[0].ends)
        self.checked = np.vstack([blocks.checked[:, : self.ny], ends])
        self.steps = self.horizon + int(ends.any())

        dynamics, outputs = np.dstack([stack.A, stack.B]), np.dstack([stack.C, stack.D])
        M = np.hstack([dynamics, outputs])
        H = outputs.mT @ stack.Q @ outputs
        H[:, self.nx :, self.nx :] += stack.R
        self.M, self.H = self._laid_out(M), self._laid_out(2 * H)
        self.transposed = self._laid_out(dynamics.mT, outputs.mT)
        self.Q, self.R = self._laid_out(2 * stack.Q), self._laid_out(2 * stack.R)
        self.metered, e = np.flatnonzero(stack.metered[0]), stack.metered[..., None]
        self.meters = self._laid_out(np.dstack([stack.D - e * stack.F, e])[:, self.metered])
        is_zero = np.abs(M).max(axis=0).T == 0
        is_zero[self.nx :, self.nx + self.metered] = False
        self.filled = np.argsort(is_zero, axis=1, kind="stable")
        self.states, self.entries = (~is_zero[:, : self.nx]).sum(axis=1), (~is_zero).sum(axis=1)

        bands, widths = stack.spans()
        self.span = self._laid_out(bands[:, None], widths[:, None])
        self.span[self.span == 0] = 1
        curved = np.diagonal(H, axis1=1, axis2=2)[:, self.nx :] + np.einsum(
            "tya,tyz,tza->ta", *[stack.C @ stack.B, stack.Q, stack.C @ stack.B]
        )
        self.curved = (curved * widths**2).mean(axis=1)[stack.kind_of]
        moves = (np.abs(stack.impulse).max(axis=3) > 0) | (e.mT != 0)
        self.reached = np.where(moves.any(axis=1), moves.argmax(axis=1), self.horizon)[
            stack.kind_of
        ]
        self.G = self._in_lanes(G[stack.numbers][..., None])

    def padded(self, count: int) -> int:
        """Return the length of a row of so many numbers, which is whole vectors."""
        return count + -count % (VECTOR_WIDTH // self.lanes)

    def _laid_out(self, *parts: Array) -> Array:
        """Join each type's matrices side by side, with each padded, and give each building its."""
        padded = [
            np.pad(m, [(0, 0), (0, 0), (0, self.padded(m.shape[2]) - m.shape[2])]) for m in parts
        ]
        return self._in_lanes(np.dstack(padded)[self._kind_of])

    def _in_lanes(self, matrices: Array) -> Array:
        batches = -(-len(matrices) // self.lanes)
        laid_out = aligned_zeros((batches, *matrices.shape[1:], self.lanes))
        for lane in range(min(self.lanes, len(matrices))):
            own = matrices[lane :: self.lanes]
            laid_out[: len(own), ..., lane] = own
        return laid_out
