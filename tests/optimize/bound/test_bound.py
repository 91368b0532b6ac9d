"""The bound is true: it is never above a design that passes."""

from dataclasses import replace

import numpy as np
import pytest

from tests.networks import random_problem
from tests.optimize.problems import KINDS, LIFTED_KINDS
from wdn_epanet.hydraulics.curves import Curves
from wdn_epanet.model.design import whole_shares
from wdn_epanet.model.network import Law
from wdn_epanet.optimize.bound.cells import MIXED, STRAIGHT, Prices, floors
from wdn_epanet.optimize.bound.relaxation import Relaxation, Relaxed
from wdn_epanet.optimize.bound.tree import Tree, TreeNode
from wdn_epanet.optimize.heuristics.sequential_lp import SequentialLP
from wdn_epanet.optimize.heuristics.sizing_lp import SizingLP
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.optimize.operators.registry import search
from wdn_epanet.optimize.outcome import Settings
from wdn_epanet.parallel.clock import Clock

# Designs pass within a hundredth of a millimetre, and closed links leak, which is worth about this share of the cost.
SLACK = 2e-6


def good_designs(circuit, rng, count):
    """Yield designs that pass and are hard to beat at their own flows, so that a bound has little room."""
    problem, slp = circuit.problem, SequentialLP(circuit, Clock())
    for attempt in range(12):
        choice = rng.integers(problem.options.exists.sum(axis=1), size=(2, len(problem.options.leader))).max(axis=0)
        shares = whole_shares(problem, choice[problem.options.leader])
        state = circuit.solve(shares, rng.random() * circuit.max_lift, pin_supplies=True)
        if attempt % 2:
            state = slp.descend(state, slp.buildable(state))[0]
        if state.converged and (state := slp.finish(state)):
            yield state
            if not (count := count - 1):
                return


def box_around(root, state, width, rng):
    reach = width * state.circuit.flow_scale * rng.random((2, len(state.flow))) + 1e-6
    low, high = np.maximum(root.flow_low, state.flow - reach[0]), np.minimum(root.flow_high, state.flow + reach[1])
    return replace(root, flow_low=low, flow_high=high)


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("kind", KINDS | LIFTED_KINDS)
def test_no_box_bounds_above_a_design_inside_it_or_cuts_it_off(kind, split):
    ratios = []
    for seed in range(3):
        rng, circuit = np.random.default_rng(seed), LimitedCircuit((KINDS | LIFTED_KINDS)[kind](seed, split))
        relaxation = Relaxation(circuit, Clock())
        for state, width in zip(good_designs(circuit, rng, 3), (0.003, 2, 0.1), strict=False):
            box, warm = box_around(relaxation.narrower.root, state, width, rng), None
            for _ in range(2):
                relaxed = relaxation.relax(box, warm, state.cost * 1.001)
                assert isinstance(relaxed, Relaxed)
                box, warm = relaxed.box, relaxation.with_cuts(relaxed)
                assert relaxed.bound <= state.cost * (1 + SLACK)
                assert ((box.flow_low - 1e-6 <= state.flow) & (state.flow <= box.flow_high + 1e-6)).all()
                assert ((box.head_low - 1e-3 <= state.head) & (state.head <= box.head_high + 1e-3)).all()
                assert box.allowed[state.shares > 0].all()
            ratios.append(relaxed.bound / state.cost)
    assert max(ratios) > 0.8


def flows_round_loops(circuit, points):
    """Yield balanced flows on a grid that spans the loop flows."""
    incidence = np.array([circuit.nodal.leaving(unit) for unit in np.eye(circuit.arc_count)]).T[circuit.is_free]
    base = np.linalg.lstsq(incidence, -circuit.demand[circuit.is_free])[0]
    loops = np.linalg.svd(incidence)[2][len(incidence) :]
    steps = np.linspace(-1, 1, points) * circuit.flow_scale
    for amounts in np.stack(np.meshgrid(*[steps] * len(loops)), axis=-1).reshape(-1, len(loops)):
        yield base + amounts @ loops


