"""The command, from arguments to exit code, words and files."""

import io
import os
import signal
import subprocess
import sys
import zipfile
from unittest.mock import Mock

import pandas as pd
import pytest
from hatchling.builders.wheel import WheelBuilder

from tests.village import CATALOGUE, EXAMPLES, command, contents, network, record, write_study
from wdn_epanet.cli import folders
from wdn_epanet.cli.terminal import live_line, say
from wdn_epanet.optimize.outcome import Progress
from wdn_epanet.workflow import design as designing

QUICK = ("--workers", 1, "--gap", 2)
FILES = {"design.inp", "result.json", "pipes.csv", "nodes.csv", "materials.csv", "bill.csv", "report.html"}
PROGRAM = (sys.executable, "-m", "wdn_epanet")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_model_and_a_price_list_are_enough(tmp_path, capsys):
    data = write_study(tmp_path / "Вода 水").parent
    flags = ("--catalogue", data / "prices.csv", "--min-pressure", "2.5 bar")
    ran = command(capsys, "design", data / "village.inp", *flags, *QUICK)
    saved = record(tmp_path / "village")
    assert (ran.code, ran.err) == (0, "")
    assert set(contents(tmp_path / "village")) == FILES == set(saved["files"])
    assert (saved["format"], saved["status"], saved["sizing"], saved["verified"]) == (1, "optimal", "split", True)
    assert f"verified a design that costs {saved['cost']:,.0f}" in ran.out
    assert "Least pressure 25.5" in ran.out


def test_flags_override_the_study(tmp_path, capsys):
    study = write_study(tmp_path, 'sizing = "split"\ngap = 0')
    command(capsys, "design", study, "--sizing", "single", "--min-pressure", 20, "--out", "out", *QUICK)
    assert record(tmp_path / "out")["sizing"] == "single"
    assert set(pd.read_csv("out/nodes.csv").min_pressure_m) == {20}


@pytest.mark.parametrize(
    ("study", "flags", "words"),
    [
        ({"blocks": '[[pipes]]\ncatalogue = "nowhere.csv"'}, [], ["nowhere.csv"]),
        (
            {"inp": network(more="[JUNCTIONS]\n island 0 5\n shore 0 5\n[PIPES]\n x island shore 9 90 120")},
            [],
            ["island"],
        ),
        ({"blocks": '[[pipes]]\nids = ["mian"]'}, [], ["mian", "'main'"]),
        ({"limits": "min_presure = 25"}, [], ["min_presure", "'min_pressure'"]),
        ({"catalogue": CATALOGUE.replace(",20,", ",-20,")}, [], ["prices.csv", "-20"]),
        ({"catalogue": "name,diameter_mm,cost_per_m\n"}, [], ["prices.csv"]),
        ({"limits": "max_speed = 2", "blocks": '[[pipes]]\nids = ["X9"]'}, ["--gap", -1], ["max_speed", "X9", "gap"]),
        ({}, ["--method", "thesis", "--sizing", "single"], ["1991 method cannot take one size"]),
        ({}, ["--method", "thesis", "--thesis", "alfa=2"], ["alfa", "'alpha'"]),
        ({}, ["--method", "thesis", "--thesis", "alpha"], ["NAME=VALUE"]),
        ({}, ["--thesis", "alpha=2"], ["--method thesis"]),
        ({}, ["--workers", 0], ["workers"]),
    ],
)
def test_bad_input_exits_2_with_every_fault_and_writes_nothing(tmp_path, capsys, study, flags, words):
    ran = command(capsys, "design", write_study(tmp_path, **study), "--out", "out", *flags)
    assert (ran.code, ran.out) == (2, "")
    assert all(word in ran.err for word in words), ran.err
    assert not (tmp_path / "out").exists()


def test_a_missing_model_and_a_missing_catalogue_are_both_named(capsys):
    ran = command(capsys, "design", "town.inp", "--catalogue", "prices.csv")
    assert ran.code == 2 and "town.inp" in ran.err and "prices.csv" in ran.err


