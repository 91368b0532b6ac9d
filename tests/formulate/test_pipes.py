import numpy as np
import pandas as pd
import pytest

from tests.study.village import CATALOGUE, PUMP_AND_TANK, faults_of, problem_of, village_study, village_text
from wdn_epanet.formulate import formulate, options
from wdn_epanet.model.problem import Action


def row(problem, link):
    """Return a link's options as (action, millimetres, roughness, cost)."""
    found, at = problem.options, problem.network.link_index[link]
    columns = zip(found.action[at], found.diameter_m[at], found.roughness[at], found.cost[at], strict=True)
    return [(Action(a).name, round(1000 * d), r, round(c, 6)) for a, d, r, c in columns if a != Action.NONE]


def test_by_default_pipes_are_replaced_with_their_own_roughness_and_pumps_stay(tmp_path):
    problem = problem_of(tmp_path, village_text(PUMP_AND_TANK))
    assert row(problem, "P2") == [("REPLACE", 100, 100, 2000), ("REPLACE", 200, 100, 4000), ("REPLACE", 300, 100, 8000)]
    assert [option[0] for option in row(problem, "PU")] == ["KEEP"]


def test_a_later_block_overrides_only_the_keys_that_it_sets(tmp_path):
    roads = CATALOGUE.assign(cost_per_m=[1, 2, 3], roughness=[140, None, 120])
    blocks = [
        {"actions": ["keep"]},
        {"tag": "old", "actions": ["duplicate", "clean"], "sizes": ["S", 200], "clean": {"roughness": 125, "cost": 4}},
        {"ids": ["P3"], "catalogue": roads},
    ]
    problem = problem_of(tmp_path, pipes=blocks, price_multiplier=2)
    assert row(problem, "P1") == [("KEEP", 300, 100, 0)]
    assert row(problem, "P2") == [
        ("CLEAN", 150, 125, 1600),
        ("DUPLICATE", 100, 100, 4000),
        ("DUPLICATE", 200, 100, 8000),
    ]
    assert row(problem, "P3") == [
        ("CLEAN", 150, 125, 2400),
        ("DUPLICATE", 100, 140, 600),
        ("DUPLICATE", 200, 100, 1200),
    ]


def test_cleaning_is_in_the_models_units(tmp_path):
    text = village_text(units="GPM", law="D-W", main=12, branch=6, roughness=5)
    problem = problem_of(tmp_path, text, pipes=[{"actions": ["clean"], "clean": {"roughness": 1, "cost": 3}}])
    assert row(problem, "P2") == [("CLEAN", 152, pytest.approx(0.0003048), 600)]


def test_a_group_shares_the_sizes_that_all_its_pipes_may_take(tmp_path):
    problem = problem_of(tmp_path, pipes=[{"tag": "old", "same_size": True}, {"ids": ["P3"], "sizes": ["M"]}])
    assert problem.options.leader.tolist() == [0, 1, 1, 3, 4]
    assert row(problem, "P2") == [("REPLACE", 200, 100, 4000)]


def test_demand_behind_a_closed_pipe_is_a_fault_unless_that_is_a_candidate(tmp_path):
    text = village_text(status="Closed")
    (fault,) = faults_of(problem_of, tmp_path, text)
    assert "('P5') cut junctions with demand ('Église')" in fault
    problem = problem_of(tmp_path, text, pipes=[{"ids": ["P5"], "actions": ["keep", "omit", "replace"]}])
    assert problem.loads[0].conditions.is_open.all()
    assert [option[0] for option in row(problem, "P5")] == ["OMIT", "REPLACE", "REPLACE", "REPLACE"]


def test_a_closed_pipe_that_is_priced_draws_a_note(tmp_path):
    study = village_study(tmp_path, village_text("[STATUS]\n P4 Closed"))
    assert any("'P4'" in note for note in formulate(study).notes)


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        ([{"ids": ["p2"]}], "no pipe 'p2'. Did you mean 'P2'"),
        ([{"ids": ["PU"]}], "is a pump, not a pipe"),
        ([{"tag": "olde"}], "Did you mean 'old'"),
        ([{"tag": "old", "ids": ["P1"]}], "both ids and tag"),
        ([{"sizes": ["XL"]}], "no size 'XL'. Did you mean 'L'"),
        ([{"actions": ["clean"]}], "no roughness and cost"),
        ([{"actions": ["clean"], "clean": {"roughness": 0.1, "cost": 1}}], "H-W law"),
        ([{"same_size": True, "sizes": ["S"]}, {"ids": ["P1"], "sizes": ["M"]}], "no size in common"),
    ],
)
def test_faults(tmp_path, blocks, expected):
    (fault,) = faults_of(problem_of, tmp_path, village_text(PUMP_AND_TANK), pipes=blocks)
    assert expected in fault


def test_a_catalogue_is_needed_only_to_lay_pipes(tmp_path):
    assert "--catalogue" in faults_of(problem_of, tmp_path, catalogue=None)[0]
    assert not problem_of(tmp_path, catalogue=None, pipes=[{"actions": ["keep"]}]).options.cost.any()


def test_too_many_options_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(options, "MAX_OPTIONS", 499)
    catalogue = pd.DataFrame({"diameter": np.arange(100, 200), "cost": np.arange(100)})
    assert "5 links with up to 100 options" in faults_of(problem_of, tmp_path, catalogue=catalogue)[0]
