"""Give the thresholds of the stages, each with its reason.

None of them says whether two points are the same: `floor.py` computes that. "In units" means relative to each state's
peak. An e-fold is growth by the factor e, so an exponent times a number of steps counts e-folds.
"""

# Rounding
FLOORS = 8  # points within so many floors are the same, since a floor is first order and a function may be 4 ulp off
AT_REST = 1000  # rounding alone moves a state by at most so many rounding errors, even where it contracts slowly
RESOLVED = 0.03  # in units: with a higher floor, double precision cannot tell what the orbit does
NEGLIGIBLE = 1e-6  # no verdict depends on this share of a state's size; its square is near rounding
NEUTRAL = 1e-10  # a log multiplier or an exponent of less than this size counts as zero

# Cycles
RETURN = {"float64": 1e-6, "float32": 1e-5}  # in units: a return this close is worth Newton's method
CIRCLE_RETURN = 1e-11  # the same on an invariant circle, whose orbit comes back near its start all the time
NEAR = 1e-3  # in units: how far Newton's method may go from a close return
FAR = 0.5  # the same from a loose return
ANYWHERE = 4.0  # the same from the orbit's mean
NEWTON_ITERATIONS = 60  # enough for a multiple root, where each iteration gains only a fixed factor
SHRINK = 0.95  # from the third on, a Newton step must be shorter than this share of the last; a 9-fold root gives 8/9
MOST_DOUBLINGS = 30  # a guess whose period stretches a tangent by this power of two is far from any attracting cycle
POLISHED = 1e-10  # after a Newton step of this share of a state, quadratic convergence has reached rounding
SINGULAR = 1e11  # a linear solve that magnifies errors by more has met a neutral direction
LINEAR = 0.1  # the nonlinear terms may be this share of what one period contracts
APPROACH_STEPS = 1024  # a creeping orbit is watched for so many steps
SHORT_PERIOD = 128  # the longest period that fits eight times into those steps
LEAST_GAIN = 1e-7  # a smaller fall of the log squared distance in those steps may be the error of the average
BORDER_PERIODS = 64  # an orbit is watched for crossing a border for at most so many periods

# Exponents
FEW_STEPS = 256  # a shorter window is taken as a request for exactly those steps; also the longest warm-up
SAFE_GROWTH = {"float64": 320, "float32": 35}  # up to this log growth in a block, a squared length is a normal number
SAFE_SPREAD = {"float64": 18, "float32": 6}  # this gap in log growth leaves the weakest direction half its digits
WIDEST_SPREAD = 30  # this gap leaves it three digits
SIGNIFICANT, LIKELY = 3, 2  # standard errors
E_FOLDS = 12  # neither shear nor a passing transient gives so many in a window
CHAOS_E_FOLDS = 1500  # chaos is followed for so many, since weak chaos is most often a long transient
WAIT_STEPS = 64  # that wait is a multiple of this, so that its loop seldom has to test which lanes are done
FAINT = 3  # so few e-folds in a window count as none, once the extra steps are spent
PRECISE = 0.4  # an exponent may be called zero only if its error is below so many e-folds in a window
NOTICEABLE = 0.05  # a direction or a volume with fewer e-folds in a window is neutral
SHEAR = 1.4  # the most for an exponent times the tangent's age; growth in proportion to time gives 1
CREEP = (-3, -0.02)  # the range of that product for a decay as a power of time
LASTING = 0.2  # chaos shows at least this share of its exponent in each half of a window; a transient shows none
STEADY = 0.1  # on a regular orbit, the two halves of a window differ by at most this share
RECURRENT = 0.9  # on a chaotic orbit, their ranges differ by at most this share

# Invariant sets
THIN = 0.01  # in units: an orbit this near a subspace may still be falling onto it
LEAK = 1e-4  # in a block, a tangent may leave its subspace by this share of its length, and the orbit of its units
MOST_NUDGES = 6  # an orbit that falls back more often is held there by rounding
ESCAPE = 1e50  # no bounded orbit grows this much beyond its first steps and beyond 1, even in the wrong units

# Measures
TIE = 1e-9  # values within this share are equal, so that the rounding on a cycle makes no peak and no pattern

# Networks
OBLIQUE = 100  # an orbit that spirals in may be so many times farther from a cycle than its best return suggests
LATE_RETURN = 32  # on a torus, the nearest return is seldom within the first 1/32 of the steps that were watched
NUDGE = 1e-9  # in units: far above rounding, and below any tolerance of a return
TRIAL = 1e-12  # in units: a nudge that only tests a subspace; it takes over `E_FOLDS` to stop being negligible
