/* The recursion of riccati.h, for one kind of `Number`.
 *
 * The Newton step minimises Σ ½Δr'(cost's Hessian + weights)Δr + gradient'Δr over the rows
 * r = (y, u) of all steps, subject to the model from Δx₀ = 0. Going backward, S is the Hessian of the
 * cost-to-go in z. Where a step has inputs of its own they are eliminated, which leaves their gains.
 */
#define PER_VECTOR (WIDTH / LANES)
#define PADDED(count) (((count) + PER_VECTOR - 1) / PER_VECTOR * PER_VECTOR)
#define SIZES const int small, const int nx, const int nu, const int ny
#define THESE small, nx, nu, ny
#define WIDTHS \
    const int n = nx + nu, np = PADDED(n), xp = PADDED(nx), yp = PADDED(ny), up = PADDED(nu); \
    const int width = yp + up, per_step = nu * np + up, N = shape->N; \
    (void)xp, (void)width, (void)per_step, (void)N
#define FIELD(name, step) ((Number *)record(&batch->rows, step) + name * width)

/* out = base + Σ weights[j]·rows[j], on `vectors` of them. `index` lists the j, if it is given. */
INLINE void OWN(strip)(
    const int vectors, Vector *out, const Vector *base, int count, const int *index,
    const Number *weights, int apart, const Number *rows, int stride
) {
    Vector sum[8];
    for (int c = 0; c < vectors; c++) sum[c] = base ? base[c] : (Vector){0};
    for (int k = 0; k < count; k++) {
        ptrdiff_t j = index ? index[k] : k;
        const Vector *row = (const Vector *)(rows + j * stride);
        Number weight = weights[j * apart];
        for (int c = 0; c < vectors; c++) sum[c] += weight * row[c];
    }
    for (int c = 0; c < vectors; c++) out[c] = sum[c];
}

CLONED void OWN(combine_any)(
    Number *out, const Number *base, int length, int count, const int *index,
    const Number *weights, int apart, const Number *rows, int stride
) {
#define STRIP(vectors) OWN(strip)( \
    vectors, (Vector *)(out + first), base ? (const Vector *)(base + first) : NULL, count, index, \
    weights, apart, rows + first, stride); break
    for (int first = 0; first < length; first += 8 * PER_VECTOR)
        switch (PADDED(length - first) / PER_VECTOR) {
        case 1: STRIP(1);
        case 2: STRIP(2);
        case 3: STRIP(3);
        case 4: STRIP(4);
        case 5: STRIP(5);
        case 6: STRIP(6);
        case 7: STRIP(7);
        default: STRIP(8);
        }
#undef STRIP
}

/* The same for `length` numbers. With `small` sizes it is unrolled, and takes no index. */
INLINE void OWN(combine)(
    const int small, Number *out, const Number *base, int length, int count, const int *index,
    const Number *weights, int apart, const Number *rows, int stride
) {
    if (small)
        OWN(strip)(length, (Vector *)out, (const Vector *)base, count, NULL, weights, apart, rows, stride);
    else
        OWN(combine_any)(out, base, length, count, index, weights, apart, rows, stride);
}

/* Give the metered outputs the D of step k, in M or else in its transpose. */
INLINE void OWN(meter)(SIZES, const Shape *shape, const Batch *batch, int k, const int transposed) {
    WIDTHS;
    const Number *F = (const Number *)batch->F + k * up;
    for (int i = 0; !small && i < shape->meters; i++) {
        const Number *own = (const Number *)batch->meters + i * PADDED(nu + 1);
        Number *D = transposed ? (Number *)batch->transposed + nx * (xp + yp) + xp + shape->metered[i]
                               : (Number *)batch->M + (nx + shape->metered[i]) * np + nx;
        for (int j = 0; j < nu; j++) D[transposed ? j * (xp + yp) : j] = own[j] + own[nu] * F[j];
    }
}

