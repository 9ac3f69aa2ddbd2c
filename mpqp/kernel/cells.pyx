"""Lists the regions near a point, while regions keep coming.

Space is halved along each axis in turn. A cell is halved only once it has been looked into often,
so the work that this takes is a small share of what it saves.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdlib cimport free

from mpqp.kernel.buffers cimport discard, push, zeros

from mpqp import tolerances


cdef double WIDE = tolerances.WIDE

cdef enum:
    # A cell is halved after so many lookups, if it lists more than so many regions. With smaller
    # numbers, a new region has more cells to enter.
    LOOKUPS = 200
    CROWDED = 24
    DEEPEST = 40


cdef void clear(Cell* cell) noexcept:
    discard(&cell.regions)
    if cell.halves != NULL:
        clear(cell.halves)
        clear(cell.halves + 1)
        free(cell.halves)


@cython.final
cdef class Cells:
    def __cinit__(self, int p):
        self.p, self.box = p, <double*>zeros(2 * p, sizeof(double))

    def __dealloc__(self):
        clear(&self.root)
        free(self.box)

    cdef void reset(self) noexcept:
        """Make `box`, which follows the way down, that of the root."""
        cdef int k
        for k in range(2 * self.p):
            self.box[k] = -INFINITY

    cdef double middle(self, int axis) noexcept:
        """Return where `box` is halved. An open side counts as twice as far out as the other."""
        cdef double low = self.box[axis], high = -self.box[self.p + axis]
        return (max(low, 2 * min(high, 0.0) - 2) + min(high, 2 * max(low, 0.0) + 2)) / 2

    cdef bint reaches(self, const Region* region) noexcept:
        """Whether neither a region's box nor any one of its rows keeps it out of `box`."""
        cdef int j, k, p = self.p
        cdef const double* row
        cdef double most
        for k in range(p):
            if max(region.box[k] + self.box[p + k], region.box[p + k] + self.box[k]) > WIDE:
                return False
        for j in range(region.count):
            row = region.rows + j * (p + 1)
            most = row[p]
            for k in range(p):
                if row[k]:
                    most += row[k] * (self.box[k] if row[k] < 0 else -self.box[p + k])
            if most < -WIDE:
                return False
        return True

    cdef int add(self, Region* region) except -1:
        self.reset()
        return self.insert(&self.root, 0, region)

    cdef int insert(self, Cell* cell, int depth, Region* region) except -1:
        cdef int half, side
        cdef double before, middle = self.middle(depth % self.p)
        cdef Region** slot
        if not region.kept:
            return 0
        if cell.halves == NULL:
            slot = <Region**>push(&cell.regions, sizeof(Region*))
            if slot == NULL:
                raise MemoryError
            slot[0] = region
            return 0
        for half in range(2):
            side = depth % self.p + (1 - half) * self.p
            before, self.box[side] = self.box[side], middle if half else -middle
            if self.reaches(region):
                self.insert(cell.halves + half, depth + 1, region)
            self.box[side] = before
        return 0

    cdef Stack* near(self, const double* y) except NULL:
        """Return a list that has all regions that hold y, in the order in which they came."""
        cdef Cell* cell = &self.root
        cdef int half, axis, depth = 0
        cdef size_t k, count
        cdef double middle
        self.reset()
        while True:
            if cell.halves == NULL:
                count, cell.lookups = cell.regions.size // sizeof(Region*), cell.lookups + 1
                if cell.lookups < LOOKUPS or count <= CROWDED or depth == DEEPEST:
                    return &cell.regions
                cell.halves = <Cell*>zeros(2, sizeof(Cell))
                for k in range(count):
                    self.insert(cell, depth, (<Region**>cell.regions.data)[k])
                discard(&cell.regions)
            axis = depth % self.p
            middle = self.middle(axis)
            half = y[axis] > middle
            self.box[axis + (1 - half) * self.p] = middle if half else -middle
            cell, depth = cell.halves + half, depth + 1
