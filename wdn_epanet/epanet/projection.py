"""A run of a written file, seen on the nodes and links of the original network."""

import logging
from functools import lru_cache
from typing import Any

import numpy as np

from wdn_epanet.epanet.long_runs import Join, as_one_solution
from wdn_epanet.epanet.simulation import RawRun, Session
from wdn_epanet.epanet.toolkit import EngineError
from wdn_epanet.epanet.write.layout import Layout, Piece
from wdn_epanet.hydraulics.headloss import minor_resistance
from wdn_epanet.model.arrays import Bools, Floats, Ints, sums
from wdn_epanet.model.connection import Connections
from wdn_epanet.model.network import LinkKind, Network
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.solution import LoadCase, PumpLog, Solution
from wdn_epanet.model.tolerances import EMPTY_WITHIN_M, STATUS_FLOW_M3S

log = logging.getLogger(__name__)


@lru_cache(maxsize=2)
def _connections_of(network: Network) -> Connections:
    return Connections(network.start, network.end, network.is_source)


def _elevation_m(network: Network, layout: Layout, link: int, segment: Piece) -> float:
    segments = layout.segments(link)
    share = sum(each.length_m for each in segments[: segments.index(segment)]) / network.length_m[link]
    return float(np.interp(share, [0, 1], network.elevation_m[[network.start[link], network.end[link]]]))