INLINE void OWN(factorise)(SIZES, const Shape *shape, const Batch *batch) {
    WIDTHS;
    const int m = nx + ny;
    Number fixed[SMALL * (2 * SMALL + 3)];
    /* T holds S·[A B; 0 I] with the weighted [C D] between its two parts. */
    Number *S = small ? fixed : (Number *)shape->work, *T = S + n * np, *line = T + (m + nu) * np;
    const Number *M = (const Number *)batch->M, *H = (const Number *)batch->H;
    for (int i = 0; i < n * np; i++) S[i] = (Number){0};
    for (int k = N - 1; k >= 0; k--) {
        const Number *weight = (const Number *)shape->sheets.weight + k * width;
        OWN(meter)(THESE, shape, batch, k, 0);
        Number *U = (Number *)batch->gains + (ptrdiff_t)k * per_step, *inverse = U + nu * np;
        const int goes_on = shape->held[k + 1], is_own = !shape->held[k];
        UNROLL for (int i = 0; i < n; i++) {
            const int *filled = shape->filled + i * m, count = small ? nx : shape->states[i];
            if (goes_on) {
                const Number *base = i < nx ? NULL : S + i * np;
                OWN(combine)(small, line, base, n, count, filled, M + i, np, S, np);
                for (int j = nx; j < n; j++) T[(j + ny) * np + i] = line[j];
            } else {
                OWN(combine)(small, line, NULL, nx, count, filled, M + i, np, S, np);
            }
            for (int j = 0; j < nx; j++) T[j * np + i] = line[j];
        }
        for (int j = nx; j < m; j++)
            OWN(combine)(small, T + j * np, NULL, n, 1, NULL, weight + j - nx, 0, M + j * np, 0);
        UNROLL for (int i = n - 1; i >= 0; i--) {
            Number *row = S + i * np;
            const int count = small ? m : shape->entries[i], first = LARGER(i + 1, nx);
            const Number *cost = k < shape->priced ? H + i * np : NULL;
            OWN(combine)(small, row, cost, i + 1, count, shape->filled + i * m, M + i, np, T, np);
            if (i >= nx && goes_on)
                for (int j = 0; j <= i; j++) row[j] += T[(i + ny) * np + j];
            if (i >= nx) row[i] += weight[yp + i - nx];
            row[i] *= 1 + ROUNDING;
            if (!is_own) continue;
            OWN(combine)(
                small, row, row, i + 1, n - first, NULL, U + (first - nx) * np + i, np,
                S + first * np, np);
            if (i < nx) continue;
            Number factor = -(inverse[i - nx] = 1 / row[i]), *gain = U + (i - nx) * np;
            for (int j = 0; j < i; j++) gain[j] = factor * row[j];
        }
        UNROLL for (int i = 0; i < n; i++)
            for (int j = 0; j < i && (i < nx || !is_own); j++) S[j * np + i] = S[i * np + j];
    }
}

/* Take the gradient v of the cost-to-go one step back, and write the inputs' own part of the step. */
INLINE void OWN(step_back)(
    SIZES, const Shape *shape, const Batch *batch, int k, Number *v, const Number *on_outputs,
    const Number *on_inputs, Number *own, Number *work
) {
    WIDTHS;
    Number fixed[SMALL], *g = small ? fixed : work;
    const Number *M = (const Number *)batch->M;
    const Number *U = (const Number *)batch->gains + (ptrdiff_t)k * per_step;
    OWN(combine)(small, g, NULL, n, nx, NULL, v, 1, M, np);
    if (on_outputs) OWN(combine)(small, g, g, n, ny, NULL, on_outputs, 1, M + nx * np, np);
    for (int j = 0; j < nu && on_inputs; j++) g[nx + j] += on_inputs[j];
    for (int j = nx; j < n && shape->held[k + 1]; j++) g[j] += v[j];
    if (shape->held[k]) {
        for (int j = 0; j < n; j++) v[j] = g[j];
        return;
    }
    for (int j = nu - 1; j >= 0; j--) {
        own[j] = -g[nx + j] * U[nu * np + j];
        for (int i = 0; i < j; i++) g[nx + i] += g[nx + j] * U[j * np + nx + i];
    }
    OWN(combine)(small, v, g, nx, nu, NULL, g + nx, 1, U, np);
}

