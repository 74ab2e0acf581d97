"""Give the thresholds of the stages, each with its reason.

None of them says whether two points are one: `floor.py` computes that. "In units" is relative to each state's peak.
"""

# Rounding
FLOORS = 8  # points this few floors apart are one; a floor is first order, and a function may be 4 ulp off
AT_REST = 1000  # rounding errors: the most by which rounding alone moves a state, even where it contracts slowly
RESOLVED = 0.03  # in units: with a higher floor, double precision cannot tell what the orbit does
NEGLIGIBLE = 1e-6  # a share of a state's size that no verdict depends on; its square is near rounding
NEUTRAL = 1e-10  # a log multiplier or an exponent of less than this size is zero

# Cycles
RETURN = {"float64": 1e-6, "float32": 1e-5}  # in units: a return this close is worth Newton's method
CIRCLE_RETURN = 1e-11  # likewise for an invariant circle, which comes back near its start all the time
NEAR, FAR, ANYWHERE = 1e-3, 0.5, 4.0  # in units: Newton's reach from a close return, a loose one and the orbit's mean
ITERATIONS = 60  # of Newton's method: enough for a multiple root, where each gains only a fixed factor
SHRINK = 0.95  # from the third on, a step must be shorter than this share of the last; a 9-fold root gives 8/9
WILDEST = 30  # a period that stretches by this power of two is far from any cycle that attracts
POLISHED = 1e-10  # of a state: after a step this small, quadratic convergence has reached rounding
SINGULAR = 1e11  # a solve that magnifies errors by more has met a direction that nothing changes
LINEAR = 0.1  # the share of a period's contraction that the linearisation may leave out
APPROACH_STEPS, SHORT_PERIOD = 1024, 128  # a creeping orbit is watched for so many steps, which are eight such periods
LEAST_GAIN = 1e-7  # in log squared distance: less in those steps may be the error of the average
BORDER_PERIODS = 64  # the most for which an orbit is watched for crossing a border

# Exponents
SAFE_GROWTH = {"float64": 320, "float32": 35}  # log growth in a block whose square is still a normal number
SAFE_SPREAD = {"float64": 18, "float32": 6}  # log growth between directions that leaves the weakest half its digits
WIDEST_SPREAD = 30  # the same, where it leaves three digits
SIGNIFICANT, LIKELY = 3, 2  # standard errors
E_FOLDS = 12  # growth in a window that neither shear nor a passing transient can give
LASTED = 1500  # e-folds for which chaos is followed, since weak chaos is most often a long transient
WAIT_STEPS = 64  # that wait is a multiple of this, so that its loop seldom looks at the lanes
FAINT = 3  # e-folds in a window that pass for none, once the steps are spent
PRECISE = 0.4  # e-folds in a window: the largest error with which an exponent may be called zero
NOTICEABLE = 0.05  # e-folds in a window; a direction or a volume with less is neutral
SHEAR = 1.4  # the most for an exponent times the tangent's age, which is 1 for growth in proportion to time
CREEP = (-3, -0.02)  # the same for a decay as a power of time
LASTING = 0.2  # the share of its exponent that chaos shows in each half of a window; a transient shows none
STEADY, RECURRENT = 0.1, 0.9  # by which share the halves may differ: on a regular orbit, and in the range of chaos

# Invariant sets
THIN = 0.01  # in units: an orbit this near a subspace may still be falling onto it
LEAK = 1e-4  # the share of a tangent, or of the units, by which a subspace may be left in a block
MOST_NUDGES = 6  # an orbit that falls back more often is held there by rounding
ESCAPE = 1e50  # no bounded orbit grows this much beyond its first steps and beyond 1, even in the wrong units

# Measures
LEVEL = 1e-9  # relative: values this close are equal, so that the rounding on a cycle makes no peak and no pattern

# Networks
OBLIQUE = 100  # by which an orbit that spirals in may be farther from a cycle than its best return suggests
LATE_RETURN = 32  # on a torus, the nearest return is seldom within this fraction of the steps that were watched
NUDGE = 1e-9  # in units: far above rounding, and below any tolerance of a return
TRIAL = 1e-12  # in units: a nudge that only tries a subspace, and needs over `E_FOLDS` to be no longer negligible
