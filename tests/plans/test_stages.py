"""What a study with stages may say, and what its run writes."""

import pandas as pd
import pytest
import wntr

import wdn_epanet as wdn
from tests.optimize.upgrade.old_town import Town
from tests.plans.hamlet import Hamlet
from tests.village import command, contents, record

pytestmark = pytest.mark.usefixtures("processor_clock")
INTEREST = '[economics]\ninterest_rate = "4%"\n'
ESTATE = "[JUNCTIONS]\nE 4 3 day\n[PIPES]\nN1 D E 400 1 130\n"


def stage(name, year, changes="", more=""):
    return f'[[stages]]\nname = "{name}"\nyear = {year}\nset = {{ {changes} }}\n{more}\n'


TWO = INTEREST + stage("now", 0, "demand_multiplier = 0.5") + stage("later", 20, "demand_multiplier = 2")


def planned(study, **options):
    return wdn.design(study, time_limit=3, workers=1, **options)


def test_each_stage_has_its_files_and_they_go_with_the_plan(tmp_path):
    hamlet = Hamlet(tmp_path, 1)
    out = tmp_path / "out"
    result = planned(hamlet.study('contingency = "10%"', TWO), out=out)

    files = contents(out)
    assert files["design.inp"] == files["stages/later/design.inp"] != files["stages/now/design.inp"]
    assert "stages/now/loads/atB-B.inp" in files
    assert [list(each)[:3] for each in record(out)["stages"]] == [["name", "year", "capital"]] * 2
    pd.testing.assert_frame_equal(wdn.Result.load(out).stages, result.stages)
    assert result.capital.total == pytest.approx(1.1 * result.stages.capital.sum())
    assert result.bill.query("section == 'subtotal'").cost.sum() == pytest.approx(result.capital.total)
    assert result.pipes.groupby("stage").cost.sum()[list(result.stages.name)].tolist() == pytest.approx(
        list(result.stages.capital)
    )
    assert result.projects.needed_for.all() and set(result.projects.stage) == {"now", "later"}

    planned(hamlet.study(), out=out)
    assert not (out / "stages").exists()


def test_check_holds_a_file_to_one_stage(tmp_path, capsys):
    study = Hamlet(tmp_path, 1).study(more=TWO)
    planned(study, out=tmp_path / "out")
    early = tmp_path / "out/stages/now/design.inp"

    assert command(capsys, "check", study, early, "--stage", "now").code == 0
    assert command(capsys, "check", study, tmp_path / "out/design.inp").code == 0
    assert "There is no stage 'never'" in command(capsys, "check", study, early, "--stage", "never").err
    assert not wdn.check(study, tmp_path / "hamlet.inp", stage="later").verified


def test_a_work_that_a_cap_brings_forward_is_needed_for_a_later_load(tmp_path):
    easy = stage("now", 0, 'demand_multiplier = 0.1, "limits.min_pressure" = 0, fires = []')
    result = planned(Hamlet(tmp_path, 1).study(more=INTEREST + easy + stage("later", 20, more="budget = 0")))

    assert list(result.stages.capital > 0) == [True, False]
    assert result.projects.needed_for.str.startswith("later/").all()


def test_caps_that_no_plan_meets_are_named(tmp_path):
    result = planned(Hamlet(tmp_path, 1).study(more=INTEREST + stage("now", 0, more="budget = 10")))
    assert not result.verified and "budgets of 10 in now" in result.diagnosis[0]


def test_a_stage_that_no_design_serves_is_named(tmp_path):
    result = planned(Hamlet(tmp_path, 1).study(more=TWO + stage("last", 30, "limits.min_pressure = 90")))
    assert not result.verified and result.diagnosis[0].startswith("In last: ")


@pytest.mark.parametrize("sizing", ["single", "split"])
def test_a_later_model_s_new_pipe_is_laid_in_its_stage_and_earlier_works_stay(tmp_path, sizing):
    hamlet = Hamlet(tmp_path, 2)
    (tmp_path / "estate.inp").write_text(hamlet.text({}).replace("[PATTERNS]", ESTATE + "[PATTERNS]"))
    blocks = (
        '[[pipes]]\nids = ["N1"]\nactions = ["replace"]\n[[fires]]\nids = ["E"]\nflow = 8\nresidual_pressure = 14\n'
    )
    study = hamlet.study(more=blocks + INTEREST + stage("now", 0) + stage("later", 20, 'network = "estate.inp"'))

    result = planned(study, sizing=sizing, out=tmp_path / "out")

    now, later = (
        wntr.network.WaterNetworkModel(str(tmp_path / f"out/stages/{it}/design.inp")) for it in ("now", "later")
    )
    assert "N1" not in now.pipe_name_list and later.get_link("N1").diameter >= 0.1
    assert set(result.pipes.query("pipe == 'N1'").stage) == {"later"}
    built = [pipe for _, pipe in now.pipes() if pipe.roughness == 130]
    assert built
    for pipe in built:
        same = later.get_link(pipe.name)
        assert (same.diameter, same.length, same.start_node_name) == (pipe.diameter, pipe.length, pipe.start_node_name)
    assert (tmp_path / "out/stages/later/loads/fire-E.inp").exists()
    assert not (tmp_path / "out/stages/now/loads/fire-E.inp").exists()
    assert tmp_path / "estate.inp" in wdn.Study.load(study).input_paths()


