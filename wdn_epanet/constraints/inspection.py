"""Measures simulated states against every limit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wdn_epanet.constraints.violation import ON_LINKS, Breach, Violation, describe
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.problem import Bounds, Problem
from wdn_epanet.model.solution import EMPTY_WITHIN_M, Solution, TankLevels
from wdn_epanet.model.tolerances import (
    HEAD_TOLERANCE_M,
    LIFT_TOLERANCE_M,
    LOSS_NOISE_M,
    RELATIVE_TOLERANCE,
    STATUS_FLOW_M3S,
    TRICKLE_M3S,
    VELOCITY_TOLERANCE_MS,
    accepted_supply_m3s,
    artificial_head_m,
)


@dataclass(frozen=True, eq=False)
class Inspection:
    """One history of a design: that of a load, or else of the model's own run."""

    problem: Problem
    history: Solution
    is_new: Bools  # by link: laid new, so that the least flow applies
    shortest_m: Floats  # by link: its shortest segment
    load: int | None = None
    where: str = ""  # added to each sentence's opening, such as " with EPANET 2.3"

    def limits(self, bounds: Bounds) -> Iterator[Violation]:
        """Yield each element's worst breach of each limit. Steps that did not converge prove nothing."""
        yield from self.convergence()
        if self.history.balanced.any():
            yield from self._pressures(bounds)
            yield from self._regulators()
            yield from self._pipes(bounds)
            yield from self._lifts()

    def convergence(self) -> Iterator[Violation]:
        history = self.history
        for step in np.flatnonzero(~history.balanced)[:1]:
            yield self._violation(Breach.UNBALANCED, step, "EPANET could not balance the network")
        if not history.complete and history.balanced.all():
            yield self._violation(Breach.UNBALANCED, -1, "EPANET stopped before the end of the run")

    def supplies(self) -> Iterator[Violation]:
        if self.load is None or not self.history.converged:
            return
        load, supplied = self.problem.loads[self.load], -self.history.demand_m3s[0]
        for node in load.supply_m3s:
            least, most = accepted_supply_m3s(load, node)
            if not least <= supplied[node] <= most:
                yield self._breach(Breach.SUPPLY, node, 0, supplied[node], (least + most) / 2)

    def spent_tanks(self) -> Iterator[Violation]:
        """Yield the tanks that are empty in this load and yet supply it."""
        network, supplied = self.problem.network, -self.history.demand_m3s[0]
        levels_m = {} if self.load is None else self.problem.loads[self.load].scenario.levels_m
        for node, tank in network.tanks.items():
            is_empty = levels_m.get(node, tank.initial_level_m) <= tank.min_level_m + EMPTY_WITHIN_M
            if is_empty and tank.diameter_m > 0 and supplied[node] > STATUS_FLOW_M3S:
                yield self._breach(Breach.TANK_SPENT, node, 0, supplied[node], 0)

    def stalled_pumps(self) -> Iterator[Violation]:
        """Yield the pumps of constant power that run against a shut outlet, which no real pump survives."""
        if self.history.is_stalled.any():
            yield from self._worst(Breach.PUMP_STALLED, self.history.is_stalled * 1.0, self.history.flow_m3s, 0.0)

    def tanks(self, levels: TankLevels) -> Iterator[Violation]:
        for place in np.flatnonzero(levels.emptied):
            node, level_m = int(levels.node[place]), levels.level_m[:, place]
            step = np.flatnonzero(level_m <= level_m.min() + HEAD_TOLERANCE_M)[0]
            least_m = self.problem.network.tanks[node].min_level_m
            yield self._breach(Breach.TANK_EMPTY, node, step, level_m.min(), least_m)
        for place in np.flatnonzero(levels.unrecovered & self.history.complete):
            level_m = levels.level_m[:, place]
            yield self._breach(Breach.TANK_RECOVERY, int(levels.node[place]), -1, level_m[-1], level_m[0])

    def _pressures(self, bounds: Bounds) -> Iterator[Violation]:
        history, network = self.history, self.problem.network
        pressure_m = np.where(history.is_dry, np.nan, history.head_m - network.elevation_m)
        least_m = bounds.min_head_m - network.elevation_m
        most_m = np.minimum(bounds.max_head_m - network.elevation_m, artificial_head_m(network))
        most_m[network.is_source] = np.inf
        lacking_m, excess_m = least_m - HEAD_TOLERANCE_M - pressure_m, pressure_m - most_m - HEAD_TOLERANCE_M
        if history.is_cut_off.any():
            # EPANET draws a demand through a closed link, and reports an artificial head but no error.
            fails = (np.abs(history.demand_m3s) > TRICKLE_M3S) | (lacking_m > 0) | (excess_m > 0)
            yield from self._worst(Breach.CUT_OFF, (history.is_cut_off & fails) * 1.0, history.demand_m3s, 0.0)
            lacking_m[history.is_cut_off] = excess_m[history.is_cut_off] = 0
        yield from self._worst(Breach.MIN_PRESSURE, lacking_m, pressure_m, least_m)
        yield from self._worst(Breach.MAX_PRESSURE, excess_m, pressure_m, most_m)

    def _regulators(self) -> Iterator[Violation]:
        """Where its equations fail, EPANET opens a PRV or PSV wide and goes on with a warning."""
        network, history = self.problem.network, self.history
        has_inflow = (history.demand_m3s[:, ~network.is_source] < 0).any(axis=1)
        for link in np.flatnonzero(np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV))).tolist():
            reduces, setting_m = network.link_kind[link] == LinkKind.PRV, history.setting[:, link]
            node = network.end[link] if reduces else network.start[link]
            pressure_m = history.head_m[:, node] - network.elevation_m[node]
            beyond_m = (pressure_m - setting_m) * ~has_inflow if reduces else setting_m - pressure_m
            runs = history.is_open[:, link] & (history.flow_m3s[:, link] > STATUS_FLOW_M3S) & history.balanced
            for step in np.flatnonzero(runs & ~history.is_cut_off[:, node] & (beyond_m > HEAD_TOLERANCE_M))[:1]:
                yield self._breach(Breach.VALVE_SETTING, link, step, pressure_m[step], setting_m[step])

    def _pipes(self, bounds: Bounds) -> Iterator[Violation]:
        history = self.history
        if np.isfinite(bounds.max_velocity_ms):
            excess = history.velocity_ms * self.problem.network.is_pipe - bounds.max_velocity_ms - VELOCITY_TOLERANCE_MS
            yield from self._worst(Breach.MAX_VELOCITY, excess, history.velocity_ms, bounds.max_velocity_ms)
        if np.isfinite(bounds.max_gradient):
            allowed = bounds.max_gradient * (1 + RELATIVE_TOLERANCE) + LOSS_NOISE_M / self.shortest_m
            yield from self._worst(
                Breach.MAX_GRADIENT, history.gradient - allowed, history.gradient, bounds.max_gradient
            )
        if bounds.min_flow_m3s > 0:
            flow_m3s = np.abs(history.flow_m3s)
            lacking = (bounds.min_flow_m3s * (1 - RELATIVE_TOLERANCE) - flow_m3s) * (history.is_open & self.is_new)
            yield from self._worst(Breach.MIN_FLOW, lacking, flow_m3s, bounds.min_flow_m3s)

    def _lifts(self) -> Iterator[Violation]:
        network, history = self.problem.network, self.history
        for pump in self.problem.pumps:
            lift_m = history.head_m[:, network.end[pump.link]] - history.head_m[:, network.start[pump.link]]
            lift_m = np.where((history.flow_m3s[:, pump.link] > TRICKLE_M3S) & history.balanced, lift_m, 0)
            if lift_m.max() > pump.max_lift_m + LIFT_TOLERANCE_M:
                yield self._breach(Breach.PUMP_LIFT, pump.link, lift_m.argmax(), lift_m.max(), pump.max_lift_m)

    def _worst(self, kind: Breach, excess: Floats, values: Floats, limits: Floats | float) -> Iterator[Violation]:
        """Yield, worst first, the elements whose excess (by step) is ever above zero."""
        breached = (excess > 0) & self.history.balanced[:, None]
        elements = np.flatnonzero(breached.any(axis=0))
        counted = np.where(breached[:, elements], excess[:, elements], 0)
        steps, by_element = counted.argmax(axis=0), np.broadcast_to(limits, excess.shape[1:])
        for place in np.argsort(-counted.max(axis=0), kind="stable"):
            index, step = int(elements[place]), steps[place]
            yield self._breach(kind, index, step, values[step, index], by_element[index])

    def _breach(self, kind: Breach, index: int, step: int | np.integer, value: float, limit: float) -> Violation:
        network = self.problem.network
        name = (network.link_ids if kind in ON_LINKS else network.node_ids)[index]
        value, limit = float(value), float(limit)
        return self._violation(kind, step, describe(network, kind, name, value, limit), index, name, value, limit)

    def _violation(
        self,
        kind: Breach,
        step: int | np.integer,
        clause: str,
        index: int | None = None,
        name: str = "",
        value: float = np.nan,
        limit: float = np.nan,
    ) -> Violation:
        problem, time_s = self.problem, int(self.history.time_s[step])
        if self.load is not None and problem.loads[self.load].is_named:
            sentence = f"In load '{problem.loads[self.load].name}'{self.where}, {clause}."
            return Violation(kind, sentence, index, name, self.load, None, value, limit)
        moment = f"At {time_s // 3600}:{time_s // 60 % 60:02}" if problem.network.duration_s else "In the steady state"
        load = self._load_at(time_s) if self.load is None else self.load
        return Violation(kind, f"{moment}{self.where}, {clause}.", index, name, load, time_s, value, limit)

    def _load_at(self, time_s: int) -> int | None:
        """Return the load that stands for a moment of a run which needs no simulation to design."""
        loads = () if self.problem.period else self.problem.loads
        return next((at for at, load in enumerate(loads) if not load.is_named and load.scenario.time_s == time_s), None)
