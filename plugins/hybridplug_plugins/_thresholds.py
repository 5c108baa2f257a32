"""The thresholds by which `auto` and its parts decide, each with its reason.

Lengths are in the unit box, and calls are per variable unless stated. Where trials chose a
value, they ran on the tuning half of the real problems, and on BBOB's instances 11 to 20.
"""


class MostVariables:
    # Matrices take the square of the variables in memory, and their cube in time.
    MATRICES = 2000
    # Beyond this, the points that a Gaussian process can afford say too little.
    MODELS = 60
    # A step on Taylor models would take longer than many simulators do. Residuals alone have a
    # faster solver.
    TAYLOR, RESIDUAL_MODELS = 120, 200
    # A surrogate that the user chose is used further. Its Newton steps still take the cube.
    CHOSEN_SURROGATE = 200
    # With more, Taylor models overtake the Gaussian process, and the calls that the portfolio gives
    # to that do not see a second descent through.
    FEW = 16
    # CMA-ES's full quadratic model has too many terms to fit beyond this, and stays diagonal.
    FULL_QUADRATIC = 24


class Start:
    # A tenth of the range shows a trend, yet mostly stays in one basin. Line searches and integer
    # moves leave a point that is nearly right, so shorter steps follow them.
    STEP, STEP_AFTER_HOP, STEP_AFTER_LINES, LEAST_STEP = 0.1, 0.02, 1e-3, 1e-4
    # A look along an axis is long enough to see past ripples, and fits beside the middle.
    AXIS_STEP = 0.25
    # A rise of this many times the start's own value says that such a step was far too long.
    BLOWN_UP = 1e6
    # So many random points miss a valid twentieth of the box one time in eight, in two variables.
    DRAWS = 20
    # Values with no more digits were rounded by a solver, and hide the steps of finite differences.
    PRINTED_DIGITS = 9
    # Starts and ends to keep for telling clusters apart, at a time that grows with their square.
    MEMORY = 100


class ModelCalls:
    """A pair is the calls per variable, and the most in all."""

    # Models lead early. On exact values, quasi-Newton then finishes sooner than they would.
    BEFORE_GRADIENTS = 40.0, 200.0
    # A descent that has not settled by then is on ground that suits CMA-ES better.
    OPENING = 60.0, 700.0
    # A chosen surrogate opens a fit or a constrained search. Taylor models converge faster after.
    BEFORE_TAYLOR = 10
    # A run that can pay for more has a cheap objective, beside which the models' time would count.
    RESTARTS, TAYLOR_RESTARTS = (50, 400), 200
    # With such a budget and many variables, gradients alone get further (BBOB in 20 variables).
    AMPLE = 500


class Sharing:
    # A turn is long enough for a gradient and a line search, and short beside a budget of 20 to 50.
    # It runs over for a whole population, which workers can share, but not for a whole sample.
    TURN, MOST_OVERTIME = 3, 100
    # Every contestant begins by then, which leaves room for whole batches before 15 are spent.
    FIRST_TURN_BY = 12
    # Each reserve leads the next by this much, so that a small budget is not split four ways.
    HEAD_START = 20
    # Beside an opening or reserves, which are the safer bet, one that finds nothing gets a fifth.
    CHALLENGER_WEIGHT = 0.25
    # A find earns a bonus for about as long as one more descent takes.
    BONUS_LIFE = 30
    # A better point this near to the last one is mere polish, or even mere rounding.
    NEW_GROUND, ROUNDING = 1e-3, 1e-12
    # Where descents get less far down to the best value, the ground is rugged: keep only a trickle.
    MOST_OF_THE_WAY, TRICKLE = 0.85, 0.05
    # Without any limit: long enough for CMA-ES to restart in vain, and twice BBOB's budget here.
    PATIENCE, DEFAULT_BUDGET = 300, 2000
    # Known points are free, so only a count ends turns or restarts that bring nothing new.
    MOST_IDLE = 200


