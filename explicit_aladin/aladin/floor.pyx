"""When interior rounds end or start again, and the floor under their slacks, on which that depends.

The floor bounds a row's weight: see local/kernel/barrier.h. A high one slows the multipliers, which
leaves rows beyond their bounds. A low one lets weights grow until their rounding slows the inputs.
"""

from libc.math cimport INFINITY, fabs, isinf

from explicit_aladin import tolerances

cdef double INPUT_ERROR = tolerances.INPUT_ERROR, FLAT_RESIDUAL = tolerances.FLAT_RESIDUAL
cdef double WHOLE_STEP = tolerances.WHOLE_STEP, DUALITY_GAP = tolerances.DUALITY_GAP
cdef double NO_MOVE = tolerances.NO_MOVE, NO_GAP = tolerances.NO_GAP
cdef double COUPLING_VIOLATION = tolerances.COUPLING_VIOLATION

# Multipliers do not climb to a penalty safely. So once they are this many times their first size,
# the rounds start again.
cdef double PENALISED = 100
# At first no weight exceeds the first μ over this, unless its multiplier is huge. The floor grows
# with a multiplier, so the second number serves once the penalties count.
cdef double FIRST = 1e-10, PENALISED_FIRST = 1e-15
# If steps below this gap keep leaving rows beyond their bounds, the floor falls by the second
# number in each round.
cdef double LATE_GAP = 1e-9, FALL = 0.01
# The limits' floor is so many times the buildings', and at least the second number. With less, the
# load's rounding errors push the prices of limits that depend on each other to and fro.
cdef double FOR_LIMITS = 1e4, LEAST_FOR_LIMITS = 1e-12
# Below this floor it is the least μ that holds them back, as a dear input has raised the first μ.
cdef double NO_FLOOR = 1e-27
# Below this gap, or with μ below the second share of the first μ, a move that fails to halve is
# held up by rounding. Larger ones end the rounds too early.
cdef double ROUNDED_GAP = 1e-18, ROUNDED_MEAN = 1e-14
# If all rows hold, the floor then rises so many times in each round, up to the second number.
cdef double RISE = 1000, TOP = 1e-8
# The cost is taken to be flat after so many such rounds, or once a move at that floor differs from
# the last by less than the second share.
cdef double PATIENCE = 25, STEADY = 0.02
# Once the penalties count, a row that changes sides at a tiny μ costs a hundred rounds. So there
# are only so many such rounds, and one with no whole step counts as the second number.
cdef double PENALISED_PATIENCE = 8, UNSAFE = 3
# A linear program is solved once μ is below this share of the first. Later rounds would only choose
# among plans whose costs agree to about as many digits.
cdef double TIED = 1e-11


cdef class Floor:
    """Follows one start of the rounds from its first prediction on.

    The start is `penalised` if its μ is at the penalties' level. `first_mean` is the μ of the
    step's first start.

    Attributes:
        floors: The buildings' floor and the limits', as `Pace` has them.
        least_mean: The μ of which the corrector may aim at a tiny share, but no lower.
        goes_back: Whether the floor has risen too far, so that the round's step is not to be taken.
    """

    cdef readonly bint goes_back, has_converged, must_restart
    cdef object barrier
    cdef bint penalised
    cdef double level       # a share of a row's span, where its multiplier has the first size
    cdef double first_mean, first_gap, before_rise, patience
    cdef double move, overshoot     # of the round before

    def __init__(self, barrier, double first_mean, bint penalised):
        self.barrier, self.penalised = barrier, penalised
        self.first_mean, self.first_gap = first_mean, barrier.gap
        self.level = PENALISED_FIRST if penalised else FIRST
        self.patience = PENALISED_PATIENCE if penalised else PATIENCE
        self.move = self.overshoot = INFINITY

    @property
    def floors(self):
        cdef double scale = 1 / self.first_mean if self.first_mean else 0
        return self.level * scale, max(self.level * FOR_LIMITS, LEAST_FOR_LIMITS) * scale

    @property
    def least_mean(self):
        return self.first_mean * min(self.level / NO_FLOOR, 1)

    def follow(self):
        """Take a round's affine step."""
        barrier = self.barrier
        cdef double move = barrier.move, overshoot = barrier.overshoot, length = barrier.length
        cdef double gap = barrier.gap, residual = barrier.residual
        cdef double mean = barrier.mean / self.first_mean if self.first_mean else 0
        cdef bint is_spent = self.adjust(move, overshoot, length, gap, mean)
        # The overshoot speaks for the plan only if the step is taken.
        cdef bint holds = overshoot <= FLAT_RESIDUAL and barrier.takes_step
        cdef bint is_tied = barrier.is_linear and mean < TIED and holds and not self.penalised
        # Rounding can derail a start. Another μ takes another path.
        self.must_restart = isinf(max(move, residual)) or (
            mean * self.first_gap > PENALISED * gap and not self.penalised)
        # Where no constraint is active, all multipliers vanish, and the first μ is the scale.
        gap = min(gap, PENALISED * mean)
        if (is_spent or is_tied) and overshoot <= INPUT_ERROR:
            self.has_converged = residual <= COUPLING_VIOLATION
        elif not residual <= INPUT_ERROR:
            self.has_converged = False
        elif length > WHOLE_STEP:
            self.has_converged = move <= INPUT_ERROR and gap < DUALITY_GAP
        else:
            self.has_converged = move <= NO_MOVE and gap < NO_GAP

    cdef bint adjust(
        self, double move, double overshoot, double length, double gap, double mean
    ) noexcept:
        """Move the floor. Return whether further rounds would gain nothing but rounding errors."""
        cdef bint is_rounded = gap < ROUNDED_GAP or mean < ROUNDED_MEAN
        cdef bint is_long = length > WHOLE_STEP or not self.penalised
        cdef bint is_safe = is_long and overshoot <= FLAT_RESIDUAL
        self.goes_back = self.penalised and self.before_rise > 0 and not is_safe
        if self.goes_back:
            self.level, self.before_rise, self.patience = self.before_rise, 0, 0
        elif is_rounded and move > self.move / 2:
            self.patience -= UNSAFE if self.penalised and not is_safe else 1
            if is_safe and self.patience > 0:
                if self.level == TOP and fabs(move - self.move) < STEADY * self.move:
                    self.patience = 0
                self.before_rise = self.before_rise or self.level
                self.level = min(self.level * RISE, TOP)
        cdef bint is_held_back = overshoot > max(self.overshoot / 2, INPUT_ERROR)
        if is_held_back and gap < LATE_GAP and not self.goes_back:
            self.level *= FALL
        self.move, self.overshoot = move, overshoot
        return is_rounded and self.patience <= 0 and not self.goes_back
