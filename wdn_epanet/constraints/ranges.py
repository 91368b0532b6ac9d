"""The limits of one load as plain ranges of heads and flows, which is the quickest way to find that a design passes."""

import numpy as np

from wdn_epanet.constraints.constraint import AT_LEAST, AT_MOST, Variable
from wdn_epanet.constraints.coupled import CoupledLimit
from wdn_epanet.constraints.margins import FLOW_AS_HEAD_M
from wdn_epanet.constraints.thresholds import thresholds, tightest_threshold
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.solution import LoadCase


class Ranges:
    """`is_whole` tells whether the load has no other kind of limit."""

    def __init__(self, case: LoadCase) -> None:
        limits = thresholds(case)
        is_plain = (it.variable in (Variable.HEAD, Variable.FLOW) and not it.is_moved(case.problem) for it in limits)
        self.is_whole = all(is_plain) and not any(isinstance(each, CoupledLimit) for each in limits)
        self._least_m = tightest_threshold(case, Variable.HEAD, AT_LEAST)[0]
        self._most_m = tightest_threshold(case, Variable.HEAD, AT_MOST)[0]
        self._may_be_dry = case.problem.network.is_idle(case.loads[0].conditions.demand_m3s)
        self._flows_m3s = None
        if any(each.variable is Variable.FLOW for each in limits):
            self._flows_m3s = [tightest_threshold(case, Variable.FLOW, sense)[0] for sense in (AT_LEAST, AT_MOST)]

    def spare_head_m(self, head_m: Floats) -> float:
        """Return the least by which a head is above its limit."""
        return float((head_m - self._least_m).min())

    def shortfall_m(self, shares: Floats, head_m: Floats, flow_m3s: Floats) -> tuple[float, float]:
        """Return the least and the most that the worst breach can be, in the unit of `Margins`.

        They differ as heads and flows do not tell whether a junction is dry or a link is shut, and so has no limit.
        """
        short_m = np.maximum(self._least_m - head_m, head_m - self._most_m)
        sure_m = short_m.max(where=~self._may_be_dry, initial=0)
        most_m = short_m.max(initial=0)
        if self._flows_m3s:
            least_m3s = self._flows_m3s[0].max(axis=1, where=shares > 0, initial=0)
            capacity_m3s = self._flows_m3s[1].min(axis=1, where=shares > 0, initial=np.inf)
            overload = (np.abs(flow_m3s) / np.maximum(capacity_m3s, np.finfo(float).tiny)).max() - 1
            sure_m = max(sure_m, FLOW_AS_HEAD_M * overload)
            most_m = np.inf if (np.abs(flow_m3s) < least_m3s).any() else max(most_m, sure_m)
        return float(sure_m), float(most_m)
