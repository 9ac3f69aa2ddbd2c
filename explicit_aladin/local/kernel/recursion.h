/* The recursion of riccati.h, for one kind of `Number`.
 *
 * The Newton step minimises Σ ½Δr'(cost's Hessian + weights)Δr + gradient'Δr over the rows
 * r = (y, u) of all steps, subject to the model from Δx₀ = 0. Going backward, S is the Hessian of the
 * cost-to-go in z. Where a step has inputs of its own they are eliminated, which leaves their gains.
 */
#define PER_VECTOR (WIDTH / LANES)
#define PADDED(count) (((count) + PER_VECTOR - 1) / PER_VECTOR * PER_VECTOR)
#define SIZES const int known, const int nx, const int nu, const int ny
#define THESE known, nx, nu, ny
#define WIDTHS \
    const int n = nx + nu, np = PADDED(n), xp = PADDED(nx), yp = PADDED(ny), up = PADDED(nu); \
    const int width = yp + up, per_step = nu * xp + PADDED(nu * (nu + 1) / 2); \
    const int N = shape->N, small = known == ALL_SIZES; \
    (void)np, (void)width, (void)per_step, (void)N, (void)small
/* A step's gains are each input's feedback on the states, and then a triangle by columns. Entry j of
 * column i is the feedback of input j on input i, or 1 / pivot where j = i. */
#define GAINS(step) ((Number *)batch->gains + (ptrdiff_t)(step) * per_step)
#define COLUMN(gains, i) ((gains) + nu * xp + (i) * (2 * nu - 1 - (i)) / 2)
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

#define STRIP(vectors) OWN(strip)( \
    vectors, (Vector *)(out + first), base ? (const Vector *)(base + first) : NULL, count, index, \
    weights, apart, rows + first, stride)

CLONED void OWN(combine_any)(
    Number *out, const Number *base, int length, int count, const int *index,
    const Number *weights, int apart, const Number *rows, int stride
) {
    for (int first = 0; first < length; first += 8 * PER_VECTOR)
        switch (PADDED(length - first) / PER_VECTOR) {
        case 1: STRIP(1); break;
        case 2: STRIP(2); break;
        case 3: STRIP(3); break;
        case 4: STRIP(4); break;
        case 5: STRIP(5); break;
        case 6: STRIP(6); break;
        case 7: STRIP(7); break;
        default: STRIP(8);
        }
}

/* The same for `length` numbers. Where sizes are known, rows are too short to be worth a call. */
INLINE void OWN(combine)(
    const int known, Number *out, const Number *base, int length, int count, const int *index,
    const Number *weights, int apart, const Number *rows, int stride
) {
    int first = 0;
    if (known == NO_SIZE) {
        OWN(combine_any)(out, base, length, count, index, weights, apart, rows, stride);
    } else if (known == ALL_SIZES) {
        index = NULL;
        STRIP(length);
    } else {
        for (; first + 4 <= length; first += 4) STRIP(4);
        if (length & 2) STRIP(2);
        first += length & 2;
        if (length & 1) STRIP(1);
    }
}
#undef STRIP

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

