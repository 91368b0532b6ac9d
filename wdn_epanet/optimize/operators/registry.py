"""Every operator, and the search that has them all."""

import logging
from math import inf

from wdn_epanet.constraints.registry import with_tolerances
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.optimize.fixing import in_our_hydraulics
from wdn_epanet.optimize.operators.adoption import Adopt
from wdn_epanet.optimize.operators.cascade import Cascade
from wdn_epanet.optimize.operators.enumeration import Enumerate
from wdn_epanet.optimize.operators.fix_and_size import FixAndSize
from wdn_epanet.optimize.operators.greedy import Greedy, Trim
from wdn_epanet.optimize.operators.nested import Refute, SteadyStart
from wdn_epanet.optimize.operators.repair import Nudge, Relink
from wdn_epanet.optimize.operators.simulated import SIMULATED
from wdn_epanet.optimize.operators.steady import STEADY
from wdn_epanet.optimize.operators.tidying import Tidy
from wdn_epanet.optimize.operators.upgrade import Build, Reinforce
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.optimize.search.driver import drive
from wdn_epanet.optimize.search.jobs import SearchContext
from wdn_epanet.optimize.search.operator import Operator, Phase
from wdn_epanet.parallel.clock import Clock

log = logging.getLogger(__name__)

# Of two that are urgent, or whose turns are equal, the earlier goes first.
OPERATORS: tuple[type[Operator], ...] = (
    Adopt,
    Enumerate,
    Build,
    Greedy,
    Nudge,
    Relink,
    Cascade,
    FixAndSize,
    Reinforce,
    *STEADY,
    SteadyStart,
    *SIMULATED,
    Refute,
    Trim,
    Tidy,
)


def search(problem: Problem, settings: Settings, clock: Clock, simulator: Simulator | None = None) -> Outcome:
    """Return the cheapest design that is found, and a bound on every design. With a `simulator` it is verified."""
    steady = in_our_hydraulics(problem)
    outcome = drive(SearchContext(problem, steady, simulator, settings.parameters), OPERATORS, settings, clock)
    covers_tolerances = simulator is not None and decisions_of(problem).is_discrete
    if steady is None or outcome.lower_bound != inf or covers_tolerances:
        return outcome
    log.info("No design meets the exact limits; searching within the tolerances")
    openers = (operator.__name__ for operator in OPERATORS if operator.phase is Phase.OPENING)
    lenient = SearchContext(problem, with_tolerances(steady), simulator, settings.parameters.without(*openers))
    return drive(lenient, OPERATORS, settings, clock)
