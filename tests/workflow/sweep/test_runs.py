"""Sweeps on this machine: their table, their folders, and resuming."""

import os
import shutil
import sys
from dataclasses import replace

import pandas as pd
import pytest

import wdn_epanet as wdn
from tests.stand_ins import held_open
from tests.village import CATALOGUE, command, contents, record, write_study
from wdn_epanet.workflow.sweep import run, solving

PRESSURE = "limits.min_pressure"
FIGURES = ["status", "cost", "lower_bound", "gap_percent", "seconds", "verified"]


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_study(tmp_path / "data", "gap = 2")


@pytest.fixture
def in_process(monkeypatch):
    """As in a frozen program, which has no interpreter for workers."""
    monkeypatch.setattr(sys, "frozen", True, raising=False)


@pytest.fixture
def designed(monkeypatch, in_process):
    """The least pressure, the start and the result of each case that is designed in this process."""
    calls = []

    def spy(study, **options):
        result = wdn.design(study, **options)
        calls.append((study.limits.min_pressure, options["start"], result))
        return result

    monkeypatch.setattr(solving, "design", spy)
    return calls


def test_each_row_agrees_with_a_design_of_its_own_and_nothing_is_written(study, tmp_path):
    before = contents(tmp_path)
    table = wdn.sweep(wdn.Study.load(study), {PRESSURE: [20, 28], "price_multiplier": [1, 2]}, workers=1)
    assert list(table)[:8] == [PRESSURE, "price_multiplier", *FIGURES]
    assert table.verified.all() and contents(tmp_path) == before
    for row in table.to_dict("records"):
        alone = wdn.design(wdn.Study.load(study).with_values({PRESSURE: row[PRESSURE]}), workers=1)
        assert row["lower_bound"] <= alone.cost * row["price_multiplier"] * (1 + 1e-6)
        assert row["cost"] == pytest.approx(alone.cost * row["price_multiplier"], rel=0.021)


def test_the_command_writes_a_row_and_a_folder_for_each_case_good_or_bad(study, tmp_path, capsys):
    ran = command(capsys, "sweep", study, "--vary", f"{PRESSURE}=2 bar,90,=1+1", "--workers", 1)
    out = tmp_path / "village-sweep"
    table = pd.read_csv(out / "sweep.csv")
    assert ran.code == 0 and "[3/3]" in ran.err and "1 of 3 cases" in ran.out
    assert list(table[PRESSURE]) == ["2 bar", "90", "'=1+1"]
    assert list(table.status) == ["optimal", "infeasible", "failed"]
    assert [(out / name / "design.inp").exists() for name in table.folder] == [True, False, False]
    assert record(out / table.folder[0])["cost"] == pytest.approx(table.cost[0])
    assert "=1+1" in table.message[2] and (out / "sweep.html").is_file()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--vary", "limits.min_presure=20,25"], "min_pressure"),
        (["--vary", "source_heads.Q=50,55"], "'Q'"),
        (["--vary", PRESSURE], "values is missing"),
        (["--cases", "absent.csv"], "no such file"),
        (["--vary", "seed=1", "--workers", "0"], "workers"),
        ([], "--vary"),
    ],
)
def test_a_fault_in_every_case_is_bad_input(study, capsys, in_process, flags, words):
    ran = command(capsys, "sweep", study, "--workers", 1, *flags)
    assert ran.code == 2 and words in ran.err


def test_a_sweep_without_any_design_exits_one(study, capsys, in_process):
    assert command(capsys, "sweep", study, "--vary", f"{PRESSURE}=90").code == 1


def test_a_crash_is_a_row_and_is_tried_again(study, monkeypatch, in_process):
    def crash(study, **options):
        return 1 / 0 if study.limits.min_pressure == 20 else wdn.design(study, **options)

    with monkeypatch.context() as patch:
        patch.setattr(solving, "design", crash)
        table = wdn.sweep(study, {PRESSURE: [20, 25]}, out="out", workers=1)
    assert list(table.status) == ["failed", "optimal"] and "ZeroDivisionError" in table.message[0]
    assert wdn.sweep(study, {PRESSURE: [20, 25]}, out="out", workers=1).verified.all()


@pytest.mark.parametrize("out", [None, "out"])
def test_a_case_starts_from_its_nearest_neighbour_that_has_a_design(study, designed, out):
    wdn.sweep(study, {PRESSURE: [10, 28, 90, 12, 29]}, out=out, workers=1)
    cost = {pressure: result.cost for pressure, _, result in designed}
    assert [start and start.cost for _, start, _ in designed] == [None, cost[10], cost[28], cost[10], cost[28]]


def test_only_new_and_changed_cases_are_designed_again(study, tmp_path, designed):
    other = shutil.copy(study.parent / "prices.csv", study.parent / "other.csv")
    grid = {"catalogue": ["prices.csv", "other.csv"], PRESSURE: [20]}

    def designs_in(grid, **options):
        designed.clear()
        return wdn.sweep(study, grid, out="out", workers=1, **options), len(designed)

    first, count = designs_in(grid)
    assert count == 2
    study.write_text(study.read_text() + "# a remark changes nothing\n")
    again, count = designs_in(grid)
    assert count == 0 and again.equals(first)
    other.write_text(CATALOGUE.replace(",34,", ",36,"))
    dearer, count = designs_in(grid)
    assert count == 1 and dearer.cost[0] == first.cost[0] and dearer.cost[1] > first.cost[1]
    (tmp_path / "out" / first.folder[0] / "design.inp").unlink()
    assert designs_in(grid)[1] == 1
    assert designs_in(grid | {PRESSURE: [15, 20, 20]})[1] == 2
    assert designs_in(grid, gap_percent=1)[1] == 2


