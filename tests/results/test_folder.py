"""Nothing is lost when the output is written."""

import errno
import hashlib
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

from tests.stand_ins import held_open
from tests.village import contents
from wdn_epanet import InputError
from wdn_epanet.results import locking
from wdn_epanet.results.folder import check_folder, write_file, write_folder
from wdn_epanet.results.ownership import sealed
from wdn_epanet.results.sheets import csv_bytes, read_csv


def run_files(mark, *names):
    digests = dict.fromkeys(names, hashlib.sha256(mark.encode()).hexdigest())
    return {**dict.fromkeys(names, mark.encode()), "result.json": sealed({"mark": mark}, "result.json", digests)}


OLD = run_files("old", "design.inp", "loads/fire.inp", "pipes.csv")
NEW = run_files("new", "design.inp", "loads/peak.inp", "pipes.csv")


@pytest.fixture
def out(tmp_path):
    write_folder(tmp_path / "out", OLD)
    return tmp_path / "out"


def test_a_run_replaces_the_last_and_keeps_the_users_files(out):
    mine = {"notes.txt": b"mine", "loads/mine.inp": b"mine"}
    for name, content in mine.items():
        (out / name).write_bytes(content)
    write_folder(out, NEW)
    assert contents(out) == NEW | mine


def test_a_run_without_a_design_leaves_none(out):
    write_folder(out, run_files("failed"))
    assert [path.name for path in out.iterdir()] == ["result.json"]


def test_a_stale_file_that_is_now_an_input_stays(out):
    write_folder(out, NEW, [out / "loads/fire.inp"])
    assert (out / "loads/fire.inp").read_bytes() == b"old"


def test_an_edited_record_cannot_have_other_files_removed(out):
    victims = [out.parent / "thesis.inp", out / "notes.txt"]
    for victim in victims:
        victim.write_bytes(b"mine")
    names = ["../thesis.inp", "loads/../../thesis.inp", str(victims[0]), "notes.txt"]
    (out / "result.json").write_text(json.dumps({"files": names}))
    write_folder(out, NEW)
    assert all(victim.exists() for victim in victims)


@pytest.mark.parametrize("link", [None, Path.hardlink_to, Path.symlink_to])
def test_an_input_is_never_overwritten(out, link):
    source = out / "pipes.csv"
    if link:
        source = out.parent / "prices.csv"
        with suppress(OSError):
            link(source, out / "pipes.csv")
        if not source.exists():  # Wine makes no symbolic link, and does not say so
            pytest.skip("this user or file system cannot make links")
    for attempt in (check_folder, write_folder):
        with pytest.raises(InputError, match="is an input"):
            attempt(out, NEW, [source])
    with pytest.raises(InputError, match="is an input"):
        write_file(out / "pipes.csv", b"new", [source])
    assert contents(out) == OLD


def test_a_full_disk_leaves_the_previous_output(out):
    def files():
        yield from list(NEW.items())[:2]
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.raises(InputError, match="cannot be written"):
        write_folder(out, files())
    assert contents(out) == OLD


@pytest.mark.parametrize("held", list(OLD))
def test_a_file_held_open_leaves_the_previous_output_and_the_run_goes_beside_it(out, caplog, held):
    (out / "design.inp").write_bytes(b"edited")
    before = contents(out)
    with held_open(out / held):
        folders = [write_folder(out, NEW), write_folder(out, NEW)]
    assert folders == [out.with_name("out-2"), out.with_name("out-3")] and "out-2" in caplog.text
    assert contents(out) == before and contents(folders[0]) == NEW


def test_a_run_goes_beside_the_current_folder_too(out, monkeypatch):
    monkeypatch.chdir(out)
    with held_open(out / "pipes.csv"):
        assert write_folder(Path(), NEW) == out.with_name("out-2")


@pytest.mark.parametrize("name", ["design.inp", "pipes.csv", "loads/fire.inp"])
def test_a_file_that_the_user_changed_is_not_removed(out, name):
    (out / name).write_bytes(b"mine")
    write_folder(out, failed := run_files("failed"))
    assert contents(out) == failed | {name: b"mine"}


