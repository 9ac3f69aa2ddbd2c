"""Finds the stored region that solves a QP, and pivots where there is none.

A region's test is its optimality conditions. The rows that fail them say which region to try next,
and a hash of the active set finds it.
"""

from libc.math cimport isinf

from mpqp.kernel.buffers cimport address
from mpqp.kernel.pivot cimport (
    ACTIVE,
    FREE,
    OPTIMAL,
    allocate,
    drop_unbounded,
    find_faults,
    is_active,
    next_bound,
    restart,
    solve,
    solve_active,
    update_values,
)

import numpy as np


cdef enum:
    HOPS = 8       # regions tried before pivoting
    CHOICES = 6    # with up to this many faults, every subset of their corrections is looked for


cdef class Index:
    """A table's arrays as the kernel sees them."""

    def __init__(self, table):
        cdef Regions* regions = &self.regions
        cdef int region
        cdef uint64_t slot, bit
        size = 1 << max(4, (4 * len(table)).bit_length())
        slots, sieve = np.full(size, -1, np.int32), np.zeros(size, np.uint8)
        self.arrays = (
            table.key, table.first_row, table.first_entry, table.active, table.factor,
            table.row_key, slots, sieve,
        )
        regions.count, regions.mask = len(table), size - 1
        regions.key = <uint64_t*>address(self.arrays[0])
        regions.first_row = <int64_t*>address(self.arrays[1])
        regions.first_entry = <int64_t*>address(self.arrays[2])
        regions.active = <int32_t*>address(self.arrays[3])
        regions.factor = <double*>address(self.arrays[4])
        regions.row_key = <uint64_t*>address(self.arrays[5])
        regions.slots = <int32_t*>address(slots)
        regions.sieve = <uint8_t*>address(sieve)
        for region in range(regions.count):
            slot = regions.key[region] & regions.mask
            while regions.slots[slot] >= 0:
                slot = (slot + 1) & regions.mask
            (<int32_t*>regions.slots)[slot] = region
            bit = regions.key[region] >> 32
            (<uint8_t*>regions.sieve)[(bit >> 3) & regions.mask] |= 1 << (bit & 7)


cdef bint open_cursor(Cursor* cursor, Index index, const double* K, int rows, int rank) noexcept:
    """Allocate a cursor; `release` its QP afterwards. Return False if memory runs out."""
    cursor.regions = NULL if index is None or index.regions.count == 0 else &index.regions
    cursor.region = -1
    cursor.factored = False
    if not allocate(&cursor.qp, rows, rank):
        return False
    cursor.qp.gram.matrix = K
    return True


cdef inline int probe(const Regions* regions, uint64_t key) noexcept nogil:
    cdef uint64_t slot = key & regions.mask, bit = key >> 32
    if not regions.sieve[(bit >> 3) & regions.mask] >> (bit & 7) & 1:
        return -1
    while regions.slots[slot] >= 0 and regions.key[regions.slots[slot]] != key:
        slot = (slot + 1) & regions.mask
    return regions.slots[slot]


cdef inline uint64_t side_key(const Regions* regions, int row, bint upper) noexcept nogil:
    return regions.row_key[2 * row + upper]


cdef uint64_t state_key(const Cursor* cursor) noexcept nogil:
    cdef int row = next_bound(&cursor.qp, 0)
    cdef uint64_t key = 0
    while row < cursor.qp.gram.rows:
        if is_active(cursor.qp.state[row]):
            key ^= side_key(cursor.regions, row, cursor.qp.state[row] > 0)
        row = next_bound(&cursor.qp, row + 1)
    return key


