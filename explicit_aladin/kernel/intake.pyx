"""Copies a step's many small arrays into place, faster than NumPy can look at them."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, strcmp

from mpqp.kernel.buffers cimport address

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
    cdef bint plain = True
    if type(item) is not ndarray or item.shape != shape:
        return False
    try:
        PyObject_GetBuffer(item, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    except ValueError:
        return False
    if strcmp(view.format, b"d") == 0:
        memcpy(out, view.buf, size * sizeof(double))
        plain = all_finite(out, size)
    else:
        plain = False
    PyBuffer_Release(&view)
    return plain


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
