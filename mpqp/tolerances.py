"""Every numerical tolerance of mpqp, each with its reason."""

# Relative asymmetry that is taken for rounding in a matrix that was printed or multiplied out.
SYMMETRIC = 1e-8

# Eigenvalues below this fraction of the largest are rounding noise, and count as zero.
DEFINITE = 1e-13

# A row depends on the active rows when its squared distance from their span is below this fraction
# of its squared length. The distance is a difference of Gram entries, so it is good to about 1e-13.
DEPENDENT = 1e-11

# Violation at which a row joins the active set, for rows of unit length in the metric of H⁻¹.
VIOLATED = 1e-9

# Row values are sums that cancel. Their error is this fraction of the largest term.
CANCELLATION = 2e-15

# In the combination of active rows that gives a dependent row, smaller relative weights are noise.
NEGLIGIBLE = 1e-10

# Singular values below this fraction of the matrix's norm count as zero when a steady state is
# sought. Sampling leaves an integrator's pole a few roundings away from one, never this far.
STEADY_RANK = 1e-12

# An LQR loop with a pole this close to the unit circle is not stable. A pole that the cost does not
# see stays on the circle up to the root of the rounding error.
MARGINAL = 1e-7

# A row of a terminal set is implied by the others if they exceed it by less than this fraction,
# which is the accuracy of HiGHS.
IMPLIED = 1e-7

# A transfer function's state is redundant if the inputs or the outputs come this close to missing
# it. Poles that are equal in the data differ by rounding, and those that differ do so by far more.
SHARED_POLE = 1e-10

# An unstable system that grows more over the horizon is prestabilised. The Hessian's condition
# number is about the square of the growth.
GROWTH = 1e6

# Such a system counts as lost where it would take this many times the inputs' bounds to hold it at
# the end of the horizon. A larger limit adds a strip of states too steep to resolve.
LOST = 1e3

# It is also prestabilised if its Hessian, scaled to a unit diagonal, has an eigenvalue below this.
# Forming H would then put errors of over 1e-6 in the moves.
WELL_POSED = 1e-10

# A range or a bound that is over this many times the distance in which the solution changes is
# taken for a big-M.
BIG_M_RATIO = 1e3

# A parameter's range is its unit if it is at most this many times that distance. With a wider unit
# the enumeration would lose regions that are not thin to the caller.
RANGE_AS_UNIT = 30

# A row that misses the origin by less than this share of the variables' ranges does so to stand for
# a strict inequality, and says nothing of their size.
MARGIN = 3e-6

# In natural units, an entry below this share of its row's length, or of the largest linear cost, is
# a zero that was computed with rounding errors.
NOISE = 1e-14

# A row whose entries are all below NOISE, and this far below those of most other rows, is a zero
# row with rounding errors. It could also be a real row at a tiny scale, so `solve` warns of it.
NOISE_ROW = 1e-13

# Ties go to the x of least norm. Variables whose natural units are over this many times from those
# tied to them are weighed as if they were just that far, or the rows would lose their digits.
UNEVEN = 100

# Where the feasible parameters span less than this share of a unit, they get units of their own.
LEAST_SPAN = 1e-2

# A range that lets a parameter go more than this many units out stands for "unbounded". Rows that
# confine θ to a long, slanted set, which is narrow along each axis, are believed up to the second.
FARTHEST_MEANT = 1e4
FARTHEST_SLANTED = 1e6

# A diagonal entry of H this far below the largest is the square of a rounding error.
ROUNDING_SQUARED = 1e-28

# The enumeration measures distances in its frame, where the feasible parameters span about one
# unit, and they grow with the distance from the frame's origin beyond that.

# A region whose largest ball has a smaller radius is crossed but not stored, and a row that cuts
# off less is redundant. Facets of ill-conditioned active sets are not known much better.
THIN = 1e-9

# The walk does not pass through a thin region with a larger gain than this. The facets of such a
# region are noise, and would lead to ever more of its kind. A point solve looks behind it instead.
STEEPEST = 3e7

