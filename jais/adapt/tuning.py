"""Every tuned constant of adaptation, with its reason. All were set on tuning or development problems."""

# Sharing out the budget.
LEARNING_SHARE = 1 / 2  # At most, in rounds. Learning that takes all of it costs only a factor of √2 in the error.
EXPLORED_LEARNING_SHARE = 0.65  # At most, with the explorers.
ROUNDS_IN_BUDGET = 48  # Far mass takes some 20 tempered rounds.
MAX_ROUNDS = 100  # More seldom help.
AMPLE_ROUND = 4096  # Larger rounds fit no better,
ROUND_PER_DIM = 128  # except in many dimensions.
SMALL_ROUND = 128  # Smaller rounds cannot show a direction,
ROUNDS_IN_SMALL_BUDGET = 12  # so a small budget has fewer.
GROUPS_IN_BUDGET = 24  # Large groups are more accurate; their number steadies the error bar.
LEAST_GROUPS = 8  # Of kept draws, for an error bar.
MAX_GROUP = 2**16  # This and the next three bound the memory.
ROUND_NUMBERS = 2**23  # Draws times dimensions.
GROUP_NUMBERS = 2**22
MIN_CAPPED_GROUP = 256
KEPT_NUMBERS = 2**24  # Of the draws that a result keeps. Later ones count for its probability or its evidence alone.
GROUPS_TO_TOLERANCE = 256  # A tolerance is seen only between groups.
GROUP_TO_TOLERANCE = (1024, 8192)  # Their least and largest size then.
MIN_GROUPS_TO_STOP = 16  # With fewer, a run too often stops because its error estimate came out low.
LOOSE_RTOL = 0.003  # In few dimensions, ordinary batches would overshoot a looser one many times.
AMPLE_TAIL_PER_DIM = 512  # With rounds so large, a tail is learned from a smaller share, for larger groups.
AMPLE_LEARNING_SHARE = 1 / 4
AMPLE_GROUPS = 16

# The published rules.
ELITE_SHARE = 1 / 16  # Of a batch: the draws that lead the way while few carry weight.
WIDENING = 1.6  # After a batch that shows no way.
MAX_WIDENINGS = 30  # Together they span a factor of a million.
ARRIVED_SHARE = 1 / 64  # A family's best member may leave few useful draws, and the search must end.
ARRIVED_ESS = 16
BROAD_SHARE = 0.25  # Of the Student-t behind a population, whose kernels leave gaps.
BROAD_DF = 4.0

# Levels of a tail.
LEVEL_SHARE = 1 / 10  # Of a round, above its next level.
HITS_PER_DIM = 1 / 64  # Of a round: enough to fit on, so that no further level is needed.
COMPLEMENT_ABOVE = 0.75  # A likelier event has all its error in its complement.
TAIL_MARGIN = 1.25  # The proposal covers a tail this much larger, since the VaR is not yet known.
LEVEL_ESS = 20  # Draws beyond a quantile before it counts as seen.

# Exploring by FORM. Lengths are in standard deviations.
SEARCH_SHARE = (1 / 4, 0.45)  # Of the budget; the second while that is under `AMPLE_SEARCH` evaluations.
AMPLE_SEARCH = 1000
MIN_SEARCH = 6  # Gradients, of which one design point takes five.
MAX_SEARCH = 256
MAX_DIM_TO_SEARCH = (2048, 8192)  # By differences, and with a gradient.
SURVEY_SHARE = 1 / 7  # Of a small budget.
DIFFERENCE = 0.01  # Long enough for float32 and for a solver's noise, yet shorter than most bands.
IMPUTED_SHARE = 1 / 16  # Of a gradient's probes, that may fail.
CLEARANCE = 0.03  # Of a probe from the surface.
FIRST_START = 0.2  # Far enough from the origin that no difference crosses a kink there.
START_SHARE = 1 / 2  # Of the survey, whose scores are high enough to start from.
FURTHEST_START = 8.0
SURPRISE = 0.15  # A start lies this far from all tangent planes.
STEPS_PER_THOROUGHNESS = 12  # That is the starts in a row that must find nothing, and the least probes of a surface.
MOST_THOROUGH = 8  # After so many such starts a search ends, even with steps left.
MAX_FAILURES = 2  # Starts that lead nowhere.
LONGEST_ITERATION = 12  # A smooth surface takes about five steps, and a corner ten.
NEAR_ENOUGH = 0.3  # After so many.
NEAR_GAP = 1.0  # From the surface, where an iteration's point is roughly known.
STRIDE_TOLERANCE = 0.1  # Over the thoroughness, like the next.
LEAST_BEND = 0.15
PLANES = 5  # That an iteration remembers.
LONGEST_GAP = 3.0  # That a plane is believed for.
PLANE_DOUBT = 0.1  # Each step takes this much of an old plane's gap back.
SAME_PLANE = 0.9995  # This and the next two are cosines.
SAME_SURFACE = 0.95
OPPOSITE = 0.7
STEP_BACK = 0.3  # Out of a band.
LEAST_INDEX = 0.3  # Nearer the origin no direction stands out.
NEGLIGIBLE_SURFACE = 12.0  # Nats under the first.
MAX_UNEXPLAINED = (0.2, 0.6)  # Of the starts, by three surfaces or by two. With more, many may be missing.
DEAR_SEARCH = 32  # Gradients. With fewer it cannot go through a crowd.
HOPELESS_ESS_SHARE = 1 / 50  # Of the Gaussians among such a crowd, after their second round.
MAX_POPULATION = 1024  # Each of its design points costs a product with every draw.
POPULATION_STEPS = 4
SETTLED_SHARE = 0.9  # Of the population, which ends them early.
POPULATION_ROUNDS = 2
SERVING_ESS_SHARE = 0.03  # Of the population's normals, which then beat splitting severalfold.

