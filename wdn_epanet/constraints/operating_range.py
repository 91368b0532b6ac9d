"""A pump's operating range. Whenever it delivers, each of its units keeps to

    least * speed * best flow <= flow <= most * speed * best flow

Where the efficiency has a flat top, every flow along that is a best one.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from wdn_epanet.constraints.constraint import AT_LEAST, AT_MOST, Constraint, Variable
from wdn_epanet.constraints.duties import at_own_pace, duties, planned_speeds
from wdn_epanet.hydraulics.pumps import Parallel, option_curve
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.energy import efficiency_curves
from wdn_epanet.model.equipment import best_flows_m3s
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.model.tolerances import RELATIVE_TOLERANCE, STILL_M3S
from wdn_epanet.model.units import Kind


class _OperatingRange(Constraint):
    """Its figure is a share of the best flow."""

    kind = Kind.NUMBER
    on_links = True
    variable = Variable.FLOW
    relative_tolerance = RELATIVE_TOLERANCE
    remedy = "A pump of another size, more units or a drive would help there, or a wider operating_range."

    @property
    def place(self) -> str:
        return "at pump"

    def _best_flows_m3s(self, problem: Problem, link: int, option: int) -> Iterator[tuple[int, float]]:
        """Yield each bank that has a best flow, with that flow."""
        for bank, curve in enumerate(efficiency_curves(problem, link, option)):
            if best_m3s := best_flows_m3s(curve):
                yield bank, best_m3s[0 if self.sense == AT_LEAST else 1]

    def value(self, solution: Solution) -> Floats:
        shares = np.full(solution.flow_m3s.shape, np.nan)
        worse = np.fmin if self.sense == AT_LEAST else np.fmax
        for link in np.flatnonzero(np.isfinite(self._stated(solution.case)).any(axis=0)).tolist():
            banks = duties(solution, link)
            option = int(solution.shares[link].argmax())
            for bank, best_m3s in self._best_flows_m3s(solution.case.problem, link, option):
                flow_m3s, speed, _ = banks[bank]
                shares[:, link] = worse(shares[:, link], flow_m3s / np.where(speed > 0, speed * best_m3s, np.nan))
        return shares

    def _stated(self, case: LoadCase) -> Floats:
        allowed = self.allowed(case)
        return np.zeros((0, 0)) if allowed is None else allowed

    def applies(self, solution: Solution) -> Bools:
        return solution.is_open & (solution.flow_m3s > STILL_M3S)

    def threshold(self, case: LoadCase, allowed: Floats) -> Floats:
        problem = case.problem
        speeds = planned_speeds(case)
        flow_m3s = np.full((len(allowed), *problem.options.cost.shape), -self.sense * np.inf)
        for step, link in np.argwhere(np.isfinite(allowed) & (speeds > 0)).tolist():
            figures = float(allowed[step, link]), float(speeds[step, link]), bool(case.is_burst[step, link])
            flow_m3s[step, link] = _flows_at_share_m3s(self, problem, link, *figures)
        return flow_m3s

    def is_moved(self, problem: Problem) -> bool:
        return bool(problem.drives or problem.period)

    def moved(self, solution: Solution, threshold: Floats) -> Floats:
        return at_own_pace(solution, threshold)


@lru_cache(maxsize=256)
def _flows_at_share_m3s(
    limit: _OperatingRange, problem: Problem, link: int, share: float, speed: float, is_burst: bool
) -> Floats:
    """Return by option the flow of all its pumps at which the first of them reaches the limit."""
    signed_m3s = np.full(problem.options.cost.shape[1], -np.inf)
    for option in np.flatnonzero(problem.options.exists[link]).tolist():
        counts = problem.options.unit_counts(link, option, is_burst=is_burst)
        curve = option_curve(problem, link, option, speed, is_burst=is_burst)
        for bank, best_m3s in limit._best_flows_m3s(problem, link, option):
            if part_m3s := share * speed * best_m3s * counts[bank]:
                total_m3s = curve.total(bank, part_m3s) if isinstance(curve, Parallel) else part_m3s
                signed_m3s[option] = max(signed_m3s[option], limit.sense * total_m3s)
    return limit.sense * signed_m3s


class MinPumpFlow(_OperatingRange):
    name = "min_pump_flow"
    title = "Least share of a pump's best flow"
    wording = "pump {name} runs at {value} times its best flow, under the {limit} of its operating range"


class MaxPumpFlow(_OperatingRange):
    name = "max_pump_flow"
    title = "Most share of a pump's best flow"
    sense = AT_MOST
    wording = "pump {name} runs at {value} times its best flow, over the {limit} of its operating range"
