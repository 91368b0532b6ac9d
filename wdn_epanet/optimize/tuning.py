"""The constants that steer the searches, each with its reason. None decides whether a design passes or a bound holds.

Work is in about seconds, but is counted and not timed. The 1991 method keeps its own, in `thesis`.
"""

# The run as a whole
LEAST_SEARCH_S = 2.0  # slow reading does not take the whole of a short time limit from the search
VERIFICATIONS_KEPT = 1.5  # times one that was timed; the last has to keep its solutions too
TRIMMING_SHARE = 0.08  # of the time, for dropping an upgrade's needless changes, at a simulation or two each
ENUMERATION_SHARE = 0.6  # of the time, for a tiny problem's best whole design, which the search must then beat
RETRY_SHARE = 0.5  # of the time that is left, for one retry, so that the next has some too
MOST_ENUMERATED = 5000  # designs: EPANET goes through these in about half a second a load
MOST_TINY_DESIGNS = 1e6  # up to here, branching alone reaches the best whole design in seconds
MOST_TINY_VERIFICATION_S = 0.1  # up to here, each new best design can be verified at once
RUNNERS_UP = 3  # dearer designs kept in case EPANET refuses the best; each costs a verification
MOST_KEPT_ARCS = 200_000  # in the circuits of single loads that are kept for reuse: some tens of MB
CUT_OFF_M = 1e4  # a junction this far short has no open path to a source, so its slack says nothing
REPAIR_ROUNDS = 3  # of tightening the limits; what three do not settle is a valve's state, not an error
REPAIR_OVERSHOOT = 1.2  # tighten by a little more than the shortfall, which moves with the design
MOST_WIDENINGS = 60  # of one pipe, tried on a design that does not balance; each rounds differently
APPROACHING_SHARE = 0.85  # of a salvage's time, for tests of the first step alone; the rest verifies what they found
IDLE_APPROACHES = 2  # in a row that save nothing; each takes the pipes in another order, and so rounds differently
JOINT_MOVES = 8  # tries of the same kind, which move the joints of split pipes
JOINT_STEP = 1e-4  # of the narrower piece: enough to change the rounding, and not the cost
COUNTER_EXAMPLES = 16  # cheaper designs held against a proof
COUNTER_EXAMPLES_S = 2.0  # fewer are tried where verifying them would take longer than this
OF_ONE_SIZE = 0.35  # of the flow of its thinnest wall, which the thickest class of a size still carries
MARGINAL_LOADS = 8  # the tightest loads get rates, which keeps that LP small

# The floor
FLOOR_SHARE = 0.1  # of the time, after which narrowing stops, as the searches that follow gain more
PRICING_SHARE = 0.4  # of the time, at most, for the first big steps and for a salvage, without which it is no floor
SALVAGE_SHARE = 0.3  # of what is left of that, as the search goes on salvaging
PLAIN_BORES = (0.25, 0.5, 0.75)  # quantiles of the sizes, tried where the widest pipes fail
MOST_DRAWS = 1000  # of random designs; one in a hundred was verified on the worst model met
DRAWN_SPREAD = 0.3  # of the logarithm of their bores: a size or two either way
PRICE_RANGE = 30.0  # the highest price on lost power, over the start's cost a unit of it; that narrows next to nothing
PRICE_SPAN = 1e7  # from there down to a price at which nearly every pipe is at its cheapest
PRICE_BISECTIONS = 8  # they fix the price within 7%, which is less than any step between two sizes
FORGIVEN = 0.5  # of a suspicion, at each step that passes, so that batches grow again
BATCH_SHRINKING = 0.25  # of a batch, for each time that its pipes were suspected

