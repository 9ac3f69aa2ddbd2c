"""The operator's side of interior rounds: Mehrotra's predictor and corrector on the limits' rows.

A limit's row is soft, like a comfort band: see local/kernel/barrier.h. With its weights w and its
gradient g, and the buildings' slope K, the price moves by Δλ = (I + wK)⁻¹(g − λ).

A reply of the buildings holds their TOTALS, then the load ΣGθ that their whole step would leave,
and after PREDICT the upper triangle of K on the chosen rows.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from explicit_aladin.local.kernel cimport barrier, riccati
from explicit_aladin.local.kernel.barrier cimport (
    CHANGE,
    FIELDS,
    GAP,
    LINEAR_PAIRS,
    LOWER,
    MOVE,
    OVERSHOOT,
    PAIRS,
    PRODUCTS,
    RATIO,
    SIZE,
    TOTALS,
    UPPER,
    VALUE,
    WIDTH,
    Pace,
    Rows,
    Sheets,
    each_row,
)
from explicit_aladin.local.kernel.workspace cimport Workspace
from mpqp.kernel.buffers cimport address

import numpy as np

from explicit_aladin import tolerances
from explicit_aladin.base.alignment import aligned_zeros

OPEN, PREDICT, AFFINE_STEP = riccati.OPEN, riccati.PREDICT, riccati.AFFINE_STEP
CORRECT, CORRECTED_STEP = riccati.CORRECT, riccati.CORRECTED_STEP
CALLS = CORRECTED_STEP - OPEN
# A reply starts with so many totals. Those from the second number on are maxima, and not sums.
TOTALS_COUNT, FIRST_MAXIMUM = TOTALS, RATIO

cdef double WHOLE_STEP = tolerances.WHOLE_STEP, NO_MOVE = tolerances.NO_MOVE
# The corrected step is taken whole, and the few rows that cross a bound are put back: see
# barrier.h. But beyond the affine step's length, no input moves by more than so many spans. With
# more, the rounds can diverge.
cdef double TRUSTED = 2
# Whole steps can throw an input from bound to bound for ever. So after one that left μ above this
# share of what it was, a step goes at most the second share of the way.
cdef double STALLED = 0.9, DAMPED = 0.6
# The corrector never aims below this share of the first μ, or at a smaller gap than this. Rows
# would then change sides by rounding alone.
cdef double LEAST_MEAN = 1e-17, LEAST_GAP = 1e-24
# After an affine step shorter than this, its second-order term is no guide, and is scaled down.
# Without that, whole steps go round in circles.
cdef double SHORT = 0.5
# A row's first slack is this many times the spread of its load. It changes the rounds little.
cdef double RADIUS = 4
# A row that the buildings can move by fewer kW than this has one kW as its scale. No scale
# exceeds the second number: an input with a huge range would raise the floor, and slow the prices.
cdef double NO_ROOM = 1e-7, MOST_ROOM = 100


cdef class Barrier(Workspace):
    """Prices n rows, of which only the `chosen` ones are held. `reach` is each one's change per kW.

    A row's μ is `share` times a building's. With equal ones, the path of a large fleet would hug
    the limits, and its steps would be short.

    Attributes:
        price, change: λ, and the last change of it that was asked for.
        load: The ΣGθ that the last affine step leads to.
        pace: What the buildings need for the next call: see `Pace`.
        gap: The duality gap, as a share of what the multipliers are worth across their spans.
        is_linear: Whether all buildings' costs are.
        mean: The mean product μ of a slack and its multiplier.
        length: The share of the last affine step that keeps all slacks and multipliers positive.
        move: By how much that step moves an input at most.
        overshoot: By how much it leaves rows beyond their bounds, or off those that hold, in all.
        residual: By how many kW the buildings' load misses what the operator expected of that step.
        error: The larger of `move` and `residual`.
    """

    cdef readonly object price, change, pace
    cdef readonly double gap, mean, length, move, overshoot, residual
    cdef readonly bint is_linear
    cdef object chosen, matrix, aimed, bounds
    cdef object records     # the rows' fields, and then their spans
    cdef Rows rows
    cdef Sheets sheets
    cdef Pace* step
    cdef int n, m
    cdef double own_gap, share, floor, longest
    cdef const int* place
    cdef const double* reach
    cdef double* fields
    cdef double* prices
    cdef double* changes
    cdef double* factor
    cdef double* root       # √w, on the chosen rows
    cdef double* solved
    cdef double* total      # the whole change of price in this round

    def __init__(self, reach, double share):
        cdef int n = len(reach), width = (n + WIDTH - 1) // WIDTH * WIDTH
        self.n, self.reach, self.share = n, self.doubles(reach), share
        self.price, self.change, self.pace = np.zeros(n), np.zeros(n), np.zeros(4)
        self.records = aligned_zeros((FIELDS + 5, width))
        self.step, self.fields = <Pace*>address(self.pace), <double*>address(self.records)
        self.prices, self.changes = <double*>address(self.price), <double*>address(self.change)
        self.rows = Rows(
            1, width, width, self.fields, self.fields + (FIELDS + 4) * width, self.zeros(width),
            self.zeros(width),
        )
        self.sheets = Sheets(self.zeros(width), self.zeros(width), self.zeros(width))
        self.root, self.solved, self.total = self.zeros(n), self.zeros(n), self.zeros(n)

    cdef double* zeros(self, Py_ssize_t count) except NULL:
        return <double*>self.room(count, float)

    @property
    def load(self):
        return self.aimed[TOTALS : TOTALS + self.n]

    @property
    def takes_step(self):
        """Whether the final prices include the last affine step."""
        return self.length > WHOLE_STEP or self.move > NO_MOVE

    @property
    def error(self):
        return max(self.move, self.residual)

    def begin(self, lower, upper, caps):
        """Start from a price of zero, with no row held."""
        cdef const double* cap = <double*>address(caps)
        cdef int j, width = self.rows.width
        self.bounds, self.chosen, self.m = (lower, upper), None, 0
        self.floor, self.mean = 0, INFINITY
        memset(self.prices, 0, self.n * sizeof(double))
        memset(self.changes, 0, self.n * sizeof(double))
        for j in range(width):
            self.fields[LOWER * width + j], self.fields[UPPER * width + j] = -INFINITY, INFINITY
            (<double*>self.rows.cap)[j] = cap[j] if j < self.n else 1
            (<double*>self.rows.span)[j] = (<double*>self.rows.level)[j] = 1

    cdef hold(self, chosen, reply):
        """Hold the `chosen` rows, which are ascending ints, from a reply with their slope on.

        A new row's first slack follows from the room that the buildings have.
        """
        cdef const double* totals = <double*>address(reply)
        cdef const double* K = totals + TOTALS + self.n
        cdef const double* least = <double*>address(self.bounds[0])
        cdef const double* most = <double*>address(self.bounds[1])
        cdef double* span = <double*>self.rows.span
        cdef double level = totals[<int>GAP] / totals[<int>PAIRS] if totals[<int>PAIRS] else 1
        cdef int a, j, width = self.rows.width
        old = self.chosen if self.m else None
        kept = self.records[:, old] if self.m else None
        self.chosen, self.place, self.m = chosen, <int*>address(chosen), len(chosen)
        self.matrix = np.empty((self.m, self.m))
        self.factor, level = <double*>address(self.matrix), level * self.share
        memcpy(self.fields + VALUE * width, totals + TOTALS, self.n * sizeof(double))
        for a in range(self.m):
            j = self.place[a]
            self.fields[LOWER * width + j], self.fields[UPPER * width + j] = least[j], most[j]
            span[j] = RADIUS * sqrt(level * max(K[a * (self.m + 1)], 0))
            span[j] = span[j] if span[j] > NO_ROOM * self.reach[j] else self.reach[j]
            (<double*>self.rows.level)[j] = level
        self.each(barrier.START, NULL)
        # From here on a row's scale is about what one building can move it by.
        for a in range(self.m):
            j = self.place[a]
            span[j] = min(span[j] / (RADIUS * self.share), MOST_ROOM * self.reach[j])
        if old is not None:
            self.records[:, old] = kept

    def predict(self, reply, chosen):
        """Take the buildings' affine step at the present price, and set `change` to go with it."""
        cdef const double* given = <double*>address(reply)
        cdef double totals[TOTALS]
        cdef int j, width = self.rows.width
        if chosen is not self.chosen:
            self.hold(chosen, reply)
        memcpy(totals, given, sizeof(totals))
        memcpy(self.fields + VALUE * width, given + TOTALS, self.n * sizeof(double))
        memset(self.fields + CHANGE * width, 0, width * sizeof(double))
        for j in range(self.n):
            self.sheets.gradient[j] = -self.prices[j]
        memset(self.total, 0, self.n * sizeof(double))
        self.is_linear = totals[<int>LINEAR_PAIRS] == totals[<int>PAIRS]
        self.each(barrier.WEIGH, totals)
        totals[<int>PAIRS] += (self.share - 1) * (totals[<int>PAIRS] - given[<int>PAIRS])
        cdef double mean = totals[<int>GAP] / max(totals[<int>PAIRS], 1)
        self.longest = DAMPED if mean > STALLED * self.mean and self.step.length == 1 else 1
        self.own_gap, self.mean = totals[<int>GAP], mean
        self.gap = totals[<int>GAP] / totals[<int>SIZE] if totals[<int>PAIRS] else 0
        self.factorise(given + TOTALS + self.n)
        self.solve(given + TOTALS)

    def aim(self, reply, double first_mean):
        """Take the affine step at the new price, and choose the μ that the corrector aims at."""
        cdef const double* given = <double*>address(reply)
        cdef const double* expected = self.fields + VALUE * self.rows.width
        cdef const double* change = self.fields + CHANGE * self.rows.width
        cdef double totals[TOTALS]
        cdef double length, share, least
        cdef int a, j
        memcpy(totals, given, sizeof(totals))
        self.each(barrier.AIM, totals)
        self.aimed, self.residual = reply, 0
        for a in range(self.m):
            j = self.place[a]
            self.residual = max(
                self.residual, fabs(given[TOTALS + j] - expected[j] - change[j]) / self.reach[j])
        self.move = totals[<int>MOVE] if isfinite(totals[<int>PRODUCTS]) else INFINITY
        self.overshoot = totals[<int>OVERSHOOT]
        self.length = length = 1 / max(totals[<int>RATIO], 1)
        share = 1 - length + length * length * totals[<int>PRODUCTS] / max(self.own_gap, 1e-300)
        share = min(max(share, 0), 1)
        least = max(LEAST_MEAN * first_mean, LEAST_GAP * self.mean / max(self.gap, 1e-300))
        self.step.target = max(self.mean * share * share * share, least)
        self.step.second = min(length / SHORT, 1)

    def correct(self, reply):
        """Take the corrected step before its change of price, and set `change` to go with it."""
        self.each(barrier.PUSH, NULL)
        self.solve(<double*>address(reply) + TOTALS)

    def advance(self, reply, bint stays, floors):
        """Take the corrected step unless the round `stays`, and set the next round's `floors`."""
        cdef double move = (<double*>address(reply))[<int>MOVE]
        cdef int j
        cdef double trusted = max(TRUSTED / max(move, TRUSTED), self.length)
        self.step.length = 0 if stays else min(trusted, self.longest)
        self.each(barrier.ADVANCE, NULL)
        for j in range(self.n):
            self.prices[j] += self.step.length * self.total[j]
        self.step.floor, self.floor = floors

    def finish(self):
        """Return the final prices, which are zero where a row is slack."""
        cdef Pace pace = self.step[0]
        price = np.empty(self.rows.width)
        cdef Sheets sheets = Sheets(self.sheets.state, <double*>address(price), self.sheets.state)
        pace.length, pace.floor = self.takes_step, self.floor
        each_row(barrier.FINISH, &self.rows, &pace, &sheets, NULL)
        return price[: self.n]

    cdef void each(self, int job, double* totals) noexcept nogil:
        cdef Pace pace = self.step[0]
        pace.target, pace.floor = pace.target * self.share, self.floor
        each_row(job, &self.rows, &pace, &self.sheets, totals)

    cdef void factorise(self, const double* K) noexcept nogil:
        """Factorise I + √w K √w. Dependent rows may leave K indefinite by rounding."""
        cdef int a, b, m = self.m, failed = m
        cdef double rounding = 1e-15
        for a in range(m):
            self.root[a] = sqrt(self.sheets.weight[self.place[a]])
        while failed and rounding < 1:
            for a in range(m):
                for b in range(a, m):
                    self.factor[a * m + b] = self.root[a] * K[a * m + b] * self.root[b]
                self.factor[a * (m + 1)] = 1 + fabs(self.factor[a * (m + 1)]) * (1 + rounding)
            dpotrf("L", &m, self.factor, &m, &failed)
            rounding *= 100

    cdef void solve(self, const double* load) noexcept:
        """Set `change` for the gradient, and for the `load`'s distance from the rows' step."""
        cdef double* change = self.changes
        cdef double* moved = self.fields + CHANGE * self.rows.width
        cdef const double* value = self.fields + VALUE * self.rows.width
        cdef const double* gradient = self.sheets.gradient
        cdef int a, j, one = 1
        cdef double root
        for a in range(self.m):
            j, root = self.place[a], max(self.root[a], 1e-150)
            self.solved[a] = gradient[j] / root + root * (load[j] - value[j] - moved[j])
        if self.m:
            dtrsv("L", "N", "N", &self.m, self.factor, &self.m, self.solved, &one)
            dtrsv("L", "T", "N", &self.m, self.factor, &self.m, self.solved, &one)
        for a in range(self.m):
            j, root = self.place[a], max(self.root[a], 1e-150)
            change[j] = root * self.solved[a]
            moved[j] += (self.solved[a] - gradient[j] / root) / root
            self.total[j] += change[j]
