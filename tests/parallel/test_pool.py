import logging
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

from wdn_epanet.parallel.pool import Pool

ROOT = Path(__file__).parents[2]


class Adder:
    def __init__(self, base, only_in=None):
        if only_in not in (None, os.getpid()):
            raise RuntimeError("cannot be built here")
        self.base = base
        self.calls = 0

    def add(self, number):
        os.write(1, b"noise from a library\n")
        self.calls += 1
        return self.base + number, self.calls

    def where(self):
        return os.getpid(), tempfile.gettempdir(), os.environ.get("OPENBLAS_NUM_THREADS")

    def fail(self):
        raise KeyError("lost")

    def die_unless_in(self, pid):
        if os.getpid() != pid:
            os._exit(1)
        return "survived"

    def hang(self, mark):
        Path(mark).touch()
        time.sleep(600)

    def log(self, text):
        logging.getLogger("wdn_epanet.adder").info("%s in %d", text, os.getpid())


class Call:
    def __init__(self, method, *arguments):
        self.method, self.arguments = method, arguments

    def run(self, adder):
        return getattr(adder, self.method)(*self.arguments)


def until(condition):
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return value


def a_worker(pool):
    """Wait until tasks run outside this process, and say where one ran."""

    def elsewhere():
        pool.submit(Call("where"))
        place = pool.next().result
        return place if place[0] != os.getpid() else None

    return until(elsewhere)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_one_worker_runs_tasks_here_in_order_on_one_object():
    with Pool(1, Adder, 10) as pool:
        assert (pool.idle, pool.busy, pool.next()) == (1, 0, None)
        for number in range(3):
            pool.submit(Call("add", number))
        assert (pool.idle, pool.busy) == (0, 3)
        assert [pool.next().result for _ in range(3)] == [(10, 1), (11, 2), (12, 3)]
        pool.submit(Call("where"))
        assert pool.next().result[0] == os.getpid()


def test_workers_answer_every_task_and_pass_errors_on():
    with Pool(2, Adder, 10) as pool:
        assert pool.idle == 2
        assert a_worker(pool)[2] == "1"
        for number in range(50):
            pool.submit(Call("add", number))
        answers = {done.task.arguments[0]: done.result[0] for done in iter(pool.next, None)}
        assert answers == {n: n + 10 for n in range(50)}
        pool.submit(Call("fail"))
        with pytest.raises(KeyError, match="lost"):
            pool.next()
        assert pool.busy == 0


def test_a_task_that_kills_every_worker_is_run_here_and_the_death_is_logged(caplog):
    with Pool(2, Adder, 0) as pool:
        a_worker(pool)
        pool.submit(Call("die_unless_in", os.getpid()))
        assert pool.next().result == "survived"
        until(lambda: "exit code 1" in caplog.text)


def test_workers_that_cannot_start_lose_no_task_and_their_error_is_logged(caplog):
    with Pool(2, Adder, 1, os.getpid()) as pool:
        until(lambda: pool.idle == 1)
        pool.submit(Call("add", 1))
        assert pool.next().result == (2, 1)
        until(lambda: caplog.text.count("RuntimeError: cannot be built here") == 2)


def test_leaving_ends_busy_workers_and_removes_their_folders(tmp_path):
    before = {child.pid for child in psutil.Process().children()}
    with Pool(2, Adder, 0) as pool:
        _, folder, _ = a_worker(pool)
        pool.submit(Call("hang", tmp_path / "mark"))
        until((tmp_path / "mark").exists)
        assert pool.next(timeout=0.01) is None
        assert Path(folder).is_dir()
    assert {child.pid for child in psutil.Process().children()} <= before
    assert not Path(folder).exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_workers_are_deaf_to_ctrl_c():
    with Pool(2, Adder, 0) as pool:
        pid, _, _ = a_worker(pool)
        os.kill(pid, signal.SIGINT)
        until(lambda: a_worker(pool)[0] == pid)
        assert os.getpgid(pid) != os.getpgid(0)


def test_workers_of_an_unguarded_script_end_when_it_is_killed(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"import sys; sys.path.insert(0, {str(ROOT)!r})\n"
        "from tests.parallel.test_pool import Adder, Call, Pool, a_worker\n"
        "with Pool(2, Adder, 0) as pool:\n"
        "    a_worker(pool)\n"
        "    pool.submit(Call('hang', 'mark'))\n"
        "    pool.next()\n"
    )
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    with subprocess.Popen([sys.executable, script], cwd=tmp_path, env=os.environ | {"TMPDIR": str(scratch)}) as parent:
        try:
            until((tmp_path / "mark").exists)
            workers = [child.pid for child in psutil.Process(parent.pid).children(recursive=True)]
        finally:
            parent.kill()
    assert len(workers) >= 2
    until(lambda: all(map(has_ended, workers)))
    assert not list(scratch.iterdir())


def test_what_a_worker_logs_arrives_here_and_a_quiet_end_logs_nothing(caplog):
    caplog.set_level(logging.INFO, "wdn_epanet")
    with Pool(2, Adder, 0) as pool:
        a_worker(pool)
        pool.submit(Call("log", "hello"))
        pool.next()
    (message,) = caplog.messages
    assert message.startswith("hello in") and not message.endswith(str(os.getpid()))
