"""The constants inside the operators and the bound, each with its reason. None decides whether a design passes or a
bound holds. How the search divides its effort is in `parameters`, and the 1991 method keeps its own, in `thesis`.

Work is in about seconds, but is counted and not timed.
"""

# For all
JOB_WORK = 0.2  # of one job: short enough to answer Ctrl-C, and long beside the cost of sending it
MOMENT_S = 2.0  # a wait that no user minds: the least search, and the most for one check of a proof
NOTABLE_SAVING = 1e-4  # of the cost; less earns an operator no more work
LARGE_SAVING = 0.02  # of the cost: more than a local search, a split or branching on a large network wins back
MOST_VALUES = 10_000_000  # numbers in any one table or store: about 80 MB
MOST_KEPT_ARCS = 200_000  # loads times links that are kept or ranked: some tens of MB, and a few seconds
MOST_QUICK_ARCS = 700  # up to here a linear program takes a second or two
FEW_LOADS = 8  # so many are all taken at once, as choosing among them would save little
FEW_PIPES = 12  # among so many, branch and bound finds the best design sooner than a local search
MOST_ENUMERATED = 5000  # designs: EPANET goes through these in about a second a load
COUNTER_EXAMPLES = 16  # cheaper designs held against a proof
LINEAR_WITHIN_M = 4.0  # of a limit's slack; past it a valve has switched, or a linear model is swamped
CUT_OFF_M = 1e4  # a shortfall or a loss this great is that of a path that is shut, and says nothing
FAR_SHORT_M = 50.0  # a junction this far short has lost its supply, and nothing can be predicted from it
HUGE_DROP_M = 300.0  # a link that holds back this much says next to nothing about its heads
FAULT_AS_HEAD_M = 0.2  # the breach that stands for a fault which has no measure: a refusal, or a start too many
OF_ONE_SIZE = 0.35  # of the flow of its thinnest wall, which the thickest class of a size still carries
SOLVES_AT_ONCE = 48  # on one factorisation: the limits that are watched, or probes that put an impedance within a third
CHAIN_ENDS = 0.3  # the chance that a random chain of moves, pipes or limits ends with each one

# Greedy narrowing, and repair
PLAIN_BORES = (0.75, 0.5, 0.25)  # quantiles of the sizes, tried where the widest pipes fail
PRICE_RANGE = (3e-6, 30.0)  # of lost power, over the start's cost a unit of it: from all cheapest to next to no change
PRICE_BISECTIONS = 8  # they fix the price within 7%, which is less than any step between two sizes
BATCH_SHRINKING = 0.25  # of a batch, for each time that its pipes were suspected
NUDGES = 30  # of each kind, tried on a design that does not balance; each rounds differently

# The population of designs in our own hydraulics
ELITE_SIZE = 12  # designs kept of each kind, to go on from or to verify: a few basins, all of them good
COPIES_WITHIN = 0.01  # of their cost, summed link by link: two starts this alike are in one basin
PROMISING = 1.0025  # times the merit of its start: a perturbed design that cannot get under this is dropped

# Sequential LP in our own hydraulics
SLP_STEPS = 100  # against a run that never settles, here and over a period
FIRST_RADIUS = 0.5  # of each arc's flow: the trust region, within which a loss is about linear
SETTLED = 2e-5  # of the cost: a smaller gain is far below any gap that is asked for
OVER_CAPACITY = 0.03  # a size that is this much too small stays on offer while steps bring its flow down
CLEAR_OF_SETTING_M = 1e-3  # an open regulator keeps this far from throttling, which starves a dead end

