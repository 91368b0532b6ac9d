"""What is written for pumps, tanks and lasting fires, what `check` reads back, and what is refused."""

import re

import pytest

import wdn_epanet as wdn
from tests.plant.scheme import PUMP_TABLE, SIZE_THE_MAIN, TANK_TABLE, Scheme, designed, en, run, study
from tests.village import command
from wdn_epanet.formulate import formulate

WORKING = Scheme(pump="M", volume_m3=150)
FIRE = {"ids": ["B"], "flow": 6, "residual_pressure": 5}
RULES = """[RULES]
RULE 1
IF TANK T LEVEL BELOW 2.4
THEN PUMP U STATUS IS OPEN
AND PIPE AB STATUS IS OPEN
RULE 2
IF TANK T LEVEL ABOVE 3.8
THEN PUMP U STATUS IS CLOSED
RULE 3
IF SYSTEM TIME >= 30
THEN PUMP U STATUS IS CLOSED
ELSE PIPE TA STATUS IS OPEN
[END]"""


def checked(folder, own, text):
    (folder / "edited.inp").write_text(text)
    return wdn.check(own, folder / "edited.inp")


@pytest.mark.parametrize(
    "edit", [("", ""), ("HEAD U", "HEAD U SPEED 1.07"), ("Pump U Efficiency Ue", "Pump U Price 0.4")]
)
def test_energy_equals_epanets_own_report(tmp_path, edit):
    text = WORKING.text().replace(*edit).replace("OPEN IF", "1.07 IF" if "SPEED" in edit[1] else "OPEN IF")
    text = text.replace("[END]", "[TIMES]\n Pattern Start 8:00\n[REPORT]\n Energy Yes\n[END]")
    (row,) = checked(tmp_path, study(tmp_path, text), text).pumping.itertuples()

    project = en.createproject()
    en.runproject(project, str(tmp_path / "edited.inp"), str(tmp_path / "run.rpt"), "", None)
    en.deleteproject(project)
    usage, _, _, mean_kw, peak_kw, cost = map(
        float, re.search(r"^ +U +(\d.*)", (tmp_path / "run.rpt").read_text(), re.M)[1].split()
    )
    found = (row.hours_per_day / 0.24, row.power_kw, row.peak_power_kw, row.yearly_cost / 365)
    assert found == pytest.approx((usage, mean_kw, peak_kw, cost), abs=0.006)


def test_a_schedule_replaces_the_pumps_part_in_rules_and_its_twin_follows(tmp_path):
    text = Scheme(volume_m3=1500).text().replace("[END]", "[TIMES]\n Pattern Start 4:00\n" + RULES)
    pump = {
        "id": "U",
        "operation": "schedule",
        "catalogue": PUMP_TABLE[PUMP_TABLE.name == "S"],
        "actions": ["duplicate"],
    }
    own = study(tmp_path, text, pumps=[pump], whole_period=True, loads=[{"name": "out", "closed": ["U"]}])
    result = designed(own, out=tmp_path / "out")

    written = result._inp.decode().replace("\r\n", "\n")
    assert all(line in written for line in (";THEN PUMP U STATUS IS OPEN\nTHEN PIPE AB", ";RULE 2", "IS ACTIVE\nELSE"))
    steps = run(written, tmp_path)
    spells = re.findall(r"(\d+):00-(\d+):00", result.pumping.operation[0])
    assert [any(int(a) <= hour < int(b) for a, b in spells) for hour in steps.hour[:-1]] == (steps.on[:-1] > 0).tolist()
    assert result.pumping.pump.tolist() == ["U", "U_twin"]
    outage = run((tmp_path / "out" / "loads" / "out.inp").read_text(), tmp_path).iloc[0]
    assert (outage.on, outage.kw > 1) == (0, True)
    assert checked(tmp_path, own, written).cost == pytest.approx(result.cost)


def test_a_fire_begins_from_the_designs_own_day_and_lasts(tmp_path):
    fires = [FIRE | {"time": "peak", "duration": "5 h"}, FIRE | {"name": "late", "time": "18:30"}]
    result = designed(study(tmp_path, WORKING, pipes=SIZE_THE_MAIN, fires=fires), out=tmp_path / "out")

    day = run(result._inp.decode(), tmp_path).set_index("hour")
    peak, late = (
        run((tmp_path / "out" / "loads" / f"{name}-B.inp").read_text(), tmp_path) for name in ("fire", "late")
    )
    assert (peak["T"][0], peak.on[0]) == pytest.approx((day["T"][8], day.on[8]), abs=1e-4)
    assert late["T"][0] == pytest.approx(day["T"].reindex(day.index.union([18.5])).interpolate("index")[18.5], abs=1e-4)
    assert peak.set_index("hour").drawn[[0, 4, 5]].tolist() == pytest.approx([6 + 3 * 1.5, 6 + 3, 6 + 3], rel=1e-4)


