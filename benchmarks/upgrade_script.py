"""What a user could script for an upgrade: twin the pipes that each failing fire needs, prune, then ruin and repair.

To mend a load it ranks the pipes by head loss a metre times the flow that the fire adds, tries the first few in their
next sizes, and takes the most relief for the money. It accepts no loss.
"""

import ctypes
from collections.abc import Iterable

import numpy as np

from benchmarks.records import CannotModel, Claims, Job
from benchmarks.toolkit import DIAMETER_EXPONENT
from wdn_epanet.constraints.constraint import AT_LEAST, Variable
from wdn_epanet.constraints.thresholds import tightest_threshold
from wdn_epanet.decisions.registry import unsolved_design
from wdn_epanet.epanet.simulation import Session
from wdn_epanet.epanet.toolkit import LinkValue, NodeValue, versions
from wdn_epanet.formulate.formulation import Formulation
from wdn_epanet.hydraulics.headloss import EXPONENT
from wdn_epanet.hydraulics.pipes import pipe_table
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import whole_shares
from wdn_epanet.model.problem import Action, LoadKind
from wdn_epanet.model.solution import LoadCase
from wdn_epanet.model.tolerances import EPANET_SLACK_M
from wdn_epanet.parallel.clock import Clock

TRIED_PIPES = 14
TRIED_SIZES = 3
MOST_RUINED = 5
NOISE = 0.7  # on the logarithm of a pipe's rank, in a repair


class _OpenFires:
    """One open model. A twin is the old pipe at the equivalent diameter, and a fire is one more demand."""

    def __init__(self, formulation: Formulation) -> None:
        problem = formulation.problem
        network = self._network = problem.network
        self._session = session = Session(formulation.model.text, max(versions()))
        self._nodes, self._links = map(np.array, session.places(network.node_ids, network.link_ids))
        session.project.call("addpattern", b"flat-fire")
        self._fires = []
        for load in problem.loads:
            self._fires.append(
                [(network.node_ids[node], flow) for node, flow in load.scenario.extra_demands_m3s.items()]
            )
            for name, _ in self._fires[-1]:
                session.project.call("adddemand", session.node_index[name] + 1, 0.0, b"flat-fire", b"")
        self._multiplier = formulation.model.demand_multiplier
        cases = (LoadCase.of(problem, load) for load in range(len(problem.loads)))
        self._least_m = [tightest_threshold(case, Variable.HEAD, AT_LEAST)[0] for case in cases]
        table = pipe_table(network, problem.options)
        power = EXPONENT[network.law]
        old = table.old.table[0][:-1, None] ** (-1 / power)
        both = old + table.is_twin[:-1] * table.resistance[:-1] ** (-1 / power)
        self._diameter_m = network.diameter_m[:, None] * (both / old) ** (power / DIAMETER_EXPONENT[network.law])
        self._choice = np.zeros(network.link_count, dtype=int)

    def slack_m(self, choice: Ints, load: int) -> float:
        session = self._session
        for link in np.flatnonzero(choice != self._choice).tolist():
            diameter = float(self._diameter_m[link, choice[link]] / self._network.units.diameter_m)
            session.project.call("setlinkvalue", int(self._links[link]) + 1, LinkValue.DIAMETER, diameter)
        self._choice = choice.copy()
        for name, flow_m3s in self._fires[load]:
            session.set_demand(name, flow_m3s / self._multiplier)
        session.project.call("initH", 0)
        session.project.get(ctypes.c_long, "runH")
        for name, _ in self._fires[load]:
            session.set_demand(name, 0.0)
        return float((self.head_m() - self._least_m[load]).min())

    def head_m(self) -> Floats:
        return (
            self._session.project.values(NodeValue.HEAD, len(self._nodes))[self._nodes] * self._network.units.length_m
        )

    def flow(self) -> Floats:
        return self._session.project.values(LinkValue.FLOW, len(self._links))[self._links]


