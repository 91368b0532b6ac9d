import numpy as np
import pytest

from tests.epanet.bench import BUSY, DAY, PUMPED, SIZED_PUMP, TOWN, bench, rows, simulate, town
from wdn_epanet.decisions.tank_heights import drawn_volumes_m3
from wdn_epanet.epanet.toolkit import Project, versions


def assert_loads_are_as_predicted(case, design):
    patched, network = case.write(design), case.problem.network
    for load, head_m in zip(case.problem.loads, design.head_m, strict=True):
        for version in versions():
            Project(patched.load_texts[load.name].data, version).close()
            run = simulate(patched.load_texts[load.name], version=version)
            nodes = [run.node_index[name] for name in network.node_ids]
            assert run.converged and len(run.time_s) == 1
            assert run.head_m[0, nodes] == pytest.approx(head_m, abs=2e-4)
            demand_m3s = run.demand_m3s[0, nodes] * ~network.is_source
            assert demand_m3s == pytest.approx(load.conditions.demand_m3s, abs=1e-9)
    flows = np.vstack([history.flow_m3s for history in case.verdict(design).loads])
    assert flows == pytest.approx(design.flow_m3s, abs=5e-6)


@pytest.mark.parametrize(
    "load",
    [
        {},
        {"time": "06:00"},
        {"time": "11:30", "multiplier": 0.6},
        {"time": "17:00", "levels": {"T": 5.5}},
        {"multiplier": 0, "extra_demands": {"A": 3}},
        {"multiplier": 1.3, "demands": {"B": 12, "O": 1}, "extra_demands": {"C": 9}},
        {"closed": ["P2", "P5", "U2"]},
        {"closed": ["P4", "V"], "time": "03:00", "levels": {"T": 6}},
    ],
)
def test_a_loads_file_gives_the_predicted_state(load):
    case = bench(town(**BUSY), [{"actions": ["keep", "replace", "duplicate"]}], loads=[{"name": "x", **load}])
    design = case.design(P2={"100": 0.3, "200": 0.7}, P3="duplicate 100", P4="duplicate 150", P5="duplicate 100")
    assert_loads_are_as_predicted(case, design)


def test_a_check_valve_can_be_out_of_service():
    text = town(PIPES=TOWN["PIPES"].replace("600 150 110 0 Open", "600 150 110 0 CV"))
    case = bench(text, loads=[{"name": "burst", "closed": ["P4"]}])
    assert_loads_are_as_predicted(case, case.design())


def test_a_sized_pump_runs_idles_and_shuts_as_each_load_asks():
    loads = [
        {"name": "idle"},
        {"name": "peak", "time": "13:00"},
        {"name": "low", "time": "07:00", "multiplier": 0.5},
        {"name": "out", "closed": ["U"]},
    ]
    case = bench(town(**PUMPED), loads=loads, pumps=SIZED_PUMP)
    design = case.design(lift_m=[[0], [14], [0.3], [0]])
    assert_loads_are_as_predicted(case, design)
    text = case.write(design).text
    assert rows(text, "PUMPS") == [["U", "R", "O", "HEAD", "U_duty", "PATTERN", "s"], rows(case.model.text, "PUMPS")[1]]
    old, (_, flow, lift) = rows(text, "CURVES")
    assert old == ["k", "5", "30"] and lift == "14"
    assert float(flow) == pytest.approx(design.flow_m3s[1, case.link("U")] * 1000, rel=1e-4)
    assert [(row[:3], row[-1]) for row in rows(text, "PIPES")[6:]] == [(["U_bypass", "R", "O"], "CV")]


def test_a_pump_that_alone_holds_a_still_town_keeps_running():
    sections = {key: PUMPED[key] for key in ("JUNCTIONS", "CURVES")}
    text = town(**sections, PIPES=TOWN["PIPES"].replace("P1 R A", "P1 O A"), PUMPS=" U R O POWER 5")
    case = bench(text, loads=[{"name": "day"}, {"name": "night", "multiplier": 0}], pumps=SIZED_PUMP)
    assert_loads_are_as_predicted(case, case.design(lift_m=[[10], [4]]))


@pytest.mark.parametrize("lift_m", [0, 9])
def test_without_named_loads_the_design_itself_runs_the_sized_pump(lift_m):
    case = bench(town(**PUMPED | {"TIMES": " Duration 0"}), pumps=SIZED_PUMP)
    verdict = case.verdict(case.design(lift_m=[[lift_m]]))
    assert verdict.verified and verdict.head_difference_m < 1e-4


def test_a_raised_reservoir_keeps_its_swing_and_leaves_a_shared_pattern_alone():
    text = town(RESERVOIRS=" R 70 1", PATTERNS=" 1 1.05 0.9", TIMES=" Duration 2")
    tanks = [{"id": "R", "max_raise": 10, "cost_per_height": 100}]
    case = bench(text, loads=[{"name": "a"}, {"name": "b", "time": "01:00"}], tanks=tanks)
    design = case.design(raise_m=[6])
    assert design.head_m[:, case.node("R")] == pytest.approx([79.5, 69])
    assert_loads_are_as_predicted(case, design)


def test_a_raised_tank_takes_rules_on_its_head_along():
    rule = "RULE a\nIF TANK T HEAD > 60\nAND TANK T LEVEL > 1\nTHEN PIPE P5 STATUS IS CLOSED"
    case = bench(town(**DAY, RULES=rule), tanks=[{"id": "T", "max_raise": 5, "cost_per_height": 1}])
    text = case.write(case.design(raise_m=[2.5])).text
    assert rows(text, "TANKS") == [["T", "57.5", "3", "0.5", "6", "12", "0"]]
    assert [row[-1] for row in rows(text, "RULES")[1:3]] == ["62.5", "1"]


def test_a_sized_volume_gives_a_cylinder_that_holds_it():
    text = town(**DAY | {"TANKS": " T 66 3 0.5 6 12 0"})
    loads = [{"name": "peak", "multiplier": 5, "hours_per_day": 4}, {"name": "night", "hours_per_day": 20}]
    case = bench(text, loads=loads, tanks=[{"id": "T", "cost_per_volume": 100, "reserve": 50}])
    design = case.design()
    (row,) = rows(case.write(design).text, "TANKS")
    (volume_m3,) = drawn_volumes_m3(case.problem, design.flow_m3s)
    assert volume_m3 > 100 and np.pi / 4 * float(row[5]) ** 2 * 5.5 == pytest.approx(volume_m3)
    assert_loads_are_as_predicted(case, design)
