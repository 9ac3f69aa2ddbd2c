"""The buildings' side of interior rounds, for one pack. riccati.h has the arithmetic."""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int8_t, uint8_t
from libc.string cimport memset

from explicit_aladin.local.kernel.barrier cimport (
    FIELDS,
    FINISH,
    LINEAR,
    LINEAR_PAIRS,
    LOWER,
    MOVE,
    OVERSHOOT,
    PAIRS,
    RATIO,
    TOTALS,
    UPPER,
    VALUE,
    WIDTH,
    each_row,
    record,
)
from explicit_aladin.local.kernel.intake cimport Data, Series, at, point_into, point_into_all
from explicit_aladin.local.kernel.workspace cimport Workspace
from mpqp.kernel.buffers cimport address

import numpy as np

from explicit_aladin import tolerances
from explicit_aladin.base.alignment import aligned, aligned_zeros

VECTOR_WIDTH = WIDTH
cdef double MISS = tolerances.COMFORT_VIOLATION, OVERSHOT = tolerances.INPUT_ERROR
cdef double WHOLE_STEP = tolerances.WHOLE_STEP, NO_MOVE = tolerances.NO_MOVE
# A bound beyond this is none, and bounds nearer to each other than this share coincide.
cdef double FAR = 1e30, NARROW = 1e-12
# In a start at the penalties' level, a band is at least this wide. With no width, both its
# multipliers would stay at half its penalty, and their weights would hold the inputs back.
cdef double LEAST_BAND = tolerances.COMFORT_VIOLATION
# Each input has a proximal weight of this share of the building's cost across the input's span. It
# holds inputs still where many plans are optimal, and slows those that have less curvature.
cdef double LEAST_PROXIMAL = 1e-10