# Sharing the work in the steady search
TASK_WORK = 0.1  # of one task: short enough to answer Ctrl-C, and long beside the cost of sending it
GRACE_S = 0.3  # to wait at the time limit for tasks, which may hold a better design
CHECK_AFTER = 0.6  # of the time: a search with nothing verified ends then, while a repair still fits
CERTIFYING_SHARE = 0.1  # of the work; better designs come in bursts, and only the last of one needs verifying
LARGE_SAVING = 0.02  # of the cost: a design that saves this is verified, or salvaged, ahead of other work
TASK_SHARE = 0.1  # of the time: the deadline of a task, so that every kind gets a turn
LEAST_DEADLINE_S = 1.0  # under this a task would spend its time on starting
LONGER_FOR_A_BOX = 3.0  # times the deadline that a box has missed, as its program cannot be resumed
MOST_UNDERCOUNT = 3.0  # a task that takes this many times its counted work is charged its seconds
BARREN_WORK = 4.0  # without a better design, which halves a kind's share
MOST_SHARE_LOST = 4.0  # a kind keeps a fifth, as late in a search every kind is mostly barren
NARROW_GAP = 0.02  # within this the proof may close, and gets most of the work; twice this if designs stall
COUNTABLE_PROOF_SHARE = 10  # times the work on designs, where branching alone soon reaches the best
FEW_LINKS = 16  # with no more, the proof gets as much once the designs stall, and closes from any gap
FEW_LINKS_PROOF_SHARE = 3  # and this much before they do, as a search that keeps gaining trifles would starve it
LEAST_PATIENCE = 3.0  # work spent on designs, once no proof is left to do, before giving up
NODES_A_TASK = 8  # more would have workers bound boxes far from the lowest
NOTABLE_SAVING = 1e-4  # of the cost; less earns an operator no more work
WORTH_DELAYING = 5e-4  # of the cost; a smaller saving does not hold back the proof
MOST_QUICK_ARCS = 700  # up to here sequential LP takes a second or two, and so is run on every promising design
WORTH_SPLITTING = 1.05  # times the best cost: splitting saves a few percent on a whole design
WIDENING_ROUNDS = 4  # through the loads that a design fails; each can break another
ELITE_SIZE = 12  # starts kept of each kind: a few basins, all of them good
TWINS_WITHIN = 0.01  # of their cost, summed link by link: two starts this alike are in one basin
# Of the work on designs, by kind of operator. docs/benchmarks.md shows what each is worth.
OPERATOR_SHARES = {"Restart": 0.1, "Perturb": 2.5, "Descend": 0.3, "Resize": 0.3, "Round": 0.5, "Tabu": 1.0}
LUCKY_BONUS = 5  # times its share, for a kind of operator that always finds a better design

# Sequential LP
SLP_STEPS = 60  # against a run that never settles
FIRST_RADIUS = 0.5  # of each arc's flow: the trust region, within which a loss is about linear
SETTLED = 2e-5  # of the cost: a smaller gain is far below any gap that is asked for
OVER_CAPACITY = 0.03  # a size that is this much too small stays on offer while steps bring its flow down
MOST_LOSS_M = 1e5  # a size that loses more is of no use in any share, and would spoil the LP's scaling
CLEAR_OF_SETTING_M = 1e-3  # an open regulator keeps this far from throttling, which starves a dead end
NEARBY = 0.7  # the chance that a further perturbation is next to the last, as neighbouring loops interact
PERTURBED_HOPELESS = 1.002  # times its start's merit: a perturbed design that cannot get under this is dropped

# Searches on whole options
MOST_IMPEDANCE_WORK = 2e6  # vertices times arcs; past it the impedances are sampled and not solved for
BYPASS_PROBES = 32  # random injections, which put an impedance within about a third
TABU_PATIENCE = 200  # steps without a gain
TABU_PATIENCE_A_LINK = 8  # fewer for a handful of links, which have fewer designs
TABU_WATCHED = 40  # limits whose slacks are predicted; each costs a solve of the adjoint
TABU_TENURE = (3, 15)  # steps for which a move may not be undone; drawn at random, against cycles
TABU_PRICE_STEPS = (1.15, 0.8)  # on the price of a breach, while a limit is broken and while none is
TABU_SURPRISE_M = 3.0  # a breach this far past its prediction shows a valve or a limit that was missed
FRESH_BYPASS_EVERY = 5  # steps; one move changes the impedances little
FIRST_SOFTNESS_M = 4.0  # soft enough for every pipe to feel the limits
LAST_SOFTNESS_M = 0.03  # about the slack that whole sizes leave at the critical node
COOLING = 0.8  # of the softness, each round, so that the prices keep up
FASTEST_COOLING = 0.4  # the same, where time is short
RESIZING_SHARE = 0.45  # of the time that is left, in which one run cools; its repair and verification need the rest
AS_GOOD_AS_ENDLESS_S = 1e6  # stands in for no time limit
STEPS_A_ROUND = 5  # batches of moves between two updates of the prices
WIDENS_ONLY_FROM = 1500  # links; with fewer, a repair has the time to trade one pipe against another
MOST_REPAIR_ROUNDS = 30  # at the last softness; prices triple in each, so more cannot help
MILP_FIRST_ROWS = 20  # the tightest limits; others join when the relaxed answer breaks them
MILP_NEAR_M = 0.02  # a limit with less slack gets a row, as the whole answer may break it
MILP_CHANGES = 20  # links that one program may change, as their effects add only to first order
MILP_MOVES = 150  # those of least reduced cost go into the integer program, which keeps it quick
MILP_NODES = 50  # the model is only linear, so proving its optimum is worth nothing
MILP_PROGRAMS = 10  # from one start, as each is dear and they can circle
ROUNDING_HOPELESS = 1.02  # times the best cost: rounding stops at a design that is dearer

