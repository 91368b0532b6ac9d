"""The problem that is left once a design's speeds and valves are fixed: one that our own hydraulics can solve.

Each new valve becomes a junction and a PRV, which come after the network's own nodes and links. What is fixed is paid
for in the options of its link, so that a design costs the same in both problems.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, singledispatch

import numpy as np

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.constraints.coupled import CoupledLimit
from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.constraints.registry import STUDY_LIMITS
from wdn_epanet.decisions.decision import Decision
from wdn_epanet.decisions.edits import BuiltValves, Edit, NewSetting, SpeedsInLoads
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.hydraulics.newton import with_steady_states
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.network import Conditions, LinkKind, Network, NodeKind
from wdn_epanet.model.problem import Action, Load, LoadKind, Options, Problem
from wdn_epanet.model.valves import NO_VALVE, ValveSite
from wdn_epanet.optimize.choices import widest_shares


class Fixing:
    """`decisions` are those that act in the loads, and can be fixed."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.decisions: list[Decision] = [each for each in decisions_of(problem) if each.is_fixable]
        self._widest = widest_shares(problem)
        self._fixed = lru_cache(maxsize=16)(self._fixed_at)

    @property
    def is_whole(self) -> bool:
        """Whether nothing is then left that only EPANET can judge, but for a sized pump's head at rest."""
        problem = self._problem
        lasts = any(load.duration_s or load.follows_period for load in problem.loads)
        has_others = any(each.acts_in_loads and not each.is_fixable for each in decisions_of(problem))
        return bool(self.decisions) and not (problem.period or problem.unmodelled or lasts or has_others)

    def key(self, design: Design) -> tuple[tuple[float, ...], ...]:
        return tuple(tuple(design[decision.name].ravel().tolist()) for decision in self.decisions)

    def problem(self, design: Design) -> Problem:
        return self._fixed(self.key(design))

    def all_built(self, design: Design) -> Design:
        """Return it with no link omitted, so that each of its values counts."""
        return design.changed(shares=self._widest)

    def _fixed_at(self, key: tuple[tuple[float, ...], ...]) -> Problem:
        whole = self._problem
        pairs = zip(self.decisions, key, strict=True)
        arrays = {decision.name: np.reshape(values, decision.ample.shape) for decision, values in pairs}
        design = decisions_of(whole).design(self._widest, **arrays)
        cost = whole.options.cost + sum(decision.option_costs(design) for decision in self.decisions)
        loads = tuple(replace(load, is_simulated=_is_still_simulated(whole, load)) for load in whole.loads)
        fixed = replace(whole, options=replace(whole.options, cost=cost), loads=loads, valves=(), drives=())
        for decision in self.decisions:
            for edit in decision.edits(design):
                fixed = _with_edit(edit, fixed)
        return fixed

    def within(self, design: Design) -> Design:
        """Return a design as one of its fixed problem."""
        fixed = self.problem(design)
        shares = np.zeros(fixed.options.cost.shape)
        shares[: len(design.shares)] = design.shares
        shares[len(design.shares) :, 0] = 1
        return replace(decisions_of(fixed).design(shares), arrays={**design.arrays, "shares": shares})

    def outside(self, found: Design, like: Design) -> Design:
        """Return a design of the fixed problem of `like` as one of the whole problem."""
        network = self._problem.network
        arrays = {"shares": found.shares[: network.link_count], "lift_m": found.lift_m, "raise_m": found.raise_m}
        states = found.flow_m3s[:, : network.link_count], found.head_m[:, : network.node_count]
        return Design({**like.arrays, **arrays}, *states, found.run_cost)


@lru_cache(maxsize=4)
def fixing_of(problem: Problem) -> Fixing:
    return Fixing(problem)


def solved(problem: Problem, design: Design) -> Design:
    """Return the design with the steady states that our own hydraulics finds, at its own speeds and valves."""
    fixing = fixing_of(problem)
    if not fixing.decisions:
        return with_steady_states(problem, design)
    within = replace(fixing.within(design), run_cost=design.run_cost)
    return fixing.outside(with_steady_states(fixing.problem(design), within), design)


def in_our_hydraulics(problem: Problem) -> Problem | None:
    """Only EPANET knows a sized pump's head at rest. A bound without the limits at rest is a bound with them."""
    if problem.pumps and problem.static is not None and not decisions_of(problem).act_in_loads:
        *others, static = problem.loads
        free = replace(static, limits={MinPressure.name: static.limits[MinPressure.name]}, is_simulated=False)
        problem = replace(problem, loads=(*others, free))
    return None if problem.needs_simulation else problem


def _is_still_simulated(problem: Problem, load: Load) -> bool:
    return load.duration_s > 0 or load.follows_period or (load.kind is LoadKind.STATIC and bool(problem.pumps))


@singledispatch
def _with_edit(edit: Edit, problem: Problem) -> Problem:
    raise NotImplementedError(type(edit))


