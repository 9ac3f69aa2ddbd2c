"""A zone's patterns of active rows: their inverses, the index of a table, and the log of a sample.

In arrays, a pattern is a zone's number and a row of states, of which only ±1 is active.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from explicit_aladin.kernel.loops cimport eliminate
from mpqp.kernel.buffers cimport address, contents, discard, push
from mpqp.kernel.pivot cimport is_active
from mpqp.kernel.products cimport padded
from mpqp.kernel.vectors cimport dot

import numpy as np

from mpqp import tolerances


cdef double DEPENDENT = tolerances.DEPENDENT

cdef enum:
    RECENT = 1 << 18   # keys that a log remembers. With fewer, it records some patterns twice


cdef void invert(
    const double* K, int size, const int* rows, int count, double* out, double* work
) noexcept nogil:
    """Write the inverse of K[rows, rows], with its rows padded to a multiple of 4.

    A row that depends on earlier ones is left out, and has zeros in its row and column.
    """
    cdef int i, j, stride = padded(count, 4)
    for i in range(count):
        for j in range(stride - 4, stride):
            out[i * stride + j] = 0
        for j in range(count):
            out[i * stride + j] = K[rows[i] * size + rows[j]]
    for i in range(count):
        if out[i * (stride + 1)] > DEPENDENT:
            eliminate(out, count, stride, i, work)
        else:
            for j in range(count):
                out[i * stride + j] = out[j * stride + i] = 0


cdef int listed(const int8_t* state, int size, int* rows) noexcept nogil:
    cdef int row, count = 0
    for row in range(size):
        rows[count] = row
        count += is_active(state[row])
    return count


def keys(zones, states):
    """Return each pattern's key."""
    zones, states = np.ascontiguousarray(zones, np.intc), np.ascontiguousarray(states, np.int8)
    result = np.empty(len(zones), np.uint64)
    cdef int* zone = <int*>address(zones)
    cdef int8_t* state = <int8_t*>address(states)
    cdef uint64_t* out = <uint64_t*>address(result)
    cdef Py_ssize_t k, row, width = states.shape[1]
    for k in range(len(zones)):
        out[k] = zone_key(zone[k])
        for row in range(width):
            out[k] ^= row_key(row) * is_active(state[k * width + row])
    return result


def inverses(grams, zones, states, int spare):
    """Return the patterns' inverses, end to end, and `spare` zeros. `grams` are K's blocks."""
    zones, states = np.ascontiguousarray(zones, np.intc), np.ascontiguousarray(states, np.int8)
    cdef Py_ssize_t k, width = states.shape[1]
    result = np.zeros((np.count_nonzero(np.abs(states) == 1, axis=1) ** 2).sum() + spare)
    indices, scratch = np.empty(width + 1, np.intc), np.empty((width + 1, width + 3))
    cdef int* zone = <int*>address(zones)
    cdef int8_t* state = <int8_t*>address(states)
    cdef int* rows = <int*>address(indices)
    cdef double* work = <double*>address(scratch)
    cdef double* inverse = work + width + 3
    cdef double* out = <double*>address(result)
    cdef int i, count
    for k in range(len(zones)):
        gram = grams[zone[k]]
        count = listed(state + k * width, min(width, len(gram)), rows)
        invert(<double*>address(gram), len(gram), rows, count, inverse, work)
        for i in range(count):
            memcpy(out, inverse + i * padded(count, 4), count * sizeof(double))
            out += count
    return result


def independent_sets(gram, int width, Py_ssize_t most):
    """Return states for all independent sets of the first `width` rows, or None beyond `most`.

    It goes depth first, and extends the Cholesky factor of a set by each later row.
    """
    arrays = np.zeros((width, width)), np.zeros(width + 1, np.intc), np.zeros(width, np.int8)
    cdef double* K = <double*>address(gram)
    cdef double* L = <double*>address(arrays[0])
    cdef int* rows = <int*>address(arrays[1])
    cdef int8_t* state = <int8_t*>address(arrays[2])
    cdef int i, row = 0, depth = 0, size = len(gram)
    cdef double* line
    cdef double distance
    found = bytearray(width)
    while depth or row < width:
        if row == width:
            depth -= 1
            row, state[rows[depth]] = rows[depth] + 1, 0
            continue
        line = L + depth * width
        for i in range(depth):
            line[i] = (K[row * size + rows[i]] - dot(line, L + i * width, i)) / L[i * (width + 1)]
        distance = K[row * (size + 1)] - dot(line, line, depth)
        if distance > DEPENDENT:
            line[depth], rows[depth], state[row] = sqrt(distance), row, 1
            depth += 1
            found += (<char*>state)[:width]
            if len(found) > most * width:
                return None
        row += 1
    return np.frombuffer(found, np.int8).reshape(-1, width)


cdef class Index:
    """A table as the kernel sees it. `inverse` must have three spare numbers at its end."""

    def __init__(self, zones, states, inverse, bint complete):
        cdef Stored* stored = &self.stored
        cdef Py_ssize_t k
        cdef uint64_t slot
        squares = np.count_nonzero(states, axis=1).astype(np.int64) ** 2
        starts, own_keys = np.cumsum(squares) - squares, keys(zones, states)
        if len(inverse) < squares.sum() + 3:
            raise ValueError("the inverses do not match the patterns")
        slots = np.zeros((1 << (2 * len(zones) + 1).bit_length(), 2), np.uint64)
        self.arrays = slots, inverse
        stored.slots, stored.mask = <Slot*>address(slots), len(slots) - 1
        stored.inverses, stored.complete = <double*>address(inverse), complete
        cdef uint64_t* key = <uint64_t*>address(own_keys)
        cdef int64_t* first = <int64_t*>address(starts)
        for k in range(len(zones)):
            slot = key[k] & stored.mask
            while stored.slots[slot].key:
                slot = (slot + 1) & stored.mask
            stored.slots[slot] = Slot(key[k], first[k])


cdef void note(Log* log, uint64_t key, int zone, const int8_t* state, int size) noexcept nogil:
    cdef char* record
    if log.recent[key % RECENT] == key:
        return
    log.recent[key % RECENT] = key
    record = <char*>push(&log.records, sizeof(int) + log.width)
    if record != NULL:
        memcpy(record, &zone, sizeof(int))
        memset(record + sizeof(int), 0, log.width)
        memcpy(record + sizeof(int), state, min(size, log.width))


cdef class Recorder:
    """Collects the patterns that solves need, on the way to the optimum too."""

    def __init__(self, int width):
        self.recent = np.zeros(RECENT, np.uint64)
        self.log.width, self.log.recent = width, <uint64_t*>address(self.recent)

    def __dealloc__(self):
        discard(&self.log.records)

    def take(self):
        """Return the zones and states of the patterns since the last call, nearly all distinct."""
        layout = [("zone", np.intc), ("state", np.int8, (self.log.width,))]
        records = np.frombuffer(contents(&self.log.records), layout)
        discard(&self.log.records)
        self.recent.fill(0)
        return records["zone"], records["state"]
