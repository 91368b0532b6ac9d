import pickle
from dataclasses import replace

import numpy as np
import pytest

from tests.epanet.bench import DAY, PUMPED, SIZED_PUMP, TOWN, bench, breaches, simulate, town
from tests.epanet.parse.files import needs_23
from wdn_epanet.constraints.tanks import empty_steps
from wdn_epanet.epanet import simulation
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.toolkit import versions
from wdn_epanet.epanet.verification import Verifier

SPLIT = {"100": 0.25, "200": 0.75}


def start_of(text, **choices):
    case = bench(text)
    return case, case.verdict(case.design(**choices)).loads[0]


@pytest.mark.parametrize(("beyond_m", "passes"), [(0.0009, True), (0.0011, False)])
def test_pressures_are_held_to_a_millimetre(beyond_m, passes):
    case, start = start_of(town())
    pressure_m = (start.head_m[0] - case.problem.network.elevation_m)[:4]
    limits = {"min_pressure": pressure_m.min() + beyond_m, "max_pressure": pressure_m.max() - beyond_m}
    case = bench(town(), limits=limits)
    expected = set() if passes else {("min_pressure", "C"), ("max_pressure", "A")}
    assert breaches(case.verdict(case.design())) == expected


@pytest.mark.parametrize("choice", [SPLIT, "duplicate 300"])
def test_velocity_is_that_of_the_fastest_segment_or_twin(choice):
    case, start = start_of(town(), P1=choice)
    flow, bore = (0.023, 0.1) if choice == SPLIT else (start.twin_flow_m3s[0, 0], 0.3)
    fastest = flow / (np.pi / 4 * bore**2)
    for limit, fails in ((fastest - 0.0005, False), (fastest - 0.0015, True)):
        case = bench(town(), limits={"max_velocity": float(limit)})
        assert (("max_velocity", "P1") in breaches(case.verdict(case.design(P1=choice)))) == fails


def test_gradient_is_that_of_the_steepest_segment_and_ignores_closed_pipes():
    case = bench(town(), limits={"max_gradient": 100})
    (violation,) = case.verdict(case.design(P1={"100": 0.1, "300": 0.9}, P3="omit")).violations
    assert (violation.constraint.name, violation.element) == ("max_gradient", "P1")
    assert violation.value == pytest.approx(10.667 * 0.023**1.852 / (110**1.852 * 0.1**4.871), rel=1e-3)


def test_the_least_flow_binds_only_pipes_that_are_laid_new():
    case = bench(town(), limits={"min_flow": 2.5})
    assert case.verdict(case.design(P3="100")).violations[0].element == "P3"
    assert case.verdict(case.design()).verified


def test_a_fixed_supply_is_held_to_half_a_percent():
    case, start = start_of(town(**DAY))
    supplied = -start.demand_m3s[0, case.node("T")] * 1000
    for factor, expected in ((1.004, set()), (1.006, {("supply", "T")})):
        case = bench(town(**DAY), loads=[{"name": "a", "supply": {"T": float(supplied * factor)}}])
        assert breaches(case.verdict(case.design())) == expected


def test_a_sized_pump_may_not_lift_more_than_its_limit():
    case = bench(town(**PUMPED), loads=[{"name": "a"}, {"name": "b"}], pumps=SIZED_PUMP)
    (violation,) = case.verdict(case.design(lift_m=[[40], [40.002]])).violations
    assert (violation.constraint.name, violation.load) == ("pump_lift", 1)


def test_a_cut_off_demand_is_named_as_such():
    case = bench(town(), loads=[{"name": "burst", "closed": ["P3"]}])
    assert [str(violation) for violation in case.verdict(case.design(P5="omit")).violations] == [
        "In load 'burst', node C is cut off from every source."
    ]


def test_a_run_that_is_not_balanced_is_never_verified(monkeypatch):
    case = bench(town())
    design = case.design()
    monkeypatch.setattr(simulation, "TRIALS", 1)
    monkeypatch.setattr(simulation, "EXTRA_TRIALS", 0)
    assert breaches(case.verdict(design)) == {("unbalanced", "")}


def test_the_written_bytes_are_judged_and_not_the_design():
    case = bench(town(), limits={"min_pressure": 40})
    design = case.design()
    patched = case.write(design)
    assert Verifier(case.model, case.problem).verdict(design, patched).verified
    for wrong, kind in ((b"500 100 110", "min_pressure"), (b"500 x 110", "unbalanced")):
        spoilt = replace(patched, text=InpText(patched.text.data.replace(b"500 200 110", wrong)))
        assert Verifier(case.model, case.problem).verdict(design, spoilt).violations[0].constraint.name == kind


def test_limits_hold_at_every_step_and_are_worded_in_the_models_units():
    pipes = TOWN["PIPES"].replace("150", "1.5").replace(" 200 ", " 2 ")
    sections = {key: DAY[key] for key in ("PATTERNS", "TIMES")}
    case = bench(town(**sections, PIPES=pipes, OPTIONS=" Units GPM"), limits={"min_pressure": 10})
    verdict = case.verdict(case.design())
    worst = verdict.violations[0]
    assert (worst.element, worst.time_s, case.problem.loads[worst.load].scenario.time_s) == ("C", 43200, 43200)
    assert worst.sentence.startswith("At 12:00, the pressure at node C is ") and worst.sentence.endswith("of 10 psi.")
    assert len(verdict.period.time_s) == 25 and verdict.head_difference_m < 1e-3


