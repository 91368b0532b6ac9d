"""Runs a design in the period and the loads, and measures it against the limits."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from hashlib import blake2b
from itertools import chain

import numpy as np

from wdn_epanet.hydraulics import newton
from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.hydraulics.equipment import SHUT_RESISTANCE
from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.design import Design, costs
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Simulator, tank_levels
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.optimize.heuristics.nudges import nudged, one_pipe_wider
from wdn_epanet.optimize.period.cases import Case, Run
from wdn_epanet.optimize.period.margins import Margins, measure
from wdn_epanet.parallel.clock import Clock

_FIRST_WATCHED = 6
_REFUSED_M = 0.1
# Two versions of EPANET round differently. Where switching magnifies that, it magnifies these changes in bore too.
_NUDGES = (-1e-6, 1e-6)


@dataclass(frozen=True, eq=False)
class Evaluation:
    design: Design
    cost: float
    margins: tuple[Margins, ...]
    is_refused: bool = False  # it met every limit here, but failed in full or there was no time to tell

    @property
    def shortfall(self) -> float:
        return _REFUSED_M if self.is_refused else max(margins.shortfall for margins in self.margins)

    @property
    def passes(self) -> bool:
        return self.shortfall == 0


@dataclass(frozen=True, eq=False)
class Incumbent:
    design: Design
    cost: float


def fingerprint(design: Design) -> bytes:
    laid = np.flatnonzero(design.shares)
    parts = (laid, design.shares.ravel()[laid], design.lift_m, design.raise_m)
    return blake2b(b"".join(part.round(5).tobytes() for part in parts), digest_size=8).digest()


class Evaluator:
    """Of many loads it watches only those that have failed, and tries the rest on designs that are worth keeping."""

    def __init__(self, problem: Problem, simulator: Simulator, clock: Clock | None = None) -> None:
        self.problem, self.simulator, self._clock = problem, simulator, clock or Clock()
        self.is_strict = False  # whether each promising design is certified at once
        # The period's first step is the unnamed load.
        self._loads = [number for number, load in enumerate(problem.loads) if load.is_named or not problem.period]
        # Our hydraulics are far quicker for loads, but a problem with no period comes here because they do not suffice.
        self._needs_engine = bool(problem.unmodelled) or not problem.period
        self._is_sized = bool(problem.pumps or problem.tanks)
        self._watched = list(self._loads) if len(self._loads) <= _FIRST_WATCHED or problem.pumps else self._loads[:1]
        self._circuit = lru_cache(maxsize=256)(lambda load: Circuit(problem, [load]))

    @cached_property
    def _may_empty(self) -> Bools:
        if not self.problem.period:
            return np.zeros(0, dtype=bool)
        original = self.simulator.original()
        return np.isinf(tank_levels(self.problem.network, self.problem.period, original, original).spare_m)

    def evaluate(self, design: Design, to_beat: float) -> Evaluation:
        """Run the period and the watched loads, and the other loads too if it passes at a cost under `to_beat`."""
        if self._is_sized:
            design = newton.predict(self.problem, design.shares, design.lift_m, design.raise_m)
        cases = ([None] if self.problem.period else []) + self._watched
        evaluation = Evaluation(
            design, costs(self.problem, design).total, tuple(self._measure(design, load) for load in cases)
        )
        if not (evaluation.passes and evaluation.cost < to_beat):
            return evaluation
        evaluation = self._cross_examine(evaluation)
        if self.is_strict and evaluation.passes and not self.certify(design, to_beat):
            return replace(evaluation, is_refused=True)
        return evaluation

    def _cross_examine(self, evaluation: Evaluation) -> Evaluation:
        """Try a design that has passed in the other loads, and return it with the runs that it fails."""
        design, watched = evaluation.design, set(self._watched)
        shortfall: dict[int, float] = {}
        for load in (load for load in self._loads if load not in watched):
            if self._clock.expired:
                return replace(evaluation, is_refused=True)
            shortfall[load] = self._measure(design, load).shortfall
        failed = sorted((load for load in shortfall if shortfall[load]), key=lambda load: -shortfall[load])
        failed = failed[: max(len(watched), _FIRST_WATCHED)]
        self._watched += failed
        return Evaluation(
            design, evaluation.cost, evaluation.margins + tuple(self._measure(design, load) for load in failed)
        )

    def certify(self, design: Design, fallback_cost: float) -> Design | None:
        """Return the design with its steady states if it passes in full as written.

        If there is a dearer design to fall back on, it must also pass the period with every bore changed by a hair.
        One that runs out of the file's own trials gives way to a near one, cheaper than the fallback, that does not.
        """
        if not self.problem.period or self.simulator.settles_as_saved(design):
            return self._certified(design, fallback_cost)
        nearby = chain(nudged(self.problem, design.shares), one_pipe_wider(self.problem, design.shares))
        for near in (replace(design, shares=shares) for shares in nearby):
            if self._clock.expired:
                break
            is_hopeful = costs(self.problem, near).total < fallback_cost and self.simulator.settles_as_saved(near)
            if is_hopeful and self.evaluate(near, 0).passes and (certified := self._certified(near, fallback_cost)):
                return certified
        return None

    def _certified(self, design: Design, fallback_cost: float) -> Design | None:
        nudges = _NUDGES if self.problem.period and fallback_cost < np.inf else ()
        runs = (self._simulate(design, None, nudge) for nudge in nudges)
        if any(measure(run, self._may_empty).shortfall > HEAD_TOLERANCE_M for run in runs):
            return None
        design = self.solved(design)
        return design if self.simulator.confirms(design) else None

    def solved(self, design: Design) -> Design:
        """Return the design with its steady state in every load."""
        if self._is_sized or not self._needs_engine:  # sized pumps' curves are drawn through the predicted flows
            return newton.predict(self.problem, design.shares, design.lift_m, design.raise_m)
        runs = [self.simulator.run_load(design, load) for load in range(len(self.problem.loads))]
        flow, head = np.array([run.flow_m3s[0] for run in runs]), np.array([run.head_m[0] for run in runs])
        return Design(design.shares, design.lift_m, design.raise_m, flow, head)

    def _measure(self, design: Design, load: int | None) -> Margins:
        run = self._simulate(design, load) if load is None or self._needs_engine else self._solve(design, load)
        return measure(run, self._may_empty)

    def _simulate(self, design: Design, load: int | None, nudge: float = 0.0) -> Run:
        run = self.simulator.run(design, nudge) if load is None else self.simulator.run_load(design, load)
        return Run.of(Case(self.problem, load), design, run)

    def _solve(self, design: Design, load: int) -> Run:
        circuit, network = self._circuit(load), self.problem.network
        state = newton.solve(circuit, design.shares, circuit.lifts_of(design))
        nodes, links = (None, slice(network.node_count)), (None, slice(network.link_count))
        is_open = np.maximum(state.at_start, state.at_end) > 2 / SHUT_RESISTANCE
        arrays = (
            state.head[nodes],
            state.flow[links],
            is_open[links],
            self.problem.loads[load].conditions.setting[links],
            np.isinf(state.head_limits[0])[nodes] & ~network.is_source,
        )
        return Run(Case(self.problem, load), design, np.zeros(1, int), *arrays, state.converged)