class Restart:
    # Calls without a gain after which other methods should have a try, as after this many descents
    # in a row that came back to the best point. A fall below this share of |f| is no gain.
    PATIENCE, AGREEING, GAIN = 50, 8, 1e-4
    # Ends as near as this are one minimum, since descents stop before they have converged.
    SAME_MINIMUM = 0.03
    # A sum of squares below this share of the best one elsewhere is zero but for rounding.
    EXACT_FIT = 1e-16
    # Last digits are worth calls only at the winner, once this many descents have not beaten it.
    COARSE_TOLERANCE, UNBEATEN = 1e-6, 2
    # A descent that is still infeasible after this may be stuck, so another start gets a try.
    TO_FEASIBLE = 10
    # Beyond one worker per variable, a descent learns little from more than this many spare calls.
    SPARE_WORKERS = 12
    # Each descent that runs beside others costs time at every call, and copies of its residuals.
    MOST_AT_ONCE, MOST_RESIDUALS = 64, 50_000
    # A larger population would make too few generations to converge within the default budget.
    LARGEST_POPULATION = 100


class GivingUp:
    """Shares of the gap to the best point that a search must be closing, and their windows."""

    # Newton-like steps predict their gain well. Generations and Gaussian processes overrate it.
    DESCENT, EVOLUTION, SURROGATE = 0.01, 0.03, 0.05
    # Any other refiner is judged over this many calls, in which a simplex moves all its corners.
    WINDOW = 10
    # One weak step of a trust region proves nothing, as its radius may be about to grow.
    STEPS = 3
    # A descent that is this near to a better point would only find it again.
    SAME_PLACE = 0.02


class ModelRegion:
    # A fit's time grows with the cube of its points. These take a few milliseconds.
    MOST_POINTS = 160
    # Look-ups of known points, and thinning, would otherwise slow down as the run grows.
    MOST_RECENT, MOST_THINNED = 5000, 2000
    # The first radius is a look along an axis, and the largest nearly reaches the box's faces.
    LEAST_RADIUS, FIRST_RADIUS, LARGEST_RADIUS = 1e-9, 0.25, 0.4
    # A gain below this share of the whole descent is worth less than a new start.
    SETTLED = 1e-6
    # Rounding and kinks keep the models hopeful. So a descent also ends when its gain over so many
    # calls, and two more per variable, is below these shares of its fall and of |f|.
    STALL_WINDOW, STALLED = 12, (1e-4, 1e-3)
    # Any step along a curved equality misses it, so this share of the radius counts as meeting it.
    EQUALITY_SLACK = 0.1
    # More pending points per variable only repeat each other; further workers get a new descent.
    ROOM, MOST_DESCENTS = 3, 8
    # Points this far apart show the trend behind ripples, which nearer ones would drown.
    COARSE_SPACING = 0.05
    # Without a model, steps range from those that cross the box to those that rounding spoils.
    FIRST_MUTATION, LEAST_MUTATION, LARGEST_MUTATION = 0.2, 1e-7, 0.5


class Moves:
    """Long moves of a few variables. A window is a call per variable, and so many more."""

    WINDOW, LONGEST_WINDOW = 6, 16
    # A fit to so many points, and the rating of so many moves, take about 2 ms.
    MOST_POINTS, CANDIDATES, MOST_IN_VAIN = 150, 150, 20
    # Half of the moves change one variable, by 3% to 50% of its range or else to any value. Half
    # go to options that were never tried, while there are any.
    ONE_VARIABLE, LOG_LENGTHS, ANYWHERE, UNTRIED = 0.5, (-1.5, -0.3), 0.3, 0.5
    # Per root of a variable, the kernel is so long that it nearly takes variables to act alone.
    REACH, NUGGET, OPTIONS_APART, SAME_POINT = 2.0, 1e-4, 0.4, 1e-4
    # A plateau promises a safe tie. So the more ties there are, the more a move must promise.
    TIE_MARGIN = 0.4
    # Equal values this far apart are no effect of rounding near a smooth minimum.
    PLATEAU = 0.02
    # Moves are hoped to gain this share of the fall so far in a window, on smooth and on rough
    # ground. Their gains are recalled for so many windows, and a descent's for that part of one.
    HOPE, RECALL = (0.003, 0.1), 2
    # A descent always keeps some calls. Among choices and on flat steps, the moves do too.
    MOST_SHARE, LEAST_SHARE_IF_ROUGH = 0.7, 0.5
    # Windows of misses after which they stop: in a smooth valley each is a call lost.
    PATIENCE, PATIENCE_IF_NOISY = 1.5, 3
    # Calls per variable without a gain, after which moves do better from a new start.
    RESTART = 4
    # A descent that is moved elsewhere widens to this share of the way that it was moved.
    WIDEN = 0.3