cdef bint adopt(Cursor* cursor, int region) noexcept nogil:
    """Make a stored region the QP's active set, without copying its factor."""
    cdef Regions* regions = cursor.regions
    cdef QP* qp = &cursor.qp
    cdef const int32_t* active = regions.active + regions.first_row[region]
    cdef int i, row, size = regions.first_row[region + 1] - regions.first_row[region]
    if size > qp.factor.capacity:
        return False
    for i in range(size):
        row = (active[i] if active[i] > 0 else -active[i]) - 1
        if not 0 <= row < qp.gram.rows or isinf(qp.upper[row] if active[i] > 0 else qp.lower[row]):
            return False
    row = next_bound(qp, 0)
    while row < qp.gram.rows:
        if is_active(qp.state[row]):
            qp.state[row] = FREE
        row = next_bound(qp, row + 1)
    for i in range(size):
        row = (active[i] if active[i] > 0 else -active[i]) - 1
        qp.factor.rows[i] = row
        qp.state[row] = ACTIVE if active[i] > 0 else -ACTIVE
    qp.factor.size = size
    qp.factor.packed = regions.factor + regions.first_entry[region]
    cursor.region = region
    cursor.factored = True
    return True


cdef inline bint is_optimal(QP* qp) noexcept nogil:
    solve_active(qp)
    update_values(qp)
    return find_faults(qp) == 0


cdef inline bint is_new(int region, const int* tried, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        if tried[i] == region:
            return False
    return region >= 0


cdef int neighbour(Cursor* cursor, uint64_t key) noexcept nogil:
    """Return a stored region that differs from `key` in one row, or −1."""
    cdef const Regions* regions = cursor.regions
    cdef int side, region
    for side in range(2 * cursor.qp.gram.rows - 1, -1, -1):
        region = probe(regions, key ^ regions.row_key[side])
        if region >= 0:
            return region
    return -1


cdef int successor(Cursor* cursor, uint64_t key, const int* tried, int count) noexcept nogil:
    """Return the stored region that corrects the most of the present faults, or −1."""
    cdef const Regions* regions = cursor.regions
    cdef QP* qp = &cursor.qp
    cdef uint64_t changes[CHOICES]
    cdef uint64_t change, corrected = key, candidate
    cdef int i, row, region, subset, choices = min(qp.faults, CHOICES)
    for i in range(qp.faults):
        row = qp.fault_rows[i]
        change = side_key(
            regions, row, qp.state[row] > 0 if qp.state[row] else qp.value[row] > qp.upper[row])
        if qp.state[row] and qp.lower[row] == qp.upper[row]:
            # An equality stays active, and only its multiplier changes sign.
            change ^= side_key(regions, row, qp.state[row] < 0)
        corrected ^= change
        if i < choices:
            changes[choices - 1 - i] = change
    region = probe(regions, corrected)
    if is_new(region, tried, count):
        return region
    if qp.faults > CHOICES:
        return -1
    for subset in range((1 << choices) - 1, 0, -1):
        candidate = key
        for i in range(choices):
            if subset >> i & 1:
                candidate ^= changes[i]
        region = probe(regions, candidate)
        if is_new(region, tried, count):
            return region
    return -1


cdef bint walk(Cursor* cursor) noexcept nogil:
    """Go from the guess through stored regions. Return whether the QP ends at its optimum."""
    cdef int tried[HOPS]
    cdef uint64_t key = state_key(cursor)
    cdef int hop, region = probe(cursor.regions, key)
    if region < 0 and not cursor.factored:
        region = neighbour(cursor, key)
    for hop in range(HOPS):
        tried[hop] = region
        if region >= 0 and adopt(cursor, region):
            key = cursor.regions.key[region]
        elif hop or not cursor.factored:
            return False
        if is_optimal(&cursor.qp):
            return True
        region = successor(cursor, key, tried, hop + 1)
    return False


cdef Status locate(Cursor* cursor) noexcept nogil:
    """Solve the QP from the guess in its `state`, and set `region` if a stored region answered."""
    cdef QP* qp = &cursor.qp
    if not cursor.factored:
        drop_unbounded(qp)
        cursor.region = -1
    if cursor.regions != NULL and walk(cursor):
        return OPTIMAL
    if not cursor.factored:
        restart(qp)
    cursor.factored, cursor.region = True, -1
    return solve(qp)
