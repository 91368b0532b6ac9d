"""Limits on tanks."""

import numpy as np
from numpy.typing import ArrayLike

from wdn_epanet.constraints.constraint import AT_MOST, Constraint, Measure, Variable, flagged
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import (
    EMPTY_WITHIN_M,
    HEAD_TOLERANCE_M,
    REFILL_TOLERANCE,
    STATUS_FLOW_M3S,
    TANK_RESERVE_M,
)
from wdn_epanet.model.units import DAY_S, Kind


class TankLimit(Constraint):
    kind = Kind.LENGTH
    needs_balance = False

    def elements(self, case: LoadCase) -> Ints:
        return np.array(list(case.problem.network.tanks), dtype=int)

    def applies(self, solution: Solution) -> Bools:
        problem = solution.case.problem
        if not problem.is_site.any():
            return np.ones(len(problem.network.tanks), dtype=bool)
        return ~_by_tank(problem, ~problem.is_built(solution.shares)).astype(bool)


class TankEmpty(TankLimit):
    """Over a period, and in a load with a duration, no tank may reach its floor, unless it `may_stay_empty`."""

    name = "tank_empty"
    variable = Variable.LEVEL
    absolute_tolerance = -EMPTY_WITHIN_M
    wants_capacity = True
    wording = "tank {name} runs empty"

    def allowed(self, case: LoadCase) -> Floats | None:
        network = case.problem.network
        lasts = case.loads[0].duration_s if len(case.loads) == 1 else case.problem.period and not case.loads
        return network.tank_levels_m[1:2] if lasts and network.tanks else None

    def applies(self, solution: Solution) -> Bools:
        """A tank that is not built, or that is empty when a load begins, cannot run empty."""
        problem = solution.case.problem
        is_exempt = _stated_emptying(problem, np.zeros(len(problem.network.tanks), dtype=bool))
        return super().applies(solution) & ~is_exempt & ~(empty_steps(solution)[0] & bool(solution.case.loads))

    def value(self, solution: Solution) -> Floats:
        """All empty steps tie, so that the first is named."""
        return np.where(empty_steps(solution), solution.network.tank_levels_m[1], solution.level_m)

    def threshold(self, case: LoadCase, allowed: Floats) -> Floats:
        return np.minimum(allowed + TANK_RESERVE_M, case.problem.network.tank_levels_m[0])


class TankRecovery(TankLimit):
    """With `tanks_recover`, each tank ends the period no lower than it began, or by no more than its `recover`."""

    name = "tank_recovery"
    variable = Variable.LEVEL
    absolute_tolerance = HEAD_TOLERANCE_M
    wording = "tank {name} ends at a level of {value}, below the {limit} that it must come back to"
    remedy = "To allow it, give the tank recover = false in [[tanks]]."

    def allowed(self, case: LoadCase) -> Floats | None:
        network = case.problem.network
        period = None if case.loads else case.problem.period
        fall_m = np.array([period.allowed_fall_m(tank) for tank in network.tanks] if period else [])
        return network.tank_levels_m[:1] - fall_m if np.isfinite(fall_m).any() else None

    def value(self, solution: Solution) -> Floats:
        return solution.level_m

    def applies(self, solution: Solution) -> Bools:
        return (solution.time_s == solution.time_s[-1])[:, None] & solution.complete & super().applies(solution)


class TankLevel(TankLimit):
    """Over the period, a tank keeps its `min_level` above its floor."""

    name = "min_level"
    variable = Variable.LEVEL
    absolute_tolerance = HEAD_TOLERANCE_M
    wants_capacity = True
    wording = "tank {name} falls to {value} above its floor, and its min_level is {limit}"
    remedy = "A lower min_level would allow it."

    def allowed(self, case: LoadCase) -> Floats | None:
        least_m = _by_tank(case.problem, [tank.min_level_m for tank in case.problem.tanks])
        return np.where(least_m > 0, least_m, -np.inf)[None] if least_m.any() and not case.loads else None

    def value(self, solution: Solution) -> Floats:
        return solution.level_m - solution.network.tank_levels_m[1]


class TankReserve(TankLevel):
    """Over the period, a tank keeps its `reserve`: level above its floor >= reserve / area."""

    name = "reserve"
    wording = "tank {name} draws on its reserve: its level is {value} from where that begins"
    remedy = "A smaller reserve would allow it."

    def allowed(self, case: LoadCase) -> Floats | None:
        reserve_m3 = self._reserve_m3(case.problem)
        return np.where(reserve_m3 > 0, 0, -np.inf)[None] if reserve_m3.any() and not case.loads else None

    def value(self, solution: Solution) -> Floats:
        depth_m = self._reserve_m3(solution.case.problem) / (np.pi / 4 * solution.tank_diameter_m**2)
        return super().value(solution) - depth_m

    @staticmethod
    def _reserve_m3(problem: Problem) -> Floats:
        return _by_tank(problem, [tank.reserve_m3 * bool(problem.period) for tank in problem.tanks])


