"""`--open`, and `wdn-epanet open`."""

import subprocess
import webbrowser
from pathlib import Path

import pytest

from tests.village import command, write_study


@pytest.fixture(autouse=True)
def without_epanet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("PATH", "ProgramFiles(x86)", "ProgramFiles", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.delenv("EPANET_PROGRAM", raising=False)


@pytest.fixture
def model(tmp_path):
    (tmp_path / "my out").mkdir()
    (tmp_path / "my out" / "design.inp").touch()
    return tmp_path / "my out" / "design.inp"


def test_the_report_is_opened_or_else_named(tmp_path, capsys, monkeypatch):
    study = write_study(tmp_path / "data", "gap = 5")
    opened = []
    monkeypatch.setattr(webbrowser, "open", opened.append)

    designed = command(capsys, "design", study, "--workers", 1, "--out", "my out", "--open")
    checked = command(capsys, "check", study, "my out/design.inp", "--open")

    (check_folder,) = tmp_path.glob("*-check")
    assert opened == [(folder / "report.html").as_uri() for folder in (tmp_path / "my out", check_folder)]
    assert (designed.code, checked.code) == (0, 0) and "No browser was found" in checked.err


def test_the_newest_installed_epanet_gets_the_design(tmp_path, model, capsys, monkeypatch):
    programs = [tmp_path / "ProgramFiles(x86)" / name / "Epanet2w.exe" for name in ("EPANET2", "EPANET 2.2")]
    for program in programs:
        program.parent.mkdir(parents=True)
        program.touch()
    started = []
    monkeypatch.setattr(subprocess, "Popen", lambda arguments, **_: started.append(arguments))

    assert command(capsys, "open", "my out").code == 0
    assert command(capsys, "open", model, "--program", "other").code == 0

    assert started == [[programs[1], model], [Path("other"), model]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["my out"], "was not found"),
        (["elsewhere"], "no such file"),
        (["my out", "--program", "x"], "cannot be started"),
    ],
)
def test_what_is_missing_is_named(model, capsys, arguments, words):
    ran = command(capsys, "open", *arguments)
    assert ran.code == 2 and words in ran.err
