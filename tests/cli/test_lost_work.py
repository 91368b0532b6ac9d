"""A signal, a closed terminal or a report that fails costs neither the run's design nor the folder's previous one."""

import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import wdn_epanet as wdn
from tests.village import EXAMPLES, command, contents, network, record, write_study
from wdn_epanet.parallel import interrupt
from wdn_epanet.workflow import design as designing
from wdn_epanet.workflow.sweep.solving import CaseJob

QUICK = ("--workers", 1, "--gap", 2)
HANOI = EXAMPLES / "hanoi" / "study.toml"
ENDLESS = (sys.executable, "-m", "wdn_epanet", "design", HANOI, "--gap", "0", "--time-limit", "600", "--out", "out")
FOUND = b"a verified design costs"
SCRIPT = """
import signal, sys
import wdn_epanet as wdn

def end(progress):
    if progress.cost < float("inf"):
        signal.raise_signal(signal.SIGTERM)

wdn.design(sys.argv[1], workers=1, gap_percent=0, time_limit=600, out="out", on_progress=end)
"""
needs_posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and terminals")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def with_no_signal_ignored():
    """Under nohup, or in a shell's background, the runs that the tests start would inherit that."""
    usual = dict.fromkeys(interrupt.ENDING_SIGNALS, signal.SIG_DFL) | {signal.SIGINT: signal.default_int_handler}
    before = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def interrupt_after(monkeypatch, step, number):
    original = getattr(designing, step)

    def interrupted(*arguments):
        found = original(*arguments)
        signal.raise_signal(number)
        return found

    monkeypatch.setattr(designing, step, interrupted)


def read_until(descriptor, words):
    shown = b""
    while words not in shown:
        more = os.read(descriptor, 4096)
        assert more, shown
        shown += more


def has_interrupted_design():
    saved = record(Path("out"))
    return saved["verified"] and saved["interrupted"] and set(saved["files"]) >= {"design.inp", "report.html"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(("step", "head_m"), [("formulate", 50), ("designed", 20)])
def test_an_interrupted_run_without_a_design_leaves_the_folder(tmp_path, capsys, monkeypatch, step, head_m, number):
    command(capsys, "design", write_study(tmp_path), "--out", "out", *QUICK)
    before = contents(tmp_path / "out")
    interrupt_after(monkeypatch, step, number)

    ran = command(capsys, "design", write_study(tmp_path, inp=network(head_m=head_m)), "--out", "out", *QUICK)

    assert ran.code == 1 and "Nothing was written, so out is as it was." in ran.out
    assert "design.inp" in before and contents(tmp_path / "out") == before
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@needs_posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_to_end_saves_the_best_design(name):
    with subprocess.Popen([*ENDLESS, "--workers", "2", "-v"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        read_until(run.stderr.fileno(), FOUND)
        run.send_signal(getattr(signal, name))
        assert b"interrupted" in run.communicate()[0]
    assert run.returncode == 0 and has_interrupted_design()


@needs_posix
def test_a_closed_terminal_saves_the_best_design():
    screen, terminal = os.openpty()
    arguments = [*ENDLESS, "--workers", "1", "-v"]
    with subprocess.Popen(arguments, stdout=terminal, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as run:
        os.close(terminal)
        read_until(screen, FOUND)
        os.close(screen)
        run.send_signal(signal.SIGHUP)
    assert run.returncode == 0 and has_interrupted_design()


@needs_posix
def test_ctrl_c_that_also_ends_the_reader_of_the_log_saves_the_best_design():
    with subprocess.Popen([*ENDLESS, "--workers", "1", "-v"], stderr=subprocess.PIPE) as run:
        read_until(run.stderr.fileno(), FOUND)
        run.stderr.close()
        run.send_signal(signal.SIGINT)
    assert run.returncode == 0 and has_interrupted_design()


@needs_posix
def test_a_script_saves_the_best_design_and_is_then_ended_by_the_signal():
    assert subprocess.run([sys.executable, "-c", SCRIPT, HANOI], check=False).returncode == -signal.SIGTERM
    assert has_interrupted_design()


@pytest.mark.parametrize("handler", [signal.SIG_IGN, lambda *_: None])
def test_a_signal_that_the_caller_ignores_or_handles_stops_nothing(tmp_path, monkeypatch, request, handler):
    request.addfinalizer(partial(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, handler)))
    interrupt_after(monkeypatch, "formulate", signal.SIGTERM)
    result = wdn.design(write_study(tmp_path), workers=1, gap_percent=2, out="out")
    assert result.verified and not result.interrupted and signal.getsignal(signal.SIGTERM) is handler


def test_only_ctrl_c_abandons_a_run_that_is_finishing():
    with interrupt.interrupting_on_ending_signals(), interrupt.finishing_on_interrupt() as presses:
        signal.raise_signal(signal.SIGINT)
        presses[0] -= 2 * interrupt.PATIENCE_S
        signal.raise_signal(signal.SIGTERM)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_a_report_that_cannot_be_drawn_is_an_error_and_no_old_one_stays(tmp_path, capsys, monkeypatch):
    study = write_study(tmp_path)
    command(capsys, "design", study, "--out", "out", *QUICK)
    monkeypatch.setattr("wdn_epanet.workflow.result.render", lambda *_: 1 / 0)

    ran = command(capsys, "design", study, "--out", "out", *QUICK)

    assert ran.code == 2 and "report.html: It could not be drawn (ZeroDivisionError" in ran.err
    assert wdn.Result.load("out").verified and not Path("out/report.html").exists()
    assert command(capsys, "check", study, "out/design.inp", "--out", "checked").code == 2


def test_a_case_without_its_report_has_failed_but_keeps_its_design(tmp_path, monkeypatch):
    monkeypatch.setattr("wdn_epanet.workflow.result.render", lambda *_: 1 / 0)
    answer = CaseJob(0, wdn.Study.load(write_study(tmp_path, "gap = 2")), None, True).run(1)
    assert answer.row.status == "failed" and "could not be drawn" in answer.row.message
    assert answer.row.cost and "design.inp" in answer.files


def test_a_sweep_without_its_page_is_an_error_but_keeps_its_table(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("wdn_epanet.workflow.sweep.store.render_sweep", lambda *_: 1 / 0)
    ran = command(capsys, "sweep", write_study(tmp_path), "--vary", "limits.min_pressure=20", "--out", "out", *QUICK)
    assert ran.code == 2 and "sweep.html: It could not be drawn" in ran.err
    assert pd.read_csv("out/sweep.csv").verified.all()
