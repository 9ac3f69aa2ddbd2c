/* What both forms share: the arithmetic, and the tests of theta.
 *
 * All tables are in t = theta - origin, row by row. An affine row (a, c) stands for a't + c.
 *
 * box: for each entry of theta, the range to which it is clipped, and the wider one that is answered.
 * bounds: the least and the greatest value of each entry of x.
 * error_rate: how the rounding error of a row grows with the size of each entry of t.
 * domain: affine rows that must be <= 0. The first LAW_STATED state the parameter set.
 */
typedef struct {
    law_real theta[LAW_ROOM(LAW_PARAMETERS)]; /* once it is clipped */
    law_real t[LAW_ROOM(LAW_PARAMETERS)];
    law_real head[LAW_ROOM(LAW_PARAMETERS)]; /* the first half of the bits of t */
    law_real rest[LAW_ROOM(LAW_PARAMETERS)]; /* what t lost to rounding */
    law_real rounding; /* a bound on the error of an affine row of unit length */
    int moved; /* whether t was clipped or shifted */
    long work; /* a bound on the instructions so far */
} law_query;

LAW_INLINE law_real law_affine(const law_real *row, const law_real *t)
{
    law_real sum = row[LAW_PARAMETERS];
    LAW_EACH(j, LAW_PARAMETERS) {
        sum = LAW_FMA(row[j], t[j], sum);
    }
    return sum;
}

/* Returns a + b, and adds its rounding error to *rest. */
LAW_INLINE law_real law_add(law_real a, law_real b, law_real *rest)
{
    const law_real sum = a + b;
    const law_real part = sum - a;
    *rest += (a - (sum - part)) + (b - part);
    return sum;
}

/* Returns the first half of the bits of a float. No compiler may fuse operations on a volatile. */
LAW_INLINE law_real law_head(law_real a)
{
    volatile law_real scaled = 4097 * a;
    const law_real stored = scaled;
    return stored - (stored - a);
}

/* Returns an affine row's value, and in *lost as many digits again, by Dekker's exact products of
 * halves. row_rest is what the row lost by being rounded to single precision. */
LAW_INLINE law_real law_parts(const law_real *row, const law_real *row_rest, const law_query *q, law_real *lost)
{
    law_real sum = row[LAW_PARAMETERS];
    law_real rest = row_rest[LAW_PARAMETERS];
    for (int j = 0; j < LAW_PARAMETERS; ++j) {
        const law_real t = q->t[j], head = law_head(row[j]), tail = row[j] - head;
        const law_real t_head = q->head[j], t_tail = t - t_head;
        const volatile law_real stored = row[j] * t;
        const law_real product = stored;
        rest += (((head * t_head - product) + head * t_tail) + tail * t_head) + tail * t_tail;
        rest = LAW_FMA(row[j], q->rest[j], LAW_FMA(row_rest[j], t, rest));
        sum = law_add(sum, product, &rest);
    }
    *lost = rest;
    return sum;
}

LAW_APART law_real law_exact(const law_real *row, const law_real *row_rest, const law_query *q)
{
    law_real rest;
    const law_real sum = law_parts(row, row_rest, q, &rest);
    return sum + rest;
}

/* Sets entry j of t to that of theta - origin + step. */
LAW_INLINE void law_place(law_query *q, int j, law_real theta, law_real step)
{
    if (LAW_COMPENSATED) {
        q->rest[j] = 0;
        q->t[j] = law_add(law_add(theta, -law_origin[j], q->rest + j), step, q->rest + j);
        q->head[j] = law_head(q->t[j]);
    } else {
        q->t[j] = (theta - law_origin[j]) + step;
    }
}

/* Fills the query and returns 0, or returns why there is no solution. */
LAW_INLINE long law_admit(const law_real theta[], law_query *q)
{
    long fault = 0;
    q->rounding = LAW_LEAST_ROUNDING;
    q->work = q->moved = 0;
    for (int j = 0; j < LAW_PARAMETERS; ++j) {
        const law_real *box = law_box + 4 * j;
        law_real value = theta[j];
        if (!(box[0] <= value && value <= box[1])) {
            if (!(LAW_ABS(value) <= LAW_LARGEST)) {
                return LAW_NOT_FINITE;
            }
            fault = value < box[2] || value > box[3] ? LAW_OUT_OF_RANGE : fault;
            value = value < box[0] ? box[0] : box[1];
            q->moved = 1;
        }
        law_place(q, j, q->theta[j] = value, 0);
        q->rounding = LAW_FMA(law_error_rate[j], LAW_ABS(q->t[j]), q->rounding);
    }
    for (int i = 0; i < LAW_DOMAIN && !fault; ++i) {
        if (law_affine(law_domain + i * (LAW_PARAMETERS + 1), q->t) > 2 * q->rounding) {
            fault = i < LAW_STATED ? LAW_OUT_OF_RANGE : LAW_INFEASIBLE;
        }
    }
    return fault;
}

LAW_INLINE law_real law_clipped(law_real value, int k)
{
    const law_real lower = law_bounds[2 * k], upper = law_bounds[2 * k + 1];
    return value < lower ? lower : value > upper ? upper : value;
}