class TankSites(TankLimit):
    """A candidate tank has all of its links or none, and no more than `max_new_tanks` are built."""

    name = "max_new_tanks"
    is_of_whole_run = True
    wording = "tank {name} is built without some of its links, or is one more than max_new_tanks allows"

    def measure(self, solution: Solution) -> Measure | None:
        problem = solution.case.problem
        if solution.case.loads or not (problem.is_site.any() and solution.shares.any()):
            return None
        is_breach = _by_tank(problem, misbuilt_tanks(problem, solution.shares))[None]
        return flagged(is_breach > 0, is_breach)


class TankRefill(Constraint):
    """Loads that make up a day put back what they draw: sum over loads of (hours / 24) * outflow <= 0.

    It needs every load at once, so the verifier asks for its `shortfall_m3`, and the searches see it as one row.
    """

    name = "tank_refill"
    sense = AT_MOST
    kind = Kind.VOLUME
    variable = Variable.DAILY_SUPPLY
    wants_capacity = True
    wording = "the loads draw {value} more from tank {name} than they put back"
    remedy = "A higher max_head or wider pipes to it would help, or more hours of a load that fills it."

    def elements(self, case: LoadCase) -> Ints:
        return np.array([tank.node for tank in case.problem.tanks if tank.must_refill], dtype=int)

    def allowed(self, case: LoadCase) -> Floats | None:
        count = len(self.elements(case))
        return np.zeros((1, count)) if count and len(case.loads) == len(case.problem.loads) else None

    def measure(self, solution: Solution) -> None:
        return None

    def shortfall_m3(self, problem: Problem, flow_m3s: Floats) -> Floats:
        """Return by tank what a day draws and does not put back, or zero within the tolerance. Flows are by load."""
        outflow_m3s = flow_m3s @ problem.network.outflow_signs(self.elements(LoadCase(problem))).T
        drawn_m3 = np.array([load.seconds_a_day for load in problem.loads]) @ outflow_m3s
        return np.where(drawn_m3 > DAY_S * refill_tolerance_m3s(problem), drawn_m3, 0)


class TankSpent(TankLimit):
    """A tank that begins empty gives no water. EPANET 2.2 draws from it all the same, through a pipe with no loss."""

    name = "tank_spent"
    sense = AT_MOST
    kind = Kind.FLOW
    absolute_tolerance = STATUS_FLOW_M3S
    wording = "EPANET 2.2 draws {value} from tank {name}, which is empty"
    remedy = (
        "Give the tank a level above its minimum, or close its pipe. EPANET 2.3 shuts it by itself: "
        'pip install "wdn-epanet[epanet23]".'
    )

    def allowed(self, case: LoadCase) -> Floats | None:
        levels_m = case.loads[0].scenario.levels_m if case.loads else {}
        if case.loads and case.loads[0].follows_period:
            return np.zeros((1, len(case.problem.network.tanks)))
        is_spent = [
            tank.diameter_m > 0 and levels_m.get(node, tank.initial_level_m) <= tank.min_level_m + EMPTY_WITHIN_M
            for node, tank in case.problem.network.tanks.items()
        ]
        return np.where([is_spent], 0, np.inf) if any(is_spent) else None

    def value(self, solution: Solution) -> Floats:
        return -solution.demand_m3s[:1, self.elements(solution.case)] * empty_steps(solution)[:1]


class TankVolume(Constraint):
    """A sized volume is written to fit its draw, so only a user's own file can break this."""

    name = "tank_volume"
    kind = Kind.VOLUME
    wording = "tank {name} holds {value}, less than the {limit} that it needs"


def empty_steps(solution: Solution) -> Bools:
    """Return steps by tanks."""
    return solution.level_m - solution.network.tank_levels_m[1] <= EMPTY_WITHIN_M


def may_stay_empty(original: Solution) -> Bools:
    """Tell which tanks may reach their floor over the period, given the untouched model's run.

    Those may that do so there. But where the period `guards_tanks`, only one may that begins empty.
    A tank's own `may_empty` comes before both.
    """
    problem = original.case.problem
    is_empty = empty_steps(original)
    is_guarded = problem.guards_tanks
    return _stated_emptying(problem, is_empty[0] if is_guarded else is_empty.max(axis=0))


def _stated_emptying(problem: Problem, default: Bools) -> Bools:
    stated = problem.period.may_empty if problem.period else {}
    return np.array([stated.get(*each) for each in zip(problem.network.tanks, default, strict=True)], dtype=bool)


def misbuilt_tanks(problem: Problem, shares: Floats) -> Bools:
    """Tell, by sized tank, which candidates lack some of their links, or come after the most that may be built."""
    is_omitted = problem.is_omitted(shares)
    most = problem.period.max_new_tanks if problem.period else None
    is_new = problem.is_built(shares) & [bool(tank.site) for tank in problem.tanks]
    lacks_a_link = np.array([is_omitted[list(tank.site)].any() for tank in problem.tanks], dtype=bool)
    return is_new & (lacks_a_link | (np.cumsum(is_new) > (np.inf if most is None else most)))


def refill_tolerance_m3s(problem: Problem) -> float:
    return REFILL_TOLERANCE * max(float(np.abs(load.conditions.demand_m3s).sum()) for load in problem.loads)


def _by_tank(problem: Problem, by_sized_tank: ArrayLike) -> Floats:
    by_node = np.zeros(problem.network.node_count)
    by_node[[tank.node for tank in problem.tanks]] = by_sized_tank
    return by_node[list(problem.network.tanks)]
