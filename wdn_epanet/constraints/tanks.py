"""Limits on tanks."""

import numpy as np

from wdn_epanet.constraints.constraint import AT_MOST, Constraint, Variable
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import EMPTY_WITHIN_M, HEAD_TOLERANCE_M, STATUS_FLOW_M3S, TANK_RESERVE_M
from wdn_epanet.model.units import Kind


class TankLimit(Constraint):
    kind, needs_balance = Kind.LENGTH, False

    def elements(self, case: LoadCase) -> Ints:
        return np.array(list(case.problem.network.tanks), dtype=int)


class TankEmpty(TankLimit):
    """Over a period no tank may reach its floor. The verifier excuses one that does so in the untouched model too."""

    name, variable, absolute_tolerance, wants_capacity = "tank_empty", Variable.LEVEL, -EMPTY_WITHIN_M, True
    wording, remedy = "tank {name} runs empty", "More pumping or a larger tank would help."

    def allowed(self, case: LoadCase) -> Floats | None:
        network = case.problem.network
        return network.tank_levels_m[1:2] if case.problem.period and network.tanks and not case.loads else None

    def value(self, solution: Solution) -> Floats:
        """All empty steps tie, so that the first is named."""
        return np.where(empty_steps(solution), solution.network.tank_levels_m[1], solution.level_m)

    def threshold(self, case: LoadCase, allowed: Floats) -> Floats:
        return np.minimum(allowed + TANK_RESERVE_M, case.problem.network.tank_levels_m[0])


class TankRecovery(TankLimit):
    """With `tanks_recover`, each tank ends the period no lower than it began."""

    name, variable, absolute_tolerance = "tank_recovery", Variable.LEVEL, HEAD_TOLERANCE_M
    wording = "tank {name} ends at a level of {value}, below the {limit} that it began with"
    remedy = "More pumping would help, or tanks_recover = false."

    def allowed(self, case: LoadCase) -> Floats | None:
        network, period = case.problem.network, None if case.loads else case.problem.period
        return network.tank_levels_m[:1] if period and period.tanks_recover and network.tanks else None

    def value(self, solution: Solution) -> Floats:
        return solution.level_m

    def applies(self, solution: Solution) -> Bools:
        return (solution.time_s == solution.time_s[-1])[:, None] & solution.complete


class TankSpent(TankLimit):
    """A tank that begins empty gives no water. EPANET 2.2 draws from it all the same, through a pipe with no loss."""

    name, sense, kind, absolute_tolerance = "tank_spent", AT_MOST, Kind.FLOW, STATUS_FLOW_M3S
    wording = "EPANET 2.2 draws {value} from tank {name}, which is empty"
    remedy = (
        "Give the tank a level above its minimum, or close its pipe. EPANET 2.3 shuts it by itself: "
        "pip install 'wdn-epanet[epanet23]'."
    )

    def allowed(self, case: LoadCase) -> Floats | None:
        levels_m = case.loads[0].scenario.levels_m if case.loads else {}
        is_spent = [
            tank.diameter_m > 0 and levels_m.get(node, tank.initial_level_m) <= tank.min_level_m + EMPTY_WITHIN_M
            for node, tank in case.problem.network.tanks.items()
        ]
        return np.where([is_spent], 0, np.inf) if any(is_spent) else None

    def value(self, solution: Solution) -> Floats:
        return -solution.demand_m3s[:1, self.elements(solution.case)]


class TankVolume(Constraint):
    """A sized volume is written to fit its draw, so only a user's own file can break this."""

    name, kind, wording = "tank_volume", Kind.VOLUME, "tank {name} holds {value}, less than the {limit} that it needs"


def empty_steps(solution: Solution) -> Bools:
    """Return steps by tanks."""
    return solution.level_m - solution.network.tank_levels_m[1] <= EMPTY_WITHIN_M
