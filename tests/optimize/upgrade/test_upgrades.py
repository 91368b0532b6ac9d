"""Upgrades of an old town, as EPANET's toolkit judges them."""

from itertools import product

import numpy as np
import pytest

import wdn_epanet as wdn
from tests.optimize.upgrade.old_town import PRICES, Town, lesser, works_of
from tests.searching import offering, run_only
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.formulate import formulate, load_study
from wdn_epanet.optimize.choices import strongest_design
from wdn_epanet.optimize.operators.greedy import Trim
from wdn_epanet.optimize.operators.upgrade import Build, Reinforce
from wdn_epanet.optimize.period import starts
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.upgrade import trimming
from wdn_epanet.optimize.upgrade.checks import Engines
from wdn_epanet.optimize.upgrade.districts import Districts
from wdn_epanet.optimize.upgrade.reduced import ReducedModel
from wdn_epanet.optimize.upgrade.reinforcer import Reinforcer
from wdn_epanet.optimize.upgrade.resistances import Resistances
from wdn_epanet.optimize.upgrade.watch import Watch
from wdn_epanet.parallel.clock import Clock

TOLERANCE_M = 1e-3
KINDS = {
    "twins": {},
    "darcy-weisbach": {"law": "D-W"},
    "replacing and cleaning": {"actions": ("replace", "clean")},
    "every action": {"actions": ("replace", "clean", "duplicate")},
    "a run with a tank": {"hours": 4, "hydrant_count": 0},
}


def reinforcer_of(town, seed=0):
    """Return one that has built its first design."""
    formulation = formulate(load_study(town.study()))
    simulator = EpanetSimulator(formulation.model, formulation.problem)
    ranked = RankedOptions(formulation.problem)
    reinforcer = Reinforcer(Watch(ranked, Engines(Resistances(ranked), simulator).checks()))
    reinforcer.rng = np.random.default_rng(seed)
    reinforcer.build(starts.standing_design(ranked, simulator), Clock())
    return reinforcer


def twins_of(reinforcer, design):
    problem = reinforcer.watch.ranked.problem
    bores_mm = 1000 * problem.options.diameter_m[np.arange(len(design.choice)), design.choice]
    return {problem.network.link_ids[at]: ("duplicate", round(bores_mm[at])) for at in np.flatnonzero(design.choice)}


def assert_has_only_needed_works(town, result):
    works = works_of(result)
    assert result.verified and works
    assert result.cost == pytest.approx(town.price(works))
    assert town.slack_m(works) > -TOLERANCE_M
    assert max(map(town.slack_m, lesser(works))) < TOLERANCE_M


@pytest.mark.usefixtures("processor_clock")
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_no_work_of_an_upgrade_can_be_left_out_or_made_smaller(tmp_path, seed, kind):
    town = Town(tmp_path, seed, **KINDS[kind])
    assert_has_only_needed_works(town, wdn.design(town.study(), time_limit=2, workers=1))


@pytest.mark.parametrize("kind", ["twins", "every action", "a run with a tank"])
def test_even_the_widest_pipes_are_trimmed_to_what_is_needed(tmp_path, monkeypatch, kind):
    town = Town(tmp_path, 11, **KINDS[kind])
    run_only(monkeypatch, offering(strongest_design), Trim)
    assert_has_only_needed_works(town, wdn.design(town.study(), workers=1))


def test_an_upgrade_that_there_was_no_time_to_trim_says_so(tmp_path, monkeypatch):
    run_only(monkeypatch, offering(strongest_design), Trim)
    trimmed = trimming.Trimmer.trimmed
    monkeypatch.setattr(trimming.Trimmer, "trimmed", lambda self, design, _: trimmed(self, design, Clock(0)))

    result = wdn.design(Town(tmp_path, 7).study(), workers=1)

    assert any(each["code"] == "search-unfinished" and "left out" in each["message"] for each in result.warnings)


@pytest.mark.parametrize("kind", KINDS)
def test_the_first_design_is_built_up_from_the_network_as_it_stands(tmp_path, monkeypatch, kind):
    town = Town(tmp_path, 11, **KINDS[kind])
    run_only(monkeypatch, Build)

    works = works_of(wdn.design(town.study(), workers=1))

    assert town.slack_m({}) < 0 < town.slack_m(works) + TOLERANCE_M
    assert town.price(works) < town.price(dict.fromkeys(town.pipes, ("duplicate", max(PRICES)))) / 4


def test_a_load_is_mended_although_dropping_other_works_would_help_it_for_nothing(tmp_path):
    reinforcer = reinforcer_of(Town(tmp_path, 3, side=7, hydrant_count=30))
    districts = Districts(reinforcer.watch)
    widest = reinforcer.watch.ranked.widest
    for record in reinforcer.watch.records.values():
        assert not districts.merits(record, np.arange(len(record.rows)), widest).any()


@pytest.mark.usefixtures("no_enumeration", "processor_clock")
@pytest.mark.parametrize("seed", [1, 4])
def test_districts_alone_find_the_cheapest_of_all_upgrades(tmp_path, monkeypatch, seed):
    town = Town(tmp_path, seed, side=2, hydrant_count=3)
    monkeypatch.setattr("tests.optimize.upgrade.old_town.FIRE_LPS", 32)
    choices = product([None, *PRICES], repeat=len(town.pipes))
    every = [{name: ("duplicate", it) for name, it in zip(town.pipes, bores, strict=True) if it} for bores in choices]
    best = next(works for works in sorted(every, key=town.price) if town.slack_m(works) >= 0)
    run_only(monkeypatch, Build, Reinforce)

    assert best and wdn.design(town.study(), time_limit=3, workers=1).cost == pytest.approx(town.price(best))


def test_a_reduced_model_of_every_pipe_has_the_pressures_of_epanet(tmp_path):
    reinforcer = reinforcer_of(Town(tmp_path, 5))
    watch = reinforcer.watch
    districts = Districts(watch)
    design = reinforcer.design
    choice = np.random.default_rng(0).integers(5, size=len(districts.groups))
    assert len(watch.records) > 2
    for check in watch.records:
        check.shortfall_m(design)
        record = check.record
        limits = districts.limits(design, districts.groups, record, np.arange(len(record.rows)))
        model = ReducedModel(watch.ranked, design, districts.groups, [limits])
        changed = check.trial_record(districts.with_options(design, districts.groups, choice))

        assert model.moved(model.first, choice).slack == pytest.approx(changed.margins.least[record.rows], abs=0.01)


def test_two_upgrades_cross_into_one_that_passes_and_is_no_dearer(tmp_path):
    town = Town(tmp_path, 2, side=7, hydrant_count=20)
    reinforcer = reinforcer_of(town)
    parents = []
    for _ in range(2):
        design = reinforcer.design
        for _ in range(4):
            design = reinforcer.improved(design)
        parents.append(design)

    child = reinforcer.crossed(*parents)
    assert reinforcer.cost(child) <= min(map(reinforcer.cost, parents)) < reinforcer.cost(reinforcer.design)
    reinforcer.keep(child, Clock())
    assert town.slack_m(twins_of(reinforcer, reinforcer.design)) > -TOLERANCE_M