/* Fetch one of so many `parts` of `count` numbers. Asking for all at once would stall the processor. */
INLINE void OWN(prefetch)(const Number *first, int count, int part, int parts) {
    for (int j = part * PER_VECTOR; j < count; j += parts * PER_VECTOR) PREFETCH(first + j);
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
        Number *U = GAINS(k);
        const int goes_on = shape->held[k + 1], is_own = !shape->held[k];
        UNROLL for (int i = 0; i < n; i++) {
            const int *filled = shape->filled + i * m, count = small ? nx : shape->states[i];
            if (goes_on) {
                const Number *base = i < nx ? NULL : S + i * np;
                OWN(combine)(known, line, base, n, count, filled, M + i, np, S, np);
                for (int j = nx; j < n; j++) T[(j + ny) * np + i] = line[j];
            } else {
                OWN(combine)(known, line, NULL, nx, count, filled, M + i, np, S, np);
            }
            for (int j = 0; j < nx; j++) T[j * np + i] = line[j];
        }
        for (int j = nx; j < m; j++)
            OWN(combine)(known, T + j * np, NULL, n, 1, NULL, weight + j - nx, 0, M + j * np, 0);
        UNROLL for (int i = n - 1; i >= 0; i--) {
            Number *row = S + i * np;
            if (!small && k) OWN(prefetch)(GAINS(k - 1), per_step, i, n);
            const int count = small ? m : shape->entries[i], first = LARGER(i + 1, nx);
            const Number *cost = k < shape->priced ? H + i * np : NULL;
            OWN(combine)(known, row, cost, i + 1, count, shape->filled + i * m, M + i, np, T, np);
            if (i >= nx && goes_on)
                for (int j = 0; j <= i; j++) row[j] += T[(i + ny) * np + j];
            if (i >= nx) row[i] += weight[yp + i - nx];
            row[i] *= 1 + ROUNDING;
            if (!is_own) continue;
            /* From the last input on, so that the sum waits for the newest gain only at its end. */
            const Number *gain = i < nx ? U + (nu - 1) * xp + i : COLUMN(U, i - nx) + nu - 1;
            OWN(combine)(
                known, row, row, i + 1, n - first, NULL, gain, i < nx ? -xp : -1, S + (n - 1) * np, -np);
            if (i < nx) continue;
            Number factor = -(COLUMN(U, i - nx)[i - nx] = 1 / row[i]);
            for (int j = 0; j < nx; j++) U[(i - nx) * xp + j] = factor * row[j];
            for (int j = 0; j < i - nx; j++) COLUMN(U, j)[i - nx] = factor * row[nx + j];
        }
        UNROLL for (int i = 0; i < n; i++)
            for (int j = 0; j < i && (i < nx || !is_own); j++) S[j * np + i] = S[i * np + j];
    }
}

/* Take the gradient v of the cost-to-go one step back, and write the inputs' own part of the step.
 * Meanwhile it `fetches` the gains of the step before. */
INLINE void OWN(step_back)(
    SIZES, const Shape *shape, const Batch *batch, int k, Number *v, const Number *on_outputs,
    const Number *on_inputs, Number *own, Number *work, const int fetches
) {
    WIDTHS;
    Number fixed[SMALL], *g = small ? fixed : work;
    const Number *M = (const Number *)batch->M;
    const Number *U = GAINS(k);
    OWN(combine)(known, g, NULL, n, nx, NULL, v, 1, M, np);
    if (on_outputs) OWN(combine)(known, g, g, n, ny, NULL, on_outputs, 1, M + nx * np, np);
    for (int j = 0; j < nu && on_inputs; j++) g[nx + j] += on_inputs[j];
    for (int j = nx; j < n && shape->held[k + 1]; j++) g[j] += v[j];
    if (shape->held[k]) {
        for (int j = 0; j < n; j++) v[j] = g[j];
        return;
    }
    for (int j = nu - 1; j >= 0; j--) {
        const Number *column = COLUMN(U, j);
        Number sum = g[nx + j];
        if (fetches) OWN(prefetch)(U - per_step, per_step, j, nu);
        for (int i = nu - 1; i > j; i--) sum += column[i] * g[nx + i];
        g[nx + j] = sum;
        own[j] = -sum * column[j];
    }
    OWN(combine)(known, v, g, nx, nu, NULL, g + nx, 1, U, xp);
}

/* Complete z with the step's inputs, and write the next state and `outputs` numbers after it. */
INLINE void OWN(step_forward)(
    SIZES, const Shape *shape, const Batch *batch, int k, Number *z, const Number *own,
    Number *next, const int outputs
) {
    WIDTHS;
    const Number *U = GAINS(k);
    if (!shape->held[k]) {
        Number fixed[SMALL], *u = small ? fixed : next;
        for (int j = 0; j < nu; j++) {
            Vector sum = {0};
            for (int i = 0; i < xp; i += PER_VECTOR)
                sum += *(const Vector *)(U + j * xp + i) * *(const Vector *)(z + i);
#if LANES == 1
            u[j] = own[j] + lane_sum(&sum);
#else
            u[j] = own[j] + sum;
#endif
        }
        for (int j = 0; j < nu; j++) {
            const Number *gain = COLUMN(U, 0) + j;
            Number sum = u[j];
            for (int i = 0; i < j; gain += nu - ++i) sum += *gain * z[nx + i];
            z[nx + j] = sum;
        }
    }
    OWN(combine)(
        known, next, NULL, xp + outputs, n, NULL, z, 1, (const Number *)batch->transposed, xp + yp);
}

INLINE double OWN(summed)(const Number *number) {
#if LANES == 1
    return *number;
#else
    return lane_sum(number);
#endif
}

