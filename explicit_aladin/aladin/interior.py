"""Interior rounds: Mehrotra's method on the whole district, in the shape of ALADIN's rounds."""

import math
from collections.abc import Generator, Iterator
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

# The first μ is this share of a building's cost across its inputs' ranges. A limit's first slack is
# the second number times the spread of the load at that μ. Neither changes the rounds by much.
_LEVEL, _RADIUS = 0.15, 4.0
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
# No weight exceeds the first μ over this, unless its multiplier is huge: see barrier.h. With more,
# nearly dependent constraints are slow to settle. Where they are all the same, the floor falls by
# the second number in each round.
_FLOOR, _FALL = 1e-10, 0.01
# Moves that fail to halve in this many rounds are put down to rounding, once the gap is below the
# second number or μ below the third share of the first μ. Larger ones end the rounds too early.
_SLOW_ROUNDS, _ROUNDED_GAP, _ROUNDED_MEAN = 3, 1e-18, 1e-14
# Up to this many rows are all held. Beyond that, the operator's matrix would cost more than
# starting again does, which is needed whenever the load misses a row that was left out.
_ALL_ROWS = 400
# Below this gap, the load is near enough to its end to show which rows those are.
_TELLING_GAP = 1e-2
# A step with such a miss then gains this many times its rows. Every step gains at least the second
# number, since the load moves to where it is not held.
_GROWTH, _LEAST_ROWS = 3, 2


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
        chosen = np.arange(len(lower), dtype=np.intc)
        if len(lower) > _ALL_ROWS:
            steps = len(lower) // self._limits
            chosen = self._nearest(load, _NO_ROWS, np.full(steps, _ALL_ROWS // steps))
        while True:
            self._barrier.begin(lower, upper, caps, chosen)
            chosen = yield from self._from_the_start(chosen, _MISS * (caps * self._reach).max())

    def _from_the_start(self, chosen: Rows, dearest: float) -> Generator[Round, None, Rows]:
        """Yield rounds until they have to start again. Return the rows to hold then."""
        barrier, ask, pace = self._barrier, self._fleet.interior, self._barrier.pace
        pace[:] = self._bold * dearest, _LEVEL, self._bold, 0, 0
        reply = ask(OPEN, pace, barrier.price, chosen)
        barrier.open(reply, _RADIUS, self._share)
        slow, move, floor, missed = 0, math.inf, _FLOOR, _NO_ROWS
        while True:
            barrier.predict(reply)
            first = self._first_mean = self._first_mean or barrier.mean
            barrier.aim(ask(AFFINE_STEP, pace, barrier.change, chosen), first)
            if len(chosen) < len(self._reach) and self._gap() < _TELLING_GAP:
                missed = self._further(barrier.load, chosen)
            is_rounded = barrier.gap < _ROUNDED_GAP or barrier.mean < _ROUNDED_MEAN * first
            if is_rounded and barrier.move > move / 2:
                slow += 1
                if barrier.overshoot > INPUT_ERROR and barrier.length > _LEAST_LENGTH:
                    floor *= _FALL
            move = barrier.move
            converged = not len(missed) and self._has_converged(slow >= _SLOW_ROUNDS)
            error = max(move, barrier.residual)
            is_whole = barrier.length > WHOLE_STEP or move > NO_MOVE
            price = barrier.finish(is_whole) if converged else barrier.price.copy()
            yield Round(price, error, error, converged)
            if len(missed):
                return np.union1d(chosen, missed)
            is_penalised = barrier.mean > _PENALISED * first * barrier.gap
            # Rounding can derail a start. Another μ takes another path.
            if math.isinf(error) or (is_penalised and not self._bold):
                self._bold = self._bold / 3 or _BOLD
                return chosen
            barrier.correct(ask(CORRECT, pace, barrier.change, chosen))
            primal, dual = barrier.limit(ask(CORRECTED_STEP, pace, barrier.change, chosen))
            least = _TRUSTED_MOVE / max(move, _TRUSTED_MOVE / _LEAST_LENGTH)
            primal, dual = (min(max(_BEYOND * room, least), 1) for room in (primal, dual))
            barrier.advance(primal, dual, floor / first if first else 0)
            reply = ask(PREDICT, pace, barrier.price, chosen)

    def _gap(self) -> float:
        """Where no constraint is active, all multipliers vanish, and the first μ is the scale."""
        barrier = self._barrier
        return barrier.gap and min(barrier.gap, _PENALISED * barrier.mean / self._first_mean)

    def _has_converged(self, is_rounded: bool) -> bool:
        barrier = self._barrier
        if is_rounded and barrier.overshoot <= INPUT_ERROR:
            return barrier.residual <= COUPLING_VIOLATION
        if not barrier.residual <= INPUT_ERROR:
            return False
        if barrier.length > WHOLE_STEP:
            return barrier.move <= INPUT_ERROR and self._gap() < DUALITY_GAP
        return barrier.move <= NO_MOVE and self._gap() < NO_GAP

    def _further(self, load: Array, chosen: Rows) -> Rows:
        """Return the rows to add: none, unless `load` misses one that is not held."""
        misses = self._excess(load, chosen) > INPUT_ERROR * self._reach[: self._limits]
        if not misses.any():
            return _NO_ROWS
        counts = _GROWTH * np.bincount(chosen // self._limits) * misses.any(axis=1)
        return self._nearest(load, chosen, counts)

    def _nearest(self, load: Array, chosen: Rows, counts: NDArray[np.intp]) -> Rows:
        """Return so many more rows of each step: those that a change of all powers meets first."""
        excess = self._excess(load, chosen) / self._whole
        ranks = np.argsort(np.argsort(-excess, axis=1, kind="stable"), axis=1)
        return np.flatnonzero(ranks < counts.clip(_LEAST_ROWS)[:, None]).astype(np.intc)

    def _excess(self, load: Array, chosen: Rows) -> Array:
        excess = np.maximum(load - self._bounds[1], self._bounds[0] - load)
        excess[chosen] = -np.inf
        return excess.reshape(-1, self._limits)