# Exploring by a surrogate.
MIN_BUDGET_FOR_BOTH = 1500  # From here on FORM goes first, since it is quicker, and exact for planes.
FORM_SHARE = 0.5  # Of the budget then, with its trial.
MAX_SURROGATE_DIM = 16  # In more, so few points show only a plane, which FORM finds sooner.
MAX_SURROGATE_POINTS = 320  # Its time grows as their cube.
DESIGN_SHARE = 0.4  # Of those, at most, in the first round.
DESIGN_WIDTH = 0.4  # Beyond that of a tail's search, so that the event lies among the points.
SURROGATE_ROUNDS = 6
FIRST_LENGTH = 4.0  # Over √dim. A limit state is nearly a plane until shown otherwise.
LARGEST_WARP = 12.0  # A margin that is larger still says nothing more.
ASCENT_STEPS = (10, 3)  # After the design, and after each round.
FIRST_ASCENT = 0.6  # The log of the factor by which a length may change in a step,
LAST_ASCENT = 0.4  # and the share of that in the end.
MAX_SURPRISE = 3.0  # Beyond it a few kinks would leave the whole space in doubt.
PLAUSIBLE = 2.0  # Deviations of the process.
CLOUD = 192  # Points of its subset simulation,
CLOUD_KEPT = 0.25  # and the share of them at each level.
CANDIDATES = 1024  # For a round or a group. Their own error is then about 1%.
SHIFTS = 24  # Enough for a ring.

# Limit-state surfaces.
SURFACE_SLOTS = 16  # Each costs a product with every draw, like each of its axes.
SURFACE_AXES = 11
MAX_PROBES = 18  # Of a surface's tilt.
PROBES_PER_BEND = 1.5
PROBE_REACH = 0.5  # About as far as the draws spread on a surface that bends.
STEEPEST_TILT = 0.2  # A cosine. A normal further from the surface's own is another's.
CORNER_MISFIT = 0.1  # Of the tilts, in squares, that the planes of a corner may leave unexplained.
WIDEST_SURFACE = 2.0  # One that bends further in is a ring.
FIRST_BLUR = 0.2  # Over the mean depth.
LEAST_HITS = 6  # Effective hits to refit on.
SURE_CHANGE = 2.5  # Standard errors for a parameter to move.
SURFACE_ROUNDS = 4  # A thin band takes a round to find and one to fit.
GOOD_ESS_SHARE = 0.4  # It ends them early. In an ample budget it takes the place of the fair one.
STRAY_WEIGHT = 30.0  # Times the mean, for a hit that the surfaces serve badly.
FAIR_ESS_SHARE = 0.2  # With less, or with more stray mass, the Gaussians go on from the hits.
MAX_STRAY = 0.002
NEAR_ESS_SHARE = 0.03  # With less, or with more stray mass, they go on from subset simulation.
NEAR_STRAY = 0.3
# Nats under a typical hit, for a stray one to get a surface: in a small budget, in an ample one.
STRAY_DEPTH = (2.0, 12.0)
NEW_SURFACES = (1, 3)  # In a round, likewise.
GROWING_ROUNDS = 3
HITS_APART = 1.2  # A nearer hit is served by the Gaussian that defends the surface.
HIT_DEPTH = 1.0  # How far short of a stray hit its surface is taken to be.
LEAST_SURFACE = 0.001  # Of a surface's mass.

