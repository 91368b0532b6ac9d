"""How far a design breaks the limits, by EPANET's toolkit: the fitness function of differential evolution."""

import ctypes
from dataclasses import replace

import numpy as np

from wdn_epanet.constraints.supply import with_supply_band
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.parse import engine_bytes
from wdn_epanet.epanet.simulation import ACCURACY, TRIALS
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.toolkit import Count, EngineError, LinkValue, NodeValue, Option, Project
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.epanet.write import apply
from wdn_epanet.epanet.write.pipes import roughness_unit
from wdn_epanet.hydraulics.headloss import EXPONENT
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design, whole_shares
from wdn_epanet.model.network import Law
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.optimize.evaluator import Evaluator
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.parallel.clock import Clock

UNSOLVED = 1e9
DIAMETER_EXPONENT = {Law.HAZEN_WILLIAMS: 4.871, Law.CHEZY_MANNING: 5.333, Law.DARCY_WEISBACH: 5.0}
FLOW_WEIGHT = 10.0  # a flow that is 10% off its limit counts as much as a metre of head
SIZE_CODES = (LinkValue.DIAMETER.value, LinkValue.ROUGHNESS.value)
IN_PLACE = (Action.KEEP, Action.REPLACE, Action.CLEAN)


def suits_direct(problem: Problem) -> bool:
    """Tell whether every design is the same open file with other diameters and roughness."""
    circuit = LimitedCircuit(problem, [0])
    action = problem.options.action
    is_steady = not problem.needs_simulation and (
        len(problem.loads) == 1 or all(load.is_named for load in problem.loads)
    )
    is_plain = not (problem.pumps or problem.tanks or any(load.supply_m3s for load in problem.loads))
    twins = circuit.pipes.is_twin.any(axis=1)
    twins_merge = not twins.any() or (
        circuit.pipes.is_power_law[twins].all() and not any(load.scenario.closed for load in problem.loads)
    )
    stays = np.isin(action, IN_PLACE).any(axis=1).all() and not (action == Action.OMIT).any()
    return bool(is_steady and is_plain and twins_merge and stays)


class Direct:
    """Keeps each load's file open. A split pipe, or a pipe with a twin, is one pipe of the equivalent diameter."""

    def __init__(self, model: Model, problem: Problem) -> None:
        self._problem = problem
        version = Verifier(model, problem).searching_version
        self._pipes = np.flatnonzero(problem.network.is_pipe)
        base = predict(problem, whole_shares(problem, np.isin(problem.options.action, IN_PLACE).argmax(axis=1)))
        patched = apply(model, problem, base)
        self._files = [
            _OpenLoad(problem, n, patched.load_texts.of_load(n) if load.is_named else patched.text, version)
            for n, load in enumerate(problem.loads)
        ]
        table = LimitedCircuit(problem, [0]).pipes
        power = EXPONENT[problem.network.law]
        self._own = table.resistance[self._pipes]
        beside = table.is_twin[self._pipes] * table.old.table[0][self._pipes, None] ** (-1 / power)
        self._resistance = (self._own ** (-1 / power) + beside) ** -power

    def breach(self, design: Design) -> float:
        network = self._problem.network
        options = self._problem.options
        shares = design.shares[self._pipes]
        main = shares.argmax(axis=1)
        ratio = self._own[np.arange(len(main)), main] / (shares * self._resistance).sum(axis=1)
        diameter = options.diameter_m[self._pipes, main] * ratio ** (1 / DIAMETER_EXPONENT[network.law])
        sizes = diameter / network.units.diameter_m, options.roughness[self._pipes, main] / roughness_unit(network)
        return sum(file.breach(np.array(sizes), shares > 0) for file in self._files)


class _OpenLoad:
    def __init__(self, problem: Problem, load: int, text: InpText, version: str) -> None:
        network = problem.network
        circuit = LimitedCircuit(problem, [load])
        self._project = project = Project(engine_bytes(text, version), version)
        project.call("setoption", Option.ACCURACY, ACCURACY)
        project.call("setoption", Option.TRIALS, float(TRIALS))
        project.call("setdemandmodel", 0, 0.0, 1.0, 0.5)
        project.call("openH")
        codec = "utf-8" if text.encoding.startswith("utf-") else text.encoding
        nodes, links = (
            {name.decode(codec): n for n, name in enumerate(project.ids(what))} for what in (Count.NODES, Count.LINKS)
        )
        pipes = np.flatnonzero(network.is_pipe)
        self._counts = len(nodes), len(links)
        self._nodes = np.array([nodes[name] for name in network.node_ids])
        self._links = np.array([links[network.link_ids[pipe]] for pipe in pipes])
        self._units = network.units
        self._heads = (circuit.at_nodes(circuit.min_head), circuit.at_nodes(circuit.max_head))
        self._capacity = circuit.capacity[pipes]
        self._least = circuit.least_flow[pipes]
        self._limits_flow = np.isfinite(self._capacity).any() or self._least.any()
        self._sizes: Floats = np.zeros((2, len(pipes)))

    def breach(self, sizes: Floats, used: Bools) -> float:
        project = self._project
        # `Project.call` would take longer to set the sizes than EPANET takes to solve, which is unfair to the peer.
        set_value = project._library.EN_setlinkvalue
        handle = project._handle
        for code, new, old in zip(SIZE_CODES, sizes, self._sizes, strict=True):
            changed = new != old
            for link, value in zip((self._links[changed] + 1).tolist(), new[changed].tolist(), strict=True):
                set_value(handle, link, code, ctypes.c_double(value))
        self._sizes = sizes
        try:
            project.call("initH", 0)
            project.get(ctypes.c_long, "runH")
        except EngineError:
            return UNSOLVED
        head_m = project.values(NodeValue.HEAD, self._counts[0])[self._nodes] * self._units.length_m
        total = float(np.maximum(np.maximum(self._heads[0] - head_m, head_m - self._heads[1]), 0).sum())
        if self._limits_flow:
            flow = np.abs(project.values(LinkValue.FLOW, self._counts[1])[self._links, None]) * self._units.flow_m3s
            total += _over((flow / self._capacity * used).max(axis=1)) + _under(flow, self._least * used)
        return total


class Written:
    """Has each design written and simulated in full, which takes any study."""

    def __init__(self, model: Model, problem: Problem) -> None:
        self._problem = replace(problem, loads=tuple(map(with_supply_band, problem.loads)))
        self._evaluator = Evaluator(self._problem, Clock(), EpanetSimulator(model, problem), by_epanet=True)

    def breach(self, design: Design) -> float:
        evaluation = self._evaluator.evaluate(design, self._problem.cases)
        if evaluation.passes or evaluation.shortfall_m == np.inf:
            return min(evaluation.shortfall_m, UNSOLVED)
        return float(sum(np.maximum(-margins.slack, 0).sum() for margins in evaluation.margins))


def _over(share_of_limit: Floats) -> float:
    return FLOW_WEIGHT * float(np.maximum(share_of_limit - 1, 0).sum())


def _under(flow: Floats, least: Floats) -> float:
    return FLOW_WEIGHT * float((np.maximum(least - flow, 0) / np.maximum(least, 1e-12)).sum())
