"""The buildings' side of a round for a type that has a law: each solve is one lookup."""

cimport cython
from libc.stdint cimport int8_t, int64_t
from libc.string cimport memcpy, memset

from explicit_aladin.kernel.intake cimport Data, at, point_into_all
from explicit_aladin.kernel.lookups cimport Lookups
from explicit_aladin.kernel.rows cimport (
    COUNTS,
    FAILURES,
    HITS,
    LOOKUPS,
    SLOPES,
    SOLVES,
    Rows,
    settle_output,
    settled_input,
    trapezoid_error,
)
from mpqp.kernel.buffers cimport address
from mpqp.kernel.products cimport linear_map, padded

import numpy as np

from explicit_aladin import tolerances


cdef double COMFORT_VIOLATION = tolerances.COMFORT_VIOLATION


cdef struct Home:
    int region     # the last that held the building's parameter
    int slope      # its number in the law
    bint missed    # whether the last solve was online
    bint opening, is_stale


@cython.final
cdef class LawAgents:
    """The buildings of one type within one process. The calls are those of `Agents`."""

    cdef readonly object penalties, prices, power, gains, slopes, counts, held
    cdef object law, arrays, places, parameters, gradients
    cdef Data data
    cdef Lookups lookups
    cdef Py_ssize_t count
    cdef int N, nx, ny, nu, moves, size, blocks, couplings, width, predicted
    cdef Home* homes
    cdef double* thetas          # for each building: θ, at the latest price
    cdef double* unpriced        # its gradient at a price of zero, and then its moves
    cdef double* free_response
    cdef double* G
    cdef double* penalty
    cdef double* price
    cdef double* gain
    cdef double* prediction      # from (x, w, y_ref) to the free response and the gradient
    cdef double* response        # from the moves to the outputs
    cdef double* F
    cdef double* share
    cdef int* block              # of each step
    cdef int* step               # of each row,
    cdef int* signal             # and which output or input it is
    cdef int* row                # of each entry of a plan, or −1
    cdef int8_t* is_checked
    cdef int8_t* is_held
    cdef int64_t* counters
    cdef double* work
    cdef double* gradient
    cdef double* earlier         # θ of the round before
    cdef double* bounds          # those of `now` and of `last`, after an online solve
    cdef Rows now, last

    def __init__(self, law, G, penalty):
        problem, kind = law.problem, law.problem.kind
        cdef Lookups lookups = Lookups(law)
        M, N, b, blocks = len(G), kind.horizon, kind.building, kind.blocks
        self.law, self.lookups, self.count, self.couplings = law, lookups, M, G.shape[1]
        self.N, self.nx, self.ny, self.nu, self.blocks = N, b.nx, b.ny, b.nu, len(blocks)
        self.moves, self.size, self.width = lookups.moves, lookups.size, lookups.walker.parameters
        self.predicted = law.prediction.shape[1]
        self.penalties, self.parameters = np.array(penalty, float), np.zeros((M, self.width))
        self.prices, self.power = np.zeros((2, M, N))
        self.gains, self.slopes = np.zeros(M), np.zeros((M, N, N))
        self.counts, self.held = np.zeros(COUNTS, np.int64), np.zeros(M, bool)
        self.counters, self.is_held = <int64_t*>address(self.counts), <int8_t*>address(self.held)
        self.places = np.zeros((M, sizeof(Home) // sizeof(int)), np.intc)
        self.homes = <Home*>address(self.places)
        self.thetas, self.G = self.keep(self.parameters), self.keep(G)
        self.penalty, self.price = self.keep(self.penalties), self.keep(self.prices)
        self.gain, self.F, self.share = self.keep(self.gains), self.keep(b.F), self.keep(blocks.share)
        self.prediction, self.response = self.keep(law.prediction), self.keep(law.response)
        self.gradients = np.zeros((M, 2 * self.moves))
        self.unpriced = self.keep(self.gradients)
        self.free_response = <double*>lookups.room((M, N * b.ny), float)
        self.work = <double*>lookups.room(sum(law.prediction.shape) + N * N, float)
        self.gradient = <double*>lookups.room(self.moves, float)
        self.earlier = <double*>lookups.room(self.width, float)
        self.bounds = <double*>lookups.room(4 * self.size, float)
        self.block = <int*>lookups.keep(blocks.of_step, np.intc)
        self.step = <int*>lookups.keep(problem.entries // (b.ny + b.nu), np.intc)
        self.signal = <int*>lookups.keep(problem.entries % (b.ny + b.nu), np.intc)
        self.row = <int*>lookups.keep(problem.row_of, np.intc)
        self.is_checked = <int8_t*>lookups.keep(blocks.checked, np.int8)
        lookups.open_rows(&self.now)
        lookups.open_rows(&self.last)
        self.places[:, 0] = law.regions_of(np.zeros((1, N, b.ny + b.nu), np.int8))

    cdef double* keep(self, values) except NULL:
        return <double*>self.lookups.keep(values, float)

    def activity(self):
        return self.law.problem.activity(self.law.states[self.places[:, 0]])

    def guess(self, activity):
        self.places[:, 0] = self.law.regions_of(activity)

    def begin(self, arrays, double penalty_factor, bint later):
        """Set up a time step. Each walk starts from the building's last region, unshifted."""
        cdef Py_ssize_t i
        cdef int row
        cdef double* lower
        cdef double* upper
        cdef double penalty, reach, least, most
        self.arrays = arrays
        point_into_all(&self.data, arrays)
        with nogil:
            memset(self.counters, 0, COUNTS * sizeof(int64_t))
            for i in range(self.count):
                self.predict(i)
                lower = self.thetas + i * self.width + self.moves
                upper, penalty = lower + self.size, self.penalty[i] * penalty_factor
                self.read_bounds(i, lower, upper)
                for row in range(self.size):
                    reach, least, most = self.lookups.reach[row] * penalty, lower[row], upper[row]
                    lower[row] = max(least, min(-reach, most))
                    upper[row] = min(most, max(reach, least))
                upper[self.size], self.homes[i].opening = penalty, True

    cdef inline void predict(self, Py_ssize_t i) noexcept nogil:
        cdef int j, k, nx = self.nx, ny = self.ny, N = self.N
        cdef double* out = self.work
        cdef double* given = out + self.predicted
        cdef const double* own = at(self.data.states, i, 0)
        for j in range(nx):
            given[j] = own[j]
        # The last disturbance acts on no output within the horizon.
        memcpy(given + nx, at(self.data.disturbances, i, 0), (N - 1) * nx * sizeof(double))
        if self.data.y_ref.per_step:
            memcpy(given + N * nx, at(self.data.y_ref, i, 0), N * ny * sizeof(double))
        else:
            for j in range(ny):
                for k in range(N):
                    given[N * nx + k * ny + j] = at(self.data.y_ref, i, 0)[j]
        linear_map(out, self.predicted, self.prediction, given, N * (nx + ny))
        memcpy(self.free_response + i * N * ny, out, N * ny * sizeof(double))
        memcpy(self.unpriced + 2 * i * self.moves, out + N * ny, self.moves * sizeof(double))

    cdef inline void read_bounds(self, Py_ssize_t i, double* lower, double* upper) noexcept nogil:
        cdef const double* free_response = self.free_response + i * self.N * self.ny
        cdef int row, k, j, outputs = self.size - self.moves
        for row in range(outputs):
            k, j = self.step[row], self.signal[row]
            lower[row] = at(self.data.y_min, i, k)[j] - free_response[k * self.ny + j]
            upper[row] = at(self.data.y_max, i, k)[j] - free_response[k * self.ny + j]
        for row in range(outputs, self.size):
            k, j = self.step[row], self.signal[row] - self.ny
            lower[row], upper[row] = at(self.data.u_min, i, k)[j], at(self.data.u_max, i, k)[j]

    def parameters_at(self, price):
        """Return each building's θ in this time step, for one price of shape (N,)."""
        gradients = self.gradients[:, : self.moves] + price @ self.law.problem.power
        return np.hstack([gradients, self.parameters[:, self.moves :]])

    def respond(self, price, limit_price, reply):
        cdef int j, r, m = self.moves, R = self.couplings
        # The gradient that the tariff adds to the moves, then that of each row for a G of one.
        rates = np.vstack([price, limit_price.reshape(self.N, R).T]) @ self.law.problem.power
        drawn = np.zeros((R, m))
        cdef const double* rate = <double*>address(rates)
        cdef double* total = <double*>address(drawn)
        cdef const double* G
        cdef double* own
        cdef double gradient, gains = 0
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.count):
                if self.is_held[i]:
                    continue
                own, G = self.unpriced + 2 * i * m, self.G + i * R
                for j in range(m):
                    gradient = rate[j]
                    for r in range(R):
                        gradient += G[r] * rate[(r + 1) * m + j]
                    self.gradient[j] = own[j] + gradient
                gains += self.solve(i)
                for r in range(R):
                    for j in range(m):
                        total[r * m + j] += G[r] * own[m + j]
        reply[: self.N * R] += (self.law.problem.power @ drawn.T).ravel()
        reply[self.N * R] += gains

    def add_slopes(self, total, chosen, bint nearby):
        steps, rows = np.divmod(chosen, self.couplings)
        limits = np.flatnonzero(np.bincount(rows))
        cdef int a, b, j, count = len(limits), square = self.blocks * self.blocks
        sums = np.zeros((count, count, self.blocks, self.blocks))
        cdef const Py_ssize_t* limit = <Py_ssize_t*>address(limits)
        cdef double* out = <double*>address(sums)
        cdef const double* G
        cdef const double* W
        cdef double weight
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.count):
                if self.is_held[i]:
                    continue
                W, G = self.slope(i, nearby), self.G + i * self.couplings
                for a in range(count):
                    for b in range(a, count):
                        weight = G[limit[a]] * G[limit[b]]
                        for j in range(square):
                            out[(a * count + b) * square + j] += weight * W[j]
        own, block = np.searchsorted(limits, rows), self.law.problem.kind.blocks.of_step[steps]
        total += sums[np.minimum.outer(own, own), np.maximum.outer(own, own), block[:, None], block]

    def respond_each(self):
        cdef double* power = <double*>address(self.power)
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.count):
                self.answer(i, power + i * self.N)

    def slope_of_each(self, bint nearby):
        slopes = np.zeros((self.count, self.N, self.N))
        cdef double* out = <double*>address(slopes)
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.count):
                if not self.is_held[i]:
                    self.by_step(self.slope(i, nearby), out + i * self.N * self.N)
        return slopes

    def respond_alone(self, Py_ssize_t i):
        if not 0 <= i < self.count:
            raise IndexError(i)
        self.answer(i, <double*>address(self.power) + i * self.N)
        self.by_step(self.slope(i, False), <double*>address(self.slopes) + i * self.N * self.N)

    cdef void answer(self, Py_ssize_t i, double* power) noexcept nogil:
        """Solve at the building's row of `prices`."""
        cdef int j, k, m = self.moves, nu = self.nu
        cdef const double* own = self.unpriced + 2 * i * m
        memset(power, 0, self.N * sizeof(double))
        self.gain[i] = 0
        if self.is_held[i]:
            return
        memcpy(self.gradient, own, m * sizeof(double))
        for k in range(self.N):
            for j in range(nu):
                self.gradient[self.block[k] * nu + j] += self.F[j] * self.price[i * self.N + k]
        self.solve(i)
        for k in range(self.N):
            for j in range(nu):
                power[k] += self.F[j] * own[m + self.block[k] * nu + j]

    cdef inline double solve(self, Py_ssize_t i) noexcept nogil:
        """Solve for `gradient`. Return the rise of the cost, or NaN if a move is not finite."""
        cdef Home* home = self.homes + i
        cdef int j, region, m = self.moves, before = -1 if home.missed else home.region
        cdef double* theta = self.thetas + i * self.width
        cdef double* moves = self.unpriced + (2 * i + 1) * m
        cdef const double* found = self.lookups.found
        cdef double gain = 0
        for j in range(m):
            self.earlier[j], theta[j] = theta[j], self.gradient[j]
        region = self.lookups.look_up(home.region, theta)
        self.counters[<int>SOLVES] += 1
        home.missed = region < 0
        if home.missed:
            self.counters[<int>FAILURES] += not self.expand(i, region, theta, &self.now)
            home.slope, found = self.lookups.slope_of(&self.now), self.now.value + self.size - m
        else:
            home.region, home.slope = region, self.lookups.slope_of_region[region]
            self.counters[<int>HITS] += 1
            self.counters[<int>LOOKUPS] += 1
        for j in range(m):
            gain += (theta[j] - self.earlier[j]) * (moves[j] + found[j]) / 2
            moves[j] = found[j]
        if home.opening:
            home.opening, home.is_stale, gain = False, True, 0
            for j in range(m):
                gain += 0 * moves[j]
        elif region != before or home.missed:
            memcpy(self.earlier + m, theta + m, (self.width - m) * sizeof(double))
            self.expand(i, before, self.earlier, &self.last)
            self.expand(i, region, theta, &self.now)
            home.is_stale, gain = True, gain + trapezoid_error(&self.last, &self.now, self.size)
        self.gain[i] = gain
        return gain

    cdef bint expand(self, Py_ssize_t i, int region, const double* theta, Rows* rows) noexcept nogil:
        """Fill in all rows from a region's maps, or online for −1. Return False if that fails."""
        if region >= 0:
            self.lookups.read_rows(region, theta, rows)
            return True
        rows.lower = self.bounds + 2 * self.size * (rows == &self.last)
        rows.upper = rows.lower + self.size
        self.read_bounds(i, rows.lower, rows.upper)
        return self.lookups.solve_rows(theta, rows)

    cdef inline const Rows* latest(self, Py_ssize_t i) noexcept nogil:
        cdef Home* home = self.homes + i
        self.expand(i, -1 if home.missed else home.region, self.thetas + i * self.width, &self.now)
        return &self.now

    cdef inline const double* slope(self, Py_ssize_t i, bint nearby) noexcept nogil:
        """Return W by block, and count it if the operator does not have it yet."""
        cdef Home* home = self.homes + i
        self.counters[<int>SLOPES] += home.is_stale + nearby
        home.is_stale = False
        if nearby:
            return self.lookups.nearby(self.latest(i), self.thetas[(i + 1) * self.width - 1])
        return self.lookups.slopes + home.slope * self.blocks * self.blocks

    cdef void by_step(self, const double* W, double* out) noexcept nogil:
        cdef int a, b
        for a in range(self.N):
            for b in range(self.N):
                out[a * self.N + b] = W[self.block[a] * self.blocks + self.block[b]]

    def finish(self):
        shape = (self.count, self.N, self.ny + self.nu)
        results = np.empty(shape), np.empty(shape), np.empty(shape, np.int8)
        cdef double* values = <double*>address(results[0])
        cdef double* multipliers = <double*>address(results[1])
        cdef int8_t* activity = <int8_t*>address(results[2])
        cdef Py_ssize_t i, size = self.N * (self.ny + self.nu)
        cdef int missed = 0
        with nogil:
            for i in range(self.count):
                missed += self.lay_out(
                    i, values + i * size, multipliers + i * size, activity + i * size)
        return (*results, missed)

    cdef inline int lay_out(
        self, Py_ssize_t i, double* values, double* multipliers, int8_t* activity
    ) noexcept nogil:
        cdef Rows rows = self.latest(i)[0]
        cdef int j, k, row, entry = 0, missed = 0, N = self.N, ny = self.ny, nu = self.nu
        cdef int8_t state
        cdef double value
        cdef double* forced = self.work
        cdef double* moves = rows.value + self.size - self.moves
        cdef const double* free_response = self.free_response + i * N * ny
        for row in range(self.size - self.moves, self.size):
            rows.value[row] = settled_input(
                rows.value[row], rows.state[row], rows.lower[row], rows.upper[row])
        linear_map(forced, padded(N * ny, 4), self.response, moves, self.moves)
        for k in range(N):
            for j in range(ny):
                row, value = self.row[entry], free_response[k * ny + j] + forced[k * ny + j]
                state = 0 if row < 0 else rows.state[row]
                if self.is_checked[entry]:
                    missed += settle_output(
                        &value, &state, at(self.data.y_min, i, k)[j], at(self.data.y_max, i, k)[j],
                        COMFORT_VIOLATION,
                    )
                values[entry], activity[entry] = value, state
                multipliers[entry] = 0 if row < 0 else rows.multiplier[row]
                entry += 1
            for j in range(nu):
                row = self.row[entry]
                values[entry], activity[entry] = rows.value[row], rows.state[row]
                multipliers[entry] = rows.multiplier[row] * self.share[entry]
                entry += 1
        return missed
