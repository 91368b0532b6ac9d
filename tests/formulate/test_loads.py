import numpy as np
import pandas as pd
import pytest

from tests.epanet.bench import simulate
from tests.study.village import A_DAY, PUMP_AND_TANK, faults_of, problem_of, village_study, village_text
from wdn_epanet.formulate import formulate

JUNCTIONS = ("A", "007", "7", "Église")
PUMPED = village_text(PUMP_AND_TANK)
PUMP = {"id": "PU", "max_head": 80}
ECONOMICS = {"energy_price": 0.2, "interest_rate": "5%", "life_years": 20}


def min_pressures(problem, load):
    network = problem.network
    return [round(load.limits["min_pressure"][network.node_index[name]], 6) for name in JUNCTIONS]


def test_limits_are_in_the_models_units_unless_they_name_their_own(tmp_path):
    text = village_text(units="GPM", main=12, branch=6)
    limits = {"min_pressure": 43.33, "min_pressure_no_demand": "5 m", "max_velocity": 10, "max_gradient": 4}
    problem = problem_of(tmp_path, text, limits=limits | {"min_flow": "2 L/s", "min_segment": 10})
    allowed = problem.loads[0].limits
    assert min_pressures(problem, problem.loads[0]) == [5, 30.48, 30.48, 30.48]
    found = *(allowed[name][0] for name in ("max_velocity", "max_gradient", "min_flow")), problem.min_segment_m
    assert found == pytest.approx((3.048, 0.004, 0.002, 3.048), rel=1e-4)


def test_node_tables_are_exceptions_to_the_limits_and_a_loads_table_to_all(tmp_path):
    limits = {"min_pressure": 30, "nodes": pd.DataFrame({"node": ["007", "7"], "min_pressure": [35, 5]})}
    own = {"name": "own", "min_pressure": 14, "nodes": pd.DataFrame({"node": ["007"], "min_pressure": [9]})}
    problem = problem_of(tmp_path, limits=limits, loads=[{"name": "usual"}, own])
    assert [min_pressures(problem, load) for load in problem.loads] == [[0, 35, 5, 30], [0, 9, 5, 14]]


def test_a_pressure_driven_model_needs_its_required_pressure(tmp_path):
    problem = problem_of(tmp_path, village_text("Demand Model PDA\nRequired Pressure 25"), limits={"min_pressure": 10})
    assert min_pressures(problem, problem.loads[0]) == [0, 25, 25, 25]


def test_a_loads_keys_reach_its_conditions(tmp_path):
    load = {"name": "a", "time": "1:00", "multiplier": 2, "demands": {"7": 1}, "extra_demands": {"007": "3.6 m3/h"}}
    problem = problem_of(tmp_path, village_text(PUMP_AND_TANK + A_DAY), loads=[load | {"levels": {"T": 2}}])
    conditions, index = problem.loads[0].conditions, problem.network.node_index
    assert [conditions.demand_m3s[index[name]] for name in JUNCTIONS] == pytest.approx([0, 0.031, 0.001, 0.015], 1e-4)
    assert conditions.source_head_m[index["T"]] == 57
    assert problem.period is None


def test_a_period_without_tanks_is_its_distinct_steps(tmp_path):
    problem = problem_of(tmp_path, village_text(A_DAY))
    assert [(load.name, load.is_named) for load in problem.loads] == [
        ("0:00", False),
        ("1:00", False),
        ("3:00", False),
    ]
    assert problem.period is None


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({}, ["0:00"]),
        ({"outages": [{"ids": ["PU"]}]}, ["0:00", "outage-PU"]),
        ({"loads": [{"name": "a"}], "whole_period": True}, ["a", "0:00"]),
        ({"loads": [{"name": "a"}], "whole_period": True, "pumps": [PUMP]}, ["a"]),
    ],
)
def test_a_period_with_a_tank_is_simulated(tmp_path, keys, names):
    problem = problem_of(tmp_path, village_text(PUMP_AND_TANK + A_DAY), tanks_recover=True, **keys)
    assert [load.name for load in problem.loads] == names
    assert problem.period.tanks_recover


def test_fires_burn_one_at_a_time_at_the_residual_pressure(tmp_path):
    limits = {"min_pressure": 30, "nodes": pd.DataFrame({"node": ["007"], "min_pressure": [40]})}
    problem = problem_of(tmp_path, limits=limits, fires=[{"tag": "hydrant", "flow": 25, "residual_pressure": 14}])
    base, at_a, at_7 = problem.loads
    assert (at_a.name, at_7.name) == ("fire-A", "fire-7")
    assert [min_pressures(problem, load) for load in (at_a, at_7)] == [[14, 14, 14, 14], [0, 14, 14, 14]]
    assert at_7.conditions.demand_m3s - base.conditions.demand_m3s == pytest.approx([0, 0, 0.025, 0, 0], rel=1e-4)


def test_outages_share_what_is_equal_and_may_cut_a_node_off(tmp_path):
    base, *outages = problem_of(tmp_path, outages=[{}]).loads
    assert [load.scenario.closed for load in outages] == [{link} for link in range(5)]
    assert all(load.conditions.demand_m3s is base.conditions.demand_m3s for load in outages)
    assert all(load.limits["min_pressure"] is base.limits["min_pressure"] for load in outages)


def test_made_names_are_safe_and_distinct(tmp_path):
    text = village_text().replace("P1", "a/b").replace("P4", "A:B")
    names = [load.name for load in problem_of(tmp_path, text, outages=[{"ids": ["a/b", "A:B"]}]).loads]
    assert names == ["base", "outage-a_b", "outage-A_B-2"]