# Exploring by subset simulation.
SUBSET_SHARE = 5 / 9  # Of the rounds.
MIN_SUBSET_STEPS = 8  # With fewer it has no time to mix, and is left out.
# Of the points at each level: fewer lose regions, and more waste steps. Splitting keeps the first.
KEPT_SHARE = 0.2, 0.7
MIN_SURVIVORS = 1 / 64  # To leave a plateau.
ACCEPTANCE = 0.4  # Near the best rate for these moves, which the next two reach in a few steps.
FIRST_STEP = 0.6
STEP_GAIN = 1.5
SETTLING_STEPS = 2  # At the top, to part the copies that selection made.
HOPELESS_RISE = 3  # In log probability for each step left, beyond which the fit's search has the better chance.
CHAIN_COPIES = 8.0  # Its points that are worth one independent draw.

# Exploring by Newton's method.
NEWTON_SHARE = 1 / 3  # Of learning.
NEWTON_STEPS = (10, 80)  # The least and the most. A Gaussian takes about five, a vague regression tens.
LEAST_PAIRS = 32  # With fewer points, a fit to a skewed density is mostly noise.
MAX_GROWTH = 4.0  # Of a scale in one step: a curvature near zero says little of what lies further out.
LEAST_PROMISE = 0.005  # Nats, for another step.
SHORTEST_STEP = 1e-4  # A share of Newton's.
STRAIGHT = 0.02  # A variance of the log weights that leaves a funnel or a subspace nothing to gain.
MISLED = 1e4  # One that shows a Gaussian nowhere near the mass.
MAX_LEADS = 3  # Scale parameters of a funnel.
LEAD_DESIGNS = 8  # The search for them has the points of so many steps of Newton's method.
LEADING = 3.0  # Times the median coordinate's strength, for such a one,
LEADING_SHARE = 1 / 3  # or else the share of all the strength that goes with it.
BETTER_LEAD = 1 / 3  # The second strongest is taken if it leaves less than this of what the first does.
LEAST_STRENGTH = 0.1  # For all but the first. It is about the variance that one adds to the log weights.
MAX_CROOKEDNESS = 1.0  # That variance, without the leads. With more, no Gaussian serves the other coordinates.
LEADS_APART = 0.5  # Their largest correlation.
FUNNEL_SHARE = 0.6  # Of learning.
FUNNEL_ROUNDS = (5, 10)  # The least and the most for each lead. Its knots take four rounds to span it.
SETTLED_EVIDENCE = 0.02  # Nats that a round may change it by.
NUM_KNOTS = (16, 32)
FIRST_KNOT = 6.5  # In standard deviations.
KNOT_GROWTH = 0.75  # Of their span, on a side that has more mass beyond it.
DEPTH = 16.0  # Nats under the top, down to which a neck counts: far below any error bar.
STRAIGHT_KNOT = 8.0  # Times the straightest knot's, the variance that a sure Gaussian may leave of the gradients.
CREDIT = 1.0  # Nats that a knot may promise above the best that is sure.
TURNING_LEVEL = 2.5  # The score of the two knots that set the axes.

