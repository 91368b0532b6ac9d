"""A station's units, standby, speeds, operating range and suction head, against enumeration in EPANET."""

from dataclasses import replace
from math import inf

import pandas as pd
import pytest

import wdn_epanet as wdn
from tests.epanet.test_open_model import assert_as_written
from tests.oracle.runs import running
from tests.oracle.toolkit import en
from tests.plant.station import Booster, Day
from tests.village import EXAMPLES
from wdn_epanet.epanet.toolkit import versions
from wdn_epanet.formulate import formulate
from wdn_epanet.results.system_curves import system_curves
from wdn_epanet.workflow.refutation import WITHDRAWN

pytestmark = pytest.mark.usefixtures("processor_clock")
PAIR = Booster({"S": (12, 52, 75, 5000), "L": (24, 52, 75, 14000)}, 18, 800, None, standby=1, has_outage=True)


def designed(study, **keys):
    return wdn.design(study, **{"workers": 1, "time_limit": 20, "gap_percent": 0.05} | keys)


def with_pump(study, **keys):
    return study.with_values({f"pumps.1.{key}": value for key, value in keys.items()})


def flows(path):
    """Return that of each pump."""
    with running(path) as project:
        en.runH(project)
        links = range(1, en.getcount(project, en.LINKCOUNT) + 1)
        pumps = [link for link in links if en.getlinktype(project, link) == en.PUMP]
        return {en.getlinkid(project, link): round(en.getlinkvalue(project, link, en.FLOW), 2) for link in pumps}


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 8, 10, 14, 15, 16, 19, 22])
def test_the_design_is_the_cheapest_and_is_proven_so(tmp_path, seed):
    """Odd seeds may have a drive."""
    booster = Booster.drawn(seed)
    optimum = booster.least_cost(tmp_path)
    study = booster.study(tmp_path)

    result = designed(study, out=tmp_path / "out")

    assert not any(WITHDRAWN in note for note in result.notes)
    if optimum == inf:
        assert result.status == "infeasible"
        assert "operating range" in result.diagnosis[0]
        return
    assert (result.status, result.cost) == ("optimal", pytest.approx(optimum, rel=1e-5))
    checked = wdn.check(study, tmp_path / "out" / "design.inp")
    assert (checked.verified, checked.cost) == (True, pytest.approx(optimum, rel=1e-5))
    assert result.pumping.price.sum() == pytest.approx(result.capital.pumps)


@pytest.mark.parametrize("limit", [{"has_npshr": True}, {"operating_range": (0.3, 1.0)}], ids=str)
def test_a_limit_on_the_duty_changes_the_design(tmp_path, limit):
    free = Booster({"S": (9, 56, 75, 3000), "L": (24, 52, 70, 30000)}, 19, 800, None, units=(1, 2, 3))
    free = replace(free, models=free.models | {"S": (12, 60, 75, 3000)})
    held = replace(free, **limit)
    optimum = held.least_cost(tmp_path)
    assert free.least_cost(tmp_path) < optimum < inf
    assert designed(held.study(tmp_path)).cost == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("drive_cost", [10, 9000])
def test_a_schedule_chooses_how_many_units_run_and_how_fast(tmp_path, drive_cost):
    optimum = Day.least_cost(tmp_path, drive_cost)
    study = Day().study(tmp_path, drive_cost)

    result = designed(study, time_limit=5, out=tmp_path / "out")

    assert result.lower_bound <= result.cost == pytest.approx(optimum, rel=1e-5)
    assert ("at a speed of 0.9" in result.pumping.operation[0]) == (drive_cost == 10)
    checked = wdn.check(study, tmp_path / "out" / "design.inp")
    assert (checked.verified, checked.cost) == (True, pytest.approx(optimum, rel=1e-5))


