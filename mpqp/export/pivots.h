/* The form "pivots": a tree guesses the active rows, and the dual method of Goldfarb and Idnani
 * corrects the guess. With z of length LAW_FREE, it solves
 *
 *     minimise |z|^2 / 2 + c'z    subject to    a_i'z - b_i <= room_i    for each row i.
 *
 * The first LAW_PAIRS rows also hold with the sign of their left side reversed. Side 2i is row i
 * as it stands, and side 2i + 1 is its reverse.
 *
 * costs, offsets: the affine rows of c and of b. steep: the rows whose b needs law_exact.
 * rows: (a_i, h_i, g_i), where a_i has LAW_DENSE entries and room_i = h_i + g_i z[slack[i]].
 * allowance: by how much each row may be relaxed, if theta is infeasible by a rounding error.
 * split_row, split_level, split_children: the tree. A node goes to its second child if b_i - a_i'z
 *   exceeds the level at the unconstrained optimum. Guesses are numbered on from the nodes.
 * guesses: LAW_FREE entries for each guess. They are 1 + an active side, and then zeros.
 * slots: if LAW_STORED, the vector and the weight of each slot of each guess.
 * recover: for each variable a row over z, and then an affine row.
 */

/* Each active side has a slot whose vector has the product 1 with its normal, and 0 with the other
 * active normals. The vectors of the free slots are orthogonal to each other and to all those. */
typedef struct {
    law_real vector[LAW_ROOM(LAW_FREE)];
    law_real weight; /* the side's multiplier, or in a free slot 1 / |vector|^2 */
    law_real product; /* with the normal of the side that is entering */
    int side;
} law_slot;

typedef struct {
    law_real z[LAW_ROOM(LAW_FREE)], c[LAW_ROOM(LAW_FREE)];
    law_real distance; /* the squared distance of the entering normal from the active ones' span */
    law_real least_distance; /* below which that is a rounding error */
    law_real largest; /* the largest term of the distance */
    law_slot *pivot; /* the slot of that term */
    law_slot *free; /* the first free slot. The active ones come before it */
    law_real tolerance; /* a smaller violation is taken for a rounding error */
    law_real violation; /* the largest, as the scan rounded it */
    law_real relaxed; /* the share of the allowance that is used up */
    long work;
    law_real offsets[LAW_ROOM_FOR_ROWS(LAW_ROWS)];
    law_slot slots[LAW_ROOM(LAW_FREE)];
} law_state;

/* A compiler could turn a loop of plain assignments into a call of memcpy or memset. */
#define LAW_SET(place, value) (*(volatile law_real *)&(place) = (value))
#define LAW_ACTIVE_SLOTS(slot) for (law_slot *slot = s->slots, *end = s->free; slot != end; ++slot)
#define LAW_FREE_SLOTS(slot) for (law_slot *slot = s->free; slot != s->slots + LAW_FREE; ++slot)

LAW_INLINE law_real law_dot(const law_real *a, const law_real *b)
{
    law_real sum = 0;
    LAW_EACH(j, LAW_FREE) {
        sum = LAW_FMA(a[j], b[j], sum);
    }
    return sum;
}

/* Adds factor * b to a. */
LAW_INLINE void law_shift(law_real *a, law_real factor, const law_real *b)
{
    LAW_EACH(j, LAW_FREE) {
        a[j] = LAW_FMA(factor, b[j], a[j]);
    }
}

/* Returns sum + entry * value. Where the compiler can see that the entry is 0, that costs nothing. */
LAW_INLINE law_real law_term(law_real entry, law_real value, law_real sum)
{
    return LAW_KNOWN(entry == 0) && entry == 0 ? sum : LAW_FMA(entry, value, sum);
}

/* Returns b_i - a_i'z. */
LAW_INLINE law_real law_short(const law_state *s, int i)
{
    law_real sum = s->offsets[i];
    LAW_EACH(j, LAW_DENSE) {
        sum = law_term(-law_rows[i * (LAW_DENSE + 2) + j], s->z[j], sum);
    }
    return sum;
}

