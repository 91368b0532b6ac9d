"""The 1991 method against finite differences, the sizing LP at sampled flows, and known optima."""

from dataclasses import replace

import numpy as np
import pytest

from tests.networks import load_of, network_of, options_of, pumped_problem, random_network, random_problem
from tests.village import EXAMPLES
from wdn_epanet.decisions.registry import costs
from wdn_epanet.formulate import formulate, load_study
from wdn_epanet.model.network import Law, LinkKind, Scenario
from wdn_epanet.model.problem import Action, Period, Problem
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.optimize.operators.registry import search as default_search
from wdn_epanet.optimize.outcome import Settings
from wdn_epanet.optimize.thesis.dual import TwoPointDual
from wdn_epanet.optimize.thesis.local import FlowCost
from wdn_epanet.optimize.thesis.loops import LoopBasis, LoopBox
from wdn_epanet.optimize.thesis.parameters import ThesisParameters
from wdn_epanet.optimize.thesis.scope import unsupported
from wdn_epanet.optimize.thesis.search import search
from wdn_epanet.parallel.clock import Clock


def example(name):
    return formulate(load_study(EXAMPLES / name / "study.toml")).problem


def problem_of(network, *loads):
    return Problem(network, options_of(network), loads or (load_of(network),), min_segment_m=0.0)


def with_fixed_pump(seed):
    base = random_network(seed, sources=2)
    kinds = np.r_[LinkKind.PUMP, base.link_kind[1:]]
    heads = np.r_[base.elevation_m[:-2], 25.0, 45.0]
    return problem_of(replace(base, link_kind=kinds, elevation_m=heads, curves={0: np.array([[0.03, 22.0]])}))


def with_check_valve(seed):
    """The second source is too low to supply, so its check valve must close."""
    base = random_network(seed, sources=2)
    network = replace(base, elevation_m=np.r_[base.elevation_m[:-1], 15.0])
    load = load_of(network)
    load.conditions.direction[1] = 1
    return problem_of(network, load)


def with_burst(seed):
    network = random_network(seed)
    burst = replace(load_of(network, "burst", 0.8), scenario=Scenario(closed=frozenset({network.link_count - 1})))
    return problem_of(network, load_of(network), burst)


def with_emitter(seed):
    network = random_network(seed)
    return problem_of(replace(network, emitter=np.r_[0, 0, 0.001, 0, 0]))


def with_free_tank(seed):
    """The tank's supply is free, so pump flows, the largest duty and the volume drawn all move with the loop flows."""
    problem = pumped_problem(seed, capital_cost=2e4)
    loads = tuple(replace(load, supply_m3s={}, seconds_a_day=3e4) for load in problem.loads)
    return replace(problem, loads=loads, tanks=(replace(problem.tanks[0], sizes_volume=True, cost_per_m3=5.0),))


KINDS = {
    **{law.value: lambda seed, law=law: random_problem(seed, sources=2, law=law, minor_loss=4) for law in Law},
    "sized pump and tank": lambda seed: pumped_problem(seed, capital_cost=2e4),
    "free tank": with_free_tank,
    "fixed pump": with_fixed_pump,
    "check valve": with_check_valve,
    "burst": with_burst,
    "emitter": with_emitter,
    "velocity": lambda seed: random_problem(seed, limits={"max_velocity": 1.0}),
    "min_flow": lambda seed: random_problem(seed, limits={"min_flow": 0.003}),
}
each_kind = pytest.mark.parametrize("build", KINDS.values(), ids=KINDS)


def parts(problem):
    circuit = LimitedCircuit(problem)
    basis = LoopBasis(circuit)
    return circuit, basis, basis.box_round(np.zeros(basis.count), 1.0)


def passes(problem, design):
    circuit = LimitedCircuit(problem)
    return circuit.solve(design.shares, circuit.lifts_of(design)).passes


