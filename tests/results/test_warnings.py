"""Each warning, in a study that earns it and in its twin that does not."""

import pytest

import wdn_epanet as wdn
from tests.village import command, network, write_study

SINGLE, KEEP = 'sizing = "single"', '[[pipes]]\nactions = ["keep"]\n'
WIDE = network().replace(" 90 120", " 200 120")
DAY = "[PATTERNS]\n 1 0.5 0.6 1.6 0.8\n[TIMES]\n Duration 24:00\n Pattern Timestep 6:00\n"
FIRE = '[[fires]]\nids = ["D"]\nflow = 5\nresidual_pressure = 10\n'
TANK = "[TANKS]\n T {} 3 0 4 {} 0\n[PIPES]\n TD T D 100 150 120\n"
HILL = "[JUNCTIONS]\n H {} 0\n[PIPES]\n HD D H 50 90 120\n"
SECOND = "[RESERVOIRS]\n S 50\n[PIPES]\n SD S D {} 200 120\n"
PUMP = "[RESERVOIRS]\n W 10\n[PUMPS]\n U W A HEAD c\n[CURVES]\n{}\n"
WELL = "[JUNCTIONS]\n V 10 0\n[PIPES]\n VA V A 4000 300 120\n" + PUMP.replace("W A", "W V").format(" c 20 120")
LIFTED = (
    WIDE.replace(" R 50", " R 10")
    .replace("main R A", "main O A")
    .replace(
        "[OPTIONS]",
        "[JUNCTIONS]\n O 10 0\n[PUMPS]\n U R O HEAD c\n[CURVES]\n c 50 60\n"
        "[RESERVOIRS]\n T 50\n[PIPES]\n TA A T 10 300 120\n[OPTIONS]",
    )
)


def wide(more):
    return WIDE.replace("[OPTIONS]", f"{more}\n[OPTIONS]")


# By code: the keys of a study that earns it, the change that mends it, and the elements that it names.
STUDIES = {
    "no-pressure-limit": ({"limits": ""}, {"limits": "min_pressure = 5"}, list("ABCD")),
    "static-pressure": (
        {"limits": "min_pressure = 15\nmax_pressure = 39"},
        {"limits": "min_pressure = 15\nmax_pressure = 39\nmax_static_pressure = 45"},
        ["A"],
    ),
    "high-velocity": ({"inp": network(head_m=600)}, {"limits": "min_pressure = 25\nmax_velocity = 4"}, None),
    "fails-own-period": (
        {"inp": network(more=DAY), "blocks": '[[loads]]\nname = "mean"\nmultiplier = 2'},
        {"keys": f"{SINGLE}\nwhole_period = true"},
        None,
    ),
    "fire-conditions": ({"inp": network(more=DAY), "blocks": FIRE}, {"blocks": f'{FIRE}time = "peak"'}, ["fire-D"]),
    "tank-empty": (
        {"inp": wide(DAY + TANK.format(45, 3)), "blocks": KEEP, "limits": "min_pressure = 5"},
        {"inp": wide(DAY + TANK.format(42, 30))},
        ["T"],
    ),
    "tank-not-refilled": (
        {"inp": wide(DAY + TANK.format(50, 40)), "blocks": KEEP, "limits": "min_pressure = 5"},
        {"inp": wide(DAY + TANK.format(38, 30))},
        ["T"],
    ),
    "no-demand-node-binds": ({"inp": network(more=HILL.format(47))}, {"inp": network(more=HILL.format(20))}, ["H"]),
    "supply-cut": (
        {"inp": wide(SECOND.format(4000))},
        {"blocks": '[[pipes]]\nids = ["SD"]\nactions = ["keep"]'},
        ["S"],
    ),
    "pump-off-curve": (
        {"inp": wide(PUMP.format(" c 5 10")), "blocks": KEEP, "limits": "min_pressure = 5"},
        {"inp": wide(PUMP.format(" c 5 40"))},
        ["U"],
    ),
    "energy-not-priced": ({"inp": LIFTED}, {"blocks": '[[pipes]]\nids = ["main"]\nactions = ["keep"]'}, ["U"]),
    "small-hydrant-main": (
        {"inp": network(more=HILL.format(18)), "blocks": FIRE.replace('"D"', '"H"')},
        {"blocks": FIRE.replace('"D"', '"H"') + '[[pipes]]\nids = ["HD"]\nmin_diameter = 100'},
        ["HD"],
    ),
    "high-pressure": ({"inp": wide(WELL)}, {"limits": "min_pressure = 25\nmax_pressure = 200"}, ["V"]),
}


def warnings_of(folder, code, keys):
    study = write_study(folder, **{"keys": SINGLE} | keys)
    result = wdn.design(study, workers=1, gap_percent=2, time_limit=5)
    assert result.verified and all(each["message"] in result.notes for each in result.warnings)
    return [each for each in result.warnings if each["code"] == code]


