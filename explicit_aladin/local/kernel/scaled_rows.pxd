cimport cython
from libc.stdint cimport int8_t

from explicit_aladin.local.kernel.plans cimport Layout
from explicit_aladin.local.kernel.rows cimport Rows


@cython.final
cdef class ScaledRows(Layout):
    cdef object places, states
    cdef Rows* rows              # of each building, and then a spare
    cdef double* free_response   # (buildings, N, ny)
    cdef const double* F
    cdef const double* by_cost   # (N + 1, nu, size): the rows' change by a unit cost; row N sums
    cdef Py_ssize_t size
    cdef const double* scale     # for each entry of a plan, and then for each power
    cdef const double* unit      # 1 / scale, or zero for a row that no input reaches

    cdef void prefetch_rows(self, Py_ssize_t i, int arrays) noexcept nogil
    cdef void set_bounds(self, Py_ssize_t i) noexcept nogil
    cdef void add_input_cost(self, Py_ssize_t i, double* unpriced) noexcept nogil
    cdef void read_power(self, Py_ssize_t i, double* power) noexcept nogil
    cdef double widest_input(self, Py_ssize_t i) noexcept nogil
