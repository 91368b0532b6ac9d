"""What the user is told when there is no design, and what becomes of a design that EPANET refuses."""

import re
from dataclasses import replace

import pytest

import wdn_epanet as wdn
from tests.searching import offering, run_only
from tests.village import CATALOGUE, network, write_study
from wdn_epanet.formulate import formulate
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.design import whole_shares
from wdn_epanet.optimize.operators.greedy import Greedy
from wdn_epanet.optimize.operators.registry import search
from wdn_epanet.optimize.operators.simulated import Repair
from wdn_epanet.optimize.outcome import Outcome, Settings
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.workflow import searches

SMALL_SIZES = CATALOGUE.partition("DN150")[0]
DAY = "[PATTERNS]\n 1 0.2 0.2 9 0.2\n[TIMES]\n Duration 3"
BURST = '[[loads]]\nname = "burst"\nclosed = ["main"]'
FIRE = '[[loads]]\nname = "calm"\n[[loads]]\nname = "fire"\nextra_demands = { D = 400 }'
PRV = "[JUNCTIONS]\n U 10 0\n[VALVES]\n V U A 200 PRV 30 0"
TANK = "[TANKS]\n T 43 2 0 4 10 0\n[PIPES]\n DT D T 100 90 120"
FILL = '[[loads]]\nname = "night"\nsupply = { T = -150 }'
DRAW = '[[loads]]\nname = "peak"\nsupply = { T = 39 }'
PSV = "[JUNCTIONS]\n U 10 0\n[VALVES]\n V U A 200 PSV 45 0"
FCV = "[JUNCTIONS]\n U 10 0\n[VALVES]\n V U A 200 FCV 20 0"
BACKWARDS = "[JUNCTIONS]\n U 10 0\n[VALVES]\n V A U 200 PRV 30 0"
PUMP = "[JUNCTIONS]\n U 10 0\n[PUMPS]\n V U A HEAD k\n[CURVES]\n k {} 10\n"
KEPT_MAIN = '[[pipes]]\nids = ["main"]\nactions = ["keep"]'


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"limits": "min_pressure = 33"}, ["1 node cannot be served: D (short by 2.", "no pipe size", "from source R"]),
        ({"catalogue": SMALL_SIZES}, ["4 nodes", "Pipe main loses", "even at 100 mm: a larger size"]),
        ({"blocks": KEPT_MAIN}, ["Pipe main, which is kept at 90 mm, chokes"]),
        ({"blocks": FIRE}, ["D (short by", "in load 'fire'"]),
        ({"inp": network(more=DAY)}, ["at hour 2:00"]),
        ({"inp": network(more=PRV).replace("main R A", "main R U")}, ["no pipe size", "setting of valve V (PRV)"]),
        ({"inp": network(more=TANK), "blocks": FILL}, ["source T cannot be filled at 150 LPS in load 'night'"]),
        ({"inp": network(more=TANK), "blocks": DRAW}, ["source T cannot supply 39 LPS", "more head from it"]),
        ({"blocks": BURST}, ["node A is cut off", "second route"]),
        ({"limits": "max_velocity = 0.4"}, ["velocity in pipe main", "A larger size or a duplicate for pipe main"]),
        ({"limits": "min_pressure = 25\nmax_pressure = 26"}, ["above the maximum of 26 m", "pressure-reducing valve"]),
        ({"limits": "min_flow = 50"}, ["pipe main carries 39 LPS", "lower min_flow"]),
    ],
)
def test_an_impossible_study_says_what_fails_and_what_would_help(tmp_path, study, words):
    result = wdn.design(write_study(tmp_path, **study), workers=1)
    assert (result.status, result.verified, result.cost, result.lower_bound) == ("infeasible", False, None, None)
    assert all(word in str(result) for word in ["proven", *words]), str(result)
    with pytest.raises(ValueError, match="no verified design"):
        result.to_wntr()


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (PSV, ["V (PSV) is set to hold a head of 55 m", "above the 50 m of the highest source"]),
        (FCV, ["V (FCV) passes only 20 LPS"]),
        (BACKWARDS, ["V (PRV) passes water only from A to U", "reverse it"]),
        (PUMP.format(40) + "[STATUS]\n V Closed", ["Pump V is off"]),
        (PUMP.format(8), ["Pump V", "past the end of its curve", "ends at 16 LPS"]),
    ],
    ids=["PSV", "FCV", "backwards", "pump off", "small pump"],
)
def test_the_equipment_that_keeps_the_water_away_is_named_and_no_artificial_head(tmp_path, more, words):
    inp = network(more=more).replace("main R A", "main R U")
    result = wdn.design(write_study(tmp_path, inp=inp), workers=1)
    said = " ".join(result.diagnosis)
    assert result.status == "infeasible"
    assert all(word in said for word in words), said
    assert not re.search(r"\d,\d{3}|second route|more head from", said)