def test_the_standby_is_written_closed_and_runs_while_a_unit_is_out(tmp_path):
    out = tmp_path / "out"
    result = designed(PAIR.study(tmp_path), out=out)

    assert flows(out / "loads" / "peak.inp") == {"PU": 13.5, "PU_unit2": 13.5, "PU_standby": 0}
    assert flows(out / "loads" / "outage-PU.inp") == {"PU": 0, "PU_unit2": 9, "PU_standby": 9}
    assert result.bill.query("section == 'pumps'")[["quantity", "rate"]].to_numpy().tolist() == [[2, 5000], [1, 5000]]
    assert result.pumping[["model", "units", "standby"]].to_numpy().tolist() == [["S", 2, 1]]
    assert "Pump PU against the system" in (out / "report.html").read_text(encoding="utf-8")


def test_several_drawn_pumps_take_one_model_and_share_a_standby(tmp_path):
    study = with_pump(PAIR.study(tmp_path, outages=[{"ids": ["PU", "U2"]}]), id="", ids=["PU", "U2"], units=None)
    (tmp_path / "booster.inp").write_text(PAIR.text(units=2))

    result = designed(study, out=tmp_path / "out")

    assert result.cost == pytest.approx(replace(PAIR, units=(2,)).least_cost(tmp_path), rel=1e-5)
    assert flows(tmp_path / "out" / "loads" / "outage-U2.inp") == {"PU": 9, "U2": 0, "PU_standby": 9}
    assert wdn.check(study, tmp_path / "out" / "design.inp").verified


def test_a_budget_that_buys_no_station_leaves_the_old_pump():
    study = wdn.Study.load(EXAMPLES / "booster" / "study.toml")
    may_stay = {"pumps.1.actions": ["keep", "replace", "duplicate"], "pipes.2.actions": ["keep", "replace"]}
    result = designed(study.with_values(may_stay), budget=5000, time_limit=3)
    assert (result.status, result.capital.total) == ("partial", 0)
    assert "outage-PU1" in result.unserved


def test_a_drive_may_be_fitted_to_the_pump_that_is_there(tmp_path):
    booster = Booster({"L": (24, 52, 75, 0)}, 18, 800, None, units=(1,), speeds=(0.8, 0.9, 1.0), drive_cost=2000)
    result = designed(with_pump(booster.study(tmp_path), catalogue=None, units=None, standby=None))
    assert (result.cost, result.capital.pumps) == (pytest.approx(booster.least_cost(tmp_path), rel=1e-5), 2000)
    assert list(result.pumping.price) == [2000]
    assert "Fit a variable-speed drive to pump PU" in list(result.bill["item"])


def test_the_system_curve_is_what_epanet_finds_at_other_speeds(tmp_path):
    booster = replace(PAIR, reservoir_m=38, has_outage=False, units=(1,))
    result = designed(booster.study(tmp_path))
    curve = next(each for each in system_curves(result._workings.verdict, 3) if each.label == "night")
    bores = result.pipes.diameter_mm[:2].tolist()
    (tmp_path / "trial.inp").write_text(booster.text(result.pumping.model[0], 1, 1.5, bores, 0.7))
    assert 1000 * curve.points[-1, 0] == pytest.approx(flows(tmp_path / "trial.inp")["PU"], abs=0.01)


