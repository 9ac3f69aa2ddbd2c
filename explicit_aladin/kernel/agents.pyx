"""The buildings' side of a round: answer a price with a plan, its power and that power's slope."""

from libc.math cimport isinf
from libc.stdint cimport int8_t, int64_t
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy, memmove, memset
from scipy.linalg.cython_blas cimport dgemm

from explicit_aladin.kernel.slopes cimport Slope, Slopes
from explicit_aladin.kernel.sweeps cimport (
    FAILED,
    LOOKED_UP,
    Result,
    Sweeper,
    Task,
    close_task,
    renew,
)
from explicit_aladin.kernel.zone cimport Rows
from mpqp.kernel.buffers cimport address, zeros
from mpqp.kernel.pivot cimport EXCEEDED, FREE, is_active
from mpqp.kernel.products cimport multiply, padded

import numpy as np

from explicit_aladin import tolerances
from explicit_aladin.base.alignment import aligned, aligned_zeros


cdef double COMFORT_VIOLATION = tolerances.COMFORT_VIOLATION
cdef int TAIL = tolerances.TAIL
cdef double PLUS = 1.0, ZERO = 0.0

cdef enum:
    BATCH = 32   # buildings whose free responses are computed by one matrix product
    FEW = 16     # up to this many, BLAS loses more by packing the matrix than it gains

cdef enum:
    SOLVES, HITS, SLOPES, FAILURES


cdef struct Agent:
    Task task
    Slope slope
    bint opening, hit


