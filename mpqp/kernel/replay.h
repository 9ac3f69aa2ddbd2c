/* Compiles the very code that is exported, with variables in place of its constants and tables.
 * The includer defines law_real, LAW_LARGEST and LAW_FUSED. The GIL guards the variables. */
#include <float.h>
#include <math.h>
#include <string.h>

/* The exported code has no product that a compiler could fuse, but the unfused LAW_FMA here has. */
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(__GNUC__) && !defined(__x86_64__)
#pragma GCC optimize("fp-contract=off")
#endif

/* export/code.py has the same limits. */
#define LAW_ROOM(size) 256
#define LAW_ROOM_FOR_ROWS(size) 8192
#define LAW_EACH(j, count) for (int j = 0; j < (count); ++j)
#define LAW_EACH_ROW(i, first, end) for (int i = (first); i < (end); ++i)
#define LAW_KNOWN(value) 0
#define LAW_INLINE static inline
#define LAW_APART static
#define LAW_ABS(a) ((law_real)fabs(a))
#define LAW_FMA(a, b, c) (LAW_FUSES ? LAW_FUSED(a, b, c) : (a) * (b) + (c))
enum { LAW_INFEASIBLE = -1, LAW_OUT_OF_RANGE = -2, LAW_NOT_FINITE = -3, LAW_UNDECIDED = -4 };

#define COUNTS(X) X(PARAMETERS) X(VARIABLES) X(COMPENSATED) X(DOMAIN) X(STATED) X(MOST_WORK) X(FUSES) \
    X(NODES) X(GUARDED) X(SHIFTS) X(PLANE_WORK) X(EXACT_WORK) X(REGION_WORK) X(GUARD_WORK) X(SHIFT_WORK) \
    X(FREE) X(DENSE) X(CURVED) X(ROWS) X(PAIRS) X(STEEP) X(SPLITS) X(PROJECT_WORK) X(HOLD_WORK) \
    X(RELEASE_WORK) X(SETTLE_WORK) X(PRUNE_WORK) X(SCAN_WORK) X(RATIO_WORK) \
    X(STEP_WORK) X(SPLIT_WORK) X(STORED) X(BINARY) X(COST_WORK)
#define NUMBERS(X) X(LEAST_ROUNDING) X(LEAST_TOLERANCE) X(TOLERANCE_RATE) X(SHARE) X(LEAST_EFFECT) \
    X(DEPENDENT) X(VIOLATED) X(SETTLED) X(SPACING) X(LEAST_TOUCHING)
#define REALS(X) X(origin) X(box) X(bounds) X(error_rate) X(domain) X(planes) X(planes_rest) X(laws) \
    X(laws_rest) X(guards) X(shifts) X(anchors) X(leverage) X(play) X(costs) X(offsets) X(offsets_rest) \
    X(rows) X(allowance) X(split_level) X(slots) X(recover) X(costs_rest) X(curvatures) X(curvatures_rest)
#define INDICES(X) X(node_plane) X(node_children) X(leaf_start) X(leaf_regions) X(facet_start) \
    X(facets) X(region_law) X(steep) X(slack) X(split_row) X(split_children) X(guesses) \
    X(region_curvature) X(assignment)

#define COUNT(name) static int LAW_##name;
#define NUMBER(name) static law_real LAW_##name;
#define REAL(name) static const law_real *law_##name;
#define INDEX(name) static const unsigned *law_##name;
COUNTS(COUNT) NUMBERS(NUMBER) REALS(REAL) INDICES(INDEX)

#include "mpqp/export/query.h"
#include "mpqp/export/costs.h"
#include "mpqp/export/regions.h"
#include "mpqp/export/pivots.h"

/* Sets the constant or the table of this name, if the code has one. */
static void replay_bind(const char *key, const void *data)
{
#define BIND_VALUE(name) if (!strcmp(key, #name)) memcpy(&LAW_##name, data, sizeof LAW_##name);
#define BIND_TABLE(name) if (!strcmp(key, #name)) law_##name = data;
    COUNTS(BIND_VALUE) NUMBERS(BIND_VALUE) REALS(BIND_TABLE) INDICES(BIND_TABLE)
}

/* Does what NAME_solve does. With `sides` it pivots, and writes 1 + each slot's side there.
 * A guess that is not negative stands for the tree's. */
static long replay_solve(const law_real theta[], law_real x[], long long *work, int sides[], long guess)
{
    static law_query q;
    static law_state s;
    long result = law_admit(theta, &q);
    *work = 0;
    if (!result && !sides) {
        result = law_look_up(theta, &q, x);
        *work = q.work;
    } else if (!result) {
        law_pose(&s, &q);
        result = law_correct(&s, guess < 0 ? law_guess(&s) : guess);
        result = result ? result : law_answer(&s, &q, x);
        *work = s.work;
        LAW_EACH(k, LAW_FREE) sides[k] = s.slots + k < s.free ? 1 + s.slots[k].side : 0;
    }
    return result;
}