/* Set the gradient on the inputs of step k to F times the request's price, or else add that. */
INLINE void OWN(price)(
    SIZES, const Shape *shape, const Batch *batch, const Request *request, int k, Number *gradient,
    const int adds
) {
    WIDTHS;
    const Number *G = (const Number *)batch->G, *F = (const Number *)batch->F + k * up;
    Number price = {0};
    if (k < shape->priced) {
        if (!request->limits) price = ((const Number *)request->price)[k];
        for (int r = 0; r < request->limits; r++) price += request->price[k * request->limits + r] * G[r];
    }
    for (int j = 0; j < nu; j++) gradient[j] = adds ? gradient[j] + F[j] * price : F[j] * price;
}

/* Add the load that the whole of CHANGE would leave in step k. */
INLINE void OWN(add_load)(SIZES, const Shape *shape, const Batch *batch, const Request *request, int k) {
    WIDTHS;
    const Number *G = (const Number *)batch->G, *F = (const Number *)batch->F + k * up;
    const Number *value = FIELD(VALUE, k) + yp, *change = FIELD(CHANGE, k) + yp;
    Number power = {0};
    for (int j = 0; j < nu; j++) power += F[j] * (value[j] + change[j]);
    if (!request->limits) ((Number *)request->load)[k] = power;
    for (int r = 0; r < request->limits; r++) {
        Number term = G[r] * power;
        request->load[k * request->limits + r] += OWN(summed)(&term);
    }
}

/* Add a step to CHANGE: see the jobs in riccati.h. */
INLINE void OWN(solve)(SIZES, int job, const Shape *shape, const Batch *batch, const Request *request) {
    WIDTHS;
    Number fixed[2 * SMALL + 1], *z = small ? fixed : (Number *)shape->work, *next = z + np;
    Number *gradient = (Number *)shape->sheets.gradient;
    const Number *start = job == SIMULATE ? (const Number *)request->start : NULL;
    const int is_price = job == REPRICE, loads = job >= SOLVE && request->call != CORRECTED_STEP;
    for (int j = 0; j < np; j++) z[j] = (Number){0};
    for (int k = N - 1; k >= 0 && !start; k--) {
        Number *own = gradient + k * width;
        if (!small && k) OWN(prefetch)((Number *)batch->F + (k - 1) * up, up, 0, 1);
        if (is_price) OWN(price)(THESE, shape, batch, request, k, own + yp, 0);
        else OWN(meter)(THESE, shape, batch, k, 0);
        OWN(step_back)(
            THESE, shape, batch, k, z, is_price ? NULL : own, own + yp, own + yp, next, !small && k);
    }
    for (int j = 0; j < np; j++) z[j] = (Number){0};
    for (int j = 0; j < nx && start; j++) z[j] = start[j];
    for (int k = 0; k < N; k++) {
        Number *change = FIELD(CHANGE, k);
        if (!small && k + 1 < N) OWN(prefetch)(FIELD(CHANGE, k + 1), width, 0, 1);
        if (!small && k + 1 < N && loads) OWN(prefetch)(FIELD(VALUE, k + 1) + yp, up, 0, 1);
        OWN(meter)(THESE, shape, batch, k, 1);
        OWN(step_forward)(THESE, shape, batch, k, z, gradient + k * width + yp, next, ny);
        for (int j = 0; j < ny; j++) change[j] += next[xp + j];
        for (int j = 0; j < nu; j++) change[yp + j] += z[nx + j];
        for (int j = 0; j < nx; j++) z[j] = next[j];
        for (int j = 0; j < nx && start; j++) z[j] += start[(k + 1) * nx + j];
        if (loads && k < shape->priced) OWN(add_load)(THESE, shape, batch, request, k);
    }
}

/* Add the entries of Σ W ⊗ GG' between step k and the `later` steps, or else the earlier ones from
 * place `old` on, for which `W` holds the slope. `a` is the first of the places that may lie in step k.
 * Return the next. */
INLINE int OWN(add_line)(
    const int later, int N, int k, int old, int a, const Number *W, const Batch *batch,
    const Request *request
) {
    const Number *G = (const Number *)batch->G;
    const int count = request->count, *steps = request->steps, *rows = request->rows;
    for (int j = later ? k : 0; j < (later ? N : k + 1) && !request->limits; j++)
        ((Number *)request->slope)[later ? k * N + j : j * N + k] = W[j];
    for (; request->limits && a < count && steps[a] == k; a++) {
        Number weight = G[rows[a]];
        for (ptrdiff_t b = later ? a : old; b < (later ? count : a + 1); b++) {
            Number term = weight * G[rows[b]] * W[steps[b]];
            request->slope[later ? (ptrdiff_t)a * count + b : b * count + a] += OWN(summed)(&term);
        }
    }
    return a;
}

