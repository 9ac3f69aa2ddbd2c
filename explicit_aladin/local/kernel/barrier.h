/* The rows of Mehrotra's interior-point method, which are alike for buildings and for the operator.
 *
 * A row has a value r, and each of its two sides a sign σ and a bound b. With e = σ(r − b), a side
 * asks for e + s − t = 0. The slack s has the multiplier z. A soft row may miss its bound by t, at
 * the cost ρ, so t has the multiplier y = ρ − z. A hard row has t = 0. Eliminating these from Newton's
 * equations for sz = ty = μ leaves
 *
 *     Δz = w (σΔr + e + shift),    w = 1 / ((s + floor)/z + t/y),
 *
 * where the shift is zero in the affine step. The floor is a proximal term on z. It bounds w, and so
 * what a factorisation loses to rounding, and it does not move the solution.
 *
 * This is C because Cython can say neither that arrays do not overlap, nor that the processor's
 * widest vector instructions should be chosen when the module is loaded.
 */
#pragma once
#include <math.h>
#include <stddef.h>
#include <string.h>

#if defined(__GNUC__)
#define WIDTH 8
#define INLINE static inline __attribute__((always_inline))
#define PREFETCH(address) __builtin_prefetch(address)
#else
#define WIDTH 1
#define INLINE static inline
#define PREFETCH(address) (void)(address)
#endif
#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__)
#define CLONED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"))) static
#define ACROSS _Pragma("GCC ivdep") _Pragma("GCC unroll 1") for (int l = 0; l < WIDTH; l++)
#define UNROLL _Pragma("GCC unroll 4")
#else
#define CLONED static
#define ACROSS for (int l = 0; l < WIDTH; l++)
#define UNROLL
#endif
#define LARGER(a, b) ((a) > (b) ? (a) : (b))
#define SMALLER(a, b) ((a) < (b) ? (a) : (b))

/* The weight that holds an input whose bounds coincide. It only ever meets a diagonal. */
#define PINNED 1e30
/* More proximal weight on an input, as a share of its cost's gradient over its span. With less, the
 * rounding error of a large gradient moves inputs that have no curvature. */
#define PROXIMAL 1e-11
/* The floor grows with z up to this share of the span. With less, multipliers that reach a penalty
 * drown the cost's curvature in rounding. With more, they are slow to settle. */
#define MOST_FLOOR 1e-4
/* A final slack below this share of the span is none. */
#define NO_SLACK 1e-7
/* A first slack is at least this share of the row's span. */
#define FIRST_SLACK 0.15

/* After a step, a slack and its multiplier keep at least this share of their product, unless the
 * corrector aimed lower. With less, such a pair blocks the next step. With more, it holds μ up. */
#define KEPT 0.5
/* Once μ is below the first share of the first μ, their product grows at most so many times. Without
 * that, one row that changes sides can undo the work of twenty rounds. Earlier, it slows a far start. */
#define UNDER_WAY 0.01
#define GROWTH 30

/* A step's record holds these fields of `width` numbers, and then t and y for the `soft` ones.
 * The corrector adds CENTRING times its target, and SECOND times its share, to the gradient. */
enum {
    LOWER, UPPER, VALUE, CHANGE, AFFINE, LINEAR, CENTRING, SECOND, SLACK, DUAL = SLACK + 2, FIELDS = DUAL + 2
};
/* What the passes add up, and then what they take the largest of. */
enum { GAP, PAIRS, SIZE, PRODUCTS, RATIO, MOVE, TOTALS };
/* In place of SIZE, the affine step tells by how much it leaves rows beyond their bounds, or off
 * those that hold. Like MOVE, that counts as a share of the span where the span is below one. */
enum { OVERSHOOT = SIZE };
/* In place of PRODUCTS, a prediction tells how many of the PAIRS belong to linear programs. */
enum { LINEAR_PAIRS = PRODUCTS };
enum { CENTRE, START, WEIGH, AIM, PUSH, LIMIT, ADVANCE, FINISH };

typedef struct {
    int steps, soft, width;  /* in each step, the first `soft` of `width` rows are soft */
    double *records;
    const double *span, *cap, *level;  /* each row's scale, its ρ or else its proximal weight, its first μ */
} Rows;

