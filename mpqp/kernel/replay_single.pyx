"""Runs exported code in single precision, by way of "mpqp/kernel/replay.h"."""

cdef extern from *:
    """
    typedef float law_real;
    #define LAW_LARGEST FLT_MAX
    /* The product is exact in double precision. This is far faster than fmaf. */
    #define LAW_FUSED(a, b, c) (float)((double)(a) * (b) + (c))
    """

include "replay.pxi"
