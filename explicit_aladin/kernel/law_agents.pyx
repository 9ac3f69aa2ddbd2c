"""The buildings' side of a round for a type that has a law: each solve is one lookup."""

cimport cython
from libc.stdint cimport int8_t, int64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from explicit_aladin.kernel.intake cimport at
from explicit_aladin.kernel.law_plans cimport Home, Reader, Records
from explicit_aladin.kernel.linear cimport linear_map
from explicit_aladin.kernel.patterns cimport prefetch
from explicit_aladin.kernel.rows cimport (
    COUNTS,
    FAILURES,
    HITS,
    LOOKUPS,
    SLOPES,
    SOLVES,
    trapezoid_error,
)
from mpqp.kernel.buffers cimport address, zeros

import weakref
from collections import deque

import numpy as np


class Finished:
    """A round's state, from which its plans can be read at any later time."""

    def __init__(self, reader, *state):
        self._reader, self._state = reader, state

    def inputs(self):
        return self._reader.inputs(*self._state)

    def plans(self):
        return self._reader.plans(*self._state)


@cython.final
cdef class LawAgents(Records):
    """The buildings of one type within one process. The calls are those of `Agents`."""

    cdef readonly object penalties, prices, power, gains, slopes, counts, held
    cdef object reader, finished, spare
    cdef int nx, blocks, couplings
    cdef double* G
    cdef double* penalty
    cdef double* price
    cdef double* gain
    cdef double* prediction      # from (x, w, y_ref) to the gradient and the free response
    cdef double* F
    cdef int8_t* is_held
    cdef int64_t* counters
    cdef double* given
    cdef double* sums
    cdef double* earlier         # θ of the round before

    def __init__(self, law, G, penalty):
        super().__init__(law)
        M, N, kind = len(G), self.N, law.problem.kind
        self.nx, self.blocks, self.couplings = kind.building.nx, len(kind.blocks), G.shape[1]
        self.reader, self.spare = Reader(law), deque(maxlen=1)
        self.penalties, self.gains = np.array(penalty, float), np.zeros(M)
        self.prices, self.power = np.zeros((2, M, N))
        self.slopes = np.zeros((M, N, N))
        self.counts, self.held = np.zeros(COUNTS, np.int64), np.zeros(M, bool)
        self.counters, self.is_held = <int64_t*>address(self.counts), <int8_t*>address(self.held)
        self.G, self.penalty = self.keep(G), self.keep(self.penalties)
        self.price, self.gain = self.keep(self.prices), self.keep(self.gains)
        self.F, self.prediction = self.keep(kind.building.F), self.keep(law.prediction)
        self.given = self.keep(np.zeros(len(law.prediction)))
        self.sums = self.keep(np.zeros((2 * self.couplings + 1, self.moves)))
        self.earlier = self.keep(np.zeros(self.unpriced_at))
        self.numbers = np.zeros(M * (self.stride + self.moves))
        self.places = np.zeros((M, sizeof(Home) // sizeof(int)), np.intc)
        self.guess(np.zeros((1, N, self.ny + self.nu), np.int8))

    cdef double* keep(self, values) except NULL:
        return <double*>self.lookups.keep(values, float)

    def activity(self):
        return self.law.problem.activity(self.law.states[self.places[:, 0]])

    def guess(self, activity):
        self.places[:, 0] = self.law.regions_of(activity)

    def finish(self):
        """Hand the state over as it is. The next round or step goes on in other memory."""
        if self.finished is None:
            self.finished = Finished(self.reader, self.arrays, self.numbers, self.places)
            # Memory that is new to the process costs a tenth of a step, so it is used again.
            weakref.finalize(self.finished, self.spare.append, self.numbers).atexit = False
        return self.finished

    cdef int own_state(self, arrays, bint carry_on) except -1:
        numbers, places = self.numbers, self.places
        if self.finished is not None:
            numbers = self.spare.pop() if self.spare else np.zeros(numbers.shape)
            if carry_on:
                numbers[:] = self.numbers
            places, self.finished = places.copy(), None
        return self.attach(arrays, numbers, places)

    def begin(self, arrays, double penalty_factor, bint later):
        """Set up a time step. Each walk starts from the building's last region, unshifted."""
        cdef Py_ssize_t i
        cdef double* theta
        self.own_state(arrays, False)
        with nogil:
            memset(self.counters, 0, COUNTS * sizeof(int64_t))
            for i in range(self.count):
                theta = self.records + i * self.stride
                self.fetch_ahead(theta)
                self.predict(i, theta + self.unpriced_at)
                self.read_bounds(i, theta + self.moves, theta + self.moves + self.size)
                theta[self.unpriced_at - 1] = self.penalty[i] * penalty_factor
                self.homes[i].clipped, self.homes[i].opening = self.lookups.clip(theta), True

    cdef inline void fetch_ahead(self, const double* record) noexcept nogil:
        """Ask memory for a later building's record, which a large fleet would else wait for."""
        cdef Py_ssize_t j
        for j in range(0, self.free_at + 8, 8):
            prefetch(record + 8 * self.stride + j)

    cdef inline void predict(self, Py_ssize_t i, double* out) noexcept nogil:
        cdef int j, k, nx = self.nx, ny = self.ny, N = self.N
        cdef double* given = self.given
        cdef const double* own = at(self.data.y_ref, i, 0)
        memcpy(given, at(self.data.states, i, 0), nx * sizeof(double))
        # The last disturbance acts on no output within the horizon.
        memcpy(given + nx, at(self.data.disturbances, i, 0), (N - 1) * nx * sizeof(double))
        if self.data.y_ref.per_step:
            memcpy(given + N * nx, own, N * ny * sizeof(double))
        else:
            for j in range(ny):
                for k in range(N):
                    given[N * nx + k * ny + j] = own[j]
        linear_map(out, self.stride - self.unpriced_at, self.prediction, given, N * (nx + ny))

    def parameters_at(self, price):
        """Return each building's θ in this time step, for one price of shape (N,)."""
        records = self.numbers[: self.count * self.stride].reshape(self.count, -1)
        gradients = records[:, self.unpriced_at : self.free_at] + price @ self.law.problem.power
        return np.hstack([gradients, records[:, self.moves : self.unpriced_at]])

    def respond(self, price, limit_price, reply):
        cdef const double* energy = <double*>address(price)
        cdef const double* limit = <double*>address(limit_price)
        cdef double* out = <double*>address(reply)
        cdef int j, k, r, m = self.moves, nu = self.nu, R = self.couplings
        # The gradient that the tariff adds to the moves, then that of each row for a G of one.
        cdef double* rate = self.sums
        cdef double* total = rate + (R + 1) * m
        cdef double* earlier = self.earlier
        cdef double* theta
        cdef const double* G
        cdef double added, gains = 0
        cdef Py_ssize_t i, unpriced = self.unpriced_at
        self.own_state(self.arrays, True)
        with nogil:
            memset(rate, 0, (2 * R + 1) * m * sizeof(double))
            for k in range(self.N):
                for j in range(nu):
                    rate[self.block[k] * nu + j] += self.F[j] * energy[k]
                    for r in range(R):
                        rate[(r + 1) * m + self.block[k] * nu + j] += self.F[j] * limit[k * R + r]
            for i in range(self.count):
                if self.is_held[i]:
                    continue
                theta, G = self.records + i * self.stride, self.G + i * R
                self.fetch_ahead(theta)
                for j in range(m):
                    added = rate[j]
                    for r in range(R):
                        added += G[r] * rate[(r + 1) * m + j]
                    earlier[j], theta[j] = theta[j], theta[unpriced + j] + added
                gains += self.solve(i)
                for r in range(R):
                    for j in range(m):
                        total[r * m + j] += G[r] * self.found[i * m + j]
            for k in range(self.N):
                for r in range(R):
                    for j in range(nu):
                        out[k * R + r] += self.F[j] * total[r * m + self.block[k] * nu + j]
            out[self.N * R] += gains

    def add_slopes(self, total, chosen, bint nearby):
        """Buildings in one region share W, so each adds only its GG' to that region's sum."""
        cdef const int* place = <int*>address(chosen)
        cdef double* out = <double*>address(total)
        cdef int a, b, j, slope, size = len(chosen), R = self.couplings, n = self.blocks
        limits = np.array(sorted({place[a] % R for a in range(size)}), np.intc)
        cdef const int* limit = <int*>address(limits)
        cdef Py_ssize_t i, pair, count = len(limits), pairs = count * count
        cdef int kinds = 1 if nearby else len(self.law.slopes)
        # For each pair of limits a sum of W·GG', and then for each slope its sum of GG'.
        cdef double* sums = <double*>zeros(pairs * (n * n + kinds) + R, sizeof(double))
        cdef int* position = <int*>(sums + pairs * (n * n + kinds))
        cdef double* own
        cdef const double* G
        with nogil:
            for i in range(self.count):
                if self.is_held[i]:
                    continue
                slope = 0 if nearby else self.sent_slope(i)
                own, G = sums + pairs * (n * n + slope), self.G + i * R
                for a in range(count):
                    for b in range(a, count):
                        own[a * count + b] += G[limit[a]] * G[limit[b]]
                if nearby:
                    spread(sums, own, pairs, self.slope(i, True), n * n)
            for slope in range(0 if nearby else kinds):
                own = sums + pairs * (n * n + slope)
                spread(sums, own, pairs, self.lookups.slopes + slope * n * n, n * n)
            for a in range(count):
                position[limit[a]] = a
            for a in range(size):
                for b in range(size):
                    i, j = position[place[a] % R], position[place[b] % R]
                    pair = min(i, j) * count + max(i, j)
                    out[a * size + b] += sums[
                        (pair * n + self.block[place[a] // R]) * n + self.block[place[b] // R]]
            free(sums)

    def respond_each(self):
        cdef double* power = <double*>address(self.power)
        cdef Py_ssize_t i
        self.own_state(self.arrays, True)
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
        self.own_state(self.arrays, True)
        self.answer(i, <double*>address(self.power) + i * self.N)
        self.by_step(self.slope(i, False), <double*>address(self.slopes) + i * self.N * self.N)

    cdef void answer(self, Py_ssize_t i, double* power) noexcept nogil:
        """Solve at the building's row of `prices`."""
        cdef int j, k, nu = self.nu
        cdef double* theta = self.records + i * self.stride
        memset(power, 0, self.N * sizeof(double))
        self.gain[i] = 0
        if self.is_held[i]:
            return
        for j in range(self.moves):
            self.earlier[j], theta[j] = theta[j], theta[self.unpriced_at + j]
        for k in range(self.N):
            for j in range(nu):
                theta[self.block[k] * nu + j] += self.F[j] * self.price[i * self.N + k]
        self.solve(i)
        for k in range(self.N):
            for j in range(nu):
                power[k] += self.F[j] * self.found[i * self.moves + self.block[k] * nu + j]

    cdef inline double solve(self, Py_ssize_t i) noexcept nogil:
        """Solve for θ, whose gradient was that of `earlier`. Return the rise of the cost.

        That is zero in a step's first round, and NaN if a move is not finite.
        """
        cdef Home* home = self.homes + i
        cdef int j, m = self.moves, before = -1 if home.missed else home.region
        cdef double* theta = self.records + i * self.stride
        cdef double* moves = self.found + i * m
        cdef const double* found = self.lookups.found
        cdef bint opening = home.opening
        cdef const double* earlier = theta if opening else self.earlier
        cdef int region = self.lookups.look_up(home.region, theta, home.clipped)
        cdef bint crosses = not opening and (region != before or region < 0)
        cdef double gain = 0
        self.counters[<int>SOLVES] += 1
        if region < 0:
            self.counters[<int>FAILURES] += not self.expand(i, region, theta, &self.now)
            home.slope, found = self.lookups.slope_of(&self.now), self.now.value + self.size - m
        else:
            home.region, home.slope = region, self.lookups.slope_of_region[region]
            self.counters[<int>HITS] += 1
            self.counters[<int>LOOKUPS] += 1
        if crosses:
            memcpy(self.earlier + m, theta + m, (self.unpriced_at - m) * sizeof(double))
            self.expand(i, before, earlier, &self.last)
            if region >= 0:
                self.lookups.read_rows(region, theta, found, &self.now)
            gain = trapezoid_error(&self.last, &self.now, self.size)
        for j in range(m):
            gain += (theta[j] - earlier[j]) * (found[j] + (0 if opening else moves[j])) / 2
            moves[j] = found[j]
        home.is_stale |= crosses or opening
        home.missed, home.opening, self.gain[i] = region < 0, False, gain
        return gain

    cdef inline int sent_slope(self, Py_ssize_t i) noexcept nogil:
        """Return the slope's number, and count it if the operator does not have it yet."""
        self.counters[<int>SLOPES] += self.homes[i].is_stale
        self.homes[i].is_stale = False
        return self.homes[i].slope

    cdef const double* slope(self, Py_ssize_t i, bint nearby) noexcept nogil:
        """Return W by block."""
        cdef int number = self.sent_slope(i)
        if not nearby:
            return self.lookups.slopes + number * self.blocks * self.blocks
        self.counters[<int>SLOPES] += 1
        return self.lookups.nearby(
            self.latest(i), self.records[i * self.stride + self.unpriced_at - 1])

    cdef void by_step(self, const double* W, double* out) noexcept nogil:
        cdef int a, b
        for a in range(self.N):
            for b in range(self.N):
                out[a * self.N + b] = W[self.block[a] * self.blocks + self.block[b]]


cdef inline void spread(
    double* sums, double* weights, Py_ssize_t count, const double* W, int size
) noexcept nogil:
    """Add W times each weight to that weight's sum, and clear the weights."""
    cdef Py_ssize_t k, j
    for k in range(count):
        if weights[k]:
            for j in range(size):
                sums[k * size + j] += weights[k] * W[j]
            weights[k] = 0