/* In the call that opens the rounds, the first three give the first μ in place of this: `length`, plus
 * `target` times the scale of a building's cost, plus `second` times that of its penalty. */
typedef struct {
    double length;  /* of the step */
    double target;  /* the μ that the corrector aims at */
    double second;  /* the share of the affine step's second-order term that it makes up for */
    double floor;   /* its share of the span, for each unit of z times the span */
} Pace;

/* What a pass reads and writes besides the records, with a row of `width` for each step. */
typedef struct { double *weight, *gradient, *state; } Sheets;

INLINE double *record(const Rows *rows, int step) {
    return rows->records + (ptrdiff_t)step * (FIELDS * rows->width + 4 * rows->soft);
}

/* One if a row's side has a bound that counts, and else zero. An int would halve the vectors. */
INLINE double bounds(const int soft, double lower, double upper, const int side) {
    double free = soft || lower < upper ? 1.0 : 0.0;
    return fabs(side ? upper : lower) < INFINITY ? free : 0;
}

typedef union { double number; unsigned long long bits; } Bits;

/* 1/x and √x of a positive x to 6%, from its exponent. Exact ones would double a pass's time. */
INLINE double rough(double x, const int root) {
    Bits own = {x};
    own.bits = root ? 0x1FF7A3BEA91D9B1Bull + (own.bits >> 1) : 0x7FDE6238502484BAull - own.bits;
    return own.number;
}

/* Move slacks by `ds`, and their multipliers by the share `rise` of themselves. If that leaves a product
 * too small, or either negative, raise both by the same share of their old values until it is not.
 * If it leaves one too large, lower whichever has grown less. */
INLINE void advance_pairs(
    double *slacks, double *duals, const double *ds, const double *rise, const double *levels, double target
) {
    double is_short[WIDTH], most[WIDTH];
    unsigned long long any = 0;
    ACROSS {
        double slack = slacks[l] + ds[l], dual = duals[l] * (1 + rise[l]);
        double least = SMALLER(target, KEPT * slacks[l] * duals[l]);
        is_short[l] = (slack > 0) & (dual > 0) & (slack * dual >= least) ? 0.0 : 1.0;
        most[l] = target < UNDER_WAY * levels[l] ? GROWTH * LARGER(target, slacks[l] * duals[l]) : INFINITY;
        any |= (Bits){slack * dual > most[l] ? 1.0 : is_short[l]}.bits;
    }
    if (!any) {
        ACROSS slacks[l] += ds[l], duals[l] *= 1 + rise[l];
        return;
    }
    ACROSS {
        double s = slacks[l], z = duals[l], slack = s + ds[l], dual = z * (1 + rise[l]);
        double inverse = rough(s * z, 0), kept = SMALLER(target, KEPT * s * z) * inverse;
        double apart = (ds[l] - s * rise[l]) * z * inverse;
        double lower = 2 * kept * rough(fabs(apart) + rough(apart * apart + 4 * kept, 1), 0);
        double lift = LARGER(lower - (apart > 0 ? 1 + rise[l] : slack * z * inverse), 0);
        s = apart > 0 ? LARGER(slack + s * lift, s * lower) : s * lower;
        z = apart > 0 ? z * lower : LARGER(dual + z * lift, z * lower);
        double less = slack * dual > most[l] ? most[l] * rough(slack * dual, 0) : 1;
        slacks[l] = is_short[l] != 0 ? s : apart > 0 ? slack : slack * less;
        duals[l] = is_short[l] != 0 ? z : apart > 0 ? dual * less : dual;
    }
}

/* What the two sides of WIDTH rows add up, and the steps of each side's two pairs. */
typedef struct {
    double weight[WIDTH], force[WIDTH], state[WIDTH], centring[WIDTH], second[WIDTH];
    double moves[2][2][WIDTH], rises[2][2][WIDTH];
} Sides;