/* Writes a side's normal, and returns its bound. */
LAW_INLINE law_real law_normal(const law_state *s, int side, law_real *a)
{
    const int i = side >> 1;
    const law_real *row = law_rows + i * (LAW_DENSE + 2);
    const law_real sign = side & 1 ? -1 : 1;
    LAW_EACH(j, LAW_FREE) {
        a[j] = j < LAW_DENSE ? sign * row[j] : j == (int)law_slack[i] ? -row[LAW_DENSE + 1] : 0;
    }
    return LAW_FMA(sign, s->offsets[i], row[LAW_DENSE]);
}

/* Adds a free slot's term to the distance. */
LAW_INLINE void law_measure(law_slot *slot, law_real *distance, law_real *largest, law_slot **pivot)
{
    const law_real share = slot->product * slot->weight;
    *distance = LAW_FMA(share, slot->product, *distance);
    if (share * slot->product > *largest) {
        *largest = share * slot->product;
        *pivot = slot;
    }
}

/* Lets a side begin to enter, and returns its violation. */
LAW_APART law_real law_project(law_state *s, int side)
{
    law_real a[LAW_ROOM(LAW_FREE)], distance = 0, largest = 0;
    law_slot *pivot = 0;
    const law_real bound = law_normal(s, side, a);
    LAW_ACTIVE_SLOTS(slot) {
        slot->product = law_dot(slot->vector, a);
    }
    LAW_FREE_SLOTS(slot) {
        slot->product = law_dot(slot->vector, a);
        law_measure(slot, &distance, &largest, &pivot);
    }
    s->distance = distance;
    s->largest = largest;
    s->pivot = pivot;
    s->least_distance = LAW_DEPENDENT * law_dot(a, a);
    s->work += LAW_PROJECT_WORK;
    return law_dot(a, s->z) - bound;
}

/* Makes the entering side active, and moves z against its projected normal by `step` times that.
 * The free vectors stay orthogonal by Bierman's update, which needs no square root. */
LAW_APART void law_hold(law_state *s, int side, law_real multiplier, law_real step)
{
    law_slot *const pivot = s->pivot, *const held = s->free++;
    law_real way[LAW_ROOM(LAW_FREE)], distance = s->largest;
    const law_real first = pivot->product * pivot->weight;
    LAW_EACH(j, LAW_FREE) {
        way[j] = first * pivot->vector[j];
        LAW_SET(pivot->vector[j], held->vector[j]);
    }
    pivot->weight = held->weight;
    pivot->product = held->product;
    LAW_FREE_SLOTS(slot) {
        const law_real share = slot->product * slot->weight, back = -slot->product / distance;
        const law_real next = LAW_FMA(share, slot->product, distance);
        LAW_EACH(j, LAW_FREE) {
            const law_real entry = slot->vector[j];
            slot->vector[j] = LAW_FMA(back, way[j], entry);
            way[j] = LAW_FMA(share, entry, way[j]);
        }
        slot->weight *= distance / next;
        distance = next;
    }
    law_shift(s->z, -step, way);
    const law_real inverse = 1 / distance;
    LAW_EACH(j, LAW_FREE) {
        held->vector[j] = way[j] = way[j] * inverse;
    }
    held->weight = multiplier;
    held->side = side;
    for (law_slot *slot = s->slots; slot != held; ++slot) {
        slot->weight = LAW_FMA(-step, slot->product, slot->weight);
        law_shift(slot->vector, -slot->product, way);
    }
    s->work += LAW_HOLD_WORK;
}

