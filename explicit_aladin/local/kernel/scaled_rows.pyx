"""The buildings' rows as the sweeps take them: of unit length, and in the subsystems' order."""

from explicit_aladin.local.kernel.intake cimport at
from explicit_aladin.local.kernel.rows cimport bound
from mpqp.kernel.buffers cimport address, prefetch
from mpqp.kernel.pivot cimport FREE

import numpy as np

from explicit_aladin.base.alignment import aligned_zeros


cdef class ScaledRows(Layout):
    """Owns the rows of `count` buildings, and converts between them and the buildings' units."""

    def __init__(self, kind, form, Py_ssize_t count):
        self.places = form.place.ravel()[kind.blocks.source]
        super().__init__(kind, self.places)
        self.scale, self.unit = self.doubles(form.form.scale), self.doubles(form.unit)
        self.F = self.doubles(kind.building.F)
        by_step = -kind.blocks.held(form.form.directions).reshape(self.N, self.nu, -1)
        self.by_cost = self.doubles(form.arranged(np.vstack([*by_step, by_step.sum(axis=0)])))
        self.size = len(form.P)
        self.free_response = <double*>self.room((count, self.N, self.ny), float)
        cdef Py_ssize_t i, size = len(form.P)
        numbers = aligned_zeros((count + 1, 4, size))
        numbers[:, 2], numbers[:, 3] = -np.inf, np.inf
        self.states = np.zeros((count + 1, size), np.int8)
        self.rows = <Rows*>self.room((count + 1, sizeof(Rows)), np.uint8)
        cdef double* own = self.doubles(numbers)
        cdef int8_t* state = <int8_t*>address(self.states)
        for i in range(count + 1):
            self.rows[i] = Rows(own, own + size, own + 2 * size, own + 3 * size, state + i * size)
            own += 4 * size

    cdef void prefetch_rows(self, Py_ssize_t i, int arrays) noexcept nogil:
        """Ask the cache for the first so many of a building's values, multipliers and bounds.

        They are read out of order, and so the processor does not foresee it.
        """
        cdef const double* numbers = self.rows[i].value
        cdef Py_ssize_t line
        for line in range(arrays * self.size // 8):
            prefetch(numbers + 8 * line)

    cdef void set_bounds(self, Py_ssize_t i) noexcept nogil:
        cdef Rows* rows = self.rows + i
        cdef Py_ssize_t k, j, row, entry = 0
        cdef const double* free_response = self.free_response + i * self.N * self.ny
        cdef double scale
        self.prefetch_rows(i + 1, 4)
        for k in range(self.N):
            for j in range(self.ny):
                # An output that no input reaches is no constraint; `settle` still checks it.
                if self.unit[entry] and self.is_checked[entry]:
                    row, scale = self.row[entry], self.scale[entry]
                    rows.lower[row] = (at(self.data.y_min, i, k)[j] - free_response[j]) * scale
                    rows.upper[row] = (at(self.data.y_max, i, k)[j] - free_response[j]) * scale
                entry += 1
            for j in range(self.nu):
                rows.lower[self.row[entry]] = at(self.data.u_min, i, k)[j] * self.scale[entry]
                rows.upper[self.row[entry]] = at(self.data.u_max, i, k)[j] * self.scale[entry]
                entry += 1
            free_response += self.ny

    cdef void add_input_cost(self, Py_ssize_t i, double* unpriced) noexcept nogil:
        cdef const double* cost = at(self.data.input_cost, i, 0)
        cdef bint varies = self.data.input_cost.per_step
        cdef const double* by_cost = self.by_cost + (0 if varies else self.N * self.nu * self.size)
        cdef Py_ssize_t j, row
        for j in range(self.N * self.nu if varies else self.nu):
            if cost[j]:
                for row in range(self.size):
                    unpriced[row] += cost[j] * by_cost[j * self.size + row]

    cdef void read_power(self, Py_ssize_t i, double* power) noexcept nogil:
        cdef const Rows* rows = self.rows + i
        cdef int k, j, row, first
        cdef double value, total
        for k in range(self.N):
            first, total = k * (self.ny + self.nu) + self.ny, 0
            for j in range(self.nu):
                row = self.row[first + j]
                value = rows.value[row] if rows.state[row] == FREE else bound(rows, row)
                total += self.F[j] * self.unit[first + j] * value
            power[k] = total

    cdef double widest_input(self, Py_ssize_t i) noexcept nogil:
        """Return the largest scaled range of an input in the first step."""
        cdef const Rows* rows = self.rows + i
        cdef int entry
        cdef double widest = 0
        for entry in range(self.ny, self.ny + self.nu):
            widest = max(widest, rows.upper[self.row[entry]] - rows.lower[self.row[entry]])
        return widest

    cdef const double* lay_out(
        self, Py_ssize_t i, double* values, double* multipliers, int8_t* activity
    ) noexcept nogil:
        # A store to `activity` could change any field, so the loop reads local copies.
        cdef Rows rows = self.rows[i]
        cdef const int* row = self.row
        cdef const double* unit = self.unit
        cdef const double* scale = self.scale
        cdef const double* share = self.share
        cdef Py_ssize_t j
        self.prefetch_rows(i + 1, 2)
        for j in range(self.N * (self.ny + self.nu)):
            values[j] = rows.value[row[j]] * unit[j]
            multipliers[j] = rows.multiplier[row[j]] * scale[j] * share[j]
            activity[j] = rows.state[row[j]]
        return self.free_response + i * self.N * self.ny