/* Do a job for one side of WIDTH rows, which start at column j and at `own` in their record. */
INLINE void visit_side(
    const int job, const int soft, const int side, const Rows *rows, Pace pace, double *own, int j,
    Sides *sums, double totals[TOTALS][WIDTH]
) {
    const ptrdiff_t width = rows->width, softs = rows->soft;
    const double *spans = rows->span + j, *caps = rows->cap + j, *levels = rows->level + j;
    double *slack = own + (SLACK + side) * width, *dual = own + (DUAL + side) * width;
    double *miss = own + FIELDS * width + side * softs, *rest = miss + 2 * softs;
    const double sign = 2 * side - 1;
    ACROSS {
        const double *row = own + l;
        double lower = row[LOWER * width], upper = row[UPPER * width], bound = side ? upper : lower;
        double change = row[CHANGE * width], affine = job == AIM ? change : row[AFFINE * width];
        double on = bounds(soft, lower, upper, side), span = spans[l];
        double e = on != 0 ? sign * (row[VALUE * width] - bound) : -1;
        if (job == START) {
            double least = FIRST_SLACK * (soft ? span : SMALLER(span, upper - lower));
            double s = LARGER(-e, least), z = levels[l] / s;
            z = soft ? SMALLER(z, caps[l] / 2) : z;
            slack[l] = on != 0 ? levels[l] / z : 1;
            dual[l] = on != 0 ? z : 1;
            if (soft) {
                miss[l] = on != 0 ? levels[l] / (caps[l] - z) : 1;
                rest[l] = on != 0 ? caps[l] - z : 1;
            }
            continue;
        }
        double s = slack[l], z = dual[l], t = soft ? miss[l] : 0, y = soft ? rest[l] : 1;
        double floor = SMALLER(pace.floor * z * span, MOST_FLOOR) * span;
        /* Divisions are most of a pass's time, so one serves for all quotients. */
        double sum = (s + floor) * y + t * z, duals = job == ADVANCE ? z * y : 1;
        double inverse = 1 / (sum * duals), d = on * inverse * duals, w = z * y * d;
        /* The affine step's Δz/z and Δy/y. Its Δs/s and Δt/t are −1 − a and −1 − b. */
        double a = y * d * (sign * affine + e), b = -z * d * (sign * affine + e);
        double of_s = s * (1 + a) * a, of_t = soft ? t * (1 + b) * b : 0;
        if (job == WEIGH) {
            sums->weight[l] += w;
            /* Beside a huge ρ, z has lost the digits of y. The price cancels ρ first. */
            double capped = soft && y < z ? on : 0;
            sums->state[l] += sign * capped;
            sums->force[l] += sign * (w * e + (capped != 0 ? -y : on * z));
            totals[GAP][l] += on * (s * z + t * y);
            totals[PAIRS][l] += on * (1 + soft);
            totals[SIZE][l] += on * z * span;
        } else if (job == AIM) {
            double ratio = on * LARGER(-a, 1 + a), over = s * LARGER(a, 0) + t * LARGER(b, 0);
            ratio = soft ? LARGER(ratio, on * LARGER(-b, 1 + b)) : ratio;
            totals[RATIO][l] = LARGER(totals[RATIO][l], ratio);
            sums->force[l] += over + floor * fabs(a);
            totals[PRODUCTS][l] -= soft ? z * of_s + y * of_t : z * of_s;
            sums->centring[l] += sign * d * (soft ? y - z : 1);
            sums->second[l] += sign * w * (of_s - of_t);
        } else if (job == FINISH) {
            /* A row holds if the step takes away most of its slack. With no step, it must have none. */
            a = pace.length != 0 ? a : s < NO_SLACK * span ? 0.0 : -1.0;
            b = pace.length != 0 ? b : t < NO_SLACK * span ? 0.0 : -1.0;
            double holds = a > -0.5 && -a * s < MOST_FLOOR * span ? on : 0;
            double beyond = soft && b < -0.5 ? holds : 0;
            double price = beyond != 0 ? caps[l] : z * (1 + a);
            sums->force[l] += sign * holds * (soft ? SMALLER(price, caps[l]) : price);
            sums->state[l] += sign * (holds + beyond);
        } else {
            double centred = pace.target * sum * inverse;
            double for_s = centred * y + pace.second * of_s;
            double for_t = soft ? centred * z + pace.second * of_t : 0;
            double pull = sign * change + e + for_s - for_t, length = on * pace.length;
            a = y * d * pull, b = -z * d * pull;
            sums->moves[side][0][l] = length * (for_s - s - s * a), sums->rises[side][0][l] = length * a;
            sums->moves[side][1][l] = length * (for_t - t - t * b), sums->rises[side][1][l] = length * b;
        }
    }
}