/* Frees an active slot, and moves z and the multipliers as far as it takes to bring its own to 0. */
LAW_APART void law_release(law_state *s, law_slot *slot_to_free)
{
    law_slot *const freed = --s->free;
    law_real way[LAW_ROOM(LAW_FREE)];
    const law_real multiplier = slot_to_free->weight, product = slot_to_free->product;
    LAW_EACH(j, LAW_FREE) {
        way[j] = slot_to_free->vector[j];
        LAW_SET(slot_to_free->vector[j], freed->vector[j]);
        LAW_SET(freed->vector[j], way[j]);
    }
    slot_to_free->weight = freed->weight;
    slot_to_free->product = freed->product;
    slot_to_free->side = freed->side;
    const law_real weight = freed->weight = 1 / law_dot(way, way);
    freed->product = product;
    law_shift(s->z, multiplier * weight, way);
    LAW_ACTIVE_SLOTS(slot) {
        const law_real share = -weight * law_dot(slot->vector, way);
        slot->weight = LAW_FMA(share, multiplier, slot->weight);
        slot->product = LAW_FMA(share, product, slot->product);
        law_shift(slot->vector, share, way);
    }
    law_measure(freed, &s->distance, &s->largest, &s->pivot);
    s->work += LAW_RELEASE_WORK;
}

/* Takes a Newton step on the conditions of optimality with the active sides as equations. */
LAW_APART void law_settle(law_state *s)
{
    law_real z[LAW_ROOM(LAW_FREE)], gradient[LAW_ROOM(LAW_FREE)], a[LAW_ROOM(LAW_FREE)];
    LAW_EACH(j, LAW_FREE) {
        z[j] = s->z[j] + 0; /* which is no copy, so no compiler calls memcpy */
        gradient[j] = s->c[j] + 0;
    }
    LAW_ACTIVE_SLOTS(slot) {
        const law_real bound = law_normal(s, slot->side, a);
        law_shift(z, bound - law_dot(a, z), slot->vector);
        law_shift(gradient, slot->weight, a);
    }
    law_shift(gradient, 1, z);
    LAW_ACTIVE_SLOTS(slot) {
        slot->weight -= law_dot(slot->vector, gradient);
    }
    LAW_FREE_SLOTS(slot) {
        law_shift(z, -law_dot(slot->vector, gradient) * slot->weight, slot->vector);
    }
    LAW_EACH(j, LAW_FREE) {
        LAW_SET(s->z[j], z[j]);
    }
    s->work += LAW_SETTLE_WORK;
}

/* Frees the slots whose multipliers are negative, the most negative first. */
LAW_APART void law_prune(law_state *s)
{
    while (s->work <= LAW_MOST_WORK) {
        law_slot *worst = 0;
        law_real least = 0;
        LAW_ACTIVE_SLOTS(slot) {
            if (slot->weight < least) {
                least = slot->weight;
                worst = slot;
            }
        }
        s->work += LAW_PRUNE_WORK;
        if (!worst) {
            break;
        }
        law_release(s, worst);
    }
}

/* Notes a row if it has less room to spare than those before it. */
LAW_INLINE void law_compare(const law_state *s, int i, law_real spare, law_real *least, int *found)
{
    if (LAW_DENSE < LAW_FREE) {
        spare = law_term(law_rows[i * (LAW_DENSE + 2) + LAW_DENSE + 1], s->z[law_slack[i]], spare);
    }
    if (spare < *least) {
        *least = spare;
        *found = i;
    }
}

/* Returns the side that z violates most, or -1. */
LAW_APART int law_scan(law_state *s)
{
    int found = -1;
    law_real least = -s->tolerance;
    LAW_EACH_ROW(i, 0, LAW_PAIRS) {
        law_compare(s, i, law_rows[i * (LAW_DENSE + 2) + LAW_DENSE] - LAW_ABS(law_short(s, i)), &least, &found);
    }
    LAW_EACH_ROW(i, LAW_PAIRS, LAW_ROWS) {
        law_compare(s, i, law_short(s, i), &least, &found);
    }
    s->violation = -least;
    return found < 0 ? -1 : 2 * found + (found < LAW_PAIRS && law_short(s, found) > 0);
}

/* The entering side contradicts the active ones. Relaxes the one with the most to give, and returns
 * whether the allowance suffices. */
