from mpqp.kernel.polyhedron cimport Polyhedron
from mpqp.kernel.vectors cimport affine


cdef enum Sign:
    NONNEGATIVE
    NEGATIVE
    UNKNOWN    # the budget is spent


cdef inline double value_at(const double* form, const double* y, int p) noexcept nogil:
    """Return z'Mz for z = (y, 1)."""
    cdef int k
    cdef double total = affine(form + p * (p + 1), y, p)
    for k in range(p):
        total += y[k] * affine(form + k * (p + 1), y, p)
    return total


cdef class Face:
    cdef int p
    cdef Polyhedron polyhedron   # the caller loads this, and `form`
    cdef double* form            # (p + 1, p + 1)
    cdef double* point           # where the form is negative, if it is
    cdef char* cleared           # the rows on whose planes it is known not to be
    cdef char* suspect
    cdef double* axes
    cdef double* curvature
    cdef double* slopes
    cdef double* mirror
    cdef double* work
    cdef Face facet

    cdef int sign(self, long long* budget) except -1
    cdef int search(self, long long* budget) except -1
    cdef Sign on_line(self) noexcept
    cdef void diagonalise(self) noexcept
    cdef double lowest(self, const double* row) noexcept
    cdef Sign bound(self) noexcept
    cdef bint find_suspects(self) noexcept
    cdef void project(self, const double* row, int stride, double* out, int out_stride) noexcept
    cdef bint enter(self, int index) noexcept
