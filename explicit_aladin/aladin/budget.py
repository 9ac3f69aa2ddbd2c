"""How long a step may go on."""

import copy
import math
import time

from explicit_aladin.tolerances import MOST_ROUNDS
from mpqp.base import checks


class Budget:
    """A limit on rounds and on seconds, counted from now."""

    def __init__(self, max_rounds: int | None, time_limit: float | None) -> None:
        self._last = time.perf_counter()
        self.is_set = max_rounds is not None or time_limit is not None
        self._rounds = None if max_rounds is None else checks.count("max_rounds", max_rounds)
        seconds = math.inf if time_limit is None else checks.positive("time_limit", time_limit)
        self._deadline = self._last + seconds

    @property
    def most_rounds(self) -> int:
        return self._rounds or MOST_ROUNDS

    def after(self, rounds: int) -> "Budget":
        """Return what is left for a further solve, once so many rounds are spent."""
        left = copy.copy(self)
        left._rounds = self._rounds and self._rounds - rounds
        return left

    def allows_another(self, rounds: int, default: int = MOST_ROUNDS) -> bool:
        """Call after each round: whether one more, as long as that one, fits."""
        now = time.perf_counter()
        duration, self._last = now - self._last, now
        return rounds < (self._rounds or default) and now + duration <= self._deadline
