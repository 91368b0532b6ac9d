import re
from pathlib import Path

import pytest
import wntr

from tests.study.village import PUMP_AND_TANK, faults_of, village_text
from wdn_epanet.formulate import formulate
from wdn_epanet.study.schema import Study
from wdn_epanet.workflow.design import design
from wdn_epanet.workflow.init import write_template

LIBRARY = Path(wntr.__file__).parent / "library" / "networks"


def start(folder, text):
    network = folder / "my 'model' é.inp"
    network.write_text(text, encoding="utf-8")
    return write_template(network)


@pytest.mark.parametrize(
    ("changes", "needs_work"),
    [
        ({}, False),
        ({"head": 30}, False),
        ({"main": 50, "branch": 40}, True),
        ({"main": 0.0001, "branch": 0.0001}, True),
        ({"main": 0.0001, "head": 25, "law": "C-M", "roughness": 0.012}, True),
        ({"main": 1, "branch": 1, "head": 200, "units": "GPM", "law": "D-W", "roughness": 0.5}, True),
    ],
)
def test_the_files_run_as_they_are(tmp_path, changes, needs_work):
    study, _ = start(tmp_path, village_text(**changes))
    result = design(Study.load(study), workers=1, gap_percent=50)
    assert result.verified
    assert (result.cost > 0) == needs_work


@pytest.mark.parametrize("name", ["Net1", "Net3"])
def test_a_working_model_meets_its_starting_limits(tmp_path, name):
    study, _ = write_template(LIBRARY / f"{name}.inp", tmp_path / "new")
    result = design(Study.load(study), workers=1)
    assert (result.verified, result.cost) == (True, 0)


def test_every_commented_key_works(tmp_path):
    study, _ = start(tmp_path, village_text(PUMP_AND_TANK))
    study.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", study.read_text("utf-8")), "utf-8")
    problem = formulate(Study.load(study)).problem
    assert (len(problem.loads), len(problem.pumps), len(problem.tanks)) == (2, 1, 1)


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "catalogue.csv").write_text("mine")
    study, catalogue = start(tmp_path, village_text())
    assert Study.load(study).catalogue.path == catalogue
    study.write_text("edited")
    assert "exists" in faults_of(start, tmp_path, village_text())[0]
    assert ((tmp_path / "catalogue.csv").read_text(), study.read_text()) == ("mine", "edited")