# Searches on whole options
TABU_PATIENCE = 200  # steps without a gain
TABU_TENURE = (3, 15)  # steps for which a move may not be undone; drawn at random, against cycles
TABU_PRICE_STEPS = (1.15, 0.8)  # on the price of a breach, while a limit is broken and while none is
STEPS_A_ROUND = 5  # between two updates of the impedances and the prices, which one move changes little
FIRST_SOFTNESS_M = 4.0  # soft enough for every pipe to feel the limits
LAST_SOFTNESS_M = 0.03  # about the slack that whole sizes leave at the critical node
COOLING = (0.4, 0.8)  # of the softness, each round: where time is short, and so that the prices keep up
MOST_REPAIR_ROUNDS = 30  # at the last softness; prices triple in each, so more cannot help
RESIZING_S_A_LINK = 0.004  # about what one run of the augmented Lagrangian takes

# Sequential LP over a period
SAMPLES = 24  # steps that are linearised, and windows of the bound: about one an hour of a day
CRITICAL_STEPS = 3  # that a steady start is sized for, as each is a whole copy of the network
CHATTER = 2.5  # times the usual steps: a run that takes more has a pump switching against a full tank
MOST_STEPS = 1000  # a run may always take so many
UNBUILT_LOSS = 1e3  # a pipe that is not built stands in as one with this many times its narrowest option's loss
MOST_MOVED = 4000  # groups in one step; its rows are dense, so past this a random part is moved, in bounded memory
MOST_LINEARISED = 60  # cases in one step, the tightest first
PROGRESS = 1e-3  # a smaller saving does not prolong a run
REPAIR_AFTER = 4  # failures in a row, after which steps seek no saving
FIXED_FLOWS = 1e4  # the stiffness when splitting: a short piece hardly moves the flow, however narrow
CAUTION_STEPS = (0.7, 1.3, 0.03)  # a pass multiplies the caution by the first; a failure by the second, plus the third
ROWS_A_ROUND = 80  # that join a step's LP at once; each costs a solve of the adjoint
STEP_PASSES = ((6, 3), (2, 4))  # rounds of adding rows and then of rounding; twice, as rounding breaks new rows
NEGLIGIBLE = 2e-4  # of a limit's room: smaller entries are left out, which keeps the LP sparse
BREACH_DOUBT = 0.2  # while no design passes: how far off a predicted breach is, and how fast its weight is forgotten
LIFT_STEP = 0.25  # of its range: how far a lift may move in a step

# Upgrades
DISTRICT_PIPES = 32  # a few routes, and few enough that its dense equations take less time than Python's own overhead
DISTRICT_STEPS = 12  # of Newton's method, and of coverings, against a cycle; either usually ends after three
DISTRICT_PATIENCE = 4  # ruins without a gain, which take about as long as making the model
RUIN_NOISE = 0.3  # the most, on the logarithm of each pipe's price in a repair: about the step to the next size

# Within a budget
SERVICE_PRICE = 0.3  # of the mean service for the money: about what the last of the money buys

# Simulated annealing
MANY_PIPES = 150  # among so many, a random move is as likely to gain as a step of sequential LP
TRIES_A_STEP = 30  # moves; most are too dear, or known, and need no simulation
ONE_MOVE_ALONE = 0.7  # the chance that no other move goes with it
STEPS_A_DECISION = 8  # in the first run
LONGER_ANNEALING = 1.5  # each run against the last, so that there is a good design whenever the time ends
HOT_DECISIONS = 5.0  # the first temperature is so many decisions' part of the cost
MOST_HEAT = 0.2  # but no more of it than this; and this much of the penalty, while no design has passed
STEPS_FOR_FULL_HEAT = 100  # for each decision; a run with fewer cannot come back from far, and begins cooler
LAST_TEMPERATURE = 0.05  # of the first
BREACH_PRICES = (0.005, 0.1, 1.0)  # of the first cost, for a metre: the least, the first and the most
ANNEALING_PRICE_STEPS = (1.01, 0.98)  # at each step while the design fails, and while it passes
LEAST_BREACH_M = 0.02  # added to any failure, so that a run does not settle just short of passing
UNSCREENED = 0.05  # of the steps, which ignore the surrogate, so that it learns where it was wrong
SURROGATE_TRUST = 0.8  # of the harm that it predicts
LEARNING_RATE = 0.7  # of an error, which the surrogate takes in at once