/* Complete z with the step's inputs, and write the next state and `outputs` numbers after it. */
INLINE void OWN(step_forward)(
    SIZES, const Shape *shape, const Batch *batch, int k, Number *z, const Number *own,
    Number *next, const int outputs
) {
    WIDTHS;
    const Number *U = (const Number *)batch->gains + (ptrdiff_t)k * per_step;
    if (!shape->held[k]) {
        Number fixed[SMALL], *u = small ? fixed : next;
        for (int j = nx; j < n; j++) z[j] = (Number){0};
        for (int j = 0; j < nu; j++) {
            Vector sum = {0};
            for (int i = 0; i < xp; i += PER_VECTOR)
                sum += *(const Vector *)(U + j * np + i) * *(const Vector *)(z + i);
#if LANES == 1
            u[j] = own[j] + lane_sum(&sum);
#else
            u[j] = own[j] + sum;
#endif
        }
        for (int j = 0; j < nu; j++) {
            z[nx + j] = u[j];
            for (int i = j + 1; i < nu; i++) u[i] += U[i * np + nx + j] * u[j];
        }
    }
    OWN(combine)(
        small, next, NULL, xp + outputs, n, NULL, z, 1, (const Number *)batch->transposed, xp + yp);
}

INLINE void OWN(prefetch)(const Number *first, int count) {
    for (int j = 0; j < count; j += PER_VECTOR) PREFETCH(first + j);
}

/* Add the Newton step for the gradient to CHANGE. With `start`, add the closed loop's course. */
INLINE void OWN(solve)(SIZES, const Shape *shape, const Batch *batch, const Number *start) {
    WIDTHS;
    Number fixed[2 * SMALL + 1], *z = small ? fixed : (Number *)shape->work, *next = z + np;
    Number *gradient = (Number *)shape->sheets.gradient;
    for (int j = 0; j < np; j++) z[j] = (Number){0};
    for (int k = N - 1; k >= 0 && !start; k--) {
        Number *own = gradient + k * width;
        if (!small && k) OWN(prefetch)((Number *)batch->gains + (ptrdiff_t)(k - 1) * per_step, per_step);
        OWN(meter)(THESE, shape, batch, k, 0);
        OWN(step_back)(THESE, shape, batch, k, z, own, own + yp, own + yp, next);
    }
    for (int j = 0; j < np; j++) z[j] = (Number){0};
    for (int j = 0; j < nx && start; j++) z[j] = start[j];
    for (int k = 0; k < N; k++) {
        Number *change = FIELD(CHANGE, k);
        if (!small && k + 1 < N) OWN(prefetch)(FIELD(CHANGE, k + 1), width);
        OWN(meter)(THESE, shape, batch, k, 1);
        OWN(step_forward)(THESE, shape, batch, k, z, gradient + k * width + yp, next, ny);
        for (int j = 0; j < ny; j++) change[j] += next[xp + j];
        for (int j = 0; j < nu; j++) change[yp + j] += z[nx + j];
        for (int j = 0; j < nx; j++) z[j] = next[j];
        for (int j = 0; j < nx && start; j++) z[j] += start[(k + 1) * nx + j];
    }
}

INLINE double OWN(summed)(const Number *number) {
#if LANES == 1
    return *number;
#else
    return lane_sum(number);
#endif
}

/* Add the entries of Σ W ⊗ GG' between step k and the `later` steps, or else the earlier ones, for
 * which `W` holds the slope. `a` is the first of the places that may lie in step k. Return the next. */