/* Take a side's steps. They are found for both sides first, so that a processor can overlap the two. */
INLINE void advance_side(
    const int soft, const int side, const Rows *rows, double target, double *own, int j, const Sides *sums
) {
    double *slack = own + (SLACK + side) * rows->width, *dual = own + (DUAL + side) * rows->width;
    double *miss = own + FIELDS * rows->width + side * rows->soft, *rest = miss + 2 * rows->soft;
    advance_pairs(slack, dual, sums->moves[side][0], sums->rises[side][0], rows->level + j, target);
    if (!soft) return;
    advance_pairs(miss, rest, sums->moves[side][1], sums->rises[side][1], rows->level + j, target);
    ACROSS {
        double z = dual[l], y = rest[l], cap = rows->cap[j + l];
        double less = SMALLER(SMALLER(z, y), cap / 2), more = cap - less;
        rest[l] = z < y ? more : less, dual[l] = z < y ? less : more;
    }
}

/* Do a job for WIDTH rows, from column j on. Bit 0 of `idle` skips their lower side, bit 1 the upper. */
INLINE void visit(
    const int job, const int soft, int idle, const Rows *rows, Pace pace, double *own, int j,
    Sheets out, double totals[TOTALS][WIDTH]
) {
    const ptrdiff_t width = rows->width;
    const double *spans = rows->span + j, *caps = rows->cap + j, *levels = rows->level + j;
    Sides sums;
    ACROSS sums.weight[l] = sums.force[l] = sums.state[l] = sums.centring[l] = sums.second[l] = 0;
    if (job == CENTRE || job == PUSH || job == LIMIT) idle = 3;
    if (!(idle & 1)) visit_side(job, soft, 0, rows, pace, own, j, &sums, totals);
    if (!(idle & 2)) visit_side(job, soft, 1, rows, pace, own, j, &sums, totals);
    if (job == ADVANCE && !(idle & 1)) advance_side(soft, 0, rows, pace.target, own, j, &sums);
    if (job == ADVANCE && !(idle & 2)) advance_side(soft, 1, rows, pace.target, own, j, &sums);
    ACROSS {
        double *row = own + l, span = spans[l], force = sums.force[l], state = sums.state[l];
        double lower = row[LOWER * width], upper = row[UPPER * width], r = row[VALUE * width];
        double change = row[CHANGE * width], free = soft || lower < upper ? 1.0 : 0.0;
        if (job == CENTRE) {
            double half = SMALLER(span, upper - lower) / 2;
            row[AFFINE * width] = SMALLER(LARGER(r, lower + half), upper - half);
            half = soft ? span / 2 : half;
            out.weight[l] = free != 0 ? 2 * levels[l] / (half * half) : PINNED;
        } else if (job == START) {
            row[VALUE * width] = free != 0 ? r : lower;
        } else if (job == WEIGH) {
            double proximal = soft ? 0 : PROXIMAL * fabs(out.gradient[l]) / span + caps[l];
            out.weight[l] = free != 0 ? sums.weight[l] + proximal : PINNED;
            out.gradient[l] = (out.gradient[l] + state * caps[l]) + force;
        } else if (job == AIM) {
            double fine = 1 / SMALLER(span, 1);
            row[AFFINE * width] = change;
            row[CENTRING * width] = sums.centring[l], row[SECOND * width] = sums.second[l];
            totals[OVERSHOOT][l] += force * fine;
            /* The sum lets a NaN through to the operator. */
            totals[PRODUCTS][l] += 0 * change;
            if (!soft) totals[MOVE][l] = LARGER(totals[MOVE][l], fabs(change) * fine);
        } else if (job == PUSH) {
            out.gradient[l] = pace.target * row[CENTRING * width] + pace.second * row[SECOND * width];
        } else if (job == LIMIT) {
            if (!soft) totals[MOVE][l] = LARGER(totals[MOVE][l], fabs(change) / span);
        } else if (job == ADVANCE) {
            row[VALUE * width] = free != 0 ? r + pace.length * change : r;
            row[CHANGE * width] = 0;
        } else if (job == FINISH) {
            /* A band of no width is held from both sides. */
            double affine = row[AFFINE * width];
            force = free != 0 ? force : PINNED * affine;
            double sided = force > 0 ? 1.0 : force < 0 ? -1.0 : 0.0;
            out.weight[l] = r + pace.length * affine;
            out.gradient[l] = force;
            out.state[l] = state != 0 ? state : sided;
        }
    }
}

