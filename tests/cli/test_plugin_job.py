"""The plug-in's zip, and the job that it starts. These need no QGIS."""

import ast
import json
import subprocess
import sys
import zipfile
from configparser import ConfigParser
from importlib.metadata import version
from pathlib import Path

import wdn_epanet as wdn
from tests.village import EXAMPLES, command

HANOI = {"network": str(EXAMPLES / "hanoi/network.inp"), "catalogue": str(EXAMPLES / "hanoi/catalogue.csv")}


def events(folder, study, **request):
    request = {"study": study, "folder": str(folder / "out"), "version": version("wdn-epanet")} | request
    (folder / "request.json").write_text(json.dumps(request))
    job = [sys.executable, "-m", "wdn_epanet.cli.plugin_job", folder / "request.json"]
    with subprocess.Popen(job, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as process:
        yield from map(json.loads, process.stdout)


def test_the_zip_knows_this_installation_and_suits_an_old_python(tmp_path, capsys):
    assert command(capsys, "qgis-plugin", "--out", tmp_path).code == 0
    plugin = zipfile.Path(tmp_path / "wdn-epanet-qgis.zip", "wdn_epanet_design/")
    about = ConfigParser()
    about.read_string((plugin / "metadata.txt").read_text())
    assert about["general"]["version"] == version("wdn-epanet")
    assert Path(json.loads((plugin / "installation.json").read_text())["python"]).samefile(sys.executable)
    for file in plugin.iterdir():
        assert file.suffix != ".py" or ast.parse(file.read_text(), feature_version=(3, 9))


def test_cancel_keeps_the_best_design_and_an_earlier_study(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "study.toml").write_text("# mine")
    for event in events(tmp_path, HANOI | {"limits": {"min_pressure": "30 m"}, "gap": 0, "time_limit": 600}):
        if event.get("text", "").startswith("best"):
            (tmp_path / "cancel").touch()

    assert event["verified"] and wdn.Result.load(event["folder"]).interrupted
    assert (tmp_path / "out" / "study.toml").read_text() == "# mine"
    assert wdn.check(tmp_path / "out" / "study-2.toml", event["design"]).verified


def test_faults_come_in_our_own_words(tmp_path):
    (event,) = events(tmp_path, HANOI | {"limits": {"min_pressure": "30 furlongs"}})
    assert event["faults"][0].startswith("study.toml, limits.min_pressure: 'furlongs' is not")
    (event,) = events(tmp_path, HANOI, version="0.0")
    assert "install the new zip" in event["faults"][0]