INLINE int OWN(add_line)(
    const int later, int N, int k, int a, const Number *W, const Batch *batch, const Request *request
) {
    const Number *G = (const Number *)batch->G;
    const int count = request->count, *steps = request->steps, *rows = request->rows;
    for (int j = later ? k : 0; j < (later ? N : k + 1) && !request->limits; j++)
        ((Number *)request->slope)[later ? k * N + j : j * N + k] = W[j];
    for (; request->limits && a < count && steps[a] == k; a++) {
        Number weight = G[rows[a]];
        for (ptrdiff_t b = later ? a : 0; b < (later ? count : a + 1); b++) {
            Number term = weight * G[rows[b]] * W[steps[b]];
            request->slope[later ? (ptrdiff_t)a * count + b : b * count + a] += OWN(summed)(&term);
        }
    }
    return a;
}

/* Take a step forward from z, and return by how much the power falls in it. */
#define FALL(fall, own) do { \
    OWN(step_forward)(THESE, shape, batch, k, z, own, next, 0); \
    fall = (Number){0}; \
    for (int u = 0; u < nu; u++) fall -= F[k * up + u] * z[nx + u]; } while (0)

/* Column j of W is how the powers fall under a unit price in step j. By symmetry, only the steps up
 * to j are needed, which are those that the price's gradient passes going back. */
INLINE void OWN(slope_backward)(
    SIZES, const Shape *shape, const Batch *batch, const Request *request, int first, int end
) {
    WIDTHS;
    const Number *F = (const Number *)batch->F;
    Number fixed[2 * SMALL], *columns = (Number *)shape->work, *W = columns + N * np;
    Number *next = small ? fixed : W + PADDED(N), *own = W + PADDED(N) + np + xp;
    for (int i = 0; i < N * np; i++) columns[i] = (Number){0};
    for (int k = end - 1; k >= 0; k--) {
        for (int j = end - 1; j > k && j >= first; j--, own += nu)
            OWN(step_back)(THESE, shape, batch, k, columns + j * np, NULL, NULL, own, next);
        if (k < first) continue;
        OWN(step_back)(THESE, shape, batch, k, columns + k * np, NULL, F + k * up, own, next);
        own += nu;
    }
    for (int i = 0; i < N * np; i++) columns[i] = (Number){0};
    for (int k = 0, a = 0; k < end; k++) {
        for (int j = LARGER(k, first); j < end; j++) {
            Number *z = columns + j * np;
            FALL(W[j], own -= nu);
            for (int i = 0; i < nx; i++) z[i] = next[i];
        }
        a = OWN(add_line)(1, shape->priced, k, a, W, batch, request);
    }
}

/* The same from the steps after j, in which the state only follows the closed loop. That is less work
 * if there are few states. It carries along the `response` of the state to a gradient on itself. */