cdef class Agents:
    """The buildings of one type within one process.

    Fill the arrays `states` to `u_max`, call `begin`, and then `respond` once for each round.
    A building marked in `held` for a time step is not solved: it has no power and no slope, and
    what `finish` returns for it is void.
    """

    cdef readonly object states, disturbances, y_ref, y_min, y_max, u_min, u_max
    cdef readonly object penalties, prices, power, gains, slopes, counts, held
    cdef object form, row_states
    cdef Sweeper sweeper
    cdef Slopes slope_work
    cdef int count, N, nx, ny, nu, size, couplings, wide
    cdef Agent* agents
    cdef double *model         # [A' C'], with rows of `wide` numbers
    cdef double *F
    cdef double *scale
    cdef double *unit          # 1 / scale, or zero for a row that no input reaches
    cdef double *tracking
    cdef double *G
    cdef double *penalty
    cdef double *x
    cdef double *w
    cdef double *reference
    cdef double *lowest
    cdef double *highest
    cdef double *least_input
    cdef double *most_input
    cdef double *free_response
    cdef double *unpriced
    cdef double *price
    cdef double *theta
    cdef double *gain
    cdef double *work
    cdef int *counting         # 0, 1, 2, …
    cdef int *place            # the row of each entry of a plan
    cdef int *moves            # for each zone, how many rows one step has
    cdef int8_t *is_held
    cdef Rows last             # the round before, of the building that is being solved
    cdef int64_t *counters

    def __init__(self, building, form, index, recorder, G, penalty):
        cdef Py_ssize_t i
        cdef Agent* agent
        M, N, size, nx, ny = len(G), form.horizon, len(form.K), building.nx, building.ny
        self.count, self.N, self.nx, self.ny, self.nu = M, N, nx, ny, building.nu
        self.form, self.size, self.couplings = form, size, G.shape[1]
        self.sweeper = Sweeper(form, index, recorder)
        self.counting = <int*>self.sweeper.keep(np.arange(max(nx, BATCH)), np.intc)
        self.slope_work = Slopes(form, self.sweeper)
        self.wide, self.F = padded(nx + ny, 8), self.keep(building.F)
        model = np.vstack([building.A, building.C, np.zeros((self.wide - nx - ny, nx))])
        self.model = self.keep(aligned(model.T))
        self.scale, self.unit = self.keep(form.form.scale), self.keep(form.unit)
        self.tracking = self.keep(form.tracking)
        self.place = <int*>self.sweeper.keep(form.place, np.intc)
        self.moves = <int*>self.sweeper.keep(np.bincount(form.zone_of), np.intc)
        self.penalties = np.array(penalty, float)
        self.G, self.penalty = self.keep(G), self.keep(self.penalties)
        self.states, self.disturbances = np.zeros((M, nx)), np.zeros((M, N, nx))
        self.x, self.w = self.keep(self.states), self.keep(self.disturbances)
        self.y_ref, self.y_min, self.y_max = np.zeros((3, M, N, ny))
        self.reference = self.keep(self.y_ref)
        self.lowest, self.highest = self.keep(self.y_min), self.keep(self.y_max)
        self.u_min, self.u_max = np.zeros((2, M, N, self.nu))
        self.least_input, self.most_input = self.keep(self.u_min), self.keep(self.u_max)
        self.free_response = <double*>self.sweeper.room((M, N, ny), float)
        self.unpriced = <double*>self.sweeper.room((M, size), float)
        self.prices, self.power = np.zeros((2, M, N))
        self.price, self.theta = self.keep(self.prices), self.keep(self.power)
        self.gains, self.slopes = np.zeros(M), np.zeros((M, N, N))
        self.gain = self.keep(self.gains)
        self.work = <double*>self.sweeper.room(BATCH * (2 * self.wide + N * ny) + N, float)
        self.counts, self.held = np.zeros(4, np.int64), np.zeros(M, bool)
        self.counters, self.is_held = <int64_t*>address(self.counts), <int8_t*>address(self.held)

        # For each building, and then for `last`: values, multipliers, and lower and upper bounds.
        numbers = aligned_zeros((M + 1, 4, size))
        self.row_states = np.zeros((M + 1, size), np.int8)
        numbers[:, 2], numbers[:, 3] = -np.inf, np.inf
        cdef double* own = self.keep(numbers)
        cdef double* scaled_prices = <double*>self.sweeper.room((M, N), float)
        cdef int8_t* state = <int8_t*>address(self.row_states)
        cdef double* W = <double*>address(self.slopes)
        cdef int* active = <int*>self.sweeper.room((M, size), np.intc)
        cdef float* edges = <float*>self.sweeper.room((M, size, N), np.float32)
        cdef Py_ssize_t rows = size, steps = N
        self.agents = <Agent*>zeros(M, sizeof(Agent))
        for i in range(self.count + 1):
            self.last = Rows(own, own + rows, own + 2 * rows, own + 3 * rows, state + i * rows)
            own += 4 * rows
            if i < self.count:
                agent = self.agents + i
                agent.task.rows, agent.task.price = self.last, scaled_prices + i * steps
                agent.task.unpriced = self.unpriced + i * rows
                agent.slope = Slope(
                    W + i * steps * steps, 0, active + i * rows, edges + i * rows * steps, True)

    def __dealloc__(self):
        cdef int i
        if self.agents != NULL:
            for i in range(self.count):
                close_task(&self.agents[i].task)
        free(self.agents)

    cdef double* keep(self, values) except NULL:
        return <double*>self.sweeper.keep(values, float)

    def activity(self):
        """Return the latest round's row states, of shape (buildings, N, ny + nu)."""
        return self.row_states[: self.count, self.form.place]

    def guess(self, activity):
        """Before the first step, take what `activity` would have returned a step ago."""
        self.row_states[: self.count, self.form.place] = activity

    def begin(self, double penalty_factor, bint later):
        """Set up a time step. The first guess is the last solution, shifted if it is `later`."""
        cdef int i, batch, first, count
        with nogil:
            memset(self.counters, 0, 4 * sizeof(int64_t))
            for batch in range((self.count + BATCH - 1) // BATCH):
                first = batch * BATCH
                count = min(<int>BATCH, self.count - first)
                self.predict(first, count)
                for i in range(first, first + count):
                    self.agents[i].task.penalty = self.penalty[i] * penalty_factor
                    self.set_bounds(i)
                    self.shift(self.agents + i, later)

    cdef void predict(self, Py_ssize_t first, int count) noexcept nogil:
        """Compute free responses, and from them the rows' values without price or constraints."""
        cdef int i, j, k, nx = self.nx, ny = self.ny, outputs = self.N * self.ny, wide = self.wide
        cdef double* now = self.work
        cdef double* later = now + count * wide
        cdef double* error = later + count * wide
        cdef double* y = self.free_response + first * outputs
        cdef double* unpriced = self.unpriced + first * self.size
        cdef const double* w = self.w + first * self.N * nx
        cdef const int* counting = self.counting
        for i in range(count):
            for j in range(nx):
                now[i * wide + j] = self.x[(first + i) * nx + j]
        for k in range(self.N):
            memset(later, 0, count * wide * sizeof(double))
            multiply(later, 1, now, wide, counting, count, counting, nx, self.model, wide)
            for i in range(count):
                for j in range(nx):
                    later[i * wide + j] += w[(i * self.N + k) * nx + j]
                for j in range(ny):
                    y[i * outputs + k * ny + j] = later[i * wide + nx + j]
            now, later = later, now
        for j in range(count * outputs):
            error[j] = y[j] - self.reference[first * outputs + j]
        if count > FEW:
            dgemm("N", "N", &self.size, &count, &outputs, &PLUS, self.tracking, &self.size,
                  error, &outputs, &ZERO, unpriced, &self.size)
            return
        memset(unpriced, 0, count * self.size * sizeof(double))
        for j in range(0, outputs, 16):
            multiply(
                unpriced, 1, error + j, outputs, counting, count, counting, min(16, outputs - j),
                self.tracking + <Py_ssize_t>j * self.size, self.size,
            )

    cdef void set_bounds(self, Py_ssize_t i) noexcept nogil:
        cdef Rows* rows = &self.agents[i].task.rows
        cdef Py_ssize_t k, entry, row, width = self.ny + self.nu, output = i * self.N * self.ny
        cdef Py_ssize_t u = i * self.N * self.nu
        cdef double free_response
        for k in range(self.N):
            for entry in range(k * width, k * width + self.ny):
                # An output that no input reaches is no constraint; `finish` still checks it.
                if self.unit[entry]:
                    row, free_response = self.place[entry], self.free_response[output]
                    rows.lower[row] = (self.lowest[output] - free_response) * self.scale[entry]
                    rows.upper[row] = (self.highest[output] - free_response) * self.scale[entry]
                output += 1
            for entry in range(k * width + self.ny, (k + 1) * width):
                rows.lower[self.place[entry]] = self.least_input[u] * self.scale[entry]
                rows.upper[self.place[entry]] = self.most_input[u] * self.scale[entry]
                u += 1

    cdef void shift(self, Agent* agent, bint later) noexcept nogil:
        """Move the multipliers a step on, and bring them into their new range."""
        cdef Rows* rows = &agent.task.rows
        cdef int zone, row, first, width, moved
        cdef double cap, side
        for zone in range(self.sweeper.zone_count * later):
            first, width = self.sweeper.zones[zone].first, self.moves[zone]
            moved = max(self.N - TAIL, 0) * width
            memmove(rows.state + first, rows.state + first + width, moved)
            memmove(
                rows.multiplier + first, rows.multiplier + first + width, moved * sizeof(double))
        for row in range(self.size):
            if rows.state[row] == FREE:
                continue
            cap = agent.task.penalty * self.sweeper.softness[row]
            side = 1 if rows.state[row] > 0 else -1
            if isinf(rows.upper[row] if side > 0 else rows.lower[row]):
                rows.state[row], rows.multiplier[row] = FREE, 0
            elif not is_active(rows.state[row]):
                rows.multiplier[row] = side * cap
            elif not 0 <= side * rows.multiplier[row] < cap:
                rows.multiplier[row] = 0
        renew(&agent.task)
        agent.opening = True

    def respond(self, price, limit_price, reply):
        """Solve for every building at price + G'limit_price, and add to the operator's `reply`.

        `limit_price` has shape (N, coupling rows). The reply holds ΣGθ in the same order, then the
        rise of the buildings' optimal cost since the round before.
        """
        cdef double* energy = <double*>address(price)
        cdef double* limit = <double*>address(limit_price)
        cdef double* out = <double*>address(reply)
        cdef int N = self.N, R = self.couplings
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.count):
                memcpy(self.price + i * N, energy, N * sizeof(double))
            dgemm("T", "N", &N, &self.count, &R, &PLUS, limit, &R, self.G, &R, &PLUS,
                  self.price, &N)
            for i in range(self.count):
                self.solve(i)
                out[N * R] += self.gain[i]
            dgemm("N", "T", &R, &N, &self.count, &PLUS, self.G, &R, self.theta, &N, &PLUS, out, &R)

    def add_slopes(self, total, chosen, bint nearby):
        """Add Σ W ⊗ GG' to `total`: how the coupling rows fall as their prices rise.

        `total` is square, for the `chosen` places in the reply, which are ints in ascending order.
        With `nearby`, W is the slope that lies beyond the region's edges.
        """
        cdef int a, b, k, m = len(chosen), N = self.N, R = self.couplings, width = padded(m, 4)
        cdef int* place = <int*>address(chosen)
        cdef double* out = <double*>address(total)
        cdef double* sums = <double*>zeros((m + 2) * width + m, sizeof(double))
        cdef double* g = sums + m * width
        cdef double* line = g + width
        cdef int* step = <int*>(line + width)
        cdef int* limit = step + m
        cdef const double* W
        cdef double weight
        cdef Py_ssize_t i
        with nogil:
            for a in range(m):
                step[a], limit[a] = place[a] // R, place[a] % R
            for i in range(self.count):
                if self.is_held[i]:
                    continue
                W = self.nearby_slope(i) if nearby else self.update_slope(i)
                for a in range(m):
                    g[a] = self.G[i * R + limit[a]]
                k = -1
                for a in range(m):
                    if step[a] != k:
                        k = step[a]
                        for b in range(a, m):
                            line[b] = W[k * N + step[b]] * g[b]
                    weight = g[a]
                    for b in range(a, m):
                        sums[a * width + b] += weight * line[b]
            for a in range(m):
                for b in range(m):
                    out[a * m + b] += sums[min(a, b) * width + max(a, b)]
            free(sums)

    def respond_each(self):
        """Solve for every building at its row of `prices`, and update `power` and `gains`."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.count):
                self.solve(i)

    def slope_of_each(self, bint nearby):
        """Return the W that `add_slopes` would sum, with shape (buildings, N, N)."""
        slopes = np.zeros((self.count, self.N, self.N))
        cdef double* out = <double*>address(slopes)
        cdef Py_ssize_t i, size = self.N * self.N
        cdef const double* W
        with nogil:
            for i in range(self.count):
                if not self.is_held[i]:
                    W = self.nearby_slope(i) if nearby else self.update_slope(i)
                    memcpy(out + i * size, W, size * sizeof(double))
        return slopes

    def respond_alone(self, int i):
        """Solve for building i at prices[i], and update its `power`, `gains` and `slopes`."""
        if not 0 <= i < self.count:
            raise IndexError(i)
        with nogil:
            self.solve(i)
            self.update_slope(i)

    cdef void solve(self, Py_ssize_t i) noexcept nogil:
        cdef Agent* agent = self.agents + i
        cdef Rows* rows = &agent.task.rows
        cdef int k, N = self.N
        cdef double* theta = self.theta + i * N
        cdef double* power_unit = self.unit + N * (self.ny + self.nu)
        cdef double* price = self.work
        cdef double* change = price + N
        cdef double power, gain = 0
        cdef Result result
        self.gain[i] = 0
        if self.is_held[i]:
            memset(theta, 0, N * sizeof(double))
            return
        for k in range(N):
            price[k] = self.price[i * N + k] * power_unit[k]
            change[k] = (price[k] - agent.task.price[k]) * self.scale[N * (self.ny + self.nu) + k]
        if not agent.opening:
            memcpy(self.last.value, rows.value, 2 * self.size * sizeof(double))
            memcpy(self.last.state, rows.state, self.size)
        result = self.sweeper.respond(&agent.task, price)
        agent.hit = result == LOOKED_UP
        self.counters[<int>SOLVES] += 1
        self.counters[<int>HITS] += agent.hit
        self.counters[<int>FAILURES] += result == FAILED
        if agent.opening:
            agent.slope.is_stale = True
        elif memcmp(rows.state, self.last.state, self.size):
            agent.slope.is_stale, gain = True, self.trapezoid_error(rows)
        for k in range(N):
            power = self.power_at(i, k)
            gain += change[k] * (theta[k] + power) / 2
            theta[k] = power
        self.gain[i], agent.opening = 0 if agent.opening else gain, False

    cdef inline double power_at(self, Py_ssize_t i, int k) noexcept nogil:
        cdef Rows* rows = &self.agents[i].task.rows
        cdef int j, row, first = k * (self.ny + self.nu) + self.ny
        cdef double value, total = 0
        for j in range(self.nu):
            row = self.place[first + j]
            value = rows.value[row] if rows.state[row] == FREE else bound(rows, rows.state, row)
            total += self.F[j] * self.unit[first + j] * value
        return total

    cdef double trapezoid_error(self, const Rows* rows) noexcept nogil:
        """What the trapezoid rule misses of the cost's rise, owing to rows that changed state.

        Subtracting two optimal costs would lose all digits to a large penalty that both contain.
        """
        cdef const int8_t* states = self.last.state
        cdef double total = 0, limit, before, after
        cdef int row
        for row in range(self.size):
            if rows.state[row] == states[row]:
                continue
            before, after = self.last.value[row], rows.value[row]
            if is_active(rows.state[row]):
                after = bound(rows, rows.state, row)
            if states[row] != FREE:
                limit = bound(rows, states, row)
                before = limit if is_active(states[row]) else before
                total += self.last.multiplier[row] * (limit - (before + after) / 2)
            if rows.state[row] != FREE:
                total += rows.multiplier[row] * (
                    (before + after) / 2 - bound(rows, rows.state, row))
        return total

    cdef const double* update_slope(self, Py_ssize_t i) noexcept nogil:
        cdef Agent* agent = self.agents + i
        if agent.slope.is_stale:
            if not self.slope_work.update(&agent.task, &agent.slope) and agent.hit:
                agent.hit = False
                self.counters[<int>HITS] -= 1
            self.counters[<int>SLOPES] += 1
        return agent.slope.W

    cdef const double* nearby_slope(self, Py_ssize_t i) noexcept nogil:
        cdef Agent* agent = self.agents + i
        cdef Rows* rows = &agent.task.rows
        cdef int entry
        cdef double widest = 0
        for entry in range(self.ny, self.ny + self.nu):
            widest = max(widest, rows.upper[self.place[entry]] - rows.lower[self.place[entry]])
        self.update_slope(i)
        self.counters[<int>SLOPES] += 1
        return self.slope_work.nearby(&agent.task, &agent.slope, widest)

    def finish(self):
        """Return the latest round's plans: values, multipliers and activity, each of shape
        (buildings, N, ny + nu), and the number of comfort limits that they miss.
        """
        shape = (self.count, self.N, self.ny + self.nu)
        results = np.empty(shape), np.empty(shape), np.empty(shape, np.int8)
        cdef double* values = <double*>address(results[0])
        cdef double* multipliers = <double*>address(results[1])
        cdef int8_t* activity = <int8_t*>address(results[2])
        cdef Py_ssize_t i, size = self.N * (self.ny + self.nu)
        cdef int missed = 0
        with nogil:
            for i in range(self.count):
                missed += self.unscale(
                    i, values + i * size, multipliers + i * size, activity + i * size)
        return (*results, missed)

    cdef int unscale(
        self, Py_ssize_t i, double* values, double* multipliers, int8_t* activity
    ) noexcept nogil:
        cdef Py_ssize_t _, _zone, _input, j, entry = 0, output = i * self.N * self.ny
        cdef Py_ssize_t u = i * self.N * self.nu
        cdef int missed = 0
        cdef double lower, upper
        # A store to `activity` could change any field, so the loop reads local copies.
        cdef Rows rows = self.agents[i].task.rows
        cdef const int* place = self.place
        cdef const double* unit = self.unit
        cdef const double* scale = self.scale
        for j in range(self.N * (self.ny + self.nu)):
            values[j] = rows.value[place[j]] * unit[j]
            multipliers[j] = rows.multiplier[place[j]] * scale[j]
            activity[j] = rows.state[place[j]]
        for _ in range(self.N):
            for _zone in range(self.ny):
                lower, upper = self.lowest[output], self.highest[output]
                values[entry] += self.free_response[output]
                if is_active(activity[entry]):
                    values[entry] = upper if activity[entry] > 0 else lower
                elif max(values[entry] - upper, lower - values[entry]) > COMFORT_VIOLATION:
                    activity[entry] = EXCEEDED if values[entry] > upper else -EXCEEDED
                    missed += 1
                else:
                    activity[entry] //= EXCEEDED
                entry += 1
                output += 1
            for _input in range(self.nu):
                lower, upper = self.least_input[u], self.most_input[u]
                if activity[entry]:
                    values[entry] = upper if activity[entry] > 0 else lower
                elif values[entry] > upper:
                    values[entry] = upper
                elif not values[entry] >= lower:
                    values[entry] = lower
                entry += 1
                u += 1
        return missed


cdef inline double bound(const Rows* rows, const int8_t* states, int row) noexcept nogil:
    return rows.upper[row] if states[row] > 0 else rows.lower[row]
