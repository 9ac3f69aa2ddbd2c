from cpython.exc cimport PyErr_CheckSignals

from mpqp.kernel.buffers cimport address

import numpy as np


cdef extern from "mpqp/kernel/replay.h":
    ctypedef double law_real
    void replay_bind(const char* key, const void* data)
    long replay_solve(const law_real* theta, law_real* x, long long* work, int* sides, long guess)


cdef void bind(values):
    for name, value in values.items():
        replay_bind(name.encode(), address(value))


def replay(values, thetas, int variables, slots, guesses):
    cdef Py_ssize_t i, count = len(thetas), p = thetas.shape[1], n = slots or 0
    results, works = np.empty((2, count), np.int64)
    x, sides = np.full((count, variables), np.nan, thetas.dtype), np.zeros((count, n), np.intc)
    cdef const law_real* theta = <law_real*>address(thetas)
    cdef const long long* guess = <long long*>address(guesses)
    cdef law_real* out = <law_real*>address(x)
    cdef long long* result = <long long*>address(results)
    cdef long long* work = <long long*>address(works)
    cdef int none
    cdef int* side = NULL if slots is None else <int*>address(sides) if n else &none
    for i in range(count):
        # A signal's handler could run other threads, so the values are bound anew after it.
        if i % 1024 == 0:
            PyErr_CheckSignals()
            bind(values)
        result[i] = replay_solve(
            theta + i * p, out + i * variables, work + i, side + i * n, guess[i]
        )
    return results, x, works, sides
