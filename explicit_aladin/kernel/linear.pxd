# The small dense products of a lookup. They are in C because their sums must stay in vector
# registers, which Cython cannot say. Without GCC's vector types, a `quad` is one number.

cimport mpqp.kernel.products  # for VECTORISED and UP_TO  # no-cython-lint


cdef extern from *:
    """
    #if defined(__GNUC__)
    typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));
    typedef __typeof__((quad){0} <= 0) marks;
    #define ALL(marks) (((marks)[0] & (marks)[1] & (marks)[2] & (marks)[3]) != 0)
    #else
    typedef double quad;
    typedef int marks;
    #define ALL(marks) (marks)
    #endif
    #define QUAD ((ptrdiff_t)(sizeof(quad) / sizeof(double)))
    #define QUADS(pointer) ((quad *)(pointer))

    /* Each addition waits for the one before, so the even and the odd rows have their own sums. */
    #define LINEAR(quads) { \\
        const double *row = matrix + at; \\
        quad even[quads], odd[quads]; \\
        UP_TO(q, quads) even[q] = x[0] * QUADS(row)[q], odd[q] = (quad){0}; \\
        ptrdiff_t j = 1; \\
        for (row += width; j + 1 < count; j += 2, row += 2 * width) UP_TO(q, quads) \\
            odd[q] += x[j] * QUADS(row)[q], even[q] += x[j + 1] * QUADS(row + width)[q]; \\
        if (j < count) UP_TO(q, quads) odd[q] += x[j] * QUADS(row)[q]; \\
        UP_TO(q, quads) QUADS(out + at)[q] = even[q] + odd[q]; \\
        at += quads * QUAD; \\
    }

    VECTORISED void linear_map(
        double *__restrict out, ptrdiff_t width, const double *matrix, const double *x,
        ptrdiff_t count
    ) {
        for (ptrdiff_t at = 0; at < width;) switch ((width - at) / QUAD) {
            case 1: LINEAR(1) break;
            case 2: LINEAR(2) break;
            case 3: LINEAR(3) break;
            case 4: LINEAR(4) break;
            case 5: LINEAR(5) break;
            default: LINEAR(6)
        }
    }

    VECTORISED int all_within(const double *x, ptrdiff_t count, double limit) {
        marks within = (quad){0} <= 0;
        for (ptrdiff_t at = 0; at < count; at += QUAD) within &= *QUADS(x + at) <= limit;
        return ALL(within);
    }
    """
    # Whether x ≤ limit throughout, where `count` is a multiple of 4.
    bint all_within(const double* x, Py_ssize_t count, double limit) noexcept nogil

    # out = x'·matrix, where the matrix has `count` rows, and `width` is a multiple of 4.
    void linear_map(
        double* out, Py_ssize_t width, const double* matrix, const double* x, Py_ssize_t count
    ) noexcept nogil
