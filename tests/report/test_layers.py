"""design.gpkg, as GDAL reads it."""

import subprocess
import sys

import pandas as pd
import pyogrio
import pytest
from shapely import LineString, line_merge, union_all

import wdn_epanet as wdn
from tests.village import EXAMPLES, network, write_study
from wdn_epanet.report import layers

POINTS = {"R": (0, 0), "A": (500, 0), "B": (900, 300), "C": (900, -300), "D": (1300, 0)}
BENDS = [(100, 80), (300, -40)]
MAP = "[COORDINATES]\n" + "".join(f"{name} {x} {y}\n" for name, (x, y) in POINTS.items())
MAP += "[VERTICES]\n" + "".join(f"main {x} {y}\n" for x, y in BENDS)


def designed(study, out, **keys):
    return wdn.design(study, **{"workers": 1, "time_limit": 3, "out": out} | keys)


def test_the_layers_have_the_tables_on_the_models_own_vertices(tmp_path):
    study = write_study(tmp_path / "data", "crs = 32636", inp=network(more=MAP))
    result = designed(study, tmp_path / "out")
    path = tmp_path / "out" / "design.gpkg"

    kinds = {"pipes": "LineString", "nodes": "Point", "equipment": "Point", "hydrants": "Point"}
    assert dict(pyogrio.list_layers(path)) == kinds | {"projects": "MultiLineString"}
    pipes, nodes = (pyogrio.read_dataframe(path, name) for name in ("pipes", "nodes"))
    pd.testing.assert_frame_equal(pd.DataFrame(pipes.drop(columns="geometry")), result.pipes)
    pd.testing.assert_frame_equal(pd.DataFrame(nodes.drop(columns="geometry")), result.nodes)
    assert pipes.crs.to_epsg() == 32636
    assert [point.coords[0] for point in nodes.geometry] == [POINTS[name] for name in nodes.node]
    main = line_merge(union_all(pipes.query("pipe == 'main'").geometry))
    assert main.hausdorff_distance(LineString([POINTS["R"], *BENDS, POINTS["A"]])) < 1e-9
    split = pipes[pipes["pipe"].duplicated(keep=False)].assign(drawn=lambda each: each.length)
    shares = split[["drawn", "length_m"]] / split.groupby("pipe")[["drawn", "length_m"]].transform("sum")
    assert len(split) and list(shares.drawn) == pytest.approx(list(shares.length_m), abs=1e-5)
    for found in (result.to_gis(), wdn.Result.load(tmp_path / "out").to_gis()):
        assert found["pipes"].geom_equals(pipes).all() and found["hydrants"].empty
    assert (result.save(tmp_path / "again") / "design.gpkg").read_bytes() == path.read_bytes()


def test_a_hydrant_whose_fire_fails_is_marked(tmp_path):
    fires = '[[fires]]\nids = ["{}"]\nflow = {}\nresidual_pressure = 5\n'
    blocks = fires.format("A", 0.1) + fires.format("D", 900)
    plain = write_study(tmp_path, "gap = 5", inp=network(more=MAP))
    designed(plain, tmp_path / "out")

    checked = wdn.check(write_study(tmp_path, blocks=blocks, inp=network(more=MAP)), tmp_path / "out" / "design.inp")

    hydrants = checked.to_gis()["hydrants"]
    assert dict(zip(hydrants.hydrant, hydrants.served, strict=True)) == {"A": True, "D": False}
    assert hydrants.crs is None


@pytest.mark.parametrize(("example", "kinds"), [("rising-main", {"pump", "tank"}), ("hill-villages", {"break-tank"})])
def test_equipment_has_its_works_and_projects_have_a_shape(tmp_path, example, kinds):
    result = designed(EXAMPLES / example / "study.toml", tmp_path, time_limit=6)
    found = wdn.Result.load(tmp_path).to_gis()
    assert set(found["equipment"].query("work != ''").kind) == kinds
    assert found["equipment"].cost.sum() == pytest.approx(result.capital.total - result.capital.pipes)
    assert len(found["projects"]) == len(result.projects) and (found["projects"].length > 0).all()


def test_without_coordinates_there_are_none_and_the_old_ones_go(tmp_path):
    designed(write_study(tmp_path / "data", "gap = 5", inp=network(more=MAP)), tmp_path / "out")
    result = designed(write_study(tmp_path / "data", "gap = 5"), tmp_path / "out")
    assert not (tmp_path / "out" / "design.gpkg").exists()
    for each in (result, wdn.Result.load(tmp_path / "out")):
        with pytest.raises(ValueError, match="COORDINATES"):
            each.to_gis()


def test_an_unknown_coordinate_system_is_refused(tmp_path):
    with pytest.raises(wdn.InputError, match="crs: 'EPSG:1' is no known coordinate system"):
        wdn.Study.load(write_study(tmp_path, 'crs = "EPSG:1"'))


def test_a_fault_in_the_layers_costs_no_other_file(tmp_path, monkeypatch):
    monkeypatch.setattr(layers, "layers_of", None)
    with pytest.raises(wdn.InputError, match=r"design\.gpkg: It could not be drawn"):
        designed(write_study(tmp_path / "data", "gap = 5", inp=network(more=MAP)), tmp_path / "out")
    assert wdn.Result.load(tmp_path / "out").verified and (tmp_path / "out" / "report.html").exists()


def test_starting_imports_none_of_their_libraries():
    script = "import sys, wdn_epanet.cli, wdn_epanet.workflow.design as _; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"geopandas", "pyogrio", "pyproj", "shapely"} & set(imported.split())