# Hamiltonian chains and random walks.
MIN_DIM_TO_EXPLORE = 5  # In fewer dimensions, tempering finds the modes more surely.
MAX_DIM_FOR_CHAINS = (64, 1024)  # Beyond the first no random walk mixes, and beyond the second a metric is too large.
BUDGET_PER_CHAIN = 4096
NUM_CHAINS = (12, 32)  # The least and the most.
LEAST_CHAIN = 350  # Evaluations. Shorter chains end before they have tuned themselves.
CHAIN_LENGTH = 128  # States that each chain keeps. More would be nearly the same points.
CHAIN_WORTH = 8  # Of an explorer's states, in independent draws.
EXPLORING_SHARE = 0.15  # Of the budget, at most.
SEED_SPREAD = 0.6  # Of the start's noise, which is about where Stan begins.
SEED_REACH = 12.0  # Over √dim, about a mode. Further out, the widest mode hides all the others.
STRANGE = 2.0  # Nats above what that mode explains.
WINDOWS = (2, 2, 3, 4, 6, 8, 10, 20, 45)  # Their lengths. The last but one fits the bridge's Gaussians.
LONE_WINDOWS = 3  # Until then a chain may be anywhere.
BOLD_WINDOWS = 5  # In these the step must cross orders of magnitude, with the first of `LEAP_GAINS`.
EXPLORING_WINDOWS = 7  # By then each mode has its share of the chains.
LEAP_GAINS = (2.0, 0.3)
SETTLING_SHARE = 1 / 3  # Of a window, which is left out of its fit.
FIRST_LEAP = 0.1  # In the metric's units.
LEAP_JITTER = (-1.0, 0.4)  # Of a step's log.
TRAJECTORY = 3.0  # The longest: half an orbit of a Gaussian.
MAX_LEAPS = 24
HAMILTONIAN_ACCEPTANCE = 0.8  # As in Stan.
WALK_ACCEPTANCE = 0.3  # Between the optima in one dimension and in many.
MODE_SLOTS = 8
APART = 3.0  # Standard deviations between chains of different modes.
NEGLIGIBLE_MODE = 25.0  # Nats. A mode's mass is known only roughly.
LOST_MODE = 10.0  # Nats under the best chain's mass, down to which another is a witness.
POINTS_PER_DIM = 10  # With fewer, a metric is drawn towards its diagonal.
MAX_DIM_TO_SHARE = 256  # Up to which the modes share one full covariance. Beyond it EM is too slow.

# Fitting the Gaussians.
SLOTS = 32  # More components than this cannot be fitted from a round.
DRAWS_PER_SLOT = 16
ESS_SHARE = 1 / 4  # What tempering keeps.
TAIL_ESS_SHARE = 1 / 32  # The same in a tail, whose pool is already a fair sample.
LEAST_ESS = 12  # The same where few draws have weight, like the next: a fit to fewer loses the direction.
LIVE_SHARE = 2 / 3
OUTLIER_SHARE = 0.03  # Of the pool, for each factor of e in the mass that has outlying weights.
PRICE = 0.02  # Nats for a component. Sobol points like few.
TAIL_PRICE = 0.08  # An event's boundary would reward many.
STALLED_PRICE = -0.1  # Many modes in a regular pattern show only after several splits, each of which gains nothing.
STALLED_POWER = 0.5  # A lower power that hardly rises is the sign of them.
STALLED_RISE = 1.1
CROWDED = 3  # More components than this follow a curve, or many modes.
MAX_RISE = 1.8  # Of the power among many modes, where a quick rise starves those that share a component.
LEAST_POWER = 0.01
CRAWLING = 0.02  # A power that is still this low, halfway through learning, will hardly reach 1.
MEMORY = 0.7  # What a round still counts for in the next.
SEEDED_SWEEPS = 8  # Over a pool that is new. Each sweep at most doubles the components.
COSTLY_SWEEP = 24_000  # Draws times components, beyond which a round has one.
CAUTION = 1.3  # On Akaike's penalty, since a split is the best of many.
SEEDED_CAUTION = 0.7  # The same at first, since a lost mode stays lost.
LEAST_GAIN = 5e-4  # Nats, under which a split is rounding.
LLOYD_STEPS = 3
FIRST_CUT = 1.5  # In many dimensions no point is nearer a seed than the centre, so a split cuts by deviations.
BORROWING = 0.3  # How often a split takes the largest component's shape, which a few stray points cannot show.
SEARCH_WIDENING = 2.0  # After a round that found nothing.
SEARCH_ROUNDS = 20  # Together they span a factor of a million.

# Fitting the other components.
MIN_DIM_FOR_COPULA = 3  # In fewer, Gaussians can follow any shape.
MIN_DIM_FOR_JUMPS = 20  # In fewer, they can have one for each input.
MANY_JUMPS = 6  # Inputs that take turns. Gaussians follow fewer.
JUMP_CHANCES = (0.02, 0.25)  # Of any input being so high by chance: to count as a sign of jumps, and to be served.
LEAST_JUMPING = 1 / 4  # Of the tail.
LEAST_SIDE = 0.02  # Of up or down.

