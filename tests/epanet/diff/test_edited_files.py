import random

import pytest

from tests.epanet.bench import BUSY, DAY, EVERY_ACTION, PUMPED, SIZED_PUMP, bench, breaches, town
from wdn_epanet.decisions.registry import costs
from wdn_epanet.epanet.diff.verdict import verify_text
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.toolkit import Project, versions
from wdn_epanet.model.errors import InputError

SPLIT = {"100": 1 / 3, "200": 2 / 3}
CHOICES = {"P1": "300", "P2": SPLIT, "P3": "duplicate 100", "P4": "duplicate 150", "P5": "clean"}


def saved_by_epanet(text, version, folder):
    with Project(text.data, version) as project:
        project.call("saveinpfile", bytes(folder / "saved.inp"))
    return InpText((folder / "saved.inp").read_bytes())


def shuffled(text):
    lines = list(text.lines)
    for section in ("JUNCTIONS", "PIPES"):
        places = [row.at for row in text.rows(section)]
        for at, source in zip(places, random.Random(1).sample(places, len(places)), strict=True):
            lines[at] = text.lines[source]
    return text.with_lines(lines)


def checked(case, text):
    return verify_text(case.model, case.problem, InpText(text.encode()) if isinstance(text, str) else text)


def assert_recognised(case, design, text):
    result = checked(case, text)
    assert not result.violations
    assert result.design.shares == pytest.approx(design.shares, abs=1e-6)
    assert result.costs.total == pytest.approx(costs(case.problem, design).total, rel=2e-4)
    assert result.design.head_m == pytest.approx(design.head_m, abs=5e-3)


@pytest.mark.parametrize("version", versions())
@pytest.mark.parametrize("loads", [[], [{"name": "a", "time": "7:00", "closed": ["P2"]}]])
def test_a_design_is_recognised_after_epanet_has_saved_it(version, loads, tmp_path):
    rule = "\nRULE b\nIF LINK P3 FLOW > 80\nAND TANK T HEAD > 57\nTHEN PIPE P4 STATUS IS OPEN"
    text = town(**BUSY | {"RULES": BUSY["RULES"] + rule, "TANKS": " T 55 3 0.5 6 40 0"})
    case = bench(text, loads=loads, tanks=[{"id": "T", "max_raise": 5, "cost_per_height": 700}], tanks_recover=False)
    design = case.design(raise_m=[4 / 3], **CHOICES)
    assert_recognised(case, design, shuffled(saved_by_epanet(case.write(design).text, version, tmp_path)))


def test_a_sized_pump_and_volume_are_priced_from_the_file(tmp_path):
    loads = [{"name": "idle", "hours_per_day": 20}, {"name": "peak", "multiplier": 9, "hours_per_day": 4}]
    tanks = [{"id": "T", "cost_per_volume": 50, "reserve": 20}]
    case = bench(town(**PUMPED), loads=loads, pumps=SIZED_PUMP, tanks=tanks)
    design = case.design(lift_m=[[0], [7]], P5="omit")
    text = case.write(design).text
    assert_recognised(case, design, saved_by_epanet(text, "2.2", tmp_path))
    (row,) = text.rows("TANKS")
    smaller = checked(case, text.edited({row.at: " T 55 3 0.5 6 1 0\n"}))
    assert breaches(smaller) == {("tank_volume", "T")}
    assert smaller.costs.tanks == pytest.approx(50 * 5.5 * 0.785398, rel=1e-5)


def test_a_users_own_names_and_directions_are_recognised():
    case = bench(town())
    edited = (
        town(VERTICES="")
        .replace(" P4 A D 600 150 110 0 Open", " 77 A n 200 200 110\n P4 D n 400 100 110\n 78 A R 500 150 110")
        .replace(" D 14 4", " D 14 4\n n 0 0")
        .replace(" P5 D C 350 150 110 0 Open", "")
    )
    assert_recognised(case, case.design(P1="duplicate 150", P4={"200": 1 / 3, "100": 2 / 3}, P5="omit"), edited)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (" A 10 5", " A 10 4.9", "Node A: its demand"),
        (" 1 0.4 1.2 1.8", " 1 0.4 1.2 1.7", "Node A: its demand"),
        (" C 20 6", " C 19 6", "Node C: its elevation"),
        (" R 62", " R 63", "Node R: its elevation"),
        (" R 62", " R 62 s", "Node R: its head"),
        (" T 55 3", " T 55 4", "Tank T: its levels"),
        ("A D 600 150", "A D 590 150", "Pipe P4: its length"),
        ("A D 600 150", "A D 600 160", "Pipe P4: 160 mm with roughness 110 is not a size"),
        ("A D 600 150 110", "A D 600 150 120", "Pipe P4: 150 mm with roughness 120 is not a size"),
        ("\t4\tOpen", "\t0\tOpen", "Pipe P2: its minor loss"),
        ("350 150 110 0 Open", "350 150 110 0 Closed", "Pipe P5: its status"),
        ("350 150 110 0 Open", "350 150 110 0 CV", "Pipe P5: its status"),
        (" P5 D C", " P5 D B", "Link P5 is gone"),
        (" P5 D C", " new A C 10 100 110\n P5 D C", "Link new is new"),
        (" P5 D C", " new D C 10 100 110\n P5 D C", "Pipe new must be as long as pipe P5"),
        (" P5 D C 350 150", " new D C 350 100 110\n P5 D C 350 200", "Pipe P5 has a twin"),
        (" k 5 30", " k 5 35", "Link U: its size, curve"),
        ("FCV 1", "FCV 4", "Link V: its size, curve, setting"),
        ("AT TIME 5", "AT TIME 6", "Link V: its controls"),
        ("TIME >= 15", "TIME >= 16", "Rule a was"),
        ("MULT 1.5", "MULT 1.2", "demand multiplier changed"),
        ("Duration 24:00", "Duration 0", "duration changed"),
        ("[END]", "[EMITTERS]\n A 1", "Node A: its emitter"),
    ],
)
def test_a_change_that_the_study_does_not_allow_is_named(old, new, words):
    text = town(**BUSY)
    case = bench(text, [{"actions": ["keep", "replace", "duplicate"]}])
    assert old in text
    first = checked(case, text.replace(old, new)).violations[0]
    assert first.constraint.name == "not_allowed" and words in first.sentence


@pytest.mark.parametrize(
    ("study", "choices", "words"),
    [
        ({"sizing": "single"}, {"P2": SPLIT}, "Pipe P2 is split"),
        ({"limits": {"min_segment": 150}}, {"P2": SPLIT}, "shorter than min_segment"),
        ({"pipes": [EVERY_ACTION, {"ids": ["P2", "P3"], "same_size": True}]}, {"P3": "200"}, "same size as pipe P2"),
    ],
)
def test_the_studys_rules_on_sizes_are_held(study, choices, words):
    free = bench(town())
    (violation,) = checked(bench(town(), **study), free.write(free.design(**choices)).text).violations
    assert words in violation.sentence


def test_an_allowed_design_that_misses_a_limit_is_still_priced():
    case = bench(town(), limits={"min_pressure": 40})
    result = checked(case, town().replace("500 200 110", "500 100 110"))
    assert ("min_pressure", "C") in breaches(result) and result.costs.total == pytest.approx(500 * 20)


def test_another_network_is_not_simulated_and_a_broken_file_is_bad_input():
    case = bench(town(**DAY))
    verdict = checked(case, town())
    assert ("not_allowed", "T") in breaches(verdict) and not verdict.loads[0].converged
    with pytest.raises(InputError):
        checked(case, town().replace("500 200", "500 wide"))
