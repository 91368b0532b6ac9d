"""A pool of worker processes, each of which builds one object and runs its methods.

The standard library's pools do not fit: they import the user's script again (so it would need a `__main__` guard),
outlive a killed parent, and fail every task when one worker dies.
"""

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
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# On Windows a wait on a lock is deaf to Ctrl-C, so no single wait is longer than this.
LONGEST_WAIT_S = 0.1


@dataclass(frozen=True, eq=False)
class _Task:
    tag: Any
    method: str
    args: tuple[Any, ...]
    message: bytes


class _Process:
    """One child process, with a temporary folder that does not outlast it."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="wdn-worker-", ignore_cleanup_errors=True)
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "wdn_epanet.parallel.worker_main", self._folder.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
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

    def release(self) -> None:
        with suppress(OSError), self._child:  # closes the pipes and reaps the child
            self._child.kill()
        self._child.wait()
        self._folder.cleanup()


class Pool:
    """Runs methods of `factory(*args)` on `count` cores. Use it as a context manager; leaving it ends the workers.

    With a count of one, tasks run in order in the calling process, inside `next`. With more, the calling process
    runs tasks only while no worker is ready, and a task whose worker dies is run again.
    """

    def __init__(self, count: int, factory: Callable[..., Any], *args: Any) -> None:
        self._count = count
        self._recipe = (factory, args)
        self._local: Any = None
        self._waiting: deque[_Task] = deque()
        self._answered: deque[tuple[Any, bytes]] = deque()
        self._lock = threading.Lock()
        self._task_came = threading.Condition(self._lock)
        self._news_came = threading.Condition(self._lock)
        self._workers: list[tuple[_Process, threading.Thread]] = []
        self._alive = self._ready = self._busy = 0
        self._closed = False

    def __enter__(self) -> Self:
        if self._count > 1:
            recipe = pickle.dumps(self._recipe, pickle.HIGHEST_PROTOCOL)
            with suppress(OSError):  # where no process may be started, the calling one does the work
                for _ in range(self._count):
                    self._start(recipe)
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

    def submit(self, method: str, *args: Any, tag: Any = None) -> None:
        """Queue a call. Its arguments must not change until it has returned."""
        message = pickle.dumps((method, args), pickle.HIGHEST_PROTOCOL) if self._alive else b""
        with self._lock:
            self._waiting.append(_Task(tag, method, args, message))
            self._busy += 1
            self._task_came.notify()

    def next(self, timeout: float | None = None) -> tuple[Any, Any] | None:
        """Return the tag and result of a finished task, or raise what it raised.

        Returns None if no task is under way or none ends in `timeout` seconds. A task that runs in the calling
        process runs to its end, whatever the timeout.
        """
        found = self._wait(float("inf") if timeout is None else timeout)
        if found is None:
            return None
        self._busy -= 1
        if isinstance(found, _Task):
            return found.tag, self._run_here(found)
        tag, answer = found
        succeeded, result = pickle.loads(answer)
        if not succeeded:
            raise result
        return tag, result

    def _wait(self, seconds: float) -> _Task | tuple[Any, bytes] | None:
        end = time.monotonic() + seconds
        with self._lock:
            while self._busy:
                if self._answered:
                    return self._answered.popleft()
                if self._waiting and not self._ready:
                    return self._waiting.popleft()
                left = end - time.monotonic()
                if left <= 0:
                    break
                self._news_came.wait(min(left, LONGEST_WAIT_S))
        return None

    def _run_here(self, task: _Task) -> Any:
        if self._local is None:
            factory, args = self._recipe
            self._local = factory(*args)
        return getattr(self._local, task.method)(*task.args)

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
        process.release()

    def _feed(self, process: _Process) -> None:
        while True:
            with self._lock:
                self._task_came.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                task = self._waiting.popleft()
            answer = process.ask(task.message)
            with self._lock:
                if answer is None:
                    self._waiting.appendleft(task)
                    self._task_came.notify()
                    return
                self._answered.append((task.tag, answer))
                self._news_came.notify()
