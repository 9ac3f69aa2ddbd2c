from libc.stdint cimport int8_t, int64_t, uint64_t

from mpqp.kernel.buffers cimport Stack


cdef struct Slot:
    uint64_t key        # zero while the slot is empty
    int64_t first       # where the pattern's inverse starts


cdef struct Stored:
    # A hash table with open addressing, from a pattern's key to its inverse.
    Slot* slots
    uint64_t mask
    const double* inverses
    bint complete


cdef struct Log:
    # The patterns that were needed: for each its zone as an int, and then `width` row states.
    Stack records
    int width
    uint64_t* recent    # keys that are in the records already


cdef class Index:
    cdef Stored stored
    cdef object arrays


cdef class Recorder:
    cdef Log log
    cdef object recent


cdef inline uint64_t scrambled(uint64_t number) noexcept nogil:
    """The finaliser of Steele, Lea and Flood's SplitMix64."""
    number = (number + 1) * <uint64_t>0x9e3779b97f4a7c15
    number = (number ^ number >> 30) * <uint64_t>0xbf58476d1ce4e5b9
    number = (number ^ number >> 27) * <uint64_t>0x94d049bb133111eb
    return number ^ number >> 31


# A pattern's key is its zone's, XOR those of its active rows, which count from the zone's first.
cdef inline uint64_t zone_key(int zone) noexcept nogil:
    return scrambled(2 * zone + 1)


cdef inline uint64_t row_key(int row) noexcept nogil:
    return scrambled(2 * row)


cdef inline const double* find(const Stored* stored, uint64_t key) noexcept nogil:
    """Return a pattern's inverse, or NULL."""
    cdef uint64_t slot = key & stored.mask
    while stored.slots[slot].key != key:
        if stored.slots[slot].key == 0:
            return NULL
        slot = (slot + 1) & stored.mask
    return stored.inverses + stored.slots[slot].first


cdef extern from *:
    """
    #ifndef __GNUC__
    #define __builtin_prefetch(address)
    #endif
    """
    void prefetch "__builtin_prefetch"(const void* address) noexcept nogil


cdef void invert(
    const double* K, int size, const int* rows, int count, double* out, double* work
) noexcept nogil
cdef void note(Log* log, uint64_t key, int zone, const int8_t* state, int size) noexcept nogil
