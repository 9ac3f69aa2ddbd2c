"""The floor under the interior rounds' slacks, and when rounding is all that is left to them.

The floor bounds a row's weight: see local/kernel/barrier.h. A high one slows the multipliers, which
leaves rows beyond their bounds. A low one lets weights grow until their rounding slows the inputs.
"""

import math

from explicit_aladin.aladin.barrier import Barrier
from explicit_aladin.tolerances import FLAT_RESIDUAL, INPUT_ERROR, WHOLE_STEP

# At first no weight exceeds the first μ over this, unless its multiplier is huge. The floor grows
# with a multiplier, so the second number serves once the penalties count.
_FIRST, _PENALISED_FIRST = 1e-10, 1e-15
# If steps of this length, below this gap, keep leaving rows beyond their bounds, the floor falls by
# the third number in each round.
_LONG, _LATE_GAP, _FALL = 0.5, 1e-9, 0.01
# Below this floor it is the least μ that holds them back, as a dear input has raised the first μ.
_NO_FLOOR = 1e-27
# Below this gap, or with μ below the second share of the first μ, a move that fails to halve is
# held up by rounding. Larger ones end the rounds too early.
_ROUNDED_GAP, _ROUNDED_MEAN = 1e-18, 1e-14
# If all rows hold, the floor then rises so many times in each round, up to the second number.
_RISE, _TOP = 1000, 1e-8
# The cost is taken to be flat after so many such rounds, or once a move at that floor differs from
# the last by less than the second share.
_PATIENCE, _STEADY = 25, 0.02
# Once the penalties count, a row that changes sides at a tiny μ costs a hundred rounds. So there
# are only so many such rounds, and one with no whole step counts as the second number.
_PENALISED_PATIENCE, _UNSAFE = 8, 3


class Floor:
    """Follows one start of the rounds, which is `penalised` if its μ is at the penalties' level.

    Attributes:
        level: The floor, as a share of a row's span where its multiplier has the first size.
        goes_back: Whether the floor has risen too far, so that the round's step is not to be taken.
        is_spent: Whether further rounds would gain nothing but rounding errors.
    """

    def __init__(self, penalised: bool) -> None:
        self._penalised, self._before_rise = penalised, 0.0
        self.level = _PENALISED_FIRST if penalised else _FIRST
        self._patience = _PENALISED_PATIENCE if penalised else _PATIENCE
        self._move = self._overshoot = math.inf
        self.goes_back = self.is_spent = False

    @property
    def least_mean_share(self) -> float:
        """The factor on the least μ that the corrector may aim at."""
        return min(self.level / _NO_FLOOR, 1)

    def follow(self, barrier: Barrier, first_mean: float) -> None:
        """Take a round's affine step."""
        move, overshoot, length = barrier.move, barrier.overshoot, barrier.length
        is_rounded = barrier.gap < _ROUNDED_GAP or barrier.mean < _ROUNDED_MEAN * first_mean
        is_safe = overshoot <= FLAT_RESIDUAL and (length > WHOLE_STEP or not self._penalised)
        self.goes_back = self._penalised and self._before_rise > 0 and not is_safe
        if self.goes_back:
            self.level, self._before_rise, self._patience = self._before_rise, 0, 0
        elif is_rounded and move > self._move / 2:
            self._patience -= _UNSAFE if self._penalised and not is_safe else 1
            if is_safe and self._patience > 0:
                if self.level == _TOP and abs(move - self._move) < _STEADY * self._move:
                    self._patience = 0
                self._before_rise = self._before_rise or self.level
                self.level = min(self.level * _RISE, _TOP)
        is_held_back = overshoot > max(self._overshoot / 2, INPUT_ERROR) and length > _LONG
        if is_held_back and barrier.gap < _LATE_GAP and not self.goes_back:
            self.level *= _FALL
        self.is_spent = is_rounded and self._patience <= 0 and not self.goes_back
        self._move, self._overshoot = move, overshoot
