# Products with some rows of a matrix, too small or too scattered for BLAS. They are in C because
# Cython can say neither that arrays do not overlap, nor that the processor's vector instructions
# should be chosen at load time. Rows of floats, and those of `multiply`, have a multiple of 8
# numbers.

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
        SUBTRACT(double, 1, 1)
    }

    VECTORISED void subtract_floats(
        float *__restrict out, ptrdiff_t length, const float *matrix, ptrdiff_t stride,
        const int *rows, const float *weights, int count
    ) {
        ptrdiff_t at = 0;
        SUBTRACT(float, 8, 8) SUBTRACT(float, 8, 4) SUBTRACT(float, 8, 2) SUBTRACT(float, 8, 1)
    }

    #define BLOCKS(height, vectors) \\
        for (; at + 4 * vectors <= width; at += 4 * vectors) { \\
            double sum[height][vectors][4]; \\
            const double *left[height]; \\
            UP_TO(h, height) left[h] = matrix + rows[i + h] * stride; \\
            UP_TO(h, height) UP_TO(v, vectors) LANE(4) sum[h][v][l] = 0; \\
            for (int j = 0; j < inner; j++) { \\
                const double *row = right + j * width + at; \\
                ptrdiff_t column = columns[j]; \\
                UP_TO(h, height) UP_TO(v, vectors) LANE(4) \\
                    sum[h][v][l] += left[h][column] * row[4 * v + l]; \\
            } \\
            UP_TO(h, height) UP_TO(v, vectors) LANE(4) \\
                out[(i + h) * width + at + 4 * v + l] += sign * sum[h][v][l]; \\
        }

    /* Few rows get wide blocks, since it takes eight sums to keep the processor busy. */
    #define MULTIPLY(height) \\
        for (; i + height <= count; i += height) { \\
            ptrdiff_t at = 0; \\
            if (height <= 2) BLOCKS(height, 4) \\
            BLOCKS(height, 2) \\
        }

    VECTORISED void multiply(
        double *__restrict out, double sign, const double *matrix, ptrdiff_t stride,
        const int *rows, int count, const int *columns, int inner, const double *right,
        ptrdiff_t width
    ) {
        int i = 0;
        MULTIPLY(5) MULTIPLY(4) MULTIPLY(3) MULTIPLY(2) MULTIPLY(1)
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


cdef inline int padded(int count, int multiple) noexcept nogil:
    return (count + multiple - 1) & -multiple
