"""One building's solve by its type's law, and the online solve for what no region covers.

θ is (gradient, lower bounds, upper bounds, penalty), and `Rows` are in their own units, both as in
model/moves.py.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from explicit_aladin.kernel.rows cimport release_weight
from mpqp.kernel.buffers cimport address
from mpqp.kernel.pivot cimport OPTIMAL, allocate, is_active, release, restart, solve
from mpqp.kernel.products cimport linear_map, padded

import numpy as np

from explicit_aladin.base.alignment import aligned_zeros


cdef class Lookups:
    """One thread's work space for a `PriceLaw`."""

    def __init__(self, law):
        problem = law.problem
        self.kept, self.walker, self.tolerance = [], law.walker, law.tolerance
        self.moves, self.size, self.blocks = problem.moves, len(problem.scale), len(law.power)
        self.wide = padded(2 * self.size, 4)
        self.scale = <double*>self.keep(problem.scale, float)
        self.dearest = <double*>self.keep(law.dearest, float)
        self.reach = <double*>self.keep(law.reach, float)
        self.rounding = <double*>self.keep(law.rounding, float)
        self.details = <double*>self.keep(law.details, float)
        self.directions = <double*>self.keep(problem.directions, float)
        self.states = <int8_t*>self.keep(law.states, np.int8)
        self.slope_of_region = <int*>self.keep(law.slope_of_region, np.intc)
        self.slope_of_rows = <int*>self.keep(law.slope_of_rows, np.intc)
        self.slopes = <double*>self.keep(law.slopes, float)
        self.edges = <double*>self.keep(law.edges, float)
        self.found = <double*>self.room(self.walker.widest, float)
        self.near = <double*>self.room(self.blocks * self.blocks, float)
        if not allocate(&self.qp, self.size, self.moves):
            raise MemoryError
        self.qp.gram.matrix = <double*>self.keep(problem.K, float)

    def __dealloc__(self):
        release(&self.qp)

    cdef void* keep(self, values, dtype) except NULL:
        self.kept.append(np.ascontiguousarray(values, dtype))
        return address(self.kept[len(self.kept) - 1])

    cdef void* room(self, shape, dtype) except NULL:
        return self.keep(aligned_zeros(shape, dtype), dtype)

    cdef int open_rows(self, Rows* rows) except -1:
        rows.value = <double*>self.room(self.wide, float)
        rows.multiplier, rows.state = rows.value + self.size, <int8_t*>self.room(self.size, np.int8)
        return 0

    cdef int look_up(self, int region, const double* theta) noexcept nogil:
        """Walk from a region to the one that holds θ, and leave the moves in `found`.

        Return −1 if the law does not cover θ, or if a move meets a bound that stands for none.
        """
        cdef int j, first = self.size - self.moves
        cdef const double* lower = theta + self.moves + first
        cdef const double* upper = lower + self.size
        cdef double reach, tolerance = self.tolerance, penalty = theta[self.moves + 2 * self.size]
        cdef bint covered = True
        for j in range(self.moves):
            reach = self.reach[first + j] * penalty
            covered &= (fabs(theta[j]) <= self.dearest[j] * penalty) & (-reach <= lower[j]) & (
                upper[j] <= reach)
            tolerance += self.rounding[j] * fabs(theta[j])
        if not covered:
            return -1
        region = self.walker.locate(region, theta, tolerance, self.found)
        for j in range(self.moves):
            covered &= 1.001 * fabs(self.found[j]) < self.reach[first + j] * penalty
        return region if covered else -1

    cdef void read_rows(self, int region, const double* theta, Rows* rows) noexcept nogil:
        """Apply a region's maps to the rows' values and multipliers."""
        cdef Py_ssize_t parameters = self.walker.parameters
        linear_map(
            rows.value, self.wide, self.details + region * parameters * self.wide, theta, parameters)
        memcpy(rows.state, self.states + <Py_ssize_t>region * self.size, self.size)
        rows.lower = <double*>theta + self.moves
        rows.upper = rows.lower + self.size

    cdef bint solve_rows(self, const double* theta, Rows* rows) noexcept nogil:
        """Solve by pivoting, for θ's gradient and penalty and the bounds that `rows` has."""
        cdef QP* qp = &self.qp
        cdef int row, j
        cdef double scale, penalty = theta[self.moves + 2 * self.size]
        cdef bint optimal
        for row in range(self.size):
            scale, qp.state[row], qp.unconstrained[row] = self.scale[row], 0, 0
            qp.lower[row], qp.upper[row] = rows.lower[row] * scale, rows.upper[row] * scale
            qp.cap[row] = penalty / scale if row < self.size - self.moves else INFINITY
            for j in range(self.moves):
                qp.unconstrained[row] -= theta[j] * self.directions[j * self.size + row]
        restart(qp)
        optimal = solve(qp) == OPTIMAL
        for row in range(self.size):
            scale, rows.state[row] = self.scale[row], qp.state[row]
            rows.value[row], rows.multiplier[row] = qp.value[row] / scale, qp.multiplier[row] * scale
            if is_active(qp.state[row]):
                rows.value[row] = rows.upper[row] if qp.state[row] > 0 else rows.lower[row]
        return optimal

    cdef int slope_of(self, const Rows* rows) noexcept nogil:
        """Return the number of the slope, which depends only on which rows are active."""
        cdef int row, bits = 0
        for row in range(self.size):
            bits |= is_active(rows.state[row]) << row
        return self.slope_of_rows[bits]

    cdef const double* nearby(self, const Rows* rows, double penalty) noexcept nogil:
        """Return the slope that releasing active rows would add, by block."""
        cdef int row, a, b, n = self.blocks, first = self.size - self.moves
        cdef const double* edges = self.edges + self.slope_of(rows) * self.size * n
        cdef double scale, weight, widest = 0
        for row in range(first, first + self.moves // n):
            widest = max(widest, (rows.upper[row] - rows.lower[row]) * self.scale[row])
        memset(self.near, 0, n * n * sizeof(double))
        for row in range(self.size):
            if is_active(rows.state[row]):
                scale = self.scale[row]
                weight = release_weight(
                    min((rows.upper[row] - rows.lower[row]) * scale, widest),
                    rows.multiplier[row] / scale, penalty / scale if row < first else INFINITY,
                )
                for a in range(n):
                    for b in range(n):
                        self.near[a * n + b] += weight * edges[row * n + a] * edges[row * n + b]
        return self.near
