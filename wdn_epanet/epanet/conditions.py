"""The demands, heads, statuses and settings that a model has at a given moment."""

from collections.abc import Mapping
from copy import copy

import numpy as np

from wdn_epanet.epanet.parse.content import PRESSURE_VALVES, Content, LinkState
from wdn_epanet.epanet.parse.read import Patterns
from wdn_epanet.epanet.switching import LinkStates, Switching
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import Conditions, LinkKind, Network, NodeKind, Scenario
from wdn_epanet.model.outline import Outline, PossibleStates, Span
from wdn_epanet.model.units import FOOT_M

_LEVEL_TOLERANCE_M = 0.0005 * FOOT_M  # within this of its limit, EPANET holds a tank full or empty
_MOST_STEPS = 100_000
_MOST_SPANS = 720  # a month of hours


class Operation:
    """How a network is run."""

    def __init__(self, content: Content, network: Network, patterns: Patterns) -> None:
        self._network = network
        self._patterns = patterns
        self._switching = Switching(content)
        self._pcvs = {name: link for name, link in content.links.items() if link.kind == LinkKind.PCV}
        self._gauges = {control.node for control in content.controls if control.node is not None}
        self._reads_the_network = not all(rule.reads_only_the_clock for rule in content.rules)
        self._has_rules = bool(content.rules)
        self._is_open = np.array([link.state.is_open for link in content.links.values()])
        self._setting = np.array([self._setting_si(name, link.state) for name, link in content.links.items()])
        self._is_check_valve = np.array([link.is_check_valve for link in content.links.values()])
        self._running: Mapping[int, float] = {}  # the speeds of the pumps that the design runs

    @property
    def depends_on_the_design(self) -> bool:
        return self._reads_the_network or self._switching.depends_on_the_design

    def running_speeds(self, pump: int) -> list[float]:
        name = self._network.link_ids[pump]
        if name in self._switching.any_states():
            return self._switching.running_speeds(name) or [1.0]
        return [float(self._setting[pump]) if self._setting[pump] > 0 else 1.0]

    def as_built(self, candidates: Bools, running: Mapping[int, float]) -> "Operation":
        other = copy(self)
        names = self._network.link_ids
        other._is_open = self._is_open | candidates
        other._running = running
        other._switching = self._switching.with_open({names[link] for link in np.flatnonzero(candidates)})
        return other

    def conditions(self, scenario: Scenario) -> Conditions:
        network = self._network
        demand_m3s, head_m = self._demands_and_heads(scenario.time_s)
        demand_m3s *= scenario.multiplier
        demand_m3s[list(scenario.demands_m3s)] = list(scenario.demands_m3s.values())
        demand_m3s[list(scenario.extra_demands_m3s)] += list(scenario.extra_demands_m3s.values())
        levels_m = self._levels_m(scenario)
        head_m[list(levels_m)] += list(levels_m.values())
        is_open = self._is_open.copy()
        setting = self._setting.copy()
        for name, state in self._states(scenario).items():
            link = network.link_index[name]
            is_open[link] = state.is_open
            setting[link] = self._setting_si(name, state)
        direction, is_blocked = self._directions(levels_m)
        is_open[list(self._running)] = True
        setting[list(self._running)] = list(self._running.values())
        return Conditions(demand_m3s, head_m, is_open & ~is_blocked, direction, setting)

    def statuses(self, scenario: Scenario) -> dict[int, str]:
        return {self._network.link_index[name]: status_token(state) for name, state in self._states(scenario).items()}

    def peak_time_s(self) -> int:
        times = self._switching.times
        by_pattern = self._patterns.demand_m3s.sum(axis=0)
        periods = np.arange(self._switching.period(0), self._switching.period(max(times.duration_s - 1, 0)) + 1)
        peak = periods[np.argmax([round(by_pattern @ self._patterns.at(period), 12) for period in periods.tolist()])]
        return max(int(peak) * times.pattern_step_s - times.pattern_start_s, 0)

    def inflows(self) -> Bools:
        is_inflow = np.zeros(self._network.node_count, dtype=bool)
        for period in range(self._switching.period(0), self._switching.period(self._switching.times.duration_s) + 1):
            is_inflow |= self._patterns.demand_m3s @ self._patterns.at(period) < 0
        return is_inflow

    def steps(self) -> tuple[int, ...] | None:
        times = self._switching.times
        if times.duration_s == 0:
            return (0,)
        shortest_s = times.rule_step_s if self._has_rules else times.hydraulic_step_s
        if self._network.tanks or self.depends_on_the_design or times.duration_s > _MOST_STEPS * shortest_s:
            return None
        patterns = self._patterns
        used = np.union1d(patterns.demand_m3s.indices[patterns.demand_m3s.data != 0], patterns.head_pattern)
        first_times: dict[tuple[bytes, tuple[LinkState, ...]], int] = {}
        for time_s in self._switching.steps():
            factors = patterns.at(self._switching.period(time_s))[used]
            first_times.setdefault((factors.tobytes(), tuple(self._switching.states(time_s, {}).values())), time_s)
        return tuple(first_times.values())

    def outline(self, may_empty: Bools, decided: PossibleStates, *, is_complete: bool) -> Outline:
        """Return the first `_MOST_SPANS` periods of the patterns.

        EPANET steps to each time of reporting, and to each change of period only if the patterns start at zero. Where
        a step may run over a change, nothing is known of how long a demand lasts.
        """
        times = self._switching.times
        duration_s = times.duration_s
        step_s = times.pattern_step_s
        report_s = times.report_step_s
        is_timed = not (times.pattern_start_s and (step_s % report_s or times.pattern_start_s % report_s))
        changes = range(step_s - times.pattern_start_s % step_s, duration_s, step_s)
        starts = [0, *(changes if is_timed else range(report_s, duration_s, report_s))[:_MOST_SPANS]]
        any_states = self._switching.any_states()
        spans = []
        for start_s, end_s in zip(starts[:_MOST_SPANS], [*starts[1:], duration_s], strict=False):
            states = self._possible(any_states | self._switching.timed_states(start_s, end_s), decided)
            spans.append(Span(start_s, (end_s - start_s) * is_timed, *self._demands_and_heads(start_s), states))
        ends_on_time = not duration_s % report_s or not (duration_s % step_s or times.pattern_start_s)
        is_whole = is_timed and ends_on_time and len(starts) <= _MOST_SPANS
        usual = self._is_open, self._setting, self._is_check_valve
        return Outline(tuple(spans), is_whole, self._possible(any_states, decided), *usual, may_empty, is_complete)

    def _demands_and_heads(self, time_s: int) -> tuple[Floats, Floats]:
        """A tank's head is its elevation here, and a junction's is NaN."""
        network = self._network
        patterns = self._patterns
        factors = patterns.at(self._switching.period(time_s))
        head_m = np.where(network.is_source, network.elevation_m * factors[patterns.head_pattern], np.nan)
        return patterns.demand_m3s @ factors, head_m

    def _possible(self, states: dict[str, set[LinkState]], decided: PossibleStates) -> PossibleStates:
        """Return these states in SI units, with those that the design may give a link beside its own."""

        def pair(name: str, state: LinkState) -> tuple[bool, float | None]:
            return state.is_open, None if state.setting is None else self._setting_si(name, state)

        index = self._network.link_index
        found = {index[name]: frozenset(pair(name, state) for state in some) for name, some in states.items()}
        for link, more in decided.items():
            setting = None if np.isnan(self._setting[link]) else float(self._setting[link])
            found[link] = found.get(link, frozenset({(bool(self._is_open[link]), setting)})) | more
        return found

    def _levels_m(self, scenario: Scenario) -> dict[int, float]:
        return {node: scenario.levels_m.get(node, tank.initial_level_m) for node, tank in self._network.tanks.items()}

    def _states(self, scenario: Scenario) -> LinkStates:
        network = self._network
        levels_m = self._levels_m(scenario)
        gauges = {name: network.node_index[name] for name in self._gauges}
        sources = {name: node for name, node in gauges.items() if network.node_kind[node] != NodeKind.JUNCTION}
        levels = {
            name: levels_m[at] / network.units.length_m if at in levels_m else None for name, at in sources.items()
        }
        states = self._switching.states(scenario.time_s, levels)
        return states | self._switching.changes_at_rest(levels) if scenario.is_at_rest else states

    def _setting_si(self, name: str, state: LinkState) -> float:
        if state.setting is None:
            return np.nan
        kind = self._network.link_kind[self._network.link_index[name]]
        units = self._network.units
        if kind == LinkKind.PCV:
            return self._pcvs[name].pcv_coefficient(state.setting)
        if kind in PRESSURE_VALVES:
            return state.setting * units.pressure_m
        return state.setting * (units.flow_m3s if kind == LinkKind.FCV else 1)

    def _directions(self, levels_m: dict[int, float]) -> tuple[Ints, Bools]:
        """Return the one way that water may pass in each link, and the links that it cannot pass at all."""
        network = self._network
        is_full, is_empty = np.zeros((2, network.node_count), dtype=bool)
        for node, level_m in levels_m.items():
            tank = network.tanks[node]
            is_full[node] = level_m >= tank.max_level_m - _LEVEL_TOLERANCE_M and not tank.can_overflow
            is_empty[node] = level_m <= tank.min_level_m + _LEVEL_TOLERANCE_M
        not_forward = is_empty[network.start] | is_full[network.end]
        not_backward = is_full[network.start] | is_empty[network.end] | self._is_check_valve
        is_blocked = not_forward & (not_backward | (network.link_kind == LinkKind.PUMP))
        return (not_backward.astype(int) - not_forward) * ~is_blocked, is_blocked


def status_token(state: LinkState) -> str:
    if not state.is_open:
        return "CLOSED"
    return "OPEN" if state.setting is None else repr(state.setting)
