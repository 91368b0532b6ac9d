"""Staying with an earlier result, and comparing two."""

import pytest

import wdn_epanet as wdn
from tests.optimize.upgrade import old_town
from tests.optimize.upgrade.old_town import Town, works_of
from tests.plans.hamlet import Hamlet
from tests.plans.test_stages import TWO
from tests.test_docs import ROOT
from tests.village import command

pytestmark = pytest.mark.usefixtures("processor_clock")


def town_with_fires(folder, monkeypatch, fire_lps, **options):
    monkeypatch.setattr(old_town, "FIRE_LPS", fire_lps)
    town = Town(folder, 3, side=6, hydrant_count=12)
    return town, wdn.design(town.study(), time_limit=2, workers=1, **options)


def test_more_fire_flow_keeps_every_earlier_work_and_adds_only_what_is_needed(tmp_path, monkeypatch):
    _, first = town_with_fires(tmp_path, monkeypatch, 14)
    town, again = town_with_fires(tmp_path, monkeypatch, 16, stay=first)

    before, after = works_of(first), works_of(again)
    assert again.verified and town.slack_m(before) < 0 < town.slack_m(after) + 1e-3
    assert all(after[name][1] >= bore for name, (_, bore) in before.items())
    for name in (name for name in after if after[name] != before.get(name)):
        undone = {other: work for other, work in after.items() if other != name} | {name: before.get(name)}
        assert town.slack_m({other: work for other, work in undone.items() if work}) < 1e-3
    assert any("A free search" in note for note in again.notes)


def test_less_fire_flow_drops_whole_projects_and_shrinks_none(tmp_path, monkeypatch):
    _, first = town_with_fires(tmp_path, monkeypatch, 16)
    town, again = town_with_fires(tmp_path, monkeypatch, 6, stay=first)

    after = works_of(again)
    assert after.items() < works_of(first).items() and town.slack_m(after) > -1e-3
    assert set(again.projects.elements) < set(first.projects.elements) and again.projects.needed_for.all()
    assert any("would save about" in note for note in again.notes)


@pytest.mark.parametrize("growth", [1.45, 1.5, 1.55])
def test_split_pipes_that_need_not_change_keep_their_lengths(tmp_path, growth):
    study = wdn.Study.load(Hamlet(tmp_path, 1).study("demand_multiplier = 1.5")).with_values({"sizing": "split"})
    first = wdn.design(study, time_limit=2, workers=1)
    again = wdn.design(study.with_values({"demand_multiplier": growth}), stay=first, time_limit=3, workers=1)

    changes = wdn.compare(first, again).works.cost_change
    assert again.verified and first.pipes["pipe"].duplicated().any()
    assert (changes > 0).all() and changes.any() == (growth > 1.5)


def test_the_free_search_may_run_on_a_core_of_its_own(tmp_path, monkeypatch):
    monkeypatch.undo()  # the two processes must share one clock
    study = wdn.Study.load(Hamlet(tmp_path, 1).study(fire_lps=14))
    first = wdn.design(study, workers=1)
    again = wdn.design(study.with_values({f"fires.at{name}.flow": 4 for name in "BCD"}), stay=first, workers=2)

    assert again.verified and any(note.startswith("A free search of") for note in again.notes)


def test_a_result_that_the_first_release_saved_can_be_stayed_with_and_compared(tmp_path):
    saved = wdn.Result.load(ROOT / "tests/saved/format-1")
    again = wdn.design(ROOT / "inp_examples/two-loop-pumped/study.toml", stay=saved, time_limit=3, workers=1)

    assert again.cost == pytest.approx(saved.cost) and wdn.compare(saved, again).works.empty


def test_a_pump_and_a_tank_stay_although_others_would_now_be_cheaper(tmp_path):
    hamlet = Hamlet(tmp_path, 0, is_pumped=True)
    study = wdn.Study.load(hamlet.study("demand_multiplier = 1.5"))
    wdn.design(study, time_limit=5, workers=1, out=tmp_path / "first")
    wdn.design(
        study.with_values({"demand_multiplier": 1.4}),
        stay=tmp_path / "first",
        workers=1,
        time_limit=5,
        out=tmp_path / "again",
    )

    first, again = (hamlet.design_in(tmp_path / name / "design.inp") for name in ("first", "again"))
    assert again.items() <= first.items() and again.keys() & {"PU", "T"} and hamlet.run(again, 1.4).passes


def test_a_greater_budget_adds_to_what_the_smaller_bought(tmp_path):
    study = Hamlet(tmp_path, 1).study("demand_multiplier = 1.5")
    first = wdn.design(study, budget=45_000, time_limit=2, workers=1)
    again = wdn.design(study, budget=80_000, stay=first, time_limit=3, workers=1)

    assert again.service > first.service and again.cost <= 80_000
    assert all(works_of(again)[name][1] >= bore for name, (_, bore) in works_of(first).items())
    assert "keeps the earlier works" in " ".join(
        wdn.design(study, budget=10, stay=first, time_limit=2, workers=1).notes
    )


def test_a_plan_keeps_its_works_in_their_stages(tmp_path):
    study = wdn.Study.load(Hamlet(tmp_path, 1).study(more=TWO))
    first = wdn.design(study, time_limit=2, workers=1)
    again = wdn.design(study.with_values({"economics.interest_rate": 0.3}), stay=first, time_limit=3, workers=1)

    assert again.verified and wdn.compare(first, again).works.empty


def test_a_result_without_a_design_cannot_be_stayed_with_or_compared(tmp_path):
    study = wdn.Study.load(Hamlet(tmp_path, 1).study())
    none = wdn.design(study.with_values({"limits.min_pressure": 90}), workers=1)
    with pytest.raises(wdn.InputError, match="no design to stay with"):
        wdn.design(study, stay=none)
    with pytest.raises(wdn.InputError, match="no design to compare"):
        wdn.compare(none, none)


def test_compare_lists_and_maps_the_works_costs_and_limits_that_differ(tmp_path, capsys):
    hamlet = Hamlet(tmp_path, 1)
    designs = []
    for name, fire_lps in (("small", 4), ("large", 14)):
        folder = tmp_path / name
        wdn.design(hamlet.study(fire_lps=fire_lps), workers=1, out=folder)
        designs.append(hamlet.design_in(folder / "design.inp"))

    ran = command(capsys, "compare", tmp_path / "small", tmp_path / "large", "--out", tmp_path / "map")

    comparison = wdn.compare(tmp_path / "small", tmp_path / "large")
    differing = {name for name in hamlet.pipes if designs[0].get(name) != designs[1].get(name)}
    change = hamlet.price(designs[1]) - hamlet.price(designs[0])
    assert ran.code == 0 and f"large costs {change:,} more than small" in ran.out
    assert set(comparison.works.element) == differing and comparison.works.cost_change.sum() == pytest.approx(change)
    assert "a fire flow of 14 LPS" in " ".join(comparison.limits.second)
    page = (tmp_path / "map/compare.html").read_text(encoding="utf-8")
    assert all(f">{name}</text>" in page for name in differing)
    assert "The works are the same" in str(wdn.compare(tmp_path / "small", tmp_path / "small"))
