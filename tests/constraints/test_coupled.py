"""The coupled limits' predictions against solving again, and their figures against EPANET's."""

import numpy as np
import pytest

import wdn_epanet as wdn
from tests.epanet.bench import PUMPED, bench, town
from tests.village import command, network, write_study
from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.optimize.heuristics.moves import Moves, bypass_of
from wdn_epanet.optimize.iterate import LimitedCircuit

CLOSE_SIZES = "name,diameter_mm,cost_per_m,PN\n149,149.5,20,4.5\n150,150,21,7\n151,150.5,22,5.5\n"
CLASSES = "name,diameter_mm,cost_per_m,PN\nA,150,20,4\nB,150,30,6\nC,150,50,16\n"


@pytest.mark.parametrize(
    "limits", [{"min_resilience": 0.5}, {"min_resilience": 0.5, "resilience": "network"}, {"taper": True}]
)
@pytest.mark.parametrize("sections", [{}, PUMPED | {"EMITTERS": " C 0.5"}], ids=["gravity", "pumped"])
def test_a_small_move_changes_each_slack_as_predicted(limits, sections):
    loads = [{"name": "a"}, {"name": "b", "multiplier": 2}]
    case = bench(town(**sections), [{}], CLOSE_SIZES, sizing="single", limits=limits, loads=loads)
    circuit = LimitedCircuit(case.problem, [0, 1])
    state = circuit.solve(case.shares(P1="replace 150 PN7", P2="replace 151 PN5.5", P4="replace 150 PN7"), np.zeros(0))
    moves, is_coupled = (
        Moves(state, case.problem.options.exists, bypass_of(state)),
        state.margins.variable >= Variable.CHOICE,
    )
    rows = np.flatnonzero(np.tile(is_coupled, 2) & np.isfinite(state.slack))
    effects = moves.effects(rows)

    for move in range(len(moves)):
        actual = circuit.solve(moves.applied(np.array([move])), state.lift).slack[rows] - state.slack[rows]
        assert effects[:, move] == pytest.approx(actual, rel=0.03, abs=0.001)
    assert np.abs(effects).max() > 0.5


def test_check_takes_the_cheapest_class_of_a_bore_that_bears_the_pressure(tmp_path):
    study = write_study(
        tmp_path,
        'sizing = "single"',
        limits="min_pressure = 5",
        inp=network(head_m=74).replace(" 90 120", " 150 120"),
        catalogue=CLASSES,
    )
    result = wdn.check(study, tmp_path / "village.inp")
    assert result.verified and result.pipes["size"].tolist() == ["C PN16"] * 3 + ["B PN6", "C PN16"]


def test_a_pressure_that_no_class_bears_is_named(tmp_path, capsys):
    study = write_study(tmp_path, inp=network(head_m=175), catalogue=CLASSES)
    ran = command(capsys, "design", study, "--out", tmp_path / "out", "--workers", 1)
    assert ran.code == 1 and "infeasible" in ran.out and "is 165 m, above its rating of 163" in ran.out


@pytest.mark.parametrize(
    ("curve", "blocks", "shut_off_m"),
    [
        (" c 40 55", "", 73.33),
        (" c 20 66\n c 40 55\n c 60 30", "", 66),
        (" c 40 55", '[[pumps]]\nid = "U"\nmax_head = 60\ncost_per_flow_head = 1', None),
    ],
    ids=["one point", "no shut-off point", "sized"],
)
def test_a_main_is_rated_for_its_pumps_shut_off_head(tmp_path, curve, blocks, shut_off_m):
    pump = f"[JUNCTIONS]\n O 10 0\n[PUMPS]\n U R O HEAD c\n[CURVES]\n{curve}"
    inp = network(head_m=10, more=pump).replace("main R A", "main O A")
    study = write_study(
        tmp_path, 'sizing = "single"', limits="min_pressure = 5", blocks=blocks, inp=inp, catalogue=CLASSES
    )

    result = wdn.design(study, workers=1, time_limit=4)

    outlet, shut_off_m = result.nodes.set_index("node").loc["O"], shut_off_m or 4 / 3 * result.pumps.lift_m[0]
    assert (outlet.highest_pressure_m, outlet.highest_load) == (pytest.approx(shut_off_m, abs=0.02), "static")
    assert result.pipes["size"][0] == ("C PN16" if shut_off_m > 61.3 else "B PN6" if shut_off_m > 40.9 else "A PN4")
    assert 0 < result.lower_bound <= result.cost
