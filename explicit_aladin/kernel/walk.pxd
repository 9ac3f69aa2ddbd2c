cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class Walker:
    cdef object arrays
    cdef readonly int parameters, head, widest
    cdef int regions
    cdef const int64_t* firsts
    cdef const int* beyond
    cdef const double* columns

    cdef int locate(
        self, int region, const double* theta, double tolerance, double* out) noexcept nogil
