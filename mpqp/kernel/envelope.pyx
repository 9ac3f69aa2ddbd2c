"""Decides whether a region is anywhere cheaper than all the other regions that overlap it.

The region is cut into pieces. A piece is settled once it lies in one rival that is proved to be
no dearer on all of it. A point well inside a piece at which no rival is as cheap ends the search.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from mpqp.kernel.buffers cimport Stack, address, discard, push, zeros
from mpqp.kernel.cells cimport Cells, Region
from mpqp.kernel.polyhedron cimport Polyhedron
from mpqp.kernel.quadratic cimport NEGATIVE, NONNEGATIVE, Face, value_at
from mpqp.kernel.vectors cimport add, affine, dot, largest, scale

import numpy as np

from mpqp import tolerances


cdef double THIN = tolerances.THIN
cdef double TIE = tolerances.TIE

# A point is well inside a piece if it is so many tolerances from its edge.
cdef double WELL_INSIDE = 1000

cdef enum:
    # A region that takes more cuts in a row, or more steps in all, is kept unproved. A step is a
    # piece or a face.
    DEEPEST = 400
    BUDGET = 200_000
    # A cut along a curved boundary counts for so many, as such cuts all stay facets of the piece.
    TANGENT = 4
    # One search may spend one of so many shares of the credit.
    SHARES = 10


cdef inline bint holds(Region* region, const double* y, int p, double tolerance) noexcept:
    """Points come in clusters, so the row that kept the last one out is tried first."""
    cdef int k
    if region.barring != NULL and affine(region.barring, y, p) < -tolerance:
        return False
    for k in range(region.count):
        if affine(region.rows + k * (p + 1), y, p) < -tolerance:
            region.barring = region.rows + k * (p + 1)
            return False
    return True


cdef inline double tie_at(const Region* region, const double* y, int p) noexcept:
    cdef int k
    cdef double total = region.tie[p]
    for k in range(p):
        total += region.tie[k] * y[k] * y[k]
    return total


cdef inline double crowding(const Region* region, const double* y, int p, double radius) noexcept:
    """Return a number that grows with each facet that is near a ball around y."""
    cdef int k
    cdef double total = 1, nearness
    for k in range(region.count):
        nearness = 1 / (affine(region.rows + k * (p + 1), y, p) + radius)
        total += nearness * nearness
    return total


@cython.final
cdef class Envelope:
    cdef int p, count, capacity
    cdef long long budget, credit, allowance
    cdef Stack stored
    cdef Cells cells
    cdef Face face
    cdef Region* own
    cdef double* planes
    cdef double* point
    cdef double* center
    cdef double* work
    cdef double gap, radius
    cdef int surrounded      # by how many rivals the piece at hand is

    def __cinit__(self, int p, long long credit, long long allowance):
        self.p, self.cells, self.credit, self.allowance = p, Cells(p), credit, allowance
        self.planes = <double*>zeros((p + 3) * (p + 1), sizeof(double))
        self.point = self.planes + p * (p + 1)
        self.center, self.work = self.point + p + 1, self.point + 2 * (p + 1)
        self.make_room(1)

    def __dealloc__(self):
        self.cut_back(0)
        discard(&self.stored)
        free(self.planes)

    def __len__(self):
        return self.count

    def add(self, rows, starts, forms, ties, flats):
        cdef int r, count, p = self.p
        cdef const double* row = <double*>address(rows)
        cdef const double* form = <double*>address(forms)
        cdef const double* tie = <double*>address(ties)
        cdef const long long* start = <long long*>address(starts)
        cdef const long long* flat = <long long*>address(flats)
        cdef Region* region
        for r in range(len(forms)):
            count = start[r + 1] - start[r]
            region = <Region*>zeros(sizeof(Region) + (p + 5 + count) * (p + 1) * sizeof(double), 1)
            if push(&self.stored, sizeof(Region*)) == NULL:
                free(region)
                raise MemoryError
            self.regions()[self.count] = region
            self.count += 1
            region.count, region.flat, region.rows = count, flat[r], <double*>(region + 1)
            region.form = region.rows + count * (p + 1)
            region.box = region.form + (p + 1) * (p + 1)
            region.best, region.tie = region.box + 2 * p, region.box + 3 * p
            memcpy(region.form, form + r * (p + 1) * (p + 1), (p + 1) * (p + 1) * sizeof(double))
            memcpy(region.rows, row + start[r] * (p + 1), count * (p + 1) * sizeof(double))
            memcpy(region.tie, tie + r * (p + 1), (p + 1) * sizeof(double))
            region.best[0] = INFINITY

    def retain(self, int first, places):
        cdef Region** regions = self.regions()
        cdef int place
        for place in places:
            regions[first], regions[place] = regions[place], regions[first]
            self.measure(regions[first])
            regions[first].kept = True
            self.cells.add(regions[first])
            first += 1
        self.cut_back(first)

    def drop(self, int place):
        self.regions()[place].kept = False

    def boxes(self, int first):
        cdef int r, p = self.p
        boxes = np.empty((self.count - first, 2 * p))
        cdef double* out = <double*>address(boxes)
        for r in range(first, self.count):
            self.measure(self.regions()[r])
            memcpy(out + (r - first) * 2 * p, self.regions()[r].box, 2 * p * sizeof(double))
        return boxes

    def lead(self, int place, point):
        cdef Region* own = self.regions()[place]
        cdef int count, p = self.p
        cdef bytes rows
        self.select(own)
        self.gap, self.surrounded, self.credit = 0, 0, self.credit + self.allowance
        if own.best[0] < INFINITY:
            self.rival_at(own.best, THIN)
        if not self.gap > 0:
            count = self.face.polyhedron.count
            rows = (<char*>self.face.polyhedron.rows)[:count * (p + 1) * sizeof(double)]
            self.budget = min(self.credit // SHARES, BUDGET)
            self.credit -= self.budget
            leading = self.leads(<double*><char*>rows, count, 0)
            self.credit += max(self.budget, 0)
            if not leading:
                return 0
            self.onto_planes(self.point, own.best)
        memcpy(address(point), own.best, p * sizeof(double))
        return self.gap

    cdef inline Region** regions(self) noexcept:
        return <Region**>self.stored.data

    cdef void cut_back(self, int count) noexcept:
        while self.count > count:
            self.count -= 1
            self.stored.size -= sizeof(Region*)
            free(self.regions()[self.count])

    cdef int make_room(self, int rows) except -1:
        if rows > self.capacity:
            self.face, self.capacity = Face(self.p, 2 * rows + 8), 2 * rows + 8
        return 0

    cdef int select(self, Region* region) except -1:
        """Make this the `own` region: find the `planes` that confine it, and load it.

        A flat region is taken for the cylinder over it, along which nothing changes.
        """
        cdef int k, p = self.p
        cdef double* plane = self.planes
        self.own = region
        memcpy(plane, region.rows + (region.count - region.flat) * (p + 1),
               region.flat * (p + 1) * sizeof(double))
        for k in range(region.flat):
            self.flatten(plane, 1, k)
            scale(plane, 1 / sqrt(dot(plane, plane, p)), p + 1)
            plane += p + 1
        self.make_room(region.count + 1)
        self.face.polyhedron.count = 0
        self.intersect(region)
        return 0

    cdef void flatten(self, double* row, int stride, int planes) noexcept:
        """Extend an affine function from the first few planes to the cylinder over them."""
        cdef int j, k, p = self.p
        cdef double share
        for j in range(planes):
            share = 0
            for k in range(p):
                share += row[k * stride] * self.planes[j * (p + 1) + k]
            for k in range(p + 1):
                row[k * stride] -= share * self.planes[j * (p + 1) + k]

    cdef void onto_planes(self, const double* y, double* out) noexcept:
        cdef int j, p = self.p
        memcpy(out, y, p * sizeof(double))
        for j in range(self.own.flat):
            add(out, -affine(self.planes + j * (p + 1), y, p), self.planes + j * (p + 1), p)

    cdef void intersect(self, const Region* region) noexcept:
        """Add to the face's polyhedron the rows of a region that meets the planes."""
        cdef Polyhedron piece = self.face.polyhedron
        cdef int j, p = self.p
        cdef double length
        cdef double* row
        for j in range(region.count):
            row = piece.row(piece.count)
            memcpy(row, region.rows + j * (p + 1), (p + 1) * sizeof(double))
            if self.own.flat:
                self.flatten(row, 1, self.own.flat)
                length = sqrt(dot(row, row, p))
                if length <= THIN:
                    continue
                scale(row, 1 / length, p + 1)
            piece.count += 1

    cdef void subtract(self, const Region* one, const Region* other) noexcept:
        """Set the face's form to the difference of two regions' costs."""
        cdef int k, p = self.p
        cdef double* form = self.face.form
        for k in range((p + 1) * (p + 1)):
            form[k] = one.form[k] - other.form[k]
        for k in range(p + 1):
            self.flatten(form + k * (p + 1), 1, self.own.flat)
        for k in range(p + 1):
            self.flatten(form + k, p + 1, self.own.flat)

    cdef void compare(self, const Region* rival) noexcept:
        """Set the face's form to what is negative where the own region beats a rival."""
        cdef int k, p = self.p
        self.subtract(self.own, rival)
        for k in range(p + 1):
            self.face.form[k * (p + 2)] += self.own.tie[k] + rival.tie[k]

    cdef int measure(self, Region* region) except -1:
        """Set the region's box."""
        cdef int k, p = self.p
        cdef double length
        cdef double* axis = self.point
        self.select(region)
        cdef Polyhedron piece = self.face.polyhedron
        piece.inscribe(1)
        memset(piece.needed, 1, piece.count)
        for k in range(2 * p):
            memset(axis, 0, (p + 1) * sizeof(double))
            axis[k % p] = 1 if k < p else -1
            self.flatten(axis, 1, region.flat)
            region.box[k] = affine(axis, piece.center, p) if piece.radius > 0 else -INFINITY
            length = sqrt(dot(axis, axis, p))
            if length > THIN and piece.radius > 0:
                scale(axis, 1 / length, p)
                region.box[k] += length * self.face.lowest(axis)
        return 0

    cdef Region* rival_at(self, const double* point, double tolerance) except? NULL:
        """Return a rival that is no dearer at a point, unless the region saves a positive `gap`.

        The best one saves much and has few facets near, so that it settles much of the piece. Once
        a rival has failed to do that, the cheapest is taken.
        """
        cdef int j, p = self.p
        cdef double* y = self.work
        self.onto_planes(point, y)
        cdef Stack* near = self.cells.near(y)
        cdef Region* rival
        cdef Region* best = NULL
        cdef double cost = value_at(self.own.form, y, p) + tie_at(self.own, y, p)
        cdef double gap, merit, most = -1
        self.gap = INFINITY
        for j in range(<int>(near.size // sizeof(Region*))):
            rival = (<Region**>near.data)[j]
            if rival.kept and rival != self.own and rival.flat <= self.own.flat and holds(
                rival, y, p, tolerance
            ):
                gap = value_at(rival.form, y, p) - tie_at(rival, y, p) - cost
                self.gap = min(self.gap, gap)
                if gap <= 0:
                    merit = -gap if self.surrounded else -gap / crowding(rival, y, p, self.radius)
                    if merit > most:
                        best, most = rival, merit
        return best

    cdef int leads(self, const double* rows, int count, int depth) except -1:
        """Whether the region may be the cheapest somewhere in a piece. If so, set `point`."""
        cdef int k, outcome, p = self.p
        cdef Region* rival
        cdef Region* other
        self.make_room(count + 1)
        cdef Face face = self.face
        cdef Polyhedron piece = face.polyhedron
        piece.load(rows, count)
        piece.inscribe(1)
        cdef double share, radius = piece.radius, tolerance = piece.tolerance
        if radius <= tolerance and depth > 0:
            return False
        self.radius = radius
        memcpy(self.center, piece.center, p * sizeof(double))
        memcpy(self.point, piece.center, p * sizeof(double))
        self.budget -= 1
        if self.budget % 1024 == 0:
            PyErr_CheckSignals()
        rival = self.rival_at(self.point, tolerance / 2)
        if rival == NULL or not radius > tolerance or depth > DEEPEST or self.budget < 0:
            return self.found()
        if not rival.surrounds:
            return self.carve(rows, count, depth, rival, tolerance)
        self.compare(rival)
        outcome = face.sign(&self.budget)
        if outcome != NEGATIVE:
            return outcome != NONNEGATIVE and self.found()
        # The region beats this rival at a point that may be on the piece's edge. Step inside.
        share = (1 - self.crossing(face.form, face.point)) / 4
        for k in range(p):
            self.point[k] = face.point[k] + share * (self.center[k] - face.point[k])
        # If that is still on the edge, it proves no lead, and a rival must do more than touch it.
        cdef bint on_edge = share * radius <= tolerance / 2
        other = self.rival_at(self.point, -4 * tolerance if on_edge else tolerance / 4)
        if other == NULL:
            return not on_edge or self.split(
                rows, count, depth, face.form, face.point, 4 * tolerance)
        if not other.surrounds:
            return self.carve(rows, count, depth, other, tolerance)
        if other != rival:
            self.subtract(other, rival)
        return self.split(rows, count, depth, face.form, self.point, 0)

    cdef bint found(self) noexcept:
        self.gap = self.gap if self.gap > 0 else TIE
        return True

    cdef double crossing(self, const double* form, const double* y) noexcept:
        """Return the share of the way from the center to y at which a form turns negative."""
        cdef int k, p = self.p
        cdef double value = max(value_at(form, self.center, p), 0.0), slope = 0
        for k in range(p):
            slope += (y[k] - self.center[k]) * affine(form + k * (p + 1), self.center, p)
        cdef double bend = value_at(form, y, p) - value - 2 * slope
        cdef double root = sqrt(max(slope * slope - bend * value, 0.0))
        cdef double share = value / (root - slope) if slope < 0 else -(slope + root) / bend
        return share if 0 <= share <= 1 else 0.5

    cdef int split(
        self, const double* rows, int count, int depth, const double* form, const double* y,
        double inset,
    ) except -1:
        """Search both sides of the tangent plane where a form turns negative on the way to y."""
        cdef int k, p = self.p
        cdef double share = self.crossing(form, y)
        cdef double* piece = <double*>zeros((count + 1) * (p + 1), sizeof(double))
        cdef double* cut = piece + count * (p + 1)
        cdef double* at = self.center
        memcpy(piece, rows, count * (p + 1) * sizeof(double))
        for k in range(p):
            cut[k] = y[k] - at[k]
            at[k] += share * cut[k]
        for k in range(p):
            self.point[k] = -affine(form + k * (p + 1), at, p)
        if largest(self.point, p) > TIE * largest(self.own.form, p * (p + 2)):
            memcpy(cut, self.point, p * sizeof(double))
        scale(cut, 1 / sqrt(dot(cut, cut, p)), p)
        cut[p] = inset / 4 - dot(cut, at, p)
        try:
            if self.leads(piece, count + 1, depth + TANGENT):
                return True
            scale(cut, -1, p + 1)
            return self.leads(piece, count + 1, depth + TANGENT)
        finally:
            free(piece)

    cdef int carve(
        self, const double* rows, int count, int depth, Region* rival, double tolerance
    ) except -1:
        """Search the piece beyond each of a rival's facets in turn, and then within the rival."""
        cdef int j, size = 0, p = self.p, total = count + rival.count
        self.make_room(total)
        cdef Polyhedron both = self.face.polyhedron
        both.load(rows, count)
        self.intersect(rival)
        # Any point well inside will do, and the piece's own center usually is one.
        memcpy(both.center, self.center, p * sizeof(double))
        both.radius, both.tolerance = INFINITY, tolerance
        for j in range(both.count):
            both.radius = min(both.radius, affine(both.row(j), both.center, p))
        if not both.radius > WELL_INSIDE * tolerance:
            both.inscribe(1)
        memset(both.needed, 1, total)
        cdef bint settled = both.radius <= both.tolerance
        if both.radius > both.tolerance:
            both.find_facets_from(count)
            self.compare(rival)
            self.face.diagonalise()
            settled = self.face.bound() == NONNEGATIVE
        cdef double* outer = <double*>zeros(2 * total * (p + 1), sizeof(double))
        cdef double* inner = outer + total * (p + 1)
        memcpy(outer, rows, count * (p + 1) * sizeof(double))
        total = count
        for j in range(both.count):
            if both.needed[j]:
                memcpy(inner + size * (p + 1), both.row(j), (p + 1) * sizeof(double))
                size += 1
                if j >= count:
                    memcpy(outer + total * (p + 1), both.row(j), (p + 1) * sizeof(double))
                    total += 1
        try:
            for j in range(count, total):
                scale(outer + j * (p + 1), -1, p + 1)
                if self.leads(outer, j + 1, depth + 1):
                    return True
                scale(outer + j * (p + 1), -1, p + 1)
            rival.surrounds, self.surrounded = True, self.surrounded + 1
            return not settled and self.leads(inner, size, depth + 1)
        finally:
            self.surrounded -= rival.surrounds
            rival.surrounds = False
            free(outer)
