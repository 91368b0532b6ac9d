import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.epanet.bench import DAY, simulate, town
from wdn_epanet.epanet.simulation import Session
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.toolkit import EngineError, Project, versions

every_engine = pytest.mark.parametrize("version", versions())


def text_of(**sections):
    return InpText(town(**sections).encode())


@every_engine
def test_the_first_pipe_loses_what_the_formula_says(version):
    run = simulate(text_of(), version=version)
    flow_cfs = 23 / 28.317
    loss_ft = 4.727 * (500 / 0.3048) * flow_cfs**1.852 / (110**1.852 * (0.2 / 0.3048) ** 4.871)
    assert run.head_m[0, run.node_index["A"]] == pytest.approx(70 - loss_ft * 0.3048, abs=1e-6)
    assert run.velocity_ms[0, run.link_index["P1"]] == pytest.approx(0.023 / (np.pi * 0.01), rel=1e-4)
    assert run.converged


@pytest.mark.filterwarnings("ignore:WARNING")  # the valve cannot always deliver its setting
def test_saved_steps_equal_the_toolkits_own_values(tmp_path):
    from tests.oracle.toolkit import en as toolkit

    text = text_of(**DAY, VALVES=" V B D 100 FCV 2", CONTROLS=" LINK V 3 AT TIME 5\n LINK P4 CLOSED AT TIME 9")
    run = simulate(text, version="2.3", as_saved=True)
    (tmp_path / "a.inp").write_bytes(text.data)
    project = toolkit.createproject()
    toolkit.open(project, str(tmp_path / "a.inp"), str(tmp_path / "a.rpt"), "")
    toolkit.openH(project)
    toolkit.initH(project, 0)
    for step, time_s in enumerate(run.time_s):
        assert toolkit.runH(project) == time_s
        heads = [toolkit.getnodevalue(project, at + 1, toolkit.HEAD) for at in range(len(run.node_ids))]
        flows = [toolkit.getlinkvalue(project, at + 1, toolkit.FLOW) / 1000 for at in range(len(run.link_ids))]
        assert run.head_m[step] == pytest.approx(heads, abs=1e-5)
        assert run.flow_m3s[step] == pytest.approx(flows, rel=1e-5)
        remaining = toolkit.nextH(project)
    toolkit.deleteproject(project)
    assert remaining == 0
    assert run.setting[:, run.link_index["V"]] == pytest.approx(np.where(run.time_s < 5 * 3600, 2e-3, 3e-3), rel=1e-5)
    assert (run.is_open[:, run.link_index["P4"]] == (run.time_s < 9 * 3600)).all()


@every_engine
def test_a_pressure_driven_model_is_given_its_full_demand(version):
    text = text_of(OPTIONS=" Units LPS\n Demand Model PDA\n Required Pressure 90")
    assert simulate(text, version=version).demand_m3s[0, 0] == pytest.approx(0.005, rel=1e-4)
    assert simulate(text, version=version, as_saved=True).demand_m3s[0, 0] < 0.0045


@every_engine
def test_a_halted_run_is_neither_balanced_nor_complete(version):
    text = text_of(**DAY, OPTIONS=" Units LPS\n Trials 1\n Unbalanced Stop")
    run = simulate(text, version=version, as_saved=True)
    assert not run.balanced[0] and not run.complete
    assert simulate(text, version=version).converged


@every_engine
def test_still_water_is_balanced_though_rounding_spoils_the_relative_error(version):
    junctions = "\n".join(f" {node} 0" for node in range(40))
    pipes = "\n".join(f" P{node} {node - 1 if node else 'R'} {node} {300 - 7 * node} 600 110" for node in range(40))
    text = text_of(JUNCTIONS=junctions, PIPES=pipes, RESERVOIRS=" R 713.7", COORDINATES="", VERTICES="")
    run = simulate(text, version=version)
    assert run.converged and run.head_m == pytest.approx(713.7, abs=1e-5)


@every_engine
def test_a_refusal_names_the_fault(version):
    with pytest.raises(EngineError, match="undefined node"):
        Project(town(PIPES=" P1 R nowhere 1 1 1").encode(), version)


@every_engine
@pytest.mark.parametrize("name", ["with blanks שלום", "semi;colon"])
def test_nothing_is_written_outside_a_private_folder_or_left_behind(version, name, tmp_path, monkeypatch):
    current, scratch = tmp_path / "current", tmp_path / name
    current.mkdir()
    scratch.mkdir()
    monkeypatch.chdir(current)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    untouched = current.stat().st_mtime_ns
    with Session(text_of(**DAY, OPTIONS=" Units LPS\n Hydraulics Save mine.hyd"), version) as session:
        assert session.run().converged
    assert current.stat().st_mtime_ns == untouched
    assert not list(scratch.iterdir())


def test_threads_do_not_disturb_one_another():
    texts = [text_of(**DAY, RESERVOIRS=f" R {head}") for head in range(64, 72)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(simulate, texts))
    for text, run in zip(texts, together, strict=True):
        assert np.array_equal(simulate(text).head_m, run.head_m)


def test_wntr_is_not_imported_and_the_23_toolkit_still_loads():
    pytest.importorskip("epanet.toolkit")
    script = (
        "import sys; from wdn_epanet.epanet.toolkit import Project; Project(sys.stdin.buffer.read(), '2.2').close();"
        "from epanet import toolkit; print(toolkit.getversion() // 100, 'wntr' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], input=town().encode(), capture_output=True, check=True)
    assert done.stdout.split() == [b"203", b"False"]