INLINE void OWN(slope_forward)(
    SIZES, const Shape *shape, const Batch *batch, const Request *request, int first, int end
) {
    WIDTHS;
    const Number *F = (const Number *)batch->F;
    Number fixed[SMALL * (3 * SMALL + 5)], *columns = (Number *)shape->work, *W = columns + N * xp;
    Number *closed = small ? fixed : W + PADDED(N), *response = closed + nx * np;
    Number *fresh = response + nx * np, *z = fresh + nx * np, *v = z + np, *own = v + np;
    Number *next = own + np, unused;
    for (int i = 0; i < (3 * nx + 3) * np; i++) closed[i] = (Number){0};
    for (int k = 0, a = 0; k < end; k++) {
        for (int j = 0; j < nu; j++) own[j] = (Number){0};
        for (int i = 0; i < nx; i++) {
            for (int j = 0; j < nx; j++) z[j] = (Number){0} + (i == j);
            FALL(closed[i * np + nx], own);
            for (int j = 0; j < nx; j++) closed[i * np + j] = next[j];
        }
        for (int j = first; j < k; j++) {
            OWN(combine)(small, next, NULL, nx + 1, nx, NULL, columns + j * xp, 1, closed, np);
            for (int i = 0; i < nx; i++) columns[j * xp + i] = next[i];
            W[j] = next[nx];
        }
#define RESPOND(i, on_inputs, fall, state) do { \
    for (int j = 0; j < nx; j++) v[j] = (Number){0} + (i == j); \
    OWN(step_back)(THESE, shape, batch, k, v, NULL, on_inputs, own, next); \
    OWN(combine)(small, z, NULL, nx, nx, NULL, v, 1, response, np); \
    FALL(fall, own); \
    for (int j = 0; j < nx; j++) (state)[j] = next[j]; } while (0)
        RESPOND(nx, F + k * up, W[k], columns + k * xp);
        for (int i = 0; i < nx; i++) RESPOND(i, NULL, unused, fresh + i * np);
        for (int i = 0; i < nx * np; i++) response[i] = fresh[i];
#undef RESPOND
        a = OWN(add_line)(0, shape->priced, k, a, W, batch, request);
    }
    (void)unused;
}
#undef FALL

INLINE void OWN(add_slope)(SIZES, const Shape *shape, const Batch *batch, const Request *request) {
    const int first = request->limits ? request->steps[0] : 0;
    const int end = request->limits ? request->steps[request->count - 1] + 1 : shape->priced;
    if (4 * nx < end - first && !memchr(shape->held, 1, shape->N))
        OWN(slope_forward)(THESE, shape, batch, request, first, end);
    else
        OWN(slope_backward)(THESE, shape, batch, request, first, end);
}

/* Set the gradient to F times the request's price, and with `cost` add that of the cost at VALUE. */
INLINE void OWN(set_gradient)(
    SIZES, const Shape *shape, const Batch *batch, const Request *request, int cost
) {
    WIDTHS;
    const Number *G = (const Number *)batch->G, *F = (const Number *)batch->F;
    for (int j = shape->priced * width; j < N * width; j++)
        ((Number *)shape->sheets.gradient)[j] = (Number){0};
    for (int k = 0; k < shape->priced; k++) {
        Number *gradient = (Number *)shape->sheets.gradient + k * width, price = {0};
        const Number *value = FIELD(VALUE, k), *linear = FIELD(LINEAR, k);
        if (cost) {
            OWN(combine)(small, gradient, linear, ny, ny, NULL, value, 1, (const Number *)batch->Q, yp);
            OWN(combine)(
                small, gradient + yp, linear + yp, nu, nu, NULL, value + yp, 1,
                (const Number *)batch->R, up);
        }
        for (int j = 0; j < width && !cost; j++) gradient[j] = (Number){0};
        if (!request->limits) price = ((const Number *)request->price)[k];
        for (int r = 0; r < request->limits; r++) price += request->price[k * request->limits + r] * G[r];
        for (int j = 0; j < nu; j++) gradient[yp + j] += F[k * up + j] * price;
    }
}

/* Add the load that the whole of CHANGE would leave. */
INLINE void OWN(add_load)(SIZES, const Shape *shape, const Batch *batch, const Request *request) {
    WIDTHS;
    const Number *G = (const Number *)batch->G, *F = (const Number *)batch->F;
    for (int k = 0; k < shape->priced; k++) {
        const Number *value = FIELD(VALUE, k) + yp, *change = FIELD(CHANGE, k) + yp;
        Number power = {0};
        for (int j = 0; j < nu; j++) power += F[k * up + j] * (value[j] + change[j]);
        if (!request->limits) ((Number *)request->load)[k] = power;
        for (int r = 0; r < request->limits; r++) {
            Number term = G[r] * power;
            request->load[k * request->limits + r] += OWN(summed)(&term);
        }
    }
}

