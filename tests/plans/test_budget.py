"""What a run within a budget says and writes."""

import signal

import pandas as pd
import pytest

import wdn_epanet as wdn
from tests.optimize.upgrade.old_town import Town, works_of
from tests.plans.hamlet import Hamlet
from tests.village import command, record, write_study

pytestmark = pytest.mark.usefixtures("processor_clock")
QUICK = ("--time-limit", 3, "--workers", 1)


@pytest.fixture
def study(tmp_path):
    return Hamlet(tmp_path, 1).study("demand_multiplier = 1.5")


def test_a_partial_design_says_first_what_fails_and_is_never_called_verified(study, tmp_path, capsys):
    ran = command(capsys, "design", study, "--budget", 45000, "--out", tmp_path / "out", *QUICK)

    saved = record(tmp_path / "out")
    assert (ran.code, saved["status"], saved["verified"], saved["lower_bound"]) == (0, "partial", False, None)
    assert ran.out.startswith(f"{len(saved['unserved'])} load") and "FAIL" in ran.out.splitlines()[0]
    assert ran.out.split("\n\n")[1].startswith("What still fails")
    assert "verified" not in ran.out
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.index("What still fails") < page.index("<h2>Projects") and '<h1 class="fails">' in page
    assert {path.name for path in (tmp_path / "out/loads").iterdir()} == {"atB-B.inp", "atC-C.inp", "atD-D.inp"}
    assert command(capsys, "design", study, "--budget", 45000, "--out", tmp_path / "out", "--strict", *QUICK).code == 1


def test_a_partial_result_loads_again_and_check_finds_the_same_service(study, tmp_path):
    budgeted = wdn.Study.load(study).with_values({"budget": 45_000})
    result = wdn.design(budgeted, time_limit=3, workers=1, out=tmp_path / "out")

    loaded = wdn.Result.load(tmp_path / "out")
    checked = wdn.check(budgeted, tmp_path / "out/design.inp")

    for other in (loaded, checked):
        assert (other.service, other.service_as_built, other.unserved) == (
            result.service,
            result.service_as_built,
            result.unserved,
        )
    assert loaded.to_wntr().num_pipes == 5 and not checked.verified
    assert result.projects.needed_for.all() and result.projects.served_after.iloc[-1] == result.service


def test_check_fails_a_design_that_passes_but_is_over_the_budget(study, tmp_path):
    whole = wdn.design(study, workers=1, out=tmp_path / "out")
    for budget, passes in ((whole.cost, True), (whole.cost - 1, False)):
        checked = wdn.check(wdn.Study.load(study).with_values({"budget": budget}), tmp_path / "out/design.inp")
        assert checked.verified == passes and ("over the budget" in " ".join(checked.diagnosis)) != passes


def test_a_budget_of_the_cost_itself_or_of_nothing(study):
    whole = wdn.design(study, workers=1)
    assert wdn.design(study, budget=whole.cost, workers=1).verified
    nothing = wdn.design(study, budget=0, time_limit=2, workers=1)
    assert (nothing.cost, nothing.status, nothing.service) == (0, "partial", nothing.service_as_built)


def test_a_run_that_is_interrupted_before_it_has_spent_anything_saves_nothing(study, tmp_path):
    def interrupt(progress):
        if not presses:
            presses.append(signal.raise_signal(signal.SIGINT))

    presses = []
    result = wdn.design(study, budget=45_000, workers=1, out=tmp_path / "out", on_progress=interrupt)
    assert (result.interrupted, result.cost, (tmp_path / "out").exists()) == (True, None, False)


def test_a_budget_below_zero_is_refused(study):
    with pytest.raises(wdn.InputError, match="budget: -1 is negative"):
        wdn.design(study, budget=-1)


def test_a_budget_under_the_works_that_the_study_demands_has_no_design(tmp_path):
    result = wdn.design(write_study(tmp_path), budget=10, time_limit=2, workers=1)
    assert (result.status, result.cost) == ("infeasible", None) and "over the budget" in result.diagnosis[0]


@pytest.mark.parametrize("seed", [0, 1])
def test_in_a_town_too_large_to_enumerate_what_is_unserved_is_what_fails(tmp_path, seed):
    town = Town(tmp_path, seed, side=6, hydrant_count=15)
    failing_before = {name for name, slack_m in town.slacks_m({}).items() if slack_m < 0}
    budget = wdn.design(town.study(), time_limit=1, workers=1).cost / 2

    result = wdn.design(town.study(), budget=budget, time_limit=3, workers=1)

    failing = {name for name, slack_m in town.slacks_m(works_of(result)).items() if slack_m < -1e-3}
    assert set(result.unserved) == failing < failing_before
    assert town.price(works_of(result)) == pytest.approx(result.cost) and result.cost <= budget


@pytest.mark.usefixtures("no_enumeration")
def test_a_sweep_over_the_budget_draws_service_against_money(study, tmp_path, capsys):
    ran = command(capsys, "sweep", study, "--vary", "budget=0,45000,900000", "--out", tmp_path / "out", *QUICK)

    table = pd.read_csv(tmp_path / "out/sweep.csv")
    assert ran.code == 0 and list(table.verified) == [False, False, True]
    assert table.service[0] < table.service[1] < table.service[2] == 1
    assert "Service against money" in (tmp_path / "out/sweep.html").read_text(encoding="utf-8")
