"""The dual ascent gives a true bound at every round, and comes to what the simplex method finds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csc_array

from tests.networks import load_of, options_of, random_problem
from tests.optimize.bound.test_bound import SLACK, good_designs
from tests.optimize.problems import KINDS, LIFTED_KINDS
from wdn_epanet.model.network import Law
from wdn_epanet.model.problem import Size
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.ascent import DualAscent
from wdn_epanet.optimize.bound.cells import Points
from wdn_epanet.optimize.bound.first_order import Side, hybrid_gradient
from wdn_epanet.optimize.bound.narrowing import Narrower
from wdn_epanet.optimize.bound.relaxation import Relaxation
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.optimize.operators.registry import search
from wdn_epanet.optimize.outcome import Settings
from wdn_epanet.parallel.clock import Clock


def ascended(circuit, cutoff, rounds):
    narrower = Narrower(circuit)
    method = DualAscent(circuit, narrower.cover, narrower.root)
    ascent = method.begin()
    for _ in range(rounds):
        method.advance(ascent, cutoff)
    return ascent


def test_the_first_order_method_solves_a_linear_program():
    rng = np.random.default_rng(0)
    matrix, cost = rng.normal(size=(6, 15)), rng.normal(size=15)
    right, ones = matrix @ rng.random(15), np.ones(15)
    primal = Side(0 * ones, 0 * ones, ones, cost, 1 / np.abs(matrix).sum(axis=0))
    dual = Side(np.zeros(6), np.full(6, -np.inf), np.full(6, np.inf), right, 1 / np.abs(matrix).sum(axis=1))

    for _ in range(20):
        x, y = hybrid_gradient(csc_array(matrix), primal, dual, 200)
        primal, dual = primal._replace(start=x), dual._replace(start=y)

    exact = linprog(cost, A_eq=matrix, b_eq=right, bounds=(0, 1))
    assert (x, y) == (pytest.approx(exact.x, abs=1e-5), pytest.approx(exact.eqlin.marginals, abs=1e-5))


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS | LIFTED_KINDS)))
def test_no_round_bounds_above_a_design(seed, kind):
    circuits = (LimitedCircuit((KINDS | LIFTED_KINDS)[kind](each, seed % 2 == 0)) for each in range(3))
    state = next(state for circuit in circuits for state in good_designs(circuit, np.random.default_rng(seed), 1))
    circuit, cost = state.circuit, state.cost
    assert 0.3 * cost < ascended(circuit, cost, 14).bound <= cost * (1 + SLACK)


def test_split_pipes_under_darcy_weisbach_are_bounded_about_as_well_as_whole_ones():
    """A long catalogue has many pairs of sizes, and the cells of their mixes must not stay coarse."""
    sizes = [Size(f"DN{mm}", mm / 1000, 0.06 * mm**1.35) for mm in np.geomspace(44, 620, 15).round().astype(int)]
    whole = random_problem(0, junctions=30, loops=8, law=Law.DARCY_WEISBACH, split=False)
    whole = replace(whole, options=options_of(whole.network, sizes))
    cost = search(whole, Settings(gap=0.9), Clock(60)).history[-1].cost

    bounds = [ascended(LimitedCircuit(each), cost, 30).bound for each in (whole, replace(whole, split=True))]

    assert bounds[1] > 0.95 * bounds[0] > whole.least_cost


def test_it_passes_the_simplex_root_by_cuts_that_every_real_state_meets():
    circuit = LimitedCircuit(random_problem(1, junctions=12, loops=5, limits={"min_pressure": 10}))
    states = list(good_designs(circuit, np.random.default_rng(0), 3))
    cost, relaxation = min(state.cost for state in states), Relaxation(circuit, Clock())

    ascent = ascended(circuit, cost, 40)

    assert relaxation.relax(relaxation.narrower.root, None, cost).bound < ascent.bound <= cost
    arcs = np.arange(circuit.arc_count)
    for state in states:
        zone, _, served = ascent.zones.entries(Points(arcs, 0 * arcs, 0 * arcs, 0.0 * arcs, state.flow, state.drop))
        assert np.bincount(zone, served, len(ascent.zones)).min() >= 1 - 1e-6


def test_fires_in_different_places_add_to_the_bound():
    problem = random_problem(2, junctions=12, loops=2, split=False)
    fires = [load_of(problem.network, f"fire {node}", 0.3, min_pressure=10) for node in (10, 11)]
    for node, fire in zip((10, 11), fires, strict=True):
        fire.conditions.demand_m3s[node] += 0.05
    problem = replace(problem, loads=tuple(fires))
    cutoff = 3 * problem.least_cost

    first, second, both = (ascended(LimitedCircuit(problem, some), cutoff, 40).bound for some in ([0], [1], [0, 1]))

    assert both - problem.least_cost > 1.05 * (max(first, second) - problem.least_cost)


@pytest.mark.parametrize("kind", ["two loops", "loads"])
def test_a_search_that_begins_with_the_ascent_proves_the_same_optimum(kind, monkeypatch):
    problem = KINDS[kind](0, False)
    plain = search(problem, Settings(1e-4), Clock())
    monkeypatch.setattr(tuning, "LEAST_ASCENT_ARCS", 1)
    assert search(problem, Settings(1e-4), Clock()).lower_bound == pytest.approx(plain.lower_bound, rel=2e-4)