def test_a_case_cut_short_by_ctrl_c_is_not_kept(study, tmp_path, monkeypatch, capsys, in_process):
    def interrupted(study, **options):
        return replace(wdn.design(study, **options), interrupted=study.limits.min_pressure == 25)

    arguments = ("sweep", study, "--vary", f"{PRESSURE}=20,25,28", "--out", "out", "--workers", 1)
    with monkeypatch.context() as patch:
        patch.setattr(solving, "design", interrupted)
        assert command(capsys, *arguments).code == 130
    assert list(pd.read_csv("out/sweep.csv")[PRESSURE]) == [20]
    assert "2 still to do" in (tmp_path / "out/sweep.html").read_text(encoding="utf-8")
    ran = command(capsys, *arguments)
    assert ran.code == 0 and "[1/3] kept" in ran.err
    assert pd.read_csv("out/sweep.csv").verified.tolist() == [True] * 3


def test_a_case_that_now_fails_leaves_no_stale_design(study, tmp_path, in_process):
    other = shutil.copy(study.parent / "prices.csv", study.parent / "other.csv")
    grid = {"catalogue": ["prices.csv", "other.csv"]}
    wdn.sweep(study, grid, out="out", workers=1)
    other.write_text(CATALOGUE.replace(",34,", ",-34,"))
    table = wdn.sweep(study, grid, out="out", workers=1)
    assert table.status[1] == "failed" and set(contents(tmp_path / "out" / table.folder[1])) == {"case.json"}


def test_a_file_of_cases_is_never_overwritten(study, tmp_path):
    cases = tmp_path / "sweep.csv"
    cases.write_text(f"{PRESSURE}\n20\n")
    with pytest.raises(wdn.InputError, match="is an input"):
        wdn.sweep(study, cases, out=tmp_path)
    assert cases.read_text() == f"{PRESSURE}\n20\n"


def test_two_processes_give_the_rows_in_the_order_listed(study):
    cases = pd.DataFrame({PRESSURE: [28, 10, 20, None], "source_heads.R": [None, None, 60, None]})
    table = wdn.sweep(study, cases, out="out", workers=2)
    assert table.verified.all() and table.cost[0] > table.cost[3] > table.cost[1]
    assert table.cost[2] == pytest.approx(table.cost[1], rel=0.021)


class Fatal(solving.CaseJob):
    """Ends its process at a pressure of 20, as a fault in a C library would."""

    def run(self, cores):
        assert os.getpid() != int(os.environ["SWEEPS_OWN_PROCESS"])
        return os._exit(7) if self.study.limits.min_pressure == 20 else super().run(cores)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_case_that_kills_its_process_is_a_row_and_so_again_on_resuming(study, monkeypatch, workers):
    monkeypatch.setenv("SWEEPS_OWN_PROCESS", str(os.getpid()))
    monkeypatch.setattr(run, "CaseJob", Fatal)
    for _ in range(2):
        table = wdn.sweep(study, {PRESSURE: [20, 25, 28]}, out="out", workers=workers)
        assert list(table.status) == ["failed", "optimal", "optimal"] and "exit code 7" in table.message[0]


def test_an_open_table_does_not_end_a_sweep(study, in_process, caplog):
    wdn.sweep(study, {PRESSURE: [20]}, out="out", workers=1)
    with held_open("out/sweep.csv"):
        table = wdn.sweep(study, {PRESSURE: [20, 25, 28]}, out="out", workers=1)
    assert table.verified.all() and "sweep-2.csv" in caplog.text
    assert [len(pd.read_csv(f"out/{name}.csv")) for name in ("sweep", "sweep-2")] == [1, 3]


def test_a_case_whose_own_table_is_open_is_saved_beside_its_folder(study, tmp_path, in_process):
    (folder,) = wdn.sweep(study, {PRESSURE: [20]}, out="out", workers=1).folder
    with held_open(f"out/{folder}/pipes.csv"):
        table = wdn.sweep(wdn.Study.load(study).with_values({"price_multiplier": 2}), {PRESSURE: [20]}, out="out")
    assert table.folder[0] == f"{folder}-2" and record(tmp_path / "out" / table.folder[0])["cost"] == table.cost[0]


def test_remarks_go_through_to_the_table(study, tmp_path, capsys, in_process):
    (tmp_path / "cases.csv").write_text('Name,LIMITS.MIN_PRESSURE,status\nlow,20,"1,200 homes"\n=high,28,\n')
    ran = command(capsys, "sweep", study, "--cases", "cases.csv", "--out", "out")
    table = pd.read_csv("out/sweep.csv")
    assert ran.code == 0 and "only copied" in ran.err and list(table[PRESSURE]) == [20, 28]
    assert list(table.Name) == ["low", "'=high"] and table["status (yours)"][0] == "1,200 homes"
