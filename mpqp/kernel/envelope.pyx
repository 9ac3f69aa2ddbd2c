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
from mpqp.kernel.polyhedron cimport Polyhedron
from mpqp.kernel.quadratic cimport NEGATIVE, NONNEGATIVE, Face, value_at
from mpqp.kernel.vectors cimport add, affine, dot, largest, scale

import numpy as np

from mpqp import tolerances


cdef double THIN = tolerances.THIN
cdef double WIDE = tolerances.WIDE
cdef double TIE = tolerances.TIE

cdef enum:
    # A region that takes more cuts in a row, or more pieces and faces in all, is kept unproved.
    DEEPEST = 400
    BUDGET = 200_000


cdef struct Region:
    double* form  # followed in memory by the box and the rows
    double* box   # the least y and then the least −y
    double* rows
    int count
    int flat      # the last 2·flat rows are pairs that confine it to a subspace
    double size   # of the form's entries
    bint kept     # of a rival: whether the piece at hand is known to lie in it


@cython.final
cdef class Envelope:
    cdef int p, count, rival_count, capacity
    cdef long long budget
    cdef Stack stored, rivals
    cdef Region own
    cdef Face face
    cdef double* planes
    cdef double* point
    cdef double* center
    cdef double gap

    def __cinit__(self, int p):
        self.p = p
        self.planes = <double*>zeros((p + 2) * (p + 1), sizeof(double))
        self.point = self.planes + p * (p + 1)
        self.center = self.point + p + 1
        self.make_room(1)

    def __dealloc__(self):
        self.cut_back(0)
        discard(&self.stored)
        discard(&self.rivals)
        free(self.planes)

    def __len__(self):
        return self.count

    def add(self, rows, starts, forms, flats):
        cdef int r, p = self.p
        cdef const double* row = <double*>address(rows)
        cdef const double* form = <double*>address(forms)
        cdef const long long* start = <long long*>address(starts)
        cdef const long long* flat = <long long*>address(flats)
        cdef Region region
        for r in range(len(forms)):
            region.count, region.flat, region.kept = start[r + 1] - start[r], flat[r], False
            self.allocate(&region)
            memcpy(region.form, form + r * (p + 1) * (p + 1), (p + 1) * (p + 1) * sizeof(double))
            memcpy(region.rows, row + start[r] * (p + 1), region.count * (p + 1) * sizeof(double))
            region.size = largest(region.form, (p + 1) * (p + 1))
            if push(&self.stored, sizeof(Region)) == NULL:
                free(region.form)
                raise MemoryError
            self.region(self.count)[0] = region
            self.count += 1
            self.measure(&region)

    def truncate(self, int count):
        self.cut_back(count)

    def keep(self, int index, bint kept):
        self.region(index).kept = kept

    def boxes(self, int first):
        cdef int r, p = self.p
        boxes = np.empty((self.count - first, 2 * p))
        cdef double* out = <double*>address(boxes)
        for r in range(first, self.count):
            memcpy(out + (r - first) * 2 * p, self.region(r).box, 2 * p * sizeof(double))
        return boxes

    def lead(self, int index, point):
        cdef Region* region = self.region(index)
        cdef int k, p = self.p
        self.find_planes(region)
        self.own.form, self.rival_count, self.rivals.size = NULL, 0, 0
        try:
            self.view(region, region.flat, &self.own)
            self.gather(index)
            self.budget = BUDGET
            if not self.leads(self.own.rows, self.own.count, 0, NULL):
                return 0
        finally:
            for k in range(self.rival_count if region.flat else 0):
                free((<Region*>self.rivals.data)[k].form)
            if region.flat:
                free(self.own.form)
        for k in range(region.flat):
            add(self.point, -affine(self.plane(k), self.point, p), self.plane(k), p)
        memcpy(address(point), self.point, p * sizeof(double))
        return self.gap

    cdef inline Region* region(self, int index) noexcept:
        return <Region*>self.stored.data + index

    cdef inline double* plane(self, int index) noexcept:
        return self.planes + index * (self.p + 1)

    cdef void cut_back(self, int count) noexcept:
        while self.count > count:
            self.count -= 1
            self.stored.size -= sizeof(Region)
            free(self.region(self.count).form)

    cdef int allocate(self, Region* region) except -1:
        cdef int p = self.p
        region.form = <double*>zeros((p + 3 + region.count) * (p + 1), sizeof(double))
        region.box = region.form + (p + 1) * (p + 1)
        region.rows = region.box + 2 * p
        return 0

    cdef int make_room(self, int rows) except -1:
        if rows > self.capacity:
            self.face, self.capacity = Face(self.p, 2 * rows + 8), 2 * rows + 8
        return 0

    # A flat region is taken for the cylinder over it, along which nothing changes.

    cdef void flatten(self, double* row, int flat) noexcept:
        cdef int k
        for k in range(flat):
            add(row, -dot(row, self.plane(k), self.p), self.plane(k), self.p + 1)

    cdef void find_planes(self, const Region* region) noexcept:
        cdef int k, p = self.p
        memcpy(self.planes, region.rows + (region.count - region.flat) * (p + 1),
               region.flat * (p + 1) * sizeof(double))
        for k in range(region.flat):
            self.flatten(self.plane(k), k)
            scale(self.plane(k), 1 / sqrt(dot(self.plane(k), self.plane(k), p)), p + 1)

    cdef int view(self, const Region* region, int flat, Region* out) except -1:
        """Copy a region as it is on the `planes`. Return False if a parallel row rules it out."""
        cdef int i, j, p = self.p, _
        cdef double length
        cdef double* row
        out[0] = region[0]
        out.kept = False
        if not flat:
            return True
        self.allocate(out)
        memcpy(out.form, region.form, (p + 1) * (p + 1) * sizeof(double))
        for _ in range(2):
            for i in range(p + 1):
                self.flatten(out.form + i * (p + 1), flat)
            for i in range(p + 1):
                for j in range(i):
                    out.form[i * (p + 1) + j], out.form[j * (p + 1) + i] = (
                        out.form[j * (p + 1) + i], out.form[i * (p + 1) + j])
        out.count = 0
        for j in range(region.count):
            row = out.rows + out.count * (p + 1)
            memcpy(row, region.rows + j * (p + 1), (p + 1) * sizeof(double))
            self.flatten(row, flat)
            length = sqrt(dot(row, row, p))
            if length > THIN:
                scale(row, 1 / length, p + 1)
                out.count += 1
            elif row[p] < -THIN * (1 + largest(region.rows + j * (p + 1) + p, 1)):
                return False
        return True

    cdef int measure(self, Region* region) except -1:
        """Set the region's box."""
        cdef int k, p = self.p
        cdef double length
        cdef Region seen
        cdef double* axis = self.point
        self.make_room(region.count)
        cdef Polyhedron piece = self.face.polyhedron
        self.find_planes(region)
        self.view(region, region.flat, &seen)
        piece.load(seen.rows, seen.count)
        if region.flat:
            free(seen.form)
        piece.inscribe(1)
        memset(piece.needed, 1, piece.count)
        for k in range(2 * p):
            memset(axis, 0, (p + 1) * sizeof(double))
            axis[k % p] = 1 if k < p else -1
            self.flatten(axis, region.flat)
            region.box[k] = affine(axis, piece.center, p) if piece.radius > 0 else -INFINITY
            length = sqrt(dot(axis, axis, p))
            if length > THIN and piece.radius > 0:
                scale(axis, 1 / length, p)
                region.box[k] += length * self.face.lowest(axis)
        return 0

    cdef int gather(self, int index) except -1:
        """List as rivals the kept regions whose boxes meet that of a region."""
        cdef int r, k, p = self.p
        cdef const Region* own = self.region(index)
        cdef const Region* other
        cdef Region* rival
        for r in range(self.count):
            other = self.region(r)
            if r == index or not other.kept or other.flat > own.flat:
                continue
            for k in range(p):
                if max(own.box[k] + other.box[p + k], own.box[p + k] + other.box[k]) > WIDE:
                    break
            else:
                if push(&self.rivals, sizeof(Region)) == NULL:
                    raise MemoryError
                rival = <Region*>self.rivals.data + self.rival_count
                if self.view(other, own.flat, rival):
                    self.rival_count += 1
                else:
                    self.rivals.size -= sizeof(Region)
                    free(rival.form)
        return 0

    cdef Region* cheapest(self, const double* y, double tolerance) noexcept:
        """Return the cheapest rival that holds y, and set `gap` to what y saves beyond a tie."""
        cdef int r, j, p = self.p
        cdef Region* rival
        cdef Region* best = NULL
        cdef double value
        self.gap = INFINITY
        for r in range(self.rival_count):
            rival = <Region*>self.rivals.data + r
            for j in range(rival.count):
                if affine(rival.rows + j * (p + 1), y, p) < -tolerance:
                    break
            else:
                value = value_at(rival.form, y, p) - self.tie(rival) * (1 + dot(y, y, p) / 100)
                if value < self.gap:
                    best, self.gap = rival, value
        self.gap -= value_at(self.own.form, y, p)
        return best

    cdef inline double tie(self, const Region* rival) noexcept:
        return TIE * max(self.own.size, rival.size)

    cdef int leads(self, const double* rows, int count, int depth, Region* rival) except -1:
        """Whether the region may be the cheapest somewhere in a piece. If so, set `point`, `gap`.

        If a `rival` is given, the piece lies in it.
        """
        cdef int k, outcome, p = self.p
        cdef Region* other
        self.make_room(count + 1)
        cdef Face face = self.face
        cdef Polyhedron piece = face.polyhedron
        piece.load(rows, count)
        piece.inscribe(1)
        cdef double share, radius = piece.radius, tolerance = piece.tolerance
        if radius <= tolerance and depth > 0:
            return False
        memcpy(self.center, piece.center, p * sizeof(double))
        memcpy(self.point, piece.center, p * sizeof(double))
        self.budget -= 1
        if self.budget % 1024 == 0:
            PyErr_CheckSignals()
        other = self.cheapest(self.point, tolerance / 2)
        if self.gap > 0 or not radius > tolerance or depth > DEEPEST or self.budget < 0:
            return self.found()
        if rival == NULL or value_at(rival.form, self.point, p) > value_at(
                self.own.form, self.point, p) + self.tie(rival):
            rival = other
        if not rival.kept:
            return self.carve(rows, count, depth, rival)
        for k in range((p + 1) * (p + 1)):
            face.form[k] = self.own.form[k] - rival.form[k]
        for k in range(p + 1):
            face.form[k * (p + 2)] += self.tie(rival) / (1 if k == p else 100)
        outcome = face.sign(&self.budget)
        if outcome != NEGATIVE:
            return outcome != NONNEGATIVE and self.found()
        # The region beats this rival at a point that may be on the piece's edge. Step inside.
        share = (1 - self.crossing(face.form, face.point)) / 4
        for k in range(p):
            self.point[k] = face.point[k] + share * (self.center[k] - face.point[k])
        if share * radius <= tolerance / 2:
            return self.split(rows, count, depth, face.form, face.point, 4 * tolerance)
        other = self.cheapest(self.point, tolerance / 4)
        if self.gap > 0:
            return True
        if not other.kept:
            return self.carve(rows, count, depth, other)
        if other != rival:
            for k in range((p + 1) * (p + 1)):
                face.form[k] = other.form[k] - rival.form[k]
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
        if largest(self.point, p) > TIE * self.own.size:
            memcpy(cut, self.point, p * sizeof(double))
        scale(cut, 1 / sqrt(dot(cut, cut, p)), p)
        cut[p] = inset / 4 - dot(cut, at, p)
        try:
            if self.leads(piece, count + 1, depth + 1, NULL):
                return True
            scale(cut, -1, p + 1)
            return self.leads(piece, count + 1, depth + 1, NULL)
        finally:
            free(piece)

    cdef int carve(self, const double* rows, int count, int depth, Region* rival) except -1:
        """Search the piece beyond each of a rival's facets in turn, and then within the rival."""
        cdef int j, size = 0, p = self.p, total = count + rival.count
        self.make_room(total)
        cdef Polyhedron both = self.face.polyhedron
        both.load(rows, count)
        memcpy(both.row(count), rival.rows, rival.count * (p + 1) * sizeof(double))
        both.count = total
        both.inscribe(1)
        memset(both.needed, 1, total)
        if both.radius > both.tolerance:
            both.find_facets()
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
                if self.leads(outer, j + 1, depth + 1, NULL):
                    return True
                scale(outer + j * (p + 1), -1, p + 1)
            rival.kept = True
            return self.leads(inner, size, depth + 1, rival)
        finally:
            rival.kept = False
            free(outer)
