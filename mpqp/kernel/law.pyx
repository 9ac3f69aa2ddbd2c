"""The affine laws of one active set, and the conditions under which it is optimal.

For z = (u, v) the problem is to minimise ½|u|² + ½δ|v|² + cost(y)'z subject to Az ≤ bounds(y) + εr,
in the limit δ ≪ ε → 0. The generic vector r makes the optimal active set unique, and δ picks the
optimum of least norm. Neither is ever given a value: laws carry their derivatives in ε and δ, which
decide only where a condition is zero for all y.

The active rows are orthogonalised, not factored through their Gram matrix. That keeps twice as
many digits, which it takes to tell a condition that vanishes from one that is small.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm

from mpqp.kernel.buffers cimport address, zeros
from mpqp.kernel.vectors cimport add, dot, largest, scale

from mpqp import tolerances


cdef double VANISHING = tolerances.VANISHING
cdef double SPANNED = tolerances.SPANNED
cdef double THIN = tolerances.THIN
cdef double ERROR_GROWTH = tolerances.ERROR_GROWTH


cdef inline void measure(const double* laws, int count, int p, double* noise) noexcept nogil:
    """Raise noise[0:3] to the rounding error in the slopes, constants and ε terms of `laws`."""
    cdef int i
    for i in range(count):
        noise[0] = max(noise[0], VANISHING * largest(laws + i * (p + 2), p))
        noise[1] = max(noise[1], VANISHING * fabs(laws[i * (p + 2) + p]), noise[0])
        noise[2] = max(noise[2], VANISHING * fabs(laws[i * (p + 2) + p + 1]))


cdef inline double restrict_to(double* law, const double* plane, int p) noexcept nogil:
    """Make `law` constant across the plane, and return the slope that it had."""
    cdef double slope = dot(law, plane, p)
    add(law, -slope, plane, p + 1)
    return slope


@cython.final
cdef class Law:
    def __cinit__(self, form):
        self.m, self.n = form.A.shape
        self.curved, self.width = form.curved, form.cost.shape[1]
        self.p, self.stride = self.width - 2, 2 * self.n + self.width
        self.A = <double*>address(form.A)
        self.bounds = <double*>address(form.bounds)
        self.cost = <double*>address(form.cost)
        measure(self.cost, self.n, self.p, self.cost_noise)
        cdef size_t block = (self.n + 1) * self.width
        self.active = <int*>zeros(self.n, sizeof(int))
        self.z = <double*>zeros(
            5 * block + (self.n + 1) * self.stride + self.m * (self.width + 2), sizeof(double))
        self.dual = self.z + block
        self.tie = self.dual + block
        self.drift = self.tie + block
        self.plane = self.drift + block
        self.work = self.plane + block
        self.basis = self.work + self.stride
        self.conditions = self.basis + self.n * self.stride
        self.noise = self.conditions + self.m * self.width

    def __dealloc__(self):
        free(self.active)
        free(self.z)

    cdef Kind compute(self, const unsigned long long* key) noexcept nogil:
        """Set the laws and conditions of the rows whose bits are set in `key`."""
        cdef int j, n = self.n, flat = n - self.curved
        cdef double* row
        cdef Kind kind = REGULAR
        self.size = 0
        for j in range(self.m):
            if key[j >> 6] >> (j & 63) & 1:
                if self.size == n:
                    return NOWHERE
                row = self.basis + self.size * self.stride
                memcpy(row, self.A + j * n, n * sizeof(double))
                memcpy(row + n, self.bounds + j * self.width, self.width * sizeof(double))
                memset(row + n + self.width, 0, n * sizeof(double))
                row[n + self.width + self.size] = 1
                self.active[self.size] = j
                self.size += 1
        self.rank = self.orthogonalise(0, self.curved, flat, SPANNED) if flat else 0
        for j in range(self.rank, self.size):
            memset(self.basis + j * self.stride + self.curved, 0, flat * sizeof(double))
        if self.orthogonalise(self.rank, 0, self.curved, VANISHING) < self.size:
            return NOWHERE
        self.solve()
        if self.rank < flat:
            kind = self.find_jump()
        if kind != NOWHERE:
            self.set_slacks(kind == JUMP)
            self.set_multipliers(kind == JUMP)
        return kind

    cdef int orthogonalise(self, int first, int column, int count, double least) noexcept nogil:
        """Make rows from `first` on orthonormal in `count` columns, longest first.

        All other rows become orthogonal to them there. Return where the rows too short begin.
        """
        cdef int i, j, best, stride = self.stride, used = self.n + self.width + self.size
        cdef double length, longest, share
        cdef double* row
        cdef double* other
        for i in range(first, self.size):
            row = self.basis + i * stride
            best, longest = i, -1
            for j in range(i, self.size):
                other = self.basis + j * stride + column
                length = dot(other, other, count)
                if length > longest:
                    best, longest = j, length
                if longest > 0.1:
                    break
            if longest <= least * least:
                return i
            if best != i:
                other = self.basis + best * stride
                for j in range(used):
                    row[j], other[j] = other[j], row[j]
            if longest < 0.01:
                # Cancellation has left a part along the earlier rows.
                for j in range(first, i):
                    other = self.basis + j * stride
                    add(row, -dot(row + column, other + column, count), other, used)
                longest = dot(row + column, row + column, count)
            scale(row, 1 / sqrt(longest), used)
            for j in range(self.size):
                if j < first or j > i:
                    other = self.basis + j * stride
                    share = dot(row + column, other + column, count)
                    if share != 0:
                        add(other, -share, row, used)
        return self.size

    cdef void solve(self) noexcept nogil:
        """The first `rank` rows balance the cost of v and then fix v; the others constrain u."""
        cdef int i, j, n = self.n, curved = self.curved, width = self.width
        cdef double* row
        cdef double* dual
        cdef double size
        for j in range(curved * width):
            self.z[j] = -self.cost[j]
        for j in range(curved * width, n * width):
            self.z[j], self.drift[j - curved * width] = 0, -self.cost[j]
        for i in range(self.size):
            row, dual = self.basis + i * self.stride, self.dual + i * width
            if i < self.rank:
                memset(dual, 0, width * sizeof(double))
                for j in range(curved, n):
                    add(dual, -row[j], self.cost + j * width, width)
                for j in range(curved, n):
                    add(self.drift + (j - curved) * width, -row[j], dual, width)
                for j in range(curved):
                    add(self.z + j * width, -row[j], dual, width)
            else:
                self.project(row, dual)
        size = largest(self.z, curved * width)
        if largest(self.cost, curved * width) > 10 * size or size > ERROR_GROWTH:
            # Most of the cost has cancelled, or the rows are nearly dependent. A second projection
            # keeps the rounding errors off the rows.
            for i in range(self.rank, self.size):
                self.project(self.basis + i * self.stride, self.work)
        for i in range(self.rank):
            row, dual = self.basis + i * self.stride, self.tie + i * width
            self.excess(row, dual)
            for j in range(curved, n):
                add(self.z + j * width, -row[j], dual, width)

    cdef void excess(self, const double* row, double* out) noexcept nogil:
        """Set `out` to the amount by which u alone exceeds the bound of a row of `basis`."""
        cdef int j, width = self.width
        for j in range(width):
            out[j] = -row[self.n + j]
        for j in range(self.curved):
            add(out, row[j], self.z + j * width, width)

    cdef void project(self, const double* row, double* multiplier) noexcept nogil:
        """Move u onto the bound of a row of `basis`."""
        cdef int j
        self.excess(row, multiplier)
        for j in range(self.curved):
            add(self.z + j * self.width, -row[j], multiplier, self.width)

    cdef Kind find_jump(self) noexcept nogil:
        """See whether the cost pulls v along the active rows.

        If it does except on one hyperplane, the active set is a stage of a jump of x across it.
        Within O(δ) of `plane`, v then moves along the unit vector left in `work`. The conditions
        are written for a y whose distance from the plane stands for the length of that move.
        """
        cdef int j, best = 0, p = self.p, width = self.width, flat = self.n - self.curved
        cdef double slope = 0, constant = 0, length
        for j in range(flat):
            length = sqrt(dot(self.drift + j * width, self.drift + j * width, p))
            constant = max(constant, fabs(self.drift[j * width + p]))
            if length > slope:
                best, slope = j, length
        if slope <= 10 * self.cost_noise[0]:
            return REGULAR if constant <= 10 * self.cost_noise[1] else NOWHERE
        memcpy(self.plane, self.drift + best * width, (p + 1) * sizeof(double))
        scale(self.plane, 1 / slope, p + 1)
        for j in range(flat):
            self.work[j] = restrict_to(self.drift + j * width, self.plane, p)
            if largest(self.drift + j * width, p + 1) > THIN * slope * (1 + fabs(self.plane[p])):
                return NOWHERE
        self.plane[p + 1] = sqrt(dot(self.work, self.work, flat))
        scale(self.work, 1 / self.plane[p + 1], flat)
        return JUMP

    cdef void set_slacks(self, bint jump) noexcept nogil:
        cdef int j, n = self.n, p = self.p, width = self.width
        cdef double minus = -1, plus = 1, rate
        cdef double noise[3]
        cdef double* slack
        # The cost enters z by one projection, which is more exact than the solve for the bounds.
        for j in range(3):
            noise[j] = 0.01 * self.cost_noise[j] if self.curved else 0
        measure(self.z, n, p, noise)
        memcpy(self.conditions, self.bounds, self.m * width * sizeof(double))
        if n and self.m:
            dgemm("N", "N", &width, &self.m, &n, &minus, self.z, &width, <double*>self.A, &n,
                  &plus, self.conditions, &width)
        for j in range(self.m):
            self.noise[2 * j], self.noise[2 * j + 1] = noise[0], noise[1]
            if jump:
                slack = self.conditions + j * width
                restrict_to(slack, self.plane, p)
                rate = dot(self.A + j * n + self.curved, self.work, n - self.curved)
                if fabs(rate) > SPANNED:
                    add(slack, -rate, self.plane, p + 1)
                self.noise[2 * j] += VANISHING * largest(self.bounds + j * width, p)
                self.noise[2 * j + 1] += self.noise[2 * j] * (1 + fabs(self.plane[p]))

    cdef void set_multipliers(self, bint jump) noexcept nogil:
        cdef int i, row, p = self.p
        cdef double size, slope = 0
        cdef double noise[3]
        cdef double tie_noise[3]
        cdef double* law
        cdef double* level
        for i in range(3):
            noise[i], tie_noise[i] = self.cost_noise[i], 0
        measure(self.dual, self.size, p, noise)
        if self.curved:
            measure(self.z, self.n, p, noise)
        if self.rank:
            measure(self.z, self.n, p, tie_noise)
        if jump:
            noise[1] += noise[0] * fabs(self.plane[p])
            tie_noise[1] += tie_noise[0] * fabs(self.plane[p])
        for i in range(self.size):
            row, level = self.active[i], noise
            law = self.conditions + row * self.width
            size = self.combine(i, self.dual, self.size)
            if jump:
                slope = restrict_to(law, self.plane, p)
            if self.rank and fabs(law[p + 1]) <= size * noise[2]:
                law[p + 1] = 0
                if largest(law, p) <= size * noise[0] and fabs(law[p]) <= size * noise[1]:
                    self.combine(i, self.tie, self.rank)
                    level = tie_noise
                    if jump:
                        restrict_to(law, self.plane, p)
                        if fabs(slope) > size * noise[0]:
                            add(law, slope / self.plane[p + 1], self.plane, p + 1)
            self.noise[2 * row], self.noise[2 * row + 1] = size * level[0], size * level[1]

    cdef double combine(self, int position, const double* source, int count) noexcept nogil:
        """Set an active row's condition from multipliers of `basis`; return the error's growth."""
        cdef int i
        cdef double weight, size = 0
        cdef double* law = self.conditions + self.active[position] * self.width
        memset(law, 0, self.width * sizeof(double))
        for i in range(count):
            weight = self.basis[i * self.stride + self.n + self.width + position]
            if weight != 0:
                add(law, weight, source + i * self.width, self.width)
                size += fabs(weight)
        return size

    cdef double express(self, int row, double* weights) noexcept nogil:
        """Write a row as a weighted sum of the active ones, and return the length of the rest."""
        cdef int i, n = self.n, curved = self.curved
        cdef double share
        cdef double* other
        memcpy(self.work, self.A + row * n, n * sizeof(double))
        memset(weights, 0, self.size * sizeof(double))
        for i in range(self.size):
            other = self.basis + i * self.stride
            if i < self.rank:
                share = dot(self.work + curved, other + curved, n - curved)
            else:
                share = dot(self.work, other, curved)
            add(self.work, -share, other, n)
            add(weights, share, other + n + self.width, self.size)
        return sqrt(dot(self.work, self.work, n))