/* Column j of W is how the powers fall under a unit price in step j. By symmetry, only the steps up
 * to j are needed, which are those that the price's gradient passes going back. */
INLINE void OWN(slope_backward)(SIZES, const Shape *shape, const Batch *batch, const Request *request) {
    WIDTHS;
    const int first = first_step(request), end = end_step(shape, request);
    const Number *F = (const Number *)batch->F;
    Number fixed[2 * SMALL], *columns = (Number *)shape->work, *W = columns + N * np;
    Number *next = small ? fixed : W + PADDED(N), *own = W + PADDED(N) + np + xp;
    for (int i = 0; i < N * np; i++) columns[i] = (Number){0};
    for (int k = end - 1; k >= 0; k--) {
        for (int j = end - 1; j > k && j >= first; j--, own += nu)
            OWN(step_back)(THESE, shape, batch, k, columns + j * np, NULL, NULL, own, next, 0);
        if (k < first) continue;
        OWN(step_back)(THESE, shape, batch, k, columns + k * np, NULL, F + k * up, own, next, 0);
        own += nu;
    }
    for (int i = 0; i < N * np; i++) columns[i] = (Number){0};
    for (int k = 0, a = 0; k < end; k++) {
        for (int j = LARGER(k, first); j < end; j++) {
            Number *z = columns + j * np;
            OWN(step_forward)(THESE, shape, batch, k, z, own -= nu, next, 0);
            W[j] = (Number){0};
            for (int i = 0; i < nu; i++) W[j] -= F[k * up + i] * z[nx + i];
            for (int i = 0; i < nx; i++) z[i] = next[i];
        }
        a = OWN(add_line)(1, shape->priced, k, 0, a, W, batch, request);
    }
}

/* Add the entries between the places before `old` and those up to `end`, which lie in a block of steps
 * from `since` on. Each is the response of the state at that step, from `columns`, times how the
 * power `falls` with that state. The sum over lanes is then part of a matrix product. */
CLONED void OWN(add_block)(
    int nx, int since, int old, int end, const Number *columns, const Number *falls, Number *work,
    const Batch *batch, const Request *request
) {
    const Number *G = (const Number *)batch->G;
    const int xp = PADDED(nx), length = end - old, stride = (length + WIDTH - 1) / WIDTH * WIDTH;
    const int *steps = request->steps, *rows = request->rows;
    double *entries = (double *)work, *line = entries + xp * LANES, *across = line + stride;
    for (int a = 0; a < stride; a++) {
        const int place = old + SMALLER(a, length - 1);
        for (int i = 0; i < nx; i++) work[i] = G[rows[place]] * falls[(steps[place] - since) * xp + i];
        for (int i = 0; i < nx * LANES; i++) across[i * stride + a] = entries[i];
    }
    for (ptrdiff_t b = 0; b < old; b++) {
        for (int i = 0; i < nx; i++) work[i] = G[rows[b]] * columns[steps[b] * xp + i];
        single_combine_any(line, NULL, length, nx * LANES, NULL, entries, 1, across, stride);
        for (int a = 0; a < length; a++) request->slope[b * request->count + old + a] += line[a];
    }
}

/* Take `count` states one step along the `closed` loop, and write by how much the power falls. */
INLINE void OWN(follow)(
    const int known, int nx, int count, Number *states, const Number *closed, Number *next, Number *falls
) {
    for (int j = 0; j < count; j++, states += PADDED(nx)) {
        OWN(combine)(
            known ? ALL_SIZES : NO_SIZE, next, NULL, nx + 1, nx, NULL, states, 1, closed, PADDED(nx + 1));
        for (int i = 0; i < nx; i++) states[i] = next[i];
        falls[j] = next[nx];
    }
}

/* Find W from the steps after j, in which the state only follows the closed loop. That is less work
 * if there are few states. Take the power as one more entry of the next state. A gradient on those
 * entries lowers them by Z times itself, where Z = Φ'(the last step's Z)Φ + Σ ee' / pivot. The rows
 * of Φ and each e are the closed loop's response to a state and to an input. */
