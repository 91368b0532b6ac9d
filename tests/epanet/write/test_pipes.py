import random

import numpy as np
import pytest

from tests.epanet.bench import DAY, EVERY_ACTION, TOWN, bench, rows, simulate, town
from tests.epanet.parse.files import needs_23
from wdn_epanet.epanet.model import read_model, to_wntr
from wdn_epanet.epanet.parse import clean
from wdn_epanet.epanet.toolkit import Project, versions

SPLIT = {"100": 0.25, "200": 0.75}
MIXED = {"P1": "duplicate 150", "P2": SPLIT, "P3": SPLIT, "P4": "clean", "P5": "100"}


def written(text, **choices):
    case = bench(text)
    return case.write(case.design(**choices)).text


def assert_every_engine_agrees(case, design):
    text = case.write(design).text
    for version in versions():
        run = simulate(text, version=version, start_only=True)
        heads = run.head_m[0, [run.node_index[name] for name in case.problem.network.node_ids]]
        assert heads == pytest.approx(design.head_m[0], abs=1e-4)


def test_a_design_that_keeps_everything_changes_no_byte():
    assert written(town()).data == town().encode()


def test_one_size_a_pipe_changes_only_diameters_and_roughness():
    expected = town().replace("400\t150\t110", "400\t200\t110").replace("600 150 110", "600 150 135")
    assert written(town(), P2="200", P4="clean", P5="150").data == expected.encode()


@pytest.mark.parametrize(
    ("options", "pipes", "cleaned"),
    [
        (" Units LPS", TOWN["PIPES"], 135),
        (" Units GPM", TOWN["PIPES"].replace("150", "3").replace(" 200 ", " 4 "), 135),
        (" Units CMH\n Headloss D-W", TOWN["PIPES"].replace("110", "0.5"), 0.05),
        (" Units LPS\n Headloss C-M", TOWN["PIPES"].replace("110", "0.012"), 0.01),
    ],
)
def test_every_action_gives_the_predicted_heads(options, pipes, cleaned):
    case = bench(town(OPTIONS=options, PIPES=pipes), [EVERY_ACTION | {"clean": {"roughness": cleaned, "cost": 9}}])
    assert_every_engine_agrees(case, case.design(**MIXED))
    assert_every_engine_agrees(case, case.design(P5="omit"))


def test_a_split_pipe_has_its_wider_segment_upstream_and_lies_on_its_old_route():
    text = written(town(), P2=SPLIT, P3=SPLIT)
    pipes = {row[0]: row[1:] for row in rows(text, "PIPES")}
    assert pipes["P2"] == ["A", "P2_j1", "300", "200", "110", "3", "Open"]
    assert pipes["P2_s2"] == ["P2_j1", "B", "100", "100", "110", "1", "Open"]
    assert (pipes["P3"][3], pipes["P3_s2"][3]) == ("100", "200")  # it is drawn against its flow
    assert ["P2_j1", "11.5", "0"] in rows(text, "JUNCTIONS")
    assert ["P2_j1", "50", "100"] in rows(text, "COORDINATES")
    early = written(town(), P2={"100": 0.7, "200": 0.3})
    assert rows(early, "VERTICES") == [["P2", "0", "40"], ["P2_s2", "0", "100"]]
    assert ["P2_j1", "0", "60"] in rows(early, "COORDINATES")


def test_a_twin_is_drawn_beside_its_pipe():
    vertices = [row[1:] for row in rows(written(town(), P1="duplicate 100"), "VERTICES") if row[0] == "P1_twin"]
    assert vertices == [["-90", "6"], ["-10", "6"]]


def test_a_model_without_a_map_gets_none():
    text = written(town(COORDINATES=" A 0 0", VERTICES=""), **MIXED)
    assert rows(text, "COORDINATES") == [["A", "0", "0"]] and not rows(text, "VERTICES")


@pytest.mark.parametrize("choice", [SPLIT, "duplicate 150"])
@pytest.mark.parametrize(
    "operation",
    [
        {"CONTROLS": " LINK P4 CLOSED AT TIME 3\n LINK P4 OPEN AT TIME 9"},
        {"STATUS": " P4 Closed", "CONTROLS": " LINK P4 OPEN AT TIME 9"},
        {"STATUS": " P4 P40 Closed", "CONTROLS": " LINK P4 OPEN AT TIME 9"},
        {"RULES": "RULE a\nIF SYSTEM TIME < 9\nTHEN PIPE P4 STATUS IS CLOSED\nELSE PIPE P4 STATUS IS OPEN\nPRIORITY 2"},
    ],
)
def test_statuses_controls_and_rules_govern_the_whole_pipe(choice, operation):
    case = bench(town(**DAY, **operation), [{"actions": ["keep", "replace", "duplicate"]}])
    history = case.verdict(case.design(P4=choice)).period
    flow, twin = history.flow_m3s[:, case.link("P4")], history.twin_flow_m3s[:, case.link("P4")]
    assert not flow[(history.time_s > 3 * 3600) & (history.time_s < 8 * 3600)].any()
    later = history.time_s > 9 * 3600
    assert (flow - twin)[later].all() and twin[later].all() == (choice != SPLIT)


@pytest.mark.parametrize("choice", [SPLIT, "duplicate 150"])
def test_a_check_valve_still_stops_reverse_flow(choice):
    case = bench(town(PIPES=TOWN["PIPES"].replace("300 150 110", "300 150 110 CV")))
    assert case.verdict(case.design(P3=choice)).loads[0].flow_m3s[0, case.link("P3")] == 0