@_with_edit.register
def _with_setting(edit: NewSetting, problem: Problem) -> Problem:
    return _with_settings(problem, edit.link, np.full(len(problem.loads), edit.setting_m))


@_with_edit.register
def _with_speeds(edit: SpeedsInLoads, problem: Problem) -> Problem:
    return _with_settings(problem, edit.link, edit.speeds)


def _with_settings(problem: Problem, link: int, by_load: Floats) -> Problem:
    loads = []
    for load, value in zip(problem.loads, by_load.tolist(), strict=True):
        setting = load.conditions.setting.copy()
        setting[link] = value
        loads.append(replace(load, conditions=replace(load.conditions, setting=setting)))
    return replace(problem, loads=tuple(loads))


@_with_edit.register
def _with_valves(edit: BuiltValves, problem: Problem) -> Problem:
    is_built = edit.settings_m != NO_VALVE
    sites = [problem.valve_sites[place] for place in np.flatnonzero(is_built)]
    settings_m = edit.settings_m[is_built]
    pipes = np.array([site.link for site in sites], dtype=int)
    tanks = problem.network.end[pipes[[site.is_tank(each) for site, each in zip(sites, settings_m, strict=True)]]]
    widened = _widening(pipes, tanks)
    loads = tuple(
        replace(
            load,
            conditions=_with_open_valves(load.conditions, settings_m),
            limits={name: widened(name, allowed) for name, allowed in load.limits.items()},
        )
        for load in problem.loads
    )
    network = _with_inlets(problem.network, sites)
    options = _with_kept_links(problem.options, len(sites))
    return replace(problem, network=network, options=options, loads=loads, valve_sites=())


def _with_inlets(network: Network, sites: list[ValveSite]) -> Network:
    pipes = [site.link for site in sites]
    faced = network.end[pipes]
    inlets = network.node_count + np.arange(len(sites))
    end = np.r_[network.end, faced]
    end[pipes] = inlets
    none = np.zeros(len(sites))
    return replace(
        network,
        node_ids=(*network.node_ids, *(site.inlet_id for site in sites)),
        node_kind=np.r_[network.node_kind, np.full(len(sites), NodeKind.JUNCTION)],
        elevation_m=np.r_[network.elevation_m, network.elevation_m[faced]],
        base_demand_m3s=np.r_[network.base_demand_m3s, none],
        emitter=np.r_[network.emitter, none],
        link_ids=(*network.link_ids, *(site.id for site in sites)),
        link_kind=np.r_[network.link_kind, np.full(len(sites), LinkKind.PRV)],
        start=np.r_[network.start, inlets],
        end=end,
        length_m=np.r_[network.length_m, none],
        diameter_m=np.r_[network.diameter_m, none + 1],
        roughness=np.r_[network.roughness, none],
        minor_loss=np.r_[network.minor_loss, none],
    )


def _with_kept_links(options: Options, count: int) -> Options:
    links = len(options.leader)

    def longer(values: np.ndarray, fill: float) -> np.ndarray:
        return np.pad(values, ((0, count), (0, 0)), constant_values=fill)

    action = longer(options.action, Action.NONE)
    action[links:, 0] = Action.KEEP
    return replace(
        options,
        action=action,
        cost=longer(options.cost, 0.0),
        diameter_m=longer(options.diameter_m, 1.0),
        roughness=longer(options.roughness, 1.0),
        size=longer(options.size, -1),
        leader=np.r_[options.leader, links + np.arange(count)],
        fixed_cost=0.0,
    )


def _with_open_valves(conditions: Conditions, settings_m: Floats) -> Conditions:
    count = len(settings_m)
    return Conditions(
        np.pad(conditions.demand_m3s, (0, count)),
        np.pad(conditions.source_head_m, (0, count), constant_values=np.nan),
        np.pad(conditions.is_open, (0, count), constant_values=True),
        np.pad(conditions.direction, (0, count)),
        np.r_[conditions.setting, settings_m],
    )


def _widening(pipes: Ints, tanks: Ints) -> Callable[[str, Floats], Floats]:
    """Return what gives a limit its figures at the new nodes and links. Only a pipe's rating holds at an inlet."""
    known: dict[tuple[str, int], Floats] = {}  # thousands of loads may share an array

    def widened(name: str, allowed: Floats) -> Floats:
        constraint = STUDY_LIMITS[name]
        if constraint.variable is Variable.INDEX:
            return allowed
        if (name, id(allowed)) not in known:
            unlimited = np.full(len(pipes), -constraint.sense * np.inf)
            longer = np.r_[allowed, allowed[pipes] if isinstance(constraint, CoupledLimit) else unlimited]
            if name == MinPressure.name:
                longer[tanks] = np.where(np.isfinite(longer[tanks]), 0.0, -np.inf)
            known[name, id(allowed)] = longer
        return known[name, id(allowed)]

    return widened