def test_no_work_of_a_town_s_plan_could_wait_for_the_next_stage(tmp_path, monkeypatch):
    town = Town(tmp_path, 3, side=6, hydrant_count=12)
    study = town.study()
    study.write_text(study.read_text() + "\n" + INTEREST + stage("now", 0, '"fires.1.flow" = 8') + stage("later", 20))

    pipes = planned(study).pipes

    def works(rows):
        return {row.pipe: (row.action, round(row.diameter_mm)) for row in rows.itertuples()}

    early = works(pipes[pipes.stage == "now"])
    assert early and town.slack_m(works(pipes[pipes.stage != ""])) > -1e-3
    monkeypatch.setattr("tests.optimize.upgrade.old_town.FIRE_LPS", 8)
    assert town.slack_m(early) > -1e-3
    assert all(town.slack_m({name: work for name, work in early.items() if name != late}) < 1e-3 for late in early)


def test_a_candidate_tank_and_each_stage_s_own_schedule_are_planned(tmp_path):
    hamlet = Hamlet(tmp_path, 1, is_pumped=True)
    blocks = '[[tanks]]\nid = "T2"\ncatalogue = "tanks.csv"\nactions = ["omit", "replace"]\nrecover = false\n'
    economics = INTEREST + "energy_price = 0.2\nlife_years = 30\n"
    stages = stage("now", 0, "demand_multiplier = 0.5") + stage("later", 15, "demand_multiplier = 1.6")
    study = hamlet.study(more=blocks + economics + stages)
    study.write_text(study.read_text().replace('id = "PU"', 'id = "PU"\noperation = "schedule"'))
    site = "[TANKS]\nT2 36 2 0 4 5 0\n[PIPES]\nriser2 D T2 50 150 120 0 Closed\n[PATTERNS]"
    (tmp_path / "hamlet.inp").write_text(hamlet.text({}).replace("[PATTERNS]", site))

    result = wdn.design(study, time_limit=8, workers=1, out=tmp_path / "out")

    checks = [wdn.check(study, tmp_path / f"out/stages/{name}/design.inp", stage=name) for name in ("now", "later")]
    assert result.verified and all(each.verified for each in checks)
    assert list(result.stages.capital.cumsum()) == pytest.approx([each.capital.total for each in checks])
    assert list(result.stages.running_cost) == pytest.approx([each.running_cost for each in checks])
    assert result.stages.running_cost[0] < result.stages.running_cost[1] and result.lower_bound <= result.cost


FAULTS = {
    "Year 0 is not after year 20": stage("a", 20) + stage("b", 0),
    "written to the same folder": stage("a", 0) + stage("A", 5),
    "not a safe file name": stage("../a", 0) + stage("b", 5),
    "budget: -5 is negative": stage("a", 0, more="budget = -5"),
    "'b', set, demand_multipler: Unknown key": stage("a", 0) + stage("b", 5, "demand_multipler = 2"),
    "set, economics.interest_rate: This key is of the whole plan": stage("a", 0, "economics.interest_rate = 0.1"),
    "'b': Its network lacks 'P4'": stage("a", 0) + stage("b", 5, 'network = "less.inp", "pipes.2.ids" = ["P0"]'),
    "'b': In its network 'P0' has other ends or another length": stage("a", 0)
    + stage("b", 5, 'network = "longer.inp"'),
    "'b': It lacks an action": stage("a", 0) + stage("b", 5, '"pipes.2.actions" = ["keep"]'),
    "no junction 'Z', in stage 'b'": stage("a", 0) + stage("b", 5, '"fires.atB.ids" = ["Z"]'),
    "ends before the last stage has run": "energy_price = 0.1\nlife_years = 5\n" + stage("a", 0) + stage("b", 5),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_in_the_stages_gets_one_clear_error(tmp_path, words):
    hamlet = Hamlet(tmp_path, 1)
    study = hamlet.study(more=INTEREST + FAULTS[words])
    text = hamlet.text({})
    (tmp_path / "less.inp").write_text("\n".join(line for line in text.splitlines() if not line.startswith("P4")))
    (tmp_path / "longer.inp").write_text(text.replace(f"P0 S A {hamlet.pipes['P0'][2]}", "P0 S A 999"))

    with pytest.raises(wdn.InputError) as refused:
        planned(study)

    (fault,) = refused.value.faults
    assert words in str(fault) and fault.file == "study.toml" and fault.remedy


def test_a_sweep_varies_a_key_of_one_stage(tmp_path):
    study = Hamlet(tmp_path, 1).study(more=TWO)
    table = wdn.sweep(study, {"stages.later.set.demand_multiplier": [0.5, 2]}, time_limit=2, workers=1, progress=False)
    assert table.verified.all() and table.cost[0] < table.cost[1]