def test_a_rule_trips_at_the_same_flow_through_a_pipe_and_its_twin():
    rule = "RULE a\nIF LINK P1 FLOW > 30\nTHEN PIPE P5 STATUS IS CLOSED"
    text = written(town(RULES=rule), P1="duplicate 150")
    run = simulate(text)
    share = run.flow_m3s[0, run.link_index["P1"]] / 0.023
    assert float(rows(text, "RULES")[1][-1]) == pytest.approx(30 * share, rel=1e-4)


def test_tags_reactions_and_initial_quality_pass_to_new_pipes():
    extras = {"TAGS": " LINK P2 old\n NODE A P1", "REACTIONS": " Global Bulk -1\n Wall P1 P2 -2\n Bulk P2 -3"}
    text = written(town(**extras, QUALITY=" B 0.5"), P1="duplicate 100", P2=SPLIT)
    assert rows(text, "TAGS") == [["LINK", "P2", "old"], ["LINK", "P2_s2", "old"], ["NODE", "A", "P1"]]
    assert rows(text, "REACTIONS")[3:] == [["WALL", "P1_twin", "-2"], ["BULK", "P2_s2", "-3"], ["WALL", "P2_s2", "-2"]]
    assert ["P2_j1", "0.5"] in rows(text, "QUALITY")


@needs_23
def test_a_split_pipe_leaks_as_much_as_before_and_an_omitted_one_not_at_all():
    leaky = town(LEAKAGE=" P5 20 0.1")

    def leak(**choices):
        run = simulate(written(leaky, **choices))
        return -run.demand_m3s[0, run.node_index["R"]] - 0.023

    assert leak(P5={"200": 0.5, "300": 0.5}) == pytest.approx(leak(P5="200"), rel=0.01)
    assert leak() > 1e-3 and abs(leak(P5="omit")) < 1e-6


@pytest.mark.parametrize(
    "sections",
    [
        {"PIPES": DAY["PIPES"].replace("350 150 110 0 Open", "350 150 110 0 CV")},
        {"STATUS": " P5 Open"},
        {"STATUS": " P4 P5 Open"},
        {"CONTROLS": " LINK P5 OPEN AT TIME 2"},
        {"RULES": "RULE a\nIF SYSTEM TIME > 2\nTHEN PIPE P5 STATUS IS OPEN"},
    ],
)
def test_nothing_opens_an_omitted_pipe(sections):
    run = simulate(written(town(**DAY | sections), P5="omit"))
    assert not run.is_open[:, run.link_index["P5"]].any()


@pytest.mark.parametrize(
    "sections",
    [{"PIPES": TOWN["PIPES"].replace("350 150 110 0 Open", "350 150 110 Closed")}, {"STATUS": " P5 Closed"}],
)
def test_a_closed_candidate_is_opened_only_if_it_is_built(sections):
    case = bench(town(**sections))
    assert case.write(case.design(P5="omit")).text == case.model.text
    assert_every_engine_agrees(case, case.design(P5=SPLIT))


def test_new_ids_are_unique_and_short_enough():
    first, second = "ש" * 15 + "1", "ש" * 15 + "2"
    pipes = TOWN["PIPES"].replace("P2", first).replace("P3", second).replace("P4", "p1_TWIN")
    case = bench(town(PIPES=pipes, VERTICES=""))
    design = case.design(**{"P1": "duplicate 100", first: SPLIT, second: SPLIT})
    network = read_model(case.write(design).text).network
    names = [name.lower() for name in network.link_ids + network.node_ids]
    assert len(set(names)) == len(names) == 15 and max(len(name.encode()) for name in names if "_" in name) <= 30
    assert_every_engine_agrees(case, design)


def respelt(rng):
    """The town with other spacing, case, order, line ends and encoding."""
    sections = TOWN | {"TITLE": "Café", "TAGS": " LINK P2 é", "STATUS": " P2 Open"}
    defining = ["JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES"]
    others = rng.sample([name for name in sections if name not in defining], len(sections) - len(defining))
    early = [name for name in others if name in ("TITLE", "OPTIONS") and rng.random() < 0.5]
    lines = []
    for name in early + defining + [name for name in others if name not in early]:
        lines.append(f"[{rng.choice([name, name.lower(), name.title()])}]")
        for line in sections[name].splitlines():
            lines += [rng.choice([" ", "\t", "  \t"]).join(line.split()) + rng.choice(["", " ;é", "\t"])]
            lines += rng.choice([[], [""], ["; P2 200"]])
    lines += rng.choice([[], ["[END]"], ["[END]", "[PIPES]", "P2 after the end"]])
    newline = rng.choice(["\n", "\r\n"])
    return (newline.join(lines) + rng.choice(["", newline])).encode(rng.choice(["utf-8", "cp1252"]))


@pytest.mark.parametrize("seed", range(25))
def test_spelling_never_changes_the_design_and_untouched_lines_stay(seed):
    case, plain = bench(respelt(random.Random(seed))), bench(town())
    design = case.design(**MIXED)
    before, after = case.model.text, case.write(design).text
    assert design.head_m == pytest.approx(plain.design(**MIXED).head_m)
    assert_every_engine_agrees(case, design)
    for version in versions():
        Project(after.data, version).close()
    assert (after.encoding, after.bom) == (before.encoding, before.bom)
    assert {line[-2:] == "\r\n" for line in after.lines[:-1]} == {before.newline == "\r\n"}
    touched = {row.at for row in before.rows("PIPES") if row.tokens[0] != "P1"}
    remaining = (line.rstrip("\r\n") for line in after.lines)
    assert all(line.rstrip("\r\n") in remaining for at, line in enumerate(before.lines) if at not in touched)
    assert len(clean(after).links) == 8


def test_wntr_reads_the_written_file():
    network = to_wntr(written(town(), **MIXED))
    assert np.isclose(sum(pipe.length for _, pipe in network.pipes()), 2150 + 500)
