"""The tolerances, each with its reason. docs/method.md defines what passing means."""

from wdn_epanet.model.units import CFS_M3S

# What verification allows past a limit.
HEAD_TOLERANCE_M = 0.001  # under the 0.01 m that EPANET shows, and over its error when it solves tightly
VELOCITY_TOLERANCE_MS = 0.001  # likewise
RELATIVE_TOLERANCE = 0.001  # on gradients and least flows, whose sizes span many decades
RESILIENCE_TOLERANCE = 2e-5  # of the index: about a millimetre of head at every junction, in a usual network
LOSS_NOISE_M = 5e-5  # what the rounding of two heads may add to a short pipe's loss
LIFT_TOLERANCE_M = 0.0003  # a sized pump's curve is drawn through its duty, so only rounding parts the two
VOLUME_TOLERANCE = 1e-4  # of a tank's volume: the rounding of a diameter that EPANET has saved
REFILL_TOLERANCE = 1e-4  # of the largest flow, as a tank's mean draw over a day of loads: ten times EPANET's accuracy
SUPPLY_TOLERANCE = 0.005  # whole sizes cannot meet a fixed supply, or a tank's volume, exactly

# What the searches allow themselves, well inside the above.
SUPPLY_BAND = 0.0049  # of a supply; the rest of its tolerance is for EPANET's error
CONVERGED_M = 1e-7  # what the Newton solver leaves unspent on an arc; one step more than this costs little
SOLVER_SLACK_M = 1e-5  # past a limit in our own solution: a hundred times that error
SOLVER_SUPPLY_SLACK = 1e-5  # of the largest flow, past a supply that is to be met exactly
EPANET_SLACK_M = 2e-4  # past a limit in the search over a period, as EPANET saves heads in single precision
TANK_RESERVE_M = 0.01  # kept above a tank's floor, as two engines differ by about this much over a day

# What a bound may be off by.
ROUNDING = 1e-9  # intervals are widened by this share of their scale, so that rounding cuts off no design
ROUNDING_OF_SUMS = 1e-14  # of the sum of the terms' sizes: some fifty times the rounding of one addition
NARROWEST = 1e-7  # of the flow scale: a narrower interval is within HiGHS's tolerances, and is not branched on
LEAST_GAP = 1e-7  # what HiGHS's tolerances let a proof reach; a smaller gap means this one
BOUND_TOLERANCE = 1e-4  # of the cost: what a design may save on a bound for the exact limits, within the tolerances
TOPPING_UP = 0.005  # of the largest demand: EPANET fills a tank that is a second from full, and this is 18 s an hour
ROOT_HEAD_TOLERANCE_M = 0.05  # how far EPANET's own error may put a head outside the bound's root box
ROOT_FLOW_TOLERANCE = 0.01  # the same for a flow, as a share of the largest

# What counts as none, empty or shut.
TRICKLE_M3S = 1e-7  # what a closed link lets through under about 100 m of head
PRV_TRICKLE_M3S = 1e-6  # through a PRV at rest, to keep it working: more than it leaks while shut, under 1,000 m
STATUS_FLOW_M3S = 1e-4 * CFS_M3S  # EPANET takes less for no flow when it sets a link's status
AIMLESS_FLOW = 1e-4  # of the largest flow: EPANET's error can give a pipe that carries less either direction
STILL_M3S = 1e-6  # in the tables: a few such leaks together
NO_LIFT_M = 1e-5  # of a sized pump, which is then bypassed: a hundredth of the tolerance on heads
STOPPED_M = 1e-4  # in the sizing LP, an arc that less head holds shut may open
AT_SETTING_M = 0.005  # a PRV or PSV this near its setting is regulating, as heads have single precision
WHOLE_WITHIN = 1e-6  # a share this near to 0 or 1 is no mix: ten times HiGHS's tolerance
DUST_M = 1e-3  # a shorter piece of pipe is the LP's rounding
PRESSED_M = 0.01  # a check valve that less head holds shut may be open in EPANET
EMPTY_WITHIN_M = 2.2e-4  # of its floor: EPANET shuts it at 0.0005 ft, and single precision adds the rest
LEAST_SHARE = 1e-9  # of a pipe's length; less is a solver's rounding, and is not laid
PLACEHOLDER_M = 0.005  # no real pipe is this narrow, so such a one only marks a route
ARTIFICIAL_M = 3000.0  # no real network has this pressure; EPANET shows one where it forces water through
TYPED_WITHIN = 1e-5  # of a diameter that is given in another unit
