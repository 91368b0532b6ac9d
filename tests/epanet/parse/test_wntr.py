"""WNTR's models go in unchanged and unrounded, and come out with the file's meaning."""

import numpy as np
import pytest
import wntr

from tests.epanet.bench import simulate
from tests.epanet.parse.files import FULL, variant
from wdn_epanet.epanet.model import read_model, to_wntr
from wdn_epanet.epanet.parse.wntr_io import from_wntr
from wdn_epanet.model.errors import InputError
from wdn_epanet.model.network import Scenario


def small_model():
    model = wntr.network.WaterNetworkModel()
    model.options.hydraulic.inpfile_units = "MGD"
    model.add_pattern("share", [1.23456789e-4])
    model.add_curve("head", "HEAD", [(1.23456789e-4, 41.23456789)])
    model.add_reservoir("R", 10)
    model.add_junction("A")
    model.add_junction("B", base_demand=1.0, demand_pattern="share")
    model.add_pump("U", "R", "A", "HEAD", "head")
    model.add_pipe("P", "A", "B", 100, 0.05, 120)
    return model


def test_model_is_unchanged_and_unrounded():
    model = small_model()
    model.get_link("P").tag = "old town"
    model.options.hydraulic.inpfile_pressure_units = "KPA"
    closing = wntr.network.ControlAction(model.get_link("P"), "status", wntr.network.LinkStatus.Closed)
    rule = wntr.network.controls.Rule(wntr.network.SimTimeCondition(model, ">=", 3600), [closing])
    model.add_control("at night", rule)
    before = model.to_dict()
    ours = read_model(model)
    assert model.to_dict() == before
    assert from_wntr(model).data == ours.text.data
    flow_m3s = 1.23456789e-4 / wntr.epanet.FlowUnits.MGD.factor * ours.network.units.flow_m3s
    assert ours.conditions(Scenario()).demand_m3s[1] == pytest.approx(flow_m3s, rel=1e-10)
    assert ours.network.curves[1] == pytest.approx(np.array([[flow_m3s, 41.23456789]]), rel=1e-10)
    assert (ours.network.link_tags, ours.network.coordinates, ours.network.units.pressure) == (
        {0: "old town"},
        {},
        "psi",
    )
    assert b"RULE at_night\n" in ours.text.data


def test_what_a_file_cannot_hold_is_refused():
    model = small_model()
    model.get_node("B").add_leak(model, area=0.01, start_time=0)
    model.add_pipe("P;2", "A", "B")
    with pytest.raises(InputError) as refusal:
        read_model(model)
    assert len(refusal.value.faults) == 2


@pytest.mark.parametrize(
    "replaced",
    [
        {},
        {"Units LPS": "Units GPM", "Pressure Meters": "Pressure Feet"},
        {"Pressure Meters": "Pressure kPa", "PRV 30": "PRV 300", "V1 25": "V1 250", "> 45": "> 450"},
        {"Gravity 1": "Gravity 1.1", "Pattern BASE": "Pattern Missing", "DAY": "1"},
        {"ClockTime 6 AM": "ClockTime 12:15", "Timestep 0:30": "Timestep 20 MIN", "11 AM": "12:45 PM"},
    ],
)
def test_round_trip_keeps_the_whole_period(replaced):
    text = variant("", replaced, FULL)
    before, after = simulate(text), simulate(from_wntr(to_wntr(text)))
    assert (after.node_ids, after.link_ids) == (before.node_ids, before.link_ids)
    assert after.time_s == pytest.approx(before.time_s, abs=1)
    assert after.head_m == pytest.approx(before.head_m, abs=1e-3)


def test_map_tags_and_quality_reach_wntr():
    model = to_wntr(variant(base=FULL))
    assert (model.get_node("J2").coordinates, model.get_link("P2").vertices) == ((200, 50), [(150, 40)])
    assert (model.get_node("J1").tag, model.get_link("P2").tag) == ("North", "PVC")
    assert [demand.category for demand in model.get_node("J2").demand_timeseries_list] == ["Homes", "School"]
    assert (model.options.quality.chemical_name, model.get_node("T1").mixing_fraction) == ("Chlorine", 0.4)
    assert model.get_link("PU1").efficiency_curve_name == "EFFIC1"


def test_blank_in_an_id_becomes_an_underscore_without_a_clash():
    model = to_wntr(variant("", {"P2 ": '"a b" ', "P3 ": "a_b "}))
    assert model.link_name_list == ["P1", "a_b_2", "a_b", "P4"]


def test_what_wntr_cannot_hold_is_said():
    rule = "[RULES]|RULE BUSY|IF SYSTEM DEMAND > 50|THEN LINK P4 STATUS IS CLOSED"
    with pytest.warns(UserWarning, match="positional valve V.*rule BUSY.*leakage"):
        model = to_wntr(variant(f"{rule}|[LEAKAGE]|P1 1 0|[VALVES]|V J2 J3 100 PCV 50 2"))
    assert model.get_link("V").initial_setting == 8
