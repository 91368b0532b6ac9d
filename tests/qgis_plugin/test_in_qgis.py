"""The plug-in, installed from its zip into a real QGIS. The variable QGIS names the `run` that `.ci/qgis` makes."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import wdn_epanet as wdn
from tests.village import EXAMPLES

pytestmark = pytest.mark.skipif("QGIS" not in os.environ, reason="needs QGIS: see CONTRIBUTING.md")


def in_qgis(folder, *command):
    """On Windows QGIS has a PYTHONPATH of its own, which must not reach the installation."""
    variables = {"QGIS_CUSTOM_CONFIG_PATH": str(folder / "profile"), "PYTHONPATH": str(folder / "foreign")}
    command = [os.environ["QGIS"], *map(str, command)]
    return subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, text=True, timeout=200)


def process(folder, name, **values):
    return in_qgis(folder, "qgis_process", "--json", "run", f"wdn:{name}", "--", *map("=".join, values.items()))


def test_it_installs_and_works_in_the_dialogs_and_in_qgis_process(tmp_path):
    """One test, as QGIS is slow to start."""
    folder = tmp_path / "Río Alto"
    shutil.copytree(EXAMPLES / "town", folder / "town")
    (folder / "foreign").mkdir()
    (folder / "foreign" / "highspy.py").write_text("raise ImportError")
    subprocess.run([sys.executable, "-P", "-m", "wdn_epanet", "qgis-plugin"], cwd=folder, check=True)

    ran = in_qgis(folder, "qgis", "--nologo", "--noversioncheck", "--code", Path(__file__).with_name("desktop.py"))

    assert (folder / "seen.json").exists(), ran.stderr
    seen = json.loads((folder / "seen.json").read_text())
    assert "error" not in seen, seen["error"]
    assert_selections_make_a_study_and_styled_layers(folder, seen)
    assert_gusnet_writes_the_model_beside_a_folder_that_is_on_the_map(folder, seen)
    assert_cancel_keeps_the_best_design(folder, seen)
    assert_qgis_process_runs_each(folder)


def assert_selections_make_a_study_and_styled_layers(folder, seen):
    study = tomllib.loads((folder / "picked" / "study.toml").read_text())
    result = wdn.Result.load(folder / "picked")
    assert set(seen["model"]) == {"Pipes", "Nodes", "Equipment"}
    assert study["pipes"][0] == {"actions": ["keep"]} and {name[0] for name in study["pipes"][1]["ids"]} == {"O", "N"}
    assert (sorted(study["fires"][0]["ids"]), study["demand_multiplier"]) == (["clinic", "estate", "quay"], 1.2)
    assert result.cost > 0 and wdn.check(folder / "picked" / "study.toml", folder / "picked" / "design.inp").verified

    layers = seen["picked"]
    counts = {"Equipment": 4, "Hydrants": 3, "Nodes": len(result.nodes), "Pipes": len(result.pipes)}
    counts["Projects"] = len(result.projects)
    assert [(name, layer["features"]) for name, layer in layers.items()] == list(counts.items())
    assert {(layer["crs"], layer["link"]) for layer in layers.values()} == {
        ("EPSG:32636", (folder / "picked" / "report.html").as_uri())
    }
    assert layers["Hydrants"]["legend"] == ["Fire is served"]
    assert len(layers["Pipes"]["legend"]) == result.pipes.action.nunique() > 1
    assert "Open the report" in seen["log"] and "EPANET verified" in seen["log"]


def assert_gusnet_writes_the_model_beside_a_folder_that_is_on_the_map(folder, seen):
    assert "Gusnet is not installed" in seen["no model"] and "Traceback" not in seen["no model"]
    study = tomllib.loads((folder / "picked-2" / "study.toml").read_text())
    assert (study["network"], study["crs"]) == ("network.inp", "EPSG:32636")
    assert wdn.Result.load(folder / "picked-2").verified


def assert_cancel_keeps_the_best_design(folder, seen):
    result = wdn.Result.load(folder / "cancelled")
    assert result.interrupted and result.verified
    assert seen["cancelled"]["Projects"]["legend"] == list(result.projects.stage.unique())


def assert_qgis_process_runs_each(folder):
    town = {"MODEL": "town/network.inp", "PRICES": "town/catalogue.csv", "TIME_LIMIT": "3", "OUTPUT": "poor"}
    poor = process(folder, "design", **town, MIN_PRESSURE="25", GROWTH="30", BUDGET="0")
    assert json.loads(poor.stdout)["results"]["STATUS"] == "partial"

    checked = process(folder, "check", STUDY_FILE="picked/study.toml", EDITED="picked/design.inp", OUTPUT="checked")
    results = json.loads(checked.stdout)["results"]
    assert (results["VERIFIED"], results["COST"]) == (True, pytest.approx(wdn.Result.load(folder / "picked").cost))

    (folder / "bad.toml").write_text('network = "town/network.inp"\nsizeing = "single"')
    refused = process(folder, "study", STUDY_FILE="bad.toml", OUTPUT="bad")
    assert refused.returncode and "Did you mean 'sizing'?" in refused.stderr and "Traceback" not in refused.stderr
