"""The period and the steady loads in one form: a case, and a design's run in it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wdn_epanet.hydraulics.pipes import PipeTable, pipe_table
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Bounds, Problem
from wdn_epanet.model.solution import Solution


@dataclass(frozen=True, eq=False)
class Case:
    """The period (`load` is None) or one steady load."""

    problem: Problem
    load: int | None

    @property
    def bounds(self) -> Bounds:
        if self.load is not None:
            return self.problem.loads[self.load].bounds
        assert self.problem.period
        return self.problem.period.bounds

    @property
    def supply_m3s(self) -> Mapping[int, tuple[float, float]]:
        return {} if self.load is None else self.problem.loads[self.load].supply_m3s

    @property
    def burst(self) -> frozenset[int]:
        return frozenset() if self.load is None else self.problem.loads[self.load].scenario.closed

    @property
    def _pipes(self) -> PipeTable:
        return pipe_table(self.problem.network, self.problem.options)

    @property
    def is_shut(self) -> Bools:
        """Links by options: where no water passes, whatever the controls do."""
        is_shut, burst = self._pipes.is_shut[:-1].copy(), list(self.burst)
        is_shut[burst] |= ~self._pipes.is_twin[burst]
        return is_shut

    def loss_m(self, flow_m3s: Floats) -> Floats:
        """Return links by options: the head lost at each pipe's flow, as if the pipe were open."""
        link, option, is_burst = _every_option(self.problem, self.burst)
        return self._pipes.select(link, option, is_burst).loss(flow_m3s[link])[0].reshape(len(flow_m3s), -1)

    @property
    def capacity_m3s(self) -> Floats:
        """Links by options: the most flow that the limits on velocity and gradient allow."""
        return _capacity_m3s(self.problem, self.bounds.max_velocity_ms, self.bounds.max_gradient, self.burst)


def _every_option(problem: Problem, burst: frozenset[int]) -> tuple[np.ndarray, np.ndarray, Bools]:
    link, option = np.indices(problem.options.cost.shape).reshape(2, -1)
    is_burst = np.zeros(problem.network.link_count, dtype=bool)
    is_burst[list(burst)] = True
    return link, option, is_burst[link]


@lru_cache(maxsize=32)
def _capacity_m3s(problem: Problem, velocity_ms: float, gradient: float, burst: frozenset[int]) -> Floats:
    shape = problem.options.cost.shape
    if min(velocity_ms, gradient) == np.inf:
        return np.broadcast_to(np.inf, shape)
    link, option, is_burst = _every_option(problem, burst)
    pipes = pipe_table(problem.network, problem.options)
    capacity = pipes.capacity_m3s(link, option, is_burst, np.full(len(link), velocity_ms), np.full(len(link), gradient))
    is_limited = problem.network.is_pipe[:, None] & ~pipes.is_shut[:-1]
    return np.where(is_limited, capacity.reshape(shape), np.inf)


@dataclass(frozen=True, eq=False)
class Run:
    """What a design does in a case. Arrays are steps by nodes or by links, as in a `Solution`."""

    case: Case
    design: Design
    time_s: np.ndarray
    head_m: Floats
    flow_m3s: Floats
    is_open: Bools
    setting: Floats
    is_dry: Bools
    converged: bool

    @classmethod
    def of(cls, case: Case, design: Design, history: Solution) -> "Run":
        arrays = history.time_s, history.head_m, history.flow_m3s, history.is_open, history.setting, history.is_dry
        return cls(case, design, *arrays, history.converged)
