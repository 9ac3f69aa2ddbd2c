"""Interior rounds: Mehrotra's method on the whole district, in the shape of ALADIN's rounds."""

import math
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
from explicit_aladin.tolerances import (
    COUPLING_VIOLATION,
    DUALITY_GAP,
    INPUT_ERROR,
    NO_GAP,
    NO_MOVE,
    WHOLE_STEP,
)
from mpqp.base.checks import Array

Rows = NDArray[np.intc]
_NO_ROWS = np.zeros(0, np.intc)

# The first μ is this share of a building's cost across its inputs' ranges. It matters little.
_LEVEL = 0.15
# A limit's μ is that of a building times this share of their number.
_SHARE = 0.3
# Multipliers do not climb to a penalty safely. So once they are this many times their first size,
# the rounds start again with the second share of the penalties as their μ. To start there would
# cost feasible steps ten rounds.
_PENALISED, _BOLD = 100, 0.1
# The limits' penalties count there as for a miss of so many kW.
_MISS = 10
# A step goes this many times as far as the nearest bound, and the few rows that cross are put back:
# see barrier.h. Going further spoils more rows than it gains.
_BEYOND = 1.3
# So that no single row can stop the rounds, a step is at least this long, as far as that moves no
# input by more kW than the second number. Without that limit the rounds can diverge.
_LEAST_LENGTH, _TRUSTED_MOVE = 0.5, 10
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
        self._barrier, self._fleet, self._limits = Barrier(reach), fleet, len(whole)
        self._share = max(_SHARE * len(coupling.G), 1)

    @property
    def load(self) -> Array:
        """The ΣGθ of the last round."""
        return self._barrier.load

    def run(self, lower: Array, upper: Array, caps: Array, load: Array) -> Iterator[Round]:
        """Yield rounds for as long as they are asked for. `load` is a guess of ΣGθ."""
        self._bounds, self._first_mean, self._bold = (lower, upper), 0.0, 0.0
        self._chosen = np.arange(len(lower), dtype=np.intc)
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
        pace[:] = self._bold * dearest, _LEVEL, self._bold, 0, 0
        floor, chosen, call, first_gap = Floor(bool(self._bold)), _NO_ROWS, OPEN, 0.0
        while True:
            reply = ask(call, pace, barrier.price, self._chosen)
            if chosen is not self._chosen:
                barrier.hold(chosen := self._chosen, reply, self._share)
            barrier.predict(reply)
            first = self._first_mean = self._first_mean or barrier.mean
            first_gap = first_gap or barrier.gap
            scale = first * floor.least_mean_share
            barrier.aim(ask(AFFINE_STEP, pace, barrier.change, chosen), scale)
            if len(chosen) < len(self._reach):
                self._hold_missed(barrier.load)
            floor.follow(barrier, first)
            move = barrier.move
            converged = chosen is self._chosen and self._has_converged(floor.is_spent)
            error = max(move, barrier.residual)
            is_whole = barrier.length > WHOLE_STEP or move > NO_MOVE
            price = barrier.finish(is_whole) if converged else barrier.price.copy()
            yield Round(price, error, error, converged)
            is_penalised = barrier.mean * first_gap > _PENALISED * first * barrier.gap
            # Rounding can derail a start. Another μ takes another path.
            if math.isinf(error) or (is_penalised and not self._bold):
                return
            barrier.correct(ask(CORRECT, pace, barrier.change, chosen))
            primal, dual = barrier.limit(ask(CORRECTED_STEP, pace, barrier.change, chosen))
            least = _TRUSTED_MOVE / max(move, _TRUSTED_MOVE / _LEAST_LENGTH)
            primal, dual = (min(max(_BEYOND * room, least), 1) for room in (primal, dual))
            if floor.goes_back:
                primal = dual = 0
            barrier.advance(primal, dual, floor.level / first if first else 0)
            call = PREDICT

    def _gap(self) -> float:
        """Where no constraint is active, all multipliers vanish, and the first μ is the scale."""
        barrier = self._barrier
        return barrier.gap and min(barrier.gap, _PENALISED * barrier.mean / self._first_mean)

    def _has_converged(self, is_spent: bool) -> bool:
        barrier = self._barrier
        if is_spent and barrier.overshoot <= INPUT_ERROR:
            return barrier.residual <= COUPLING_VIOLATION
        if not barrier.residual <= INPUT_ERROR:
            return False
        if barrier.length > WHOLE_STEP:
            return barrier.move <= INPUT_ERROR and self._gap() < DUALITY_GAP
        return barrier.move <= NO_MOVE and self._gap() < NO_GAP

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