# The end of a fit.
CALM_ESS_SHARE = 1 / 16  # A calm round has more than this, no gain of the next factor, and no outlier.
CALM_GAIN = 1.15
CALM_VARIANCE_SHARE = 50
CALM_ROUNDS = 2
COMPONENTS_PER_CALM_ROUND = 3  # Many components have more places to be wrong.
IDLE_ROUNDS = 4  # Without a gain, after which chains have the better use for the budget.
AMPLE_ESS_SHARE = (0.72, 0.85)  # Of a funnel, beside which the Gaussians have nothing to learn.
SOLE_MERIT = 0.98  # The first holds if it has more than this,
LEADING_MERIT = 0.8  # and neither with less than this. Its knots then do not vouch for the tails.

# Shares and widths. Too narrow costs far more than too wide.
LEAST_SHARE = 1 / 8  # Of each kind of component.
LEAST_SHARE_IF_CLOSE = 1 / 32  # The same beside an ample funnel.
LEAST_RESOLUTION = 128  # Of the Gaussians' shares. Rounding to the few draws of a small batch would leave no defence.
EXTRA_WIDTH = 0.15  # Over √dim.
COPY_SHARE = 3 / 16  # Of the Student-t copies.
LEADING_COPY_SHARE = 3 / 4  # The same while a level is still to climb.
EVEN_SHARE = 0.7  # Spread evenly over the Gaussians or the surfaces, whose masses may be too low.
FINAL_EVEN_SHARE = 0.15
FALLBACK_SHARE = 1 / 8  # Enough to find a missed region, at little cost.
FINAL_FALLBACK_SHARE = 1 / 16
OPEN_SHARE = 1 / 4  # The same where nothing points to the other modes.
FIRST_OPEN_SHARE = 3 / 4
LOST_SHARE = 1 / 2  # The same while an integrand has been zero at every draw.
DOUBT = 3  # A tail's fallback draws this much more where a region may well be lost.
TAIL_REACH = 2  # A tail's search is 1 + 2 / dim^0.75 wide, so that far corners are seen.
TAIL_REACH_POWER = 0.75
TAIL_ENVELOPE = 1.5  # Over dim. The Gaussian about a whole tail is that much wider than the target, for its neighbours.
ENVELOPE_WIDTH = 1.5  # Over √dim, for the t about a whole posterior, which bounds the weights at the ends of a ridge.
REACH = 12.0  # Standard deviations from every component, beyond which an overflow is no fault.

# The VEGAS map, as the rival of an integrand's mixture.
LEAST_SEARCH = 2048  # Draws of learning, however loose the tolerance. Fewer miss a jump 3.5 deviations out.
RIVAL_ROUND = 3  # By then the pool shows the marginals.
PILOT_GROUPS = 16
RIVAL_SECOND_MOMENT = 8.0  # Beyond this its pilot error cannot be believed.
RIVAL_HANDICAP = 2  # The flat one gains more from large groups.
RIVAL_DRAWS = 8  # A region needs a few draws to count.

# The tensor-train cross, as a control variate over a box.
CROSS_SHARE = 1 / 6  # Of the budget.
CROSS_POINTS = 2**14  # In all.
MAX_RANK = 6
FAIR_DEGREE = (6, 128)  # The second over dim, like the next: few axes mean steep ones.
ALL_DEGREES = 512
CROSS_ESS_SHARE = 1 / 100  # Of a flat round. A polynomial will not follow a narrower peak.
CROSS_HANDICAP = 2  # On its pilot error.
CROSS_MISFIT = 4  # Times its squared error that the mixture may find.
CROSS_LEAST_ESS = 12  # Draws that should share that error.
CROSS_MARGIN = 10  # Otherwise, the lead that it must have.

# Estimating by chains.
SOUND_ESS_SHARE = 1 / 20  # Of a pilot. Under it the weights' tail is seldom seen, and a bridge does as well.
SURE_ESS_SHARE = 1 / 8  # The same where Hamiltonian chains have explored, which make a better bridge.
BRIDGE_ESS_SHARE = 1 / 25  # From here on the mixture serves a bridge better than the chains' own Gaussians.
SOUND_TAIL_ESS = 24  # Splitting is so rough that this many effective draws are enough too.
LEAST_SPLITTING_CHAINS = 8  # In a group. Fewer would often all die at a level.
FRESH_PART = 8  # Of the budget, one part in so many is left for the draws of the bridge.
# The second is the laxest in common use: with many short chains it still means over a hundred effective states. The
# first is for a bridge from the mixture, whose own draws carry most of the estimate and gave the chains a fair start.
MAX_R_HAT = (1.5, 1.2)
