"""The buildings' side of a round: answer a price with a plan, its power and that power's slope."""

from libc.math cimport INFINITY, fabs, isinf, sqrt
from libc.stdint cimport int8_t, int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp, memcpy, memmove, memset
from scipy.linalg.cython_blas cimport dgemm, dgemv, dtrsm

from mpqp.kernel.buffers cimport address
from mpqp.kernel.factor cimport schur
from mpqp.kernel.lookup cimport Cursor, locate, open_cursor, slope
from mpqp.kernel.pivot cimport (
    EXCEEDED,
    FREE,
    OPTIMAL,
    QP,
    bound,
    drop_unbounded,
    is_active,
    release,
)

import numpy as np

from explicit_aladin import tolerances


cdef double COMFORT_VIOLATION = tolerances.COMFORT_VIOLATION
cdef double SECANT_SPAN = 0.2   # the part of its range that a released row is expected to cross
cdef int TAIL = tolerances.TAIL
cdef int ONE = 1
cdef double PLUS = 1.0, MINUS = -1.0, ZERO = 0.0

cdef enum:
    BATCH = 32   # buildings whose free responses are computed by one matrix product


cdef struct Agent:
    Cursor cursor
    bint slope_is_stale


cdef class Agents:
    """The buildings of one type within one process.

    Fill the arrays `states` to `y_max`, call `begin`, and then `respond` once for each round.
    A building marked in `held` for a time step is not solved: it has no power and no slope, and
    what `finish` returns for it is void.
    """

    cdef readonly object states, disturbances, y_ref, y_min, y_max
    cdef readonly object prices, power, gains, slopes, counts, activity, multipliers, held
    cdef object kept
    cdef int count, N, nx, ny, nu, rows, couplings
    cdef Agent* agents
    cdef double *A
    cdef double *C
    cdef double *K
    cdef double *scale
    cdef double *unit          # 1 / scale, or zero for a row that no input reaches
    cdef double *tracking_gain
    cdef double *G
    cdef double *u_min
    cdef double *u_max
    cdef double *penalty
    cdef double *x
    cdef double *w
    cdef double *reference
    cdef double *lowest
    cdef double *highest
    cdef double *free_response
    cdef double *unpriced      # the rows' unconstrained values at a price of zero
    cdef double *price
    cdef double *last_price
    cdef double *last_value
    cdef double *last_multiplier
    cdef int8_t *last_state
    cdef int8_t *is_held
    cdef double *theta
    cdef double *gain
    cdef double *W
    cdef double *work
    cdef int64_t *counters     # solves, table hits, slopes computed, failed solves

    def __init__(self, building_type, index, G, u_min, u_max, penalty):
        cdef int i
        building, form = building_type.building, building_type.form
        M, N, rows = len(G), building_type.horizon, len(form.K)
        nx, ny = building.nx, building.ny
        self.count, self.N, self.nx, self.ny, self.nu = M, N, nx, ny, building.nu
        self.rows, self.couplings = rows, G.shape[1]
        self.kept = [index]
        self.A, self.C, self.K = self.keep(building.A), self.keep(building.C), self.keep(form.K)
        self.scale = self.keep(form.scale)
        self.tracking_gain = self.keep(building_type.tracking_gain)
        self.unit = self.keep((form.K.diagonal() > 0) / form.scale)
        self.G, self.penalty = self.keep(G), self.keep(penalty)
        self.u_min, self.u_max = self.keep(u_min), self.keep(u_max)
        self.states, self.disturbances = np.zeros((M, nx)), np.zeros((M, N, nx))
        self.x, self.w = self.keep(self.states), self.keep(self.disturbances)
        self.y_ref, self.y_min, self.y_max = np.zeros((3, M, N, ny))
        self.reference = self.keep(self.y_ref)
        self.lowest, self.highest = self.keep(self.y_min), self.keep(self.y_max)
        self.free_response = self.keep(np.zeros((M, N, ny)))
        self.unpriced = self.keep(np.zeros((M, rows)))
        self.prices, self.power = np.zeros((2, M, N))
        self.price, self.theta = self.keep(self.prices), self.keep(self.power)
        self.last_price = self.keep(np.zeros((M, N)))
        self.last_value = self.keep(np.zeros(rows))
        self.gains, self.slopes = np.zeros(M), np.zeros((M, N, N))
        self.gain, self.W = self.keep(self.gains), self.keep(self.slopes)
        self.work = self.keep(np.zeros(max(BATCH * (2 * nx + N * ny), N * (form.rank + N))))
        self.counts = np.zeros(4, np.int64)
        self.counters = <int64_t*>address(self.counts)
        # The latest round's row states and scaled multipliers, in the order of the type's form.
        self.activity, self.multipliers = np.zeros((M, rows), np.int8), np.zeros((M, rows))
        self.last_state = <int8_t*>address(self.activity)
        self.last_multiplier = self.keep(self.multipliers)
        self.held = np.zeros(M, bool)
        self.is_held = <int8_t*>address(self.held)
        self.agents = <Agent*>calloc(M, sizeof(Agent))
        if self.agents == NULL:
            raise MemoryError
        for i in range(M):
            if not open_cursor(&self.agents[i].cursor, index, self.K, rows, form.rank):
                raise MemoryError

    def __dealloc__(self):
        cdef int i
        if self.agents != NULL:
            for i in range(self.count):
                release(&self.agents[i].cursor.qp)
            free(self.agents)

    cdef double* keep(self, values) except NULL:
        self.kept.append(np.ascontiguousarray(values, dtype=float))
        return <double*>address(self.kept[len(self.kept) - 1])

    def take_damage(self):
        """Return a stored region that has newly failed its checksum, or −1."""
        cdef int i, region = -1
        for i in range(self.count):
            region = max(region, self.agents[i].cursor.damaged)
            self.agents[i].cursor.damaged = -1
        return region

    def begin(self, double penalty_factor):
        """Set up a time step. The first guess is `activity`, shifted along the horizon."""
        cdef int i, batch
        with nogil:
            memset(self.counters, 0, 4 * sizeof(int64_t))
            for batch in range((self.count + BATCH - 1) // BATCH):
                self.predict(batch * BATCH, min(<int>BATCH, self.count - batch * BATCH))
            for i in range(self.count):
                self.set_bounds(i, penalty_factor)
                self.shift(i)

    cdef void predict(self, Py_ssize_t first, int count) noexcept nogil:
        """Compute free responses, and from them the rows' values without price or constraints."""
        cdef int i, j, k, nx = self.nx, ny = self.ny, outputs = self.N * self.ny
        cdef double* now = self.work
        cdef double* later = now + count * nx
        cdef double* error = later + count * nx
        cdef double* y = self.free_response + first * outputs
        memcpy(now, self.x + first * nx, count * nx * sizeof(double))
        for k in range(self.N):
            dgemm("T", "N", &ny, &count, &nx, &PLUS, self.C, &nx, now, &nx, &ZERO,
                  y + k * ny, &outputs)
            for i in range(count):
                memcpy(
                    later + i * nx, self.w + ((first + i) * self.N + k) * nx, nx * sizeof(double))
            dgemm("T", "N", &nx, &count, &nx, &PLUS, self.A, &nx, now, &nx, &PLUS, later, &nx)
            now, later = later, now
        for j in range(count * outputs):
            error[j] = y[j] - self.reference[first * outputs + j]
        dgemm("N", "N", &self.rows, &count, &outputs, &PLUS, self.tracking_gain, &self.rows,
              error, &outputs, &ZERO, self.unpriced + first * self.rows, &self.rows)

    cdef void set_bounds(self, Py_ssize_t i, double penalty_factor) noexcept nogil:
        cdef QP* qp = &self.agents[i].cursor.qp
        cdef Py_ssize_t _, _zone, j, row = 0, output = i * self.N * self.ny
        cdef double penalty = self.penalty[i] * penalty_factor
        for _ in range(self.N):
            for _zone in range(self.ny):
                # An output that no input reaches is no constraint; `finish` still checks it.
                if self.unit[row]:
                    qp.lower[row] = (
                        self.lowest[output] - self.free_response[output]) * self.scale[row]
                    qp.upper[row] = (
                        self.highest[output] - self.free_response[output]) * self.scale[row]
                    qp.cap[row] = penalty * self.unit[row]
                row += 1
                output += 1
            for j in range(self.nu):
                qp.lower[row] = self.u_min[i * self.nu + j] * self.scale[row]
                qp.upper[row] = self.u_max[i * self.nu + j] * self.scale[row]
                row += 1

    cdef void shift(self, Py_ssize_t i) noexcept nogil:
        cdef Cursor* cursor = &self.agents[i].cursor
        cdef int8_t* last = self.last_state + i * self.rows
        cdef int width = self.ny + self.nu, moved = max(self.N - TAIL, 0) * width
        memmove(last, last + width, moved)
        if memcmp(last, cursor.qp.state, self.rows):
            memcpy(cursor.qp.state, last, self.rows)
            cursor.factored = False
        if drop_unbounded(&cursor.qp):
            cursor.factored = False
        self.last_price[i * self.N] = INFINITY

    def respond(self, price, limit_price, reply):
        """Solve for every building at price + G'limit_price, and add to the operator's `reply`.

        `limit_price` has shape (N, coupling rows). The reply holds ΣGθ in the same order, then the
        rise of the buildings' optimal cost since the round before.
        """
        cdef double* energy = <double*>address(price)
        cdef double* limit = <double*>address(limit_price)
        cdef double* out = <double*>address(reply)
        cdef Py_ssize_t i, k, r, N = self.N, R = self.couplings
        with nogil:
            for i in range(self.count):
                for k in range(N):
                    self.price[i * N + k] = energy[k]
                    for r in range(R):
                        self.price[i * N + k] += self.G[i * R + r] * limit[k * R + r]
                self.solve(i)
                for k in range(N):
                    for r in range(R):
                        out[k * R + r] += self.G[i * R + r] * self.theta[i * N + k]
                out[N * R] += self.gain[i]

    def add_slopes(self, total, bint nearby):
        """Add Σ W ⊗ GG' to `total`: how the coupling rows fall as their prices rise.

        With `nearby`, W is the slope that lies beyond the region's edges: see `nearby_slope`.
        """
        cdef double* out = <double*>address(total)
        cdef double* W
        cdef double weight
        cdef Py_ssize_t i, k, m, r, s, N = self.N, R = self.couplings
        with nogil:
            for i in range(self.count):
                if self.is_held[i]:
                    continue
                W = self.nearby_slope(i) if nearby else self.update_slope(i)
                for r in range(R):
                    for s in range(R):
                        weight = self.G[i * R + r] * self.G[i * R + s]
                        for k in range(N):
                            for m in range(N):
                                out[((k * R + r) * N + m) * R + s] += weight * W[k * N + m]

    def respond_alone(self, int i):
        """Solve for building i at prices[i], and update its `power`, `gains` and `slopes`."""
        if not 0 <= i < self.count:
            raise IndexError(i)
        with nogil:
            self.solve(i)
            self.update_slope(i)

    cdef void solve(self, Py_ssize_t i) noexcept nogil:
        cdef Agent* agent = self.agents + i
        cdef QP* qp = &agent.cursor.qp
        cdef int k, N = self.N, rows = self.rows, first = self.rows - self.N
        cdef double* price = self.price + i * N
        cdef double* last_price = self.last_price + i * N
        cdef double* theta = self.theta + i * N
        cdef bint opening = isinf(last_price[0])
        self.gain[i] = 0
        if self.is_held[i]:
            memset(theta, 0, N * sizeof(double))
            return
        for k in range(N):
            self.work[k] = price[k] * self.unit[first + k]
        memcpy(qp.unconstrained, self.unpriced + i * rows, rows * sizeof(double))
        dgemv("N", &rows, &N, &MINUS, self.K + <Py_ssize_t>first * rows, &rows, self.work, &ONE,
              &PLUS, qp.unconstrained, &ONE)
        memcpy(self.last_value, qp.value, rows * sizeof(double))
        if locate(&agent.cursor) != OPTIMAL:
            self.counters[3] += 1
        self.counters[0] += 1
        self.counters[1] += agent.cursor.hit
        if memcmp(qp.state, self.last_state + i * rows, rows):
            agent.slope_is_stale = True
            if not opening:
                self.gain[i] = self.trapezoid_error(i)
        for k in range(N):
            if not opening:
                self.gain[i] += (price[k] - last_price[k]) * (
                    theta[k] + qp.value[first + k] * self.unit[first + k]) / 2
            theta[k] = qp.value[first + k] * self.unit[first + k]
        agent.slope_is_stale |= opening
        memcpy(last_price, price, N * sizeof(double))
        memcpy(self.last_state + i * rows, qp.state, rows)
        memcpy(self.last_multiplier + i * rows, qp.multiplier, rows * sizeof(double))

    cdef double trapezoid_error(self, Py_ssize_t i) noexcept nogil:
        """What the trapezoid rule misses of the cost's rise, owing to rows that changed state.

        Subtracting two optimal costs would lose all digits to a large penalty that both contain.
        """
        cdef QP* qp = &self.agents[i].cursor.qp
        cdef int8_t* states = self.last_state + i * self.rows
        cdef double* multipliers = self.last_multiplier + i * self.rows
        cdef double total = 0, limit, before, after
        cdef int row
        for row in range(self.rows):
            if qp.state[row] == states[row]:
                continue
            before, after = self.last_value[row], qp.value[row]
            if is_active(qp.state[row]):
                after = bound(qp, row)
            if states[row] != FREE:
                limit = qp.upper[row] if states[row] > 0 else qp.lower[row]
                before = limit if is_active(states[row]) else before
                total += multipliers[row] * (limit - (before + after) / 2)
            if qp.state[row] != FREE:
                total += qp.multiplier[row] * ((before + after) / 2 - bound(qp, row))
        return total

    cdef double* update_slope(self, Py_ssize_t i) noexcept nogil:
        cdef int k, m, N = self.N
        cdef double* W = self.W + i * N * N
        cdef double* unit = self.unit + self.rows - N
        if self.agents[i].slope_is_stale:
            slope(&self.agents[i].cursor, N, W, self.work)
            for k in range(N):
                for m in range(N):
                    W[k * N + m] *= unit[k] * unit[m]
            self.agents[i].slope_is_stale = False
            self.counters[2] += 1
        return W

    cdef double* nearby_slope(self, Py_ssize_t i) noexcept nogil:
        """The slope that releasing active rows would add, each weighted as a secant would be.

        A row is released when its multiplier reaches zero or the penalty, and can then move by
        about its range. So weakly active rows count in full, and strongly active ones hardly.
        """
        cdef QP* qp = &self.agents[i].cursor.qp
        cdef int j, k, row, N = self.N, size = qp.factor.size
        cdef double* W = self.work
        cdef double* edges = self.work + N * N
        cdef double* unit = self.unit + self.rows - N
        cdef double span, margin, weight, widest = 0
        schur(&qp.factor, &qp.gram, self.rows - N, N, W, edges)
        dtrsm("R", "L", "N", "N", &N, &size, &PLUS, qp.factor.L, &qp.factor.capacity, edges, &N)
        for row in range(self.ny, self.ny + self.nu):
            widest = max(widest, qp.upper[row] - qp.lower[row])
        for j in range(size):
            row = qp.factor.rows[j]
            span = SECANT_SPAN * min(qp.upper[row] - qp.lower[row], widest)
            margin = min(fabs(qp.multiplier[row]), fabs(qp.cap[row] - fabs(qp.multiplier[row])))
            weight = sqrt(span / (margin + span)) if span > 0 else 0
            for k in range(N):
                edges[j * N + k] *= weight * unit[k]
        dgemm("N", "T", &N, &N, &size, &PLUS, edges, &N, edges, &N, &ZERO, W, &N)
        self.counters[2] += 1
        return W

    def finish(self):
        """Return the latest round's plans: values, multipliers and activity, each of shape
        (buildings, N, ny + nu), and the number of comfort limits that they miss.
        """
        shape = (self.count, self.N, self.ny + self.nu)
        results = np.empty(shape), np.empty(shape), np.empty(shape, np.int8)
        cdef double* values = <double*>address(results[0])
        cdef double* multipliers = <double*>address(results[1])
        cdef int8_t* activity = <int8_t*>address(results[2])
        cdef Py_ssize_t i, size = self.rows - self.N
        cdef int missed = 0
        with nogil:
            for i in range(self.count):
                missed += self.unscale(
                    i, values + i * size, multipliers + i * size, activity + i * size)
        return (*results, missed)

    cdef int unscale(
        self, Py_ssize_t i, double* values, double* multipliers, int8_t* activity
    ) noexcept nogil:
        cdef QP* qp = &self.agents[i].cursor.qp
        cdef Py_ssize_t _, _zone, j, row = 0, output = i * self.N * self.ny
        cdef int missed = 0
        cdef double lower, upper
        for j in range(self.rows - self.N):
            values[j] = qp.value[j] * self.unit[j]
            multipliers[j] = qp.multiplier[j] * self.scale[j]
            activity[j] = qp.state[j]
        for _ in range(self.N):
            for _zone in range(self.ny):
                lower, upper = self.lowest[output], self.highest[output]
                values[row] += self.free_response[output]
                if is_active(activity[row]):
                    values[row] = upper if activity[row] > 0 else lower
                elif max(values[row] - upper, lower - values[row]) > COMFORT_VIOLATION:
                    activity[row] = EXCEEDED if values[row] > upper else -EXCEEDED
                    missed += 1
                else:
                    activity[row] //= EXCEEDED
                row += 1
                output += 1
            for j in range(self.nu):
                lower, upper = self.u_min[i * self.nu + j], self.u_max[i * self.nu + j]
                if activity[row]:
                    values[row] = upper if activity[row] > 0 else lower
                elif values[row] > upper:
                    values[row] = upper
                elif not values[row] >= lower:
                    values[row] = lower
                row += 1
        return missed
