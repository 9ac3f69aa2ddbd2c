# The inner loops of the buildings' side. They are in C because Cython can say neither that arrays
# do not overlap, nor that the processor's vector instructions should be chosen at load time.
# A length is a multiple of 4, or of 8 where the numbers are floats or the columns of `multiply`.

cdef extern from *:
    """
    #include <math.h>
    #include <string.h>
    #if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__)
    #define VECTORISED __attribute__((target_clones("fma", "default"), unused)) static
    #define LANE(n) _Pragma("GCC unroll 1") for (int l = 0; l < (n); l++)
    #else
    #define VECTORISED static inline
    #define LANE(n) for (int l = 0; l < (n); l++)
    #endif
    #define UP_TO(i, n) _Pragma("GCC unroll 8") for (int i = 0; i < (n); i++)

    /* `vectors` sums stay in registers while the rows go by. */
    #define SUBTRACT(type, lanes, vectors) \\
        for (; at + lanes * vectors <= length; at += lanes * vectors) { \\
            type sum[vectors][lanes]; \\
            UP_TO(v, vectors) LANE(lanes) sum[v][l] = out[at + v * lanes + l]; \\
            for (int j = 0; j < count; j++) { \\
                const type *row = matrix + rows[j] * stride + at, weight = weights[j]; \\
                UP_TO(v, vectors) LANE(lanes) sum[v][l] -= weight * row[v * lanes + l]; \\
            } \\
            UP_TO(v, vectors) LANE(lanes) out[at + v * lanes + l] = sum[v][l]; \\
        }

    VECTORISED void subtract_rows(
        double *__restrict out, ptrdiff_t length, const double *matrix, ptrdiff_t stride,
        const int *rows, const double *weights, int count
    ) {
        ptrdiff_t at = 0;
        SUBTRACT(double, 4, 7) SUBTRACT(double, 4, 4) SUBTRACT(double, 4, 2) SUBTRACT(double, 4, 1)
    }

    VECTORISED void subtract_floats(
        float *__restrict out, ptrdiff_t length, const float *matrix, ptrdiff_t stride,
        const int *rows, const float *weights, int count
    ) {
        ptrdiff_t at = 0;
        SUBTRACT(float, 8, 8) SUBTRACT(float, 8, 4) SUBTRACT(float, 8, 2) SUBTRACT(float, 8, 1)
    }

    #define MULTIPLY(height) \\
        for (; i + height <= count; i += height) for (ptrdiff_t at = 0; at < width; at += 8) { \\
            double sum[height][2][4]; \\
            const double *left[height]; \\
            UP_TO(h, height) left[h] = matrix + rows[i + h] * stride; \\
            UP_TO(h, height) UP_TO(v, 2) LANE(4) sum[h][v][l] = 0; \\
            for (int j = 0; j < inner; j++) { \\
                const double *row = right + j * width + at; \\
                ptrdiff_t column = columns[j]; \\
                UP_TO(h, height) UP_TO(v, 2) LANE(4) \\
                    sum[h][v][l] += left[h][column] * row[4 * v + l]; \\
            } \\
            UP_TO(h, height) UP_TO(v, 2) LANE(4) \\
                out[(i + h) * width + at + 4 * v + l] += sign * sum[h][v][l]; \\
        }

    VECTORISED void multiply(
        double *__restrict out, double sign, const double *matrix, ptrdiff_t stride,
        const int *rows, int count, const int *columns, int inner, const double *right,
        ptrdiff_t width
    ) {
        int i = 0;
        MULTIPLY(5) MULTIPLY(4) MULTIPLY(3) MULTIPLY(2) MULTIPLY(1)
    }

    #define LARGER(a, b) ((a) > (b) ? (a) : (b))

    VECTORISED int absorb(
        double *__restrict values, float *__restrict pending, ptrdiff_t length, float limit
    ) {
        int beyond[4] = {0};
        for (ptrdiff_t at = 0; at < length; at += 4) LANE(4) {
            values[at + l] += pending[at + l];
            beyond[l] |= -!(fabsf(pending[at + l]) <= limit);
            pending[at + l] = 0;
        }
        return beyond[0] | beyond[1] | beyond[2] | beyond[3];
    }

    VECTORISED int any_outside(
        const double *values, const double *lower, const double *upper, ptrdiff_t length,
        double tolerance
    ) {
        double worst[4] = {0};
        for (ptrdiff_t at = 0; at < length; at += 4) LANE(4) {
            double above = values[at + l] - upper[at + l], below = lower[at + l] - values[at + l];
            double excess = LARGER(above, below);
            worst[l] = LARGER(worst[l], excess);
        }
        return LARGER(LARGER(worst[0], worst[1]), LARGER(worst[2], worst[3])) > tolerance;
    }

    VECTORISED void eliminate(
        double *__restrict matrix, int count, ptrdiff_t stride, int pivot, double *__restrict row
    ) {
        double inverse = 1 / matrix[pivot * stride + pivot];
        for (ptrdiff_t at = 0; at < stride; at += 4)
            LANE(4) row[at + l] = matrix[pivot * stride + at + l] * inverse;
        row[pivot] = 1 + inverse;
        for (int i = 0; i < count; i++) {
            double *target = matrix + i * stride, factor = target[pivot];
            for (ptrdiff_t at = 0; at < stride; at += 4)
                LANE(4) target[at + l] -= factor * row[at + l];
        }
        for (ptrdiff_t at = 0; at < stride; at += 4)
            LANE(4) matrix[pivot * stride + at + l] = row[at + l];
        matrix[pivot * stride + pivot] = inverse;
    }
    """
    # out −= Σⱼ weights[j]·matrix[rows[j]], where a row of the matrix starts every `stride` numbers.
    void subtract_rows(
        double* out, Py_ssize_t length, const double* matrix, Py_ssize_t stride, const int* rows,
        const double* weights, int count,
    ) noexcept nogil
    void subtract_floats(
        float* out, Py_ssize_t length, const float* matrix, Py_ssize_t stride, const int* rows,
        const float* weights, int count,
    ) noexcept nogil

    # out += sign·matrix[rows, columns]·right, where `out` and `right` have `width` columns.
    void multiply(
        double* out, double sign, const double* matrix, Py_ssize_t stride, const int* rows,
        int count, const int* columns, int inner, const double* right, Py_ssize_t width,
    ) noexcept nogil

    # Move `pending` into `values`. Return whether any of it was larger than `limit`.
    bint absorb(double* values, float* pending, Py_ssize_t length, float limit) noexcept nogil

    bint any_outside(
        const double* values, const double* lower, const double* upper, Py_ssize_t length,
        double tolerance,
    ) noexcept nogil

    # One step of Gauss and Jordan's inversion in place. `row` is work space.
    void eliminate(
        double* matrix, int count, Py_ssize_t stride, int pivot, double* row
    ) noexcept nogil


cdef inline int padded(int count, int multiple) noexcept nogil:
    return (count + multiple - 1) & -multiple