@pytest.mark.parametrize("law", Law)
@pytest.mark.parametrize(("seed", "sources", "points"), [(0, 1, 300), (1, 1, 300), (2, 2, 25)])
def test_the_final_bound_is_not_above_a_dense_scan_of_the_loop_flows(law, seed, sources, points):
    problem = random_problem(seed, law=law, sources=sources, minor_loss=5 * seed)
    circuit = LimitedCircuit(problem)
    sizing_lp = SizingLP(circuit)
    sizings = [sizing_lp.size(flow) for flow in flows_round_loops(circuit, points)]
    scanned = min(sizing.cost for sizing in sizings if sizing.shortfall_m == 0)

    outcome = search(problem, Settings(gap=1e-4), Clock(60))

    assert outcome.lower_bound <= scanned
    assert outcome.history[-1].cost <= outcome.lower_bound / (1 - 1e-4)


@pytest.mark.parametrize("kind", ["hazen-williams", "darcy-weisbach", "upgrade, darcy-weisbach", "GPV", "emitter"])
@pytest.mark.parametrize("trickle", [1, 0.03])
def test_no_point_of_a_cell_is_worth_less_than_its_floor(kind, trickle):
    """A trickle of demand puts the Darcy-Weisbach cells in laminar and transitional flow."""
    rng, problem = np.random.default_rng(0), KINDS[kind](1, True)
    problem.loads[0].conditions.demand_m3s[:] *= trickle
    least_m = problem.loads[0].limits["min_pressure"][:4]
    spare_m = np.nanmax(problem.loads[0].conditions.source_head_m) - problem.network.elevation_m[:4] - least_m
    least_m += (1 - trickle) * spare_m * (kind not in ("GPV", "emitter"))
    circuit = LimitedCircuit(problem)
    relaxation = Relaxation(circuit, Clock())
    cells = relaxation.narrower.cover.cells(relaxation.narrower.root)
    cells = cells.where(cells.flow[1] > cells.flow[0])
    cells = relaxation.narrower.cover.refined(cells, np.full(len(cells), np.nan))
    wide, narrow = Curves(circuit, cells.arc, cells.option), Curves(circuit, cells.arc, cells.narrow)
    for _ in range(10):
        flow, loss, power = rng.normal(size=(3, circuit.arc_count)) * [[100], [1], [100]]
        prices = Prices(rng.normal(size=circuit.is_shut.shape) * 30, flow, loss, power, np.zeros(circuit.arc_count))
        ends, sag, slop = cells.priced(prices)
        at_cheapest_share = (ends - cells.over_cheapest_share(prices)).min(axis=0)
        floor = np.maximum(floors(ends, sag, slop), np.where(cells.kind == MIXED, at_cheapest_share, -np.inf))
        for q, on_chord in zip(np.linspace(*cells.flow, 30), np.linspace(*cells.loss, 30), strict=True):
            thick, thin, is_mixed = wide.open_loss(q)[0], narrow.open_loss(q)[0], cells.option != cells.narrow
            lost = np.where(is_mixed, cells.loss[0], thick)
            share = (lost - thick) / np.where(is_mixed, thin - thick, 1)
            lost = np.where(cells.kind == STRAIGHT, on_chord, lost)  # the leak of a shut link
            cost = (1 - share) * prices.option[cells.arc, cells.option] + share * prices.option[cells.arc, cells.narrow]
            assert (cost + flow[cells.arc] * q + (loss[cells.arc] + power[cells.arc] * q) * lost >= floor - 1e-8).all()


def test_a_full_tree_drops_its_highest_boxes_and_remembers_their_bound():
    tree = Tree(0.0, most_bytes=10_000)
    tree.settle(tree.lend(1, np.inf), [TreeNode(float(bound), bytes(750)) for bound in range(1, 101)])
    assert len(tree) <= 10

    kept = len(tree)
    tree.settle(tree.lend(kept, np.inf), [])

    assert tree.bound == kept + 1


def test_boxes_that_a_worker_holds_still_count():
    tree = Tree(0.0)
    tree.settle(tree.lend(1, np.inf), [TreeNode(1.0, b"x"), TreeNode(2.0, b"x")])
    assert [node.bound for node in tree.lend(1, np.inf)] == [1.0]
    assert tree.bound == 1.0