def test_a_tank_must_last_through_an_outage(tmp_path):
    outages = [{"ids": ["U"], "duration": "4 h", "time": 8, "min_pressure": 10}]
    result = designed(study(tmp_path, WORKING, tanks=[{"id": "T", "catalogue": TANK_TABLE}], outages=outages))
    assert result.tanks["size"].tolist() == ["400m3"]  # four hours draw 151 m3
    too_small = checked(tmp_path, study(tmp_path, WORKING, outages=outages), WORKING.text())
    assert re.search(r"In load 'outage-U' after \d:\d\d, tank T runs empty", " ".join(too_small.diagnosis))


def test_timed_controls_count_from_the_start_of_a_lasting_load(tmp_path):
    switches = {1: "CLOSED", 3: "OPEN", 7.5: "CLOSED", 10: "OPEN"}
    timed = "[CONTROLS]\n" + "".join(f" LINK U {state} AT TIME {hour}\n" for hour, state in switches.items()) + "[END]"
    text = re.sub(r" LINK U .*\n", "", Scheme(pump="S", volume_m3=4000).text()).replace("[END]", timed)
    own = study(tmp_path, text, economics=None, loads=[{"name": "a"}], fires=[FIRE | {"time": 6, "duration": 5}])
    designed(own, out=tmp_path / "out")
    steps = run((tmp_path / "out" / "loads" / "fire-B.inp").read_text(), tmp_path)
    assert steps.hour[steps.on == 0].tolist() == [1.5, 2, 3]


@pytest.mark.parametrize(
    ("edited", "expected"),
    [
        (Scheme(duty=(12, 70), volume_m3=150), "its curve is not one that it may take"),
        (Scheme(pump="M", volume_m3=170), "170 m3 is not a volume that it may take"),
        (Scheme(pump="M", volume_m3=150, levels=(3.5, 3.8)), "less than a tenth"),
        (Scheme(pump="M", volume_m3=150, schedule=(1, 1, 1, 0, 1, 1)), "its controls changed"),
        (Scheme(pump="M", twin="S", volume_m3=150), "Pump V is new"),
        (Scheme(pump="L", volume_m3=60), "and max_starts is 3"),
    ],
)
def test_check_names_what_the_study_does_not_allow(tmp_path, edited, expected):
    pump = {"id": "U", "catalogue": PUMP_TABLE, "operation": "levels", "max_starts": 3}
    own = study(tmp_path, pumps=[pump], tanks=[{"id": "T", "catalogue": TANK_TABLE}])
    assert expected in " ".join(checked(tmp_path, own, edited.text()).diagnosis)


def pumps_with(row, column, value):
    table = PUMP_TABLE.copy()
    table.loc[row, column] = value
    return {"pumps": [{"id": "U", "catalogue": table}]}


CURVED = WORKING.text().replace("[PIPES]", "[CURVES]\n vol 0 0\n vol 4 90\n[PIPES]")


