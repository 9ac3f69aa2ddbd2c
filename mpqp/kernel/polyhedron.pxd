from mpqp.kernel.simplex cimport Simplex


cdef class Polyhedron:
    cdef int dimension, count
    cdef double* rows      # (count, dimension + 1): a'y + c ≥ 0, with a of unit length
    cdef double* center    # set by `inscribe`, as are the next three
    cdef double radius     # negative if the polyhedron is empty, NaN after a failure
    cdef double tolerance       # the distance that counts as zero near the center
    cdef double* weights   # each row's multiplier in the ball's LP; they sum to one
    cdef char* needed      # set by `find_facets`
    cdef double* work
    cdef Simplex simplex

    cdef double* row(self, int index) noexcept nogil
    cdef void load(self, const double* rows, int count) noexcept nogil
    cdef void inscribe(self, double enough) noexcept nogil
    cdef bint grow_ball(self, double enough, double box) noexcept nogil
    cdef bint weigh(self, int target) noexcept nogil
    cdef void open_simplex(self) noexcept nogil
    cdef void find_facets(self) noexcept nogil
    cdef void find_facets_from(self, int first) noexcept nogil
    cdef bint is_implied(self, int target) noexcept nogil
    cdef int next_undecided(self) noexcept nogil
    cdef bint add_section(
        self, const double* row, const double* plane, double tolerance
    ) noexcept nogil
    cdef bint inscribe_section(self, const double* plane) noexcept nogil