@each_kind
def test_loop_flows_span_exactly_the_balanced_flows(build):
    circuit, basis, box = parts(build(1))
    loop_flows = np.random.default_rng(0).uniform(box.lower, box.upper)
    flow, (low, high) = basis.flows(loop_flows), basis.intervals(box)
    assert (circuit.nodal.leaving(flow) + circuit.demand)[circuit.is_free] == pytest.approx(0, abs=1e-12)
    assert ((low - 1e-12 <= flow) & (flow <= high + 1e-12)).all()
    assert basis.loop_flows(flow) == pytest.approx(loop_flows)
    is_variable = ~circuit.is_shut[:, 0] & np.isinf(circuit.supply_range[0])
    balance = np.array(
        [circuit.nodal.leaving(unit)[circuit.is_free] for unit in np.eye(circuit.arc_count)[is_variable]]
    )
    assert basis.count == is_variable.sum() - np.linalg.matrix_rank(balance)


@each_kind
def test_subgradients_match_finite_differences(build):
    rng = np.random.default_rng(2)
    circuit, basis, box = parts(build(2))
    cost, step = FlowCost(circuit, basis, Clock()), 1e-6 * circuit.flow_scale
    for point in rng.uniform(box.lower, box.upper, (4, basis.count)) / 2:
        differences = [
            (cost(point + move)[0] - cost(point - move)[0]) / (2 * step) for move in step * np.eye(len(point))
        ]
        assert cost(point)[1] == pytest.approx(differences, rel=1e-4, abs=1e-5 * np.abs(differences).max())


@each_kind
def test_no_box_bounds_above_a_design_inside_it(build):
    rng, problem = np.random.default_rng(3), build(3)
    circuit, basis, root = parts(problem)
    dual = TwoPointDual(circuit, Clock())
    design = search(problem, Settings(gap=0.1), Clock(), ThesisParameters()).design
    state = circuit.solve(design.shares, circuit.lifts_of(design))
    assert state.passes
    point = basis.loop_flows(state.flow)
    for width in (1, 0.3, 0.1, 0.01, 1e-3, 1e-5):
        below, above = rng.uniform(0.5, 1, (2, basis.count)) * width * (root.upper - root.lower)
        bound = dual.bound(*basis.intervals(LoopBox(point - below, point + above)))
        assert bound <= state.cost * (1 + 1e-6)
    assert bound > 0.99 * state.cost


@pytest.mark.parametrize("law", Law)
def test_the_dual_is_never_above_the_sizing_cost_in_its_box(law):
    rng, compared = np.random.default_rng(4), 0
    circuit, basis, root = parts(random_problem(4, law=law, loops=2))
    cost, dual = FlowCost(circuit, basis, Clock()), TwoPointDual(circuit, Clock())
    for box in (part for third in root.thirds() for part in third.thirds()):
        bound = dual.bound(*basis.intervals(box))
        for point in rng.uniform(box.lower, box.upper, (15, basis.count)):
            sizing = cost.size(point)
            if sizing.shortfall_m < 1e-9:
                compared += 1
                assert bound <= sizing.cost * (1 + 1e-9)
                assert dual.bound(*basis.intervals(LoopBox(point, point))) == pytest.approx(sizing.cost)
    assert compared >= 10


@pytest.mark.parametrize("kind", ["D-W", "sized pump and tank", "fixed pump", "check valve", "velocity", "min_flow"])
def test_agrees_with_the_default_method(kind):
    problem = KINDS[kind](5)
    outcome = search(problem, Settings(gap=0.02), Clock(), ThesisParameters(first_gap_percent=3))
    proven = default_search(problem, Settings(gap=0.005), Clock())
    assert passes(problem, outcome.design)
    assert proven.lower_bound <= costs(problem, outcome.design).total * (1 + 1e-6)
    assert costs(problem, outcome.design).total <= 1.02 * costs(problem, proven.design).total


def test_two_loop_reaches_its_optimum_in_passes_that_narrow():
    problem = example("two-loop")
    outcome = search(problem, Settings(gap=0.005), Clock(), ThesisParameters())
    cost, table = costs(problem, outcome.design).total, outcome.passes
    assert cost == pytest.approx(403_548, rel=5e-4)
    assert passes(problem, outcome.design)
    assert outcome.lower_bound is None and "box" in outcome.assumption
    assert 0.995 * cost <= outcome.conditional_bound <= 403_549
    assert [row["alpha"] for row in table] == pytest.approx(2 * 0.8 ** np.arange(15))
    assert all(row["gap_percent"] <= max(10 * 0.8**n, 0.5) for n, row in enumerate(table))
    assert sum(row["duals"] for row in table) == outcome.boxes