LAW_INLINE int law_relax(law_state *s, int side, law_real excess)
{
    law_real most = law_allowance[side >> 1];
    LAW_ACTIVE_SLOTS(slot) {
        if (-slot->product * law_allowance[slot->side >> 1] > most) {
            most = -slot->product * law_allowance[slot->side >> 1];
            side = slot->side;
        }
    }
    const law_real share = excess / most;
    law_real *const offset = s->offsets + (side >> 1);
    const law_real amount = LAW_FMA(share, law_allowance[side >> 1], LAW_SPACING * LAW_ABS(*offset));
    *offset += side & 1 ? -amount : amount;
    s->relaxed += share;
    s->work += LAW_STEP_WORK;
    return s->relaxed <= 1;
}

/* Makes a violated side active, and frees the slots whose multipliers reach 0 on the way. Returns 1,
 * or 0 if z must be settled first, or LAW_INFEASIBLE. Until it is `settled` once, z cannot show that. */
LAW_INLINE int law_enforce(law_state *s, int side, int settled)
{
    law_real excess = law_project(s, side), multiplier = 0;
    /* Rounding errors could make sides take turns for ever. */
    if (excess < 4 * s->tolerance) {
        s->tolerance += s->violation;
    }
    while (s->work <= LAW_MOST_WORK) {
        const int independent = s->distance > s->least_distance;
        law_real step = independent ? excess / s->distance : LAW_LARGEST;
        law_slot *blocking = 0;
        LAW_ACTIVE_SLOTS(slot) {
            if (slot->weight < step * slot->product && slot->product > 0) {
                step = slot->weight / slot->product;
                blocking = slot;
            }
        }
        s->work += LAW_RATIO_WORK;
        if (blocking && !independent && blocking->product * blocking->product <= s->least_distance * law_dot(blocking->vector, blocking->vector)) {
            /* That product is a rounding error, which would give a huge step. */
            blocking->product = 0;
            s->work += LAW_STEP_WORK;
            continue;
        }
        if (!blocking && independent) {
            law_hold(s, side, multiplier + step, step);
            return 1;
        }
        if (!blocking) {
            return !settled || law_relax(s, side, excess) ? 0 : LAW_INFEASIBLE;
        }
        if (blocking->side == side) {
            /* Only rounding errors violate an active side, and this is their size. */
            s->tolerance = settled ? 2 * s->violation : s->tolerance;
            return 0;
        }
        LAW_ACTIVE_SLOTS(slot) {
            slot->weight = LAW_FMA(-step, slot->product, slot->weight);
        }
        if (independent) {
            LAW_FREE_SLOTS(slot) {
                law_shift(s->z, -step * slot->product * slot->weight, slot->vector);
            }
            excess = LAW_FMA(-step, s->distance, excess);
        }
        multiplier += step;
        blocking->weight = 0;
        s->work += LAW_STEP_WORK;
        law_release(s, blocking);
    }
    return 0;
}

/* Sets up the problem at t. */
LAW_INLINE void law_pose(law_state *s, const law_query *q)
{
    for (int k = 0; k < LAW_FREE; ++k) {
        s->c[k] = law_affine(law_costs + k * (LAW_PARAMETERS + 1), q->t);
        /* Where the cost is linear, the unconstrained optimum is too far out to guide the tree. */
        s->z[k] = k < LAW_CURVED ? -s->c[k] : 0;
    }
    for (int i = 0; i < LAW_ROWS; ++i) {
        s->offsets[i] = law_affine(law_offsets + i * (LAW_PARAMETERS + 1), q->t);
    }
    for (int k = 0; k < LAW_STEEP; ++k) {
        const law_real *row = law_offsets + (int)law_steep[k] * (LAW_PARAMETERS + 1);
        s->offsets[law_steep[k]] = law_exact(row, law_offsets_rest + k * (LAW_PARAMETERS + 1), q);
    }
    s->free = s->slots;
    s->tolerance = LAW_VIOLATED;
    s->relaxed = 0;
    s->work = 0;
}

