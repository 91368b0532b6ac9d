"""The state in which a load's file begins: its tanks' levels, and the statuses of the links that controls act on."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from wdn_epanet.epanet.conditions import status_token
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.parse import clean
from wdn_epanet.epanet.parse.content import PRESSURE_VALVES, LinkState
from wdn_epanet.epanet.switching import Switching
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.write.editor import number
from wdn_epanet.epanet.write.layout import Layout
from wdn_epanet.epanet.write.pipes import CLOSED, OPEN
from wdn_epanet.epanet.write.pumps import speed_token
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.network import LinkKind, Network, Scenario
from wdn_epanet.model.problem import Load, Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import EMPTY_WITHIN_M


def levels_in_run_m(run: Solution, time_s: int) -> dict[int, float]:
    """Between two steps a tank's level moves evenly.

    A run is saved in single precision, and EPANET 2.3 shuts a tank only at its very limit, so a level near one is that.
    """
    levels_m = np.array([np.interp(time_s, run.time_s, each) for each in run.level_m.T])
    for limits_m in run.network.tank_levels_m[1:]:
        levels_m = np.where(np.abs(levels_m - limits_m) <= EMPTY_WITHIN_M, limits_m, levels_m)
    by_tank = zip(run.network.tanks, levels_m.tolist(), strict=True)
    return {node: level_m for node, level_m in by_tank if np.isfinite(level_m)}


def statuses_in_run(run: Solution, time_s: int, links: Iterable[int]) -> dict[int, str]:
    """Return the [STATUS] of these links in a run. A PCV is left out, as a run does not keep how far it is open."""
    network = run.network
    moment = run.at(time_s)
    statuses = {}
    for link in links:
        kind = network.link_kind[link]
        setting = moment.setting[0, link]
        is_off = moment.is_switched_off[0, link]
        if kind == LinkKind.PIPE or np.isnan(setting) or (kind == LinkKind.PUMP and is_off):
            statuses[link] = status_token(LinkState(not is_off))
        elif kind != LinkKind.PCV:
            unit = network.units.pressure_m if kind in PRESSURE_VALVES else network.units.flow_m3s
            statuses[link] = f"{setting / (unit if kind in (*PRESSURE_VALVES, LinkKind.FCV) else 1):.6g}"
    return statuses


class OwnSwitching:
    """The statuses that a design's own controls give, where it has changed or removed some."""

    def __init__(self, network: Network, text: InpText) -> None:
        self._network = network
        self._switching = Switching(clean(text))

    def statuses(self, scenario: Scenario) -> Mapping[int, str]:
        index = self._network.link_index
        states = self._switching.states(scenario.time_s, self._levels(scenario))
        if scenario.is_at_rest:
            states = states | self._switching.changes_at_rest(self._levels(scenario))
        return {index[name]: status_token(state) for name, state in states.items() if name in index}

    def stopped_at_rest(self, scenario: Scenario) -> set[str]:
        """Return the links that full tanks switch off."""
        changes = self._switching.changes_at_rest(self._levels(scenario))
        return {name for name, state in changes.items() if not state.is_open}

    def _levels(self, scenario: Scenario) -> dict[str, float]:
        network = self._network
        levels_m = {node: scenario.levels_m.get(node, tank.initial_level_m) for node, tank in network.tanks.items()}
        return {network.node_ids[node]: level_m / network.units.length_m for node, level_m in levels_m.items()}


@dataclass(frozen=True, eq=False)
class LoadStates:
    """How each load of one design begins."""

    model: Model
    problem: Problem
    layout: Layout
    operated: frozenset[str]  # the links that the design's controls and rules act on
    speeds: Mapping[int, Floats]  # by load, of each pump that is sized or has a drive
    run: Solution | None  # of the design's own period, for the loads that follow it
    own_switching: Callable[[], OwnSwitching]

    def levels_m(self, load: Load) -> dict[int, float]:
        """Return the levels of the tanks that do not begin as in the model."""
        in_run_m = levels_in_run_m(self.run, load.scenario.time_s) if self.run and load.follows_period else {}
        return {**in_run_m, **load.scenario.levels_m}

    def statuses(self, load: Load, place: int) -> tuple[dict[str, str], dict[str, str]]:
        """Return by ID the words of [STATUS]: of the links that obey their controls, and of those that are fixed."""
        is_pipe = self.problem.network.is_pipe
        statuses = {
            piece.id: word
            for link, word in self._switched(load).items()
            for piece in self.layout.pieces[link]
            if piece.id in self.operated or not is_pipe[link]
        }
        fixed = {} if load.follows_period else self._pump_speeds(load, place)
        burst = load.scenario.closed - self.standing_in(load).keys()
        fixed |= {piece.id: CLOSED for link in burst for piece in self.layout.segments(link)[:1]}
        return statuses, fixed

    def standing_in(self, load: Load) -> dict[int, str]:
        """Return by pump that is out of service the standby that takes its place."""
        network = self.problem.network
        options = self.problem.options
        found: dict[int, str] = {}
        for link in sorted(load.scenario.closed):
            own = self.layout.pieces[link][:1]
            station = options.stations.get((link, own[0].option)) if own and not network.is_pipe[link] else None
            if station and station.is_covered:
                spare = (piece.id for piece in self.layout.standbys.get(options.leader[link], ()))
                if name := next((name for name in spare if name not in found.values()), None):
                    found[link] = name
        return found

    def _pump_speeds(self, load: Load, place: int) -> dict[str, str]:
        """Return the status of each pump whose speed is decided, in a load that stands apart from the period."""
        words = {link: number(speed) for link, speed in self.problem.operation.speeds.items()}
        words |= {link: speed_token(speeds[place]) for link, speeds in self.speeds.items()}
        if self.speeds and load.scenario.is_at_rest:
            stopped = self.own_switching().stopped_at_rest(load.scenario)
            words |= {link: CLOSED for link in self.speeds if self.problem.network.link_ids[link] in stopped}
        return {piece.id: word for link, word in words.items() for piece in self.layout.pieces[link]}

    def _switched(self, load: Load) -> dict[int, str]:
        """Return the status of each link that a control, a rule or a pattern acts on."""
        statuses = self.model.statuses(load.scenario)
        if self.problem.operation.triggers:
            statuses |= self.own_switching().statuses(load.scenario)
        for link in statuses:
            if self.problem.network.is_pipe[link]:
                statuses[link] = OPEN if load.conditions.is_open[link] else CLOSED
        if load.follows_period and self.run:
            statuses |= statuses_in_run(self.run, load.scenario.time_s, statuses)
        return statuses
