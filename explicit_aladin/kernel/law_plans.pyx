"""What buildings with a law keep of a round, and the plans that are read from it on demand.

Laying out outputs, multipliers and activity costs as much as the rounds do, and a control loop
often wants only the inputs.
"""

from explicit_aladin.kernel.intake cimport Series, at, point_into_all
from explicit_aladin.kernel.linear cimport linear_map
from explicit_aladin.kernel.rows cimport settle_output, settled_input
from mpqp.kernel.buffers cimport address
from mpqp.kernel.products cimport padded

import numpy as np

from explicit_aladin import tolerances


cdef double COMFORT_VIOLATION = tolerances.COMFORT_VIOLATION


cdef class Records:
    """Works on a round's state: the step's arrays, and a record and a `Home` for each building."""

    def __init__(self, law):
        problem, kind = law.problem, law.problem.kind
        cdef Lookups lookups = Lookups(law)
        self.law, self.lookups, self.moves, self.size = law, lookups, lookups.moves, lookups.size
        self.N, self.ny, self.nu = kind.horizon, kind.building.ny, kind.building.nu
        self.unpriced_at = lookups.walker.parameters
        self.free_at = self.unpriced_at + self.moves
        self.stride = self.unpriced_at + law.prediction.shape[1]
        self.block = <int*>lookups.keep(kind.blocks.of_step, np.intc)
        self.step = <int*>lookups.keep(problem.entries // (self.ny + self.nu), np.intc)
        self.signal = <int*>lookups.keep(problem.entries % (self.ny + self.nu), np.intc)
        self.bounds = <double*>lookups.room(4 * self.size, float)
        lookups.open_rows(&self.now)
        lookups.open_rows(&self.last)

    cdef int attach(self, arrays, numbers, places) except -1:
        self.arrays, self.numbers, self.places, self.count = arrays, numbers, places, len(places)
        self.records, self.homes = <double*>address(numbers), <Home*>address(places)
        self.found = self.records + self.count * self.stride
        return point_into_all(&self.data, arrays)

    cdef void read_bounds(self, Py_ssize_t i, double* lower, double* upper) noexcept nogil:
        cdef const double* free_response = self.records + i * self.stride + self.free_at
        cdef Series least = self.data.y_min, most = self.data.y_max
        cdef int row, k, j, ny = self.ny, outputs = self.size - self.moves
        for row in range(outputs):
            k, j = self.step[row], self.signal[row]
            lower[row] = at(least, i, k)[j] - free_response[k * ny + j]
            upper[row] = at(most, i, k)[j] - free_response[k * ny + j]
        least, most = self.data.u_min, self.data.u_max
        for row in range(outputs, self.size):
            k, j = self.step[row], self.signal[row] - ny
            lower[row], upper[row] = at(least, i, k)[j], at(most, i, k)[j]

    cdef bint expand(
        self, Py_ssize_t i, int region, const double* theta, Rows* rows
    ) noexcept nogil:
        """Fill in the rows from the recorded moves, or online for −1. False if that fails."""
        if region >= 0:
            self.lookups.read_rows(region, theta, self.found + i * self.moves, rows)
            return True
        rows.lower = self.bounds + 2 * self.size * (rows == &self.last)
        rows.upper = rows.lower + self.size
        self.read_bounds(i, rows.lower, rows.upper)
        return self.lookups.solve_rows(theta, rows)

    cdef const Rows* latest(self, Py_ssize_t i) noexcept nogil:
        cdef int region = -1 if self.homes[i].missed else self.homes[i].region
        self.expand(i, region, self.records + i * self.stride, &self.now)
        return &self.now


cdef class Reader(Records):
    """Reads plans from the states of any rounds. It holds the GIL, so any thread may call it."""

    def __init__(self, law):
        super().__init__(law)
        cdef Lookups lookups = self.lookups
        problem, blocks = law.problem, law.problem.kind.blocks
        self.response = <double*>lookups.keep(law.response, float)
        self.share = <double*>lookups.keep(blocks.share, float)
        self.row = <int*>lookups.keep(problem.row_of % (self.size + 1), np.intc)
        self.is_checked = <int8_t*>lookups.keep(blocks.checked, np.int8)
        self.forced = <double*>lookups.room(law.response.shape[1], float)

    def inputs(self, arrays, numbers, places):
        """Return the inputs, of shape (buildings, N, nu)."""
        inputs = np.empty((len(places), self.N, self.nu))
        self.attach(arrays, numbers, places)
        cdef double* out = <double*>address(inputs)
        cdef Series least = self.data.u_min, most = self.data.u_max
        cdef const int* block = self.block
        cdef const double* moves
        cdef double value
        cdef Py_ssize_t i, j, k, N = self.N, nu = self.nu
        for i in range(self.count):
            moves = self.found + i * self.moves
            for j in range(nu):
                for k in range(N):
                    value = moves[block[k] * nu + j]
                    out[k * nu + j] = settled_input(value, 0, at(least, i, k)[j], at(most, i, k)[j])
            out += N * nu
        self.arrays = self.numbers = self.places = None
        return inputs

    def plans(self, arrays, numbers, places):
        """Return what `Agents.finish` does."""
        shape = (len(places), self.N, self.ny + self.nu)
        results = np.empty(shape), np.empty(shape), np.empty(shape, np.int8)
        cdef double* values = <double*>address(results[0])
        cdef double* multipliers = <double*>address(results[1])
        cdef int8_t* activity = <int8_t*>address(results[2])
        cdef Py_ssize_t i, size = self.N * (self.ny + self.nu)
        cdef int missed = 0
        self.attach(arrays, numbers, places)
        for i in range(self.count):
            missed += self.lay_out(
                i, values + i * size, multipliers + i * size, activity + i * size)
        self.arrays = self.numbers = self.places = None
        return (*results, missed)

    cdef int lay_out(
        self, Py_ssize_t i, double* values, double* multipliers, int8_t* activity
    ) noexcept:
        cdef Rows rows = self.latest(i)[0]
        cdef Data data = self.data
        cdef int j, k, entry, missed = 0, N = self.N, ny = self.ny, width = ny + self.nu
        cdef const double* record = self.records + i * self.stride
        linear_map(
            self.forced, padded(N * width, 4), self.response, self.found + i * self.moves,
            self.moves,
        )
        for entry in range(N * width):
            values[entry], activity[entry] = self.forced[entry], rows.state[self.row[entry]]
            multipliers[entry] = rows.multiplier[self.row[entry]] * self.share[entry]
        for k in range(N):
            for j in range(ny):
                entry = k * width + j
                values[entry] += record[self.free_at + k * ny + j]
                if self.is_checked[entry]:
                    missed += settle_output(
                        values + entry, activity + entry, at(data.y_min, i, k)[j],
                        at(data.y_max, i, k)[j], COMFORT_VIOLATION,
                    )
            for j in range(self.nu):
                entry = k * width + ny + j
                values[entry] = settled_input(
                    values[entry], 0, at(data.u_min, i, k)[j], at(data.u_max, i, k)[j])
        return missed