/* Returns the guess that the tree makes. */
LAW_INLINE long law_guess(law_state *s)
{
    long node = 0;
    while (node < LAW_SPLITS && s->work <= LAW_MOST_WORK) {
        const int beyond = law_short(s, (int)law_split_row[node]) > law_split_level[node];
        node = (long)law_split_children[2 * node + beyond];
        s->work += LAW_SPLIT_WORK;
    }
    return node < LAW_SPLITS ? 0 : node - LAW_SPLITS;
}

/* Makes the sides of a guess active: at once if its slots are stored, and else one by one. */
LAW_INLINE void law_start(law_state *s, long guess)
{
    for (int k = LAW_CURVED; k < LAW_FREE; ++k) {
        s->z[k] = -s->c[k];
    }
    for (int k = 0; k < LAW_FREE; ++k) {
        law_slot *const slot = s->slots + k;
        const law_real *stored = law_slots + LAW_STORED * (guess * LAW_FREE + k) * (LAW_FREE + 1);
        LAW_EACH(j, LAW_FREE) {
            LAW_SET(slot->vector[j], LAW_STORED ? stored[j] : 0);
        }
        if (LAW_STORED) {
            slot->weight = stored[LAW_FREE];
            slot->side = (int)law_guesses[guess * LAW_FREE + k] - 1;
            s->free += slot->side >= 0;
        } else {
            slot->vector[k] = slot->weight = 1;
        }
    }
    if (LAW_STORED) {
        law_settle(s);
        return;
    }
    for (long k = guess * LAW_FREE; k < (guess + 1) * LAW_FREE && law_guesses[k] && s->work <= LAW_MOST_WORK; ++k) {
        const int side = (int)law_guesses[k] - 1;
        const law_real excess = law_project(s, side);
        if (s->distance > s->least_distance) {
            law_hold(s, side, excess / s->distance, excess / s->distance);
        }
    }
}

/* Goes from a guess to the optimum. Returns 0, or why there is none. */
LAW_INLINE long law_correct(law_state *s, long guess)
{
    law_start(s, guess);
    law_prune(s);
    for (int settled = 0, settlings = 0; s->work <= LAW_MOST_WORK;) {
        const int side = law_scan(s);
        s->work += LAW_SCAN_WORK;
        if (side < 0 && settled) {
            return 0;
        }
        const int outcome = side < 0 ? 0 : law_enforce(s, side, settlings > 0);
        if (outcome < 0) {
            return outcome;
        }
        settled = !outcome;
        if (settled && s->work <= LAW_MOST_WORK) {
            /* Pivots gather rounding errors. If settling hardly moves z, it needs no further scan. */
            law_real before[LAW_ROOM(LAW_FREE)], moved = 0;
            LAW_EACH(j, LAW_FREE) {
                before[j] = -s->z[j];
            }
            /* Rounding errors are what keeps z from coming to rest, so ever more of them are let pass. */
            s->tolerance *= ++settlings > 2 ? 2 : 1;
            law_settle(s);
            law_prune(s);
            LAW_EACH(j, LAW_FREE) {
                moved += LAW_ABS(before[j] + s->z[j]);
            }
            if (side < 0 && moved <= LAW_SETTLED && s->work <= LAW_MOST_WORK) {
                return 0;
            }
        }
    }
    return LAW_UNDECIDED;
}

/* Writes x, unless rounding errors have overflowed. */
LAW_INLINE long law_answer(const law_state *s, const law_query *q, law_real x[])
{
    if (!(law_dot(s->z, s->z) <= LAW_LARGEST)) {
        return LAW_UNDECIDED;
    }
    for (int k = 0; k < LAW_VARIABLES; ++k) {
        const law_real *row = law_recover + k * (LAW_FREE + LAW_PARAMETERS + 1);
        x[k] = law_clipped(law_dot(row, s->z) + law_affine(row + LAW_FREE, q->t), k);
    }
    return 0;
}