def test_outages_that_cut_customers_off_are_named_and_can_be_skipped(tmp_path):
    study = wdn.Study.load(write_study(tmp_path, blocks="[[outages]]"))
    assert "The loss of main cuts customers off" in " ".join(wdn.design(study, workers=1).diagnosis)

    result = wdn.design(study.with_values({"outages.1.skip_cut_off": True}), workers=1, gap_percent=20)
    result.save(tmp_path / "out")

    assert any("does not survive the loss of" in note and "main" in note for note in result.notes)
    assert sorted(path.stem for path in (tmp_path / "out/loads").iterdir()) == [
        f"outage-{pipe}" for pipe in ("AB", "AC", "BD", "CD")
    ]


def test_the_head_that_is_said_to_be_lacking_is_enough(tmp_path):
    study = wdn.Study.load(write_study(tmp_path, limits="min_pressure = 33"))
    lacking = float(wdn.design(study, workers=1).diagnosis[-1].split()[1])
    for extra, passes in ((lacking - 0.02, False), (lacking + 0.02, True)):
        assert (
            wdn.design(study.with_values({"source_heads.R": 50 + extra}), workers=1, gap_percent=50).verified is passes
        )


def test_none_found_is_not_called_impossible(tmp_path, monkeypatch):
    monkeypatch.setattr(searches, "search", lambda *_: Outcome(None, 1000.0))
    result = wdn.design(write_study(tmp_path, limits="min_pressure = 33"), workers=1)
    assert (result.status, result.lower_bound) == ("unknown", 1000)
    assert "no proof" in str(result) and "cannot be served: D" in str(result)


def test_greedy_narrowing_alone_gives_a_design(tmp_path, monkeypatch):
    study = write_study(tmp_path, 'sizing = "single"')
    best = wdn.design(study, workers=1)
    run_only(monkeypatch, Greedy)

    result = wdn.design(study, workers=1)

    assert result.status == "feasible"
    assert best.cost <= result.cost < 2850 * 98


def test_a_design_that_epanet_refuses_is_mended(tmp_path, monkeypatch):
    def hopeful(problem):
        """Return the best design by hydraulics that are 2 cm too kind."""
        load = problem.loads[0]
        eased = replace(load, limits={"min_pressure": load.limits["min_pressure"] - 0.02})
        return search(replace(problem, loads=(eased,)), Settings(), Clock(60)).design

    path = write_study(tmp_path)
    right = wdn.design(path, workers=1)
    refused = hopeful(formulate(wdn.Study.load(path)).problem)
    run_only(monkeypatch, offering(lambda _: refused), Repair)

    repaired = wdn.design(path, workers=1)

    assert repaired.verified and repaired.nodes.margin_m.min() >= -0.001
    assert repaired.cost == pytest.approx(right.cost, rel=0.005)


def test_a_dearer_design_that_waits_stands_in_for_those_that_are_refused(tmp_path, monkeypatch):
    def of_size(size):
        return offering(lambda problem: predict(problem, whole_shares(problem, [size] * 5)))

    run_only(monkeypatch, *map(of_size, [0, 3, 1]))
    result = wdn.design(write_study(tmp_path, limits="min_pressure = 15"), workers=1)
    assert result.verified and result.cost == pytest.approx(2850 * 50)
