"""The step of the enumeration: from an active set to its region and the active sets beyond it."""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from mpqp.kernel.buffers cimport Stack, address, contents, discard, push, push_int, zeros
from mpqp.kernel.law cimport JUMP, NOWHERE, REGULAR, Kind, Law
from mpqp.kernel.polyhedron cimport Polyhedron
from mpqp.kernel.vectors cimport add, affine, dot, largest, scale

from mpqp import tolerances

ctypedef unsigned long long Word

cdef double THIN = tolerances.THIN
cdef double WIDE = tolerances.WIDE
cdef double STEEPEST = tolerances.STEEPEST
cdef double SPANNED = tolerances.SPANNED
cdef double NEARLY_SPANNED = tolerances.NEARLY_SPANNED

# The share of a condition's bound on rounding that it is likely to reach.
cdef double LIKELY = 0.1
# Above the gain MILD, facets are resolved more finely than THIN, down to the share FINEST of it.
# Finer still, rounding would make facets of redundant rows.
cdef double MILD = 1e3, FINEST = 1e-3

cdef enum Verdict:
    EMPTY
    THIN_REGION   # optimal on no more than a sliver, but on the way from one region to the next
    REGION
    FAILED

cdef enum:
    DOMAIN = -1


@cython.final
cdef class Explorer:
    cdef object form
    cdef Law law
    cdef Polyhedron region, section
    cdef Kind kind
    cdef int p, words, domain_rows, variables, parameters, subspace_rows
    cdef const double* domain
    cdef const double* box
    cdef const double* recover
    cdef const double* lift
    cdef const double* projection
    cdef const double* subspace
    cdef int* sources       # the row of the problem behind each row of `region`, or DOMAIN
    cdef double* shifts     # how far ε moves each row of `region` outward
    cdef double* errors     # how far rounding may have moved each
    cdef double* middle     # of the box, followed by its half widths
    cdef double* work
    cdef bint boxed
    cdef Stack laws, centers, counts, halfspaces, neighbours, owners

    def __cinit__(self, form):
        cdef int k
        self.form, self.law = form, Law(form)
        self.p, self.words = self.law.p, self.law.m // 64 + 1
        self.domain_rows, self.subspace_rows = len(form.domain), len(form.subspace)
        self.variables, self.parameters = len(form.recover), len(form.lift) - 1
        self.domain, self.box = <double*>address(form.domain), <double*>address(form.box)
        self.recover, self.lift = <double*>address(form.recover), <double*>address(form.lift)
        self.projection = <double*>address(form.projection)
        self.subspace = <double*>address(form.subspace)
        cdef int rows = self.law.m + self.domain_rows + 1
        self.region, self.section = Polyhedron(self.p, rows), Polyhedron(self.p, rows)
        self.sources = <int*>zeros(rows, sizeof(int))
        self.shifts = <double*>zeros(2 * rows + 3 * self.p + self.law.n + 2, sizeof(double))
        self.errors = self.shifts + rows
        self.middle = self.errors + rows
        self.work = self.middle + 2 * self.p
        self.boxed = largest(self.box, 2 * self.p) < 1 / WIDE
        for k in range(self.p if self.boxed else 0):
            self.middle[k] = (self.box[self.p + k] + self.box[k]) / 2
            self.middle[self.p + k] = 0.501 * (self.box[self.p + k] - self.box[k]) + WIDE

    def __dealloc__(self):
        free(self.sources)
        free(self.shifts)
        discard(&self.laws)
        discard(&self.centers)
        discard(&self.counts)
        discard(&self.halfspaces)
        discard(&self.neighbours)
        discard(&self.owners)

    def explore(self, keys, int first, long long most):
        cdef int count = len(keys), done = 0
        cdef const Word* key = <Word*>address(keys)
        cdef Verdict verdict
        verdicts = bytearray(count)
        cdef char* out = verdicts
        with nogil:
            while done < count:
                verdict = self.examine(key)
                if verdict == REGION:
                    if most == 0:
                        break
                    most -= 1
                    self.record()
                if verdict == REGION or verdict == THIN_REGION:
                    self.cross_facets(key, first + done)
                out[done] = verdict
                done += 1
                key += self.words
        neighbours = contents(&self.neighbours)
        self.neighbours.size = 0
        return bytes(verdicts[:done]), neighbours, most

    def findings(self):
        return (contents(&self.owners), contents(&self.laws), contents(&self.centers),
                contents(&self.counts), contents(&self.halfspaces))

    def exits(self, key, neighbour):
        cdef int i, j, k, p = self.p
        changed = key ^ neighbour
        cdef const Word* bits = <Word*>address(changed)
        cdef const double* normal
        found = []
        if self.examine(<Word*>address(key)) in (EMPTY, FAILED):
            return found
        for i in range(self.region.count):
            for j in range(self.region.count if self.leads_on(i) else 0):
                k = self.sources[j]
                if k != DOMAIN and bits[k >> 6] >> (k & 63) & 1 and self.coincide(i, j, 1, THIN):
                    break
            else:
                continue
            if self.is_wide(i):
                normal = self.law.plane if self.kind == JUMP else self.region.row(i)
                add(self.section.center, -affine(normal, self.section.center, p), normal, p)
                found.append([[self.section.center[k] for k in range(p)],
                              [normal[k] for k in range(p)]])
        return found

    cdef Verdict examine(self, const Word* key) noexcept nogil:
        """Build the region of an active set, and mark the facets to cross as `needed`."""
        cdef int k
        self.kind = self.law.compute(key)
        if self.kind == NOWHERE or not self.gather():
            return EMPTY
        self.region.inscribe(1)
        if self.region.radius != self.region.radius:
            return FAILED
        if self.region.radius < -self.region.tolerance:
            return EMPTY
        if self.boxed and self.kind == REGULAR:
            # Without the rows that hold all over the box, an empty region may reappear outside it.
            for k in range(self.p):
                if fabs(self.region.center[k] - self.middle[k]) > self.middle[self.p + k]:
                    return EMPTY
        if self.region.radius <= self.region.tolerance:
            return THIN_REGION if self.gain() <= STEEPEST and self.find_faces() else EMPTY
        # A steep law takes x far in the sliver that a nearly redundant facet cuts off.
        self.region.tolerance *= max(min(1.0, MILD / self.gain()), FINEST)
        self.region.find_facets()
        return REGION if self.kind == REGULAR else THIN_REGION

    cdef double gain(self) noexcept nogil:
        """Return the law's largest slope."""
        cdef int i
        cdef double steepest = 0
        for i in range(self.law.n):
            steepest = max(steepest, largest(self.law.z + i * (self.p + 2), self.p))
        return steepest

    cdef bint gather(self) noexcept nogil:
        """Turn the conditions into the rows of `region`. Return False if one can never hold."""
        cdef int j, k, p = self.p
        cdef double length, value, reach
        cdef const double* condition
        cdef double* row
        self.region.count = 0
        for j in range(self.law.m):
            condition = self.law.conditions + j * (p + 2)
            length = sqrt(dot(condition, condition, p))
            if length <= self.law.noise[2 * j]:
                value = condition[p if fabs(condition[p]) > self.law.noise[2 * j + 1] else p + 1]
                if value < 0:
                    return False
                continue
            if self.boxed and self.kind == REGULAR:
                value, reach = affine(condition, self.middle, p), 0
                for k in range(p):
                    reach += fabs(condition[k]) * self.middle[p + k]
                if value < -reach:
                    return False
                if value > reach:
                    continue
            row = self.admit(j, condition[p + 1] / length)
            length = 1 / length
            self.errors[self.region.count - 1] = LIKELY * self.law.noise[2 * j + 1] * length
            for k in range(p + 1):
                row[k] = condition[k] * length
        for j in range(self.domain_rows):
            condition = self.domain + j * (p + 1)
            if self.kind == JUMP:
                self.section.count = 0
                if not self.section.add_section(condition, self.law.plane, THIN):
                    return False
                if self.section.count == 0:
                    continue
                condition = self.section.rows
            memcpy(self.admit(DOMAIN, -INFINITY), condition, (p + 1) * sizeof(double))
        for j in range(self.region.count):
            if self.errors[j] > THIN:
                self.snap(j)
        return True

    cdef void snap(self, int i) noexcept nogil:
        """Replace an inexact row by the loosest exact one that it may equal, or may oppose."""
        cdef int j, k, best = i, p = self.p
        cdef double sign, best_sign = 1, loosest = -INFINITY
        cdef double angle = min(self.errors[i] / (1 + fabs(self.region.row(i)[p])), 0.01)
        cdef double lead = fabs(self.region.row(i)[0])
        for j in range(self.region.count):
            # One entry rules out nearly every row, at a fraction of the cost of the product.
            if fabs(lead - fabs(self.region.rows[j * (p + 1)])) > angle and p > 0:
                continue
            sign = 1 if dot(self.region.row(i), self.region.row(j), p) > 0 else -1
            if self.errors[j] < self.errors[i] / 2 and self.coincide(i, j, sign, angle):
                if sign * self.region.row(j)[p] > loosest:
                    best, best_sign, loosest = j, sign, sign * self.region.row(j)[p]
        for k in range(p + 1):
            self.region.row(i)[k] = best_sign * self.region.row(best)[k]

    cdef inline double* admit(self, int source, double shift) noexcept nogil:
        cdef int index = self.region.count
        self.sources[index], self.shifts[index], self.errors[index] = source, shift, 0
        self.region.count += 1
        return self.region.rows + index * (self.p + 1)

    cdef inline bint coincide(self, int i, int j, double sign, double angle) noexcept nogil:
        cdef int k, p = self.p
        cdef const double* one = self.region.rows + i * (p + 1)
        cdef const double* other = self.region.rows + j * (p + 1)
        if fabs(one[p] - sign * other[p]) > angle * (1 + fabs(one[p])):
            return False
        for k in range(p):
            if fabs(one[k] - sign * other[k]) > angle:
                return False
        return True

    cdef bint is_wide(self, int i) noexcept nogil:
        """Whether row i bounds the region in a facet of some size. Its center is in `section`."""
        cdef int j
        self.section.count = 0
        for j in range(self.region.count):
            if not self.section.add_section(
                self.region.row(j), self.region.row(i), self.region.tolerance
            ):
                return False
        return self.section.inscribe_section(self.region.row(i))

    cdef bint find_faces(self) noexcept nogil:
        """Mark the two faces of a region without thickness, and return whether it has any.

        A generic path meets no region that is flat in two directions, so the walk can ignore those.
        That keeps it from trying every subset of the rows that meet at a degenerate point.
        """
        cdef int i, j, heaviest = 0, count = self.region.count
        cdef bint found = False
        cdef double margin
        for i in range(count):
            if self.region.weights[i] > self.region.weights[heaviest]:
                heaviest = i
        for i in range(count):
            self.region.needed[i] = (
                fabs(dot(self.region.row(i), self.region.row(heaviest), self.p)) > 0.99)
        for i in range(count):
            for j in range(i if self.region.needed[i] else 0):
                if self.region.needed[j] and self.coincide(i, j, -1, THIN):
                    margin = SPANNED * (fabs(self.shifts[i]) + fabs(self.shifts[j]))
                    if self.shifts[i] + self.shifts[j] < -margin or margin == INFINITY:
                        return False
        for i in range(count):
            for j in range(i if self.region.needed[i] else 0):
                if self.region.needed[j] and self.coincide(i, j, 1, THIN):
                    self.region.needed[i] = False
            if self.region.needed[i]:
                self.region.needed[i] = self.is_wide(i)
                found |= self.region.needed[i]
        return found

    cdef inline bint leads_on(self, int i) noexcept nogil:
        """Whether row i is a facet to cross. In a jump, only those that end the stage are."""
        if not self.region.needed[i] or self.sources[i] == DOMAIN:
            return False
        return self.kind != JUMP or fabs(dot(self.region.row(i), self.law.plane, self.p)) > THIN

    cdef void cross_facets(self, const Word* key, int owner) noexcept nogil:
        """List the active sets beyond each facet. The first of each facet names its owner."""
        cdef int i, j
        cdef size_t before
        for i in range(self.region.count):
            if not self.leads_on(i):
                continue
            # Of the rows that share a facet ε lets one lead on, and `find_faces` stops the others.
            # The domain's rows come last, and nothing lies beyond a facet that they share.
            before = self.owners.size
            for j in range(self.region.count - 1, -1, -1):
                if self.coincide(i, j, 1, THIN):
                    if self.sources[j] == DOMAIN:
                        break
                    self.cross(key, self.sources[j])
            if self.owners.size > before:
                (<int*>(self.owners.data + before))[0] = owner

    cdef void cross(self, const Word* key, int row) noexcept nogil:
        """Release a row, add it, or where it depends on the active rows exchange it for one."""
        cdef int i
        cdef double rest, size
        if key[row >> 6] >> (row & 63) & 1:
            self.propose(key, row, -1)
            return
        rest = self.law.express(row, self.work)
        size = max(1.0, largest(self.work, self.law.size))
        if rest > SPANNED * size:
            self.propose(key, row, -1)
        if rest <= NEARLY_SPANNED * size:
            for i in range(self.law.size):
                if self.work[i] > SPANNED * size:
                    self.propose(key, row, self.law.active[i])

    cdef void propose(self, const Word* key, int row, int other) noexcept nogil:
        cdef Word* neighbour = <Word*>push(&self.neighbours, self.words * sizeof(Word))
        if neighbour == NULL:
            return
        memcpy(neighbour, key, self.words * sizeof(Word))
        neighbour[row >> 6] ^= <Word>1 << (row & 63)
        if other >= 0:
            neighbour[other >> 6] ^= <Word>1 << (other & 63)
        push_int(&self.owners, -1)

    cdef void record(self) noexcept nogil:
        """Write out the region in the caller's x and θ."""
        cdef int i, j, count = self.subspace_rows, n = self.law.n, p = self.p
        cdef int columns = self.parameters + 1
        cdef size_t row_bytes = columns * sizeof(double)
        cdef const double* recover
        for i in range(self.region.count):
            count += self.region.needed[i]
        cdef double* law = <double*>push(&self.laws, self.variables * row_bytes)
        cdef double* center = <double*>push(&self.centers, self.parameters * sizeof(double))
        cdef double* halfspace = <double*>push(&self.halfspaces, count * row_bytes)
        if law == NULL or center == NULL or halfspace == NULL or not push_int(&self.counts, count):
            return
        for i in range(self.variables):
            recover = self.recover + i * (n + p + 1)
            memcpy(self.work, recover + n, (p + 1) * sizeof(double))
            for j in range(n):
                if recover[j] != 0:
                    add(self.work, recover[j], self.law.z + j * (p + 2), p + 1)
            self.in_theta(self.work, law + i * columns)
        for i in range(self.parameters):
            center[i] = affine(self.lift + i * (p + 1), self.region.center, p)
        for i in range(self.region.count):
            if self.region.needed[i]:
                self.in_theta(self.region.row(i), halfspace)
                scale(halfspace, -1, self.parameters)
                halfspace += columns
        memcpy(halfspace, self.subspace, self.subspace_rows * row_bytes)

    cdef inline void in_theta(self, const double* row, double* out) noexcept nogil:
        cdef int k, columns = self.parameters + 1
        memset(out, 0, columns * sizeof(double))
        for k in range(self.p + 1):
            add(out, row[k], self.projection + k * columns, columns)
