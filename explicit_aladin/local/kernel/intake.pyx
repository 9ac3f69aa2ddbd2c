"""Checks and stacks a step's many small arrays, faster than NumPy can look at them."""

from cpython.buffer cimport PyBUF_FORMAT
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, strcmp

from mpqp.kernel.buffers cimport address
from mpqp.kernel.vectors cimport largest

from numpy import ndarray


cdef bint all_finite(const double* numbers, Py_ssize_t size) noexcept nogil:
    """Only an exponent of all ones carries into the sign bit. Unlike isfinite, this vectorises."""
    cdef uint64_t word, carries = 0, exponent = <uint64_t>0x7ff << 52, one = <uint64_t>1 << 52
    cdef Py_ssize_t j
    for j in range(size):
        memcpy(&word, numbers + j, sizeof(word))
        carries |= (word & exponent) + one
    return not carries >> 63


cdef bint copy_if_plain(item, tuple shape, double* out, Py_ssize_t size) except -1:
    cdef Py_buffer view
    cdef bint plain
    cdef int axis
    if type(item) is not ndarray:
        return False
    try:
        PyObject_GetBuffer(item, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    except ValueError:
        return False
    plain = view.ndim == len(shape) and strcmp(view.format, b"d") == 0
    for axis in range(view.ndim if plain else 0):
        plain &= view.shape[axis] == <Py_ssize_t>shape[axis]
    if plain:
        memcpy(out, view.buf, size * sizeof(double))
        plain = all_finite(out, size)
    PyBuffer_Release(&view)
    return plain


def is_finite(array):
    """Return whether a C-contiguous array of floats has neither NaN nor infinity."""
    return all_finite(<double*>address(array), array.size)


def largest_size(array):
    """Return the largest absolute value in a C-contiguous array of floats."""
    return largest(<double*>address(array), array.size)


def first_crossed(lower, upper):
    """Return the first building for which no finite number lies within some bounds, or −1."""
    cdef Series least, most
    point_into(&least, lower)
    point_into(&most, upper)
    cdef Py_ssize_t i, k, j, steps = max(lower.shape[1], upper.shape[1]), width = lower.shape[2]
    cdef double low, high
    cdef bint ordered = True
    for i in range(max(len(lower), len(upper))):
        for j in range(width):
            for k in range(steps):
                low, high = at(least, i, k)[j], at(most, i, k)[j]
                # Two infinities of one sign differ by NaN.
                ordered &= high - low >= 0
        if not ordered:
            return i
    return -1


def gather(items, list numbers, out):
    """Set out[k] = items[numbers[k]] where that is a finite float array of the right shape.

    Return the other k, which need converting or refusing.
    """
    cdef double* target = <double*>address(out)
    cdef tuple shape = out.shape[1:]
    cdef Py_ssize_t k, size = out.size // len(numbers)
    return [
        k for k in range(len(numbers))
        if not copy_if_plain(items[numbers[k]], shape, target + k * size, size)
    ]