enum { OWN(FACTORISE), OWN(SOLVE), OWN(SIMULATE), OWN(SLOPE), OWN(COST), OWN(PRICE), OWN(LOAD) };

INLINE void OWN(run_sized)(SIZES, int job, const Shape *shape, const Batch *batch, const Request *request) {
    if (job == OWN(FACTORISE)) OWN(factorise)(THESE, shape, batch);
    else if (job <= OWN(SIMULATE))
        OWN(solve)(THESE, shape, batch, job == OWN(SOLVE) ? NULL : (const Number *)request->start);
    else if (job == OWN(SLOPE)) OWN(add_slope)(THESE, shape, batch, request);
    else if (job <= OWN(PRICE)) OWN(set_gradient)(THESE, shape, batch, request, job == OWN(COST));
    else OWN(add_load)(THESE, shape, batch, request);
}

CLONED void OWN(run)(int job, const Shape *shared, const Batch *given, const Request *asked) {
    /* Copies, so that no store of a number can change them. */
    const Shape shape = *shared;
    const Batch batch = *given;
    const Request request = *asked;
#define UNROLLED(states, inputs) \
    if (LANES > 1 && shape.nx == states && shape.nu == inputs && shape.ny == 1 && !shape.meters) \
        OWN(run_sized)(1, states, inputs, 1, job, &shape, &batch, &request); \
    else
    UNROLLED(1, 1) UNROLLED(1, 2) UNROLLED(2, 1) UNROLLED(3, 1)
    OWN(run_sized)(0, shape.nx, shape.nu, shape.ny, job, &shape, &batch, &request);
#undef UNROLLED
}

static void OWN(answer)(const Shape *shape, const Batch *batch, const Request *request) {
    const Rows *rows = &batch->rows;
    const int width = rows->width, call = request->call;
    double *gradient = shape->sheets.gradient, *weight = shape->sheets.weight;
#define RUN(job) OWN(run)(OWN(job), shape, batch, request)
#define PASS(job) pass(job, rows, &request->pace, &shape->sheets, request->totals)
#define EACH_ROW(statement) for (int k = 0; k < rows->steps; k++) { \
    double *own = record(rows, k); \
    for (int j = 0, at = k * width; j < width; j++, at++) { statement; } }
#define TAKE_CHANGE EACH_ROW(own[VALUE * width + j] += own[CHANGE * width + j]; own[CHANGE * width + j] = 0)
    if (call == OPEN) {
        /* The first point is the plan that is drawn toward the middle of all bounds. It is reached
         * from the closed loop's course, which stays bounded even if the model is unstable. */
        PASS(CENTRE);
        RUN(FACTORISE);
        EACH_ROW(own[VALUE * width + j] = own[CHANGE * width + j] = gradient[at] = 0)
        RUN(SIMULATE);
        TAKE_CHANGE
        RUN(COST);
        EACH_ROW(gradient[at] += weight[at] * (own[VALUE * width + j] - own[AFFINE * width + j]))
        RUN(SOLVE);
        TAKE_CHANGE
        PASS(START);
    } else if (call == PREDICT) {
        PASS(ADVANCE);
        for (int k = 0; k < rows->steps; k++)
            memset(record(rows, k) + CHANGE * width, 0, width * sizeof(double));
    }
    if (call <= PREDICT) {
        RUN(COST);
        PASS(WEIGH);
        RUN(FACTORISE);
        if (request->count) RUN(SLOPE);
    } else if (call == CORRECT) {
        PASS(PUSH);
    } else {
        RUN(PRICE);
    }
    RUN(SOLVE);
    if (call == CORRECTED_STEP) PASS(LIMIT);
    else RUN(LOAD);
    if (call == AFFINE_STEP) PASS(AIM);
#undef RUN
#undef PASS
#undef EACH_ROW
#undef TAKE_CHANGE
}

#undef PER_VECTOR
#undef PADDED
#undef SIZES
#undef THESE
#undef WIDTHS
#undef FIELD
