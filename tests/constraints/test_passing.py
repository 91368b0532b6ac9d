"""Which states pass, at the edges: dry nodes, emitters, spent tanks and frozen statuses."""

import pytest

import wdn_epanet as wdn
from tests.epanet.bench import DAY, TOWN, bench, breaches, town
from tests.village import network, write_study
from wdn_epanet.epanet import verification
from wdn_epanet.optimize.bound.narrowing import Narrower
from wdn_epanet.optimize.iterate import LimitedCircuit

# A hilltop that no source could reach, behind a pipe that one load closes.
HILL = {"JUNCTIONS": TOWN["JUNCTIONS"] + "\n H 90 0", "PIPES": TOWN["PIPES"] + "\n P6 D H 100 150 110 0 Open"}
SHUT = [{"name": "shut", "closed": ["P6"]}]
# Whether the check valve must shut, which takes more trials, depends on the sizes.
CHECKED = {"TANKS": " T 55 3 0.5 6 40 0", "PIPES": DAY["PIPES"].replace("200 150 110 0 Open", "200 150 110 0 CV")}


@pytest.mark.parametrize(
    ("more", "loads", "expected"),
    [
        ({}, SHUT, set()),
        ({}, [{"name": "open"}], {("min_pressure", "H")}),
        ({"EMITTERS": " H 0.1"}, SHUT, {("cut_off", "H")}),
        ({}, [SHUT[0] | {"extra_demands": {"H": 0.01}}], {("cut_off", "H")}),
    ],
)
def test_only_a_junction_that_is_cut_off_and_wants_no_water_has_no_limits(more, loads, expected):
    case = bench(town(**HILL | more), loads=loads, limits={"min_pressure": 5})
    assert breaches(case.verdict(case.design())) == expected


def test_a_dry_junction_changes_neither_cost_nor_bound_and_shows_no_pressure(tmp_path):
    stub = "[JUNCTIONS]\n H 90 0\n[PIPES]\n stub D H 100 90 120 0 Closed"
    kept = '[[pipes]]\nids = ["stub"]\nactions = ["keep"]'
    plain = wdn.design(write_study(tmp_path / "plain"), workers=1, gap_percent=0.01)

    result = wdn.design(write_study(tmp_path, inp=network(more=stub), blocks=kept), workers=1, gap_percent=0.01)

    assert (result.status, result.cost) == ("optimal", pytest.approx(plain.cost, rel=2e-4))
    assert result.nodes.set_index("node").loc["H", ["pressure_m", "highest_pressure_m"]].isna().all()


def test_a_well_that_is_shut_off_and_spills_through_its_emitter_is_no_fault(tmp_path):
    well = "[JUNCTIONS]\n W 10 -3\n X 90 0\n[EMITTERS]\n W 0.5\n"
    pipes = "[PIPES]\n WD W D 100 90 120 0 Closed\n WX W X 10 90 120"
    kept = '[[pipes]]\nids = ["WD", "WX"]\nactions = ["keep"]'
    result = wdn.design(write_study(tmp_path, inp=network(more=well + pipes), blocks=kept), workers=1)
    assert result.status == "optimal"


def test_an_emitter_makes_a_junction_a_customer():
    for emitters, least_m in (("", 0), (" H 0.1", 20)):
        case = bench(town(**HILL, EMITTERS=emitters), limits={"min_pressure": 20})
        assert case.problem.loads[0].limits["min_pressure"][case.node("H")] == least_m


@pytest.mark.parametrize("unbalanced", ["Stop", "Continue 50"])
def test_a_loads_file_must_balance_in_its_own_trials_and_frozen_ones_do_not_count(unbalanced):
    options = f" Units LPS\n Trials 5\n Unbalanced {unbalanced}"
    case = bench(town(**CHECKED, OPTIONS=options), loads=[{"name": "fire", "multiplier": 4}])
    assert case.verdict(case.design()).verified
    (violation,) = case.verdict(case.design(P2="300")).violations
    assert "In load 'fire' with the file's own accuracy and trials" in violation.sentence


def test_too_few_trials_for_the_model_itself_give_a_note():
    case = bench(town(**CHECKED, OPTIONS=" Units LPS\n Trials 2"), loads=[{"name": "a"}])
    verdict = case.verdict(case.design())
    assert verdict.verified and "Neither your model nor the design balances" in verdict.notes[0]


def test_without_the_later_engine_an_empty_tank_may_not_supply_a_load(monkeypatch):
    """EPANET 2.2 sees no head loss in a short, wide pipe, and so leaves it open."""
    monkeypatch.setattr(verification, "versions", lambda: ("2.2",))
    sections = {"TANKS": " T 80 0.5 0.5 6 12 0", "PIPES": TOWN["PIPES"] + "\n P6 T C 1 2000 110 0 Open"}
    case = bench(town(**sections), loads=[{"name": "a"}])
    assert breaches(case.verdict(case.design())) == {("tank_spent", "T")}


@pytest.mark.parametrize(("last_loss", "is_bounded"), [(6, True), (2, False)])
def test_only_the_cheapest_pipes_bound_the_cost_behind_a_valve_whose_loss_falls_as_its_flow_rises(
    tmp_path, last_loss, is_bounded
):
    valve = f"[JUNCTIONS]\n U 10 0\n[VALVES]\n V U A 200 GPV g 0\n[CURVES]\n g 0 0\n g 20 4\n g 60 {last_loss}"
    inp = network(more=valve).replace("main R A", "main R U")
    result = wdn.design(write_study(tmp_path, 'sizing = "single"', inp=inp), workers=1, gap_percent=5)
    assert result.verified and result.lower_bound > 0
    assert any("only the cost of the cheapest options" in note for note in result.notes) != is_bounded


@pytest.mark.parametrize("ends", ["R E", "E R"])
def test_the_proof_allows_for_the_head_that_an_idle_valve_leaves_at_a_dead_end(ends):
    inp = (
        "[JUNCTIONS]\n A 0 5\n E 0 0\n[RESERVOIRS]\n R 50\n[PIPES]\n main R A 500 150 110\n"
        f"[VALVES]\n V {ends} 100 GPV g 0\n[CURVES]\n g 0 2\n g 10 7\n g 20 11\n[OPTIONS]\n Units LPS\n[END]\n"
    )
    case = bench(inp, pipes=(), limits={"min_pressure": 5})
    root, head_m = Narrower(LimitedCircuit(case.problem)).root, case.verdict(case.design()).loads[0].head_m[0]
    assert (root.head_low - 0.01 <= head_m).all() and (head_m <= root.head_high + 0.01).all()
