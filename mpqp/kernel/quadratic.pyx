"""Proves that a quadratic is not negative on a polyhedron, or finds a point where it is.

The quadratic may be indefinite, and the polyhedron unbounded or flat. If the quadratic is convex
and its minimum lies outside, its least value is on a facet that cuts the minimum off. If it curves
down in some direction, its least value is on a facet that this direction meets. So the search goes
down through the faces, and is exact. A linear bound from below spares it most of them.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from mpqp.kernel.buffers cimport address, zeros
from mpqp.kernel.simplex cimport LOWEST
from mpqp.kernel.vectors cimport add, affine, dot, largest, scale

import numpy as np

from mpqp import tolerances


cdef double THIN = tolerances.THIN
cdef double PARALLEL = tolerances.PARALLEL
cdef double BOUNDLESS = tolerances.BOUNDLESS
cdef double NOISE = tolerances.NOISE


cdef inline void rotate(
    double* a, double* b, int stride, int count, double cosine, double sine
) noexcept:
    cdef int k
    for k in range(count):
        a[k * stride], b[k * stride] = (cosine * a[k * stride] - sine * b[k * stride],
                                        sine * a[k * stride] + cosine * b[k * stride])


@cython.final
cdef class Face:
    """A polyhedron of p dimensions with a quadratic on it, and room for one of its facets."""

    def __cinit__(self, int p, int capacity):
        self.p, self.polyhedron = p, Polyhedron(p, capacity + 1)
        self.facet = Face(p - 1, capacity) if p > 1 else None
        self.form = <double*>zeros(3 * (p + 1) * (p + 3), sizeof(double))
        self.axes = self.form + (p + 1) * (p + 1)
        self.work = self.axes + (p + 1) * (p + 1)
        self.point = self.work + (p + 1) * (p + 1)
        self.curvature, self.slopes = self.point + p + 1, self.point + 2 * (p + 1)
        self.mirror = self.point + 3 * (p + 1)
        self.cleared = <char*>zeros(2 * capacity, 1)
        self.suspect = self.cleared + capacity

    def __dealloc__(self):
        free(self.form)
        free(self.cleared)

    cdef int sign(self, long long* budget) except -1:
        """Return the `Sign` of the loaded form. Each face that is visited is taken off `budget`."""
        memset(self.cleared, 0, self.polyhedron.count)
        return self.search(budget)

    cdef int search(self, long long* budget) except -1:
        cdef int j, outcome, p = self.p
        cdef Polyhedron own = self.polyhedron
        if p <= 1:
            return self.on_line()
        budget[0] -= 1
        if budget[0] < 0:
            return UNKNOWN
        if budget[0] % 1024 == 0:
            PyErr_CheckSignals()
        own.inscribe(1)
        if own.radius < -own.tolerance:
            return NONNEGATIVE
        memset(own.needed, 1, own.count)
        memset(self.suspect, 1, own.count)
        # If the ball's LP failed, nothing is ruled out.
        if own.radius == own.radius:
            memcpy(self.point, own.center, p * sizeof(double))
            if value_at(self.form, self.point, p) < 0:
                return NEGATIVE
            self.diagonalise()
            if own.radius > own.tolerance:
                outcome = self.bound()
                if outcome != UNKNOWN:
                    return outcome
                own.find_facets()
            if not self.find_suspects():
                return NEGATIVE if value_at(self.form, self.point, p) < 0 else NONNEGATIVE
        for j in range(own.count):
            if self.suspect[j] and not self.cleared[j] and self.enter(j):
                outcome = self.facet.search(budget)
                if outcome == NEGATIVE:
                    memcpy(self.point, self.facet.point, (p - 1) * sizeof(double))
                    self.point[p - 1] = self.mirror[p]
                    add(self.point, -dot(self.mirror, self.point, p), self.mirror, p)
                if outcome != NONNEGATIVE:
                    return outcome
                self.cleared[j] = True
        return NONNEGATIVE

    cdef Sign on_line(self) noexcept:
        if self.p == 0:
            return NEGATIVE if self.form[0] < 0 else NONNEGATIVE
        cdef int j
        cdef double a = self.form[0], b = self.form[1], low = -INFINITY, high = INFINITY, far
        cdef const double* row
        for j in range(self.polyhedron.count):
            row = self.polyhedron.row(j)
            low = max(low, -row[1]) if row[0] > 0 else low
            high = min(high, row[1]) if row[0] < 0 else high
        if low - high > 2 * THIN * (1 + fabs(low)):
            return NONNEGATIVE
        # Beyond this, the leading term decides.
        far = 1 + 2 * (fabs(b) + sqrt(fabs(a * self.form[3]))) / fabs(a) if a else (
            1 + fabs(self.form[3] / b) if b else 1)
        for j in range(3):
            self.point[0] = min(max(-b / a if a > 0 else (j - 1) * far, low), high)
            if value_at(self.form, self.point, 1) < 0:
                return NEGATIVE
        return NONNEGATIVE

    cdef void diagonalise(self) noexcept:
        """Write the form as its value at the center + Σ slope·t + curvature·t², along `axes`."""
        cdef int i, j, p = self.p, _
        cdef double* Q = self.work
        cdef double ratio, tangent, cosine, size
        cdef bint settled
        memset(self.axes, 0, p * p * sizeof(double))
        for i in range(p):
            memcpy(Q + i * p, self.form + i * (p + 1), p * sizeof(double))
            self.axes[i * p + i] = 1
        size = largest(Q, p * p)
        # Jacobi's method, which converges quadratically.
        for _ in range(50):
            settled = True
            for i in range(p):
                for j in range(i):
                    if fabs(Q[i * p + j]) > NOISE / 10 * size:
                        ratio = (Q[j * p + j] - Q[i * p + i]) / (2 * Q[i * p + j])
                        tangent = copysign(1, ratio) / (fabs(ratio) + sqrt(1 + ratio * ratio))
                        cosine, settled = 1 / sqrt(1 + tangent * tangent), False
                        rotate(Q + i * p, Q + j * p, 1, p, cosine, tangent * cosine)
                        rotate(Q + i, Q + j, p, p, cosine, tangent * cosine)
                        rotate(self.axes + i * p, self.axes + j * p, 1, p, cosine, tangent * cosine)
            if settled:
                break
        memset(self.slopes, 0, p * sizeof(double))
        size = NOISE / 10 * largest(self.form, (p + 1) * (p + 1))
        for i in range(p):
            self.curvature[i] = Q[i * p + i] if fabs(Q[i * p + i]) > size else size
            for j in range(p):
                self.slopes[i] += 2 * self.axes[i * p + j] * affine(
                    self.form + j * (p + 1), self.polyhedron.center, p)

    cdef double lowest(self, const double* normal) noexcept:
        """Return the least normal'(y − center), for a unit normal, and leave that y in `point`."""
        cdef Polyhedron own = self.polyhedron
        memcpy(self.mirror, normal, self.p * sizeof(double))
        self.mirror[self.p] = -dot(normal, own.center, self.p)
        own.open_simplex()
        cdef int target = own.simplex.add_row(self.mirror, -1)
        if own.simplex.lower(target, -BOUNDLESS) != LOWEST or own.simplex.imprecise:
            return -INFINITY
        memcpy(self.point, own.simplex.point, self.p * sizeof(double))
        return own.simplex.slack[target]

    cdef Sign bound(self) noexcept:
        """Try to decide by LPs, with secants for the concave terms and tangents for the others."""
        cdef int k, p = self.p
        cdef double low, high, slope, least = value_at(self.form, self.polyhedron.center, p)
        cdef double* normal = self.work + p
        memset(normal, 0, p * sizeof(double))
        for k in range(p):
            slope = self.slopes[k]
            if self.curvature[k] < 0:
                low = self.lowest(self.axes + k * p)
                memcpy(self.work, self.axes + k * p, p * sizeof(double))
                scale(self.work, -1, p)
                high = -self.lowest(self.work)
                if high - low == INFINITY:
                    return UNKNOWN
                slope += self.curvature[k] * (low + high)
                least -= self.curvature[k] * low * high
            add(normal, slope, self.axes + k * p, p)
        slope = sqrt(dot(normal, normal, p))
        if slope > 0:
            scale(normal, 1 / slope, p)
            least += slope * self.lowest(normal)
        if value_at(self.form, self.point, p) < 0:
            return NEGATIVE
        return NONNEGATIVE if least >= 0 else UNKNOWN

    cdef bint find_suspects(self) noexcept:
        """Mark the facets that may hold the least value. Without any, `point` settles the sign."""
        cdef Polyhedron own = self.polyhedron
        cdef int j, k, side, down = 0, p = self.p
        cdef double rate, value = value_at(self.form, own.center, p)
        cdef bint met = False
        for k in range(p):
            down = k if self.curvature[k] < self.curvature[down] else down
        memcpy(self.point, own.center, p * sizeof(double))
        if self.curvature[down] >= 0:
            for k in range(p):
                if self.slopes[k]:
                    add(self.point, -self.slopes[k] / self.curvature[k] / 2, self.axes + k * p, p)
                    value -= self.slopes[k] * self.slopes[k] / self.curvature[k] / 4
            if value >= 0:
                memcpy(self.point, own.center, p * sizeof(double))
                return False
            for j in range(own.count):
                self.suspect[j] = own.needed[j] and affine(own.row(j), self.point, p) < 0
                met |= self.suspect[j]
            return met
        for side in range(-1, 2, 2):
            met = False
            for j in range(own.count):
                rate = side * dot(own.row(j), self.axes + down * p, p)
                self.suspect[j] = own.needed[j] and fabs(rate) > PARALLEL
                met |= self.suspect[j] and rate < 0
            if not met:
                rate = fabs(self.slopes[down]) + sqrt(-self.curvature[down] * value)
                add(self.point, side * (1 - 2 * rate / self.curvature[down]),
                    self.axes + down * p, p)
                return False
        return True

    cdef void project(self, const double* row, int stride, double* out, int out_stride) noexcept:
        """Write an affine function in the coordinates of the facet that `mirror` stands for."""
        cdef int k, p = self.p
        cdef double share = 0
        for k in range(p):
            share += row[k * stride] * self.mirror[k]
        for k in range(p):
            out[k * out_stride] = row[k * stride] - share * self.mirror[k]
        out[(p - 1) * out_stride] = out[(p - 1) * out_stride] * self.mirror[p] + row[p * stride]

    cdef bint enter(self, int index) noexcept:
        """Load a row's plane into `facet`. Return False if a parallel row leaves nothing of it.

        A reflection turns the row's normal into the last axis, where the plane is at mirror[p].
        """
        cdef Polyhedron own = self.polyhedron, section = self.facet.polyhedron
        cdef int j, p = self.p
        cdef double* row = own.row(index)
        cdef double length, side = copysign(1, row[p - 1])
        memcpy(self.mirror, row, p * sizeof(double))
        self.mirror[p - 1] += side
        scale(self.mirror, 1 / sqrt(1 + fabs(row[p - 1])), p)
        self.mirror[p], section.count = side * row[p], 0
        for j in range(own.count):
            if j != index and own.needed[j]:
                row = section.row(section.count)
                self.project(own.row(j), 1, row, 1)
                length = sqrt(dot(row, row, p - 1))
                if length > PARALLEL:
                    scale(row, 1 / length, p)
                    self.facet.cleared[section.count] = self.cleared[j]
                    section.count += 1
                elif row[p - 1] < -2 * own.tolerance:
                    return False
        for j in range(p + 1):
            self.project(self.form + j * (p + 1), 1, self.work + j * p, 1)
        for j in range(p):
            self.project(self.work + j, p, self.facet.form + j, p)
        return True


def negative_point(form, rows, double tolerance):
    cdef int p = len(form) - 1
    cdef long long budget = 1LL << 62
    form = (form + form.T) / 2
    form = np.ascontiguousarray(form + max(tolerance, NOISE * np.abs(form).max()) * np.eye(p + 1))
    lengths = np.linalg.norm(rows[:, :p], axis=1)
    constant = lengths <= PARALLEL * np.abs(rows[:, p])
    if (rows[constant, p] < 0).any():
        return None
    rows = np.ascontiguousarray(rows[~constant] / lengths[~constant, None])
    cdef Face face = Face(p, len(rows))
    face.polyhedron.load(<double*>address(rows), len(rows))
    memcpy(face.form, address(form), form.nbytes)
    if face.sign(&budget) == NONNEGATIVE:
        return None
    return np.array([face.point[k] for k in range(p)])
