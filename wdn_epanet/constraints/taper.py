"""Tapering: in the heaviest load, a new pipe's bore <= that of the widest pipe that brings water to its upper end.

Of a split pipe, the widest segment is fed and the narrowest feeds. There is no limit on a pipe without flow, nor
where a source, a pump, a valve or an inflow gives it water.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from wdn_epanet.constraints.constraint import AT_MOST, Measure, Variable
from wdn_epanet.constraints.coupled import CoupledLimit, CoupledRows
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.problem import Action, Load, Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import AIMLESS_FLOW, STILL_M3S
from wdn_epanet.model.units import Kind

_BORE_AS_HEAD_M = 10.0  # a bore a tenth too wide counts as a metre
_LEVEL_M = 0.5  # equal bores are the rule, and must not seem about to fail
_LEAST_BREACH_M = 0.1
_AMPLE_M = 5.0


class Taper(CoupledLimit):
    """A load's figure for it is zero at each pipe that it covers."""

    name = "taper"
    title = "Taper"
    sense = AT_MOST
    kind = Kind.DIAMETER
    on_links = True
    variable = Variable.CHOICE
    absolute_tolerance = 1e-9
    can_bind = False
    wording = "new pipe {name} has a bore of {value}, and the widest pipe that feeds it has {limit}"
    remedy = "A smaller size in the catalogue would help there, or letting its feed be replaced, or taper = false."

    def measure(self, solution: Solution) -> Measure | None:
        if self.allowed(solution.case) is None:
            return None
        rows = _TaperRows(solution)
        value, allowed = np.broadcast_arrays(rows.fed_m, rows.allowed_m, rows.slack)[:2]
        return Measure(value, allowed, np.where(rows.holds[:, None], allowed - value, np.inf))

    def rows(self, solution: Solution, allowed: Floats) -> CoupledRows:
        return _TaperRows(solution)


def tapers_in(problem: Problem, load: Load) -> bool:
    return Taper.name in load.limits and (load.is_named or load.scenario.time_s == problem.peak_time_s)


def feeding_bores_m(problem: Problem) -> Floats:
    """Return links by options: the bore with which each feeds; inf for a pump or a valve, which sets no limit."""
    options = problem.options
    network = problem.network
    bore_m = np.maximum(options.diameter_m, network.diameter_m[:, None] * (options.action == Action.DUPLICATE))
    return np.where(network.is_pipe[:, None], bore_m, np.inf) * np.where(options.action == Action.OMIT, np.nan, 1)


class _TaperRows(CoupledRows):
    """It holds at one step, so the arrays by link are of that step."""

    def __init__(self, solution: Solution) -> None:
        problem = solution.case.problem
        network = solution.network
        used = solution.shares > 0
        self._problem = problem
        self.element = np.arange(network.link_count)
        self.holds = _steps_that_hold(solution)
        flow_m3s = np.nan_to_num(solution.flow_m3s[self.holds.argmax()])
        self._upper, self._lower = np.where(flow_m3s >= 0, (network.start, network.end), (network.end, network.start))
        self._runs = np.abs(flow_m3s) > max(AIMLESS_FLOW * np.abs(flow_m3s).max(), STILL_M3S)
        self.fed_m = problem.options.diameter_m.max(axis=1, where=used & problem.options.is_new_pipe, initial=0)
        self._feeds_m = np.nan_to_num(feeding_bores_m(problem), posinf=np.inf).min(axis=1, where=used, initial=np.inf)
        self._feeds_m[~self._runs] = 0
        is_origin = network.is_source | (network.base_demand_m3s < 0)
        self._widest_m = np.where(is_origin, np.inf, 0.0)
        np.maximum.at(self._widest_m, self._lower, self._feeds_m)
        self._is_limited = self._runs & (self._widest_m[self._upper] > 0) & network.is_pipe
        self.allowed_m = np.where(self._is_limited, self._widest_m[self._upper], np.inf)
        self._now_m = _slack_m(self.allowed_m, self.fed_m)
        self.slack = np.where(self.holds[:, None] & network.is_pipe, self._now_m, np.inf)

    def option_gains(self, step: Ints, link: Ints, option: Ints) -> Iterator[tuple[Ints, Floats]]:
        """An option acts on its own row, and on those of the pipes that it feeds."""
        options = self._problem.options
        holds = self.holds[step]
        fed_m = (options.diameter_m * options.is_new_pipe)[link, option]
        yield link, (_slack_m(self.allowed_m[link], fed_m) - self._now_m[link]) * holds
        feeds_m = np.nan_to_num(feeding_bores_m(self._problem)[link, option], posinf=np.inf)
        widest_m = np.maximum(feeds_m, self._other_feeds_m[link])
        for fed in self._fed_by_node[self._lower[link]].T:
            gain = _slack_m(widest_m, self.fed_m[fed]) - self._now_m[fed]
            yield (
                np.where(fed >= 0, fed, link),
                np.where(holds & (fed >= 0) & self._runs[link] & (widest_m > 0), gain, 0.0),
            )

    @cached_property
    def _other_feeds_m(self) -> Floats:
        """By link, the widest of the other feeds of its lower end."""
        network = self._problem.network
        order = np.lexsort((self._feeds_m, self._lower))
        is_widest = np.zeros(len(order), dtype=bool)
        is_widest[order[np.diff(self._lower[order], append=-1) != 0]] = True
        second_m = np.where(network.is_source | (network.base_demand_m3s < 0), np.inf, 0.0)
        np.maximum.at(second_m, self._lower[~is_widest], self._feeds_m[~is_widest])
        return np.where(is_widest, second_m[self._lower], self._widest_m[self._lower])

    @cached_property
    def _fed_by_node(self) -> Ints:
        """By node, the limited pipes that leave it, padded with -1."""
        links = np.flatnonzero(self._is_limited)
        links = links[np.argsort(self._upper[links], kind="stable")]
        place = np.arange(len(links)) - np.searchsorted(self._upper[links], self._upper[links])
        table = np.full((self._problem.network.node_count, place.max(initial=-1) + 1), -1)
        table[self._upper[links], place] = links
        return table


def _steps_that_hold(solution: Solution) -> Bools:
    case = solution.case
    steps = np.arange(len(solution.time_s))
    if case.loads:
        return np.array([tapers_in(case.problem, load) for load in case.loads])[steps % len(case.loads)]
    return steps == np.searchsorted(solution.time_s, case.problem.peak_time_s, side="right") - 1


def _slack_m(allowed_m: Floats, bore_m: Floats) -> Floats:
    ratio = np.clip(allowed_m / np.maximum(bore_m, 1e-9), 1e-3, 1e3)
    slack_m = np.minimum(_BORE_AS_HEAD_M * np.log(ratio) + _LEVEL_M, _AMPLE_M)
    return np.where(ratio < 1 - 1e-9, np.minimum(slack_m, -_LEAST_BREACH_M), slack_m)
