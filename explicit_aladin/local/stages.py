"""Lays the models of stacks out for the Riccati recursion: see kernel/riccati.h."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.base.alignment import aligned_zeros
from explicit_aladin.local.kernel.riccati import VECTOR_WIDTH
from explicit_aladin.model.stacks import Stack
from mpqp.base.checks import Array

# Buildings lie in lanes if they fill this share of them, per vector that a row of their matrices
# would take. With a smaller share, the idle lanes cost more than short rows do.
_FILLED = 0.12
# Beyond this many states and inputs, a batch's matrices leave the cache.
_MOST_IN_LANES = 32
# A batch's time grows with this power of its states, inputs and outputs.
_GROWTH = 1.5


def packed(stacks: Sequence[Stack]) -> list[list[Stack]]:
    """Choose which stacks share a kernel, in which the smaller models are padded with zeros.

    That pays where it fills idle lanes. Of the stacks in order of size, the best cuts are found.
    """
    ordered = sorted(stacks, key=lambda stack: sum(stack.sizes))
    best: list[tuple[float, list[list[Stack]]]] = [(0, [])]
    for end in range(1, len(ordered) + 1):
        cuts = [(*best[first], ordered[first:end]) for first in range(end)]
        work, before, last = min(cuts, key=lambda cut: cut[0] + _work(cut[2]))
        best.append((work + _work(last), [*before, last]))
    return best[-1][1]


def joined(arrays: Sequence[NDArray[np.generic]], shape: Sequence[int]) -> Array:
    """Join arrays along their first axis, and pad the others with zeros to this `shape`."""
    whole, first = np.zeros((sum(map(len, arrays)), *shape)), 0
    for own in arrays:
        whole[first : first + len(own), *map(slice, own.shape[1:])] = own
        first += len(own)
    return whole


def _extent(stacks: Sequence[Stack]) -> tuple[int, int, int, int]:
    """Return the number of buildings, and the most states, inputs and outputs."""
    nx, nu, ny = map(max, zip(*(stack.sizes for stack in stacks), strict=True))
    return sum(len(stack.numbers) for stack in stacks), nx, nu, ny


def _lanes(count: int, n: int) -> int:
    return VECTOR_WIDTH if n <= _MOST_IN_LANES and count >= _FILLED * n else 1


def _work(stacks: Sequence[Stack]) -> float:
    count, nx, nu, ny = _extent(stacks)
    in_lanes = _lanes(count, nx + nu) > 1
    batches = -(-count // VECTOR_WIDTH) if in_lanes else count / (_FILLED * (nx + nu))
    return float(batches * (nx + nu + ny) ** _GROWTH)


class Stages:
    """The matrices have an axis for the batch, two for rows and columns, and one for the lane.

    Attributes:
        span: The scale of each output and then each input.
        curved: What each building's quadratic cost comes to in a step, across those spans.
        reached: For each building and output, the first step in which an input can move it.
        steps: The horizon, and a step with no inputs and no cost if stores have bounds at x_N.
        checked: For each building, which outputs have bounds in each step and at x_N.
    """

    def __init__(self, stacks: Sequence[Stack], G: Array) -> None:
        self.numbers = [i for stack in stacks for i in stack.numbers]
        firsts = np.cumsum([0, *(len(stack.kinds) for stack in stacks)])
        self._kind_of = np.concatenate([own.kind_of + firsts[k] for k, own in enumerate(stacks)])
        count, nx, nu, ny = _extent(stacks)
        self.nx, self.nu, self.ny, self.lanes = nx, nu, ny, _lanes(count, nx + nu)
        self.horizon = N = stacks[0].horizon
        of_step = stacks[0].kinds[0].blocks.of_step
        self.held = np.append(np.diff(of_step, prepend=-1) == 0, [False, False])
        checked = joined([_checked(stack)[None] for stack in stacks], (N + 1, ny)).astype(bool)
        self.checked = np.repeat(checked, [len(stack.numbers) for stack in stacks], axis=0)
        self.steps = N + int(checked[:, N].any())

        shapes = (nx, nx), (nx, nu), (ny, nx), (ny, nu), (ny, ny), (nu, nu), (1, nu), (ny,)
        A, B, C, D, Q, R, F, e = (
            joined([getattr(stack, name) for stack in stacks], shape)
            for name, shape in zip((*"ABCDQRF", "metered"), shapes, strict=True)
        )
        dynamics, outputs = np.dstack([A, B]), np.dstack([C, D])
        M = np.hstack([dynamics, outputs])
        H = outputs.mT @ Q @ outputs
        H[:, nx:, nx:] += R
        self.M, self.H = self._laid_out(M), self._laid_out(2 * H)
        self.transposed = self._laid_out(dynamics.mT, outputs.mT)
        self.Q, self.R = self._laid_out(2 * Q), self._laid_out(2 * R)
        self.metered, e = np.flatnonzero(e.any(axis=0)), e[..., None]
        self.meters = self._laid_out(np.dstack([D - e * F, e])[:, self.metered])
        is_zero = np.abs(M).max(axis=0).T == 0
        is_zero[nx:, nx + self.metered] = False
        self.filled = np.argsort(is_zero, axis=1, kind="stable")
        self.states, self.entries = (~is_zero[:, :nx]).sum(axis=1), (~is_zero).sum(axis=1)

        spans = zip(*(stack.spans() for stack in stacks), strict=True)
        bands, widths = map(joined, spans, ([ny], [nu]))
        self.span = self._laid_out(bands[:, None], widths[:, None])
        self.span[self.span == 0] = 1
        curved = np.diagonal(H, axis1=1, axis2=2)[:, nx:]
        curved = curved + np.einsum("tya,tyz,tza->ta", C @ B, Q, C @ B)
        self.curved = (curved * widths**2).mean(axis=1)[self._kind_of]
        moves = joined([abs(own.impulse).max(axis=3) for own in stacks], (N, ny)) + abs(e.mT) > 0
        self.reached = np.where(moves.any(axis=1), moves.argmax(axis=1), N)[self._kind_of]
        self.G = self._in_lanes(G[self.numbers][..., None])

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


def _checked(stack: Stack) -> NDArray[np.bool_]:
    kind, ny = stack.kinds[0], stack.sizes[2]
    return np.vstack([kind.blocks.checked[:, :ny], np.isin(np.arange(ny), kind.ends)])