# A parameter this close to a region may take its law. That closes the gaps that THIN leaves.
LOCATED = 1e-8

# A parameter in a gap that thin regions leave is no farther than this from a region.
GAP = 4 * THIN

# The share of its range by which an answer may miss a row, in double and in single precision.
ACCURATE = 1e-6
ACCURATE_IN_SINGLE = 1e-3

# Where no law gives an accurate answer, θ is shifted by at most this share of the way to a point
# deep in the feasible set. Far less clears a gap that THIN leaves, or θ's rounding to a float.
SHIFT = 2e-7
SHIFT_IN_SINGLE = 3e-5

# Exported code answers a θ that is outside its set by this share of the accuracy, of its range. In
# a closed loop, the code's own rounding takes the state that far over a bound.
OUTSIDE = 0.02

# A facet of a thin region is crossed only if it holds a ball of this radius. It is well above THIN,
# so that rounding cannot make an edge look like a facet.
WIDE = 1e-7

# A slack or multiplier is zero for all θ when its law is below this fraction of the terms that it
# was summed from: some thousand roundings, since the caller's rows are rounded too.
VANISHING = 2e-12

# A row of unit length is in the span of others when it is this close to it, by orthogonalisation.
SPANNED = 1e-10

# Adding a row this close to the span gives a region about as thin as the square of the distance.
# That may be lost to rounding, so the active sets behind it are proposed as well.
NEARLY_SPANNED = 1e-4

# The cosine below which the simplex method takes an edge to run along a row.
PARALLEL = 1e-11

# How far a simplex step may pass a row in order to pivot on a steeper one. Far below THIN.
OVERSHOOT = 1e-12

# The simplex tableau is rebuilt after a step or a cancellation that magnifies rounding this much.
ERROR_GROWTH = 1e3

# A bound this many row lengths away is infinite, as it is by convention in most solvers.
BOUNDLESS = 1e19

# Eigenvalues of H, scaled to a unit diagonal, below which a direction has no curvature. Forming
# H = M'M leaves about 1e-15 there, and a law for less curvature would have no digits left.
FLAT = 1e-12

# A direction that keeps the equations has a share of each variable, which is known only to SPANNED.
# Its curvature is judged as if no share were below this, so that such errors stay under FLAT.
LEAST_SHARE = 1e-4

# If the cost alone would take x this many times as far as the rows let it go, x crosses its range
# in regions so thin that they begin to be lost.
STIFF = 3e6

# Far from the frame's origin thin regions matter less. But where the cost alone would take x this
# many times as far, the rounding errors of x begin to exceed ACCURATE.
STIFF_AT_EDGE = 1e9

# Planes or laws that agree this closely in the frame's units are stored once in exported code.
# It is above the rounding by which two regions' copies differ, and far below LOCATED.
SAME_ENTRY = 1e-12

# Regions are merged if their laws agree to this share of a variable's range, for each unit of
# the frame. Hundreds of units out, the merged law is then still within ACCURATE.
SAME_LAW = 1e-9

# In a certificate, the cost falls if it does so by this share of the stage cost. Without a least
# share, a loop that comes to rest away from its target would pass.
LEAST_FALL = 1e-4

# A certificate compares costs to this share of their size in a piece of a region. The fall is zero
# at the steady state, where the laws' rounding would otherwise decide its sign.
COST_ACCURATE = 1e-10

# A piece of a region is not drawn if it is narrower than this fraction of the plotted range.
# cddlib's own zero is 1e-7, and no screen shows less.
INVISIBLE = 1e-7

# A facet is parallel to an axis or a slice if its normal's share along it is below this, which is
# the rounding error of a region's facets.
ALIGNED = 1e-12

# Facets that meet at a smaller angle than this do so only by rounding: their vertex is a ray.
AT_INFINITY = 1e-10

# Two assignments of binary variables tie if their costs differ by less than this share of the
# largest term. Laws that are equal in theory differ by less, and a missed tie costs a region.
TIE = 1e-11
