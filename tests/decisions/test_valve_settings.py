"""A PRV's setting, against every design enumerated in EPANET's own toolkit."""

from itertools import product

import pandas as pd
import pytest

import wdn_epanet as wdn
from tests.epanet.test_open_model import assert_as_written
from tests.oracle.runs import running
from tests.oracle.toolkit import en
from wdn_epanet.epanet.toolkit import versions
from wdn_epanet.formulate import formulate
from wdn_epanet.optimize import tuning
from wdn_epanet.workflow.refutation import WITHDRAWN

pytestmark = pytest.mark.usefixtures("processor_clock")
PRICES = {80: 20, 100: 28, 150: 45}
LENGTHS = {"VA": 600, "AB": 700, "AC": 700}
SETTINGS = [15, 25, 35, 45]
LOADS = [{"name": "peak", "multiplier": 1.6}, {"name": "night", "multiplier": 0.2}]
DAY = "[PATTERNS]\n 1 0.2 1.6 1\n[TIMES]\n Duration 2\n"


def network(bores=(150, 150, 150), setting=45, multiplier=1, more=""):
    sized = zip(LENGTHS, bores, strict=True)
    pipes = (f" {name} {name[0]} {name[1]} {LENGTHS[name]} {bore} 130\n" for name, bore in sized)
    return (
        "[JUNCTIONS]\n U 60 0\n V 60 0\n A 50 3\n B 52 4\n C 33 3\n[RESERVOIRS]\n R 115\n"
        f"[PIPES]\n main R U 100 250 130\n{''.join(pipes)}[VALVES]\n PRV U V 200 PRV {setting}\n"
        f"[OPTIONS]\n Units LPS\n Demand Multiplier {multiplier}\n{more}[END]\n"
    )


def study(folder, inp=None, valve=None, **keys):
    (folder / "model.inp").write_text(inp or network())
    usual = {
        "catalogue": pd.DataFrame(PRICES.items(), columns=["diameter_mm", "cost_per_m"]),
        "sizing": "single",
        "limits": {"min_pressure": 20, "max_pressure": 65},
        "pipes": [{"ids": ["main"], "actions": ["keep"]}],
        "valves": [{"id": "PRV"} | ({"settings": SETTINGS} if valve is None else valve)],
        "loads": LOADS,
    }
    return wdn.Study(network=folder / "model.inp", **usual | keys)


def pressures(path):
    with running(path) as project:
        en.runH(project)
        return {name: en.getnodevalue(project, en.getnodeindex(project, name), en.PRESSURE) for name in "VABC"}


def passes(folder, bores, setting):
    for load in LOADS:
        (folder / "trial.inp").write_text(network(bores, setting, load["multiplier"]))
        found = pressures(folder / "trial.inp")
        if min(found[name] for name in "ABC") < 20 - 1e-3 or max(found.values()) > 65 + 1e-3:
            return False
    return True


def price(bores):
    return sum(PRICES[bore] * length for bore, length in zip(bores, LENGTHS.values(), strict=True))


def least_cost(folder, settings):
    designs = product(product(PRICES, repeat=3), settings)
    return min(price(bores) for bores, setting in designs if passes(folder, bores, setting))


@pytest.mark.parametrize("is_enumerated", [True, False])
@pytest.mark.parametrize("given", [{}, {"inp": network(more=DAY), "loads": []}], ids=["loads", "day"])
def test_the_design_is_the_cheapest_at_any_listed_setting(tmp_path, monkeypatch, given, is_enumerated):
    optimum = least_cost(tmp_path, SETTINGS)
    assert optimum < least_cost(tmp_path, [25])
    own = study(tmp_path, **given)
    if not is_enumerated:
        monkeypatch.setattr(tuning, "MOST_ENUMERATED", 0)

    result = wdn.design(own, workers=1, time_limit=5, out=tmp_path / "out")

    assert (result.cost, result.costs.valves) == (pytest.approx(optimum), 0)
    assert 0 < result.lower_bound <= optimum
    assert result.status == "optimal" or not is_enumerated
    assert not any(WITHDRAWN in note for note in result.notes)
    assert "Set valve PRV to 35 m. The model has 45 m." in str(result)
    held = [pressures(path)["V"] for path in (tmp_path / "out").rglob("*.inp")]
    assert held == pytest.approx([35] * (1 + len(own.loads)))
    assert wdn.check(own, tmp_path / "out" / "design.inp").verified


