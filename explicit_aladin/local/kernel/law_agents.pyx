"""The agents of a type that has a law: each solve is one lookup."""

cimport cython
from libc.string cimport memcpy, memset

from explicit_aladin.local.kernel.agents cimport COUNTS, FAILURES, HITS, LOOKUPS, SLOPES, Agents
from explicit_aladin.local.kernel.intake cimport Data, at
from explicit_aladin.local.kernel.law_plans cimport Home, Records
from explicit_aladin.local.kernel.linear cimport linear_map
from explicit_aladin.local.kernel.lookups cimport Lookups
from explicit_aladin.local.kernel.rows cimport trapezoid_error
from mpqp.kernel.buffers cimport address, prefetch

import weakref
from collections import deque

import numpy as np


class Finished:
    """A round's state, from which its plans can be read at any later time."""

    def __init__(self, reader, *state):
        self._reader, self._state = reader, state

    def inputs(self):
        return self._reader.read(*self._state, False)

    def plans(self):
        return self._reader.read(*self._state, True)


@cython.final
cdef class LawAgents(Agents):
    cdef object law, reader, finished, spare
    cdef Records state
    cdef Lookups lookups
    cdef int nx
    cdef double* prediction      # from (x, w, y_ref) to the gradient and the free response
    cdef double* F               # for each move: its input's entry of F,
    cdef int* block_of_move      # and its block
    cdef double* given
    cdef double* earlier         # θ of the round before

    def __init__(self, law, int count):
        kind = law.problem.kind
        super().__init__(count, kind.blocks.of_step)
        cdef Records state = Records(law)
        self.law, self.state, self.lookups, self.nx = law, state, state.lookups, kind.building.nx
        self.reader, self.spare = Records(law), deque(maxlen=1)
        self.kinds, self.shared = len(law.slopes), self.lookups.slopes
        self.prediction = self.doubles(law.prediction)
        self.F = self.doubles(np.tile(kind.building.F, self.blocks))
        self.block_of_move = self.ints(np.arange(state.moves) // state.nu)
        self.given = <double*>self.room(len(law.prediction), float)
        self.earlier = <double*>self.room(state.unpriced_at, float)
        state.numbers = np.zeros(count * (state.stride + state.moves))
        state.places = np.zeros((count, sizeof(Home) // sizeof(int)), np.intc)
        self.guess(np.zeros((1, self.N, state.ny + state.nu), np.int8))

    def activity(self):
        return self.law.problem.activity(self.law.states[self.state.places[:, 0]])

    def guess(self, activity):
        self.state.places[:, 0] = self.law.regions_of(activity)

    def finish(self):
        """Hand the state over as it is. The next round or step goes on in other memory."""
        cdef Records state = self.state
        if self.finished is None:
            self.finished = Finished(self.reader, state.arrays, state.numbers, state.places)
            # Memory that is new to the process costs a tenth of a step, so it is used again.
            weakref.finalize(self.finished, self.spare.append, state.numbers).atexit = False
        return self.finished

    cdef int own_state(self, arrays, bint carry_on) except -1:
        numbers, places = self.state.numbers, self.state.places
        if self.finished is not None:
            numbers = self.spare.pop() if self.spare else np.zeros(numbers.shape)
            if carry_on:
                numbers[:] = self.state.numbers
            places, self.finished = places.copy(), None
        return self.state.attach(arrays, numbers, places)

    cdef int open_round(self) except -1:
        return 0 if self.finished is None else self.own_state(self.state.arrays, True)

    def begin(self, arrays, penalties, double factor, bint later):
        """Each walk starts from the building's last region, unshifted."""
        cdef Records state = self.state
        cdef const double* penalty = <double*>address(penalties)
        cdef Py_ssize_t i
        cdef double* theta
        self.own_state(arrays, False)
        with nogil:
            memset(self.counters, 0, COUNTS * sizeof(self.counters[0]))
            for i in range(self.count):
                theta = self.record(i)
                self.predict(i, theta + state.unpriced_at)
                state.read_bounds(i, theta + state.moves, theta + state.moves + state.size)
                theta[state.unpriced_at - 1] = penalty[i] * factor
                state.homes[i].clipped, state.homes[i].opening = self.lookups.clip(theta), True

    cdef inline double* record(self, Py_ssize_t i) noexcept nogil:
        """Return a record, and ask memory for a later one, which a large fleet would wait for."""
        cdef Py_ssize_t j, stride = self.state.stride
        cdef double* record = self.state.records + i * stride
        for j in range(0, self.state.free_at + 8, 8):
            prefetch(record + 8 * stride + j)
        return record

    cdef inline void predict(self, Py_ssize_t i, double* out) noexcept nogil:
        cdef const Data* data = &self.state.data
        cdef int j, k, nx = self.nx, ny = self.state.ny, N = self.N
        cdef double* given = self.given
        cdef const double* own = at(data.y_ref, i, 0)
        memcpy(given, at(data.states, i, 0), nx * sizeof(double))
        # The last disturbance acts only on x_N, whose bounds have taken it in.
        memcpy(given + nx, at(data.disturbances, i, 0), (N - 1) * nx * sizeof(double))
        if data.y_ref.per_step:
            memcpy(given + N * nx, own, N * ny * sizeof(double))
        else:
            for j in range(ny):
                for k in range(N):
                    given[N * nx + k * ny + j] = own[j]
        linear_map(
            out, self.state.stride - self.state.unpriced_at, self.prediction, given, N * (nx + ny))
        for j in range(self.state.nu):
            if data.input_cost.per_step or at(data.input_cost, i, 0)[j]:
                for k in range(N):
                    out[self.block[k] * self.state.nu + j] += at(data.input_cost, i, k)[j]

    def parameters_at(self, price):
        """Return each building's θ in this time step, for one price of shape (N,)."""
        cdef Records state = self.state
        records = state.numbers[: self.count * state.stride].reshape(self.count, -1)
        gradients = records[:, state.unpriced_at : state.free_at] + price @ self.law.problem.power
        return np.hstack([gradients, records[:, state.moves : state.unpriced_at]])

    cdef double solve(self, Py_ssize_t i, const double* price, double* power) noexcept nogil:
        """The rise of the cost is NaN if the gradient or a move is not finite."""
        cdef Home* home = self.state.homes + i
        cdef Py_ssize_t j, m = self.state.moves
        cdef const int* block = self.block_of_move
        cdef const double* F = self.F
        cdef double* theta = self.record(i)
        cdef double* moves = self.state.found + i * m
        cdef double* earlier = self.earlier
        cdef const double* unpriced = theta + self.state.unpriced_at
        cdef const double* found = self.lookups.found
        cdef int region, before = -1 if home.missed else home.region
        cdef bint crosses, opening = home.opening
        cdef double gain = 0
        for j in range(m):
            earlier[j], theta[j] = theta[j], unpriced[j] + F[j] * price[block[j]]
            power[block[j]] = 0
        region = self.lookups.look_up(home.region, theta, home.clipped)
        crosses = not opening and (region != before or region < 0)
        if region < 0:
            self.counters[<int>FAILURES] += not self.state.expand(i, region, theta, &self.state.now)
            home.slope = self.lookups.slope_of(&self.state.now)
            found = self.state.now.value + self.state.size - m
        else:
            home.region, home.slope = region, self.lookups.slope_of_region[region]
            self.counters[<int>HITS] += 1
            self.counters[<int>LOOKUPS] += 1
        if crosses:
            memcpy(earlier + m, theta + m, (self.state.unpriced_at - m) * sizeof(double))
            self.state.expand(i, before, earlier, &self.state.last)
            if region >= 0:
                self.lookups.read_rows(region, theta, found, &self.state.now)
            gain = trapezoid_error(&self.state.last, &self.state.now, self.state.size)
        if opening:
            earlier = theta
        for j in range(m):
            gain += (theta[j] - earlier[j]) * (found[j] + (0 if opening else moves[j])) / 2
            moves[j] = found[j]
            power[block[j]] += F[j] * found[j]
        home.is_stale |= crosses or opening
        home.missed, home.opening = region < 0, False
        return gain

    cdef int slope_number(self, Py_ssize_t i) noexcept nogil:
        """A slope counts as sent if the operator does not have it yet."""
        cdef Home* home = self.state.homes + i
        self.counters[<int>SLOPES] += home.is_stale
        home.is_stale = False
        return home.slope

    cdef const double* slope(self, Py_ssize_t i, bint nearby) noexcept nogil:
        cdef int number = self.slope_number(i)
        if not nearby:
            return self.shared + number * self.blocks * self.blocks
        self.counters[<int>SLOPES] += 1
        return self.lookups.nearby(self.state.latest(i), self.record(i)[self.state.unpriced_at - 1])