class Options:
    # The shifted models are trusted this far per root of a variable, and corrected by so many
    # calls, unless these would hardly move.
    REACH, CORRECTIONS, SETTLED = 0.3, 2, 3e-3
    # The share of the change from new sizes by which an option gets the benefit of the doubt.
    DOUBT = 0.3
    # The models' priors need a few fits. A choice among thousands is only sampled.
    FITS, MOST = 3, 20
    # More digits would not change the order of the options, and the winner is polished anyway.
    TOLERANCE = 1e-3


class Noise:
    """Lengths count in standard deviations of the noise."""

    # A gain that luck gives once in 160 calls, and a rise that shows.
    CLEAR_GAIN, VISIBLE_RISE = 2.5, 3.0
    # Where less is to be gained, calls at the bottom show only noise. This share of them then goes
    # to the rim, whose slopes tell where the bottom is.
    FAINT_GAIN, RIM_SHARE, HIGHEST_RIM = 0.3, 0.7, 9.0
    # After so many misses for each point of a fit, another basin promises more.
    MOST_MISSES = 0.5


class ManyVariables:
    """Descents on Taylor models, where one call changes the models little."""

    # The points of a lone objective's model. Its fit then takes about 15 ms.
    POINTS = 360
    # A look along the axes with longer steps would give the first model wrong slopes.
    AXIS_STEP = 0.15
    # A failed step teaches more than a probe would. So the radius halves only when this share of a
    # call per variable has failed, or after four steps that went wrong by this many promised gains.
    FAILURES, DISASTER, GROW = 0.25, 3.0, 1.5
    # As in BOBYQA (Powell, 2009), it has a floor, which halves after so many failures upon it.
    FIRST_FLOOR, FAILURES_ON_FLOOR = 0.05, 0.3
    # The moves along the axes are spread out, but serve as first probes from this many radii.
    STALE = 100.0


class Fitting:
    # Heights, in units of their median, turn logarithmic at the likeliest of these, so that huge
    # values do not flatten the rest. Under noise the lowest are luck, and must not be stretched.
    KNEES, KNEES_IF_NOISY = (1e6, 10.0, 3.0, 1.0, 0.3, 0.1), (1e6, 10.0, 3.0, 1.0)
    # Hyperparameters change little from call to call, so a few steps up the likelihood suffice.
    MOST_STEPS, EXTRA_STEPS, FEW_POINTS = 20, 2, 60
    # For the logarithms of the kernel's length, the trend's variance and the noise's. The limits
    # keep the kernel matrix solvable, and weak priors decide while points are few.
    LOWEST, HIGHEST = (-3.0, -6.0, -25.0), (3.0, 18.0, 8.0)
    PRIOR_MEAN, PRIOR_MEAN_IF_NOISY = (0.8, -1.0, -12.0), (0.8, 0.0, -3.0)
    PRIOR_STD = 1.0, 4.0, 6.0
    # Their steps adapt as in Rprop, within limits that neither stall nor swing.
    SHORTEST_STEPS, LONGEST_STEPS = (0.03, 0.1, 0.1), (0.4, 2.0, 2.0)
    # A full metric overfits few points, so its prior holds that variables act alone and alike.
    DIAGONAL_PRIOR, ISOTROPIC_PRIOR, MOST_STRETCH = 3.0, 3.0, 1e5
    # Some regressors refuse fewer points, as k nearest neighbours and cross-validation do.
    ENOUGH_POINTS = 10
    # A coordinate for each option would swamp the others, and a long one would isolate the option.
    WIDEST_CODE, CODE_LENGTH = 8, 0.4


