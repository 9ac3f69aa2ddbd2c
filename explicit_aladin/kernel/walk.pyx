"""Looks a parameter up in a law, by walking from region to region across violated half-spaces.

From one round or time step to the next, a building mostly stays in its region or goes next door.
"""

from explicit_aladin.kernel.linear cimport all_within, linear_map
from mpqp.kernel.buffers cimport address

import numpy as np


# Crossing the most violated half-space is the shortest way, but it can go round in a circle. After
# the first number of regions a walk picks any violated one, and after the second it tries them all.
cdef int GREEDY = 12, LOST = 400


cdef class Walker:
    """A law without constant terms. It does not change, so threads can share it.

    Region r has the columns firsts[r] to firsts[r + 1], a multiple of 4, stored as one matrix with a
    row for each parameter. The first `head` are its map, padded likewise, and the others its
    half-spaces a'θ ≤ 0.
    `beyond` has for each column the region on its other side, or −1.
    """

    def __init__(self, int parameters, int head, firsts, beyond, columns):
        self.arrays = firsts, beyond, columns
        self.parameters, self.head = parameters, head
        self.regions, self.widest = len(firsts) - 1, np.diff(firsts).max()
        self.firsts, self.beyond = <int64_t*>address(firsts), <int*>address(beyond)
        self.columns = <double*>address(columns)

    cdef int locate(
        self, int region, const double* theta, double tolerance, double* out
    ) noexcept nogil:
        """Return the region that holds θ, or −1. `out` gets its map's values, in `widest` room."""
        cdef int hop, j, width, following
        cdef unsigned int draw = 1
        cdef int64_t first
        cdef double worst, size
        for hop in range(LOST + self.regions):
            first = self.firsts[region]
            width = self.firsts[region + 1] - first
            linear_map(out, width, self.columns + first * self.parameters, theta, self.parameters)
            if all_within(out + self.head, width - self.head, tolerance):
                return region
            worst, following = 0, (region + 1) % self.regions
            for j in range(self.head, width if hop < LOST else 0):
                if out[j] > tolerance and self.beyond[first + j] >= 0:
                    draw = 1664525u * draw + 1013904223u
                    size = out[j] if hop < GREEDY else draw
                    if size > worst:
                        worst, following = size, self.beyond[first + j]
            region = following
        return -1

    def evaluate(self, thetas, regions, double tolerance):
        """Return the map's values for each row of `thetas`, or NaN where no region holds it.

        The walks start from `regions`, which are updated.
        """
        thetas, values = np.ascontiguousarray(thetas, float), np.empty((len(thetas), self.widest))
        if thetas.shape != (len(regions), self.parameters) or regions.dtype != np.intc:
            raise ValueError("each parameter needs a region to start from")
        cdef double* theta = <double*>address(thetas)
        cdef double* out = <double*>address(values)
        cdef int* region = <int*>address(regions)
        cdef Py_ssize_t i
        cdef int found
        for i in range(len(thetas)):
            found = self.locate(
                region[i], theta + i * self.parameters, tolerance, out + i * self.widest)
            if found < 0:
                values[i] = np.nan
            else:
                region[i] = found
        return values[:, : self.head]