class Projection:
    """Maps runs to solutions. One serves every file that has the same nodes and links in the same order."""

    def __init__(self, problem: Problem, layout: Layout, run: RawRun | Session) -> None:
        self._network = network = problem.network
        self._sized_pumps = {pump.link for pump in problem.pumps}  # they are written with a curve
        owned = [(link, piece) for link, pieces in enumerate(layout.pieces) for piece in pieces]
        owned += layout.bypasses.items()
        owned += [(link, piece) for link, pieces in layout.standbys.items() for piece in pieces]
        owner = np.array([link for link, _ in owned], dtype=int)
        pieces = [piece for _, piece in owned]
        self._nodes = np.array([run.node_index[name] for name in network.node_ids])
        self._start = np.array([run.node_index[piece.start] for piece in pieces], dtype=int)
        self._end = np.array([run.node_index[piece.end] for piece in pieces], dtype=int)
        self._links = np.array([run.link_index[piece.id] for piece in pieces], dtype=int)
        self._sign = np.array([-1.0 if piece.is_reversed else 1.0 for piece in pieces])
        self._length_m = np.where(network.is_pipe[owner], [piece.length_m for piece in pieces], np.inf)
        is_twin = np.array([piece.is_twin for piece in pieces], dtype=bool)
        is_first = (np.diff(owner, prepend=-1) != 0) & ~is_twin
        self._connections = _connections_of(network)
        self._owner = owner
        twins = np.flatnonzero(is_twin)
        self._twins = twins[np.unique(owner[twins], return_index=True)[1]]
        self._further_units = np.setdiff1d(twins, self._twins)
        self._firsts = np.flatnonzero(is_first)
        self._further = np.flatnonzero(~is_first & ~is_twin)
        self._joints = self._further[~np.array([pieces[at].is_reversed for at in self._further], dtype=bool)]
        self._joints = self._joints if len(problem.options.ratings_m) else self._joints[:0]
        self._joint_elevation_m = np.array(
            [_elevation_m(network, layout, owner[at], pieces[at]) for at in self._joints]
        )
        stations = [(*layout.pieces[link], *layout.standbys.get(link, ())) for link in network.pumps.tolist()]
        self._pump_units = np.full((len(stations), max(map(len, stations), default=1) or 1), -1)  # places in the run
        for units, station in zip(self._pump_units, stations, strict=True):
            units[: len(station)] = [run.link_index[piece.id] for piece in station]
        self._valved = np.array(list(layout.valves), dtype=int)  # the pipes that end in a new valve
        self._valves = np.array([run.link_index[valve.id] for valve in layout.valves.values()], dtype=int)
        self._inlets = np.array([run.node_index[valve.start] for valve in layout.valves.values()], dtype=int)

    def solution(self, run: RawRun, case: LoadCase, shares: Floats) -> Solution:
        flow_m3s = run.flow_m3s.take(self._links, axis=1) * self._sign
        is_open = run.is_open.take(self._links, axis=1)
        loss_m = np.abs(run.head_m.take(self._start, axis=1) - run.head_m.take(self._end, axis=1)) * is_open
        twin_flow_m3s = self._of(self._twins, flow_m3s)
        units = self._further_units
        np.add.at(twin_flow_m3s.T, self._owner[units], flow_m3s.T[units])
        # A link is open if all its segments are, or its twin is.
        link_is_open = self._of(self._firsts, is_open)
        np.logical_and.at(link_is_open.T, self._owner[self._further], is_open.T[self._further])
        head_m = run.head_m.take(self._nodes, axis=1)
        demand_m3s = run.demand_m3s.take(self._nodes, axis=1)
        if any(load.scenario.is_at_rest for load in case.loads):
            demand_m3s[:, ~self._network.is_source] = 0  # but for the trickles that keep PRVs working
        is_stalled = self._stalled(run, case.problem, shares)
        tanks = self._nodes[list(self._network.tanks)]
        if run.version == "2.2":
            link_is_open &= ~is_stalled
        link_is_open |= self._of(self._twins, is_open)
        np.logical_or.at(link_is_open.T, self._owner[units], is_open.T[units])
        link_is_open[:, self._valved] &= run.is_open[:, self._valves]
        is_cut_off = self._cut_off(link_is_open, head_m, demand_m3s, run.floor_m[self._nodes])
        return Solution(
            case,
            shares,
            time_s=run.time_s,
            head_m=head_m,
            demand_m3s=demand_m3s,
            flow_m3s=self._of(self._firsts, flow_m3s) + twin_flow_m3s,
            twin_flow_m3s=twin_flow_m3s.astype(np.float32),
            velocity_ms=self._highest(run.velocity_ms.take(self._links, axis=1).astype(np.float32)),
            gradient=self._highest((loss_m / self._length_m).astype(np.float32)),
            joint_pressure_m=self._joint_pressures_m(run, is_cut_off),
            is_open=link_is_open,
            is_stalled=is_stalled,
            setting=self._settings(run, flow_m3s, loss_m),
            is_cut_off=is_cut_off,
            is_dry=is_cut_off & self._network.is_idle(demand_m3s) if is_cut_off.any() else is_cut_off,
            balanced=run.balanced,
            complete=run.complete,
            is_switched_off=self._of(self._firsts, run.is_switched_off.take(self._links, axis=1), True),
            tank_floor_m=run.floor_m[tanks],
            tank_diameter_m=run.tank_diameter_m[tanks],
            inlet_head_m=self._inlet_heads_m(run, is_cut_off),
            pumps=self._pump_log(run, head_m, case.problem, shares),
        )

    def steady_state(self, head_m: Floats, flow_m3s: Floats) -> tuple[Floats, Floats]:
        by_piece_m3s = flow_m3s[self._links] * self._sign
        by_piece_m3s[self._further] = 0
        return head_m[self._nodes], sums(self._owner, by_piece_m3s, self._network.link_count)

    def _joint_pressures_m(self, run: RawRun, is_cut_off: Bools) -> Floats:
        """Only a rating needs them. A joint lies on the straight line between its pipe's ends."""
        if not len(self._joints):
            return np.zeros((len(run.time_s), 0))
        network = self._network
        links = self._owner[self._joints]
        pressure_m = np.full((len(run.time_s), network.link_count), -np.inf, dtype=np.float32)
        is_real = ~(is_cut_off[:, network.start[links]] | is_cut_off[:, network.end[links]])
        at_joints_m = run.head_m[:, self._start[self._joints]] - self._joint_elevation_m
        np.maximum.at(pressure_m.T, links, np.where(is_real, at_joints_m, -np.inf).T)
        return pressure_m

    def _inlet_heads_m(self, run: RawRun, is_cut_off: Bools) -> Floats:
        network = self._network
        head_m = np.full((len(run.time_s), network.link_count if len(self._valved) else 0), np.nan)
        at_inlets_m = np.where(is_cut_off[:, network.start[self._valved]], -np.inf, run.head_m[:, self._inlets])
        head_m[:, self._valved] = np.where(np.isnan(run.setting[:, self._valves]), np.nan, at_inlets_m)
        return head_m

    def _pump_log(self, run: RawRun, head_m: Floats, problem: Problem, shares: Floats) -> PumpLog:
        network = self._network
        pumps = network.pumps
        units = self._pump_units
        lift_m = head_m[:, network.end[pumps]] - head_m[:, network.start[pumps]]
        has_twins = problem.options.action[pumps, shares[pumps].argmax(axis=1)] == Action.DUPLICATE
        is_twin = has_twins[:, None] & (np.arange(units.shape[1]) > 0)
        in_bank = np.stack([~is_twin, is_twin], axis=1) & (units >= 0)[:, None]  # pumps by banks by units
        speed = np.where(run.is_switched_off[:, units], 0, run.setting[:, units])[:, :, None] * in_bank
        flow_m3s = np.where(run.is_open[:, units], run.flow_m3s[:, units], 0)[:, :, None] * in_bank
        highest = speed.max(axis=3)
        is_uneven = ((speed > 0) & (speed < highest[..., None])).any(axis=3)
        return PumpLog(
            run.time_s, lift_m, flow_m3s.sum(axis=3), np.where(is_uneven, np.nan, highest), (speed > 0).sum(axis=3)
        )

    def _stalled(self, run: RawRun, problem: Problem, shares: Floats) -> Bools:
        """EPANET 2.3 shuts a pump of constant power that has no outlet. 2.2 shows it open, at an artificial lift."""
        network = self._network
        is_stalled = np.zeros((len(run.time_s), network.link_count), dtype=bool)
        for link in network.power_m4s.keys() - self._sized_pumps:
            is_replaced = shares[link] @ (problem.options.action[link] == Action.REPLACE)
            if not is_replaced and (own := run.link_index.get(network.link_ids[link])) is not None:
                least_m3s = network.stall_flow_m3s(link, run.setting[:, own])
                is_stalled[:, link] = ~run.is_switched_off[:, own] & (run.flow_m3s[:, own] < least_m3s)
        return is_stalled

    def _cut_off(self, is_open: Bools, head_m: Floats, demand_m3s: Floats, floor_m: Floats) -> Bools:
        """Two kinds of link are open in EPANET, and yet bring no real water.

        One is a valve that is forced past its setting. The other leaves an empty tank, which 2.2 goes on drawing from
        if the link loses next to nothing.
        """
        network = self._network
        passes = is_open.copy()
        tanks = np.flatnonzero(floor_m > -np.inf)
        is_spent = (head_m[:, tanks] <= floor_m[tanks] + EMPTY_WITHIN_M) & (demand_m3s[:, tanks] < -STATUS_FLOW_M3S)
        for place in np.flatnonzero(is_spent.any(axis=0)):
            passes[np.ix_(is_spent[:, place], (network.start == tanks[place]) | (network.end == tanks[place]))] = False
        valves = np.flatnonzero(np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)))
        loss_m = np.abs(head_m[:, network.start[valves]] - head_m[:, network.end[valves]])
        passes[:, valves] &= loss_m <= network.artificial_head_m
        is_new = np.r_[True, (passes[1:] != passes[:-1]).any(axis=1)]
        return np.array([self._connections.cut_off(step) for step in passes[is_new]])[np.cumsum(is_new) - 1]

    def _of(self, pieces: Ints, values: np.ndarray, otherwise: float = 0) -> np.ndarray:
        """Return, by link, the values of some pieces, of which a link has at most one."""
        by_link = np.full((len(values), self._network.link_count), otherwise, dtype=values.dtype)
        by_link[:, self._owner[pieces]] = values.take(pieces, axis=1)
        return by_link

    def _highest(self, values: Floats) -> Floats:
        highest = self._of(self._firsts, values)
        others = np.r_[self._further, self._twins]
        np.maximum.at(highest.T, self._owner[others], values.T[others])
        return highest

    def _settings(self, run: RawRun, flow_m3s: Floats, loss_m: Floats) -> Floats:
        network = self._network
        setting = self._of(self._firsts, run.setting.take(self._links, axis=1), np.nan)
        setting[:, self._valved] = run.setting[:, self._valves]
        # EPANET reports how far a PCV is open, and its loss coefficient follows from what it loses.
        for piece in np.flatnonzero(network.link_kind[self._owner] == LinkKind.PCV):
            link = self._owner[piece]
            unit_loss_m = minor_resistance(np.ones(1), network.diameter_m[link]) * flow_m3s[:, piece] ** 2
            known = (unit_loss_m > 0) & ~np.isnan(setting[:, link])
            setting[:, link] = np.where(known, loss_m[:, piece] / np.where(known, unit_loss_m, 1), np.nan)
        return setting


