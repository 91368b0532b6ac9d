"""Small studies whose right outcome is known. Each is a folder in `cases`, with these keys in its `expect.toml`:

why          what is right
exit         the exit codes allowed; default [0]
seconds      the time limit; default 10
known_cost   a design of this cost passes, such as the folder's `witness.inp`
least_cost   no right design is cheaper; nor is its `costs.pumping` under `least_pumping`
says, never  patterns that the printed text must and must not match
warns        codes that must be among the warnings; `quiet = true` allows none
buys         a pattern that pipes.csv must match
result       values of result.json, to 0.1%; a dotted key reaches inside
files        paths that must be in the output folder; `projects` is the number of rows in projects.csv
unbounded    true where no lower bound can be given; otherwise there must be one
levels_at_hour  no tank stands higher in a load's file than it does in design.inp at this hour
most_pressure   no junction has more, in metres, in the run of design.inp
fire_in_run     [node, flow, hour, metres]: with this fire added to that run at that hour, the node keeps that pressure
most_starts     [pump, count]: its flow starts no more often in that run, counted round the clock
"""

import math
import re
import tomllib
from functools import reduce
from pathlib import Path

import pandas as pd
import pytest
import wntr
from wntr.epanet.toolkit import ENepanet

from tests.epanet.parse.files import needs_23
from tests.oracle.runs import flow_starts, pressure_in_fire
from tests.village import command, record
from wdn_epanet.workflow.refutation import WITHDRAWN

CASES = sorted(path.parent for path in Path(__file__).parent.glob("cases/*/expect.toml"))
ARTIFICIAL_HEAD = r"\d{2,},\d{3}(\.\d+)? (m|ft|psi)\b|\d(,\d{3}){2,}(\.\d+)? (m|ft|psi)\b"
DEFAULT_GAP = 0.005


def report_of_22(path, report):
    project = ENepanet(version=2.2)
    project.ENopen(str(path), str(report), "")
    project.ENopenH()
    project.ENinitH(0)
    project.ENrunH()
    while project.ENnextH() > 0:
        project.ENrunH()
    project.ENcloseH()
    project.ENclose()
    return report.read_text()


def report_of_23(path, report):
    from tests.oracle.toolkit import en as toolkit

    project = toolkit.createproject()
    toolkit.open(project, str(path), str(report), "")
    toolkit.openH(project)
    toolkit.initH(project, 0)
    toolkit.runH(project)
    while toolkit.nextH(project) > 0:
        toolkit.runH(project)
    toolkit.closeH(project)
    toolkit.close(project)
    toolkit.deleteproject(project)
    return report.read_text()


def own_run(path, scratch):
    model = wntr.network.WaterNetworkModel(str(path))
    return model, wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(scratch / "run"))


def tank_heads(path, hour, scratch):
    model, run = own_run(path, scratch)
    return run.node["head"].loc[3600 * hour, model.tank_name_list]


def check_record(expect, out):
    result = record(out)
    known = expect.get("known_cost", math.inf)
    assert expect.get("least_cost", -math.inf) <= result["cost"] <= known + abs(known) * DEFAULT_GAP / (1 - DEFAULT_GAP)
    assert result["costs"]["pumping"] >= expect.get("least_pumping", 0)
    if expect.get("unbounded"):
        assert result["lower_bound"] is None
    else:
        assert result["lower_bound"] <= known + abs(known) * 1e-6
    for key, wanted in expect.get("result", {}).items():
        expected = pytest.approx(wanted, rel=1e-3) if isinstance(wanted, int | float) else wanted
        assert reduce(dict.get, key.split("."), result) == expected, key
    assert [name for name in expect.get("files", []) if not (out / name).exists()] == []
    if "projects" in expect:
        assert len(pd.read_csv(out / "projects.csv")) == expect["projects"]
    codes = {each["code"] for each in result["warnings"]}
    assert codes >= set(expect.get("warns", []))
    assert not (codes and expect.get("quiet"))
    assert re.search(expect.get("buys", ""), (out / "pipes.csv").read_text(encoding="utf-8"))


def check_files(expect, out, scratch):
    design = out / "design.inp"
    if hour := expect.get("levels_at_hour"):
        left = tank_heads(design, hour, scratch)
        assert all((tank_heads(path, 0, scratch) <= left + 0.01).all() for path in (out / "loads").glob("*.inp"))
    if "most_pressure" in expect:
        model, run = own_run(design, scratch)
        assert run.node["pressure"][model.junction_name_list].max(axis=None) <= expect["most_pressure"] + 0.01
    if "fire_in_run" in expect:
        node, flow, hour, least_m = expect["fire_in_run"]
        assert pressure_in_fire(design, node, flow, hour) >= least_m - 0.01
    if "most_starts" in expect:
        pump, most = expect["most_starts"]
        assert flow_starts(design, pump) <= most
    for path in out.rglob("*.inp"):
        assert not any("HALTED" in run(path, scratch / "run.rpt") for run in (report_of_22, report_of_23))


@needs_23
@pytest.mark.filterwarnings("ignore:WARNING")
@pytest.mark.usefixtures("processor_clock")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_case_has_its_known_outcome(case, tmp_path, capsys):
    expect, out = tomllib.loads((case / "expect.toml").read_text()), tmp_path / "out"
    flags = ("--out", out, "--time-limit", expect.get("seconds", 10), "--workers", 1)

    ran = command(capsys, "design", case / "study.toml", *flags)

    text = " ".join((ran.out + ran.err).replace(str(tmp_path), "").split())
    assert ran.code in expect.get("exit", [0]), text
    assert all(re.search(pattern, text) for pattern in expect.get("says", [])), text
    assert not any(re.search(pattern, text) for pattern in [WITHDRAWN, ARTIFICIAL_HEAD, *expect.get("never", [])]), text
    if ran.code == 0:
        check_record(expect, out)
        check_files(expect, out, tmp_path)


@pytest.mark.parametrize(
    "case", [case for case in CASES if (case / "witness.inp").exists()], ids=lambda case: case.name
)
def test_check_passes_the_witness(case, capsys):
    assert command(capsys, "check", case / "study.toml", case / "witness.inp").code == 0
