"""Pumps, tanks and loads, from the study to the files."""

import math

import pytest

import wdn_epanet as wdn
from tests.village import EXAMPLES, record

PUMPED = EXAMPLES / "two-loop-pumped" / "study.toml"


@pytest.fixture(scope="module")
def pumped():
    return wdn.design(PUMPED, workers=1, gap_percent=0.5)


def test_the_pumped_two_loop_has_its_known_optimum(pumped, tmp_path):
    pumped.save(tmp_path)
    saved = record(tmp_path)
    assert saved["lower_bound"] <= 285_904 and saved["cost"] == pytest.approx(285_903, rel=5e-4)
    assert sum(saved["costs"].values()) == pytest.approx(saved["cost"])
    assert {row["load"]: row["lift_m"] for row in saved["pumps"]} == pytest.approx({"peak": 0, "night": 4.14}, abs=0.1)
    assert saved["tanks"][0]["raise_m"] == pytest.approx(2.16, abs=0.1)
    assert {row["load"] for row in saved["binding"]} == {"peak"}
    assert sorted(path.name for path in (tmp_path / "loads").iterdir()) == ["night.inp", "peak.inp"]


def test_the_summary_gives_duties_heights_and_the_cost_of_each(pumped):
    for words in ("pumping", "lifts 300 CMH by 4.1", "bypass in load 'peak'", "8 is raised by 2.1"):
        assert words in str(pumped)


def test_the_saving_for_height_matches_solving_again(pumped):
    rates = pumped.marginal_costs.set_index("limit").saving
    higher = wdn.Study.load(PUMPED).with_values({"source_heads.8": 195.5})
    saved = pumped.cost - wdn.design(higher, workers=1, gap_percent=0.5, start=pumped).cost
    assert saved == pytest.approx(0.5 * rates["tank_height"], rel=0.05)


@pytest.mark.parametrize(("night_hours", "warns"), [(10, False), (8, True)])
def test_a_tank_holds_a_days_draw_and_a_shortfall_is_named(night_hours, warns):
    values = {"loads.peak.hours_per_day": 4, "loads.night.hours_per_day": night_hours}
    study = wdn.Study.load(PUMPED).with_values(values | {"tanks.8.cost_per_volume": 10, "tanks.8.reserve": 200})
    result = wdn.design(study, workers=1, gap_percent=20)
    tank = result.tanks.iloc[0]
    assert (tank.volume_m3, tank.daily_fill_m3) == pytest.approx((4 * 700 + 200, night_hours * 300), rel=1e-3)
    assert math.pi / 4 * tank.diameter_m**2 * 10 == pytest.approx(tank.volume_m3, rel=1e-4)
    assert result.to_wntr().get_node("8").diameter == pytest.approx(tank.diameter_m, abs=0.01)
    assert any("do not refill tank '8'" in note for note in result.notes) is warns
