"""New PRVs and break-pressure tanks, against every design enumerated in EPANET."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

import wdn_epanet as wdn
from benchmarks.hillside import TANK_COST, by_rule, hillside, write_hillside
from tests.epanet.test_open_model import assert_as_written
from tests.oracle.runs import running
from tests.oracle.toolkit import en
from tests.plant.hill import Hill
from tests.searching import run_only
from tests.village import EXAMPLES
from wdn_epanet.decisions.new_valves import NewValves
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.toolkit import versions
from wdn_epanet.formulate import formulate
from wdn_epanet.optimize.choices import ample_design, widest_shares
from wdn_epanet.optimize.gravity.pipe_costs import PipeCosts
from wdn_epanet.optimize.gravity.tree import PipeTrees
from wdn_epanet.optimize.operators.simulated import Anneal, Satisfy
from wdn_epanet.workflow.refutation import WITHDRAWN

pytestmark = pytest.mark.usefixtures("processor_clock")
MAIN = Hill(
    {"A": (250, 0), "B": (200, 0), "C": (150, 1.5), "D": (170, 1)},
    {"RA": ("R", "A", 600), "AB": ("A", "B", 900), "BC": ("B", "C", 800), "DB": ("D", "B", 500)},
    {"RA": {0: 900}, "AB": {0: 900, 25: 700}},
)


def designed(study, **keys):
    return wdn.design(study, **{"workers": 1, "time_limit": 10, "gap_percent": 0.01} | keys)


def pressure(path, node):
    with running(path) as project:
        en.runH(project)
        return en.getnodevalue(project, en.getnodeindex(project, node), en.PRESSURE)


@pytest.mark.parametrize("seed", [1, 4, 6, 11, 12, 14, 15, 16, 31, 41])
def test_the_design_is_the_cheapest_and_is_proven_so(tmp_path, seed):
    """Odd seeds have a loop."""
    hill = Hill.drawn(seed)
    optimum = hill.least_cost(tmp_path)
    study = hill.study(tmp_path)

    result = designed(study, time_limit=40, out=tmp_path / "out")

    assert not any(WITHDRAWN in note for note in result.notes)
    if optimum == inf:
        assert result.status == "infeasible"
        return
    assert (result.status, result.cost) == ("optimal", pytest.approx(optimum))
    checked = wdn.check(study, tmp_path / "out" / "design.inp")
    assert (checked.verified, checked.costs.valves) == (True, result.costs.valves)


@pytest.mark.parametrize("seed", [4, 8])
def test_split_pipes_cost_no_more_and_are_proven_too(tmp_path, seed):
    hill = Hill.drawn(seed)
    result = designed(hill.study(tmp_path, sizing="split"), gap_percent=0.1)
    assert result.status == "optimal"
    assert result.lower_bound <= result.cost < hill.least_cost(tmp_path)


def test_annealing_alone_places_them_too(tmp_path, monkeypatch):
    hill = replace(MAIN, most_static_m=100)
    run_only(monkeypatch, Satisfy, Anneal)
    assert designed(hill.study(tmp_path), time_limit=4).cost == pytest.approx(hill.least_cost(tmp_path))


def test_a_zone_with_two_ways_in_gets_a_valve_in_each(tmp_path):
    pipes = {"RA": ("R", "A", 300), "AC": ("A", "C", 500), "AD": ("A", "D", 500), "CD": ("C", "D", 200)}
    offers = {"AC": {30: 500}, "AD": {30: 500}}
    hill = Hill({"A": (270, 0), "C": (200, 1), "D": (200, 1)}, pipes, offers, most_static_m=60)
    result = designed(hill.study(tmp_path))
    assert (list(result.valves["pipe"]), result.cost) == (["AC", "AD"], pytest.approx(hill.least_cost(tmp_path)))


def test_the_files_the_bill_and_the_report_show_each_valve(tmp_path):
    out = tmp_path / "out"
    result = designed(MAIN.study(tmp_path), out=out)

    assert result.cost == pytest.approx(MAIN.least_cost(tmp_path))
    assert result.valves[["valve", "kind", "node", "setting_m", "highest_inlet_m"]].to_numpy().tolist() == [
        ["RA_valve", "break-tank", "A", 0, pytest.approx(50, abs=1e-3)],
        ["AB_valve", "break-tank", "B", 0, pytest.approx(50, abs=1e-3)],
    ]
    assert " AB_valve AB_inlet B 50 PRV 0 0 ;New break-pressure tank" in (out / "design.inp").read_text()
    assert pressure(out / "loads" / "static.inp", "D") == pytest.approx(30, abs=1e-3)
    assert list(result.bill.query("section == 'valves'").cost) == [900, 900]
    assert wdn.Result.load(out).valves.equals(result.valves)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "Grade line through the valves" in page and '"Break-pressure tank"' in page


def test_at_rest_a_prv_of_the_model_holds_its_setting_too(tmp_path):
    """With a pipe behind it drawn uphill, EPANET would shut it at its first trial and leave it so."""
    hill = replace(MAIN, pipes=MAIN.pipes | {"BC": ("C", "B", 800)}, offers={})
    study = hill.study(tmp_path)
    (tmp_path / "hill.inp").write_text(hill.text(valves={"AB": 25}))

    result = designed(study, out=tmp_path / "out")

    assert pressure(tmp_path / "out" / "loads" / "static.inp", "C") == pytest.approx(75, abs=1e-3)
    assert result.pipes.set_index("pipe")["size"]["BC"] == "50/110 110 m"


def test_a_range_of_settings_is_searched_between_its_ends(tmp_path):
    valves = [{"pipes": ["AB"], "setting_range": ["1 m", "4.5 bar"], "cost": 700}]
    listed = replace(MAIN, offers={"AB": dict.fromkeys(range(1, 46, 4), 700)})
    result = designed(MAIN.study(tmp_path, valves=valves), time_limit=2)
    assert result.lower_bound <= result.cost <= listed.least_cost(tmp_path)


def test_a_valve_is_a_project_with_a_reason_and_is_built_in_its_stage(tmp_path):
    study = MAIN.study(
        tmp_path,
        pipes=[{"actions": ["keep", "replace"]}],
        economics={"interest_rate": 0.05},
        stages=[{"name": "now", "year": 0}, {"name": "later", "year": 10, "set": {"limits.max_static_pressure": 100}}],
    )
    result = designed(study, time_limit=3, out=tmp_path / "out")

    (project,) = result.projects.to_dict("records")
    assert (project["elements"], project["stage"], project["needed_for"]) == ("AB_valve", "later", "static")
    assert result.cost == pytest.approx(700 / 1.05**10)
    assert "AB_valve" not in (tmp_path / "out" / "stages" / "now" / "design.inp").read_text()


def test_a_budget_buys_valves_where_no_pipe_may_change():
    valves = [{"settings": [15, 30], "cost": 3000}]
    limits = {"min_pressure": 10, "max_pressure": 80}
    network = EXAMPLES / "hill-villages" / "network.inp"
    study = wdn.Study(network=network, pipes=[{"actions": ["keep"]}], limits=limits, valves=valves)
    result = designed(study, budget=6500, time_limit=10)
    assert (result.status, len(result.valves)) == ("partial", 2)
    assert result.service > result.service_as_built


def test_a_valve_serves_a_pipe_and_its_twin_over_a_day(tmp_path):
    hill = replace(MAIN, offers={"AB": {25: 700}})
    pipes = [{"actions": ["keep"]}, {"ids": ["AB"], "actions": ["duplicate"]}]
    study = hill.study(
        tmp_path, pipes=pipes, limits={"min_pressure": 10, "min_pressure_no_demand": -99, "max_pressure": 80}
    )
    day = "[TANKS]\nT 299 1 0 2 30 0\n[PIPES]\nfill R T 100 100 140\n[PATTERNS]\n1 0.1 1\n[TIMES]\nDuration 2\n[END]"
    (tmp_path / "hill.inp").write_text(hill.text().replace("[END]", day))

    result = designed(study, time_limit=3, out=tmp_path / "out")

    assert list(result.projects.elements) in (["AB", "AB_valve"], ["AB_valve", "AB"])
    assert "AB_twin A AB_inlet " in (tmp_path / "out" / "design.inp").read_text()
    assert wdn.check(study, tmp_path / "out" / "design.inp").cost == pytest.approx(result.cost)


def test_a_hillside_is_cheaper_than_by_rule_and_is_proven(tmp_path):
    places = hillside(45, 7)
    tanks = by_rule(places, 60)
    ruled = designed(write_hillside(tmp_path / "rule", places, tanks), sizing="single", gap_percent=2, time_limit=2)
    result = designed(write_hillside(tmp_path / "free", places), sizing="single", gap_percent=0.5)
    assert result.status == "optimal"
    assert result.cost < ruled.lower_bound + TANK_COST * len(tanks)


@pytest.mark.parametrize("is_hopeful", [False, True])
def test_the_sliding_minimum_is_the_least_over_every_drop(is_hopeful):
    rng = np.random.default_rng(0)
    for _ in range(20):
        costs = PipeCosts(rng.uniform(0, 60, 6), rng.uniform(1, 9, 6), rng.random(6) < 0.7, 49, is_hopeful=is_hopeful)
        beyond = np.where(np.arange(50) < rng.integers(10), inf, np.sort(rng.uniform(0, 20, 50))[::-1])
        least = [(beyond[head::-1] + costs.by_drop[: head + 1]).min() for head in range(50)]
        assert costs.through(beyond[None])[0] == pytest.approx(least)


@pytest.mark.parametrize("version", versions())
@pytest.mark.parametrize("seed", [5, 9, 13])
def test_valves_are_set_in_the_open_model_as_they_are_written(tmp_path, version, seed):
    """A stub without flow has a conductance of 1e6 m2/s, so that the rounding of a head stirs up 6e-8 m3/s.

    At the full demands, a pipe that loses 43 m would make 3 mm of that.
    """
    hill = Hill.drawn(seed)
    quiet = replace(hill, junctions={name: (z, demand / 4) for name, (z, demand) in hill.junctions.items()}, fire=None)
    formulation = formulate(quiet.study(tmp_path, sizing="split"))
    assert assert_as_written(formulation.model, formulation.problem, version) <= 6


def test_a_design_is_not_lost_to_the_open_valves_that_stand_in_at_the_other_sites():
    offer = {"kind": "prv", "cost": 100, "settings": ["25 m", "40 m"]}
    study = wdn.Study.load(EXAMPLES / "big" / "study.toml").with_values({"valves": [offer], "sizing": "single"})
    formulation = formulate(study)
    problem = formulation.problem
    settings_m = NewValves(problem).restored({f"{pipe}_valve": 40 for pipe in (38, 42, 44, 59)})
    design = ample_design(problem, widest_shares(problem)).changed(**{NewValves.name: settings_m})

    run = EpanetSimulator(formulation.model, problem)._solution(design, None, "2.2")

    assert run.converged


@pytest.mark.parametrize("seed", [4, 6, 12])
def test_the_flows_of_a_tree_are_epanets(tmp_path, seed):
    formulation = formulate(Hill.drawn(seed).study(tmp_path))
    problem = formulation.problem
    run = EpanetSimulator(formulation.model, problem).run_load(ample_design(problem, widest_shares(problem)), 0)
    assert PipeTrees(problem, run).flows_m3s(problem.loads[0]) == pytest.approx(np.abs(run.flow_m3s[0]), abs=1e-7)


@pytest.mark.parametrize(
    ("valves", "edit", "words"),
    [
        ({"AB": 12}, ("", ""), "12 m is not a setting"),
        ({"BC": 25}, ("", ""), "not at the end of one pipe that may get one"),
        ({"RA": 0, "AB": 0}, ("", ""), "max_new_valves is 1"),
        ({"AB": 0}, ("[OPTIONS]", "[STATUS]\nvAB Open\n[OPTIONS]"), "must have one setting"),
        ({"AB": 0}, ("inAB 200 0", "inAB 200 1"), "Node inAB is new"),
    ],
)
def test_check_refuses_a_valve_that_is_not_on_offer(tmp_path, valves, edit, words):
    (tmp_path / "edited.inp").write_text(MAIN.text(valves=valves).replace(*edit))
    checked = wdn.check(replace(MAIN, most_valves=1).study(tmp_path), tmp_path / "edited.inp")
    assert not checked.verified
    assert words in " ".join(checked.diagnosis)


def test_check_prices_a_valve_that_a_user_has_drawn(tmp_path):
    (tmp_path / "edited.inp").write_text(MAIN.text(valves={"AB": 25}))
    checked = wdn.check(MAIN.study(tmp_path), tmp_path / "edited.inp")
    expected = MAIN.cost(tmp_path / "trial.inp", dict.fromkeys(MAIN.pipes, 50), {"AB": 25})
    assert (checked.verified, checked.cost) == (True, pytest.approx(expected))


WITH_PLANT = """[TANKS]
T 160 1 0 2 5 0
[JUNCTIONS]
E 140 0
[PIPES]
CT C T 9 50 140
DE D E 9 50 140
[VALVES]
V C E 50 PRV 9
[END]"""


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ({"pipes": ["CT"], "settings": [20], "cost": 1}, "would face a tank"),
        ({"pipes": ["DE"], "settings": [20], "cost": 1}, "that another valve faces"),
        ({"pipes": ["BC"], "settings": [20], "cost": 1}, "straight into another valve"),
        ({"where": {"id_like": "CT"}, "settings": [20], "cost": 1}, "No pipe of the block can take a valve"),
        ({"pipes": ["V"], "settings": [20], "cost": 1}, "'V' is a valve, not a pipe"),
        ({"pipes": ["AB"], "settings": [20]}, "cost: This key is missing"),
        ({"pipes": ["AB"], "cost": 1}, "either settings or setting_range"),
        ({"pipes": ["AB"], "kind": "break-tank", "settings": [20], "cost": 1}, "has no setting"),
        ({"pipes": ["AB"], "kind": "tank", "cost": 1}, "Did you mean 'break-tank'"),
        ({"pipes": ["AB"], "tag": "main", "settings": [20], "cost": 1}, "both pipes and tag"),
        ({"id": "V", "settings": [20], "cost": 1}, "This key is for new valves"),
        ({"settings": [20]}, "id: This key is missing"),
    ],
)
def test_bad_input_gets_one_clear_error(tmp_path, block, words):
    with pytest.raises(wdn.InputError) as raised:
        study = MAIN.study(tmp_path, valves=[block])
        (tmp_path / "hill.inp").write_text(MAIN.text().replace("[END]", WITH_PLANT))
        designed(study)
    (fault,) = raised.value.faults
    assert words in str(fault)


def test_a_break_tank_at_a_customer_is_refused_where_named_and_else_passed_over(tmp_path):
    block = {"kind": "break-tank", "cost": 900}
    with pytest.raises(wdn.InputError, match="no pressure at a node that needs some"):
        formulate(MAIN.study(tmp_path, valves=[block | {"pipes": ["BC"]}]))

    formulation = formulate(MAIN.study(tmp_path, valves=[block]))

    assert [site.id for site in formulation.problem.valve_sites] == ["RA_valve", "AB_valve", "DB_valve"]
    assert "'BC' would leave no pressure" in formulation.notes[-2]
    assert "No valve is of use at the end of 'DB'" in formulation.notes[-1]
