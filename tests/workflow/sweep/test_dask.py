"""Sweeps on a real Dask cluster on loopback, whose workers cannot see the user's files."""

import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pandas as pd
import pytest

import wdn_epanet as wdn
from tests.village import command, record, write_study
from wdn_epanet.workflow.sweep import runners

distributed = pytest.importorskip("distributed")
PATIENCE_S = 120
WORKER = ("-m", "distributed.cli.dask_worker", "--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard")
# A worker fails if it opens anything in the user's folder.
PRELOAD = """
import sys
def refuse(event, arguments):
    if event == "open" and "users-own" in str(arguments[0]):
        raise PermissionError(arguments[0])
sys.addaudithook(refuse)
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A client, and its two workers' processes by name."""
    folder = tmp_path_factory.mktemp("workers")
    (folder / "preload.py").write_text(PRELOAD)
    with ExitStack() as stack:
        options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        scheduler = distributed.LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=options
        )
        client = stack.enter_context(distributed.Client(stack.enter_context(scheduler), set_as_default=False))
        processes = {}
        for name in ("first", "second"):
            arguments = [sys.executable, *WORKER, f"--name={name}", "--preload=preload.py", client.scheduler.address]
            processes[name] = stack.enter_context(subprocess.Popen(arguments, cwd=folder))
            stack.callback(processes[name].kill)
        client.wait_for_workers(2, timeout=PATIENCE_S)
        yield client, processes


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "users-own", "gap = 2")


def test_the_command_runs_on_a_scheduler(cluster, study, capsys):
    out, address = study.parent / "out", cluster[0].scheduler.address
    ran = command(capsys, "sweep", study, "--vary", "limits.min_pressure=20,90", "--out", out, "--scheduler", address)
    table = pd.read_csv(out / "sweep.csv")
    assert ran.code == 0 and list(table.status) == ["optimal", "infeasible"]
    assert wdn.check(study.parent / "study.toml", out / table.folder[0] / "design.inp").cost == pytest.approx(
        table.cost[0], rel=1e-4
    )


def test_nothing_is_lost_when_a_worker_is_killed_with_a_case_in_hand(cluster, study):
    client, processes = cluster
    out, killed = study.parent / "out", []

    def kill_one():
        names = {address: worker["name"] for address, worker in client.scheduler_info()["workers"].items()}
        end = time.monotonic() + PATIENCE_S
        while not killed and time.monotonic() < end:
            working = [names[address] for address, tasks in client.processing().items() if tasks]
            if working and (out / "sweep.csv").exists():
                processes[working[0]].kill()
                killed.append(working[0])
            time.sleep(0.005)

    killer = threading.Thread(target=kill_one, daemon=True)
    killer.start()
    table = wdn.sweep(study, {"limits.min_pressure": range(16, 28, 2)}, out=out, client=client)
    assert killed and len(client.nthreads()) == 1 and client.status == "running"
    assert list(table["limits.min_pressure"]) == list(range(16, 28, 2)) and table.verified.all()
    assert [record(out / name)["cost"] for name in table.folder] == list(table.cost)
    assert table.cost.is_monotonic_increasing


def test_a_scheduler_that_does_not_answer_is_bad_input(study, monkeypatch):
    monkeypatch.setattr(runners, "CONNECT_S", 0.3)
    with socket.socket() as unheard, pytest.raises(wdn.InputError, match="no Dask scheduler answers"):
        unheard.bind(("127.0.0.1", 0))
        wdn.sweep(study, {"seed": [1]}, scheduler=f"tcp://127.0.0.1:{unheard.getsockname()[1]}")


def test_without_dask_the_extra_is_named(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(wdn.InputError, match=r"\[dask\]"):
        wdn.sweep(study, {"seed": [1]}, scheduler="an address that is never read")
