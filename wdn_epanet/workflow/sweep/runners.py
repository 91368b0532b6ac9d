"""Where a sweep's cases run: on local processes or on a Dask cluster."""

import pickle
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import nan
from typing import Any, Protocol

from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.parallel.pool import Done, Pool
from wdn_epanet.workflow.sweep.solving import Answer, CaseJob, failure

CONNECT_S = 10
POLL_S = 0.02
# A Dask worker runs tasks on threads, and EPANET's reader is not safe among threads.
_ONE_CASE_A_PROCESS = threading.Lock()


class Runner(Protocol):
    @property
    def busy(self) -> int:
        """How many cases were submitted and not yet returned."""

    @property
    def idle(self) -> int:
        """How many more could start now."""

    def submit(self, job: CaseJob, /) -> None: ...

    def next(self, timeout: float) -> Done | None: ...


def local_runner(cores: int, cases: int) -> Pool:
    """Run one case on each core, or share the cores out if there are fewer cases. None runs in this process."""
    processes = min(cores, cases)
    return Pool(processes, int, cores // max(processes, 1), isolates=True)


class _Cluster:
    """Keeps one case under way for each worker, so that later cases can start from the designs of earlier ones.

    Dask itself runs a case again when its worker dies.
    """

    def __init__(self, client: Any) -> None:
        self._client = client
        self._futures: dict[CaseJob, Any] = {}

    @property
    def busy(self) -> int:
        return len(self._futures)

    @property
    def idle(self) -> int:
        with self._in_touch():
            return max(max(len(self._client.nthreads()), 1) - self.busy, 0)

    def submit(self, job: CaseJob) -> None:
        with self._in_touch():
            # As bytes, because Dask searches other arguments for tasks and keys of its own.
            self._futures[job] = self._client.submit(design_case, pickle.dumps(job), pure=False)

    def next(self, timeout: float) -> Done | None:
        end = time.monotonic() + timeout
        while self._futures and time.monotonic() < end:
            for job, future in self._futures.items():
                if future.done():
                    return Done(job, self._answer(self._futures.pop(job)), nan)
            time.sleep(POLL_S)
        return None

    def release(self) -> None:
        for future in self._futures.values():
            future.release()

    def _answer(self, future: Any) -> Answer:
        try:
            return future.result()
        except Exception as error:
            if future.status == "error":  # a case that kills worker after worker, or a worker without this package
                return failure(error)
            raise _lost() from error

    @contextmanager
    def _in_touch(self) -> Iterator[None]:
        if self._client.status != "running":
            raise _lost()
        try:
            yield
        except OSError as error:
            raise _lost() from error


def _lost() -> InputError:
    remedy = "Start it again and repeat the sweep, which keeps the cases that it has saved"
    return InputError([Fault("", "the Dask scheduler", "it does not answer, or has cancelled the work", remedy)])


def design_case(job: bytes) -> Answer:
    """Run on a Dask worker. The search uses as many cores as the worker has threads."""
    from distributed import get_worker

    with _ONE_CASE_A_PROCESS:
        return pickle.loads(job).run(get_worker().state.nthreads)


@contextmanager
def cluster_runner(scheduler: str | None, client: Any) -> Iterator[Runner]:
    """Use the caller's client and leave it open, or else connect to the scheduler's address."""
    with ExitStack() as stack:
        cluster = _Cluster(client if client is not None else stack.enter_context(_connect(scheduler or "")))
        stack.callback(cluster.release)
        yield cluster


def _connect(address: str) -> Any:
    place = f"scheduler {address}"
    try:
        from distributed import Client
    except ImportError as error:
        remedy = "Install this package with its extra 'dask': in its folder, pip install \".[dask]\""
        raise InputError([Fault("", place, "Dask is not installed", remedy)]) from error
    try:
        return Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        remedy = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786"
        raise InputError([Fault("", place, f"no Dask scheduler answers there ({error})", remedy)]) from error