INLINE void OWN(slope_forward)(SIZES, const Shape *shape, const Batch *batch, const Request *request) {
    WIDTHS;
    const int first = first_step(request), end = end_step(shape, request);
    const int p = PADDED(nx + 1);
    const Number *F = (const Number *)batch->F, *open = (const Number *)batch->transposed;
    Number fixed[SMALL * SMALL], *columns = (Number *)shape->work, *W = columns + N * xp;
    /* Z is `factors`' times `scaled`: Φ and the e's, and their products with Z and 1 / pivot. */
    Number *factors = W + PADDED(N), *scaled = factors + n * p, *Z = scaled + n * p;
    /* Columns from before a block skip it, by way of where it takes the `units` of the state. */
    Number *units = Z + (nx + 1) * p, *falls = units + nx * xp, *work = falls + BLOCK * xp;
    for (int i = 0; i < (2 * n + nx + 1) * p; i++) factors[i] = (Number){0};
    for (int k = 0, a = 0, old = 0, since = first; k < end; k++) {
        const Number *U = GAINS(k);
        for (int i = nu - 1; i >= 0; i--) {
            Number *e = factors + (nx + i) * p;
            const Number *column = COLUMN(U, i);
            for (int j = 0; j < nx; j++) e[j] = open[(nx + i) * (xp + yp) + j];
            e[nx] = F[k * up + i];
            OWN(combine)(known, e, e, nx + 1, nu - 1 - i, NULL, column + nu - 1, -1, scaled - p, -p);
            for (int j = 0; j <= nx; j++) scaled[(nx + i) * p + j] = e[j] * column[i];
        }
        for (int i = 0; i < nx; i++) {
            Number *row = factors + i * p;
            for (int j = 0; j < nx; j++) row[j] = open[i * (xp + yp) + j];
            row[nx] = (Number){0};
            OWN(combine)(known, row, row, nx + 1, nu, NULL, U + i, xp, factors + nx * p, p);
        }
        for (int i = 0; i < nx; i++)
            OWN(combine)(known, scaled + i * p, NULL, nx + 1, nx, NULL, Z + i * p, 1, factors, p);
        for (int i = 0; i <= nx; i++)
            OWN(combine)(known, Z + i * p, NULL, nx + 1, n, NULL, factors + i, p, scaled, p);
        /* Known sizes keep Φ in registers. */
        Number *closed = known ? fixed : factors, *next = known ? fixed + nx * p : scaled;
        for (int i = 0; known && i < nx * p; i++) closed[i] = factors[i];
        OWN(follow)(known, nx, k - since, columns + since * xp, closed, next, W + since);
        if (old) OWN(follow)(known, nx, nx, units, closed, next, falls + (k - since) * xp);
        for (int i = 0; i < nx; i++) columns[k * xp + i] = Z[nx * p + i];
        W[k] = Z[nx * p + nx];
        a = OWN(add_line)(0, shape->priced, k, old, a, W, batch, request);
        if (!request->limits || (k + 1 < since + BLOCK && k + 1 < end)) continue;
        if (old) OWN(add_block)(nx, since, old, a, columns, falls, work, batch, request);
        for (int j = first; j < since; j++) {
            OWN(combine)(known, work, NULL, nx, nx, NULL, columns + j * xp, 1, units, xp);
            for (int i = 0; i < nx; i++) columns[j * xp + i] = work[i];
        }
        for (int i = 0; i < nx * xp; i++) units[i] = (Number){0} + (i / xp == i % xp);
        old = a, since = k + 1;
    }
}

/* Set the gradient to that of the cost at VALUE, at the request's price. */
INLINE void OWN(set_gradient)(SIZES, const Shape *shape, const Batch *batch, const Request *request) {
    WIDTHS;
    for (int k = 0; k < N; k++) {
        Number *gradient = (Number *)shape->sheets.gradient + k * width;
        const Number *value = FIELD(VALUE, k), *linear = FIELD(LINEAR, k);
        OWN(combine)(known, gradient, linear, ny, ny, NULL, value, 1, (const Number *)batch->Q, yp);
        OWN(combine)(
            known, gradient + yp, linear + yp, nu, nu, NULL, value + yp, 1, (const Number *)batch->R, up);
        for (int j = 0; j < width && k >= shape->priced; j++) gradient[j] = (Number){0};
        OWN(price)(THESE, shape, batch, request, k, gradient + yp, 1);
    }
}