def test_an_impossible_study_exits_1_and_leaves_no_design(tmp_path, capsys):
    study = write_study(tmp_path, blocks='[[loads]]\nname = "peak"')
    command(capsys, "design", study, "--out", "out", *QUICK)
    assert "loads/peak.inp" in contents(tmp_path / "out")
    ran = command(capsys, "design", study, "--out", "out", "--min-pressure", 33, *QUICK)
    assert (ran.code, record(tmp_path / "out")["status"]) == (1, "infeasible")
    assert "cannot be served: D" in ran.out
    assert set(contents(tmp_path / "out")) == {"result.json", "report.html"}


@pytest.mark.parametrize(("out", "cause"), [(".", "is an input"), ("study.toml/out", "cannot be written")])
def test_an_unusable_output_folder_is_found_before_the_search(tmp_path, capsys, monkeypatch, out, cause):
    monkeypatch.delattr(designing, "designed")
    study = write_study(tmp_path)
    (tmp_path / "pipes.csv").write_text(CATALOGUE)
    before = contents(tmp_path)
    ran = command(capsys, "design", study, "--catalogue", "pipes.csv", "--out", out)
    assert ran.code == 2 and cause in ran.err
    assert contents(tmp_path) == before


def test_the_default_folder_keeps_clear_of_the_inputs(tmp_path, capsys):
    study = write_study(tmp_path / "village")
    (study.parent / "pipes.csv").write_text(CATALOGUE)
    assert command(capsys, "design", study, "--catalogue", "village/pipes.csv", *QUICK).code == 0
    assert set(contents(tmp_path / "village-design")) == FILES


def test_the_default_folder_leaves_a_read_only_current_folder(tmp_path, capsys, monkeypatch):
    def check_folder(folder, *rest):  # permissions would not stop an administrator
        checked(folder if folder.is_absolute() else study / folder, *rest)

    study, checked = write_study(tmp_path / "data"), folders.check_folder
    monkeypatch.setattr(folders, "check_folder", check_folder)
    assert command(capsys, "design", study, *QUICK).code == 0
    assert [path.name for path in tmp_path.iterdir()] == ["data"]
    assert set(contents(tmp_path / "data" / "village")) == FILES


