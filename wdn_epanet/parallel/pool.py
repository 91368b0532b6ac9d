"""A pool of worker processes, each of which builds one object and runs tasks on it.

The standard library's pools do not fit: they import the user's script again (so it would need a `__main__` guard),
outlive a killed parent, and fail every task when one worker dies.
"""

import logging
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable
from math import nan
from typing import Any, NamedTuple, Protocol, Self

from wdn_epanet.parallel.process import WorkerProcess
from wdn_epanet.parallel.worker_main import timed

# On Windows a wait on a lock is deaf to Ctrl-C, so no single wait is longer than this.
LONGEST_WAIT_S = 0.1

log = logging.getLogger(__name__)


class Task(Protocol):
    def run(self, worker: Any, /) -> Any:
        """Do the work on the object that the pool has built in each process."""


class Done(NamedTuple):
    task: Any  # the very object that was submitted
    result: Any
    seconds: float


class WorkerDied(Exception):
    """The result of a task that ended its process, in a pool that isolates."""


class Pool:
    """Runs tasks on `factory(*args)` on `count` cores. Use it as a context manager; leaving it ends the workers.

    With a count of one, tasks run in order in the calling process, inside `next`. With more, the calling process
    runs tasks only while no worker is ready, and a task whose worker dies is run again.

    A pool that `isolates` has workers even for a count of one, and the calling process runs tasks only if none can be
    started. A task whose worker dies returns WorkerDied, and the worker is replaced.
    """

    def __init__(self, count: int, factory: Callable[..., Any], *args: Any, isolates: bool = False) -> None:
        self._count = count
        self._isolates = isolates
        self._recipe = (factory, args)
        self._local: Any = None
        self._waiting: deque[tuple[Task, bytes]] = deque()
        self._answered: deque[tuple[Task, bytes]] = deque()
        self._lock = threading.Lock()
        self._task_came = threading.Condition(self._lock)
        self._news_came = threading.Condition(self._lock)
        self._workers: list[tuple[WorkerProcess, threading.Thread]] = []
        self._alive = self._ready = self._busy = 0
        self._closed = False

    def __enter__(self) -> Self:
        if self._count > 1 or self._isolates:
            recipe = pickle.dumps((*self._recipe, log.getEffectiveLevel()), pickle.HIGHEST_PROTOCOL)
            self._start(recipe, self._count)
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
                if self._waiting and not (self._alive if self._isolates else self._ready):
                    return self._waiting.popleft()[0], None
                left = end - time.monotonic()
                if left <= 0:
                    break
                self._news_came.wait(min(left, LONGEST_WAIT_S))
        return None

    def _start(self, recipe: bytes, count: int) -> None:
        try:
            for _ in range(count):
                with self._lock:
                    if self._closed:
                        return
                    process = WorkerProcess()
                    thread = threading.Thread(target=self._attend, args=(process, recipe), daemon=True)
                    self._alive += 1
                    self._workers.append((process, thread))
                    thread.start()
        except OSError as error:
            log.warning("A worker process could not be started, so the others or this one do its work: %s", error)

    def _attend(self, process: WorkerProcess, recipe: bytes) -> None:
        """Feed one worker from a thread, so that it gets tasks even while the calling process runs one itself."""
        fatal = None
        has_begun = process.ask(recipe) is not None
        if has_begun:
            with self._lock:
                self._ready += 1
            fatal = self._feed(process)
            with self._lock:
                self._ready -= 1
        last_words = process.release()
        if has_begun and self._isolates:
            self._start(recipe, 1)
        elif not self._closed:
            log.warning("A worker process died, so the others or this one do its work: %s", last_words)
        with self._lock:
            self._alive -= 1
            if fatal:
                death = WorkerDied(f"its process ended with {last_words}")
                self._answered.append((fatal, pickle.dumps(((death, nan), []))))
            self._news_came.notify()

    def _feed(self, process: WorkerProcess) -> Task | None:
        """Go on until the worker or the pool ends. Return the task that it died of, unless that is to be run again."""
        while True:
            with self._lock:
                self._task_came.wait_for(lambda: self._waiting or self._closed)
                if self._closed or process.has_ended:
                    self._task_came.notify()
                    return None
                task, message = self._waiting.popleft()
            answer = process.ask(message)
            with self._lock:
                if answer is None and self._isolates:
                    return task
                if answer is None:
                    self._waiting.appendleft((task, message))
                    self._task_came.notify()
                    return None
                self._answered.append((task, answer))
                self._news_came.notify()