@pytest.mark.parametrize(
    ("model", "keys", "expected"),
    [
        (None, pumps_with(4, "head_m", 89), "does not fall as its flow rises"),
        (None, pumps_with(4, "efficiency_percent", 104), "not between 0 and 100%"),
        (None, pumps_with(3, "cost", None), "Pump 'M' has no price"),
        (None, {"pumps": [{"id": "U", "catalogue": PUMP_TABLE, "max_head": 9}]}, "its maker's curves"),
        (None, {"pumps": [{"id": "U", "operation": "schedule"}], "loads": [{"name": "a"}]}, "Add whole_period"),
        (None, {"tanks": [{"id": "T", "actions": ["enlarge"]}]}, "volume has no price"),
        (None, {"tanks": [{"id": "T", "min_level": 3}]}, "begins only 2 m above"),
        (
            None,
            {"tanks": [{"id": "T", "catalogue": TANK_TABLE.rename(columns={"volume_m3": "volume_kg"})}]},
            "'kg' is not a unit of volume",
        ),
        (
            re.sub(r"( T 66.*)", r"\1 vol", CURVED),
            {"tanks": [{"id": "T", "catalogue": TANK_TABLE, "actions": ["enlarge"]}]},
            "no volume curve",
        ),
        (Scheme(schedule=(1,)), {"pumps": [{"id": "U", "operation": "levels"}]}, "No control or rule switches"),
        (WORKING.text().replace("Price 0.25", "Price 0"), {}, "has no price for energy"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_bad_input_gets_one_clear_error(tmp_path, model, keys, expected):
    with pytest.raises(wdn.InputError) as raised:
        formulate(study(tmp_path, model, **keys))
    (fault,) = raised.value.faults
    assert expected in str(fault)


def test_a_makers_sheet_is_read_as_it_comes(tmp_path):
    (tmp_path / "pumps.csv").write_text(
        "Price list 2026\nModel;Q (m³/h);Head [ft];Eff. (%);NPSH (m);Price\n"
        "M 1;21,6;288,7;50 %;2;9.000,00 €\n;43,2;255,9;72;3;\n",
        encoding="cp1252",
    )
    (tmp_path / "tanks.csv").write_text(
        'Size,Capacity (US gallons),Cost\nsmall,26417,"$9,000.00"\nPrices exclude VAT\n'
    )
    keys = {
        "pumps": [{"id": "U", "catalogue": tmp_path / "pumps.csv"}],
        "tanks": [{"id": "T", "catalogue": tmp_path / "tanks.csv"}],
    }
    problem = formulate(study(tmp_path, price_multiplier=2, **keys)).problem
    (station,), (offer,) = problem.options.stations.values(), problem.tanks[0].sizes.offers
    model = station.model
    assert (*model.head.ravel(), *model.efficiency[:, 1], model.cost) == pytest.approx(
        (0.006, 88, 0.012, 78, 0.5, 0.72, 18000), rel=1e-3
    )
    assert offer == ("replace", "small", pytest.approx(100, rel=1e-4), 18000)


def test_a_sweep_varies_the_plants_keys_and_a_saved_result_keeps_its_pumps(tmp_path):
    own = study(tmp_path, WORKING, tanks=[{"id": "T", "catalogue": TANK_TABLE}], title="A well", currency="EUR")
    table = wdn.sweep(own, {"tanks.T.actions": [["keep"], ["replace"]]}, workers=1)
    assert table.cost[0] < table.cost[1]
    result = designed(own, out=tmp_path / "out")
    loaded = wdn.Result.load(tmp_path / "out")
    assert (loaded.title, str(loaded)) == ("A well", str(result))
    assert all(
        words in (tmp_path / "out" / "report.html").read_text("utf-8") for words in ("Power and tariff", "Duty points")
    )


def test_what_init_offers_in_comments_makes_a_study(tmp_path, capsys):
    (tmp_path / "town.inp").write_text(Scheme(pump="M", twin="S", site_m3=60).text())
    assert command(capsys, "init", tmp_path / "town.inp").code == 0
    head, offers = (tmp_path / "study.toml").read_text().split("# Energy is part")
    (tmp_path / "study.toml").write_text(head + "#" + re.sub(r"^# (?=\[|\w+ = )", "", offers, flags=re.M))
    problem = formulate(wdn.Study.load(tmp_path / "study.toml")).problem
    assert (
        len(problem.operation.scheduled),
        sum(bool(tank.sizes) for tank in problem.tanks),
        bool(problem.energy),
    ) == (2, 2, True)


def test_a_row_of_units_may_repeat_the_headers(tmp_path):
    (tmp_path / "pumps.csv").write_text("name,flow_lps,head_m,efficiency_percent,cost\n,-,m,%,$\nM,9,70,60,500\n")
    (tmp_path / "tanks.csv").write_text("name,volume_m3,cost\n,-,$\nsmall,50,900\n")
    keys = {
        kind: [{"id": name, "catalogue": tmp_path / f"{kind}.csv"}] for kind, name in (("pumps", "U"), ("tanks", "T"))
    }
    problem = formulate(study(tmp_path, **keys)).problem
    nine_lps = 9 / 28.317 * 0.3048**3  # EPANET counts 28.317 L to a cubic foot
    assert [each.model.head.tolist() for each in problem.options.stations.values()] == [[pytest.approx([nine_lps, 70])]]
    assert list(problem.tanks[0].sizes.offers) == [("replace", "small", 50, 900)]


def test_a_link_that_switched_with_a_pump_is_named(tmp_path):
    text = WORKING.text().replace("[CONTROLS]", "[CONTROLS]\n LINK AB OPEN IF NODE T ABOVE 3.8")
    result = checked(tmp_path, study(tmp_path, text, pumps=[{"id": "U", "operation": "levels"}]), text)
    assert any("AB" in note and "bypass" in note for note in result.notes)