def test_users_text_stays_text_even_on_an_ascii_console(tmp_path, capsys, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", console)
    inp = network().replace(" D ", " x[/b]水 ").replace(" AB ", " =1+1 ")
    assert command(capsys, "design", write_study(tmp_path, inp=inp), "--out", "out", *QUICK).code == 0
    assert rb"x[/b]\u6c34" in console.buffer.getvalue()
    assert "'=1+1" in set(pd.read_csv("out/pipes.csv")["pipe"])


@pytest.mark.parametrize(("error", "words"), [(MemoryError(), "more memory"), (OSError(28, "No space"), "No space")])
def test_a_machine_that_runs_out_gives_a_sentence(tmp_path, capsys, monkeypatch, error, words):
    monkeypatch.setattr(designing, "formulate", Mock(side_effect=error))
    ran = command(capsys, "design", write_study(tmp_path))
    assert ran.code == 2 and words in ran.err


def test_control_codes_do_not_reach_the_terminal(capsys):
    say("a\x1b[2J\rb")
    assert capsys.readouterr().out == "a\\x1b[2J\\rb\n"


def test_the_1991_method_shows_its_passes_and_claims_no_proof(tmp_path, capsys):
    flags = ("--method", "thesis", "--thesis", "first_gap_percent=4", "--thesis", "alpha=0.9")
    ran = command(capsys, "design", write_study(tmp_path), "--out", "out", *flags, *QUICK)
    saved = record(tmp_path / "out")
    assert (ran.code, saved["status"], saved["lower_bound"], saved["gap_percent"]) == (0, "feasible", None, None)
    assert saved["passes"][0]["alpha"] == 0.9 and saved["conditional_bound"] <= saved["cost"]
    assert "duals" in ran.out and saved["assumption"] in ran.out


def test_check_passes_a_written_design_and_fails_a_worse_one(tmp_path, capsys):
    study = write_study(tmp_path)
    command(capsys, "design", study, "--out", "out", "--sizing", "single", *QUICK)
    ran = command(capsys, "check", study, "out/design.inp")
    assert ran.code == 0 and f"costs {record(tmp_path / 'out')['cost']:,.0f}" in ran.out
    for diameter, words in ((" 100 ", "below the minimum of 25 m"), (" 333 ", "333")):
        (tmp_path / "edited.inp").write_text(network().replace(" 90 ", diameter))
        ran = command(capsys, "check", study, "edited.inp")
        assert ran.code == 1 and "FAILS" in ran.out and words in ran.out
    assert command(capsys, "check", study, "nowhere.inp").code == 2


def test_check_gives_an_untouched_model_the_studys_growth_and_heads(tmp_path, capsys):
    keys, blocks = "demand_multiplier = 0.1\nsource_heads = { R = 80 }", '[[pipes]]\nactions = ["keep"]'
    study = write_study(tmp_path, keys, blocks=blocks)
    assert command(capsys, "check", study, "village.inp").code == 0
    (tmp_path / "edited.inp").write_text(network(head_m=90).replace("[END]", " Demand Multiplier 0.05\n[END]"))
    ran = command(capsys, "check", study, "edited.inp")
    assert ran.code == 1 and "multiplier" in ran.out and "elevation" in ran.out


def test_what_init_writes_runs_as_it_is(tmp_path, capsys):
    (tmp_path / "village.inp").write_text(network(head_m=700))
    assert command(capsys, "init", "village.inp").code == 0
    assert command(capsys, "design", next(tmp_path.glob("*.toml")), *QUICK).code == 0


def test_a_terminal_gets_a_live_line(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with live_line() as show:
        show(Progress(1.0, 2000.0, 1500.0))
    assert "best 2,000   bound 1,500   gap 25%" in terminal.getvalue()


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_ctrl_c_writes_the_best_design(tmp_path):
    screen, terminal = os.openpty()
    arguments = [
        *PROGRAM,
        "design",
        EXAMPLES / "big" / "study.toml",
        "--gap",
        "0",
        "--time-limit",
        "600",
        "--workers",
        "1",
    ]
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as run:
        os.close(terminal)
        shown = b""
        while b"s   (Ctrl-C" not in shown.partition(b"\x1b[2Kbest ")[2]:
            shown += os.read(screen, 4096)
        run.send_signal(signal.SIGINT)
        assert b"interrupted" in run.communicate()[0]
    os.close(screen)
    assert run.returncode == 0 and record(tmp_path / "network")["verified"]


def test_help_imports_no_heavy_library():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", *PROGRAM[1:], "design", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert "--time-limit" in ran.stdout and "typer" in imported
    assert not imported & {"wntr", "pandas", "matplotlib", "plotly", "scipy"}


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    root = EXAMPLES.parent
    (wheel,) = WheelBuilder(str(root)).build(directory=str(tmp_path), versions=["standard"])
    files = {f"wdn_epanet/{name}" for name in contents(root / "wdn_epanet") if "__pycache__" not in name}
    with zipfile.ZipFile(wheel) as archive:
        assert "wdn_epanet/py.typed" in files <= set(archive.namelist())


def test_verbose_logs_the_search_and_twice_each_task_and_otherwise_nothing(tmp_path, capsys):
    study = write_study(tmp_path)
    twice, once, quiet = (command(capsys, "design", study, *QUICK, *more) for more in (["-vv"], ["--verbose"], []))
    assert "a verified design costs" in once.err and "Begin took" not in once.err
    assert "Begin took" in twice.err
    assert quiet.err == ""