class _Script:
    def __init__(self, formulation: Formulation, rng: np.random.Generator) -> None:
        problem = formulation.problem
        self._network = problem.network
        self._cost = np.where(problem.options.exists, problem.options.cost, np.inf)
        self._rng = rng
        self._model = _OpenFires(formulation)
        self.loads = range(len(problem.loads))
        self.watched: list[int] = []  # the loads that have ever failed, the last to fail first
        self._model.slack_m(np.zeros(len(self._cost), dtype=int), 0)
        self._usual_flow = self._model.flow()

    def price(self, choice: Ints) -> float:
        return float(self._cost[np.arange(len(choice)), choice].sum())

    def first_failing(self, choice: Ints, loads: Iterable[int]) -> int | None:
        load = next((load for load in loads if self._model.slack_m(choice, load) < -EPANET_SLACK_M), None)
        if load is not None:
            self.watched = [load, *(other for other in self.watched if other != load)]
        return load

    def mend(self, choice: Ints, loads: Iterable[int], banned: Iterable[int] = (), noise: float = 0.0) -> bool:
        """Widen `choice` in place. Tell whether each load passed in its turn."""
        weight = np.exp(self._rng.normal(0, noise, len(choice))) * (self._cost[:, 1] < np.inf)
        weight[list(banned)] = 0
        for load in list(loads):
            while self.first_failing(choice, [load]) is not None:
                if not self._widen(choice, load, weight):
                    return False
        return True

    def _widen(self, choice: Ints, load: int, weight: Floats) -> bool:
        model = self._model
        network = self._network
        slack_m = model.slack_m(choice, load)
        head_m = model.head_m()
        gradient = np.abs(head_m[network.start] - head_m[network.end]) / np.maximum(network.length_m, 1e-9)
        added = np.abs(model.flow() - self._usual_flow * bool(load))
        merits = {}
        for link in np.argsort(-gradient * added * weight)[:TRIED_PIPES].tolist():
            trial = choice.copy()
            for option in range(choice[link] + 1, min(choice[link] + 1 + TRIED_SIZES, self._cost.shape[1])):
                trial[link] = option
                relief_m = min(model.slack_m(trial, load), 0) - slack_m
                merits[link, option] = relief_m / (self._cost[link, option] - self._cost[link, choice[link]])
        if not merits or max(merits.values()) <= 0:
            return False
        link, option = max(merits, key=merits.__getitem__)
        choice[link] = option
        return True

    def prune(self, choice: Ints, links: Ints) -> None:
        for link in links[np.argsort(-self._cost[links, choice[links]])].tolist():
            while own := choice[link]:
                for choice[link] in dict.fromkeys((0, own - 1)):
                    if self.first_failing(choice, self.watched) is None:
                        break
                else:
                    choice[link] = own
                    break

    def ruined_and_repaired(self, choice: Ints) -> Ints:
        network = self._network
        twins = np.flatnonzero(choice)
        ruined = [self._rng.choice(twins)]
        for _ in range(self._rng.integers(MOST_RUINED)):
            ends = np.r_[network.start[ruined], network.end[ruined]]
            ruined.append(
                self._rng.choice(twins[np.isin(network.start[twins], ends) | np.isin(network.end[twins], ends)])
            )
        trial = choice.copy()
        trial[ruined] = 0
        if not self.mend(trial, self.watched, ruined[: self._rng.integers(2)], NOISE):
            return choice
        self.prune(trial, np.flatnonzero(trial))
        is_gain = self.price(trial) < self.price(choice) and self.first_failing(trial, self.loads) is None
        return trial if is_gain else choice


def solve(formulation: Formulation, job: Job) -> Claims:
    problem = formulation.problem
    _check(formulation)
    clock = Clock(job.time_limit)
    script = _Script(formulation, np.random.default_rng(job.seed))
    choice = np.zeros(problem.network.link_count, dtype=int)
    while script.first_failing(choice, script.loads) is not None:
        if not script.mend(choice, script.loads) or clock.expired:
            return Claims([], [], [], clock.elapsed)
        script.prune(choice, np.flatnonzero(choice))
    choices = [choice]
    trace = [(clock.elapsed, script.price(choice))]
    while choice.any() and not clock.expired:
        choice = script.ruined_and_repaired(choice)
        if choice is not choices[-1]:
            choices.append(choice)
            trace.append((clock.elapsed, script.price(choice)))
    designs = [unsolved_design(problem, whole_shares(problem, each)) for each in choices[:-4:-1]]
    return Claims(designs, trace, [], clock.elapsed)


def _check(formulation: Formulation) -> None:
    problem = formulation.problem
    action = problem.options.action
    if (action[:, 0] != Action.KEEP).any() or not np.isin(action[:, 1:], (Action.DUPLICATE, Action.NONE)).all():
        raise CannotModel("works but twins")
    own, *fires = problem.loads
    are_fires = all(load.kind is LoadKind.FIRE and not load.duration_s for load in fires)
    if (
        own.is_named
        or not are_fires
        or not action[:, 1:].size
        or problem.needs_simulation
        or problem.pumps
        or problem.tanks
    ):
        raise CannotModel("loads but one steady state and its fires")
