"""Picking elements by `where`, and growth by zone as EPANET reads it from the written file."""

import json

import numpy as np
import pytest
import wntr

import wdn_epanet as wdn
from tests.village import write_study
from wdn_epanet.formulate import formulate, load_study
from wdn_epanet.model.problem import Action

TOWN = """[JUNCTIONS]
A 10 8 day
B 14 12 ; a school
C 12
D 18 99
W 10 -2
[RESERVOIRS]
R 900
[PIPES]
main R A 900 300 130
OLD-1 A B 500 152.4 80
OLD-2 A C 600 100 90
new[1] B D 450 150 130
old-3 C D 400 100 70
well W A 100 100 130
[DEMANDS]
D 4 day ;homes
D 5 ;works
[PATTERNS]
day 1.5 0.5
[TAGS]
NODE B north
NODE D north
LINK OLD-1 iron
LINK old-3 iron
[COORDINATES]
R -10 0
A 0 0
B 10 10
C 10 -10
D 20 0
W 0 -20
[OPTIONS]
Units LPS
Demand Multiplier 1.1

"""
SQUARE = [[5, -15], [25, -15], [25, 15], [5, 15], [5, -15]]
ROUND_C = [[8, -12], [12, -12], [12, -8], [8, -8], [8, -12]]


def area(*rings):
    feature = {"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": rings}}
    return json.dumps({"type": "FeatureCollection", "features": [feature]})


def study_with(folder, blocks, keys="", zone=None):
    path = write_study(folder, keys, blocks='[[pipes]]\nactions = ["keep"]\n' + blocks, inp=TOWN)
    (folder / "zone.geojson").write_text(zone or area(SQUARE))
    return path


def faults_of(path):
    with pytest.raises(wdn.InputError) as raised:
        formulate(load_study(path))
    return [str(fault) for fault in raised.value.faults]


@pytest.mark.parametrize(
    ("selection", "picked"),
    [
        ('where = { diameter_under = "150 mm" }', ["OLD-2", "old-3", "well"]),
        ('where = { diameter_under = "6 in" }', ["OLD-2", "new[1]", "old-3", "well"]),
        ("where = { roughness_under = 90 }", ["OLD-1", "old-3"]),
        ('where = { touches = "north" }', ["OLD-1", "new[1]", "old-3"]),
        ('where = { id_like = "OLD-*" }', ["OLD-1", "OLD-2"]),
        ('where = { id_like = "new[?]" }', ["new[1]"]),
        ('where = { inside = "zone.geojson" }', ["new[1]", "old-3"]),
        ('where = { touches = "north", diameter_under = 150 }', ["old-3"]),
        ('tag = "iron"\nwhere = { diameter_under = 150 }', ["old-3"]),
        ('ids = ["main", "OLD-2"]\nwhere = { roughness_under = 100 }', ["OLD-2"]),
    ],
)
def test_a_block_picks_the_pipes_that_meet_every_condition(tmp_path, selection, picked):
    problem = formulate(load_study(study_with(tmp_path, f'[[pipes]]\n{selection}\nactions = ["replace"]'))).problem

    links = np.flatnonzero((problem.options.action == Action.REPLACE).any(axis=1))

    assert [problem.network.link_ids[link] for link in links] == picked


def test_fires_and_outages_are_picked_too_and_a_hole_is_outside(tmp_path):
    blocks = '[[fires]]\nflow = 5\nresidual_pressure = 10\nwhere = { inside = "zone.geojson" }\n'
    blocks += '[[outages]]\nwhere = { id_like = "OLD*" }'
    path = study_with(tmp_path, blocks, zone=area(SQUARE, ROUND_C))

    names = [load.name for load in formulate(load_study(path)).problem.stated_loads]

    assert names == ["fire-B", "fire-D", "outage-OLD-1", "outage-OLD-2"]
    assert tmp_path / "zone.geojson" in load_study(path).input_paths()


