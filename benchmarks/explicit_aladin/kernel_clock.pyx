# cython: language_level=3, boundscheck=False, wraparound=False
"""Times single local solves inside the kernel, where no Python call hides them."""

from libc.string cimport memcpy
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from mpqp.kernel.buffers cimport address
from mpqp.kernel.lookup cimport Cursor, Index, locate, open_cursor, slope
from mpqp.kernel.pivot cimport release

import numpy as np


cdef double now() noexcept nogil:
    cdef timespec moment
    clock_gettime(CLOCK_MONOTONIC, &moment)
    return (moment.tv_sec % 100_000) + 1e-9 * moment.tv_nsec


def time_solves(form, Index index, int observed, vectors, guesses):
    """Solve QP k, whose vectors[k] are its unconstrained values, lower and upper bounds and caps,
    from guesses[k], and get its slope. Return each solve's seconds, and whether it was a hit.
    """
    cdef Cursor cursor
    cdef Py_ssize_t k, rows = len(form.K)
    cdef double start
    seconds, hits = np.empty(len(guesses)), np.empty(len(guesses), bool)
    scratch = np.empty(observed * (observed + form.rank) + 1)
    cdef double* out = <double*>address(scratch)
    if not open_cursor(&cursor, index, <double*>address(form.K), rows, form.rank):
        raise MemoryError
    for k in range(len(guesses)):
        memcpy(cursor.qp.unconstrained, address(vectors[k]), 4 * rows * sizeof(double))
        memcpy(cursor.qp.state, address(guesses[k]), rows)
        cursor.factored = False
        start = now()
        locate(&cursor)
        if observed:
            slope(&cursor, observed, out, out + observed * observed)
        seconds[k], hits[k] = now() - start, cursor.hit
    release(&cursor.qp)
    return seconds, hits
