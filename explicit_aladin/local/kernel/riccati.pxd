from explicit_aladin.local.kernel.barrier cimport Pace, Rows, Sheets


cdef extern from "explicit_aladin/local/kernel/riccati.h" nogil:
    enum:
        BLOCK
        OPEN, PREDICT, AFFINE_STEP, CORRECT, CORRECTED_STEP

    ctypedef struct Shape:
        int N, nx, nu, ny, priced, meters
        const int* metered
        const signed char* held
        const int* filled
        const int* states
        const int* entries
        Sheets sheets
        double* work

    ctypedef struct Batch:
        Rows rows
        double* M
        double* transposed
        const double* meters
        const double* H
        const double* Q
        const double* R
        const double* F
        const double* G
        double* gains
        unsigned char* idle

    ctypedef struct Request:
        int call
        Pace pace
        const double* start
        int limits
        const double* price
        double* load
        double* totals
        int count
        const int* steps
        const int* rows
        double* slope

    void answer_batch(int lanes, const Shape* shape, const Batch* batch, const Request* request)