@pytest.mark.parametrize(
    ("blocks", "zone", "says"),
    [
        ("[[pipes]]\nwhere = { diameter_under = 50 }", None, "[[pipes]] 2, where.diameter_under: No pipe"),
        ('[[pipes]]\nwhere = { roughness_under = 85, id_like = "m*" }', None, "that meets roughness_under meets this"),
        ('[[pipes]]\nwhere = { touches = "nort" }', None, "No node has the tag 'nort'. Did you mean 'north'?"),
        ("[[pipes]]\nwhere = { diameter_below = 50 }", None, "Did you mean 'diameter_under'?"),
        ("[[growth]]\nmultiplier = 2\nwhere = { diameter_under = 50 }", None, "this block is for junctions"),
        ("[[growth]]\nmultiplier = 2\nextra = 2", None, "both multiplier and extra"),
        ('[[growth]]\ntag = "north"', None, "neither multiplier nor extra"),
        ("[[growth]]\nids = []\nextra = 2", None, "The list is empty"),
        ('[[growth]]\nids = ["C"]\nmultiplier = 2', None, "None of its junctions has a demand"),
        ('[[pipes]]\nwhere = { inside = "zones.geojson" }', None, "There is no such file"),
        ('[[pipes]]\nwhere = { inside = "zone.geojson" }', "{\n[", "zone.geojson, line 2: It is not GeoJSON"),
        ('[[pipes]]\nwhere = { inside = "zone.geojson" }', "[1]", "does not hold GeoJSON polygons"),
        ('[[pipes]]\nwhere = { inside = "zone.geojson" }', area([[0, 0], [1, "x"], [2, 2]]), "does not hold"),
        ('[[pipes]]\nwhere = { inside = "zone.geojson" }', area(), "does not hold"),
        ('[[pipes]]\nwhere = { inside = "zone.geojson" }', '{"type": "LineString"}', "It has a LineString"),
        (
            '[[pipes]]\nwhere = { inside = "zone.geojson" }',
            area([[34, 31], [35, 31], [35, 32]]),
            "spans (34, 31) to (35, 32). The nodes span (-10, -20) to (20, 10)",
        ),
    ],
)
def test_a_block_that_cannot_pick_has_one_clear_fault(tmp_path, blocks, zone, says):
    (fault,) = faults_of(study_with(tmp_path, blocks, zone=zone))
    assert says in fault


GROWTH = """
[[growth]]
name = "north"
tag = "north"
multiplier = 1.5
[[growth]]
ids = ["B", "W"]
multiplier = 2
[[growth]]
ids = ["A", "C", "D"]
extra = "6 L/s"
"""


def demands_lps(path, scratch):
    model = wntr.network.WaterNetworkModel(str(path))
    run = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(scratch / "run"))
    return (1000 * run.node["demand"].iloc[0][model.junction_name_list]).to_dict()


def test_epanet_finds_the_grown_demands_in_the_written_file(tmp_path):
    path = study_with(tmp_path, GROWTH, "demand_multiplier = 1.2")

    result = wdn.design(path, out=tmp_path / "out", workers=1)

    overall = 1.1 * 1.2
    assert result.verified
    assert demands_lps(tmp_path / "out" / "design.inp", tmp_path) == pytest.approx(
        {
            "A": 1.5 * (8 * overall + 2),
            "B": 12 * 1.5 * 2 * overall,
            "C": 2,
            "D": 1.5 * (4 * 1.5 * overall + 2) + 5 * 1.5 * overall,
            "W": -2 * overall,
        },
        rel=1e-5,
    )
    assert "; a school" in (tmp_path / "out" / "design.inp").read_text()


def test_check_grows_a_file_that_has_the_old_demands_and_no_other(tmp_path):
    path = study_with(tmp_path, GROWTH, "demand_multiplier = 1.2")
    designed = wdn.design(path, out=tmp_path / "out", workers=1)

    for edited in (tmp_path / "village.inp", tmp_path / "out" / "design.inp"):
        checked = wdn.check(path, edited)

        assert checked.verified
        assert checked.nodes.demand_lps.tolist() == pytest.approx(designed.nodes.demand_lps.tolist())


def test_a_sweep_reaches_a_zone_by_its_name(tmp_path):
    study = load_study(study_with(tmp_path, GROWTH)).with_values({"growth.north.multiplier": 3})
    network = formulate(study).problem.network
    assert network.base_demand_m3s[network.node_index["B"]] / network.units.flow_m3s == pytest.approx(12 * 3 * 2)