class Choosing:
    # The evolution on the acquisition makes 240 predictions, since it runs before every call.
    FIRST_BROOD, BROOD, ELITE, GENERATIONS = 96, 48, 6, 3
    # So many of the first move few variables, which finds what a model of many overlooks.
    SPARSE = 40
    # An excluded point lands on keep_feasible's boundary, where optima often lie: risk some.
    TRESPASSING = 0.25
    # Kendall's tau from which CMA-ES trusts a quadratic's order, as in lq-CMA-ES (Hansen, 2019).
    TRUSTED_RANKING = 0.85
    # A model that is too sure would put a batch on one spot: keep this share of a step apart.
    APART = 0.6


class Trust:
    # Probes are short enough to show a slope and long enough to beat rounding: in first steps, and
    # later in radii. A point further off than STALE radii says little of the slope here.
    FIRST_PROBE, PROBE, STALE = 0.2, 0.2, 5.0
    # Points within so many radii tell little, as rounding swamps their differences.
    TOO_NEAR = 0.05
    # In first steps per root of a variable, so that every variable can move by about one.
    FIRST_RADIUS = 1.2
    # The radius follows the ratio of true to predicted gain, as in any trust-region method.
    POOR_RATIO, GOOD_RATIO, GROW, SHRINK = 0.1, 0.6, 2.0, 0.5
    # After a failed step, probing a third of the slopes that matter is cheaper than probing all.
    PROBE_SHARE, MATERIAL_ERROR = 0.34, 0.3
    # Failures in a row show that the models misjudge their errors, and later that probes are vain.
    DISTRUST, STUBBORN = 2, 5
    # Within this many radii of the constraints, one call buys the run a feasible point.
    RESTORE = 0.1
    # Noise up to this share of |f| is believed without proof, since five printed digits make it.
    PRINTED_NOISE = 3e-5
    # Smooth changes shrink with the distance, so those that survive this factor are noise.
    CLOSER = 10
    # Models that see no gain are believed only after probes within this radius.
    CHECKED_RADIUS = 0.01
    # Calls differ in length, so free workers race each awaited one with steps nearly as long.
    # A nearer one would print the same digits, or hang as well.
    TWINS, TWIN_SPREAD, APART = 2, (0.1, 0.3), 3e-3
    # Below these, a radius and a share of |f| are lost in the rounding of doubles.
    LEAST_RADIUS, ROUNDING, LEAST_MARGIN = 1e-12, 1e-14, 1e-13
    # A window of steps that gains less than so many tolerances would take too long to finish.
    CRAWL = 100
    # A fit's gain below its noise and this share of its value is far within the standard errors.
    FAINT_GAIN = 1e-3
    # Only feasible points count, so a step aims some standard errors inside, for part of its gain.
    CAUTION, PRICE_OF_CAUTION = 2.0, 0.3
    # An axis narrows with a low power of its curvature, since that is only roughly known.
    SHAPE_POWER, SHAPE_LIMIT = 0.25, 30.0
    # Guesses wear out: that a neighbouring integer is better, and where a failing region begins.
    FAILED_LEAPS, WALL_LIFE = 3, 3
    # Probes for standard errors lie within one, clear of rounding and short of strong curvature.
    ERROR_REACH, SHORTEST_ERROR_PROBE, LONGEST_ERROR_PROBE = 0.5, 1e-6, 0.03
    # A value this many times all others is how a program reports a failure.
    FAILURE_VALUE = 1e6