def test_a_range_is_searched_between_its_ends(tmp_path):
    optimum = least_cost(tmp_path, range(11, 61, 3))
    assert not any(passes(tmp_path, (150, 150, 150), end) for end in (10.2, 60))

    result = wdn.design(study(tmp_path, valve={"setting_range": ["1 bar", "60 m"]}), workers=1, time_limit=5)

    assert result.lower_bound <= result.cost == pytest.approx(optimum)


def test_a_class_is_not_ruled_out_by_a_setting_that_the_design_need_not_have(tmp_path):
    rows = [(f"{bore} light", bore, cost, 55) for bore, cost in PRICES.items()]
    rows += [(f"{bore} heavy", bore, 3 * cost, 160) for bore, cost in PRICES.items()]
    catalogue = pd.DataFrame(rows, columns=["name", "diameter_mm", "cost_per_m", "rating_m"])

    result = wdn.design(study(tmp_path, catalogue=catalogue, limits={"min_pressure": 20}), workers=1, time_limit=5)

    assert result.lower_bound <= result.cost == pytest.approx(least_cost(tmp_path, [25]))


@pytest.mark.parametrize("version", versions())
@pytest.mark.parametrize("more", ["", "[STATUS]\n PRV 40\n", "[OPTIONS]\n Units GPM\n"], ids=["plain", "status", "psi"])
def test_a_setting_is_set_in_the_open_model_as_it_is_written(tmp_path, version, more):
    formulation = formulate(study(tmp_path, network(more=more), outages=[{"ids": ["AB"], "skip_cut_off": True}]))
    assert assert_as_written(formulation.model, formulation.problem, version) == 3


def test_a_setting_in_the_status_section_is_changed_too(tmp_path):
    wdn.design(study(tmp_path, network(more="[STATUS]\n PRV 40\n")), workers=1, out=tmp_path / "out")
    assert pressures(tmp_path / "out" / "design.inp")["V"] == pytest.approx(35)


@pytest.mark.parametrize(
    ("edited", "words"),
    [(network(setting=33), "33 m is not a setting"), (network(more="[STATUS]\n PRV Open\n"), "held open or shut")],
)
def test_check_refuses_a_setting_that_is_not_on_offer(tmp_path, edited, words):
    (tmp_path / "edited.inp").write_text(edited)
    checked = wdn.check(study(tmp_path), tmp_path / "edited.inp")
    assert not checked.verified
    assert words in " ".join(checked.diagnosis)


@pytest.mark.parametrize(
    ("more", "valve", "words"),
    [
        ("", {}, "either settings or setting_range"),
        ("", {"settings": [20], "setting_range": [20, 30]}, "either settings or setting_range"),
        ("", {"settings": []}, "The list is empty"),
        ("", {"settings": [-5]}, "is negative"),
        ("", {"settings": ["20 L/s"]}, "L/s"),
        ("", {"setting_range": [40, 20]}, "not a range"),
        ("", {"setting_range": [20]}, "not a range"),
        ("", {"id": "AB", "settings": [20]}, "'AB' is a pipe, not a PRV"),
        ("", {"id": "PVR", "settings": [20]}, "no PRV 'PVR'"),
        ("[STATUS]\n PRV Open\n", None, "holds valve 'PRV' open or shut"),
        ("[CONTROLS]\n LINK PRV 30 AT TIME 1\n", None, "A control or a rule acts on"),
        ("[RULES]\nRULE 1\nIF SYSTEM TIME > 1\nTHEN VALVE PRV SETTING IS 30\n", None, "A control or a rule acts on"),
    ],
)
def test_bad_input_gets_one_clear_error(tmp_path, more, valve, words):
    with pytest.raises(wdn.InputError) as raised:
        wdn.design(study(tmp_path, network(more=more), valve), workers=1)
    (fault,) = raised.value.faults
    assert words in str(fault)
    assert "valves" in str(fault)


def test_a_valve_is_a_key_of_a_sweep(tmp_path):
    assert study(tmp_path).with_values({"valves.PRV.settings": [30]}).valves[0].settings == (30,)
