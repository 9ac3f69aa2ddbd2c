"""Runs exported code in double precision, by way of "mpqp/kernel/replay.h"."""

cdef extern from *:
    """
    typedef double law_real;
    #define LAW_LARGEST DBL_MAX
    #define LAW_FUSED(a, b, c) fma(a, b, c)
    """

include "replay.pxi"
