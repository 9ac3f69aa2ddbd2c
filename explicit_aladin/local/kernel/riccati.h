/* A building's share of an interior round, by a Riccati recursion over the horizon.
 *
 * recursion.h is compiled twice. In `lanes_*`, a number is a vector with one building in each lane,
 * which suits small models. In `single_*` it is a scalar, and the vectors run along a matrix's rows.
 */
#pragma once
#include "barrier.h"

#if defined(__GNUC__)
typedef double Vector __attribute__((vector_size(8 * WIDTH), may_alias));
typedef double Half __attribute__((vector_size(4 * WIDTH)));
INLINE double lane_sum(const Vector *v) {
    union { Vector whole; Half half[2]; } parts = {*v};
    Half sum = parts.half[0] + parts.half[1];
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}
#else
typedef double Vector;
INLINE double lane_sum(const Vector *v) { return *v; }
#endif

/* Large weights make responses decay into subnormal numbers, which some processors are slow at. */
#if defined(__SSE2__)
#include <xmmintrin.h>
INLINE unsigned flush_subnormals(void) {
    unsigned before = _mm_getcsr();
    _mm_setcsr(before | 0x8040);
    return before;
}
INLINE void restore_subnormals(unsigned before) { _mm_setcsr(before); }
#else
INLINE unsigned flush_subnormals(void) { return 0; }
INLINE void restore_subnormals(unsigned before) {}
#endif

/* This share of each diagonal entry is added back after elimination has cancelled most of it. It is
 * above the rounding error, so the cost-to-go stays positive definite. */
#define ROUNDING 2e-14
/* The most states and inputs of the sizes for which the recursion is unrolled. */
#define SMALL 5
/* The slope is summed in blocks of so many steps. More leave more sums over lanes, fewer more blocks. */
#define BLOCK 16
/* Which sizes a copy of the recursion is compiled for. */
enum { NO_SIZE, STATES, ALL_SIZES };

/* The calls of a round, in their order. OPEN starts the rounds, and goes on as PREDICT does. */
enum { OPEN, PREDICT, AFFINE_STEP, CORRECT, CORRECTED_STEP };

/* The jobs of the recursion. The last four add a step to CHANGE: the closed loop's course from `start`,
 * the Newton step for the gradient, the same with the load that it leaves, and that for a price. */
enum { FACTORISE, SLOPE_FORWARD, SLOPE_BACKWARD, COST, SIMULATE, SETTLE, SOLVE, REPRICE };

/* What all buildings of a stack share. z = (x, u) has n entries, and M = [A B; C D]. */
typedef struct {
    int N, nx, nu, ny;
    int priced;  /* the steps of the plan. One more may follow, in which only bounds count */
    int meters;  /* how many outputs contain the power, and which */
    const int *metered;
    const signed char *held;  /* whether each step, and a last one, keeps the inputs of the one before */
    /* For each column of M, the rows that are not zero: those of [A B], and then all of them. */
    const int *filled, *states, *entries;
    Sheets sheets;
    double *work;
} Shape;

/* One building, or one in each lane. Each matrix is stored by rows, which are padded. */
typedef struct {
    Rows rows;
    double *M, *transposed;        /* the latter with its two parts padded apart */
    const double *meters;          /* for each metered output: D − eF, and then e */
    const double *H, *Q, *R;       /* the cost's Hessians in z, y and u */
    const double *F, *G;           /* by step, and by limit */
    double *gains;                 /* by step: see GAINS */
    unsigned char *idle;           /* see find_idle */
} Batch;

typedef struct {
    int call;
    Pace pace;
    const double *start;   /* for OPEN: x₀, and then w for each step */
    /* With no limits, `price`, `load` and `slope` are the batch's own, by lane, and are overwritten. */
    int limits;
    const double *price;   /* (N, limits): λ, or its change */
    double *load, *totals;
    int count;             /* of the places in `load` for which the slope is wanted */
    const int *steps, *rows;
    double *slope;         /* only its upper triangle is added to */
} Request;

/* The steps for which the slope is wanted. */
INLINE int first_step(const Request *request) { return request->limits ? request->steps[0] : 0; }
INLINE int end_step(const Shape *shape, const Request *request) {
    return request->limits ? request->steps[request->count - 1] + 1 : shape->priced;
}

#define Number double
#define LANES 1
#define OWN(name) single_##name
#include "recursion.h"
#undef Number
#undef LANES
#undef OWN
#define Number Vector
#define LANES WIDTH
#define OWN(name) lanes_##name
#include "recursion.h"
#undef Number
#undef LANES
#undef OWN

static void answer_batch(int lanes, const Shape *shape, const Batch *batch, const Request *request) {
    unsigned before = flush_subnormals();
    (lanes > 1 ? lanes_answer : single_answer)(shape, batch, request);
    restore_subnormals(before);
}