@pytest.mark.parametrize("version", versions())
def test_units_and_speeds_are_set_in_the_open_model_as_they_are_written(tmp_path, version):
    """Each unit that is held shut leaks 1e-9 m3/s a metre. At 18 L/s the narrowest main would make 3 mm of that."""
    steady = replace(PAIR, demand=8, units=(1, 2, 3), speeds=(0.8, 1), standby=0, reservoir_m=38).study(tmp_path)
    for study in (with_pump(steady, actions=["keep", "replace", "duplicate"]), Day().study(tmp_path, 1)):
        formulation = formulate(study)
        assert assert_as_written(formulation.model, formulation.problem, version, designs=16) <= 4


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("PU_standby Closed", "PU_standby Open"), "is no unit that the study allows"),
        ((" PU_standby S O HEAD PU_curve", "PU_standby S O HEAD head"), "must be of the same model"),
        (("PU_standby Closed", "PU_standby Closed\nPU_unit2 Closed"), "has 2 closed on standby"),
        (("PU_standby Closed", "PU_standby Closed\nPU_unit2 0.95"), "does not switch with it"),
    ],
)
def test_check_refuses_a_station_that_is_not_on_offer(tmp_path, edit, words):
    study = PAIR.study(tmp_path)
    designed(study, out=tmp_path / "out")
    text = (tmp_path / "out" / "design.inp").read_text()
    (tmp_path / "edited.inp").write_text(text.replace(edit[0].strip(), edit[1]))
    checked = wdn.check(study, tmp_path / "edited.inp")
    assert not checked.verified
    assert words in " ".join(checked.diagnosis)


def test_check_refuses_a_speed_that_is_not_listed(tmp_path):
    booster = replace(PAIR, units=(1,), standby=0, speeds=(0.8, 1), has_outage=False)
    (tmp_path / "edited.inp").write_text(booster.text(speed=0.95))
    checked = wdn.check(booster.study(tmp_path), tmp_path / "edited.inp")
    assert "0.95 is not a speed that it may take" in " ".join(checked.diagnosis)


FLAT = pd.DataFrame({"name": ["F"], "flow_lps": [20], "head_m": [50], "efficiency_percent": [70], "cost": [9]})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"speeds": [0, 1]}, "0 is not above zero"),
        ({"speeds": [-0.5]}, "is not above zero"),
        ({"speeds": [1450]}, "no share of the full speed"),
        ({"drive_cost": 5}, "speeds: This key is missing"),
        ({"units": [0]}, "0 cannot be used"),
        ({"standby": -1}, "-1 cannot be used"),
        ({"catalogue": None}, "catalogue: This key is missing"),
        ({"catalogue": None, "max_head": 60}, "is one pump, at any speed"),
        ({"operating_range": ["120%", "70%"]}, "not a range"),
        ({"operating_range": [70, 120]}, "no share of the best flow"),
        ({"operating_range": ["70%", "120%"], "catalogue": FLAT}, "no best flow for 'F'"),
        ({"ids": ["PU"]}, "both id and ids"),
        ({"id": ""}, "id: This key is missing"),
    ],
)
def test_bad_input_gets_a_clear_error(tmp_path, keys, words):
    with pytest.raises(wdn.InputError) as raised:
        designed(with_pump(PAIR.study(tmp_path), **keys))
    assert all("[[pumps]]" in str(fault) for fault in raised.value.faults)
    assert words in str(raised.value.faults[0])


def test_over_a_period_speeds_need_a_schedule(tmp_path):
    with pytest.raises(wdn.InputError, match='Add operation = "schedule"'):
        designed(with_pump(Day().study(tmp_path, 1), operation="as-is"))


@pytest.mark.parametrize(
    ("heading", "cell", "needed_m"),
    [
        ("npshr_m", "3", 3),
        ("NPSH (ft)", "10", 3.048),
        ("NPSH req. [m]", "3", 3),
        ("NPSHa", "3", None),
        ("NPSH", "ask", None),
    ],
)
def test_the_npshr_is_read_and_what_cannot_be_is_a_doubt(tmp_path, heading, cell, needed_m):
    (tmp_path / "pumps.csv").write_text(f"name,flow_lps,head_m,{heading},cost\nP,20,50,{cell},900\n")
    formulation = formulate(with_pump(PAIR.study(tmp_path), catalogue=tmp_path / "pumps.csv"))
    npshr = next(iter(formulation.problem.options.stations.values())).model.npshr
    assert (None if npshr is None else npshr[0, 1]) == pytest.approx(needed_m)
    assert ("no suction head is checked" in " ".join(formulation.table_doubts)) == (cell == "ask")
