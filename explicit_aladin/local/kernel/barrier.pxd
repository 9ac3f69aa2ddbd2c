cdef extern from "explicit_aladin/local/kernel/barrier.h" nogil:
    enum:
        WIDTH
        LOWER, UPPER, VALUE, CHANGE, AFFINE, LINEAR, SLACK, DUAL, FIELDS
        GAP, PAIRS, SIZE, PRODUCTS, RATIO, MOVE, TOTALS
        OVERSHOOT, LINEAR_PAIRS
        CENTRE, START, WEIGH, AIM, PUSH, LIMIT, ADVANCE, FINISH

    ctypedef struct Rows:
        int steps, soft, width
        double* records
        const double* span
        const double* cap
        const double* level

    ctypedef struct Pace:
        double length, target, second, floor

    ctypedef struct Sheets:
        double* weight
        double* gradient
        double* state

    double* record(const Rows* rows, int step)
    void each_row(int job, const Rows* rows, const Pace* pace, Sheets* out, double* totals)