class TaylorFit:
    # Enough for each slope and square twice over. Far or wildly different points only mislead.
    POINTS_PER_AXIS, FAR, WILD = 4, 100, 100
    # For speed: past so many kernel entries all outputs share a prior, and longer residuals are
    # projected. The prior is learnt in few rounds, since it carries over from fit to fit.
    MOST_WORK, SHORT_RESIDUALS, ROUNDS = 600_000, 100, 2
    # Beyond so many points the work grows with their cube. Among many variables one point tells
    # the prior little, so where a fit takes this many products, only the first ones all teach it.
    CUBIC_FROM, COSTLY, FIRST_FITS, LEARN_EVERY = 120, 6e6, 10, 4
    # In nats: logarithmic axes and warped outputs have more freedom, and must fit that much better.
    LOG_BIAS, WARP_BIAS = 1.0, 2.0
    # A logarithm's pole must keep clear of a range that begins at zero, and of the values.
    OFF_ZERO, LEAST_GAP = 1e-3, 0.1
    # First guesses, for an output that bends gently over the box: the distance over which a slope
    # doubles, an axis's least weight, the share of kinks, and that of noise (expected or not).
    BEND, LEAST_AXIS, ROUGHNESS, NOISY, QUIET = 0.7, 0.02, 1e-3, 0.1, 1e-4
    # They are worth less than one observation, and a slope's prior is wide, so the points decide.
    SIZE_BELIEF, AXIS_BELIEF, SLOPE_VARIANCE = 0.1, 0.5, 30
    # A slope that is expected to be far below the gentlest one seen would never recover.
    LEAST_SLOPE = 0.01
    # Unless the run is noisy, noise above this share of the nearest changes only hides misfit.
    LOUDEST = 0.05
    # On the diagonal, just above the rounding of a Cholesky factor.
    JITTER = 1e-13


class Newton:
    # At a kink BFGS neither travels nor converges: over a window of so many iterations plus one per
    # variable, it moves little, and its gains fall too slowly.
    CRAWL_WINDOW, CRAWL_LENGTH, CRAWL_FALL = 6, 1e-2, 0.3
    # A failed step may be due to noise or to the Hessian. After so many, it is neither.
    SETBACKS = 3
    # Doubles round by this share. A difference begins near its root, and widens for more noise.
    ROUNDING, FIRST_STEP, LEAST_STEP, SMOOTH_STEP, LARGEST_STEP = 4e-16, 1e-7, 1e-13, 1e-5, 0.1
    # A line search is worth a further call only if a parabola moves its step by these factors.
    TRIALS, EXTEND, SHORTEN, GROW = 10, 1.6, 0.7, 4.0


class Lines:
    # So many trials without a gain cover a line of dozens of valleys. One valley needs a fifth.
    PATIENCE, OTHER_VALLEY_EVERY = 100, 4
    # In typical heights of a line: bisection seeks a clear gain, and parabolas the last digits.
    BISECTION_GAIN, PARABOLA_GAIN = 1e-3, 1e-14


class FrontFit:
    # Fewer valid points show no trend. Older ones than these count only if they are on the front.
    FEWEST, MEMORY = 3, 2000
    # A fit takes the cube of its points in time. This share of them lies nearest to its focus.
    MOST_POINTS, POINTS_PER_AXIS, NEAR = 120, 3, 0.7
    # A value so many usual spreads out would ruin a fit, and one further still means a failure.
    WILD, STAND_IN = 1e3, 1e9
    # An inequality whose values all stay further than their range from its limit needs no model.
    # Each model takes a millisecond or two, so beyond so many the rest share one.
    FAR_INSIDE, MOST_LIMITS = 1.0, 12
    # Priors: the axes' weights in all, a variance for the mean, and the logarithm of the noise's.
    CURVINESS, LEVEL, LOUD, QUIET = 5.0, 10.0, -4.0, -16.0
    # How far logarithms may stray from the priors: of sizes, of one slope or axis, and of all.
    SIZE_STD, SLOPE_STD, AXIS_STD, MEAN_STD = 4.0, 2.5, 2.0, 2.0
    # The first, shortest and longest step of a logarithm up the likelihood.
    STRIDES = 0.5, 0.03, 1.0
    # Outputs over many decades need a pole much nearer, and more exact, than local models do.
    LEAST_GAP, WARP_ROUNDS = 1e-3, 4
    # A step costs the square of the points and this overhead. All steps of one call share the work,
    # which is about 10 ms. The other scale of axes is tried after so many steps.
    OVERHEAD, WORK, MOST_STEPS, RIVALRY = 5000, 120_000, 4, 3


