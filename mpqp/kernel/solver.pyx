"""A cursor that Python can drive: one QP at a time, or a batch of them."""

from libc.stdint cimport int8_t
from libc.string cimport memcpy

from mpqp.kernel.buffers cimport address
from mpqp.kernel.factor cimport pack
from mpqp.kernel.lookup cimport Cursor, Index, locate, open_cursor
from mpqp.kernel.pivot cimport OPTIMAL, QP, Status, release, restart

import numpy as np


cdef class Solver:
    """Solves QPs that share the Gram matrix K, each from the active set of the one before."""

    cdef Cursor cursor
    cdef object K, index

    def __init__(self, K, int rank, Index index=None):
        self.K, self.index = np.ascontiguousarray(K, dtype=float), index
        if not open_cursor(&self.cursor, index, <double*>address(self.K), len(K), rank):
            raise MemoryError

    def __dealloc__(self):
        release(&self.cursor.qp)

    cdef object rows(self, values, dtype):
        array = np.ascontiguousarray(values, dtype=dtype)
        if array.shape[array.ndim - 1] != self.cursor.qp.gram.rows:
            raise ValueError("an argument must have one entry for each row")
        return array

    def guess(self, state):
        """Start the next solve from these row states."""
        state = self.rows(state, np.int8)
        memcpy(self.cursor.qp.state, address(state), self.cursor.qp.gram.rows)
        self.cursor.factored, self.cursor.region = False, -1

    def factor(self, state):
        """Return how many active rows are independent, and their packed factor."""
        cdef QP* qp = &self.cursor.qp
        self.guess(state)
        restart(qp)
        packed = np.empty(qp.factor.size * (qp.factor.size + 1) // 2)
        pack(&qp.factor, <double*>address(packed))
        return qp.factor.size, packed

    def solve(self, unconstrained, lower, upper, cap):
        """Solve one QP for each row of `unconstrained`; the bounds are alike or of one row.

        Return the rows' values, multipliers and states, and for each QP its status and the stored
        region that answered it (−1 for a miss).
        """
        cdef QP* qp = &self.cursor.qp
        cdef Py_ssize_t k, rows = qp.gram.rows, size = rows * sizeof(double)
        unconstrained, cap = self.rows(unconstrained, float), self.rows(cap, float)
        lower, upper = self.rows(lower, float), self.rows(upper, float)
        cdef Py_ssize_t count = len(unconstrained)
        if {lower.shape, upper.shape} - {unconstrained.shape, cap.shape}:
            raise ValueError("the bounds must match the unconstrained values")
        cdef Py_ssize_t lower_stride = rows * (lower.ndim - 1)
        cdef Py_ssize_t upper_stride = rows * (upper.ndim - 1)
        results = (
            np.empty((count, rows)), np.empty((count, rows)), np.empty((count, rows), np.int8),
            np.empty(count, np.int8), np.empty(count, np.intc),
        )
        cdef double* starts = <double*>address(unconstrained)
        cdef double* lowers = <double*>address(lower)
        cdef double* uppers = <double*>address(upper)
        cdef double* values = <double*>address(results[0])
        cdef double* multipliers = <double*>address(results[1])
        cdef int8_t* states = <int8_t*>address(results[2])
        cdef int8_t* statuses = <int8_t*>address(results[3])
        cdef int* regions = <int*>address(results[4])
        cdef Status status
        memcpy(qp.cap, address(cap), size)
        with nogil:
            for k in range(count):
                memcpy(qp.unconstrained, starts + k * rows, size)
                memcpy(qp.lower, lowers + k * lower_stride, size)
                memcpy(qp.upper, uppers + k * upper_stride, size)
                status = locate(&self.cursor)
                if status != OPTIMAL:
                    self.cursor.factored = False
                statuses[k], regions[k] = status, self.cursor.region
                memcpy(values + k * rows, qp.value, size)
                memcpy(multipliers + k * rows, qp.multiplier, size)
                memcpy(states + k * rows, qp.state, rows)
        return results
