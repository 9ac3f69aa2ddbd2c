from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from mpqp.kernel.pivot cimport QP, Status


cdef struct Regions:
    # The arrays of mpqp.tables.table.Table, and a hash index over them.
    int count
    const uint64_t* key
    const int64_t* first_row
    const int64_t* first_entry
    const int32_t* active
    const double* factor
    const uint64_t* row_key    # the keys of each row's lower and upper side
    const int32_t* slots       # open addressing: a region's number, or −1
    const uint8_t* sieve       # one bit for each leading part of a stored key
    uint64_t mask


cdef struct Cursor:
    # A QP that is solved again and again, and how it was last answered.
    QP qp
    Regions* regions
    int region       # the stored region whose factor is in use, or −1
    bint factored    # whether the factor belongs to qp.state; clear it after changing the guess


cdef class Index:
    cdef Regions regions
    cdef object arrays


cdef bint open_cursor(Cursor* cursor, Index index, const double* K, int rows, int rank) noexcept
cdef Status locate(Cursor* cursor) noexcept nogil
