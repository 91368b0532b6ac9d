"""A long run keeps only some of its steps, and must still give the verdict and the tables of the whole."""

import pandas as pd
import pytest

import wdn_epanet as wdn
from tests.epanet.bench import BUSY, DAY, bench, town
from wdn_epanet.epanet import long_runs, simulation
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.results.extremes import Extremes
from wdn_epanet.results.limits import binding_table
from wdn_epanet.results.tables import nodes_table

WEEK = {"TIMES": " Duration 168\n Hydraulic Timestep 0:15\n Pattern Timestep 5:00"}
TIGHT = {"min_pressure": 40, "max_pressure": 55, "max_velocity": 0.4, "max_gradient": 2, "min_flow": 1}


def in_parts(monkeypatch):
    monkeypatch.setattr(long_runs, "MOST_WHOLE_VALUES", 0)
    monkeypatch.setattr(simulation, "_BLOCK_VALUES", 400)
    monkeypatch.setattr(long_runs, "SPREAD_STEPS", 5)


@pytest.mark.parametrize("limits", [TIGHT | {"min_velocity": 2}, {"min_pressure": 5}], ids=["failing", "passing"])
@pytest.mark.parametrize("model", [DAY, BUSY, {"PATTERNS": DAY["PATTERNS"]}], ids=["tank", "busy", "no tank"])
def test_a_thinned_run_has_the_breaches_and_the_tables_of_the_whole(monkeypatch, model, limits):
    case = bench(town(**model | WEEK), limits=limits)
    design = case.design(P2="100", P4="duplicate 150")
    whole = case.verdict(design)
    in_parts(monkeypatch)

    thinned = case.verdict(design)

    assert len(thinned.period.time_s) < len(whole.period.time_s) / 5
    assert list(map(str, thinned.violations)) == list(map(str, whole.violations))
    assert [each.head_m.tolist() for each in thinned.loads] == [each.head_m.tolist() for each in whole.loads]
    for table in (nodes_table, binding_table):
        pd.testing.assert_frame_equal(table(Extremes(thinned)), table(Extremes(whole)))


def test_a_run_past_the_limit_is_refused_with_its_duration_and_step():
    with pytest.raises(wdn.InputError, match=r"duration of 8760:00 at a step of 0:00:02 makes 15,768,001 steps"):
        bench(town(TIMES=" Duration 8760\n Hydraulic Timestep 0:00:02"))


@pytest.mark.parametrize("model", [DAY, BUSY], ids=["tank", "busy"])
def test_the_course_of_a_run_shows_what_the_whole_does_of_its_tanks_and_links(monkeypatch, model):
    case = bench(town(**model | WEEK), limits={"min_pressure": 5})
    whole = Verifier(case.model, case.problem).original().own_run
    in_parts(monkeypatch)

    course = Verifier(case.model, case.problem).original().course

    assert len(course.time_s) < len(whole.time_s) / 20
    assert course.level_m.min(axis=0) == pytest.approx(whole.level_m.min(axis=0), abs=0)
    assert course.is_open.any(axis=0).tolist() == whole.is_open.any(axis=0).tolist()
    assert course.pumps.time_s.tolist() == whole.time_s.tolist()
    assert course.converged == whole.converged