# The bound. These change its speed and its strength, and never its truth.
CLOSE_ENOUGH = 0.07  # of the gap that is left: column generation stops there, as branching gains more
GENERATION_ROUNDS = 200  # on one box, against tailing off
BOX_WORK = 20.0  # on one box, after which other tasks get their turn
SLACK_PENALTIES = (30.0, 1e3, 1e5, 1e7)  # tried in turn until no slack is used; a high one at once gives wild duals
MOST_CELLS = 500_000  # no more are refined in one pricing, which would take gigabytes; the bound is then rougher
REFINEMENTS = 8  # of the cells in one pricing; each cuts their error sixteenfold
CELL_PARTS = 4  # of a refined cell
MOST_PAIRS = 3_000_000  # links times options squared; past it losses are not clipped, which saves memory
LEAST_CUT_BREACH = 0.01  # a cut that is broken by less is not worth its row
ZONE_TREES = 8  # whose branches are tried as zones in one round; each follows the flows of another size
CUTS_A_VERTEX, FEW_CUTS = 0.1, 20  # that join in one round; more of them only overlap
ROOT_ROUNDS = 20  # of going on with a root whose generation was cut short
MOST_RETRIED_BOXES = 50  # by one worker, after HiGHS has failed on them; a box that always fails must end
LEAST_ROOT_GAIN = 0.01  # of the gap: while a round of cuts gains this much, the root is not branched
NEAR_ZERO = 0.2  # of a range of flows: branching on direction gains little if the mean flow is further from zero
CLASS_STEP = 0.4  # of its cost: about what the next pressure class adds to a pipe
FOLLOW_EVERY = 40  # boxes, after which a heuristic starts from the relaxation's design
WORTH_GOING_ON = 0.15  # a stage with fewer loads goes on while it could close this share of the gap
TREE_BYTES = 200_000_000  # of open boxes; past it the highest are given up, and the bound stops at them

# Its dual ascent
LEAST_ASCENT_ARCS = 150  # with fewer, the simplex method solves a root in about a second
MOST_ASCENT_ARCS = 15_000  # in several loads together, which keeps a worker's memory in hand
HOPELESS_GAP = 0.05  # branching on a large network does not dent a wider gap, so its time goes to the designs
ASCENTS_WAIT = 0.2  # of the head start that the designs have on branching, as an ascent pays from its first seconds
ASCENT_WORK = 0.3  # of one task, as its points go to the worker and back
ARCS_A_BLOCK = 500  # that are priced at once; their cells then fit in the processor's cache
ASCENT_STEPS = 200  # in one round, which then take about as long as its pricing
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
HUGE_DROP_M = 300.0  # an arc that can hold back this much says next to nothing about its heads
CAUTIOUS_DUALS = 0.7  # times the duals, which bound better than they do while they are far off
STALLED = 0.01  # of the gap: the ascent ends when the last third of its rounds has gained less
LEAST_ROUNDS, MOST_ROUNDS = 45, 3000  # the duals can take forty to pass the cost of the cheapest pipes