INLINE void OWN(run_sized)(SIZES, int job, const Shape *shared, const Batch *given, const Request *asked) {
    /* Copies, so that no store of a number can change them. */
    const Shape shape = *shared;
    const Batch batch = *given;
    const Request request = *asked;
    if (job == FACTORISE) OWN(factorise)(THESE, &shape, &batch);
    else if (job == SLOPE_FORWARD) OWN(slope_forward)(THESE, &shape, &batch, &request);
    else if (job >= SIMULATE) OWN(solve)(THESE, job, &shape, &batch, &request);
    else if (known == STATES) return;
    else if (job == COST) OWN(set_gradient)(THESE, &shape, &batch, &request);
    else OWN(slope_backward)(THESE, &shape, &batch, &request);
}

/* To compile faster, each size has its own function, and those for few states leave out two jobs. */
#define COPY(name, ...) \
    CLONED void OWN(name)(int job, const Shape *shape, const Batch *batch, const Request *request) { \
        OWN(run_sized)(__VA_ARGS__, job, shape, batch, request); \
    }
COPY(any, NO_SIZE, shape->nx, shape->nu, shape->ny)
#if LANES > 1
#define SIZED(nx, nu) COPY(sized_##nx##nu, ALL_SIZES, nx, nu, 1)
#define FEW(nx) COPY(few_##nx, STATES, nx, shape->nu, shape->ny)
SIZED(1, 1) SIZED(1, 2) SIZED(2, 1) SIZED(3, 1) FEW(1) FEW(2) FEW(3) FEW(4)
#undef SIZED
#undef FEW
#endif
#undef COPY

static void OWN(run)(int job, const Shape *shape, const Batch *batch, const Request *request) {
#if LANES > 1
#define WHEN(condition, name) if (condition) OWN(name)(job, shape, batch, request); else
#define SIZED(x, u) WHEN(shape->nx == x && shape->nu == u && shape->ny == 1 && !shape->meters, sized_##x##u)
#define FEW(x) WHEN(shape->nx == x && job != COST && job != SLOPE_BACKWARD, few_##x)
    SIZED(1, 1) SIZED(1, 2) SIZED(2, 1) SIZED(3, 1) FEW(1) FEW(2) FEW(3) FEW(4)
#undef WHEN
#undef SIZED
#undef FEW
#endif
    OWN(any)(job, shape, batch, request);
}

static void OWN(answer)(const Shape *shape, const Batch *batch, const Request *request) {
    const Rows *rows = &batch->rows;
    const int width = rows->width, call = request->call;
    double *gradient = shape->sheets.gradient, *weight = shape->sheets.weight;
#define RUN(job) OWN(run)(job, shape, batch, request)
#define PASS(job) pass(job, rows, job == START ? NULL : batch->idle, &request->pace, &shape->sheets, request->totals)
#define EACH_ROW(statement) for (int k = 0; k < rows->steps; k++) { \
    double *own = record(rows, k); \
    for (int j = 0, at = k * width; j < width; j++, at++) { statement; } }
#define TAKE_CHANGE EACH_ROW(own[VALUE * width + j] += own[CHANGE * width + j]; own[CHANGE * width + j] = 0)
    if (call == OPEN) {
        /* The first point is the plan that is drawn toward the middle of all bounds. It is reached
         * from the closed loop's course, which stays bounded even if the model is unstable. */
        find_idle(rows, batch->idle);
        PASS(CENTRE);
        RUN(FACTORISE);
        EACH_ROW(own[VALUE * width + j] = own[CHANGE * width + j] = gradient[at] = 0)
        RUN(SIMULATE);
        TAKE_CHANGE
        RUN(COST);
        EACH_ROW(gradient[at] += weight[at] * (own[VALUE * width + j] - own[AFFINE * width + j]))
        RUN(SETTLE);
        TAKE_CHANGE
        PASS(START);
    } else if (call == PREDICT) {
        PASS(ADVANCE);
    }
    if (call <= PREDICT) {
        RUN(COST);
        PASS(WEIGH);
        RUN(FACTORISE);
        if (request->count) {
            const int is_long = 4 * shape->nx < end_step(shape, request) - first_step(request);
            RUN(is_long && !memchr(shape->held, 1, shape->N) ? SLOPE_FORWARD : SLOPE_BACKWARD);
        }
    } else if (call == CORRECT) {
        PASS(PUSH);
    }
    RUN(call == AFFINE_STEP || call == CORRECTED_STEP ? REPRICE : SOLVE);
    if (call == CORRECTED_STEP) PASS(LIMIT);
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
#undef GAINS
#undef COLUMN
