"""Inside the user's own set-up: beside their solver, in their locale, in another program, with their files open."""

import locale
import platform
import shutil
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import highspy
import pytest

import wdn_epanet as wdn
from tests.stand_ins import held_open
from tests.village import EXAMPLES, command, contents, network, record, write_study
from wdn_epanet.epanet import toolkit
from wdn_epanet.parallel.interpreter import interpreter
from wdn_epanet.parallel.pool import Pool
from wdn_epanet.workflow import design as designing


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_study(tmp_path / "data", "gap = 2")


def test_the_users_highs_and_ours_both_run_in_either_order():
    def own_solve(*_):
        own = highspy.Highs()
        own.silent()
        own.setOptionValue("threads", 2)
        own.minimize(own.addVariable(0, 1))
        assert own.getModelStatus() == highspy.HighsModelStatus.kOptimal

    own_solve()
    result = wdn.design(EXAMPLES / "two-loop" / "study.toml", workers=1, on_progress=own_solve)
    own_solve()
    assert result.status == "optimal" and result.cost < 406_000


@pytest.fixture
def decimal_comma(tmp_path, monkeypatch):
    """Linux seldom has such a locale, so there one is made that defines only its numbers."""
    if shutil.which("localedef"):
        (tmp_path / "comma.def").write_text(
            'LC_NUMERIC\ndecimal_point ","\nthousands_sep "."\ngrouping 3\nEND LC_NUMERIC\n'
        )
        letters = "".join(f"<U{code:04X}> /x{code:02x}\n" for code in range(128))
        (tmp_path / "ascii.map").write_text(f"<escape_char> /\nCHARMAP\n{letters}END CHARMAP\n")
        make = ["localedef", "-c", "-i", "./comma.def", "-f", "./ascii.map", "./comma"]
        subprocess.run(make, cwd=tmp_path, capture_output=True, check=False)
        monkeypatch.setenv("LOCPATH", str(tmp_path))
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        locale.setlocale(locale.LC_NUMERIC, "comma" if shutil.which("localedef") else "de_DE")
    except locale.Error:
        pytest.skip("there is no locale with a decimal comma")
    yield
    locale.setlocale(locale.LC_NUMERIC, before)


def test_a_decimal_comma_changes_nothing_and_stays(tmp_path, request):
    study = write_study(tmp_path / "data", "gap = 2", inp=network(head_m=50.5))
    wdn.design(study, workers=1, out=tmp_path / "point")
    request.getfixturevalue("decimal_comma")
    wdn.design(study, workers=1, out=tmp_path / "out")
    assert locale.localeconv()["decimal_point"] == ","
    for name in ("design.inp", "pipes.csv", "nodes.csv"):
        assert contents(tmp_path / "out")[name] == contents(tmp_path / "point")[name]


@pytest.mark.skipif(sys.platform == "win32", reason="the host is a shell script")
@pytest.mark.parametrize("name", ["qgis-bin", "", None])
def test_workers_run_in_the_installations_python_and_never_in_the_host(tmp_path, monkeypatch, name):
    (host := tmp_path / "qgis-bin").write_text(f"#!/bin/sh\ntouch {tmp_path}/started\n")
    host.chmod(0o755)
    monkeypatch.setattr(sys, "executable", name and str(host))
    asked = subprocess.run([interpreter(), "-c", "import sys; print(sys.prefix)"], capture_output=True, check=True)
    assert asked.stdout.decode().strip() == sys.prefix and not (tmp_path / "started").exists()


def test_without_an_interpreter_the_work_is_done_here_and_that_is_said(study, tmp_path, monkeypatch, caplog):
    for name in ("executable", "exec_prefix", "base_exec_prefix"):
        monkeypatch.setattr(sys, name, str(tmp_path / "qgis"))
    result = wdn.design(study, workers=2)
    assert result.status == "optimal" and "used one core" in " ".join(result.notes)
    caplog.clear()
    assert wdn.sweep(study, {"seed": [0, 1]}, workers=2).verified.all() and "no Python interpreter" in caplog.text


def test_workers_get_no_console_window(monkeypatch):
    flags = []

    def refuse(*_, creationflags, **__):
        flags.append(creationflags)
        raise OSError

    monkeypatch.setattr(subprocess, "CREATE_NO_WINDOW", 0x08000000, raising=False)
    monkeypatch.setattr(subprocess, "Popen", refuse)
    with Pool(2, int):
        assert flags[0] & 0x08000000


@pytest.mark.skipif(sys.platform != "linux", reason="is about Linux")
def test_on_arm_the_newer_engine_is_used_or_asked_for(study, monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    monkeypatch.setattr(toolkit, "_path_22", toolkit._path_22.__wrapped__)
    if toolkit.versions():
        result = wdn.design(study, workers=1)
        assert (result.status, result.engines) == ("optimal", ("2.3",))
        write_study(study.parent, inp=network(more="[PUMPS]\n U R A POWER 5"))
        with pytest.raises(wdn.InputError, match="Give the pump a head curve"):
            wdn.design(study, workers=1)
    monkeypatch.setattr(toolkit, "_path_23", lambda: None)
    with pytest.raises(wdn.InputError, match=r'pip install "wdn-epanet\[epanet23\]"'):
        wdn.design(study, workers=1)


def test_a_run_without_a_design_leaves_the_users_own(study, caplog):
    Path("mine").mkdir()
    Path("mine/design.inp").write_text("by hand")
    result = wdn.design(wdn.Study.load(study).with_values({"limits.min_pressure": 500}), workers=1, out="mine")
    assert not result.verified and Path("mine/design.inp").read_text() == "by hand" and "is yours" in caplog.text


def test_a_run_replaces_all_of_its_own_files(study, tmp_path):
    study.write_text(study.read_text() + '[[outages]]\nids = ["BD"]\n')
    wdn.design(study, workers=1, out="out")
    wdn.design(wdn.Study.load(study).with_values({"limits.min_pressure": 500}), workers=1, out="out")
    assert set(contents(tmp_path / "out")) == {"report.html", "result.json"}


def test_an_open_table_is_found_before_the_search(study, monkeypatch):
    wdn.design(study, workers=1, out="out")
    monkeypatch.setattr(designing, "designed", None)
    with held_open("out/pipes.csv"), pytest.raises(wdn.InputError, match=r"pipes\.csv: It is open in another program"):
        wdn.design(study, workers=1, out="out")


def test_a_file_that_is_only_being_read_is_found_early_and_leaves_no_hidden_folder(study, tmp_path):
    """Only Windows keeps such a file from being replaced."""
    result = wdn.design(study, workers=1, out="out")
    is_windows = sys.platform == "win32"
    refusal = pytest.raises(wdn.InputError, match="open in another program") if is_windows else nullcontext()
    with Path("out/pipes.csv").open("rb"):
        with refusal:
            wdn.design(study, workers=1, out="out")
        assert result.save("out") == Path("out-2" if is_windows else "out")
    assert not list(tmp_path.glob("*/.wdn*"))


def test_a_table_that_is_opened_during_the_search_costs_no_design(study, tmp_path, capsys):
    first = wdn.design(study, workers=1, out="out")
    with held_open("out/pipes.csv", is_seen_early=False):
        ran = command(capsys, "design", study, "--min-pressure", 29, "--workers", 1, "--out", "out")
    assert ran.code == 0 and ran.out.rstrip().endswith("are in out-2")
    assert wdn.Result.load("out-2").cost > first.cost == record(tmp_path / "out")["cost"]
