"""The buildings' side of a round: answer a price with a plan, its power and that power's slope."""

from libc.math cimport isinf
from libc.stdint cimport int8_t, int64_t
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy, memmove, memset
from scipy.linalg.cython_blas cimport dgemm

from explicit_aladin.kernel.intake cimport Data, at, point_into_all
from explicit_aladin.kernel.rows cimport (
    COUNTS,
    FAILURES,
    HITS,
    SLOPES,
    SOLVES,
    Rows,
    bound,
    settle_output,
    settled_input,
    trapezoid_error,
)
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
from mpqp.kernel.buffers cimport address, zeros
from mpqp.kernel.pivot cimport FREE, is_active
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


cdef struct Agent:
    Task task
    Slope slope
    bint opening, hit


cdef class Agents:
    """The buildings of one type within one process, solved by sweeps over their zones.

    Call `begin` for each time step, and then `respond` once for each round.
    A building marked in `held` for a time step is not solved: it has no power and no slope, and
    what `finish` returns for it is void.
    """

    cdef readonly object penalties, prices, power, gains, slopes, counts, held
    cdef object places, row_states, arrays
    cdef Data data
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
    cdef double *share         # for each entry of a plan, its part of its row's multiplier
    cdef double *free_response
    cdef double *unpriced
    cdef double *price
    cdef double *theta
    cdef double *gain
    cdef double *work
    cdef int *counting         # 0, 1, 2, …
    cdef int *place            # the row of each entry of a plan
    cdef int *moves            # for each zone, how many rows one step has
    cdef int8_t *is_checked    # for each entry of a plan, whether its bounds count
    cdef int8_t *is_held
    cdef bint shifts
    cdef Rows last             # the round before, of the building that is being solved
    cdef int64_t *counters

    def __init__(self, building_type, form, index, recorder, G, penalty):
        cdef Py_ssize_t i
        cdef Agent* agent
        building, blocks = building_type.building, building_type.blocks
        M, N, size, nx, ny = len(G), form.horizon, len(form.K), building.nx, building.ny
        self.count, self.N, self.nx, self.ny, self.nu = M, N, nx, ny, building.nu
        self.places, self.size, self.couplings = form.place.ravel()[blocks.source], size, G.shape[1]
        self.sweeper = Sweeper(form, index, recorder)
        self.counting = <int*>self.sweeper.keep(np.arange(max(nx, BATCH)), np.intc)
        self.slope_work = Slopes(form, self.sweeper)
        self.wide, self.F = padded(nx + ny, 8), self.keep(building.F)
        model = np.vstack([building.A, building.C, np.zeros((self.wide - nx - ny, nx))])
        self.model = self.keep(aligned(model.T))
        self.scale, self.unit = self.keep(form.form.scale), self.keep(form.unit)
        self.tracking = self.keep(form.tracking)
        self.place = <int*>self.sweeper.keep(self.places, np.intc)
        self.is_checked = <int8_t*>self.sweeper.keep(blocks.checked, np.int8)
        # Moves of unequal lengths do not take each other's place as time goes on.
        self.share, self.shifts = self.keep(blocks.share), len(blocks) == N
        self.moves = <int*>self.sweeper.keep(np.bincount(form.zone_of), np.intc)
        self.penalties = np.array(penalty, float)
        self.G, self.penalty = self.keep(G), self.keep(self.penalties)
        self.free_response = <double*>self.sweeper.room((M, N, ny), float)
        self.unpriced = <double*>self.sweeper.room((M, size), float)
        self.prices, self.power = np.zeros((2, M, N))
        self.price, self.theta = self.keep(self.prices), self.keep(self.power)
        self.gains, self.slopes = np.zeros(M), np.zeros((M, N, N))
        self.gain = self.keep(self.gains)
        self.work = <double*>self.sweeper.room(BATCH * (2 * self.wide + N * ny) + N, float)
        self.counts, self.held = np.zeros(COUNTS, np.int64), np.zeros(M, bool)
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
        return self.row_states[: self.count, self.places]

    def guess(self, activity):
        """Before the first step, take what `activity` would have returned a step ago."""
        self.row_states[: self.count, self.places] = activity

    def begin(self, arrays, double penalty_factor, bint later):
        """Set up a time step. The first guess is the last solution, shifted if it is `later`."""
        cdef int i, batch, first, count
        self.arrays = arrays
        point_into_all(&self.data, arrays)
        with nogil:
            memset(self.counters, 0, COUNTS * sizeof(int64_t))
            for batch in range((self.count + BATCH - 1) // BATCH):
                first = batch * BATCH
                count = min(<int>BATCH, self.count - first)
                self.predict(first, count)
                for i in range(first, first + count):
                    self.agents[i].task.penalty = self.penalty[i] * penalty_factor
                    self.set_bounds(i)
                    self.shift(self.agents + i, later and self.shifts)

    cdef void predict(self, Py_ssize_t first, int count) noexcept nogil:
        """Compute free responses, and from them the rows' values without price or constraints."""
        cdef int i, j, k, nx = self.nx, ny = self.ny, outputs = self.N * self.ny, wide = self.wide
        cdef double* now = self.work
        cdef double* later = now + count * wide
        cdef double* error = later + count * wide
        cdef double* y = self.free_response + first * outputs
        cdef double* unpriced = self.unpriced + first * self.size
        cdef const double* given
        cdef const int* counting = self.counting
        for i in range(count):
            memcpy(now + i * wide, at(self.data.states, first + i, 0), nx * sizeof(double))
        for k in range(self.N):
            memset(later, 0, count * wide * sizeof(double))
            multiply(later, 1, now, wide, counting, count, counting, nx, self.model, wide)
            for i in range(count):
                given = at(self.data.disturbances, first + i, k)
                for j in range(nx):
                    later[i * wide + j] += given[j]
                given = at(self.data.y_ref, first + i, k)
                for j in range(ny):
                    y[i * outputs + k * ny + j] = later[i * wide + nx + j]
                    error[i * outputs + k * ny + j] = later[i * wide + nx + j] - given[j]
            now, later = later, now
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
        cdef Py_ssize_t k, j, row, entry = 0
        cdef const double* free_response = self.free_response + i * self.N * self.ny
        cdef double scale
        for k in range(self.N):
            for j in range(self.ny):
                # An output that no input reaches is no constraint; `finish` still checks it.
                if self.unit[entry] and self.is_checked[entry]:
                    row, scale = self.place[entry], self.scale[entry]
                    rows.lower[row] = (at(self.data.y_min, i, k)[j] - free_response[j]) * scale
                    rows.upper[row] = (at(self.data.y_max, i, k)[j] - free_response[j]) * scale
                entry += 1
            for j in range(self.nu):
                rows.lower[self.place[entry]] = at(self.data.u_min, i, k)[j] * self.scale[entry]
                rows.upper[self.place[entry]] = at(self.data.u_max, i, k)[j] * self.scale[entry]
                entry += 1
            free_response += self.ny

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
            self.last.lower, self.last.upper = rows.lower, rows.upper
        result = self.sweeper.respond(&agent.task, price)
        agent.hit = result == LOOKED_UP
        self.counters[<int>SOLVES] += 1
        self.counters[<int>HITS] += agent.hit
        self.counters[<int>FAILURES] += result == FAILED
        if agent.opening:
            agent.slope.is_stale = True
        elif memcmp(rows.state, self.last.state, self.size):
            agent.slope.is_stale, gain = True, trapezoid_error(&self.last, rows, self.size)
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
            value = rows.value[row] if rows.state[row] == FREE else bound(rows, row)
            total += self.F[j] * self.unit[first + j] * value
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
        cdef Py_ssize_t k, j, entry = 0
        cdef int missed = 0
        # A store to `activity` could change any field, so the loop reads local copies.
        cdef Rows rows = self.agents[i].task.rows
        cdef Data data = self.data
        cdef const double* free_response = self.free_response + i * self.N * self.ny
        cdef const int* place = self.place
        cdef const double* unit = self.unit
        cdef const double* scale = self.scale
        cdef const double* share = self.share
        for j in range(self.N * (self.ny + self.nu)):
            values[j] = rows.value[place[j]] * unit[j]
            multipliers[j] = rows.multiplier[place[j]] * scale[j] * share[j]
            activity[j] = rows.state[place[j]]
        for k in range(self.N):
            for j in range(self.ny):
                values[entry] += free_response[k * self.ny + j]
                if self.is_checked[entry]:
                    missed += settle_output(
                        values + entry, activity + entry, at(data.y_min, i, k)[j],
                        at(data.y_max, i, k)[j], COMFORT_VIOLATION,
                    )
                entry += 1
            for j in range(self.nu):
                values[entry] = settled_input(
                    values[entry], activity[entry], at(data.u_min, i, k)[j], at(data.u_max, i, k)[j]
                )
                entry += 1
        return missed