# The search over a period
SLICE_S = 0.3  # of one task, after which a better design from another worker can be heeded
STEADY_START_S = (9.0, 3.5)  # for a steady design to start from; less while no design is verified
STEADY_START_S_A_LINK = 0.004  # more on a large network: about what one run of the augmented Lagrangian takes
MOST_STEADY_SHARE = ((1000, 10_000), (0.15, 0.6))  # of the time, by links; steps over the period get slow far sooner
USUAL_GAP = 0.005  # the gap for which the patience is set; a smaller one gets more
ONE_SIZE_SHARE = 0.75  # of the time, before splitting, which only polishes a design
REFUTE_AFTER = 2  # local searches that found nothing, before trying to prove that nothing exists
REFUTING_WORK = 5.0  # for that proof: if it closes at all, it closes near the root
LONG_RUN = 1_000_000  # steps times links, from which one simulation takes a second or more
NEAR_A_LONG_RUN = 1  # designs tried near one that does not balance; the search's other designs are likelier to
STRICT_AFTER = 4  # designs refused, less those verified, before local searches verify their own
CRITICAL_STEPS = 3  # that a steady start is sized for, as each is a whole copy of the network
CRITICAL_ARCS = 3000  # fewer are taken where links times steps would pass this
CRITICAL_LOADS = 10  # whose conditions are read from EPANET, at one run each
FIRST_WATCHED = 6  # up to this many loads are all watched from the start, as screening would save little
REFUSED_M = 0.1  # the shortfall of a design that met every limit here, and yet was not verified
MOST_PENDING = 6  # designs that wait to be verified, in case the cheapest is refused
WORTH_A_RISK = 0.02  # after Ctrl-C, a design that is this much cheaper goes to the verifier unverified
STARVED_M = 3.0  # while a tank is empty, a junction this far short is taken to fail because of it
DRY_M = 50.0  # and one this far short to have no other supply
MOST_DEFICIT_M = 2.0  # by which an empty tank is taken to be short, as the guess grows wild

# Its proof
PROOF_SHARE = 0.3  # of the work on designs; more once they have converged
SCOPE_SIZES = (1, 6, 24, 64)  # loads in one bound after another, each several times as slow as the last
QUICK_SCOPE_ARCS = 400  # the largest scope within this is the first, as its bound comes within seconds
LEAST_WINDOWS, MOST_WINDOWS = 3, 24  # the peak with what comes before and after it; and the hours of a day
MOST_RANKED_ARCS = 100_000  # loads times links that are simulated to find the tightest, which takes a few seconds
LEAST_PROOF_WORK = 1.0  # before it may be given up, as the first boxes raise no bound
WORTH_PROVING_ON = 0.05  # of the gap, which the last half of its work must have closed

# Its sensitivities and its sequential LP
SAMPLES = 24  # steps that are linearised: about one an hour of a day
PERIOD_PROBES = 48  # random injections, over all samples
UNBUILT_LOSS = 1e3  # a pipe that is not built stands in as one with this many times its narrowest option's loss
MOST_UNBUILT_DROP_M = 100.0  # across such a pipe; a greater drop is an artificial head
PERIOD_SLP_STEPS = 150  # in one run, even if each brings a little progress
MOST_MOVED = 4000  # groups in one step; its rows are dense, so past this a random part is moved, in bounded memory
MOST_LINEARISED = 60  # cases in one step, the tightest first
PROGRESS = 1e-3  # a smaller saving does not prolong a run
CATCHING_UP = 0.3  # nor does one under this share of what parts it from the best design
FAR_SHORT_M = 50.0  # from a design this far short nothing can be predicted, so half of the step is undone
WORST_DETOUR = 0.015  # a repair that ends this much above the run's best cost is not worth making
REPAIR_AFTER = 4  # failures in a row, after which steps seek no saving
FIXED_FLOWS = 1e4  # the stiffness when splitting: a short piece hardly moves the flow, however narrow
MOST_OVERSHOOT_M = 0.05  # added to the margin for each failure in a row
DISTRUST = 0.5  # added to the caution for a pipe that was narrowed and had to be widened again
CAUTION_STEPS = (0.7, 1.3, 0.03)  # a pass multiplies the caution by the first; a failure by the second, plus the third
ROWS_A_ROUND = 80  # that join a step's LP at once; each costs a solve of the adjoint
STEP_PASSES = ((6, 3), (2, 4))  # rounds of adding rows and then of rounding; twice, as rounding breaks new rows
NEGLIGIBLE = 2e-4  # of a limit's room: smaller entries are left out, which keeps the LP sparse
MOST_OVERLOAD = 1.1  # times its capacity: a pipe that would carry more is not narrowed
MOST_DOUBT = 0.3  # on a predicted help; with more, no repair would seem worth its cost
LIFT_STEP = 0.25  # of its range: how far a lift may move in a step