@pytest.mark.parametrize("sizing", ["split", "single"])
@pytest.mark.parametrize(("pumps", "band"), [([], 0.0049), ([{"id": "PU", "max_head": 40}], 0)])
def test_a_fixed_supply_is_exact_only_with_a_sized_pump(tmp_path, sizing, pumps, band):
    problem = problem_of(tmp_path, PUMPED, sizing=sizing, pumps=pumps, loads=[{"name": "a", "supply": {"T": -10}}])
    (found,) = problem.loads[0].supply_m3s.values()
    assert found == pytest.approx((-0.01 * (1 + band), -0.01 * (1 - band)), rel=1e-4)


def test_supplies_that_miss_the_demand_by_rounding_are_made_to_balance(tmp_path):
    (load,) = problem_of(tmp_path, loads=[{"name": "a", "supply": {"R": 35.01}}]).loads
    assert sum(load.supply_m3s[4]) / 2 == pytest.approx(load.conditions.demand_m3s.sum(), rel=1e-12)


def test_energy_is_priced_at_its_present_worth(tmp_path):
    loads = [{"name": "day", "hours_per_day": 16}, {"name": "night", "hours_per_year": 1000}]
    pump = PUMP | {"efficiency": "80%", "cost_per_kw": 500}
    (sized,) = problem_of(tmp_path, PUMPED, loads=loads, pumps=[pump], economics=ECONOMICS).pumps
    kilowatts = 1000 * 9.80665 / 0.8 / 1000
    worth = sum(1.05**-year for year in range(1, 21))
    assert sized.running_cost == pytest.approx(kilowatts * 0.2 * worth * np.array([16 * 365, 1000]))
    assert sized.capital_cost == pytest.approx(500 * kilowatts)


def test_pump_and_tank_costs_are_in_the_models_units(tmp_path):
    tank = {"id": "T", "max_raise": 10, "cost_per_height": 3.048, "cost_per_volume": 1, "reserve": "50 m3"}
    keys = {"loads": [{"name": "a", "hours_per_day": 6}], "pumps": [PUMP | {"cost_per_flow_head": 2}], "tanks": [tank]}
    problem = problem_of(tmp_path, village_text(PUMP_AND_TANK, units="CFS"), **keys)
    (pump,), (tank,) = problem.pumps, problem.tanks
    assert (pump.running_cost[0] * 0.3048**4, pump.max_lift_m) == pytest.approx((2, 24.384))
    assert (tank.max_raise_m, tank.cost_per_m, tank.cost_per_m3, tank.reserve_m3) == pytest.approx(
        (3.048, 10, 35.31467, 50)
    )
    assert problem.loads[0].seconds_a_day == 21600


@pytest.mark.parametrize("option", ["", "Demand Multiplier 2"])
def test_what_if_values_are_in_the_text_that_epanet_runs(tmp_path, option):
    text = village_text(f"{option}\n{PUMP_AND_TANK}")
    study = village_study(tmp_path, text, demand_multiplier=1.5, source_heads={"R": "200 ft", "T": 59})
    run = simulate(formulate(study).model.text)
    assert run.head_m[0, [run.node_index["R"], run.node_index["T"]]] == pytest.approx([60.96, 59])
    assert run.demand_m3s[0, run.node_index["7"]] == pytest.approx(0.06 if option else 0.03, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"loads": [{"name": "Peak"}, {"name": "peak"}]}, "same file"),
        (
            {"loads": [{"name": "a", "supply": {"R": 10, "T": 10, "well": 10}}]},
            "30 LPS, cannot balance the demand of 17.5",
        ),
        ({"loads": [{"name": "a", "supply": {"R": 30, "T": 30}}]}, "take the surplus"),
        ({"loads": [{"name": "a", "supply": {"7": 10}}]}, "is a junction, not a tank or reservoir"),
        ({"loads": [{"name": "a", "demands": {"T": 10}}]}, "is a tank, not a junction"),
        ({"loads": [{"name": "a", "levels": {"T": 58}}]}, "Give 1 to 6 m"),
        ({"loads": [{"name": "a", "closed": ["P8"]}]}, "no link 'P8'"),
        ({"loads": [{"name": "a", "hours_per_day": 20}, {"name": "b", "hours_per_day": 5}]}, "more than 24"),
        ({"loads": [{"name": "a"}], "tanks_recover": True}, "whole_period"),
        ({"loads": [{"name": "a"}], "limits": {"min_pressure": 50, "max_pressure": 40}}, "above max_pressure"),
        ({"loads": [{"name": "a"}], "pumps": [PUMP | {"id": "P1"}]}, "is a pipe, not a pump"),
        ({"loads": [{"name": "a"}], "pumps": [PUMP, PUMP]}, "listed twice"),
        (
            {"loads": [{"name": "a"}, {"name": "b", "hours_per_day": 1}], "pumps": [PUMP], "economics": ECONOMICS},
            "no hours",
        ),
        ({"loads": [{"name": "a", "hours_per_day": 1}], "tanks": [{"id": "R", "cost_per_volume": 1}]}, "Only a tank"),
        ({"pumps": [{"id": PUMP["id"]}]}, "max_head: This key is missing"),
        ({"loads": [{"name": "a"}], "tanks": [{"id": "T", "cost_per_volume": 1}]}, "hours_per_day"),
        ({"tanks": [{"id": "T", "cost_per_height": 1}]}, "max_raise"),
        ({"outages": [{}] * 715}, "5,005 loads, over the limit of 5,000"),
        ({"thesis": {"alpah": 1}}, "Did you mean 'alpha'"),
        ({"thesis": {"branchings": 2.5}}, "whole number"),
    ],
)
def test_contradictions(tmp_path, keys, expected):
    (fault,) = faults_of(problem_of, tmp_path, village_text(PUMP_AND_TANK + A_DAY), **keys)
    assert expected in fault