@pytest.mark.parametrize("code", STUDIES)
def test_a_warning_is_given_until_its_cause_is_mended(tmp_path, code):
    earning, mending, elements = STUDIES[code]
    (found,) = warnings_of(tmp_path / "bad", code, earning)
    assert found["elements"] == elements or (elements is None and found["elements"])
    assert warnings_of(tmp_path / "good", code, earning | mending) == []


def test_a_strong_pump_of_constant_power_without_an_inlet_is_named(tmp_path):
    dry = "[JUNCTIONS]\n E 10 0\n[PIPES]\n BE B E 100 200 120 0 Closed\n[PUMPS]\n U E D POWER 600"
    keys = {"inp": wide(dry), "blocks": KEEP, "limits": "min_pressure = 5"}
    (found,) = warnings_of(tmp_path, "pump-off-curve", keys)
    assert found["elements"] == ["U"]


def test_a_pump_past_its_curve_and_a_fire_on_more_water_than_the_day_leaves(tmp_path):
    curve = PUMP.format(" c 0 70\n c 2 68\n c 4 64\n c 6 58")
    (found,) = warnings_of(tmp_path / "pump", "pump-off-curve", {"inp": wide(curve), "blocks": KEEP})
    assert "its curve ends at 6 LPS" in found["message"]
    blocks = f'{KEEP}[[loads]]\nname = "peak"\n{FIRE}time = "18:00"'
    (found,) = warnings_of(
        tmp_path / "fire", "fire-conditions", {"inp": wide(DAY + TANK.format(50, 40)), "blocks": blocks}
    )
    assert "tank T stands at 3 m" in found["message"]


def test_a_short_piece_in_a_users_own_file_fails_only_a_strict_check(tmp_path, capsys):
    study = write_study(tmp_path, limits="min_pressure = 20", inp=WIDE)
    (tmp_path / "mine.inp").write_text(
        wide("[JUNCTIONS]\n X 18 0\n[PIPES]\n BD2 X D 4 150 120").replace("B D 450", "B X 446")
    )

    ran = command(capsys, "check", study, tmp_path / "mine.inp", "--out", tmp_path / "out")

    assert ran.code == 0 and "It has 1 warning." in ran.out and "pipe BD is as short as 4 m" in ran.out
    assert "pipe BD is as short as 4 m" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert command(capsys, "check", study, tmp_path / "mine.inp", "--strict").code == 1
    assert command(capsys, "check", study, tmp_path / "village.inp", "--strict").code == 0


RATED = "name,diameter_mm,cost_per_m,rating_m\nDN80,80,14,250\nDN150,150,34,250\nDN300,300,98,250\n"


@pytest.mark.parametrize(
    ("change", "is_warned"),
    [
        ({"catalogue": RATED}, False),
        ({"limits": "min_pressure = 25\nmax_static_pressure = 170"}, False),
        ({"blocks": '[[pipes]]\nids = ["VA"]\nactions = ["keep"]'}, False),
        ({"inp": wide(WELL.replace(" 300 120", " 80 120"))}, False),  # as high as it was
        ({"inp": wide(WELL.replace(" 300 120", " 0.0001 120"))}, True),
        ({"inp": network(head_m=150).replace(" 90 120", " 0.0001 120")}, False),  # all by gravity
        ({"blocks": '[[loads]]\nname = "peak"\n[[loads]]\nname = "night"\nmultiplier = 0.2\nmax_pressure = 200'}, True),
    ],
)
def test_high_pressure_is_named_only_where_the_design_has_raised_it_unchecked(tmp_path, change, is_warned):
    found = warnings_of(tmp_path, "high-pressure", STUDIES["high-pressure"][0] | change)
    assert [each["elements"] for each in found] == [["V"]] * is_warned


def test_the_ceiling_at_an_inflow_hides_no_high_pressure_elsewhere(tmp_path):
    inflow = "[JUNCTIONS]\n I 10 -1\n[PIPES]\n IA I A 100 200 120\n"
    (found,) = warnings_of(tmp_path, "high-pressure", {"inp": wide(WELL + inflow)})
    assert found["elements"] == ["V"]


@pytest.mark.parametrize(
    ("more", "kept", "is_warned"),
    [
        ("", "HD", False),
        ("[JUNCTIONS]\n E 18 0\n[PIPES]\n HE H E 50 200 120\n", "HE", True),  # wide, but it brings no water
        ("[PIPES]\n HC H C 400 150 120\n", "HC", False),
    ],
)
def test_a_hydrants_main_is_named_only_if_it_is_new_and_its_widest_feed(tmp_path, more, kept, is_warned):
    blocks = FIRE.replace('"D"', '"H"') + f'[[pipes]]\nids = ["{kept}"]\nactions = ["keep"]'
    found = warnings_of(tmp_path, "small-hydrant-main", {"inp": network(more=HILL.format(18) + more), "blocks": blocks})
    assert [each["elements"] for each in found] == [["HD"]] * is_warned