# Its restarts and its simulated annealing
# Of each way to begin near a good design. docs/benchmarks.md shows what each is worth.
RESTART_ODDS = {"again": 1.0, "prices": 1.0, "narrow": 1.0, "main": 1.0, "anneal": 1.0, "fresh": 1.0}
MOST_MARGIN_M = 0.3  # kept from the limits after refusals; more would cost more than a retry
SMALL = 150  # groups of pipes; with more, annealing or a fresh start seldom repays its simulations
ANNEALING_STEPS = 60  # simulations in one run, at one temperature
ANNEALING_WORK = 0.3  # of the work of a step of sequential LP, as it only simulates
TRIES_A_STEP = 30  # moves; most are too dear, or known, and need no simulation
EXHAUSTION = 3  # steps forfeited by one that finds nothing new nearby
LEAST_SHORTFALL_M = 0.02  # added to any failure, so that a run does not settle just short of passing
MOST_STEPS, MOST_STEPS_FACTOR = (
    1000,
    3,
)  # of a run that sizes the plant, or so many times the model's own; then it fails
FEW_PIPES = 30  # groups; among no more, random moves find what a step would
LEAST_PART_STEPPED = 0.1  # of the pipes, which a step within an annealing may move
PLANT_ODDS = 3.0  # of beginning with another site or pump, beside those odds
START_AS_HEAD_M = 0.3  # a start too many counts as a breach of this
STEPS_A_DECISION = 8  # in the first run that cools
LONGER_COOLING = 1.5  # each run against the last, so that there is a good design whenever the time ends
COOLING_SHARE = 0.45  # of the time that is left, at most, for one such run
STEPS_FOR_FULL_HEAT = 100  # for each decision; a run with fewer begins cooler
FIRST_TEMPERATURE = 0.2  # of the cost, over the root of the number of decisions
PIPES_HEAT = 10.0  # times that, for pipes alone: such a run is short, and must cross designs that fail
SCHEDULE_HEAT = 5.0  # times that, if all decisions are hours of pumping: each costs much more than its share
LAST_TEMPERATURE = 0.05  # of the first
BREACH_PRICES = (0.005, 0.1, 1.0)  # of the first cost, for a metre: the least, the first and the most
STRICT_PRICE = 20  # times the most, until a design has passed or for pipes alone: a centimetre must outweigh a move
MORE_STEPS_A_MOVE = 2.0  # times the steps of the design that is moved; a run that takes more has begun to chatter
ANNEALING_PRICE_STEPS = (1.01, 0.98)  # at each step while the design fails, and while it passes
ONE_MOVE_ALONE = 0.7  # the chance that no other move goes with it
FIRST_LUCK, LEAST_LUCK = 0.1, 0.005  # the share of a kind's moves that gain; a kind that never does is still tried
LUCK_MEMORY = 100  # moves of a kind, over which its gains are averaged
# Of the time, for sequential LP where the plant is sized, by groups of pipes.
PIPES_SHARE = ((0, 5, 50, 150, 151), (0.0, 0.1, 0.5, 0.5, 0.0))
LEAST_PIPES_SHARE = 0.15  # the same, where annealing is the surer way for pipes alone
SPLITTING_SHARE = 0.5  # the same, once pipes are split
FRUITLESS_COOLINGS = 6  # in a row, at the usual gap, after which the search has converged
MOST_REMEMBERED, VALUES_AN_ENTRY = 10_000_000, 50  # numbers kept of the designs that were tried: about 80 MB
UNSCREENED = 0.05  # of the steps, which ignore the surrogate, so that it learns where it was wrong
SCREENED_TRIES = 25  # after so many moves that it has turned down, one is tried all the same
SURROGATE_TRUST = 0.8  # of the harm that it predicts
SURROGATE_RANGE_M = 5.0  # a greater slack or breach would swamp what it learns of small ones
LEARNING_RATE = 0.7  # of an error, which the surrogate takes in at once
MOST_SURROGATE_VALUES = 10_000_000  # decisions times limits; with more there are too few simulations to learn from
