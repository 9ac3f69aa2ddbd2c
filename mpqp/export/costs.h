/* With binary variables regions overlap, and the cheapest one that holds t counts.
 *
 * A region costs t'Mt + c't + d, less a quadratic that all regions share.
 * costs: for each region the affine row (c, d).
 * curvatures, region_curvature: each distinct M as affine rows, and that of each region.
 * assignment: for each region, a number that stands for the values of its binary variables.
 */
typedef struct {
    long assignment; /* or -1 while no region leads */
    law_real violation, cost, rest; /* rest is what cost lost to rounding */
} law_leader;

/* Returns whether a region that t touches is better than the leader, and if so makes it the leader.
 * Within one assignment that is the nearer region, and otherwise the cheaper. */
LAW_APART int law_takes_lead(long region, law_real violation, const law_query *q, law_leader *leader)
{
    const long assignment = (long)law_assignment[region];
    const int rival = leader->assignment >= 0 && leader->assignment != assignment;
    if (leader->assignment == assignment && violation >= leader->violation) {
        return 0;
    }
    /* The cost is the affine row (Mt + c, d) at t. Compensated sums keep each entry in two parts. */
    law_real row[LAW_ROOM(LAW_PARAMETERS) + 1], row_rest[LAW_ROOM(LAW_PARAMETERS) + 1];
    const long own = region * (LAW_PARAMETERS + 1);
    const law_real *line = law_costs + own, *line_rest = law_costs_rest + LAW_COMPENSATED * own;
    if (LAW_CURVED) {
        long first = (long)law_region_curvature[region] * LAW_PARAMETERS * (LAW_PARAMETERS + 1);
        for (int j = 0; j < LAW_PARAMETERS; ++j, first += LAW_PARAMETERS + 1) {
            if (LAW_COMPENSATED) {
                const law_real slope = law_parts(law_curvatures + first, law_curvatures_rest + first, q, row_rest + j);
                row_rest[j] += line_rest[j];
                row[j] = law_add(slope, line[j], row_rest + j);
            } else {
                row[j] = law_affine(law_curvatures + first, q->t) + line[j];
            }
        }
        row[LAW_PARAMETERS] = line[LAW_PARAMETERS];
        row_rest[LAW_PARAMETERS] = line_rest[LAW_COMPENSATED * LAW_PARAMETERS];
        line = row;
        line_rest = row_rest;
    }
    law_real rest = 0;
    const law_real cost = LAW_COMPENSATED ? law_parts(line, line_rest, q, &rest) : law_affine(line, q->t);
    if (rival && cost - leader->cost >= leader->rest - rest) {
        return 0;
    }
    leader->assignment = assignment;
    leader->violation = violation;
    leader->cost = cost;
    leader->rest = rest;
    return 1;
}
