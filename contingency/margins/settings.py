"""The constants that can change a verdict. A pair is the two ends of a ramp, as a margin must not jump."""

# The gate, in bounds on the error of a margin
GATE = (-1.5, -1.0, 1.5, 3.0)  # of the overshoot. It shuts later on an excess, whose size is priced.
CLEARLY = 0.25  # of a margin: a larger excess that the gate is shut on makes its state insecure
COLLAPSED = (10.0, 100.0)  # so does having no solution this many times as often as is allowed
FAR_GONE = (0.03, 0.15)  # of a scale, past a limit at the forecast; no margin decides whether that is mended

# Bounds on linear deviations
EXACT_UP_TO = 32  # errors; with more, random probes bound the deviations, and few errors are stressed alone
PROBES, SAFETY = 16, 8.0  # a bound from so many probes, times this, fails with a probability of 1.4e-12
INTACT_PROBES, INTACT_SAFETY = 512, 1.29  # and this one with 2e-13; it serves from twice as many errors on
AC_ALLOWANCE = 1.05  # on such a bound, for what bends unevenly

MEAN_SLOPE_OVER = 2.0  # standard deviations of an imbalance; saturating units are linearised over so many

# Stress
RARER = 50.0  # stress is this much less likely than any budget allows for errors with no solution
LARGE_ERROR = 0.1  # of the total variance; among many errors, such a one is stressed by itself
CALM = 2e-3  # p.u.; a voltage that is less uncertain bends by about the square of this, and is not stressed
MILD_FOLDING = 0.06  # with less in the intact state, an outage that changes no voltage by CALM has its stress
MOST_SWITCHES = 16  # buses of a state that are pushed across a limit of Q: those that would pass it furthest
KINK = 2.0  # where only one side has a kink, the linear model lacks twice the even part
UNEVEN = 0.02  # of a linear margin, for the nonlinearity that opposite errors do not show
LESS_BUDGET = 0.35  # the share by which a margin may grow where a collapse takes most of its budget
WORST_CASE = 30.0  # a worst-case margin may grow by this many times what a sampled one does

# Second order
TYPICAL_PAIRS = (8, 16, 32)  # the fewest, the usual and the most; with more errors, 8 random ones stand in
ALLOWANCE = 1.5  # samples show 1 to 2.5 times the estimated effect of the spread
MOST_SPREAD = 0.15  # beyond this that estimate says little
LEFT_OVER = 1 / 3  # of the estimate, what stays in doubt after the allowance
TOGETHER = 3.0  # outside a Gaussian, errors are large together, and a tail has this much more of the mean
DEEPER = 1.4  # of a design point; a tail holds next to nothing beyond that, so a kink there does no harm
DOUBTFUL = (0.02, 0.04)  # relative errors of the risk; a third of the tenth that a risk may be over budget
ERROR_PER_DOUBT = 3.0  # standard deviations; about ten times what a Gaussian tail calls for
ALIKE = 0.1  # of its rms; a deviation that an outage changes by less has the intact state's curvature,
BORROWED = 0.1  # and this share of the shift stays in doubt
ALIKE_VOLTAGES, ALIKE_FLOWS = 0.95, 0.995  # correlations from which a feeder's deviations share power flows

# Design points
MOVES = 3  # of each start; a reversed flow or a switched bus takes one, and the others settle
SEARCH_ERROR = 0.35  # of a margin: what a single point can miss of a curved tail
FURTHER_TAILS = 2  # that are searched for where units saturate
FORETOLD = 0.5  # of a deviation under stress; if the known tails explain less, it lies in another
NEAR_COLLAPSE = (
    0.05,
    0.2,
)  # of the allowed probability of no solution; from there, voltages plunge in a tail
PLUNGE = 3.0  # of a margin: what a single point can then miss

# Coarse samples
COARSE_FROM = 3  # open tails of a state
COARSE_APART = 1.2  # normal deviates; the samples around one design point spread as far
COARSE_SAMPLES = 48, 384  # the fewest around each, and in all; a risk is then wrong by about a third
COARSE_RARER = 3.0  # a limit is cleared by its margin for a budget that is this much smaller,
COARSE_ERROR = 0.1  # and this share more,
COARSE_CLEARS = (0.9, 1.0)  # where that takes no more than this share of its room

# Sampling
SAMPLES = 384  # along each direction, which leaves a risk wrong by 2 to 4 %
SAME_DIRECTION = 0.98  # the correlation from which two deviations need only one set of samples, or one stress
TURNS_BACK = 0.3  # of the linear margin; a design point that gives less lies past the deviation's maximum
LEVELS_OFF = 0.3  # likewise; a deviation that saturation takes more from has its values crowd too
CROWDED_SAMPLES = 1024, 8192  # then a probability gets these along each direction, and plain; it errs by 7 %
NOISE = 0.01  # of a sampled deviation's standard deviation: how far its margin may jump as the dispatch moves

# Shared samples
SHARED_FROM = 1000  # buses; on a smaller grid, each tail can have power flows of its own
SHARED_SAMPLES = (16, 64, 512)  # for each state, for one that they leave in doubt, and for the intact one
STRETCH = 1.5  # of these samples, so that even few of them pass the corners that a tail has
SHARED_DEPTH = (2.8, 3.2)  # normal deviates; a tail that begins further out gets samples of its own
SLIGHT_ALLOWANCE = (2e-3, 4e-3)  # of the scale; a smaller allowance for sampling is not worth more samples

# A list of samples
MOST_AXES = 6  # of the samples, the largest; along the others, only single errors are probed
RIM_DIRECTIONS = 192  # random ones, in which a few samples must reach nearly as far as any:
RIM_COVERS = (0.7, 0.9)  # the least share of the way that will do, and the share that is sought,
MOST_ON_THE_RIM = 80  # with no more samples than this
PAST_THE_RIM = 1.05  # probes are stretched until they enclose all samples, and then by this
INSIDE_ALONG_TOTAL = (0.6, 0.35, 0.15)  # of the outermost samples' totals, for corners and ridges on the way
INSIDE_ELSEWHERE = 6  # more probes, a third of the way to the rim
BETWEEN_PROBES = 1.25  # an allowance on what the probes show
SOLVED_AT_FIRST = 32  # samples for each tail; each later turn has three times as many
TRIED_FOR_COLLAPSE = 256, 512  # samples of a state that may collapse: the outermost, and some of the others
TRIED_PER_ALLOWED = 64  # or so many of the outermost, for each that may have no solution
FURTHER_OUT = 1.5  # of the probes; so far a collapse that has a cut is looked for

# Collapse
FOLDING = 0.1  # voltages whose even part is this share of their odd part may be near a collapse
RAYS, TURNS = 3, 2  # the stresses that look most like one are followed both ways, and turned so often
REACH = 2.0  # of the stress; a collapse that is further away spends no budget
PROBES_OF_A_RAY = 16  # about every half standard deviation, where a ray may cross a band with no solution
ACROSS_BANDS = 1024  # samples of such a state, under a hundredth of a standard deviation apart
SAME_EDGE = 0.9  # the correlation from which two normals are those of one curved edge
LINES = 16  # that measure the curve of an edge, to about 5 % of its probability
LINES_PAST_CORNERS = 64  # for the same, where units that saturate give the edge corners
CURVE_MATTERS = (-3.0, -2.0, 0.7, 1.2)  # decades from the allowed probability; further off, a plane will do
ALLOWED = 0.85  # of the probability that would spend a budget; the state's limits share the rest
LAST_SAMPLE = 1.02  # where some errors are the rows of a history, the margin keeps this clear of the last
