"""Move blocking: which steps share their inputs, and at which outputs the comfort band holds."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.building import Building
from mpqp.base.checks import Array
from mpqp.mpc.design import block_lengths


def checked_blocking(horizon: int, blocking: Iterable[int] | None) -> tuple[int, ...] | None:
    """Return lengths that fill the horizon, or None if every step has inputs of its own."""
    lengths = None if blocking is None else block_lengths(horizon, blocking)
    return None if lengths is None or len(lengths) == horizon else lengths


@dataclass(frozen=True, eq=False)
class Blocks:
    """A building's horizon, cut into blocks of steps. A move is one input in one block.

    Arrays of shape (N, ny + nu) are laid out as a plan is: each step's outputs, then its inputs.
    """

    lengths: tuple[int, ...]
    building: Building

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def of_step(self) -> NDArray[np.intp]:
        """The block that each step is in."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def firsts(self) -> NDArray[np.intp]:
        """The step at which each block starts."""
        return np.cumsum([0, *self.lengths[:-1]])

    @cached_property
    def _moves(self) -> NDArray[np.intp]:
        """The move of each of the stacked inputs."""
        return np.arange(len(self) * self.building.nu).reshape(len(self), -1)[self.of_step].ravel()

    def held(self, moves: Array) -> Array:
        """Turn a first axis that runs over the moves into one over the stacked inputs."""
        return moves[self._moves]

    def summed(self, matrix: Array) -> Array:
        """Turn a map from the stacked inputs into a map from the moves."""
        by_step = matrix.reshape(len(matrix), len(self.of_step), -1)
        return np.add.reduceat(by_step, self.firsts, axis=1).reshape(len(matrix), -1)

    def tightest(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Give bounds of shape (..., N, signals) the tightest value of each block throughout."""
        least = np.maximum.reduceat(lower, self.firsts, axis=-2).take(self.of_step, axis=-2)
        return least, np.minimum.reduceat(upper, self.firsts, axis=-2).take(self.of_step, axis=-2)

    @cached_property
    def source(self) -> NDArray[np.intp]:
        """For each entry of a plan, its place in the flat plan, or that of its move's start."""
        ny, N = self.building.ny, len(self.of_step)
        source = np.arange(N * (ny + self.building.nu)).reshape(N, -1)
        source[:, ny:] = source[self.firsts[self.of_step], ny:]
        return source

    @cached_property
    def share(self) -> Array:
        """The part of a row's multiplier that each entry of a plan gets."""
        return np.asarray(1 / np.bincount(self.source.ravel())[self.source])

    @cached_property
    def checked(self) -> NDArray[np.bool_]:
        """The entries whose bounds count: all inputs, and the last output that each block acts on.

        Without feedthrough the first output counts too, so that a start outside the band shows.
        Physical bounds count in every step.
        """
        N, ends = len(self.of_step), np.cumsum(self.lengths)
        steps = ends - 1 if self.building.D.any() else [0, *np.minimum(ends, N - 1)]
        checked = np.ones(self.source.shape, bool)
        checked[:, : self.building.ny] = np.isin(np.arange(N), steps)[:, None]
        checked[:, np.flatnonzero(self.building.is_physical)] = True
        return checked

    @cached_property
    def bounded(self) -> NDArray[np.bool_]:
        """The entries that are rows of the QP: those `checked`, with each move once."""
        own = np.arange(self.source.size).reshape(self.source.shape)
        return np.asarray(self.checked & (self.source == own))
