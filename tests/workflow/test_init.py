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
    study, *_ = write_template(LIBRARY / f"{name}.inp", tmp_path / "new")
    result = design(Study.load(study), workers=1)
    assert (result.verified, result.cost) == (True, 0)


def test_every_commented_key_works(tmp_path):
    study, _ = start(tmp_path, village_text(PUMP_AND_TANK))
    study.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", study.read_text("utf-8")), "utf-8")
    problem = formulate(Study.load(study)).problem
    assert (len(problem.loads), len(problem.pumps), len(problem.tanks)) == (3, 1, 1)


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "catalogue.csv").write_text("mine")
    study, catalogue = start(tmp_path, village_text())
    assert Study.load(study).catalogue.path == catalogue
    study.write_text("edited")
    assert "exists" in faults_of(start, tmp_path, village_text())[0]
    assert ((tmp_path / "catalogue.csv").read_text(), study.read_text()) == ("mine", "edited")


HILL = """[JUNCTIONS]
 A 0 1\n B 2 1\n C 4 1\n high 43 0.1\n summit {summit} 0.1\n crest 52 0
[RESERVOIRS]\n R 50
[PIPES]
 1 R A 100 50 130\n 2 A B 100 50 130\n 3 A C 100 50 130\n 4 A high 50 50 130\n 5 A summit 50 50 130\n 6 R crest 9 50 130
[OPTIONS]\n Units LPS
"""


def test_a_village_of_thin_pipes_is_kept_and_its_high_taps_keep_what_they_have(tmp_path):
    study, catalogue, pressures = start(tmp_path, HILL.format(summit=10))
    assert (Study.load(study).limits.min_pressure, Study.load(study).limits.min_segment) == (20, "6 m")
    assert catalogue.read_text().splitlines()[1].startswith("50mm")
    assert pressures.read_text().splitlines()[1:] == ["high,0.2", "crest,-3"]
    result = design(Study.load(study), workers=1)
    assert (result.verified, result.cost) == (True, 0)


def test_a_tap_above_its_source_is_named_and_not_asked_for_a_negative_pressure(tmp_path):
    study, *_ = start(tmp_path, HILL.format(summit=77))
    assert 'no pressure at "summit"' in study.read_text("utf-8")
    problem = formulate(Study.load(study)).problem
    assert problem.loads[0].limits["min_pressure"][problem.network.is_customer].min() > 0
