"""Interior rounds: Mehrotra's method on the whole district, in the shape of ALADIN's rounds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.barrier import (
    AFFINE_STEP,
    CORRECT,
    CORRECTED_STEP,
    OPEN,
    PREDICT,
    Barrier,
)
from explicit_aladin.aladin.fleet import Fleet, Round
from explicit_aladin.aladin.floor import Floor
from explicit_aladin.model.coupling import Coupling
from explicit_aladin.tolerances import INPUT_ERROR
from mpqp.base.checks import Array

Rows = NDArray[np.intc]
_NO_ROWS = np.zeros(0, np.intc)

# The first μ is this share of a building's cost across its inputs' ranges. It matters little.
_LEVEL = 0.15
# A limit's μ is that of a building times this share of their number.
_SHARE = 0.3
# Where the rounds start again, their μ is this share of the penalties. To start there at once would
# cost feasible steps ten rounds.
_BOLD = 0.1
# The limits' penalties count there as for a miss of so many kW.
_MISS = 10
# The operator's matrix grows with the square of the rows that it holds. So it starts with at most
# so many, or else one for each step, and adds those that the load misses as the rounds go.
_FIRST_ROWS = 200
# In a round, a step with a miss gains so many rows: those that the load misses most, or is nearest.
# Once the penalties count, it gains all that it misses.
_FURTHER_ROWS = 2


class InteriorRounds:
    def __init__(self, coupling: Coupling, reach: Array, fleet: Fleet[Any]) -> None:
        whole = np.abs(coupling.G).sum(axis=0)
        self._reach, self._whole = reach, whole + (whole == 0)
        self._barrier = Barrier(reach, max(_SHARE * len(coupling.G), 1))
        self._fleet, self._limits = fleet, len(whole)
        self._every_row = np.arange(len(reach), dtype=np.intc)

    @property
    def load(self) -> Array:
        """The ΣGθ of the last round."""
        return self._barrier.load

    def run(self, lower: Array, upper: Array, caps: Array, load: Array) -> Iterator[Round]:
        """Yield rounds for as long as they are asked for. `load` is a guess of ΣGθ."""
        self._bounds, self._first_mean, self._bold = (lower, upper), 0.0, 0.0
        self._chosen = self._every_row
        if len(lower) > _FIRST_ROWS:
            count = max(_FIRST_ROWS * self._limits // len(lower), 1)
            self._chosen = _most(self._excess(load, _NO_ROWS) / self._whole, count)
        while True:
            self._barrier.begin(lower, upper, caps)
            yield from self._from_the_start(_MISS * (caps * self._reach).max())
            self._bold = self._bold / 3 or _BOLD

    def _from_the_start(self, dearest: float) -> Iterator[Round]:
        """Yield rounds until they have to start again."""
        barrier, ask, pace = self._barrier, self._fleet.interior, self._barrier.pace
        price, change, chosen = barrier.price, barrier.change, self._chosen
        pace[:] = self._bold * dearest, _LEVEL, self._bold, 0
        barrier.predict(ask(OPEN, pace, price, chosen), chosen)
        self._first_mean = self._first_mean or barrier.mean
        floor = Floor(barrier, self._first_mean, bool(self._bold))
        while True:
            barrier.aim(ask(AFFINE_STEP, pace, change, chosen), floor.least_mean)
            if len(chosen) < len(self._reach):
                self._hold_missed(barrier.load)
            floor.follow()
            converged, error = floor.has_converged and chosen is self._chosen, barrier.error
            yield Round(barrier.finish() if converged else price.copy(), error, error, converged)
            if floor.must_restart:
                return
            barrier.correct(ask(CORRECT, pace, change, chosen))
            reply, chosen = ask(CORRECTED_STEP, pace, change, chosen), self._chosen
            barrier.advance(reply, floor.goes_back, floor.floors)
            barrier.predict(ask(PREDICT, pace, price, chosen), chosen)

    def _hold_missed(self, load: Array) -> None:
        excess = self._excess(load, self._chosen)
        misses = (excess > INPUT_ERROR * self._reach[: self._limits]).sum(axis=1, keepdims=True)
        if misses.any():
            counts = np.maximum(_FURTHER_ROWS, misses * bool(self._bold)) * (misses > 0)
            further = _most(excess / self._whole, counts)
            self._chosen = np.union1d(self._chosen, further)

    def _excess(self, load: Array, chosen: Rows) -> Array:
        excess = np.maximum(load - self._bounds[1], self._bounds[0] - load)
        excess[chosen] = -np.inf
        return excess.reshape(-1, self._limits)


def _most(excess: Array, counts: int | NDArray[np.int_]) -> Rows:
    """Return so many rows of each step, with the largest excess."""
    ranks = np.argsort(np.argsort(-excess, axis=1, kind="stable"), axis=1)
    return np.flatnonzero(ranks < counts).astype(np.intc)
