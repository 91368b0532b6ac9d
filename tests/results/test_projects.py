"""Projects, their reasons and their order against EPANET's toolkit, and the bill against the price lists."""

import shutil

import networkx as nx
import pandas as pd
import pytest

import wdn_epanet as wdn
from tests.optimize.upgrade.old_town import Town, works_of
from tests.village import EXAMPLES, network, write_study
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.results import assembly

TOLERANCE_M = 1e-3
KINDS = [{"seed": 1}, {"seed": 2, "law": "D-W"}, {"seed": 3, "actions": ("replace", "clean", "duplicate")}, {"seed": 4}]


@pytest.fixture(scope="module", params=KINDS, ids=str)
def upgraded(request, tmp_path_factory):
    town = Town(tmp_path_factory.mktemp("town"), side=6, hydrant_count=14, **request.param)
    result = wdn.design(town.study(), time_limit=2, workers=1, out=town.folder / "out")
    return town, result


def by_project(result):
    works = works_of(result)
    return {row.project: {pipe: works[pipe] for pipe in row.elements.split()} for row in result.projects.itertuples()}


def failing(town, projects):
    works = {pipe: work for project in projects for pipe, work in project.items()}
    return {name for name, slack_m in town.slacks_m(works).items() if slack_m < -TOLERANCE_M}


def test_projects_are_the_works_that_touch_and_add_up_to_the_cost(upgraded):
    town, result = upgraded
    graph = nx.Graph([(*town.pipes[pipe][:2], {"pipe": pipe}) for pipe in works_of(result)])
    parts = [{pipe for *_, pipe in graph.edges(nodes, "pipe")} for nodes in nx.connected_components(graph)]

    projects = by_project(result)

    assert sorted(map(sorted, projects.values())) == sorted(map(sorted, parts))
    assert result.projects.cost.tolist() == pytest.approx([town.price(works) for works in projects.values()])
    assert result.pipes.groupby("project").cost.sum()[list(projects)].sum() == pytest.approx(result.cost)


def test_a_project_is_needed_for_just_the_loads_that_fail_without_it(upgraded):
    town, result = upgraded
    projects = by_project(result)
    for row in result.projects.itertuples():
        others = [works for name, works in projects.items() if name != row.project]

        assert set(row.needed_for.split()) == failing(town, others) != set()
        assert row.worst_without.endswith(("minimum of 14 m.", "minimum of 25 m."))


def test_each_next_project_serves_the_most_fires_for_its_cost(upgraded):
    town, result = upgraded
    left = list(by_project(result).values())
    built = []
    for served_after in result.projects.served_after:
        before = failing(town, built)
        gains = [(len(before) - len(failing(town, [*built, works]))) / town.price(works) for works in left]
        built.append(left.pop(0))
        after = failing(town, built)

        if "base" not in before:
            assert gains[0] == max(gains)
        fires = len(town.hydrants) - len(after - {"base"})
        ordinary = served_after * (len(town.hydrants) + 1) - fires
        assert -1e-4 <= ordinary < 0.999 if "base" in after else ordinary == pytest.approx(1, abs=1e-4)


def test_projects_and_the_bill_open_again_and_head_the_report(upgraded):
    town, result = upgraded

    loaded = wdn.Result.load(town.folder / "out")

    for name in ("projects", "bill"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name), check_dtype=False)
    assert loaded.capital == result.capital
    page = (town.folder / "out" / "report.html").read_text(encoding="utf-8")
    assert page.index(result.projects.description[0]) < page.index("Basis of the design")


SPURS = """[JUNCTIONS]
<b>B 0 3
C 0 1
[RESERVOIRS]
R 40
[PIPES]
=long R <b>B 600 40 120
short R C 400 25 120
[OPTIONS]
Units LPS
"""
KEEP_OR_REPLACE = '[[pipes]]\nactions = ["keep", "replace"]\n'


def test_an_ordinary_load_is_served_by_the_share_of_its_demand(tmp_path):
    path = write_study(tmp_path, 'sizing = "single"', blocks=KEEP_OR_REPLACE, inp=SPURS)

    projects = wdn.design(path, workers=1, out=tmp_path / "out").projects

    assert projects.description.tolist() == [
        "Replace pipe =long from R to <b>B in DN80",
        "Replace pipe short from R to C in DN80",
    ]
    assert projects.served_after.tolist() == [0.75, 1]
    assert projects.needed_for.tolist() == ["base", "base"]
    assert "node <b>B has no pressure left, against a minimum of 25 m" in projects.worst_without[0]
    assert ",'=long," in (tmp_path / "out" / "projects.csv").read_text()
    assert "<b>B" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("weight", "first"), [(1, "short"), (3, "=long")])
