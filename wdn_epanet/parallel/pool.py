"""A pool of worker processes, each of which builds one object and runs tasks on it.

The standard library's pools do not fit: they import the user's script again (so it would need a `__main__` guard),
outlive a killed parent, and fail every task when one worker dies.
"""

import logging
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

from wdn_epanet.parallel.worker_main import timed

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
ONE_THREAD = dict.fromkeys(_THREAD_COUNTS, "1")
# On Windows a wait on a lock is deaf to Ctrl-C, so no single wait is longer than this.
LONGEST_WAIT_S = 0.1
_LAST_WORDS_BYTES = 4000


log = logging.getLogger(__name__)


class Task(Protocol):
    def run(self, worker: Any, /) -> Any:
        """Do the work on the object that the pool has built in each process."""


class Done(NamedTuple):
    task: Any  # the very object that was submitted
    result: Any
    seconds: float


class _Process:
    """One child process, with a temporary folder that does not outlast it."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="wdn-worker-", ignore_cleanup_errors=True)
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `release`)
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "wdn_epanet.parallel.worker_main", self._folder.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": search_path},
            # A group of its own keeps the terminal's Ctrl-C away from it.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def ask(self, message: bytes) -> bytes | None:
        """Return the child's answer, or None if it has died."""
        assert self._child.stdin and self._child.stdout
        try:
            pickle.dump(message, self._child.stdin)
            self._child.stdin.flush()
            return pickle.load(self._child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            return None

    def kill(self) -> None:
        self._child.kill()

    def release(self) -> str:
        """End the child, and return its exit code and its last words."""
        with suppress(OSError), self._child:  # closes the pipes and reaps the child
            self._child.kill()
        self._child.wait()
        self._folder.cleanup()
        with self._errors:
            self._errors.seek(max(self._errors.seek(0, os.SEEK_END) - _LAST_WORDS_BYTES, 0))
            return f"exit code {self._child.returncode}\n{self._errors.read().decode(errors='replace')}".strip()


class Pool:
    """Runs tasks on `factory(*args)` on `count` cores. Use it as a context manager; leaving it ends the workers.

    With a count of one, tasks run in order in the calling process, inside `next`. With more, the calling process
    runs tasks only while no worker is ready, and a task whose worker dies is run again.
    """

    def __init__(self, count: int, factory: Callable[..., Any], *args: Any) -> None:
        self._count = count
        self._recipe = (factory, args)
        self._local: Any = None
        self._waiting: deque[tuple[Task, bytes]] = deque()
        self._answered: deque[tuple[Task, bytes]] = deque()
        self._lock = threading.Lock()
        self._task_came = threading.Condition(self._lock)
        self._news_came = threading.Condition(self._lock)
        self._workers: list[tuple[_Process, threading.Thread]] = []
        self._alive = self._ready = self._busy = 0
        self._closed = False

    def __enter__(self) -> Self:
        if self._count > 1:
            recipe = pickle.dumps((*self._recipe, log.getEffectiveLevel()), pickle.HIGHEST_PROTOCOL)
            try:
                for _ in range(self._count):
                    self._start(recipe)
            except OSError as error:
                log.warning("Only %d of %d worker processes could be started: %s", self._alive, self._count, error)
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            self._task_came.notify_all()
        for process, _thread in self._workers:
            process.kill()
        for _process, thread in self._workers:
            thread.join()

    @property
    def busy(self) -> int:
        """How many tasks were submitted and not yet returned by `next`."""
        return self._busy

    @property
    def idle(self) -> int:
        """How many more tasks would each find a core."""
        return max(max(self._alive, 1) - self._busy, 0)

    def submit(self, task: Task) -> None:
        """Queue a task, which must not change until it has returned."""
        message = pickle.dumps(task, pickle.HIGHEST_PROTOCOL) if self._alive else b""
        with self._lock:
            self._waiting.append((task, message))
            self._busy += 1
            self._task_came.notify()

    def next(self, timeout: float | None = None) -> Done | None:
        """Return a finished task, or raise what it raised. What it logged in a worker is logged here.

        Returns None if no task is under way or none ends in `timeout` seconds. A task that runs in the calling
        process runs to its end, whatever the timeout.
        """
        found = self._wait(float("inf") if timeout is None else timeout)
        if found is None:
            return None
        self._busy -= 1
        task, answer = found
        if answer is None:
            self._local = self._local or self._recipe[0](*self._recipe[1])
            return Done(task, *timed(task, self._local))
        outcome, records = pickle.loads(answer)
        for record in records:
            logging.getLogger(record.name).handle(record)
        if isinstance(outcome, Exception):
            raise outcome
        return Done(task, *outcome)

    def _wait(self, seconds: float) -> tuple[Task, bytes | None] | None:
        """Return a task with its answer, or with None if it is for this process to run."""
        end = time.monotonic() + seconds
        with self._lock:
            while self._busy:
                if self._answered:
                    return self._answered.popleft()
                if self._waiting and not self._ready:
                    return self._waiting.popleft()[0], None
                left = end - time.monotonic()
                if left <= 0:
                    break
                self._news_came.wait(min(left, LONGEST_WAIT_S))
        return None

    def _start(self, recipe: bytes) -> None:
        process = _Process()
        thread = threading.Thread(target=self._attend, args=(process, recipe), daemon=True)
        with self._lock:
            self._alive += 1
        self._workers.append((process, thread))
        thread.start()

    def _attend(self, process: _Process, recipe: bytes) -> None:
        """Feed one worker from a thread, so that it gets tasks even while the calling process runs one itself."""
        if process.ask(recipe) is not None:
            with self._lock:
                self._ready += 1
            self._feed(process)
            with self._lock:
                self._ready -= 1
        with self._lock:
            self._alive -= 1
            self._news_came.notify()
        last_words = process.release()
        if not self._closed:
            log.warning("A worker process died, so the others or this one do its work: %s", last_words)

    def _feed(self, process: _Process) -> None:
        while True:
            with self._lock:
                self._task_came.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                task, message = self._waiting.popleft()
            answer = process.ask(message)
            with self._lock:
                if answer is None:
                    self._waiting.appendleft((task, message))
                    self._task_came.notify()
                    return
                self._answered.append((task, answer))
                self._news_came.notify()
