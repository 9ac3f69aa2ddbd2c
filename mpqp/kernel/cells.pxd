from mpqp.kernel.buffers cimport Stack


cdef struct Region:
    double* form    # followed in memory by the other arrays
    double* box     # the least y, and then the least −y
    double* rows
    double* best    # where it last was the cheapest
    double* tie     # the diagonal of a form by which its cost may be off
    double* barring  # the row that last kept a point out
    int count
    int flat        # the last 2·flat rows are pairs that confine it to a subspace
    bint kept
    bint surrounds  # whether the piece at hand is known to lie in it


cdef struct Cell:
    Stack regions   # pointers
    Cell* halves
    int lookups


cdef class Cells:
    cdef int p
    cdef Cell root
    cdef double* box

    cdef void reset(self) noexcept
    cdef double middle(self, int axis) noexcept
    cdef bint reaches(self, const Region* region) noexcept
    cdef int add(self, Region* region) except -1
    cdef int insert(self, Cell* cell, int depth, Region* region) except -1
    cdef Stack* near(self, const double* y) except NULL