def test_a_weight_brings_a_dearer_project_forward(tmp_path, weight, first):
    blocks = KEEP_OR_REPLACE + '[[loads]]\nname = "night"\nmultiplier = 0\n'
    for name, own in (("<b>B", weight), ("C", 1)):
        blocks += f'[[fires]]\nids = ["{name}"]\nflow = 3\nresidual_pressure = 14\nmultiplier = 0\nweight = {own}\n'

    projects = wdn.design(write_study(tmp_path, 'sizing = "single"', blocks=blocks, inp=SPURS), workers=1).projects

    assert projects.elements[0] == first
    assert projects.served_after[0] == pytest.approx((1 + weight) / (2 + weight), abs=1e-6)


def test_a_project_names_the_hours_that_fail_without_it(tmp_path):
    day = SPURS.replace("C 0 1", "C 0 1 day") + "[PATTERNS]\nday 0.1 0.1 1 1 0.1 0.1\n[TIMES]\nDuration 5\n"
    path = write_study(tmp_path, 'sizing = "single"', blocks=KEEP_OR_REPLACE, inp=day)

    projects = wdn.design(path, workers=1).projects.set_index("elements")

    assert projects.needed_for.to_dict() == {"=long": "0:00-5:00", "short": "2:00-4:00"}
    assert projects.served_after["=long"] == pytest.approx((15 + 0.3) / (15 + 2.3), abs=1e-5)


def test_check_says_which_project_the_study_demands_and_which_is_needless(tmp_path):
    blocks = KEEP_OR_REPLACE + '[[pipes]]\nids = ["main"]\nactions = ["replace"]'
    path = write_study(tmp_path, blocks=blocks, inp=network(head_m=200))
    edited = network(head_m=200).replace("R A 900 90", "R A 900 200").replace("C D 400 90", "C D 400 150")
    (tmp_path / "edited.inp").write_text(edited)

    projects = wdn.check(path, tmp_path / "edited.inp").projects

    assert dict(zip(projects.elements, projects.needed_for, strict=True)) == {"main": "study", "CD": ""}


def test_a_new_network_has_no_projects(tmp_path):
    result = wdn.design(write_study(tmp_path), gap_percent=50, workers=1, out=tmp_path / "out")

    assert result.projects.empty and not (tmp_path / "out" / "projects.csv").exists()
    assert result.capital.total == pytest.approx(result.cost)
    assert result.running_cost == 0


def test_with_no_time_each_project_still_has_a_reason_and_a_note_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(assembly, "clock_for_projects", lambda *_: Clock(0))

    result = wdn.design(write_study(tmp_path, 'sizing = "single"', blocks=KEEP_OR_REPLACE, inp=SPURS), workers=1)

    assert result.projects.needed_for.tolist() == ["base", "base"]
    assert result.projects.served_after.isna().tolist() == [True, False]
    assert any("The time ran out before every load" in note for note in result.notes)


def test_the_bill_keeps_the_capital_apart_from_the_energy(tmp_path):
    folder = shutil.copytree(EXAMPLES / "rising-main", tmp_path / "main")
    study = wdn.Study.load(folder / "study.toml").with_values({"contingency": "10%"})

    result = wdn.design(study, gap_percent=90, time_limit=5, workers=1)

    (pump,) = result.pumping.itertuples()
    pumps = pd.read_csv(folder / "pumps.csv", comment="#").groupby("name").cost.first()
    tanks = pd.read_csv(folder / "tanks.csv", comment="#").set_index("name").cost
    works = result.pipes.cost.sum() + pumps[pump.model] + tanks.get(result.tanks["size"][0], 0)
    assert result.capital.pumps == pumps[pump.model]
    assert result.capital.total == pytest.approx(1.1 * works)
    assert result.running_cost == pytest.approx(pump.yearly_cost, rel=1e-6)
    assert result.cost == pytest.approx(works + pump.yearly_cost * (1 - 1.06**-20) / 0.06, rel=1e-6)
    by_section = result.bill.groupby("section").cost.sum()
    assert by_section.drop(["total", "running"]).sum() == pytest.approx(by_section["total"])
    assert result.projects.cost.sum() == pytest.approx(works)


def test_pumping_that_is_priced_as_one_sum_has_no_yearly_cost():
    result = wdn.design(EXAMPLES / "two-loop-pumped" / "study.toml", gap_percent=50, workers=1)

    assert result.running_cost is None
    assert result.capital.total + result.pumps.running_cost.sum() == pytest.approx(result.cost)