def unsolved(case: LoadCase, shares: Floats) -> Solution:
    """Return the solution of a file that EPANET could not solve even at its start."""
    network = case.problem.network
    by_node = np.full((1, network.node_count), np.nan)
    by_link = np.full((1, network.link_count), np.nan)
    no_node = np.zeros(by_node.shape, dtype=bool)
    no_link = np.zeros(by_link.shape, dtype=bool)
    figures: dict[str, Any] = dict.fromkeys(("flow_m3s", "twin_flow_m3s", "velocity_ms", "gradient"), by_link)
    figures |= {"head_m": by_node, "demand_m3s": by_node, "is_cut_off": no_node, "is_dry": no_node, "setting": by_link}
    figures |= {"is_open": no_link, "is_stalled": no_link, "balanced": np.zeros(1, dtype=bool), "complete": False}
    by_tank = np.full(len(network.tanks), np.nan)
    idle = np.zeros((1, len(network.pumps), 2))
    figures |= {"is_switched_off": no_link, "tank_floor_m": by_tank, "tank_diameter_m": by_tank}
    figures |= dict.fromkeys(("joint_pressure_m", "inlet_head_m"), np.zeros((1, 0)))
    figures["pumps"] = PumpLog(np.zeros(1, dtype=int), idle[:, :, 0], idle, idle, idle.astype(int))
    return Solution(case, shares, np.zeros(1, dtype=int), **figures)


class Projector:
    """Runs the files of one layout. The first run shows where its nodes and links stand."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._projection: Projection | None = None

    def solution(
        self,
        session: Session,
        case: LoadCase,
        shares: Floats,
        most_steps: float = np.inf,
        join: Join = as_one_solution,
    ) -> Solution:
        try:
            return join(self._part(run, case, shares) for run in session.blocks(most_steps=most_steps))
        except EngineError as error:
            log.debug("EPANET %s: %s", session.version, error)
            return unsolved(case, shares)

    def steady_state(self, session: Session, problem: Problem) -> tuple[Floats, Floats] | None:
        """Return the session's `warm_state` on the original nodes and links."""
        if (state := session.warm_state()) is None:
            return None
        self._projection = self._projection or Projection(problem, self.layout, session)
        return self._projection.steady_state(*state)

    def _part(self, run: RawRun, case: LoadCase, shares: Floats) -> Solution:
        self._projection = self._projection or Projection(case.problem, self.layout, run)
        return self._projection.solution(run, case, shares)
