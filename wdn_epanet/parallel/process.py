"""One worker process, as its parent sees it."""

import os
import pickle
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from wdn_epanet.parallel.interpreter import interpreter

START_S = 1.5  # about what a worker takes to import its modules and read its problem
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
ONE_THREAD = dict.fromkeys(_THREAD_COUNTS, "1")
_WINDOWS_FLAGS = ("CREATE_NEW_PROCESS_GROUP", "CREATE_NO_WINDOW")
_LAST_WORDS_BYTES = 4000


class WorkerProcess:
    """One child process, with a temporary folder that does not outlast it."""

    def __init__(self) -> None:
        if (python := interpreter()) is None:
            raise FileNotFoundError("no Python interpreter was found beside the program that this runs in")
        self._folder = tempfile.TemporaryDirectory(prefix="wdn-worker-", ignore_cleanup_errors=True)
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `release`)
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._child = subprocess.Popen(
            [python, "-P", "-m", "wdn_epanet.parallel.worker_main", self._folder.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": search_path},
            # A group of its own keeps the terminal's Ctrl-C away from it. Windows would also open a console for it.
            start_new_session=True,
            creationflags=sum(getattr(subprocess, flag, 0) for flag in _WINDOWS_FLAGS),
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

    @property
    def has_ended(self) -> bool:
        return self._child.poll() is not None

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
