"""Point location in a search tree, and evaluation of the laws.

A law can be so steep that a θ a hair outside its region, or even the rounding of a θ inside, takes
x far beyond the rows. So an answer is checked against the rows, unless its region is known to be
mild enough. If it fails, θ is moved onto the nearest region and looked up again. If that fails too,
θ is shifted by a trace toward the middle of the feasible set, which changes x more. The x found
there is checked against the rows at the θ that was asked for.

Rounding also moves x along the rows, where no check sees it. So a law that is too steep for the
digits of θ answers only if none of these attempts finds a milder one.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from mpqp.kernel.buffers cimport address
from mpqp.kernel.vectors cimport affine, dot

import numpy as np

from mpqp import tolerances


cdef double LOCATED = tolerances.LOCATED
cdef double GAP = tolerances.GAP
cdef double ACCURATE = tolerances.ACCURATE
cdef double CANCELLATION = tolerances.CANCELLATION
cdef double BIG_M_RATIO = tolerances.BIG_M_RATIO
cdef double SHIFT = tolerances.SHIFT

cdef enum:
    # Points descend the tree in groups, so that their cache misses overlap.
    GROUP = 16
    # In a leaf of more regions than this, hopping across facets beats trying them all.
    CROWDED = 5
    MOST_HOPS = 32
    # At a corner, the step onto one facet may violate another. Sharp ones are left to the shifts.
    SWEEPS = 8
    # In place of a region: none is near θ, or none of those that are gives an accurate x.
    FAR = -1
    INACCURATE = -2
    # The attempts at an answer that come before the shifts.
    AS_GIVEN = -2
    PROJECTED = -1


# Most of a lookup is this loop. It is in C so that the compiler unrolls it for each small p.
cdef extern from *:
    """
    static CYTHON_INLINE int scan_facets(
        const double *rows, const int *links, long long count, const double *theta, const int p
    ) {
        double worst = 0, farthest = 0;
        int beyond = -1;
        for (long long j = 0; j < count; j++, rows += p + 1) {
            double excess = -rows[p];
            for (int k = 0; k < p; k++) excess += rows[k] * theta[k];
            worst = excess > worst ? excess : worst;
            excess *= links[j] >= 0;
            beyond = excess > farthest ? links[j] : beyond;
            farthest = excess > farthest ? excess : farthest;
        }
        return beyond >= 0 ? beyond : worst > 0 ? -1 : -2;
    }

    #define UNROLLED(size) case size: return scan_facets(rows, links, count, theta, size);
    static int next_region(
        const double *rows, const int *links, long long count, const double *theta, int p
    ) {
        switch (p) {
            UNROLLED(2) UNROLLED(3) UNROLLED(4) UNROLLED(5) UNROLLED(6) UNROLLED(7) UNROLLED(8)
            default: return scan_facets(rows, links, count, theta, p);
        }
    }
    """
    # Return the link of the most violated facet that has one, else −1, or −2 if none is violated.
    int next_region(
        const double* rows, const int* links, long long count, const double* theta, int p
    ) noexcept nogil


cdef inline double magnitude(const double* a, const double* b, int count) noexcept nogil:
    cdef int k
    cdef double total = 0
    for k in range(count):
        total += fabs(a[k] * b[k])
    return total


@cython.final
cdef class Locator:
    cdef object arrays, reciprocals
    cdef int n, p, m, root, attempts
    cdef const double* laws
    cdef const double* halfspaces
    cdef const long long* starts
    cdef const double* planes
    cdef const int* children
    cdef const long long* leaf_starts
    cdef const int* leaf_regions
    cdef const int* links
    cdef const double* origin
    cdef const double* scale
    cdef const double* inverse_scale
    cdef const double* rows
    cdef const double* lower
    cdef const double* upper
    cdef const double* x_origin
    cdef const double* ranges
    cdef const double* anchors
    cdef const double* shifts
    cdef const double* trusted
    cdef const double* costs
    cdef const double* open_boxes
    cdef Py_ssize_t open_count

    def __cinit__(
        self, partition, tree, frame, limits=None, links=None, trusted=None, costs=None, boxes=None
    ):
        self.arrays = partition, tree, frame, limits, links, trusted, costs, boxes
        self.costs = NULL if costs is None else <double*>address(costs)
        if boxes is not None:
            self.open_boxes, self.open_count = <double*>address(boxes), len(boxes)
        self.links = NULL if links is None else <int*>address(links)
        self.trusted = NULL if trusted is None else <double*>address(trusted)
        self.n, self.p = partition.laws.shape[1], len(frame.origin)
        self.root = 0 if len(tree.planes) else -1
        self.laws = <double*>address(partition.laws)
        self.halfspaces = <double*>address(partition.halfspaces)
        self.starts = <long long*>address(partition.starts)
        self.planes, self.children = <double*>address(tree.planes), <int*>address(tree.children)
        self.leaf_starts = <long long*>address(tree.leaf_starts)
        self.leaf_regions = <int*>address(tree.leaf_regions)
        self.origin, self.scale = <double*>address(frame.origin), <double*>address(frame.scale)
        self.reciprocals = 1 / frame.scale
        self.inverse_scale = <double*>address(self.reciprocals)
        if limits is not None:
            self.m, self.rows = len(limits.rows), <double*>address(limits.rows)
            self.lower, self.upper = <double*>address(limits.lower), <double*>address(limits.upper)
            self.x_origin = <double*>address(limits.origin)
            self.ranges = <double*>address(limits.ranges)
            self.attempts, self.anchors = len(limits.anchors), <double*>address(limits.anchors)
            self.shifts = <double*>address(limits.shifts)

    def __reduce__(self):
        return Locator, self.arrays

    def indices(self, thetas):
        indices = np.empty(len(thetas), np.intp)
        self.run(<double*>address(thetas), len(thetas), <Py_ssize_t*>address(indices), NULL)
        return indices

    def evaluate(self, thetas):
        x = np.empty((len(thetas), self.n))
        self.run(<double*>address(thetas), len(thetas), NULL, <double*>address(x))
        return x

    def screen(self, x, thetas):
        cdef Py_ssize_t i
        cdef int k, n = self.n
        cdef double* row = <double*>address(x)
        cdef const double* theta = <double*>address(thetas)
        for i in range(len(x)):
            self.clip(row + i * n)
            for k in range(0 if self.meets_rows(row + i * n, theta + i * self.p) else n):
                row[i * n + k] = NAN

    cdef int run(
        self, const double* thetas, Py_ssize_t count, Py_ssize_t* indices, double* x
    ) except -1:
        cdef int i, k, size, region, n = self.n, p = self.p
        cdef int nodes[GROUP]
        cdef Py_ssize_t point, first = 0
        cdef double* work = <double*>malloc((n + 2 * p) * sizeof(double))
        cdef double* out
        if work == NULL:
            raise MemoryError
        with nogil:
            while first < count:
                size = min(GROUP, count - first)
                self.descend(thetas + first * p, size, nodes)
                for i in range(size):
                    point = first + i
                    out = work + 2 * p if x == NULL else x + point * n
                    region = self.answer(thetas + point * p, ~nodes[i], out, work)
                    if indices != NULL:
                        indices[point] = max(region, FAR)
                    for k in range(n if region < 0 else 0):
                        out[k] = NAN
                first += size
        free(work)
        return 0

    cdef inline int answer(
        self, const double* theta, int leaf, double* x, double* shifted
    ) noexcept nogil:
        """Set x and return its region, or a negative number. `shifted` has room for two θ."""
        cdef int attempt, region = FAR, blurred = self.attempts
        for attempt in range(AS_GIVEN, self.attempts):
            region = self.look(theta, leaf, attempt, x, shifted)
            if self.has_digits(region, theta) if region >= 0 else (
                region == FAR and attempt == AS_GIVEN
            ):
                return region
            blurred = min(blurred, attempt) if region >= 0 else blurred
        return region if blurred == self.attempts else self.look(theta, leaf, blurred, x, shifted)

    cdef inline int look(
        self, const double* theta, int leaf, int attempt, double* x, double* shifted
    ) noexcept nogil:
        cdef const double* point = theta
        if attempt != AS_GIVEN:
            if attempt == PROJECTED:
                self.project(theta, leaf, shifted)
            else:
                self.shift(theta, attempt, shifted)
            self.descend(shifted, 1, &leaf)
            point, leaf = shifted, ~leaf
        if self.costs == NULL:
            return self.search(point, theta, leaf, x)
        return self.cheapest(point, theta, leaf, x, shifted + self.p)

    cdef inline bint has_digits(self, Py_ssize_t region, const double* theta) noexcept nogil:
        """Whether x is accurate although the terms of a region's law cancel."""
        cdef int i, n = self.n, p = self.p
        cdef const double* law
        if self.ranges == NULL or self.trusted != NULL and self.trusted[region] > 0:
            return True
        for i in range(n):
            law = self.laws + (region * n + i) * (p + 1)
            if CANCELLATION * magnitude(law, theta, p) > ACCURATE * self.ranges[i]:
                return False
        return True

    cdef inline double distance(self, const double* theta) noexcept nogil:
        cdef int k
        cdef double largest = 0
        for k in range(self.p):
            largest = max(largest, fabs(theta[k] - self.origin[k]) * self.inverse_scale[k])
        return largest

    cdef inline void apply(self, Py_ssize_t region, const double* theta, double* x) noexcept nogil:
        cdef int k, n = self.n, p = self.p
        for k in range(n):
            x[k] = affine(self.laws + (region * n + k) * (p + 1), theta, p)
        if self.ranges != NULL:
            self.clip(x)

    cdef inline void clip(self, double* x) noexcept nogil:
        cdef int k
        for k in range(self.n):
            x[k] = self.lower[k] if x[k] < self.lower[k] else x[k]
            x[k] = self.upper[k] if x[k] > self.upper[k] else x[k]

    cdef bint meets_rows(self, const double* x, const double* theta) noexcept nogil:
        cdef int k, n = self.n, p = self.p, _
        cdef const double* row = self.rows
        cdef double slack, near, beyond
        for _ in range(self.m):
            slack = dot(row, x, n) + affine(row + n, theta, p) + ACCURATE / 2
            if not slack >= 0:
                # A row's range grows with an x that is far out. Rounding cannot be judged at all.
                for k in range(n):
                    # Between two bounds, x is far out only where they must be big-Ms.
                    near = BIG_M_RATIO if self.upper[k] - self.lower[k] < INFINITY else 1
                    beyond = max(fabs(x[k] - self.x_origin[k]) - near * self.ranges[k], 0.0)
                    slack += fabs(row[k]) * (ACCURATE / 10 * beyond + CANCELLATION * fabs(x[k]))
                slack += CANCELLATION * magnitude(row + n, theta, p)
                if not 0 <= slack < INFINITY:
                    return False
            row += n + p + 1
        return True

    cdef void project(self, const double* theta, int leaf, double* out) noexcept nogil:
        """Move θ onto the facets that it violates of the leaf's nearest region."""
        cdef int k, _, nearest = 0, p = self.p
        cdef long long entry, row
        cdef double excess, least = INFINITY
        cdef const double* facet
        for entry in range(self.leaf_starts[leaf], self.leaf_starts[leaf + 1]):
            excess = self.violation(self.leaf_regions[entry], theta, least)
            if excess < least:
                nearest, least = self.leaf_regions[entry], excess
        memcpy(out, theta, p * sizeof(double))
        for _ in range(SWEEPS):
            for row in range(self.starts[nearest], self.starts[nearest + 1]):
                facet = self.halfspaces + row * (p + 1)
                excess = dot(facet, out, p) - facet[p]
                for k in range(p if excess > 0 else 0):
                    out[k] -= excess * facet[k] * self.scale[k] * self.scale[k]
        # A row that has moved too far would be slack at θ, although the optimum rests on it.
        for k in range(self.m):
            facet = self.rows + k * (self.n + p + 1) + self.n
            if fabs(dot(facet, out, p) - dot(facet, theta, p)) > ACCURATE / 2:
                memcpy(out, theta, p * sizeof(double))

    cdef void shift(self, const double* theta, int attempt, double* out) noexcept nogil:
        """Shift θ toward an anchor, but move no row by more than it may be missed."""
        cdef int j, k, p = self.p
        cdef double most = SHIFT
        cdef const double* row
        for k in range(p):
            out[k] = self.anchors[attempt * p + k] - theta[k]
        for j in range(self.m):
            row = self.rows + j * (self.n + p + 1) + self.n
            most = min(most, ACCURATE / 4 / magnitude(row, out, p))
        for k in range(p):
            out[k] = theta[k] + most * self.shifts[attempt * p + k] * out[k]

    cdef double gain(self, Py_ssize_t region) noexcept nogil:
        """Return by how many of their ranges the variables change over one unit of the frame."""
        cdef int i, k, n = self.n, p = self.p
        cdef double total, steepest = LOCATED
        for i in range(n if self.ranges != NULL else 0):
            total = 0
            for k in range(p):
                total += fabs(self.laws[(region * n + i) * (p + 1) + k]) * self.scale[k]
            steepest = max(steepest, total / self.ranges[i])
        return steepest

    cdef inline void descend(self, const double* thetas, int size, int* nodes) noexcept nogil:
        cdef int i, p = self.p
        cdef bint busy = self.root == 0
        cdef const double* plane
        for i in range(size):
            nodes[i] = self.root
        while busy:
            busy = False
            for i in range(size):
                if nodes[i] >= 0:
                    plane = self.planes + <Py_ssize_t>nodes[i] * (p + 1)
                    nodes[i] = self.children[
                        2 * nodes[i] + (dot(plane, thetas + i * p, p) > plane[p])]
                    busy = True

    cdef inline int search(
        self, const double* point, const double* theta, int leaf, double* x
    ) noexcept nogil:
        """Return the first region that holds the point, or else the one whose x is least off.

        Its x at the point must meet the rows at θ.
        """
        cdef int region, best = FAR
        cdef long long entry
        cdef double excess, distance = self.distance(point), least = ACCURATE / 4
        if self.links != NULL and self.leaf_starts[leaf + 1] - self.leaf_starts[leaf] > CROWDED:
            region = self.hop(point, self.leaf_regions[self.leaf_starts[leaf]])
            if region >= 0 and self.serves(region, point, theta, distance, x):
                return region
        for entry in range(self.leaf_starts[leaf], self.leaf_starts[leaf + 1]):
            region = self.leaf_regions[entry]
            excess = self.violation(region, point, LOCATED * (1 + distance))
            if excess <= 0 and self.serves(region, point, theta, distance, x):
                return region
            if excess < INFINITY:
                # Only a gap or rounding calls for a shift, not a θ that is plainly outside.
                best = INACCURATE if best == FAR and excess <= GAP * (1 + distance) else best
                excess *= self.gain(region)
                if 0 < excess < least and self.serves(region, point, theta, INFINITY, x):
                    best, least = region, excess
        if best >= 0:
            self.apply(best, point, x)
        return best

    cdef int cheapest(
        self, const double* point, const double* theta, int leaf, double* x, double* y
    ) noexcept nogil:
        """Like `search`, but of overlapping regions that hold the point, take the cheapest.

        If that one's x misses the rows, a dearer assignment is no answer.
        """
        cdef int k, region, best = FAR, p = self.p
        cdef long long entry
        cdef double excess, cost, distance = self.distance(point)
        cdef double least = INFINITY, missed = INFINITY
        cdef const double* form
        cdef const double* box
        for entry in range(self.open_count):
            box = self.open_boxes + 2 * p * entry
            for k in range(p):
                excess = LOCATED * (1 + distance) * self.scale[k]
                if not box[k] - excess <= point[k] <= box[p + k] + excess:
                    break
            else:
                return FAR
        for k in range(p):
            y[k] = (point[k] - self.origin[k]) * self.inverse_scale[k]
        for entry in range(self.leaf_starts[leaf], self.leaf_starts[leaf + 1]):
            region = self.leaf_regions[entry]
            excess = self.violation(region, point, LOCATED * (1 + distance))
            if excess == INFINITY:
                continue
            form = self.costs + <Py_ssize_t>region * (p + 1) * (p + 1)
            cost = affine(form + p * (p + 1), y, p)
            for k in range(p):
                cost += y[k] * affine(form + k * (p + 1), y, p)
            if not cost < least:
                continue
            if self.serves(region, point, theta, distance if excess <= 0 else INFINITY, x):
                best, least = region, cost
            elif excess <= 0:
                missed = min(missed, cost)
            elif best == FAR and excess <= GAP * (1 + distance):
                best = INACCURATE
        if missed + ACCURATE * fabs(missed) < least:
            return INACCURATE
        if best >= 0:
            self.apply(best, point, x)
        return best

    cdef inline bint serves(
        self, int region, const double* point, const double* theta, double distance, double* x
    ) noexcept nogil:
        """Set x from a region's law, and return whether it meets the rows."""
        self.apply(region, point, x)
        if self.trusted != NULL and point == theta and distance <= self.trusted[region]:
            return True
        return self.meets_rows(x, theta)

    cdef inline int hop(self, const double* theta, int region) noexcept nogil:
        """Cross the most violated inner facet until a region holds θ. Return −1 to give up."""
        cdef int beyond, p = self.p, _
        cdef long long row
        for _ in range(MOST_HOPS):
            row = self.starts[region]
            beyond = next_region(self.halfspaces + row * (p + 1), self.links + row,
                                 self.starts[region + 1] - row, theta, p)
            if beyond < 0:
                return region if beyond == -2 else -1
            region = beyond
        return -1

    cdef inline double violation(
        self, int region, const double* theta, double limit
    ) noexcept nogil:
        cdef int p = self.p
        cdef long long row
        cdef double excess, worst = 0
        cdef const double* halfspace
        for row in range(self.starts[region], self.starts[region + 1]):
            halfspace = self.halfspaces + row * (p + 1)
            excess = dot(halfspace, theta, p) - halfspace[p]
            if not excess <= limit:
                return INFINITY
            worst = max(worst, excess)
        return worst


def likeliest_neighbours(keys, owners, order, firsts, lasts):
    cdef Py_ssize_t i, k, word, words = keys.shape[1]
    cdef const unsigned long long* key = <unsigned long long*>address(keys)
    cdef const int* owner = <int*>address(owners)
    cdef const Py_ssize_t* ordered = <Py_ssize_t*>address(order)
    cdef const Py_ssize_t* first = <Py_ssize_t*>address(firsts)
    cdef const Py_ssize_t* last = <Py_ssize_t*>address(lasts)
    cdef unsigned long long bits
    cdef int other, distance, least
    links = np.full(len(owners), -1, np.int32)
    cdef int* link = <int*>address(links)
    for i in range(len(owners)):
        least = 64 * words + 1
        for k in range(first[i], last[i]):
            other, distance = owner[ordered[k]], 0
            for word in range(words):
                bits = key[owner[i] * words + word] ^ key[other * words + word]
                while bits and distance < least:
                    bits &= bits - 1
                    distance += 1
            if 0 < distance < least:
                link[i], least = other, distance
    return links