@cython.final
cdef class RiccatiAgents(Workspace):
    """Takes the arrays of a `Stages`. Building i is in lane i % lanes of batch i // lanes.

    Attributes:
        rounds: Those of the present step.
    """

    cdef Shape shape
    cdef Batch* batches
    cdef int count, batch_count, lanes, limits, inputs
    cdef Data data
    cdef Series F
    cdef object arrays, places      # keep alive what the pointers point into
    cdef const double* tariff
    cdef const double* penalties
    cdef const double* weights      # of the penalty, for each building and output
    cdef const int* steps
    cdef const int* rows
    cdef int place_count
    cdef const int8_t* is_held
    cdef const int8_t* is_checked   # for each building, step and output
    cdef const int* reached         # for each building and output, the first step that inputs move
    cdef const double* curved
    cdef double* start
    cdef readonly int rounds
    cdef bint is_linear
    cdef Pace pace
    cdef double ratio, move, overshoot   # of the last affine step

    def __init__(self, stages):
        cdef int N = stages.steps, nx = stages.nx, nu = stages.nu, ny = stages.ny, b
        cdef int lanes = stages.lanes, soft = lanes * stages.padded(ny)
        cdef Py_ssize_t up = lanes * stages.padded(nu), width = soft + up
        cdef Py_ssize_t n = lanes * stages.padded(nx + nu), per_step = lanes * (
            nu * stages.padded(nx) + stages.padded(nu * (nu + 1) // 2))
        self.count, self.lanes, self.inputs = len(stages.numbers), lanes, soft
        self.batch_count, self.limits = len(stages.M), stages.G.shape[1]
        cdef Py_ssize_t work = n * (4 * (nx + nu) + ny + N + BLOCK + 6)
        work += lanes * (N + WIDTH + N * (N + 1) * nu + (nx + 1) * (BLOCK * self.limits + WIDTH))
        self.shape = Shape(
            N, nx, nu, ny, stages.horizon, len(stages.metered), self.ints(stages.metered),
            <signed char*>self.keep(stages.held, np.int8), self.ints(stages.filled),
            self.ints(stages.states), self.ints(stages.entries),
            Sheets(self.zeros(N * width), self.zeros(N * width), self.zeros(N * width)),
            self.zeros(work),
        )
        self.is_checked, self.reached = <int8_t*>self.keep(stages.checked, np.int8), self.ints(
            stages.reached)
        self.curved, self.start = self.doubles(stages.curved), self.zeros((N + 1) * nx * lanes)
        self.is_linear = not stages.H.any()
        self.batches = <Batch*>self.room((self.batch_count, sizeof(Batch)), np.uint8)
        cdef Py_ssize_t size = N * (FIELDS * width + 4 * soft + per_step + up) + 2 * width
        cdef double* own = self.zeros(self.batch_count * size)
        cdef uint8_t* idle = <uint8_t*>self.room(width // WIDTH * N * self.batch_count, np.uint8)
        cdef double* fixed[8]
        cdef Py_ssize_t sizes[8]
        for b, name in enumerate(["span", "M", "transposed", "H", "Q", "R", "G", "meters"]):
            fixed[b], sizes[b] = self.doubles(getattr(stages, name)), getattr(stages, name)[0].size
        for b in range(self.batch_count):
            self.batches[b] = Batch(
                Rows(N, soft, width, own + 2 * width + N * (up + per_step), fixed[0] + b * sizes[0],
                     own, own + width),
                fixed[1] + b * sizes[1], fixed[2] + b * sizes[2], fixed[7] + b * sizes[7],
                fixed[3] + b * sizes[3], fixed[4] + b * sizes[4], fixed[5] + b * sizes[5],
                own + 2 * width, fixed[6] + b * sizes[6], own + 2 * width + N * up,
                idle + width // WIDTH * N * b,
            )
            own += size

    cdef double* zeros(self, Py_ssize_t count) except NULL:
        return <double*>self.room(count, float)

    def begin(self, arrays, tariff, penalties, weights, held):
        """Take a step's data, each building's cost of missing its band, and who is not solved."""
        tariff = np.ascontiguousarray(tariff, float)
        self.arrays, self.rounds = (arrays, tariff, penalties, weights, held), 0
        self.tariff, self.penalties = <double*>address(tariff), <double*>address(penalties)
        point_into_all(&self.data, arrays)
        point_into(&self.F, arrays["F"])
        self.weights, self.is_held = <double*>address(weights), <int8_t*>address(held)

    def choose(self, steps, rows):
        """Set the steps and the limits of the places for which `answer` gives the slope."""
        self.places, self.place_count = (steps, rows), len(steps)
        self.steps, self.rows = <int*>address(steps), <int*>address(rows)

    def answer(self, int call, pace, price, reply):
        """Answer a call at the prices G'`price`, and add to the `reply`: see aladin/barrier.pyx."""
        cdef double* out = <double*>address(reply)
        cdef Request request = Request(
            call, (<Pace*>address(pace))[0], self.start, self.limits, <double*>address(price),
            out + TOTALS, out, self.place_count, self.steps, self.rows,
            out + TOTALS + self.shape.priced * self.limits,
        )
        cdef int b
        cdef double pairs = out[<int>PAIRS]
        with nogil:
            for b in range(self.batch_count):
                if call == OPEN:
                    self.open(b, self.tariff, 0, &request.pace)
                answer_batch(self.lanes, &self.shape, self.batches + b, &request)
        self.note(&request, pairs)

    def answer_each(self, int call, pace, prices):
        """Answer at a row of prices for each building. Return the totals, powers and slopes."""
        cdef int N = self.shape.priced, lanes = self.lanes, sloped = call <= PREDICT, b
        shape = self.batch_count * lanes, N
        totals, given = np.zeros(TOTALS), np.zeros(shape)
        given[: self.count] = prices
        price = aligned(given.reshape(-1, lanes, N).swapaxes(1, 2))
        powers = aligned_zeros(price.shape)
        slopes = aligned_zeros((len(price), N * sloped, N, lanes))
        cdef Request request = Request(
            call, (<Pace*>address(pace))[0], self.start, 0, NULL, NULL, <double*>address(totals),
            sloped, NULL, NULL, NULL,
        )
        for b in range(self.batch_count):
            request.price, request.load = <double*>address(price[b]), <double*>address(powers[b])
            request.slope = <double*>address(slopes[b])
            if call == OPEN:
                self.open(b, <double*>address(given), N, &request.pace)
            answer_batch(lanes, &self.shape, self.batches + b, &request)
        self.note(&request, 0)
        upper = np.moveaxis(slopes, -1, 1).reshape(shape[0], N * sloped, N)[: self.count]
        whole = upper + np.triu(upper, 1).swapaxes(1, 2) if sloped else upper
        return totals, powers.swapaxes(1, 2).reshape(shape)[: self.count], whole

    cdef bint checks(self, Py_ssize_t i, int k, int j) noexcept nogil:
        return self.is_checked[(i * (self.shape.priced + 1) + k) * self.shape.ny + j]

    cdef void note(self, const Request* request, double pairs) noexcept:
        """End a call, before which the totals had so many `pairs` of other buildings."""
        cdef double* totals = request.totals
        self.pace = request.pace
        if request.call <= PREDICT:
            self.rounds += 1
            totals[<int>LINEAR_PAIRS] += self.is_linear * (totals[<int>PAIRS] - pairs)
        elif request.call == AFFINE_STEP:
            self.ratio, self.move = totals[<int>RATIO], totals[<int>MOVE]
            self.overshoot = totals[<int>OVERSHOOT]

    cdef void open(self, int b, const double* prices, int apart, const Pace* pace) noexcept nogil:
        """Write a batch's data. A lane without a building to solve has its inputs held at zero.

        The `prices`, which lie so far `apart` for each building, tell the scale of its cost.
        """
        cdef Batch* batch = self.batches + b
        cdef int N = self.shape.priced, nx = self.shape.nx, nu = self.shape.nu, ny = self.shape.ny
        cdef int L = self.lanes, width = batch.rows.width, up = width - self.inputs
        cdef int lane, k, j, m, place
        cdef Py_ssize_t i
        cdef double lower, upper, level, total, span
        cdef double* own
        cdef const double* wanted
        cdef const double* tariff = self.tariff
        cdef const double* penalties = self.penalties
        cdef double* F = <double*>batch.F
        cdef double least_band = LEAST_BAND if pace.second else 0
        memset(F, 0, N * up * sizeof(double))
        memset(self.start, 0, (N + 1) * nx * L * sizeof(double))
        for k in range(self.shape.N):
            own = record(&batch.rows, k)
            memset(own, 0, (LINEAR + 1) * width * sizeof(double))
            for j in range(self.inputs):
                own[LOWER * width + j], own[UPPER * width + j] = -INFINITY, INFINITY
        for j in range(width):
            (<double*>batch.rows.cap)[j] = (<double*>batch.rows.level)[j] = 1
        for lane in range(L):
            i, level = <Py_ssize_t>b * L + lane, 0
            if i >= self.count or self.is_held[i]:
                continue
            for j in range(nx):
                self.start[j * L + lane] = at(self.data.states, i, 0)[j]
            for k in range(N):
                own = record(&batch.rows, k) + lane
                for j in range(nx):
                    self.start[((k + 1) * nx + j) * L + lane] = at(self.data.disturbances, i, k)[j]
                for j in range(ny):
                    wanted, total = at(self.data.y_ref, i, k), 0
                    own[VALUE * width + j * L] = wanted[j]
                    for m in range(ny):
                        total -= batch.Q[j * self.inputs + m * L + lane] * wanted[m]
                    own[LINEAR * width + j * L] = total
                    if self.checks(i, k, j) and k >= self.reached[i * ny + j]:
                        lower, upper = at(self.data.y_min, i, k)[j], at(self.data.y_max, i, k)[j]
                        span = min(batch.rows.span[j * L + lane], 1) * least_band
                        span = max(span - (upper - lower), 0) / 2
                        own[LOWER * width + j * L] = near(lower - span)
                        own[UPPER * width + j * L] = near(upper + span)
                for j in range(nu):
                    place = self.inputs + j * L
                    F[k * up + j * L + lane] = at(self.F, i, k)[j]
                    total = at(self.data.input_cost, i, k)[j]
                    own[LINEAR * width + place] = total + at(self.F, i, k)[j] * tariff[k]
                    total += at(self.F, i, k)[j] * prices[i * apart + k]
                    level += fabs(total) * batch.rows.span[place + lane] / (N * nu)
                    lower, upper = at(self.data.u_min, i, k)[j], at(self.data.u_max, i, k)[j]
                    if self.shape.held[k]:
                        lower, upper = -INFINITY, INFINITY
                    elif upper - lower <= NARROW * batch.rows.span[place + lane]:
                        upper = lower
                    own[LOWER * width + place] = near(lower)
                    own[UPPER * width + place] = near(upper)
            if self.shape.N > N:
                self.bound_ends(record(&batch.rows, N) + lane, i)
            level = level + self.curved[i] or 1
            total = pace.target * level + pace.length
            total += pace.second * penalties[i] * batch.rows.span[lane]
            for j in range(width // L):
                place = j * L + lane
                span, (<double*>batch.rows.level)[place] = batch.rows.span[place], total
                (<double*>batch.rows.cap)[place] = (
                    penalties[i] * self.weights[i * ny + min(j, ny - 1)] if place < self.inputs
                    else LEAST_PROXIMAL * level / (span * span))

    cdef void bound_ends(self, double* own, Py_ssize_t i) noexcept nogil:
        """Give a building's stores the widest bounds of its horizon, in the record of x_N."""
        cdef int N = self.shape.priced, ny = self.shape.ny, width = self.batches.rows.width, j, k
        cdef double lower, upper
        for j in range(ny):
            if self.checks(i, N, j):
                lower, upper = INFINITY, -INFINITY
                for k in range(N):
                    lower = min(lower, at(self.data.y_min, i, k)[j])
                    upper = max(upper, at(self.data.y_max, i, k)[j])
                own[VALUE * width + j * self.lanes] = at(self.data.y_ref, i, N - 1)[j]
                own[LOWER * width + j * self.lanes] = near(lower)
                own[UPPER * width + j * self.lanes] = near(upper)

    def finish(self):
        """Return the plans as `Agents.finish` does, their powers, and whether they are exact.

        They are if the last affine step can be taken whole, stays inside all bounds, or moves
        nothing. If not, they are the round's inputs within their bounds, with no multipliers, and
        the outputs are void.
        """
        cdef int N = self.shape.priced, ny = self.shape.ny, L = self.lanes
        cdef int size = ny + self.shape.nu
        shape = self.count, N, size
        results = np.empty(shape), np.empty(shape), np.empty(shape, np.int8)
        cdef double* values = <double*>address(results[0])
        cdef double* multipliers = <double*>address(results[1])
        cdef int8_t* activity = <int8_t*>address(results[2])
        cdef Sheets* found = &self.shape.sheets
        cdef int k, j, place, width = self.batches.rows.width, missed = 0, first = 0, end
        cdef Py_ssize_t i, entry = 0
        cdef double value, lower, upper
        cdef int8_t state
        cdef Pace pace = self.pace
        cdef bint stays_inside = self.move > NO_MOVE and self.overshoot <= OVERSHOT
        pace.length, powers = self.ratio * WHOLE_STEP <= 1 or stays_inside, np.zeros(shape[:2])
        cdef bint is_exact = pace.length or self.move <= NO_MOVE
        cdef double* power = <double*>address(powers)
        with nogil:
            for i in range(self.count):
                if i % L == 0:
                    each_row(FINISH, &self.batches[i // L].rows, &pace, found, NULL)
                for k in range(N):
                    if not self.shape.held[k]:
                        first, end = k, k + 1
                        while self.shape.held[end]:
                            end += 1
                    for j in range(size):
                        if j < ny:
                            place = k * width + j * L + i % L
                            lower = at(self.data.y_min, i, k)[j]
                            upper = at(self.data.y_max, i, k)[j]
                            multipliers[entry] = found.gradient[place]
                        else:
                            place = first * width + self.inputs + (j - ny) * L + i % L
                            lower = at(self.data.u_min, i, k)[j - ny]
                            upper = at(self.data.u_max, i, k)[j - ny]
                            multipliers[entry] = found.gradient[place] / (end - first)
                        value, state = found.weight[place], <int8_t>found.state[place]
                        if not is_exact:
                            state, multipliers[entry] = 0, 0
                        if j >= ny and not lower < value < upper:
                            state = state or (1 if value >= upper else -1)
                        if j >= ny or state == 1 or state == -1:
                            value = upper if state > 0 else lower if state < 0 else value
                        elif self.checks(i, k, j) and not lower - MISS <= value <= upper + MISS:
                            state, missed = 2 if value > upper else -2, missed + 1
                        else:
                            state //= 2
                        values[entry], activity[entry] = value, state
                        entry += 1
                        if j >= ny:
                            power[i * N + k] += at(self.F, i, k)[j - ny] * value
        return (*results, missed, powers, is_exact)


cdef inline double near(double bound) noexcept nogil:
    return bound if fabs(bound) < FAR else bound * INFINITY