class Fronts:
    """Objectives are scaled to the front."""

    # A front never stops gaining, so without any limit a run gets what a Propose stage does.
    DEFAULT_BUDGET = 100
    # Children and earlier tops that are rated before each call, which takes about 5 ms. Of the best
    # so many, the first that is new and allowed is called.
    BROOD, SPARE, TRIED, FEWEST_PARENTS = 80, 30, 20, 4
    # SLSQP begins with a unit Hessian, so the loss is scaled to give a first step of this length.
    # A thousandth of a gain is not worth more iterations. An end's fall counts so many times.
    FIRST_STEP, TOLERANCE, ITERATIONS, END_GAIN = 0.2, 1e-3, 15, 10
    # In standard errors from a limit: those that a top may keep, and that of a noisy run's result.
    MARGINS, SAFE = (0.5, 1.3, 2.5), 1.5
    # The ends are sought once less often with every so many calls, at times from anywhere. The
    # other objectives weigh a little, so that none is left needlessly bad.
    END_PACE, RANDOM_END, TIE_BREAK = 3, 0.2, 1e-3
    # An end that promises this share of its range is called after so many turns, and from then on
    # only when their number has grown by this factor.
    WORTHY_END, FIRST_END, END_WAIT = 2e-4, 4.0, 1.5
    # A predicted point counts from this chance of being feasible, and this far beyond all seen.
    LIKELY, BEYOND = 0.3, 0.2
    # A design that gains less than this for each unit that it loses would only stretch the scale.
    LEAST_TRADE = 1e-4
    # Gains count from the floor to the reference, which lies further while nothing is feasible.
    FLOOR, REFERENCE = 2.0, 1.1
    # After the first calls, a growing share of turns looks up to so many ranges beyond the front.
    FIRST_VENTURE, VENTURE_PACE, VENTURES, FURTHEST = 8, 60, 0.2, 20
    # A climb sees the front blurred by this share of its designs' distance, so it is nowhere flat.
    BLUR = 0.1
    # The designs whose holes make up to about a thousand boxes, for 2, 3, 4, ... objectives.
    MOST_DESIGNS = 300, 150, 60, 35, 22, 16, 12, 10
    # Larger errors would send every call to the corners of the box.
    MOST_STD = 0.3
    # A climb mends a small violation, so its start is forgiven this share of a constraint's range.
    SLACK = 0.03
    # The chance of a value counts twice, since a failed call also teaches the models nothing.
    CAUTION = 2


class FrontShares:
    # If nothing is feasible after so many calls, local descents get this share until something is.
    UNTIL_DESCENTS, DESCENTS = 1.5, 0.7
    # They get it again after so many calls without a gain, as where the models miss the scale.
    DRY_SPELL = 1.0
    # Gains are remembered for so many calls, and one lucky leap counts for no more than this.
    RECALL, MOST_LEAD = 10, 0.1
    # A long run can afford what the models overlook: breeding's least share grows by 1 in so many
    # calls, up to a limit. The models always keep some calls, to show when they pay again.
    RIPE, LEAST_BRED, MOST_BRED = 300, 0.3, 0.9
    # An end has neighbours on one side only, so blends alone would let the front shrink.
    AT_ENDS = 0.1