/* For each WIDTH rows of each step, tell which sides bound none of them. */
INLINE void find_idle(const Rows *rows, unsigned char *idle) {
    for (int k = 0; k < rows->steps; k++)
        for (int j = 0; j < rows->width; j += WIDTH) {
            const double *lower = record(rows, k) + LOWER * rows->width + j, *upper = lower + rows->width;
            int used = 0;
            for (int l = 0; l < WIDTH && used != 3; l++)
                for (int side = 0; side < 2; side++)
                    used |= (bounds(j < rows->soft, lower[l], upper[l], side) != 0) << side;
            *idle++ = 3 - used;
        }
}

INLINE void visit_all(
    const int job, const Rows *rows, const unsigned char *idle, Pace pace, Sheets out, double *totals
) {
    double found[TOTALS][WIDTH] = {{0}};
    const Rows own = *rows;
    for (int k = 0; k < own.steps; k++) {
        double *fields = record(&own, k), *next = record(&own, SMALLER(k + 1, own.steps - 1));
        for (int j = 0; j < own.width; j += WIDTH) {
            ptrdiff_t at = (ptrdiff_t)k * own.width + j;
            Sheets part = {out.weight + at, out.gradient + at, out.state + at};
            const int skipped = idle ? *idle++ : 0;
            /* A wide record is read in more streams than the processor follows by itself. */
            if (job != PUSH && job != LIMIT && own.steps > 1 && own.width > 2 * WIDTH) {
                for (int field = 0; field < (job == AIM ? SLACK : job == ADVANCE ? CENTRING : LINEAR); field++)
                    PREFETCH(next + field * own.width + j);
                for (int pair = 0; pair < 4; pair++) {
                    if (skipped >> pair % 2 & 1) continue;
                    PREFETCH(next + (SLACK + pair) * own.width + j);
                    if (j < own.soft) PREFETCH(next + FIELDS * own.width + pair * own.soft + j);
                }
            }
            if (j < own.soft) visit(job, 1, skipped, &own, pace, fields + j, j, part, found);
            else visit(job, 0, skipped, &own, pace, fields + j, j, part, found);
        }
    }
    for (int k = 0; k < TOTALS && (job == WEIGH || job == AIM || job == LIMIT); k++)
        for (int l = 0; l < WIDTH; l++)
            totals[k] = k < RATIO ? totals[k] + found[k][l] : LARGER(totals[k], found[k][l]);
}

/* CENTRE   set AFFINE to the point within the bounds that is nearest VALUE, and weights toward it
 * START    choose the first slacks and multipliers
 * WEIGH    write the weights, and add the rows' part to the affine step's gradient
 * AIM      keep CHANGE as the affine step, and find how far that could go
 * PUSH     write what the corrector adds to the gradient
 * LIMIT    find how far the corrected step moves an input, as a share of its span
 * ADVANCE  take `length` of it, and clear CHANGE
 * FINISH   write the values, multipliers and states before or after the whole affine step */
CLONED void pass(
    int job, const Rows *rows, const unsigned char *idle, const Pace *pace, const Sheets *out, double *totals
) {
    switch (job) {
    case CENTRE: visit_all(CENTRE, rows, idle, *pace, *out, totals); break;
    case START: visit_all(START, rows, idle, *pace, *out, totals); break;
    case WEIGH: visit_all(WEIGH, rows, idle, *pace, *out, totals); break;
    case AIM: visit_all(AIM, rows, idle, *pace, *out, totals); break;
    case PUSH: visit_all(PUSH, rows, idle, *pace, *out, totals); break;
    case LIMIT: visit_all(LIMIT, rows, idle, *pace, *out, totals); break;
    case ADVANCE: visit_all(ADVANCE, rows, idle, *pace, *out, totals); break;
    case FINISH: visit_all(FINISH, rows, idle, *pace, *out, totals); break;
    }
}

INLINE void each_row(int job, const Rows *rows, const Pace *pace, const Sheets *out, double *totals) {
    pass(job, rows, NULL, pace, out, totals);
}
