/* The form "regions": descend a tree, test the regions of one leaf, and apply one affine law.
 *
 * planes: affine rows that are <= 0 on one side. laws: for each law one affine row a variable.
 * node_plane, node_children: the search tree. Leaves are numbered on from the nodes.
 * leaf_start, leaf_regions: the regions that reach into each leaf.
 * facet_start, facets: each region's facets as 2 * plane, plus 1 if the plane is reversed.
 *   The faces of the box are left out.
 * region_law: each region's law.
 * guards: for each region, how far outside it t may be and how large the rounding error, for x to
 *   be sure to meet the constraints.
 * shifts, anchors: for each further attempt, how much of the greatest shift to make, and toward what.
 * play: how far each variable may follow the part of theta that was clipped or shifted away.
 * leverage: how far a shift of each entry can move a constraint, over what is allowed.
 */

/* Returns a plane's value, with more digits if they could change its sign. */
LAW_INLINE law_real law_side(long plane, const law_real *t, law_query *q, long *work)
{
    const long first = plane * (LAW_PARAMETERS + 1);
    const law_real value = law_affine(law_planes + first, t);
    *work += LAW_PLANE_WORK;
    if (LAW_COMPENSATED && LAW_ABS(value) < 2 * q->rounding) {
        *work += LAW_EXACT_WORK;
        return law_exact(law_planes + first, law_planes_rest + first, q);
    }
    return value;
}

/* Returns the region whose law serves t, or LAW_INFEASIBLE if none is near. If those that are near
 * may not serve it, it returns LAW_UNDECIDED and says how far outside them t is. */
LAW_APART long law_locate(law_query *q, law_real *outside)
{
    long node = 0, work = q->work;
    while (node < LAW_NODES) {
        if (work > LAW_MOST_WORK) {
            q->work = work;
            return LAW_UNDECIDED;
        }
        const law_real value = law_side((long)law_node_plane[node], q->t, q, &work);
        node = (long)law_node_children[2 * node + (value > 0)];
    }

    /* Rounding can leave a point on a boundary just outside every region: take the nearest. */
    long found = LAW_INFEASIBLE;
    law_real nearest = LAW_FMA(LAW_TOLERANCE_RATE, q->rounding, LAW_LEAST_TOLERANCE);
    /* With binary variables, all regions that t touches compete by their costs. */
    const law_real touching = LAW_FMA(LAW_TOLERANCE_RATE, q->rounding, LAW_LEAST_TOUCHING);
    law_leader leader;
    leader.assignment = -1;
    const long last = (long)law_leaf_start[node - LAW_NODES + 1];
    for (long i = (long)law_leaf_start[node - LAW_NODES]; i < last && nearest > 0; ++i) {
        const long region = (long)law_leaf_regions[i];
        const long end = (long)law_facet_start[region + 1];
        law_real violation = -LAW_LARGEST;
        work += LAW_REGION_WORK;
        for (long k = (long)law_facet_start[region]; k < end; ++k) {
            if (work > LAW_MOST_WORK) {
                q->work = work;
                return found < 0 || LAW_BINARY ? LAW_UNDECIDED : found;
            }
            const law_real value = law_side((long)(law_facets[k] / 2u), q->t, q, &work);
            const law_real excess = law_facets[k] % 2u ? -value : value;
            if (excess > violation) {
                violation = excess;
                if (violation > nearest) {
                    break;
                }
            }
        }
        if (violation <= nearest) {
            const law_real error = q->rounding * LAW_SHARE;
            const law_real unsure = violation < 2 * q->rounding ? error : q->rounding;
            work += LAW_GUARD_WORK;
            const int unsafe = LAW_GUARDED && (violation + unsure > law_guards[2 * region] || error > law_guards[2 * region + 1]);
            if (unsafe) {
                found = found < 0 ? LAW_UNDECIDED : found;
                *outside = violation < *outside ? violation : *outside;
            }
            /* If t may be inside a region that is unsafe, then a dearer assignment is no answer. */
            if (LAW_BINARY && violation <= (unsafe ? unsure : touching)) {
                work += LAW_COST_WORK;
                if (law_takes_lead(region, unsafe ? LAW_LARGEST : violation, q, &leader)) {
                    found = unsafe ? LAW_UNDECIDED : region;
                }
                nearest = touching;
            } else if (!unsafe) {
                found = region;
                nearest = violation;
            }
        }
    }
    q->work = work;
    return found;
}

/* Writes x and returns its region, or returns why there is none. */
LAW_INLINE long law_look_up(const law_real theta[], law_query *q, law_real x[])
{
    law_real outside = LAW_LARGEST;
    long found = law_locate(q, &outside);
    /* Where the laws are too steep to be used at the very edge of their regions, shift t a little.
     * If t is clearly outside them all, only the last two shifts are long enough. If none is near,
     * one is tried: where many planes meet, rounding can lead to a leaf that t is not in. */
    const int lost = found == LAW_INFEASIBLE;
    int attempt = lost ? LAW_SHIFTS - 1 : LAW_SHIFTS && outside > 2 * q->rounding ? LAW_SHIFTS - 2 : 0;
    for (; LAW_SHIFTS && found < 0 && attempt < LAW_SHIFTS && q->work <= LAW_MOST_WORK; ++attempt) {
        const law_real *anchor = law_anchors + attempt * LAW_PARAMETERS;
        law_real effect = 0;
        for (int j = 0; j < LAW_PARAMETERS; ++j) {
            effect = LAW_FMA(law_leverage[j], LAW_ABS(anchor[j] - q->theta[j]), effect);
        }
        const law_real most = 1 / (effect > LAW_LEAST_EFFECT ? effect : LAW_LEAST_EFFECT);
        for (int j = 0; j < LAW_PARAMETERS; ++j) {
            const volatile law_real step = most * law_shifts[attempt * LAW_PARAMETERS + j] * (anchor[j] - q->theta[j]);
            law_place(q, j, q->theta[j], step);
        }
        q->moved = 1;
        q->work += LAW_SHIFT_WORK;
        found = law_locate(q, &outside);
    }
    if (found < 0) {
        return !lost && q->work > LAW_MOST_WORK ? LAW_UNDECIDED : LAW_INFEASIBLE;
    }

    /* From here on q->theta holds what was taken away. x may overlap the argument. */
    for (int j = 0; q->moved && j < LAW_PARAMETERS; ++j) {
        q->theta[j] = (theta[j] - law_origin[j]) - q->t[j];
    }
    for (int k = 0; k < LAW_VARIABLES; ++k) {
        const long first = ((long)law_region_law[found] * LAW_VARIABLES + k) * (LAW_PARAMETERS + 1);
        const law_real *row = law_laws + first;
        law_real value = LAW_COMPENSATED ? law_exact(row, law_laws_rest + first, q) : law_affine(row, q->t);
        if (q->moved) {
            /* A closed loop must see that it is beyond a bound, or it could drift ever farther. */
            law_real change = 0;
            for (int j = 0; j < LAW_PARAMETERS; ++j) {
                change = LAW_FMA(row[j], q->theta[j], change);
            }
            value += change < -law_play[k] ? -law_play[k] : change > law_play[k] ? law_play[k] : change;
        }
        x[k] = law_clipped(value, k);
    }
    return found;
}
