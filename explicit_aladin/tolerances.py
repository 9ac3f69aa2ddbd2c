"""Every numerical tolerance of explicit_aladin, each with its reason."""

# Rounds stop when the inputs' estimated error is below this, in kW. The estimate is exact only
# within the present regions, so it keeps a factor of ten from the promised 1e-3 kW.
INPUT_ERROR = 1e-4

# A building's sweeps stop when no row is off by more than would move an input by this, in kW. The
# errors of all buildings add up in the coupling rows, and must stay below FLAT_RESIDUAL there.
SUBSYSTEM_ERROR = 1e-7

# A parameter is in a law's region if it misses no half-space by more than would move an input by
# about this, in kW. A half-space is scaled by all its coefficients, so it keeps a margin from the
# above.
LOOKUP_ERROR = 1e-10

# A type has a Gram form only if its Hessian, scaled to a unit diagonal, has at least this inverse
# condition number. Inputs of a few kW are then right to 1e-5 kW, and lose a digit with each decade.
LEAST_CONDITIONING = 1e-11

# Nor has it one if its state can grow by more than this factor over the horizon. Plans that
# touch a band are then right to 1e-4 kW, and the error grows with the square of the factor.
MOST_GROWTH = 30_000

# A step's F is a multiple of the building's own if it is off by less than this share: rounding.
PROPORTIONAL = 1e-12

# A law's coefficient below this share of the largest in its row is a zero with rounding errors.
LAW_NOISE = 1e-12

# Sweeps on a slope stop when they lower its diagonal by less than this share of it, plus the second
# share of the unconstrained slope. A slope only sets the length of the operator's next step.
SLOPE_ERROR, SLOPE_FLOOR = 1e-2, 1e-7

# A comfort limit counts as missed beyond this, in K. Less is the rounding of an active row, which
# comes back as the next step's initial temperature.
COMFORT_VIOLATION = 1e-6

# A coupling limit counts as missed beyond the effect of this much power, in kW, at the building
# that moves it most. Plans and the totals of a run use the same test.
COUPLING_VIOLATION = 1e-3

# The limit that gives way first costs this many times what moves any input across its whole range,
# and the other limit this many times more again. Larger ratios buy exactness on barely feasible
# problems, and cost digits on infeasible ones.
FIRST_PENALTY = 1e3
SECOND_PENALTY = 1e2

# Interior rounds end only if this share of the affine step keeps all slacks and multipliers
# positive. The whole step is then taken, which is a Newton step on the active set that it shows.
WHOLE_STEP = 0.9

# The relative duality gap must be below this too. Above it, a move can be small merely because the
# barrier holds it back.
DUALITY_GAP = 1e-7

# Where multipliers are not unique, no step may be whole. The rounds then end once a step would move
# no input by more than this, in kW, and the gap is below the second number.
NO_MOVE, NO_GAP = 1e-6, 1e-14

# Interior rounds hold a building whose data put an output beyond this, in K. All buildings share
# one step length and one μ, so from about ten times as much its rounding errors stop them all.
LARGEST_OUTPUT = 1e12

# No method needs this many rounds unless rounding stops it from converging.
MOST_ROUNDS = 500

# A residual in kW that the present regions cannot absorb is let pass below this. A closed loop that
# stays at a limit leaves one of about 1e-8, along which the dual is flat.
FLAT_RESIDUAL = 1e-6

# A residual in kW so small that no slope is needed to know that the inputs are within INPUT_ERROR.
NEGLIGIBLE_RESIDUAL = 1e-8

# This fraction of the unconstrained slope is always added, so that the consensus step has a
# solution when inputs are saturated. It is well above the slopes' rounding error of about 1e-13.
LEAST_DAMPING = 1e-9

# A direction whose slope is below this fraction of the unconstrained slope has none, and S is
# infinite along it. Rounding leaves about 1e-13 where the slope is truly zero.
NO_SLOPE = 1e-10

# The warm start shifts all but this many steps at the end of the horizon. What happens there is
# shaped more by the end being near than by the time of day.
TAIL = 3

# A run reports a comfort limit as missed beyond this, in K. No sensor resolves less, and the
# iterative methods leave errors of a tenth of it.
REPORTED_DISCOMFORT = 1e-3

# "aladin-paper" and "admm" stop only when the buildings' differing prices move no input by more
# than this, in kW. It is a true bound, so it needs less margin than INPUT_ERROR.
DISAGREEMENT = 5e-4

# Their local steps are solved to this, in kW: well below what the rounds can tell apart.
LOCAL_ERROR = 1e-6

# "aladin-paper" adds this fraction of the unconstrained slope to S⁻¹, which is singular where
# inputs are saturated.
LEAST_SLOPE = 1e-4

# With a fixed Σ they converge linearly, at a rate that can be 1 − 1e-8. After this many rounds they
# start again from where they are with a new Σ, and they give up at the second number.
STALLED_ROUNDS = 50
MOST_SPLITTING_ROUNDS = 2000

# "central" is polished until its inputs move by less than this, in kW, so that it can judge the
# other methods.
CENTRAL_ERROR = 1e-7

# A power flow has converged once no voltage moves by more than this, in p.u. Sensitivities are
# differences of about 1e-5, and should keep five digits.
POWER_FLOW_STEP = 1e-11

# The mismatches of power at which pandapower may stop, in p.u., to be tried in turn. Rounding
# leaves about 1e-16 times the largest admittance, which across a very short cable is above the
# first. The last is 10 W at pandapower's usual base: a hundredth of the probe for sensitivities.
POWER_FLOW_MISMATCHES = 1e-9, 1e-7, 1e-5

# Voltage-dependent loads have settled once another of pandapower's power flows moves their voltages
# by less than this, in p.u. What remains is several times smaller, so within the agreement below.
POWER_FLOW_LOADS = 1e-9

# The batched power flow is trusted if it is this close to pandapower's, in p.u. That is above the
# error of pandapower's own iteration, and a thousandth of a sensitivity.
POWER_FLOW_AGREEMENT = 1e-8

# Two currents of a branch count as equal within this share of its rating, and a voltage is within
# its bounds up to so many p.u. Both are above the rounding of the stored power.
POWER_FLOW_LOADING, POWER_FLOW_VOLTAGE = 1e-5, 1e-7

# The ridge of a model's fit, relative to the regressors' variance: just enough to split the weight
# between columns that are equal.
FIT_RIDGE = 1e-5

# A pass that lowers the squared error by less than this share ends a fit: the RMSE's third digit.
FIT_PROGRESS = 2e-3

# Once an estimator's gain changes by less than this share in a step, it is no longer recomputed.
SETTLED_GAIN = 1e-6

# kW of both heating and cooling in one zone, from which they count as working against each other.
# It is ten times the error of a plan's inputs.
OPPOSED_POWER = 1e-2

# kW by which a sweep may still change a plain thermostat's inputs when they count as found.
THERMOSTAT_POWER = 1e-5

# A run keeps its buildings' arrays in single precision. The report takes a difference below this
# share of such values for rounding. A larger share would hide small real differences.
STORED_ROUNDING = 1e-5

# An agent in C is exported only if its inputs are within this share of their range of the Python
# agent's, as exported laws are. Its estimated outputs must be within the second number, in K.
SINGLE_INPUT_ERROR, SINGLE_ESTIMATE_ERROR = 1e-3, 1e-2
