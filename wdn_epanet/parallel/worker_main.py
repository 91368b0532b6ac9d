"""What a worker process of `pool.Pool` runs. Each message on its pipes is a pickled string of bytes."""

import logging
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import time
import traceback
from logging.handlers import QueueHandler
from queue import SimpleQueue
from typing import Any, BinaryIO

from wdn_epanet.parallel.interrupt import ENDING_SIGNALS


def take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Move the pipes off the standard streams, where a library that prints would corrupt them."""
    requests = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    return requests, answers


def leave(folder: str, code: int = 0) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(code)


def listen(requests: BinaryIO, inbox: SimpleQueue[bytes], folder: str) -> None:
    """Pass requests on, and end the process, even in mid-task, when the parent's end of the pipe closes."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        leave(folder)


def timed(task: Any, worker: Any) -> tuple[Any, float]:
    began = time.monotonic()
    return task.run(worker), time.monotonic() - began


def answer(worker: Any, request: bytes, logged: SimpleQueue[logging.LogRecord]) -> bytes:
    """Return the task's result and seconds, or else its error; and what it logged."""
    outcome: Exception | tuple[Any, float]
    try:
        outcome = timed(pickle.loads(request), worker)
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        outcome = error
    return pickle.dumps((outcome, [logged.get() for _ in range(logged.qsize())]), pickle.HIGHEST_PROTOCOL)


def serve(folder: str) -> None:
    for number in (signal.SIGINT, *ENDING_SIGNALS):  # a batch system signals every process, and the parent decides
        signal.signal(number, signal.SIG_IGN)
    tempfile.tempdir = folder  # a killed process cannot tidy up, so the parent removes this folder for it
    requests, answers = take_pipes()
    inbox: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=listen, args=(requests, inbox, folder), daemon=True).start()
    try:
        factory, args, level = pickle.loads(inbox.get())
        logged: SimpleQueue[logging.LogRecord] = SimpleQueue()
        logging.getLogger("wdn_epanet").addHandler(QueueHandler(logged))
        logging.getLogger("wdn_epanet").setLevel(level)
        worker = factory(*args)
        reply = b"ready"
        while True:
            pickle.dump(reply, answers)
            answers.flush()
            reply = answer(worker, inbox.get(), logged)
    except BaseException:
        traceback.print_exc()  # for the parent to log
        leave(folder, 1)


if __name__ == "__main__":
    serve(sys.argv[1])