@pytest.mark.parametrize(("name", "optimum"), [("hanoi", 6_055_250), ("two-loop-pumped", 285_903)])
def test_the_first_pass_finds_the_optimum(name, optimum):
    problem = example(name)
    design = search(problem, Settings(gap=0.1), Clock(), ThesisParameters()).design
    assert costs(problem, design).total == pytest.approx(optimum, rel=0.005)


def test_an_infeasible_start_ends_feasible():
    circuit, basis, box = parts(example("hanoi"))
    cost = FlowCost(circuit, basis, Clock())
    assert cost.size(box.upper).shortfall_m > 1
    *_, last = cost.minima(box.upper, box, ThesisParameters())
    assert last.is_feasible and last.sizing.shortfall_m < 1e-3


def test_a_search_cut_short_of_feasible_still_gives_a_design():
    problem, clock = example("hanoi"), Clock()
    outcome = search(problem, Settings(on_progress=lambda _: clock.stop()), clock, ThesisParameters(local_steps=2))
    assert passes(problem, outcome.design) and outcome.boxes == 1


def test_a_start_is_searched_from():
    problem, few = example("two-loop"), ThesisParameters(first_gap_percent=50, branchings=1000)
    best = search(problem, Settings(gap=0.05), Clock(), ThesisParameters()).design
    alone, started = (search(problem, Settings(0.5, starts=starts), Clock(), few).design for starts in ((), (best,)))
    assert costs(problem, started).total <= costs(problem, best).total * (1 + 1e-5) < costs(problem, alone).total


def test_a_tree_needs_one_dual():
    problem = random_problem(6, loops=0)
    outcome = search(problem, Settings(), Clock(), ThesisParameters())
    assert outcome.boxes == 1
    assert outcome.conditional_bound == pytest.approx(costs(problem, outcome.design).total)


def test_a_box_without_a_design_is_widened():
    """The narrow pipe that stays cannot carry an even share, so the first box is in the wrong place."""
    network = network_of([0.1], [0], [30], [(1, 0), (1, 0)], [1000, 1000])
    problem = replace(problem_of(network), options=options_of(network, actions={1: [Action.KEEP]}))
    outcome = search(problem, Settings(gap=0.1), Clock(), ThesisParameters(alpha=0.2))
    assert passes(problem, outcome.design)
    assert [row["alpha"] for row in outcome.passes[:2]] == pytest.approx([0.2, 0.6])


def test_an_impossible_problem_ends_without_a_claim():
    outcome = search(random_problem(7, limits={"min_pressure": 90}), Settings(), Clock(), ThesisParameters())
    assert (outcome.design, outcome.lower_bound, outcome.conditional_bound) == (None, None, None)


def test_a_stop_keeps_the_best_design():
    problem, clock = random_problem(8, loops=2), Clock()
    outcome = search(problem, Settings(on_progress=lambda _: clock.stop()), clock, ThesisParameters())
    assert passes(problem, outcome.design)
    assert len(outcome.passes) == 1 and outcome.conditional_bound <= costs(problem, outcome.design).total


def test_unsupported_names_each_reason():
    network = random_network(9, loops=2)
    network = replace(network, link_kind=np.r_[network.link_kind[:-1], LinkKind.PRV])
    load = load_of(network)
    load.conditions.setting[-1] = 30
    options = options_of(network, actions={1: [Action.KEEP, Action.DUPLICATE]}, leader=[0, 1, 2, 2, 4, 5])
    reasons = unsupported(Problem(network, options, (load,), split=False, period=Period(load.limits)))
    assert len(reasons) == 5
    for words in ("one size", "period", "omitting a pipe (L1)", "same_size groups (L3)", "regulating valves (L5)"):
        assert any(words in reason for reason in reasons)
    assert unsupported(pumped_problem(9)) == []
