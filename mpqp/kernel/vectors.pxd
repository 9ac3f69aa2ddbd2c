# Loops over a handful of numbers, for which a call to BLAS costs more than the work.

from libc.math cimport fabs


cdef inline double dot(const double* a, const double* b, int count) noexcept nogil:
    cdef int i
    cdef double even = 0, odd = 0
    for i in range(count // 2):
        even += a[2 * i] * b[2 * i]
        odd += a[2 * i + 1] * b[2 * i + 1]
    if count & 1:
        even += a[count - 1] * b[count - 1]
    return even + odd


cdef inline void add(double* a, double factor, const double* b, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        a[i] += factor * b[i]


cdef inline void scale(double* a, double factor, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        a[i] *= factor


cdef inline double largest(const double* a, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    cdef double size = 0
    for i in range(count):
        size = max(size, fabs(a[i]))
    return size


cdef inline double affine(const double* row, const double* point, int count) noexcept nogil:
    """Return a'point + c for row = (a, c)."""
    return dot(row, point, count) + row[count]
