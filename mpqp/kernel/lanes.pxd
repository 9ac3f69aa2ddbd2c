# The simplex method's inner loops, over arrays padded to a multiple of LANES. They are in C because
# Cython can say neither that arrays do not overlap, nor that the processor's widest vector
# instructions should be chosen when the module is loaded.

cdef extern from *:
    """
    #include <math.h>
    #define LANES 8
    #if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__)
    #define WIDEST __attribute__((target_clones("avx512f", "avx2", "default")))
    #define EACH_LANE _Pragma("GCC unroll 1") for (int l = 0; l < LANES; l++)
    #else
    #define WIDEST
    #define EACH_LANE for (int l = 0; l < LANES; l++)
    #endif
    #define EACH_BLOCK(count) for (ptrdiff_t j = 0; j < (count); j += LANES)

    WIDEST static void advance(
        double *__restrict point, double step, double *__restrict ray, double sign, int length
    ) {
        EACH_BLOCK(length) EACH_LANE {
            point[j + l] += step * ray[j + l];
            ray[j + l] *= sign;
        }
    }

    static inline double turn_edge(
        double *__restrict edge, double factor, const double *__restrict ray, int head, int length
    ) {
        double sum[LANES] = {0};
        EACH_BLOCK(head) EACH_LANE {
            double entry = edge[j + l] + factor * ray[j + l];
            sum[l] += entry * entry;
        }
        double stretch = 1 / sqrt(((sum[0] + sum[4]) + (sum[2] + sum[6]))
                                  + ((sum[1] + sum[5]) + (sum[3] + sum[7])));
        EACH_BLOCK(length) EACH_LANE edge[j + l] = (edge[j + l] + factor * ray[j + l]) * stretch;
        return stretch;
    }

    WIDEST static double turn_edges(
        double *edges, int count, int stride, int head, int length, int pivot, int entry
    ) {
        const double *ray = edges + pivot * stride;
        double inverse = -1 / ray[entry], worst = 1;
        for (int k = 0; k < count; k++) {
            double *edge = edges + k * stride;
            if (k == pivot || edge[entry] == 0) continue;
            double stretch = turn_edge(edge, edge[entry] * inverse, ray, head, length);
            edge[entry] = 0;
            worst = stretch > worst ? stretch : worst;
        }
        return worst;
    }

    WIDEST static int soonest(
        const double *__restrict slack, const double *__restrict rates, int count, double give,
        double parallel
    ) {
        double best[LANES] = {0};
        long long where[LANES] = {0};
        EACH_BLOCK(count) EACH_LANE {
            double urgency = (-parallel - rates[j + l]) / (fabs(slack[j + l]) + give);
            where[l] = urgency > best[l] ? j : where[l];
            best[l] = urgency > best[l] ? urgency : best[l];
        }
        int lane = 0;
        double top = best[0];
        for (int l = 1; l < LANES; l++) {
            lane = best[l] > top ? l : lane;
            top = best[l] > top ? best[l] : top;
        }
        return top > 0 ? (int)where[lane] + lane : -1;
    }

    WIDEST static int steepest_within(
        const double *__restrict slack, const double *__restrict rates, int count, double step,
        int row
    ) {
        double rate = rates[row];
        long long rivals = 0;
        EACH_BLOCK(count) EACH_LANE
            rivals += (rates[j + l] < rate) & (slack[j + l] + step * rates[j + l] <= 0);
        for (int j = 0; rivals && j < count; j++)
            if (rates[j] < rates[row] && slack[j] + step * rates[j] <= 0) row = j;
        return row;
    }

    WIDEST static int count_below(const double *values, int count, double limit) {
        long long total = 0;
        for (ptrdiff_t j = 0; j < count; j++) total += values[j] < limit;
        return (int)total;
    }

    WIDEST static void steepest_falls(
        const double *__restrict rates, const int *held, int edges, int stride, int count,
        double *__restrict falls
    ) {
        EACH_BLOCK(count) {
            double fall[LANES] = {0};
            for (int k = 0; k < edges; k++) {
                double back = held[k] < 0;
                EACH_LANE {
                    double rate = rates[(ptrdiff_t)k * stride + j + l];
                    double either = -rate > back * rate ? -rate : back * rate;
                    fall[l] = either > fall[l] ? either : fall[l];
                }
            }
            EACH_LANE falls[j + l] = fall[l];
        }
    }
    """
    const int LANES

    # point += step·ray, and then ray *= sign.
    void advance(double* point, double step, double* ray, double sign, int length) noexcept nogil

    # Clear `entry` in all edges but `pivot`, and give their first `head` numbers unit length.
    # Return the largest factor that this took.
    double turn_edges(
        double* edges, int count, int stride, int head, int length, int pivot, int entry
    ) noexcept nogil

    # Return the row whose slack is first used up, with `give` to spare, or −1.
    int soonest(
        const double* slack, const double* rates, int count, double give, double parallel
    ) noexcept nogil

    # Return the row that falls fastest, of `row` and those whose slack `step` uses up.
    int steepest_within(
        const double* slack, const double* rates, int count, double step, int row
    ) noexcept nogil

    int count_below(const double* values, int count, double limit) noexcept nogil

    # Set the fastest rate at which each row falls along an edge. Edges not held go both ways.
    void steepest_falls(
        const double* rates, const int* held, int edges, int stride, int count, double* falls
    ) noexcept nogil
