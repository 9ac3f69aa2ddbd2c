"""The operator's side of a round: a damped Newton ascent on the prices of the coupling limits.

It maximises the concave dual d(λ) = Σ optimal costs(λ) − σ(λ) over |λ| ≤ cap, where σ(λ) sums each
λⱼ times the bound on its side. The costs' gradient is the load ΣGθ, and their Hessian is −K. From
the best price so far, the centre, a step goes to the λ that would hold the limits if the load were

    load(centre) − M (λ − centre),   M = K + regularisation·steepest + damping·nearby + secant.

It sees sums of the buildings' messages and nothing else. docs/method.md explains the terms.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport ddot, dgemv

from mpqp.kernel.buffers cimport address
from mpqp.kernel.pivot cimport (
    ACTIVE,
    EXCEEDED,
    FREE,
    QP,
    allocate,
    drop_unbounded,
    release,
    restart,
    solve,
)

import numpy as np

from explicit_aladin import tolerances


cdef double INPUT_ERROR = tolerances.INPUT_ERROR
cdef double FLAT_RESIDUAL = tolerances.FLAT_RESIDUAL
cdef double NEGLIGIBLE_RESIDUAL = tolerances.NEGLIGIBLE_RESIDUAL
cdef double LEAST_DAMPING = tolerances.LEAST_DAMPING

# A trial is accepted if the dual rose by this share of what its slope at the centre promised
# (Armijo's test). A larger share rejects useful steps; at zero the ascent could stall.
cdef double SUFFICIENT_RISE = 1e-4

# A step's length is its change of price over the price itself. One longer than LONG_STEP is not
# tried without damping. A larger limit overshoots where inputs are saturated, and a smaller one
# asks for the nearby slope, which is dear, in easy steps too.
cdef double LONG_STEP = 2.0
# The damping that such a step starts from. The first damped step is then stretched to about the
# length FIRST_DAMPED_STEP, in at most STRETCHES solves, unless it has LONG_ENOUGH of that. Longer
# steps are rejected more often, and shorter ones creep toward the price at which inputs respond.
cdef double FIRST_DAMPING = 0.3, FIRST_DAMPED_STEP = 1.25, LONG_ENOUGH = 0.95
cdef int STRETCHES = 3
# The damping of the first guess, which has no nearby slope and takes the steepest. With more the
# guess stays at the shifted price, and with less it overshoots on saturated inputs.
cdef double PREDICTION_DAMPING = 1e-2

# As in Levenberg and Marquardt's method, the damping follows the ratio of the dual's rise to the
# predicted rise. It is multiplied by the factor beside the first ratio that is exceeded. Factors
# nearer to one take more rounds to adapt, and those further from it make the damping oscillate.
cdef double EXACT_RATIO = 0.99, EXACT_FACTOR = 0.1
cdef double GOOD_RATIO = 0.75, GOOD_FACTOR = 0.3
cdef double POOR_RATIO = 0.25, POOR_FACTOR = 2   # below this ratio; between the two it stays
# A rejected step multiplies it by REJECTED_FACTOR, and leaves it within the other two. A smaller
# least value repeats the failure, and a larger greatest one takes longer to come down from.
cdef double REJECTED_FACTOR = 3, LEAST_AFTER_REJECTION = FIRST_DAMPING / 10, MOST_DAMPING = 1e3

# A step with damping below UNDAMPED that ends with FLAT_SHARE of its slope left runs along a flat
# direction, where only the regularisation limits it. That is then divided by FLAT_FACTOR, down to
# the slopes' rounding error. Stricter tests, or a smaller factor, take more rounds to cross it.
cdef double UNDAMPED = 1e-3, FLAT_SHARE = 0.9, FLAT_FACTOR = 10
cdef double LEAST_REGULARISATION = LEAST_DAMPING / 1e4
# The residual that is taken for rounding grows by this factor in each round that leaves one below
# INPUT_ERROR. A larger factor stops sooner and less accurately.
cdef double TOLERANCE_GROWTH = 2

# Up to this round, one nearby slope serves a whole time step. A larger number saves the buildings'
# work, but a stale slope costs rounds.
cdef int EASY_ROUNDS = 7
# Beyond this round a step is zigzagging between steep regions, and builds up `secant`. Starting
# sooner shortens the steps of easy problems.
cdef int HARD_ROUNDS = 15
# The share of `secant` that outlasts an accepted step. With more, regions long passed still shorten
# the steps, and with less the zigzag comes back.
cdef double SECANT_DECAY = 0.4

# A rejected step ended inside a steep region if the curvature at its end explains STEEP_SHARE of
# the drop in slope, and a Newton step back keeps 1 / FARTHEST_BACK of the tangents' length. With a
# smaller share or a larger number, steps back are taken that leave the region again.
cdef double STEEP_SHARE = 0.8, FARTHEST_BACK = 50
# The shortened step's least and greatest share of the rejected one. Nearer to 0 or 1, it would
# repeat the centre or the trial.
cdef double SHORTEST_BACKTRACK = 1e-6, LONGEST_BACKTRACK = 0.99

cdef int TAIL = tolerances.TAIL
cdef int ONE = 1
cdef double PLUS = 1.0, ZERO = 0.0


cdef inline double damping_factor(double ratio) noexcept nogil:
    if ratio > EXACT_RATIO:
        return EXACT_FACTOR
    if ratio > GOOD_RATIO:
        return GOOD_FACTOR
    return POOR_FACTOR if ratio < POOR_RATIO else 1


cdef class Operator:
    """Finds the prices at which the buildings' load keeps each of n rows within its bounds.

    After `begin`, a round is `receive`, then `refresh` if `needs_slope`, then `damp` if
    `needs_damping`, and unless `converged`, `consensus`.

    Args:
        steepest: Shape (n, n). The load's slope with no constraint active, which bounds all others.
        reach: For each row, its largest change with one kW.
        compliance: The kW by which an input can change for a unit of √(Δprice' slope Δprice).
    """

    cdef readonly object price, load, slope, shifted
    cdef readonly bint converged, needs_slope, needs_damping
    cdef readonly double residual, error
    cdef object memory
    cdef int n, rounds
    cdef QP qp
    cdef bint accepted, first_damped, damped
    cdef double compliance, damping, regularisation, tolerated, typical_price
    cdef double rise, start_slope, end_slope   # of the dual, over the step from centre to trial
    cdef double *steepest
    cdef double *K
    cdef double *nearby
    cdef double *secant       # the curvature that rejected steps ran into
    cdef double *model
    cdef double *gram
    cdef double *reach
    cdef double *lower
    cdef double *upper
    cdef double *cap
    cdef double *trial        # the price that is being answered
    cdef double *answer       # and its load
    cdef double *previous     # the price of the round before
    cdef double *centre       # the best price so far
    cdef double *centre_load
    cdef double *proposal
    cdef double *change
    cdef double *product
    cdef double *scale
    cdef double *shifted_price   # what the last `predict` started from
    cdef double *shifted_load

    def __init__(self, steepest, reach, double compliance):
        n = self.n = len(reach)
        squares, vectors = self.memory = np.zeros((6, n, n)), np.zeros((15, n))
        squares[0], vectors[0] = steepest, reach
        # A row that no building moves still needs a price step, to reach its penalty.
        squares[0] += np.diag(np.where(squares[0].diagonal() > 0, 0, vectors[0] ** 2))
        self.slope, self.price, self.load = squares[1], vectors[4], vectors[5]
        self.shifted, self.compliance = vectors[13:], compliance
        self.steepest = <double*>address(squares)
        self.K = self.steepest + self.n * self.n
        self.nearby = self.K + self.n * self.n
        self.model = self.nearby + self.n * self.n
        self.gram = self.model + self.n * self.n
        self.secant = self.gram + self.n * self.n
        self.reach = <double*>address(vectors)
        self.lower = self.reach + self.n
        self.upper = self.lower + self.n
        self.cap = self.upper + self.n
        self.trial = self.cap + self.n
        self.answer = self.trial + self.n
        self.previous = self.answer + self.n
        self.centre = self.previous + self.n
        self.centre_load = self.centre + self.n
        self.proposal = self.centre_load + self.n
        self.change = self.proposal + self.n
        self.product = self.change + self.n
        self.scale = self.product + self.n
        self.shifted_price = self.scale + self.n
        self.shifted_load = self.shifted_price + self.n
        if not allocate(&self.qp, n, n):
            raise MemoryError
        self.qp.gram.matrix = self.gram

    def __dealloc__(self):
        release(&self.qp)

    def begin(self, lower, upper, cap, double typical_price):
        """Start from `price`, with new bounds on the load and new penalties for missing them."""
        cdef int j
        vectors = self.memory[1]
        vectors[1], vectors[2], vectors[3] = lower, upper, cap
        self.typical_price, self.damping = typical_price, 0
        self.regularisation, self.tolerated = LEAST_DAMPING, NEGLIGIBLE_RESIDUAL
        self.damped, self.rounds = False, 0
        memset(self.secant, 0, self.n * self.n * sizeof(double))
        for j in range(self.n):
            self.trial[j] = self.admissible(j, self.trial[j])

    def predict(self, int width):
        """After `begin`, move `price` to a first guess, from the last time step's price, load and
        slope shifted along the horizon by `width` rows.

        This is a consensus step before any building has been asked. The shifted load is corrected
        by as much as it was off a step ago.
        """
        cdef int j, later, n = self.n, moved = max(self.n - TAIL * width, 0)
        cdef bint binding = False, was_binding = False
        for j in range(n):
            binding |= self.trial[j] != 0
            was_binding |= self.shifted_load[j] != 0
            self.change[j] = self.trial[j] - self.shifted_price[j]
        if not binding:
            memset(self.shifted_price, 0, 2 * n * sizeof(double))
            return
        self.quadratic(self.K)
        for j in range(n):
            later = j + width * (j < moved)
            self.centre[j] = self.admissible(j, self.trial[later])
            self.centre_load[j] = self.answer[later] + was_binding * (
                self.answer[j] + self.product[j] - self.shifted_load[j])
            self.shifted_price[j], self.shifted_load[j] = self.centre[j], self.answer[later]
        memcpy(self.nearby, self.steepest, n * n * sizeof(double))
        self.newton_step(PREDICTION_DAMPING)
        memcpy(self.trial, self.proposal if self.step_length() <= LONG_STEP else self.centre,
               n * sizeof(double))

    cdef double admissible(self, int j, double price) noexcept nogil:
        """The nearest price within the penalty, and zero toward an infinite bound."""
        price = max(price, 0 if self.lower[j] == -INFINITY else -self.cap[j])
        return min(price, 0 if self.upper[j] == INFINITY else self.cap[j])

    def receive(self, reply):
        """Take the load at `price`, followed by the rise of the buildings' cost."""
        cdef double* message = <double*>address(reply)
        with nogil:
            self.rounds += 1
            memcpy(self.answer, message, self.n * sizeof(double))
            self.residual = self.error = self.measure_residual(self.answer)
            # A small residual that further steps do not remove is rounding, which grows with the
            # multipliers. So what is tolerated grows with the rounds that fail to do better.
            self.converged = self.residual <= self.tolerated
            if self.residual <= FLAT_RESIDUAL:
                self.tolerated = max(self.tolerated, FLAT_RESIDUAL)
            elif self.residual <= INPUT_ERROR:
                self.tolerated = min(TOLERANCE_GROWTH * self.tolerated, INPUT_ERROR)
            if self.rounds > 1:
                self.rise += message[self.n] - self.support_rise(self.previous)
            self.accepted = self.rounds == 1 or self.converged or self.accepts_trial()
            self.needs_damping = False
            self.needs_slope = not self.converged
            memcpy(self.previous, self.trial, self.n * sizeof(double))
            if self.accepted:
                memcpy(self.centre, self.trial, self.n * sizeof(double))
                memcpy(self.centre_load, self.answer, self.n * sizeof(double))
                self.rise = 0

    def refresh(self, slope):
        """Take the slope of the regions just visited; estimate the error by a Newton step."""
        cdef double* message = <double*>address(slope)
        cdef double remaining, curvature
        cdef int j
        if not self.accepted:
            self.backtrack(self.quadratic(message))
            return
        with nogil:
            memcpy(self.K, message, self.n * self.n * sizeof(double))
            self.newton_step(0)
            curvature = fabs(self.quadratic(self.K))
            for j in range(self.n):
                self.product[j] = self.answer[j] - self.product[j]
            remaining = self.measure_residual(self.product)
            self.error = max(self.compliance * sqrt(curvature), remaining)
            self.converged = self.error <= INPUT_ERROR and remaining <= FLAT_RESIDUAL
            self.first_damped = self.damping == 0 and self.step_length() > LONG_STEP
            if self.first_damped:
                self.damping = FIRST_DAMPING
            if self.damping > 0 and not self.converged:
                self.needs_damping = (
                    self.first_damped or self.rounds > EASY_ROUNDS or not self.damped)
                if not self.needs_damping:
                    self.newton_step(self.damping)

    def damp(self, nearby_slope):
        """Take the slope beyond the regions' edges, and shorten the Newton step with it."""
        cdef double* message = <double*>address(nearby_slope)
        cdef int _
        with nogil:
            self.damped = True
            memcpy(self.nearby, message, self.n * self.n * sizeof(double))
            self.newton_step(self.damping)
            # Where all inputs are saturated, a small residual would creep toward the price at
            # which they respond. So the first damped step is stretched to a useful length.
            for _ in range(STRETCHES):
                if self.first_damped and 0 < self.step_length() < LONG_ENOUGH * FIRST_DAMPED_STEP:
                    self.damping *= self.step_length() / FIRST_DAMPED_STEP
                    self.newton_step(self.damping)

    def consensus(self):
        """Move `price` to the next trial."""
        memcpy(self.trial, self.proposal, self.n * sizeof(double))

    def carry_over(self):
        """Out of rounds, leave the next trial and its expected load as the next warm start."""
        cdef int j
        for j in range(self.n):
            self.change[j] = self.proposal[j] - self.centre[j]
        self.quadratic(self.K)
        for j in range(self.n):
            self.trial[j], self.answer[j] = self.proposal[j], self.centre_load[j] - self.product[j]

    cdef double step_length(self) noexcept nogil:
        """The proposed change of price, relative to the price or to that of electricity."""
        cdef int j
        cdef double size, longest = 0
        for j in range(self.n):
            size = max(fabs(self.centre[j]), self.typical_price / self.reach[j])
            longest = max(longest, fabs(self.change[j]) / size)
        return longest

    cdef double measure_residual(self, const double* load) noexcept nogil:
        """The largest distance, in kW, of a row's load from where its price says it should be."""
        cdef int j
        cdef double above, below, largest = 0
        for j in range(self.n):
            above = load[j] - (self.lower[j] if self.trial[j] < 0 else self.upper[j])
            below = (self.upper[j] if self.trial[j] > 0 else self.lower[j]) - load[j]
            if self.trial[j] < self.cap[j]:
                largest = max(largest, above / self.reach[j])
            if self.trial[j] > -self.cap[j]:
                largest = max(largest, below / self.reach[j])
        return largest

    cdef double support_rise(self, const double* start) noexcept nogil:
        """The change of Σ price·bound from `start` to the trial."""
        cdef int j
        cdef double total = 0
        for j in range(self.n):
            if self.trial[j] > 0 or start[j] > 0:
                total += (max(self.trial[j], 0.0) - max(start[j], 0.0)) * self.upper[j]
            if self.trial[j] < 0 or start[j] < 0:
                total += (min(self.trial[j], 0.0) - min(start[j], 0.0)) * self.lower[j]
        return total

    cdef bint accepts_trial(self) noexcept nogil:
        """Return whether the dual value rose enough to accept the trial, and tune the damping."""
        cdef int j
        cdef double start_slope, end_slope, ratio, support = self.support_rise(self.centre)
        for j in range(self.n):
            self.change[j] = self.trial[j] - self.centre[j]
        start_slope = ddot(&self.n, self.change, &ONE, self.centre_load, &ONE) - support
        end_slope = ddot(&self.n, self.change, &ONE, self.answer, &ONE) - support
        # The dual is concave, so its rise lies between its slopes at the two ends of the step.
        self.rise = min(max(self.rise, end_slope), start_slope)
        if end_slope >= 0 or start_slope <= 0 or self.rise >= SUFFICIENT_RISE * start_slope:
            ratio = self.rise / (start_slope - self.quadratic(self.K) / 2)
            self.damping = min(self.damping * damping_factor(ratio), MOST_DAMPING)
            for j in range(self.n * self.n):
                self.secant[j] *= SECANT_DECAY
            # A residual that survives an undamped step lies in a flat direction: go further.
            if end_slope > FLAT_SHARE * start_slope and self.damping < UNDAMPED:
                self.regularisation = max(self.regularisation / FLAT_FACTOR, LEAST_REGULARISATION)
            return True
        self.start_slope, self.end_slope = start_slope, end_slope
        if self.rounds > HARD_ROUNDS:
            self.update_secant()
        self.damping = min(max(REJECTED_FACTOR * self.damping, LEAST_AFTER_REJECTION), MOST_DAMPING)
        return False

    cdef void update_secant(self) noexcept nogil:
        """Keep the secant of the load that K did not predict, so the next steps run along it."""
        cdef int i, j, n = self.n
        cdef double curvature = self.start_slope - self.end_slope - self.quadratic(self.K)
        if curvature <= 0:
            return
        for j in range(n):
            self.product[j] = self.centre_load[j] - self.answer[j] - self.product[j]
        for i in range(n):
            for j in range(n):
                self.secant[i * n + j] += self.product[i] * self.product[j] / curvature

    cdef void backtrack(self, double curvature) noexcept nogil:
        """Propose a shorter step, given the dual's curvature along it at its far end.

        If the step jumped over a steep region, the tangents at its ends meet there. If it ended in
        one, a Newton step back stays in it. Either way the next slope knows of that region.
        """
        cdef int j
        cdef double drop = self.start_slope - self.end_slope
        cdef double length = (self.rise - self.end_slope) / drop
        # One steep region up to the end would need the curvature drop / (2 (1 − length)).
        if (2 * (1 - length) * curvature > STEEP_SHARE * drop
                and 1 + self.end_slope / curvature > length / FARTHEST_BACK):
            length = 1 + self.end_slope / curvature
        length = min(max(length, SHORTEST_BACKTRACK), LONGEST_BACKTRACK)
        for j in range(self.n):
            self.proposal[j] = self.centre[j] + length * self.change[j]

    cdef double quadratic(self, double* matrix) noexcept nogil:
        """Set product = matrix·change, and return change'·product."""
        dgemv("N", &self.n, &self.n, &PLUS, matrix, &self.n, self.change, &ONE, &ZERO,
              self.product, &ONE)
        return ddot(&self.n, self.change, &ONE, self.product, &ONE)

    cdef void newton_step(self, double damping) noexcept nogil:
        """Set `proposal` to the price that holds the limits if the load is affine about the centre.

        That is the dual of a QP whose Gram matrix is the slope, so the buildings' solver does it.
        """
        cdef QP* qp = &self.qp
        cdef int i, j, n = self.n
        cdef double size
        for i in range(n * n):
            self.model[i] = (
                self.K[i] + self.regularisation * self.steepest[i] + damping * self.nearby[i])
            self.model[i] += self.secant[i] if damping else 0
        for i in range(n):
            # `steepest` is singular where rows are parallel, as two buses on one line may be.
            self.model[i * (n + 1)] += self.regularisation * self.steepest[i * (n + 1)]
            self.scale[i] = 1 / sqrt(fabs(self.model[i * (n + 1)]))
        memcpy(self.change, self.centre, n * sizeof(double))
        self.quadratic(self.model)
        for i in range(n):
            for j in range(n):
                self.gram[i * n + j] = self.model[i * n + j] * self.scale[i] * self.scale[j]
            qp.unconstrained[i] = (self.centre_load[i] + self.product[i]) * self.scale[i]
            qp.lower[i], qp.upper[i] = self.lower[i] * self.scale[i], self.upper[i] * self.scale[i]
            qp.cap[i] = self.cap[i] / self.scale[i]
            size = fabs(self.centre[i])
            qp.state[i] = FREE if size == 0 else EXCEEDED if size >= self.cap[i] else ACTIVE
            qp.state[i] *= 1 if self.centre[i] > 0 else -1
        drop_unbounded(qp)
        restart(qp)
        solve(qp)
        for i in range(n):
            self.proposal[i] = min(
                max(qp.multiplier[i] * self.scale[i], -self.cap[i]), self.cap[i])
            if qp.state[i] == EXCEEDED or qp.state[i] == -EXCEEDED:
                self.proposal[i] = self.cap[i] if qp.state[i] > 0 else -self.cap[i]
            self.change[i] = self.proposal[i] - self.centre[i]