@pytest.mark.parametrize("name", list(NEW))
@pytest.mark.parametrize("has_run", [False, True])
def test_a_file_of_the_users_in_the_way_is_kept_under_another_name(tmp_path, caplog, name, has_run):
    path = tmp_path / name
    for content, ending in ((b"mine", "-yours"), (b"mine too", "-yours-2")):
        if has_run:
            write_folder(tmp_path, NEW)
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)
        write_folder(tmp_path, NEW)
        aside = path.with_stem(path.stem + ending)
        assert aside.read_bytes() == content and aside.name in caplog.text
    assert contents(tmp_path).items() >= NEW.items()


def test_an_edited_record_is_kept_and_still_tells_which_files_are_ours(out):
    edited = OLD["result.json"].replace(b'"old"', b'"mine"')
    (out / "result.json").write_bytes(edited)
    write_folder(out, NEW)
    assert contents(out) == NEW | {"result-yours.json": edited}


def test_in_a_folder_of_the_first_release_a_file_that_is_newer_than_the_record_is_the_users(tmp_path):
    for seconds, file in enumerate(sorted((Path(__file__).parents[1] / "saved" / "format-1").iterdir())):
        (tmp_path / file.name).write_bytes(file.read_bytes())
        os.utime(tmp_path / file.name, (1e9, 1e9 + seconds))
    (tmp_path / "pipes.csv").write_bytes(b"mine")
    write_folder(tmp_path, failed := run_files("failed"))
    assert contents(tmp_path) == failed | {"pipes.csv": b"mine"}


def test_a_single_file_is_replaced_only_as_we_wrote_it(tmp_path):
    for content in (b"first", b"second"):
        write_file(tmp_path / "sweep.csv", content)
    (tmp_path / "sweep.csv").write_bytes(b"edited")
    write_file(tmp_path / "sweep.csv", b"third")
    tables = {name: content for name, content in contents(tmp_path).items() if name.endswith(".csv")}
    assert tables == {"sweep.csv": b"third", "sweep-yours.csv": b"edited"}


def test_a_lock_that_times_out_is_waited_for_aloud(out, monkeypatch, caplog):
    refusals = [OSError(errno.EDEADLK, "Resource deadlock avoided")] * 2

    def lock_as_on_windows(handle):
        assert {name: (out / name).read_bytes() for name in OLD} == OLD
        if refusals:
            raise refusals.pop()

    monkeypatch.setattr(locking, "_lock", lock_as_on_windows)
    write_folder(out, NEW)
    assert not refusals and "Waiting for another run" in caplog.text


def test_a_kill_while_writing_leaves_the_previous_output_and_the_next_run_tidies_up(out):
    script = """
import os, pathlib, sys
from wdn_epanet.results.folder import write_folder
def files():
    yield "design.inp", b"half"
    os._exit(9)
write_folder(pathlib.Path(sys.argv[1]), files())
"""
    assert subprocess.run([sys.executable, "-c", script, out], check=False).returncode == 9
    assert contents(out).items() >= OLD.items()
    write_folder(out, NEW)
    assert contents(out) == NEW


def test_runs_side_by_side_do_not_mix_their_files(out):
    runs = [run_files(str(n), "design.inp", f"loads/{n}.inp", "pipes.csv") for n in range(4)]
    with ThreadPoolExecutor(len(runs)) as pool:
        list(pool.map(lambda files: write_folder(out, files), runs))
    assert contents(out) in runs


def test_checking_a_folder_finds_a_file_in_the_way_and_makes_nothing(tmp_path):
    check_folder(tmp_path / "a" / "b", NEW, [])
    assert not list(tmp_path.iterdir())
    (tmp_path / "loads").write_text("a file")
    for folder in (tmp_path / "loads" / "b", tmp_path):
        with pytest.raises(InputError, match="cannot be written"):
            check_folder(folder, NEW, [])


def test_text_is_inert_in_a_spreadsheet_and_reads_back(tmp_path):
    words = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =A1", "'tis", "007", "NA", "", 'a,"b"', "水"]
    table = pd.DataFrame({"=id": words, "flow": -1.5})
    (tmp_path / "t.csv").write_bytes(csv_bytes(table))
    raw = pd.read_csv(tmp_path / "t.csv", dtype=str, keep_default_na=False, header=None)
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in raw[0])
    assert set(raw[1][1:]) == {"-1.5"}
    pd.testing.assert_frame_equal(read_csv(tmp_path / "t.csv", ["flow"]), table)