def test_a_tank_may_run_empty_only_if_it_did_before():
    sections = DAY | {"TANKS": " T 55 3 0.5 6 5 0"}
    case = bench(town(**sections))
    assert case.verdict(case.design()).engines == versions()
    assert ("tank_empty", "T") in breaches(case.verdict(case.design(P1="100")))
    thin = sections | {"PIPES": DAY["PIPES"].replace("500 200", "500 100")}
    case = bench(town(**thin))
    verdict = case.verdict(case.design())
    assert verdict.period.head_m[:, case.node("T")].min() < 55.501
    assert ("tank_empty", "T") not in breaches(verdict)


def test_tanks_recover_only_on_request():
    text = town(**DAY | {"TANKS": " T 55 3 0.5 6 30 0"})
    for asked, expected in ((False, set()), (True, {("tank_recovery", "T")})):
        case = bench(text, tanks_recover=asked)
        assert breaches(case.verdict(case.design(P1="100"))) == expected


def test_a_design_that_halts_with_the_files_own_options_is_refused():
    # Behind the narrower main the check valve must shut, which takes one trial more.
    pipes = DAY["PIPES"].replace("C T 200 150 110 0 Open", "C T 200 150 110 0 CV")
    sections = {"TANKS": " T 55 3 0.5 6 40 0", "PIPES": pipes, "OPTIONS": " Units LPS\n Trials 5\n Unbalanced Stop"}
    case = bench(town(**DAY | sections))
    assert case.verdict(case.design()).verified
    (violation,) = case.verdict(case.design(P1="150")).violations
    assert "the file's own accuracy" in violation.sentence


@pytest.mark.parametrize(("law", "roughness", "cleaned"), [("H-W", "110", 135), ("D-W", "0.5", 0.05)])
def test_the_simulator_equals_the_written_file_whatever_ran_before(law, roughness, cleaned):
    sections = DAY | {"OPTIONS": f" Units LPS\n Headloss {law}", "PIPES": DAY["PIPES"].replace("110", roughness)}
    pipes = [{"actions": ["keep", "replace", "duplicate", "clean", "omit"], "clean": {"roughness": cleaned, "cost": 9}}]
    case = bench(town(**sections), pipes, limits={"min_pressure": 36})
    simulator = pickle.loads(pickle.dumps(EpanetSimulator(case.model, case.problem)))
    steps = [
        {},
        {"P2": "300", "P4": "clean"},
        {"P1": "150", "P2": "100", "P3": "100"},
        {"P2": SPLIT},
        {"P2": SPLIT, "P1": "300"},
    ]
    steps += [{"P4": "duplicate 100"}, {"P4": "duplicate 200", "P3": "omit"}, {}]
    verified = []
    for choices in steps:
        design = case.design(**choices)
        nudged, history, verdict = simulator.run(design, 0.01), simulator.run(design), case.verdict(design)
        fresh = simulate(case.write(design).text, version=versions()[-1])
        nodes = [fresh.node_index[name] for name in case.problem.network.node_ids]
        assert history.head_m == pytest.approx(fresh.head_m[:, nodes], abs=2e-5)
        assert history.velocity_ms[0] == pytest.approx(verdict.period.velocity_ms[0], abs=1e-5)
        assert nudged.flow_m3s[0, 0] > history.flow_m3s[0, 0] * 1.01
        assert simulator.confirms(design) == verdict.verified
        verified.append(verdict.verified)
    assert any(verified) and not all(verified)
    assert simulator.verifier.original().own_run.head_m == pytest.approx(history.head_m, abs=2e-5)


def test_a_confirmed_design_is_not_simulated_again(monkeypatch):
    case = bench(town(**DAY), limits={"min_pressure": 36})
    simulator = EpanetSimulator(case.model, case.problem, Verifier(case.model, case.problem))
    good, bad = case.design(P1="300"), case.design(P1="100")
    assert simulator.confirms(good) and not simulator.confirms(bad)
    assert not simulator.verifier.verdict(bad, case.write(bad)).verified
    monkeypatch.setattr(simulation, "Project", None)
    assert simulator.verifier.verdict(good, case.write(good)).verified


def test_the_simulator_runs_a_named_load():
    case = bench(town(), loads=[{"name": "a"}, {"name": "b", "multiplier": 2}])
    design = case.design(P2=SPLIT)
    assert EpanetSimulator(case.model, case.problem).run_load(design, 1).head_m[0] == pytest.approx(design.head_m[1])


@needs_23
def test_a_pcvs_setting_is_its_loss_coefficient():
    case = bench(town(VALVES=" V A C 100 PCV 40 2", CONTROLS=" LINK V 70 AT TIME 0"), loads=[{"name": "a"}])
    setting = case.verdict(case.design()).loads[0].setting[0, case.link("V")]
    assert setting == pytest.approx(case.problem.loads[0].conditions.setting[case.link("V")], rel=1e-4)


def test_a_tank_is_empty_at_the_level_where_epanet_shuts_it():
    """EPANET ends a step on a whole second, so a tank that runs empty can stop just above its floor."""
    case = bench(town(**DAY | {"TANKS": " T 70 0.50014 0.5 6 5 0", "TIMES": " Duration 1:00"}))
    period = case.verdict(case.design()).period
    assert period.flow_m3s[:, case.problem.network.link_index["P6"]] == pytest.approx(0, abs=1e-6)
    assert empty_steps(period).all()
