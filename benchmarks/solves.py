"""Solves a second in a study's fires: the evaluator's, and those of a bare loop on EPANET's toolkit.

    python -m benchmarks.solves STUDY --seconds 10

Each changes one pipe, and then solves ten fires from the last one's flows and finds the lowest head above the ground.
The evaluator also gives the pipe a twin where the study allows one, and measures every limit.
"""

import argparse
import ctypes
import time
from collections.abc import Iterator
from itertools import cycle, takewhile
from pathlib import Path

import numpy as np

from wdn_epanet.decisions.registry import unsolved_design
from wdn_epanet.epanet.parse import engine_bytes
from wdn_epanet.epanet.simulation import ACCURACY
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.toolkit import Count, LinkValue, NodeValue, Option, Project
from wdn_epanet.formulate import Formulation, formulate, load_study
from wdn_epanet.model.design import whole_shares
from wdn_epanet.optimize.evaluator import Evaluator
from wdn_epanet.parallel.clock import Clock

FIRES_A_DESIGN = 10
ROUNDS = 5  # the two take turns, so that a busy machine slows both


def bare_solves(formulation: Formulation, version: str) -> Iterator[float]:
    """Yield the lowest pressure head of one solve after another, at the accuracy that the evaluator solves to."""
    problem = formulation.problem
    network = problem.network
    units = network.units
    project = Project(engine_bytes(formulation.model.text, version), version)
    project.call("setoption", Option.ACCURACY, ACCURACY)
    project.call("openH")
    node_ids = project.ids(Count.NODES)
    ground = project.values(NodeValue.ELEVATION, len(node_ids))
    fires = []
    for load in problem.stated_loads:
        for node, flow_m3s in load.scenario.extra_demands_m3s.items():
            number = node_ids.index(network.node_ids[node].encode()) + 1
            project.call("adddemand", number, 0.0, b"", b"")
            fires.append((number, project.get(ctypes.c_int, "getnumdemands", number), flow_m3s / units.flow_m3s))
    rng = np.random.default_rng(0)
    for count, (node, demand, flow) in enumerate(cycle(fires)):
        if count % FIRES_A_DESIGN == 0:
            pipe = int(rng.choice(np.flatnonzero(network.is_pipe)))
            number = project.get(ctypes.c_int, "getlinkindex", network.link_ids[pipe].encode())
            wider = 1.3 * network.diameter_m[pipe] / units.diameter_m
            project.call("setlinkvalue", number, LinkValue.DIAMETER, float(wider))
        project.call("setbasedemand", node, demand, float(flow))
        project.call("initH", 0)
        project.get(ctypes.c_long, "runH")
        project.call("setbasedemand", node, demand, 0.0)
        yield float((project.values(NodeValue.HEAD, len(node_ids)) - ground).min())


def evaluator_solves(formulation: Formulation, simulator: EpanetSimulator) -> Iterator[float]:
    """Yield the worst breach of one solve after another."""
    problem = formulation.problem
    evaluator = Evaluator(problem, Clock(), simulator, by_epanet=True)
    counts = problem.options.exists.sum(axis=1)
    choice = np.where(problem.options.exists, problem.options.cost, np.inf).argmin(axis=1)
    fires = [number for number, load in enumerate(problem.loads) if load.scenario.extra_demands_m3s]
    rng = np.random.default_rng(0)
    for count, fire in enumerate(cycle(fires)):
        if count % FIRES_A_DESIGN == 0:
            pipe = rng.choice(np.flatnonzero(counts > 1))
            choice[pipe] = rng.integers(counts[pipe])
            design = unsolved_design(problem, whole_shares(problem, choice))
        yield evaluator.in_load(design, fire)[2]


def count_for(solves: Iterator[float], seconds: float) -> int:
    end = time.monotonic() + seconds
    return sum(1 for _ in takewhile(lambda _: time.monotonic() < end, solves))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path)
    parser.add_argument("--seconds", type=float, default=10, help="for each of the two, setting up included")
    asked = parser.parse_args(arguments)
    formulation = formulate(load_study(asked.study, {"sizing": "single"}))
    simulator = EpanetSimulator(formulation.model, formulation.problem)
    version = simulator.verifier.searching_version
    loops = {"bare loop": bare_solves(formulation, version), "evaluator": evaluator_solves(formulation, simulator)}
    counts = dict.fromkeys(loops, 0)
    for _ in range(ROUNDS):
        for name, solves in loops.items():
            counts[name] += count_for(solves, asked.seconds / ROUNDS)
    for name, count in counts.items():
        print(f"{name}: {count / asked.seconds:,.0f} solves a second in EPANET {version}")
    print(f"ratio: {counts['evaluator'] / max(counts['bare loop'], 1):.2f}")


if __name__ == "__main__":
    main()
