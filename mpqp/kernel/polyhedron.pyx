"""What the enumeration asks of a polyhedron: a point deep inside, its facets and its extent."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from mpqp.kernel.buffers cimport Stack, address, contents, discard, push_int, zeros
from mpqp.kernel.simplex cimport CYCLING, LOWEST, REACHED, Ending, Simplex
from mpqp.kernel.vectors cimport add, affine, dot, largest, scale

import numpy as np

from mpqp import tolerances


cdef double THIN = tolerances.THIN
cdef double WIDE = tolerances.WIDE
cdef double ERROR_GROWTH = tolerances.ERROR_GROWTH
cdef double BOUNDLESS = tolerances.BOUNDLESS
cdef double PARALLEL = tolerances.PARALLEL
# A ball's center is first sought within NEAR units of the origin. One within FAR is kept too if its
# radius is clearly not zero. A smaller FAR costs further LPs, and a larger one costs digits.
cdef double NEAR = 10, FAR = 100
cdef double HALF_ROOT = sqrt(0.5)

cdef enum:
    REDUNDANT
    FACET
    UNDECIDED


cdef inline double tolerance_at(const double* point, int p) noexcept nogil:
    """Return the distance that counts as zero. From NEAR to FAR it does not grow."""
    cdef double distance = largest(point, p)
    return THIN * (1 + max(min(distance, NEAR), distance * NEAR / FAR))


@cython.final
cdef class Polyhedron:
    def __cinit__(self, int dimension, int capacity):
        self.dimension = dimension
        self.simplex = Simplex(dimension + 1, capacity + 2 * dimension + 1)
        self.rows = <double*>zeros((capacity + 3) * <size_t>(dimension + 2), sizeof(double))
        self.weights = self.rows + (capacity + 1) * (dimension + 1)
        self.center = self.weights + capacity
        self.work = self.center + dimension + 1
        self.needed = <char*>zeros(capacity, 1)

    def __dealloc__(self):
        free(self.rows)
        free(self.needed)

    cdef double* row(self, int index) noexcept nogil:
        return self.rows + index * (self.dimension + 1)

    cdef void load(self, const double* rows, int count) noexcept nogil:
        memcpy(self.rows, rows, count * (self.dimension + 1) * sizeof(double))
        self.count = count

    cdef void inscribe(self, double enough) noexcept nogil:
        """Find the largest ball inside, or one of radius `enough`, as near the origin as it can.

        Tolerances grow with the center's distance, so the far end of a long wedge is no good.
        """
        cdef double distance, box = NEAR
        cdef bint box_binds = True
        memset(self.center, 0, self.dimension * sizeof(double))
        self.grow_ball(enough, INFINITY)
        distance = largest(self.center, self.dimension)
        if not self.simplex.imprecise and (
            distance < NEAR or distance < FAR and fabs(self.radius) > 10 * WIDE * distance
        ):
            return
        memset(self.center, 0, self.dimension * sizeof(double))
        while box_binds and box < BOUNDLESS:
            box_binds = self.grow_ball(enough * box / NEAR, box)
            if self.simplex.imprecise:
                box_binds = self.grow_ball(enough * box / NEAR, box)
            if self.radius > self.tolerance:
                return
            box *= ERROR_GROWTH

    cdef bint grow_ball(self, double enough, double box) noexcept nogil:
        """Maximise r subject to a'y + c ≥ r and |y| ≤ box. Return whether the box binds."""
        cdef int j, k, target, p = self.dimension
        cdef Ending outcome = REACHED
        self.center[p] = 0
        self.simplex.start(p + 1, self.center)
        self.radius = enough
        for j in range(self.count):
            for k in range(p):
                self.work[k] = HALF_ROOT * self.row(j)[k]
            self.work[p], self.work[p + 1] = -HALF_ROOT, HALF_ROOT * self.row(j)[p]
            self.simplex.add_row(self.work, j)
            self.radius = min(self.radius, self.simplex.slack[j] / HALF_ROOT)
            self.weights[j] = 0
        memset(self.work, 0, (p + 1) * sizeof(double))
        for k in range(2 * p if box < INFINITY else 0):
            self.work[k // 2], self.work[p + 1] = 1 if k & 1 else -1, box
            self.simplex.add_row(self.work, -1)
            self.work[k // 2] = 0
        self.work[p], self.work[p + 1] = -1, enough
        target = self.simplex.add_row(self.work, -1)
        if self.radius < enough:
            add(self.simplex.point, self.radius, self.simplex.edges + p * self.simplex.stride,
                self.simplex.head + target + 1)
            self.simplex.imprecise = -self.radius > ERROR_GROWTH * (1 + largest(self.center, p))
            outcome = self.simplex.lower(target, 0)
            memcpy(self.center, self.simplex.point, (p + 1) * sizeof(double))
            if outcome == REACHED:
                add(self.center, self.simplex.reach, self.simplex.ray, p + 1)
            self.radius = NAN if outcome == CYCLING else self.center[p]
        self.tolerance = tolerance_at(self.center, p)
        return outcome == LOWEST and self.weigh(target)

    cdef bint weigh(self, int target) noexcept nogil:
        """Set `weights` at the ball's optimum, and return whether a row of the box has one."""
        cdef int k, row
        cdef bint box_binds = False
        for k in range(self.dimension + 1):
            row = self.simplex.held[k]
            if row >= self.count:
                box_binds |= self.simplex.multiplier(k, target) > PARALLEL
            elif row >= 0:
                self.weights[row] = HALF_ROOT * self.simplex.multiplier(k, target)
        return box_binds

    cdef void open_simplex(self) noexcept nogil:
        """Start the simplex method at the center, with the rows that may be needed."""
        cdef int j
        self.simplex.start(self.dimension, self.center)
        for j in range(self.count):
            if self.needed[j] != REDUNDANT:
                self.simplex.add_row(self.row(j), j)

    cdef void find_facets(self) noexcept nogil:
        """After `inscribe`, mark as `needed` a minimal set of rows that gives the same set."""
        self.find_facets_from(0)

    cdef void find_facets_from(self, int first) noexcept nogil:
        """Do that, but take the rows before `first` to be needed."""
        cdef int j, target
        cdef bint fresh = True
        cdef Ending outcome
        memset(self.needed, UNDECIDED, self.count)
        memset(self.needed, FACET, first)
        self.open_simplex()
        while True:
            target = self.next_undecided()
            if target < 0:
                return
            j = self.simplex.names[target]
            self.simplex.cuts, self.simplex.depth = self.needed, self.tolerance
            outcome = self.simplex.lower(target, -self.tolerance)
            if outcome == LOWEST and self.is_implied(target):
                self.needed[j] = REDUNDANT
                self.simplex.drop_row(target)
            elif fresh or outcome == REACHED and not self.simplex.imprecise:
                self.needed[j] = FACET
            fresh = self.simplex.imprecise or self.needed[j] == UNDECIDED
            if fresh:
                self.open_simplex()

    cdef bint is_implied(self, int target) noexcept nogil:
        """Check on the rows themselves, not the tableau, that the held ones imply the target.

        A spare half-space costs nothing, but one that is missing makes the law wrong unnoticed.
        """
        cdef int k, p = self.dimension
        cdef double weight
        memcpy(self.work, self.row(self.simplex.names[target]), (p + 1) * sizeof(double))
        for k in range(p):
            weight = self.simplex.multiplier(k, target)
            if weight > 0:
                if self.simplex.held[k] == target:
                    return False
                add(self.work, -weight, self.row(self.simplex.names[self.simplex.held[k]]), p + 1)
        # A needle may widen only so far out that the tolerance there says nothing of its near end.
        if largest(self.center, p) > FAR and self.work[p] < -WIDE:
            return False
        return (largest(self.work, p) <= THIN
                and affine(self.work, self.center, p) >= -2 * self.tolerance)

    cdef int next_undecided(self) noexcept nogil:
        """Drop the rows that this vertex proves redundant, and return the one it comes nearest to.

        That is the row that falls most slowly along the edges. It needs the fewest pivots.
        """
        cdef int j, nearest = -1
        cdef double distance, least = INFINITY
        self.simplex.find_falls()
        for j in range(self.simplex.count - 1, -1, -1):
            if self.needed[self.simplex.names[j]] != UNDECIDED:
                continue
            if self.simplex.falls[j] <= PARALLEL and self.is_implied(j):
                self.needed[self.simplex.names[j]] = REDUNDANT
                self.simplex.drop_row(j)
                if nearest == self.simplex.count:
                    nearest = j
                continue
            distance = self.simplex.falls[j]
            nearest = j if distance <= least else nearest
            least = min(least, distance)
        return nearest

    cdef bint add_section(
        self, const double* row, const double* plane, double tolerance
    ) noexcept nogil:
        """Add what `row` demands within `plane`. Return False if it rules out all of the plane."""
        cdef int p = self.dimension
        cdef double* section = self.row(self.count)
        memcpy(section, row, (p + 1) * sizeof(double))
        add(section, -dot(row, plane, p), plane, p + 1)
        cdef double length = sqrt(dot(section, section, p))
        if length <= THIN:
            return section[p] >= -2 * tolerance
        scale(section, 1 / length, p + 1)
        self.count += 1
        return True

    cdef bint inscribe_section(self, const double* plane) noexcept nogil:
        """Center the sections within their plane, and return whether they leave a wide piece."""
        self.inscribe(1)
        add(self.center, -affine(plane, self.center, self.dimension), plane, self.dimension)
        return not self.radius * THIN <= WIDE * self.tolerance


cdef Polyhedron loaded(rows):
    cdef Polyhedron polyhedron = Polyhedron(rows.shape[1] - 1, len(rows) + 1)
    polyhedron.load(<double*>address(rows), len(rows))
    return polyhedron


cdef copy_of(const void* data, int count, dtype):
    values = np.empty(count, dtype)
    memcpy(address(values), data, values.nbytes)
    return values


def inner_ball(rows):
    cdef Polyhedron polyhedron = loaded(rows)
    with nogil:
        polyhedron.inscribe(1)
    center = copy_of(polyhedron.center, polyhedron.dimension, float)
    weights = copy_of(polyhedron.weights, polyhedron.count, float)
    return center, polyhedron.radius, polyhedron.tolerance, weights


def needed_rows(rows, point):
    cdef Polyhedron polyhedron = loaded(rows)
    memcpy(polyhedron.center, address(point), polyhedron.dimension * sizeof(double))
    polyhedron.tolerance = tolerance_at(polyhedron.center, polyhedron.dimension)
    with nogil:
        polyhedron.find_facets()
    return copy_of(polyhedron.needed, polyhedron.count, bool)


cdef Polyhedron intersection(rows, others):
    cdef Polyhedron both = Polyhedron(rows.shape[1] - 1, len(rows) + len(others) + 1)
    both.load(<double*>address(rows), len(rows))
    memcpy(both.row(both.count), address(others), others.nbytes)
    both.count += len(others)
    return both


def contains(outer, inner, point):
    cdef Polyhedron both = intersection(inner, outer)
    cdef int j, target, first = len(inner)
    memcpy(both.center, address(point), both.dimension * sizeof(double))
    for j in range(first, both.count):
        if not affine(both.row(j), both.center, both.dimension) > 0:
            return False
    both.tolerance = tolerance_at(both.center, both.dimension)
    memset(both.needed, FACET, first)
    for j in range(first, both.count):
        both.open_simplex()
        target = both.simplex.add_row(both.row(j), j)
        if both.simplex.lower(target, -both.tolerance) != LOWEST or not both.is_implied(target):
            return False
    return True


def separating_row(rows, others, point):
    """Where no ball fits in both, the multipliers weigh all the rows so that they sum to zero."""
    cdef Polyhedron both = intersection(others, rows)
    cdef int j, first = len(others), p = both.dimension
    cdef const double* origin = <double*>address(point)
    for j in range(both.count):
        both.row(j)[p] = affine(both.row(j), origin, p)
    both.inscribe(WIDE)
    if not both.radius <= THIN:
        return None
    memset(both.center, 0, (p + 1) * sizeof(double))
    memset(both.work, 0, (p + 1) * sizeof(double))
    for j in range(both.count):
        if both.weights[j] > 0:
            add(both.work, both.weights[j], both.row(j), p + 1)
            add(both.center, -both.weights[j] * (j < first), both.row(j), p + 1)
    cdef double length = sqrt(dot(both.center, both.center, p))
    if not max(largest(both.work, p), both.work[p]) < THIN * length:
        return None
    scale(both.center, 1 / length, p + 1)
    both.center[p] -= dot(both.center, origin, p)
    return copy_of(both.center, p + 1, float)


def extent(rows, point, int first):
    cdef int k, side, target, p = len(point)
    cdef Polyhedron polyhedron = loaded(rows)
    cdef Simplex simplex = polyhedron.simplex
    box = np.empty((2, p - first))
    cdef double* ends = <double*>address(box)
    memcpy(polyhedron.center, address(point), p * sizeof(double))
    memset(polyhedron.needed, FACET, polyhedron.count)
    for k in range(2 * (p - first)):
        side = 1 if k < p - first else -1
        memset(polyhedron.work, 0, (p + 1) * sizeof(double))
        polyhedron.work[first + k % (p - first)] = side
        polyhedron.open_simplex()
        target = simplex.add_row(polyhedron.work, -1)
        if simplex.lower(target, -BOUNDLESS) == LOWEST:
            ends[k] = side * simplex.slack[target]
        else:
            ends[k] = -side * INFINITY
    return box


def facing_pairs(rows, starts, owners, order, firsts, lasts, int most_rows):
    cdef int side, region, p = rows.shape[1] - 1
    cdef Py_ssize_t i, j, k, other, count = len(rows)
    cdef const double* row = <double*>address(rows)
    cdef const long long* start = <long long*>address(starts)
    cdef const int* owner = <int*>address(owners)
    cdef const Py_ssize_t* ordered = <Py_ssize_t*>address(order)
    cdef const Py_ssize_t* first = <Py_ssize_t*>address(firsts)
    cdef const Py_ssize_t* last = <Py_ssize_t*>address(lasts)
    cdef const double* plane
    cdef double tolerance
    cdef Polyhedron shared = Polyhedron(p, 2 * most_rows)
    cdef Stack pairs = Stack(NULL, 0, 0, False)
    try:
        for i in range(count):
            PyErr_CheckSignals()
            plane = row + i * (p + 1)
            tolerance = WIDE * (1 + largest(plane + p, 1))
            for k in range(first[i], last[i]):
                other = ordered[k]
                memcpy(shared.work, plane, (p + 1) * sizeof(double))
                add(shared.work, 1, row + other * (p + 1), p + 1)
                if owner[other] <= owner[i] or largest(shared.work, p + 1) > tolerance:
                    continue
                shared.count = 0
                for side in range(2):
                    region = owner[other if side else i]
                    for j in range(start[region], start[region + 1]):
                        if j != other:
                            shared.add_section(row + j * (p + 1), plane, tolerance)
                shared.inscribe(WIDE)
                if shared.radius > shared.tolerance:
                    push_int(&pairs, owner[i])
                    push_int(&pairs, owner[other])
        return contents(&pairs)
    finally:
        discard(&pairs)