# The bound. These change its speed and its strength, and never its truth.
NODES_A_JOB = 8  # more would have workers bound boxes far from the lowest
CLOSE_ENOUGH = 0.07  # of the gap that is left: column generation stops there, as branching gains more
GENERATION_ROUNDS = 200  # on one box, against tailing off
BOX_WORK = 20.0  # on one box, after which other jobs get their turn
SLACK_PENALTIES = (30.0, 1e3, 1e5, 1e7)  # tried in turn until no slack is used; a high one at once gives wild duals
REFINEMENTS = 8  # of the cells in one pricing; each cuts their error sixteenfold
CELL_PARTS = 4  # of a refined cell
LEAST_CUT_BREACH = 0.01  # a cut that is broken by less is not worth its row
ZONE_TREES = 8  # whose branches are tried as zones in one round; each follows the flows of another size
CUTS_A_VERTEX = 0.1  # that join in one round; more of them only overlap
FEW_CUTS = 20  # so many always may
ROOT_ROUNDS = 20  # of going on with a root whose generation was cut short
MOST_RETRIED_BOXES = 50  # by one worker, after HiGHS has failed on them; a box that always fails must end
STALLED = 0.01  # of the gap: a round of cuts at the root, or the last third of an ascent, that gains less is the last
NEAR_ZERO = 0.2  # of a range of flows: branching on direction gains little if the mean flow is further from zero
CLASS_STEP = 0.4  # of its cost: about what the next pressure class adds to a pipe
FOLLOW_EVERY = 40  # boxes, after which a heuristic starts from the relaxation's design
TREE_BYTES = 200_000_000  # of open boxes; past it the highest are given up, and the bound stops at them
SCOPE_SIZES = (1, 6, 24, 64)  # loads in one bound of a period after another, each several times as slow as the last

# Its dual ascent
LEAST_ASCENT_ARCS = 150  # with fewer, the simplex method solves a root in about a second
MOST_ASCENT_ARCS = 15_000  # in several loads together, which keeps a worker's memory in hand
ARCS_A_BLOCK = 500  # that are priced at once; their cells then fit in the processor's cache
ASCENT_STEPS = 200  # in one round, which then take about as long as its pricing
LEAST_ROUNDS = 45  # the duals can take forty to pass the cost of the cheapest pipes
DUAL_STEPS = (0.015, 0.05, 0.5)  # of a dual's usual size: the least, the first and the most
USUAL_LAG = 0.05  # of the gap: the duals' steps shrink while they lag the points by more, and else grow
DUAL_REACH = 3.0  # times its usual size, in one round, as columns that are missing would drive it far off
POWER_REACH = 1.2  # the same, as a factor on the price of power; at no price, water races between the sources
LOW_POWER_PRICE = 1e-3  # in the master's units: from any lower one, it may rise to this at once
FIRST_POWER_PRICE = 0.3  # of what the widest pipes' flows would ask; the duals recover slowly from too high a one
USUAL_DUALS = {"balance": 3.0, "energy": 0.1, "zone": 0.3}  # times a link's cost, over the size of the row's terms
USUAL_HEAD_M = 3.0  # by which a head moves
USUAL_LOSS_M = (1.0, 5.0)  # the least and the most that is taken to be usual for an arc
USUAL_FLOW = (10.0, 0.5)  # the same, as a multiple of the mean demand and as a share of all demand
FIRST_FLOWS = (0.3, 1.0, 3.0)  # times those of the widest pipes, at which every size gets a point
IDLE_WEIGHT = 0.15  # of the weight that it could have, by which a point that has none is stepped
KEPT_WITHIN = 3.0  # times the gap for each arc: a point with no weight is of use while its reduced cost is lower
IDLE_ROUNDS = 4  # after which a point of no use, or a cut with no dual, is dropped
ROUNDS_WITHOUT_CUTS = 8  # until the flows about balance, every zone is broken
CAUTIOUS_DUALS = 0.7  # times the duals, which bound better than they do while they are far off
